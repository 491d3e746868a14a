"""A Program as an ordinary `cvxpy.Problem`. This module imports CVXPY, which is slow, so import it late."""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.program import Block, Program, triangle

EQUALITIES = "equalities"


@dataclass(frozen=True, eq=False)
class CvxpyForm:
    """A program with its counterparts in CVXPY.

    Attributes:
        program: The program.
        problem: Minimises its energy.
        y: Its variables. CVXPY has no empty variable, so there is at least one.
        names: A distinct name for each of its blocks.
        blocks: The expression of each block that is not empty, by name.
        constraints: The constraint on each of those, and on the equalities under the name `EQUALITIES`.
    """

    program: Program
    problem: cp.Problem
    y: cp.Variable
    names: tuple[str, ...]
    blocks: dict[str, cp.Expression]
    constraints: dict[str, cp.Constraint]

    def point(self) -> tuple[np.ndarray, np.ndarray]:
        """y and the packed X of the last solve; zero where the solver gave nothing."""
        duals = [np.zeros(0)]
        for name, block in zip(self.names, self.program.blocks, strict=True):
            duals.append(packed_dual(self.constraints.get(name), block))
        y = np.zeros(self.y.size) if self.y.value is None else np.asarray(self.y.value, dtype=float)
        return y[: self.program.variables], np.concatenate(duals)


def to_cvxpy(program: Program) -> CvxpyForm:
    """The program in CVXPY."""
    y = cp.Variable(max(program.variables, 1), name="y")

    def affine(matrix: sp.csr_array, constant: np.ndarray) -> cp.Expression:
        return (sp.csr_matrix(matrix) if program.variables else np.zeros((len(constant), 1))) @ y + constant

    names = []
    blocks: dict[str, cp.Expression] = {}
    constraints: dict[str, cp.Constraint] = {}
    for number, (block, where) in enumerate(zip(program.blocks, program.slices, strict=True)):
        name = f"{block.name} #{number}" if block.name in blocks or block.name == EQUALITIES else block.name
        names.append(name)
        if not block.size:
            continue
        if block.diagonal:
            blocks[name] = affine(program.matrix[where], program.constant[where])
            constraints[name] = blocks[name] >= 0
        else:
            unpacking = _unpacking(block.size)
            entries = affine(unpacking @ program.matrix[where], unpacking @ program.constant[where])
            blocks[name] = cp.reshape(entries, (block.size, block.size), order="F")
            constraints[name] = blocks[name] >> 0
    if len(program.targets):
        constraints[EQUALITIES] = affine(program.equalities, -program.targets) == 0
    energy = (program.cost if program.variables else np.zeros(1)) @ y + program.offset
    problem = cp.Problem(cp.Minimize(energy), list(constraints.values()))
    return CvxpyForm(program, problem, y, tuple(names), blocks, constraints)


def packed_dual(constraint: cp.Constraint | None, block: Block) -> np.ndarray:
    """The multiplier that CVXPY reports for the constraint on a block, packed; zero if there is no finite one."""
    value = None if constraint is None else constraint.dual_value
    if value is None or not np.isfinite(value).all():
        return np.zeros(block.length)
    entries = np.ravel(value, order="F")
    return entries if block.diagonal else _unpacking(block.size).T @ entries


def _unpacking(size: int) -> sp.csr_array:
    """The map from a packed matrix to all its entries. Its transpose packs the symmetric part."""
    rows, columns, scale = triangle(size)
    # Each packed entry goes above and below the diagonal, where the two halves of a diagonal one are summed.
    values = np.where(rows == columns, 0.5, 1 / scale)
    full = np.concatenate([rows * size + columns, columns * size + rows])
    packed = np.tile(np.arange(len(rows)), 2)
    return sp.csr_array((np.tile(values, 2), (full, packed)), shape=(size * size, len(rows)))
