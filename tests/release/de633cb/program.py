"""A user's program, written against release de633cb. It uses every public name, argument and flag.

Each function runs in a scratch folder that has a copy of problems/. Exact values come from diagonalisation or PySCF.
"""

import contextlib
import io
import json
import math
import shutil
from pathlib import Path

import numpy as np

import rdmcvx as rc
from rdmcvx.cli import main

DIMER = 2 - math.sqrt(8)  # two electrons on two sites at U = 4, where P, Q and G are exact
HYDROGEN = "H 0 0 0; H 0 0 0.74"
NUMBERS = ("energy", "lower_bound", "status", "solver", "choice", "iterations", "seconds")
RESIDUALS = ("primal_residual", "dual_residual")


def near(a, b, tolerance=2e-6):
    return np.allclose(a, b, rtol=0, atol=tolerance)


def dimer():
    return rc.hubbard(2, electrons=2, U=4)


def dimer_integrals():
    eri = np.zeros((2, 2, 2, 2))
    eri[0, 0, 0, 0] = eri[1, 1, 1, 1] = 4
    return np.eye(2) - 1, eri


def use_operators():
    (p, q), (i,), (s,) = rc.indices(names="p q"), rc.orbital_indices(names="i"), rc.spin_indices(names="s")
    h1, eri = dimer_integrals()
    hopping = rc.Tensor(array=np.kron(h1, np.eye(2)), name="t")[p, q] * rc.create(p) * rc.annihilate(q)
    doubles = rc.number(index=i, spin=s) * rc.create(index=i, spin=-s) * rc.annihilate(index=i, spin=-s)
    hamiltonian = rc.sum_over(symbols=[p, q], operator=hopping) + 4 * rc.sum_over([i, s], doubles) / 2
    assert isinstance(hamiltonian.dagger().normal_ordered(), rc.Operator) and "dagger" in hamiltonian.latex()
    swap = rc.Symmetry(generators=[[1, 0]], name="swap")
    system = rc.System(
        hamiltonian=hamiltonian, orbitals=2, electrons=2, spinless=False, spin="free", sz=0, symmetries=[swap], name="H"
    )
    assert (system.orbitals, system.electrons, system.spinless, system.spin, system.sz) == (2, 2, False, "free", 0)
    assert (system.name, system.symmetries[0].name) == ("H", "swap")
    assert len(system.with_symmetry(swap).symmetries) == 2 and system.with_electrons(electrons=1).electrons == 1
    state = rc.ground_state(system=system, spin=0, sz=0, angular_momentum=None)
    assert isinstance(state, rc.ExactState) and state.system is system and near(state.energy, DIMER)
    assert near(
        state.expectation(operator=rc.one_body(matrix=h1, name="h") + rc.two_body(integrals=eri, name="v")), DIMER
    )
    assert near(state.expectation(system.hamiltonian - rc.PARTICLE_NUMBER**2), DIMER - 4)
    assert near(state.expectation(rc.SPIN_SQUARED + rc.SPIN_Z + rc.SPIN_RAISING.dagger() * rc.SPIN_RAISING), 0)
    assert near(state.expectation(rc.number(0, rc.UP) - rc.number(0, rc.DOWN)), 0)
    assert (state.rdm1(spin_orbital=True).shape, state.rdm2(spin_orbital=False).shape) == ((4, 4), (2,) * 4)


def use_conditions():
    system, (p,), (i,), (s,) = dimer(), rc.indices("p"), rc.orbital_indices("i"), rc.spin_indices("s")
    rows = rc.annihilate(i, s) * rc.number(p)
    local = rc.Positive(matrix=rc.gram(rows, rc.annihilate(p)), name="local", for_each=i, three_body=True)
    root = rc.auxiliary(name="root", lower=0, upper=2)
    own = [
        local,
        rc.Positive([[rc.expect(operator=rc.PARTICLE_NUMBER), root], [root, 1]]),
        (rc.expect(rc.number(0)) <= 1).named(name="occupation").orbit(),
        rc.expect(rc.PARTICLE_NUMBER) == 2,
        root >= 0.5,
        rc.Annihilates(operator=rc.SPIN_Z, name="no spin"),
        rc.Cuts(separate=lambda result: [], name="none", rounds=3),
        lambda system: rc.expect(system.hamiltonian) >= -10,
    ]
    assert isinstance(local, rc.Condition) and local.name == "local" and "succeq" in local.latex()
    assert near(rc.Model(system, [rc.P, rc.Q, rc.G, rc.T1, rc.T2, rc.T2_PRIME, own]).solve().energy, DIMER)
    names = "I D P Q G T1 T2 T2' gutzwiller hopping lifting sharp-P sharp-Q sharp-G diagonal diagonal-search"
    with_options = [
        rc.condition("diagonal", order=3),
        rc.condition("diagonal-search", order=3, rounds=2, threshold=1e-3),
        rc.condition("sharp-P", rounds=2, threshold=1e-3),
        rc.condition("sharp-G", coefficients=np.diag([1.0, 2, 3, 4])),
        rc.condition("subsystem", cluster=[1], conditions="P,Q,G", electrons=[1], tol=1e-6, exact=False),
        rc.condition("subsystem", sites=[[0], [1]]),
        rc.condition("subsystem", orbitals=np.eye(2)[:, :1], hamiltonian=rc.number(0)),
        {"name": "stationarity"},
    ]
    assert near(rc.Model(system, [*names.split(), with_options]).solve().energy, DIMER)
    found = rc.check(conditions=(rc.expect(rc.number(0)) <= 0.5).named("guess"), system=system, samples=2, seed=1)
    assert found.condition == "guess" and near(found.violation, 0.5) and near(found.state.expectation(rc.number(0)), 1)
    state = rc.ground_state(system)
    assert near(rc.violations(conditions="G", system=system, rdm2=state.rdm2(), rdm1=state.rdm1())["G"], 0)
    with contextlib.suppress(rc.InputError):
        rc.condition("no such condition")
        raise AssertionError
    assert issubclass(rc.InputError, ValueError)


