"""The size of a model, and what each symmetry saved."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rdmcvx import sdp
from rdmcvx.compiler.assembly import Compiled
from rdmcvx.model.layout import Column, Layout, Table, plain_text
from rdmcvx.model.relaxation import Relaxation
from rdmcvx.symmetry.coupling import number_rows
from rdmcvx.symmetry.frames import Frame

_GROUP_NAMES = {"spin": "SU(2) spin", "sz": "Sz", "rotation": "SO(3) rotations"}


@dataclass(frozen=True, repr=False)
class Summary:
    """What `Model.inspect` finds. It prints as a table.

    Attributes:
        model: The model, in one line.
        variables: The number of variables of the program.
        equalities: The number of independent equalities.
        blocks: For each condition, the orders of its blocks. A linear inequality counts as order 1.
        group: The symmetry group in use, in words.
        savings: The number of elements of the 1- and 2-RDM that are left as each symmetry is added.
        symmetry_breakers: The conditions that made the model give up some symmetry.
        solver: The solver that "auto" would choose at the default tolerance.
        memory: An estimate of the bytes that it needs.
        seconds: An estimate of the time that it needs.
    """

    model: str
    variables: int
    equalities: int
    blocks: dict[str, list[int]]
    group: str
    savings: dict[str, int]
    symmetry_breakers: list[str]
    solver: str
    memory: float
    seconds: float

    def __repr__(self) -> str:
        return plain_text(summary_layout(self))


def summarise(relaxation: Relaxation) -> Summary:
    program = relaxation.program
    compiled = relaxation.compiled
    orders: dict[str, list[int]] = defaultdict(list)
    for block in program.blocks:
        orders[block.group] += [1] * block.size if block.diagonal else [block.size]
    default_tolerance = sdp.Settings().tol
    solver = sdp.choose(program, default_tolerance)[0]
    seconds, memory = sdp.estimate(program, solver, default_tolerance)
    return Summary(
        model=relaxation.declaration.description,
        variables=program.variables,
        equalities=len(program.targets),
        blocks=dict(orders),
        group=_describe(compiled),
        savings=_savings(compiled),
        symmetry_breakers=list(dict.fromkeys(compiled.plan.symmetry_breakers)),
        solver=solver,
        memory=memory,
        seconds=seconds,
    )


def summary_layout(summary: Summary) -> Layout:
    """The lines and tables that a summary prints as."""
    name_width = 2 + max(len(name) for name in ["condition", *summary.blocks, *summary.savings])
    group = [f"group        {summary.group}"]
    if summary.symmetry_breakers:
        group.append(f"             (all that is kept by {', '.join(summary.symmetry_breakers)})")
    decimals = 1 if summary.seconds < 10 else 0
    return [
        summary.model,
        "",
        f"variables    {summary.variables:,}",
        f"equalities   {summary.equalities:,}",
        "",
        _blocks_table(summary.blocks, name_width),
        "",
        *group,
        _savings_table(summary.savings, name_width),
        "",
        f"solver       {summary.solver}: about {summary.memory / 1e6:,.0f} MB and {summary.seconds:,.{decimals}f} s",
    ]


def _blocks_table(blocks: dict[str, list[int]], name_width: int) -> Table:
    rows = []
    for name, orders in blocks.items():
        entries = sum(order * (order + 1) // 2 for order in orders)
        rows.append([name, f"{len(orders):,}", f"{max(orders):,}", f"{entries:,}"])
    columns = [
        Column("condition", name_width, "left"),
        Column("blocks", 8),
        Column("largest", 9),
        Column("entries", 13),
    ]
    return Table(columns, rows)


def _savings_table(savings: dict[str, int], name_width: int) -> Table:
    rows = []
    before = 0
    for name, count in savings.items():
        factor = f"{before / max(count, 1):.1f}x" if before else ""
        rows.append([name, f"{count:,}", factor])
        before = count
    return Table([Column("symmetry", name_width, "left"), Column("RDM elements", 17), Column("saving", 13)], rows)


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
