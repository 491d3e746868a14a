import itertools

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.symmetry import Group, finite
from rdmcvx.systems import NO_ORBITAL, data_of
from rdmcvx.systems.lattices.given_cell import given_cell
from rdmcvx.systems.lattices.named import named_lattice

P_ORBITALS = [[0, 0, [1, 0], 1], [1, 1, [0, 1], 1], [0, 0, [0, 1], -0.2], [1, 1, [1, 0], -0.2]]
P_ORBITALS += [[a, 1 - a, [1, y], 0.1 * y] for a in (0, 1) for y in (1, -1)]
LIEB = [[0, 1, [0, 0], -1], [1, 0, [1, 0], -1], [0, 2, [0, 0], -1], [2, 0, [0, 1], -1]]
KANAMORI = {"orbitals": 2, "U": 4, "V": [[0, 1, 0, 3]], "J": [[0, 1, 0, 0.5]]}


def levels(system):
    return np.linalg.eigvalsh(data_of(system).origin.hopping)


def group_order(system):
    generators = Group.of(data_of(system).space, False, False, system.symmetries).generators
    return len(finite.generate(generators, system.orbitals).elements)


def textbook_bands(lattice, k1, k2, t2):
    f = 2 * (np.cos(k1) + np.cos(k2) + np.cos(k1 - k2))
    if lattice == "triangular":
        return [-f - 2 * t2 * (np.cos(k1 + k2) + np.cos(2 * k1 - k2) + np.cos(k1 - 2 * k2))]
    root = np.sqrt(abs(3 + f))
    return [-t2 * f - root, -t2 * f + root] if lattice == "honeycomb" else [-1 - root, -1 + root, 2 + 0 * f]


@pytest.mark.parametrize(
    ("lattice", "shape", "t2"),
    [("triangular", [4, 5], 0.3), ("honeycomb", [3, 4], 0.3), ("honeycomb", [2, 2], 0), ("kagome", [2, 3], 0)],
)
@pytest.mark.parametrize("edge", ["periodic", "antiperiodic"])
def test_named_lattices_have_their_bands(lattice, shape, t2, edge):
    n1, n2 = np.indices(shape).reshape(2, -1)
    k1 = 2 * np.pi * (n1 + (edge == "antiperiodic") / 2) / shape[0]
    system = rc.hubbard(shape, electrons=2, U=0, t2=t2, lattice=lattice, boundary=[edge, "periodic"])
    expected = np.sort(np.ravel(textbook_bands(lattice, k1, 2 * np.pi * n2 / shape[1], t2)))
    assert levels(system) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("lattice", "counts"), [("triangular", (6, 6)), ("honeycomb", (3, 6)), ("kagome", (4, 4))])
def test_a_named_cell_has_its_neighbours_and_the_twelve_operations_of_a_hexagon(lattice, counts):
    named = named_lattice(lattice)
    assert (2 * len(named.neighbours), 2 * len(named.next_neighbours)) == tuple(named.geometry.sites * np.array(counts))
    assert len({operation.matrix.tobytes() for operation in named.operations}) == len(named.operations) == 12
    for matrix, orbitals, shifts, _ in named.operations:  # Each is a rigid motion of the sites.
        moved = named.geometry.positions[orbitals] + shifts - named.geometry.positions @ matrix.T
        assert np.ptp(moved, axis=0) == pytest.approx(0)


@pytest.mark.parametrize(
    ("lattice", "shape", "boundary", "order"),
    [
        ("triangular", [4, 4], "periodic", 16 * 12),
        ("triangular", [3, 4], "periodic", 12 * 2),
        ("triangular", [3, 3], "open", 4),
        ("honeycomb", [3, 3], "periodic", 9 * 12),
        ("kagome", [2, 2], "periodic", 4 * 12),
        ("kagome", [2, 2], "open", 2),
    ],
)
@pytest.mark.slow_except("*-24", "*-4", "*-48", "*-2")
def test_a_model_uses_the_whole_space_group(lattice, shape, boundary, order):
    system = rc.spinless_tv(shape, electrons=2, V=1, lattice=lattice, boundary=boundary)
    summary = rc.Model(system, "P").inspect()
    assert f"order {order} " in summary.group
    assert ("+ translation" in summary.savings) == (boundary == "periodic")


