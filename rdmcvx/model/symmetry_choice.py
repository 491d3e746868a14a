"""The option `symmetry` of a model: which symmetries may reduce it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rdmcvx.errors import InputError, unknown
from rdmcvx.symmetry import Group, symmetry_data
from rdmcvx.symmetry.automorphisms import AUTOMORPHISMS
from rdmcvx.symmetry.particle_hole import PARTICLE_HOLE
from rdmcvx.systems import System

# What a model finds by itself.
FOUND = (AUTOMORPHISMS, PARTICLE_HOLE)
_EXCLUSION = "no-"


@dataclass(frozen=True)
class SymmetryChoice:
    """The option, checked against a system.

    Attributes:
        option: "auto", "none", or a tuple of names, as the model shows it.
        declared: The names that it allows among those of the spin and of the system. None stands for all.
        found: Those that it allows among `FOUND`.
        insisted: Those among `found` that it names, and that are therefore used even where they would not pay.
    """

    option: str | tuple[str, ...]
    declared: tuple[str, ...] | None = None
    found: tuple[str, ...] = FOUND
    insisted: tuple[str, ...] = ()

    def part_of(self, group: Group) -> Group:
        """What it allows of a system's declared group."""
        return group if self.declared is None else group.named(self.declared)


def symmetry_choice(symmetry: str | Iterable[str], system: System) -> SymmetryChoice:
    if not isinstance(symmetry, Iterable) or isinstance(symmetry, Mapping):
        raise InputError(f"symmetry must be 'auto', 'none' or a list of names, not {symmetry!r}")
    names = tuple(name.strip() for name in symmetry.split(",")) if isinstance(symmetry, str) else tuple(symmetry)
    if names == ("auto",):
        return SymmetryChoice("auto")
    if names == ("none",):
        return SymmetryChoice("none", declared=(), found=())

    projections = _projections(system)
    declared = list(dict.fromkeys(["spin", "sz", *(own.name for own in system.symmetries), *projections.values()]))
    known = list(dict.fromkeys([*declared, *FOUND]))
    excluded = [name.removeprefix(_EXCLUSION) for name in names if _is_exclusion(name, known)]
    if excluded and len(excluded) < len(names):
        raise InputError(f"symmetry must list what to use or what to leave out, and not both as in {list(names)}")
    for name in excluded or names:
        if name not in known:
            raise unknown("symmetry", name, known if excluded or len(names) > 1 else ["auto", "none", *known])
    if not excluded:
        insisted = tuple(name for name in FOUND if name in names and name not in declared)
        return SymmetryChoice(names, names, insisted, insisted)
    # An SU(2) includes its z component.
    excluded += [whole for whole, z in projections.items() if z in excluded]
    allowed = tuple(name for name in declared if name not in excluded)
    found = tuple(name for name in FOUND if name not in excluded)
    if len(allowed) == len(declared):
        return SymmetryChoice(names, None, found)
    # The search would bring back what was left out.
    return SymmetryChoice(names, allowed, tuple(name for name in found if name != AUTOMORPHISMS))


def _projections(system: System) -> dict[str, str]:
    """The name of each SU(2), with that of its z component."""
    su2 = [data for data in map(symmetry_data, system.symmetries) if data.kind == "su2"]
    return {"spin": "sz"} | {data.name: data.projection.name for data in su2}


def _is_exclusion(name: object, known: list[str]) -> bool:
    return isinstance(name, str) and name not in known and name.startswith(_EXCLUSION)
