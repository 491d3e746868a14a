"""The group that a compiled model uses, and what each part of it saved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.compiler.compiled import Compiled
from rdmcvx.compiler.reduction import Reduction
from rdmcvx.joins import number_rows
from rdmcvx.symmetry import is_diagonal
from rdmcvx.symmetry.basis import ModeBasis, QuantumNumber
from rdmcvx.symmetry.finite import binary_rank

_GROUP_NAMES = {"spin": "SU(2) spin", "sz": "Sz", "rotation": "SO(3) rotations"}


class SymmetryReport(NamedTuple):
    """What `Model.inspect` says about symmetry.

    Attributes:
        group: The group in use, in words.
        savings: The elements of the 1- and 2-RDM that are left as each symmetry is added.
        breakers: The names of the conditions that made the model give up some symmetry.
    """

    group: str
    savings: dict[str, int]
    breakers: list[str]


def symmetry_report(compiled: Compiled) -> SymmetryReport:
    breakers = list(dict.fromkeys(compiled.reduction.breakers))
    savings = _savings(compiled) if compiled.variables.has_densities else {}
    return SymmetryReport(_describe(compiled.reduction), savings, breakers)


def _describe(reduction: Reduction) -> str:
    bases = reduction.bases
    factors = [_continuous_group(number) for number in _of_hamiltonian(bases.working) if not number.modulus]
    discrete = [number.symmetry for number in bases.user.quantum_numbers if number.modulus]
    if reduction.group.imposed:
        factors.append("infinite translations")
    if bases.finite_order > reduction.group.imposed_order:
        discrete += _generator_names(reduction)
    if discrete:
        factors.append(f"a finite group of order {_finite_order(reduction):,} ({', '.join(dict.fromkeys(discrete))})")
    if reduction.of_state:
        factors.append(f"the state's own symmetry ({', '.join(reduction.of_state.names)})")
    return " x ".join(factors) or "none"


def _continuous_group(number: QuantumNumber) -> str:
    return _GROUP_NAMES.get(number.symmetry, f"{'SU(2)' if number.raising else 'U(1)'} {number.symmetry}")


def _of_hamiltonian(basis: ModeBasis) -> list[QuantumNumber]:
    """The quantum numbers of the Hamiltonian's symmetry. They come before those of the state's."""
    return [number for number in basis.quantum_numbers if not number.is_of_state]


def _generator_names(reduction: Reduction) -> list[str]:
    """The symmetries that the listed part of the finite group comes from."""
    group = reduction.group
    names = [generator.name for generator in group.finite_part.generators[group.imposed :]]
    return list(dict.fromkeys(names + [operation.name for operation in group.operations]))


def _finite_order(reduction: Reduction) -> int:
    """The listed elements in use, times the sign flips that are not among those."""
    bases = reduction.bases
    spins = reduction.space.spins
    flips = [number.values[::spins] for number in bases.user.quantum_numbers if number.modulus]
    listed = reduction.group.finite_part.elements if bases.finite_order > 1 else []
    listed_flips = [element.diagonal() < 0 for element in listed if is_diagonal(element)]
    further_flips = binary_rank(flips + listed_flips) - binary_rank(listed_flips)
    return bases.finite_order // reduction.group.imposed_order * 2**further_flips


def _savings(compiled: Compiled) -> dict[str, int]:
    basis = compiled.reduction.bases.working
    densities = compiled.variables.densities
    ranks = [rank for rank in densities if rank <= 2]
    names = [number.symmetry for number in _of_hamiltonian(basis)]
    used: list[int] = []
    is_complex = compiled.reduction.bases.user.is_complex or basis.is_complex
    savings = {"none": sum(_element_count(basis, rank, used, is_complex) for rank in ranks)}
    for name in dict.fromkeys(names):
        used += [column for column, other in enumerate(names) if other == name]
        savings[f"+ {name}"] = sum(_element_count(basis, rank, used, is_complex) for rank in ranks)
    last = list(compiled.reduction.of_state.names) if compiled.reduction.of_state else []
    if basis.elements or (is_complex and not basis.is_complex):
        discrete = _generator_names(compiled.reduction)
        last += [name for name in discrete if name not in names] or [f"rest of {', '.join(discrete)}"]
    if last:
        savings[f"+ {', '.join(last)}"] = sum(densities[rank].width for rank in ranks)
    return savings


def _element_count(basis: ModeBasis, rank: int, used: list[int], is_complex: bool) -> int:
    """The independent elements of a density matrix under the quantum numbers at the positions `used`."""
    labels = basis.tuple_labels(rank)[:, used]
    _, first, counts = np.unique(number_rows(labels), return_index=True, return_counts=True)
    sizes = {tuple(labels[row]): int(count) for row, count in zip(first, counts, strict=True)}
    for place, column in enumerate(used):
        if basis.quantum_numbers[column].raising:
            sizes = _multiplet_counts(sizes, place)
    return sum(size**2 if is_complex else size * (size + 1) // 2 for size in sizes.values())


def _multiplet_counts(sizes: dict[tuple[int, ...], int], place: int) -> dict[tuple[int, ...], int]:
    """There are as many multiplets j as there are states with m = j beyond those with m = j + 1.

    Args:
        sizes: The number of states with each set of labels.
        place: The position of 2 m among the labels. In the result, it holds 2 j.
    """
    counts = {}
    for labels, size in sizes.items():
        if labels[place] >= 0:
            raised = (*labels[:place], labels[place] + 2, *labels[place + 1 :])
            counts[labels] = size - sizes.get(raised, 0)
    return counts
