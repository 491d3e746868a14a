"""Products with operator blocks, against dense matrices that are built here from the definition."""

import numpy as np
import pytest
import scipy.sparse as sp

from rdmcvx.sdp.kernels import panels
from rdmcvx.sdp.kernels.lowest import Spectrum
from rdmcvx.sdp.kernels.panels import Bundle
from rdmcvx.sdp.kernels.thin import BlockOperators, ThinMatrices
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import Block
from rdmcvx.sdp.program.cores import Cores, CoreStack, Incidence

STACKS = [CoreStack(6, 4), CoreStack(1, 5), CoreStack(2, 6, 2)]
ORDERS = (7, 9, 5)


def random_blocks(workers):
    """The operators, the packed cores, and each block as the sum of L^T M L."""
    random = np.random.default_rng(0)
    matrices = []
    packed = []
    for stack in STACKS:
        for _ in range(stack.cores):
            matrix = random.normal(size=(stack.order, stack.order))
            matrix += matrix.T
            if stack.columns:
                matrix[: stack.rows, : stack.rows] = matrix[stack.rows :, stack.rows :] = 0
            border = np.sqrt(2) * matrix[: stack.rows, stack.rows :].ravel()
            packed.append(border if stack.columns else Block("", stack.rows).pack(matrix))
            matrices.append(matrix)
    bundles = []
    dense = []
    for order in ORDERS:
        parts = []
        dense.append(np.zeros((order, order)))
        for core, matrix in enumerate(matrices):
            for spectator in range(random.integers(3)):
                copy = sp.random_array((len(matrix), order), density=0.3, rng=random)
                parts.append(Incidence.of_copies(core, np.full(copy.nnz, spectator), copy.row, copy))
                dense[-1] += copy.T @ (copy.T @ matrix).T
        bundles.append(Bundle(1, order, Incidence.joined(parts)))
    return BlockOperators(Cores(STACKS), bundles, workers), np.concatenate(packed), dense


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("own_panel", [0, 10**9])
@pytest.mark.parametrize("ranks", [[3, 2, 3], [2, 0, 1]])
def test_products_adjoints_and_diagonals(threads, own_panel, ranks, monkeypatch):
    monkeypatch.setattr(panels, "_THREADED_TIME", 0)
    monkeypatch.setattr(panels, "_OWN_PANEL", own_panel)
    workers = Workers(threads)
    operators, packed, dense = random_blocks(workers)
    layout = ThinMatrices(operators, ranks)
    assert (len(layout.shares) > 1) == (threads > 1)
    factor = np.random.default_rng(1).normal(size=layout.size)
    columns = [part[0] for part in layout.split(factor)]
    spread = layout.spread(factor)

    images = layout.split(layout.times(operators.unpacked(packed), spread))
    for image, block, part in zip(images, dense, columns, strict=True):
        assert image[0] == pytest.approx(block @ part)
    trace = sum(np.trace(part.T @ block @ part) for block, part in zip(dense, columns, strict=True))
    assert operators.packed(layout.outer(spread, spread)) @ packed == pytest.approx(trace)
    assert operators.diagonal(packed) == pytest.approx(np.concatenate([block.diagonal() for block in dense]))
    workers.close()


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_the_maps_of_the_shares_add_up_to_the_whole_map(precision, monkeypatch):
    monkeypatch.setattr(panels, "_THREADED_TIME", 0)
    workers = Workers(3)
    operators, constant, _ = random_blocks(workers)
    random = np.random.default_rng(1)
    matrix = sp.random_array((len(constant), 6), density=0.3, rng=random, format="csr")
    layout = ThinMatrices(operators, [3, 2, 3])
    v = random.normal(size=6)
    factor = random.normal(size=layout.size)
    accuracy = 1000 * float(np.finfo(precision).eps)

    adjoint = 0
    for share in layout.shares:
        share_map = operators.share_map(share, matrix, constant, precision)
        full = share_map.full(v.astype(precision), with_constant=True)
        assert full.dtype == precision
        assert full == pytest.approx(operators.unpacked(constant + matrix @ v)[share.in_full], abs=accuracy)
        spread = share.spread(factor.astype(precision))
        adjoint += share_map.adjoint @ share.outer(spread, spread)
    spread = layout.spread(factor)
    assert adjoint == pytest.approx(matrix.T @ operators.packed(layout.outer(spread, spread)), rel=accuracy)
    workers.close()


def spectrum_with(eigenvalues, seed):
    order = len(eigenvalues)
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(order, order)))[0]
    matrix = (basis * eigenvalues) @ basis.T
    rows = np.arange(order)
    unit = Incidence(0 * rows, 0 * rows, rows, rows, np.ones(order))
    operators = BlockOperators(Cores([CoreStack(1, order)]), [Bundle(1, order, unit)], Workers())
    return Spectrum(operators, Block("", order).pack(matrix), np.ones(1)), matrix


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow_except("0")
def test_an_eigenvalue_that_hides_below_a_cluster_is_found(seed):
    """A short search sees only the cluster, so the thorough one must decide."""
    above = np.concatenate([np.zeros(20), np.geomspace(1e-7, 10, 100)])
    generator = np.random.default_rng(seed)
    spectrum, matrix = spectrum_with(np.append(above, -1.1e-6), seed)
    assert spectrum.descend(spectrum.random_vectors(generator), 10).values[0] > 0
    found = spectrum.find_below(1e-6, generator)
    assert found @ matrix @ found <= -1e-6 * (found @ found)
    assert spectrum_with(np.append(above, -0.9e-6), seed)[0].find_below(1e-6, generator) is None


def test_the_short_search_finds_a_separated_eigenvalue():
    spectrum, matrix = spectrum_with(np.append(np.linspace(1, 2, 30), -1), 0)
    vectors, values = spectrum.descend(spectrum.random_vectors(np.random.default_rng(0)), 30)
    roots = np.sqrt(spectrum.scaling)
    assert values[0] == pytest.approx(np.linalg.eigvalsh(matrix * np.outer(roots, roots))[0])
    assert vectors @ matrix @ vectors == pytest.approx(values[0])
