"""One measurement of the benchmark, in a process of its own. It reads a JSON request and prints a JSON answer."""

import json
import resource
import signal
import sys
import time

import numpy as np
import scipy.sparse as sp

from rdmcvx import sdp
from rdmcvx.model import relaxation_of
from rdmcvx.sdp.program import Program, triangle
from validation.benchmark_cases import CASES, CASSCF_CASES

PEERS = ("scs", "clarabel", "sdpa")


def through_cvxpy(program: Program, solver: str, tol: float) -> dict:
    """The peer at its own tolerance. CVXPY's time to build its data is not counted."""
    from rdmcvx.sdp.cvxpy_interface import to_cvxpy

    problem = to_cvxpy(program).problem
    data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts={})
    names = ("eps_abs", "eps_rel") if solver == "scs" else ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    options = dict.fromkeys(names, tol) | ({"max_threads": 1} if solver == "clarabel" else {})
    began = time.process_time()
    raw = chain.solve_via_data(problem, data, solver_opts=options)
    seconds = time.process_time() - began
    problem.unpack_results(raw, chain, inverse)
    return {"energy": float(problem.value), "solve": seconds}


def through_sdpa(program: Program, tol: float) -> dict:
    """The dual in SeDuMi's form: free multipliers, then the linear part, then full matrices."""
    import sdpap

    linear = []
    matrices = []
    for block, where in zip(program.blocks, program.slices, strict=True):
        rows = sp.hstack([program.matrix[where], sp.csr_array(program.constant[where, None])], format="csr")
        if block.diagonal:
            linear.append(rows)
        else:
            position = block.unpack(np.arange(block.length) * triangle(block.size)[2]).round().astype(int).ravel()
            matrices.append((sp.diags_array(1 / triangle(block.size)[2]) @ rows).tocsr()[position])
    data = sp.vstack([sp.hstack([program.equalities, -sp.csr_array(program.targets[:, None])]), *linear, *matrices])
    data = sp.csc_matrix(data)
    orders = tuple(block.size for block in program.blocks if not block.diagonal)
    cone = sdpap.SymCone(f=len(program.targets), l=sum(rows.shape[0] for rows in linear), s=orders)
    options = {"print": "no", "epsilonStar": tol, "epsilonDash": tol, "numThreads": 1}
    right = sp.csc_matrix(program.cost[:, None])
    began = time.process_time()
    y = sdpap.solve(data[:, :-1].T.tocsc(), right, data[:, -1], cone, sdpap.SymCone(f=program.variables), options)[1]
    energy = program.offset - program.cost @ y.toarray().ravel()
    return {"energy": float(energy), "solve": time.process_time() - began}


def in_house(program: Program, solver: str, tol: float, **settings: int) -> dict:
    began = time.process_time()
    solution = sdp.solve(program, solver, sdp.Settings(tol=tol, **settings))
    kept = {name: getattr(solution, name) for name in ("energy", "lower_bound", "status", "solver", "iterations")}
    return kept | {"solve": time.process_time() - began, "wall": solution.seconds}


def eigendecompositions(program: Program) -> float:
    """CPU seconds for one eigendecomposition of every block."""
    random = np.random.default_rng(0)
    matrices = [block.unpack(random.normal(size=block.length)) for block in program.blocks if not block.diagonal]
    began = time.process_time()
    for matrix in 3 * matrices:
        np.linalg.eigh(matrix)
    return (time.process_time() - began) / 3


def orbital_optimisation(case: str, solver: str, tol: float) -> dict:
    casscf = CASSCF_CASES[case]()
    casscf.fcisolver.set(solver=solver, tol=tol)
    macro_iterations = []
    began = time.process_time()
    casscf.kernel(callback=lambda variables: macro_iterations.append(variables["imacro"]))
    return {
        "energy": float(casscf.e_tot),
        "status": "optimal" if casscf.converged and casscf.fcisolver.converged else "inaccurate",
        "solver": casscf.ci.solver,
        "iterations": macro_iterations[-1],
        "variables": casscf.ci.model.program.variables,
        "whole": time.process_time() - began,
        "megabytes": peak_megabytes(),
    }


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(case: str, solver: str, tol: float, timeout: float | None, eigh: bool = False, **settings: int) -> dict:
    signal.setitimer(signal.ITIMER_PROF, timeout or 0)  # its signal ends the process, even inside compiled code
    if case in CASSCF_CASES:
        return orbital_optimisation(case, solver, tol)
    relaxation = relaxation_of(CASES[case]())
    # `auto` gets what `Model.solve` would give it. Solvers that are compared get what `to_cvxpy` would.
    program = relaxation.folded_program if solver == "auto" else relaxation.as_declared.program
    if solver in PEERS:
        answer = through_sdpa(program, tol) if solver == "sdpa" else through_cvxpy(program, solver, tol)
    else:
        answer = in_house(program, solver, tol, **settings)
    answer |= {"variables": program.variables, "whole": time.process_time(), "megabytes": peak_megabytes()}
    return answer | ({"eigh": eigendecompositions(program)} if eigh else {})


if __name__ == "__main__":
    print("\nanswer", json.dumps(measure(**json.loads(sys.argv[1]))), flush=True)
