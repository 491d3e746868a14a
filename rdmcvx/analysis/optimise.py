"""Other objectives over a model's density matrices: the range of an observable, and the distance to given data."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rdmcvx import sdp
from rdmcvx.algebra import Condition, Expansion, Operator, Positive, expand, expect
from rdmcvx.analysis.given_rdms import pair_matrix
from rdmcvx.compiler import Compiled, compile_conditions
from rdmcvx.errors import InputError, finite_number
from rdmcvx.model import Model, relaxation_of
from rdmcvx.model.auto import observable_minimum
from rdmcvx.model.declaration import declare
from rdmcvx.model.relaxation import Relaxation
from rdmcvx.systems import data_of, number_array, placed
from rdmcvx.systems.infinite.operators import lattice_sum
from rdmcvx.systems.infinite.terms import scaled
from rdmcvx.systems.periodic import local_terms

_log = logging.getLogger(__name__)

# A squared distance is flat at its minimum, so SCS must converge far for the elements to be right to 1e-6.
_SCS_TOLERANCE = 1e-9
_SCS_ITERATIONS = 200_000


def observable_bounds(
    model: Model,
    operator: Operator,
    energy: float,
    *,
    solver: str = "auto",
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> tuple[float, float]:
    r"""Certified limits on an expectation value, given an upper bound on the energy.

    $\langle O \rangle$ is minimised and maximised under the model's conditions and $\langle H \rangle \le E$. So the
    limits hold in every state with the model's quantum numbers and at most that energy, if it obeys the conditions.
    With stationarity that means the eigenstates, and with the ground-state condition the lowest ones.

    On an infinite lattice, $E$ is for each site, and the limits hold for the mean of $O$ over all its translates.

    Args:
        model: The system, its quantum numbers and the conditions.
        operator: The observable $O$. It need not have the system's symmetry. Of a complex value, the real part counts.
        energy: The upper bound $E$, from any variational method.
        solver: The solver, as for `Model.solve`.
        tol: The absolute error allowed in each limit. An error only widens the interval.
        time_limit: Seconds for each of the two limits. The conditions "auto" use them up, and take 60 by default.

    Returns:
        The lower and the upper limit.

    Raises:
        InputError: If `energy` lies below the model's lower bound.

    Example:
        >>> import rdmcvx as rc
        >>> model = rc.Model(rc.hubbard(2, electrons=2, U=3))
        >>> double = rc.number(0, rc.UP) * rc.number(0, rc.DOWN)
        >>> low, high = rc.observable_bounds(model, double, energy=-0.999)
        >>> 0.08 < low < 0.1 < high < 0.12
        True
    """
    highest_energy = finite_number("energy", energy)
    settings = sdp.Settings(tol=tol, time_limit=time_limit)
    declaration = relaxation_of(model).declaration
    if declaration.is_auto:
        terms = local_terms(data_of(model.system), operator)
        lowest = observable_minimum(declaration, terms, highest_energy, solver, settings)
        highest = -observable_minimum(declaration, scaled(terms, -1), highest_energy, solver, settings)
    else:
        lowest, highest = _limits_in_program(model, operator, highest_energy, solver, settings)
    if lowest > highest + tol:
        unit = " for each site" if data_of(model.system).infinite else ""
        raise InputError(f"no state has an energy as low as {energy:g}{unit}: it lies below the model's lower bound")
    return lowest, highest


def _limits_in_program(
    model: Model, operator: Operator, highest_energy: float, solver: str, settings: sdp.Settings
) -> tuple[float, float]:
    """The limits for fixed conditions. If no state has that energy, the lower lies above the upper."""
    system = model.system
    data = data_of(system)
    if data.infinite:
        # Every state of the model is translation invariant, so the operator may be replaced by its mean.
        supercell = data.infinite.supercell
        terms = local_terms(data, operator)
        operator = lattice_sum(scaled(terms, supercell.sites), supercell)
        beyond_any_value = 2 * sum(abs(term.coefficient) for term in terms)
        energy_limit = (
            expect(lattice_sum(data.infinite.energy_terms, supercell)) <= highest_energy + data.infinite.neglected
        )
    else:
        operator = placed(operator, system)
        sum_of_coefficients = sum(abs(part).sum() for part in expand(operator, data.space).parts.values())
        beyond_any_value = (sum_of_coefficients or 1.0) * (1 + system.electrons**2)
        # What the system neglected may have raised the energy of a state that is meant to count.
        energy_limit = expect(system.hamiltonian) <= highest_energy + data.energy_error
    limits = [energy_limit.named("energy limit"), _harmless_condition_on(operator, beyond_any_value or 1.0)]
    relaxation = relaxation_of(model.with_conditions(limits))
    compiled = relaxation.compiled

    operator = relaxation.placed(operator)
    space = data_of(relaxation.finite_system).space
    _log.info("minimising the observable")
    lowest = _minimum(compiled, expand(operator, space), solver, settings)
    _log.info("maximising the observable")
    return lowest, -_minimum(compiled, expand(-operator, space), solver, settings)


def _harmless_condition_on(operator: Operator, beyond_any_value: float) -> Condition:
    """A condition that no state comes near. It only makes a model give up the symmetry that the operator breaks."""
    return Positive([[1 + expect(operator + operator.dagger()) / 2 / beyond_any_value]], name="observable")


def _minimum(compiled: Compiled, objective: Expansion, solver: str, settings: sdp.Settings) -> float:
    """A lower bound, which is infinite if the program is infeasible."""
    solution = sdp.solve(compiled.program(objective), solver, settings)
    if solution.status == sdp.Status.INTERRUPTED:
        raise KeyboardInterrupt
    return solution.lower_bound


def nearest_rdm2(model: Model, rdm2: ArrayLike) -> np.ndarray:
    """The 2-RDM that satisfies a model's conditions and is nearest to a given one.

    The distance is the Frobenius norm over spin orbitals. Spatial symmetry is not assumed, since noise breaks it.

    Args:
        model: The conditions and the quantum numbers. Its Hamiltonian plays no part.
        rdm2: A 2-RDM in PySCF's convention, over spin orbitals or summed over spin. The latter stands for the ensemble
            averaged over spin directions.

    Returns:
        The nearest 2-RDM, in the same form.

    Raises:
        InputError: If the shape is wrong, or the solver, SCS, does not converge.

    Example:
        >>> import numpy as np
        >>> import rdmcvx as rc
        >>> system = rc.hubbard(2, electrons=2, U=3)
        >>> too_large = 1.1 * rc.ground_state(system).rdm2()
        >>> print(np.einsum("pprr", rc.nearest_rdm2(rc.Model(system), too_large)).round(6))
        2.0
    """
    data_of(model.system).require_finite("the nearest 2-RDM")
    relaxation_of(model).require_program()
    space = data_of(model.system).space
    given = number_array("rdm2", rdm2)
    target = Expansion(space, {2: sp.csr_array(pair_matrix(given, space).conj())})
    spin_orbital = len(given) == space.modes

    declaration = relaxation_of(model).declaration
    options = replace(declaration.options, symmetry="none" if spin_orbital else "spin")
    relaxation = Relaxation(declare(model.system, declaration.resolved, options))
    if target.is_complex:
        group = replace(relaxation.allowed_group, is_real=False)
        compiled = compile_conditions(
            group, model.system.electrons, relaxation.declaration.imposed, relaxation.whole_group
        )
        relaxation = Relaxation(relaxation.declaration, compiled)
    return relaxation.compiled.density_matrices(_nearest_point(relaxation, target)).dense(2, spin_orbital)


def _nearest_point(relaxation: Relaxation, target: Expansion) -> np.ndarray:
    """The feasible variables whose 2-RDM is nearest to the conjugate of the two-body matrix of `target`."""
    import cvxpy as cp

    if relaxation.program.variables == 0:
        return np.zeros(0)
    # The variables are orthonormal, so the target's coordinates are the coefficients of its inner product.
    coordinates, _ = relaxation.compiled.row(target)
    of_rdm2 = relaxation.compiled.pair_variables
    form = relaxation.in_cvxpy
    distance = cp.sum_squares(form.y[of_rdm2] - coordinates[of_rdm2]) if len(of_rdm2) else 0
    problem = cp.Problem(cp.Minimize(distance), form.problem.constraints)
    problem.solve(solver=cp.SCS, eps_abs=_SCS_TOLERANCE, eps_rel=_SCS_TOLERANCE, max_iters=_SCS_ITERATIONS)
    if problem.status != cp.OPTIMAL:
        raise InputError(f"no nearest 2-RDM was found: SCS ended with the status {problem.status}")
    return np.asarray(form.y.value)
