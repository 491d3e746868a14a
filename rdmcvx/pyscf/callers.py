"""What PySCF knows but does not pass to a solver, read from the calls in progress.

PySCF gives a solver an irrep's name without its group, never says whether a solve is CASSCF's last, and takes every
"CI vector" for an array. All reading of its frames is here. If a later PySCF renames something, the answers become
"no caller", for which the solver does what is safe: it solves tightly, asks for the molecule, or refuses.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from types import FrameType
from typing import Any, NamedTuple

# What PySCF's functions call their CASCI or CASSCF object.
_METHOD_NAMES = ("casci", "casscf", "mc", "self")
_ORBITAL_LOOPS = tuple(f"pyscf.mcscf.{module}.kernel" for module in ("mc1step", "mc2step", "umc1step", "umc2step"))


class OrbitalLoop(NamedTuple):
    """The state of CASSCF's macro-iterations.

    Attributes:
        casscf: PySCF's object.
        gain: What the last step of the orbitals gained, as its length times the gradient's. None before the first.
        may_end: Whether the loop can end with the next full solve.
        is_slow: Whether it has used half of its macro-iterations.
    """

    casscf: Any
    gain: float | None
    may_end: bool
    is_slow: bool = False


def is_within(*names: str) -> bool:
    """Whether a call is in progress to a function with one of these full names, or in one of these modules."""
    prefixes = tuple(f"{name}." for name in names)
    return any(f"{_full_name(frame)}.".startswith(prefixes) for frame in _frames())


def calling_method(solver: object) -> Any:
    """The CASCI or CASSCF object that is using this solver, or None."""
    for frame in _frames():
        if _full_name(frame).startswith("pyscf.mcscf."):
            variables = frame.f_locals
            for name in _METHOD_NAMES:
                if _uses(variables.get(name), solver):
                    return variables[name]
    return None


def orbital_loop(solver: object) -> OrbitalLoop | None:
    """The orbital optimisation that is using this solver, if any."""
    for frame in _frames():
        if _full_name(frame) in _ORBITAL_LOOPS and _uses(frame.f_locals.get("casscf"), solver):
            return _loop_from(frame.f_locals)
    return None


def _loop_from(variables: dict[str, Any]) -> OrbitalLoop:
    casscf = variables["casscf"]
    if "imacro" not in variables:
        has_rotations = variables.get("nmo", casscf.ncas) > casscf.ncas
        is_first = "e_tot" not in variables
        return OrbitalLoop(casscf, None, may_end=not (is_first and has_rotations and casscf.max_cycle_macro > 0))
    is_stationary = variables.get("norm_gorb0", 0) < variables.get("conv_tol_grad", 1)
    is_last = variables["imacro"] >= casscf.max_cycle_macro
    is_slow = variables["imacro"] > casscf.max_cycle_macro / 2
    gain = variables.get("norm_gorb0", 0.0) * variables.get("norm_t", 0.0)
    return OrbitalLoop(casscf, gain, is_stationary or is_last, is_slow)


def _uses(method: object, solver: object) -> bool:
    own = getattr(method, "fcisolver", None)
    return any(candidate is solver for candidate in (own, *getattr(own, "fcisolvers", ())))


def _frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame:
        yield frame
        frame = frame.f_back


def _full_name(frame: FrameType) -> str:
    return f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"
