"""Draws the sketch in docs/method.md. It shows the idea, and no calculation.

python -m validation.method_figure
"""

import numpy as np

from validation import gallery, outcomes

# Ellipses that touch at the top, from the largest: a name, the half axes, the name of the lowest energy, and a colour.
SETS = [
    ("P, Q, G", 3.0, 1.9, "a lower bound", "#D6E8F4"),
    ("and T1, T2", 2.3, 1.4, "a better lower bound", "#9CC7E3"),
    ("2-RDMs of states", 1.7, 1.05, "the exact energy", "#F6D9BF"),
]
TRIAL_STATE = (0.6, -1.5)
RIGHT_EDGE = 3.3


def main() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 2.9))
    axes = figure.subplots()

    def level(x: float, energy: float, text: str) -> None:
        axes.plot([x, RIGHT_EDGE], [energy, energy], "k.:", markevery=[0], linewidth=0.8, markersize=8)
        axes.text(RIGHT_EDGE + 0.1, energy, text, va="center")

    angles = np.linspace(0, 2 * np.pi, 100)
    for name, width, height, lowest, colour in SETS:
        axes.fill(width * np.cos(angles), height * (np.sin(angles) - 1), color=colour)
        axes.text(0, -0.9 if name == SETS[-1][0] else 0.25 - 2 * height, name, ha="center")
        level(0, -2 * height, lowest)
    level(*TRIAL_STATE, "a trial wave function")
    axes.annotate("", (-3.4, 0), (-3.4, -3.8), arrowprops={"arrowstyle": "->"})
    axes.text(-3.55, -1.9, "energy", rotation=90, ha="right", va="center")
    axes.set(xlim=(-3.9, 6))
    axes.set_axis_off()
    figure.savefig(outcomes.ROOT / "docs/figures/method.svg")


if __name__ == "__main__":
    with gallery.figure_style():
        main()
