r"""Solves with the overlap map $S = P A^T \operatorname{diag}(w) A$ on the null space of the equalities, matrix-free.

The thesis inverts $S$ analytically for each set of conditions ("The overlap matrix"). Here its structure is found by
probing: for unitarily invariant conditions, $S$ acts on the null space as one number on each kind of moment.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.sdp.kernels.linear import Map, NullSpace, conjugate_gradients, norm, typical_entry
from rdmcvx.sdp.kernels.standard_form import StandardForm

# The relative error at which a preconditioner counts as the inverse. A factor that is given is regularised, and only
# serves a method that corrects its errors, so it gets more room than a fitted diagonal.
_EXACT_DIAGONAL = 1e-10
_EXACT_FACTOR = 1e-5

# Beside a typical entry of the diagonal: a shift of S, so that a direction that enters no block does not make it
# singular, and the least entry of the preconditioner.
_SHIFT = 1e-13
_JACOBI_FLOOR = 1e-10

_MOST_KINDS = 8  # a compiled program has one for each rank of its moments
_PROBES_OF_EACH_KIND = 2
_OTHER_KINDS_IN_PROBE = 1e-3  # keeps a probe from vanishing where the equalities fix its own kind
_FIT_CUTOFF = 1e-12  # singular values below this share stand for combinations that the equalities hide
_LEAST_FITTED = 1e-8  # a fitted number this small beside the diagonal is a zero, which cannot be inverted

_MOST_PRODUCTS = 500


class Overlap:
    """Conjugate gradients on S, preconditioned by a diagonal map that is solved together with the equalities.

    Args:
        form: The program.
        weights: w, one for each packed entry; by default all 1.
        inverse: Nearly the inverse of S, to take the diagonal map's place.

    Attributes:
        exact: Whether the preconditioner is the inverse, so that no iteration is needed.
    """

    def __init__(self, form: StandardForm, weights: np.ndarray | None = None, inverse: Map | None = None) -> None:
        self.form = form
        self.weights = weights
        diagonal = form.block_map.column_squares(np.ones(form.cones.length) if weights is None else weights)
        typical = typical_entry(diagonal)
        self._shift = _SHIFT * typical
        diagonal = np.where(diagonal > 0, np.maximum(diagonal, _JACOBI_FLOOR * typical), typical)
        self._precondition: Map = NullSpace(form.null_space.rows, diagonal).solve
        if form.null_space.rows.shape[0] >= form.variables:  # The null space is a point.
            self.exact = True
        elif inverse is not None:
            self._precondition = inverse
            self.exact = self._is_inverse(inverse)
        else:
            self._precondition, error = self._best_diagonal(self._precondition, diagonal.max())
            self.exact = error < _EXACT_DIAGONAL

    def __call__(self, v: np.ndarray) -> np.ndarray:
        image = self.form.apply(v)
        if self.weights is not None:
            image *= self.weights
        return self.form.project(self.form.adjoint(image)) + self._shift * v

    def solve(self, right_side: np.ndarray, accuracy: float, most_products: int = _MOST_PRODUCTS) -> np.ndarray:
        """The v of the null space with S v = P right_side, to a relative residual `accuracy`."""
        if self.exact:
            return self._precondition(right_side)
        right_side = self.form.project(right_side)
        v, _ = conjugate_gradients(self, right_side, self._precondition, accuracy * norm(right_side), most_products)
        return self.form.project(v)

    def _is_inverse(self, inverse: Map) -> bool:
        probe = self.form.project(np.random.default_rng(0).standard_normal(self.form.variables))
        image = self(probe)
        return norm(self(inverse(image)) - image) < _EXACT_FACTOR * norm(image)

    def _best_diagonal(self, jacobi: Map, largest_entry: float) -> tuple[Map, float]:
        """Jacobi's preconditioner, or one number for each kind of variable if that is better; and its error."""
        masks = self._kinds()
        probes = self._probes(masks)
        images = [self(probe) for probe in probes]

        def error_of(solve: Map) -> float:
            return max(norm(solve(image) - probe) / norm(probe) for probe, image in zip(probes, images, strict=True))

        numbers = self._fitted_numbers(masks, probes, images)
        jacobi_error = error_of(jacobi)
        if np.abs(numbers).min() > _LEAST_FITTED * largest_entry:
            fitted = NullSpace(self.form.null_space.rows, numbers @ masks).solve
            fitted_error = error_of(fitted)
            # A negative number can still give the exact inverse on the null space, but no preconditioner.
            if fitted_error < (jacobi_error if numbers.min() > 0 else _EXACT_DIAGONAL):
                return fitted, fitted_error
        return jacobi, jacobi_error

    def _kinds(self) -> np.ndarray:
        """Which variables are of each kind, as zeros and ones with shape (kinds, variables)."""
        kind = np.zeros(self.form.variables, dtype=int)
        for number, ball in enumerate(self.form.balls[:_MOST_KINDS], start=1):
            kind[ball.start : ball.stop] = number
        return np.array([kind == number for number in np.unique(kind)], dtype=float)

    def _probes(self, masks: np.ndarray) -> list[np.ndarray]:
        """Random vectors of the null space, each mostly of one kind."""
        random = np.random.default_rng(0)
        probes = []
        for mask in np.repeat(masks, _PROBES_OF_EACH_KIND, axis=0):
            probes.append(self.form.project(random.standard_normal(len(mask)) * (mask + _OTHER_KINDS_IN_PROBE)))
        return probes

    def _fitted_numbers(self, masks: np.ndarray, probes: list[np.ndarray], images: list[np.ndarray]) -> np.ndarray:
        """The least-squares solution s of S probe = sum over kinds of s[kind] P (mask[kind] * probe)."""
        responses = []
        for mask in masks:
            responses.append(np.concatenate([self.form.project(mask * probe) for probe in probes]))
        return np.linalg.lstsq(np.array(responses).T, np.concatenate(images), rcond=_FIT_CUTOFF)[0]
