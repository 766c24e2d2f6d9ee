"""A circuit's controller: its limits, and its own cut on the directives that it passes to its cars."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from agents.config.fields import Table
from agents.config.parameters import MeshParameters
from agents.config.roles import read_own_circuit
from agents.config.tables import circuit_table
from agents.control.feeder import Cut, Feeder
from agents.control.forecast import windowed
from agents.control.utilisation import sustained, utilisation
from agents.model.circuit import Circuit
from transport.wire import FEED_AS_DRAWN, FEED_UP_FIRST, Directive

_UTILISATION_STEPS = 20  # coarse, since a circuit may have only one car behind it
_TIE_BREAK = 0.013  # round data often land just between two steps, where a plan's last digits would decide


class CircuitController(Feeder):
    def __init__(self, data: Mapping[str, Any], parameters: MeshParameters, position: float) -> None:
        super().__init__(parameters, position)
        self._own: tuple[Cut, int] = Cut(), FEED_AS_DRAWN
        self._revision = 0
        self.update(data)

    def update(self, data: Mapping[str, Any], is_measured: bool = False) -> None:
        self.circuit = read_own_circuit(Table(data, "[circuit]"), self._parameters)
        self._window: tuple[int, Circuit] | None = None

    def limits(self, first_slot: int) -> Circuit:
        if not self._parameters.rolling:
            return self.circuit
        if self._window is None or self._window[0] != first_slot:
            self._window = first_slot, windowed(self.circuit, self._horizon, first_slot)
        return self._window[1]

    def problem(self, first_slot: int) -> Circuit:
        circuit = self.limits(first_slot)
        is_past = self.is_live & (first_slot + np.arange(self._horizon.slots) < math.floor(self._position))
        least_kw, most_kw = (
            np.where(is_past, -np.inf, circuit.min_kw),
            np.where(is_past, np.inf, circuit.max_kw),
        )
        return replace(circuit, min_kw=least_kw, max_kw=most_kw)

    def utilisation(self) -> float:
        """The share of its limits that the last plan uses, over the hours after the present slot."""
        slot, first_slot = max(math.floor(self._position), 0), self.first_slot
        by_row_kw = self._latest.over(first_slot, self._horizon.slots)
        shares = utilisation(self.limits(first_slot), self._parameters.layout, by_row_kw)
        share = sustained(shares[max(slot - first_slot, 0) + 1 :], self._horizon.slot_h)
        return round(share * _UTILISATION_STEPS + _TIE_BREAK) / _UTILISATION_STEPS

    def reconsider(self, reach: float) -> bool:
        """Work out its own cut. Returns whether the cars have to be told."""
        before, self._own = self._own, (self.cut(reach), self.feed_rule(reach))
        self._revision += before != self._own
        return before != self._own

    def revise(self, directive: Directive, reach: float) -> Directive:
        self.note_release(directive.released)
        self.reconsider(reach)
        above, (own, feed_rule) = Cut(*directive[-3:]), self._own
        rules = directive.feed_rule, feed_rule
        feed_rule = FEED_UP_FIRST if FEED_UP_FIRST in rules else max(rules)
        directive = directive._replace(revision=directive.revision + self._revision, feed_rule=feed_rule)
        if not own.draw_factors:
            return directive
        first_slot = min(cut.first_slot for cut in (above, own) if cut.draw_factors)

        def lower(side: int) -> tuple[float, ...]:
            rows = [(1.0,) * (cut.first_slot - first_slot) + cut[side] for cut in (above, own) if cut[side]]  # type: ignore[operator]
            return tuple(map(min, zip_longest(*rows, fillvalue=1.0)))

        return directive._replace(cut_slot=first_slot, draw_factors=lower(1), feed_factors=lower(2))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"circuit": circuit_table(self.limits(self.first_slot))}
