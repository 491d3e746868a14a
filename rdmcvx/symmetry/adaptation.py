r"""The basis in which a group reduces a model best, while all matrices stay real.

For a lattice that is the basis of momenta (thesis, "Translational invariance"). In general, an abelian normal subgroup
$T$ is diagonalised. Its eigenvectors are complex, but they can be chosen invariant under $J K$, where $K$ is complex
conjugation and the reflection $J$ inverts $T$. A real Hamiltonian that commutes with $J$ is real in such a basis.

Complex states, and translations without such a reflection, are left to `complex_adaptation`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.linalg import component_eigh, identity, is_signed_permutation, largest, pruned
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.symmetry.basis import (
    Bases,
    ModeBasis,
    QuantumNumber,
    finite_quantum_numbers,
    generator_quantum_numbers,
    spin_quantum_numbers,
    user_basis,
)
from rdmcvx.symmetry.complex_adaptation import LEAST_GAIN, complex_bases
from rdmcvx.symmetry.eigenbases import real_eigenbasis
from rdmcvx.symmetry.finite import AbelianPart, FiniteGroup, Generator
from rdmcvx.symmetry.group import Group
from rdmcvx.symmetry.spherical import spherical_bases
from rdmcvx.tolerances import NOISE, SYMMETRY_ERROR

# An entry of a product of a few group elements and bases vanishes if it is below this. Each may be SYMMETRY_ERROR off.
_PRODUCT_ERROR = 1e-9
# The same for a sum of random numbers of size 1 over all elements.
_GROUP_SUM_ERROR = 1e-10
# No irrep of a crystallographic point group is larger, so elements that mix no more orbitals are sparse enough.
_LARGEST_IRREP = 3
# Fewer orbitals than this compile within a second in any basis, and their real blocks are smaller.
_LEAST_ORBITALS_FOR_COMPLEX = 10


def choose_bases(group: Group, adapt: bool, only_permutations: bool = False, stay_real: bool = False) -> Bases:
    """The bases in which a group reduces a model.

    Args:
        group: The symmetry that the model keeps.
        adapt: Whether the working basis may differ from the user's, to diagonalise as much of the group as it can.
        only_permutations: Whether to use only elements that permute the working modes. Three-body moments need that,
            since just one of each orbit gets variables.
        stay_real: Whether a real state must stay real, even if that costs it its momenta.
    """
    if group.rotation and adapt:
        return spherical_bases(group)
    if group.operations or not group.is_real:
        return complex_bases(group, adapt, only_permutations)
    discrete = _permutation_subgroup(group.finite_part, group.space) if only_permutations else group.finite_part
    if group.su2:
        discrete = _commuting_subgroup(discrete, [matrix for su2 in group.su2 for matrix in su2.matrices], group.space)
    keeps_charges = all(finite.commute(g.matrix, k.matrices[0]) for g in discrete.generators for k in group.charges)
    if adapt and len(discrete.elements) > 1 and keeps_charges:
        abelian = finite.abelian_part(discrete)
        if not stay_real and not group.su2 and _lacks_reflection(discrete, abelian):
            return complex_bases(group, adapt, only_permutations)
        bases = _adapted_bases(group, discrete, abelian)
        if not only_permutations or all(is_signed_permutation(element.matrix) for element in bases.working.elements):
            return bases
    elements = [element for element in discrete.elements if _keeps_charge_sectors(element, group)]
    basis = user_basis(group, discrete.sign_flips, elements)
    return Bases(basis, basis, len(elements))


def _lacks_reflection(discrete: FiniteGroup, abelian: AbelianPart) -> bool:
    """Whether complex blocks pay, because they allow far more quantum numbers than real ones."""
    size = abelian.inverter.shape[0]
    if size < _LEAST_ORBITALS_FOR_COMPLEX:
        return False
    needed = LEAST_GAIN * len(finite.generate(abelian.generators, size).elements)
    if needed > min(size, len(discrete.elements)):
        return False
    generators, _ = finite.grown_abelian(discrete.generators, discrete.sign_flips)
    return len(finite.generate(generators, size).elements) >= needed


def _permutation_subgroup(group: FiniteGroup, space: Space) -> FiniteGroup:
    elements = [element for element in group.elements if is_signed_permutation(element)]
    listing = finite.generate((Generator("subgroup", element) for element in elements), space.orbitals)
    return FiniteGroup(group.sign_flips, listing.generators, elements)


def _commuting_subgroup(group: FiniteGroup, matrices: Sequence[sp.csr_array], space: Space) -> FiniteGroup:
    """The part that commutes with the generators of an SU(2). Any other would not keep the tops of its multiplets."""

    def commutes(element: sp.csr_array) -> bool:
        return all(finite.commute(element, matrix) for matrix in matrices)

    candidates = [*group.generators, *(Generator("subgroup", element) for element in group.elements)]
    listing = finite.generate((candidate for candidate in candidates if commutes(candidate.matrix)), space.orbitals)
    return FiniteGroup([flip for flip in group.sign_flips if commutes(flip.matrix)], *listing)


def _keeps_charge_sectors(element: sp.csr_array, group: Group) -> bool:
    """Whether an element keeps or negates each charge. One that mixed their sectors could not be used beside them."""
    for symmetry in group.charges:
        (charge,) = symmetry.matrices
        keeps = largest(element @ charge - charge @ element) < _PRODUCT_ERROR
        negates = largest(element @ charge + charge @ element) < _PRODUCT_ERROR
        if not (keeps or negates):
            return False
    return True


def _adapted_bases(group: Group, discrete: FiniteGroup, abelian: AbelianPart) -> Bases:
    """Diagonalise T, which gives quantum numbers, and write one element of each of its cosets in the new orbitals."""
    space = group.space
    diagonal = [*discrete.sign_flips, *abelian.generators]
    orbitals = real_eigenbasis([generator.matrix for generator in abelian.generators], abelian.inverter)
    cosets, used = _real_cosets(discrete.elements, abelian, orbitals)
    if not all(is_signed_permutation(coset) for coset in cosets):
        rotation = _irreducible_subspaces(cosets, _orbital_quantum_numbers(group, diagonal, orbitals), space)
        orbitals = pruned(orbitals @ rotation)
        cosets = [pruned(rotation.T @ coset @ rotation, SYMMETRY_ERROR) for coset in cosets]

    user = user_basis(group, discrete.sign_flips, used)
    if not abelian.generators and largest(orbitals - identity(space.orbitals)) < NOISE:
        return Bases(user, user, len(used))
    working = ModeBasis(
        space,
        quantum_numbers=spin_quantum_numbers(group) + _orbital_quantum_numbers(group, diagonal, orbitals),
        elements=[group.spatial_action(coset) for coset in cosets[1:]],
        transformation=Action(on_modes(orbitals, space.spins)),
    )
    return Bases(working, user, len(used))


def _orbital_quantum_numbers(
    group: Group, diagonal: Sequence[Generator], orbitals: sp.csr_array
) -> list[QuantumNumber]:
    return finite_quantum_numbers(diagonal, orbitals, group.space) + generator_quantum_numbers(group, orbitals)


def _real_cosets(
    elements: Sequence[sp.csr_array], abelian: AbelianPart, orbitals: sp.csr_array
) -> tuple[list[sp.csr_array], list[sp.csr_array]]:
    """The cosets of T that have an element which is real in the new orbitals. Only those can act on real matrices.

    Returns:
        That element of each coset in the new orbitals, the identity first; and all elements of those cosets in the
        user's orbitals.
    """
    size = orbitals.shape[0]
    subgroup = finite.generate(abelian.generators, size).elements
    subgroup_images = np.column_stack([element @ finite.generic_vector(size) for element in subgroup])
    dense = orbitals.toarray()
    covered: set[bytes] = set()
    cosets = []
    for element in elements:
        if finite.fingerprint(element) in covered:
            continue
        matrix = dense.conj().T @ (element @ dense)
        pivot = matrix.flat[abs(matrix).argmax()]
        matrix *= abs(pivot) / pivot  # An overall phase, or sign, does nothing to a moment.
        if abs(matrix.imag).max() < _PRODUCT_ERROR:
            cosets.append(pruned(matrix.real, SYMMETRY_ERROR))
            coset_images = (element @ subgroup_images).T
            covered |= {finite.image_fingerprint(sign * image) for image in coset_images for sign in (1, -1)}
    return cosets, [element for element in elements if finite.fingerprint(element) in covered]


def _irreducible_subspaces(
    elements: Sequence[sp.csr_array], quantum_numbers: Sequence[QuantumNumber], space: Space
) -> sp.csr_array:
    """A rotation within the sectors after which each element mixes no more orbitals than its irreps do.

    The sum of a random symmetric matrix over the group commutes with the group, so its eigenspaces are invariant.
    """
    if max(np.diff(element.indptr).max() for element in elements) <= _LARGEST_IRREP:
        return identity(space.orbitals)
    generic = np.random.default_rng(0).normal(size=(space.orbitals, space.orbitals))
    for number in quantum_numbers:
        values = number.values[:: space.spins]
        generic[values[:, None] != values] = 0
    commuting = sum(element @ (generic + generic.T) @ element.T for element in elements)
    return sp.csr_array(component_eigh(pruned(commuting, _GROUP_SUM_ERROR)).vectors.T)
