"""What the user asked for. A field that is None is left to the file."""

from dataclasses import dataclass, field
from datetime import date, tzinfo
from pathlib import Path
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True, slots=True)
class Source:
    """One input file, and what the user said about its form."""

    path: Path
    role: Literal["sessions", "load"]
    encoding: str | None = None
    sheet: str | None = None
    date_order: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    zone: tzinfo | None = None
    where: tuple[tuple[str, str], ...] = ()  # (column, value): only rows that match all of these

    def flag(self, name: str) -> str:
        return f"--{self.role}-{name}"


@dataclass(frozen=True, slots=True)
class SessionHints:
    """Columns are given by name or number. `start` and `end` may be a date and a time, joined by `+`."""

    start: str | None = None
    end: str | None = None
    duration: str | None = None
    energy: str | None = None
    power: str | None = None
    duration_unit: str | None = None
    energy_unit: str | None = None


@dataclass(frozen=True, slots=True)
class LoadHints:
    time: str | None = None
    value: str | None = None
    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    values: Literal["interval", "register"] | None = None


@dataclass(frozen=True, slots=True)
class FleetRules:
    """What no charging log says about the cars."""

    charger_kw: float | None = None
    excess: Literal["raise", "keep", "drop"] = "raise"
    battery_kwh: float | None = None
    departure_percent: float = 100.0
    reserve_percent: float = 0.0
    discharge_kw: float = 0.0
    sigma: float = 1.0


@dataclass(frozen=True, slots=True)
class Request:
    sessions: Source
    load: Source
    day: date
    zone: ZoneInfo
    load_day: date | None = None
    peak_kw: float | None = None
    min_kw: float | None = None
    max_kw: float | None = None
    slot_minutes: int = 15
    max_days: int = 7
    session_hints: SessionHints = field(default_factory=SessionHints)
    load_hints: LoadHints = field(default_factory=LoadHints)
    fleet: FleetRules = field(default_factory=FleetRules)
