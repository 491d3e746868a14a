"""The `Result` that stands in for PySCF's CI vector.

Some of PySCF's functions use a CI vector as an array, without asking the solver. Three of them can be given an array
that makes their answer right. Any other would compute nonsense from it, and gets one clear message instead.

| function | array |
|---|---|
| `spin_square0`, behind `mcscf.spin_square` | one configuration of the same spin |
| the gradients with a Lagrangian | the ground state of the `Response` model |
| writing a file, as for `chk_ci` | a record of the density matrices and the solver's point |
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from rdmcvx import sdp
from rdmcvx.errors import InputError
from rdmcvx.model import Model, Result, SavedResult, outcome_of, result_of
from rdmcvx.pyscf.active_system import SpinState
from rdmcvx.pyscf.callers import is_within
from rdmcvx.pyscf.response import Response
from rdmcvx.pyscf.spin_densities import SpinDensities, spin_densities

_SPIN_SQUARE = "pyscf.fci.spin_op.spin_square0"
_GRADIENTS = ("pyscf.grad.mcpdft", "pyscf.grad.sacasscf", "pyscf.grad.lagrange")
_WRITERS = ("h5py", "pyscf.lib.chkfile")


class NoWaveFunction(InputError, AttributeError):
    """Something needs a wave function. As an `AttributeError`, it also tells PySCF's `getattr` to do without."""


def needs_wave_function(what: str) -> str:
    return (
        f"{what} needs a wave function, and v2DM has only the 1- and 2-RDM of one state: use the solver's make_rdm "
        "methods, or PySCF's own solver at these orbitals"
    )


class GroundState(np.ndarray):
    """The first unit vector, with the `response` model whose ground state it is. Arrays made from it have none."""

    response: Response | None = None
    result: CIResult | None = None


class CIResult(Result):
    """A `Result` that PySCF can hold as its CI vector.

    Args:
        result: What the model gave.
        spin: What PySCF asked of the spin.
        solver: The solver that was asked for. The response goes on with the one that "auto" came to.
        is_accurate: Whether CASSCF may call it converged.
    """

    def __init__(self, result: Result, spin: SpinState, solver: str | sdp.UserSolver, is_accurate: bool) -> None:
        super().__init__(result.model, outcome_of(result))
        self._spin = spin
        self._solver = result.solver if solver == "auto" else solver
        self._is_accurate = is_accurate

    def ravel(self) -> np.ndarray:
        return self.reshape(-1)

    def reshape(self, *shape: Any) -> np.ndarray:
        if is_within(_SPIN_SQUARE) and self._spin.total is not None:
            return _configuration(self.system.orbitals, self._spin).reshape(*shape)
        _require_gradient()
        unit = np.eye(1, self._response.dimension).reshape(*shape).view(GroundState)
        unit.response = self._response
        unit.result = self
        return unit

    def copy(self) -> CIResult:
        """Itself, as it is immutable."""
        return self

    def __deepcopy__(self, memo: object) -> CIResult:
        return self

    def __getitem__(self, state: object) -> CIResult:
        """The gradients take whatever is not an array for a list of states."""
        _require_gradient()
        return self

    # Without this, Python would iterate through `__getitem__`.
    __iter__ = None

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        if is_within(*_WRITERS) or not is_within("pyscf"):
            if dtype is not None and np.dtype(dtype).kind in "fc":  # type: ignore[call-overload]
                raise InputError(needs_wave_function("an array of CI coefficients"))
            return _record(self)
        return np.asarray(self.reshape(self._shape))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise NoWaveFunction(needs_wave_function(f"the CI vector's {name}"))
        return object.__getattribute__(self, name)

    @property
    def _shape(self) -> tuple[int, int]:
        return math.comb(self.system.orbitals, self._spin.up), math.comb(self.system.orbitals, self._spin.down)

    @cached_property
    def _response(self) -> Response:
        return Response(self, self._solver, math.prod(self._shape))


def is_accurate(ci: object) -> bool:
    """Whether CASSCF may call a result converged. Another solver's vector is not judged."""
    return not isinstance(ci, CIResult) or ci._is_accurate  # noqa: SLF001


