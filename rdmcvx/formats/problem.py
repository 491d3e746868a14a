"""Problem files: a system, a model and solver settings in TOML. They hold data only, and never run code."""

from __future__ import annotations

import re
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.formats.fcidump import is_fcidump
from rdmcvx.formats.problem_schema import MODEL_KEYS, SOLVER_KEYS, ProblemData, Table
from rdmcvx.formats.problem_system import build_system
from rdmcvx.model import Model, Result
from rdmcvx.systems import System
from rdmcvx.text_files import PathLike, quoted, read_text


class Problem:
    """A checked problem file, as `load_problem` returns it. It is immutable."""

    def __init__(self, data: ProblemData) -> None:
        self._data = data

    @cached_property
    def system(self) -> System:
        """The system of the table [system]. It is built on first use, and a bad value raises `InputError` then."""
        return build_system(self._data)

    @cached_property
    def model(self) -> Model:
        """The model of the table [model]. It is built on first use, and a bad value raises `InputError` then."""
        return Model(self.system, **self._data.model_options())

    def solve(self, **options: Any) -> Result:
        """Solve the model with the settings of the table [solver].

        Args:
            **options: Arguments of `Model.solve`, which override the file's.

        Returns:
            The result.

        Raises:
            InputError: If a value in the file or an option is bad.
        """
        return self.model.solve(**self._data.solver_options() | options)

    def with_values(self, **values: object) -> Problem:
        """The same problem with other values for some keys, as in `problem.with_values(U=8, tol=1e-4)`.

        Args:
            **values: Keys of any of the three tables. `solver` stands for the solver's `name`.

        Returns:
            A new problem.

        Raises:
            InputError: If no table has such a key, or a setting of the solver is bad.
        """
        system = dict(self._data.system)
        model = dict(self._data.model)
        solver = dict(self._data.solver)
        for key, value in _copied(values).items():
            if key == "solver":
                solver["name"] = value
            elif key in SOLVER_KEYS:
                solver[key] = value
            elif key in MODEL_KEYS:
                model[key] = value
            else:
                system[key] = value
        return Problem(ProblemData(self._data.folder, system, model, solver))

    def __repr__(self) -> str:
        return f"Problem(system={self._data.system}, model={self._data.model}, solver={self._data.solver})"


def problem_data(problem: Problem) -> ProblemData:
    """The tables behind a problem."""
    return problem._data  # noqa: SLF001


def load_problem(path: PathLike) -> Problem:
    """Read a problem file.

    Args:
        path: A TOML problem, or an FCIDUMP, which gets the default model. They are told apart by their content.

    Returns:
        The problem, with its keys checked. Its system and model are built only when they are used.

    Raises:
        InputError: If the file cannot be read, or has an unknown, misplaced or missing key.

    Example:
        >>> import pathlib, tempfile
        >>> import rdmcvx as rc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "dimer.toml")
        ...     _ = path.write_text("system = {kind = 'hubbard', shape = [2], electrons = 2, U = 8}")
        ...     problem = rc.load_problem(path)
        >>> round(problem.with_values(U=3).solve().energy, 4)
        -1.0
    """
    text = read_text(path)
    file = Path(path).absolute()
    document = _parse(text, file.name)
    try:
        return Problem(ProblemData.from_document(file.parent, document))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def _parse(text: str, file_name: str) -> Table:
    if not text.strip():
        raise InputError(f"{file_name} is empty")
    if is_fcidump(text):
        return {"system": {"kind": "fcidump", "path": file_name}}
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        fault = f"{error}{_quoted_line(text, error)}"
        raise InputError(f"{file_name} is neither a TOML problem nor an FCIDUMP: {fault}") from None


def _quoted_line(text: str, error: Exception) -> str:
    """The line that a TOML error names, in a form that shows invisible characters such as a no-break space."""
    place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    return f", in {quoted(line)}"


def _copied(value: Any) -> Any:
    """The value with its lists, tables and arrays copied, since the system is built only later."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return value.copy()
    return value
