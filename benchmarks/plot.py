"""The scaling plot, from the figures of `growth`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from benchmarks.growth import KINDS
from benchmarks.table import Figures

_SERIES = (
    ("settled", "worst settled", "settled, as the agents judge it", "#D55E00"),
    ("accurate", "worst", "within 0.01 kW of the optimum", "#0072B2"),
)


def draw(figures: Figures, path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), dpi=130, layout="constrained")
    panels = figure.subplots(1, len(KINDS), sharey=True)
    for panel, kind in zip(panels, KINDS, strict=True):
        rows = [row for name, row in figures.items() if name.endswith(f", {kind}")]
        cars = np.array([row["cars"] for row in rows])
        for middle, worst, label, colour in _SERIES:
            rounds = [row[middle] for row in rows]
            panel.loglog(cars, rounds, "o-", color=colour, label=label, markersize=4)
            panel.fill_between(
                cars, rounds, [row[worst] for row in rows], color=colour, alpha=0.15, linewidth=0
            )
        root = rows[0]["accurate"] * np.sqrt(cars / cars[0])
        panel.loglog(cars, root, ":", color="grey", label="growth as √cars, for comparison")
        panel.set(title=kind.capitalize(), xlabel="cars", xticks=[50, 500, 5000, 50_000])
        panel.set_yticks([30, 100, 300, 1000])
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
            axis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("rounds: median, shaded up to the worst")
    panels[0].legend(frameon=False, loc="upper left")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
