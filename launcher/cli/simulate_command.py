"""`v2gmesh simulate`: the agents' method in one process."""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from launcher.cli import options
from launcher.results.outcome import Outcome
from launcher.runner import schedule
from launcher.runner.forked import beside
from launcher.runner.progress import Watcher
from launcher.scenario import Scenario
from launcher.scenario.reader import open_scenario
from launcher.scenario.topology import initial_edges

_BLAS = "scipy.linalg.cython_blas"
_FORKED_BYTES = range(
    100_000, 5_000_000
)  # a smaller file gains nothing, and a larger one needs progress shown
_PATIENCE_S = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_results(parser)
    options.add_any_method(parser)


def execute(args: argparse.Namespace) -> int:
    is_exact = args.method == "exact"
    scenario, edges = (is_exact and _read_while_loading(args.scenario)) or (options.read(args.scenario), None)

    def work(watcher: Watcher) -> Outcome:
        if is_exact:
            _load_numba_without_blas()
        return schedule.simulate(scenario, args.method, watcher, edges=edges)

    return options.produce(args, work)


def _read_while_loading(name: str) -> tuple[Scenario, list[tuple[str, str]]] | None:
    """Reading some thousands of cars and drawing their links takes as long as loading the compiler."""

    def read() -> tuple[Scenario, list[tuple[str, str]]]:
        scenario = open_scenario(name)
        return scenario, initial_edges(scenario)

    def load() -> None:
        _load_numba_without_blas()
        import_module("launcher.simulator.exact")
        import_module("launcher.simulator.compiling").load_compiler()

    if not (os.path.isfile(name) and Path(name).stat().st_size in _FORKED_BYTES):  # noqa: PTH113
        return None
    with options.seldom_collecting():
        return beside(read, load, _PATIENCE_S)


def _load_numba_without_blas() -> None:
    """numba imports much of scipy just to learn whether there is a BLAS, which no kernel here calls."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            import_module("numba.np.arraymath")
        finally:
            del sys.modules[_BLAS]
