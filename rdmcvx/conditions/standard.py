r"""The two- and three-index conditions (thesis, "Necessary conditions for the 2DM").

Each says that $\langle B^\dagger B \rangle \ge 0$ for every combination $B$ of some products of ladders.
"""

from rdmcvx.algebra import Positive, annihilate, create, gram, indices

p, q, r, s = indices("p q r s")

P = Positive(gram(annihilate(q) * annihilate(p)), name="P")
r"""The two-particle condition: the 2-RDM $\langle a^\dagger_p a^\dagger_q a_s a_r \rangle$ is positive."""

Q = Positive(gram(create(p) * create(q)), name="Q")
r"""The two-hole condition: the matrix $\langle a_q a_p a^\dagger_r a^\dagger_s \rangle$ is positive."""

G = Positive(gram(create(q) * annihilate(p)), name="G")
r"""The particle-hole condition: the matrix $\langle a^\dagger_p a_q a^\dagger_s a_r \rangle$ is positive."""

# The three-body moments of gram(B) and gram(B.dagger()) cancel when B has an odd number of ladders.
three_particles = annihilate(r) * annihilate(q) * annihilate(p)
two_particles_one_hole = create(r) * annihilate(q) * annihilate(p)

T1 = Positive(gram(three_particles) + gram(three_particles.dagger()), name="T1")
r"""The condition $\langle B^\dagger B + B B^\dagger \rangle \ge 0$ for every $B = \sum c_{pqr} a_r a_q a_p$."""

T2 = Positive(gram(two_particles_one_hole) + gram(two_particles_one_hole.dagger()), name="T2")
r"""The condition $\langle B^\dagger B + B B^\dagger \rangle \ge 0$ for every $B = \sum c_{pqr} a^\dagger_r a_q a_p$."""

T2_PRIME = Positive(gram(two_particles_one_hole, annihilate(s)) + gram(two_particles_one_hole.dagger()), name="T2'")
r"""`T2` with $B + \sum_s d_s a_s$ for $B$ in its first term. It implies `T2` (thesis, "The primed conditions")."""
