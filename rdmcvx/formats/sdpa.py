"""The SDPA sparse format, minimise c . x subject to sum x_i F_i - F_0 >= 0, and the solution files of CSDP and SDPA."""

from __future__ import annotations

import gzip
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx import sdp
from rdmcvx.errors import InputError, require_memory
from rdmcvx.formats.files import PathLike, read_text, replacing
from rdmcvx.linalg import identity, pruned
from rdmcvx.model import Model, Result, result_of
from rdmcvx.sdp.program import Block, Program, triangle
from rdmcvx.sdp.program.affine import AffineSpace


class _Eliminated(NamedTuple):
    """A program without equalities or offset, whose x gives the original y = origin + basis @ x[:-1]."""

    program: Program
    origin: np.ndarray
    basis: sp.csr_array


def _eliminated(program: Program) -> _Eliminated:
    """The format has no equalities, so they are solved for some variables. The last variable carries the offset."""
    space = AffineSpace(program.equalities, program.targets)
    if len(space.contradictions):
        raise InputError("the model's equalities contradict each other, so there is nothing to export")
    count, origin, basis = len(space.targets), np.zeros(program.variables), identity(program.variables)
    if count:
        require_memory(32 * count * program.variables, "eliminating the equalities")
        rows = space.rows.toarray()
        # Slightly unequal columns keep the choice of pivots from depending on rounding.
        order = scipy.linalg.qr(rows * np.linspace(1, 1.1, program.variables), mode="r", pivoting=True)[1]
        pivots, free = order[:count], np.sort(order[count:])
        solved = np.linalg.solve(rows[:, pivots], np.column_stack([space.targets, -rows[:, free]]))
        origin[pivots] = solved[:, 0]
        basis = sp.csr_array(basis[:, free] + basis[:, pivots] @ pruned(solved[:, 1:]))
    matrix, cost = pruned(program.matrix @ basis), basis.T @ program.cost
    used = np.flatnonzero((np.bincount(matrix.indices, minlength=len(cost)) > 0) | (abs(cost) > 1e-13))
    offset = program.offset + float(program.cost @ origin)
    # That variable lies between 1 and 2, or 0 and 1, so that its cost drives it to 1.
    limits = [-1.0, 2.0] if offset >= 0 else [0.0, 1.0]
    reduced = Program(
        np.append(cost[used], offset),
        0.0,
        (*program.blocks, Block("offset", 2, diagonal=True)),
        sp.block_diag([matrix[:, used], sp.csr_array([[1.0], [-1.0]])], format="csr"),
        np.append(program.constant + program.apply(origin), limits),
        sp.csr_array((0, len(used) + 1)),
        np.zeros(0),
    )
    return _Eliminated(reduced, origin, basis[:, used])


def write_sdpa(model: Model, path: PathLike) -> None:
    """Export a model. The optimum of the file is the model's total energy."""
    program = _eliminated(model.program).program
    owner, left, right, scale = _positions(program.blocks)
    entries = pruned(sp.hstack([sp.csr_array(-program.constant[:, None]), program.matrix])).tocsc().tocoo()
    at = entries.row
    with replacing(path) as partial, (gzip.open if partial.suffix == ".gz" else open)(partial, "wt") as file:
        file.write(f"* rdmcvx: {' '.join(repr(model).split())[:120]}\n{program.variables}\n{len(program.blocks)}\n")
        file.write(" ".join(str(-block.size if block.diagonal else block.size) for block in program.blocks) + "\n")
        file.write(" ".join(map(repr, program.cost.tolist())) + "\n")
        table = np.column_stack([entries.col, owner[at] + 1, left[at] + 1, right[at] + 1, entries.data / scale[at]])
        np.savetxt(file, table, fmt="%d %d %d %d %.17g")


def read_sdpa(path: PathLike) -> Program:
    """A file in the SDPA sparse format, as a Program for `solve_program`."""
    lines = _lines(read_text(path))
    try:
        if len(lines) < 4:
            raise InputError("the file ends inside its header")
        variables, count = (_whole_numbers(line, 1)[0] for line in lines[:2])
        if min(variables, count) < 1 or 0 in (sizes := _whole_numbers(lines[2], count)):
            raise InputError("the numbers of variables and blocks, and the sizes of blocks, must not be zero")
        blocks = tuple(Block(f"block {n + 1}", abs(size), diagonal=size < 0) for n, size in enumerate(sizes))
        require_memory(100 * sum(block.length for block in blocks), "the program")
        cost, at = list[float](), 3
        while len(cost) < variables and at < len(lines):
            cost, at = cost + _numbers(lines[at]), at + 1
        if len(cost) != variables:
            raise InputError(f"line {lines[at - 1][0]}: the cost needs {variables} numbers, not {len(cost)}")
        matrices = _matrices(lines[at:], blocks, variables + 1)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    constant = -matrices[:, [0]].toarray()[:, 0]
    return Program(np.array(cost), 0.0, blocks, matrices[:, 1:], constant, sp.csr_array((0, variables)), np.zeros(0))


