"""Molecules and atoms, with integrals from PySCF.

`molecules.py` has the steps in order:

1. the atoms (`geometry.py`), their basis (`basis_sets.py`) and core potentials (`core_potentials.py`) make a PySCF
   molecule (`mole.py`);
2. its orbitals are found (`hartree_fock.py`) or checked (`orbitals.py`), and divided into core and active ones
   (`active_space.py`, `avas.py`, `split_shells.py`);
3. the integrals are transformed to the active orbitals (`transformation.py`);
4. the symmetries that they have are found, and the noise that breaks them is removed (`point_groups.py`).

`mean_fields.py` starts at step 2, with the Hamiltonian of a user's PySCF object (`field_hamiltonian.py`).
`following.py` carries step 2 from one geometry to the next. `atoms.py` keeps the whole rotation group, with the help of
`spherical.py`.
"""

from rdmcvx.systems.chemistry.active_space import ActiveSpace, choose_active_space
from rdmcvx.systems.chemistry.atoms import atom
from rdmcvx.systems.chemistry.following import OrbitalPath, starting_value
from rdmcvx.systems.chemistry.geometry_text import names_a_geometry_file
from rdmcvx.systems.chemistry.mean_fields import from_mean_field
from rdmcvx.systems.chemistry.molecules import MoleculeRequest, find_orbitals, molecular_system, molecule
from rdmcvx.systems.chemistry.user_text import with_basis_files

__all__ = [
    "ActiveSpace",
    "MoleculeRequest",
    "OrbitalPath",
    "atom",
    "choose_active_space",
    "find_orbitals",
    "from_mean_field",
    "molecular_system",
    "molecule",
    "names_a_geometry_file",
    "starting_value",
    "with_basis_files",
]
