r"""Part of a system has at least the energy that its share of the electrons allows (thesis, "Subsystem constraints").

$$\langle H_A \rangle \ge E_A(\langle N_A \rangle)$$

`fragments.py` chooses the orbitals $A$ and their Hamiltonian $H_A$. `constraints.py` bounds its energy at each whole
number of electrons, and `envelope.py` joins those into the convex function $E_A$.
`options.py` is the catalogue's entry.
"""
