import pickle
from dataclasses import replace

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.systems import Lattice, data_of, system_from


def test_a_changed_system_shares_the_hamiltonian_and_leaves_the_original_alone():
    ring = rc.hubbard(4, electrons=4, U=2)
    doped = system_from(replace(data_of(ring), electrons=3.5, name="doped"))
    assert repr(doped) == "doped: 3.5 electrons in 4 orbitals"
    assert ring.electrons == 4
    for changed in (doped, ring.with_electrons(3), ring.with_symmetry()):
        assert data_of(changed).hamiltonian is data_of(ring).hamiltonian
        assert isinstance(data_of(changed).origin, Lattice)


def test_a_system_cannot_be_changed_in_place():
    with pytest.raises(AttributeError):
        rc.hubbard(2, electrons=2, U=2).electrons = 1


def test_a_system_can_be_sent_to_another_process():
    dimer = pickle.loads(pickle.dumps(rc.hubbard(2, electrons=2, U=3)))
    assert rc.ground_state(dimer).energy == pytest.approx(-1)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(UserWarning, match="imaginary") as caught:
        rc.hubbard_graph(np.ones((2, 2)) + 1e-14j, electrons=2, U=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rc.System(rc.create(0) * rc.annihilate(1), 2, 1), "not Hermitian"),
        (lambda: rc.System(rc.SPIN_Z, 2, 2, spin=0), "does not conserve the total spin"),
        (lambda: rc.System(rc.SPIN_Z, 2, 2, sz=0.5), "sz 0.5 is impossible"),
        (lambda: rc.System(rc.PARTICLE_NUMBER, 2, 2, spin=2), "it can be 0 to 1 in steps of 1"),
    ],
)
def test_bad_systems_are_refused(build, message):
    with pytest.raises(rc.InputError, match=message):
        build()
