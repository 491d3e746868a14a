"""Observables. Each takes a result, a loaded result or an exact state."""

from rdmcvx.analysis.properties import (
    angular_momentum_squared,
    charge_correlation,
    charge_structure_factor,
    double_occupancy,
    hartree_fock_levels,
    ionisation_energies,
    lieb_wu_energy,
    momentum_distribution,
    mulliken_charges,
    natural_occupations,
    spin_correlation,
    spin_squared,
    spin_structure_factor,
)

__all__ = [
    "angular_momentum_squared",
    "charge_correlation",
    "charge_structure_factor",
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
