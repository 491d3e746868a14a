"""Proofs of many kinds of model, against the solver's bound and the exact energy."""

import math
import re

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx import Model, hubbard
from rdmcvx.model.model import findings_of

INF = "infinite"
TOL = 1e-6
THREE_INDEX = "P,Q,G,T1,T2'"
i, j = rc.orbital_indices("i j")
p, q, r, s = rc.indices("p q r s")
DOUBLE = rc.number(i, rc.UP) * rc.number(i, rc.DOWN)
DOUBLES = rc.sum_over([i], DOUBLE)
CHAIN = hubbard(INF, density=1, U=4)


def local(window, degree=3, **options):
    return rc.condition("local", window=window, degree=degree, **options)


def ring(sites, electrons, **options):
    return hubbard(sites, electrons=electrons, U=4, **options)


def random_complex(modes=4):
    generator = np.random.default_rng(0)
    one, two = (rc.Tensor(generator.normal(size=(modes,) * rank + (2,)) @ [1, 1j] / rank) for rank in (2, 4))
    half = rc.sum_over([p, q], one[p, q] * rc.create(p) * rc.annihilate(q))
    half += rc.sum_over(
        [p, q, r, s], two[p, q, r, s] * rc.create(p) * rc.create(q) * rc.annihilate(r) * rc.annihilate(s)
    )
    return rc.System(half + half.dagger(), modes // 2, 2)


def hydrogen(atoms):
    return rc.molecule("; ".join(f"H 0 0 {1.2 * n}" for n in range(atoms)), "sto-3g")


def own_rows():
    return rc.gram(rc.create(p) * rc.number(q)) + rc.gram(rc.number(q) * rc.annihilate(p)) >> 0


FINITE = {
    "no symmetry": lambda: Model(ring(3, 3), symmetry="none"),
    "momenta": lambda: Model(ring(3, 2)),
    "particle-hole": lambda: Model(ring(4, 4), symmetry="spin,translation,particle-hole"),
    "T1 T2'": lambda: Model(ring(5, 4), THREE_INDEX),
    "3-positivity": lambda: Model(ring(4, 3), "P,Q,G,3-positivity"),
    "singlet pair": lambda: Model(ring(4, 2), spin=0),
    "highest weight": lambda: Model(ring(4, 4), spin=1, spin_mode="highest-weight"),
    "triplet ensemble": lambda: Model(ring(4, 4), spin=1),
    "no hole of one spin": lambda: Model(hubbard(4, electrons=5, U=100), spin=1.5, spin_mode="highest-weight"),
    "one electron": lambda: Model(ring(3, 1)),
    "empty": lambda: Model(ring(2, 0)),
    "full": lambda: Model(ring(2, 4)),
    "P alone": lambda: Model(ring(3, 3), "P"),
    "twist": lambda: Model(ring(3, 3, twist=[0.9])),
    "complex": lambda: Model(random_complex()),
    "spinless": lambda: Model(rc.spinless_tv(5, electrons=2, V=2)),
    "pairing": lambda: Model(rc.pairing([0, 1, 2], electrons=2, g=0.5)),
    "molecule": lambda: Model(hydrogen(4)),
    "atom": lambda: Model(rc.atom("Be", "sto-3g"), spin=0),
    "local": lambda: Model(ring(6, 6), "local"),
    "stationarity": lambda: Model(ring(4, 3), "P,Q,G,stationarity"),
    "local stationarity": lambda: Model(ring(6, 5), ["local", "stationarity"]),
    "diagonal": lambda: Model(ring(4, 3), "P,Q,diagonal"),
    "gutzwiller": lambda: Model(ring(4, 3), "P,Q,G,gutzwiller"),
    "lifting": lambda: Model(ring(4, 3), "lifting"),
    "own rows": lambda: Model(ring(3, 3), ["P", own_rows()]),
    "irrep": lambda: Model(hydrogen(3), irrep="A1u"),
}


def proved(result, tmp_path):
    """The statement, which writing, checking and comparing must agree on."""
    path = tmp_path / "a.proof"
    written = rc.write_proof(result, path)
    checked = rc.verify_proof(path, result.model)
    assert checked.is_compared and not written.is_compared
    assert (checked.lower_bound, checked.assumptions) == (written.lower_bound, written.assumptions)
    return checked


@pytest.mark.slow_except("no symmetry", "momenta", "twist", "complex", "one electron", "own rows")
@pytest.mark.parametrize("case", FINITE)
def test_the_proved_bound_is_the_solvers(case, tmp_path):
    model = FINITE[case]()
    result = model.solve(tol=TOL)
    statement = proved(result, tmp_path)
    exact = rc.ground_state(model.system, spin=model.spin, **({"irrep": "A1u"} if case == "irrep" else {})).energy
    assert result.lower_bound - 10 * TOL <= statement.lower_bound <= exact
    assert case == "irrep" or statement.assumptions == ()


@pytest.mark.slow_except("low-rank")
@pytest.mark.parametrize("solver", ["low-rank", "interior-point", "boundary-point", "scs"])
def test_operator_blocks(solver, small_operators, tmp_path):
    system = hubbard(3, electrons=3, U=4, boundary="open")
    result = Model(system, THREE_INDEX).solve(solver, tol=1e-4)
    assert result.lower_bound - 1e-3 <= proved(result, tmp_path).lower_bound <= rc.ground_state(system).energy


@pytest.mark.slow_except("boundary-point-20")
@pytest.mark.parametrize(
    ("solver", "iterations"), [("interior-point", 1), ("interior-point", 4), ("boundary-point", 20), ("low-rank", 5)]
)
def test_an_early_stop_has_a_proof(solver, iterations, tmp_path):
    system = hubbard(3, electrons=3, U=4, boundary="open")
    result = Model(system).solve(solver, max_iterations=iterations)
    assert result.status == "iteration_limit"
    assert result.lower_bound - 10 * TOL <= proved(result, tmp_path).lower_bound <= rc.ground_state(system).energy


ASSUMED = {
    "inequality": lambda: Model(ring(3, 3), ["P,Q,G", (rc.expect(DOUBLES) >= 0.6).named("outside")]),
    "equality": lambda: Model(ring(3, 3), ["P,Q,G", (rc.expect(DOUBLES) == 0.6).named("outside")]),
    "annihilator": lambda: Model(ring(4, 3), ["P,Q,G", rc.Annihilates(DOUBLE).named("outside")]),
    "local annihilator": lambda: Model(ring(6, 4), [local(3, diameter=1), rc.Annihilates(DOUBLE).named("outside")]),
    "seniority-zero": lambda: Model(rc.pairing([0, 1, 2, 3], electrons=4, g=0.5), "P,Q,G,seniority-zero"),
    "subsystem": lambda: Model(ring(3, 2), ["P,Q,G", rc.condition("subsystem", cluster=[2])]),
    "infinite inequality": lambda: Model(CHAIN, [local(2), (rc.expect(DOUBLES) >= 0.3).named("outside")]),
    "infinite annihilator": lambda: Model(
        hubbard(INF, density=0.75, U=4), [local(3, diameter=1), rc.Annihilates(DOUBLE).named("outside")]
    ),
}


@pytest.mark.slow_except("inequality", "subsystem")
@pytest.mark.parametrize("case", ASSUMED)
def test_an_outside_fact_is_named(case, tmp_path):
    result = ASSUMED[case]().solve(tol=TOL)
    statement = proved(result, tmp_path)
    assert statement.lower_bound == pytest.approx(result.lower_bound, abs=10 * TOL)
    (name,) = statement.assumptions
    assert name in ("outside", case)
    assert f"assumptions  1: {name}\n" in str(statement)
    with pytest.raises(rc.InputError, match=f"assumes a condition '{name}'"):
        rc.verify_proof(tmp_path / "a.proof", result.model.system)


@pytest.mark.parametrize(
    ("conditions", "name"),
    [
        ("P,Q,G,ground-state", "ground-state"),
        ("P,Q,G,hopping", "hopping"),
        (["P", rc.Cuts(lambda result: [rc.expect(DOUBLES) >= 0.1], name="mine", rounds=1)], "mine"),
        (["P", "stationarity", (rc.expect(DOUBLES) >= 0.1).named("outside")], "stationarity.*outside"),
    ],
)
def test_a_condition_without_a_proof_is_refused_by_name(conditions, name, tmp_path):
    result = Model(ring(3, 2), conditions).solve(max_iterations=None if name == "mine" else 1)
    with pytest.raises(rc.InputError, match=f"cannot use the condition {name}"):
        rc.write_proof(result, tmp_path / "a.proof")
    assert not list(tmp_path.iterdir())


def bethe(U, density):
    return rc.properties.lieb_wu_energy(None, U, density=density)


def free_square(density):
    waves = 2 * np.cos(2 * math.pi * (np.arange(200) + 0.5) / 200)
    levels = np.sort(np.add.outer(waves, waves).ravel())
    return 2 * levels[: round(density * len(levels) / 2)].sum() / len(levels)


# A model, and an energy that some state has.
INFINITE = {
    "chain": lambda: (Model(hubbard(INF, density=0.75, U=8), [local(2), local(5, 1)]), bethe(8, 0.75)),
    "no symmetry": lambda: (Model(CHAIN, local(2), symmetry="none"), bethe(4, 1)),
    "chemical potential": lambda: (Model(hubbard(INF, chemical_potential=2, U=4), local(3)), bethe(4, 1) - 2),
    "stationarity": lambda: (Model(rc.spinless_tv(INF, density=0.5, V=0), [local(3), "stationarity"]), -2 / math.pi),
    "doped stationarity": lambda: (
        Model(hubbard(INF, density=0.875, U=4), [local(3, diameter=1), "stationarity"]),
        bethe(4, 0.875),
    ),
    "diagonal rows": lambda: (Model(CHAIN, [local(2), rc.expect(DOUBLE) >= 0]), bethe(4, 1)),
    "square": lambda: (Model(hubbard([INF, INF], density=0.5, U=0), local([3, 3], 1)), free_square(0.5)),
    "honeycomb": lambda: (Model(hubbard([INF, INF], density=1, U=0, lattice="honeycomb"), local([2, 2], 1)), -1.574),
    "twisted cylinder": lambda: (Model(hubbard([3, INF], density=0.8, U=0, twist=0.9), local([3, 3], 1)), 0),
}


@pytest.mark.slow_except("chain", "stationarity")
@pytest.mark.parametrize("case", INFINITE)
def test_an_infinite_lattice(case, tmp_path):
    model, upper_bound = INFINITE[case]()
    result = model.solve(tol=TOL)
    statement = proved(result, tmp_path)
    assert statement.lower_bound == pytest.approx(result.lower_bound, abs=10 * TOL)
    assert statement.lower_bound <= upper_bound
    assert statement.assumptions == ()
    assert "for each site" in str(statement)
    assert not re.search(r"\b1 (orbital|site|electron|dimension)s", str(statement))


GROWN = {
    "chain": lambda: hubbard(INF, density=0.875, U=4),
    "spinless": lambda: rc.spinless_tv(INF, density=0.5, V=1),
    "square": lambda: hubbard([INF, INF], density=1, U=8),
    "honeycomb": lambda: hubbard([INF, INF], density=1, U=4, lattice="honeycomb"),
    "triangular": lambda: hubbard([INF, INF], density=0.8, U=4, lattice="triangular"),
    "twisted cylinder": lambda: hubbard([3, INF], density=0.8, U=4, twist=0.9),
    "finite": lambda: ring(6, 5),
    # Here the remainder bears most of the bound.
    "no hopping": lambda: hubbard(INF, density=0.5, t=0, U=-4),
    "empty": lambda: hubbard(INF, chemical_potential=-50, U=4),
}


@pytest.mark.slow_except("chain", "square", "no hopping")
@pytest.mark.parametrize("case", GROWN)
def test_grown_rows(case, tmp_path):
    result = Model(GROWN[case](), "auto").solve(max_iterations=40)
    statement = proved(result, tmp_path)
    # The proof charges the remainder string by string, and may so regain part of what the certificate charged for it.
    charged = findings_of(result).found.certificate.loss
    assert -10 * TOL <= statement.lower_bound - result.lower_bound <= charged + 10 * TOL
    assert statement.assumptions == ()


def test_what_has_no_proof(tmp_path):
    model = Model(ring(2, 2), ["P,Q,G", rc.expect(DOUBLES) >= 3])
    with pytest.raises(rc.InputError, match="infeasible"):
        rc.write_proof(model.solve(), tmp_path / "a.proof")
    with pytest.raises(rc.InputError, match="needs the Result"):
        rc.write_proof(model, tmp_path / "a.proof")
    assert not list(tmp_path.iterdir())
