"""FCIDUMP files, in the dialects that programs write.

`reader.py` has the steps in order. A file is a header (`namelist.py`, or `mrcc.py`) and records (`records.py`). The
records are split by spin (`spin_layouts.py`), completed by the symmetries of the integrals (`completion.py`), and
cleaned according to the orbitals' labels (`labels.py`).
"""

from rdmcvx.formats.fcidump.reader import is_fcidump, read_fcidump
from rdmcvx.formats.fcidump.writer import write_fcidump

__all__ = ["is_fcidump", "read_fcidump", "write_fcidump"]
