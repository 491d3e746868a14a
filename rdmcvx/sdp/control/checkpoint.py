"""Checkpoints: one HDF5 file, replaced atomically. docs/solvers.md describes the format."""

from __future__ import annotations

import math
import os
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.sdp.control.method import State
from rdmcvx.sdp.control.records import Iteration
from rdmcvx.sdp.control.signature import difference_of_optima, same_bases, same_program, signature
from rdmcvx.sdp.program import Program

if TYPE_CHECKING:
    import h5py

FORMAT = "rdmcvx checkpoint"
VERSION = 1

_ADVICE = "remove it or name another file"


@dataclass(frozen=True)
class Checkpoint:
    """What a run needs to go on.

    Attributes:
        solver: The name of the solver that wrote `state`.
        y: The best point's variables.
        dual: Its packed X.
        bound_dual: The packed X that gave the best bound.
        history: The rows so far.
        state: The solver's own arrays.
        inherited_bound: A bound whose X is lost, because it was written in other bases of the blocks.
    """

    solver: str
    y: np.ndarray
    dual: np.ndarray
    bound_dual: np.ndarray
    history: tuple[Iteration, ...]
    state: State
    inherited_bound: float = -math.inf


def save(path: Path, program: Program, checkpoint: Checkpoint) -> None:
    """Write a checkpoint of `program`. If that fails, the old file stays as it was."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as stream:
            _write(stream, program, checkpoint)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _write(stream: BinaryIO, program: Program, checkpoint: Checkpoint) -> None:
    import h5py

    arrays = {
        "program": signature(program),
        "y": checkpoint.y,
        "dual": checkpoint.dual,
        "bound_dual": checkpoint.bound_dual,
        "inherited_bound": np.array([checkpoint.inherited_bound]),
        "history": np.array([astuple(row) for row in checkpoint.history], dtype=float),
        **{f"state/{name}": np.atleast_1d(value) for name, value in checkpoint.state.items()},
    }
    # This file version and strings of fixed length put all metadata under checksums.
    with h5py.File(stream, "w", libver="v110") as file:
        file.attrs["format"] = np.bytes_(FORMAT.encode())
        file.attrs["solver"] = np.bytes_(checkpoint.solver.encode())
        file.attrs["version"] = VERSION
        file.create_group("state")
        for name, value in arrays.items():
            file.create_dataset(name, data=value, fletcher32=bool(value.size))


def load(path: Path, program: Program) -> Checkpoint:
    """Read a checkpoint of `program`.

    Raises:
        InputError: For any other file, which is left as it is.
    """
    import h5py

    own_signature = signature(program)
    try:
        with h5py.File(path, "r") as file:
            _check_format(file, path)
            stored_signature = file["program"][()]
            if not same_program(stored_signature, own_signature):
                raise InputError(f"checkpoint {path} belongs to a different problem: {_ADVICE}")
            stored = _read(file, program)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not an rdmcvx checkpoint: {_ADVICE}") from error
    if not same_bases(stored_signature, own_signature):
        stored = _in_new_bases(stored, program)
    charge = difference_of_optima(stored_signature, own_signature, program)
    return replace(stored, inherited_bound=stored.inherited_bound - charge)


def _check_format(file: h5py.File, path: Path) -> None:
    if file.attrs.get("format") != FORMAT.encode():
        raise InputError(f"{path} is not an rdmcvx checkpoint: {_ADVICE}")
    if file.attrs["version"] != VERSION:
        raise InputError(f"checkpoint {path} has format version {file.attrs['version']}, not {VERSION}")


def _read(file: h5py.File, program: Program) -> Checkpoint:
    rows = file["history"][()].reshape(-1, len(fields(Iteration))).tolist()
    return Checkpoint(
        solver=file.attrs["solver"].decode(),
        y=file["y"][()].reshape(program.variables),
        dual=file["dual"][()].reshape(program.constant.shape),
        bound_dual=file["bound_dual"][()].reshape(program.constant.shape),
        history=tuple(Iteration(int(iteration), *numbers) for iteration, *numbers in rows),
        state={name: value[()] for name, value in file["state"].items()},
        inherited_bound=float(file["inherited_bound"][0]) if "inherited_bound" in file else -math.inf,
    )


def _in_new_bases(stored: Checkpoint, program: Program) -> Checkpoint:
    """A checkpoint of the same program, whose blocks have been rotated.

    Symmetry leaves the basis of a block open, so another machine or release may choose another. y still serves. X
    keeps its eigenvalues, and takes the eigenvectors of Z that are complementary to them. The bound cannot be derived
    again, so the recorded one is kept.
    """
    duals = []
    slacks = program.unpack(program.constant + program.apply(stored.y))
    for block, slack, dual in zip(program.blocks, slacks, program.unpack(stored.dual), strict=True):
        if block.diagonal:
            duals.append(dual)
        else:
            _, vectors = np.linalg.eigh(slack)
            falling_eigenvalues = np.linalg.eigvalsh(dual)[::-1]
            duals.append((vectors * falling_eigenvalues) @ vectors.T)
    packed = program.pack(duals)
    recorded = stored.history[-1].lower_bound if stored.history else -math.inf
    return replace(stored, dual=packed, bound_dual=packed, state={}, inherited_bound=recorded - program.neglected)
