import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.exact import random_state

p, q, r = rc.indices("p q r")
(i,) = rc.orbital_indices("i")
DOUBLES = rc.sum_over(i, rc.number(i, rc.UP) * rc.number(i, rc.DOWN))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.slow_except("1e-06")
def test_a_slightly_wrong_inequality_is_caught_with_a_state_that_violates_it(scale):
    found = rc.check(rc.expect(scale * rc.SPIN_SQUARED) <= scale * 5.999)
    assert found.violation == pytest.approx(scale * 1e-3)
    assert found.state.expectation(rc.SPIN_SQUARED) == pytest.approx(6)
    assert rc.check(rc.expect(scale * rc.SPIN_SQUARED) <= scale * 6, samples=1) is None


def test_the_hopping_bound_with_the_wrong_boundary_rule_is_caught():
    system, (b, s) = rc.hubbard(6, electrons=4, U=0), (rc.auxiliary(name, 0, 1) for name in "bs")
    wrong = [
        rc.expect(system.hamiltonian) >= -3 * (1 - b) - 6 * (b + 2 * s),
        b <= rc.expect(DOUBLES),
        rc.Positive([[1 - b, s], [s, b]]),
    ]
    assert rc.check(wrong, system).violation > 1e-5


def test_the_states_have_the_systems_spin():
    singlet = rc.System(rc.Operator(), 3, 2, spin=0)
    assert rc.check(rc.Annihilates(rc.SPIN_RAISING), singlet) is None
    assert rc.check(rc.Annihilates(rc.SPIN_RAISING), singlet.with_electrons(2)) is not None
    found = rc.check(rc.expect(DOUBLES) >= 0.1, singlet)
    assert (found.state.expectation(DOUBLES), found.state.expectation(rc.SPIN_SQUARED)) == pytest.approx(
        (0, 0), abs=1e-9
    )


def test_violations_are_the_negative_eigenvalues():
    system = rc.hubbard(4, electrons=4, U=8)
    relaxed = rc.Model(system, "P,Q").solve()
    rdm1, rdm2 = relaxed.rdm1(True), relaxed.rdm2(True)
    g = np.einsum("qs,pr->pqrs", np.eye(8), rdm1) - rdm2.transpose(0, 3, 1, 2)
    expected = {"P": 0, "Q": 0, "G": -np.linalg.eigvalsh(g.reshape(64, 64))[0]}
    assert expected["G"] > 0.1
    assert rc.violations("P,Q,G", system, rdm2, rdm1) == pytest.approx(expected, abs=1e-7)
    assert rc.violations("P,Q,G", system, relaxed.rdm2()) == pytest.approx(expected, abs=1e-7)


def test_an_exact_density_matrix_violates_nothing():
    system = rc.hubbard(3, electrons=3, U=8)
    report = rc.violations("P,Q,G,T1,T2',gutzwiller,hopping", system, random_state(system).rdm2(True))
    assert len(report) == 8
    assert max(report.values()) < 1e-8
    with pytest.raises(rc.InputError, match="3-body moments"):
        rc.violations("lifting", system, random_state(system).rdm2())


def test_a_result_in_the_place_of_its_density_matrix_is_named():
    result = rc.Model(rc.hubbard(2, electrons=2, U=4)).solve()
    with pytest.raises(rc.InputError, match=r"pass result\.rdm2"):
        rc.violations("P", result.system, result)
