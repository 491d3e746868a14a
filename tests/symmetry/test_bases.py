"""Adapted bases, and the multiplets in them, against plane waves and the textbook's terms."""

from collections import Counter

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import Space, mode_tuples
from rdmcvx.symmetry import Group, from_rotations
from rdmcvx.symmetry.adaptation import choose_bases
from rdmcvx.symmetry.coupling import Multiplets
from rdmcvx.systems import data_of

# r x grad between the orbitals px, py and pz.
P_SHELL = Group.of(Space(3), True, True, [from_rotations([np.cross(axis, np.eye(3)) for axis in np.eye(3)])])


def ring(sites):
    system = rc.hubbard(sites, electrons=2, U=4)
    return system, Group.of(Space(sites), True, True, system.symmetries)


@pytest.mark.parametrize("sites", [5, 6])
def test_a_ring_gets_plane_waves_in_which_its_hamiltonian_is_real(sites):
    system, group = ring(sites)
    bases = choose_bases(group, adapt=True)
    assert bases.finite_order == 2 * sites
    _, momentum = bases.working.quantum_numbers
    transformed = {}
    for rank in (1, 2):
        change = bases.working.transformation.on_creators(rank).toarray()
        transformed[rank] = change.conj().T @ data_of(system).expansion.part(rank).toarray() @ change
    np.testing.assert_allclose(transformed[1], np.diag(-2 * np.cos(2 * np.pi * momentum.values / sites)), atol=1e-13)
    labels = bases.working.tuple_labels(2)
    is_allowed = (labels[:, None] == labels).all(axis=2)
    np.testing.assert_allclose(transformed[2], transformed[2].real * is_allowed, atol=1e-13)


def test_without_adapting_the_whole_finite_group_permutes_the_users_modes():
    bases = choose_bases(ring(5)[1], adapt=False)
    assert bases.working is bases.user
    assert bases.working.transformation is None
    assert len(bases.working.elements) == 9


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_coupled_states_are_eigenvectors_of_the_total_spin(rank):
    space = Space(3)
    multiplets = Multiplets.of_particles(choose_bases(Group(space, sz=True, spin=True), adapt=True).working, rank)
    states = multiplets.states.toarray()
    # S+ on tuples of `rank` modes, from its explicit action on each factor.
    tuples = [tuple(modes) for modes in mode_tuples(space.modes, rank)]
    raising = np.zeros((len(tuples), len(tuples)))
    for column, modes in enumerate(tuples):
        for mode in modes:
            if mode % 2 == rc.DOWN and mode - 1 not in modes:
                raising[tuples.index(tuple(m - 1 if m == mode else m for m in modes)), column] = 1
    projection = np.array([sum(0.5 - mode % 2 for mode in modes) for modes in tuples])
    squared = raising.T @ raising + np.diag(projection * (projection + 1))
    spins = (multiplets.dimension[multiplets.multiplet] - 1) / 2
    np.testing.assert_allclose(states.T @ states, np.eye(len(states)), atol=1e-13)
    np.testing.assert_allclose(states.T @ squared @ states, np.diag(spins * (spins + 1)), atol=1e-13)


@pytest.mark.parametrize(("rank", "terms"), [(1, ["2P"]), (2, ["1S", "1D", "3P"]), (3, ["4S", "2P", "2D"])])
def test_a_p_shell_has_the_textbooks_terms(rank, terms):
    basis = choose_bases(P_SHELL, adapt=True).working
    multiplets = Multiplets.of_particles(basis, rank)
    top_tuples = abs(multiplets.highest).argmax(axis=1)
    found = [f"{twice_s + 1}{'SPD'[twice_l // 2]}" for twice_s, twice_l in basis.tuple_labels(rank)[top_tuples]]
    assert Counter(found) == Counter(terms)
    assert multiplets.dimension.sum() == len(basis.tuple_labels(rank))
