"""What one round costs a car in plain Python, and on the wire, with four links.

The cars are stepped by hand from a cold start, so the time covers both the first rounds and the last.
"""

import time
from collections import defaultdict

from agents.methods.exact import Exact, price_cap
from agents.model import AGGREGATOR
from agents.model.car import envelope
from benchmarks.cases import drawn
from benchmarks.table import Figures
from launcher.scenario import Scenario
from launcher.scenario.topology import initial_edges
from launcher.simulator.graph import Graph
from transport.offer import Offer
from transport.wire import price_message_bytes

_ROUNDS = 80


def measure(quick: bool = False) -> Figures:
    return {
        f"{cars} cars, {slots} slots": {
            "µs, plugged all day": _step_us(drawn(cars, slots=slots)),
            "µs, windows": _step_us(drawn(cars, slots=slots, windows=True)),
            "bytes sent": 4 * price_message_bytes(slots),
        }
        for slots in (24, 96)
        for cars in ((50,) if quick else (50, 500))
    }


def _step_us(scenario: Scenario) -> float:
    graph = Graph([ev.id for ev in scenario.evs], initial_edges(scenario))
    hops, cap = graph.hops(), price_cap(scenario.grid)
    agents: dict[str, Exact] = defaultdict(lambda: Exact(scenario.horizon.slots))
    agents[AGGREGATOR].set_problem(scenario.grid, cap)
    for ev in scenario.evs:
        agents[ev.id].set_problem(envelope(ev, scenario.horizon), cap)
        agents[ev.id].adopt(2 * scenario.grid.base_load_kw)
    spent_s = 0.0
    for _ in range(_ROUNDS):
        offers = {
            name: Offer(agent.price, 1, hops[name], 0, agent.bounds)
            for name, agent in agents.items()
            if agent.price is not None
        }
        pairs = {name: {peer: (offers[name], offers[peer]) for peer in graph.peers[name]} for name in agents}
        began = time.process_time()
        for name, agent in agents.items():
            agent.step(pairs[name])
        spent_s += time.process_time() - began
    return spent_s / _ROUNDS / len(agents) * 1e6
