import itertools
import json
import math

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.cli import main


def pair_repulsion(projector, symmetry, particles):
    """Spinless fermions, with `projector[i, j, k, l]` between the pairs |i j> and |k l>."""
    interaction = rc.two_body(projector.transpose(0, 2, 1, 3))
    return rc.System(interaction, len(projector), particles, spinless=True, symmetries=[symmetry])


def sphere(twice_l, particles):
    """Haldane's V1: the projector on the pairs with the angular momentum 2 l - 1."""
    m = np.arange(twice_l + 1) - twice_l / 2
    up = np.diag(np.sqrt(m[-1] * (m[-1] + 1) - m[:-1] * (m[:-1] + 1)), -1)
    one = np.eye(len(m))
    raising = np.kron(up, one) + np.kron(one, up)
    z = np.diag(np.add.outer(m, m).ravel())
    values, vectors = np.linalg.eigh(raising.T @ raising + z @ z + z)
    closest = vectors[:, np.isclose(values, twice_l * (twice_l - 1))]
    return pair_repulsion((closest @ closest.T).reshape((len(m),) * 4), rc.Symmetry.su2(twice_l / 2), particles)


def disc(orbitals, particles):
    """V1 again: the pair of the total momentum M is (z1 - z2) (z1 + z2)^(M - 1)."""
    pairs = np.zeros((2 * orbitals, orbitals, orbitals))
    for i, j in itertools.permutations(range(orbitals), 2):
        pairs[i + j, i, j] = (i - j) * math.sqrt(math.comb(i + j, i) / (i + j) / 2 ** (i + j))
    return pair_repulsion(np.einsum("mij,mkl->ijkl", pairs, pairs), rc.Symmetry.u1(range(orbitals), "Lz"), particles)


def two_layers():
    """Two rings whose fermions repel each other whatever their layers."""
    bonds = [[0, 0, 1, 2], [1, 1, 1, 2], [0, 1, 1, 2], [1, 0, 1, 2], [0, 1, 0, 5]]
    hoppings = [[0, 0, 1, -1], [1, 1, 1, -1]]
    return rc.hubbard_cell(4, electrons=3, orbitals=2, hoppings=hoppings, V=bonds, spinless=True)


def test_laughlins_state_has_no_energy_at_its_angular_momentum_only():
    assert rc.ground_state(disc(7, 3), quantum_numbers={"Lz": 9}).energy == pytest.approx(0, abs=1e-10)
    assert rc.ground_state(disc(7, 3), quantum_numbers={"Lz": 8}).energy > 0.1
    assert rc.ground_state(sphere(6, 3), quantum_numbers={"L": 0}).energy == pytest.approx(0, abs=1e-10)
    assert rc.ground_state(sphere(7, 3), quantum_numbers={"L": 1.5}).energy == pytest.approx(0, abs=1e-10)  # a hole
    assert rc.ground_state(sphere(7, 3), quantum_numbers={"L": 2.5}).energy > 0.1


@pytest.mark.parametrize(
    ("system", "values", "group"),
    [
        (disc(7, 3), {"Lz": 7}, "U(1) Lz"),
        (sphere(6, 4), {"L": 0}, "SU(2) L"),
        (sphere(5, 3), {}, "SU(2) L"),
        (sphere(7, 3), {"L": 4.5}, "SU(2) L"),
        (sphere(7, 3), {"L": 4.5, "Lz": -4.5}, "U(1) Lz"),
        (sphere(7, 3), {"Lz": 5.5}, "U(1) Lz"),
        (
            two_layers().with_symmetry(rc.Symmetry.su2([0.5] * 4, "T")),
            {"T": 1.5},
            "SU(2) T x a finite group",
        ),
        (two_layers().with_symmetry(rc.Symmetry.u1([0.5, -0.5] * 4, "T")), {"T": 0.5}, "U(1) T x a finite group"),
    ],
)
@pytest.mark.slow_except("system1-*", "system5-*")
def test_a_generator_changes_no_optimum_and_the_bound_holds(system, values, group):
    model = rc.Model(system, quantum_numbers=values)
    reduced = model.solve(tol=1e-5)
    plain = rc.Model(system, quantum_numbers=values, symmetry="none").solve(tol=1e-5)
    assert model.inspect().group.startswith(group) and model.quantum_numbers == values
    assert reduced.status == "optimal" and reduced.energy == pytest.approx(plain.energy, abs=2e-5)
    assert reduced.lower_bound <= rc.ground_state(system, quantum_numbers=values).energy + 1e-12
    assert reduced.model.program.variables < plain.model.program.variables / 2


