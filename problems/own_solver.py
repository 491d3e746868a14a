"""A solver of your own: the plain boundary-point method, which reaches the blocks through apply and adjoint only.

rdmcvx compare problems/hexagon.toml --tol 1e-3 --solvers interior-point,problems/own_solver.py:plain_admm
"""

import numpy as np


def plain_admm(program, settings, penalty=5.0):
    """Return y and the packed dual X. The library certifies them, and decides the status.

    With the slack Z >= 0 and the multipliers X and m, each iteration minimises the augmented Lagrangian

        c . y + penalty / 2 * (|C + A y - Z - X / penalty|^2 + |E y - b - m / penalty|^2)

    over y and then over Z, and moves X and m by what is left of the two constraints.
    """
    rows = program.equalities
    normal = [program.adjoint(program.apply(unit)) + rows.T @ (rows @ unit) for unit in np.eye(program.variables)]
    inverse = np.linalg.pinv(normal)
    multipliers = np.zeros(len(program.targets))
    slack = np.zeros(len(program.constant))
    dual = np.zeros(len(program.constant))
    for _ in range(settings.max_iterations or 5000):
        pull = program.adjoint(slack - program.constant + dual / penalty) - program.cost / penalty
        y = inverse @ (pull + rows.T @ (program.targets + multipliers / penalty))

        shifted = program.constant + program.apply(y) - dual / penalty
        new_slack = program.pack([positive_part(block) for block in program.unpack(shifted)])
        new_dual = penalty * (new_slack - shifted)
        multipliers += penalty * (program.targets - rows @ y)

        change = max(np.linalg.norm(new_dual - dual), np.linalg.norm(new_slack - slack))
        slack = new_slack
        dual = new_dual
        if change < settings.tol / 20:  # The change of one iteration understates the error.
            break
    return y, dual


def positive_part(block):
    if block.ndim == 1:
        return np.maximum(block, 0)
    values, vectors = np.linalg.eigh(block)
    return (vectors * np.maximum(values, 0)) @ vectors.T
