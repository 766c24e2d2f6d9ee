"""A car's side of the hand-over: when it may go up, and for how long its set-point holds.

Rules that this file obeys:
- A car goes up only to the plan that it last came down to, and only when the aggregator releases that plan.
- A lease is counted from a moment that is known to be no later than the aggregator's word, so it ends before
  the aggregator hands the share to others, however long that word was under way.
"""

import logging
import math
from collections.abc import Mapping
from typing import Any

from agents.control.car import Car
from agents.control.recent import with_newest
from transport.wire import Directive, Lessee

log = logging.getLogger("v2gmesh")

_MOST_REPORTS = 64


class Lease:
    def __init__(self, car_id: str, key: int, length_s: float, fallback_kw: float) -> None:
        self.key, self.length_s = key, length_s
        self.until: float | None = None  # None while the car holds nothing but its fallback
        self.on_fallback = True
        self.is_directed = False  # False under an aggregator that guards no hand-over
        self._car_id, self._fallback_kw = car_id, fallback_kw
        self._adopted: int | None = None
        self._released = 0
        self._reports: dict[int, tuple[int, float]] = {}  # by epoch: to which aggregator, and when

    @property
    def is_waiting(self) -> bool:
        """Whether the car has come down to a plan that it may not yet go up to."""
        return self._adopted is not None

    def adopt(self, car: Car, epoch: int, is_directed: bool, now: float) -> None:
        self._adopted, self.is_directed = epoch, is_directed
        if self.until is None or not is_directed:
            self.until = now + self.length_s
        if not is_directed:
            self._release(car, epoch)

    def lessee(self) -> Lessee:
        return Lessee(self._car_id, self.key, self.length_s, self.is_directed and not self.on_fallback)

    def note_report(self, epoch: int, root_born: int, now: float) -> None:
        self._reports = with_newest(self._reports, epoch, (root_born, now), _MOST_REPORTS)

    def follow(self, car: Car, directive: Directive, now: float) -> None:
        born, reported_at = self._reports.get(directive.counted, (None, 0.0))
        if born == directive.born and self.until is not None:
            self.until = max(self.until, min(reported_at + directive.counted_s, now) + self.length_s)
            if directive.released == directive.counted == self._adopted and now < self.until:
                self._release(car, directive.released)
        if directive.released != self._released:
            self._released = directive.released
            car.note_release(directive.released)
        if (directive.draw_factors or directive.feed_factors) and not self.on_fallback:
            car.cut(directive.cut_slot, directive.draw_factors, directive.feed_factors)

    def extend(self, until: float) -> None:
        """With no directives, having a path to the aggregator is all that renews it."""
        if not self.is_directed and self.until is not None:
            self.until = until

    def forget_plan(self) -> None:
        self._adopted = None

    def end(self, car: Car) -> None:
        car.fall_back(self._fallback_kw)
        self.until, self.on_fallback, self._adopted, self._reports = None, True, None, {}

    def saved(self, now: float) -> dict[str, Any]:
        is_held = self.until is not None and not self.on_fallback
        return {"key": self.key, "left_s": self.until - now if is_held and self.until else 0.0}

    def restore(self, saved: Mapping[str, Any], elapsed_s: float, now: float) -> bool:
        """Returns whether it still runs."""
        self.key, left_s = int(saved["key"]), min(float(saved["left_s"]) - elapsed_s, self.length_s)
        if left_s > 0 and math.isfinite(left_s):
            self.until, self.on_fallback, self.is_directed = now + left_s, False, True
        return not self.on_fallback

    def _release(self, car: Car, epoch: int) -> None:
        car.release(epoch)
        self._adopted, self._released, self.on_fallback = None, epoch, False
