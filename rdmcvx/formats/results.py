"""Results in HDF5. The file holds physical content only, so it does not depend on how variables are numbered."""

from __future__ import annotations

import json
from dataclasses import astuple, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.algebra.expansion import Expansion, as_symbolic
from rdmcvx.compiler.densities import DensityMatrices
from rdmcvx.errors import InputError
from rdmcvx.formats.files import PathLike, replacing
from rdmcvx.model import ResultData, SavedResult, StoredDetails, densities_of, has_state
from rdmcvx.sdp import Iteration
from rdmcvx.symmetry import SymmetryData, from_data, symmetry_data
from rdmcvx.systems import System, data_of, system_from
from rdmcvx.systems.neglect import NeglectedTerms
from rdmcvx.systems.origins import Lattice, Molecule, Populations

FORMAT, VERSION = "rdmcvx result", 1
_SCALARS = {
    "description": str,
    "energy": float,
    "lower_bound": float,
    "status": str,
    "solver": str,
    "choice": str,
    "iterations": int,
    "primal_residual": float,
    "dual_residual": float,
}


def save_result(result: SavedResult, path: PathLike) -> None:
    """Write a result, with its system and density matrices. An existing file is replaced only by a complete one."""
    import h5py

    if not isinstance(result, SavedResult):
        raise InputError(f"save_result takes a result and then a path, not a {type(result).__name__} first")
    with replacing(path) as partial, h5py.File(partial, "w", libver="v110") as file:
        _label(file, **{name: getattr(result, name) for name in _SCALARS}, format=FORMAT, version=VERSION)
        _label(file, note=result.note)
        _put(file, "conflict", np.frombuffer(json.dumps(result.conflict).encode(), dtype=np.uint8))
        file.create_group("timings", track_order=True).attrs.update(result.timings)
        _put(file, "history", np.array([astuple(row) for row in result.history]).reshape(-1, len(fields(Iteration))))
        for kind in ("blocks", "duals"):
            group = file.create_group(kind)
            for number, (name, value) in enumerate(getattr(result, kind).items()):
                _label(_put(group, str(number), value), name=name)
        densities = densities_of(result) if has_state(result) else _no_densities(data_of(result.system).space)
        _put_sparse(file, "density/basis", densities.basis)
        for rank, matrix in densities.matrices.items():
            _put_sparse(file, f"density/{rank}", matrix)
        _put_system(file.create_group("system"), result.system)


