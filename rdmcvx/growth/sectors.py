r"""The Gram matrix of the rows with one charge and spin, split by the irreps of the window group.

With one word $B_a$ for each orbit and coupling, the matrix is known from $F_{ab}(g) = \langle B_a^\dagger\, g B_b
\rangle$. Its block for an irrep D is the Fourier transform $\sum_g D(g) \otimes F(g)$, between the vectors that the
stabiliser of each word leaves unchanged. Only the *raw entries* F are sparse forms in the variables, and only those
with a <= b and one g of each double coset of the two stabilisers.

The blocks are scaled so that the sum of their squared norms is a weighted sum of the squared raw entries.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.growth.entries import Placed, ProductTerms, Recouplings, entry_forms, product_terms
from rdmcvx.growth.irreps import Irrep, standard_basis
from rdmcvx.growth.moments import MomentTable, Names, spin_classes
from rdmcvx.growth.rows import RowOrbits, couplings, image_fingerprints
from rdmcvx.growth.space import OperatorSpace
from rdmcvx.growth.spin import reordering
from rdmcvx.growth.words import Words, sort_slots
from rdmcvx.joins import ragged

# So many pairs of words are multiplied at a time, so that their arrays stay in the processor's cache.
_PAIRS_AT_A_TIME = 20_000


class IrrepBlock(NamedTuple):
    """One block of a sector.

    Attributes:
        number: The number of its irrep.
        irrep: That irrep.
        bases: Its rows as orthonormal columns, over (component of the irrep, orbit and coupling), by precision.
        transposed_bases: Their transposes.
        orbit: The orbit of each of its rows.
    """

    number: int
    irrep: Irrep
    bases: dict[np.dtype, sp.csr_array]
    transposed_bases: dict[np.dtype, sp.csr_array]
    orbit: np.ndarray

    @property
    def order(self) -> int:
        return len(self.orbit)

    @property
    def factor(self) -> float:
        """The scale that makes the Fourier transform keep the norm."""
        return float(np.sqrt(self.irrep.copies / len(self.irrep.matrices)))


class Sector:
    """The rows of one charge and spin. `multiply` and then `finish` complete it.

    Attributes:
        orbits: The row orbits.
        stabiliser_orders: For each orbit, the number of elements that keep its word.
        couplings: For each orbit, its number of couplings.
        orbit_of: The orbit of each index a of F.
        blocks: The blocks that have rows.
        forms: The raw entries that are not zero, each times the number of those that it stands for.
        positions: Where each of them lies in an array of shape (elements, order, order).
        norms: The weight of each one's square in the squared norm of the blocks.
    """

    def __init__(self, charge: int, spin: int, orbits: RowOrbits, space: OperatorSpace) -> None:
        self.charge = charge
        self.spin = spin
        self.orbits = orbits
        self._space = space
        self.couplings = couplings(orbits.words, orbits.spins, space)
        self.orbit_of = np.repeat(np.arange(orbits.size), self.couplings)
        self._starts = np.cumsum(self.couplings) - self.couplings
        prints = image_fingerprints(orbits.words, space)
        self._stabilisers = (prints == prints[0]).T
        self.stabiliser_orders = self._stabilisers.sum(axis=1)
        self.blocks = list(self._irrep_blocks())
        self._multiplicities = self._double_cosets()
        self._terms: list[tuple[np.ndarray, ProductTerms]] = []

    @property
    def order(self) -> int:
        """The order of F(g)."""
        return len(self.orbit_of)

    def name_of(self, block: IrrepBlock) -> str:
        return f"auto[charge={self.charge}, spin={self.spin / 2:g}, irrep={block.number}]"

    def row_keys(self, block: IrrepBlock) -> np.ndarray:
        """Numbers by which a block's rows are known again in another program."""
        within_orbit = np.arange(block.order) - np.searchsorted(block.orbit, block.orbit)
        return self.orbits.keys[block.orbit] + within_orbit.astype(np.uint64)

    def multiply(self, check_time: Callable[[], None]) -> list[Names]:
        """Write out all products, and return their words for the table."""
        words = self.orbits.words
        alphabet = self._space.alphabet
        images = self._space.crystal.window.images
        right, left, element = np.nonzero(self._multiplicities.transpose(2, 1, 0))
        for start in range(0, len(left), _PAIRS_AT_A_TIME):
            check_time()
            a, b, g = (indices[start : start + _PAIRS_AT_A_TIME] for indices in (left, right, element))
            right_words = words.take(b).trimmed(alphabet)
            moved = Words(right_words.letters, images[g, right_words.sites])
            terms = product_terms(words.take(a).trimmed(alphabet), moved, self._space.crystal, alphabet)
            pair = terms.names.source
            # The transpose is added later, so the blocks on the diagonal count half.
            terms.names.factors[:] *= (self._multiplicities[g, a, b] * np.where(a == b, 0.5, 1.0))[pair]
            self._terms.append((((g * self.order + self._starts[a]) * self.order + self._starts[b])[pair], terms))
        return [terms.names for _, terms in self._terms]

    def finish(self, table: MomentTable, first_variables: list[np.ndarray]) -> None:
        """Make the forms, given the first variable of each word that `multiply` returned."""
        names = [terms.names for _, terms in self._terms]
        placed = Placed(
            entry=np.concatenate([entries for entries, _ in self._terms]),
            variable=np.concatenate([first[own.numbers] for first, own in zip(first_variables, names, strict=True)]),
            factors=np.concatenate([own.factors for own in names]),
            is_conjugated=np.concatenate([own.is_conjugated for own in names]),
        )
        fusions = np.concatenate([terms.fusions for _, terms in self._terms])
        places = np.concatenate([terms.places for _, terms in self._terms])
        self._terms = []
        shape = (len(self._multiplicities), self.order, self.order)
        forms = entry_forms(placed, Recouplings(fusions, places, self.spin, self.order), int(np.prod(shape)), table)
        self.positions = np.flatnonzero(np.diff(forms.indptr))
        pointers = np.append(forms.indptr[self.positions], forms.nnz).astype(forms.indices.dtype)
        self.forms = sp.csr_array((forms.data, forms.indices, pointers), shape=(len(self.positions), table.variables))
        element, left, right = self.raw_indices()
        self.norms = np.where(left == right, 4.0, 2.0) / self._multiplicities[element, left, right]

    def raw_indices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each raw entry, its group element and its two orbits."""
        element, left, right = np.unravel_index(self.positions, (len(self._multiplicities), self.order, self.order))
        return element, self.orbit_of[left], self.orbit_of[right]

    def to_blocks(self, raw: np.ndarray) -> list[np.ndarray]:
        """The Hermitian blocks for some values of the raw entries."""
        entries = np.zeros((len(self._multiplicities), self.order**2), dtype=raw.dtype)
        entries.ravel()[self.positions] = raw
        matrices = []
        for block in self.blocks:
            dimension = block.irrep.dimension
            waves = (block.factor * block.irrep.matrices.reshape(-1, dimension**2).T).astype(raw.dtype)
            transform = (waves @ entries).reshape(dimension, dimension, self.order, self.order)
            transform = transform.transpose(0, 2, 1, 3).reshape(dimension * self.order, -1)
            rows = block.transposed_bases[raw.real.dtype]
            half = rows @ (rows @ transform).T
            matrices.append(half.conj() + half.T)
        return matrices

    def to_raw(self, matrices: list[np.ndarray]) -> np.ndarray:
        """The adjoint of `to_blocks`."""
        transforms = []
        waves = []
        for block, matrix in zip(self.blocks, matrices, strict=True):
            dimension = block.irrep.dimension
            basis = block.bases[matrix.real.dtype]
            transform = basis @ (basis @ matrix).conj().T
            by_component = transform.reshape(dimension, self.order, dimension, self.order).transpose(0, 2, 1, 3)
            transforms.append(by_component.reshape(dimension**2, -1))
            waves.append(2 * block.factor * block.irrep.matrices.reshape(-1, dimension**2))
        stacked = np.vstack(transforms)
        return (np.hstack(waves).astype(stacked.dtype) @ stacked).ravel().take(self.positions)

    def _double_cosets(self) -> np.ndarray:
        """At [g, a, b], the size of the double coset of g if g is its first element and a <= b, and otherwise 0."""
        table = self._space.crystal.window.table
        groups, kind = np.unique(self._stabilisers, axis=0, return_inverse=True)
        kind = kind.ravel()  # NumPy 2.0.0 gives a column.
        sizes = np.zeros((len(table), len(groups), len(groups)), dtype=np.int16)
        for right, right_group in enumerate(groups):
            first_in_coset = table[:, right_group].min(axis=1)
            for left, left_group in enumerate(groups):
                firsts = first_in_coset[table[left_group]].min(axis=0)
                sizes[:, left, right] = np.bincount(firsts, minlength=len(table))
        return np.triu(sizes[:, kind[:, None], kind[None, :]])

    def _irrep_blocks(self) -> Iterator[IrrepBlock]:
        actions = self._stabiliser_actions()
        for number, irrep in enumerate(self._space.crystal.irreps):
            known: dict[bytes, np.ndarray] = {}
            bases = []
            for stabiliser, action in zip(self._stabilisers, actions, strict=True):
                key = stabiliser.tobytes() + action.tobytes()
                if key not in known:
                    known[key] = _invariant_vectors(irrep.matrices[stabiliser], action)
                bases.append(known[key])
            orbit = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])
            if len(orbit):
                owner, within = ragged(self.couplings * irrep.dimension)
                component, coupling = np.divmod(within, self.couplings[owner])
                by_component = np.argsort(component * self.order + self._starts[owner] + coupling)
                basis = _block_diagonal(bases)[by_component]
                by_precision = {np.dtype(dtype): basis.astype(dtype) for dtype in (np.float32, np.float64)}
                transposes = {dtype: each.T.tocsr() for dtype, each in by_precision.items()}
                yield IrrepBlock(number, irrep, by_precision, transposes, orbit)

    def _stabiliser_actions(self) -> list[np.ndarray]:
        """For each orbit, how the elements that keep its word act on its couplings."""
        words = self.orbits.words
        orbit, element = np.nonzero(self._stabilisers)
        own = words.take(orbit)
        moved = Words(own.letters, self._space.crystal.window.images[element, own.sites])
        images = sort_slots(moved, self._space.alphabet)
        legs, classes = spin_classes(own.letters, self._space.alphabet)
        orders = np.argsort(images.places, axis=0).T.tolist()
        matrices = [
            sign * reordering(legs[kind], self.spin, tuple(order[: len(legs[kind])]))
            for sign, kind, order in zip(images.signs, classes, orders, strict=True)
        ]
        ends = np.cumsum(self.stabiliser_orders)
        return [np.array(matrices[end - count : end]) for end, count in zip(ends, self.stabiliser_orders, strict=True)]


def _invariant_vectors(irrep: np.ndarray, action: np.ndarray) -> np.ndarray:
    """Orthonormal columns over (component of the irrep, coupling) that all the given pairs of matrices keep."""
    size = irrep.shape[1] * action.shape[1]
    if len(irrep) == 1:
        return np.eye(size)
    projector = np.einsum("hst,hij->sitj", irrep, action).reshape(size, size) / len(irrep)
    values, vectors = np.linalg.eigh(projector)
    return standard_basis(vectors[:, values > 0.5])


def _block_diagonal(matrices: list[np.ndarray]) -> sp.csr_array:
    """As SciPy's function, which is slow for thousands of tiny matrices."""
    heights, widths = np.array([matrix.shape for matrix in matrices]).T
    owner, within = ragged(heights * widths)
    row, column = np.divmod(within, widths[owner])
    indices = (row + (np.cumsum(heights) - heights)[owner], column + (np.cumsum(widths) - widths)[owner])
    values = np.concatenate([matrix.ravel() for matrix in matrices])
    matrix = sp.csr_array((values, indices), shape=(heights.sum(), widths.sum()))
    matrix.eliminate_zeros()
    return matrix
