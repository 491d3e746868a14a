"""The identity behind the bound of a compiled model."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.compiler.reduction import Reduction
from rdmcvx.compiler.sources import BlockSource
from rdmcvx.linalg import is_signed_permutation
from rdmcvx.model.outcome import Outcome
from rdmcvx.proofs.averaging import Operators, averaged, squares_of
from rdmcvx.proofs.duals import PositiveDual, positive_dual
from rdmcvx.proofs.hints import HINTS
from rdmcvx.proofs.identity import SumOfSquares, few_generators, symmetry
from rdmcvx.proofs.merging import Part, merged
from rdmcvx.proofs.states import bare_identity, unprovable
from rdmcvx.proofs.unwrapping import Unwrapping, about_centre
from rdmcvx.proofs.verifier.symmetry import Generator, Group
from rdmcvx.proofs.writing import exact_symmetries
from rdmcvx.symmetry import Action
from rdmcvx.symmetry.basis import ModeBasis
from rdmcvx.symmetry.particle_hole import with_spin

_log = logging.getLogger(__name__)

# Small blocks are averaged together, up to so many monomials. So many entries of a diagonal block make one of those.
_MONOMIALS_AT_ONCE = 400
_SCALARS_AT_ONCE = 50


def identity_of(outcome: Outcome) -> SumOfSquares:
    relaxation = outcome.relaxation
    reduction = relaxation.compiled.reduction
    identity = bare_identity(relaxation.declaration)
    torus = Unwrapping(relaxation.torus) if identity.dimension else None

    elements = reduction.bases.user.elements
    permutations = [
        _as_generator(g.matrix, conjugates=g.antiunitary) for g in elements if is_signed_permutation(g.matrix)
    ]
    if torus:
        permutations = list(map(torus.symmetry, permutations))
    generators = few_generators(permutations)
    exact = exact_symmetries(identity, generators)
    lists_images = len(permutations) < len(elements) or len(exact) < len(generators)

    dual = positive_dual(outcome)
    _log.info("writing the dual point as squares in the system's modes")
    listed = _in_user_modes(dual, reduction, lists_images, torus)
    parts = [Part.of(operators, reduction.group.is_real) for operators in listed]
    exchanges = []
    if relaxation.particle_hole:
        exchange = _as_generator(with_spin(relaxation.particle_hole.exchange, reduction.space), exchanges=True)
        exchanges = exact_symmetries(identity, [torus.symmetry(exchange) if torus else exchange])
        if not exchanges:
            group = _finite_group(reduction, [exchange])
            parts = [image for part in parts for image in part.with_images(group, 1)]
    if not torus:
        squares = list(merged(parts, _finite_group(reduction, exact + exchanges)))
        return replace(identity, squares=squares, symmetries=exact + exchanges)
    squares = list(map(torus.squares, merged(map(torus.at_corner, parts), _finite_group(reduction, []))))
    if squares and not lists_images:
        largest = max(squares, key=lambda each: len(each.words))
        exact = few_generators(about_centre(permutations, largest.words))
    return replace(identity, squares=squares, symmetries=exact + exchanges)


def _as_generator(matrix: sp.csr_array, exchanges: bool = False, conjugates: bool = False) -> Generator:
    rows, columns = (abs(matrix) > 0.5).nonzero()
    return symmetry(columns, np.sign(matrix[rows, columns].real), exchanges=exchanges, conjugates=conjugates)


def _finite_group(reduction: Reduction, generators: Sequence[Generator]) -> Group:
    modes = reduction.space.modes
    return Group(modes, np.arange(modes)[:, None], generators, HINTS)


def _in_user_modes(
    dual: PositiveDual, reduction: Reduction, lists_images: bool, torus: Unwrapping | None
) -> Iterator[Operators]:
    """On a `torus` the blocks stay apart, since each is unwrapped as a whole."""
    working = reduction.bases.working
    of_blocks = _block_squares(dual, reduction.bases.user)
    for operators, basis in of_blocks if torus else _batches(of_blocks):
        if reduction.group.rotation and working.transformation and not basis.transformation:
            # Only the spherical orbitals have the rotations among their quantum numbers.
            operators = operators.moved(Action(working.transformation.matrix.conj()))
            basis = working
        elements = basis.elements if lists_images else []
        for part in averaged(operators, basis, torus.without_translates(elements) if torus else elements):
            if part.values.size:
                yield part.moved(Action(basis.transformation.matrix.T)) if basis.transformation else part


def _block_squares(dual: PositiveDual, user: ModeBasis) -> Iterator[tuple[Operators, ModeBasis]]:
    """The operators of each block, with their basis and all the symmetry that the model uses in it."""
    for block in dual.blocks:
        for source, columns in _columns_by_source(dual.sources[block.name], dual.columns[block.name]):
            if None in source.actions:
                raise unprovable(block.group, "whose orbit is a mean over rotations that the model does not use")
            for operators in squares_of(source, columns):
                yield operators, source.basis if source.basis.transformation else user


def _columns_by_source(sources: list[BlockSource], columns: np.ndarray) -> Iterator[tuple[BlockSource, np.ndarray]]:
    if columns.ndim == 2:
        (source,) = sources
        is_real_form = len(columns) == 2 * source.size
        yield source, columns[: source.size] + 1j * columns[source.size :] if is_real_form else columns
        return
    for source, weights in zip(sources, np.split(columns, np.cumsum([own.size for own in sources])), strict=False):
        for start in range(0, source.size, _SCALARS_AT_ONCE):
            stop = start + _SCALARS_AT_ONCE
            parts = [part.take((part.owners >= start) & (part.owners < stop)) for part in source.parts]
            parts = [part.owned_by(part.owners - start) for part in parts]
            yield source._replace(parts=parts), np.diag(np.sqrt(weights[start:stop]))


def _batches(listed: Iterator[tuple[Operators, ModeBasis]]) -> Iterator[tuple[Operators, ModeBasis]]:
    """Small sets of operators in the user's modes, joined. Other modes would make them large, so those stay apart."""
    waiting: list[Operators] = []
    user = None
    for operators, basis in listed:
        if basis.transformation or len(operators.monomials) > _MONOMIALS_AT_ONCE / 10:
            yield operators, basis
            continue
        user = basis
        waiting.append(operators)
        if sum(len(part.monomials) for part in waiting) > _MONOMIALS_AT_ONCE:
            yield Operators.joined(waiting), user
            waiting = []
    if user and waiting:
        yield Operators.joined(waiting), user
