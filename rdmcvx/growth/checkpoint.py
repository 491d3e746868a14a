"""The checkpoint of a search: its best rows, and the point and the factors that were found for them.

docs/auto.md describes the format.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.growth.candidates import are_rows
from rdmcvx.growth.entries import LONGEST_ROW
from rdmcvx.growth.program import RowProgram
from rdmcvx.growth.rows import RowOrbits, merged, row_orbits
from rdmcvx.growth.space import OperatorSpace
from rdmcvx.growth.task import Task
from rdmcvx.growth.words import Words
from rdmcvx.sdp import Iteration
from rdmcvx.sdp.control.checkpoint import FORMAT, another_problem, history_array, read_history, reading, write_arrays

if TYPE_CHECKING:
    import h5py

_FORMAT = f"{FORMAT} of growing rows"
_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """What a search needs to go on.

    Attributes:
        rows: The rows of the best certificate, with their weights.
        y: The variables of their program.
        factors: The certificate's, by the names of the blocks.
        history: The entries so far. No bound rests on them.
    """

    rows: RowOrbits
    y: np.ndarray
    factors: dict[str, np.ndarray]
    history: tuple[Iteration, ...]

    def fits(self, program: RowProgram) -> bool:
        """Whether the arrays have the shapes of a program."""
        orders = {sector.name_of(block): block.order for sector, block in program.blocks()}
        is_complex = program.table.is_complex
        return self.y.shape == (program.table.variables,) and all(
            root.ndim == 2 and len(root) == orders.get(name) and np.iscomplexobj(root) == is_complex
            for name, root in self.factors.items()
        )


def save(path: Path, task: Task, checkpoint: Checkpoint) -> None:
    """Write a checkpoint. If that fails, the old file stays as it was."""
    crystal = task.space.crystal
    rows = checkpoint.rows
    arrays = {
        "task": _signature(task),
        "letters": rows.words.letters,
        "cells": crystal.cell(rows.words.sites),
        "orbitals": rows.words.sites % crystal.orbitals,
        "spins": rows.spins,
        "weights": rows.weights,
        "y": checkpoint.y,
        "history": history_array(checkpoint.history),
        **{f"factors/{name}": root for name, root in checkpoint.factors.items()},
    }
    write_arrays(path, {"format": _FORMAT, "version": _VERSION}, arrays)


def load(path: Path, task: Task) -> Checkpoint:
    """Read a checkpoint of a task.

    Raises:
        InputError: For any other file, which is left as it is.
    """
    with reading(path, _FORMAT, _VERSION) as file:
        if not np.array_equal(file["task"][()], _signature(task)):
            raise another_problem(path)
        history = read_history(file)
        if not history:
            raise ValueError("there is no history")
        return Checkpoint(
            rows=_read_rows(file, task.space),
            y=file["y"][()],
            factors={name: root[()] for name, root in file.get("factors", {}).items()},
            history=history,
        )


def _read_rows(file: h5py.File, space: OperatorSpace) -> RowOrbits:
    """A bound rests on the rows being words, so that is checked."""
    letters, cells, orbitals, spins, weights = (
        file[name][()] for name in ("letters", "cells", "orbitals", "spins", "weights")
    )
    crystal = space.crystal
    limits = [(letters, len(space.alphabet)), (orbitals, crystal.orbitals), (spins, 2 * LONGEST_ROW + 1)]
    limits.append((cells + crystal.radius, 2 * crystal.radius + 1))
    if len(letters) != LONGEST_ROW or not all(((values >= 0) & (values < end)).all() for values, end in limits):
        raise ValueError("a number is out of range")
    words = Words(letters.astype(np.int8), crystal.site(cells, orbitals).astype(np.int32))
    unused = -1 - np.arange(LONGEST_ROW)[:, None]
    has_site_twice = np.diff(np.sort(np.where(letters == space.alphabet.identity, unused, words.sites), 0), axis=0) == 0
    if has_site_twice.any() or not (are_rows(words, spins, space) & (weights > 0) & np.isfinite(weights)).all():
        raise ValueError("these are no rows")
    return merged([row_orbits(words, spins, weights, space)], space)


def _signature(task: Task) -> np.ndarray:
    """Whole numbers and coefficients that spell out the Hamiltonian, the filling and the kind of symmetry."""
    crystal = task.space.crystal
    numbers: list[float] = [
        crystal.dimension,
        crystal.orbitals,
        task.sites,
        len(crystal.operations),
        len(task.space.alphabet),
    ]
    numbers += [equality.value for equality in task.equalities]
    for term in sorted(task.terms, key=lambda term: term.ladders):
        numbers += [term.coefficient.real, term.coefficient.imag, len(term.ladders)]
        numbers += [x for ladder in term.ladders for x in (ladder.creates, *ladder.cell, ladder.orbital, ladder.spin)]
    return np.array(numbers, dtype=float)
