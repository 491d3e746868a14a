"""A result without its model: the plain data, and the public class over it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rdmcvx.algebra import Operator, expand
from rdmcvx.compiler import DensityMatrices
from rdmcvx.errors import InputError
from rdmcvx.model.layout import html_table
from rdmcvx.model.local_moments import LocalMoments, average
from rdmcvx.model.matrices import Multiplier, Slack, as_arrays
from rdmcvx.sdp import NO_OPTIMUM, Iteration, Status
from rdmcvx.systems import System, data_of, placed


class Details(Protocol):
    """The parts of a result that take work to find. A file holds them ready, and a solve finds them on first use."""

    @property
    def blocks(self) -> dict[str, Slack]: ...

    @property
    def duals(self) -> dict[str, Multiplier]: ...

    @property
    def densities(self) -> DensityMatrices | LocalMoments: ...

    @property
    def conflict(self) -> tuple[str, ...]: ...

    @property
    def note(self) -> str: ...


@dataclass(frozen=True, eq=False)
class StoredDetails:
    """`Details` as a file holds them. `densities` is never read if the result has no state."""

    blocks: dict[str, Slack]
    duals: dict[str, Multiplier]
    densities: DensityMatrices | LocalMoments
    conflict: tuple[str, ...] = ()
    note: str = ""


@dataclass(frozen=True, eq=False)
class ResultData:
    """All that makes a `SavedResult`, whose docstring explains the fields."""

    system: System
    description: str
    energy: float
    lower_bound: float
    status: Status
    solver: str
    choice: str
    iterations: int
    primal_residual: float
    dual_residual: float
    history: tuple[Iteration, ...]
    timings: dict[str, float]
    details: Details


class SavedResult:
    """The part of a result that a file holds: all but the model itself. `load_result` returns one.

    The density matrices are averaged over the symmetry group that the model used. An infeasible result has none.
    On an infinite lattice all energies are for each site, and only `expectation` reads the state.

    Attributes:
        system: The system that was solved.
        description: The model, in one line.
        energy: The energy at the last point, constants included. It is NaN if the model is infeasible.
        lower_bound: A certified lower bound on the energy of every state that obeys the conditions. It holds whatever
            the status.
        status: "optimal" only if `energy` is within the tolerance of the optimum. Otherwise "inaccurate",
            "time_limit", "iteration_limit", "interrupted", "infeasible" or "unbounded".
        solver: The name of the solver that ran.
        choice: Why `solver="auto"` chose it, or "" if it was named.
        iterations: The number of iterations.
        primal_residual: The relative error in the primal constraints at the last point.
        dual_residual: The relative error in the dual constraints at the last point.
        history: The certified points of the run, each with `iteration`, `seconds`, `energy`, `lower_bound` and the two
            residuals.
        timings: The seconds that "compile" and "solve" took.
    """

    def __init__(self, data: ResultData) -> None:
        self.system = data.system
        self.description = data.description
        self.energy = data.energy
        self.lower_bound = data.lower_bound
        self.status = data.status
        self.solver = data.solver
        self.choice = data.choice
        self.iterations = data.iterations
        self.primal_residual = data.primal_residual
        self.dual_residual = data.dual_residual
        self.history = data.history
        self.timings = data.timings
        self._details = data.details

    @property
    def seconds(self) -> float:
        """The time to compile and to solve, together."""
        return sum(self.timings.values())

    @cached_property
    def blocks(self) -> Mapping[str, np.ndarray]:
        """The constraint blocks by name: matrices, or vectors for linear inequalities.

        A complex Hermitian block A + iB comes in its real form [[A, -B], [B, A]].

        Large three-index blocks are formed when they are looked up. One that cannot fit raises `InputError` then.
        """
        return as_arrays(self._details.blocks)

    @cached_property
    def duals(self) -> Mapping[str, np.ndarray]:
        """The Lagrange multiplier of each block, likewise. It is zero where the block does not hold the energy up."""
        return as_arrays(self._details.duals)

    @property
    def conflict(self) -> tuple[str, ...]:
        """If the model is infeasible, the names of conditions that no state obeys together. Otherwise empty."""
        return self._details.conflict

    @property
    def note(self) -> str:
        """What limits the meaning of the result, such as a spin that was only a default. It is often empty."""
        return self._details.note

    def rdm1(self, spin_orbital: bool = False) -> np.ndarray:
        r"""The one-particle density matrix $\gamma_{pq} = \langle a^\dagger_q a_p \rangle$ in the system's basis.

        Args:
            spin_orbital: Keep the spins apart: spin orbital `2 * i + s` has orbital `i` and spin `s`. By default the
                matrix is summed over spin.

        Returns:
            An array of shape (n, n), for n orbitals or spin orbitals. Its trace is the number of electrons N. It is
            complex if the Hamiltonian or a condition is.

        Raises:
            InputError: If the model is infeasible or unbounded.

        Example:
            >>> import rdmcvx as rc
            >>> result = rc.Model(rc.hubbard(2, electrons=2, U=3)).solve(tol=1e-9)
            >>> result.rdm1().round(2)
            array([[1. , 0.8],
                   [0.8, 1. ]])
        """
        return densities_of(self).dense(1, spin_orbital).T

    def rdm2(self, spin_orbital: bool = False) -> np.ndarray:
        r"""The two-particle density matrix $\Gamma_{pqrs} = \langle a^\dagger_p a^\dagger_r a_s a_q \rangle$.

        That is PySCF's convention, in the system's basis.

        Args:
            spin_orbital: Keep the spins apart, as for `rdm1`. By default it is summed over both spins.

        Returns:
            An array of shape (n, n, n, n), with $\sum_{pr} \Gamma_{pprr} = N (N - 1)$.

        Raises:
            InputError: If the model is infeasible or unbounded, or the array does not fit in memory.

        Example:
            >>> import numpy as np
            >>> import rdmcvx as rc
            >>> result = rc.Model(rc.hubbard(3, electrons=3, U=4)).solve()
            >>> print(np.einsum("pprr", result.rdm2()).round(6))
            6.0
        """
        return densities_of(self).dense(2, spin_orbital)

    def expectation(self, operator: Operator) -> float | complex:
        """The expectation value of an operator. Unlike the energy, it is no bound.

        Args:
            operator: An operator with one- and two-body terms, and no free indices. On an infinite lattice, a sum over
                all sites gives the value for each site.

        Returns:
            Its expectation value: a float, unless that has an imaginary part.

        Raises:
            InputError: If the model is infeasible or unbounded, or the operator has terms of higher rank.
        """
        if data_of(self.system).infinite:
            return average(data_of(self.system), operator, moments_of(self))
        return densities_of(self).average(expand(placed(operator, self.system), data_of(self.system).space))

    def __repr__(self) -> str:
        return "\n".join(f"{name:<12} {value}" for name, value in self._printed_values().items())

    def _repr_html_(self) -> str:
        return html_table(self._printed_values())

    def _printed_values(self) -> dict[str, object]:
        values: dict[str, object] = {"model": self.description, "status": self.status}
        if self.status != Status.INFEASIBLE:
            values["energy"] = f"{self.energy:.9f}"
            values["lower bound"] = f"{self.lower_bound:.9f}"
        if self.conflict:
            values["conflict"] = ", ".join(self.conflict)
        if self.note:
            values["note"] = self.note
        values["solver"] = f"{self.solver} (auto: {self.choice})" if self.choice else self.solver
        values["iterations"] = self.iterations
        values["residuals"] = f"{self.primal_residual:.1e} primal, {self.dual_residual:.1e} dual"
        values["seconds"] = ", ".join(f"{seconds:.2f} to {step}" for step, seconds in self.timings.items())
        return values


def has_state(result: SavedResult) -> bool:
    """Whether the result has density matrices."""
    return result.status not in NO_OPTIMUM


def require_state(result: SavedResult) -> None:
    """Refuse a question about the state of a result that has none."""
    if not has_state(result):
        cause = f": no state obeys all of {', '.join(result.conflict)}" if result.conflict else ""
        raise InputError(f"the model is {result.status}, so it has no density matrices or observables{cause}")


def densities_of(result: SavedResult) -> DensityMatrices:
    """The sparse 1- and 2-RDM behind a result. Raises `InputError` unless it `has_state`."""
    data_of(result.system).require_finite("a complete density matrix", "use expectation() for local operators")
    require_state(result)
    densities = details_of(result).densities
    assert isinstance(densities, DensityMatrices)
    return densities


def moments_of(result: SavedResult) -> LocalMoments:
    """What a result of an infinite lattice has in their place."""
    require_state(result)
    moments = details_of(result).densities
    assert isinstance(moments, LocalMoments)
    return moments


def details_of(result: SavedResult) -> Details:
    """The parts of a result as they are held."""
    return result._details  # noqa: SLF001
