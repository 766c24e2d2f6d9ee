"""The compiled mesh: the same as the agents, at the optimum, and in few rounds."""

import subprocess
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import configs
from agents.errors import RunError
from agents.model import AGGREGATOR, Ev
from launcher.reference.solver import solve
from launcher.runner.schedule import simulate
from launcher.scenario import load_scenario
from launcher.simulator.exact import ExactMesh
from launcher.simulator.graph import Graph
from tests.agents.methods.hand_mesh import HORIZON, HandMesh, distance_kw, edges_of, feeder, fleet

# The grid, the fleet, the graph, and the most rounds that it may take.
CASES = {
    "plain": (feeder(900), fleet(30, windows=False), "regular", 150),
    "at the limit": (feeder(900, max_kw=25), fleet(30), "regular", 200),
    "small sigma": (feeder(900), fleet(30, sigma=(0.01, 0.05)), "regular", 500),
    "large sigma at the limit": (feeder(900, max_kw=20), fleet(30, sigma=(500, 1000)), "regular", 400),
    "1 kW feeder": (feeder(1), fleet(30), "regular", 200),
    "60 GW feeder": (feeder(6e7, max_kw=40), fleet(30), "regular", 900),
    "export": (feeder(900, offset_kw=-850), fleet(30), "regular", 200),
    "one car": (feeder(30), fleet(1), "line", 100),
    "ring": (feeder(900, max_kw=25), fleet(30), "ring", 1200),
    "long line": (feeder(1800), fleet(60), "line", 4000),
    "long ring at the limit": (feeder(4500, max_kw=130), fleet(150), "ring", 8000),
    "short supply on a ring": (feeder(5, max_kw=9), fleet(30, seed=3), "ring", 3000),
    "star": (feeder(900, max_kw=25), fleet(30), "star", 150),
    "complete": (feeder(300), fleet(10), "complete", 150),
    "300 cars at the limit": (feeder(9000, max_kw=250), fleet(300), "regular", 500),
}


@pytest.mark.parametrize("name", CASES)
def test_settles_at_the_optimum(name):
    grid, evs, shape, most_rounds = CASES[name]
    result = ExactMesh(HORIZON, grid, evs, edges_of(evs, shape)).settle()
    assert result.converged and result.rounds <= most_rounds
    assert distance_kw(result.plans_kw, solve(HORIZON, grid, evs)) < 0.005
    assert (sum(result.plans_kw.values()) < grid.max_kw + 0.005).all()


@pytest.mark.parametrize("max_kw", [19, 100])
def test_gives_the_same_iterates_as_the_agents_and_stops_with_them(max_kw):
    grid, evs = feeder(300, max_kw=max_kw), fleet(9)
    edges = edges_of(evs)
    mesh, by_hand = ExactMesh(HORIZON, grid, evs, edges), HandMesh(grid, evs, edges)
    for power_kw in mesh.iterates():
        assert not by_hand.is_bounded
        by_hand.round()
        np.testing.assert_allclose(power_kw, list(by_hand.plans().values()), rtol=0, atol=1e-6)
    assert by_hand.is_bounded


def test_each_phase_of_the_paper_takes_at_most_300_rounds():
    phases = simulate(load_scenario(configs.find("paper"))).phases
    assert len(phases) == 4
    assert all(phase.result.converged and phase.result.rounds <= 300 for phase in phases)


def test_fifty_cars_settle_in_sixty_rounds():
    fleets = [fleet(50, seed) for seed in range(9)]
    meshes = [ExactMesh(HORIZON, feeder(1500), evs, edges_of(evs, seed=n)) for n, evs in enumerate(fleets)]
    assert np.median([mesh.settle().rounds for mesh in meshes]) <= 60


def test_follows_every_kind_of_change():
    grid, evs = feeder(600, max_kw=20), fleet(20)
    mesh = ExactMesh(HORIZON, grid, evs[:18], edges_of(evs[:18], "ring"))
    mesh.settle()
    mesh.kill(["ev-2", "ev-9"])
    mesh.leave(["ev-5"])
    mesh.join(evs[18], ["ev-0", "ev-1"])
    mesh.join(evs[19], ["ev-18"])
    mesh.join(evs[2], ["ev-1", "ev-3"])
    evs[0], grid = replace(evs[0], target_kwh=25), feeder(700, max_kw=16)
    mesh.update(evs[0])
    mesh.set_grid(grid)
    result = mesh.settle()
    present = [ev for ev in evs if ev.id not in ("ev-5", "ev-9")]
    assert result.plans_kw.keys() == {ev.id for ev in present}
    assert distance_kw(result.plans_kw, solve(HORIZON, grid, present)) < 0.005
    assert result.messages == 2 * len(result.edges) * result.rounds


