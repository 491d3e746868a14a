"""The notation for locality, and what people type by mistake."""

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import expand
from rdmcvx.systems import data_of, placed

p, q = rc.indices("p q")
i, j = rc.orbital_indices("i j")
s, t = rc.spin_indices("s t")
RING = rc.hubbard(4, electrons=4, U=4)


def difference(operator, system):
    """The largest coefficient by which an operator differs from a system's Hamiltonian."""
    return expand(placed(operator, system) - system.hamiltonian, data_of(system).space).scale


@pytest.mark.parametrize("boundary", ["periodic", "open", "antiperiodic"])
def test_shifts_and_neighbours_rebuild_the_hamiltonian(boundary):
    system = rc.hubbard([4, 3], electrons=4, U=0, V=2, boundary=[boundary, "periodic"])
    forward = sum(rc.sum_over([i, s], rc.create(i + step, s) * rc.annihilate(i, s)) for step in [(1, 0), (0, 1)])
    backward = sum(rc.sum_over(p, rc.create(p - step) * rc.annihilate(p)) for step in np.eye(2, dtype=int))
    by_distance = rc.sum_over([p, q], (rc.near(p, q) - rc.near(p, q, 0)) * rc.number(p) * rc.number(q))
    by_neighbours = rc.sum_over([i, j, s, t], rc.neighbours(i, j) * rc.number(i, s) * rc.number(j, t))
    assert difference(by_distance - forward - backward, system) == 0
    assert difference((by_neighbours - forward - forward.dagger()).normal_ordered(), system) == 0


def test_shifts_add_up_and_reach_into_tensors():
    system = rc.hubbard(3, electrons=3, U=0, t=0, boundary="antiperiodic")
    levels = rc.Tensor([1.0, 2.0, 4.0])
    assert (
        difference(rc.sum_over(i, levels[1 + i + 2 - 1] * rc.number(i + 2, 0) - levels[i] * rc.number(i, 0)), system)
        == 0
    )
    assert repr(rc.sum_over(i, levels[i + 1] * rc.number(i - 1, s))) == "sum(i) c[i+1] a+(i-1,s) a(i-1,s)"


def test_a_matrix_can_be_compared_with_zero():
    rows = rc.gram(rc.create(q) * rc.annihilate(p))
    assert {str(condition.named("G")) for condition in (rows >> 0, 0 << rows, rows >= 0)} == {str(rc.G)}
    values = np.array([[rc.expect(rc.number(0)), 0], [0, 1]])
    assert str(rc.Positive(values)) == str(rc.Positive(values.tolist()))


def test_families_with_the_same_indices_print_all_their_entries():
    condition = rc.Positive(rc.gram(rc.annihilate(i, s), rc.annihilate(i + 1, s)), for_each=i)
    positions = [line.partition(" = ")[0] for line in str(condition).splitlines()[:-1]]
    assert positions == ["M[0:s; 0:s']", "M[0:s; 1:s']", "M[1:s; 1:s']"]


def test_a_long_list_prints_as_its_rows():
    condition = rc.Positive(rc.gram([rc.annihilate(i + step, s) for step in range(1, 6)]), for_each=i)
    assert str(condition).splitlines()[1] == "A, B: a(i+1,s); a(i+2,s); a(i+3,s); a(i+4,s); a(i+5,s)"
    assert r"\langle A^\dagger B \rangle" in condition.latex()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: rc.expect(rc.number(0)) > 0, "write >= or <="),
        (lambda: 1 > rc.expect(rc.number(0)), "write >= or <="),  # noqa: SIM300
        (lambda: rc.expect(rc.number(0)) != 0, "not a convex"),
        (lambda: abs(rc.expect(rc.number(0))), "two conditions"),
        (lambda: rc.expect(rc.number(0)) ** 2, "Positive"),
        (lambda: rc.number(0) >= 0, "write expect"),
        (lambda: np.float64(1) > rc.number(0), "write expect"),
        (lambda: rc.number(0) @ rc.number(1), r"with \*"),
        (lambda: rc.Model(RING, ["P", rc.number(0) == 1]), r"write expect\(A\) == x"),
        (lambda: rc.Model(RING, ["P", rc.gram(rc.create(p))]), "write Positive"),
        (lambda: rc.Model(RING, ["P", rc.number(0)]), "Annihilates"),
        (lambda: rc.Model(RING, ["P", rc.expect(rc.number(0))]), "compare it"),
        (lambda: rc.gram(rc.create(p)) > 0, ">> 0"),
        (lambda: rc.gram(rc.create(p)) >> 1, "compared with 0"),
        (lambda: rc.gram([]), "at least one"),
        (lambda: rc.gram([[rc.create(0)], [rc.create(1)]]), "flat list"),
        (lambda: rc.Tensor(2.0), "no axes"),
        (lambda: s + 1, "opposite"),
        (lambda: i + j, "whole number for each axis"),
        (lambda: i + 0.5, "whole number for each axis"),
        (lambda: (i + 1) % 4, "by itself"),
        (lambda: rc.sum_over(i + 1, rc.number(i, s)), "only i itself"),
        (lambda: rc.near(i, s), "orbital_indices"),
        (lambda: rc.near(i, j, -1), "distance must be"),
        (lambda: rc.among(i, 3), "list of at least one"),
        (lambda: rc.System(rc.sum_over(p, rc.number(p + 1)), 2, 2), "write a Tensor"),
        (lambda: rc.bilinear(rc.create(p)), "function of two rows"),
        (lambda: rc.bilinear(lambda a, b: a * b, rc.create(p)), "dagger"),
        (lambda: rc.bilinear(lambda a, b: a.dagger() * a, rc.create(p)), "each of its two arguments"),
        (lambda: rc.bilinear(lambda a, b: a.dagger() * b + 1, rc.create(p)), "each of its two arguments"),
        (lambda: rc.bilinear(lambda a, b: a.dagger() * rc.number(q) * b, rc.create(p)), "free indices"),
        (lambda: rc.bilinear(lambda a, b: a.dagger() * rc.create(0) * b, rc.create(p)), "number of particles"),
        (lambda: rc.Stationary(RING.hamiltonian), "by itself"),
        (lambda: rc.Stationary(3), "even"),
        (lambda: rc.condition("ground-state", degree=3), "even"),
    ],
)
def test_a_mistake_gets_a_message_that_says_what_to_write(attempt, message):
    with pytest.raises(rc.InputError, match=message):
        attempt()
