"""Figures of scans, convergence histories and correlation functions."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx.algebra import number
from rdmcvx.analysis.properties.lattice import momentum_offsets, site_count
from rdmcvx.errors import InputError, require, unknown
from rdmcvx.formats import PathLike, load_result, replacing
from rdmcvx.model import SavedResult
from rdmcvx.properties import (
    charge_correlation,
    charge_structure_factor,
    momentum_distribution,
    spin_correlation,
    spin_structure_factor,
)
from rdmcvx.sdp import Status
from rdmcvx.studies.scan_file import ERROR, Row, is_for_each_site, read_scan
from rdmcvx.systems import data_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KINDS = ("scan", "convergence", "correlations")
_FORMATS = ("pdf", "png", "svg", "eps")

# Width and height in inches: one column of a journal, and its whole page.
_COLUMN = (3.4, 2.6)
_PAGE = (7, 2.3)
# The colours (Okabe and Ito) survive colour blindness, and the markers survive grey.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_MARKERS = ["o", "s", "^", "D", "v", "<"]
_MARKERS_ON_A_HISTORY = 25
# A longer history gets a logarithmic axis of iterations.
_MOST_ITERATIONS_ON_A_LINEAR_AXIS = 200
_STYLE = {
    "font.size": 8,
    "font.family": "serif",
    "mathtext.fontset": "dejavuserif",
    "lines.linewidth": 1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
}
_AXIS_LABELS = {"U": "$U$", "r": "bond length $r$", "Z": "$Z$", "electrons": "$N$", "g": "$g$", "V": "$V$"}
_AXIS_LABELS |= {"density": "density $n$", "chemical_potential": r"$\mu$"}


class _Curve(NamedTuple):
    """A file to draw, with its name in the legend."""

    path: PathLike
    label: str


def plot(files: Sequence[PathLike], output: PathLike, kind: str | None, labels: Sequence[str] | None) -> None:
    """Draw one curve for each file.

    Args:
        files: The CSV files of scans, or saved results.
        output: The picture. Its suffix gives the format.
        kind: One of `KINDS`. By default, the first that fits the first file.
        labels: A name for each file in the legend. By default, the file's own.
    """
    matplotlib = require("matplotlib", "plots", "plotting")
    from matplotlib.figure import Figure

    kind = kind or ("convergence" if Path(files[0]).suffix.lower() in (".h5", ".hdf5") else "scan")
    if kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    if labels is not None and len(labels) != len(files):
        raise InputError(f"there are {len(labels)} labels for {len(files)} files")
    suffix = Path(output).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise unknown("picture format", suffix, _FORMATS)

    names = labels or [Path(file).stem for file in files]
    curves = [_Curve(file, name) for file, name in zip(files, names, strict=True)]
    draw = {"scan": _draw_scans, "convergence": _draw_histories, "correlations": _draw_correlations}[kind]
    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": matplotlib.cycler(color=_COLOURS, marker=_MARKERS)}):
        figure = Figure(figsize=_COLUMN, layout="constrained")
        draw(figure, curves)
        if len(files) > 1 or labels:
            figure.axes[-1].legend()
        with replacing(output) as partial:
            figure.savefig(partial)


def _draw_scans(figure: Figure, curves: list[_Curve]) -> None:
    axes = figure.subplots()
    keys = set()
    are_for_each_site: list[bool] = []
    for curve in curves:
        key, rows = read_scan(curve.path)
        keys.add(key)
        are_for_each_site += map(is_for_each_site, rows)
        _draw_scan(axes, curve, key, sorted(rows, key=lambda row: row[key]))
    if len(keys) > 1:
        raise InputError(f"the scans vary different keys: {', '.join(sorted(keys))}")
    (key,) = keys
    axes.set(xlabel=_AXIS_LABELS.get(key, key), ylabel="energy")
    if any(are_for_each_site):
        axes.set_ylabel("energy for each site" if all(are_for_each_site) else "energy (for each site if infinite)")


def _draw_scan(axes: Axes, curve: _Curve, key: str, rows: list[Row]) -> None:
    """The energies as a line. A point that stopped early shows its lower bound, as an open triangle."""
    solved = [row for row in rows if row["status"] == Status.OPTIMAL]
    stopped = [row for row in rows if row["status"] not in (Status.OPTIMAL, Status.INFEASIBLE, ERROR)]
    if not solved and not stopped:
        raise InputError(f"{curve.path} has no solved point")
    values = [row[key] for row in stopped]
    bounds = [row["lower_bound"] for row in stopped]
    if not solved:  # As with the conditions "auto": the bounds are the curve.
        axes.plot(values, bounds, marker="^", markerfacecolor="none", linestyle="--", label=curve.label)
        return
    (line,) = axes.plot([row[key] for row in solved], [row["energy"] for row in solved], label=curve.label)
    axes.scatter(values, bounds, marker="^", s=16, facecolors="none", edgecolors=line.get_color())


def _draw_histories(figure: Figure, curves: list[_Curve]) -> None:
    axes = figure.subplots()
    longest = 0
    for curve in curves:
        history = load_result(curve.path).history
        if not history:
            raise InputError(f"{curve.path} has no history of iterations")
        iterations = [step.iteration for step in history]
        # A logarithmic axis has no place for a gap of zero.
        gaps = [abs(step.energy - step.lower_bound) or np.nan for step in history]
        axes.semilogy(iterations, gaps, label=curve.label, markevery=max(1, len(gaps) // _MARKERS_ON_A_HISTORY))
        longest = max(longest, iterations[-1])
    if longest > _MOST_ITERATIONS_ON_A_LINEAR_AXIS:
        axes.set_xscale("log", nonpositive="mask")
    else:
        axes.locator_params("x", integer=True)
    axes.set(xlabel="iteration", ylabel="|energy $-$ lower bound|")


def _draw_correlations(figure: Figure, curves: list[_Curve]) -> None:
    figure.set_size_inches(*_PAGE)
    results = [load_result(curve.path) for curve in curves]
    infinite = [result for result in results if data_of(result.system).infinite]
    if infinite and len(infinite) < len(results):
        raise InputError(
            "finite lattices are drawn against momentum and infinite ones against distance: plot them apart"
        )
    (_draw_against_distance if infinite else _draw_against_momentum)(figure, curves, results)


def _draw_against_distance(figure: Figure, curves: list[_Curve], results: list[SavedResult]) -> None:
    """Between the first orbital and its translates along the first infinite axis."""
    charge_axes, spin_axes = figure.subplots(1, 2)
    for curve, result in zip(curves, results, strict=True):
        system = result.system
        spins = range(data_of(system).space.spins)
        occupation = sum(result.expectation(number(0, spin)).real for spin in spins)
        charge_axes.plot(charge_correlation(result)[0, :: system.orbitals] - occupation**2, label=curve.label)
        spin_axes.plot([] if system.spinless else spin_correlation(result)[0, :: system.orbitals], label=curve.label)
    charge_axes.set(xlabel="cells $r$", ylabel=r"$\langle n_0 n_r \rangle - \langle n_0 \rangle^2$")
    spin_axes.set(xlabel="cells $r$", ylabel=r"$\langle S^z_0 S^z_r \rangle$")
    for axes in figure.axes:
        axes.locator_params("x", integer=True)


def _draw_against_momentum(figure: Figure, curves: list[_Curve], results: list[SavedResult]) -> None:
    momentum_axes, charge_axes, spin_axes = figure.subplots(1, 3)
    for curve, result in zip(curves, results, strict=True):
        occupations = momentum_distribution(result)
        _draw_along_zone(momentum_axes, occupations, momentum_offsets(result.system), curve.label)

        no_offsets = np.zeros(occupations.ndim)
        charge = charge_structure_factor(result)
        charge.flat[0] -= result.system.electrons**2 / site_count(result.system)
        _draw_along_zone(charge_axes, charge, no_offsets, curve.label)
        if not result.system.spinless:
            _draw_along_zone(spin_axes, spin_structure_factor(result), no_offsets, curve.label)
    momentum_axes.set(xlabel="$k$", ylabel="$n(k)$")
    charge_axes.set(xlabel="$k$", ylabel=r"$C(k) - N^2 \delta_{k0} / L$")
    spin_axes.set(xlabel="$k$", ylabel="$S(k)$")


def _draw_along_zone(axes: Axes, values: np.ndarray, offsets: np.ndarray, label: str) -> None:
    """Draw a function of momentum. Its entry n on an axis of length L belongs to k = 2 pi (n + offset) / L."""
    path = _path_through_zone(values.shape, offsets)
    axes.plot(path.positions, [values[entry] for entry in path.entries], label=label)
    axes.set_xticks(range(len(path.corners)), path.corners)


class _ZonePath(NamedTuple):
    """The `entries` of an array over momenta, and their `positions` along a path with corner n at position n."""

    positions: list[float]
    entries: list[tuple[int, ...]]
    corners: list[str]


def _path_through_zone(shape: tuple[int, ...], offsets: np.ndarray) -> _ZonePath:
    """From 0 to pi along one axis after another and, if all sides are equal, back along the diagonal."""
    dimensions = len(shape)
    path = _ZonePath([], [], [_corner_name(axes_at_pi, dimensions) for axes_at_pi in range(dimensions + 1)])
    entry = [0] * dimensions
    for axis, side in enumerate(shape):
        first = 0 if axis == 0 else 1  # The leg before has drawn the corner.
        last = int(side / 2 - offsets[axis])
        for n in range(first, last + 1):
            entry[axis] = n
            path.positions.append(axis + 2 * (n + offsets[axis]) / side)
            path.entries.append(tuple(entry))
    if dimensions > 1 and len(set(shape)) == 1:
        for n in reversed(range(min(entry))):
            path.positions.append(dimensions + 1 - 2 * n / shape[0])
            path.entries.append((n,) * dimensions)
        path.corners.append(path.corners[0])
    return path


def _corner_name(axes_at_pi: int, dimensions: int) -> str:
    components = ",".join(r"\pi" if axis < axes_at_pi else "0" for axis in range(dimensions))
    return f"$({components})$" if dimensions > 1 else f"${components}$"
