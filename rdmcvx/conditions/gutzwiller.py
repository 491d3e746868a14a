r"""Hopping without double occupancy, as far as the 2-RDM can see it (thesis, "The Gutzwiller projection constraint").

With $g_{i\sigma} = a_{i\sigma} (1 - n_{i\bar\sigma})$, both $\langle g^\dagger g \rangle$ and
$\langle g g^\dagger \rangle$ are positive. Each is added to the Gram matrix of the conjugate of its three-ladder part,
which cancels the three-body moment. On a ring they reduce to one inequality for each momentum.
"""

from rdmcvx.algebra import Positive, annihilate, gram, number, orbital_indices, spin_indices

(i,) = orbital_indices("i")
(s,) = spin_indices("s")
blocked = annihilate(i, s) * number(i, -s)
projected = annihilate(i, s) - blocked

GUTZWILLER = (
    Positive(gram(projected) + gram(blocked.dagger()), name="gutzwiller particles"),
    Positive(gram(projected.dagger()) + gram(blocked), name="gutzwiller holes"),
)
