"""A `BaseMethod` for a whole mesh, in synchronous rounds of plain Python."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from agents.methods.custom import Custom
from agents.methods.exact import price_cap
from agents.methods.interface import BaseMethod
from agents.methods.iterates import REPORT_SAMPLES
from agents.methods.settling import QUIET_ROUNDS
from agents.model import AGGREGATOR, Ev, Grid, Horizon, Vector
from agents.model.battery import wear
from agents.model.car import envelope
from launcher.mesh import Iterate, Mesh, OnProgress, PhaseResult, Progress, Thinned, Trace
from launcher.simulator.graph import Graph
from transport.wire import price_message_bytes


class CustomMesh(Mesh):
    """A `launcher.mesh.Mesh`. A killed car is dropped at once, just as one that leaves."""

    def __init__(
        self,
        horizon: Horizon,
        grid: Grid,
        evs: Sequence[Ev],
        edges: Iterable[tuple[str, str]],
        method: BaseMethod,
    ) -> None:
        self._horizon, self._grid, self._method = horizon, grid, method
        self._evs = {ev.id: ev for ev in evs}
        self._graph = Graph(self._evs, edges)
        self._agents = {name: Custom(method, name, horizon) for name in (AGGREGATOR, *self._evs)}

    def join(self, ev: Ev, peers: Sequence[str]) -> None:
        self._evs[ev.id], self._agents[ev.id] = ev, Custom(self._method, ev.id, self._horizon)
        self._graph.add(ev.id, peers)

    def leave(self, ids: Sequence[str]) -> None:
        self._graph.remove(ids)
        for name in ids:
            del self._evs[name], self._agents[name]

    def update(self, ev: Ev) -> None:
        self._evs[ev.id] = ev

    def set_grid(self, grid: Grid) -> None:
        self._grid = grid

    def settle(self, on_progress: OnProgress | None = None, until_s: float | None = None) -> PhaseResult:
        agents, root = self._agents, self._agents[AGGREGATOR]
        samples: Thinned[tuple[Vector, float]] = Thinned(REPORT_SAMPLES)
        for rounds, is_settled in enumerate(self._epoch(), 1):  # noqa: B007
            samples.offer(rounds, self._total_and_wear)
            if on_progress:
                residual_kw = max(agent.residual_kw for agent in agents.values())
                on_progress(Progress(rounds, residual_kw, iterate=self._iterate))
        columns = zip(*((at, *sample) for at, sample in samples.ended()), strict=True)
        edges = tuple(self._graph.edges())
        return PhaseResult(
            plans_kw={name: agents[name].power_kw for name in self._evs},
            converged=is_settled,
            rounds=rounds,
            messages=2 * len(edges) * rounds,
            bytes=2 * len(edges) * rounds * price_message_bytes(len(root.message)),
            edges=edges,
            trace=Trace(*(np.array(column, float) for column in columns)),
            prices={} if root.price is None else {AGGREGATOR: root.price[None]},
        )

    def iterates(self) -> Iterator[Vector]:
        """Settle a round at a time. Yields the powers, cars × slots."""
        return (self._iterate().powers_kw[1:] for _ in self._epoch())

    def _epoch(self) -> Iterator[bool]:
        """After each round, whether the mesh has settled."""
        cap, quiet_rounds = price_cap(self._grid), 0
        for name, agent in self._agents.items():
            problem = self._grid if name == AGGREGATOR else envelope(self._evs[name], self._horizon)
            agent.start(problem, cap, self._graph.peers[name])
        for _ in range(self._method.max_rounds):
            self._round()
            quiet_rounds = quiet_rounds + 1 if all(agent.quiet for agent in self._agents.values()) else 0
            yield quiet_rounds == QUIET_ROUNDS
            if quiet_rounds == QUIET_ROUNDS:
                return

    def _round(self) -> None:
        sent = {name: agent.message for name, agent in self._agents.items()}
        for name in (*self._evs, AGGREGATOR):
            self._agents[name].step(sent)
            if self._method.has_hub:  # the aggregator steps last, and hears this round's answers
                sent[name] = self._agents[name].message

    def _total_and_wear(self) -> tuple[Vector, float]:
        total_kw, total_wear = np.zeros(self._horizon.slots), 0.0
        for name, ev in self._evs.items():
            total_kw += self._agents[name].power_kw
            total_wear += wear(ev.sigma, self._agents[name].power_kw).sum()
        return total_kw, total_wear

    def _iterate(self) -> Iterate:
        agents, none = self._agents.values(), np.full(self._horizon.slots, np.nan)
        prices = np.array([none if agent.price is None else agent.price for agent in agents])
        return Iterate(list(self._agents), prices, np.array([agent.power_kw for agent in agents]))