def test_bonds_that_wrap_onto_one_pair_count_once_on_a_named_lattice_and_add_up_in_a_cell():
    assert levels(rc.hubbard([2, 2], electrons=2, U=0, lattice="triangular")) == pytest.approx([-3, 1, 1, 1])
    assert levels(rc.hubbard([1, 1], electrons=2, U=0, t2=1, lattice="honeycomb")) == pytest.approx([-1, 1])
    assert levels(rc.hubbard_cell(2, electrons=2, hoppings=[[0, 0, 1, -1]])) == pytest.approx([-2, 2])
    assert levels(rc.hubbard_cell(1, electrons=2, hoppings=[[0, 0, 1, -1]], energies=5)) == pytest.approx([3])


@pytest.mark.parametrize(
    ("axes", "arguments", "operations"),
    [
        (2, {"orbitals": 2, "hoppings": P_ORBITALS}, 8),
        (2, {"orbitals": [1, 1, 1], "hoppings": LIEB}, 8),
        (2, {"orbitals": [1, 1, 1], "hoppings": LIEB, "U": [0, 1, 2]}, 4),
        (2, {"hoppings": [[0, 0, [1, 0], -1], [0, 0, [2, 1], -1]]}, 8),  # the square lattice in a skew basis
        (3, {"hoppings": [[0, 0, step, -1] for step in [*np.eye(3).tolist(), [1, 1, 1]]]}, 48),  # body-centred cubic
        (1, {"orbitals": 2, "hoppings": [[0, 0, 1, -1], [1, 1, 1, -0.5]]}, 3),  # 1, a reflection, one band's parity
    ],
)
def test_the_point_group_of_a_cell_is_found(axes, arguments, operations):
    defaults = {"orbitals": 1, "energies": 0, "U": 0, "V": (), "J": (), "positions": None, "spinless": False}
    assert len(given_cell(axes, **defaults | arguments).operations) == operations


def test_operations_with_signs_reach_the_finite_lattice():
    system = rc.hubbard_cell([3, 3], electrons=2, orbitals=2, hoppings=P_ORBITALS, spinless=True)
    assert group_order(system) in (72, 144)  # It may include -1, which does nothing.
    assert rc.Model(system, "P").solve().energy == pytest.approx(levels(system)[:2].sum(), abs=2e-6)


def test_a_site_with_two_orbitals_has_kanamoris_multiplets():
    atom = rc.hubbard_cell(1, electrons=2, hoppings=[], **KANAMORI)
    assert rc.ground_state(atom, spin=1).energy == pytest.approx(4 - 3 * 0.5)
    assert rc.ground_state(atom, spin=0).energy == pytest.approx(4 - 0.5)
    without_v = rc.hubbard_cell(1, electrons=2, hoppings=[], **KANAMORI | {"V": [[0, 1, 0, 9]]})
    assert rc.ground_state(without_v, spin=0).energy == pytest.approx(4 - 0.5)  # by the hopping of a pair


def test_the_t_v_ring_is_the_heisenberg_ring():
    """Jordan and Wigner: at V = 2 t it is 2 sum S_i S_j + sites / 2, and six spins have -(2 + sqrt 13) / 2."""
    assert rc.ground_state(rc.spinless_tv(6, electrons=3, V=2)).energy == pytest.approx(1 - np.sqrt(13))


@pytest.mark.parametrize(
    "build",
    [
        lambda: rc.hubbard([2, 3], electrons=4, U=4, lattice="triangular"),
        lambda: rc.hubbard([2, 1], electrons=5, U=4, V=1, t2=0.2, lattice="kagome"),
        lambda: rc.spinless_tv([3, 3], electrons=4, V=2, lattice="triangular", boundary="antiperiodic"),
        lambda: rc.spinless_tv([2, 2], electrons=3, V=2, lattice="honeycomb"),
        lambda: rc.hubbard_cell(3, electrons=4, hoppings=[[0, 0, 1, -1], [1, 1, 1, -0.5]], **KANAMORI),
    ],
)
@pytest.mark.slow_except("<lambda>0")
def test_the_space_group_changes_no_optimum_and_the_bound_holds(build):
    system = build()
    reduced = rc.Model(system).solve()
    plain = rc.Model(system, symmetry="none" if system.spinless else "spin").solve()
    assert reduced.status == plain.status == "optimal"
    assert reduced.energy == pytest.approx(plain.energy, abs=2e-6)
    assert reduced.lower_bound <= rc.ground_state(system).energy
    assert reduced.model.program.variables < plain.model.program.variables / 3


