"""Basis sets and core potentials as text, in the two formats that PySCF reads: NWChem's and CP2K's.

Both are *blocks*: a line of words, then rows of numbers. PySCF's own readers evaluate what is no number, and give an
element the shells of others unless comments part them, so the blocks are found and checked here.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

from rdmcvx.errors import InputError, warn
from rdmcvx.systems.chemistry.atom_labels import Label, atom_label
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module
from rdmcvx.systems.chemistry.user_text import plain_float
from rdmcvx.text_files import quoted

MOMENTUM_LETTERS = "SPDFGHI"
# A term of a core potential has the factor r^(n - 2), for n from 0 to 6.
RADIAL_POWERS = 7

_NWCHEM_KINDS = (*MOMENTUM_LETTERS, "SP", "UL", "NELEC")
_SECTIONS = ("BASIS", "ECP", "SO")
_FORMATS = "save it in NWChem's or CP2K's format"


@dataclass
class _Section:
    """NWChem's BASIS, ECP or SO (spin-orbit terms, which a scalar Hamiltonian lacks), and whether it says CARTESIAN."""

    kind: str
    is_cartesian: bool = False


@dataclass
class _Block:
    """`kind` is one of NWChem's, or "CP2K". A block without a label is for any atom."""

    section: _Section
    label: Label | None
    kind: str
    line: int
    rows: list[list[float]] = field(default_factory=list)


