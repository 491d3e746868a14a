r"""The lifting conditions on the 2.5DM (thesis, "An intermediary object: the 2.5DM").

The 2.5DM holds the three-body moments that have one orbital $l$ on both sides:
$\langle a^\dagger_p a^\dagger_q a^\dagger_{l\sigma} a_{l\tau} a_v a_u \rangle$.

For each $l$ there are six Gram matrices, of rows with two free ladders and one on $l$. A moment that several of
them contain is one variable, so the consistency conditions between them hold by construction.
"""

from rdmcvx.algebra import Positive, annihilate, create, gram, indices, orbital_indices, spin_indices

p, q = indices("p q")
(site,) = orbital_indices("l")
(s,) = spin_indices("s")

_ROWS = {
    "I1": annihilate(site, s) * annihilate(q) * annihilate(p),
    "I2": create(site, s) * annihilate(q) * annihilate(p),
    "Q1": create(p) * create(q) * annihilate(site, s),
    "Q2": create(p) * create(q) * create(site, s),
    "G1": annihilate(site, s) * annihilate(q) * create(p),
    "G2": create(site, s) * create(q) * annihilate(p),
}
LIFTING = tuple(
    Positive(gram(row), name=f"lifting {name}", for_each=site, three_body=True) for name, row in _ROWS.items()
)
