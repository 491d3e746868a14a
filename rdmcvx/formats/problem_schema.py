"""The tables and keys of a problem file, and the checked content of one.

Only the layout is checked here. Each value is checked by the function that receives it, so that a file and a Python
call get the same message. That leaves little for a schema library: importing pydantic would lengthen start-up by a
fifth, and msgspec neither suggests a spelling nor says in which table a misplaced key belongs.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

from rdmcvx import sdp, systems
from rdmcvx.errors import InputError, unknown
from rdmcvx.formats.fcidump import read_fcidump
from rdmcvx.systems.lattices.tiling import INFINITE

FORMAT_VERSION = 1
# Every kind of system takes these.
SYMMETRY_KEYS = ("symmetry_generators", "u1_generators", "su2_generators", "spin_orbital_generators")
# A finite lattice takes the first of these, and an infinite one either of the others.
_FILLING_KEYS = ("electrons", "density", "chemical_potential")

# Keys with the values that the user gave, of whatever type.
Table: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class SystemKind:
    """One value of `kind` in [system].

    Attributes:
        builder: The function that makes the system. The keys are the names of its arguments.
        required: The keys that a file must give.
        optional: The keys that it may give.
        takes_spin: Whether the builder also gets the `spin` of [model], because that chooses the orbitals.
    """

    builder: Callable[..., systems.System]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    takes_spin: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        """All keys of [system] for this kind. `r` fills the placeholders in a geometry."""
        of_molecule = ("r", "optimise_orbitals") if "atoms" in self.required else ()
        return ("kind", *self.required, *self.optional, *SYMMETRY_KEYS, *of_molecule)


SYSTEM_KINDS = {
    "hubbard": SystemKind(
        systems.hubbard, ("shape", "U"), (*_FILLING_KEYS, "t", "boundary", "t2", "V", "lattice", "twist")
    ),
    "t-V": SystemKind(systems.spinless_tv, ("shape", "V"), (*_FILLING_KEYS, "t", "boundary", "t2", "lattice", "twist")),
    "cell": SystemKind(
        systems.hubbard_cell,
        ("shape", "hoppings"),
        (*_FILLING_KEYS, "orbitals", "energies", "U", "V", "J", "positions", "boundary", "spinless", "twist"),
    ),
    "graph": SystemKind(systems.hubbard_graph, ("hopping_matrix", "electrons", "U"), ("V",)),
    "pairing": SystemKind(systems.pairing, ("levels", "electrons", "g"), ("amplitudes",)),
    "molecule": SystemKind(
        systems.molecule,
        ("atoms", "basis"),
        (
            *("charge", "unit", "ecp", "pseudo", "cart", "nucmod", "orbitals", "irrep_nelec"),
            *("frozen_core", "active_orbitals", "active_electrons", "avas_threshold"),
        ),
        takes_spin=True,
    ),
    "atom": SystemKind(systems.atom, ("element", "basis"), ("Z",), takes_spin=True),
    "fcidump": SystemKind(read_fcidump, ("path",), ("permutations",)),
}
MODEL_KEYS = ("conditions", "spin", "spin_mode", "angular_momentum", "irrep", "quantum_numbers", "symmetry")
SOLVER_KEYS = ("name", "tol", "time_limit", "max_iterations", "checkpoint", "threads")

_TABLE_NAMES = ("system", "model", "solver")
_SPIN_AS_TEXT = re.compile(r"\s*-?\d{1,6}(\.\d{0,6}|/2)?\s*", re.ASCII)


@dataclass(frozen=True, eq=False)
class ProblemData:
    """The three tables of a problem file as they were written. Making one checks their keys and the solver's settings.

    Attributes:
        folder: Where the file lies. Paths in the tables are relative to it.
        system: The table [system].
        model: The table [model].
        solver: The table [solver].
    """

    folder: Path
    system: Table
    model: Table
    solver: Table

    def __post_init__(self) -> None:
        self._check_keys()
        self._check_solver()

    @classmethod
    def from_document(cls, folder: Path, document: Table) -> ProblemData:
        """The content of a parsed TOML file."""
        version = document.get("format_version", FORMAT_VERSION)
        if isinstance(version, str):
            raise InputError(f"format_version must be a number without quotes, not {version!r}")
        if version != FORMAT_VERSION:
            raise InputError(f"format_version is {version!r}, and this release reads version {FORMAT_VERSION}")
        for name in document:
            if name not in ("format_version", *_TABLE_NAMES):
                raise unknown("table", name, _TABLE_NAMES)
        tables = {name: document.get(name, {}) for name in _TABLE_NAMES}
        for name, table in tables.items():
            if not isinstance(table, dict):
                raise InputError(f"{name} must be a table, opened by a line [{name}]")
        return cls(folder, **tables)

    @property
    def kind(self) -> SystemKind:
        """The kind of system."""
        if "kind" not in self.system:
            raise InputError(f"[system] needs a kind: one of {', '.join(SYSTEM_KINDS)}")
        name = self.system["kind"]
        if not isinstance(name, str) or name not in SYSTEM_KINDS:
            raise unknown("kind of system", name, SYSTEM_KINDS)
        return SYSTEM_KINDS[name]

    @property
    def optimises_orbitals(self) -> bool:
        """Whether the system is a molecule in the orbitals that minimise the model's energy."""
        value = self.system.get("optimise_orbitals", False)
        if not isinstance(value, bool):
            raise InputError(f"optimise_orbitals must be true or false, not {value!r}")
        return value

    def model_options(self) -> Table:
        """The keyword arguments of `Model`. `spin` is always there, and is None if the file has none."""
        spin = self.model.get("spin")
        if isinstance(spin, str) and _SPIN_AS_TEXT.fullmatch(spin):  # such as "1/2"
            spin = float(Fraction(spin.strip()))
        return self.model | {"spin": spin}

    def solver_options(self) -> Table:
        """The keyword arguments of `Model.solve`. `solver` is always there."""
        options = dict(self.solver)
        if "checkpoint" in options:
            options["checkpoint"] = self.path("checkpoint", options["checkpoint"])
        return {"solver": options.pop("name", "auto"), **options}

    def path(self, key: str, name: object) -> Path:
        """The file that `name`, the value of `key`, refers to."""
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f"{key} must be a file name, not {name!r}")
        if "\N{REPLACEMENT CHARACTER}" in name:
            raise InputError(f"{key} has letters that cannot be read, in {name!r}: save the problem file as UTF-8")
        return self.folder / Path(name).expanduser()

    def _check_keys(self) -> None:
        known = {"system": self.kind.keys, "model": MODEL_KEYS, "solver": SOLVER_KEYS}
        for table_name, table in zip(_TABLE_NAMES, (self.system, self.model, self.solver), strict=True):
            for key in table:
                if key not in known[table_name]:
                    raise _misplaced(key, table_name, known)
        missing = [key for key in self.kind.required if key not in self.system]
        if "shape" in self.kind.required and self.system.keys().isdisjoint(_FILLING_KEYS):
            is_infinite = INFINITE in str(self.system.get("shape")).lower()
            missing.append("either density or chemical_potential" if is_infinite else "electrons")
        if missing:
            raise InputError(f"a system of kind {self.system['kind']!r} needs {' and '.join(missing)}")

    def _check_solver(self) -> None:
        settings = self.solver_options()
        solver = settings.pop("solver")
        if solver not in sdp.SOLVERS:
            raise unknown("solver", solver, sdp.SOLVERS)
        sdp.Settings(**settings)


def _misplaced(key: str, table_name: str, known: dict[str, tuple[str, ...]]) -> InputError:
    """The error for a key that its table does not have: where it belongs, or else the nearest spelling."""
    for other_table, keys in known.items():
        if key in keys:
            return InputError(f"the key {key!r} belongs in [{other_table}], not in [{table_name}]")
    return unknown(f"key in [{table_name}]", key, known[table_name])
