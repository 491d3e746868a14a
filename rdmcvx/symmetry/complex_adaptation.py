r"""The bases for a group that lacks complex conjugation or a reflection, or has `operations` on the modes.

As in `adaptation`, an abelian normal subgroup $T$ is diagonalised. If an antiunitary involution of the group inverts
$T$, the state is real in eigenvectors that it leaves unchanged: that is so for a twisted ring in momenta. Otherwise the
state stays complex, and the other antiunitary elements relate its sectors, such as $k$ and $-k$.

All elements are held in their real forms (`operations`) until they become actions in a basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import identity, is_signed_permutation, leading_columns, pruned, real_form
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.symmetry.basis import Bases, ModeBasis, NumberKind, QuantumNumber, eigenvalue_exponents, user_basis
from rdmcvx.symmetry.eigenbases import complex_eigenbasis, real_eigenbasis
from rdmcvx.symmetry.finite import FiniteGroup, Generator
from rdmcvx.symmetry.group import Group
from rdmcvx.symmetry.operations import Operation, fingerprint_up_to_phase, imaginary_unit, is_antiunitary
from rdmcvx.tolerances import COINCIDENT, SYMMETRY_ERROR

# A complex block is solved at twice its order. That pays if it makes T at least this many times larger.
LEAST_GAIN = 4


class _Diagonal(NamedTuple):
    """The `generators` of T, and the antiunitary `inverter` if there is one."""

    generators: list[Generator]
    inverter: sp.csr_array | None


class _Cosets(NamedTuple):
    """An action for each coset that a basis can use, without the identity, and all `elements` of those cosets."""

    actions: list[Action]
    elements: list[sp.csr_array]


def complex_bases(group: Group, adapt: bool, only_permutations: bool) -> Bases:
    """The arguments are those of `adaptation.choose_bases`."""
    plain = user_basis(group, group.finite_part.sign_flips if group.finite_part_on_modes.sign_flips else [], [])
    discrete = _usable_part(group, plain, only_permutations)
    working = None
    used = discrete.elements
    # The raising operator of an SU(2) of the orbitals need not stay real in new ones.
    if adapt and not group.su2:
        diagonal = _diagonal_part(discrete, plain)
        if diagonal.generators or (diagonal.inverter is not None and plain.is_complex):
            adapted, elements = _adapted_basis(discrete, diagonal, plain)
            if not only_permutations or all(is_signed_permutation(element.matrix) for element in adapted.elements):
                working = adapted
                used = elements
    cosets = _cosets(used, [], plain)
    user = replace(plain, elements=cosets.actions)
    if working is None:
        used = cosets.elements
    # Conjugation is no part of the order, but a real basis needs only the unitary half of a group that has it.
    listed = len(group.finite_part_on_modes.elements)
    unitary = [element for element in used if not (group.is_real and is_antiunitary(element))]
    uses_all = len(unitary) * (2 if group.is_real else 1) == listed
    return Bases(working or user, user, _order_up_to_phases(unitary), group.operations if uses_all else ())


def _usable_part(group: Group, plain: ModeBasis, only_permutations: bool) -> FiniteGroup:
    """The elements that keep the tops of all multiplets, and keep or negate each charge."""
    whole = group.finite_part_on_modes
    raisings = [real_form(number.raising.matrix.T) for number in plain.quantum_numbers if number.raising]
    charges = _charges(plain)
    vector = finite.generic_vector(2 * group.space.modes)

    def is_usable(element: sp.csr_array) -> bool:
        if only_permutations and not is_signed_permutation(Operation.of_real_form(element).matrix):
            return False
        for _, charge in charges:
            negates = abs(element @ (charge @ vector) + charge @ (element @ vector)).max() < COINCIDENT
            if not (negates or finite.commute(element, charge)):
                return False
        return all(finite.commute(element, raising) for raising in raisings)

    if all(is_usable(generator.matrix) for generator in whole.generators):
        return whole
    candidates = [*whole.generators, *(Generator("subgroup", element) for element in whole.elements)]
    listing = finite.generate((each for each in candidates if is_usable(each.matrix)), len(vector))
    return FiniteGroup(whole.sign_flips, *listing)


def _charges(plain: ModeBasis) -> list[Generator]:
    """The real forms of Sz and of the other continuous quantum numbers."""
    numbers = [number for number in plain.quantum_numbers if not number.modulus]
    return [Generator(number.symmetry, real_form(sp.diags_array(1.0 * number.values))) for number in numbers]


def _diagonal_part(discrete: FiniteGroup, plain: ModeBasis) -> _Diagonal:
    """T with an inverter, unless it can be far larger without one."""
    modes = plain.space.modes
    diagonal = [*discrete.sign_flips, *_charges(plain)]
    inverters = [
        element
        for element in finite.involutions(discrete.elements, diagonal)
        if is_antiunitary(element) and not np.iscomplexobj(Operation.of_real_form(element).matrix)
    ]
    commuting = [*diagonal, imaginary_unit(modes)]
    powers = [power for generator in discrete.generators for power in _powers(generator)]

    def order(generators: list[Generator]) -> int:
        return _order_up_to_phases(finite.generate(generators, 2 * modes).elements)

    def without_phases(generators: list[Generator]) -> list[Generator]:
        return [generator for generator in generators if order([generator]) > 1]

    largest, _ = finite.grown_abelian(discrete.generators, commuting, more_candidates=powers)
    if inverters:
        inverted, inverters = finite.grown_abelian(discrete.generators, commuting, inverters, powers)
        if LEAST_GAIN * order(inverted) > order(largest):
            return _Diagonal(without_phases(inverted), finite.best_inverter(inverters, discrete.generators))
    return _Diagonal(without_phases(largest), None)


def _powers(generator: Generator) -> list[Generator]:
    """Those that generate its proper subgroups. Magnetic translations commute only in such powers."""
    order = finite.order(generator.matrix)
    powers = []
    matrix = generator.matrix
    for exponent in range(2, order // 2 + 1):
        matrix = pruned(matrix @ generator.matrix, SYMMETRY_ERROR)
        if order % exponent == 0:
            powers.append(Generator(generator.name, matrix))
    return powers


def _adapted_basis(
    discrete: FiniteGroup, diagonal: _Diagonal, plain: ModeBasis
) -> tuple[ModeBasis, list[sp.csr_array]]:
    """The eigenvectors of T, and the elements that they use."""
    operations = [Operation.of_real_form(matrix, name) for name, matrix in diagonal.generators]
    modes = _eigenvectors(operations, diagonal.inverter, plain)
    # T and its inverter commute with the quantum numbers of the user's modes, so each eigenvector has those too.
    leading = leading_columns(sp.csr_array(pruned(modes, COINCIDENT).T))
    numbers = [number._replace(values=number.values[leading]) for number in plain.quantum_numbers]
    for name, matrix, _ in operations:
        modulus = finite.order(matrix)
        values = eigenvalue_exponents(matrix, modes, modulus).astype(np.int64) % modulus
        numbers.append(QuantumNumber(name, NumberKind.FINITE, values, modulus))
    basis = ModeBasis(plain.space, numbers, [], Action(modes), is_complex=diagonal.inverter is None)
    inverter = [] if diagonal.inverter is None else [Generator("", diagonal.inverter)]
    cosets = _cosets(discrete.elements, [*diagonal.generators, *inverter], basis)
    return replace(basis, elements=cosets.actions), cosets.elements


def _eigenvectors(operations: Sequence[Operation], inverter: sp.csr_array | None, plain: ModeBasis) -> sp.csr_array:
    """They are products of orbitals and spins if the operations allow."""
    matrices = [operation.matrix for operation in operations]
    if inverter is not None:
        matrices.append(Operation.of_real_form(inverter).matrix)
    spins = 2 if plain.space.spins == 2 and all(Action(matrix).is_spin_free for matrix in matrices) else 1
    matrices = [sp.csr_array(matrix[::spins, ::spins]) for matrix in matrices]
    columns = complex_eigenbasis(matrices) if inverter is None else real_eigenbasis(matrices[:-1], matrices[-1])
    return on_modes(columns, spins)


def _cosets(elements: Sequence[sp.csr_array], trivial: Sequence[Generator], basis: ModeBasis) -> _Cosets:
    """The cosets of a subgroup that acts on a basis's moments as the identity. A real basis uses the real ones."""
    size = 2 * basis.space.modes
    vector = finite.generic_vector(size)
    images = np.column_stack([element @ vector for element in finite.generate(trivial, size).elements])
    columns = basis.transformation.matrix if basis.transformation else identity(basis.space.modes)
    covered: set[bytes] = set()
    actions = []
    for element in elements:
        if fingerprint_up_to_phase(element @ vector) in covered or (is_antiunitary(element) and not basis.is_complex):
            continue
        operation = Operation.of_real_form(element).in_basis(columns)
        if basis.is_complex or not np.iscomplexobj(operation.matrix):
            actions.append(operation.action)
            covered |= set(map(fingerprint_up_to_phase, (element @ images).T))
    used = [element for element in elements if fingerprint_up_to_phase(element @ vector) in covered]
    return _Cosets(actions[1:], used)


def _order_up_to_phases(elements: Sequence[sp.csr_array]) -> int:
    return len({fingerprint_up_to_phase(element @ finite.generic_vector(element.shape[0])) for element in elements})