def test_a_mesh_may_empty_and_fill_again():
    grid, evs = feeder(100), fleet(2)
    mesh = ExactMesh(HORIZON, grid, [], [])
    for ev in evs:
        assert mesh.settle().plans_kw == {}
        mesh.join(ev, [AGGREGATOR])
        assert distance_kw(mesh.settle().plans_kw, solve(HORIZON, grid, [ev])) < 0.005
        mesh.leave([ev.id])


def test_short_supply_keeps_the_limit_and_costs_least():
    grid, evs = feeder(600, max_kw=6), fleet(20)
    result = ExactMesh(HORIZON, grid, evs, edges_of(evs)).settle()
    assert result.converged and result.rounds < 800
    assert sum(result.plans_kw.values()).max() < 6.005
    assert distance_kw(result.plans_kw, solve(HORIZON, grid, evs)) < 0.005


def test_short_supply_is_shared_in_inverse_proportion_to_sigma_up_to_each_need():
    evs = [Ev("small need", 7, 0, 6, 90), Ev("plain", 7, 0, 80, 90), Ev("tender", 7, 0, 80, 90, sigma=2)]
    plans = ExactMesh(HORIZON, feeder(0, max_kw=4), evs, edges_of(evs, "ring")).settle().plans_kw
    assert [plans[ev.id].sum() for ev in evs] == pytest.approx([6, 60, 30], abs=0.02)


@pytest.mark.parametrize(
    ("limits", "words"), [({"min_kw": 11}, "below min_kw"), ({"max_kw": -11}, "above max_kw")]
)
def test_limits_that_no_plan_can_meet_are_named_and_can_be_mended(limits, words):
    evs = fleet(2, windows=False)
    mesh = ExactMesh(HORIZON, feeder(50, **limits), evs, edges_of(evs, "ring"))
    with pytest.raises(RunError, match=f"no plan can meet the grid limits.*{words} at 2026-03-02T"):
        mesh.settle()
    mesh.set_grid(feeder(50))
    assert distance_kw(mesh.settle().plans_kw, solve(HORIZON, feeder(50), evs)) < 0.005


def test_the_trace_is_bounded_and_ends_at_the_plan():
    grid, evs, shape, _ = CASES["long line"]
    heard = []
    result = ExactMesh(HORIZON, grid, evs, edges_of(evs, shape)).settle(heard.append)
    trace, plans = result.trace, result.plans_kw
    assert len(trace.rounds) <= 400 < result.rounds == trace.rounds[-1] == heard[-1].rounds
    np.testing.assert_allclose(trace.total_kw[-1], sum(plans.values()), atol=1e-9)
    assert trace.wear[-1] == pytest.approx(sum(ev.sigma * plans[ev.id] @ plans[ev.id] for ev in evs))


@pytest.mark.parametrize("shape", ["ring", "line", "regular"])
def test_survivors_mend_the_graph(shape):
    evs = fleet(30)
    graph = Graph([ev.id for ev in evs], edges_of(evs, shape))
    graph.remove([ev.id for ev in evs[1::3]] + ["ev-29"])
    mended = nx.Graph(graph.edges())
    assert len(mended) == 20 and nx.is_connected(mended)
    assert all(2 <= degree <= 5 for name, degree in mended.degree if name != AGGREGATOR)


def test_imports_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_LOCATOR_CLASSES", "UserProvidedCacheLocator")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert subprocess.run([sys.executable, "-c", "import launcher.simulator.exact"]).returncode == 0


def test_a_fleet_large_enough_for_two_threads_settles_as_one_of_alike_cars_must():
    """Alike cars share alike, so one car with the fleet's size and a share of its σ has the same total."""
    count, car = 2000, Ev("ev", 5, 8, 15, 30, 5, sigma=10)
    evs, grid = [replace(car, id=f"ev-{number}") for number in range(count)], feeder(60_000, max_kw=2000)
    whole = Ev("whole", *(count * amount for amount in (5, 8, 15, 30, 5)), sigma=10 / count)
    result = ExactMesh(HORIZON, grid, evs, edges_of(evs)).settle()
    plans_kw = np.array(list(result.plans_kw.values()))
    assert result.rounds < 600
    assert np.abs(plans_kw - solve(HORIZON, grid, [whole])["whole"] / count).max() < 0.005
    assert 1999.99 < plans_kw.sum(axis=0).max() < 2000.005
