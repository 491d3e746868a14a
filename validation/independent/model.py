"""The semidefinite program of v2DM, derived entry by entry from the anticommutation relations.

The spin orbital 2 p + s is orbital p with spin up (s = 0) or down (s = 1). A word is a product of ladder operators,
each a pair (spin orbital, CREATE or ANNIHILATE), and an operator is a list of (coefficient, word). The unknowns are the
expectation values of the normal-ordered words of one and two particles, which are real.
"""

from collections import Counter, defaultdict
from itertools import combinations, product

import numpy as np
import scipy.sparse

from validation.independent import solver
from validation.independent.systems import ROUNDING, System

CREATE = 1
ANNIHILATE = -1

Word = tuple[tuple[int, int], ...]
Operator = list[tuple[float, Word]]

# Each condition's matrix is <A+ B> over the words A, B of one pattern, plus <B A+> for the three-index conditions.
PATTERNS = {
    "P": (ANNIHILATE, ANNIHILATE),
    "Q": (CREATE, CREATE),
    "G": (CREATE, ANNIHILATE),
    "T1": (ANNIHILATE, ANNIHILATE, ANNIHILATE),
    "T2": (CREATE, ANNIHILATE, ANNIHILATE),
}


def dagger(word: Word) -> Word:
    return tuple((mode, -kind) for mode, kind in reversed(word))


def times(left: Operator, right: Operator) -> Operator:
    return [(a * b, first + second) for a, first in left for b, second in right]


def normal_order(operator: Operator) -> dict[Word, float]:
    """The same operator with creators first, and each kind in the order of its spin orbitals."""
    ordered: dict[Word, float] = defaultdict(float)
    pending = list(operator)
    while pending:
        factor, word = pending.pop()
        for i in range(len(word) - 1):
            (mode, kind), (next_mode, next_kind) = word[i : i + 2]
            if (-kind, mode) < (-next_kind, next_mode):
                continue
            if (mode, kind) != (next_mode, next_kind):
                pending.append((-factor, (*word[:i], word[i + 1], word[i], *word[i + 2 :])))
                if mode == next_mode:
                    pending.append((factor, word[:i] + word[i + 2 :]))
            break
        else:
            ordered[word] += factor
    return {word: factor for word, factor in ordered.items() if factor}


def words(modes: int, pattern: tuple[int, ...]) -> list[Word]:
    """All different words with the creators and annihilators of `pattern`."""
    groups = [combinations([(mode, kind) for mode in range(modes)], count) for kind, count in Counter(pattern).items()]
    return [sum(parts, ()) for parts in product(*groups)]


def one_body(matrix: np.ndarray) -> Operator:
    return [(matrix[p, q], ((p, CREATE), (q, ANNIHILATE))) for p, q in np.argwhere(matrix).tolist()]


def hamiltonian(system: System) -> Operator:
    terms = one_body(np.kron(system.one_body, np.eye(2)))
    for (p, q, r, s), a, b in product(np.argwhere(system.two_body).tolist(), (0, 1), (0, 1)):
        word = (2 * p + a, CREATE), (2 * r + b, CREATE), (2 * s + b, ANNIHILATE), (2 * q + a, ANNIHILATE)
        terms.append((system.two_body[p, q, r, s] / 2, word))
    return terms


