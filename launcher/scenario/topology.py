"""Who talks to whom: the graph at the start, and the neighbours of a car that joins.

Every graph is connected. Every agent has at least two neighbours unless the shape forbids it, because a
leaf's only neighbour can work out its schedule.
"""

import random
from collections.abc import Sequence
from itertools import combinations, islice
from typing import Any

from agents.errors import InputError
from agents.model import AGGREGATOR
from launcher.scenario.events import initial_evs
from launcher.scenario.model import Network, Scenario

TOPOLOGIES = ("random-regular", "ring", "line", "star", "small-world", "erdos-renyi", "complete")
MAX_DEGREE = 64
MAX_LINKS = 4_000_000
REWIRED_SHARE = 0.2  # of a small world's links


def initial_edges(scenario: Scenario) -> list[tuple[str, str]]:
    """The links among the aggregator and the cars that are present at the start, each once."""
    check_network(scenario, f"{scenario.name}: [network]")
    names = _initial_agents(scenario)
    if scenario.network.edges is not None:
        return _among(scenario.network.edges, names)
    pairs = sorted((min(pair), max(pair)) for pair in _pairs(scenario.network, len(names)))
    return [(names[one], names[other]) for one, other in pairs]


def join_peers(scenario: Scenario, ev_id: str, present: Sequence[str]) -> list[str]:
    """The neighbours of a car that joins the agents in `present`, whatever their order."""
    network = scenario.network
    others = set(present) - {ev_id}
    listed = [end for edge in network.edges or () if ev_id in edge for end in edge if end in others]
    if listed:
        return listed
    if network.topology == "star" and AGGREGATOR in others:
        return [AGGREGATOR]
    candidates = sorted(others)
    if network.topology == "complete":
        return candidates
    wanted = 2 if network.topology in ("ring", "line") else max(network.degree, 2)
    draw = random.Random(f"{network.seed} {ev_id}").random
    return [candidates.pop(int(draw() * len(candidates))) for _ in range(min(wanted, len(candidates)))]


def check_network(scenario: Scenario, where: str) -> None:
    """Refuse listed edges that leave a car unreachable, and a graph that is too large to build."""
    network, names = scenario.network, _initial_agents(scenario)
    if network.edges is None:
        degree = {"complete": len(names) - 1, "ring": 2, "line": 2, "star": 2}.get(
            network.topology, network.degree
        )
        if (links := len(names) * degree // 2) > MAX_LINKS:
            raise InputError(
                f"{where}: this {network.topology} graph has {links:,} links; the limit is {MAX_LINKS:,}"
            )
        return
    import networkx as nx

    graph = nx.Graph(_among(network.edges, names))
    graph.add_node(AGGREGATOR)
    reached = nx.node_connected_component(graph, AGGREGATOR)
    if apart := [name for name in names if name not in reached]:
        more = f" and {len(apart) - 3:,} more" if len(apart) > 3 else ""
        raise InputError(
            f"{where}: edges give {', '.join(map(repr, apart[:3]))}{more} no path to the aggregator "
            "among the agents that are present at the start"
        )


def _initial_agents(scenario: Scenario) -> list[str]:
    return [AGGREGATOR, *(ev.id for ev in initial_evs(scenario))]


def _among(edges: Sequence[tuple[str, str]], names: Sequence[str]) -> list[tuple[str, str]]:
    present = set(names)
    return [edge for edge in edges if present.issuperset(edge)]


def _pairs(network: Network, size: int) -> list[tuple[int, int]]:
    """The links among `size` agents, of which 0 is the aggregator."""
    degree = max(network.degree, 2)
    if network.topology == "star":
        return [(0, node) for node in range(1, size)]
    if network.topology == "line" or size <= 2:
        return [(node - 1, node) for node in range(1, size)]
    if network.topology == "ring":
        return [(node, (node + 1) % size) for node in range(size)]
    if network.topology == "complete" or degree >= size - 1:
        return list(combinations(range(size), 2))
    import networkx as nx

    if network.topology == "small-world":
        graph = nx.watts_strogatz_graph(size, degree + degree % 2, REWIRED_SHARE, seed=network.seed)
    elif network.topology == "erdos-renyi":
        graph = nx.fast_gnp_random_graph(size, degree / (size - 1), seed=network.seed)
    else:
        graph = _regular(size, degree, network.seed)
    _complete(graph, random.Random(network.seed))
    return list(graph.edges)


def _regular(size: int, degree: int, seed: int) -> Any:
    import networkx as nx

    if size * degree % 2:
        # No such graph exists. The last agent is spliced into links of one that does, and has one more.
        graph = _regular(size - 1, degree, seed)
        for one, other in islice(sorted(nx.maximal_matching(graph)), (degree + 1) // 2):
            graph.remove_edge(one, other)
            graph.add_edges_from([(one, size - 1), (other, size - 1)])
        return graph
    if 2 * degree >= size:
        # Drawing a dense graph directly can take minutes.
        return nx.complement(nx.random_regular_graph(size - 1 - degree, size, seed=seed))
    return nx.random_regular_graph(degree, size, seed=seed)


def _complete(graph: Any, chance: random.Random) -> None:
    """Add the few links that make a drawn graph connected and free of leaves."""
    import networkx as nx

    reached, *islands = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    for island in islands:
        graph.add_edge(chance.choice(island), chance.choice(reached))
        reached += island
    for node in range(len(graph)):
        while len(graph[node]) < 2:
            if (other := chance.randrange(len(graph))) != node:
                graph.add_edge(node, other)
