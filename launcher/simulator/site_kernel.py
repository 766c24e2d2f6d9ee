"""The agents' steps on a real site, compiled from their own formulas. The links are exact_kernel.py's.

Arrays of agents have a row for each *end*: the aggregator, each circuit's two sides, and then the cars. Row
2k − 1 is circuit k in its parent's zone, and row 2k is the same circuit in its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.methods.decisions import can_follow
from agents.methods.exact import aggregator_step, car_price, is_at_limit
from agents.methods.limits import circuit_terms, excess_load_kw, group_kw, limit_totals, limited_kw, room_kw
from agents.methods.lines import line, turned, within_ellipse, within_lines
from agents.methods.projection import project_ranked
from agents.methods.root import root
from agents.methods.two_way import Charger, Sides, fill_sides, fit_two_way, past_flat, side_terms
from agents.model import Vector
from agents.model.battery import wear
from launcher.simulator.compiling import called, compiled
from launcher.simulator.exact_kernel import FORMULAS, Agents, Counts, Sums, detect_rest


class Limits(NamedTuple):
    """A row for the aggregator, and one for each circuit."""

    lower_kw: Vector  # of each group in each slot
    upper_kw: Vector
    line_kw: Vector
    unmet_kw: Vector
    load_kw: Vector  # the aggregator's alone, as is the next
    least_price: Vector
    legs: int
    is_line_to_line: bool


class Cars(NamedTuple):
    """A row for each car. Down to `decided` these are the terms of its `Decisions`."""

    lower: Vector
    upper: Vector
    bonus: Vector
    energies: Vector
    held: Vector
    used: Vector
    least: Vector
    cap_scale: Vector
    window: Counts
    decided: Counts
    gains: Vector  # η and 1/η′
    shares: Vector
    sigma: Vector
    has_minimum: Counts
    drawn: Vector
    fed: Vector
    draw_price: Vector


def _kernel(formulas: str) -> Callable[..., tuple[float, float, Vector]]:
    def step_site(
        limits: Limits, cars: Cars, agents: Agents, sums: Sums, hops: Counts, degree: Counts, cap: float
    ) -> tuple[float, float, Vector]:
        """Returns the largest residual, the wear, and the total that the cars draw."""
        _ = formulas
        price, counted_kw, costate, active_set = agents[:4]
        weight, pull, legs = sums.weight[0], sums.pull[0], limits.legs
        slots, width, first_car = len(limits.load_kw), price.shape[1], 2 * len(limits.line_kw) - 1
        groups = width // (slots * legs)
        aim, give, totals, gain = np.empty(width), np.empty(width), np.empty(width), np.empty(slots)
        scratch = np.empty((4, slots))
        total_kw, residual_kw, worn = np.zeros(slots), 0.0, 0.0
        for i in range(len(price)):
            if i < first_car and i % 2:
                continue
            up = i - 1 if 0 < i < first_car else i
            sigma, at_limit = np.inf, 0
            for j in range(width):
                totals[j] = 0.0
            if i >= first_car:
                n = i - first_car
                sigma, window, shares = cars.sigma[n], (cars.window[n, 0], cars.window[n, 1]), cars.shares[n]
                drawn, fed, least, levels = cars.drawn[n], cars.fed[n], cars.least[n], cars.energies[n]
                sides = Sides(cars.draw_price[n], scratch[0], scratch[1], scratch[2], scratch[3])
                fill_sides(sides, weight[i], pull[i], shares, groups, sigma, window)
                charger = Charger(
                    cars.gains[n, 0],
                    cars.gains[n, 1],
                    cars.held[n],
                    cars.used[n],
                    least,
                    cars.bonus[n],
                    drawn,
                    fed,
                )
                bounds, memory = (cars.lower[n], cars.upper[n]), (costate[i], active_set[i])
                energies, own_cap = (
                    (levels[0], levels[1], levels[2], levels[3], levels[4]),
                    cap * cars.cap_scale[n],
                )
                project_ranked(sides, charger, bounds, energies, own_cap, window, memory, gain, fit_two_way)
                if not can_follow(drawn, fed, least, (cars.decided[n, 0], cars.decided[n, 1])):
                    agents.streak[i] = agents.steady_rounds[i] = -1
                elif cars.has_minimum[n]:
                    agents.steady_rounds[i] = -1
                for t in range(window[0], window[1]):
                    total_kw[t] += drawn[t] + fed[t]
                    worn += wear(sigma, drawn[t] + fed[t])
                    for leg in range(legs):
                        totals[t * groups * legs + leg] += shares[leg] * drawn[t]
                        totals[((t + 1) * groups - 1) * legs + leg] += shares[leg] * fed[t]
                for j in range(width):
                    price[i, j] = car_price(weight[i, j], pull[i, j], totals[j], cap)
            elif i == 0 and width == slots:
                for t in range(slots):
                    price[0, t], totals[t], limits.unmet_kw[0, t] = aggregator_step(
                        weight[0, t],
                        pull[0, t],
                        limits.load_kw[t],
                        limits.least_price[t],
                        limits.lower_kw[0, t],
                        limits.upper_kw[0, t],
                        cap,
                    )
            else:
                k, own = i // 2, i if degree[i] else up
                if degree[i]:
                    for j in range(width):
                        aim[j], give[j] = pull[i, j], weight[i, j]
                        if i:
                            aim[j], give[j] = circuit_terms(weight[up, j], pull[up, j], give[j], aim[j])
                    rows = aim, give, totals, legs, limits.line_kw[k], limits.is_line_to_line
                    bounds = limits.lower_kw[k], limits.upper_kw[k]
                    costs = limits.load_kw[: 0 if i else slots], limits.least_price
                    limit_totals(rows, groups, bounds, costs, cap, limits.unmet_kw[k])
                for j in range(width):
                    price[up, j] = car_price(weight[up, j], pull[up, j], totals[j], cap)
                    price[i, j] = car_price(weight[own, j], pull[own, j], -totals[j], cap)

            for t in range(slots if i < first_car else 0):
                lower_kw, upper_kw = limits.lower_kw[i // 2, t], limits.upper_kw[i // 2, t]
                at_limit += width > slots or is_at_limit(totals[t], lower_kw, upper_kw)
            change_kw = 0.0
            for j in range(width):
                change_kw = max(change_kw, abs(totals[j] - counted_kw[i, j]))
                counted_kw[i, j] = totals[j]
            links = degree[i] + (degree[up] if up < i else 0)
            step = change_kw, sigma, at_limit
            residual_kw = max(residual_kw, detect_rest(agents, sums, (up, i), hops[i], links, step))
        return residual_kw, worn, total_kw

    return compiled(step_site)


step_site = _kernel(
    FORMULAS
    + called(
        *(can_follow, fill_sides, side_terms, fit_two_way, past_flat),
        *(circuit_terms, limit_totals, limited_kw, group_kw, room_kw, excess_load_kw, root),
        *(within_lines, within_ellipse, turned, line),
    )
)
