"""The three ways to schedule a scenario. Each imports only the machinery that it needs."""

from dataclasses import replace
from typing import Any

from agents.config.method import load_method, packed
from agents.errors import InputError
from agents.methods import Method
from agents.methods.interface import BaseMethod
from launcher.mesh import Mesh
from launcher.results.outcome import Outcome
from launcher.results.trace import rounds_to_keep
from launcher.runner.phases import method_name, vet, walk
from launcher.runner.progress import Watcher
from launcher.scenario import Network, Scenario, initial_evs
from launcher.scenario.events import MAX_DELAY_MS
from launcher.scenario.topology import initial_edges
from launcher.wording import counted

_LONG_RUN_S = 300


def simulate(
    scenario: Scenario,
    method: object = "exact",
    watcher: Watcher | None = None,
    trace: bool = False,
    edges: list[tuple[str, str]] | None = None,
) -> Outcome:
    """The agents' own method, in this process. `method` is anything that `load_method` takes.

    `edges` are the scenario's `initial_edges`, if they are at hand.
    """
    loaded, watcher = load_method(method), watcher or Watcher()
    scenario, trace_rounds = linked_for(scenario, loaded), rounds_to_keep(scenario) if trace else 0
    watcher.prepare(f"laying out {counted(len(scenario.evs), 'car')} and their links")
    vet(scenario, loaded)
    mesh = simulated_mesh(scenario, loaded, edges)
    return walk(scenario, mesh, "simulate", method_name(loaded), watcher, trace_rounds)


def linked_for(scenario: Scenario, method: Method | BaseMethod) -> Scenario:
    """A method with a hub runs on a star, whatever the scenario's network."""
    has_hub = isinstance(method, BaseMethod) and method.has_hub
    return replace(scenario, network=Network("star")) if has_hub else scenario


def simulated_mesh(
    scenario: Scenario, method: Method | BaseMethod, edges: list[tuple[str, str]] | None = None
) -> Mesh:
    start = scenario.horizon, scenario.grid, initial_evs(scenario), edges or initial_edges(scenario)
    if isinstance(method, BaseMethod):
        from launcher.simulator.custom import CustomMesh

        return CustomMesh(*start, method)
    if method == "blended":
        from launcher.simulator.blended import BlendedMesh

        return BlendedMesh(*start, scenario.blended)
    from launcher.simulator.exact import ExactMesh

    return ExactMesh(*start, circuits=scenario.circuits, layout=scenario.layout)


def run(
    scenario: Scenario,
    method: object = "exact",
    loss: float = 0.0,
    delay_ms: float = 0.0,
    watcher: Watcher | None = None,
    trace: bool = False,
) -> Outcome:
    """One process for the aggregator and one for each car. `loss` and `delay_ms` apply to every link."""
    if not 0 <= loss < 1:
        raise InputError(
            f"the loss is {loss:g}, but must be at least 0 and under 1; 0.3 loses 30% of messages"
        )
    if not 0 <= delay_ms <= MAX_DELAY_MS:
        raise InputError(f"the delay is {delay_ms:g} ms, but must be from 0 to {MAX_DELAY_MS:g} ms")
    loaded, watcher = load_method(method), watcher or Watcher()
    scenario = linked_for(scenario, loaded)
    settings = _cluster_settings(scenario, loaded)
    if trace:
        settings["trace_rounds"] = rounds_to_keep(scenario)
    watcher.prepare(f"laying out {counted(len(scenario.evs), 'car')} and their links")
    vet(scenario, loaded)
    evs, edges = initial_evs(scenario), initial_edges(scenario)
    if loaded == "blended":
        watcher.say(_wall_time(scenario))

    from launcher.cluster import Cluster

    watcher.begin(f"starting {counted(len(evs) + len(scenario.circuits) + 1, 'agent')}, a process each")
    with Cluster(
        scenario.horizon,
        scenario.grid,
        evs,
        edges,
        blended=scenario.blended,
        loss=loss,
        delay_ms=delay_ms,
        circuits=scenario.circuits,
        layout=scenario.layout,
        **settings,
    ) as cluster:
        return walk(scenario, cluster, "run", method_name(loaded), watcher)


def solve(scenario: Scenario, solver: str = "CLARABEL", watcher: Watcher | None = None) -> Outcome:
    """The central optimum of each phase."""
    from launcher.reference.mesh import CentralMesh

    mesh = CentralMesh(scenario.horizon, scenario.grid, initial_evs(scenario), solver, scenario.circuits)
    return walk(scenario, mesh, "solve", "central", watcher)


def _cluster_settings(scenario: Scenario, method: Method | BaseMethod) -> dict[str, Any]:
    if not isinstance(method, BaseMethod):
        return {"method": method}
    options: dict[str, Any] = {"method": packed(method)}
    if method.has_hub:
        options |= {"degree": 1, "max_degree": len(scenario.evs) + 8}  # room at the hub for all who join
    return {"method": "custom", "options": options, "max_rounds": method.max_rounds}


def _wall_time(scenario: Scenario) -> str:
    steps = round(scenario.end_s / scenario.blended.step_s)
    wall_s = steps / scenario.blended.steps_per_s
    span = f"{wall_s:.0f} s" if wall_s < 120 else f"{wall_s / 60:,.0f} minutes"
    text = f"{steps:,} steps at {scenario.blended.steps_per_s:g} a second will take at least {span}."
    if wall_s > _LONG_RUN_S:
        text += " `v2gmesh simulate --method blended` takes the same steps far sooner."
    return text
