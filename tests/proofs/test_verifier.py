"""The verifier against Jordan-Wigner matrices, and against files that are damaged, altered or made to deceive it."""

import ast
import copy
import io
import json
import pickle
import zipfile
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.model.model import relaxation_of
from rdmcvx.proofs import hints, reading, statement
from rdmcvx.proofs.identity import Restriction, Squares, SumOfSquares, symmetry
from rdmcvx.proofs.letters import Terms, letters, to_verifier
from rdmcvx.proofs.states import bare_identity
from rdmcvx.proofs.verifier import checking, entries, strings
from rdmcvx.proofs.verifier.squares import Expansion
from rdmcvx.proofs.verifier.strings import ANNIHILATOR, CREATOR, GAP, IMAGINARY, Refusal
from rdmcvx.proofs.verifier.symmetry import Hints
from rdmcvx.proofs.writing import Contents, write_identity
from tests.fock import annihilators


@cache
def letter_matrices(modes):
    """By the numbers that docs/proofs.md gives the letters."""
    one = np.eye(2**modes)
    matrices = {0: one, GAP: one, -1: 1j * one, IMAGINARY: 1j * one}
    for mode, a in enumerate(matrix.toarray() for matrix in annihilators(modes)):
        matrices |= {4 * mode + 1: a.T, 4 * mode + 2: a, 4 * mode + 3: one - 2 * a.T @ a}
    return matrices


def word_matrix(word, modes):
    return reduce(np.matmul, map(letter_matrices(modes).get, word.tolist()), np.eye(2**modes))


def matrix_of(words, values, modes):
    return sum(
        (value * word_matrix(word, modes) for word, value in zip(words, values, strict=True)), np.zeros((2**modes,) * 2)
    )


def polynomial_matrix(polynomial, modes):
    values = [float(value * Fraction(2) ** polynomial.exponent) for value in polynomial.values]
    return matrix_of(polynomial.strings, values, modes)


def test_products_and_conjugates_are_those_of_matrices():
    generator = np.random.default_rng(0)
    alphabet = [letter for letter in range(-1, 12) if letter % 4 or not letter]
    operators = [(generator.choice(alphabet, (30, 5)), generator.normal(size=30)) for _ in range(2)]
    left, right = (strings.of_words(to_verifier(words), values) for words, values in operators)
    first, second = (matrix_of(words, values, 3) for words, values in operators)
    found = polynomial_matrix(strings.product(strings.dagger(left), right), 3)
    assert abs(found - first.conj().T @ second).max() < 1e-12 < abs(found).max()


@pytest.mark.parametrize("exchanges", [False, True])
def test_folded_squares_have_the_value_of_the_squares_in_a_symmetric_state(exchanges):
    generator = np.random.default_rng(1)
    kinds = np.array(list(np.ndindex(4, 4, 4)))
    words = letters(np.arange(3), kinds)
    mirrored = np.count_nonzero(kinds, axis=1) == 1
    columns = generator.normal(size=(len(words), 2, 2)) @ [1, 1j]
    squares = Squares(words, [(sp.eye_array(len(words)), columns)], mirrored)
    turn = symmetry([1, 2, 0], [1, -1, -1], exchanges=exchanges)
    proof = Contents(SumOfSquares("", 3, 1, Terms.none(), None, [squares], symmetries=[turn])).proof()

    # The mean of a state over the powers of the unitary that takes each annihilator to its image.
    a = [matrix.toarray() for matrix in annihilators(3)]
    images = [sign * (a[mode].T if exchanges else a[mode]) for mode, sign in zip(turn.modes, turn.signs, strict=True)]
    pairs = [*zip(a, images, strict=True), *((own.T, image.T) for own, image in zip(a, images, strict=True))]
    equations = np.vstack([np.kron(np.eye(8), own.T) - np.kron(image, np.eye(8)) for own, image in pairs])
    unitary = np.linalg.svd(equations)[2][-1].reshape(8, 8) * np.sqrt(8)
    vector = generator.normal(size=(8, 2)) @ [1, 1j] * [1, 0, 0, 1, 0, 1, 1, 0]
    vectors = [np.linalg.matrix_power(unitary, power) @ vector for power in range(6)]

    operator = 0
    for column in columns.T:
        whole = matrix_of(words, column, 3)
        part = matrix_of(words, column * mirrored, 3)
        operator = operator + whole.conj().T @ whole + part @ part.conj().T
    expansion = Expansion(proof.squares[0], proof.group)
    terms = strings.total(list(expansion.terms()))
    standard, signs = proof.group.standard(terms.strings)
    found = polynomial_matrix(terms._replace(strings=standard).scaled(signs), 3)
    assert expansion.products < len(proof.squares[0].words) ** 2 / 4
    assert sum(np.vdot(v, found @ v).real for v in vectors) == pytest.approx(
        sum(np.vdot(v, operator @ v).real for v in vectors), rel=1e-12
    )


