"""Checkpoints: one HDF5 file, replaced atomically."""

from __future__ import annotations

import math
import os
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.sdp.control.records import Iteration
from rdmcvx.sdp.kernels.scaled_program import State
from rdmcvx.sdp.program import Program

FORMAT = "rdmcvx checkpoint"
VERSION = 1

# In a signature, the projections of the constant and of the map are all that depends on the bases of the blocks.
_PARTS_IN_BLOCK_BASES = slice(3, 6, 2)
_PROJECTIONS = slice(2, None)
_COST = 1
_OFFSET = 2


@dataclass(frozen=True)
class Checkpoint:
    """The best point, the dual point of the best bound, the history, and the solver's own state.

    `inherited_bound` is a bound whose dual point is lost, because it was written in other bases of the blocks.
    """

    solver: str
    y: np.ndarray
    dual: np.ndarray
    bound_dual: np.ndarray
    history: tuple[Iteration, ...]
    state: State
    inherited_bound: float = -math.inf


def save(path: Path, program: Program, checkpoint: Checkpoint) -> None:
    import h5py

    arrays = {
        "program": program._signature(),
        "y": checkpoint.y,
        "dual": checkpoint.dual,
        "bound_dual": checkpoint.bound_dual,
        "inherited_bound": np.array([checkpoint.inherited_bound]),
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
            signature, own_signature = file["program"][()], program._signature()
            matches = _matches(signature, own_signature)
            same_bases = matches.all()
            matches[_PARTS_IN_BLOCK_BASES, _PROJECTIONS] = True
            if not matches.all():
                raise InputError(f"checkpoint {path} belongs to a different problem: {advice}")
            rows = file["history"][()].reshape(-1, len(fields(Iteration))).tolist()
            stored = Checkpoint(
                file.attrs["solver"].decode(),
                file["y"][()].reshape(program.variables),
                file["dual"][()].reshape(program.constant.shape),
                file["bound_dual"][()].reshape(program.constant.shape),
                tuple(Iteration(int(row[0]), *row[1:]) for row in rows),
                {name: value[()] for name, value in file["state"].items()},
                float(file["inherited_bound"][0]) if "inherited_bound" in file else -math.inf,
            )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not an rdmcvx checkpoint: {advice}") from error
    if same_bases and stored.inherited_bound == -math.inf:
        return stored
    stored = stored if same_bases else _in_new_bases(stored, program)
    return replace(stored, inherited_bound=stored.inherited_bound - _mismatch_charge(signature, own_signature, program))


def _matches(stored: np.ndarray, signature: np.ndarray) -> np.ndarray:
    """Which numbers of two signatures agree: lengths exactly, and the others up to a mean field's rounding."""
    near = abs(stored - signature) <= 1e-7 * signature[:, 1:2] + 1e-12
    near[:, 0] = stored[:, 0] == signature[:, 0]
    return near


def _mismatch_charge(stored: np.ndarray, signature: np.ndarray, program: Program) -> float:
    """By how much the optima of two programs with matching signatures may differ, judged by the cost and offset."""
    if sum(ball.stop - ball.start for ball in program.balls) < program.variables:
        return math.inf
    differences = abs(stored - signature).max(axis=1)
    return float(differences[_OFFSET] + 10 * differences[_COST] * math.hypot(*(ball.radius for ball in program.balls)))


def _in_new_bases(stored: Checkpoint, program: Program) -> Checkpoint:
    """A checkpoint of the same program, whose blocks have been rotated.

    Symmetry leaves the basis of a block open, so another machine or release may choose another. y still serves. X
    keeps its eigenvalues, and takes the eigenvectors of Z that are complementary to them. The bound cannot be derived
    again, so the recorded one is kept.
    """
    duals = []
    slacks = program.unpack(program.constant + program.apply(stored.y))
    for slack, dual in zip(slacks, program.unpack(stored.dual), strict=True):
        if slack.ndim == 1:
            duals.append(dual)
        else:
            vectors = np.linalg.eigh(slack)[1]
            duals.append((vectors * np.linalg.eigvalsh(dual)[::-1]) @ vectors.T)
    packed = program.pack(duals)
    recorded = stored.history[-1].lower_bound if stored.history else -math.inf
    return replace(stored, dual=packed, bound_dual=packed, state={}, inherited_bound=recorded - program.neglected)
