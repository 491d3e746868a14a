r"""The share of very many tiny blocks in the Schur matrix, as one sparse product.

For the packed map $A$ of a batch, that share is $A^T K A$. The block-diagonal $K$ is the packed form of
$Z \mapsto W Z W$: between the entries $(i, j)$ and $(k, l)$ it has $(W_{ik} W_{jl} + W_{il} W_{jk}) / 2$, times their
packing factors.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.kernels.cones import Batch
from rdmcvx.sdp.program import triangle

# Up to this order, and this many non-zeros of the map in a block, the product costs less than a block's own Python.
_LARGEST_ORDER = 4
_MOST_NONZEROS = 60


def is_tiny(batch: Batch, matrix: sp.csr_array) -> bool:
    """Whether a batch is best taken whole. `matrix` is the map of all batches."""
    length = batch.size * (batch.size + 1) // 2
    nonzeros = np.diff(matrix.indptr[batch.entries.start : batch.entries.stop + 1 : length])
    return batch.size <= _LARGEST_ORDER and bool(nonzeros.max() <= _MOST_NONZEROS)


def add_tiny_blocks(half: np.ndarray, rows: sp.csr_array, scalings: np.ndarray) -> None:
    """Add A^T K A / 2 to a matrix, for the `rows` A of a batch and its stack of W."""
    count, size, _ = scalings.shape
    i, j, packing = triangle(size)
    first = scalings[:, i]
    second = scalings[:, j]
    products = (first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]) * np.outer(packing, packing) / 4
    congruence = sp.bsr_array((products, np.arange(count), np.arange(count + 1)), shape=(rows.shape[0],) * 2)
    share = (rows.T @ (congruence.tocsr() @ rows)).tocoo()
    half[share.row, share.col] += share.data
