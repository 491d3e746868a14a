"""From the table [system] of a problem file to its system: the files that it names, and the placeholders for `r`."""

from __future__ import annotations

import contextlib
import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rdmcvx import sdp
from rdmcvx.errors import InputError, finite_number
from rdmcvx.formats.problem_schema import ProblemData, Table
from rdmcvx.model import Model
from rdmcvx.pyscf import optimised_system
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems import (
    ActiveSpace,
    MoleculeRequest,
    System,
    choose_active_space,
    find_orbitals,
    molecular_system,
    names_a_geometry_file,
    with_basis_files,
)
from rdmcvx.text_files import read_text

# {r}, {2r} or {-0.5r} in a geometry.
_DISTANCE = re.compile(r"\{(?P<sign>-?)(?P<factor>\d+(?:\.\d+)?)?r\}", re.ASCII)
_COMPLEX_KEYS = ("hopping_matrix", "hoppings")
_BASIS_KEYS = ("basis", "ecp", "pseudo")


def build_system(data: ProblemData) -> System:
    if data.optimises_orbitals:
        request = MoleculeRequest(**_arguments(data))
        return molecule_in(data, choose_active_space(find_orbitals(request).orbitals, request.selection))
    return _with_declared_symmetry(data, data.kind.builder(**_arguments(data)))


def molecule_in(data: ProblemData, space: ActiveSpace) -> System:
    """A problem's molecule in this active space, or in the one that optimising the orbitals makes of it."""
    options = data.model_options()
    if not data.optimises_orbitals:
        return _with_declared_symmetry(data, molecular_system(space, options["spin"]))
    settings = data.solver_options()
    solver = settings.pop("solver")
    system = optimised_system(space, options["spin"], partial(Model, **options), solver, sdp.Settings(**settings))
    return _with_declared_symmetry(data, system)


def molecule_at(data: ProblemData, distance: float) -> MoleculeRequest:
    """The molecule of a problem, with this value of `r`."""
    return MoleculeRequest(**_arguments(replace(data, system=data.system | {"r": distance})))


def _with_declared_symmetry(data: ProblemData, system: System) -> System:
    generators = data.system.get("symmetry_generators")
    if not isinstance(generators, list | None):
        raise InputError(f"symmetry_generators must be a list of permutations or matrices, not {generators!r}")
    symmetries = [Symmetry(generators)] if generators else []
    on_modes = data.system.get("spin_orbital_generators")
    if not isinstance(on_modes, list | None):
        raise InputError(f"spin_orbital_generators must be a list of permutations or matrices, not {on_modes!r}")
    if on_modes:
        symmetries.append(Symmetry.on_spin_orbitals(_with_complex_numbers(on_modes)))
    for key, build in (("u1_generators", Symmetry.u1), ("su2_generators", Symmetry.su2)):
        by_name = data.system.get(key, {})
        if not isinstance(by_name, dict):
            raise InputError(f"{key} must be a table by name, such as {{name = [0, 1, 2]}}, not {by_name!r}")
        symmetries += [build(generator, name) for name, generator in by_name.items()]
    return system.with_symmetry(*symmetries) if symmetries else system


def chemistry_files(data: ProblemData) -> list[Path]:
    """The files of a geometry, of basis sets and of core potentials that the problem names."""
    geometry = _geometry_file(data)
    files = [geometry] if geometry else []

    def noted(name: str) -> str:
        files.append(data.path("basis", name))
        return name

    for key in _BASIS_KEYS:
        with_basis_files(data.system.get(key), str(data.folder), noted)
    return files


def _arguments(data: ProblemData) -> Table:
    """The builder's keyword arguments, with whole paths."""
    kind = data.kind
    arguments = {key: data.system[key] for key in (*kind.required, *kind.optional) if key in data.system}
    if "atoms" in arguments:
        arguments["atoms"] = _geometry(data)
    for key in arguments.keys() & _COMPLEX_KEYS:
        arguments[key] = _with_complex_numbers(arguments[key])
    if "path" in arguments:
        arguments["path"] = data.path("path", arguments["path"])
    for key in _BASIS_KEYS:
        if key in arguments:
            arguments[key] = with_basis_files(arguments[key], str(data.folder), lambda n: str(data.path("basis", n)))
    if kind.takes_spin:
        arguments["spin"] = data.model_options()["spin"]
    return arguments


def _with_complex_numbers(value: Any) -> Any:
    """Nested lists with each text such as "1-0.5j" as that number, which TOML has no way to write."""
    if isinstance(value, list):
        return [_with_complex_numbers(item) for item in value]
    if isinstance(value, str) and value.rstrip().endswith(("i", "j")):
        with contextlib.suppress(ValueError):
            return complex(re.sub(r"\s*([+-])\s*", r"\1", value.strip())[:-1] + "j")
    return value


def _geometry_file(data: ProblemData) -> Path | None:
    atoms = data.system.get("atoms")
    if isinstance(atoms, os.PathLike) or (isinstance(atoms, str) and names_a_geometry_file(atoms, str(data.folder))):
        return data.path("atoms", str(atoms).strip())
    return None


def _geometry(data: ProblemData) -> object:
    """The geometry with `r` in the place of each {r}, and its multiples in the place of {2r} or {-0.5r}."""
    file = _geometry_file(data)
    if "r" not in data.system:
        if not file and isinstance(data.system["atoms"], str) and _DISTANCE.search(data.system["atoms"]):
            raise InputError("atoms has {r} in it, but r is not given")
        return file or data.system["atoms"]
    distance = finite_number("r", data.system["r"])
    atoms = read_text(file) if file else data.system["atoms"]
    if not isinstance(atoms, str) or not _DISTANCE.search(atoms):
        raise InputError("r is given, but atoms is not a string or a file with {r} in it")

    def multiple(placeholder: re.Match[str]) -> str:
        factor = float(placeholder["factor"] or 1)
        return repr(-factor * distance if placeholder["sign"] else factor * distance)

    return _DISTANCE.sub(multiple, atoms)