def use_systems():
    from pyscf import fci, gto, scf

    h1, eri = dimer_integrals()
    swap = rc.Symmetry([[1, 0]])
    for system, energy in [
        (rc.hubbard(shape=[2], electrons=2, U=4, t=1, boundary="open", t2=0, V=0), DIMER),
        (rc.hubbard_graph(hopping_matrix=h1, electrons=2, U=4, V=0, symmetries=[swap]), DIMER),
        (rc.from_integrals(h1=h1, eri=eri, electrons=(1, 1), constant=1, spin=0, orbsym=[0, 0]), DIMER + 1),
        (rc.pairing(levels=[0, 0], electrons=2, g=1, amplitudes=[1, 2]), -5),
    ]:
        assert near(rc.Model(system).solve().energy, energy)
    field = scf.RHF(gto.M(atom=HYDROGEN, basis="sto-3g", verbose=0)).run()
    space = dict(spin=0, frozen_core=0, active_orbitals=2, active_electrons=2)  # noqa: C408
    for system in [
        rc.molecule(atoms=HYDROGEN, basis="sto-3g", charge=0, unit="angstrom", orbitals="hartree-fock", **space),
        rc.from_mean_field(mean_field=field, orbitals=field.mo_coeff, **space),
    ]:
        result = rc.Model(system, ["P,Q,G", rc.condition("subsystem", atoms=[[0], [1]])]).solve()
        assert near(result.energy, fci.FCI(field).kernel()[0])
        assert near(rc.properties.mulliken_charges(state=result), 0, 1e-4)
    helium = rc.Model(rc.atom(element="He", basis="cc-pvdz", Z=2, spin=0), angular_momentum=0).solve()
    assert near(helium.energy, fci.FCI(scf.RHF(gto.M(atom="He", basis="cc-pvdz", verbose=0)).run()).kernel()[0])
    assert near(rc.properties.angular_momentum_squared(state=helium), 0)


def use_models_and_results():
    system, seen = dimer(), []
    model = rc.Model(
        system=system, conditions=("P", "Q"), spin=0, spin_mode="ensemble", angular_momentum=None, symmetry="auto"
    )
    assert (model.system, model.spin, model.spin_mode, model.angular_momentum) == (system, 0, "ensemble", None)
    assert (model.symmetry, [condition.name for condition in model.conditions]) == ("auto", ["P", "Q"])
    model = model.with_conditions(conditions="G").with_system(system=rc.hubbard(2, electrons=2, U=4))
    result = model.solve(
        solver="auto",
        tol=1e-8,
        time_limit=600,
        max_iterations=100,
        callback=seen.append,
        checkpoint="run.h5",
        threads=1,
        start=model.solve(tol=0.1),
    )
    assert isinstance(result, rc.Result) and result.model is model and result.system is model.system
    assert result.status == "optimal" and result.lower_bound <= DIMER + 1e-12 and near(result.energy, DIMER)
    assert json.dumps(result.status) == '"optimal"' and f"{result.status}" == str(result.status) == "optimal"
    assert set(result.active()) <= {"P", "Q", "G"} and set(result.timings) == {"compile", "solve"}
    assert list(result.history) == seen
    assert all(hasattr(seen[-1], name) for name in ("iteration", "seconds", "energy", "lower_bound", *RESIDUALS))
    rc.save_result(result=result, path="result.h5")
    loaded = rc.load_result(path="result.h5")
    assert isinstance(loaded, rc.SavedResult) and loaded.blocks.keys() == loaded.duals.keys() == result.blocks.keys()
    for name in (*NUMBERS, *RESIDUALS, "timings", "history", "description"):
        assert getattr(loaded, name) == getattr(result, name)
    assert near(loaded.rdm1(spin_orbital=False), result.rdm1()) and near(
        loaded.rdm2(spin_orbital=True), result.rdm2(True)
    )
    assert near(loaded.expectation(operator=loaded.system.hamiltonian), DIMER)
    summary = model.inspect()
    assert summary.variables == model.program.variables and summary.equalities == len(model.program.targets)
    for name in ("model", "blocks", "group", "savings", "symmetry_breakers", "solver", "memory", "seconds"):
        assert hasattr(summary, name)


