"""Seeded programs whose optimum is known by construction."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.program import Ball, Block, Program


@dataclass(frozen=True)
class Known:
    program: Program
    optimum: float
    y: np.ndarray
    dual: np.ndarray


def planted(seed, sizes=(6, 6, 4, 1), inequalities=5, variables=20, equalities=3, limits=True) -> Known:
    """A complementary pair Z, X is drawn first, and the data are made to fit it.

    Both sides have interior points. With `limits` the equalities fix the matrices' trace and a ball holds y.
    """
    random = np.random.default_rng(seed)
    blocks = [Block(f"M{k}", size, 1.0 + k % 3, group="M") for k, size in enumerate(sizes)]
    blocks.append(Block("linear", inequalities, diagonal=True, group="linear"))
    slacks, duals = [], []
    for block in blocks:
        values = random.uniform(0.1, 2, block.size)
        active = random.permutation(block.size) < block.size / 2.5
        basis = np.linalg.qr(random.normal(size=(block.size, block.size)))[0]
        for store, part in ((slacks, values * ~active), (duals, values * active)):
            store.append(block.pack(part if block.diagonal else (basis * part) @ basis.T))
    slack, dual = np.concatenate(slacks), np.concatenate(duals)
    matrix = random.normal(size=(len(slack), variables)) * (random.random((len(slack), variables)) < 0.3)
    identity = np.concatenate([block.identity() for block in blocks])
    trace = np.concatenate([block.identity() * block.weight * (not block.diagonal) for block in blocks])
    # The first variable leads to a multiple of the identity, and the identity is a dual interior direction.
    matrix[:, 0] = identity * (trace @ slack) / (trace @ identity) - slack
    rows = random.normal(size=(equalities, variables))
    rows[:, 0] = 0
    if limits:
        rows[0] = trace @ matrix
    else:
        matrix[:, 1:] -= np.outer(identity - dual, (identity - dual) @ matrix[:, 1:]) / np.sum((identity - dual) ** 2)
    y = random.normal(size=variables)
    cost = matrix.T @ dual + rows.T @ random.normal(size=equalities)
    balls = (Ball(0, variables, 3 * np.linalg.norm(y)),) if limits else ()
    parts = sp.csr_array(matrix), slack - matrix @ y, sp.csr_array(rows), rows @ y
    return Known(Program(cost, 1.5, tuple(blocks), *parts, balls), 1.5 + cost @ y, y, dual)


def linear(cost, rows, constant, equalities=(), targets=(), offset=0.0) -> Program:
    """minimise cost . y subject to constant + rows @ y >= 0."""
    size = len(cost)
    blocks = (Block("linear", len(constant), diagonal=True),) if len(constant) else ()
    matrix = sp.csr_array(np.array(rows, dtype=float).reshape(len(constant), size))
    equal = sp.csr_array(np.array(equalities, dtype=float).reshape(len(targets), size))
    return Program(
        np.array(cost, float), offset, blocks, matrix, np.array(constant, float), equal, np.array(targets, float)
    )


def with_inequalities(program: Program, rows, constant, name="cuts") -> Program:
    """The program with constant + rows @ y >= 0 added."""
    return replace(
        program,
        blocks=(*program.blocks, Block(name, len(constant), diagonal=True, group=name)),
        matrix=sp.csr_array(sp.vstack([program.matrix, sp.csr_array(np.atleast_2d(rows))])),
        constant=np.concatenate([program.constant, constant]),
    )