def load_result(path: PathLike) -> SavedResult:
    """Read a result. It has everything but `model` and `active()`."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            if _labels(file).get("format") != FORMAT:
                raise InputError(f"{path} is not an rdmcvx result")
            if file.attrs["version"] != VERSION:
                raise InputError(f"{path} has format version {file.attrs['version']}, and this release reads {VERSION}")
            return _result(file)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"cannot read {path}: there is no such file") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not an rdmcvx result") from error


def _no_densities(space: Space) -> DensityMatrices:
    """Zeros for a result without a state, since every file of this format has density matrices."""
    nothing = Expansion(space, {})
    return DensityMatrices(space, sp.eye_array(space.modes, format="csr"), {k: nothing.part(k) for k in (1, 2)})


def _result(file: Any) -> SavedResult:
    labels = _labels(file)
    system = _system(file["system"])
    matrices = {rank: _sparse(file[f"density/{rank}"]) for rank in (1, 2)}
    details = StoredDetails(
        blocks={_labels(item)["name"]: item[()] for item in _numbered(file["blocks"])},
        duals={_labels(item)["name"]: item[()] for item in _numbered(file["duals"])},
        densities=DensityMatrices(data_of(system).space, _sparse(file["density/basis"]), matrices),
        conflict=tuple(json.loads(file["conflict"][()].tobytes())) if "conflict" in file else (),
        note=labels.get("note", ""),
    )
    data = ResultData(
        system=system,
        history=tuple(Iteration(int(row[0]), *row[1:]) for row in file["history"][()].tolist()),
        timings={step: float(seconds) for step, seconds in file["timings"].attrs.items()},
        details=details,
        **{name: kind(labels[name]) for name, kind in _SCALARS.items()},
    )
    return SavedResult(data)


def _put_system(group: Any, system: System) -> None:
    _label(group, **{name: getattr(system, name) for name in ("name", "orbitals", "electrons", "spinless", "spin")})
    if system.sz is not None:
        group.attrs["sz"] = system.sz
    group.attrs["neglect"] = astuple(data_of(system).neglected)
    group.attrs["spin_is_default"] = data_of(system).spin_is_default
    for rank in range(3):
        _put_sparse(group, f"hamiltonian/{rank}", data_of(system).expansion.part(rank))
    symmetries = group.create_group("symmetries")
    for number, symmetry in enumerate(map(symmetry_data, system.symmetries)):
        saved = symmetries.create_group(str(number))
        _label(saved, name=symmetry.name, kind=symmetry.kind)
        for at, matrix in enumerate(symmetry.matrices):
            _put_sparse(saved, str(at), matrix)
    origin = data_of(system).origin
    if isinstance(origin, Molecule | Populations):
        for name, value in vars(origin.populations()).items():
            _put(group, f"populations/{name}", value)
    elif isinstance(origin, Lattice):
        for name in ("hopping", "U", "V"):
            _put(group, f"lattice/{name}", getattr(origin, name))
        if origin.shape and origin.boundary:
            _label(group["lattice"], shape=origin.shape, boundary=" ".join(origin.boundary))


def _system(group: Any) -> System:
    attributes, symmetries = _labels(group), []
    for saved in _numbered(group["symmetries"]):
        declared = SymmetryData(_labels(saved)["name"], _labels(saved)["kind"], tuple(map(_sparse, _numbered(saved))))
        symmetries.append(from_data(declared))
    space = Space(int(attributes["orbitals"]), 1 if attributes["spinless"] else 2)
    system = System(
        as_symbolic(Expansion(space, dict(enumerate(map(_sparse, _numbered(group["hamiltonian"])))))),
        space.orbitals,
        attributes["electrons"],
        spinless=space.spins == 1,
        spin=attributes["spin"],
        sz=attributes.get("sz"),
        symmetries=symmetries,
        name=str(attributes["name"]),
    )
    data = replace(data_of(system), spin_is_default=bool(attributes.get("spin_is_default", False)))
    if "neglect" in attributes:
        data = replace(data, neglected=NeglectedTerms(*attributes["neglect"].tolist()))
    if "populations" in group:
        data = replace(data, origin=Populations(group["populations/cores"][()], group["populations/shares"][()]))
    elif "lattice" in group:
        lattice = group["lattice"]
        shape = tuple(lattice.attrs["shape"].tolist()) if "shape" in lattice.attrs else None
        boundary = tuple(_labels(lattice)["boundary"].split()) if shape else None
        data = replace(
            data, origin=Lattice(lattice["hopping"][()], lattice["U"][()], lattice["V"][()], shape, boundary)
        )
    return system_from(data)


def _put(group: Any, name: str, value: np.ndarray) -> Any:
    compression = "gzip" if value.size > 1000 else None
    return group.create_dataset(name, data=value, fletcher32=bool(value.size), compression=compression)


def _label(item: Any, **values: Any) -> None:
    """Set attributes. HDF5 checksums text only if its length is fixed."""
    item.attrs.update({name: np.bytes_(v.encode()) if isinstance(v, str) else v for name, v in values.items()})


def _labels(item: Any) -> dict[str, Any]:
    return {name: value.decode() if isinstance(value, bytes) else value for name, value in item.attrs.items()}


def _put_sparse(group: Any, name: str, matrix: sp.csr_array) -> None:
    entries, saved = matrix.tocoo(), group.create_group(name)
    saved.attrs["shape"] = matrix.shape
    for key, value in (("row", entries.row), ("column", entries.col), ("value", entries.data)):
        _put(saved, key, value)


def _sparse(saved: Any) -> sp.csr_array:
    return sp.csr_array(
        (saved["value"][()], (saved["row"][()], saved["column"][()])), shape=tuple(saved.attrs["shape"])
    )


def _numbered(group: Any) -> list[Any]:
    return [group[str(number)] for number in range(len(group))]
