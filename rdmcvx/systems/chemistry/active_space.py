"""Which orbitals stay doubly occupied, and which are correlated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from rdmcvx.errors import InputError, finite_number, unknown, whole_number
from rdmcvx.systems.arrays import require_hamiltonian_memory
from rdmcvx.systems.chemistry.avas import DEFAULT_THRESHOLD, ValenceSizes, valence_orbitals
from rdmcvx.systems.chemistry.orbitals import Orbitals
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module
from rdmcvx.systems.irreps import IRREPS_OF_D2H, in_d2h

# A count, or one for each irrep.
FrozenCore: TypeAlias = int | Mapping[str, int] | None
# Those, or a list of orbitals, or the labels of atomic orbitals.
ActiveOrbitals: TypeAlias = int | Mapping[str, int] | Sequence[int] | str | Sequence[str] | None

# The groups whose irreps may also be named as those of a subgroup.
_ABELIAN_SUBGROUPS = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}


@dataclass(frozen=True)
class Selection:
    """The arguments of `molecule` that choose an active space, unchecked."""

    frozen_core: FrozenCore = None
    active_orbitals: ActiveOrbitals = None
    active_electrons: int | None = None
    avas_threshold: float | None = None

    @property
    def labels(self) -> list[str]:
        """The labels of atomic orbitals, if that is what `active_orbitals` holds."""
        items = self.active_orbitals if isinstance(self.active_orbitals, list | tuple) else [self.active_orbitals]
        return [item for item in items if isinstance(item, str)] if all(isinstance(i, str) for i in items) else []

    @property
    def is_list(self) -> bool:
        """Whether `active_orbitals` lists orbitals by their number."""
        return isinstance(self.active_orbitals, list | tuple | range | np.ndarray) and not self.labels

    @property
    def is_by_number(self) -> bool:
        """Whether it can be applied without looking at the orbitals."""
        return not (self.labels or isinstance(self.active_orbitals, Mapping) or isinstance(self.frozen_core, Mapping))


class ActiveSpace(NamedTuple):
    """Some orbitals, and the numbers of the core and of the active ones among them.

    Only AVAS has `valence_sizes`. It also makes orbitals of its own from those that it is given.
    """

    orbitals: Orbitals
    core: list[int]
    active: list[int]
    valence_sizes: ValenceSizes | None = None

    @property
    def electrons(self) -> int:
        """How many are active."""
        return sum(self.orbitals.electrons) - 2 * len(self.core)


def choose_active_space(orbitals: Orbitals, selection: Selection, sizes: ValenceSizes | None = None) -> ActiveSpace:
    """The active space that a selection means. With `sizes`, AVAS takes that many orbitals whatever its threshold."""
    electrons = sum(orbitals.electrons)
    if selection.labels:
        space = _by_labels(orbitals, selection, sizes)
    elif selection.avas_threshold is not None:
        raise InputError("avas_threshold applies only if active_orbitals holds labels, such as ['N 2p']")
    elif selection.is_list:
        space = _by_list(orbitals, selection)
    else:
        core = _core(orbitals, selection, list(range(orbitals.count)), default=0)
        others = [orbital for orbital in range(orbitals.count) if orbital not in core]
        space = ActiveSpace(orbitals, core, _first_outside_core(orbitals, others, selection.active_orbitals))
    _check_sizes(electrons, len(space.core), len(space.active))
    return space


def _by_list(orbitals: Orbitals, selection: Selection) -> ActiveSpace:
    """The core is the first of the other orbitals: by default, those that the mean field fills with pairs."""
    listed = np.array(selection.active_orbitals, dtype=object).ravel()
    active = [whole_number("an active orbital", orbital) for orbital in listed]
    if not active or len(set(active)) < len(active) or max(active) >= orbitals.count:
        raise InputError(f"active_orbitals must list different orbitals from 0 to {orbitals.count - 1}")
    others = [orbital for orbital in range(orbitals.count) if orbital not in active]
    paired = [orbital for orbital in others if orbital < min(orbitals.electrons)]
    return ActiveSpace(orbitals, _core(orbitals, selection, others, default=len(paired)), active)


def _by_labels(orbitals: Orbitals, selection: Selection, sizes: ValenceSizes | None) -> ActiveSpace:
    """AVAS leaves alone the orbitals of `frozen_core`, and decides itself how many more join them."""
    threshold = DEFAULT_THRESHOLD if selection.avas_threshold is None else selection.avas_threshold
    if not 0 < finite_number("avas_threshold", threshold) < 1:
        raise InputError(f"avas_threshold must lie between 0 and 1, not {threshold!r}")
    excluded = _core(orbitals, Selection(selection.frozen_core), list(range(orbitals.count)), default=0)
    rotated, sizes = valence_orbitals(orbitals, selection.labels, excluded, threshold, sizes)
    first = max(orbitals.electrons) - sizes.occupied
    space = ActiveSpace(rotated, list(range(first)), list(range(first, first + sum(sizes))), sizes)
    if selection.active_electrons not in (None, space.electrons):
        raise InputError(
            f"the labels give {space.electrons} active electrons, not {selection.active_electrons!r}: leave out "
            "active_electrons, or change avas_threshold"
        )
    return space


def _core(orbitals: Orbitals, selection: Selection, candidates: list[int], default: int) -> list[int]:
    """The first of the candidates, overall or in each irrep. There are `default` of them if no argument says."""
    electrons = sum(orbitals.electrons)
    if isinstance(selection.frozen_core, Mapping):
        core = _first_of_each_irrep(orbitals, candidates, selection.frozen_core, "frozen_core")
        _core_size(electrons, len(core), selection.active_electrons)
        return core
    size = _core_size(electrons, selection.frozen_core, selection.active_electrons)
    size = default if size is None else size
    _check_core(electrons, size)
    if size > len(candidates):
        raise InputError(f"{orbitals.count} orbitals do not give {size} frozen ones beside the active ones")
    return candidates[:size]


def _core_size(electrons: int, frozen_core: int | None, active_electrons: int | None) -> int | None:
    """The number of core orbitals, if either argument gives it."""
    frozen = None if frozen_core is None else whole_number("frozen_core", frozen_core)
    if active_electrons is None:
        return frozen
    implied, unpaired = divmod(electrons - whole_number("active_electrons", active_electrons), 2)
    if unpaired or implied < 0:
        raise InputError(f"{active_electrons} active electrons out of {electrons} do not leave pairs for the core")
    if frozen not in (None, implied):
        raise InputError(f"{active_electrons} active electrons need frozen_core = {implied}, not {frozen}")
    return implied


def _first_outside_core(orbitals: Orbitals, others: list[int], count: object) -> list[int]:
    """The first of the orbitals outside the core, overall or in each irrep. By default they are all active."""
    if isinstance(count, Mapping):
        return _first_of_each_irrep(orbitals, others, count, "active_orbitals")
    size = len(others) if count is None else whole_number("active_orbitals", count, least=1)
    if not 1 <= size <= len(others):
        frozen = orbitals.count - len(others)
        raise InputError(f"{orbitals.count} orbitals do not give {frozen} frozen and {max(size, 1)} active ones")
    return others[:size]


def _first_of_each_irrep(
    orbitals: Orbitals, candidates: list[int], counts: Mapping[str, int], argument: str
) -> list[int]:
    irreps = orbitals.irreps()
    if irreps is None or orbitals.mol is None:
        raise InputError(
            f"{argument} by irrep needs orbitals that are adapted to a molecule's point group, as those of a PySCF "
            "molecule with symmetry=True are"
        )
    group = orbitals.mol.groupname
    numbers = _irrep_numbers(group, dict(zip(orbitals.mol.irrep_name, orbitals.mol.irrep_id, strict=True)))
    if group in _ABELIAN_SUBGROUPS and not _knows(numbers, counts):
        of_subgroup = _irrep_numbers(_ABELIAN_SUBGROUPS[group], {})
        if _knows(of_subgroup, counts):
            numbers = of_subgroup
            irreps = in_d2h(irreps)

    chosen: list[int] = []
    spellings = {name.lower(): number for name, number in numbers.items()}
    for name, count in counts.items():
        if str(name).lower() not in spellings:
            raise unknown(f"irrep of {group}", name, numbers)
        members = [orbital for orbital in candidates if irreps[orbital] == spellings[name.lower()]]
        size = whole_number(f"{argument} of {name}", count)
        if size > len(members) or set(members) & set(chosen):
            left = len(set(members) - set(chosen))
            frozen = np.count_nonzero(irreps == spellings[name.lower()]) - len(members)
            advice = f" beside the {frozen} in the core: frozen_core can be given by irrep too" if frozen else ""
            raise InputError(f"{argument} asks for {size} orbitals of {name}, and {left} are left{advice}")
        chosen += members[:size]
    return sorted(chosen)


def _irrep_numbers(group: str, in_basis: dict[str, int]) -> dict[str, int]:
    """PySCF's number for each irrep by name. A continuous group has only those that occur in the basis."""
    return in_basis if group in _ABELIAN_SUBGROUPS else pyscf_module("symm.param").IRREP_ID_TABLE[group]


def _knows(numbers: dict[str, int], counts: Mapping[str, int]) -> bool:
    return {str(name).lower() for name in counts} <= {name.lower() for name in numbers}


def _check_core(electrons: int, frozen: int) -> None:
    if 2 * frozen > electrons:
        raise InputError(f"a frozen core of {frozen} orbitals needs {2 * frozen} electrons, and there are {electrons}")


def _check_sizes(electrons: int, frozen: int, active: int) -> None:
    _check_core(electrons, frozen)
    if not active:
        raise InputError("active_orbitals selects no orbital")
    if electrons - 2 * frozen > 2 * active:
        raise InputError(
            f"{electrons - 2 * frozen} electrons do not fit in {active} active orbitals: "
            "set active_electrons or frozen_core"
        )
    # Even D2h leaves this share of the integrals.
    require_hamiltonian_memory(active, active**4 // IRREPS_OF_D2H)