def test_merged_translates_have_the_terms_of_the_squares(monkeypatch):
    generator = np.random.default_rng(2)
    shapes = [(1, 0, 0), (2, 3, 0), (2, 0, 3), (3, 1, 2), (1, 2, 0)]
    places = [(shape, x, y) for shape in shapes for x in range(-1, 2) for y in range(2) if generator.random() < 0.8]
    cells = np.array([[(x, y), (x + 1, y), (x, y + 1)] for _, x, y in places])
    words = letters(np.zeros(3), np.array([shape for shape, _, _ in places]), cells)
    words = np.vstack([words, np.zeros((2, 3), dtype=int)])
    mirrored = generator.random(len(words)) < 0.3
    columns = generator.integers(-9, 10, size=(len(words), 2)).astype(float)
    squares = Squares(words, [(sp.eye_array(len(words)), columns)], mirrored)
    proof = Contents(SumOfSquares("", 1, 1, Terms.none(), None, [squares], dimension=2)).proof()

    found = list(Expansion(proof.squares[0], proof.group).terms())
    difference = [part.scaled(-1) for part in found]
    for column in columns.T:
        whole, part = (strings.of_words(proof.squares[0].words, values) for values in (column, column * mirrored))
        difference += [strings.product(strings.dagger(whole), whole), strings.product(part, strings.dagger(part))]
    terms = strings.total(difference)
    assert not strings.total([terms._replace(strings=proof.group.at_origin(terms.strings))]).values.size
    monkeypatch.setattr(Expansion, "_without_translates", lambda _, pairs: pairs)
    unmerged = Expansion(proof.squares[0], proof.group).terms()
    assert sum(len(part.values) for part in found) < sum(len(part.values) for part in unmerged)


# Altered files.


MODELS = {
    "singlet": lambda: rc.Model(
        rc.hubbard(2, electrons=2, U=3), "P,Q,G,stationarity", spin=0, symmetry="spin,automorphisms,particle-hole"
    ),
    "complex": lambda: rc.Model(rc.spinless_tv(4, electrons=2, V=1, twist=[0.9])),
    "one electron": lambda: rc.Model(rc.hubbard(2, electrons=1, U=3), "P,Q,G,T2"),
}


@pytest.fixture(scope="module")
def proof_of(tmp_path_factory):
    @cache
    def written(name):
        path = tmp_path_factory.mktemp("proof") / "a.proof"
        rc.write_proof(MODELS[name]().solve(), path)
        return path

    return written


def unpacked(path):
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name != "header.json"]
        arrays = {name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name))) for name in names}
        return json.loads(archive.read("header.json")), arrays


