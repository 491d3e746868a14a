"""The layouts of a geometry as text: plain lines, the xyz format, and MDL's molfile. Their content tells them apart."""

from __future__ import annotations

import os
import re

from rdmcvx.errors import InputError, warn
from rdmcvx.systems.chemistry.atom_labels import atom_label, nuclear_charge
from rdmcvx.systems.chemistry.user_text import plain_float
from rdmcvx.text_files import quoted

_FILE_ENDING = re.compile(r"\.(xyz|extxyz|zmat|sdf|mol|txt|dat|gz)$", re.IGNORECASE)
_BARE_SYMBOL = re.compile(r"([a-z]{1,2}\d*|\d{1,3})", re.IGNORECASE)
_COUNT = re.compile(r"\s*(\d{1,9})[\s,]*(#.*)?", re.ASCII)
# A molfile has three lines of titles, and then one with its counts and version.
_MOLFILE_COUNTS = 3


def names_a_geometry_file(atoms: str, folder: str = "") -> bool:
    """Whether a string is the name of a file, present or not, rather than a geometry."""
    text = atoms.strip()
    if not text or "\n" in text or _BARE_SYMBOL.fullmatch(text):
        return False
    is_one_word_of_a_path = not re.search(r"[\s,;]", text) and re.search(r"[./\\]", text)
    return bool(is_one_word_of_a_path or _FILE_ENDING.search(text)) or os.path.isfile(os.path.join(folder, text))


def fields(line: str) -> list[str]:
    return line.partition("#")[0].replace(",", " ").split()


def text_rows(text: str, in_bohr: bool) -> list[list[str]]:
    """For each atom, its symbol and its numbers as words. `in_bohr` says how the numbers will be taken."""
    lines = re.split(r"\r\n?|\n", text.lstrip("\ufeff"))
    if len(lines) > _MOLFILE_COUNTS and lines[_MOLFILE_COUNTS].rstrip().endswith(("V2000", "V3000")):
        return _molfile_rows(lines)
    while lines and not fields(lines[0]):
        del lines[0]
    if _is_xyz(lines):
        return _xyz_rows(lines, in_bohr)
    for line in lines:
        _refuse_atoms_in_comment(line)
    rows = [fields(part) for line in lines for part in line.partition("#")[0].split(";")]
    return [row for row in rows if row]


def _is_cartesian(row: list[str]) -> bool:
    if len(row) < 4 or any(plain_float(word) is None for word in row[1:4]):
        return False
    try:
        atom_label(row[0])
    except InputError:
        return False
    return True


def _refuse_atoms_in_comment(line: str) -> None:
    _, *after_semicolons = line.partition("#")[2].split(";")
    if any(_is_cartesian(fields(part)) for part in after_semicolons):
        raise InputError(
            f"PySCF ends a comment at a semicolon, so {quoted(line.strip())} could be read in two ways: give each atom "
            "a line of its own"
        )


def _is_xyz(lines: list[str]) -> bool:
    """Whether the first line counts atoms. A Z-matrix may begin with a number too, which is an atomic number."""
    rows = [row for row in map(fields, lines) if row]
    if len(rows) < 2 or not _COUNT.fullmatch(lines[0]):
        return False
    is_z_matrix = len(rows[1]) == 3 and rows[1][1] == "1" and (len(rows) == 2 or len(rows[2]) == 5)
    return not is_z_matrix


def _xyz_rows(lines: list[str], in_bohr: bool) -> list[list[str]]:
    """A count, a title and the atoms. Columns after z, such as charges or forces, are no part of the geometry."""
    count = int(fields(lines[0])[0])
    title = lines[1]
    rows = [row for row in map(fields, lines[2:]) if row]
    if _is_cartesian(fields(title)) and _leading_atoms(rows) == count - 1:  # the title has been left out
        rows.insert(0, fields(title))
    else:
        _check_title(title, in_bohr)
    listed = _leading_atoms(rows)
    if listed < min(count, len(rows)):
        line = quoted(" ".join(rows[listed]))
        raise InputError(f"atom {listed + 1} of {count} must be an element and 3 plain numbers (x y z), not {line}")
    if listed != count:
        raise InputError(f"the first line of the xyz geometry counts {count} atoms, but {listed} follow")
    if len(rows) > count:
        is_frame = _COUNT.fullmatch(" ".join(rows[count]))
        rest = "further geometries" if is_frame else f"more lines, from {quoted(' '.join(rows[count]))} on"
        warn(f"the xyz geometry is followed by {rest}, which are not used")
    _refuse_charge_column(rows[:count])
    return [row[:4] for row in rows[:count]]


def _leading_atoms(rows: list[list[str]]) -> int:
    return next((number for number, row in enumerate(rows) if not _is_cartesian(row)), len(rows))


def _check_title(title: str, in_bohr: bool) -> None:
    """The title is free text, but the extended xyz format and some people say there what the numbers mean."""
    columns = re.search(r"\bProperties=\"?(\S+)", title, re.IGNORECASE)
    if columns and not re.match(r"(species:S|Z:I):1:pos:R:3", columns[1], re.IGNORECASE):
        raise InputError(f"the columns of an xyz geometry must begin with species and pos, not {columns[1]}")
    if re.search(r"\bLattice=", title, re.IGNORECASE) and not re.search(r'pbc="F\w* F\w* F', title, re.IGNORECASE):
        warn("the xyz geometry has a periodic Lattice, which is not used: its atoms are taken as one molecule")
    if re.search(r"\bbohrs?\b", title, re.IGNORECASE) and not in_bohr:
        warn("the title of the xyz geometry mentions bohr, but its numbers are not taken so: set unit if they are")


def _refuse_charge_column(rows: list[list[str]]) -> None:
    """GAMESS puts the nuclear charge before x, where it would be taken for a coordinate."""

    def has_charge_first(row: list[str]) -> bool:
        element = atom_label(row[0]).element
        return len(row) == 5 and bool(element) and plain_float(row[1]) == nuclear_charge(element)

    if rows and all(map(has_charge_first, rows)):
        raise InputError("the second column of the geometry holds nuclear charges, not x: remove it")


def _molfile_rows(lines: list[str]) -> list[list[str]]:
    """The atoms of a .mol or .sdf file. The count is in the first three columns, and each symbol follows its x y z."""
    counts = lines[_MOLFILE_COUNTS]
    if "V3000" in counts or not _COUNT.fullmatch(counts[:3]):
        raise InputError("of molfiles only the version V2000 can be read: save the geometry as xyz")
    count = int(counts[:3])
    rest = lines[_MOLFILE_COUNTS + 1 :]
    rows = [line.split() for line in rest[:count]]
    if len(rows) < count or any(len(row) < 4 for row in rows):
        raise InputError(f"the molfile counts {count} atoms, but does not list as many")
    if lines[1][20:22] == "2D":
        warn("the molfile is marked 2D: it is a drawing, which may lack hydrogens and true distances")
    if sum(line.rstrip().endswith("V2000") for line in rest):
        warn("the molfile is followed by further geometries, which are not used")
    return [[row[3], *row[:3]] for row in rows]
