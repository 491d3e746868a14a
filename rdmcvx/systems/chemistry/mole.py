"""PySCF's `Mole` from checked parts. It is handed numbers only, never a user's text."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx.errors import InputError, unknown, warn
from rdmcvx.systems.chemistry.atom_labels import Label, atom_label, warn_of_unused_entries
from rdmcvx.systems.chemistry.basis_sets import Shell, load_basis
from rdmcvx.systems.chemistry.core_potentials import CorePotential, given_potential, own_potential
from rdmcvx.systems.chemistry.geometry import Atom, checked_unit
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module

if TYPE_CHECKING:
    from pyscf.gto import Mole


class Species(NamedTuple):
    """All that tells atoms apart. `nucleus` is 0 for a point, "G" for a Gaussian, or a function as PySCF takes it."""

    element: str
    is_ghost: bool
    shells: list[Shell]
    potential: CorePotential | None = None
    nucleus: object = 0


def species_of(
    atoms: list[Atom], basis: object, *, ecp: object, pseudo: object, nucmod: object, cart: bool
) -> list[Species]:
    """What `molecule`'s arguments of these names give to each atom."""
    if not isinstance(cart, bool | np.bool_) and cart not in (0, 1):
        raise InputError(f"cart must be true or false, not {cart!r}")
    labels = dict.fromkeys(atom.label for atom in atoms)
    for table, argument in ((basis, "basis"), (ecp, "ecp"), (pseudo, "pseudo")):
        warn_of_unused_entries(table, labels, argument)
    given = {label: given_potential(label, ecp, pseudo) for label in labels}
    if (ecp or pseudo) and not any(given.values()):
        warn(f"{'ecp' if ecp else 'pseudo'} gives a core potential to none of the atoms")
    by_label = {label: _species(label, basis, given[label], cart) for label in labels}
    nuclei = _nuclear_models(nucmod, [atom.label for atom in atoms])
    return [by_label[atom.label]._replace(nucleus=nucleus) for atom, nucleus in zip(atoms, nuclei, strict=True)]


def build_mol(
    species: list[Species], positions: list[list[float]], unit: object = "angstrom", cart: bool = False
) -> Mole:
    """A quiet, neutral molecule without symmetry."""
    symbols = _symbols(species)
    by_symbol = dict(zip(symbols, species, strict=True))
    potentials = {symbol: kind.potential for symbol, kind in by_symbol.items() if kind.potential}
    mol = pyscf_module("gto").Mole(
        atom=list(zip(symbols, positions, strict=True)),
        basis={symbol: kind.shells for symbol, kind in by_symbol.items()},
        ecp={symbol: potential.data for symbol, potential in potentials.items() if not potential.is_gth},
        pseudo={symbol: potential.data for symbol, potential in potentials.items() if potential.is_gth} or None,
        nucmod={number: kind.nucleus for number, kind in enumerate(species, start=1) if kind.nucleus},
        unit=checked_unit(unit),
        cart=bool(cart),
        spin=None,
        verbose=0,
    )
    return mol.build(dump_input=False, parse_arg=False)


def _species(label: Label, basis: object, potential: CorePotential | None, cart: bool) -> Species:
    loaded = load_basis(basis, label, cart)
    own = None if potential else own_potential(loaded, label)
    if own:
        potential, name = own
        warn(
            f"{name} was made for a core potential, so that is used for {label.element}, in place of "
            f"{potential.data[0]} electrons. Give ecp to choose it yourself"
        )
    return Species(label.element, bool(label.ghost), loaded.shells, potential)


def _symbols(species: list[Species]) -> list[str]:
    """PySCF finds no symmetry between atoms with different labels, so they get one only if they really differ.

    Ghosts are spelt with X, since under the other spelling it overlooks that they differ.
    """
    symbols = []
    for own in species:
        kinds: list[Species] = []
        for other in species:
            if (other.element, other.is_ghost) == (own.element, own.is_ghost) and other not in kinds:
                kinds.append(other)
        symbol = f"X-{own.element}" if own.is_ghost and own.element else own.element or "X"
        symbols.append(symbol if len(kinds) == 1 else f"{symbol}{kinds.index(own) + 1}")
    return symbols


def _nuclear_models(nucmod: object, labels: list[Label]) -> list[object]:
    """One model for all, or a table by label, element or the atom's number from 1."""
    if not isinstance(nucmod, Mapping):
        return [_nuclear_model(nucmod)] * len(labels)
    table = {str(key) if str(key).isdecimal() else str(atom_label(key)): value for key, value in nucmod.items()}
    for key in table:
        if key.isdecimal() and not 1 <= int(key) <= len(labels):
            raise InputError(f"a number in nucmod counts the atoms from 1 to {len(labels)}, so it cannot be {key}")
    models = []
    for number, label in enumerate(labels, start=1):
        found = [table[key] for key in (str(number), str(label), label.element) if key in table]
        models.append(_nuclear_model(found[0] if found else None))
    return models


def _nuclear_model(value: object) -> object:
    """PySCF takes every word for "Gaussian", even "point", so only those that say so are accepted."""
    if callable(value):
        return value
    if value is None or (isinstance(value, numbers.Integral) and value == 0):
        return 0
    if isinstance(value, numbers.Integral) or (isinstance(value, str) and value.upper().startswith("G")):
        return "G"
    raise unknown("nucmod", value, ["gaussian"])