def use_solvers():
    model = rc.Model(rc.hubbard(4, electrons=4, U=4), spin=0)
    best, program = model.solve(tol=1e-8), model.program
    for name in ("interior-point", "boundary-point", "primal-dual-cg", "potential-reduction", "scs", "clarabel"):
        assert near(model.solve(name, tol=1e-4).energy, best.energy, 1e-4)
    found = rc.solve_program(program=program, solver="interior-point", tol=1e-8)
    assert isinstance(program, rc.Program) and all(hasattr(found, name) for name in (*NUMBERS, *RESIDUALS, "history"))
    assert near(program.cost @ found.y + program.offset, best.energy) and near(
        program.equalities @ found.y, program.targets
    )
    assert near(program.adjoint(packed=found.dual) + program.equalities.T @ found.multipliers, program.cost)
    slack = program.constant + program.apply(y=found.y)
    assert near(program.pack(values=program.unpack(packed=slack)), program.constant + program.matrix @ found.y)
    assert all(
        block.name and block.size and block.weight and block.diagonal in (True, False) for block in program.blocks
    )

    def mine(program, settings):
        assert (settings.tol, settings.time_limit, settings.max_iterations) == (1e-5, None, 200)
        return found.y, found.dual

    comparison = rc.compare(model=model, solvers=["interior-point", mine], tol=1e-5, max_iterations=200)
    assert len(comparison.results) == len(comparison.differences) == len(comparison.memory) == 2
    assert not comparison.disagreements
    problem = model.to_cvxpy()
    problem.solve(solver="CLARABEL")
    assert problem.blocks and near(problem.expectation(rc.number(0), averaged=True).value, 0.5)
    assert near(model.from_cvxpy(problem=problem, tol=1e-4).energy, best.energy, 1e-4)


def use_observables():
    model = rc.Model(dimer(), spin=0)
    result, exact, properties = model.solve(tol=1e-10), rc.ground_state(model.system), rc.properties
    for function in (
        properties.natural_occupations,
        properties.spin_squared,
        properties.double_occupancy,
        properties.charge_correlation,
        properties.spin_correlation,
        properties.momentum_distribution,
        properties.charge_structure_factor,
        properties.spin_structure_factor,
        properties.hartree_fock_levels,
    ):
        assert near(function(state=result), function(exact), 1e-4)
    assert near(properties.ionisation_energies(state=result, threshold=1e-4), [-1 - DIMER, 1 - DIMER], 1e-4)
    assert near(properties.lieb_wu_energy(sites=6, U=4, t=1), rc.ground_state(rc.hubbard(6, electrons=6, U=4)).energy)
    doubles = rc.number(0, rc.UP) * rc.number(0, rc.DOWN)
    low, high = rc.observable_bounds(model=model, operator=doubles, energy=DIMER + 0.01, solver="auto", tol=1e-6)
    assert high - 0.1 < low <= exact.expectation(doubles) <= high
    assert near(rc.nearest_rdm2(model=model, rdm2=exact.rdm2()), exact.rdm2(), 1e-5)
    curve = rc.energy_curve(model=model, electrons=[1, 1.5], ensemble=True, solver="auto", tol=1e-6)
    assert near(curve, [-1, (DIMER - 1) / 2], 1e-5)


def use_files():
    problem = rc.load_problem(path="problems/hexagon.toml").with_values(shape=[2], electrons=2, solver="interior-point")
    assert isinstance(problem, rc.Problem) and problem.model.system is problem.system
    assert near(problem.solve(tol=1e-7).energy, DIMER)
    seen = []
    rows = rc.scan(problem=problem, key="U", values=[0, 4], output="scan.csv", scheduler=None, callback=seen.append)
    assert rows == seen and near([row["energy"] for row in rows], [-2, DIMER])
    rc.write_fcidump(system=problem.system, path="dimer.fcidump")
    assert near(rc.ground_state(rc.read_fcidump(path="dimer.fcidump", permutations=8)).energy, DIMER)
    rc.write_sdpa(model=problem.model, path="dimer.dat-s")
    write_csdp_solution("dimer.dat-s", "dimer.sol")
    assert near(rc.read_sdpa_solution(model=problem.model, path="dimer.sol", tol=1e-5).lower_bound, DIMER)


