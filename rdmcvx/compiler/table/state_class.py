r"""Which operators keep a state within the class that a model describes.

Let $P$ project on the class, and let $\Psi$ be its lowest state. If $O$ and $O^\dagger$ commute with the operators that
define the class, they commute with $P$. Then
$\langle O^\dagger [H, O] \rangle = \langle O \Psi | H - E | O \Psi \rangle$, which is not negative. That holds even if
$H$ leads out of the class, since only $P H P$ enters.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Operator, Space, StabilityConstraint
from rdmcvx.algebra.listing import list_operators
from rdmcvx.algebra.polynomials import Polynomials, bracket
from rdmcvx.compiler.annihilators import split_by_particle_change
from rdmcvx.compiler.spans import cancelling_combinations
from rdmcvx.compiler.table.rows import ListedRows
from rdmcvx.errors import InputError
from rdmcvx.linalg import adjoint, largest, pruned
from rdmcvx.tolerances import BASIS_NOISE, SYMMETRY_ERROR


def unit_members(operators: Sequence[Operator], space: Space) -> ListedRows:
    """A row for each value of the free indices and each change of the particle number, with coefficients up to 1."""
    members = split_by_particle_change(list_operators(operators, space))
    count = int(members.owners.max(initial=-1)) + 1
    return ListedRows.of_operators(members.normalised(count), count)


def within_class(rows: ListedRows, constraint: StabilityConstraint, space: Space) -> ListedRows:
    """The combinations of some rows that stay within the class.

    Raises:
        InputError: If there are none, or if some leave the class and the condition does not allow for that.
    """
    spanning = rows.recombined(rows.span.vectors)
    commutators = [(name, _commutators(spanning, operator, space)) for name, operator in constraint.conserved]
    changed = list(dict.fromkeys(name for name, matrix in commutators if matrix.nnz))
    if not changed:
        return rows
    kept = cancelling_combinations(sp.hstack([matrix for _, matrix in commutators], format="csr"))
    if kept.shape[0] and constraint.restrict:
        return spanning.recombined(pruned(kept @ spanning.matrix))
    advice = "pass restrict=True to keep only those combinations" if kept.shape[0] else "no combination of them is one"
    raise InputError(
        f"the rows of {constraint.name} change {' and '.join(changed)}, which the model fixes. The ground-state "
        f"condition holds only for operators that leave it alone: {advice}"
    )


def keeps_kernel(hamiltonian: Operator, annihilators: Sequence[Operator], space: Space) -> bool:
    """Whether each [H, K] is a combination of the K. The states that all K annihilate then include eigenstates of H."""
    members = unit_members(annihilators, space)
    count = len(members.row_instances)
    commutators = bracket(list_operators([hamiltonian], space).normalised(1), members.parts[0], sign=-1)
    both = Polynomials.joined([members.parts[0], commutators.owned_by(commutators.owners + count)])
    matrix = ListedRows.of_operators(both, 2 * count).matrix
    # The two have their monomials in the same order, so the members' span carries over to the wider matrix.
    span = members.span.vectors @ sp.eye_array(matrix.shape[1], format="csr")[np.unique(matrix[:count].indices)]
    return largest(matrix[count:] - matrix[count:] @ adjoint(span) @ span) <= SYMMETRY_ERROR


def _commutators(rows: ListedRows, operator: Operator, space: Space) -> sp.csr_array:
    """For each row O, all [K, O] and [K+, O] side by side. Rows of different instances share no column."""
    (members,) = unit_members([operator], space).parts
    count = len(rows.row_instances)
    both = Polynomials.joined([members.owned_by(2 * members.owners), members.dagger().owned_by(2 * members.owners + 1)])
    commutators = bracket(both.owned_by(both.owners * count), rows.parts[0], sign=-1)
    member, row = np.divmod(commutators.owners, max(count, 1))
    return pruned(
        commutators.owned_by(row).matrix(count, member * len(rows.names) + rows.row_instances[row]), BASIS_NOISE
    )
