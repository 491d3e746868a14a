"""Write the stored files of a release, with that release: python -m tests.release.record FOLDER"""

import contextlib
import inspect
import io
import json
import re
import sys
from pathlib import Path

import rdmcvx as rc
from rdmcvx.cli import main

COMMANDS = ("solve", "exact", "inspect", "compare", "scan", "curve", "export", "plot")
MEMBERS = {
    "Annihilates": ["__init__"],
    "CASSolver": ["__init__", "kernel", "approx_kernel"],
    "Condition": ["named", "orbit", "latex"],
    "Cuts": ["__init__"],
    "ExactState": ["rdm1", "rdm2", "expectation"],
    "Model": ["__init__", "solve", "inspect", "to_cvxpy", "from_cvxpy", "with_conditions", "with_system"],
    "Operator": ["dagger", "normal_ordered", "latex"],
    "Positive": ["__init__"],
    "Problem": ["solve", "with_values"],
    "Program": ["apply", "adjoint", "pack", "unpack"],
    "Result": ["active"],
    "SavedResult": ["rdm1", "rdm2", "expectation"],
    "Symmetry": ["__init__"],
    "System": ["__init__", "with_symmetry", "with_electrons"],
    "Tensor": ["__init__"],
}


def ring(conditions="P,Q,G", **options):
    return rc.Model(rc.hubbard(6, electrons=5, U=8), conditions, **options)


def some_three_body_moments():
    (i, j), (s, t) = rc.orbital_indices("i j"), rc.spin_indices("s t")
    hop = rc.sum_over(s, rc.create(i, s) * rc.annihilate(j, s))
    rows = [hop * ladder(j, t) for ladder in (rc.annihilate, rc.create)]
    conditions = [rc.Positive(rc.gram(row), three_body=True) for row in rows]
    return rc.Model(rc.hubbard(4, electrons=3, U=8), ["P,Q,G", conditions], symmetry=["spin"])


# The model, the solver and the iterations after which each checkpoint was written.
CHECKPOINTS = {
    "interior-point": (ring, "interior-point", 8),
    "boundary-point": (ring, "boundary-point", 500),
    "primal-dual-cg": (ring, "primal-dual-cg", 20),
    "potential-reduction": (ring, "potential-reduction", 40),
    "three-index": (lambda: ring("P,Q,G,T1,T2'", spin=0.5), "boundary-point", 500),
    "lifting": (lambda: rc.Model(rc.hubbard(4, electrons=3, U=8), "lifting"), "interior-point", 8),
    "some-three-body-moments": (some_three_body_moments, "interior-point", 8),
}


def parameters(function):
    """The name, kind and default of each parameter."""
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed if p.name != "self"
    ]


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    options = text.getvalue().partition("options:")[2]
    return sorted(set(re.findall(r"(?:^  |, )(--?[a-z][a-z-]*)", options, re.MULTILINE)) - {"-h", "--help"})


def interface():
    named = {name: getattr(rc, name) for name in rc.__all__}
    named |= {f"properties.{name}": getattr(rc.properties, name) for name in rc.properties.__all__}
    named |= {f"{owner}.{name}": getattr(named[owner], name) for owner, names in MEMBERS.items() for name in names}
    return {
        "names": {name: parameters(value) if inspect.isfunction(value) else [] for name, value in named.items()},
        "flags": {command: flags(command) for command in COMMANDS},
    }


def contents(result):
    """Everything that a loaded result offers, as plain numbers."""
    scalars = "energy lower_bound status solver choice iterations seconds timings primal_residual dual_residual"
    return {name: getattr(result, name) for name in [*scalars.split(), "description"]} | {
        "history": [[row.iteration, row.seconds, row.energy, row.lower_bound] for row in result.history],
        "blocks": {name: float(abs(value).sum()) for name, value in result.blocks.items()},
        "duals": {name: float(abs(value).sum()) for name, value in result.duals.items()},
        "system": [repr(result.system), result.system.spin, [s.name for s in result.system.symmetries]],
        "rdm1": result.rdm1().ravel().tolist(),
        "rdm2": float(abs(result.rdm2(spin_orbital=True)).sum()),
        "hamiltonian": result.expectation(result.system.hamiltonian),
    }


def record(folder):
    expected = {"checkpoints": {}, "results": {}, "problems": {}}
    rc.write_fcidump(rc.hubbard(4, electrons=4, U=3, boundary="open"), folder / "problems/chain.fcidump")
    for name, (build, solver, iterations) in CHECKPOINTS.items():
        result = build().solve(solver, max_iterations=iterations, checkpoint=folder / f"checkpoint-{name}.h5")
        expected["checkpoints"][name] = {"lower_bound": result.lower_bound, "iterations": result.iterations}
    for name, model in {
        "lattice": ring(spin=0.5),
        "molecule": rc.Model(rc.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g")),
    }.items():
        rc.save_result(model.solve(), folder / f"result-{name}.h5")
        expected["results"][name] = contents(rc.load_result(folder / f"result-{name}.h5"))
    for path in sorted((folder / "problems").glob("*.toml")):
        expected["problems"][path.name] = rc.load_problem(path).solve(checkpoint=None).energy
    expected["scan"] = rc.scan(rc.load_problem(folder / "problems/hexagon.toml"), "U", [0, 2.5, 8], folder / "scan.csv")
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
