"""One agent under the `exact` method: relaxed consensus ADMM on the dual problem (10). Free of I/O.

Each link has a gain ρ, a mean price m and a flow y for every slot (see coupling.py). Over its links an
agent sums w = Σρ and c = Σ(ρ·m − y), and then takes an implicit step:

    car          u = projection of −c / (2σw + 1) onto (3), (4)         λ = (c + u) / w
    aggregator   P = clip((c − 2wD) / (2w + 1), Pmin, Pmax)             λ = (c − P) / w

The flows cancel over the mesh, so at rest Σu = P and all prices agree, which is the optimum of (6). The
functions above the class are also what the simulator compiles. site_steps.py has the steps for real sites.
"""

import math
from collections.abc import Collection, Mapping, Set

import numpy as np

from agents.methods.coupling import clipped
from agents.methods.decisions import link_unrest_kw
from agents.methods.limits import UNMET_KW, circuit_terms
from agents.methods.link_table import LinkTable
from agents.methods.projection import project_ranked
from agents.methods.settling import (
    ACCURACY_KW,
    MOST_SPREAD,
    STEADY_ROUNDS,
    UNBOUNDED,
    added_up,
    is_quiet,
    is_within_bounds,
    rounding,
    sensitivity,
)
from agents.methods.site_steps import Limiter, SiteCar
from agents.model import Circuit, Grid, Layout, Vector
from agents.model.battery import Values
from agents.model.car import Envelope, Timing
from agents.model.layout import PLAIN
from transport.offer import Offer

MAX_ROUNDS = 100_000

_LEAST_CAP, _MOST_PRICE = 2.0**24, 1e15


def price_cap(grid: Grid, is_ranked: bool = False) -> float:
    """The price of missing energy. It is a power of two, so that a new forecast seldom changes it.

    Serving a car costs twice the load in some slot, plus the wear 2σu of the cars that make room. The
    aggregator knows the first. The least cap covers the second, and the fleet's own load, by a wide margin.
    Where needs have ranks, the lowest rank's price must do so.
    """
    return max(
        _LEAST_CAP,
        math.ldexp(8192.0 if is_ranked else 8.0, math.frexp(float(np.abs(grid.cost_load_kw()).max()))[1]),
    )


def car_terms(weight: Values, pull: Values, sigma: float) -> tuple[Values, Values]:
    """The price and the slope that a car's projection takes."""
    return pull / weight, weight / (2.0 * sigma * weight + 1.0)


def car_price(weight: Values, pull: Values, power_kw: Values, cap: float) -> Values:
    """No true price comes near the bound, which keeps a faulty peer's from spreading."""
    bound = min(4.0 * cap, _MOST_PRICE)
    return clipped((pull + power_kw) / weight, -bound, bound)


def aggregator_step(
    weight: Values,
    pull: Values,
    base_load_kw: Values,
    least_price: Values,
    min_kw: Values,
    max_kw: Values,
    cap: float,
) -> tuple[Values, Values, Values]:
    """The price, the fleet's total, and how far that is outside the limits.

    The limits are soft, at twice the cap: cars go short first, and a limit that no plan can meet gives way.
    """
    free_kw = (pull - 2.0 * weight * base_load_kw) / (2.0 * weight + 1.0)
    allowed_kw = clipped(np.minimum(free_kw, pull - weight * least_price), min_kw, max_kw)
    wanted = (pull - allowed_kw) / weight
    price = clipped(wanted, -2.0 * cap, 2.0 * cap)
    beyond_kw = weight * (wanted - price)
    return price, allowed_kw + beyond_kw, beyond_kw * (abs(beyond_kw) > UNMET_KW)


def is_at_limit(total_kw: Values, min_kw: Values, max_kw: Values) -> Values:
    return np.minimum(total_kw - min_kw, max_kw - total_kw) < ACCURACY_KW


def plugged_window(car: Envelope) -> tuple[int, int]:
    """The first slot in which a car can do anything, and the slot after the last."""
    slots = np.flatnonzero(car.upper_kw > car.lower_kw)
    return (int(slots[0]), int(slots[-1]) + 1) if len(slots) else (0, 0)


def energies(car: Envelope) -> tuple[float, float, float, float, float]:
    """The floor, the ceiling and the three ranks of the need, in the projection's unit."""
    due_kwh, reserve_kwh = car.ranks or (car.need_kwh, car.need_kwh)
    hours = car.slot_h
    return (
        car.floor_kwh / hours,
        car.ceiling_kwh / hours,
        car.need_kwh / hours,
        due_kwh / hours,
        reserve_kwh / hours,
    )