def read_sdpa_solution(model: Model, path: PathLike, *, tol: float = 1e-6) -> Result:
    """What CSDP or SDPA wrote for this model's export, certified like a solution of our own."""
    reduced, origin, basis = _eliminated(model.program)
    text = read_text(path)
    try:
        if "xVec" in text:
            solver, (x, dual) = "sdpa", _sdpa_output(text, reduced)
        else:
            first, *rest = _lines(text) or [(1, [])]
            solver, x, dual = "csdp", _numbers(first), _matrices(rest, reduced.blocks, 3)[:, [2]].toarray()[:, 0]
        if len(x) != reduced.variables:
            raise InputError(f"it has {len(x)} variables, and the model's export has {reduced.variables}")
    except InputError as error:
        raise InputError(f"{path} is not a solution of this model: {error}") from None
    return result_of(model, sdp.certify(model.program, origin + basis @ x[:-1], dual[:-2], tol, solver))


_Line = tuple[int, list[str]]


def _lines(text: str) -> list[_Line]:
    split = ((n, re.sub("[,(){}]", " ", line).split()) for n, line in enumerate(text.split("\n"), start=1))
    return [(number, fields) for number, fields in split if fields and fields[0][0] not in '"*']


def _numbers(line: _Line) -> list[float]:
    try:
        values = [float(field.lower().replace("d", "e")) for field in line[1]]
    except ValueError:
        values = [np.nan]
    if not all(abs(value) < np.inf for value in values):
        raise InputError(f"line {line[0]}: expected finite numbers, not {' '.join(line[1])[:80]!r}")
    return values


def _whole_numbers(line: _Line, count: int) -> list[int]:
    """The first numbers of a header line. The rest of it is a comment."""
    values = _numbers((line[0], " ".join(line[1]).split("=")[0].split()[:count]))
    if len(values) != count or any(value % 1 for value in values):
        raise InputError(f"line {line[0]}: expected {count} whole numbers")
    return [int(value) for value in values]


def _positions(blocks: Sequence[Block]) -> tuple[np.ndarray, ...]:
    """The block, row, column and scale factor of each packed entry."""
    parts = [
        (np.arange(b.size), np.arange(b.size), np.ones(b.size)) if b.diagonal else triangle(b.size) for b in blocks
    ]
    owner = np.repeat(np.arange(len(blocks)), [block.length for block in blocks])
    return owner, *map(np.concatenate, zip(*parts, strict=True))


def _matrices(lines: list[_Line], blocks: Sequence[Block], count: int) -> sp.csr_array:
    """Lines of matrix, block, row, column and value, as one packed column for each matrix."""
    starts, entries = np.cumsum([0, *(block.length for block in blocks)]), dict[tuple[int, int], float]()
    for line in lines:
        if len(values := _numbers(line)) != 5 or any(value % 1 for value in values[:4]):
            raise InputError(f"line {line[0]}: expected a matrix, a block, a row, a column and a value")
        matrix, number, (i, j) = int(values[0]), int(values[1]) - 1, sorted(int(index) - 1 for index in values[2:4])
        block = blocks[number] if 0 <= number < len(blocks) else None
        if not block or not 0 <= matrix < count or i < 0 or j >= block.size or (block.diagonal and i != j):
            raise InputError(f"line {line[0]}: an index is out of range")
        place = starts[number] + (i if block.diagonal else i * block.size - i * (i + 1) // 2 + j)
        value = values[4] * (1 if i == j else 2**0.5)
        if entries.setdefault((place, matrix), value) != value:
            raise InputError(f"line {line[0]}: this entry was given before, with another value")
    where = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return sp.csr_array((np.array(list(entries.values())), tuple(where)), shape=(starts[-1], count))


def _sdpa_output(text: str, program: Program) -> tuple[list[float], np.ndarray]:
    found = [re.search(rf"{name} *=\s*(\{{[-+.,{{}}\seE\d]*\}})", text) for name in ("xVec", "yMat")]
    x, entries = ([value for line in _lines(match[1]) for value in _numbers(line)] if match else [] for match in found)
    shapes = [(block.size,) * (1 if block.diagonal else 2) for block in program.blocks]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    if len(entries) != ends[-1]:
        raise InputError(f"its yMat has {len(entries)} entries, and the model's export needs {ends[-1]}")
    parts = np.split(np.array(entries), ends[:-1])
    return x, program.pack([part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)])
