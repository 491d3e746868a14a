import numpy as np
import pytest

import rdmcvx as rc


def energy(system, **options):
    return rc.ground_state(system, **options).energy


def test_degenerate_pairing_has_the_seniority_energy():
    assert energy(rc.pairing(np.zeros(6), electrons=6, g=0.5)) == pytest.approx(-0.5 * 3 * (6 - 3 + 1))


def test_pairing_has_richardsons_energy_for_one_pair():
    levels, amplitudes = np.array([1.0, 2, 4]), np.array([1, 0.5, 2])
    pair = energy(rc.pairing(levels, electrons=2, g=0.7, amplitudes=amplitudes))
    assert (0.7 * amplitudes**2 / (2 * levels - pair)).sum() == pytest.approx(1)
