"""Observables of a result, a loaded result or an exact state.

Only the energy of a result is a bound: these values are not. An infeasible result has no observables, and asking for
one raises `InputError`.
"""

from rdmcvx.analysis.properties.lattice import (
    charge_correlation,
    charge_structure_factor,
    double_occupancy,
    momentum_distribution,
    spin_correlation,
    spin_structure_factor,
)
from rdmcvx.analysis.properties.lieb_wu import lieb_wu_energy
from rdmcvx.analysis.properties.orbital import (
    angular_momentum_squared,
    dipole_moment,
    hartree_fock_levels,
    ionisation_energies,
    mulliken_charges,
    natural_occupations,
    spin_squared,
)

__all__ = [
    "angular_momentum_squared",
    "charge_correlation",
    "charge_structure_factor",
    "dipole_moment",
    "double_occupancy",
    "hartree_fock_levels",
    "ionisation_energies",
    "lieb_wu_energy",
    "momentum_distribution",
    "mulliken_charges",
    "natural_occupations",
    "spin_correlation",
    "spin_squared",
    "spin_structure_factor",
]
