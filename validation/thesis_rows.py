"""What the thesis reports, as rows that compare a published number or statement with calculations."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from validation.judge import INDEPENDENT, Row
from validation.outcomes import DATA, Job
from validation.thesis_jobs import tolerance

TIERS = ("slice", "quick", "full", "all")
TWO_INDEX = "P,Q,G"
THREE_INDEX = "P,Q,G,T1,T2"
SUBSYSTEM = "P,Q,G,subsystem"
HARTREE_FOCK = "Hartree-Fock column of those tables"
NEUTRAL = {"Be": 4, "Ne": 10, "Si": 14}

# The atom tables print this many significant digits, but leave out zeros at the end.
ATOM_DIGITS = 8
# The largest ring that the dense independent model solves in minutes.
SMALL_RING = 10

# How the words of the thesis are read. Two curves or charges that "agree" are this close:
CLOSE = 0.01
# A curve "rises" or "falls" by a step larger than this, ten times the solver's tolerance:
STEP = 1e-3
# Where T1 and T2 "correctly describe" what P, Q and G do not, less than this share of the error remains:
REMAINING_ERROR = 0.5


def rows() -> list[Row]:
    return [*_atoms(), *_hartree_fock(), *_molecules(), *_rings(), *_curves()]


def independent_jobs(row: Row) -> list[Job]:
    """The calculations of a row that the independent model can repeat."""

    def within_reach(job: Job) -> bool:
        if job[0] == "ring":
            return job[1] <= SMALL_RING and job[4] in (TWO_INDEX, THREE_INDEX)
        return job[0] == "atom" and job[2] == "cc-pVDZ"

    return [(INDEPENDENT, *job) for job in row.jobs if within_reach(job)]


def _read(name: str) -> list[dict[str, str]]:
    lines = (DATA / name).read_text().splitlines()
    return list(csv.DictReader((line for line in lines if not line.startswith("#")), delimiter="\t"))


def _atom_row(table: str, case: str, line: dict[str, str], job: Job) -> Row:
    charge = int(line["Z"])
    neutral = charge == NEUTRAL[line["element"]]
    tier = {
        "cc-pVDZ": "slice" if neutral else "quick",
        "cc-pVTZ": "full" if neutral or charge in (20, 28) else "all",
        "cc-pVQZ": "full" if neutral else "all",
    }[line["basis"]]
    printed = line["energy"].ljust(len("-.") + ATOM_DIGITS, "0")
    return Row(table, case, printed, tier, (job,), solver_error=tolerance(job))


def _atoms() -> Iterator[Row]:
    for line in _read("atoms.tsv"):
        element, basis, charge, mode, _ = line.values()
        job = ("atom", element, basis, int(charge), mode, 1e-5 if basis == "cc-pVQZ" else 1e-6)
        row = _atom_row(f"{element}, {basis}", f"Z = {charge}", line, job)
        if mode == "highest-weight":
            # The second job has no say in the verdict. It is the evidence for a hypothesis in docs/validation.md.
            jobs = (job, ("silicon_as_described", int(charge)))
            row = replace(row, table=f"{row.table}, highest weight", tier="quick", jobs=jobs)
        yield row


def _hartree_fock() -> Iterator[Row]:
    for line in _read("hartree_fock.tsv"):
        element, basis, charge, _ = line.values()
        job = ("hartree_fock", element, basis, int(charge), 1e-7)
        yield _atom_row(HARTREE_FOCK, f"{element}, {basis}, Z = {charge}", line, job)


def _molecules() -> Iterator[Row]:
    for line in _read("beb.tsv"):
        distance = float(line["distance"])
        for column, conditions in (("plain", TWO_INDEX), ("subsystem", SUBSYSTEM)):
            jobs = (("beb_full_ci", distance), ("beb", distance, conditions))
            yield Row(
                "BeB+, full CI - v2DM in millihartree",
                f"{distance} A, {column}",
                line[column],
                "full" if distance in (2, 5, 9) else "all",
                jobs,
                lambda exact, bound: 1000 * (exact["energy"] - bound["energy"]),
                1000 * sum(map(tolerance, jobs)),
            )
    for conditions, printed in ((TWO_INDEX, "0.38"), (SUBSYSTEM, "0.00")):
        yield _charge_row("BeB+, charge of Be at 9 A", printed, ("beb", 9.0, conditions), "beryllium_charge")
    table = "NO+ at 30 A in 6-31G, electrons on N"
    yield _charge_row(table, "6.53", ("no_plus", TWO_INDEX), "on_nitrogen")
    row = _charge_row(table, "the products are N and O+ (7 electrons on N)", ("no_plus", SUBSYSTEM), "on_nitrogen")
    yield replace(row, holds=lambda electrons: abs(electrons - 7) < CLOSE)


def _charge_row(table: str, printed: str, job: Job, key: str) -> Row:
    return Row(table, job[-1], printed, "full", (job,), lambda found: found[key], tolerance(job), observables=(key,))


def _ring_job(sites: int, electrons: int, repulsion: int, conditions: str) -> Job:
    """The thesis does not state the spin. Its values for even N are singlets with P, Q, G, and free with T1 and T2."""
    spin = "free" if electrons % 2 or conditions == THREE_INDEX else 0
    return "ring", sites, electrons, repulsion, conditions, spin, 1e-4 if sites <= 20 else 5e-4


def _is_slow(job: Job) -> bool:
    return job[1] == 50 or (job[1], job[4]) in ((20, THREE_INDEX), (10, "lifting"))


def _rings() -> Iterator[Row]:
    for line in _read("hubbard.tsv"):
        sites, electrons, repulsion = (int(line[key]) for key in ("sites", "electrons", "U"))
        job = _ring_job(sites, electrons, repulsion, line["conditions"])
        per = electrons if line["table"] == "large-U" else 1
        yield Row(
            f"Hubbard rings, {line['table']} table" + ", per particle" * (per > 1),
            f"L = {sites}, N = {electrons}, U = {repulsion}, {line['conditions']}",
            line["energy"],
            "full" if _is_slow(job) else "slice" if (sites, repulsion) == (6, 100) else "quick",
            (job,),
            lambda outcome, per=per: outcome["energy"] / per,
            tolerance(job) / per,
        )


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    """The largest difference of two curves from k = 0 to pi, at the momenta that both rings have."""
    shared = np.gcd(len(first) - 1, len(second) - 1)
    return float(abs(first[:: (len(first) - 1) // shared] - second[:: (len(second) - 1) // shared]).max())


def _remaining_error(exact: np.ndarray, two_index: np.ndarray, three_index: np.ndarray) -> float:
    return _distance(three_index, exact) / _distance(two_index, exact)


def _largest_rise(curve: np.ndarray) -> float:
    return float(np.diff(curve).max())


def _turns(curve: np.ndarray) -> int:
    """How often the curve changes direction. The point k = 0 only counts the particles or their spin."""
    steps = np.diff(curve[1:])
    return int(np.count_nonzero(np.diff(np.sign(steps[abs(steps) > STEP]))))


def _peak(curve: np.ndarray) -> float:
    """The momentum of the highest point, over pi."""
    return int(np.argmax(curve)) / (len(curve) - 1)


def _statement(
    text: str, curve: str, measure: Callable[..., float], holds: Callable[[float], bool], *rings: tuple
) -> Row:
    """A row for `text`, which `holds` or not for the `measure` of the `curve` of these rings (L, N, U, conditions)."""
    jobs = tuple(_ring_job(*ring) for ring in rings)
    return Row(
        "Momentum and correlation curves",
        "{} curve, L = {}, N = {}, U = {}".format(curve, *rings[0]),
        text,
        "full" if any(map(_is_slow, jobs)) else "quick",
        jobs,
        lambda *outcomes: measure(*(np.array(outcome[curve]) for outcome in outcomes)),
        holds=holds,
        observables=(curve,),
    )


def _curves() -> Iterator[Row]:
    """The thesis gives its curves as figures only, so the rows are what its text says about them.

    It draws them for L = 20. Comparisons of the two sets of conditions use L = 10, where the exact state is at hand.
    """
    every_curve = ("momentum", "charge", "spin")
    for curve, electrons in (*((curve, 6) for curve in every_curve), ("spin", 10)):
        yield _statement(
            "T1 T2 leaves less than half of the error of P Q G (share left)",
            curve,
            _remaining_error,
            lambda share: share < REMAINING_ERROR,
            *((10, electrons, 100, conditions) for conditions in ("exact", TWO_INDEX, THREE_INDEX)),
        )

    def close(text: str, curve: str, *rings: tuple) -> Row:
        return _statement(f"{text} (largest difference)", curve, _distance, lambda distance: distance < CLOSE, *rings)

    for curve, *ring in (*((curve, 10, 6, 1) for curve in every_curve), ("charge", 10, 10, 100)):
        yield close("P Q G and T1 T2 agree", curve, (*ring, TWO_INDEX), (*ring, THREE_INDEX))
    for small, large in ((12, 30), (16, 40)):
        rings = ((20, small, 100, TWO_INDEX), (50, large, 100, TWO_INDEX))
        yield close("with P Q G, L = 50 lies on the same curve", "momentum", *rings)

    for text, conditions, holds in (
        ("with P Q G it only falls", TWO_INDEX, lambda rise: rise <= STEP),
        ("with T1 T2 it falls and rises again", THREE_INDEX, lambda rise: rise > STEP),
    ):
        yield _statement(f"{text} (largest rise)", "momentum", _largest_rise, holds, (20, 16, 100, conditions))

    for curve, electrons in (("charge", 12), ("charge", 16), ("spin", 16)):
        # A single peak is one turn.
        ring = (20, electrons, 100, TWO_INDEX)
        yield _statement("with P Q G it oscillates (turns)", curve, _turns, lambda turns: turns > 1, ring)

    for sites, electrons in ((10, 10), (20, 12), (20, 16)):
        twice_fermi = electrons / sites
        text = f"with T1 T2 it peaks at 2 kF = {twice_fermi:g} pi (k / pi of the peak)"
        yield _statement(text, "spin", _peak, partial(np.isclose, twice_fermi), (sites, electrons, 100, THREE_INDEX))
