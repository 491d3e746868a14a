"""The size of a model, and what each symmetry saved."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from rdmcvx import sdp
from rdmcvx.compiler import symmetry_report
from rdmcvx.model.layout import Column, Layout, Table, plain_text
from rdmcvx.model.relaxation import Relaxation
from rdmcvx.symmetry.particle_hole import PARTICLE_HOLE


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
    symmetry = symmetry_report(relaxation.compiled)
    if relaxation.particle_hole:
        group = PARTICLE_HOLE if symmetry.group == "none" else f"{symmetry.group} x {PARTICLE_HOLE}"
        savings = symmetry.savings | {f"+ {PARTICLE_HOLE}": relaxation.particle_hole.density_elements}
        symmetry = symmetry._replace(group=group, savings=savings)
    orders: dict[str, list[int]] = defaultdict(list)
    for block in program.blocks:
        orders[block.group] += [1] * block.size if block.diagonal else [block.size]
    default_tolerance = sdp.Settings().tol
    solver = sdp.choose(relaxation.folded_program, default_tolerance)[0]
    seconds, memory = sdp.estimate(relaxation.folded_program, solver, default_tolerance)
    return Summary(
        model=relaxation.declaration.description,
        variables=program.variables,
        equalities=len(program.targets),
        blocks=dict(orders),
        group=symmetry.group,
        savings=symmetry.savings,
        symmetry_breakers=symmetry.breakers,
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
        *([_savings_table(summary.savings, name_width)] if summary.savings else []),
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