def test_the_value_raises_the_bound():
    free = rc.Model(disc(7, 3)).solve().lower_bound
    assert rc.Model(disc(7, 3), quantum_numbers={"Lz": 5}).solve(tol=1e-4).lower_bound > free + 0.5


def test_su2_of_the_orbitals_works_beside_the_spin_and_with_three_index_conditions():
    shell = rc.System(rc.one_body(np.eye(3)) - rc.SPIN_SQUARED, 3, 3, symmetries=[rc.Symmetry.su2(1)])
    result = rc.Model(shell, "P,Q,G,T2", quantum_numbers={"L": 0}).solve()
    assert result.energy == pytest.approx(3 - 15 / 4, abs=2e-6)
    assert result.model.inspect().group == "SU(2) spin x SU(2) L"


def test_an_orbit_is_the_same_whether_or_not_the_su2_is_used():
    system = sphere(3, 2)
    apart = (rc.expect(rc.number(0) * rc.number(1)) >= 0.1).orbit()
    energies = [rc.Model(system, ["P,Q,G", apart], symmetry=choice).solve().energy for choice in ("auto", "Lz", "none")]
    assert energies == pytest.approx([0.5] * 3, abs=2e-6)  # That pair has L = 2, whose five states each cost 1.


def test_generators_reach_problem_files_and_saved_results(tmp_path, capsys):
    (tmp_path / "layers.toml").write_text(
        """
        [system]
        kind = "cell"
        shape = [2]
        electrons = 2
        orbitals = 2
        spinless = true
        hoppings = [[0, 0, 1, -0.5], [1, 1, 1, -0.5]]
        su2_generators = {T = [0.5, 0.5]}
        u1_generators = {upper = [0, 0.25, 0, 0.25]}
        [model]
        quantum_numbers = {T = 1, upper = 0.25}
        """
    )
    result = rc.load_problem(tmp_path / "layers.toml").solve()
    assert result.energy == pytest.approx(0, abs=2e-6) and "T = 1 and upper = 0.25" in result.description
    assert main(["exact", str(tmp_path / "layers.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["energy"] == pytest.approx(0, abs=1e-9)
    rc.save_result(result, tmp_path / "result.h5")
    loaded = rc.load_result(tmp_path / "result.h5")
    assert rc.properties.angular_momentum_squared(loaded) == pytest.approx(2)
    assert rc.ground_state(loaded.system, quantum_numbers={"upper": 0.25}).energy == pytest.approx(-2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rc.Symmetry.u1([0, np.pi]), "simple fractions"),
        (lambda: rc.Symmetry.u1([[0, 1], [1, 0]]), "must be diagonal"),
        (lambda: rc.Symmetry.u1(["m"]), "real charge"),
        (lambda: rc.Symmetry.su2(0.3), "0, 1/2, 1"),
        (lambda: rc.Symmetry.su2([[0, 2], [0, 0]]), "no raising operator"),
        (lambda: rc.Symmetry.su2([[0.5, -0.5], [0.5, -0.5]]), "must be diagonal"),
        (lambda: disc(4, 2).with_symmetry(rc.Symmetry.su2(1.5)), "breaks the symmetry 'L'"),
        (lambda: disc(4, 2).with_symmetry(rc.Symmetry.u1([0, 1])), "acts on 2 orbitals"),
        (lambda: rc.Model(disc(4, 2), quantum_numbers={"Lz": 6}), "nearest that can be is 4 or 5"),
        (lambda: rc.Model(sphere(3, 2), quantum_numbers={"L": 1}), "nearest that can be is 0 or 2"),
        (lambda: rc.Model(sphere(3, 2), quantum_numbers={"L": 0, "Lz": 1}), "impossible with L = 0"),
        (lambda: rc.Model(sphere(3, 2), quantum_numbers={"lz": 0}), "did you mean 'Lz'"),
        (lambda: rc.Model(sphere(3, 2), quantum_numbers=2), "must map names"),
        (lambda: rc.Model(sphere(3, 2), angular_momentum=2), "quantum_numbers={'L'"),
        (lambda: rc.Model(rc.hubbard(2, electrons=2, U=1), quantum_numbers={"L": 0}), "Symmetry.u1"),
    ],
)
def test_bad_generators_and_values_are_refused(build, message):
    with pytest.raises(rc.InputError, match=message):
        build()
