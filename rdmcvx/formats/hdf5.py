"""Arrays, sparse matrices and attributes in HDF5, all stored with checksums."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

if TYPE_CHECKING:
    from h5py import Dataset, Group

# Compression does not pay for arrays with fewer entries.
_LEAST_TO_COMPRESS = 1000


def write_array(group: Group, name: str, array: np.ndarray) -> Dataset:
    compression = "gzip" if array.size > _LEAST_TO_COMPRESS else None
    return group.create_dataset(name, data=array, fletcher32=array.size > 0, compression=compression)


def read_array(group: Group, name: str) -> np.ndarray:
    return group[name][()]


def write_sparse(group: Group, name: str, matrix: sp.csr_array) -> None:
    saved = group.create_group(name)
    saved.attrs["shape"] = matrix.shape
    entries = matrix.tocoo()
    write_array(saved, "row", entries.row)
    write_array(saved, "column", entries.col)
    write_array(saved, "value", entries.data)


def read_sparse(group: Group, name: str) -> sp.csr_array:
    saved = group[name]
    places = (read_array(saved, "row"), read_array(saved, "column"))
    return sp.csr_array((read_array(saved, "value"), places), shape=tuple(saved.attrs["shape"]))


def write_attributes(item: Group | Dataset, **values: object) -> None:
    """Text is stored as bytes of a fixed length, since only those are covered by a checksum."""
    for name, value in values.items():
        item.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value


def read_attributes(item: Group | Dataset) -> dict[str, Any]:
    return {name: value.decode() if isinstance(value, bytes) else value for name, value in item.attrs.items()}


def numbered_names(group: Group) -> list[str]:
    """The names "0", "1", ... of a group that stands for a list. HDF5 itself would put "10" before "2"."""
    return [str(number) for number in range(len(group))]
