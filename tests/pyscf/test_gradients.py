"""MC-PDFT, and the gradients that need the response of the density matrices."""

import numpy as np
import pytest
from pyscf import fci, mcpdft, mcscf

import rdmcvx as rc


def pdft(field, orbitals, electrons, solver=None):
    method = mcpdft.CASSCF(field, "tPBE", orbitals, electrons, grids_level=0)
    method.fcisolver = solver or method.fcisolver
    return method.fix_spin_().run(conv_tol=1e-10)


@pytest.mark.parametrize("basis", ["sto-3g", "6-31g"])
@pytest.mark.slow_except("sto-3g")
def test_mcpdft_and_its_gradient_where_v2dm_is_exact(mean_field, basis):
    field = mean_field("H2", basis, symmetry=True)
    ours = pdft(field, 2, 2, rc.CASSolver())
    theirs = pdft(field, 2, 2)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-5)
    np.testing.assert_allclose(ours.nuc_grad_method().kernel(), theirs.nuc_grad_method().kernel(), atol=1e-5)


@pytest.mark.slow
def test_the_gradient_is_the_slope_of_a_relaxed_energy(mean_field):
    def chain(last):
        return pdft(mean_field(f"H 0 0 0; H 0 0 1.4; H 0 0 2.7; H 0 0 {last}", symmetry=True), 4, 4, rc.CASSolver())

    middle = chain(4.0)
    assert middle.e_mcscf < mcscf.CASCI(middle._scf, 4, 4).run().e_tot - 1e-3
    slope = (chain(4.005).e_tot - chain(3.995).e_tot) / 0.01 * 0.52917721
    assert middle.nuc_grad_method().kernel()[3, 2] == pytest.approx(slope, abs=5e-5)


@pytest.mark.slow
def test_the_gradient_of_one_state_of_an_average(mean_field):
    field = mean_field("H2", "6-31g")

    def gradient(new):
        solvers = [new(field.mol).set(spin=0), new(field.mol).set(spin=2)]
        casscf = mcscf.CASSCF(field, 2, 2).state_average_mix_(solvers, (0.5, 0.5)).run(conv_tol=1e-10)
        return casscf.nuc_grad_method().kernel(state=0)

    np.testing.assert_allclose(gradient(rc.CASSolver), gradient(fci.direct_spin1.FCI), atol=1e-5)
