import gzip
import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci
from pyscf.tools import fcidump

import rdmcvx as rc
from rdmcvx.algebra.expansion import expand
from rdmcvx.systems import data_of

HEADER = " &FCI NORB=2,NELEC=2,MS2=0,\n  ORBSYM=1,5,\n  ISYM=1,\n &END\n"
MRCC_HEADER = "   2   2\n   1   5\n 150000\n"
BODY = "0.7 1 1 1 1\n0.2 2 1 2 1\n0.6 2 2 1 1\n0.8 2 2 2 2\n-1.2 1 1 0 0\n-0.4 2 2 0 0\n0.5 0 0 0 0\n"
ENERGY = 0.5 + np.linalg.eigvalsh([[-2.4 + 0.7, 0.2], [0.2, -0.8 + 0.8]])[0]
SEEDED = settings(derandomize=True, max_examples=60, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("fcidump") / "FCIDUMP"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rc.read_fcidump(path, **options)

    return read


def assert_same(a, b):
    difference = expand(a.hamiltonian - b.hamiltonian, data_of(a).space)
    assert max(difference.scale, abs(difference.constant)) < 1e-12


def records(array, shift=(0, 0, 0, 0)):
    rows = ((array[at], *np.add(at, shift[: len(at)]) + 1, 0, 0)[:5] for at in zip(*np.nonzero(array), strict=True))
    return "".join("{:.17g} {} {} {} {}\n".format(*row) for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        HEADER + BODY,
        "$fci norb = 2 nelec=2 orbsym=0 4 uhf=.false. title='a/b' $end\n" + BODY,
        "! made by hand\n&FCI\nNORB=2, ! two\nNELEC=2,\nORBSYM=1*1,1*5, OCC=8*0\n/\n" + BODY + "\n\n",
        "&FCI NORB=2,NELEC=2,ORBSYM(1)=1,ORBSYM(2)=5&END\n" + BODY.replace("0.7", "7.D-1").replace("0.8", ".8+000"),
        HEADER + BODY.replace("2 1 2 1", "1 2 2 1").replace("2 2 1 1", "1 1 2 2") + "-0.6 1 0 0 0\n0.3 2 0 0 0\n",
        HEADER + BODY.replace(" ", ",\t") + "0.6 1 1 2 2",
        *(HEADER.replace("&END", end) + BODY for end in ("/&END", "/\n &END", "&END /", "$end\n/")),
        HEADER + re.sub(r"(?m)^(\S+)", r"\1 0.0", BODY),
        HEADER.replace("ISYM", "COMPLEX=.TRUE.,ISYM") + re.sub(r"(?m)^(\S+)", r" ( \1,-2.4D-17)", BODY),
        MRCC_HEADER + BODY,
        "\t2\t2\n1\n5\n" + BODY + "\t1\t2\n\t2\t1",
        gzip.compress((HEADER + BODY).encode()),
        *(
            (HEADER + BODY).replace("\n", "\r\n").encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
        ),
    ],
)
def test_dialects(read, content):
    system = read(content)
    assert rc.ground_state(system).energy == pytest.approx(ENERGY)
    assert [symmetry.name for symmetry in system.symmetries] == ["point-group"]