def packed(path, header, arrays, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as stream:
                np.save(stream, array)
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def exact_energy(header, arrays):
    """The least energy of the file's own Hamiltonian, among the file's own states."""
    modes = header["orbitals"] * header["spins"]
    if not set(arrays["hamiltonian/words"].flat) <= letter_matrices(modes).keys():
        return -1e6  # There is no such Hamiltonian, so even this bound must be refused.
    terms = matrix_of(arrays["hamiltonian/words"], arrays["hamiltonian/values"], modes)
    a = [matrix.toarray() for matrix in annihilators(modes)]
    fixed = [(sum(each.T @ each for each in a), header["electrons"])]
    if header["spins"] == 2:
        sz = sum((0.5 - mode % 2) * each.T @ each for mode, each in enumerate(a))
        raising = sum(up.T @ down for up, down in zip(a[::2], a[1::2], strict=True))
        spin = header["spin"]
        fixed += [(sz, header["sz"]), (raising.T @ raising + sz @ sz + sz, spin and spin * (spin + 1))]
    misses = [operator - value * np.eye(2**modes) for operator, value in fixed if value is not None]
    values, vectors = np.linalg.eigh(sum((miss @ miss for miss in misses), 0 * terms.real))
    states = vectors[:, values < 1e-9]
    return np.linalg.eigvalsh(states.T @ (terms + terms.conj().T) @ states / 2).min(initial=np.inf)


def mutated(header, arrays, generator):
    """With one entry changed, or one array scaled. The Hamiltonian, the class and the symmetries are favoured."""
    header = copy.deepcopy(header)
    kind = generator.integers(5)
    if kind == 0:
        header[generator.choice(["electrons", "spin", "sz"])] = generator.choice([None, 0, 0.5, 1, 2, 3, -1])
        return header, arrays
    if kind == 1:
        element = header["symmetries"][generator.integers(len(header["symmetries"]))]
        key = generator.choice(["modes", "signs", "exchanges", "conjugates"])
        changed = np.array(element[key])
        if key == "signs":
            changed[generator.integers(len(changed))] *= -1
        element[key] = (generator.permutation(changed) if changed.ndim else ~changed).tolist()
        return header, arrays
    name = generator.choice([name for name, array in arrays.items() if array.size and (kind > 2 or "hamil" in name)])
    array = arrays[name].copy()
    entry = generator.integers(array.size)
    if array.dtype.kind == "i":
        array.flat[entry] += generator.choice([-4, -2, -1, 1, 2, 4])
    elif generator.random() < 0.3:
        array *= generator.choice([-1, 0, 0.99, 1.01, 1e300])
    else:
        array.flat[entry] += generator.choice([-1, 1]) * 10.0 ** generator.integers(-9, 1)
    return header, arrays | {name: array}


@pytest.mark.slow_except("singlet-0", "complex-0")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", MODELS)
def test_an_altered_proof_gives_no_bound_above_the_exact_energy(name, seed, proof_of, tmp_path):
    generator = np.random.default_rng(seed)
    original = unpacked(proof_of(name))
    assert original[0]["lower_bound"] == pytest.approx(exact_energy(*original), abs=1e-2)
    reached_the_sum = 0
    for _ in range(25):
        with np.errstate(over="ignore"):
            header, arrays = mutated(*original, generator)
        energy = exact_energy(header, arrays)
        if not abs(energy) < 1e290:
            continue
        header["lower_bound"] = energy + 1e-11 * (1 + abs(arrays["hamiltonian/values"]).sum())
        with pytest.raises(Refusal) as refusal:
            checking.check(reading.read(packed(tmp_path / "b.proof", header, arrays)))
        reached_the_sum += "do not prove the bound" in str(refusal.value)
    assert reached_the_sum > 5


def test_damaged_bytes_are_refused_or_change_nothing(proof_of, tmp_path):
    generator = np.random.default_rng(0)
    data = proof_of("singlet").read_bytes()
    undamaged = rc.verify_proof(proof_of("singlet"))
    refused = 0
    for number in range(60):
        changed = bytearray(data if number % 6 else data[: generator.integers(1, len(data))])
        changed[generator.integers(len(changed))] ^= 1 << generator.integers(8)
        (tmp_path / "b.proof").write_bytes(changed)
        try:
            assert rc.verify_proof(tmp_path / "b.proof") == undamaged
        except rc.InputError:
            refused += 1
    assert refused > 30


# False proofs that would be right but for one check. On one mode, H = -n has the least energy -1.


def occupation(mode, value=1.0, cells=None):
    return Terms(letters([[mode, mode]], [[CREATOR, ANNIHILATOR]], cells), np.array([value]))


def refusal_of(identity, bound, **operators):
    contents = Contents(identity)
    for name, numbered in operators.items():
        contents.set_operators(name, numbered)
    contents.header["lower_bound"] = bound
    with pytest.raises(Refusal) as refusal:
        checking.check(contents.proof())
    return str(refusal.value)


def number(value):
    return Terms(np.zeros((1, 0), dtype=int), np.array([value]))


def test_false_proofs():
    one_mode = SumOfSquares("", 1, 1, occupation(0, -1), None)
    assert "do not prove" in refusal_of(one_mode, np.nextafter(-1, 0))
    assert "symmetry 1" in refusal_of(replace(one_mode, symmetries=[symmetry([0], exchanges=True)]), -0.5)
    full = replace(one_mode, electrons=1)
    assert "symmetry 1" in refusal_of(replace(full, symmetries=[symmetry([0], exchanges=True)]), -0.5)
    assert "does not empty" in refusal_of(full, 0, emptying={0: occupation(0, -1)})
    assert "no restriction" in refusal_of(one_mode, 0, multipliers={entries.NUMBER: number(-1)})
    positive = replace(one_mode, restrictions=[Restriction("n >= 0", "is not negative", occupation(0))])
    assert "negative multiplier" in refusal_of(positive, 0, multipliers={entries.FIRST_RESTRICTION: number(-1)})
    hop = Terms(letters([[0, 1]], [[CREATOR, ANNIHILATOR]]), np.ones(1))
    pinned = SumOfSquares("", 2, 1, hop, 1, restrictions=[Restriction("empty", "annihilates", occupation(0))])
    assert "stationary" in refusal_of(pinned, -9, commuted={0: hop})


def test_false_proofs_on_an_infinite_lattice():
    here, there = ([[[cell], [cell]]] for cell in (0, 1))
    hop = Terms(letters([[0, 0]], [[CREATOR, ANNIHILATOR]], [[[0], [1]]]), np.array([2.0]))
    chain = SumOfSquares("", 1, 1, hop, 0.5, dimension=1)
    # Only the mean density is known, so it has no contractions.
    assert "no number" in refusal_of(chain, -9, multipliers={entries.NUMBER: occupation(0, cells=there)})
    assert "no number of electrons" in refusal_of(chain, -9, emptying={0: occupation(0, cells=here)})
    assert "symmetry 1" in refusal_of(replace(chain, symmetries=[symmetry([0], dimension=1, stagger=[1])]), -9)
    assert "leaves its places" in refusal_of(chain, -9, commuted={0: hop})


def test_a_proof_by_hand(tmp_path):
    """A chain at half filling: a+(0) a(1) + a+(1) a(0) = (a(0) + a(1))+ (a(0) + a(1)) - n(0) - n(1) >= -1."""
    hop = Terms(letters([[0, 0]], [[CREATOR, ANNIHILATOR]], [[[0], [1]]]), np.array([2.0]))
    square = Squares(letters([[0], [0]], ANNIHILATOR, [[[0]], [[1]]]), [(sp.eye_array(2), np.ones((2, 1)))])
    write_identity(tmp_path / "a.proof", SumOfSquares("chain", 1, 1, hop, 0.5, [square], dimension=1))
    assert -1 - 1e-12 < rc.verify_proof(tmp_path / "a.proof").lower_bound <= -1


@pytest.mark.parametrize("seed", range(3))
def test_wrong_hints_prove_no_more(seed, proof_of):
    generator = np.random.default_rng(seed)
    header, arrays = unpacked(proof_of("singlet"))
    header["lower_bound"] = exact_energy(header, arrays) + 1e-9

    def products(places, generators):
        return [(generator.integers(1 + n), generator.integers(len(generators))) for n in range(10)]

    def ranking(group):
        return lambda words: generator.integers(1 + seed, size=(len(words), 2 * len(group.image_table)))

    with pytest.raises(Refusal, match="do not prove"):
        checking.check(entries.Proof(header, arrays, Hints(products, ranking)))


# True proofs that are not about the problem that they resemble.


def test_an_assumption_that_differs_by_rounding_proves_nothing_of_the_problem(tmp_path):
    """The file has the model's equality twice, and their constants differ by 2**-40. No state obeys both."""
    model = rc.Model(rc.hubbard(2, electrons=2, U=3), ["P", rc.expect(rc.number(0, rc.UP)) == 0.25])
    identity = bare_identity(relaxation_of(model).declaration)
    (own,) = identity.restrictions
    words, values = own.operator
    shifted = own._replace(operator=Terms(words, values + 2.0**-40 * ~words.any(axis=1)))
    contents = Contents(replace(identity, restrictions=[own, shifted]))
    first = entries.FIRST_RESTRICTION
    contents.set_operators("multipliers", {first: number(2.0**50), first + 1: number(-(2.0**50))})
    contents.header["lower_bound"] = 1000.0
    contents.save(tmp_path / "a.proof")
    assert rc.verify_proof(tmp_path / "a.proof").assumptions
    with pytest.raises(rc.InputError, match="do not prove"):
        rc.verify_proof(tmp_path / "a.proof", model)


def test_a_far_cell_does_not_pass_for_a_near_one(tmp_path):
    """The file moves one end of the interaction by 2**14 cells."""
    model = rc.Model(rc.spinless_tv("infinite", density=1, V=1, t=0), "local")
    contents = Contents(bare_identity(relaxation_of(model).declaration))
    contents.header["lower_bound"] = -9.0
    contents.save(tmp_path / "a.proof")
    assert rc.verify_proof(tmp_path / "a.proof", model).is_compared
    contents.arrays["places"] = contents.arrays["places"].astype(np.int32) * np.int32([1, 2**14 + 1])
    contents.save(tmp_path / "a.proof")
    with pytest.raises(rc.InputError, match="further away"):
        rc.verify_proof(tmp_path / "a.proof", model)


# Files that are no proofs.


class Explosive:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_file_runs_no_code(proof_of, tmp_path):
    header, arrays = unpacked(proof_of("singlet"))
    explosive = Explosive(tmp_path / "ran")
    packed(tmp_path / "b.proof", header, arrays | {"places": np.array([explosive], dtype=object)})
    (tmp_path / "c.proof").write_bytes(pickle.dumps(explosive))
    for name in ("b.proof", "c.proof"):
        with pytest.raises(rc.InputError, match="plain numbers|no proof"):
            rc.verify_proof(tmp_path / name)
    assert not explosive.path.exists()


def test_oversized_files_are_refused_before_any_work(proof_of, tmp_path, monkeypatch):
    monkeypatch.setattr(checking, "check", None)
    monkeypatch.setattr(reading, "_FREE_BYTES", 2**10)
    header, arrays = unpacked(proof_of("singlet"))
    many = np.random.default_rng(0).integers(1, 4, (200_000, 1), dtype=np.int8)
    files = {
        "too many bytes": (header, arrays | {"extra": np.zeros(2**20)}),
        "no valid orbitals": (header | {"orbitals": 10**9}, arrays),
        "too many strings": (header, arrays | {"squares/0/words": many, "squares/0/mirrored": 0 * many[:, 0]}),
        "too many symmetries": (header | {"symmetries": 100 * header["symmetries"]}, arrays),
        "too many factors": (header | {"squares": [{"factors": 300_000 * [0], "limbs": 1}]}, arrays | {"a": many}),
        "squares are too large": (
            header | {"squares": [{"factors": 2000 * [0], "limbs": 1}]},
            arrays | {"factors/0": many},
        ),
        "version 2": (header | {"version": 2}, arrays),
    }
    for message, contents in files.items():
        with pytest.raises(rc.InputError, match=message):
            rc.verify_proof(packed(tmp_path / "b.proof", *contents))


def test_text_in_a_file_cannot_pass_for_a_line_of_the_statement(proof_of, tmp_path):
    header, arrays = unpacked(proof_of("singlet"))
    path = packed(tmp_path / "b.proof", header | {"description": "x\nlower bound  0\x1b[8m"}, arrays)
    lines = str(rc.verify_proof(path)).splitlines()
    assert len(lines) == 5 and "\x1b" not in lines[0]


def test_an_assumption_cannot_hide_behind_its_name(tmp_path):
    empty = Restriction("none", "annihilates", occupation(0))
    shown = str(
        write_identity(tmp_path / "a.proof", SumOfSquares("", 1, 1, occupation(0, -1), None, restrictions=[empty]))
    )
    assert "assumptions  none" not in shown and "(rigorous)" not in shown


def test_a_file_has_each_entry_once(proof_of, tmp_path):
    header, arrays = unpacked(proof_of("singlet"))
    stream = io.BytesIO()
    np.save(stream, arrays["hamiltonian/values"])
    with pytest.raises(rc.InputError, match="holds 'hamiltonian/values'"):
        rc.verify_proof(packed(tmp_path / "b.proof", header, arrays, **{"hamiltonian/values": stream.getvalue()}))
    with zipfile.ZipFile(tmp_path / "c.proof", "w") as archive:
        archive.writestr("header.json", '{"lower_bound": 7, ' + json.dumps(header)[1:])
    with pytest.raises(rc.InputError, match="repeats a key"):
        rc.verify_proof(tmp_path / "c.proof")


def project_imports(path):
    nodes = list(ast.walk(ast.parse(Path(path).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    return {m for m in modules if m.startswith("rdmcvx") and not m.startswith("rdmcvx.proofs.verifier")}


def test_the_verifier_imports_nothing_else_of_the_project():
    for path in [*Path(checking.__file__).parent.glob("*.py"), hints.__file__, statement.__file__]:
        assert project_imports(path) == set()
    assert project_imports(reading.__file__) == {"rdmcvx.proofs.hints"}
