r"""The entries $\langle A_i^\dagger B_j \rangle$ between rows, as forms in the variables.

One pair of words gives the entries of all their couplings i and j at once. Sites only decide which words come out. The
coefficients depend on how the legs meet and where they end up, which few pairs differ in, so each is computed once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.growth.crystal import Crystal
from rdmcvx.growth.letters import Alphabet
from rdmcvx.growth.moments import MomentTable, Names, standard_images
from rdmcvx.growth.spin import Fusion, fused_components, legs_of, singlets, strides
from rdmcvx.growth.words import NO_PARTNER, Words, multiply
from rdmcvx.joins import ragged
from rdmcvx.tolerances import NOISE

# A row has at most this many letters, so that the description of a product's legs fits into 64 bits.
LONGEST_ROW = 7
_PLACE_BITS = 4
# The numbers that one step of recoupling may hold.
_RECOUPLING_CHUNK = 4_000_000


class ProductTerms(NamedTuple):
    """The products of some pairs of words, before the variables are numbered. The arrays run over the terms.

    Attributes:
        names: The words that come out. Its `source` is the pair, and its `factors` are complete but for the spins.
        fusions: How the legs meet, as a number that `_fusion` reads.
        places: Where each leg of the product stands in the named word, in groups of `_PLACE_BITS` from the lowest.
    """

    names: Names
    fusions: np.ndarray
    places: np.ndarray


def product_terms(left: Words, right: Words, crystal: Crystal, alphabet: Alphabet) -> ProductTerms:
    """Multiply pairs of words, each of which has its doublets first and then its triplets."""
    products = multiply(left, right, alphabet)
    spins = alphabet.spin[products.words.letters]
    # A word with one leg has no singlet.
    kept = np.flatnonzero((spins > 0).sum(axis=0) != 1)
    names = standard_images(products.words.take(kept), crystal, alphabet)
    product = kept[names.source]
    pair = products.pair[product]
    # From here on the slots of the left word run forwards, as its legs do.
    forwards = [*reversed(range(left.slots)), *range(left.slots, len(spins))]
    spins = spins[forwards].take(product, axis=1)
    fusions = _fusion_numbers(
        alphabet.spin[left.letters].take(pair, axis=1),
        alphabet.spin[right.letters].take(pair, axis=1),
        products.partners.take(product, axis=1),
        spins[: left.slots],
    )
    places = np.zeros(len(pair), dtype=np.int64)
    for slot_spins, slot_places in zip(spins[::-1], names.places[forwards][::-1], strict=True):
        places = np.where(slot_spins > 0, (places << _PLACE_BITS) | slot_places, places)
    factors = names.factors * products.factors[product]
    return ProductTerms(names._replace(source=pair, factors=factors, places=np.zeros((0, 0))), fusions, places)


def _fusion_numbers(left: np.ndarray, right: np.ndarray, partners: np.ndarray, results: np.ndarray) -> np.ndarray:
    """Seven bits for each left leg (spin 2, partner 3, result 2), above six that count the right word's legs."""
    has_partner = (partners != NO_PARTNER) & (np.take_along_axis(right, np.maximum(partners, 0), axis=0) > 0)
    by_leg = np.where(left > 0, left | (np.where(has_partner, partners + 1, 0) << 2) | (results << 5), 0)
    numbers = (right == 1).sum(axis=0) | ((right == 2).sum(axis=0) << 3)
    for leg, bits in enumerate(by_leg):
        numbers |= bits.astype(np.int64) << (6 + 7 * leg)
    return numbers


def _fusion(number: int, total: int) -> Fusion:
    by_leg = [bits for leg in range(LONGEST_ROW) if (bits := number >> (6 + 7 * leg) & 127)]
    return Fusion(
        left=tuple(bits & 3 for bits in by_leg),
        right=legs_of(number & 7, number >> 3 & 7),
        total=total,
        partners=tuple((bits >> 2 & 7) - 1 for bits in by_leg),
        results=tuple(bits >> 5 for bits in by_leg),
    )


