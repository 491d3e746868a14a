r"""The symmetry that annihilators give the state itself, whatever the Hamiltonian is.

If a sum of occupations $K$ has one value in a state, then $e^{i \theta K}$ leaves its density matrices unchanged: $K$
is a conserved charge. If $n_p = n_q$, the two modes are *partners*. They are then empty or full together, so
$a^\dagger_p a_q$ and $a^\dagger_q a_p$ annihilate the state too, and it is a singlet of the SU(2) that those generate.
Seniority zero makes partners of the two modes of every orbital, which leaves $O(n^2)$ elements of the 2-RDM.

The Hamiltonian's symmetry is had by averaging, but this one holds in every state that obeys the conditions. So the
terms of the Hamiltonian that break it vanish, and cost the bound nothing. It also says more than the equalities
$\langle X K \rangle = 0$ do, so it is imposed whatever the option `symmetry` is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Constraint,
    Space,
    Tensor,
    annihilate,
    create,
    indices,
    mode_tuples,
    sum_over,
)
from rdmcvx.compiler.occupations import fixed_sums, partner_modes
from rdmcvx.linalg import leading_columns
from rdmcvx.symmetry import Action, Group, is_diagonal
from rdmcvx.symmetry.basis import Bases, ModeBasis, NumberKind, QuantumNumber
from rdmcvx.tolerances import COINCIDENT, SYMMETRY_ERROR


@dataclass(frozen=True, eq=False)
class StateSymmetry:
    """The group that leaves every state unchanged which obeys a model's annihilators.

    Attributes:
        space: The modes.
        charges: Its U(1) generators, as whole numbers of the shape (generators, modes).
        partners: Of the shape (pairs, 2): the modes p < q of each SU(2). Its raising operator is a+_p a_q.
        names: The conditions that it comes from.
    """

    space: Space
    charges: np.ndarray
    partners: np.ndarray
    names: list[str]

    @cached_property
    def labels(self) -> np.ndarray:
        """For each mode, one random combination of its charges, which stands in for them all.

        Sums wrap around at 2 ** 64. Any combination is conserved, so a coincidence could only merge two sectors.
        """
        limits = np.iinfo(np.int64)
        return np.random.default_rng(0).integers(limits.min, limits.max, len(self.charges)) @ self.charges

    @cached_property
    def raising(self) -> sp.csr_array:
        """The sum of the raising operators, as the matrix of an `Action`. The `labels` tell its terms apart."""
        upper, lower = self.partners.T
        return sp.csr_array((np.ones(len(upper)), (lower, upper)), shape=(self.space.modes,) * 2)

    def saving(self) -> float:
        """The factor by which the charges shrink the 2-RDM."""
        _, sizes = np.unique(self.labels[mode_tuples(self.space.modes, 2)].sum(axis=1), return_counts=True)
        return float(sizes.sum() ** 2 / (sizes @ sizes)) if len(sizes) else 1.0

    def implied_annihilators(self) -> list[Constraint]:
        """The hops between partners. With them, the annihilators are seen to keep the spin symmetry."""
        p, q = indices("p q")
        hops = Tensor(self.raising + self.raising.T, "partners")[p, q] * create(p) * annihilate(q)
        return [AnnihilatorConstraint(sum_over(q, hops), name=self.names[0])] if len(self.partners) else []

    def without_own_flips(self, group: Group) -> Group:
        """A group without the sign flips of whole pairs of partners, which add nothing to the charges."""

        def is_own(element: sp.csr_array) -> bool:
            is_negated = np.repeat(element.diagonal() < 0, self.space.spins)
            whole_pairs = np.count_nonzero(is_negated[self.partners].all(axis=1))
            return is_diagonal(element) and 2 * whole_pairs == np.count_nonzero(is_negated)

        others = tuple(generator for generator in group.generators if not is_own(generator.matrix))
        return replace(group, generators=others)

    def normaliser_in(self, group: Group) -> Group:
        """The part of a group that maps this one onto itself. Only that part can reduce a model beside it.

        What acts on the orbitals must not exchange two partners, since it has to keep the tops of the multiplets.
        """
        lowering = self.raising.T
        return group.subgroup(
            spin_test=lambda action: self._keeps_generators(action, self.raising + lowering),
            orbital_test=lambda action: self._keeps_generators(action, self.raising),
        )

    def is_diagonal_in(self, basis: ModeBasis) -> bool:
        """Whether each mode of a basis has definite charges."""
        if not basis.transformation:
            return True
        user_modes, modes = basis.transformation.matrix.nonzero()
        return np.array_equal(self.labels[user_modes], self.labels[_leading_modes(basis)[modes]])

    def added_to(self, bases: Bases) -> Bases:
        """The bases with this symmetry among their quantum numbers. It must be diagonal in them."""
        user = self._with_numbers(bases.user)
        working = user if bases.working is bases.user else self._with_numbers(bases.working)
        return bases._replace(working=working, user=user)

    def _with_numbers(self, basis: ModeBasis) -> ModeBasis:
        leading = _leading_modes(basis)
        name = ", ".join(self.names)
        numbers = [QuantumNumber(name, NumberKind.STATE, self.labels[leading])]
        # Where the spin symmetry is kept, partners share an orbital, and S+ has their raising operators as terms.
        has_spin = any(number.kind is NumberKind.SPIN for number in basis.quantum_numbers)
        if len(self.partners) and not has_spin:
            twice_projections = np.zeros(self.space.modes, dtype=np.int64)
            twice_projections[self.partners] = [1, -1]
            raising = Action(self.raising[leading][:, leading], infinitesimal=True)
            numbers.append(QuantumNumber(name, NumberKind.PARTNERS, twice_projections[leading], raising=raising))
        return replace(basis, quantum_numbers=[*basis.quantum_numbers, *numbers])

    @cached_property
    def _charge_span(self) -> np.ndarray:
        """Orthonormal columns that span the charges and the particle number."""
        return scipy.linalg.orth(np.vstack([self.charges, np.ones(self.space.modes)]).T)

    def _keeps_generators(self, action: Action, hops: sp.sparray) -> bool:
        """Whether an action maps a generic combination of the charges and of some hops to another one."""
        random = np.random.default_rng(0)
        span = self._charge_span
        generic = sp.diags_array(span @ random.normal(size=span.shape[1]))
        generic = generic + sp.diags_array(random.normal(size=self.space.modes)) @ hops
        matrix = action.matrix
        image = matrix @ generic - generic @ matrix if action.infinitesimal else matrix.T @ generic @ matrix.conj()
        outside = image.toarray()
        outside[hops.nonzero()] = 0
        outside -= np.diag(span @ (span.T @ outside.diagonal()))
        return bool(abs(outside).max() <= SYMMETRY_ERROR)


def state_symmetry(constraints: Sequence[Constraint], whole_group: Group) -> StateSymmetry | None:
    """The symmetry that some constraints give the state, or None if the Hamiltonian's `whole_group` has all of it."""
    space = whole_group.space
    conserved = [np.ones(space.modes), *(np.repeat(charge.charges, space.spins) for charge in whole_group.charges)]
    if whole_group.sz:
        conserved.append(np.tile([1.0, -1.0], space.orbitals))
    span = scipy.linalg.orth(np.transpose(conserved))

    def is_new(charges: np.ndarray) -> bool:
        return bool(abs(charges - span @ (span.T @ charges)).max() > COINCIDENT)

    sums = [fixed for fixed in fixed_sums(constraints, space) if is_new(fixed.charges)]
    if not sums:
        return None
    names = list(dict.fromkeys(fixed.name for fixed in sums))
    return StateSymmetry(space, np.array([fixed.charges for fixed in sums]), partner_modes(sums), names)


def _leading_modes(basis: ModeBasis) -> np.ndarray:
    """For each mode of a basis, one of the user's modes that it is made of."""
    if not basis.transformation:
        return np.arange(basis.space.modes)
    return leading_columns(sp.csr_array(basis.transformation.matrix.T))
