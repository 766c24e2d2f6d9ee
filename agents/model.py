"""What an agent is told: the horizon, and either one car's data or the grid's.

Instants are aware datetimes in UTC, so that subtracting two gives elapsed time across a clock change.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Method: TypeAlias = Literal["exact", "blended"]

AGGREGATOR = "aggregator"


@dataclass(frozen=True, slots=True)
class Horizon:
    start: datetime
    timezone: str
    slot_minutes: float
    slots: int

    @property
    def slot_h(self) -> float:
        return self.slot_minutes / 60

    @property
    def end(self) -> datetime:
        return self.instant(self.slots)

    def instant(self, position: float) -> datetime:
        """The instant that lies `position` slots after the start."""
        return self.start + timedelta(minutes=position * self.slot_minutes)

    def position(self, instant: datetime) -> float:
        """How many slots after the start `instant` lies."""
        return (instant - self.start).total_seconds() / 60 / self.slot_minutes

    def local(self, instant: datetime) -> datetime:
        return instant.astimezone(ZoneInfo(self.timezone))

    def labels(self) -> list[str]:
        """Each slot's start in local ISO 8601, with its offset."""
        return [self.local(self.instant(slot)).isoformat() for slot in range(self.slots)]


@dataclass(frozen=True, slots=True)
class Ev:
    """One car. With no `arrival` or `departure` it is plugged in up to that end of the horizon."""

    id: str
    max_charge_kw: float
    initial_kwh: float
    target_kwh: float
    max_kwh: float
    max_discharge_kw: float = 0.0
    min_kwh: float = 0.0
    sigma: float = 1.0
    arrival: datetime | None = None
    departure: datetime | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Grid:
    """The aggregator's data, one value a slot. The limits bound the fleet's total and may be infinite."""

    base_load_kw: Vector
    min_kw: Vector
    max_kw: Vector


@dataclass(frozen=True, slots=True)
class BlendedSettings:
    kappa: float = 20.0
    step_s: float = 0.002
    steps_per_s: float = 500.0  # the pace of a real process on the wall clock; the simulator ignores it
