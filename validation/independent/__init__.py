"""A second, plain implementation of v2DM in spin orbitals, which imports nothing of rdmcvx.

It has its own integrals (`systems`), its own maps from anticommutation alone (`model`) and its own solver (`solver`).
`atom` and `ring` take the arguments of the jobs of the same names in `validation.thesis_jobs`.
"""

from validation.independent import model, systems

# The model is solved to this share of the tolerance of the calculation that it checks.
SHARE_OF_TOLERANCE = 0.1


def atom(element: str, basis: str, charge: int, spin_mode: str, tol: float) -> dict:
    """The 1S state of a Be- or Ne-like ion, or the 3P state of a Si-like one, under P, Q and G."""
    triplet_p = int(element == "Si")
    system = systems.ion(element, basis, charge)
    return model.minimise(system, "P,Q,G", SHARE_OF_TOLERANCE * tol, triplet_p, spin_mode, angular_momentum=triplet_p)


def ring(sites: int, electrons: int, repulsion: float, conditions: str, spin: float | str, tol: float) -> dict:
    """A periodic Hubbard ring under any of P, Q, G, T1 and T2."""
    return model.minimise(systems.ring(sites, electrons, repulsion), conditions, SHARE_OF_TOLERANCE * tol, spin)
