"""The aggregator's rule against deferring too much, on a horizon that recedes.

Cars that have yet to come will want the later slots too. The aggregator expects them to go on coming as they
lately have, and adds their load to those slots, which makes them dearer:

    inflow   = the growth of the fleet's planned energy, in kWh an hour, over about the last MEMORY hours
    pressure = the mean of P/max_kw over the slots from NEAREST hours ahead, weighted by the planned total P
    extra    = min(inflow, SURGE·max_kw) · min(hours ahead/BUILD_UP, 1) · min(pressure/TIGHT, 1)

It reads only the fleet's settled total. It is zero with no limit or no arrivals, and it leaves the limit
alone, so it never denies a car what it needs. docs/replay.md has the measurements behind the constants.
"""

import math
from dataclasses import replace

import numpy as np

from agents.model import Grid, Vector

_MEMORY_H = 2.0
_BUILD_UP_H = 5.0
_SURGE = 1.5
_TIGHT = 0.5
_NEAREST_H = 1.0  # the rule fills the nearest slots itself, so counting them would feed it its own effect
_IDLE_KW = 0.01


class Caution:
    """Positions count slots from the horizon's start."""

    def __init__(self, slot_h: float) -> None:
        self._slot_h = slot_h
        self._inflow_kw = 0.0
        self._learned_at = 0.0

    def learn(self, position: float, before_kw: Vector, after_kw: Vector) -> None:
        """Compare a newly settled total with what was left of the last one."""
        if position > 0:  # the cars that are there from the start say nothing about arrivals
            growth_kwh = float(after_kw.sum() - before_kw.sum()) * self._slot_h
            self._inflow_kw = max(self._faded_kw(position) + growth_kwh / _MEMORY_H, 0.0)
            self._learned_at = position

    def expect(self, position: float, grid: Grid, planned_kw: Vector, first_slot: int = 0) -> Grid:
        """`grid` with the extra load. It and the last settled total both begin at `first_slot`."""
        ahead_h = (np.arange(len(planned_kw)) + first_slot - math.floor(position)) * self._slot_h
        is_busy = (ahead_h >= _NEAREST_H) & (planned_kw > _IDLE_KW)
        busy_kw, most_kw = planned_kw[is_busy], grid.max_kw[is_busy]
        if not np.isfinite(most_kw).any():
            return grid
        pressure = np.average(busy_kw / np.maximum(most_kw, busy_kw), weights=busy_kw)
        limit_kw = np.average(busy_kw, weights=busy_kw) / pressure  # max_kw itself, if that is one number
        full_kw = min(self._faded_kw(position), _SURGE * limit_kw) * min(pressure / _TIGHT, 1.0)
        return replace(grid, base_load_kw=grid.base_load_kw + full_kw * np.clip(ahead_h / _BUILD_UP_H, 0, 1))

    def _faded_kw(self, position: float) -> float:
        return self._inflow_kw * math.exp(-max(position - self._learned_at, 0.0) * self._slot_h / _MEMORY_H)
