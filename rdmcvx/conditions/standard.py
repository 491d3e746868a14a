"""The two- and three-index conditions."""

from rdmcvx.algebra import Positive, annihilate, create, gram, indices

p, q, r, s = indices("p q r s")

P = Positive(gram(annihilate(q) * annihilate(p)), name="P")
Q = Positive(gram(create(p) * create(q)), name="Q")
G = Positive(gram(create(q) * annihilate(p)), name="G")

# The three-body moments of gram(B) and gram(B.dagger()) cancel when B has an odd number of ladders.
three_particles = annihilate(r) * annihilate(q) * annihilate(p)
T1 = Positive(gram(three_particles) + gram(three_particles.dagger()), name="T1")

two_particles_one_hole = create(r) * annihilate(q) * annihilate(p)
T2 = Positive(gram(two_particles_one_hole) + gram(two_particles_one_hole.dagger()), name="T2")
T2_PRIME = Positive(gram(two_particles_one_hole, annihilate(s)) + gram(two_particles_one_hole.dagger()), name="T2'")