def write_csdp_solution(problem, output):
    program = rc.read_sdpa(path=problem)
    found = rc.solve_program(program, tol=1e-8)
    lines = [" ".join(map(repr, found.y.tolist()))]
    for number, dual in enumerate(program.unpack(found.dual), start=1):
        matrix = np.diag(dual) if dual.ndim == 1 else np.triu(dual)
        lines += [f"2 {number} {i + 1} {j + 1} {matrix[i, j]:.17g}" for i, j in zip(*matrix.nonzero(), strict=True)]
    Path(output).write_text("\n".join(lines))


def use_pyscf():
    from pyscf import gto, mcscf, scf

    field = scf.RHF(gto.M(atom=HYDROGEN, basis="6-31g", verbose=0)).run()
    casscf = mcscf.CASSCF(field, 2, 2)
    casscf.fcisolver = solver = rc.CASSolver(conditions="P,Q,G", spin_mode="highest-weight", solver="auto", tol=1e-8)
    assert near(casscf.kernel()[0], mcscf.CASSCF(field, 2, 2).kernel()[0]) and isinstance(casscf.ci, rc.Result)
    h1, eri = dimer_integrals()
    energy, result = solver.kernel(h1=h1, eri=eri, norb=2, nelec=(1, 1), ci0=None, ecore=1)
    assert near(energy, DIMER + 1)
    assert near(rc.CASSolver("P,Q,G").approx_kernel(h1=h1, eri=eri, norb=2, nelec=2, ci0=result, ecore=0)[0], DIMER)
    assert near(solver.make_rdm1(result, 2, 2), sum(solver.make_rdm1s(result, 2, 2)))
    assert near(solver.make_rdm2(result, 2, 2), solver.make_rdm12(result, 2, 2)[1])
    assert len(solver.make_rdm12s(result, 2, 2)[1]) == 3 and near(solver.spin_square(result, 2, 2), (0, 1))


MODEL_FLAGS = "--conditions P,Q,G --spin 0 --spin-mode ensemble --angular-momentum 0 --symmetry auto --json"
SOLVER_FLAGS = f"{MODEL_FLAGS} --tol 1e-6 --time-limit 600 --max-iterations 100 --threads 1"
COMMAND_LINES = [
    f"solve ion.toml {SOLVER_FLAGS} --solver interior-point --checkpoint run.h5 -o ion.h5",
    "exact ion.toml --spin 0 --angular-momentum 0 --rdm --json",
    f"inspect ion.toml {MODEL_FLAGS}",
    f"compare ion.toml {SOLVER_FLAGS} --solvers interior-point,primal-dual-cg",
    f"scan ion.toml Z=2:3:1 {SOLVER_FLAGS} --solver auto -o ion.csv",
    "scan ion.toml Z=3 --output ion.csv --scheduler= " + MODEL_FLAGS + " --tol 1e-6",
    "curve problems/graph-with-v.toml 2:3:0.5 --conditions P,Q,G --solver auto --tol 1e-5 --json",
    f"export ion.toml ion.dat-s {MODEL_FLAGS}",
    "solve ion.dat-s --json",
    f"solve ion.toml {MODEL_FLAGS} --solution ion.sol --output again.h5",
    "plot ion.csv --kind scan --labels helium -o scan.png",
    "plot ion.h5 --output convergence.pdf",
]


def use_commands():
    shutil.copy("problems/ion.toml", "ion.toml")
    printed = []
    for line in COMMAND_LINES:
        if "--solution" in line:
            write_csdp_solution("ion.dat-s", "ion.sol")
        with contextlib.redirect_stdout(io.StringIO()) as text:
            assert main(line.split()) == 0, line
        printed.append(json.loads(text.getvalue()) if "--json" in line else None)
    solved, exact, summary, compared, scanned, _, curve, exported, bare, certified = printed[:10]
    assert {*NUMBERS, *RESIDUALS, "timings"} <= solved.keys() and {"rdm1", "rdm2"} <= exact.keys()
    for found in (solved, *compared["results"], scanned["points"][1], bare, certified):
        assert found["status"] == "optimal" and near(found["energy"], exact["energy"])
    assert summary["variables"] > 0 and exported["output"] == "ion.dat-s"
    assert len(curve["electrons"]) == len(curve["ensemble"]) == len(curve["continuous"]) == 3
    assert main(["solve", "no-such-file.toml"]) == 2
    assert main(["solve", "problems/hexagon.toml", "--max-iterations", "1"]) == 1
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(["--version"])
    assert text.getvalue().startswith("rdmcvx ")
