"""What the exchange of particles and holes does to the variables of a compiled model."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.compiler.moments import FormEntries, Forms, encode
from rdmcvx.compiler.variables import InvariantDensity, Variables
from rdmcvx.joins import entry_pairs
from rdmcvx.linalg import identity, pruned
from rdmcvx.symmetry import Action
from rdmcvx.symmetry.particle_hole import hole_terms, with_spin

# An exchange that spreads the variables over more moments than this would take longer to write down than it saves.
_MOST_TERMS = 10_000_000


def exchanged_variables(variables: Variables, exchange: sp.csr_array) -> sp.csr_array | None:
    """The matrix that takes (1, variables) of a state to those of its image. None if that needs other moments.

    The image is averaged over the group in use. So the matrix is an involution only if the exchange keeps that group.
    Auxiliary scalars keep their values.

    Args:
        variables: All variables, before presolving. The state must be real in both bases.
        exchange: The matrix of the user's orbitals, as `symmetry.particle_hole.exchanges` gives it.
    """
    if variables.of_table:
        return None
    basis = variables.bases.working
    matrix = with_spin(exchange, basis.space)
    if basis.transformation:
        matrix = basis.transformation.matrix.T @ matrix @ basis.transformation.matrix
    one = identity(1 + variables.count)
    rows = [one[[0]]]
    for density in variables.densities.values():
        forms = _exchanged_elements(density, Action(matrix))
        if forms is None:
            return None
        elements, missing = variables.express([forms], basis)
        if missing.any():
            return None
        rows.append(_coordinates_of_elements(density) @ elements)
    rows.append(one[1 + np.array(variables.of_auxiliaries, dtype=int)])
    exchanged = pruned(sp.vstack(rows))
    return exchanged if exchanged.shape == one.shape else None


def _exchanged_elements(density: InvariantDensity, action: Action) -> Forms | None:
    """Each reduced element of the image, which is a matrix element between the tops of two multiplets, as a form."""
    space = density.basis.space
    tops = pruned(density.multiplets.highest @ action.on_creators(density.rank))
    i, j = np.divmod(density.keys, density.multiplets.count)
    lengths = np.diff(tops.indptr).astype(np.int64)
    if lengths[i] @ lengths[j] > _MOST_TERMS:
        return None
    pairs = entry_pairs(tops, i, tops.conj(), j)
    listed = []
    for terms in hole_terms(space.modes, density.rank, pairs.left, pairs.right):
        codes = encode(space, terms.rank, terms.creators, terms.annihilators)
        listed.append(FormEntries(pairs.source[terms.source], codes, terms.signs * pairs.value[terms.source].real))
    return Forms.collect(len(i), listed).trimmed()


def _coordinates_of_elements(density: InvariantDensity) -> sp.csr_array:
    """The inverse of `density.elements`, whose columns are orthogonal once the norms are put in."""
    weighted = density.elements.T @ sp.diags_array(density.norms**2)
    return sp.csr_array(sp.diags_array(1 / (weighted @ density.elements).diagonal()) @ weighted)
