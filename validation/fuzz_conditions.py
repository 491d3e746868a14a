"""Random conditions in the language, on small systems: python -m validation.fuzz_conditions --cases N

Each case draws a system and two conditions that a known state satisfies. The optimum must not depend on `symmetry`
or on the scales of conditions and rows, must not fall when a condition is added, and the bound must not exceed the
energy of that state. The state and its energy come from explicit Jordan-Wigner matrices.
"""

import argparse
import itertools
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

import rdmcvx as rc
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.symmetry import from_charges, from_irreps, from_rotations
from rdmcvx.systems import data_of

TOL = 1e-6
# Scales are drawn from 10^-DECADES to 10^DECADES.
DECADES = 12
REPORT_EVERY = 25

# Gives so many positive factors: all 1 for the plain form of a condition, and random ones for its scaled form.
Scales = Callable[[int], np.ndarray]
Recipe = Callable[[Scales], list[rc.Condition]]

p, q, r = rc.indices("p q r")
i, j, k = rc.orbital_indices("i j k")
s, t = rc.spin_indices("s t")
DOUBLES = rc.sum_over(i, rc.number(i, rc.UP) * rc.number(i, rc.DOWN))


def ring(random):
    boundary = str(random.choice(["periodic", "periodic", "open", "antiperiodic"]))
    sites = 4 if random.random() < 0.1 else 3
    return rc.hubbard(sites, electrons=int(random.integers(3, 5)), U=random.uniform(-4, 10), boundary=boundary)


def spinless_ring(random):
    sites = int(random.integers(5, 7))
    bonds = [(site, (site + 1) % sites) for site in range(sites)]
    hopping = sum(rc.create(a) * rc.annihilate(b) for a, b in bonds)
    repulsion = sum(rc.number(a) * rc.number(b) for a, b in bonds)
    symmetries = [
        rc.Symmetry([np.roll(np.arange(sites), 1)], "translation"),
        rc.Symmetry([-np.arange(sites) % sites], "point-group"),
    ]
    hamiltonian = random.uniform(-3, 6) * repulsion - hopping - hopping.dagger()
    return rc.System(hamiltonian, sites, 3, spinless=True, symmetries=symmetries, name="spinless ring")


def pairing(random):
    return rc.pairing(3, electrons=int(random.integers(3, 5)), g=random.uniform(0.3, 3))


def ring_in_a_field(random):
    plain = rc.hubbard(3, electrons=3, U=random.uniform(1, 10))
    field = 10 ** random.uniform(-13, 0)
    return rc.System(plain.hamiltonian - field * rc.SPIN_Z, 3, 3, symmetries=plain.symmetries, name="ring in a field")


def p_shell(random):
    """Three orbitals with SO(3), or only with the charge Lz."""
    if random.random() < 0.3:
        moved = rc.sum_over([s, t], rc.create(1, s) * rc.create(2, t) * rc.annihilate(0, t) * rc.annihilate(0, s))
        hamiltonian = random.normal() * DOUBLES + moved + moved.dagger()
        return rc.System(hamiltonian, 3, 3, symmetries=[from_charges([0, 1, -1], "lz")], name="shell")
    generators = [np.cross(np.eye(3), axis) for axis in np.eye(3)]
    squared = -sum(rc.one_body(matrix) ** 2 for matrix in generators)
    symmetries = [from_rotations(generators), from_irreps([1, 2, 4])]
    hamiltonian = random.normal() * squared + random.normal() * rc.SPIN_SQUARED
    return rc.System(hamiltonian, 3, 3, symmetries=symmetries, name="p shell")


SYSTEMS = [ring, ring, ring, spinless_ring, pairing, ring_in_a_field, p_shell]


@cache
def annihilators(modes):
    lower = np.array([[0.0, 1], [0, 0]])
    strings = ([np.diag([1.0, -1])] * mode + [lower] + [np.eye(2)] * (modes - mode - 1) for mode in range(modes))
    return [reduce(np.kron, string) for string in strings]


