import numpy as np
import pytest
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.algebra import Space, expand
from rdmcvx.symmetry import Group, finite, from_charges, from_data, from_irreps, symmetry_data


def group_of(*generators):
    return Group.of(Space(len(generators[0])), False, False, [rc.Symmetry(generators)])


def shift(sites):
    return np.roll(np.arange(sites), -1)


def mirror(sites):
    return -np.arange(sites) % sites


@pytest.mark.parametrize(
    ("generators", "order"),
    [([shift(7)], 7), ([shift(6), mirror(6)], 12), ([shift(4), [1, 0, 2, 3]], 24), ([shift(5), shift(5)], 5)],
)
def test_groups_have_their_known_orders(generators, order):
    elements = group_of(*generators).finite_part.elements
    assert len({element.toarray().tobytes() for element in elements}) == len(elements) == order


def test_a_group_that_is_too_large_is_cut_down_to_a_subgroup(monkeypatch):
    monkeypatch.setattr(finite, "LARGEST_ORDER", 100)
    assert len(group_of(shift(5), [1, 0, 2, 3, 4]).finite_part.elements) == 5


@pytest.mark.parametrize("sites", [2, 7, 8])
def test_the_diameter_of_a_cycle_is_half_its_length(sites):
    assert finite.diameter(group_of(shift(sites)).generators, sites) == sites // 2


def test_sign_flips_are_not_listed():
    listed = group_of(np.diag([-1, 1, 1, 1]), shift(4)).finite_part
    assert len(listed.sign_flips) == 4
    assert len(listed.elements) == 4


def test_the_abelian_part_of_a_ring_is_its_translations():
    abelian = finite.abelian_part(group_of(mirror(6), shift(6)).finite_part)
    (translation,) = (generator.matrix.toarray() for generator in abelian.generators)
    inverter = abelian.inverter.toarray()
    assert finite.order(abelian.generators[0].matrix) == 6
    np.testing.assert_array_equal(inverter @ translation @ inverter, translation.T)


def test_a_subgroup_has_elements_that_are_no_generators():
    ring = group_of(shift(5), mirror(5))
    site = expand(rc.number(1, rc.UP), ring.space)
    kept = ring.subgroup(lambda _: True, lambda action: action.fixes(site))
    (reflection,) = kept.generators
    assert reflection.matrix.toarray().argmax(axis=0).tolist() == [2, 1, 0, 4, 3]
    assert ring.subgroup(lambda _: True, lambda _: True) is ring


def test_names_select_parts_of_a_group():
    symmetries = [rc.Symmetry([[0, 2, 1]], "mirror"), from_charges([0, 1, -1], "lz")]
    group = Group.of(Space(3), True, True, symmetries)
    assert group.named(["sz", "lz"]).equals(Group.of(Space(3), True, False, symmetries[1:]))
    assert group.named(["spin", "mirror"]).equals(Group.of(Space(3), True, True, symmetries[:1]))
    assert not group.named(["spin", "mirror"]).equals(group)


def test_irreps_become_one_sign_flip_for_each_bit():
    data = symmetry_data(from_data(symmetry_data(from_irreps([0, 1, 4, 5]))))
    assert [matrix.diagonal().tolist() for matrix in data.matrices] == [[1, -1, 1, -1], [1, 1, -1, -1]]


def test_a_generator_may_be_a_permutation_or_any_kind_of_matrix():
    matrix = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    for found in symmetry_data(rc.Symmetry([[1, 2, 0], matrix, sp.csr_array(matrix)])).matrices:
        np.testing.assert_array_equal(found.toarray(), matrix)


@pytest.mark.parametrize(
    ("generators", "message"),
    [
        ([1, 0], "a list of generators"),
        ([[[1, 0], [0]]], "a list of generators"),
        ([np.eye(2) * 1j], "a list of generators"),
        ([[0, 0]], "not a permutation of 0 to 1"),
        ([[[1, 1], [0, 1]]], "not an orthogonal matrix"),
    ],
)
def test_a_bad_generator_is_named(generators, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Symmetry(generators)
