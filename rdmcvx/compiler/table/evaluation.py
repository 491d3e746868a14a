"""All conditions of the table route as forms in the moments, for one model."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import Constraint, GramConstraint, MatrixConstraint, ScalarConstraint, StationarityConstraint, words
from rdmcvx.algebra.expressions import scale_of
from rdmcvx.compiler.blocks import MomentBlock, balanced, packed_matrix
from rdmcvx.compiler.grams import MOST_RESIDUE
from rdmcvx.compiler.hermitian import real_block
from rdmcvx.compiler.invariance import fixes_rows, keeps_span
from rdmcvx.compiler.moments import LISTED, Forms, check_rank
from rdmcvx.compiler.reduction import Reduction
from rdmcvx.compiler.scalars import auxiliary_entries, imposed_forms, warn_of_faint_auxiliaries
from rdmcvx.compiler.table.blocks import instance_blocks
from rdmcvx.compiler.table.coordinates import TableCoordinates
from rdmcvx.compiler.table.images import MomentSymmetry
from rdmcvx.compiler.table.implied import Implied, annihilator_products, stationarity_products
from rdmcvx.compiler.table.instances import representatives, with_images_of_rows, with_images_of_spans
from rdmcvx.compiler.table.invariance import keeps_entries, keeps_instances, permuting_part
from rdmcvx.compiler.table.listed import Listed, ListedMatrices
from rdmcvx.compiler.table.moments import MomentTable
from rdmcvx.compiler.table.patterns import Patterns, patterns_of
from rdmcvx.compiler.table.rows import InstanceName, ListedRows
from rdmcvx.errors import InputError, warn
from rdmcvx.linalg import divided_rows, row_norms
from rdmcvx.sdp.program import Block
from rdmcvx.symmetry import Action, Group
from rdmcvx.symmetry.group import InvarianceTest


class ScalarForms(NamedTuple):
    """The `forms` that a scalar `constraint` stands for."""

    constraint: ScalarConstraint
    forms: Forms


class TableForms(NamedTuple):
    """What a model's local conditions impose.

    Attributes:
        blocks: The blocks of the matrices.
        scalars: The equalities and inequalities, each over what its norm was before symmetry.
        implied: What annihilators and stationarity add to those.
        coordinates: Of the moments that become variables. None if the model has no table.
    """

    blocks: list[MomentBlock]
    scalars: list[ScalarForms]
    implied: list[Implied]
    coordinates: TableCoordinates | None


def table_forms(reduction: Reduction, most_bodies: float, shared_rank: int) -> TableForms:
    """Evaluate the conditions that `reduction.routes` has listed.

    Args:
        reduction: The model's symmetry and routes.
        most_bodies: Moments of more bodies than this vanish.
        shared_rank: Up to this rank the density matrices, if there are any, have the table's moments too.
    """
    if not reduction.routes.listed:
        return TableForms([], [], [], None)
    stated = StatedForms(reduction, most_bodies)
    patterns = stated.patterns()
    implied = list(stated.implied(patterns))
    codes = [forms.codes for _, forms, _ in stated.blocks] + [forms.codes for _, forms in stated.scalars]
    for forms, _ in implied if reduction.routes.has_densities else []:
        listed = forms.codes[forms.ranks == LISTED]
        codes.append(listed[words.ranks(stated.table.monomials(listed)) <= shared_rank])
    coordinates = TableCoordinates(stated.table, np.concatenate([np.zeros(0, dtype=np.int64), *codes]), patterns.listed)
    return TableForms(stated.blocks, stated.scalars, implied, coordinates)


class StatedForms:
    """The matrices and the scalar conditions of the table route, evaluated. The attributes are as in `TableForms`.

    They are scaled to a size of about 1 for the solver, unless they are wanted `as_written`.
    """

    def __init__(self, reduction: Reduction, most_bodies: float, as_written: bool = False) -> None:
        assert reduction.routes.listed
        self._as_written = as_written
        self._reduction = reduction
        self._listed = reduction.routes.listed
        self._patterns: list[np.ndarray] = []
        self.table = MomentTable(MomentSymmetry.of(reduction.bases.user), most_bodies)
        self.blocks: list[MomentBlock] = []
        self.scalars: list[ScalarForms] = []

        for members in self._listed.matrices_by_kind():
            self._add_matrices(members)
        for values in self._listed.values:
            self._add_values(values)

    def patterns(self) -> Patterns:
        """The patterns whose moments exist."""
        complete_rank = 2 if self._reduction.routes.has_densities else 0
        return Patterns(words.stacked(self._patterns), self.table.symmetry, complete_rank, self.table.most_bodies)

    def implied(self, patterns: Patterns) -> Iterator[Implied]:
        """The equalities that the annihilators and stationarity give.

        Raises:
            InputError: If an annihilator would be imposed on no moment at all.
        """
        adds_moments = patterns.highest_rank > patterns.complete_rank
        for member in self._listed.annihilators:
            is_complete = member.constraint in self._reduction.routes.complete
            if is_complete and not adds_moments:
                continue
            found = annihilator_products(self._annihilator_rows(member).parts[0], patterns, self.table)
            annihilated = words.degrees(member.rows.monomials) - words.ranks(member.rows.monomials)
            is_trivial = (annihilated > self.table.most_bodies).all()
            if not (is_complete or is_trivial or found.forms.count):
                raise InputError(
                    f"the annihilator {member.name} needs moments that no matrix condition has: add a local condition "
                    "whose rows cover its orbitals"
                )
            yield found
        for member in self._listed.stationarities if adds_moments else []:
            assert isinstance(member.constraint, StationarityConstraint)
            yield stationarity_products(member.rows.parts[0], member.constraint.degree, patterns, self.table)

    def _add_matrices(self, members: Sequence[ListedMatrices]) -> None:
        first = members[0]
        space = self._reduction.space
        rows = ListedRows.joined([member.rows for member in members])
        if first.constraint.whole_orbit:
            unused = self._unused_generators(first.constraint, keeps_instances(rows), keeps_entries(first, space))
            rows = with_images_of_spans(rows, unused)
        known = first.known(space)
        scale = max(scale_of(entry, known) for entry in first.entries) or 1.0
        constraints = {member.name: member.constraint for member in members}
        for instance in representatives(rows, self.table.symmetry.basis):
            # The translates along an infinite axis count once, so that no weight depends on the torus.
            instance = instance._replace(images=max(1, instance.images // self._reduction.group.imposed_order))
            if first.is_local:
                self._patterns.append(first.product_patterns(instance.rows, space.spins))
            sources = self._reduction.sources
            for block, forms in instance_blocks(instance, first.entries, known, scale, self.table, sources):
                if not first.is_local:
                    self._check_two_body(constraints[block.group], forms)
                self._add_block(block, Forms(scale * forms.matrix, forms.codes) if self._as_written else forms)

    def _add_values(self, values: Listed) -> None:
        constraint = values.constraint
        rows = values.rows
        if constraint.whole_orbit:
            rows = with_images_of_rows(rows, self._unused_generators(constraint, fixes_rows(rows)))
        self._patterns.append(patterns_of(rows.monomials, self._reduction.space.spins))
        count = len(rows.row_instances)
        # The rows are those of the constraint's values in turn: of one for a scalar, and of each entry for a matrix.
        rows_of_value = np.arange(count).reshape(-1, len(constraint.values)).T
        auxiliaries = self._reduction.auxiliaries
        weights = [
            auxiliary_entries(value, own, auxiliaries)
            for value, own in zip(constraint.values, rows_of_value, strict=True)
        ]
        of_auxiliaries = Forms.collect(count, itertools.chain(*weights))
        forms = Forms.collect(count, [self.table.forms(rows.parts[0], count).entries(), of_auxiliaries.entries()])
        if isinstance(constraint, MatrixConstraint):
            self._add_matrices_of_values(constraint, forms)
            return
        assert isinstance(constraint, ScalarConstraint)
        sizes = row_norms(rows.matrix[:, np.flatnonzero(rows.has_ladders)])
        warn_of_faint_auxiliaries(constraint, sizes.max(initial=0.0))
        # The norm before symmetry tells a form that symmetry cancels from one that is merely small.
        norms = np.hypot(sizes, row_norms(of_auxiliaries.matrix))
        unit_rows = divided_rows(forms.matrix, np.where(norms > 0, norms, row_norms(rows.matrix)))
        scaled = forms if self._as_written else Forms(unit_rows, forms.codes).compact()
        self.scalars.append(ScalarForms(constraint, imposed_forms(constraint, scaled)))

    def _add_matrices_of_values(self, constraint: MatrixConstraint, forms: Forms) -> None:
        """The matrix itself, and then its images."""
        size = len(constraint.entries)
        for number, start in enumerate(range(0, forms.count, size**2)):
            packed = packed_matrix(constraint, forms.take(slice(start, start + size**2)))
            name = f"{constraint.name} image {number}" if number else constraint.name
            scaled = packed if self._as_written else balanced(packed, size)
            self._add_block(*real_block(Block(name, size, group=constraint.name), scaled.compact()))

    def _add_block(self, block: Block, forms: Forms) -> None:
        self.blocks.append(MomentBlock(block, forms, self._reduction.bases.user))

    def _check_two_body(self, constraint: Constraint, forms: Forms) -> None:
        """A Gram matrix that is not declared local may have no higher moments, whichever route it takes."""
        assert isinstance(constraint, GramConstraint)
        listed = forms.restricted(forms.ranks == LISTED).pruned(MOST_RESIDUE)
        present = set(words.ranks(self.table.monomials(listed.codes)).tolist())
        if max(present, default=0) > 2:
            check_rank(constraint.name, present, highest_rank=2, template=constraint.template.terms)

    def _annihilator_rows(self, member: Listed) -> ListedRows:
        """With an orbit, all images are listed: each meets other monomials than the first of their own orbits."""
        if not member.constraint.whole_orbit:
            return member.rows
        self._unused_generators(member.constraint, keeps_span(member.rows))
        count = len(member.rows.row_instances)
        one_by_one = ListedRows(member.rows.parts, np.arange(count), [InstanceName()] * count)
        return with_images_of_rows(one_by_one, permuting_part(self._reduction.whole_group).finite_actions)

    def _unused_generators(
        self, constraint: Constraint, is_invariant: InvarianceTest, may_move: Callable[[Action], bool] = lambda _: True
    ) -> list[Action]:
        """Generators of the permutations under which an orbit has to be listed, if the model does not use them all."""
        if constraint.in_closed_family:
            return []
        unused = self._reduction.unused.group
        continuous = Group(unused.space, unused.sz or unused.spin, unused.spin, unused.charges)
        movable = continuous.subgroup(may_move, may_move)
        if movable.subgroup(is_invariant, is_invariant) is not movable:
            warn(
                f"the orbit of the local condition {constraint.name} has infinitely many images under a continuous "
                "symmetry that the model does not use. They are left out, so the energy may be too low"
            )
        if not unused.finite_actions:
            return []
        return permuting_part(self._reduction.whole_group).subgroup(lambda _: True, may_move).finite_actions
