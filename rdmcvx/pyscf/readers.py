"""The methods of the solver that take a result: density matrices, and the linear response for gradients.

PySCF also passes `norb`, `nelec` and `link_index` to them, which a result does not need.
"""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.errors import InputError
from rdmcvx.pyscf.ci_result import (
    CIResult,
    GroundState,
    NoWaveFunction,
    densities_by_spin,
    is_within_gradient,
    needs_wave_function,
    state_of,
)
from rdmcvx.pyscf.response import Response
from rdmcvx.systems import Integrals, real_integrals

# The place of `reorder` among the arguments that follow the CI vector: norb, nelec, link_index, reorder.
_REORDER = 3
# The beginnings of the names of those methods of PySCF's solvers that v2DM cannot have.
_WAVE_FUNCTION_METHODS = ("make_rdm123", "trans_rdm1", "large_ci", "transform_ci", "contract_1e", "get_init_guess")


class Readers:
    """The part of `CASSolver` that reads a result."""

    # The model of the result whose ground state PySCF used last. The other vectors that it passes are plain arrays.
    _response: Response | None = None

    def make_rdm1(self, result: object, *_: object, **__: object) -> np.ndarray:
        """The 1-RDM, summed over spin.

        Args:
            result: What `kernel` returned, or what PySCF's chkfile kept of it.

        Returns:
            `result.rdm1()`.
        """
        return state_of(result).rdm1()

    def make_rdm2(self, result: object, *_others: object, reorder: bool = True, **__: object) -> np.ndarray:
        r"""The 2-RDM, summed over spins.

        Args:
            result: As for `make_rdm1`.
            reorder: If False, the array is $\langle a^\dagger_p a_q a^\dagger_r a_s \rangle$, as in PySCF.

        Returns:
            `result.rdm2()`, which is in PySCF's convention.
        """
        return Readers.make_rdm12(self, result, *_others, reorder=reorder)[1]

    def make_rdm12(
        self, result: object, *_others: object, reorder: bool = True, **__: object
    ) -> tuple[np.ndarray, np.ndarray]:
        """Both density matrices, summed over spins.

        Args:
            result: As for `make_rdm1`.
            reorder: As for `make_rdm2`.

        Returns:
            The 1-RDM and the 2-RDM.
        """
        state = state_of(result)
        rdm1 = state.rdm1()
        return rdm1, state.rdm2() if _is_normal_ordered(_others, reorder) else _unordered(rdm1, state.rdm2())

    def make_rdm1s(self, result: object, *_: object, **__: object) -> tuple[np.ndarray, ...]:
        """The 1-RDM of each spin.

        Args:
            result: As for `make_rdm1`.

        Returns:
            (up, down).
        """
        return tuple(densities_by_spin(result).rdm1s)

    def make_rdm12s(
        self, result: object, *_others: object, reorder: bool = True, **__: object
    ) -> tuple[tuple[np.ndarray, ...], ...]:
        """Both density matrices by spin.

        Args:
            result: As for `make_rdm1`.
            reorder: As for `make_rdm2`.

        Returns:
            The 1-RDMs (up, down), and the 2-RDMs (up-up, up-down, down-down).
        """
        (up, down), (up_up, up_down, down_down) = densities_by_spin(result)
        if _is_normal_ordered(_others, reorder):
            return (up, down), (up_up, up_down, down_down)
        return (up, down), (_unordered(up, up_up), up_down, _unordered(down, down_down))

    def spin_square(
        self,
        result: object,
        norb: object = None,
        nelec: object = None,
        mo_coeff: ArrayLike | None = None,
        ovlp: ArrayLike = 1,
        **_: object,
    ) -> tuple[float, float]:
        r"""The total spin.

        Args:
            result: As for `make_rdm1`.
            norb: Not needed.
            nelec: Not needed.
            mo_coeff: The active orbitals (up, down), if they differ.
            ovlp: The overlap of the basis of those orbitals.

        Returns:
            $\langle S^2 \rangle$, and the multiplicity $2 S + 1$.
        """
        (up, down), (up_up, up_down, down_down) = densities_by_spin(result)
        if mo_coeff is not None:
            from pyscf.fci.spin_op import spin_square_general

            return spin_square_general(up, down, up_up, up_down, down_down, mo_coeff, ovlp)
        sz_squared = np.einsum("pprr", up_up - 2 * up_down + down_down) / 4
        square = float(sz_squared + 3 * np.trace(up + down) / 4 - np.einsum("pqqp", up_down))
        return square, math.sqrt(max(4 * square + 1, 0))

    def energy(self, h1: ArrayLike, eri: ArrayLike, result: object, *_: object, **__: object) -> float:
        """The expectation value of any integrals.

        Args:
            h1: As for `kernel`.
            eri: As for `kernel`.
            result: As for `make_rdm1`.

        Returns:
            The energy, without a constant.
        """
        integrals = real_integrals(h1, eri)
        densities = densities_by_spin(result)
        rdm1s = [densities.rdm1()] if integrals.restricted else list(densities.rdm1s)
        # Up-down stands for down-up too.
        rdm2s = [densities.rdm2()] if integrals.restricted else [*map(np.multiply, (1, 2, 1), densities.rdm2s)]
        one_body = sum(np.vdot(h.toarray(), rdm) for h, rdm in zip(integrals.one_electron, rdm1s, strict=True))
        two_body = sum(np.vdot(v.toarray(), rdm) for v, rdm in zip(integrals.two_electron, rdm2s, strict=True))
        return float(one_body + two_body / 2)

    # For PySCF's gradients alone. Their vectors belong to the model in `response.py`.

    def absorb_h1e(self, h1: ArrayLike, eri: ArrayLike, *_: object, **__: object) -> Integrals:
        """For PySCF's gradients: an operator, as `contract_2e` takes it.

        Args:
            h1: As for `kernel`.
            eri: As for `kernel`.

        Returns:
            The checked integrals.
        """
        return real_integrals(h1, eri)

    def contract_2e(self, operator: Integrals, vector: np.ndarray, *_: object, **__: object) -> np.ndarray:
        """For PySCF's gradients: any operator on the state, or the Hamiltonian on a change of the state.

        Args:
            operator: What `absorb_h1e` returned.
            vector: A vector of the model of the state's linear response.

        Returns:
            Its image.
        """
        response = self._response_of(vector, "contract_2e")
        if isinstance(vector, GroundState) and vector.response:
            return response.on_ground_state(operator)
        return response.hamiltonian_diagonal(operator) * vector.ravel()

    def contract_ss(self, vector: np.ndarray, *_: object, **__: object) -> np.ndarray:
        r"""For PySCF's gradients under `fix_spin_`: $S^2$ on a vector, all of which have the state's spin.

        Args:
            vector: As for `contract_2e`.

        Returns:
            Its image.
        """
        spin = float(self._response_of(vector, "contract_ss").system.spin)
        return spin * (spin + 1) * np.asarray(vector)

    def make_hdiag(self, h1: ArrayLike, eri: ArrayLike, *_: object, **__: object) -> np.ndarray:
        """For PySCF's gradients: the diagonal of the Hamiltonian in the model of the state's linear response.

        Args:
            h1: As for `kernel`.
            eri: As for `kernel`.

        Returns:
            A vector.
        """
        return self._response_of(np.zeros(0), "make_hdiag").hamiltonian_diagonal(real_integrals(h1, eri))

    def trans_rdm12(self, bra: object, ket: object, *_: object, **__: object) -> tuple[np.ndarray, np.ndarray]:
        """For PySCF's gradients: the transition density matrices between a change of the state and the state.

        Args:
            bra: As the vector of `contract_2e`.
            ket: The state.

        Returns:
            The spin-summed 1-RDM and 2-RDM.
        """
        state = state_of(ket)
        vector = bra[0] if isinstance(bra, list) and len(bra) == 1 else bra
        if not (isinstance(state, CIResult) and isinstance(vector, np.ndarray)):
            raise InputError(needs_wave_function("a transition density matrix"))
        return self._response_of(state.ravel(), "trans_rdm12").transition_densities(vector.ravel())

    def _response_of(self, vector: object, method: str) -> Response:
        if isinstance(vector, GroundState) and vector.response:
            self._response = vector.response
        if self._response is None or not isinstance(vector, np.ndarray) or not is_within_gradient():
            raise InputError(needs_wave_function(method))
        return self._response

    # PySCF's NEVPT2 asks a solver with this attribute for the 3-RDM, where it would otherwise use the CI vector.
    nevpt_intermediate = True

    def _make_dm123(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "NEVPT2 needs the 3- and 4-RDM, and v2DM has only the 1- and 2-RDM: use MC-PDFT, which needs no more, or "
            "PySCF's own solver at these orbitals"
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith(_WAVE_FUNCTION_METHODS):
            raise NoWaveFunction(needs_wave_function(name))
        return object.__getattribute__(self, name)


def _is_normal_ordered(arguments: tuple[object, ...], reorder: bool) -> bool:
    return bool(arguments[_REORDER]) if len(arguments) > _REORDER else reorder


def _unordered(rdm1: np.ndarray, rdm2: np.ndarray) -> np.ndarray:
    return rdm2 + np.einsum("ps,qr->pqrs", rdm1, np.eye(len(rdm1)))