class Recouplings:
    """The coefficients for each distinct way in which the legs of some terms meet and end up.

    Args:
        fusions: Those of the terms.
        places: Those of the terms.
        total: Twice the spin of the rows.
        order: The number of rows, so that the couplings i and j lie at i * order + j from the pair's first entry.

    Attributes:
        kind: For each term, its kind.
        starts: Where the coefficients of each kind begin.
        entry: The entry of each coefficient, from the pair's first.
        variable: Its variable, from the word's first.
        value: Its value.
    """

    def __init__(self, fusions: np.ndarray, places: np.ndarray, total: int, order: int) -> None:
        by_kind = np.lexsort((places, fusions))
        fusions = fusions[by_kind]
        places = places[by_kind]
        is_new = np.concatenate([[True], (np.diff(fusions) != 0) | (np.diff(places) != 0)])
        self.kind = np.empty(len(by_kind), dtype=np.int32)
        self.kind[by_kind] = np.cumsum(is_new) - 1
        numbers, firsts = np.unique(fusions[is_new], return_index=True)

        counts = []
        entries = []
        variables = []
        values = []
        for number, own_places in zip(numbers, np.split(places[is_new], firsts[1:]), strict=True):
            coefficients = _coefficients(_fusion(int(number), total), own_places)
            is_kept = np.abs(coefficients) > NOISE
            kind, left, right, variable = np.nonzero(is_kept)
            counts.append(np.bincount(kind, minlength=len(own_places)))
            entries.append((left * order + right).astype(np.int32))
            variables.append(variable.astype(np.int32))
            values.append(coefficients[is_kept])
        self.starts = np.concatenate([[0], np.cumsum(np.concatenate(counts))])
        self.entry = np.concatenate(entries)
        self.variable = np.concatenate(variables)
        self.value = np.concatenate(values)


def _coefficients(fusion: Fusion, places: np.ndarray) -> np.ndarray:
    """Shape (placements of the legs, couplings of A, couplings of B, variables of the word)."""
    fused = fused_components(fusion)
    legs = tuple(sorted(fused.legs))
    basis = singlets(legs)
    place_of_leg = (places[:, None] >> (_PLACE_BITS * np.arange(len(legs)))) & (2**_PLACE_BITS - 1)
    components = strides(legs)[place_of_leg] @ fused.digits.T
    couplings = fused.values.shape[:2]
    values = fused.values.reshape(couplings[0] * couplings[1], len(fused.digits))
    step = max(_RECOUPLING_CHUNK // max(len(fused.digits) * basis.shape[1], 1), 1)
    parts = [values @ basis[components[start : start + step]] for start in range(0, len(places), step)]
    return np.concatenate(parts).reshape(len(places), *couplings, basis.shape[1])


class Placed(NamedTuple):
    """For each term: the first entry of its pair, the first variable of its word, and what `Names` says of it."""

    entry: np.ndarray
    variable: np.ndarray
    factors: np.ndarray
    is_conjugated: np.ndarray


def entry_forms(placed: Placed, recouplings: Recouplings, entries: int, table: MomentTable) -> sp.csr_array:
    """The sparse matrix from the variables to the entries. It is complex if the state is."""
    counts = np.diff(recouplings.starts)[recouplings.kind]
    term, within = ragged(counts)
    within += recouplings.starts[recouplings.kind].repeat(counts)
    rows = placed.entry.astype(np.int32).repeat(counts) + recouplings.entry[within]
    columns = placed.variable.astype(np.int32).repeat(counts) + recouplings.variable[within]
    values = placed.factors.repeat(counts) * recouplings.value[within]
    if table.is_complex:
        rows = np.tile(rows, 2)
        columns = np.concatenate([columns, columns + table.real_parts])
        values = np.concatenate([values, np.where(placed.is_conjugated[term], -1j, 1j) * values])
    forms = sp.csr_array((values, (rows, columns)), shape=(entries, table.variables))
    forms.data[np.abs(forms.data) < NOISE] = 0
    forms.eliminate_zeros()
    return forms
