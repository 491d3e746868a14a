"""Two active electrons or holes make v2DM exact, so PySCF's own solver gives the expected values."""

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

import rdmcvx as rc


def both(kind, atoms, orbitals, electrons, **options):
    field = scf.RHF(gto.M(atom=atoms, verbose=0, **options)).run()
    ours, theirs = kind(field, orbitals, electrons), kind(field, orbitals, electrons)
    ours.fcisolver = rc.CASSolver()
    return ours.run(), theirs.run()


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.slow_except("True")
def test_casscf_and_its_nuclear_gradient(symmetry):
    ours, theirs = both(mcscf.CASSCF, "Li 0 0 0; H 0 0 1.8", 2, 2, basis="sto-3g", symmetry=symmetry)
    assert ours.converged
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    np.testing.assert_allclose(ours.nuc_grad_method().kernel(), theirs.nuc_grad_method().kernel(), atol=1e-4)


@pytest.mark.parametrize("electrons", [(3, 1), (1, 3)])
@pytest.mark.slow_except("electrons1")
def test_an_open_shell_with_its_point_group(electrons):
    atoms = "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42"
    ours, theirs = both(mcscf.CASCI, atoms, 3, electrons, basis="sto-3g", spin=2, symmetry=True)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    assert ours.ci.system.symmetries
    assert ours.fcisolver.spin_square(ours.ci, 3, electrons) == pytest.approx((2, 3))
    found, expected = (mc.fcisolver.make_rdm12s(mc.ci, 3, electrons) for mc in (ours, theirs))
    for mine, reference in zip([*found[0], *found[1]], [*expected[0], *expected[1]], strict=True):
        np.testing.assert_allclose(mine, reference, atol=1e-4)
    np.testing.assert_allclose(ours.make_rdm1(), theirs.make_rdm1(), atol=1e-4)


def test_davidsons_cycle_limit_does_not_stop_the_sdp():
    solver, h1, eri = rc.CASSolver(), np.array([[0.0, -1], [-1, 0]]), 4 * np.einsum("ij,jk,kl->ijkl", *[np.eye(2)] * 3)
    energy, result = solver.kernel(h1, eri, 2, (1, 1), ecore=1, max_cycle=1, tol=1)
    assert (solver.converged, energy) == (True, pytest.approx(3 - np.sqrt(8), abs=1e-8))
    assert solver.approx_kernel(h1, eri / 2, 2, 2, ci0=result, max_cycle=1)[0] == pytest.approx(
        1 - np.sqrt(5), abs=1e-8
    )
    solver.nroots = 2
    with pytest.raises(rc.InputError, match="nroots"):
        solver.kernel(h1, eri, 2, 2)