def test_cells_shifts_and_distances_with_several_orbitals():
    honeycomb = data_of(rc.hubbard([4, 4], electrons=2, U=1, t=0, lattice="honeycomb")).origin
    assert np.bincount(honeycomb.distances[0].astype(int))[:3].tolist() == [1, 3, 6]
    hoppings = [[1, 2, 0, -1], [2, 0, 1, -1]]
    chain = data_of(rc.hubbard_cell(2, electrons=2, orbitals=[2, 1], hoppings=hoppings, boundary="open")).origin
    assert chain.cells.ravel().tolist() == [0, 0, 0, 1, 1, 1]
    assert chain.shifted([1]).tolist() == [3, 4, 5, *[NO_ORBITAL] * 3]
    assert chain.distances[0].tolist() == [0, 0, 1, 2, 2, 3]


def test_a_cluster_counts_cells():
    system = rc.hubbard([2, 1], electrons=3, U=8, lattice="honeycomb", boundary="open")
    by_cells = rc.Model(system, ["P,Q,G", rc.condition("subsystem", cluster=[1, 1])])
    by_sites = rc.Model(system, ["P,Q,G", rc.condition("subsystem", sites=[[0, 1], [2, 3]])])
    assert list(map(str, by_cells.conditions)) == list(map(str, by_sites.conditions))


def test_observables_in_momentum_space_know_the_sites_of_a_cell(tmp_path):
    free = rc.ground_state(rc.hubbard([3, 2], electrons=2, U=0, lattice="honeycomb"))
    assert rc.properties.momentum_distribution(free) == pytest.approx(np.array([[2, 0], [0, 0], [0, 0]]), abs=1e-9)

    system = rc.hubbard([2, 2], electrons=6, U=6, lattice="honeycomb", boundary=["antiperiodic", "periodic"])
    result = rc.Model(system).solve(tol=1e-3)
    rc.save_result(result, tmp_path / "result.h5")
    loaded = rc.load_result(tmp_path / "result.h5")
    assert np.array_equal(data_of(loaded.system).origin.distances, data_of(system).origin.distances)
    assert rc.properties.momentum_distribution(loaded) == pytest.approx(rc.properties.momentum_distribution(result))
    assert rc.properties.charge_structure_factor(loaded)[0, 0] == pytest.approx(36 / 8)
    places = np.array([np.add(cell, x) for cell in itertools.product((0, 1), repeat=2) for x in (1 / 3, 2 / 3)])
    spins = rc.properties.spin_correlation(result)
    for k, value in [
        ([0.5, 0], rc.properties.spin_structure_factor(loaded)[1, 0]),
        ([1, 0], rc.properties.spin_structure_factor(loaded, momenta=[[1, 0]])[0]),
    ]:
        assert value == pytest.approx((np.cos(2 * np.pi * (places[:, None] - places) @ k) * spins).sum() / 8)
    with pytest.raises(rc.InputError, match="one number for each of the 2 axes"):
        rc.properties.spin_structure_factor(loaded, [0.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hoppings": [0, 0, 1, -1]}, "list of entries"),
        ({"hoppings": [[0, 1, 1, -1]]}, "names orbital 1, but the cell has 1"),
        ({"hoppings": [[0, 0, [1, 0], -1]]}, "each of the 1 axes"),
        ({"hoppings": [[0, 0, 0.5, -1]]}, "whole number"),
        ({"hoppings": [[0, 0, 1e30, -1]]}, "offset of more than"),
        ({"hoppings": [[0, 0, 0, -1]]}, "`energies`"),
        ({"hoppings": [[0, 0, 1, -1], [0, 0, -1, -1]]}, "repeats a bond"),
        ({"hoppings": [[0, 0, 1, "t"]]}, "finite real number"),
        ({"V": 2}, "V must be a list of entries"),
        ({"V": [[0, 0, 4, 1]]}, "so small"),
        ({"orbitals": []}, "each site"),
        ({"orbitals": 10**9}, "memory"),
        ({"U": [1, 2]}, "list of 1"),
        ({"U": 1, "spinless": True}, "have no U"),
        ({"spinless": "no"}, "true or false"),
        ({"positions": [[0, 0]]}, "positions"),
    ],
)
def test_a_bad_cell_is_refused(arguments, message):
    with pytest.raises(rc.InputError, match=message):
        rc.hubbard_cell(4, electrons=2, **{"hoppings": [[0, 0, 1, -1]]} | arguments)


def test_a_bad_name_or_shape_is_refused():
    with pytest.raises(rc.InputError, match="did you mean 'kagome'"):
        rc.hubbard([2, 2], electrons=2, U=1, lattice="kagomé")
    with pytest.raises(rc.InputError, match="has 2 axes"):
        rc.hubbard(6, electrons=2, U=1, lattice="honeycomb")
    with pytest.raises(rc.InputError, match="needs a Hubbard ring"):
        rc.Model(rc.spinless_tv(6, electrons=3, V=1), "P,hopping")
