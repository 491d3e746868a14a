import numpy as np
import pytest

from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.thin import ThinMatrices
from rdmcvx.sdp.methods.low_rank.lagrangian import AllBlocks
from rdmcvx.sdp.methods.low_rank.margin import COST, Margin
from tests.sdp.programs import planted


def test_the_margin_has_the_gradient_of_its_term_and_keeps_to_its_cost():
    blocks = AllBlocks(ScaledProgram(planted(0).program)).blocks
    layout = ThinMatrices(blocks, [min(2, bundle.order) for bundle in blocks.bundles])
    factor, change = np.random.default_rng(0).normal(size=(2, layout.size))
    margin = Margin.within(1e-3, layout, factor)

    def term(entries):
        grams = [block.T @ block for part in layout.split(entries) for block in part]
        logarithms = [np.linalg.slogdet(np.eye(len(gram)) + gram / margin.weight)[1] for gram in grams]
        return -margin.height * margin.weight * sum(logarithms)

    half_gradient = np.zeros(layout.size)
    margin.add_gradient(layout, factor, half_gradient)
    slope = (term(factor + 1e-6 * change) - term(factor - 1e-6 * change)) / 2e-6
    assert 2 * half_gradient @ change == pytest.approx(slope, rel=1e-6)
    # At a minimum Z R cancels that gradient, so this is the gap X . Z.
    assert 0.7 * COST * 1e-3 < -half_gradient @ factor <= COST * 1e-3
