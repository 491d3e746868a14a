import numpy as np
import pytest

import rdmcvx as rc


@pytest.mark.slow
def test_the_ensemble_is_piecewise_linear_and_continuous_n_sags_below_it():
    system = rc.hubbard(2, electrons=2, U=4)
    exact = [rc.ground_state(system.with_electrons(count)).energy for count in range(5)]
    numbers = [0, 0.5, 2, 2.25, 4]
    assert rc.energy_curve(rc.Model(system), numbers) == pytest.approx(np.interp(numbers, range(5), exact), abs=2e-6)
    nitrogen = rc.Model(rc.atom("N", "sto-3g"))
    six, between, seven = rc.energy_curve(nitrogen, [6, 6.5, 7], ensemble=False)
    assert between < (six + seven) / 2 - 1e-2
    assert seven == pytest.approx(rc.ground_state(nitrogen.system, spin="free").energy, abs=1e-5)


@pytest.mark.parametrize(("number", "ensemble", "limits"), [(4.5, True, "0 to 4"), (0.5, False, "1 to 3")])
def test_a_number_that_does_not_fit_is_refused(number, ensemble, limits):
    with pytest.raises(rc.InputError, match=f"within {limits}"):
        rc.energy_curve(rc.Model(rc.hubbard(2, electrons=2, U=4)), [number], ensemble=ensemble)


def test_paired_states_mix_only_even_numbers():
    """Without pair hopping, each doubly occupied site costs U."""
    model = rc.Model(rc.hubbard(2, electrons=2, U=4), "P,Q,G,DOCI")
    assert rc.energy_curve(model, [1, 2.5], tol=1e-4) == pytest.approx([2, 5], abs=1e-3)
    assert rc.energy_curve(model, [3], ensemble=False) == [np.inf]
