"""Checkpoints: one HDF5 file, replaced atomically. docs/solvers.md describes the format."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.sdp.control.method import State
from rdmcvx.sdp.control.records import Iteration
from rdmcvx.sdp.control.signature import difference_of_optima, same_bases, same_program, signature, with_objective_of
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.duals import Dual
from rdmcvx.sdp.program.operators import explicit_part, formed, operators_of

if TYPE_CHECKING:
    import h5py

FORMAT = "rdmcvx checkpoint"
# Version 2 adds the factors of operator blocks. A file without any is written as version 1.
VERSION = 2
_STORED_BLOCKS_ONLY = 1

_ADVICE = "remove it or name another file"


@dataclass(frozen=True)
class Checkpoint:
    """What a run needs to go on.

    Attributes:
        solver: The name of the solver that wrote `state`.
        y: The best point's variables.
        dual: Its X.
        bound_dual: The X that gave the best bound.
        history: The rows so far.
        state: The solver's own arrays.
        inherited_bound: A bound whose X is lost, because it was written in other bases of the blocks.
    """

    solver: str
    y: np.ndarray
    dual: Dual
    bound_dual: Dual
    history: tuple[Iteration, ...]
    state: State
    inherited_bound: float = -math.inf


def save(path: Path, program: Program, checkpoint: Checkpoint) -> None:
    """Write a checkpoint of `program`. If that fails, the old file stays as it was."""
    arrays = {
        "program": signature(program),
        "y": checkpoint.y,
        "dual": checkpoint.dual.packed,
        "bound_dual": checkpoint.bound_dual.packed,
        **{f"dual_factors/{n}": part for n, part in enumerate(checkpoint.dual.columns(program))},
        **{f"bound_dual_factors/{n}": part for n, part in enumerate(checkpoint.bound_dual.columns(program))},
        "inherited_bound": np.array([checkpoint.inherited_bound]),
        "history": history_array(checkpoint.history),
        **{f"state/{name}": np.atleast_1d(value) for name, value in checkpoint.state.items()},
    }
    version = VERSION if operators_of(program) else _STORED_BLOCKS_ONLY
    write_arrays(path, {"format": FORMAT, "solver": checkpoint.solver, "version": version}, arrays, groups=["state"])


def write_arrays(
    path: Path, attributes: dict[str, str | int], arrays: dict[str, np.ndarray], groups: Sequence[str] = ()
) -> None:
    """Write an HDF5 file whole or not at all, with checksums. The `groups` are there even if they stay empty."""
    import h5py

    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as stream:
            # This file version and strings of fixed length put all metadata under checksums.
            with h5py.File(stream, "w", libver="v110") as file:
                for name, value in attributes.items():
                    file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
                for name in groups:
                    file.create_group(name)
                for name, array in arrays.items():
                    file.create_dataset(name, data=array, fletcher32=bool(array.size))
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def reading(path: Path, kind: str, newest_version: int) -> Iterator[h5py.File]:
    """Open a checkpoint whose format is `kind`. Whatever goes wrong in reading it becomes an `InputError`."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            stored_kind = file.attrs.get("format")
            if not (isinstance(stored_kind, bytes) and stored_kind.startswith(FORMAT.encode())):
                raise InputError(f"{path} is not an rdmcvx checkpoint: {_ADVICE}")
            if stored_kind != kind.encode():
                raise another_problem(path)
            version = file.attrs["version"]
            if version not in range(1, newest_version + 1):
                raise InputError(
                    f"checkpoint {path} has format version {version}, and this release reads up to {newest_version}"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not an rdmcvx checkpoint: {_ADVICE}") from error


def history_array(history: Sequence[Iteration]) -> np.ndarray:
    """One line for each entry, as the dataset "history" holds them."""
    return np.array([astuple(row) for row in history], dtype=float)


def read_history(file: h5py.File) -> tuple[Iteration, ...]:
    rows = file["history"][()].reshape(-1, len(fields(Iteration))).tolist()
    return tuple(Iteration(int(iteration), *numbers) for iteration, *numbers in rows)


def another_problem(path: Path) -> InputError:
    return InputError(f"checkpoint {path} belongs to a different problem: {_ADVICE}")


def load(path: Path, program: Program) -> Checkpoint:
    """Read a checkpoint of `program`. Its operator blocks are formed if they were so in the run that wrote the file.

    Raises:
        InputError: For any other file, which is left as it is.
    """
    return _load(path, program, any_objective=False)


def carry_over(path: Path, program: Program) -> None:
    """Make a checkpoint of a program with the same constraints into a start for this one. Only its point is kept.

    Raises:
        InputError: For any other file, which is left as it is.
    """
    stored = _load(path, program, any_objective=True)
    dual = stored.dual.carried_to(program)
    save(path, program, Checkpoint(solver="start", y=stored.y, dual=dual, bound_dual=dual, history=(), state={}))


def _load(path: Path, program: Program, any_objective: bool) -> Checkpoint:
    with reading(path, FORMAT, VERSION) as file:
        if file.attrs["version"] == _STORED_BLOCKS_ONLY:
            program = formed(program)
        own_signature = signature(program)
        stored_signature = file["program"][()]
        if any_objective:
            stored_signature = with_objective_of(stored_signature, own_signature)
        if not same_program(stored_signature, own_signature):
            raise another_problem(path)
        stored = _read(file, program)
    if not same_bases(stored_signature, own_signature):
        stored = _in_new_bases(stored, program)
    charge = difference_of_optima(stored_signature, own_signature, program)
    return replace(stored, inherited_bound=stored.inherited_bound - charge)


def _read(file: h5py.File, program: Program) -> Checkpoint:
    return Checkpoint(
        solver=file.attrs["solver"].decode(),
        y=file["y"][()].reshape(program.variables),
        dual=_read_dual(file, "dual", program),
        bound_dual=_read_dual(file, "bound_dual", program),
        history=read_history(file),
        state={name: value[()] for name, value in file["state"].items()},
        inherited_bound=float(file["inherited_bound"][0]) if "inherited_bound" in file else -math.inf,
    )


def _read_dual(file: h5py.File, name: str, program: Program) -> Dual:
    operators = operators_of(program)
    large = operators.blocks if operators else ()
    columns = tuple(file[f"{name}_factors/{n}"][()] for n in range(len(large)))
    if any(part.ndim != 2 or len(part) != block.size for part, block in zip(columns, large, strict=True)):
        raise ValueError("a factor does not fit its block")
    return Dual.of(program, file[name][()].reshape(explicit_part(program).constant.shape), columns)


def _in_new_bases(stored: Checkpoint, program: Program) -> Checkpoint:
    """A checkpoint of the same program, whose blocks have been rotated.

    Symmetry leaves the basis of a block open, so another machine or release may choose another. y still serves. X
    keeps its eigenvalues, and takes the eigenvectors of Z that are complementary to them. The bound cannot be derived
    again, so the recorded one is kept. The factors of operator blocks are of no more use.
    """
    duals = []
    explicit = explicit_part(program)
    slacks = explicit.unpack(explicit.constant + explicit.apply(stored.y))
    for block, slack, dual in zip(explicit.blocks, slacks, explicit.unpack(stored.dual.packed), strict=True):
        if block.diagonal:
            duals.append(dual)
        else:
            _, vectors = np.linalg.eigh(slack)
            falling_eigenvalues = np.linalg.eigvalsh(dual)[::-1]
            duals.append((vectors * falling_eigenvalues) @ vectors.T)
    turned = Dual.of(program, explicit.pack(duals))
    recorded = stored.history[-1].lower_bound if stored.history else -math.inf
    return replace(stored, dual=turned, bound_dual=turned, state={}, inherited_bound=recorded - program.neglected)
