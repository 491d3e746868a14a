"""Checkpoints: one HDF5 file, replaced atomically."""

from __future__ import annotations

import os
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from rdmcvx.backends.problem import State
from rdmcvx.backends.records import Iteration
from rdmcvx.errors import InputError
from rdmcvx.program import Program

FORMAT = "rdmcvx checkpoint"
VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """The best point, the dual point of the best bound, the history, and the solver's own state."""

    solver: str
    y: np.ndarray
    dual: np.ndarray
    bound_dual: np.ndarray
    history: tuple[Iteration, ...]
    state: State


def save(path: Path, program: Program, checkpoint: Checkpoint) -> None:
    import h5py

    arrays = {
        "program": program._signature(),
        "y": checkpoint.y,
        "dual": checkpoint.dual,
        "bound_dual": checkpoint.bound_dual,
        "history": np.array([astuple(row) for row in checkpoint.history], dtype=float),
        **{f"state/{name}": np.atleast_1d(value) for name, value in checkpoint.state.items()},
    }
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as stream:
            # This file version and strings of fixed length put all metadata under checksums.
            with h5py.File(stream, "w", libver="v110") as file:
                labels = {"format": FORMAT, "solver": checkpoint.solver}
                file.attrs.update({name: np.bytes_(text.encode()) for name, text in labels.items()}, version=VERSION)
                file.create_group("state")
                for name, value in arrays.items():
                    file.create_dataset(name, data=value, fletcher32=bool(value.size))
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(path: Path, program: Program) -> Checkpoint:
    """Read a checkpoint of `program`. Any other file is refused, and left as it is."""
    import h5py

    advice = "remove it or name another file"
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT.encode():
                raise InputError(f"{path} is not an rdmcvx checkpoint: {advice}")
            if file.attrs["version"] != VERSION:
                raise InputError(f"checkpoint {path} has format version {file.attrs['version']}, not {VERSION}")
            if not _same_problem(file["program"][()], program._signature()):
                raise InputError(f"checkpoint {path} belongs to a different problem: {advice}")
            rows = file["history"][()].reshape(-1, len(fields(Iteration))).tolist()
            return Checkpoint(
                file.attrs["solver"].decode(),
                file["y"][()].reshape(program.variables),
                file["dual"][()].reshape(program.constant.shape),
                file["bound_dual"][()].reshape(program.constant.shape),
                tuple(Iteration(int(row[0]), *row[1:]) for row in rows),
                {name: value[()] for name, value in file["state"].items()},
            )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not an rdmcvx checkpoint: {advice}") from error


def _same_problem(stored: np.ndarray, signature: np.ndarray) -> bool:
    """A near match is safe, since nothing in the file is trusted: it only says where to start."""
    near = abs(stored - signature) <= 1e-7 * signature[:, 1:2] + 1e-12
    return np.array_equal(stored[:, 0], signature[:, 0]) and bool(near.all())
