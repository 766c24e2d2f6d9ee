"""An agent's steps on a real site. They keep their data as lists, on which plain Python is quickest."""

import numpy as np

from agents.methods.decisions import LOOK_ROUNDS, Decisions, can_follow
from agents.methods.limits import group_limits_kw, limit_totals
from agents.methods.projection import project_ranked
from agents.methods.two_way import Charger, Sides, fill_sides, fit_two_way
from agents.model import Circuit, Grid, Layout, Vector
from agents.model.car import Envelope


class SiteCar:
    """A car with losses or a minimum, or any car where a price has several rows."""

    def __init__(self, car: Envelope, layout: Layout) -> None:
        self.sigma, slots = car.sigma, len(car.upper_kw)
        self.has_minimum = car.min_charge_kw > 0
        self._gains = car.charge_efficiency, 1 / car.discharge_efficiency
        self._shares, self._groups = layout.shares(car.phases), layout.rows // layout.legs
        self._decisions, self._rounds = Decisions(car), 0
        self._drawn, self._fed, self._gain, *rest = ([0.0] * slots for _ in range(10))
        self._memory, self._sides = (rest[0], rest[1]), Sides(*rest[2:])
        self._take_terms()

    def respond(self, weight: Vector, pull: Vector, cap: float) -> Vector:
        """What the car counts for in each row, flat."""
        window, sides = self._decisions.window, self._sides
        fill_sides(
            sides, weight.tolist(), pull.tolist(), self._shares.tolist(), self._groups, self.sigma, window
        )
        terms = sides, self._charger, self._bounds, self._energies
        project_ranked(*terms, cap * self._decisions.cap_scale, window, self._memory, self._gain, fit_two_way)
        powers_kw = np.array([self._drawn, self._fed])
        return np.outer(powers_kw.T if self._groups == 2 else powers_kw.sum(0), self._shares).ravel()

    def plan_kw(self) -> Vector:
        return self._decisions.plan_kw(np.array(self._drawn), np.array(self._fed))

    def decide(self, cap: float, links_kw: float) -> bool:
        """Call once a round. Returns whether the car can follow its iterate, and keeps its terms."""
        decisions = self._decisions
        self._rounds += 1
        if self._rounds % LOOK_ROUNDS == 0 and decisions.look(
            np.array(self._drawn),
            np.array(self._fed),
            np.array(self._sides.draw_price) / cap,
            links_kw,
        ):
            self._take_terms()
            return False
        return can_follow(self._drawn, self._fed, self._charger.least, decisions.decided)

    def _take_terms(self) -> None:
        terms = self._decisions
        held, used, least, bonus = (
            row.tolist() for row in (terms.held, terms.used, terms.least, terms.bonus)
        )
        self._charger = Charger(*self._gains, held, used, least, bonus, self._drawn, self._fed)
        self._bounds, self._energies = (
            (terms.lower.tolist(), terms.upper.tolist()),
            tuple(terms.energies.tolist()),
        )


class Limiter:
    """The aggregator, or a circuit's agent."""

    def __init__(self, limits: Grid | Circuit, layout: Layout) -> None:
        self.limits, self.bounds_kw = limits, group_limits_kw(limits, layout)
        self.costs = (
            (limits.cost_load_kw(), limits.least_price()) if isinstance(limits, Grid) else (np.zeros(0),) * 2
        )
        self._lines = layout.legs, layout.line_kw(limits.max_amps), layout.wiring == "line-to-line"
        self._groups = layout.rows // layout.legs

    def respond(self, aim: Vector, give: Vector, cap: float) -> tuple[Vector, Vector]:
        """The flat totals, and what is unmet in each slot."""
        totals_kw, unmet_kw = [0.0] * len(aim), [0.0] * len(self.limits.max_kw)
        rows, (lower_kw, upper_kw) = (aim.tolist(), give.tolist(), totals_kw, *self._lines), self.bounds_kw
        bounds = lower_kw.tolist(), upper_kw.tolist()
        costs = self.costs[0].tolist(), self.costs[1].tolist()
        limit_totals(rows, self._groups, bounds, costs, cap, unmet_kw)
        return np.array(totals_kw), np.array(unmet_kw)
