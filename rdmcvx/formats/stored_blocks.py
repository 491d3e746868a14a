"""The blocks of Z and X in a result file. An operator block is stored as its cores, and its X as a thin factor.

Blocks are numbered, since a name may hold a slash, and to keep their order.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.formats.hdf5 import numbered_names, read_array, read_attributes, write_array, write_attributes
from rdmcvx.model import Multiplier, Slack
from rdmcvx.sdp import Block, Factor, OperatorValue
from rdmcvx.sdp.program.cores import Cores, CoreStack, Incidence

if TYPE_CHECKING:
    from h5py import Group


def write_blocks(file: Group, blocks: Mapping[str, Slack]) -> None:
    group = file.create_group("blocks")
    for number, (name, value) in enumerate(blocks.items()):
        if isinstance(value, np.ndarray):
            write_attributes(write_array(group, str(number), value), name=name)
            continue
        member = group.create_group(str(number))
        write_attributes(member, name=name, order=value.block.size)
        for field, array in value.incidence._asdict().items():
            write_array(member, field, array)
        if "cores" not in file:  # All operator blocks share them.
            write_array(file, "core_shapes", np.array(value.cores.stacks))
            write_array(file, "cores", value.packed)


def read_blocks(file: Group) -> dict[str, Slack]:
    group = file["blocks"]
    shared = cache(lambda: _read_cores(file))
    blocks: dict[str, Slack] = {}
    for number in numbered_names(group):
        attributes = read_attributes(group[number])
        name = attributes["name"]
        if "order" in attributes:
            incidence = Incidence(*(read_array(group[number], field) for field in Incidence._fields))
            cores, packed = shared()
            blocks[name] = OperatorValue(Block(name, int(attributes["order"])), cores, incidence, packed)
        else:
            blocks[name] = read_array(group, number)
    return blocks


def _read_cores(file: Group) -> tuple[Cores, np.ndarray]:
    """The layout of the cores, and their packed entries."""
    cores = Cores([CoreStack(*shape) for shape in read_array(file, "core_shapes").tolist()])
    return cores, read_array(file, "cores").reshape(cores.starts[-1])


def write_duals(file: Group, duals: Mapping[str, Multiplier]) -> None:
    group = file.create_group("duals")
    for number, (name, value) in enumerate(duals.items()):
        if isinstance(value, Factor):
            write_attributes(write_array(group, str(number), value.columns), name=name, factor=True)
        else:
            write_attributes(write_array(group, str(number), value), name=name)


def read_duals(file: Group) -> dict[str, Multiplier]:
    group = file["duals"]
    duals: dict[str, Multiplier] = {}
    for number in numbered_names(group):
        attributes = read_attributes(group[number])
        name = attributes["name"]
        array = read_array(group, number)
        duals[name] = Factor(Block(name, len(array)), array) if attributes.get("factor") else array
    return duals
