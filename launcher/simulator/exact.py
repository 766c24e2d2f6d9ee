"""The `exact` method for a whole mesh, in synchronous rounds, with the agents' own rule for settling."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.errors import RunError
from agents.methods.coupling import FAST, first_gain, renewed_gain
from agents.methods.exact import (
    MAX_ROUNDS,
    energies,
    idle_unmet_kw,
    is_plain,
    lone_price,
    plugged_window,
    price_cap,
)
from agents.methods.settling import QUIET_ROUNDS
from agents.model import AGGREGATOR, Circuit, Ev, Grid, Horizon, Layout, Vector
from agents.model.car import Envelope, envelope
from agents.model.circuit import layout_of
from agents.model.grid import unmet_message
from launcher.mesh import Iterate, Mesh, OnProgress, PhaseResult, Progress, Trace
from launcher.simulator.exact_kernel import Agents, Counts, Links, Problems, Sums, exchange_links, step_agents
from launcher.simulator.graph import Zones
from transport.wire import price_message_bytes

if TYPE_CHECKING:
    from launcher.simulator.site import SiteEpoch

_MOST_SAMPLES = 400
_POWERS_FOR_TWO_THREADS = 40_000  # with fewer, waking a thread costs more than it saves


class ExactMesh(Mesh):
    """Changes only edit the graph. The arrays are laid out afresh for each epoch, from what survives."""

    def __init__(
        self,
        horizon: Horizon,
        grid: Grid,
        evs: Sequence[Ev],
        edges: Iterable[tuple[str, str]],
        is_strict: bool = True,
        circuits: Sequence[Circuit] = (),
        layout: Layout | None = None,
    ) -> None:
        """Unless `is_strict`, limits that no plan can meet give way, as they do for a live aggregator.

        Give the `layout` if cars that join later may name phases.
        """
        self._circuits, self._layout = circuits, layout or layout_of(grid, circuits, evs)
        self._site: SiteEpoch | None = None  # None while the paper's model covers the mesh
        self._width = horizon.slots * self._layout.rows
        self._horizon, self._grid, self._is_strict = horizon, grid, is_strict
        self._cars = {ev.id: envelope(ev, horizon) for ev in evs}
        self._graph = Zones(circuits, evs, edges)
        # Where each agent and link that has state is found in the last epoch's arrays.
        self._rows: dict[str, int] = {}
        self._link_rows: dict[tuple[str, str], int] = {}
        self._agents = _blank_agents(0, self._width, horizon.slots)
        self._links = Links(np.zeros((0, 2), np.int64), *np.zeros((7, 0, self._width)))

    def join(self, ev: Ev, peers: Sequence[str]) -> None:
        self._cars[ev.id] = envelope(ev, self._horizon)
        self._graph.add(ev, peers)

    def leave(self, ids: Sequence[str]) -> None:
        for name in ids:
            self._cars.pop(name, None)
            self._rows.pop(name, None)
            for peer in self._graph.peers(name):
                self._link_rows.pop((min(name, peer), max(name, peer)), None)
        self._graph.remove(ids)

    def update(self, ev: Ev) -> None:
        self._cars[ev.id] = envelope(ev, self._horizon)

    def pose(self, name: str, problem: Envelope) -> None:
        """Hand a car that is present the problem that its controller has worked out."""
        self._cars[name] = problem

    def set_grid(self, grid: Grid) -> None:
        self._grid = grid

    def set_circuit(self, circuit: Circuit) -> None:
        """Hand a circuit's agent its new limits."""
        self._circuits = [circuit if known.id == circuit.id else known for known in self._circuits]

    def roll(self, by: int) -> None:
        """Move the window on by some slots. Those that come into view start from the last one's price."""
        rows, agents, links = self._layout.rows, self._agents, self._links
        by = min(by, self._horizon.slots - 1)
        if by > 0:
            for values in (agents.price, agents.power_kw, *links[1:6]):
                values[:] = np.hstack((values[:, by * rows :], np.tile(values[:, -rows:], by)))

    def settle(self, on_progress: OnProgress | None = None, until_s: float | None = None) -> PhaseResult:
        samples: list[tuple[int, Vector, float]] = []
        stride = 1
        for rounds, (residual_kw, wear, total_kw) in enumerate(self._epoch(), 1):
            if (rounds - 1) % stride == 0:
                samples.append((rounds, total_kw, wear))
                if len(samples) == _MOST_SAMPLES:
                    samples, stride = samples[::2], 2 * stride
            if on_progress:
                on_progress(Progress(rounds, residual_kw, iterate=self._iterate))
        if samples[-1][0] < rounds:
            samples.append((rounds, total_kw, wear))
        if self._is_strict:
            self._require_limits_met()
        messages = 2 * len(self._link_rows) * rounds
        return PhaseResult(
            plans_kw=dict(zip(self._cars, self._plans_kw(), strict=True)),
            converged=rounds < MAX_ROUNDS,
            rounds=rounds,
            messages=messages,
            bytes=messages * price_message_bytes(self._width),
            edges=tuple(self._link_rows),
            trace=Trace(*(np.array(column, float) for column in zip(*samples, strict=True))),
            prices={
                name: self._layout.unflattened(self._agents.price[2 * place].copy())
                for place, name in enumerate([AGGREGATOR, *(circuit.id for circuit in self._circuits)])
            },
        )

    def iterates(self) -> Iterator[Vector]:
        """Settle a round at a time. Yields the powers, cars × slots, in one array that is overwritten."""
        for _ in self._epoch():
            yield self._plans_kw()

    def _iterate(self) -> Iterate:
        agents, first_car = self._agents, 1 + 2 * len(self._circuits)
        total_kw = self._layout.unflattened(agents.power_kw[0]).sum(0)
        prices = np.vstack([agents.price[0], agents.price[first_car:]])
        return Iterate([AGGREGATOR, *self._cars], prices, np.vstack([total_kw, self._plans_kw()]))

    def _plans_kw(self) -> Vector:
        return self._site.plans_kw() if self._site else self._agents.power_kw[1 + 2 * len(self._circuits) :]

    def _require_limits_met(self) -> None:
        unmet_kw = [self._agents.unmet_kw, *map(idle_unmet_kw, self._circuits)]
        names = [None, *(circuit.id for circuit in self._circuits)]
        for name, row_kw in zip(names, self._site.unmet_kw if self._site else unmet_kw, strict=True):
            if message := unmet_message(row_kw, self._horizon, name):
                raise RunError(message)

    def _epoch(self) -> Iterator[tuple[float, float, Vector]]:
        """Each round's residual, wear and total, until the aggregator would declare the epoch settled."""
        hops, degree = self._lay_out()
        agents, links, cars, self._site = self._agents, self._links, list(self._cars.values()), None
        if not cars:
            agents.price[:], agents.unmet_kw[:] = (
                lone_price(self._grid, self._layout),
                idle_unmet_kw(self._grid),
            )
            agents.power_kw[:] = 0.0
            yield from [(0.0, 0.0, np.zeros(self._horizon.slots))] * QUIET_ROUNDS
            return
        cap = price_cap(self._grid, any(car.ranks for car in cars))
        if self._circuits or not all(is_plain(car, self._layout) for car in cars):
            from launcher.simulator.site import SiteEpoch  # its kernel takes a while to load

            self._site, parts = SiteEpoch(self._grid, self._circuits, cars, self._layout), 1
        else:
            problems = _problems(self._grid, cars, hops, degree, cap)
            agents.power_kw[1:] *= problems.upper_kw[1:] > problems.lower_kw[1:]  # a window may have shrunk
            # The parts depend on the mesh alone, so that every machine adds up in the same order.
            parts = 1 if agents.price.size < _POWERS_FOR_TWO_THREADS else 2
        sums = _blank_sums(parts, *agents.price.shape)
        with ThreadPoolExecutor(1) as pool:
            for age in range(1, MAX_ROUNDS + 1):
                _in_parts(pool, parts, exchange_links, hops, cap, agents, links, sums, age)
                if self._site:
                    yield self._site.step(agents, sums, hops, degree, cap, age)
                else:
                    figures = _in_parts(pool, parts, step_agents, problems, agents, sums)
                    residuals_kw, wears, totals_kw = zip(*figures, strict=True)
                    yield max(residuals_kw), sum(wears), np.add.reduce(totals_kw)
                if agents.bounds[0, 1] < np.inf or agents.quiet_rounds[0] >= QUIET_ROUNDS:
                    return

    def _lay_out(self) -> tuple[Counts, Counts]:
        """Returns each row's hops and degree. A circuit has two rows, and its name stands for the first."""
        by_name, edges, heads = self._graph.hops(), self._graph.edges(), self._graph.heads
        names = [AGGREGATOR, *(circuit.id for circuit in self._circuits for _ in range(2)), *self._cars]
        rows = {name: row for row, name in enumerate(names)}
        rows |= {circuit.id: rows[circuit.id] - 1 for circuit in self._circuits}
        ends = np.array([(rows[a], rows[b]) for a, b in edges], np.int64).reshape(-1, 2)
        if self._circuits:
            ends += np.array([(heads.get(b) == a, heads.get(a) == b) for a, b in edges]) * (ends > 0)
        hops = np.array([by_name[name] for name in names], np.int64)
        self._agents = self._carried_agents(rows, by_name)
        self._links = self._carried_links(edges, ends, hops)
        self._rows, self._link_rows = rows, {edge: row for row, edge in enumerate(edges)}
        return hops, np.bincount(ends.ravel(), minlength=len(hops))

    def _carried_agents(self, rows: dict[str, int], hops: dict[str, int]) -> Agents:
        old = self._agents
        agents = _blank_agents(len(rows) + len(self._circuits), self._width, self._horizon.slots)
        if AGGREGATOR not in self._rows:
            agents.price[:] = lone_price(self._grid, self._layout)
            return agents
        own_sides = list(range(2, 2 * len(self._circuits) + 1, 2))
        now, then = [rows[name] for name in self._rows] + own_sides, [*self._rows.values(), *own_sides]
        agents.price[now], agents.power_kw[now] = old.price[then], old.power_kw[then]
        for name in hops:  # nearest first, so that a newcomer's nearest neighbour has a price
            if name not in self._rows:
                nearest = min(self._graph.peers(name), key=hops.__getitem__)
                is_own_side = nearest == self._graph.heads[name] != AGGREGATOR
                agents.price[rows[name]] = agents.price[rows[nearest] + is_own_side]
        return agents

    def _carried_links(self, edges: list[tuple[str, str]], ends: Counts, hops: Counts) -> Links:
        old, price = self._links, self._agents.price
        by_hops = np.array([first_gain(FAST, count) for count in range(hops.max() + 1)])
        first = by_hops[hops[ends].min(axis=1)][:, None]
        mean = (price[ends[:, 0]] + price[ends[:, 1]]) * 0.5
        flow, gap, move = np.zeros((3, *mean.shape))
        gain = flow + first
        then = np.array([self._link_rows.get(edge, -1) for edge in edges], np.int64)
        kept = then >= 0
        for new, last in zip((mean, flow, gain, gap, move), old[1:6], strict=True):
            new[kept] = last[then[kept]]
        return Links(ends, mean, flow, renewed_gain(gain, first), gap, move, mean.copy(), flow.copy())