def state_of(ci: object) -> SavedResult | SpinDensities:
    """What has the density matrices of whatever PySCF hands back as the CI vector."""
    if isinstance(ci, list | tuple) and len(ci) == 1:
        return state_of(ci[0])
    if isinstance(ci, GroundState) and ci.result:
        return ci.result
    if isinstance(ci, SavedResult):
        return ci
    if isinstance(ci, np.ndarray) and _is_record(ci):
        return SpinDensities(ci["rdm1s"][0].copy(), ci["rdm2s"][0].copy())
    raise NoWaveFunction(
        f"CASSolver reads only its own results, and this CI vector is a {type(ci).__name__}: run the calculation with "
        "CASSolver as its fcisolver first"
    )


def densities_by_spin(ci: object) -> SpinDensities:
    state = state_of(ci)
    return state if isinstance(state, SpinDensities) else spin_densities(state)


def start_from(ci0: object, model: Model) -> Result | None:
    """The start that PySCF's `ci0` holds for a model, if any."""
    if isinstance(ci0, Result):
        return ci0
    if not (isinstance(ci0, np.ndarray) and _is_record(ci0)):
        return None
    program = model.program
    operators = sdp.operators_of(program)
    orders = [block.size for block in operators.blocks] if operators else []
    lengths = ci0["lengths"][0]
    y, packed, *factors, _ = np.split(ci0["point"][0], np.cumsum(lengths))
    expected = [program.variables, len(sdp.explicit_part(program).constant)]
    if [len(y), len(packed)] != expected or len(factors) != len(orders) or (lengths[2:] % orders).any():
        return None
    columns = tuple(factor.reshape(order, -1) for factor, order in zip(factors, orders, strict=True))
    dual = sdp.Dual.of(program, packed, columns)
    return result_of(model, sdp.Solution(y, dual, np.zeros(0), math.nan, -math.inf, sdp.Status.INACCURATE, "stored"))


def is_within_gradient() -> bool:
    """Whether one of PySCF's gradients with a Lagrangian is at work."""
    return is_within(*_GRADIENTS)


def _require_gradient() -> None:
    if not is_within_gradient():
        what = "PySCF's second-order newton()" if is_within("pyscf.mcscf.newton_casscf") else "this use of a CI vector"
        raise InputError(needs_wave_function(what))


def _record(result: Result) -> np.ndarray:
    """One record with named fields, so that nothing can mistake it for coefficients."""
    solution = outcome_of(result).solution
    program = result.model.program
    dual = solution.by_block.carried_to(program)
    parts = [solution.y, dual.packed, *dual.columns(program)]
    fields = spin_densities(result)._asdict()
    # HDF5 has no empty field, so the point ends with the energy.
    fields["point"] = np.concatenate([*(part.ravel() for part in parts), [result.energy]])
    fields["lengths"] = np.array([part.size for part in parts])
    return np.array([tuple(fields.values())], [(name, value.dtype, value.shape) for name, value in fields.items()])


def _is_record(array: np.ndarray) -> bool:
    return array.dtype.names == ("rdm1s", "rdm2s", "point", "lengths")


def _configuration(orbitals: int, spin: SpinState) -> np.ndarray:
    """A CI vector of this spin: pairs in the first orbitals, then 2 S electrons in the symmetric state of their Sz."""
    from pyscf.fci import cistring

    unpaired = round(2 * (spin.total or 0))
    pairs = (spin.up + spin.down - unpaired) // 2
    closed = (1 << pairs) - 1
    opened = ((1 << unpaired) - 1) << pairs
    vector = np.zeros((math.comb(orbitals, spin.up), math.comb(orbitals, spin.down)))
    for ups in itertools.combinations(range(pairs, pairs + unpaired), spin.up - pairs):
        up_bits = sum(1 << orbital for orbital in ups)
        row = cistring.str2addr(orbitals, spin.up, closed | up_bits)
        column = cistring.str2addr(orbitals, spin.down, closed | (opened ^ up_bits))
        vector[row, column] = (-1) ** sum(ups)  # The sign of moving the spin-up electrons to the left.
    return vector / np.linalg.norm(vector)
