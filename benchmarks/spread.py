"""Rounds and accuracy over a spread of fleets, feeders and graphs, all with the same settings.

python -m benchmarks.spread SCENARIO...     the same for the first phase of your own files, over five graphs
"""

import sys
from collections.abc import Iterable
from dataclasses import replace
from statistics import median
from typing import Any

from benchmarks.cases import count_rounds, drawn, mesh_of, optimum_kw
from benchmarks.table import Figures, figure_table
from launcher.scenario import Scenario, load_scenario

_USUAL: dict[str, Any] = {"windows": True}
CASES: dict[str, dict[str, Any]] = {
    "the paper's cars": {"windows": False},
    "windows": {},
    "96 slots": {"slots": 96},
    "at the limit": {"limit_kw": 0.6},
    "short supply": {"limit_kw": 0.2},
    "σ from 0.01 to 0.05": {"sigma": (0.01, 0.05)},
    "σ from 0.01 to 1,000": {"sigma": (0.01, 1000)},
    "σ = 1,000, at the limit": {"sigma": (1000, 1000), "limit_kw": 0.6},
    "1 kW feeder": {"load": 1 / 1500},
    "60 GW feeder, at the limit": {"load": 40_000, "limit_kw": 2},
    "negative net load": {"export_kw": 28},
    "one car": {"count": 1},
    "ring of 40": {"count": 40, "topology": "ring"},
    "line of 40": {"count": 40, "topology": "line"},
    "star": {"topology": "star"},
    "complete": {"topology": "complete"},
    "small world": {"topology": "small-world"},
    "Erdős–Rényi": {"topology": "erdos-renyi"},
    "500 cars, σ = 1, at the limit": {"count": 500, "sigma": (1, 1), "limit_kw": 1},
}


def measure(quick: bool = False) -> Figures:
    seeds = range(1, 2 if quick else 6)
    return {name: _row(drawn(seed=seed, **_USUAL | case) for seed in seeds) for name, case in CASES.items()}


def _row(scenarios: Iterable[Scenario]) -> dict[str, float]:
    counts = [count_rounds(mesh_of(scenario), optimum_kw(scenario)) for scenario in scenarios]
    return {
        "accurate": median(count.accurate for count in counts),
        "worst": max(count.accurate for count in counts),
        "settled": median(count.settled for count in counts),
        "worst settled": max(count.settled for count in counts),
        "worst error, W": round(1000 * max(count.error_kw for count in counts), 2),
    }


def _regraphed(scenario: Scenario) -> list[Scenario]:
    return [replace(scenario, network=replace(scenario.network, seed=seed)) for seed in range(1, 6)]


if __name__ == "__main__":
    own = {path: _row(_regraphed(load_scenario(path))) for path in sys.argv[1:]}
    print(figure_table(own or measure()))
