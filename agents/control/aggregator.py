"""The aggregator's controller: from the forecast, the meter and the limits to the problem that it poses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.config.fields import Table
from agents.config.parameters import MeshParameters
from agents.config.roles import read_forecast
from agents.config.tables import grid_table
from agents.control.feeder import Feeder
from agents.control.forecast import corrected_kw, windowed
from agents.control.look_ahead import look_ahead
from agents.control.observations import Observations
from agents.control.recent import with_newest
from agents.methods.settling import OVERLOAD_KW
from agents.model import Grid, Vector
from agents.model.arrivals import ExpectedArrivals

# A mesh settles to within a tolerance, which must fall on the safe side of a limit.
_MARGIN_KW = 2 * OVERLOAD_KW


class Aggregator(Feeder):
    def __init__(
        self,
        data: Mapping[str, Any],
        parameters: MeshParameters,
        position: float,
        myopic: bool = False,
        expected: Sequence[ExpectedArrivals] = (),
    ) -> None:
        super().__init__(parameters, position)
        self.observations = Observations(parameters.horizon, position)
        self._is_myopic, self._expected = myopic, expected
        self._measured: tuple[int, float] | None = None
        self.update(data)

    def update(self, data: Mapping[str, Any], is_measured: bool = False) -> None:
        self.grid, self._dated = read_forecast(Table(data, "[grid]"), self._parameters)
        self._windows: dict[int, Grid] = {}

    def measure(self, load_kw: float) -> None:
        """The base load as it is now."""
        self._measured, self._windows = (math.floor(self._position), load_kw), {}

    def limits(self, first_slot: int) -> Grid:
        if first_slot not in self._windows:
            grid = self._forecast(first_slot)
            if self._measured:
                slot, load_kw = self._measured
                error_kw = (
                    load_kw - (self._forecast(slot).base_load_kw[0 if self._parameters.rolling else slot])
                )
                load = corrected_kw(grid.base_load_kw, slot - first_slot, error_kw, self._horizon.slot_h)
                grid = replace(grid, base_load_kw=load)
            self._windows = with_newest(self._windows, first_slot, grid, 2)
        return self._windows[first_slot]

    def problem(self, first_slot: int) -> Grid:
        grid = self.limits(first_slot)
        if not self.is_live:
            return grid
        least_kw, most_kw = grid.limits_kw()
        most_kw = most_kw - _MARGIN_KW * (most_kw > np.maximum(least_kw, 0) + _MARGIN_KW)
        is_past = first_slot + np.arange(len(most_kw)) < math.floor(self._position)
        least_kw, most_kw = np.where(is_past, -np.inf, least_kw), np.where(is_past, np.inf, most_kw)
        grid = replace(grid, min_kw=least_kw, max_kw=most_kw, site_min_kw=None, site_max_kw=None)
        if self._is_myopic:
            return grid
        return look_ahead(grid, first_slot, self._parameters, self._expected, self.observations.observed)

    def adopt(self, epoch: int, by_row_kw: Vector, first_slot: int) -> None:
        super().adopt(epoch, by_row_kw, first_slot)
        self.observations.note_plan(self._position, self._latest)

    def pass_time(self, position: float) -> None:
        super().pass_time(position)
        self.observations.pass_time(position)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"grid": grid_table(self.limits(self.first_slot))}

    def _forecast(self, first_slot: int) -> Grid:
        return (
            windowed(self.grid, self._horizon, first_slot, self._dated)
            if self._parameters.rolling
            else self.grid
        )
