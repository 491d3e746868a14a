import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.systems import NO_ORBITAL, data_of
from tests import fock


def energy(system, **options):
    return rc.ground_state(system, **options).energy


@pytest.mark.parametrize(
    ("shape", "options", "band"),
    [
        (5, {"t2": 0.3}, lambda k: -2 * np.cos(k[0]) - 0.6 * np.cos(2 * k[0])),
        (6, {"boundary": "antiperiodic"}, lambda k: -2 * np.cos(k[0] + np.pi / 6)),
        ([3, 4], {"t2": 0.3}, lambda k: -2 * np.cos(k).sum(axis=0) - 1.2 * np.cos(k).prod(axis=0)),
        ([4, 2], {}, lambda k: -2 * np.cos(k[0]) - np.cos(k[1])),
    ],
)
def test_lattices_have_their_bands(shape, options, band):
    sides = np.atleast_1d(shape)
    momenta = 2 * np.pi * np.indices(sides).reshape(len(sides), -1) / sides[:, None]
    system = rc.hubbard(shape, electrons=3, U=0, **options)
    assert energy(system) == pytest.approx(np.repeat(np.sort(band(momenta)), 2)[:3].sum())


def test_two_sites_have_the_textbook_energy():
    assert energy(rc.hubbard(2, electrons=2, U=5, V=1)) == pytest.approx(3 - np.sqrt(8))
    assert energy(rc.hubbard_graph([[0, -1], [-1, 0]], electrons=2, U=5, V=1)) == pytest.approx(3 - np.sqrt(8))


def test_a_lattice_knows_its_cells_shifts_and_distances():
    lattice = data_of(rc.hubbard([4, 2], electrons=2, U=1, t=0, t2=1, boundary=["periodic", "open"])).origin
    assert lattice.cells[5].tolist() == [2, 1]
    assert lattice.shifted([-1, 1]).tolist() == [7, NO_ORBITAL, 1, NO_ORBITAL, 3, NO_ORBITAL, 5, NO_ORBITAL]
    assert lattice.distances[0].tolist() == [0, 1, 1, 2, 2, 3, 1, 2]


def test_a_graph_has_distances_but_no_shifts():
    graph = data_of(rc.hubbard_graph([[1, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0] * 4], electrons=2, U=1)).origin
    assert graph.cells.shape == (4, 0)
    assert graph.distances[0].tolist() == [0, 1, 2, np.inf]
    with pytest.raises(rc.InputError, match="a graph has none"):
        graph.shifted([1])


def test_declared_lattice_symmetries_are_the_full_space_group():
    assert "order 72" in rc.Model(rc.hubbard([3, 3], electrons=4, U=1), "P").inspect().group
    assert "order 8 " in rc.Model(rc.hubbard([3, 3], electrons=4, U=1, boundary="open"), "P").inspect().group
    chain = rc.hubbard(2, electrons=2, U=3)
    assert np.linalg.eigvalsh(fock.matrix(chain.hamiltonian, data_of(chain).space, 2))[0] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rc.hubbard(4, electrons=9, U=1), "do not fit"),
        (lambda: rc.hubbard(4, electrons=2.5, U=1), "whole number"),
        (lambda: rc.hubbard(4, electrons=4, U=np.inf), "finite"),
        (lambda: rc.hubbard(4, electrons=4, U=1, boundary="opn"), "did you mean 'open'"),
        (lambda: rc.hubbard(10**7, electrons=4, U=1), "memory"),
        (lambda: rc.hubbard_graph([[0, 1], [2, 0]], electrons=2, U=1), "not Hermitian"),
        (lambda: rc.hubbard(4, electrons=4, U=1).with_symmetry(rc.Symmetry([[1, 0, 2, 3]])), "breaks the symmetry"),
        (lambda: rc.hubbard_graph(np.eye(2), electrons=2, U=1, V=np.eye(2)), "zero diagonal"),
    ],
)
def test_bad_lattices_are_refused(build, message):
    with pytest.raises(rc.InputError, match=message):
        build()
