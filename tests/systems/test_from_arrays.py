import numpy as np
import pytest
from pyscf import ao2mo, fci

import rdmcvx as rc


def energy(system, **options):
    return rc.ground_state(system, **options).energy


def test_packed_and_unrestricted_integrals():
    generator = np.random.default_rng(0)
    up, down = (h + h.T for h in generator.normal(size=(2, 3, 3)))
    packed = generator.normal(size=(3, 21))
    eri = [ao2mo.restore(1, block, 3) for block in packed]
    assert energy(rc.from_integrals(up, packed[0], 3)) == pytest.approx(
        fci.direct_spin1.kernel(up, eri[0], 3, (2, 1))[0]
    )
    expected = fci.direct_uhf.kernel((up, down), eri, 3, (2, 1))[0]
    assert energy(rc.from_integrals((up, down), tuple(eri), (2, 1))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rc.from_integrals(1j * np.eye(2), np.zeros((2,) * 4), 2), "not Hermitian"),
        (lambda: rc.from_integrals(np.ones((2, 2)), np.zeros((2,) * 4), 2, orbsym=[0, 1]), "break the symmetry"),
    ],
)
def test_bad_integrals_are_refused(build, message):
    with pytest.raises(rc.InputError, match=message):
        build()
