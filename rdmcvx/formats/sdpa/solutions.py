"""What CSDP and SDPA write for an exported model."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from rdmcvx import sdp
from rdmcvx.errors import InputError
from rdmcvx.formats.sdpa.elimination import eliminated
from rdmcvx.formats.sdpa.lines import packed_matrices, split_lines
from rdmcvx.model import Model, Result, result_of
from rdmcvx.text_files import PathLike, read_text

# CSDP lists the blocks themselves as matrix 1, and their multipliers as matrix 2.
_CSDP_DUAL = 2


class _ForeignSolution(NamedTuple):
    """The variables of the exported program, and its packed dual matrix."""

    solver: str
    x: np.ndarray
    dual: np.ndarray


def read_sdpa_solution(model: Model, path: PathLike, *, tol: float = 1e-6) -> Result:
    """Read another solver's answer to `write_sdpa`, and certify it like one of our own.

    Args:
        model: The model that was exported, by the same release.
        path: CSDP's solution file, or SDPA's output.
        tol: The error in the energy up to which the status is "optimal".

    Returns:
        The result. Its lower bound is computed here, and does not rest on the other solver's claims.

    Raises:
        InputError: If the file cannot be read, or does not fit the model.
    """
    export = eliminated(model.program)
    text = read_text(path)
    try:
        found = _from_sdpa(text, export.program) if "xVec" in text else _from_csdp(text, export.program)
        if len(found.x) != export.program.variables:
            raise InputError(f"it has {len(found.x)} variables, and the model's export has {export.program.variables}")
    except InputError as error:
        raise InputError(f"{path} is not a solution of this model: {error}") from None
    y = export.original_point(found.x)
    return result_of(model, sdp.certify(model.program, y, export.original_dual(found.dual), tol, found.solver))


def _from_csdp(text: str, program: sdp.Program) -> _ForeignSolution:
    """The first line has the variables, and the rest are entries of matrices."""
    lines = split_lines(text)
    x = lines[0].numbers() if lines else []
    matrices = packed_matrices(lines[1:], program.blocks, _CSDP_DUAL + 1)
    return _ForeignSolution("csdp", np.array(x), matrices[:, [_CSDP_DUAL]].toarray()[:, 0])


def _from_sdpa(text: str, program: sdp.Program) -> _ForeignSolution:
    """xVec has the variables, and yMat every entry of the dual's blocks."""
    x = _named_numbers(text, "xVec")
    entries = _named_numbers(text, "yMat")
    shapes = [(block.size,) if block.diagonal else (block.size, block.size) for block in program.blocks]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    if len(entries) != ends[-1]:
        raise InputError(f"its yMat has {len(entries)} entries, and the model's export needs {ends[-1]}")
    blocks = [part.reshape(shape) for part, shape in zip(np.split(entries, ends[:-1]), shapes, strict=True)]
    return _ForeignSolution("sdpa", x, program.pack(blocks))


def _named_numbers(text: str, name: str) -> np.ndarray:
    """The numbers in the nested braces after `name =`, or none if that is missing."""
    match = re.search(rf"{name} *=\s*(\{{[-+.,{{}}\seE\d]*\}})", text)
    lines = split_lines(match[1]) if match else []
    return np.array([value for line in lines for value in line.numbers()])
