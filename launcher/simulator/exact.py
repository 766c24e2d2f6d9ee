"""The `exact` method for a whole mesh, in synchronous rounds."""

from collections.abc import Iterable, Sequence

import numpy as np

from agents.envelope import envelope
from agents.errors import RunError
from agents.exact import MAX_ROUNDS, QUIET_ROUNDS, Exact, price_cap
from agents.limits import unmet_message
from agents.model import AGGREGATOR, Ev, Grid, Horizon
from launcher.mesh import OnProgress, Progress
from launcher.outcome import Settlement, Trace
from launcher.simulator.graph import Graph
from transport.offer import Offer


class ExactMesh:
    def __init__(
        self, horizon: Horizon, grid: Grid, evs: Sequence[Ev], edges: Iterable[tuple[str, str]]
    ) -> None:
        self._horizon, self._grid, self._epoch = horizon, grid, 0
        self._evs = {ev.id: ev for ev in evs}
        self._graph = Graph(self._evs, edges)
        self._agents = {name: Exact(horizon.slots) for name in self._graph.peers}

    def join(self, ev: Ev, peers: Sequence[str]) -> None:
        self._evs[ev.id] = ev
        self._graph.add(ev.id, peers)
        self._agents[ev.id] = Exact(self._horizon.slots)

    def leave(self, ids: Sequence[str]) -> None:
        self._graph.remove(ids)
        for name in ids:
            del self._evs[name], self._agents[name]
            for agent in self._agents.values():
                agent.close(name)

    def kill(self, ids: Sequence[str]) -> None:
        self.leave(ids)

    def update(self, ev: Ev) -> None:
        self._evs[ev.id] = ev

    def set_grid(self, grid: Grid) -> None:
        self._grid = grid

    def settle(self, on_progress: OnProgress | None = None, until_s: float | None = None) -> Settlement:
        agents, peers, hops, cap = self._agents, self._graph.peers, self._graph.hops(), price_cap(self._grid)
        self._epoch += 1
        agents[AGGREGATOR].set_problem(self._grid, cap)
        for name, ev in self._evs.items():
            agents[name].set_problem(envelope(ev, self._horizon), cap)
        for name in hops:
            for peer in peers[name]:
                if (price := agents[name].price) is not None:
                    agents[peer].adopt(price)
        streak, rounds, totals, wear = 0, 0, [], []
        while streak < QUIET_ROUNDS and rounds < MAX_ROUNDS:
            offers = {
                n: Offer(a.price, self._epoch, hops[n]) for n, a in agents.items() if a.price is not None
            }
            for name, agent in agents.items():
                agent.step({peer: (offers[name], offers[peer]) for peer in peers[name]})
            streak = streak + 1 if all(agent.quiet for agent in agents.values()) else 0
            rounds += 1
            totals.append(sum((agents[name].power_kw for name in self._evs), np.zeros(self._horizon.slots)))
            wear.append(sum(ev.sigma * (agents[n].power_kw ** 2).sum() for n, ev in self._evs.items()))
            if on_progress:
                on_progress(Progress(rounds, max(agent.residual_kw for agent in agents.values())))
        if message := unmet_message(agents[AGGREGATOR].unmet_kw, self._horizon):
            raise RunError(message)
        edges = tuple(self._graph.edges())
        kept = np.unique(np.linspace(0, rounds - 1, 300).astype(int))
        return Settlement(
            {name: agents[name].power_kw for name in self._evs},
            streak >= QUIET_ROUNDS,
            rounds,
            2 * len(edges) * rounds,
            2 * len(edges) * rounds * 8 * self._horizon.slots,
            edges,
            Trace(kept + 1.0, np.array(totals)[kept], np.array(wear)[kept]),
        )
