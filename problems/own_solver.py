"""A solver of your own: the plain boundary-point method, which reaches the blocks through apply and adjoint only.

rdmcvx compare problems/hexagon.toml --tol 1e-3 --solvers interior-point,problems/own_solver.py:plain_admm
"""

import numpy as np


def plain_admm(program, settings, penalty=5.0):
    """Return y and the packed dual X. The library certifies them, and decides the status."""
    rows = program.equalities
    normal = [program.adjoint(program.apply(unit)) + rows.T @ (rows @ unit) for unit in np.eye(program.variables)]
    inverse = np.linalg.pinv(normal)
    y, multipliers = np.zeros(program.variables), np.zeros(len(program.targets))
    slack, dual = np.zeros((2, len(program.constant)))
    for _ in range(settings.max_iterations or 5000):
        pull = program.adjoint(slack - program.constant + dual / penalty) - program.cost / penalty
        y = inverse @ (pull + rows.T @ (program.targets + multipliers / penalty))
        shifted = program.constant + program.apply(y) - dual / penalty
        previous, slack = slack, program.pack([positive_part(block) for block in program.unpack(shifted)])
        change, dual = penalty * (slack - shifted) - dual, penalty * (slack - shifted)
        multipliers += penalty * (program.targets - rows @ y)
        if max(np.linalg.norm(change), np.linalg.norm(slack - previous)) < 1e-2 * settings.tol:
            break
    return y, dual


def positive_part(block):
    if block.ndim == 1:
        return np.maximum(block, 0)
    values, vectors = np.linalg.eigh(block)
    return (vectors * np.maximum(values, 0)) @ vectors.T
