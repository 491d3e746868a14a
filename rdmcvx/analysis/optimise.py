"""Other objectives over a model's density matrices: the range of an observable, and the distance to given data."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx import sdp
from rdmcvx.algebra import Operator, Positive, expect
from rdmcvx.algebra.expansion import Expansion, expand
from rdmcvx.analysis.slack import pair_matrix
from rdmcvx.errors import InputError, finite_number
from rdmcvx.model import Model, relaxation_of
from rdmcvx.systems import data_of
from rdmcvx.systems.arrays import real_array


def observable_bounds(
    model: Model, operator: Operator, energy: float, *, solver: str = "auto", tol: float = 1e-6
) -> tuple[float, float]:
    """Certified limits on <operator> in every state with the model's quantum numbers and at most this energy."""
    system = model.system
    expansion = expand(operator, data_of(system).space)
    # No state reaches this limit. It only makes the model give up the symmetry that the operator breaks.
    reach = (sum(abs(part).sum() for part in expansion.parts.values()) or 1.0) * (1 + system.electrons**2)
    # What the system neglected may have raised the energy of a state that is meant to count.
    highest = finite_number("energy", energy) + data_of(system).energy_error
    limits = [
        (expect(system.hamiltonian) <= highest).named("energy limit"),
        Positive([[1 + expect(operator) / reach]], name="observable"),
    ]
    compiled, ends = relaxation_of(model.with_conditions(limits)).compiled, []
    for sign in (1, -1):
        program = compiled.program(expand(sign * operator, data_of(system).space))
        solution = sdp.solve(program, solver, sdp.Settings(tol=tol))
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        ends.append(sign * solution.lower_bound)
    if ends[0] > ends[1] + tol or solution.status == "infeasible":
        raise InputError(f"no state has an energy as low as {energy:g}: it lies below the model's lower bound")
    return ends[0], ends[1]


def nearest_rdm2(model: Model, rdm2: Any) -> np.ndarray:
    """The 2-RDM that satisfies the model's conditions and is nearest to `rdm2`, in the same form.

    The distance is the Frobenius norm over spin orbitals, where a spin-summed 2-RDM stands for its spin-averaged
    ensemble. Spatial symmetry is not assumed, since noise breaks it. The Hamiltonian plays no part.
    """
    import cvxpy as cp

    system, given = model.system, real_array("rdm2", rdm2)
    target, spin_orbital = pair_matrix(given, system), len(given) == data_of(system).space.modes
    options: dict[str, Any] = {name: getattr(model, name) for name in ("spin", "spin_mode", "angular_momentum")}
    model = Model(
        system, relaxation_of(model).declaration.resolved, symmetry="none" if spin_orbital else "spin", **options
    )
    compiled, y = relaxation_of(model).compiled, np.zeros(model.program.variables)
    if len(y):
        # The variables are orthonormal, so the target's coordinates are the coefficients of its inner product.
        coordinates = compiled.row(Expansion(data_of(system).space, {2: sp.csr_array(target)}))[0]
        pairs = compiled.pair_variables
        lowered = relaxation_of(model).in_cvxpy
        distance = cp.sum_squares(lowered.y[pairs] - coordinates[pairs]) if len(pairs) else 0
        problem = cp.Problem(cp.Minimize(distance), lowered.problem.constraints)
        problem.solve(solver=cp.SCS, eps_abs=1e-9, eps_rel=1e-9, max_iters=200_000)
        if problem.status != cp.OPTIMAL:
            raise InputError(f"no nearest 2-RDM was found: SCS ended with the status {problem.status}")
        y = lowered.y.value
    return compiled.density_matrices(y).dense(2, spin_orbital)
