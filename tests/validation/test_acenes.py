import numpy as np
import pytest
from scipy.spatial.distance import pdist

from validation import acenes, outcomes


@pytest.mark.parametrize("rings", acenes.NAMES)
def test_the_geometry_has_the_bonds_of_an_acene(rings):
    symbols, positions = zip(*acenes.geometry(rings), strict=True)
    assert (symbols.count("C"), symbols.count("H")) == (4 * rings + 2, 2 * rings + 4)
    distances = pdist(positions)
    bonds = np.sort(distances[distances < 2])
    np.testing.assert_allclose(bonds, [1.09] * (2 * rings + 4) + [1.40] * (5 * rings + 1))


def test_the_page_gives_the_recorded_gaps_and_the_bounds_are_in_order():
    found = acenes.recorded()
    assert acenes.gaps(found) in (outcomes.ROOT / "docs/validation.md").read_text()
    assert acenes.disorder(found) == []
    too_high = {("acene", 2, "PQGT2'", 0): {"energy": found["acene", 2, "FCI", 0]["energy"] + 1e-4}}
    assert acenes.disorder(found | too_high) == ["naphthalene with spin 0: PQGT2' lies above FCI"]