def timed_terms(price: Values, slope: Values, held: Values, ahead: Values) -> tuple[Values, Values]:
    """`car_terms` for the mean power, where the price is for a power held through all that is `ahead`."""
    used = held / ahead
    return price / used, slope * held * used


def lone_price(grid: Grid, layout: Layout) -> Vector:
    """The price with no fleet at all."""
    return np.repeat(np.maximum(2.0 * grid.cost_load_kw(), grid.least_price()), layout.rows)


def idle_unmet_kw(limits: Grid | Circuit) -> Vector:
    """What is unmet with no cars behind these limits."""
    unmet_kw: Vector = 0.0 - clipped(0.0, *limits.limits_kw())
    return unmet_kw


def is_plain(car: Envelope, layout: Layout) -> bool:
    """Whether the paper's model covers a car, whose step is then the quickest."""
    return (
        layout.rows == 1 and car.charge_efficiency == car.discharge_efficiency == 1 and not car.min_charge_kw
    )


class _Car:
    """A car's data and its projection's memory as lists, on which plain Python is quickest."""

    def __init__(self, car: Envelope) -> None:
        first, end = plugged_window(car)
        self.sigma, self._plugged, self._window = car.sigma, slice(first, end), (0, end - first)
        self._timing = car.timing and Timing(car.timing.held[first:end], car.timing.ahead[first:end])
        held = self._timing.held if self._timing else 1.0
        self._bounds = (car.lower_kw[first:end] * held).tolist(), (car.upper_kw[first:end] * held).tolist()
        self._energies = energies(car)
        self._memory = [0.0] * (end - first), [0.0] * (end - first)
        self._drawn = [0.0] * (end - first)

    def respond(self, weight: Vector, pull: Vector, cap: float) -> Vector:
        price, slope = car_terms(weight[self._plugged], pull[self._plugged], self.sigma)
        if self._timing:
            price, slope = timed_terms(price, slope, self._timing.held, self._timing.ahead)
        terms = price.tolist(), slope.tolist(), self._bounds, self._energies
        project_ranked(*terms, cap, self._window, self._memory, self._drawn)
        power_kw = np.zeros(len(weight))
        power_kw[self._plugged] = self._drawn
        if self._timing:
            power_kw[self._plugged] /= self._timing.held
        return power_kw