class BasisText:
    """A checked text. `name` is what messages call it."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._blocks: list[_Block] = []
        self._section = _Section("BASIS")
        for number, line in enumerate(text.splitlines(), start=1):
            words = re.split("[#!]", line)[0].split()
            if words and not self._read(words, number):
                raise InputError(f"{name}, line {number}: cannot read {quoted(line.strip())}: {_FORMATS}")

    def shells(self, label: Label, *, is_own: bool, cart: bool) -> list[list]:
        """An atom's shells in PySCF's list form. A text that `is_own` to the atom may be that of another element."""
        blocks = self._blocks_of(label, "BASIS") or (self._borrowed(label) if is_own else [])
        if not blocks:
            raise InputError(f"{self.name} has no basis for {label}")
        if blocks[0].kind == "CP2K":
            return self._from_cp2k(blocks, "parse_cp2k")
        shells = [shell for block in blocks for shell in self._nwchem_shells(block)]
        if blocks[0].section.is_cartesian and not cart and any(shell[0] > 1 for shell in shells):
            warn(f"{self.name} says CARTESIAN, but as in PySCF its functions are spherical unless cart is true")
        return shells

    def core_potential(self, label: Label) -> list | None:
        """An atom's semilocal potential in PySCF's list form, if there is one."""
        blocks = self._blocks_of(label, "ECP")
        if not blocks:
            return None
        if blocks[0].kind != "NELEC" or any(block.kind in ("NELEC", "SP", "CP2K") for block in blocks[1:]):
            raise self._error(blocks[0], "a core potential is one line with nelec, and then the blocks ul, S, P, ...")
        return [int(blocks[0].rows[0][0]), [self._channel(block) for block in blocks[1:]]]

    def gth_potential(self, label: Label) -> list | None:
        """An atom's pseudopotential of Goedecker, Teter and Hutter in PySCF's list form, if there is one."""
        blocks = [block for block in self._blocks_of(label, "BASIS") if block.kind == "CP2K"]
        return self._from_cp2k(blocks, "parse_cp2k_pp") if blocks else None

    def _read(self, words: list[str], line: int) -> bool:
        """Take in one line, and say whether it could be read."""
        first = words[0].upper()
        if first in (*_SECTIONS, "END"):
            self._section = _Section("BASIS" if first == "END" else first, "CARTESIAN" in map(str.upper, words))
            return True
        if first[0].isalpha():
            return self._begin_block(words, line)
        row = [value for value in map(plain_float, words) if value is not None and math.isfinite(value)]
        if len(row) < len(words) or not self._blocks:
            return False
        self._blocks[-1].rows.append(row)
        return True

    def _begin_block(self, words: list[str], line: int) -> bool:
        if len(words) == 1:
            self._blocks.append(_Block(self._section, None, words[0].upper(), line))
            return words[0].upper() in (*MOMENTUM_LETTERS, "SP", "UL")
        try:
            label = atom_label(words[0])
        except InputError:
            return False
        kind = words[1].upper()
        if kind == "NELEC" and len(words) == 3 and re.fullmatch(r"[0-9]{1,3}", words[2]):
            if self._section.kind == "BASIS":
                self._section = _Section("ECP")
            self._blocks.append(_Block(self._section, label, kind, line, [[float(words[2])]]))
        elif kind in _NWCHEM_KINDS:
            self._blocks.append(_Block(self._section, label, kind, line))
            return kind != "NELEC" and len(words) == 2
        else:
            self._blocks.append(_Block(self._section, label, "CP2K", line))
            return len(kind) > 1 and plain_float(kind) is None and kind != "LIBRARY"
        return True

    def _blocks_of(self, label: Label, section_kind: str) -> list[_Block]:
        """An atom's blocks in the first section that has any. Later sections hold other sets, such as fitting ones."""
        candidates = [block for block in self._blocks if block.section.kind == section_kind]
        for key in (str(label), label.name, label.element):
            own = [block for block in candidates if block.label is None or str(block.label) == key]
            if any(block.label for block in own):
                return [block for block in own if block.section is own[0].section]
        return candidates if all(block.label is None for block in candidates) else []

    def _borrowed(self, label: Label) -> list[_Block]:
        labels = {block.label for block in self._blocks if block.label and block.section.kind == "BASIS"}
        if len(labels) != 1:
            return []
        (other,) = labels
        if label.element:
            warn(f"{self.name} is a basis for {other}, and is used for {label}")
        return self._blocks_of(other, "BASIS")

    def _nwchem_shells(self, block: _Block) -> list[list]:
        widths = {len(row) for row in block.rows}
        if block.kind == "SP" and widths == {3}:
            return [[momentum, *([row[0], row[1 + momentum]] for row in block.rows)] for momentum in (0, 1)]
        if block.kind not in tuple(MOMENTUM_LETTERS) or len(widths) != 1 or min(widths) < 2:
            raise self._error(block, "each row of a shell must be an exponent and the same number of coefficients")
        return [[MOMENTUM_LETTERS.index(block.kind), *block.rows]]

    def _channel(self, block: _Block) -> list:
        """[l, for each radial power its terms], with l = -1 for the local part."""
        by_power: list[list[list[float]]] = [[] for _ in range(RADIAL_POWERS)]
        for power, *term in block.rows:
            if power not in range(RADIAL_POWERS) or len(term) not in (2, 3):
                raise self._error(block, "each row of a core potential must be a power, an exponent and a coefficient")
            if term[1]:
                by_power[int(power)].append(term[:2])
        return [-1 if block.kind == "UL" else MOMENTUM_LETTERS.index(block.kind), by_power]

    def _from_cp2k(self, blocks: list[_Block], parser: str) -> list:
        """PySCF reads the block once it has been written anew, as numbers only."""
        if len(blocks) > 1:
            raise self._error(blocks[1], f"this is a second entry for {blocks[1].label}: keep only one")
        rows = [" ".join(f"{value:.17g}" for value in row) for row in blocks[0].rows]
        try:
            return pyscf_module(f"gto.basis.{parser}").parse("\n".join(["H GTH", *rows]))
        except (RuntimeError, ValueError, LookupError, StopIteration):
            raise self._error(blocks[0], f"the entry is incomplete, or in another format: {_FORMATS}") from None

    def _error(self, block: _Block, message: str) -> InputError:
        return InputError(f"{self.name}, line {block.line}: {message}")