def test_imaginary_noise_is_charged_to_the_bound(read):
    with pytest.warns(UserWarning, match="subtracted from the lower bound"):
        system = read("&FCI NORB=2,NELEC=1 /\n-1 0 1 1 0 0\n-1 0 2 2 0 0\n0 8e-9 2 1 0 0\n")
    lowest = np.linalg.eigvalsh([[-1, -8e-9j], [8e-9j, -1]])[0]
    assert lowest - 2e-8 < rc.ground_state(system).energy - data_of(system).energy_error <= lowest + 1e-15


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + BODY.replace("0.2", "0.2 1e-6"), "the integrals are complex, and some"),
        (HEADER.replace("&END", "/\n&END") + BODY.replace("0.2", "x"), "line 7: expected a value"),
        (MRCC_HEADER + BODY.replace("0.2", "x"), "line 5: expected a value"),
        (MRCC_HEADER.replace("150000", "-3") + BODY, "line 3: .* spinors"),
        ("2 2\n1 1 1\n150000\n" + BODY, "each of 2 orbitals, not 3"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(read, content, message):
    with pytest.raises(rc.InputError, match=message):
        read(content)


def test_the_orbital_order_after_an_mrcc_file_is_not_taken_for_a_record(read):
    body = "".join(f"-{i}.0 {i} {i} 0 0\n" for i in range(1, 6)) + "0.5 0 0 0 0\n"
    assert_same(read(f"5 2\n1 1 1\n1 1\n150000\n{body}1 2 3 4 5\n1 2 3 4 5\n"), read(f"&FCI NORB=5,NELEC=2 /\n{body}"))


def test_spins_that_do_not_interact_are_named(read):
    same_spin = "0.7 1 1 1 1\n0.7 2 2 2 2\n-1 1 1 0 0\n-1 2 2 0 0\n"
    with pytest.warns(UserWarning, match="no up-down integrals"):
        assert rc.ground_state(read(f"&FCI NORB=2,NELEC=2,IUHF=1 /\n{same_spin}")).energy == pytest.approx(-2)


def test_false_labels_are_dropped_with_a_warning(read):
    with pytest.warns(UserWarning, match="ORBSYM"):
        assert not read(HEADER + BODY + "0.1 1 2 0 0\n").symmetries


@SEEDED
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_any_choice_among_equivalent_records_gives_the_same_hamiltonian(read, seed, size):
    generator, pairs = np.random.default_rng(seed), size * (size + 1) // 2
    h1, eri = (
        generator.normal(size=(size, size)),
        ao2mo.restore(1, generator.normal(size=pairs * (pairs + 1) // 2), size),
    )
    lower, lines = [(i, j) for i in range(size) for j in range(i + 1)], []
    for left, right in itertools.combinations_with_replacement(lower, 2):
        where = generator.permuted(generator.permutation([left, right]), axis=1).ravel()
        lines.append(
            f"{eri[tuple(where)]:.17E} ".replace("E", generator.choice(list("EeDd"))) + " ".join(map(str, where + 1))
        )
    lines += ["{:.17g} {} {} 0 0".format((h1 + h1.T)[pair], *generator.permutation(pair) + 1) for pair in lower]
    text = f"&FCI NORB={size},NELEC=2 /\n" + "\n".join(generator.permutation(lines))
    assert_same(read(text), rc.from_integrals(h1 + h1.T, eri, 2))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(SEEDED, max_examples=250)
@given(st.integers(0, len(HEADER + BODY)), st.integers(0, 4), st.text("0123456789-+.,*/=&eD(! \n\x00é", max_size=4))
def test_damage_gives_a_system_or_one_clear_error(read, at, removed, inserted):
    try:
        system = read((HEADER + BODY)[:at] + inserted + (HEADER + BODY)[at + removed :])
    except rc.InputError as error:
        assert "FCIDUMP" in str(error)
    else:
        assert 0 <= system.electrons <= 2 * system.orbitals


def test_the_three_unrestricted_layouts(read):
    generator = np.random.default_rng(2)
    up, down = (h + h.T for h in generator.normal(size=(2, 2, 2)))
    aa, bb = (ao2mo.restore(1, packed, 2) for packed in generator.normal(size=(2, 6)))
    ab = ao2mo.restore(1, generator.normal(size=(3, 3)), 2)
    expected = fci.direct_uhf.kernel((up, down), (aa, ab, bb), 2, (2, 1))[0]
    alternating, one = np.zeros((4,) * 4), np.zeros((4, 4))
    for (s, t), block in {(0, 0): aa, (0, 1): ab, (1, 1): bb}.items():
        alternating[s::2, s::2, t::2, t::2], one[s::2, s::2] = block, (up, down)[s]
    stacked = [(aa, (0,) * 4), (ab, (0, 0, 2, 2)), (bb, (2,) * 4), (up, (0, 0)), (down, (2, 2))]
    for header, body in [
        ("NORB=2,IUHF=1", "".join(records(part) + "0. 0 0 0 0\n" for part in (aa, bb, ab, up, down))),
        ("NORB=4,UHF=.TRUE.", records(alternating) + records(one)),
        ("NORB=2", "".join(records(*part) for part in stacked)),
    ]:
        system = read(f"&FCI NELEC=3,MS2=1,{header} /\n{body}")
        assert (system.spin, system.sz, rc.ground_state(system).energy) == ("free", 0.5, pytest.approx(expected))
    sections = "".join(records(part) + "0. 0 0 0 0\n" for part in (aa, bb, ab, up, down))
    assert rc.ground_state(read(f"2 3\n1 1\n150000\n{sections}0. 0 0 0 0\n")).energy == pytest.approx(expected)


def test_integrals_over_plane_waves(read):
    k = np.array([0, 1, -1, 2])
    eri = 1.0 * ((k[:, None, None, None] - k[:, None, None] + k[:, None] - k) % 4 == 0)
    text = "&FCI NORB=4,NELEC=4 /\n" + records(eri) + records(np.diag([-2.0, 0, 0, 2]))
    with pytest.raises(rc.InputError, match="permutations"):
        read(text)
    ring = rc.ground_state(rc.hubbard(4, electrons=4, U=4)).energy
    assert rc.ground_state(read(text, permutations=4)).energy == pytest.approx(ring)


def test_lz_labels_pick_the_partner_that_conserves_them(read):
    system = read("&FCI NORB=2,NELEC=2,SYMLZ=1,-1 /\n0.3 1 2 1 2\n-1 1 1 0 0\n-1 2 2 0 0\n")
    eri = np.zeros((2,) * 4)
    eri[0, 1, 1, 0] = eri[1, 0, 0, 1] = 0.3
    assert_same(system, rc.from_integrals(-np.eye(2), eri, 2))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + BODY + "0.1 1 2 0\n", "line 12: expected a value"),
        (HEADER + "NaN 1 1 1 1\n", "line 5: the value is not finite"),
        (HEADER + "1e999 1 1 1 1\n", "line 5: the value is not finite"),
        (HEADER + BODY + "0.1 1 3 1 1\n", "line 12: the index 3"),
        (HEADER + BODY + "0.1 0 1 1 1\n", "line 12: an index is 0"),
        (HEADER + "(0.1,0.2) 1 1 1 1\n-1 1 1 0 0\n", "line 5: this two-electron integral is complex"),
        (HEADER + BODY + "0.1 1 2 0 0\n0.2 2 1 0 0\n", "lines 12 and 13 give different values"),
        (HEADER + BODY + "0.6 0 0 0 0\n", "core energy"),
        (HEADER.replace("NORB=2", "NORB=2000000000") + BODY, "line 1: .*memory"),
        (HEADER.replace("NORB=2", "NORB=900") + BODY, "line 1: NORB is 900"),
        (HEADER.replace("NELEC=2", "NELEC=5") + BODY, "line 1: NELEC"),
        (HEADER.replace("MS2=0", "MS2=1") + BODY, "line 1: MS2"),
        (HEADER.replace("ISYM=1", "IUHF=1") + BODY, "marked unrestricted"),
        (HEADER.replace("&END", "") + BODY, "never closed"),
        (HEADER, "no integrals"),
        (gzip.compress((HEADER + BODY).encode())[:-12], "cannot read"),
    ],
)
def test_broken_files_are_refused(read, content, message):
    with pytest.raises(rc.InputError, match=message):
        read(content)


