"""The variational two-particle density matrix method, from conditions declared as operators.

The names in `__all__` are the public interface. Everything else, the subpackages included, is private.

Example:
    >>> import rdmcvx as rc
    >>> ring = rc.hubbard(4, electrons=4, U=4)
    >>> result = rc.Model(ring, "P,Q,G").solve()
    >>> result.lower_bound <= rc.ground_state(ring).energy
    True
"""

import gc
import logging

# Importing makes many objects and no garbage, so the collector would only search them again and again.
_was_collecting = gc.isenabled()
gc.disable()
try:
    from rdmcvx import properties
    from rdmcvx.algebra import (
        DOWN,
        PARTICLE_NUMBER,
        SPIN_RAISING,
        SPIN_SQUARED,
        SPIN_Z,
        UP,
        Annihilates,
        Condition,
        Operator,
        Positive,
        Stable,
        Stationary,
        Tensor,
        among,
        annihilate,
        anticommutator,
        auxiliary,
        bilinear,
        commutator,
        create,
        expect,
        gram,
        indices,
        near,
        neighbours,
        number,
        one_body,
        orbital_indices,
        spin_indices,
        sum_over,
        two_body,
    )
    from rdmcvx.analysis import check, energy_curve, nearest_rdm2, observable_bounds, violations
    from rdmcvx.conditions import T1, T2, T2_PRIME, Cuts, G, P, Q, condition
    from rdmcvx.errors import InputError
    from rdmcvx.exact import ExactState, ground_state
    from rdmcvx.formats import (
        Problem,
        load_problem,
        load_result,
        read_fcidump,
        read_sdpa,
        read_sdpa_solution,
        save_result,
        write_fcidump,
        write_sdpa,
    )
    from rdmcvx.model import Model, Result, SavedResult
    from rdmcvx.proofs import verify_proof, write_proof
    from rdmcvx.pyscf import CASSolver
    from rdmcvx.sdp import Program
    from rdmcvx.studies import compare, scan, solve_program
    from rdmcvx.symmetry import Symmetry
    from rdmcvx.systems import (
        System,
        atom,
        from_integrals,
        from_mean_field,
        hubbard,
        hubbard_cell,
        hubbard_graph,
        molecule,
        pairing,
        spinless_tv,
    )
finally:
    if _was_collecting:
        gc.enable()

# The library only logs. Whether that is shown is for the application to decide.
logging.getLogger(__name__).addHandler(logging.NullHandler())

__all__ = [
    "Annihilates",
    "CASSolver",
    "Condition",
    "Cuts",
    "DOWN",
    "ExactState",
    "G",
    "InputError",
    "Model",
    "Operator",
    "P",
    "PARTICLE_NUMBER",
    "Positive",
    "Problem",
    "Program",
    "Q",
    "Result",
    "SPIN_RAISING",
    "SPIN_SQUARED",
    "SPIN_Z",
    "SavedResult",
    "Stable",
    "Stationary",
    "Symmetry",
    "System",
    "T1",
    "T2",
    "T2_PRIME",
    "Tensor",
    "UP",
    "among",
    "annihilate",
    "anticommutator",
    "atom",
    "auxiliary",
    "bilinear",
    "check",
    "commutator",
    "compare",
    "condition",
    "create",
    "energy_curve",
    "expect",
    "from_integrals",
    "from_mean_field",
    "gram",
    "ground_state",
    "hubbard",
    "hubbard_cell",
    "hubbard_graph",
    "indices",
    "load_problem",
    "load_result",
    "molecule",
    "near",
    "nearest_rdm2",
    "neighbours",
    "number",
    "observable_bounds",
    "one_body",
    "orbital_indices",
    "pairing",
    "properties",
    "read_fcidump",
    "read_sdpa",
    "read_sdpa_solution",
    "save_result",
    "scan",
    "solve_program",
    "spin_indices",
    "spinless_tv",
    "sum_over",
    "two_body",
    "verify_proof",
    "violations",
    "write_fcidump",
    "write_proof",
    "write_sdpa",
]
