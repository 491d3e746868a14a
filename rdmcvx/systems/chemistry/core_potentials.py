"""Core potentials: those that are asked for, and those without which a basis makes no sense.

PySCF runs a valence basis with all the electrons if its potential is forgotten, which is wrong by up to thousands of
hartree. Here the basis brings its own potential, or is refused.
"""

from __future__ import annotations

import numbers
import os
import re
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg

from rdmcvx.errors import InputError, warn, whole_number
from rdmcvx.systems.arrays import real_array
from rdmcvx.systems.chemistry.atom_labels import Label, entry_for, nuclear_charge
from rdmcvx.systems.chemistry.basis_sets import LOOKUP_FAILURES, AtomicBasis, Shell, source_of, suggestion
from rdmcvx.systems.chemistry.basis_text import RADIAL_POWERS, BasisText
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module
from rdmcvx.systems.chemistry.user_text import is_in_library, library_key, library_spelling

# Basis sets whose potential PySCF keeps under another name.
_FAMILIES = (
    (r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z", r"\1"),
    (r"bfdv.z", "bfd"),
    (r"(?:aug)?ccp(?:w?c)?v.zpp", "cc-pvdz-pp"),
    (r"def2mtzvpp?", "def2-tzvp"),
    (r"qavgvszps", "ecp-q-vszp"),
)
# A basis has no core if it gives a lone electron less than this share of its 1s energy. In PySCF's library, valence
# sets give under 0.6, CRENBL apart. All-electron ones give over 0.9, but relativistic ones only 0.68 at gold.
_LEAST_SHARE_OF_1S = 0.85
_LESS_FOR_EACH_PROTON = 0.005
_HELIUM = 2
# Combinations of s functions with a smaller norm are rounding errors.
_DEPENDENT = 1e-9
_HIGHEST_CHANNEL = 5


class CorePotential(NamedTuple):
    """PySCF's list form of a potential. It goes into `Mole.pseudo` if it `is_gth`, and else into `Mole.ecp`."""

    data: list
    is_gth: bool


def given_potential(label: Label, ecp: object, pseudo: object) -> CorePotential | None:
    """What the arguments give to an atom. As in PySCF, either takes both kinds of potential."""
    found = [_from_argument(label, table, argument) for table, argument in ((ecp, "ecp"), (pseudo, "pseudo"))]
    if all(found):
        raise InputError(f"{label} has a core potential in both ecp and pseudo")
    return found[0] or found[1]


def own_potential(basis: AtomicBasis, label: Label) -> tuple[CorePotential, str] | None:
    """The potential that an atom's basis was made for, with its name. A basis that needs an unknown one is refused."""
    if label.ghost:
        return None
    for source in basis.sources:
        name = source.name if isinstance(source, BasisText) else source
        data = source.core_potential(label) if isinstance(source, BasisText) else _library_ecp(source, label.element)
        if data:
            return _checked_ecp(data, label), name
    names = [source for source in basis.sources if isinstance(source, str)]
    is_valence_only = lacks_core(basis.shells, label.element)
    if any("gth" in name.lower() for name in names) or (names and is_valence_only):
        raise InputError(f"the basis {names[0]!r} needs a core potential for {label}: give it as ecp or pseudo")
    if is_valence_only:
        warn(f"the basis of {label} cannot describe a 1s shell, yet all electrons are treated: is ecp missing?")
    return None


def lacks_core(shells: list[Shell], element: str) -> bool:
    r"""Whether the s shells fall far short of $-Z^2 / 2$, the energy of one electron at the bare nucleus.

    Normalised s Gaussians with exponents $a$ and $b$, and $p = a + b$, have the overlap $S = (2 \sqrt{ab} / p)^{3/2}$
    and the energy $S (3 a b / p - 2 Z \sqrt{p / \pi})$.
    """
    charge = nuclear_charge(element)
    primitives = [np.array(rows) for momentum, *rows in shells if momentum == 0]
    if charge <= _HELIUM or not primitives:
        return charge > _HELIUM
    exponents = np.concatenate([rows[:, 0] for rows in primitives])
    contraction = scipy.linalg.block_diag(*(rows[:, 1:] for rows in primitives))
    sums = np.add.outer(exponents, exponents)
    products = np.outer(exponents, exponents)
    overlap = (2 * np.sqrt(products) / sums) ** 1.5
    energy = overlap * (3 * products / sums - 2 * charge * np.sqrt(sums / np.pi))
    norms, vectors = np.linalg.eigh(contraction.T @ overlap @ contraction)
    kept = norms > _DEPENDENT * norms[-1]
    orthonormal = contraction @ vectors[:, kept] / np.sqrt(norms[kept])
    lowest = np.linalg.eigvalsh(orthonormal.T @ energy @ orthonormal)[0]
    return bool(lowest / (-(charge**2) / 2) < _LEAST_SHARE_OF_1S - _LESS_FOR_EACH_PROTON * charge)


def _from_argument(label: Label, table: object, argument: str) -> CorePotential | None:
    if label.ghost:  # it has no core to replace
        return None
    value, is_own = entry_for(label, table, argument)
    if value is None or (isinstance(value, str | list | tuple) and not value):
        return None
    if isinstance(value, list | tuple):
        return _checked_gth(value, label) if isinstance(value[0], list | tuple) else _checked_ecp(value, label)
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{argument} must be the name of a core potential, such as 'def2-svp', not {value!r}")
    source = source_of(str(value).strip(), argument)
    potential = _from_text(source, label) if isinstance(source, BasisText) else _from_library(source, label)
    if potential is None and is_own:
        warn(f"the entry of {argument} for {label} has no core potential for that element")
    return potential


def _from_text(text: BasisText, label: Label) -> CorePotential | None:
    semilocal = text.core_potential(label)
    if semilocal:
        return _checked_ecp(semilocal, label)
    gth = text.gth_potential(label)
    return _checked_gth(gth, label) if gth else None


def _from_library(name: str, label: Label) -> CorePotential | None:
    if library_key(name).startswith("gth"):
        try:
            data = pyscf_module("gto").basis.load_pseudo(library_spelling(name), label.element)
        except (*LOOKUP_FAILURES, StopIteration):
            raise InputError(f"PySCF has no pseudopotential {name!r} for {label}{suggestion(name)}") from None
        return CorePotential(data, is_gth=True)
    data = _library_ecp(name, label.element)
    if not data and not is_in_library(name):
        raise InputError(f"PySCF has no core potential {name!r} for {label}{suggestion(name)}")
    return CorePotential(data, is_gth=False) if data else None


def _library_ecp(name: str, element: str) -> list | None:
    key = library_key(name)
    matches = [(re.fullmatch(pattern, key), family) for pattern, family in _FAMILIES]
    for candidate in (name, *(match.expand(family) for match, family in matches if match)):
        with warnings.catch_warnings(action="ignore"):
            try:
                data = pyscf_module("gto").basis.load_ecp(library_spelling(candidate), element)
            except LOOKUP_FAILURES:
                continue
        if data:
            return data
    return None


def _checked_ecp(data: list | tuple, label: Label) -> CorePotential:
    """[core electrons, [[l, [the terms (exponent, coefficient) of each radial power]], ...]], with l = -1 local."""
    fault = f"the core potential of {label} is not in PySCF's form [electrons, [[l, terms by radial power], ...]]"
    try:
        electrons, channels = data
        checked = [[momentum, [_terms(terms) for terms in by_power]] for momentum, by_power in channels]
    except (TypeError, ValueError):
        raise InputError(fault) from None
    if any(
        momentum not in range(-1, _HIGHEST_CHANNEL + 1) or len(terms) > RADIAL_POWERS for momentum, terms in checked
    ):
        raise InputError(fault)
    core = whole_number(f"the number of core electrons of {label}", electrons)
    if core > nuclear_charge(label.element):
        raise InputError(f"the core potential of {label} replaces {core} electrons, which is more than it has")
    return CorePotential([core, checked], is_gth=False)


def _terms(terms: list) -> list[list[float]]:
    if not len(terms):
        return []
    array = real_array("terms", terms)
    if array.ndim != 2 or array.shape[1] not in (2, 3) or (array[:, 0] <= 0).any():
        raise ValueError("not rows of an exponent and a coefficient")
    return array.tolist()


def _checked_gth(data: list | tuple, label: Label) -> CorePotential:
    """[valence electrons by l, radius, count, local coefficients, count, (radius, count, matrix), ...]."""
    fault = f"the pseudopotential of {label} is not in PySCF's form"
    try:
        valence, radius, count, coefficients, channels, *projectors = data
        is_sound = (
            all(isinstance(number, numbers.Integral) for number in (*valence, count, channels))
            and 0 < sum(valence) <= nuclear_charge(label.element)
            and all(real_array("a radius", size) > 0 for size in (radius, *(item[0] for item in projectors)))
            and real_array("coefficients", coefficients).shape == (count,)
            and len(projectors) == channels
            and all(real_array("a projector", matrix).size == size**2 for _, size, matrix in projectors)
        )
    except (TypeError, ValueError, LookupError):
        raise InputError(fault) from None
    if not is_sound:
        raise InputError(fault)
    return CorePotential(list(data), is_gth=True)
