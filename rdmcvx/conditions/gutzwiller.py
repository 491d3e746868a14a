"""The Gutzwiller conditions: hopping without double occupancy, as far as the 2-RDM can see it.

With g = a_is (1 - n_i,-s), both <g+ g> and <g g+> are positive. Each is added to the Gram matrix of the conjugate of
its three-ladder part, which cancels the three-body moment. On a ring they reduce to one inequality for each momentum.
"""

from rdmcvx.algebra import Positive, annihilate, gram, number, orbital_indices, spin_indices

(i,), (s,) = orbital_indices("i"), spin_indices("s")
blocked = annihilate(i, s) * number(i, -s)
projected = annihilate(i, s) - blocked

GUTZWILLER = (
    Positive(gram(projected) + gram(blocked.dagger()), name="gutzwiller particles"),
    Positive(gram(projected.dagger()) + gram(blocked), name="gutzwiller holes"),
)
