"""What all conditions share, and the declaration that an operator annihilates the state."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

from rdmcvx.algebra import printing
from rdmcvx.algebra.constraints import AnnihilatorConstraint, Constraint
from rdmcvx.algebra.operators import Operator
from rdmcvx.errors import InputError


class Condition:
    """Something that a model imposes on the state. `str(condition)` and `latex()` give its derived map.

    Conditions come from `Positive`, from `Annihilates`, from comparing values of `expect`, and from the catalogue.
    They are immutable: `named` and `orbit` return new ones.
    """

    def __init__(self, constraint: Constraint) -> None:
        self._constraint = constraint

    @property
    def name(self) -> str:
        """The name that labels the condition's blocks and appears in messages, or "" if it has none yet."""
        return self._constraint.name

    def named(self, name: str) -> Self:
        """Give the condition a name.

        Args:
            name: It labels the condition's blocks and appears in messages. Inequalities of one name share a block.

        Returns:
            The same condition under that name.

        Example:
            >>> import rdmcvx as rc
            >>> (rc.expect(rc.number(0)) <= 0.5).named("half").name
            'half'
        """
        return self._imposing(replace(self._constraint, name=name))

    def orbit(self) -> Self:
        """Impose the condition on all its images under the Hamiltonian's symmetries, whichever the model uses.

        Without this, a condition that breaks a symmetry makes the model give that symmetry up. The images of a
        necessary condition are necessary too, so the orbit gives a bound that is at least as tight, and cheaper.

        Returns:
            The condition together with its images.

        Example:
            >>> import rdmcvx as rc
            >>> ring = rc.hubbard(4, electrons=2, U=4)
            >>> first_mode = (rc.expect(rc.number(0)) <= 0.5).named("first mode")
            >>> rc.Model(ring, [rc.P, first_mode]).inspect().symmetry_breakers
            ['first mode']
            >>> rc.Model(ring, [rc.P, first_mode.orbit()]).inspect().symmetry_breakers
            []
        """
        return self._imposing(replace(self._constraint, whole_orbit=True))

    def latex(self) -> str:
        """Write the derived map in LaTeX.

        Returns:
            The condition in terms of normal-ordered expectation values, without dollar signs.
        """
        lines = self._constraint.lines(printing.LATEX)
        joined = printing.LATEX.line_break.join(lines)
        return joined if len(lines) == 1 else f"\\begin{{gathered}}\n{joined}\n\\end{{gathered}}"

    def __repr__(self) -> str:
        return printing.TEXT.line_break.join(self._constraint.lines(printing.TEXT))

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _imposing(self, constraint: Constraint) -> Self:
        """A condition of the same class, with another record."""
        changed = copy.copy(self)
        Condition.__init__(changed, constraint)
        return changed


def constraint_of(condition: Condition) -> Constraint:
    """The plain record of what a condition imposes."""
    return condition._constraint  # noqa: SLF001


def with_constraint(condition: Condition, constraint: Constraint) -> Condition:
    """A condition of the same class with another record. It is the condition itself if that is its own."""
    return condition if constraint is constraint_of(condition) else condition._imposing(constraint)  # noqa: SLF001


def in_closed_family(condition: Condition) -> Condition:
    """The condition as a member of a family that holds its own images: it breaks no symmetry, and none are listed."""
    return with_constraint(condition, replace(constraint_of(condition), whole_orbit=True, in_closed_family=True))


class Annihilates(Condition):
    r"""The condition $K |\Psi\rangle = 0$.

    It imposes $\langle X K \rangle = 0$ for every $X$ that keeps the product among the model's moments, which is
    stronger than $\langle K \rangle = 0$. Particle number and spin are imposed in this way.

    Args:
        operator: $K$. With free indices, it annihilates the state for each of their values. It may change the
            number of particles.
        name: The condition's name in messages.

    Raises:
        InputError: If `operator` is not an operator.

    Example:
        >>> import rdmcvx as rc
        >>> rc.Annihilates(rc.number(0), name="empty mode")
        <X (a+(0) a(0))> = 0  for all X

        No site is doubly occupied:

        >>> (i,) = rc.orbital_indices("i")
        >>> rc.Annihilates(rc.annihilate(i, rc.DOWN) * rc.annihilate(i, rc.UP))
        <X (a(i,down) a(i,up))> = 0  for all X
    """

    def __init__(self, operator: Operator, *, name: str = "") -> None:
        if not isinstance(operator, Operator):
            raise InputError(f"Annihilates takes an operator, not {operator!r}")
        super().__init__(AnnihilatorConstraint(operator, name=name))
        self._operator = operator

    @property
    def operator(self) -> Operator:
        """The operator $K$."""
        return self._operator
