"""Problem files: a system, a model and solver settings in TOML. They hold data only, and never run code."""

from __future__ import annotations

import inspect
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx import sdp, systems
from rdmcvx.errors import InputError, finite_number, unknown
from rdmcvx.formats.fcidump import read_fcidump
from rdmcvx.formats.files import PathLike, read_text
from rdmcvx.formats.namelist import has_namelist
from rdmcvx.model.model import Model
from rdmcvx.model.result import Result
from rdmcvx.symmetry import Symmetry

FORMAT_VERSION = 1

# The keys of [system] are the arguments of these functions.
_BUILDERS: dict[str, Callable[..., systems.System]] = {
    "hubbard": systems.hubbard,
    "graph": systems.hubbard_graph,
    "pairing": systems.pairing,
    "molecule": systems.molecule,
    "atom": systems.atom,
    "fcidump": read_fcidump,
}
_MODEL_KEYS = ("conditions", "spin", "spin_mode", "angular_momentum", "symmetry")
_SOLVER_KEYS = ("name", "tol", "time_limit", "max_iterations", "checkpoint", "threads")


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked problem file. `system` and `model` are built on first use."""

    _folder: Path
    _tables: dict[str, dict[str, Any]]

    @cached_property
    def system(self) -> systems.System:
        options = dict(self._tables["system"])
        builder, generators = _BUILDERS[options.pop("kind")], options.pop("symmetry_generators", None)
        if "r" in options:
            options["atoms"] = _with_distance(options["atoms"], options.pop("r"))
        if "path" in options:
            options["path"] = self._path("path", options["path"])
        if "spin" in inspect.signature(builder).parameters:
            options["spin"] = _spin(self._tables["model"].get("spin"))  # It chooses the orbitals.
        system = builder(**options)
        if not isinstance(generators, list | None):
            raise InputError(f"symmetry_generators must be a list of permutations or matrices, not {generators!r}")
        return system.with_symmetry(Symmetry(generators)) if generators else system

    @cached_property
    def model(self) -> Model:
        return Model(self.system, **self._model_options)

    def solve(self, **options: Any) -> Result:
        """Solve with the file's [solver] settings. Arguments of `Model.solve` override them."""
        return self.model.solve(**self._solver_options | options)

    def with_values(self, **values: Any) -> Problem:
        """The problem with other values for keys of any table. `solver` stands for the solver's name."""
        tables = {name: dict(table) for name, table in self._tables.items()}
        for key, value in values.items():
            table = "solver" if key in (*_SOLVER_KEYS, "solver") else "model" if key in _MODEL_KEYS else "system"
            tables[table]["name" if key == "solver" else key] = _detached(value)
        return replace(self, _tables=tables)._checked()

    @property
    def _model_options(self) -> dict[str, Any]:
        return self._tables["model"] | {"spin": _spin(self._tables["model"].get("spin"))}

    @property
    def _solver_options(self) -> dict[str, Any]:
        options = dict(self._tables["solver"])
        if "checkpoint" in options:
            options["checkpoint"] = self._path("checkpoint", options["checkpoint"])
        return {"solver": options.pop("name", "auto"), **options}

    def _path(self, key: str, name: Any) -> Path:
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f"{key} must be a file name, not {name!r}")
        return self._folder / Path(name).expanduser()

    def _checked(self) -> Problem:
        system = self._tables["system"]
        if "kind" not in system:
            raise InputError(f"[system] needs a kind: one of {', '.join(_BUILDERS)}")
        if not isinstance(system["kind"], str) or system["kind"] not in _BUILDERS:
            raise unknown("kind of system", system["kind"], _BUILDERS)
        parameters = inspect.signature(_BUILDERS[system["kind"]]).parameters
        arguments = [name for name in parameters if name not in ("spin", "symmetries")]
        known = {
            "system": ["kind", *arguments, "symmetry_generators", *["r"] * ("atoms" in arguments)],
            "model": list(_MODEL_KEYS),
            "solver": list(_SOLVER_KEYS),
        }
        for name, table in self._tables.items():
            for key in (key for key in table if key not in known[name]):
                if homes := [other for other in known if key in known[other]]:
                    raise InputError(f"the key {key!r} belongs in [{homes[0]}], not in [{name}]")
                raise unknown(f"key in [{name}]", key, known[name])
        if missing := [
            key for key in arguments if parameters[key].default is inspect.Parameter.empty and key not in system
        ]:
            raise InputError(f"a system of kind {system['kind']!r} needs {' and '.join(missing)}")
        settings = self._solver_options
        if (solver := settings.pop("solver")) not in sdp.SOLVERS:
            raise unknown("solver", solver, sdp.SOLVERS)
        sdp.Settings(**settings)
        return self


def load_problem(path: PathLike) -> Problem:
    """A TOML problem, or an FCIDUMP with the default model. They are told apart by their content."""
    text, path = read_text(path), Path(path).absolute()
    if not text.strip():
        raise InputError(f"{path.name} is empty")
    if has_namelist(text):
        document: dict[str, Any] = {"system": {"kind": "fcidump", "path": path.name}}
    else:
        try:
            document = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
            raise InputError(f"{path.name} is neither a TOML problem nor an FCIDUMP: {error}") from None
    try:
        if (version := document.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(f"format_version is {version!r}, and this release reads version {FORMAT_VERSION}")
        tables = {name: document.pop(name, {}) for name in ("system", "model", "solver")}
        for name in document:
            raise unknown("table", name, tables)
        for name in (name for name, table in tables.items() if not isinstance(table, dict)):
            raise InputError(f"{name} must be a table, opened by a line [{name}]")
        return Problem(path.parent, tables)._checked()
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _detached(value: Any) -> Any:
    """The value with its lists, tables and arrays copied, since the system is built only later."""
    if isinstance(value, dict):
        return {key: _detached(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_detached, value))
    return value.copy() if isinstance(value, np.ndarray) or sp.issparse(value) else value


def _spin(value: Any) -> Any:
    """A spin may be typed as a number, or as text such as "1/2"."""
    if isinstance(value, str) and re.fullmatch(r"\s*-?\d{1,6}(\.\d{0,6}|/2)?\s*", value, re.ASCII):
        return float(Fraction(value.strip()))
    return value


def _with_distance(atoms: Any, distance: Any) -> str:
    """The geometry with the distance in the place of each {r}, and its multiples in the place of {2r} or {-0.5r}."""
    placeholder, distance = re.compile(r"\{(-?)(\d+(?:\.\d+)?)?r\}", re.ASCII), finite_number("r", distance)
    if not isinstance(atoms, str) or not placeholder.search(atoms):
        raise InputError("r is given, but atoms is not a string with {r} in it")
    return placeholder.sub(lambda match: repr(float(match[1] + (match[2] or "1")) * distance), atoms)