def _problems(grid: Grid, cars: list[Envelope], hops: Counts, degree: Counts, cap: float) -> Problems:
    min_kw, max_kw = grid.limits_kw()
    lower_kw = np.array([min_kw, *(car.lower_kw for car in cars)], float)
    upper_kw = np.array([max_kw, *(car.upper_kw for car in cars)], float)
    held, ahead = np.ones((2, len(hops) if any(car.timing for car in cars) else 0, lower_kw.shape[1]))
    for row, car in enumerate(cars, 1):
        if car.timing:
            held[row], ahead[row] = car.timing.held, car.timing.ahead
            lower_kw[row] *= held[row]
            upper_kw[row] *= held[row]
    return Problems(
        costs=np.array([grid.cost_load_kw(), grid.least_price()], float),
        lower_kw=lower_kw,
        upper_kw=upper_kw,
        held=held,
        ahead=ahead,
        energies=np.array([(0.0,) * 5, *map(energies, cars)], float),
        window=np.array([(0, len(grid.base_load_kw)), *map(plugged_window, cars)], np.int64),
        sigma=np.array([np.inf, *(car.sigma for car in cars)], float),
        hops=hops,
        degree=degree,
        cap=cap,
    )


def _blank_agents(count: int, width: int, slots: int) -> Agents:
    price, power_kw, costate, active_set = (np.zeros((count, size)) for size in (width, width, slots, slots))
    streak, quiet_rounds, steady_rounds = np.zeros((3, count), np.int64)
    rest = streak, quiet_rounds, steady_rounds, np.full((count, 2), np.inf)
    return Agents(price, power_kw, costate, active_set, *rest, np.zeros(slots))


def _blank_sums(parts: int, count: int, slots: int) -> Sums:
    weight, pull = np.zeros((2, parts, count, slots))
    gap, imbalance_kw, spread, behind_kw = np.zeros((4, parts, count))
    quiet_rounds, nearer = np.zeros((2, parts, count), np.int64)
    return Sums(weight, pull, gap, imbalance_kw, quiet_rounds, spread, behind_kw, nearer)


def _in_parts(pool: ThreadPoolExecutor, parts: int, kernel: Callable[..., Any], *args: object) -> list[Any]:
    """This thread takes the first part itself, so one part starts no thread."""
    others = [pool.submit(kernel, part, *args) for part in range(1, parts)]
    return [kernel(0, *args), *(other.result() for other in others)]
