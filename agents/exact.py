"""One agent's state under the `exact` method: relaxed consensus ADMM on the dual problem (10)."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, log2

import numpy as np

from agents.envelope import Envelope
from agents.model import Grid, Vector
from agents.projection import project
from transport.offer import Offer

QUIET_ROUNDS = 8
MAX_ROUNDS = 50_000
QUIET_KW = 1e-4
MAX_PRICE = 1e15


def price_cap(grid: Grid) -> float:
    """The price of missing energy: far above any price at which every car can be served."""
    return 2.0 ** ceil(log2(64 * max(float(np.abs(grid.base_load_kw).max()), 1024.0)))


@dataclass(slots=True)
class _Link:
    mean: Vector
    flow: Vector
    first_slot: int
    epoch: int
    gain: float = 0.03
    age: int = 0


def _shifted(values: Vector, by: int, tail: Vector) -> Vector:
    return values if by == 0 else np.concatenate([values[by:], tail[max(len(values) - by, 0) :]])


class Exact:
    def __init__(self, slots: int) -> None:
        self.price: Vector | None = None
        self.power_kw: Vector = np.zeros(slots)
        self.unmet_kw: Vector = np.zeros(slots)
        self.residual_kw = float("inf")
        self.quiet = False
        self._problem: Envelope | Grid | None = None
        self._cap = 0.0
        self._links: dict[str, _Link] = {}
        self._worth = [0.0] * slots

    def set_problem(self, problem: Envelope | Grid, cap: float) -> None:
        self._problem, self._cap, self.quiet = problem, cap, False
        if isinstance(problem, Grid) and self.price is None:
            self.price = 2 * problem.base_load_kw

    def adopt(self, price: Vector) -> None:
        if self.price is None:
            self.price = price.copy()

    def close(self, peer: str) -> None:
        self._links.pop(peer, None)

    def step(self, pairs: Mapping[str, tuple[Offer, Offer]], first_slot: int = 0) -> None:
        problem, zeros = self._problem, np.zeros_like(self.power_kw)
        assert problem is not None
        weight, pull, residual = 1e-12, zeros, 0.0
        for peer, (mine, theirs) in pairs.items():
            slot, epoch = max(mine.first_slot, theirs.first_slot), max(mine.epoch, theirs.epoch)
            own = _shifted(mine.price, slot - mine.first_slot, theirs.price)
            other = _shifted(theirs.price, slot - theirs.first_slot, mine.price)
            middle, gap = (own + other) / 2, (own - other) / 2
            link = self._links.setdefault(peer, _Link(middle, zeros, slot, epoch))
            link.mean = _shifted(link.mean, slot - link.first_slot, middle)
            link.flow = _shifted(link.flow, slot - link.first_slot, zeros)
            link.age = link.age + 1 if epoch == link.epoch else 1
            link.first_slot, link.epoch = slot, epoch
            move = middle - link.mean
            link.flow = link.flow + 1.6 * link.gain * gap
            link.mean = link.mean + 1.6 * move
            apart, moved = float(np.abs(gap).max()), float(np.abs(move).max())
            residual = max(residual, link.gain * max(apart, moved))
            if link.age % 20 == 0:
                factor = 1 + 1 / (1 + link.age / 1000)
                if 2 * apart > 3 * moved:
                    link.gain = min(link.gain * factor, 1e3)
                elif moved > 6 * apart:
                    link.gain = max(link.gain / factor, 1e-7)
            mean = _shifted(link.mean, first_slot - slot, zeros + link.mean[-1])
            weight += link.gain
            pull = pull + link.gain * mean - _shifted(link.flow, first_slot - slot, zeros)
        if isinstance(problem, Grid):
            free = (pull - 2 * weight * problem.base_load_kw) / (2 * weight + 1)
            held = np.clip(free, problem.min_kw, problem.max_kw)
            price = (pull - held) / weight if pairs else 2 * problem.base_load_kw - held * 1e15
            bounded = np.clip(price, -4 * self._cap, 4 * self._cap)
            power = pull - weight * bounded
            self.unmet_kw = np.where((price != bounded) & (np.abs(power - held) > 2e-3), power - held, 0.0)
            price = bounded
        else:
            drawn, hours = [0.0] * len(zeros), problem.slot_h
            project(
                (pull / weight).tolist(),
                [1 / (2 * problem.sigma + 1 / weight)] * len(zeros),
                problem.lower_kw.tolist(),
                problem.upper_kw.tolist(),
                problem.floor_kwh / hours,
                problem.ceiling_kwh / hours,
                problem.need_kwh / hours,
                self._cap,
                self._worth,
                drawn,
            )
            power = np.array(drawn)
            price = (pull + power) / weight
        self.residual_kw = max(residual, float(np.abs(power - self.power_kw).max()))
        self.quiet = self.residual_kw < QUIET_KW
        self.power_kw, self.price = power, np.clip(price, -MAX_PRICE, MAX_PRICE)
