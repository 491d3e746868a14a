"""Reading and writing programs in the SDPA sparse format."""

from __future__ import annotations

import gzip
from typing import TextIO

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError, require_memory
from rdmcvx.formats.files import replacing
from rdmcvx.formats.sdpa.elimination import eliminated
from rdmcvx.formats.sdpa.lines import Line, packed_matrices, split_lines
from rdmcvx.linalg import pruned
from rdmcvx.model import Model
from rdmcvx.sdp import Block, Program
from rdmcvx.sdp.program import triangle
from rdmcvx.text_files import PathLike, read_text

# The numbers of variables and of blocks, and the sizes of the blocks, each have a line. The cost follows.
_HEADER_LINES = 3
# Any solver holds a dozen packed vectors.
_BYTES_PER_PACKED_ENTRY = 100
# Other programs read the comment into a buffer of fixed size.
_LONGEST_COMMENT = 120


def write_sdpa(model: Model, path: PathLike) -> None:
    """Export a model for another solver. An existing file is replaced only by a complete one.

    The format has no equalities, so they are solved for some variables. The optimum of the file is the model's total
    energy.

    Args:
        model: The model.
        path: The file, which is gzipped if its name ends in .gz.

    Raises:
        InputError: If the model's equalities contradict each other, or the file cannot be written.
    """
    program = eliminated(model.program).program
    description = " ".join(repr(model).split())[:_LONGEST_COMMENT]
    with replacing(path) as partial:
        open_file = gzip.open if partial.suffix == ".gz" else open
        with open_file(partial, "wt", encoding="utf-8") as file:
            file.write(f"* rdmcvx: {description}\n")
            _write_program(file, program)


def read_sdpa(path: PathLike) -> Program:
    r"""Read any file in the SDPA sparse format: minimise $c \cdot x$ subject to $\sum_i x_i F_i - F_0 \succeq 0$.

    Args:
        path: The file, which may be gzipped.

    Returns:
        A program for `solve_program`, without equalities.

    Raises:
        InputError: If the file cannot be read or is broken. The message names the line.

    Example:
        >>> import pathlib, tempfile
        >>> import rdmcvx as rc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "dimer.dat-s")
        ...     rc.write_sdpa(rc.Model(rc.hubbard(2, electrons=2, U=3)), path)
        ...     program = rc.read_sdpa(path)
        >>> round(rc.solve_program(program).energy, 4)
        -1.0
    """
    lines = split_lines(read_text(path))
    try:
        return _program(lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _write_program(file: TextIO, program: Program) -> None:
    sizes = [-block.size if block.diagonal else block.size for block in program.blocks]
    file.write(f"{program.variables}\n{len(sizes)}\n")
    file.write(" ".join(map(str, sizes)) + "\n")
    file.write(" ".join(map(repr, program.cost.tolist())) + "\n")

    block_numbers = np.repeat(np.arange(len(sizes)), [block.length for block in program.blocks])
    rows, columns, scales = (np.concatenate(parts) for parts in zip(*map(_packing, program.blocks), strict=True))
    matrices = pruned(sp.hstack([sp.csr_array(-program.constant[:, None]), program.matrix]))
    entries = matrices.tocsc().tocoo()  # in the order of the matrices F_0, F_1, ...
    at = entries.row
    table = [entries.col, block_numbers[at] + 1, rows[at] + 1, columns[at] + 1, entries.data / scales[at]]
    np.savetxt(file, np.column_stack(table), fmt="%d %d %d %d %.17g")


def _packing(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the column and the scale factor of each packed entry."""
    if block.diagonal:
        return np.arange(block.size), np.arange(block.size), np.ones(block.size)
    return triangle(block.size)


def _program(lines: list[Line]) -> Program:
    if len(lines) <= _HEADER_LINES:
        raise InputError("the file ends inside its header")
    variables, blocks = _header(*lines[:_HEADER_LINES])
    require_memory(_BYTES_PER_PACKED_ENTRY * sum(block.length for block in blocks), "the program")
    cost, entry_lines = _cost(lines[_HEADER_LINES:], variables)
    matrices = packed_matrices(entry_lines, blocks, variables + 1)
    return Program(
        cost=cost,
        offset=0.0,
        blocks=blocks,
        matrix=matrices[:, 1:],
        constant=-matrices[:, [0]].toarray()[:, 0],
        equalities=sp.csr_array((0, variables)),
        targets=np.zeros(0),
    )


def _header(variables_line: Line, blocks_line: Line, sizes_line: Line) -> tuple[int, tuple[Block, ...]]:
    """The number of variables, and the blocks. A negative size stands for a diagonal block."""
    (variables,) = variables_line.leading_integers(1)
    (count,) = blocks_line.leading_integers(1)
    sizes = sizes_line.leading_integers(count) if min(variables, count) >= 1 else []
    if not sizes or 0 in sizes:
        raise InputError("the numbers of variables and blocks, and the sizes of blocks, must not be zero")
    return variables, tuple(Block(f"block {n}", abs(size), diagonal=size < 0) for n, size in enumerate(sizes, start=1))


def _cost(lines: list[Line], variables: int) -> tuple[np.ndarray, list[Line]]:
    """The cost, which may run over several lines, and the lines after it."""
    cost: list[float] = []
    used = 0
    while len(cost) < variables and used < len(lines):
        cost += lines[used].numbers()
        used += 1
    if len(cost) != variables:
        raise lines[used - 1].error(f"the cost needs {variables} numbers, not {len(cost)}")
    return np.array(cost), lines[used:]
