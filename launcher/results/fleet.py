"""A phase's cars as arrays, a row each.

This reads the scenario's rules afresh. It shares no code with the methods or with agents/envelope.py, so a
mistake there cannot hide from the check that is built on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.model import Ev, Horizon, Vector


@dataclass(frozen=True, slots=True, eq=False)
class Fleet:
    ids: tuple[str, ...]
    slot_h: float
    sigma: Vector
    lower_kw: Vector  # cars × slots
    upper_kw: Vector
    initial_kwh: Vector
    lowest_kwh: Vector  # a car that arrives outside its limits may stay where it is
    highest_kwh: Vector
    target_kwh: Vector
    due_kwh: Vector  # the target, or the most that the car could reach with the grid to itself

    def stored_kwh(self, power_kw: Vector) -> Vector:
        """Each battery's energy at the end of each slot."""
        stored_kwh: Vector = self.initial_kwh[:, None] + power_kw.cumsum(1) * self.slot_h
        return stored_kwh

    def final_kwh(self, power_kw: Vector) -> Vector:
        final_kwh: Vector = self.initial_kwh + power_kw.sum(1) * self.slot_h
        return final_kwh

    def wear(self, power_kw: Vector) -> float:
        """The second term of (6a)."""
        return float(np.einsum("i,ij,ij->", self.sigma, power_kw, power_kw))

    def uncontrolled_kw(self) -> Vector:
        """Every car at full power from its arrival until its target, whatever the grid's limits."""
        wanted = np.maximum(self.due_kwh - self.initial_kwh, 0) / self.slot_h
        power_kw: Vector = np.diff(np.minimum(self.upper_kw.cumsum(1), wanted[:, None]), prepend=0.0)
        return power_kw


def fleet_of(evs: Sequence[Ev], horizon: Horizon) -> Fleet:
    slot_s = horizon.slot_minutes * 60
    opens_s = np.arange(horizon.slots) * slot_s

    def column(key: str) -> Vector:
        return np.array([getattr(ev, key) for ev in evs], dtype=np.float64)

    def seconds(key: str, default_s: float) -> Vector:
        instants = (getattr(ev, key) for ev in evs)
        return np.array([(at - horizon.start).total_seconds() if at else default_s for at in instants])[
            :, None
        ]

    gone_s = np.clip(seconds("departure", np.inf) - opens_s, 0, slot_s)
    plugged = np.maximum(gone_s - np.clip(seconds("arrival", 0.0) - opens_s, 0, slot_s), 0) / slot_s
    upper_kw = column("max_charge_kw")[:, None] * plugged
    initial_kwh, target_kwh = column("initial_kwh"), column("target_kwh")
    highest_kwh = np.maximum(column("max_kwh"), initial_kwh)
    reach_kwh = np.minimum(initial_kwh + upper_kw.sum(1) * slot_s / 3600, highest_kwh)
    return Fleet(
        ids=tuple(ev.id for ev in evs),
        slot_h=slot_s / 3600,
        sigma=column("sigma"),
        lower_kw=-column("max_discharge_kw")[:, None] * plugged,
        upper_kw=upper_kw,
        initial_kwh=initial_kwh,
        lowest_kwh=np.minimum(column("min_kwh"), initial_kwh),
        highest_kwh=highest_kwh,
        target_kwh=target_kwh,
        due_kwh=np.minimum(target_kwh, reach_kwh),
    )
