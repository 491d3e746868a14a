"""Figures of scans, convergence histories and correlation functions."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rdmcvx import properties
from rdmcvx.errors import InputError, require, unknown
from rdmcvx.formats.files import PathLike, replacing
from rdmcvx.formats.results import load_result
from rdmcvx.studies.scanning import read_scan
from rdmcvx.systems import Lattice, data_of

KINDS = ("scan", "convergence", "correlations")

# One column of a journal page. The colours (Okabe and Ito) survive colour blindness, and the markers survive grey.
_COLUMN = (3.4, 2.6)
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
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


def plot(files: Sequence[PathLike], output: PathLike, kind: str | None, labels: Sequence[str] | None) -> None:
    """Draw scans' CSV files, or saved results, with one curve for each."""
    matplotlib = require("matplotlib", "plots", "plotting")
    from matplotlib.figure import Figure

    kind = kind or ("convergence" if Path(files[0]).suffix.lower() in (".h5", ".hdf5") else "scan")
    if kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    if labels is not None and len(labels) != len(files):
        raise InputError(f"there are {len(labels)} labels for {len(files)} files")
    named = list(zip(files, labels or [Path(file).stem for file in files], strict=True))
    cycle = matplotlib.cycler(color=_COLOURS, marker=list("os^Dv<"))
    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": cycle}):
        figure = Figure(figsize=_COLUMN, layout="constrained")
        if (suffix := Path(output).suffix.lower().lstrip(".")) not in ("pdf", "png", "svg", "eps"):
            raise unknown("picture format", suffix, ("pdf", "png", "svg", "eps"))
        {"scan": _scans, "convergence": _histories, "correlations": _correlations}[kind](figure, named)
        if len(files) > 1 or labels:
            figure.axes[-1].legend()
        with replacing(output) as partial:
            figure.savefig(partial)


def _scans(figure: Any, named: list[tuple[PathLike, str]]) -> None:
    axes, keys = figure.subplots(), set()
    for path, label in named:
        key, rows = read_scan(path)
        keys.add(key)
        solved = sorted((row[key], row["energy"]) for row in rows if row["status"] == "optimal")
        bounded = [(r[key], r["lower_bound"]) for r in rows if r["status"] not in ("optimal", "error", "infeasible")]
        if not solved and not bounded:
            raise InputError(f"{path} has no solved point")
        (line,) = axes.plot(*np.reshape(solved, (-1, 2)).T, label=label)
        # A point that stopped early shows its lower bound, as an open triangle.
        axes.scatter(*np.reshape(bounded, (-1, 2)).T, marker="^", s=16, facecolors="none", edgecolors=line.get_color())
    if len(keys) > 1:
        raise InputError(f"the scans vary different keys: {', '.join(sorted(keys))}")
    axes.set(xlabel=_AXIS_LABELS.get(key, key), ylabel="energy")


def _histories(figure: Any, named: list[tuple[PathLike, str]]) -> None:
    axes, longest = figure.subplots(), 0
    for path, label in named:
        if not (history := load_result(path).history):
            raise InputError(f"{path} has no history of iterations")
        gaps = [abs(step.energy - step.lower_bound) or np.nan for step in history]
        axes.semilogy([step.iteration for step in history], gaps, label=label, markevery=max(1, len(gaps) // 25))
        longest = max(longest, history[-1].iteration)
    if longest > 200:
        axes.set_xscale("log", nonpositive="mask")
    else:
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="iteration", ylabel="|energy $-$ lower bound|")


def _correlations(figure: Any, named: list[tuple[PathLike, str]]) -> None:
    figure.set_size_inches(7, 2.3)
    panels = figure.subplots(1, 3)
    curves = properties.momentum_distribution, properties.charge_structure_factor, properties.spin_structure_factor
    for path, label in named:
        result = load_result(path)
        for panel, curve, name in zip(panels, curves, "nCS", strict=True):
            values = curve(result)
            if name == "C":
                values.flat[0] -= result.system.electrons**2 / values.size
            lattice = data_of(result.system).origin
            assert isinstance(lattice, Lattice) and lattice.boundary  # or the curve would have been refused
            shifted = [name == "n" and edge == "antiperiodic" for edge in lattice.boundary]
            positions, points, ticks = _path(values.shape, np.array(shifted) / 2)
            panel.plot(positions, values[tuple(points.T)], label=label)
            panel.set(xlabel="$k$", ylabel=r"$C(k) - N^2 \delta_{k0} / L$" if name == "C" else f"${name}(k)$")
            panel.set_xticks(range(len(ticks)), ticks)


def _path(shape: tuple[int, ...], shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The momenta along the edge of the zone, from 0 to pi one axis after another, and back along a diagonal."""
    corner, positions, points = np.zeros(len(shape), dtype=int), [], []
    for axis, side in enumerate(shape):
        for n in range(int(axis > 0), int(side / 2 - shift[axis]) + 1):
            corner[axis] = n
            positions.append(axis + 2 * (n + shift[axis]) / side)
            points.append(corner.copy())
    ticks = [",".join([r"\pi"] * axis + ["0"] * (len(shape) - axis)) for axis in range(len(shape) + 1)]
    if len(shape) > 1 and len(set(shape)) == 1:
        for n in range(corner.min() - 1, -1, -1):
            positions.append(len(shape) + 1 - 2 * n / shape[0])
            points.append(np.full(len(shape), n))
        ticks.append(ticks[0])
    return np.array(positions), np.array(points), [f"$({t})$" if len(shape) > 1 else f"${t}$" for t in ticks]
