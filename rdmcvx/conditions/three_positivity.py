r"""Full 3-positivity: the Gram matrices of all products of three ladders, over a whole 3-RDM.

T1 is the sum of the first and the last of the four matrices, and T2 that of the other two. P, Q and G are their
partial traces, and the rows that T2' adds are sums of rows of the second, since the particle number is fixed. So none
of those needs imposing beside these. For the same reason, another order of the ladders in a row gives nothing new.
"""

from rdmcvx.algebra import Positive, annihilate, create, gram, indices

p, q, r = indices("p q r")

_ROWS = {
    "ppp": annihilate(r) * annihilate(q) * annihilate(p),
    "pph": create(r) * annihilate(q) * annihilate(p),
    "phh": create(p) * create(q) * annihilate(r),
    "hhh": create(p) * create(q) * create(r),
}
THREE_POSITIVITY = tuple(
    Positive(gram(row), name=f"3-positivity {name}", three_body=True) for name, row in _ROWS.items()
)
