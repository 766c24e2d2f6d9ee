"""A car's side of an agent: its data, the plan that it acts on, and the energy that this has brought."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agents.charter import Charter
from agents.envelope import Envelope, envelope, plugged_share
from agents.fields import Table
from agents.model import Ev, Vector
from agents.tables import ev_table, read_ev


class Car:
    """Positions count slots from the horizon's start. Only a rolling horizon keeps count of the energy."""

    def __init__(self, data: Mapping[str, Any], charter: Charter, position: float) -> None:
        self._charter, self._position = charter, position
        self.ev = self._read(data)
        self.energy_kwh = self.ev.initial_kwh
        self.first_slot = 0
        self.plan_kw: Vector | None = None  # each slot's mean power
        self.shortfall_kwh = 0.0
        self._rates_kw: dict[int, float] = {}  # the power while plugged in, by slot
        self._told_at = max(0, math.floor(position) + 1)

    def update(self, data: Mapping[str, Any], is_measured: bool) -> None:
        """`is_measured` says that `initial_kwh` is the energy now, and replaces the running count."""
        self.ev = self._read(data)
        if is_measured:
            self.energy_kwh = self.ev.initial_kwh
            self._told_at = max(0, math.floor(self._position) + 1)

    def problem(self, first_slot: int) -> Envelope:
        return envelope(self._ahead(first_slot), self._charter.window(first_slot))

    def commit(self, power_kw: Vector, first_slot: int) -> None:
        begun = math.floor(self._position) if self._charter.rolling else -1
        self._adopt(power_kw, first_slot, self._ahead(first_slot), begun)

    def fall_back(self, power_kw: float) -> None:
        """Hold one power from now on, as far as the charger and the battery allow."""
        first_slot, ev = 0, self.ev
        if self._charter.rolling:
            first_slot, now = (
                max(0, math.floor(self._position)),
                self._charter.horizon.instant(self._position),
            )
            ev = replace(ev, initial_kwh=self.energy_kwh, arrival=max(ev.arrival or now, now))
        window = self._charter.window(first_slot)
        bounds = envelope(ev, window)
        wanted_kw = np.clip(power_kw * plugged_share(ev, window), bounds.lower_kw, bounds.upper_kw)
        gained_kwh = np.clip(wanted_kw.cumsum() * bounds.slot_h, bounds.floor_kwh, bounds.ceiling_kwh)
        self._adopt(np.diff(gained_kwh, prepend=0.0) / bounds.slot_h, first_slot, ev, begun=-1)

    def pass_time(self, position: float) -> None:
        if self._charter.rolling:
            self.energy_kwh += self._gain_kwh(self._position, position)
        self._position = position

    def setpoint_kw(self) -> float:
        arrival, departure = self._stay()
        is_plugged = arrival <= self._position < departure
        return self._rates_kw.get(math.floor(self._position), 0.0) if is_plugged else 0.0

    def describe(self) -> dict[str, Any]:
        return {
            "ev": ev_table(self.ev, self._charter.horizon.timezone),
            "energy_kwh": self.energy_kwh,
            "shortfall_kwh": self.shortfall_kwh,
        }

    def _read(self, data: Mapping[str, Any]) -> Ev:
        return read_ev(Table(data, "[ev]"), self._charter.horizon.timezone)

    def _ahead(self, first_slot: int) -> Ev:
        """The car as it will be when the window opens."""
        if not self._charter.rolling:
            return self.ev
        horizon = self._charter.horizon
        # With no departure the target falls due once in each horizon. It would otherwise recede for ever.
        due = first_slot + horizon.slots - (first_slot - self._told_at) % horizon.slots
        energy_kwh = self.energy_kwh + self._gain_kwh(self._position, first_slot)
        return replace(self.ev, initial_kwh=energy_kwh, departure=self.ev.departure or horizon.instant(due))

    def _adopt(self, power_kw: Vector, first_slot: int, ev: Ev, begun: int) -> None:
        shares = plugged_share(ev, self._charter.window(first_slot))
        rates_kw = np.divide(power_kw, shares, out=np.zeros_like(shares), where=shares > 0).tolist()
        kept = {begun: self._rates_kw.get(begun, 0.0)}
        self._rates_kw = dict(enumerate(rates_kw, first_slot)) | kept
        self.plan_kw, self.first_slot = power_kw.copy(), first_slot
        final_kwh = ev.initial_kwh + float(power_kw.sum()) * self._charter.horizon.slot_h
        self.shortfall_kwh = max(0.0, round(ev.target_kwh - final_kwh, 6))

    def _stay(self) -> tuple[float, float]:
        position, ev = self._charter.horizon.position, self.ev
        return (position(ev.arrival) if ev.arrival else 0), (
            position(ev.departure) if ev.departure else math.inf
        )

    def _gain_kwh(self, start: float, end: float) -> float:
        arrival, departure = self._stay()
        start, end = max(start, arrival), min(end, departure)
        if end <= start:
            return 0.0
        slots = range(math.floor(start), min(math.ceil(end), max(self._rates_kw, default=0) + 1))
        drawn = sum(self._rates_kw.get(k, 0.0) * (min(end, k + 1) - max(start, k)) for k in slots)
        return drawn * self._charter.horizon.slot_h
