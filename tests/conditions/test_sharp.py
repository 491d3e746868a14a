import itertools
import warnings

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import Space, constraint_of
from rdmcvx.conditions.richardson import largest_eigenvalue
from rdmcvx.conditions.sharp import balanced_occupation, pair_limit
from tests import fock


def antisymmetric(modes, seed, rank=None):
    left, right = np.random.default_rng(seed).normal(size=(2, modes, rank or modes))
    return left @ right.T - right @ left.T


@pytest.mark.parametrize(("modes", "rank"), [(2, None), (5, None), (8, None), (8, 2), (9, None)])
def test_richardsons_equations_give_the_largest_eigenvalue(modes, rank):
    amplitudes, a = antisymmetric(modes, modes, rank), fock.annihilators(modes)
    pair = sum(amplitudes[p, q] * (a[p].T @ a[q].T) for p, q in itertools.combinations(range(modes), 2))
    for particles in range(modes + 1):
        states = fock.with_particles(modes, particles)
        exact = np.linalg.eigvalsh((pair @ pair.T)[states][:, states].toarray())[-1]
        assert exact - 1e-10 <= pair_limit(amplitudes, particles)[0] <= exact * (1 + (1e-5 if rank else 1e-10)) + 1e-10


def test_a_structureless_pair_gives_sasakis_bound():
    for levels, pairs in [(20, 7), (31, 16), (40, 33)]:
        value = largest_eigenvalue(np.full(levels, 1 / levels), 2 * pairs, 2 * levels)[0]
        assert value == pytest.approx(pairs * (1 - (pairs - 1) / levels))


def test_the_equations_converge_for_amplitudes_of_any_spread():
    generator = np.random.default_rng(0)
    for _ in range(200):
        squares = generator.random(generator.integers(2, 30)) ** generator.choice([1, 5, 40])
        pairs = int(generator.integers(1, len(squares) + 1))
        value = largest_eigenvalue(squares, 2 * pairs, 2 * len(squares))[0]
        assert np.sort(squares)[-pairs:].sum() * (1 - 1e-12) <= value <= pairs * squares.sum() * (1 + 1e-12)


@pytest.mark.parametrize(("modes", "particles"), [(8, 4), (8, 5), (9, 6), (10, 8)])
def test_the_gradient_matches_finite_differences(modes, particles):
    amplitudes, step = antisymmetric(modes, 1), 1e-6 * antisymmetric(modes, 2)
    difference = (pair_limit(amplitudes + step, particles)[0] - pair_limit(amplitudes - step, particles)[0]) / 2
    assert np.vdot(pair_limit(amplitudes, particles)[1], step) == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize(("modes", "particles"), [(1, 1), (7, 3), (10, 5), (10, 0), (9, 9)])
def test_the_balanced_occupation_is_the_best_of_all(modes, particles):
    levels = np.random.default_rng(modes).normal(size=modes) + 0.3
    occupation = balanced_occupation(levels, particles)
    assert occupation.sum() == particles
    best = min(abs(sum(chosen)) for chosen in itertools.combinations(levels, particles))
    assert abs(occupation @ levels) == pytest.approx(best)


@pytest.mark.parametrize("electrons", [3, 4])
@pytest.mark.parametrize("name", ["sharp-P", "sharp-Q", "sharp-G"])
def test_sharp_conditions_hold_and_are_attained(name, electrons):
    matrix = antisymmetric(6, 5) if name != "sharp-G" else np.triu(antisymmetric(6, 5)) + np.triu(antisymmetric(6, 5)).T
    model = rc.Model(rc.hubbard(3, electrons=electrons, U=1), rc.condition(name, coefficients=matrix))
    for condition in model.conditions:
        slack = fock.matrix(constraint_of(condition).value.operator, Space(3), electrons)
        assert np.linalg.eigvalsh(slack)[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", ["sharp-P", "sharp-Q", "sharp-G"])
def test_options_of_the_search_are_not_ignored_silently(name):
    matrix = np.eye(4) if name == "sharp-G" else antisymmetric(4, 0)
    with pytest.warns(UserWarning, match=f"{name} with coefficients .* ignores rounds$"):
        rc.condition(name, coefficients=matrix, rounds=100)  # the default counts too
    with pytest.warns(UserWarning, match="ignores rounds and threshold$"):
        rc.Model(rc.hubbard(2, electrons=2, U=1), {"name": name, "coefficients": matrix, "rounds": 3, "threshold": 0.1})
    with warnings.catch_warnings(action="error"):
        rc.condition(name, coefficients=matrix)
        assert rc.condition(name, rounds=3, threshold=0.1).rounds == 3
