"""`Exact` objects joined by hand, and the simulator, on real sites."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from agents.model import AGGREGATOR
from agents.model.car import Ranks, Timing, envelope
from launcher.reference.solver import solve
from launcher.results.check import TOLERANCE, plan_matrix, violations
from launcher.results.fleet import fleet_of
from launcher.scenario.topology import initial_edges
from launcher.simulator.exact import ExactMesh
from tests.agents.methods.hand_mesh import HandMesh, distance_kw
from tests.launcher.scenario.documents import car, fleet, grid, horizon, scenario
from tests.sites import LINE_TO_LINE, LINE_TO_NEUTRAL, wired
from transport.offer import Offer


def by_hand(site, pose=envelope):
    mesh = HandMesh(site.grid, site.evs, initial_edges(site), site.circuits, site.horizon, pose)
    mesh.settle(5000)
    return mesh.plans()


def simulated(site, pose=envelope):
    mesh = ExactMesh(site.horizon, site.grid, site.evs, initial_edges(site), circuits=site.circuits)
    for ev in site.evs:
        mesh.pose(ev.id, pose(ev, site.horizon))
    result = mesh.settle()
    assert result.converged
    return result.plans_kw


both_ways = pytest.mark.parametrize("plan", [by_hand, simulated])


def breaches(site, plans):
    cars = fleet_of(site.evs, site.horizon)
    power_kw = plan_matrix(cars.ids, plans, site.horizon.slots)
    found = violations(cars, site.grid, power_kw, site.horizon.labels(), (), site.circuits)
    return [violation.text for violation in found if violation.amount > TOLERANCE]


def acted_on(drawing=(), ranks=None):
    def pose(ev, horizon):
        problem, whole = envelope(ev, horizon), np.ones(horizon.slots)
        own = (ranks or {}).get(ev.id, Ranks(problem.need_kwh, 0.0))
        return replace(problem, timing=Timing(whole, whole, 2.0 * (ev.id in drawing)), ranks=own)

    return pose


@both_ways
@pytest.mark.parametrize("leans", [True, False])
@pytest.mark.parametrize("phases", [None, LINE_TO_NEUTRAL, LINE_TO_LINE])
def test_a_convex_site_ends_at_the_central_optimum(plan, phases, leans):
    site = wired(phases, lean_on_feed_in=leans)
    plans, optimum = plan(site), solve(site.horizon, site.grid, site.evs, circuits=site.circuits)
    assert distance_kw(plans, optimum) < 0.01
    assert breaches(site, plans) == []
    unlimited = solve(
        site.horizon, replace(site.grid, max_amps=np.inf), [replace(ev, circuit=None) for ev in site.evs]
    )
    assert distance_kw(plans, unlimited) > 0.3, "the circuits must bind"


@both_ways
@pytest.mark.parametrize("phases", [None, LINE_TO_LINE])
def test_every_charger_can_follow_a_plan_with_minima(plan, phases):
    site = wired(phases, min_charge_kw=1.38)
    plans, cars = plan(site), fleet_of(site.evs, site.horizon)
    assert breaches(site, plans) == []
    assert (cars.final_kwh(plan_matrix(cars.ids, plans, 12)) > cars.target_kwh - 0.01).all()


@both_ways
def test_two_pairs_of_lines_share_a_line_as_phasors(plan):
    evs = [car(name, phases=[name], target_kwh=50) for name in ("L1-L2", "L3-L1")]
    plans = plan(scenario(grid=grid(voltage_v=200, max_amps=30), ev=evs))
    assert np.array(list(plans.values())) == pytest.approx(np.full((2, 4), 6 / 3**0.5), abs=0.01)


@both_ways
@pytest.mark.parametrize(("leans", "drawn_kw"), [(True, 7), (False, 3)])
def test_feed_in_makes_room_only_if_limits_may_lean_on_it(plan, leans, drawn_kw):
    evs = [car("taker", target_kwh=50), car("giver", initial_kwh=50, max_discharge_kw=7)]
    plans = plan(scenario(grid=grid(max_kw=3, lean_on_feed_in=leans), ev=evs))
    assert plans["taker"] == pytest.approx([drawn_kw] * 4, abs=0.01)


@both_ways
def test_a_full_battery_does_not_burn_energy_for_a_negative_price(plan):
    losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    site = scenario(
        grid=grid(price_per_kwh=[0.1, -1, -1, -1], price_weight=1000),
        ev=[car(initial_kwh=50, target_kwh=50, max_discharge_kw=7, **losses)],
    )
    plans = plan(site)
    assert breaches(site, plans) == []
    assert plans["a"][0] == pytest.approx(-7, abs=0.01)


def room_for_two(seed=1):
    cars = fleet(8, min_charge_kw=1.4, target_kwh=50)
    return scenario(grid=grid(base_load_kw=[20] * 24, max_kw=3), ev=[], fleet=[cars], network={"seed": seed})


@both_ways
def test_cars_take_turns_where_there_is_room_for_few(plan):
    power_kw = np.array(list(plan(room_for_two()).values()))
    assert power_kw.sum(0) == pytest.approx([3] * 24, abs=0.01)
    assert power_kw.sum(1).min() > 1.399
    assert power_kw[power_kw > 0.001].min() > 1.399


def test_the_car_with_the_fewest_turns_usually_gets_two_thirds_of_an_even_share():
    """Who loses a slot depends on the course of the prices, and so on the graph."""
    energies_kwh = [np.sum(list(simulated(room_for_two(seed)).values()), axis=1) for seed in range(15)]
    shares = [energy_kwh.min() / energy_kwh.mean() for energy_kwh in energies_kwh]
    assert np.median(shares) > 0.66 and min(shares) > 0.3


@both_ways
@pytest.mark.parametrize(("least_kw", "need_kwh"), [(1.4, 0.5), (7, 10)])
def test_a_car_finishes_part_way_through_its_last_slot(plan, least_kw, need_kwh):
    site = scenario(ev=[car(min_charge_kw=least_kw, target_kwh=10 + need_kwh, max_kwh=10 + need_kwh)])
    plans = plan(site)
    assert breaches(site, plans) == []
    assert plans["a"].sum() == pytest.approx(need_kwh, abs=0.001)


@both_ways
def test_a_finishing_car_that_acts_is_counted_at_its_minimum(plan):
    site = scenario(grid=grid(base_load_kw=[20]), ev=[car(min_charge_kw=1.4, target_kwh=10.5, max_kwh=10.5)])
    assert plan(site, acted_on())["a"] == pytest.approx([1.4], abs=0.001)


@both_ways
def test_only_the_first_two_slots_of_a_plan_that_is_acted_on_are_decided(plan):
    evs = [car(name, min_charge_kw=1.4, target_kwh=30) for name in ("anna", "bert")]
    power_kw = np.sort(list(plan(scenario(grid=grid(max_kw=2), ev=evs), acted_on()).values()), axis=0)
    assert power_kw == pytest.approx(np.array([[0, 0, 1, 1], [2, 2, 1, 1]]), abs=0.01)


@both_ways
def test_slots_that_have_passed_do_not_count_as_decided(plan):
    def pose(ev, horizon):
        held = np.array([0.0, 0, 1, 1])
        return replace(envelope(ev, horizon), timing=Timing(held, np.maximum(held, 1e-6)))

    power_kw = plan(
        scenario(grid=grid(base_load_kw=[20] * 4), ev=[car(min_charge_kw=4, target_kwh=15)]), pose
    )
    assert sorted(power_kw["a"]) == pytest.approx([0, 0, 0, 5], abs=0.01)


def test_a_charging_car_goes_on_for_its_turn_and_then_gives_way():
    evs = [car(name, min_charge_kw=1.4, target_kwh=50) for name in ("anna", "bert", "carl")]
    site = scenario(horizon=horizon(slot_minutes=15), grid=grid(max_kw=2), ev=evs)
    turns = [None]
    for slot in range(64):
        now = replace(site, horizon=replace(site.horizon, start=site.horizon.instant(slot)))
        plans = simulated(now, acted_on(drawing=turns[-1:]))
        (charging,) = (name for name in plans if plans[name][0] > 0.01)
        turns.append(charging)
    assert min(turns.count(ev["id"]) for ev in evs) >= 8
    assert sum(a != b for a, b in pairwise(turns)) <= 24


@both_ways
def test_losses_do_not_put_a_car_behind_others_of_its_rank(plan):
    evs = [car("lossy", charge_efficiency=0.5), car("ideal"), car("later")]
    plans = plan(scenario(grid=grid(max_kw=2), ev=evs), acted_on(ranks={"later": Ranks(0.0, 0.0)}))
    assert [plans[ev["id"]].sum() for ev in evs] == pytest.approx([4, 4, 0], abs=0.01)


def test_a_price_of_several_rows_rolls_by_whole_slots():
    site = wired(LINE_TO_NEUTRAL)
    mesh = HandMesh(site.grid, site.evs, initial_edges(site), site.circuits, site.horizon)
    mesh.settle()
    links, peer = mesh.agents[AGGREGATOR].links, next(iter(mesh.graph[AGGREGATOR]))
    before, after = links.sums(0, [peer]), links.sums(2, [peer])
    assert after[1][:-6].tolist() == before[1][6:].tolist()
    (mean, _, _), price = links.state(peer), mesh.agents[AGGREGATOR].price
    links.apply({peer: (Offer(np.roll(price, -6), 1, 0, 2), Offer(price, 1, 1, 0))})
    assert links.state(peer)[0][:-6] == pytest.approx(mean[6:], abs=0.01)


def test_the_simulator_follows_cars_and_limits_behind_circuits():
    site = wired(LINE_TO_LINE)
    edges = initial_edges(replace(site, evs=()))
    mesh = ExactMesh(site.horizon, site.grid, (), edges, circuits=site.circuits, layout=site.layout)
    mesh.settle()
    for ev in site.evs:
        mesh.join(ev, [])
        mesh.settle()
    staying = [ev for ev in site.evs if ev.circuit != "deck"]
    mesh.leave([ev.id for ev in site.evs if ev not in staying])
    circuits = [replace(circuit, max_kw=np.full(12, 4.0)) for circuit in site.circuits]
    for circuit in circuits:
        mesh.set_circuit(circuit)
    optimum = solve(site.horizon, site.grid, staying, circuits=circuits)
    assert distance_kw(mesh.settle().plans_kw, optimum) < 0.01
