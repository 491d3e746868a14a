import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf

import rdmcvx as rc
from rdmcvx.systems import data_of
from tests import fock

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"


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


def test_degenerate_pairing_has_the_seniority_energy():
    assert energy(rc.pairing(np.zeros(6), electrons=6, g=0.5)) == pytest.approx(-0.5 * 3 * (6 - 3 + 1))


def test_pairing_has_richardsons_energy_for_one_pair():
    levels, amplitudes = np.array([1.0, 2, 4]), np.array([1, 0.5, 2])
    pair = energy(rc.pairing(levels, electrons=2, g=0.7, amplitudes=amplitudes))
    assert (0.7 * amplitudes**2 / (2 * levels - pair)).sum() == pytest.approx(1)


@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), ("O 0 0 0; H 0.2 0.3 0.9", 0.5), ("N 0 0 0; H 0 0 1", 1)])
def test_molecules_agree_with_full_ci(atoms, spin):
    field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", spin=int(2 * spin), verbose=0)).run()
    expected = fci.FCI(field).kernel()[0]
    for system in (rc.molecule(atoms, "sto-3g", spin=spin), rc.from_mean_field(field)):
        assert energy(system) == pytest.approx(expected, abs=1e-8)


def test_an_active_space_agrees_with_casci():
    field = scf.RHF(gto.M(atom=WATER, basis="6-31g", verbose=0)).run(conv_tol=1e-12)
    system = rc.molecule(WATER, "6-31g", active_electrons=4, active_orbitals=4)
    assert energy(system) == pytest.approx(mcscf.CASCI(field, 4, 4).kernel()[0], abs=1e-7)


def test_the_scaled_basis_gives_the_published_hartree_fock_energy():
    system = rc.atom("Be", "cc-pvdz", Z=5)
    h, v = (data_of(system).expansion.part(rank).diagonal() for rank in (1, 2))
    assert h[:4].sum() + v[:6].sum() == pytest.approx(-24.216056, abs=1e-6)


def test_packed_and_unrestricted_integrals():
    generator = np.random.default_rng(0)
    up, down = (h + h.T for h in generator.normal(size=(2, 3, 3)))
    packed = generator.normal(size=(3, 21))
    eri = [ao2mo.restore(1, block, 3) for block in packed]
    assert energy(rc.from_integrals(up, packed[0], 3)) == pytest.approx(
        fci.direct_spin1.kernel(up, eri[0], 3, (2, 1))[0]
    )
    expected = fci.direct_uhf.kernel((up, down), eri, 3, (2, 1))[0]
    assert energy(rc.from_integrals((up, down), tuple(eri), (2, 1))) == pytest.approx(expected)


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
        (lambda: rc.from_integrals(1j * np.eye(2), np.zeros((2,) * 4), 2), "complex"),
        (lambda: rc.from_integrals(np.ones((2, 2)), np.zeros((2,) * 4), 2, orbsym=[0, 1]), "break the symmetry"),
        (lambda: rc.hubbard(4, electrons=4, U=1).with_symmetry(rc.Symmetry([[1, 0, 2, 3]])), "breaks the symmetry"),
        (lambda: rc.System(rc.create(0) * rc.annihilate(1), 2, 1), "not Hermitian"),
        (lambda: rc.molecule("H 0 0 0; H 0 0 1", "sto-3g", spin=0.5), "impossible"),
        (lambda: rc.molecule("H 0 0 0; H 0 0 1+1", "sto-3g"), "plain numbers"),
        (lambda: rc.molecule("H 0 0 0; H 0 0 1", "sto3gg"), "no basis"),
        (lambda: rc.atom("Xx", "sto-3g"), "unknown element"),
    ],
)
def test_bad_systems_are_refused(build, message):
    with pytest.raises(rc.InputError, match=message):
        build()
