"""The bounds are true, and a mesh that rests on them is at the optimum."""

import random
from dataclasses import replace

import pytest

from agents.methods.settling import ACCURACY_KW
from agents.model import AGGREGATOR
from agents.model.car import envelope
from launcher.reference.solver import solve
from launcher.simulator.exact import ExactMesh
from tests.agents.methods.hand_mesh import HORIZON, HandMesh, distance_kw, edges_of, feeder, fleet
from tests.fleets import cars
from tests.lab import Lab


@pytest.mark.parametrize("shape", ["regular", "line", "star"])
def test_the_root_counts_every_link_once_from_each_end(shape):
    """The links' figures are held still, so it does not matter that far ones arrive late."""
    evs = fleet(9)
    mesh = HandMesh(feeder(300), evs, edges_of(evs, shape))
    mesh.settle()
    for name, agent in mesh.agents.items():
        degree = mesh.graph.degree[name]
        agent.links.unrest = lambda rounding, degree=degree: ([1e-4] * degree, [1e-5] * degree)
    for _ in range(30):
        mesh.round()
    assert mesh.agents[AGGREGATOR].bounds[1] == pytest.approx(2e-5 * len(mesh.graph.edges))
    for name, agent in mesh.agents.items():
        assert agent.bounds[0] == pytest.approx(2e-4 * mesh.hops[name])


def test_new_data_at_the_rim_keep_the_root_from_rest_until_they_are_in_the_plan():
    grid, evs = feeder(300), fleet(9)
    mesh = HandMesh(grid, evs, edges_of(evs, "line"))
    mesh.settle()
    assert mesh.is_bounded
    evs[-1], mesh.epoch = replace(evs[-1], target_kwh=evs[-1].target_kwh + 0.3), mesh.epoch + 1
    for name, problem in {AGGREGATOR: grid, **{ev.id: envelope(ev, HORIZON) for ev in evs}}.items():
        mesh.agents[name].set_problem(problem, mesh.cap)
    for steps in range(2000):
        mesh.shuffle(5, steps)
        if mesh.is_bounded:
            break
    assert mesh.is_bounded and distance_kw(mesh.plans(), solve(HORIZON, grid, evs)) < ACCURACY_KW / 2


@pytest.mark.parametrize("seed", range(40))
def test_drawn_meshes_with_two_soft_cars_rest_at_the_optimum(seed):
    """A soft car takes up the errors of all the others."""
    rng = random.Random(seed)
    evs = fleet(rng.choice([5, 9, 25]), seed, rng.choice([(0.1, 2), (1, 1), (1, 50), (500, 1000)]))
    evs[:2] = [replace(ev, sigma=0.01) for ev in evs[:2]]
    grid = feeder(len(evs) * rng.choice([0.3, 30]), max_kw=len(evs) * rng.choice([0.4, 1, 5]))
    edges = edges_of(evs, rng.choice(["regular", "regular", "line", "star"]), seed)
    plans_kw = ExactMesh(HORIZON, grid, evs, edges).settle().plans_kw
    assert distance_kw(plans_kw, solve(HORIZON, grid, evs)) < ACCURACY_KW / 2
    assert (sum(plans_kw.values()) < grid.max_kw + 0.002).all()


def test_whole_agents_rest_sooner_by_the_bounds(monkeypatch):
    def rounds():
        lab = Lab()
        lab.start_chain(cars(6), close=True)
        assert lab.distance_kw(cars(6)) < ACCURACY_KW
        return lab.nodes[1].rounds

    by_bounds = rounds()
    monkeypatch.setattr("agents.methods.exact.is_within_bounds", lambda *_: False)
    assert by_bounds < rounds()
