"""Where to draw each agent of a graph."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from agents.model import AGGREGATOR

Edge = tuple[str, str]


def graph_layout(names: Sequence[str], edges: Iterable[Edge]) -> dict[str, tuple[float, float]]:
    """Positions between −1 and 1, the same for the same graph. Meant for a few hundred agents at most.

    Distance on the page follows distance in hops. Agents with no path between them are set well apart.
    """
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from(edge for edge in edges if edge[0] in graph and edge[1] in graph)
    hops = nx.floyd_warshall_numpy(graph)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max(initial=0) + 1
    distances = {name: dict(zip(names, row, strict=True)) for name, row in zip(names, hops, strict=True)}
    # Starting round a circle in depth-first order keeps rings and lines untangled.
    start = nx.circular_layout(list(nx.dfs_preorder_nodes(graph)), scale=max(hops.max(initial=0) / 2, 1))
    places = nx.kamada_kawai_layout(graph, distances, start) if len(names) > 2 else nx.circular_layout(graph)
    return {name: (round(float(x), 3), round(float(y), 3)) for name, (x, y) in places.items()}


def nearest_agents(names: Sequence[str], edges: Iterable[Edge], most: int) -> list[str]:
    """All of `names` if there are at most `most`, else that many of those nearest to the aggregator."""
    if len(names) <= most:
        return list(names)
    peers = defaultdict(list)
    for one, other in edges:
        peers[one].append(other)
        peers[other].append(one)
    found, frontier = {AGGREGATOR: None}, [AGGREGATOR]
    while frontier and len(found) < most:
        around = dict.fromkeys(chain.from_iterable(peers[name] for name in frontier))
        frontier = [name for name in around if name not in found]
        found |= around
    return list(found)[:most]
