"""What the thesis reports, as rows that compare a published number or statement with calculations."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

TIERS = ("slice", "quick", "full", "all")
THREE_INDEX = "P,Q,G,T1,T2"

# The thesis's atomic values come from a barrier method, which stops about this far above the optimum.
BARRIER_GAP = 1e-5

# A function of thesis_jobs by name, and its arguments.
Job = tuple


@dataclass(frozen=True)
class Row:
    """`compute` turns the outcomes of `jobs` into a number to set beside `published`, or into the truth of a statement.

    They agree if computed - published lies within `allowed`. A row with an `excuse` may fall outside, provided that
    `confirm`, a second test on the computed value and the outcomes, supports the excuse.
    """

    table: str
    case: str
    published: str
    tier: str
    jobs: tuple[Job, ...]
    compute: Callable[..., float | bool]
    allowed: tuple[float, float] = (0.0, 0.0)
    excuse: str = ""
    confirm: Callable[..., bool] | None = None


def rows() -> list[Row]:
    return [*_atoms(), *_molecules(), *_rings(), *_curves()]


def _read(name: str) -> list[dict[str, str]]:
    lines = (Path(__file__).parent / "data" / name).read_text().splitlines()
    return list(csv.DictReader((line for line in lines if not line.startswith("#")), delimiter="\t"))


def _rounding(printed: str) -> float:
    return 0.5 * 10.0 ** -len(printed.partition(".")[2])


def _energy(outcome: dict, *_: dict) -> float:
    return outcome["energy"]


def _atoms() -> Iterator[Row]:
    for line in _read("atoms.tsv"):
        element, basis, charge, mode, printed = line.values()
        neutral = int(charge) == {"Be": 4, "Ne": 10, "Si": 14}[element]
        tier = {
            "cc-pVDZ": "slice" if neutral and mode == "ensemble" else "quick",
            "cc-pVTZ": "full" if neutral or charge in ("20", "28") else "all",
            "cc-pVQZ": "full" if neutral else "all",
        }[basis]
        tol = 1e-5 if basis == "cc-pVQZ" else 1e-6
        jobs: tuple[Job, ...] = (("atom", element, basis, int(charge), mode, tol),)
        slack, published = _rounding(printed) + tol, float(printed)
        # Eight digits are printed, without the zeros at their end.
        slack = min(slack, 0.5 * 10.0 ** (len(str(int(abs(published)))) - 8) + tol)
        if mode == "ensemble":
            excuse = "stopped early"

            def confirm(computed: float, _: dict, published: float = published) -> bool:
                return 0 < published - computed < 2e-4
        else:
            excuse, jobs = "weaker, stopped early", (*jobs, ("silicon_as_described", int(charge)))

            def confirm(_: float, __: dict, weaker: dict, published: float = published) -> bool:
                return 0 < published - weaker["energy"] < 3e-3

        case = f"Z = {charge}" + ", highest weight" * (mode != "ensemble")
        yield Row(
            f"{element}, {basis}", case, printed, tier, jobs, _energy, (-slack - BARRIER_GAP, slack), excuse, confirm
        )


def _molecules() -> Iterator[Row]:
    for line in _read("beb.tsv"):
        yield from _beb_rows(float(line["distance"]), line["plain"], line["subsystem"])
    for conditions, printed in (("P,Q,G", "0.38"), ("P,Q,G,subsystem", "0.00")):
        job = ("beb", 9.0, conditions)
        yield Row("BeB+, charge of Be at 9 A", conditions, printed, "full", (job,), _charge, (-0.01, 0.01))
    for conditions, whole in (("P,Q,G", False), ("P,Q,G,subsystem", True)):
        statement = f"{'whole' if whole else 'fractional'} charges"
        test = _is_whole if whole else lambda outcome: abs(outcome["on_nitrogen"] % 1 - 0.5) < 0.3
        yield Row("NO+ at 30 A, 6-31G", conditions, statement, "full", (("no_plus", conditions),), test)


def _beb_rows(distance: float, plain: str, constrained: str) -> Iterator[Row]:
    # The thesis's basis is not known for certain, so errors in millihartree are compared to a fifth of one.
    within, tier = 0.2, "full" if distance in (2, 5, 9) else "all"
    jobs = ("beb_full_ci", distance), ("beb", distance, "P,Q,G"), ("beb", distance, "P,Q,G,subsystem")

    def higher_alike(_: float, exact: dict, without: dict, with_it: dict) -> bool:
        """An unconverged full CI can only raise the errors, and leaves the difference of the two columns alone."""
        gain = 1000 * (with_it["energy"] - without["energy"])
        higher = float(plain) > 1000 * (exact["energy"] - without["lower_bound"])
        return higher and abs(gain - (float(plain) - float(constrained))) < within / 2

    for at, (column, printed) in enumerate((("plain", plain), ("subsystem", constrained))):
        yield Row(
            "BeB+, full CI - v2DM in millihartree",
            f"{distance} A, {column}",
            printed,
            tier,
            jobs,
            lambda exact, *bounds, at=at: 1000 * (exact["energy"] - bounds[at]["energy"]),
            (-within, within),
            "both columns too high alike",
            higher_alike,
        )


def _charge(outcome: dict) -> float:
    return outcome["beryllium_charge"]


def _is_whole(outcome: dict) -> bool:
    return abs(outcome["on_nitrogen"] - round(outcome["on_nitrogen"])) < 0.01


def _ring_job(sites: int, electrons: int, repulsion: int, conditions: str) -> Job:
    """The thesis does not state the spin. Its values for even N are singlets with P, Q, G, and free with T1 and T2."""
    spin = "free" if electrons % 2 or conditions == THREE_INDEX else 0
    return "ring", sites, electrons, repulsion, conditions, spin, 1e-4 if sites <= 20 else 5e-4


def _rings() -> Iterator[Row]:
    return map(_ring_row, _read("hubbard.tsv"))


def _ring_row(line: dict[str, str]) -> Row:
    sites, electrons, repulsion = (int(line[key]) for key in ("sites", "electrons", "U"))
    conditions, printed, corrected = line["conditions"], line["energy"], line["misprint_for"]
    job, per = _ring_job(sites, electrons, repulsion, conditions), electrons if line["table"] == "large-U" else 1
    slack = _rounding(printed) + job[-1] / per
    slow = sites == 50 or (sites, conditions) in ((20, THREE_INDEX), (10, "lifting"))
    row = Row(
        f"Hubbard rings, {line['table']} table" + ", per particle" * (per > 1),
        f"L = {sites}, N = {electrons}, U = {repulsion}, {conditions}",
        printed,
        "full" if slow else "slice" if (sites, repulsion) == (6, 100) else "quick",
        (job,),
        lambda outcome, *_: outcome["energy"] / per,
        (-slack, slack),
    )
    if corrected:
        return replace(row, excuse=f"misprint for {corrected}", confirm=lambda x, _: abs(x - float(corrected)) <= slack)
    if sites == 50:
        return replace(row, excuse="last digit cut off", confirm=lambda x, _: 0 < float(printed) - x < 1e-4)
    if conditions == "lifting":
        # No lower bound can lie above the exact energy.
        return replace(
            row,
            jobs=(job, _ring_job(sites, electrons, repulsion, "exact")),
            excuse="printed above the exact energy",
            confirm=lambda x, _, exact: x < exact["energy"] < float(printed) - slack,
        )
    return row


def _curves() -> Iterator[Row]:
    """The thesis gives its curves as figures only, so the rows are what its text says about them."""

    def row(statement: str, tier: str, test: Callable[..., bool], *jobs: tuple) -> Row:
        sites, electrons, repulsion, _ = jobs[0]
        case = f"L = {sites}, N = {electrons}, U = {repulsion}"
        return Row("Momentum and correlation curves", case, statement, tier, tuple(_ring_job(*j) for j in jobs), test)

    def distance(a: dict, b: dict, curve: str) -> float:
        return float(abs(np.subtract(a[curve], b[curve])).max())

    def rises(outcome: dict) -> bool:
        return bool((np.diff(outcome["momentum"]) > 1e-3).any())

    def peak(outcome: dict) -> int:
        return int(np.argmax(outcome["spin"]))

    for curve in ("momentum", "charge", "spin"):
        yield row(
            f"T1 T2 brings the {curve} curve nearer to the exact one",
            "quick",
            lambda exact, two, three, curve=curve: distance(three, exact, curve) < distance(two, exact, curve),
            *((10, 6, 100, conditions) for conditions in ("exact", "P,Q,G", THREE_INDEX)),
        )
    yield row(
        "P Q G and T1 T2 agree on n(k)",
        "quick",
        lambda two, three: distance(two, three, "momentum") < 0.01,
        *((10, 6, 1, conditions) for conditions in ("P,Q,G", THREE_INDEX)),
    )
    yield row("with P Q G, n(k) only falls", "quick", lambda o: not rises(o), (20, 16, 100, "P,Q,G"))
    yield row("with T1 T2, n(k) falls and rises again", "full", rises, (20, 16, 100, THREE_INDEX))
    yield row("with T1 T2, S(k) peaks at pi", "quick", lambda o: peak(o) == 5, (10, 10, 100, THREE_INDEX))
    for electrons in (12, 16):
        statement = "with T1 T2, the peak of S(k) has moved below pi"
        yield row(statement, "full", lambda o: 0 < peak(o) < 10, (20, electrons, 100, THREE_INDEX))
