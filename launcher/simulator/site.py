"""One epoch on a real site: the agents' problems as arrays, and the cars' decisions between rounds."""

from collections.abc import Sequence

import numpy as np

from agents.methods.decisions import LOOK_ROUNDS, Decisions, link_unrest_kw
from agents.methods.exact import idle_unmet_kw
from agents.methods.limits import group_limits_kw
from agents.model import Circuit, Grid, Layout, Vector
from agents.model.car import Envelope
from launcher.simulator.exact_kernel import Agents, Counts, Sums
from launcher.simulator.site_kernel import Cars, Limits, step_site


class SiteEpoch:
    def __init__(
        self, grid: Grid, circuits: Sequence[Circuit], cars: Sequence[Envelope], layout: Layout
    ) -> None:
        limiters: list[Grid | Circuit] = [grid, *circuits]
        bounds_kw = [group_limits_kw(limits, layout) for limits in limiters]
        self._limits = Limits(
            lower_kw=np.array([lower_kw for lower_kw, _ in bounds_kw], float),
            upper_kw=np.array([upper_kw for _, upper_kw in bounds_kw], float),
            line_kw=np.array([layout.line_kw(limits.max_amps) for limits in limiters], float),
            unmet_kw=np.array([idle_unmet_kw(limits) for limits in limiters], float),
            load_kw=np.array(grid.cost_load_kw(), float),
            least_price=grid.least_price(),
            legs=layout.legs,
            is_line_to_line=layout.wiring == "line-to-line",
        )
        self._decisions = [Decisions(car) for car in cars]
        self._deciding = [row for row, car in enumerate(cars) if car.min_charge_kw or car.lower_kw.any()]

        def stacked(key: str, kind: type = float) -> np.ndarray:
            return np.array([getattr(decisions, key) for decisions in self._decisions], kind)

        keys = "lower", "upper", "bonus", "energies", "held", "used", "least", "cap_scale"
        self._cars = Cars(
            **{key: stacked(key) for key in keys},
            window=stacked("window", np.int64),
            decided=stacked("decided", np.int64),
            gains=np.array([(car.charge_efficiency, 1 / car.discharge_efficiency) for car in cars], float),
            shares=np.array([layout.shares(car.phases) for car in cars]),
            sigma=np.array([car.sigma for car in cars], float),
            has_minimum=np.array([car.min_charge_kw > 0 for car in cars], np.int64),
            drawn=np.zeros((len(cars), len(grid.base_load_kw))),
            draw_price=np.zeros((len(cars), len(grid.base_load_kw))),
            fed=np.zeros((len(cars), len(grid.base_load_kw))),
        )

    @property
    def unmet_kw(self) -> Vector:
        """A row for the aggregator, and one for each circuit."""
        return self._limits.unmet_kw

    def plans_kw(self) -> Vector:
        powers = zip(self._decisions, self._cars.drawn, self._cars.fed, strict=True)
        return np.array([decisions.plan_kw(drawn, fed) for decisions, drawn, fed in powers])

    def step(
        self, agents: Agents, sums: Sums, hops: Counts, degree: Counts, cap: float, age: int
    ) -> tuple[float, float, Vector]:
        cars = self._cars
        figures = step_site(self._limits, cars, agents, sums, hops, degree, cap)
        for row in self._deciding if age % LOOK_ROUNDS == 0 else ():
            end, decisions = row - len(self._decisions), self._decisions[row]
            powers_kw, scarcity = (cars.drawn[row], cars.fed[row]), cars.draw_price[row] / cap
            links_kw = link_unrest_kw(
                sums.gap[0, end], sums.imbalance_kw[0, end], degree[end], cars.sigma[row]
            )
            if decisions.look(*powers_kw, scarcity, links_kw):
                cars.lower[row], cars.upper[row] = decisions.lower, decisions.upper
                cars.bonus[row], cars.energies[row] = decisions.bonus, decisions.energies
                agents.streak[end] = agents.quiet_rounds[end] = agents.steady_rounds[end] = 0
                agents.bounds[end, 1] = np.inf
        return figures