def four_fold():
    eri = np.random.default_rng(3).normal(size=(3,) * 4) * (np.random.default_rng(4).random((3,) * 4) < 0.2)
    eri = eri + eri.transpose(1, 0, 3, 2)
    return rc.from_integrals(np.eye(3), eri + eri.transpose(2, 3, 0, 1), 3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: rc.pairing(3, electrons=2, g=1),
        lambda: rc.System(
            rc.hubbard(3, electrons=3, U=1, V=2).hamiltonian + rc.number(0) * rc.number(2), 3, 3, sz=-0.5
        ),
        four_fold,
    ],
)
def test_what_is_written_reads_back(tmp_path, build):
    rc.write_fcidump(system := build(), tmp_path / "out.gz")
    assert_same(read := rc.read_fcidump(tmp_path / "out.gz"), system)
    assert (read.electrons, read.sz) == (system.electrons, system.sz)


def test_pyscf_reads_what_is_written(tmp_path):
    rc.write_fcidump(system := rc.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g"), tmp_path / "lih")
    data = fcidump.read(str(tmp_path / "lih"), verbose=False)
    energy = fci.direct_spin1.kernel(data["H1"], data["H2"], data["NORB"], data["NELEC"], ecore=data["ECORE"])[0]
    assert energy == pytest.approx(rc.ground_state(system).energy)
    assert len(set(data["ORBSYM"])) == 3
