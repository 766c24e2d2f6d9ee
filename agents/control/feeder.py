"""What the aggregator and a circuit have in common: limits on the cars behind them, and those cars' totals.

A limit that drops below what has been released does not wait for a plan. It becomes a factor on every
set-point behind it.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.config.parameters import MeshParameters
from agents.control.recent import with_newest
from agents.model import Grid, Vector
from agents.model.circuit import Circuit, cut_factor
from transport.wire import FEED_AS_DRAWN, FEED_DOWN_FIRST, FEED_UP_FIRST, Lessee

_NEGLIGIBLE_KW = 1e-3


class Totals(NamedTuple):
    first_slot: int
    by_row_kw: Vector

    def over(self, first_slot: int, slots: int) -> Vector:
        places, known = first_slot - self.first_slot + np.arange(slots), self.by_row_kw.shape[1]
        totals_kw: Vector = self.by_row_kw[:, places.clip(0, known - 1)] * ((places >= 0) & (places < known))
        return totals_kw


class Cut(NamedTuple):
    first_slot: int = 0
    draw_factors: tuple[float, ...] = ()  # empty where nothing is cut
    feed_factors: tuple[float, ...] = ()


class Feeder:
    """Positions count slots from the horizon's start."""

    def __init__(self, parameters: MeshParameters, position: float) -> None:
        self._parameters, self._horizon, self._position = parameters, parameters.horizon, position
        self.is_live = True  # False: the horizon is planned whole, whatever the time is
        self.first_slot = 0
        self.plan_kw: Vector | None = None
        self._released = self._latest = Totals(0, np.zeros((parameters.layout.rows, 1)))
        self._deepest = self._released, 0, 0.0
        self._adopted: dict[int, Totals] = {}

    def limits(self, first_slot: int) -> Grid | Circuit:
        raise NotImplementedError

    def adopt(self, epoch: int, by_row_kw: Vector, first_slot: int) -> None:
        self._latest = Totals(first_slot, by_row_kw.copy())
        self._adopted = with_newest(self._adopted, epoch, self._latest)
        self.plan_kw, self.first_slot = by_row_kw.sum(0), first_slot

    def grant(self, epoch: int, lessees: Iterable[Lessee]) -> bool:
        """Add what newcomers ask for to the released plan's present slot. False if there is no room."""
        layout, slot = self._parameters.layout, math.floor(self._position)
        first_slot, by_row_kw = self._released.first_slot, self._released.by_row_kw.copy()
        if asks_kw := [lessee.asks_kw for lessee in lessees if lessee.asks_kw]:
            if {*map(len, asks_kw)} != {layout.legs} or not 0 <= slot - first_slot < by_row_kw.shape[1]:
                return False
            by_row_kw[: layout.legs, slot - first_slot] += np.sum(asks_kw, axis=0)
            if cut_factor(self.limits(first_slot), layout, by_row_kw)[slot - first_slot] < 1:
                return False
        Feeder.adopt(self, epoch, by_row_kw, first_slot)  # no plan was made, so there is none to observe
        return True

    def note_release(self, epoch: int) -> None:
        self._released = self._adopted.get(epoch, self._released)

    def pass_time(self, position: float) -> None:
        self._position = position

    def setpoint_kw(self) -> float:
        return float(self._latest.over(math.floor(self._position), 1).sum())

    def in_force_kw(self, is_waiting: bool) -> tuple[float, float]:
        """The least and the most that the set-points behind it can add up to now."""
        slot, factors = math.floor(self._position), self.cut(0).draw_factors
        released_kw, latest_kw = (float(plan.over(slot, 1).sum()) for plan in (self._released, self._latest))
        most_kw = released_kw * factors[0] if factors and released_kw > 0 else released_kw
        # A cut stands until the next release, and cars that wait for one each hold the lower of two plans.
        if self._deepest[0] is self._released and self._deepest[1] == slot:
            most_kw = min(most_kw, self._deepest[2])
        self._deepest = self._released, slot, most_kw
        return min(most_kw, latest_kw, 0.0) if is_waiting else most_kw, most_kw

    def cut(self, reach: float) -> Cut:
        """The factors that keep the released plan within today's limits, for `reach` slots from now."""
        limits, first_slot, near = self._near(reach)
        layout, by_row_kw = self._parameters.layout, self._released.over(first_slot, self._horizon.slots)
        draw = cut_factor(limits, layout, by_row_kw)
        least_kw = np.minimum(limits.limits_kw()[0], 0.0)
        mirrored = Circuit("", least_kw, -least_kw, limits.max_amps)
        feed = cut_factor(mirrored, layout, -by_row_kw[-layout.legs :])
        size_kw = np.abs(by_row_kw).sum(0)[near]

        def factors(values: Vector) -> tuple[float, ...]:
            return (
                tuple(values[near].tolist()) if ((1 - values[near]) * size_kw > _NEGLIGIBLE_KW).any() else ()
            )

        # Cars that draw may be leaning on those that feed in, so they come down with them.
        cut = Cut(first_slot + near.start, factors(np.minimum(draw, feed)), factors(feed))
        return cut if cut.draw_factors else Cut()

    def feed_rule(self, reach: float) -> int:
        """Where cars draw and feed at once, no order of a hand-over guards both limits. Pick the nearer."""
        layout = self._parameters.layout
        if not layout.lean_on_feed_in:
            return FEED_DOWN_FIRST  # each side keeps its own limit, whatever the other does
        limits, first_slot, near = self._near(reach)
        least_kw, most_kw = (limit_kw[near] for limit_kw in limits.limits_kw())
        plans = np.array(
            [plan.over(first_slot, self._horizon.slots)[:, near] for plan in (self._released, self._latest)]
        )
        total_kw, has_amps = plans.sum(1), math.isfinite(limits.max_amps)
        middle_kw = np.where(
            np.isfinite(least_kw), np.maximum(least_kw, -1e12) / 2 + most_kw / 2, np.minimum(most_kw, 0)
        )
        is_near_most = (total_kw > middle_kw + _NEGLIGIBLE_KW) & np.isfinite(most_kw)
        if is_near_most.any() or (has_amps and plans.max(initial=0.0) > _NEGLIGIBLE_KW):
            return FEED_UP_FIRST
        return FEED_DOWN_FIRST if has_amps or np.isfinite(least_kw).any() else FEED_AS_DRAWN

    def is_bounded(self, reach: float) -> bool:
        limits, _, near = self._near(reach)
        return math.isfinite(limits.max_amps) or any(
            np.isfinite(row[near]).any() for row in limits.limits_kw()
        )

    def describe(self) -> dict[str, Any]:
        return {"totals_kw": self._latest.over(self.first_slot, self._horizon.slots).tolist()}

    def saved(self) -> dict[str, Any]:
        return {"first_slot": self._released.first_slot, "by_row_kw": self._released.by_row_kw.tolist()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        by_row_kw = np.array(saved["by_row_kw"], float).reshape(self._parameters.layout.rows, -1)
        self._released = self._latest = Totals(int(saved["first_slot"]), by_row_kw)

    def _near(self, reach: float) -> tuple[Grid | Circuit, int, slice]:
        """The limits of the present window, its first slot, and the part of it that is within reach."""
        slot = max(math.floor(self._position), 0)
        first_slot = slot if self._parameters.rolling else 0
        end = max(math.floor(self._position + reach), slot) + 1
        return self.limits(first_slot), first_slot, slice(slot - first_slot, end - first_slot)
