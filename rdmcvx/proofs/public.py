"""Writing the proof of a result, and checking a proof."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING

from rdmcvx.errors import InputError, warn
from rdmcvx.formats import Problem, check_writable, load_problem
from rdmcvx.model import Model, Result
from rdmcvx.model.model import findings_of, outcome_of, relaxation_of
from rdmcvx.proofs.statement import Statement, statement_of
from rdmcvx.sdp import NO_OPTIMUM
from rdmcvx.systems import System
from rdmcvx.text_files import PathLike

if TYPE_CHECKING:
    from rdmcvx.proofs.identity import SumOfSquares

# A proof may lose this many times the tolerance without a warning.
_EXPECTED_LOSS = 10


def write_proof(result: Result, path: PathLike) -> Statement:
    """Write a result's lower bound as a sum of squares, which `verify_proof` checks in exact arithmetic.

    The solve may have stopped early. If the proved bound lies more than ten times its tolerance below
    `result.lower_bound`, there is a warning.

    Args:
        result: What `Model.solve` returned. A result that was loaded from a file has no model, and will not do.
        path: The file to write, whole or not at all.

    Returns:
        What the file proves, as `verify_proof` gives it.

    Raises:
        InputError: If the model is infeasible, has a condition that a proof cannot use, or the file cannot be written.

    Example:
        >>> import pathlib, tempfile
        >>> import rdmcvx as rc
        >>> result = rc.Model(rc.hubbard(2, electrons=2, U=3)).solve()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     written = rc.write_proof(result, pathlib.Path(folder, "dimer.proof"))
        ...     checked = rc.verify_proof(pathlib.Path(folder, "dimer.proof"), result.model)
        >>> round(checked.lower_bound, 4), checked.assumptions
        (-1.0, ())
    """
    from rdmcvx.proofs.writing import write_identity

    if not isinstance(result, Result):
        raise InputError(f"a proof needs the Result of Model.solve, not {type(result).__name__}")
    check_provable(result.model, path)
    if result.status in NO_OPTIMUM:
        raise InputError(f"the model is {result.status}, so there is no bound to prove")
    identity, tol = _identity_with_tolerance(result)
    statement = write_identity(path, identity, tol)
    loss = result.lower_bound - statement.lower_bound
    if loss > _EXPECTED_LOSS * tol:
        warn(f"the proof gives {statement.lower_bound:.10g}, which is {loss:.2g} below the result's lower bound")
    return statement


def _identity_with_tolerance(result: Result) -> tuple[SumOfSquares, float]:
    findings = findings_of(result)
    if findings is None:
        from rdmcvx.proofs.from_result import identity_of

        outcome = outcome_of(result)
        return identity_of(outcome), outcome.tol
    from rdmcvx.proofs.from_growth import identity_of_rows

    assert findings.found
    return identity_of_rows(relaxation_of(result.model).declaration, findings.found.certificate), findings.tol


def check_provable(model: Model, path: PathLike) -> None:
    """Refuse, before any long work, a model that will have no proof or a file that cannot be written."""
    from rdmcvx.proofs.states import check_conditions

    check_writable(_checked_path(path))
    check_conditions(relaxation_of(model).declaration)


def verify_proof(path: PathLike, problem: Model | System | Problem | PathLike | None = None) -> Statement:
    """Check a proof in exact arithmetic. The file is only data, and need not be trusted.

    Args:
        path: A file that `write_proof` or `rdmcvx solve --proof` wrote.
        problem: A model, a system, a problem or a problem file. If given, the proof must be about its Hamiltonian, and
            cover all its states.

    Returns:
        What is proved: `lower_bound`, and the Hamiltonian and the states that it holds for. Anything that is assumed of
        them beyond the particle number and the spin is named in `assumptions`.

    Raises:
        InputError: If the file is damaged or too large, does not prove its bound, or is about another problem.
    """
    from rdmcvx.proofs.comparison import adopt_restrictions, bound_for
    from rdmcvx.proofs.reading import read
    from rdmcvx.proofs.states import bare_identity
    from rdmcvx.proofs.verifier.checking import check
    from rdmcvx.proofs.verifier.strings import Refusal

    _checked_path(path)
    meant = None if problem is None else bare_identity(relaxation_of(_model_of(problem)).declaration)
    try:
        proof = read(path)
        statement = statement_of(proof)
        if meant is not None:
            bound = bound_for(proof, meant)
            adopt_restrictions(proof, meant)
            statement = replace(statement, lower_bound=bound, description=meant.description, is_compared=True)
        check(proof)
    except (Refusal, InputError) as error:
        raise InputError(f"the proof {path} is refused: {error}") from None
    except MemoryError:
        raise InputError(f"the proof {path} is refused: it is too large for this machine's memory") from None
    return statement


def _checked_path(path: PathLike) -> PathLike:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the file of a proof must be a path, not {type(path).__name__}")
    return path


def _model_of(problem: Model | System | Problem | PathLike) -> Model:
    if isinstance(problem, str | os.PathLike):
        problem = load_problem(problem)
    if isinstance(problem, Problem):
        return problem.model
    if isinstance(problem, Model | System):
        return problem if isinstance(problem, Model) else Model(problem)
    raise InputError(f"problem must be a model, a system, a problem or a path, not {type(problem).__name__}")
