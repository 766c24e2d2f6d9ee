"""The `blended` method for a whole mesh, with every agent stepping at the same moment."""

from collections.abc import Iterable, Sequence

import numpy as np

from agents.errors import RunError
from agents.methods import BlendedSettings
from agents.methods.blended import bounds, check_stable, step_limit_s
from agents.model import AGGREGATOR, Ev, Grid, Horizon, Vector
from agents.model.battery import wear
from agents.model.car import Envelope, envelope
from launcher.mesh import Iterate, Mesh, OnProgress, PhaseResult, Progress, Trace
from launcher.simulator.blended_kernel import advance
from launcher.simulator.graph import Graph
from transport.wire import price_message_bytes

TRACE_SAMPLES = 300
# Compiled code cannot be interrupted, so each call is kept to some tens of milliseconds.
_AGENT_SLOTS_PER_CALL = 5_000_000


class BlendedMesh(Mesh):
    """A `launcher.mesh.Mesh`. A killed car is dropped at once, just as one that leaves."""

    def __init__(
        self,
        horizon: Horizon,
        grid: Grid,
        evs: Sequence[Ev],
        edges: Iterable[tuple[str, str]],
        settings: BlendedSettings,
    ) -> None:
        self._horizon, self._grid, self._settings = horizon, grid, settings
        self._cars = {ev.id: envelope(ev, horizon) for ev in evs}
        self._graph = Graph(self._cars, edges)
        self._state: dict[str, tuple[Vector, Vector, Vector]] = {}  # λ, ν and u; all zero for a newcomer
        self._steps = 0
        self._check_stable()

    def join(self, ev: Ev, peers: Sequence[str]) -> None:
        self._cars[ev.id] = envelope(ev, self._horizon)
        self._graph.add(ev.id, peers)

    def leave(self, ids: Sequence[str]) -> None:
        self._graph.remove(ids)
        for name in ids:
            del self._cars[name]
            self._state.pop(name, None)

    def update(self, ev: Ev) -> None:
        self._cars[ev.id] = envelope(ev, self._horizon)

    def set_grid(self, grid: Grid) -> None:
        self._grid = grid

    def settle(self, on_progress: OnProgress | None = None, until_s: float | None = None) -> PhaseResult:
        if until_s is None:
            raise ValueError("the blended method never settles by itself; give until_s")
        self._check_stable()
        settings, slots, grid = self._settings, self._horizon.slots, self._grid
        steps = max(round(until_s / settings.step_s) - self._steps, 0)
        names = [AGGREGATOR, *self._cars]
        sigma = np.array([1.0, *(car.sigma for car in self._cars.values())])
        b = np.stack([np.full((4, slots), np.inf), *map(bounds, self._cars.values())], axis=1)
        rows = {name: row for row, name in enumerate(names)}
        first_peer = np.cumsum([0, *(len(self._graph.peers[name]) for name in names)], dtype=np.uint64)
        peers = np.array([rows[peer] for name in names for peer in self._graph.peers[name]], dtype=np.uint64)
        grid_kw = np.array([grid.base_load_kw, grid.min_kw, grid.max_kw], dtype=np.float64)
        constants = float(settings.step_s), float(settings.kappa), self._horizon.slot_h, grid_kw, sigma, b
        prices, nu, demand_kw = self._pack(names)

        def iterate() -> Iterate:
            return Iterate(names, prices.copy(), np.vstack([-demand_kw[0], demand_kw[1:]]))

        marks = np.unique(np.linspace(min(steps, 1), steps, TRACE_SAMPLES).round())
        per_call = max(_AGENT_SLOTS_PER_CALL // prices.size, 1)
        done, totals_kw, wears = 0, [], []
        for mark in map(int, marks):
            while done < mark:
                count = min(mark - done, per_call)
                residual_kw = advance(count, *constants, first_peer, peers, prices, nu, demand_kw)
                done += count
                self._steps += count
                self._check_bounded(prices)
                if on_progress:
                    on_progress(Progress(done, residual_kw, steps, iterate))
            totals_kw.append(demand_kw[1:].sum(axis=0))
            wears.append(wear(sigma[1:, None], demand_kw[1:]).sum())

        edges = tuple(self._graph.edges())
        messages = 2 * len(edges) * steps
        return PhaseResult(
            plans_kw=dict(zip(self._cars, demand_kw[1:].copy(), strict=True)),
            converged=True,
            rounds=steps,
            messages=messages,
            bytes=messages * price_message_bytes(slots),
            edges=edges,
            trace=Trace(marks, np.array(totals_kw), np.array(wears)),
            prices={AGGREGATOR: prices[:1].copy()},
        )

    def _pack(self, names: list[str]) -> tuple[Vector, Vector, Vector]:
        """λ, ν and u with a row for each agent. Each agent's state becomes a view of its rows."""
        size, slots = len(names), self._horizon.slots
        prices, nu, demand_kw = np.zeros((size, slots)), np.zeros((4, size, slots)), np.zeros((size, slots))
        for row, name in enumerate(names):
            if name in self._state:
                prices[row], nu[:, row], demand_kw[row] = self._state[name]
            self._state[name] = prices[row], nu[:, row], demand_kw[row]
        return prices, nu, demand_kw

    def _check_stable(self) -> None:
        """Judge the agent that needs the shortest step, so that the advice holds for all."""
        problems: dict[str, Envelope | Grid] = {AGGREGATOR: self._grid, **self._cars}
        peers = self._graph.peers
        name = min(problems, key=lambda name: step_limit_s(self._settings, len(peers[name]), problems[name]))
        check_stable(self._settings, len(peers[name]), problems[name], repr(name))

    def _check_bounded(self, prices: Vector) -> None:
        # Each Euler condition holds alone, but an agent that is close to both can still blow up.
        if not np.abs(prices).max() < 1e30:
            raise RunError(
                f"the blended method diverged by {self._steps * self._settings.step_s:g} s; "
                f"use step_s = {self._settings.step_s / 2:g} in [blended]"
            )