class Exact:
    """One agent's state. Its arrays are replaced and never changed, so old ones may be kept."""

    def __init__(self, slots: int, layout: Layout = PLAIN) -> None:
        self.price: Vector | None = None  # flat; a circuit offers it in its parent's zone
        self.own_price: Vector | None = None  # what a circuit offers in its own zone
        self.power_kw: Vector = np.zeros(slots)  # a car's u, or the total behind the aggregator or a circuit
        self.unmet_kw: Vector = np.zeros(slots)  # positive over max_kw, negative under min_kw
        self.residual_kw = math.inf
        self.quiet = False
        self.bounds = UNBOUNDED  # for the next offers
        self._steady_rounds = 0
        self.links = LinkTable(slots, layout.rows)
        self._layout, self._counted_kw = layout, np.zeros(slots * layout.rows)
        self._problem: _Car | SiteCar | Limiter | None = None
        self._cap = _LEAST_CAP

    @property
    def totals_kw(self) -> Vector:
        """What is counted against limits, rows × slots."""
        return self._layout.unflattened(self._counted_kw)

    def set_problem(self, problem: Envelope | Grid | Circuit, cap: float) -> None:
        """Take new data, and keep the links' state. The aggregator's first price is that of no fleet."""
        if isinstance(problem, Envelope):
            self._problem = (
                _Car(problem) if is_plain(problem, self._layout) else SiteCar(problem, self._layout)
            )
        else:
            self._problem = Limiter(problem, self._layout)
        self._cap, self.quiet = cap, False
        self.unsettle()
        if isinstance(problem, Grid):
            self.adopt(lone_price(problem, self._layout))

    def unsettle(self) -> None:
        """Something has changed that the links have yet to show."""
        self.bounds, self._steady_rounds = UNBOUNDED, 0

    def adopt(self, price: Vector) -> None:
        """Start from `price`, unless there is one already."""
        if self.price is None:
            self.price = self.own_price = price.copy()

    def close(self, peer: str) -> None:
        self.links.close(peer)

    def step(
        self, pairs: Mapping[str, tuple[Offer, Offer]], first_slot: int = 0, own_side: Collection[str] = ()
    ) -> None:
        """Apply (my offer, their offer) to each live link, then step in the window from `first_slot`.

        `own_side` are the peers in a circuit's own zone.
        """
        problem, cap = self._problem, self._cap
        assert problem is not None, "set_problem comes first"
        if not pairs:
            self._rest_alone(problem)
            return
        self.links.apply(pairs)
        if isinstance(problem, Limiter):
            counted_kw, sigma = self._step_limiter(problem, pairs.keys(), first_slot, own_side), math.inf
        else:
            weight, pull = self.links.sums(first_slot)
            counted_kw, sigma = problem.respond(weight, pull, cap), problem.sigma
            self.price = car_price(weight, pull, counted_kw, cap)
        change_kw = float(np.maximum.reduce(abs(counted_kw - self._counted_kw)))
        gaps, imbalances_kw = self.links.unrest(rounding(cap))
        gap, imbalance_kw = max(gaps), max(imbalances_kw)
        gap_kw, hops = gap * sensitivity(sigma), next(iter(pairs.values()))[0].hops
        self._counted_kw, self.residual_kw = counted_kw, max(change_kw, gap_kw, imbalance_kw)
        self.quiet = is_quiet(change_kw, gap_kw, imbalance_kw, hops, len(pairs))
        if isinstance(problem, SiteCar):
            self.power_kw = problem.plan_kw()
            links_kw = link_unrest_kw(gap, imbalance_kw, len(pairs), sigma)
            is_decided = problem.decide(cap, links_kw)
            self.quiet = self.quiet and is_decided
            if not is_decided or problem.has_minimum:  # such a car may yet reopen a slot, given time
                self._steady_rounds = -1
        else:
            self.power_kw = counted_kw if self._layout.rows == 1 else self.totals_kw.sum(0)
        in_order = map(pairs.__getitem__, self.links.peers)
        self._bound(added_up(zip(in_order, gaps, imbalances_kw, strict=True)), change_kw, sigma)

    def _bound(self, sums: tuple[float, float, int], change_kw: float, sigma: float) -> None:
        spread, imbalance_kw, nearer = sums
        self._steady_rounds += 1
        is_within = (
            self._steady_rounds >= STEADY_ROUNDS
            and imbalance_kw < math.inf
            and is_within_bounds(change_kw, spread, imbalance_kw, sigma, self._slots_at_limit())
        )
        share_kw = imbalance_kw / max(nearer, 1) if is_within else math.inf
        self.bounds = spread if spread < MOST_SPREAD else math.inf, share_kw

    def _slots_at_limit(self) -> int:
        """With several rows any slot may be."""
        if not isinstance(self._problem, Limiter):
            return 0
        if self._layout.rows > 1:
            return len(self.power_kw)
        return int(is_at_limit(self._counted_kw, *self._problem.bounds_kw).sum())

    def _step_limiter(
        self, limiter: Limiter, peers: Set[str], first_slot: int, own_side: Collection[str]
    ) -> Vector:
        cap, totals_kw = self._cap, np.zeros(len(self._counted_kw))
        if isinstance(limiter.limits, Grid):
            weight, pull = self.links.sums(first_slot)
            if self._layout.rows == 1:
                terms = weight, pull, *limiter.costs, *limiter.bounds_kw
                self.price, totals_kw, self.unmet_kw = aggregator_step(*terms, cap)
            else:
                totals_kw, self.unmet_kw = limiter.respond(pull, weight, cap)
                self.price = car_price(weight, pull, -totals_kw, cap)
            self.own_price = self.price
            return totals_kw
        sides = [side for side in (peers - set(own_side), peers & set(own_side)) if side]
        sums = [self.links.sums(first_slot, side) for side in sides]
        if len(sides) == 2:
            totals_kw, self.unmet_kw = limiter.respond(*circuit_terms(*sums[0], *sums[1]), cap)
        else:  # nothing flows, and the price passes through for whoever comes
            self.unmet_kw = idle_unmet_kw(limiter.limits)
        self.price, self.own_price = (
            car_price(*sums[0], totals_kw, cap),
            car_price(*sums[-1], -totals_kw, cap),
        )
        return totals_kw

    def _rest_alone(self, problem: _Car | SiteCar | Limiter) -> None:
        slots, rows = len(self.power_kw), self._layout.rows
        self.links, self.power_kw = LinkTable(slots, rows), np.zeros(slots)
        self._counted_kw, self.residual_kw, self.quiet = np.zeros(slots * rows), 0.0, False
        self.unsettle()
        if isinstance(problem, Limiter):
            self.unmet_kw = idle_unmet_kw(problem.limits)
            if isinstance(problem.limits, Grid):
                self.price = self.own_price = lone_price(problem.limits, self._layout)
                self.quiet = True
