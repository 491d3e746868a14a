"""Prototype a condition: state it, check that it is necessary, and see what it gains."""

import rdmcvx as rc

(p,) = rc.indices("p")
(i,) = rc.orbital_indices("i")
s, t = rc.spin_indices("s t")
B = rc.annihilate(p) * rc.create(i, s) * rc.annihilate(i, t)
local = rc.Positive(rc.gram(B) + rc.gram(B.dagger()), name="local T2")

print(local)
print("counterexample:", rc.check(local, samples=1))

system = rc.hubbard(6, electrons=5, U=50)
for conditions in (["P,Q,G"], ["P,Q,G", local], ["P,Q,G,T2"]):
    model = rc.Model(system, conditions)
    print(f"{model.solve().lower_bound:10.6f}  {model}")
print(f"{rc.ground_state(system).energy:10.6f}  exact")
