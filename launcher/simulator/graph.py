"""The simulated mesh's links: distances from the aggregator, and how survivors mend them."""

from collections import deque
from collections.abc import Iterable

from agents.model import AGGREGATOR


class Graph:
    """Neighbours are kept in the order in which they came, so every run is the same."""

    def __init__(self, ids: Iterable[str], edges: Iterable[tuple[str, str]]) -> None:
        self.peers: dict[str, list[str]] = {name: [] for name in (AGGREGATOR, *ids)}
        for a, b in edges:
            self._link(a, b)
        self._reconnect([])

    def edges(self) -> list[tuple[str, str]]:
        return [(a, b) for a, peers in self.peers.items() for b in peers if a < b]

    def hops(self, root: str = AGGREGATOR) -> dict[str, int]:
        """The distance to each agent that `root` can reach, nearest first."""
        hops, queue = {root: 0}, deque([root])
        while queue:
            name = queue.popleft()
            for peer in self.peers[name]:
                if peer not in hops:
                    hops[peer] = hops[name] + 1
                    queue.append(peer)
        return hops

    def add(self, name: str, peers: Iterable[str]) -> None:
        self.peers[name] = []
        for peer in peers:
            self._link(name, peer)
        if not self.peers[name]:
            self._link(name, AGGREGATOR)

    def remove(self, names: Iterable[str]) -> None:
        """Take agents out. Parts are joined again, and a car left with one link gets a second."""
        lost: dict[str, None] = {}
        for name in names:
            for peer in self.peers.pop(name, []):
                self.peers[peer].remove(name)
                lost[peer] = None
        bereft = [name for name in lost if name in self.peers]
        self._reconnect(bereft)
        for name in bereft:
            if name != AGGREGATOR and len(self.peers[name]) < 2:
                for candidates in (bereft, self.peers):
                    others = [
                        other for other in candidates if other != name and other not in self.peers[name]
                    ]
                    if others:
                        self._link(name, min(others, key=self._degree))
                        break

    def _reconnect(self, preferred: list[str]) -> None:
        reached = self.hops()
        for name in (*preferred, *self.peers):
            if name not in reached:
                part = self.hops(name)
                anchors = [other for other in preferred if other in reached] or reached
                self._link(name, min(anchors, key=self._degree))
                reached |= part

    def _degree(self, name: str) -> int:
        return len(self.peers[name])

    def _link(self, a: str, b: str) -> None:
        if a != b and a in self.peers and b in self.peers and a not in self.peers[b]:
            self.peers[a].append(b)
            self.peers[b].append(a)
