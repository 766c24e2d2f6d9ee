"""`Exact` objects joined by hand, with no protocol around them."""

from dataclasses import replace

import numpy as np
import pytest

from agents.methods.coupling import FAST_ROUNDS, PASSIVE
from agents.methods.exact import Exact, price_cap
from agents.methods.link_table import LinkTable
from agents.methods.settling import UNBOUNDED
from agents.model import AGGREGATOR, Grid
from agents.model.car import envelope
from launcher.reference.solver import solve
from tests.agents.methods.hand_mesh import HORIZON, HandMesh, distance_kw, edges_of, feeder, fleet
from transport.offer import Offer

GRID, EVS = feeder(300, max_kw=12), fleet(9)


@pytest.fixture(scope="module")
def optimum():
    return solve(HORIZON, GRID, EVS)


def assert_ends_agree(mesh):
    for a, b in mesh.graph.edges:
        mean, flow, gain = mesh.agents[a].links.state(b)
        np.testing.assert_array_equal((mean, -flow, gain), mesh.agents[b].links.state(a))


@pytest.mark.parametrize("shape", ["regular", "ring", "line", "star"])
def test_ends_at_the_optimum_with_both_ends_of_each_link_bit_identical(shape, optimum):
    mesh = HandMesh(GRID, EVS, edges_of(EVS, shape))
    mesh.settle()
    assert distance_kw(mesh.plans(), optimum) < 0.003
    np.testing.assert_allclose(mesh.agents[AGGREGATOR].power_kw, sum(optimum.values()), atol=0.01)
    assert_ends_agree(mesh)


@pytest.mark.parametrize("released", [[AGGREGATOR], ["ev-4"], ["ev-0", "ev-1", "ev-7"]])
def test_links_with_released_agents_agree_beside_faster_ones_and_the_mesh_waits_for_quiet(released, optimum):
    mesh = HandMesh(GRID, EVS, edges_of(EVS), released=released)
    mesh.settle()
    assert distance_kw(mesh.plans(), optimum) < 0.003
    assert_ends_agree(mesh)
    assert not mesh.is_bounded


def test_a_link_that_is_long_in_settling_takes_up_the_passive_rule():
    def last_move_counts(age):
        """Under the passive rule the mean takes the same share of a move, whether or not it turns back."""
        links = LinkTable(1)
        for price in (*[0.0] * age, 1.0, -1.0):
            offer = Offer(np.array([price]), 1, 1, 0, UNBOUNDED)
            before = links.state("peer")[0] if price < 0 else 0.0
            links.apply({"peer": (offer, offer)})
        return (links.state("peer")[0] - before) / (-1.0 - before) != pytest.approx(PASSIVE.gamma)

    assert last_move_counts(5) and not last_move_counts(FAST_ROUNDS)


@pytest.mark.parametrize("seed", range(4))
def test_links_that_open_at_different_moments_and_plans_taken_steps_apart(seed, optimum):
    line = edges_of(EVS, "line")
    mesh = HandMesh(GRID, EVS, line)
    for place, edge in enumerate(edges_of(EVS, seed=seed)):
        if not mesh.graph.has_edge(*edge):
            mesh.shuffle(40, seed + place)
            mesh.link([edge])
    mesh.settle()
    later = []
    for _ in range(6):
        later.append(list(mesh.plans().values()))
        mesh.round()
    assert np.abs(np.array(later) - list(optimum.values())).max() < 0.003
    assert (np.max(later, axis=0).sum(axis=0) < GRID.max_kw + 0.005).all()


@pytest.mark.parametrize("by", [1, 5, 30])
def test_agents_roll_at_different_moments(by):
    mesh = HandMesh(GRID, EVS, edges_of(EVS))
    mesh.settle()
    grid = replace(GRID, base_load_kw=np.roll(GRID.base_load_kw, -by))
    evs = fleet(9, seed=by)
    problems = {AGGREGATOR: grid} | {ev.id: envelope(ev, HORIZON) for ev in evs}
    rolled = {}
    for name, problem in problems.items():
        mesh.agents[name].set_problem(problem, mesh.cap)
        rolled[name] = by
        mesh.epoch += 1
        for other in mesh.agents:
            mesh.step(other, rolled.get(other))
        assert_ends_agree(mesh)
    mesh.settle()
    assert distance_kw(mesh.plans(), solve(HORIZON, grid, evs)) < 0.003


def test_prices_of_different_slots_never_mix():
    """Every price is its slot's number. A car that cannot draw has no reason to change one."""
    car, slots = Exact(24), np.arange(24.0)
    car.set_problem(envelope(replace(EVS[0], max_charge_kw=0, max_discharge_kw=0), HORIZON), 2.0**24)
    for mine, theirs in [(0, 0), (0, 3), (3, 3), (7, 3), (7, 60)]:
        car.step(
            {"peer": (Offer(slots + mine, 1, 1, mine), Offer(slots + theirs, 1, 0, theirs))},
            max(mine, theirs),
        )
        np.testing.assert_allclose(car.price, slots + max(mine, theirs))


@pytest.mark.parametrize("victim", [AGGREGATOR, "ev-3"])
def test_recovers_from_a_faulty_peer(victim, optimum):
    mesh, rng = HandMesh(GRID, EVS, edges_of(EVS)), np.random.default_rng(1)
    for _ in range(100):
        pair = mesh.offer(victim), Offer(rng.choice([-1e15, 1e15, 0.0], 24), mesh.epoch, 3)
        for name, agent in mesh.agents.items():
            mesh.step(name, extra={"faulty": pair} if name == victim else None)
            assert np.abs(agent.price).max() <= 1e15
    mesh.agents[victim].close("faulty")
    mesh.epoch += 1
    mesh.settle()
    assert distance_kw(mesh.plans(), optimum) < 0.003


def test_a_step_leaves_the_last_price_as_it_was():
    mesh = HandMesh(GRID, EVS, edges_of(EVS))
    mesh.round()
    held = [(agent.price, agent.price.copy()) for agent in mesh.agents.values()]
    mesh.round()
    assert all(np.array_equal(price, copy) for price, copy in held)


def test_an_aggregator_alone_is_quiet_and_knows_what_is_unmet():
    grid, aggregator = feeder(100, min_kw=3), Exact(24)
    aggregator.set_problem(grid, price_cap(grid))
    aggregator.step({})
    assert aggregator.quiet
    np.testing.assert_array_equal(aggregator.price, 2 * grid.base_load_kw)
    np.testing.assert_array_equal(aggregator.unmet_kw, np.full(24, -3.0))


def test_the_cap_is_coarse_and_grows_with_the_feeder():
    def cap(peak_kw):
        return price_cap(Grid(np.array([0.0, peak_kw]), GRID.min_kw[:2], GRID.max_kw[:2]))

    assert cap(0) == cap(1500) == cap(-1500)
    assert cap(6e7) == cap(6.1e7) == cap(-6e7) >= 4 * 6.1e7
