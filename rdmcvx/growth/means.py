"""Expectation values of operators as forms in the variables, for a state that has all the symmetries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.growth.entries import LONGEST_ROW
from rdmcvx.growth.moments import MomentTable, Names, spin_classes, standard_images
from rdmcvx.growth.operators import Factor, components, words_of
from rdmcvx.growth.space import OperatorSpace, Terms
from rdmcvx.growth.spin import singlets, strides
from rdmcvx.joins import ragged
from rdmcvx.tolerances import NOISE


class Means:
    """The expectation values of some operators, ready for any table of moments."""

    def __init__(self, operators: Sequence[Terms], space: OperatorSpace) -> None:
        crystal = space.crystal
        # The identity, with no weight, keeps every array from being empty.
        owners, values = [0], [0j]
        words: list[tuple[Factor, ...]] = [()]
        digits: list[tuple[int, ...]] = [()]
        self._is_in_reach = np.ones(len(operators), dtype=bool)
        for number, terms in enumerate(operators):
            for term in space.on_sites(terms):
                for word, own_digits, value in components(term, space.alphabet):
                    if sum(space.charge_of(factor) for factor in word) != 0:
                        continue
                    widest = max((abs(x) for factor in word for x in factor.cell), default=0)
                    if len(word) > 2 * LONGEST_ROW or widest > 2 * crystal.radius:
                        self._is_in_reach[number] = False
                        continue
                    owners.append(number)
                    values.append(value)
                    words.append(word)
                    digits.append(own_digits)

        array = words_of(words, crystal, space.alphabet)
        by_slot = np.array([own + (0,) * (array.slots - len(own)) for own in digits]).T
        names = standard_images(array, crystal, space.alphabet)
        self._table = MomentTable([names], space.alphabet, space.is_complex)
        of_terms = self._component_forms(names, by_slot, space)
        shape = (len(operators), len(names.source))
        sums = sp.csr_array((np.take(values, names.source), (np.take(owners, names.source), range(shape[1]))), shape)
        forms = sums @ of_terms
        # What cancels must not ask for a variable.
        self._forms = sp.csr_array(forms.multiply(abs(forms) > NOISE * (abs(sums) @ abs(of_terms))))
        self._forms.eliminate_zeros()

    def _component_forms(self, names: Names, digits: np.ndarray, space: OperatorSpace) -> sp.csr_array:
        """One row for each term of `names`, given the component that each slot of each word takes."""
        moved = np.zeros(names.places.shape, dtype=int)
        np.put_along_axis(moved, names.places, digits[:, names.source], axis=0)
        all_legs, classes = spin_classes(names.words.letters, space.alphabet)
        rows, columns, values = [], [], []
        for kind, legs in enumerate(all_legs):
            terms = np.flatnonzero(classes[names.numbers] == kind)
            coefficients = singlets(legs)[strides(legs) @ moved[: len(legs), terms]]
            term, coupling = ragged(np.full(len(terms), coefficients.shape[1]))
            rows.append(terms[term])
            columns.append(self._table.first_variables[0][names.numbers[terms[term]]] + coupling)
            values.append(names.factors[terms[term]] * coefficients.ravel())
        shape = (len(names.source), self._table.real_parts)
        real = sp.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)
        if not space.is_complex:
            return real
        return sp.hstack([real, real * np.where(names.is_conjugated, -1j, 1j)[:, None]], format="csr")

    def forms(self, table: MomentTable) -> tuple[sp.csr_array, np.ndarray]:
        """The complex coefficients with one row for each operator, and whether the table has all the words of each."""
        own_variables = self._table.selection_from(table)
        is_missing = np.diff(own_variables.indptr) == 0
        return self._forms @ own_variables, self._is_in_reach & (abs(self._forms) @ is_missing == 0)
