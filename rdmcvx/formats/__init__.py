"""Files: problems in TOML, integrals in FCIDUMP, programs in SDPA's format, and results in HDF5.

Each format has its own module or folder, and results use `stored_system.py` and `hdf5.py`.
All text is read through `rdmcvx/text_files.py`, and every file is written through `files.py`.
The public `Problem` is a thin view of `ProblemData`, which the other packages get from `problem_data`.
"""

from rdmcvx.formats.fcidump import read_fcidump, write_fcidump
from rdmcvx.formats.files import check_writable, replacing
from rdmcvx.formats.problem import Problem, load_problem, problem_data
from rdmcvx.formats.problem_schema import ProblemData
from rdmcvx.formats.problem_system import chemistry_files, molecule_at, molecule_in
from rdmcvx.formats.results import load_result, save_result
from rdmcvx.formats.sdpa import read_sdpa, read_sdpa_solution, write_sdpa
from rdmcvx.text_files import PathLike, read_text

__all__ = [
    "PathLike",
    "Problem",
    "ProblemData",
    "check_writable",
    "chemistry_files",
    "load_problem",
    "load_result",
    "molecule_at",
    "molecule_in",
    "problem_data",
    "read_fcidump",
    "read_sdpa",
    "read_sdpa_solution",
    "read_text",
    "replacing",
    "save_result",
    "write_fcidump",
    "write_sdpa",
]
