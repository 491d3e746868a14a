"""Conditions that hold because the state is an eigenstate, or the lowest one. A model supplies its own Hamiltonian."""

from __future__ import annotations

from collections.abc import Iterable

from rdmcvx.algebra.condition import Condition
from rdmcvx.algebra.constraints import StabilityConstraint, StationarityConstraint
from rdmcvx.algebra.expressions import Expression, Known, Operand, commutator, recorded
from rdmcvx.algebra.indices import Index, symbols_of
from rdmcvx.algebra.matrices import Positive, Rows, listed_rows
from rdmcvx.algebra.operators import Operator
from rdmcvx.errors import InputError, whole_number


class Stationary(Condition):
    r"""The conditions $\langle [H, X] \rangle = 0$, which hold in every eigenstate of the model's Hamiltonian.

    They are imposed for every monomial $X$ for which the model has the moments. For one $X$ of your own, write
    `expect(commutator(H, X)) == 0`.

    Args:
        degree: The most ladders in $X$. By default that is 2 for the complete density matrices, and has no limit for
            the moments of local conditions.
        name: The condition's name in messages.

    Raises:
        InputError: If `degree` is not an even number from 2.

    Example:
        >>> import rdmcvx as rc
        >>> rc.Stationary(degree=4)
        <[H, X]> = 0  for all X of degree up to 4
    """

    def __init__(self, degree: int | None = None, *, name: str = "stationarity") -> None:
        if isinstance(degree, Operator):
            raise InputError("Stationary takes the model's Hamiltonian by itself: write Stationary()")
        most = None if degree is None else whole_number("degree", degree, least=2)
        if most and most % 2:
            raise InputError(f"degree must be even, as in an operator that conserves the particle number, not {most}")
        super().__init__(StationarityConstraint(most, name=name))


class Stable(Positive):
    r"""The ground-state condition $\langle O^\dagger [H, O] \rangle \ge 0$, for every combination $O$ of some rows.

    It says that $O$ cannot lower the energy, which is true only if $O$ keeps the state within the class that the model
    describes. So $O$ must commute with the particle number, with any spin, angular momentum or irrep that is imposed,
    and with the operators of the model's `Annihilates`. $H$ is the model's Hamiltonian.

    Args:
        *rows: Operators or lists of them, as for `gram`.
        name: It labels the condition's blocks and appears in messages.
        for_each: Indices that are held fixed, giving one matrix for each of their values.
        symmetrised: Whether to impose the sum of the conditions for $O$ and $O^\dagger$, as the double commutator
            $\langle [O^\dagger, [H, O]] \rangle \ge 0$. Its highest moments cancel, so one-body rows need only the
            2-RDM. The plain form is stronger where other conditions hold those moments.
        restrict: Whether to keep only those combinations of the rows that stay within the class. Without it,
            compiling the model refuses rows that leave the class.

    Raises:
        InputError: If there is no row, or one is not an operator.

    Example:
        >>> import rdmcvx as rc
        >>> p, q = rc.indices("p q")
        >>> rc.Stable(rc.create(p) * rc.annihilate(q), name="M")
        M[A; B] = <[A+, [H, B]]>
        A, B: a+(p) a(q)
        M >> 0
    """

    def __init__(
        self,
        *rows: Rows,
        name: str = "ground-state",
        for_each: Index | Iterable[Index] = (),
        symmetrised: bool = True,
        restrict: bool = False,
    ) -> None:
        for option, value in {"symmetrised": symmetrised, "restrict": restrict}.items():
            if value not in (True, False):
                raise InputError(f"{option} must be true or false, not {value!r}")
        families = listed_rows(rows, "Stable")
        constraint = StabilityConstraint(_entry(symmetrised), families, symbols_of(for_each), bool(restrict), name=name)
        Condition.__init__(self, constraint)


def _entry(symmetrised: bool) -> Expression:
    """With an empty operator in the place of the Hamiltonian."""
    hamiltonian = Operand(Known(Operator(), "H"))
    if symmetrised:
        return recorded(lambda row, column: commutator(row.dagger(), commutator(hamiltonian, column)))
    return recorded(lambda row, column: row.dagger() * commutator(hamiltonian, column))
