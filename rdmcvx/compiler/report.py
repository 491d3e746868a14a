"""The group that a compiled model uses, and what each part of it saved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.compiler.compiled import Compiled
from rdmcvx.symmetry.coupling import number_rows
from rdmcvx.symmetry.frames import Frame

_GROUP_NAMES = {"spin": "SU(2) spin", "sz": "Sz", "rotation": "SO(3) rotations"}


class SymmetryReport(NamedTuple):
    """What `Model.inspect` says about symmetry.

    Attributes:
        group: The group in use, in words.
        savings: The elements of the 1- and 2-RDM that are left as each symmetry is added.
        breakers: The names of the conditions that made the model give up some symmetry.
    """

    group: str
    savings: dict[str, int]
    breakers: list[str]


def symmetry_report(compiled: Compiled) -> SymmetryReport:
    breakers = list(dict.fromkeys(compiled.plan.symmetry_breakers))
    return SymmetryReport(_describe(compiled), _savings(compiled), breakers)


def _describe(compiled: Compiled) -> str:
    frames = compiled.plan.frames
    parts = [_GROUP_NAMES.get(x.symmetry, f"U(1) {x.symmetry}") for x in frames.working.labels if not x.modulus]
    signs = [label for label in frames.user.labels if label.modulus]
    if signs or frames.order > 1:
        names = dict.fromkeys(label.symmetry for label in signs)
        if frames.order > 1:
            names |= dict.fromkeys(generator.name for generator in compiled.plan.group.listing[1])
        parts.append(f"a finite group of order {_order(compiled):,} ({', '.join(names)})")
    return " x ".join(parts) or "none"


def _order(compiled: Compiled) -> int:
    """The order of the finite group: the sign flips, times the other elements that are not among those."""
    frames = compiled.plan.frames
    spins = frames.user.space.spins
    flips = [_bits(label.values[::spins]) for label in frames.user.labels if label.modulus]
    diagonal = [e.diagonal() for e in compiled.plan.group.listing[2] if e.nnz == np.count_nonzero(e.diagonal())]
    shared = [_bits(signs < 0) for signs in diagonal] if frames.order > 1 else []
    return frames.order * 2 ** (_binary_rank(flips + shared) - _binary_rank(shared))


def _bits(flags: np.ndarray) -> int:
    return sum(1 << int(at) for at in np.flatnonzero(flags))


def _binary_rank(vectors: list[int]) -> int:
    basis: list[int] = []
    for vector in vectors:
        for known in basis:
            vector = min(vector, vector ^ known)
        basis += [vector] * (vector > 0)
    return len(basis)


def _savings(compiled: Compiled) -> dict[str, int]:
    frame, densities = compiled.plan.frames.working, compiled.variables.densities
    ranks = [rank for rank in densities if rank <= 2]
    savings = {"none": sum(_elements(frame, rank, []) for rank in ranks)}
    columns: list[int] = []
    for name in dict.fromkeys(label.symmetry for label in frame.labels):
        columns += [at for at, label in enumerate(frame.labels) if label.symmetry == name]
        savings[f"+ {name}"] = sum(_elements(frame, rank, columns) for rank in ranks)
    if frame.elements:
        names = dict.fromkeys(generator.name for generator in compiled.plan.group.listing[1])
        rest = ", ".join(name for name in names if f"+ {name}" not in savings) or f"rest of {', '.join(names)}"
        savings[f"+ {rest}"] = sum(densities[rank].expansion.shape[1] for rank in ranks)
    return savings


def _elements(frame: Frame, rank: int, columns: list[int]) -> int:
    """The independent elements of a density matrix under some of the labels."""
    labels = frame.tuple_labels(rank)[:, columns]
    _, first, counts = np.unique(number_rows(labels), return_index=True, return_counts=True)
    sizes = {tuple(labels[at]): int(count) for at, count in zip(first, counts, strict=True)}
    for place, column in enumerate(columns):
        if frame.labels[column].raising:
            # There are as many multiplets j as there are states with m = j beyond those with m = j + 1.
            step = 2 * (np.arange(len(columns)) == place)
            sizes = {key: size - sizes.get(tuple(key + step), 0) for key, size in sizes.items() if key[place] >= 0}
    return sum(size * (size + 1) // 2 for size in sizes.values())