class Draw:
    """A system, a state of it, and the random numbers from which its conditions are made."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.system = SYSTEMS[random.integers(len(SYSTEMS))](random)
        self.modes = data_of(self.system).space.modes
        self.sector = [state for state in range(2**self.modes) if state.bit_count() == self.system.electrons]
        self.hamiltonian = self._hamiltonian()
        levels, vectors = np.linalg.eigh(self.hamiltonian)
        # A function of H has all its symmetries. The weight of the excited states leaves the conditions an interior.
        weights = np.exp(-random.choice([1, 4, 12]) * (levels - levels[0]) / (np.ptp(levels) or 1))
        self.state = (vectors * weights / weights.sum()) @ vectors.T
        self.ground_energy = levels[0]

    def matrix(self, creators, annihilated):
        """a+_p a+_q ... a_s a_r among the states of the system's electrons."""
        ladders = annihilators(self.modes)
        left, right = (
            reduce(lambda product, mode: ladders[mode] @ product, modes, np.eye(2**self.modes)[:, self.sector])
            for modes in (creators, annihilated)
        )
        return left.T @ right

    def _hamiltonian(self):
        total = np.zeros((len(self.sector),) * 2)
        for rank, part in data_of(self.system).expansion.parts.items():
            entries = part.tocoo()
            tuples = mode_tuples(self.modes, rank)
            for row, column, value in zip(entries.row, entries.col, entries.data, strict=True):
                total += value * self.matrix(tuples[row], tuples[column])
        return total

    def observable(self):
        """A few one- and two-body terms as an operator, and the matrix of its Hermitian part."""
        operator = rc.Operator()
        matrix = 0
        spin_free = not self.system.spinless and self.random.random() < 0.5
        for _ in range(self.random.integers(1, 3)):
            rank = self.random.integers(1, 3)
            creators = self.random.choice(self.modes, rank, replace=False)
            others = self.random.choice(self.modes, rank, replace=False)
            annihilated = creators if self.random.random() < 0.5 else others
            weight = self.random.normal()
            for spins in itertools.product((0, 1), repeat=rank) if spin_free else [None]:
                left, right = (m if spins is None else m // 2 * 2 + spins for m in (creators, annihilated))
                ladders = [*map(rc.create, left), *map(rc.annihilate, right[::-1])]
                operator += weight * math.prod(ladders)
                matrix = matrix + weight * self.matrix(left, right)
        return operator, (matrix + matrix.T) / 2

    def mean(self, matrix):
        return float(np.vdot(self.state, matrix))

    def ladder(self, symbol, creates=None):
        """A creator or an annihilator, on a free spin orbital, a fixed one, or a fixed orbital with either spin."""
        kind = rc.create if (self.random.random() < 0.5 if creates is None else creates) else rc.annihilate
        choice = self.random.random()
        if choice < 0.6:
            return kind(symbol)
        if choice < 0.8:
            return kind(int(self.random.integers(self.modes)))
        return kind(int(self.random.integers(self.system.orbitals)), s)

    def row_weights(self, scales, symbol):
        return rc.Tensor(scales(self.modes))[symbol]


def gram_matrix(draw):
    """One or two families of two-ladder rows, the second of which may repeat the first."""
    first = rc.create(p) * draw.ladder(q, creates=False)
    second = draw.ladder(p) * draw.ladder(q) if draw.random.random() < 0.6 else first
    return lambda scales: [rc.Positive(rc.gram(draw.row_weights(scales, p) * first, scales(1)[0] * second))]


def anticommutator(draw):
    rows = (rc.create if draw.random.random() < 0.5 else rc.annihilate)(p) * draw.ladder(q) * draw.ladder(r)

    def recipe(scales):
        scaled = draw.row_weights(scales, p) * rows
        return [rc.Positive(scales(1)[0] * (rc.gram(scaled) + rc.gram(scaled.dagger())))]

    return recipe


def smeared_rows(draw):
    """Rows mixed by a matrix with a condition number of up to 1e6, which does not change their span."""
    rest = draw.ladder(q, creates=False)
    odd = draw.random.random() < 0.3
    if odd:
        rest = rest * rc.annihilate(int(draw.random.integers(draw.modes)))
    turns = np.linalg.qr(draw.random.normal(size=(2, draw.modes, draw.modes)))[0]
    kernel = (turns[0] * np.logspace(0, -draw.random.uniform(1, 6), draw.modes)) @ turns[1]

    def recipe(scales):
        factors = scales(draw.modes)
        mixing = np.eye(draw.modes) if (factors == 1).all() else factors[:, None] * kernel
        rows = rc.sum_over(r, rc.Tensor(mixing)[p, r] * rc.create(r)) * rest
        return [rc.Positive(rc.gram(rows) + rc.gram(rows.dagger()) if odd else rc.gram(rows))]

    return recipe


def three_body_rows(draw):
    ladder = rc.create if draw.random.random() < 0.5 else rc.annihilate
    hop = rc.sum_over(s, rc.create(i, s) * rc.annihilate(j, s))
    local = rc.number(i, s) * ladder(j, t)
    rows = [hop * ladder(j, t), local, draw.ladder(p) * draw.ladder(q) * ladder(0, t)][draw.random.integers(3)]
    each = [i] if rows is local and draw.random.random() < 0.5 else []
    return lambda scales: [rc.Positive(rc.gram(scales(1)[0] * rows), for_each=each, three_body=True)]


def valid_inequality(draw):
    """An observable is at least its lowest eigenvalue."""
    operator, matrix = draw.observable()
    lowest = np.linalg.eigvalsh(matrix)[0] - 1e-3
    return lambda scales: [scales(1)[0] * rc.expect(operator - lowest) >= 0]


def commutator(draw):
    """<[H, A]> = 0 in every state that is a function of H."""
    rows = rc.create(p) * draw.ladder(q, creates=False)
    hamiltonian = draw.system.hamiltonian
    return lambda scales: [rc.expect(draw.row_weights(scales, p) * (hamiltonian * rows - rows * hamiltonian)) == 0]


def comparisons(draw):
    """Inequalities or equalities that the state meets exactly."""
    observables = [draw.observable() for _ in range(draw.random.integers(1, 3))]
    values = [rc.expect(operator) - draw.mean(matrix) for operator, matrix in observables]
    equal = draw.random.random() < 0.4
    # A multiple of N - <N> changes nothing, but makes the row nearly dependent on that equality.
    disguise = draw.random.choice([0, 0, 1e5]) * rc.expect(rc.PARTICLE_NUMBER - draw.system.electrons)

    def recipe(scales):
        factors = scales(len(values))
        scaled = [
            factor * (value + (factor != 1) * 1.0 * disguise) for factor, value in zip(factors, values, strict=True)
        ]
        return [value == 0 if equal else value >= -1e-3 * factor for value, factor in zip(scaled, factors, strict=True)]

    return recipe


def occupations(draw):
    """One inequality with a free index, each of whose rows has its own scale."""
    limit = max(draw.mean(draw.matrix([mode], [mode])) for mode in range(draw.modes)) + 1e-2
    return lambda scales: [rc.expect(draw.row_weights(scales, p) * (limit - rc.number(p))) >= 0]


def matrix_of_values(draw):
    """|<A> - a| <= x <= 0.05 for an auxiliary x, with a the state's value."""
    operator, matrix = draw.observable()
    value = rc.expect(operator) - draw.mean(matrix)

    def recipe(scales):
        first, second, unit = scales(3)
        unit = min(unit, 1.0)
        radius = rc.auxiliary("x", 0, 0.05 * unit) / unit
        return [
            rc.Positive([[first**2 * radius, first * second * value], [first * second * value, second**2 * radius]])
        ]

    return recipe


def annihilator(draw):
    """It leaves no interior, and the state does not satisfy it, so only the comparisons between solves apply."""
    choices = [rc.number(0) * rc.number(1), rc.create(0) * rc.annihilate(2), rc.number(0) * rc.number(2) * 1.0]
    if not draw.system.spinless:
        choices.append(rc.SPIN_Z - draw.system.electrons % 2 / 2)
    operator = choices[draw.random.integers(len(choices))]
    return lambda scales: [rc.Annihilates(scales(1)[0] * operator)]


# Conditions that the ground state satisfies, that the drawn state does, and the rest.
NECESSARY = [gram_matrix, anticommutator, smeared_rows, three_body_rows, valid_inequality, commutator]
MET_BY_THE_STATE = [comparisons, comparisons, occupations, matrix_of_values]
KINDS = [*NECESSARY, three_body_rows, *MET_BY_THE_STATE, annihilator]


@dataclass
class Outcome:
    """`undecided` counts the solves that warned, or stopped short of a verdict: only their bounds were compared."""

    description: str
    faults: list[str]
    solves: int
    undecided: int


def interval(system, conditions, symmetry):
    """Limits on the optimum."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # Such a model is a relaxation of the orbit, but the same one under every symmetry.
        warnings.filterwarnings("ignore", "the orbit of .* has infinitely many images")
        result = rc.Model(system, conditions, symmetry=symmetry).solve(tol=TOL, max_iterations=3000)
    if result.status == "infeasible":
        return math.inf, math.inf, True
    # A warning says that something was left out. The bound must hold all the same.
    decided = result.status == "optimal" and not any(warning.category is UserWarning for warning in caught)
    return result.lower_bound, result.energy + TOL if decided else math.inf, decided


def run_case(seed: int) -> Outcome:
    draw = Draw(seed)
    random = draw.random
    kinds = [KINDS[number] for number in random.integers(len(KINDS), size=2)]
    recipes = [kind(draw) for kind in kinds]
    orbits = random.random(2) < 0.35
    base = str(random.choice(["P,Q", "P,Q,G"]))
    names = ["spin", "sz", *dict.fromkeys(symmetry.name for symmetry in draw.system.symmetries)]
    some = [name for name in names if random.random() < 0.5] or ["sz"]

    def conditions(count: int, scales: Scales = np.ones) -> list:
        made = [recipe(scales) for recipe in recipes[:count]]
        return [base, *(c.orbit() if orbit else c for listed, orbit in zip(made, orbits, strict=False) for c in listed)]

    scaled = conditions(2, lambda count: 10 ** random.uniform(-DECADES, DECADES, count))
    # Each of three solves gets another symmetry, so that every comparison tests that too.
    first, second, third = (["auto", "none", ",".join(some)][at] for at in random.permutation(3))
    found = {
        f"the plain model under {first}": interval(draw.system, conditions(2), first),
        f"the scaled model under {second}": interval(draw.system, scaled, second),
    }
    fewer = interval(draw.system, conditions(1), third)

    faults = [
        f"{one} gives at least {found[one][0]:.8f}, but {other} at most {found[other][1]:.8f}"
        for one, other in itertools.permutations(found, 2)
        if found[one][0] > found[other][1]
    ]
    highest = min(limits[1] for limits in found.values())
    if fewer[0] > highest:
        faults.append(f"the second condition lowers the optimum from {fewer[0]:.8f} to {highest:.8f}")
    if annihilator not in kinds:
        exact = draw.ground_energy if set(kinds) <= set(NECESSARY) else draw.mean(draw.hamiltonian)
        bound = max(limits[0] for limits in found.values())
        # The explicit matrices have rounding errors of their own.
        if bound > exact + 1e-10:
            faults.append(f"the bound {bound:.10f} lies above the energy {exact:.10f} of a state")
    listed = ", ".join(kind.__name__ + " (orbit)" * int(orbit) for kind, orbit in zip(kinds, orbits, strict=True))
    solves = [*found.values(), fewer]
    return Outcome(f"{draw.system}; {base}, {listed}", faults, len(solves), sum(not limits[2] for limits in solves))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100, help="how many cases to run")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first case")
    options = parser.parse_args()
    failed = 0
    solves = 0
    undecided = 0
    for done, seed in enumerate(range(options.first, options.first + options.cases), start=1):
        try:
            outcome = run_case(seed)
        except Exception as error:
            outcome = Outcome("", [f"{type(error).__name__}: {error}"], 0, 0)
        solves += outcome.solves
        undecided += outcome.undecided
        if outcome.faults:
            failed += 1
            print(f"case {seed}: {outcome.description}", *outcome.faults, sep="\n    ", flush=True)
        if done % REPORT_EVERY == 0 or done == options.cases:
            print(f"{done} cases, {failed} failed; {undecided} of {solves} solves gave only a bound", flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
