r"""The blocks of a dual point as squares in the user's modes.

A block stands for all that symmetry makes equal to it, so its squares give the Hamiltonian only on the mean over the
group. The verifier takes that mean itself, but only over signed permutations that keep the Hamiltonian exactly. For the
rest of the group it is taken here, by listing more squares: all members of each multiplet, and all images.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.words import NO_LADDER, Derived
from rdmcvx.compiler.sources import BlockSource
from rdmcvx.joins import number_rows, row_entries
from rdmcvx.symmetry import Action
from rdmcvx.symmetry.basis import ModeBasis

# A coefficient below this share of its operator's largest is what a change of basis leaves of zero.
_NOISE = 3e-15
# An operator has a part of some spin if that is at least this share of it. Less adds nothing to its square.
_FAINT_PART = 1e-9


class Operators(NamedTuple):
    r"""The sum of $B^\dagger B + C C^\dagger$ over some operators $B$.

    Attributes:
        monomials: As in `algebra.words`.
        mirrored: For each, whether $C$ has it too.
        values: Their coefficients, with a column for each operator.
    """

    monomials: np.ndarray
    mirrored: np.ndarray
    values: np.ndarray

    @classmethod
    def joined(cls, listed: Sequence[Operators]) -> Operators:
        monomials = words.stacked([operators.monomials for operators in listed])
        values = sp.block_diag([operators.values for operators in listed]).toarray()
        both = cls(monomials, np.concatenate([operators.mirrored for operators in listed]), values)
        return both.substituted(Polynomials.of_monomials(monomials))[0]

    def substituted(self, images: Polynomials) -> tuple[Operators, sp.csr_array]:
        """With each monomial replaced by the operator that it owns; and the matrix of that map."""
        monomials, number = words.distinct(images.monomials)
        keys, row = np.unique(2 * number + self.mirrored[images.owners], return_inverse=True)
        matrix = sp.csr_array((images.values, (row, images.owners)), shape=(len(keys), len(self.monomials)))
        return Operators(monomials[keys // 2], keys % 2 == 1, matrix @ self.values), matrix

    def pruned(self) -> Operators:
        """Without rounding errors, and without the monomials and the operators that are zero."""
        sizes = abs(self.values)
        is_large = sizes > _NOISE * sizes.max(axis=0, initial=0.0)
        rows = is_large.any(axis=1)
        values = np.where(is_large, self.values, 0)[rows][:, is_large.any(axis=0)]
        return Operators(words.trimmed(self.monomials[rows]), self.mirrored[rows], values)

    def moved(self, action: Action) -> Operators:
        """The images under an element. It acts on one ladder after another, so that equal words merge on the way."""
        on_both_kinds = sp.vstack([action.matrix, action.matrix.conj(), sp.eye_array(1, action.matrix.shape[1])], "csr")
        modes = action.matrix.shape[0]
        result = self._replace(values=self.values.conj() if action.antiunitary else self.values)
        for place in range(self.monomials.shape[1]):
            ladders = result.monomials[:, place]
            is_gap = ladders == NO_LADDER
            creating = words.creates(ladders)
            rows = np.where(is_gap, 2 * modes, words.modes_of(ladders) + np.where(creating, 0, modes))
            source, mode, factor = row_entries(on_both_kinds, rows)
            changed = result.monomials[source]
            changed[:, place] = np.where(is_gap[source], NO_LADDER, words.ladders(mode, creating[source]))
            result, _ = result.substituted(Polynomials(source, changed, factor))
        own = Polynomials.of_monomials(result.monomials)
        in_order = words.in_order(Derived(own.owners, own.monomials, own.values))
        return result.substituted(own.substituted(in_order))[0].pruned()


def squares_of(source: BlockSource, columns: np.ndarray) -> Iterator[Operators]:
    """The operators whose squares sum to X . Z, for X = `columns` times their conjugate transpose."""
    plain = [part for part, conjugated in zip(source.parts, source.conjugated, strict=True) if not conjugated]
    listed = []
    for part in (part for part, conjugated in zip(source.parts, source.conjugated, strict=True) if conjugated):
        # In T2, the two Gram matrices have the same rows. Most terms then cancel, and the verifier skips them.
        rest = Polynomials.joined([*plain[:1], part.scaled(-1.0)]).collected()
        if plain and len(rest) < len(part):
            plain.pop(0)
            listed.append(_combined([rest, part], columns))
        else:
            listed.append(_combined([part.dagger()], columns.conj()))
    listed += [_combined([part], columns) for part in plain]
    for operators in listed:
        for action in source.actions:
            assert action
            operators = operators.moved(action)
        if operators.values.size:
            yield operators


def _combined(parts: Sequence[Polynomials], columns: np.ndarray) -> Operators:
    """Combinations of some rows. If there is a second part, its terms are the mirrored ones."""
    terms = Polynomials.joined(parts)
    mirrored = np.arange(len(terms)) >= len(parts[0])
    operators = Operators(terms.monomials, mirrored, terms.values[:, None] * columns[terms.owners])
    return operators.substituted(Polynomials.of_monomials(terms.monomials))[0].pruned()


def averaged(operators: Operators, basis: ModeBasis, elements: Sequence[Action]) -> Iterator[Operators]:
    """Operators whose squares sum to the mean of the given ones' over the quantum numbers' groups.

    Args:
        operators: In the modes of `basis`, as the results are.
        basis: The symmetry. That which annihilators give the state changes nothing but vanishing terms.
        elements: Finite symmetries that the mean is over too, beside the identity.
    """
    numbers = [number for number in basis.quantum_numbers if not number.is_of_state]
    of_modes = np.column_stack([*(number.values for number in numbers), np.ones(basis.space.modes, dtype=np.int64)])
    moduli = np.array([*(number.modulus for number in numbers), 0])
    labels = words.changes(operators.monomials, of_modes)
    listed = [_with_definite_labels(operators, np.where(moduli > 0, labels % np.maximum(moduli, 1), labels))]
    for number in numbers:
        if number.raising:
            listed = [part for whole in listed for part in _multiplets(whole, number.raising, number.values)]
    for part in listed:
        part = part._replace(values=part.values / math.sqrt(1 + len(elements)))
        yield part
        yield from map(part.moved, elements)


def _with_definite_labels(operators: Operators, labels: np.ndarray) -> Operators:
    """Each operator split by what its terms do to the quantum numbers. The cross terms have the mean zero."""
    sector = number_rows(labels)
    row, column = np.nonzero(operators.values)
    parts, part = np.unique(column * len(sector) + sector[row], return_inverse=True)
    values = np.zeros((len(sector), len(parts)), dtype=operators.values.dtype)
    values[row, part] = operators.values[row, column]
    sizes = abs(values).max(axis=0, initial=0.0)
    is_clear = sizes > _FAINT_PART * abs(operators.values).max(axis=0)[parts // len(sector)]
    return operators._replace(values=values[:, is_clear]).pruned()


def _multiplets(operators: Operators, raising: Action, twice_m: np.ndarray) -> Iterator[Operators]:
    r"""The mean over an SU(2), as operators for each projection.

    By Schur's lemma, the square of $\sum_j B_{jm}$ has the mean $\sum_{j m'} B_{jm'}^\dagger B_{jm'} / (2j + 1)$.
    """
    operators, up = _closed(operators, raising)
    projections = words.changes(operators.monomials, twice_m[:, None])[:, 0]
    of_columns = projections[abs(operators.values).argmax(axis=0)]
    by_projection = defaultdict(list)
    for own in np.unique(of_columns).tolist():
        rest = operators.values[:, of_columns == own]
        sizes = np.linalg.norm(rest, axis=0)
        for twice_j in reversed(range(abs(own), projections.max() + 1, 2)):
            top = rest
            for projection in range(own, twice_j, 2):
                top = up @ top / _ladder_factor(twice_j, projection)
            present = np.flatnonzero(np.linalg.norm(top, axis=0) > _FAINT_PART * sizes)
            member = top[:, present]
            for projection in range(twice_j, -twice_j - 1, -2) if len(present) else ():
                by_projection[projection].append(member / math.sqrt(twice_j + 1))
                if projection == own:
                    rest[:, present] -= member
                if projection > -twice_j:
                    member = up.T @ member / _ladder_factor(twice_j, projection - 2)
    for listed in by_projection.values():
        yield operators._replace(values=np.hstack(listed)).pruned()


def _ladder_factor(twice_j: int, twice_m: int) -> float:
    """<j, m + 1| J+ |j, m>."""
    return math.sqrt((twice_j - twice_m) * (twice_j + twice_m + 2)) / 2


def _closed(operators: Operators, raising: Action) -> tuple[Operators, sp.csr_array]:
    """The operators over all monomials that raising and lowering lead to, and the matrix of J+ on those."""
    operators, _ = operators.substituted(Polynomials.of_monomials(operators.monomials))
    while True:
        own = Polynomials.of_monomials(operators.monomials)
        raised = own.varied(raising.matrix)
        lowered = own.varied(sp.csr_array(raising.matrix.T))
        larger, _ = operators.substituted(Polynomials.joined([own, raised.scaled(0.0), lowered.scaled(0.0)]))
        if len(larger.monomials) == len(operators.monomials):
            _, up = operators.substituted(Polynomials.joined([own.scaled(0.0), raised]))
            return operators, up
        operators = larger
