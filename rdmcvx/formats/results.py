"""Results in HDF5. The file holds physical content only, so it does not depend on how variables are numbered.

docs/formats.md has the layout. What an earlier release did not write is optional on reading.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.algebra import Expansion, Space
from rdmcvx.compiler import DensityMatrices
from rdmcvx.errors import InputError
from rdmcvx.formats.files import PathLike, replacing
from rdmcvx.formats.hdf5 import (
    read_array,
    read_attributes,
    read_sparse,
    write_array,
    write_attributes,
    write_sparse,
)
from rdmcvx.formats.stored_blocks import read_blocks, read_duals, write_blocks, write_duals
from rdmcvx.formats.stored_infinite import read_infinite_system, read_moments, write_infinite_system, write_moments
from rdmcvx.formats.stored_system import read_system, write_system
from rdmcvx.linalg import identity
from rdmcvx.model import (
    LocalMoments,
    ResultData,
    SavedResult,
    StoredDetails,
    densities_of,
    details_of,
    has_state,
    moments_of,
)
from rdmcvx.sdp import Iteration, Status
from rdmcvx.symmetry.declared import ON_MODES, symmetry_data
from rdmcvx.systems import data_of

if TYPE_CHECKING:
    from h5py import Group

FORMAT = "rdmcvx result"
# Version 2 adds operator blocks, incomplete or complex density matrices, and symmetries of the spin orbitals. A file
# without any of them is written as version 1. Version 3 is that of an infinite lattice, and of nothing else.
_STORED_BLOCKS_ONLY = 1
_FINITE = 2
_INFINITE = 3
VERSION = _INFINITE

_HISTORY_COLUMNS = ("iteration", "seconds", "energy", "lower_bound", "primal_residual", "dual_residual")
_DENSITY_RANKS = (1, 2)


def save_result(result: SavedResult, path: PathLike) -> None:
    """Write a result to HDF5, with its system and density matrices.

    An existing file is replaced only by a complete one.

    Args:
        result: What `Model.solve` or `load_result` returned.
        path: The file.

    Raises:
        InputError: If the file cannot be written.
    """
    import h5py

    if not isinstance(result, SavedResult):
        raise InputError(f"save_result takes a result and then a path, not a {type(result).__name__} first")
    # From HDF5 1.10 on, the file's own structure has checksums too.
    with replacing(path) as partial, h5py.File(partial, "w", libver="v110") as file:
        _write_summary(file, result)
        _write_history(file, result.history)
        write_blocks(file, details_of(result).blocks)
        write_duals(file, details_of(result).duals)
        if data_of(result.system).infinite:
            file.attrs["version"] = _INFINITE
            moments = moments_of(result) if has_state(result) else LocalMoments({})
            write_moments(file.create_group("moments"), moments, result.system)
            write_infinite_system(file.create_group("system"), result.system)
            return
        _write_densities(file.create_group("density"), result)
        file.attrs["version"] = _FINITE if "cores" in file or _has_new_content(result) else _STORED_BLOCKS_ONLY
        write_system(file.create_group("system"), result.system)


def load_result(path: PathLike) -> SavedResult:
    """Read a result that `save_result` wrote.

    Args:
        path: The file.

    Returns:
        The result, with everything but `model` and `active()`.

    Raises:
        InputError: If the file is missing, damaged, not a result, or of a later format.

    Example:
        >>> import pathlib, tempfile
        >>> import rdmcvx as rc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "dimer.h5")
        ...     rc.save_result(rc.Model(rc.hubbard(2, electrons=2, U=3)).solve(), path)
        ...     result = rc.load_result(path)
        >>> result.status, round(result.energy, 4)
        ('optimal', -1.0)
    """
    import h5py

    try:
        with h5py.File(path, "r") as file:
            found = read_attributes(file).get("format")
            if str(found).startswith("rdmcvx checkpoint"):
                raise InputError(f"{path} is a checkpoint, not a result: solve with it again, and save that result")
            if found != FORMAT:
                raise InputError(f"{path} is not an rdmcvx result")
            if file.attrs["version"] not in (_STORED_BLOCKS_ONLY, _FINITE, _INFINITE):
                raise InputError(f"{path} has format version {file.attrs['version']}, and this release reads {VERSION}")
            return SavedResult(_read_result(file))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"cannot read {path}: there is no such file") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not an rdmcvx result") from error


def _has_new_content(result: SavedResult) -> bool:
    """Whether the first release would misread its system or its density matrices."""
    if data_of(result.system).expansion.is_complex:
        return True
    if any(symmetry_data(symmetry).kind in ON_MODES for symmetry in result.system.symmetries):
        return True
    if not has_state(result):
        return False
    densities = densities_of(result)
    return bool(densities.known) or densities.is_complex or any(map(np.iscomplexobj, densities.matrices.values()))


def _write_summary(file: Group, result: SavedResult) -> None:
    write_attributes(
        file,
        description=result.description,
        energy=result.energy,
        lower_bound=result.lower_bound,
        status=result.status,
        solver=result.solver,
        choice=result.choice,
        iterations=result.iterations,
        primal_residual=result.primal_residual,
        dual_residual=result.dual_residual,
        format=FORMAT,
        note=result.note,
    )
    write_array(file, "conflict", np.frombuffer(json.dumps(result.conflict).encode(), dtype=np.uint8))
    file.create_group("timings", track_order=True).attrs.update(result.timings)


def _read_result(file: Group) -> ResultData:
    attributes = read_attributes(file)
    is_infinite = attributes["version"] == _INFINITE
    system = (read_infinite_system if is_infinite else read_system)(file["system"])
    space = data_of(system).space
    details = StoredDetails(
        blocks=read_blocks(file),
        duals=read_duals(file),
        densities=read_moments(file["moments"]) if is_infinite else _read_densities(file["density"], space),
        conflict=tuple(json.loads(read_array(file, "conflict").tobytes())) if "conflict" in file else (),
        note=attributes.get("note", ""),
    )
    return ResultData(
        system=system,
        description=str(attributes["description"]),
        energy=float(attributes["energy"]),
        lower_bound=float(attributes["lower_bound"]),
        status=Status(attributes["status"]),
        solver=str(attributes["solver"]),
        choice=str(attributes["choice"]),
        iterations=int(attributes["iterations"]),
        primal_residual=float(attributes["primal_residual"]),
        dual_residual=float(attributes["dual_residual"]),
        history=_read_history(file),
        timings={step: float(seconds) for step, seconds in file["timings"].attrs.items()},
        details=details,
    )


def _write_history(file: Group, history: tuple[Iteration, ...]) -> None:
    rows = [[getattr(point, column) for column in _HISTORY_COLUMNS] for point in history]
    write_array(file, "history", np.array(rows).reshape(-1, len(_HISTORY_COLUMNS)))


def _read_history(file: Group) -> tuple[Iteration, ...]:
    history = []
    for row in read_array(file, "history").tolist():
        columns = dict(zip(_HISTORY_COLUMNS, row, strict=True))
        columns["iteration"] = int(columns["iteration"])
        history.append(Iteration(**columns))
    return tuple(history)


def _write_densities(group: Group, result: SavedResult) -> None:
    densities = densities_of(result) if has_state(result) else _zero_densities(data_of(result.system).space)
    write_sparse(group, "basis", densities.basis)
    if densities.is_complex:
        write_attributes(group, is_complex=True)
    for rank in _DENSITY_RANKS:
        write_sparse(group, str(rank), densities.matrices[rank])
    for rank, known in densities.known.items():
        write_sparse(group.require_group("known"), str(rank), known)


def _read_densities(group: Group, space: Space) -> DensityMatrices:
    matrices = {rank: read_sparse(group, str(rank)) for rank in _DENSITY_RANKS}
    known = {rank: read_sparse(group["known"], str(rank)) for rank in _DENSITY_RANKS if f"known/{rank}" in group}
    is_complex = bool(read_attributes(group).get("is_complex", False))
    return DensityMatrices(space, read_sparse(group, "basis"), matrices, known, is_complex)


def _zero_densities(space: Space) -> DensityMatrices:
    """For a result without a state, since every file of this format has density matrices."""
    zero = Expansion(space, {})
    return DensityMatrices(space, identity(space.modes), {rank: zero.part(rank) for rank in _DENSITY_RANKS})
