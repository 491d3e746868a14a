"""The lifting conditions on the 2.5DM, the three-body moments <a+_p a+_q a+_ls a_lt a_v a_u> that share an orbital l.

For each l there are six Gram matrices, of rows with two free ladders and one on l. A moment that several of them
contain is one variable, so the consistency conditions between them hold by construction.
"""

from rdmcvx.algebra import Positive, annihilate, create, gram, indices, orbital_indices, spin_indices

p, q = indices("p q")
(site,), (s,) = orbital_indices("l"), spin_indices("s")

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
