"""Molecules and atoms, with integrals from PySCF.

`molecules.py` has the steps in order:

1. the atoms (`geometry.py`) and their basis (`basis_sets.py`) make a PySCF molecule;
2. its orbitals are found or checked (`orbitals.py`), and divided into core and active ones (`active_space.py`);
3. the integrals are transformed to the active orbitals (`transformation.py`);
4. the symmetries that they have are found, and the noise that breaks them is removed (`point_groups.py`).

`atoms.py` keeps the whole rotation group instead, with the help of `spherical.py`.
"""

from rdmcvx.systems.chemistry.atoms import atom
from rdmcvx.systems.chemistry.molecules import from_mean_field, molecule

__all__ = ["atom", "from_mean_field", "molecule"]
