"""Drawn problems, and `Exact` objects joined by hand."""

import random
from collections import deque
from datetime import UTC, datetime

import networkx as nx
import numpy as np

from agents.methods.exact import Exact, price_cap
from agents.model import AGGREGATOR, Ev, Grid, Horizon
from agents.model.car import envelope
from agents.model.circuit import layout_of
from launcher.scenario.topology import zones
from transport.offer import Offer

HORIZON = Horizon(datetime(2026, 3, 2, tzinfo=UTC), "UTC", 60, 24)


def fleet(count, seed=0, sigma=(1, 50), windows=True):
    rng = np.random.default_rng(seed)
    evs = []
    for number in range(count):
        arrival, initial_kwh = rng.uniform(0, 12), rng.uniform(5, 10)
        stay = {
            "arrival": HORIZON.instant(arrival),
            "departure": HORIZON.instant(arrival + rng.uniform(5, 12)),
        }
        battery = initial_kwh, initial_kwh + rng.uniform(5, 15), 30
        evs.append(Ev(f"ev-{number}", 5, *battery, 5, sigma=rng.uniform(*sigma), **(stay if windows else {})))
    return evs


def feeder(peak_kw, max_kw=np.inf, min_kw=-np.inf, offset_kw=0.0):
    shape = 0.85 + 0.15 * np.cos(np.arange(24) * np.pi / 12 + 0.3)
    return Grid(peak_kw * shape + offset_kw, np.full(24, float(min_kw)), np.full(24, float(max_kw)))


def edges_of(evs, shape="regular", seed=0):
    names = [AGGREGATOR, *(ev.id for ev in evs)]
    graph = {
        "regular": lambda size: nx.random_regular_graph(4, size, seed),
        "ring": nx.cycle_graph,
        "line": nx.path_graph,
        "star": lambda size: nx.star_graph(size - 1),
        "complete": nx.complete_graph,
    }[shape](len(names))
    return [(names[a], names[b]) for a, b in graph.edges]


def distance_kw(plans, optimum):
    return max(np.abs(plans[name] - optimum[name]).max() for name in optimum)


class HandMesh:
    """Each end of a link queues its offers, so agents may step in any order, and links open at any time."""

    def __init__(self, grid, evs, edges, circuits=(), horizon=HORIZON, pose=envelope, released=()):
        """Agents in `released` offer no bounds, like those of the first release."""
        self.released = released
        self.zones, layout = zones(circuits, evs), layout_of(grid, circuits, evs)
        problems = {AGGREGATOR: grid} | {circuit.id: circuit for circuit in circuits}
        problems |= {ev.id: pose(ev, horizon) for ev in evs}
        self.agents = {name: Exact(horizon.slots, layout) for name in problems}
        self.graph = nx.empty_graph(self.agents)
        self.epoch, self.cap, self.sent = 0, price_cap(grid), {}
        self.first_slot = dict.fromkeys(self.agents, 0)
        for name, problem in problems.items():
            self.agents[name].set_problem(problem, self.cap)
            self.agents[name].adopt(self.agents[AGGREGATOR].price)
        self.link(edges)

    def link(self, edges):
        self.graph.add_edges_from(edges)
        self.epoch += 1
        self.hops = nx.shortest_path_length(self.graph, AGGREGATOR)
        for a, b in edges:
            for name, peer in ((a, b), (b, a)):
                self.sent[name, peer] = deque([self.offer(name, peer)]), deque([self.offer(name, peer)])

    def offer(self, name, peer=None):
        agent = self.agents[name]
        price = agent.own_price if peer in self.zones.get(name, ()) else agent.price
        bounds = None if name in self.released else agent.bounds
        return Offer(price, self.epoch, self.hops[name], self.first_slot[name], bounds)

    def step(self, name, first_slot=None, extra=None):
        """Step if every neighbour's offer is in. `extra` holds pairs with peers from outside the mesh."""
        peers = list(self.graph[name])
        if not all(self.sent[peer, name][1] for peer in peers):
            return
        self.first_slot[name] = first_slot or self.first_slot[name]
        pairs = {
            peer: (self.sent[name, peer][0].popleft(), self.sent[peer, name][1].popleft()) for peer in peers
        }
        self.agents[name].step(pairs | (extra or {}), self.first_slot[name], self.zones.get(name, ()))
        for peer in peers:
            for queue in self.sent[name, peer]:
                queue.append(self.offer(name, peer))

    def round(self):
        for name in self.agents:
            self.step(name)

    def shuffle(self, steps, seed):
        for name in random.Random(seed).choices(list(self.agents), k=steps):
            self.step(name)

    def settle(self, most_rounds=2000):
        streak = 0
        for rounds in range(most_rounds):
            self.round()
            streak = streak + 1 if all(agent.quiet for agent in self.agents.values()) else 0
            if streak == 4:
                return rounds
        raise AssertionError(f"not settled in {most_rounds} rounds")

    @property
    def is_bounded(self):
        return self.agents[AGGREGATOR].bounds[1] < np.inf

    def plans(self):
        return {name: agent.power_kw for name, agent in self.agents.items() if name not in self.zones}