class Moments:
    """Numbers the unknowns. Column 0 is the constant 1.

    The program is convex, so some optimum has all of its symmetries: a word that changes a conserved label has the
    value 0, and a word has the value of its mirror image and, if `flip_spin`, of its spin-flipped image.
    """

    def __init__(self, system: System, flip_spin: bool) -> None:
        self.modes = 2 * len(system.one_body)
        self.periods = (*system.periods, 0)
        self.labels = [(*system.labels[mode // 2].tolist(), 1 - 2 * (mode % 2)) for mode in range(self.modes)]
        self.images = [
            [2 * int(orbitals[mode // 2]) + (mode + flip) % 2 for mode in range(self.modes)]
            for orbitals in (range(len(system.mirror)), system.mirror)
            for flip in range(1 + flip_spin)
        ]
        self.columns: dict[Word, tuple[int, float]] = {(): (0, 1.0)}
        self.count = 1
        for particles in (1, 2):
            for sector in self.sectors((CREATE,) * particles).values():
                for left, right in product(sector, repeat=2):
                    self._add(left + dagger(right)[::-1])

    def _add(self, word: Word) -> None:
        if word in self.columns:
            return
        signs = defaultdict(set)
        for image, member in product(self.images, (word, dagger(word))):
            ((equal, sign),) = normal_order([(1.0, tuple((image[mode], kind) for mode, kind in member))]).items()
            signs[equal].add(sign)
        if any(len(found) > 1 for found in signs.values()):
            # The word equals minus itself, so its value is 0 times the constant.
            self.columns.update(dict.fromkeys(signs, (0, 0.0)))
            return
        self.columns.update({equal: (self.count, sign) for equal, (sign,) in signs.items()})
        self.count += 1

    def label(self, word: Word) -> tuple[int, ...]:
        """What the word adds to each conserved quantum number."""
        totals = [sum(kind * self.labels[mode][i] for mode, kind in word) for i in range(len(self.periods))]
        return tuple(total % period if period else total for total, period in zip(totals, self.periods, strict=True))

    def sectors(self, pattern: tuple[int, ...]) -> dict[tuple[int, ...], list[Word]]:
        found = defaultdict(list)
        for word in words(self.modes, pattern):
            found[self.label(word)].append(word)
        return found

    def distinct_sectors(self, pattern: tuple[int, ...]) -> list[list[Word]]:
        """One of each set of sectors that are images of each other, and so have equal matrices."""
        return [
            sector
            for label, sector in self.sectors(pattern).items()
            if label == max(self.label(tuple((image[m], kind) for m, kind in sector[0])) for image in self.images)
        ]

    def expect(self, operators: list[Operator]) -> scipy.sparse.csr_array:
        """The expectation values, as a matrix [operator, unknown]."""
        rows = []
        columns = []
        values = []
        for row, operator in enumerate(operators):
            for word, factor in normal_order(operator).items():
                if word not in self.columns:
                    assert abs(factor) < ROUNDING, f"{word} is no unknown"
                    continue
                column, sign = self.columns[word]
                rows.append(row)
                columns.append(column)
                values.append(sign * factor)
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(len(operators), self.count))

    def block(self, sector: list[Word]) -> scipy.sparse.csr_array:
        """A condition's matrix in one sector, as [n * row + column, unknown]."""
        rows, columns = np.triu_indices(len(sector))
        entries = []
        for i, j in zip(rows, columns, strict=True):
            entry = [(1.0, dagger(sector[i]) + sector[j])]
            if len(sector[i]) == 3:
                entry.append((1.0, sector[j] + dagger(sector[i])))
            entries.append(entry)
        place = np.zeros((len(sector), len(sector)), dtype=int)
        place[rows, columns] = place[columns, rows] = np.arange(len(rows))
        return self.expect(entries)[place.ravel()]

    def annihilated_by(self, matrix: np.ndarray, eigenvalue: float = 0) -> list[Operator]:
        """The operators a+_p a_q (O - eigenvalue) and O - eigenvalue, whose averages vanish in an eigenstate of O."""
        operator = [*one_body(matrix), (-eigenvalue, ())]
        change = self.label(dagger(operator[0][1]))
        factors = self.sectors((CREATE, ANNIHILATE))[change] + [()] * (not any(change))
        return [times([(1.0, word)], operator) for word in factors]


def _multiplet(moments: Moments, z: np.ndarray, raising: np.ndarray, total: float, mode: str) -> list[Operator]:
    """The operators whose averages vanish for the spin or angular momentum `total`, from the matrices of Jz and J+."""
    if total == 0:
        return [operator for matrix in (z, raising, raising.T) for operator in moments.annihilated_by(matrix)]
    if mode == "highest-weight":
        return moments.annihilated_by(z, total) + moments.annihilated_by(raising)
    squared = times(one_body(raising.T), one_body(raising)) + times(one_body(z), one_body(z)) + one_body(z)
    return [[*squared, (-total * (total + 1), ())]]


def minimise(
    system: System,
    conditions: str,
    tol: float,
    spin: float | str,
    spin_mode: str = "ensemble",
    angular_momentum: int | None = None,
) -> dict:
    """The least energy under `conditions`, such as "P,Q,G", with the total `spin` or with the spin "free".

    A total of 0 makes all three components annihilate the state. Another total fixes the average of its square in the
    mode "ensemble", and makes S+ and Sz - S annihilate the state in the mode "highest-weight".
    """
    moments = Moments(system, flip_spin=spin_mode == "ensemble")
    vanishing = moments.annihilated_by(np.eye(moments.modes), system.electrons)
    if spin != "free":
        orbitals = np.eye(moments.modes // 2)
        spin_z = np.kron(orbitals, np.diag([0.5, -0.5]))
        vanishing += _multiplet(moments, spin_z, np.kron(orbitals, [[0, 1], [0, 0]]), spin, spin_mode)
    if angular_momentum is not None:
        orbital_z = np.kron(np.diag(system.labels[:, 0]), np.eye(2))
        vanishing += _multiplet(moments, orbital_z, np.kron(system.raising, np.eye(2)), angular_momentum, "ensemble")
    sectors = [sector for name in conditions.split(",") for sector in moments.distinct_sectors(PATTERNS[name])]
    cost = moments.expect([hamiltonian(system)]).toarray()[0]
    return solver.solve(cost, moments.expect(vanishing).toarray(), [moments.block(sector) for sector in sectors], tol)
