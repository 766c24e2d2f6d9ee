"""The settled plan and its report, made from telemetry alone and checked as any other result is."""

import tempfile
from pathlib import Path

from agents.errors import RunError
from agents.model import AGGREGATOR
from launcher.dashboard.picture import Picture
from launcher.outcome import Outcome, Phase, Settlement
from launcher.results import write_results
from launcher.results.folder import PLAN, REPORT
from launcher.scenario import Scenario
from launcher.stages import some


def obstacle(picture: Picture) -> str:
    """Why there is no plan to hand out, or nothing if there is one."""
    if picture.state in ("waiting", "no-aggregator") or picture.root is None:
        return "there is no plan without the aggregator"
    if picture.state == "settling":
        return "the mesh has not settled yet"
    if picture.unheard:
        return f"the plan would be incomplete: no telemetry comes from {some(picture.unheard)}"
    return picture.root.unmet or ("" if picture.cars else "there is no car to plan for")


def result_file(picture: Picture, scenario: str, name: str) -> bytes:
    """plan.csv, summary.json or report.html. Takes up to seconds. Raises RunError if there is no plan."""
    if cause := obstacle(picture):
        raise RunError(cause)
    assert picture.root is not None
    # A car on a rolling horizon does not report all that a central solver would need.
    reference = name != PLAN and picture.root.rolling_time is None
    with tempfile.TemporaryDirectory(prefix="v2gmesh-") as folder:
        write_results(_outcome(picture, scenario), folder, reference, report=name == REPORT)
        return (Path(folder) / name).read_bytes()


def _outcome(picture: Picture, scenario: str) -> Outcome:
    """One phase, whose counts run from the start of each agent."""
    root, cars, readings = picture.root, dict(sorted(picture.cars.items())), picture.present
    assert root is not None and root.grid is not None
    is_blended, drawn = root.method == "blended", {AGGREGATOR, *cars}
    settlement = Settlement(
        {name: car.iterate_kw if is_blended else car.plan_kw for name, car in cars.items()},
        converged=True,
        rounds=readings[AGGREGATOR].rounds,
        messages=sum(reading.messages for reading in readings.values()),
        bytes=sum(reading.bytes for reading in readings.values()),
        edges=tuple(link for link in picture.links if drawn.issuperset(link)),
        cut_off=frozenset(name for name, car in cars.items() if not car.is_connected),
    )
    evs = tuple(car.ev for car in cars.values())
    phase = Phase(None, evs, root.grid, settlement, readings[AGGREGATOR].uptime_s)
    return Outcome(Scenario(scenario, root.horizon, root.grid, evs), "up", root.method, (phase,))
