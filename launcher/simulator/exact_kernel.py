"""One synchronous round of the `exact` method for a whole mesh, compiled from the agents' own formulas.

Row 0 of every array of agents is the aggregator's. A link's flow is as its first end sees it.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from agents import coupling, exact, projection
from agents.coupling import TUNING_ROUNDS, bounded_flow, exchange, travel_kw, tuned_gain
from agents.exact import aggregator_step, car_price, car_terms, is_quiet, rounding, sensitivity
from agents.model import Vector
from agents.projection import project

Counts = NDArray[np.int64]


class Links(NamedTuple):
    ends: Counts  # links × 2
    mean: Vector  # links × slots, as are the rest
    flow: Vector
    gain: Vector
    gap: Vector
    mean_then: Vector
    flow_then: Vector


class Problems(NamedTuple):
    base_load_kw: Vector
    lower_kw: Vector  # agents × slots; the aggregator's bounds are the grid's limits
    upper_kw: Vector
    energies: Vector  # agents × 3
    window: Counts  # agents × 2
    sigma: Vector
    hops: Counts
    degree: Counts
    cap: float


class Agents(NamedTuple):
    price: Vector  # agents × slots, down to `pins`
    power_kw: Vector
    weight: Vector
    pull: Vector
    worth: Vector
    pins: Vector
    unrest: Vector  # agents × 2: the largest gap and imbalance on an agent's links
    streak: Counts
    calm: Counts
    unmet_kw: Vector
    total_kw: Vector  # what the cars draw, which only the simulator can know


# These flags let the compiler vectorise a search for the largest value, and change no result.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"nnan", "nsz"}}
_jitable: Callable[[Callable[..., Any]], Callable[..., Any]] = register_jitable(**_OPTIONS)

for _formula in (
    *(exchange, travel_kw, tuned_gain, bounded_flow, coupling.clipped),
    *(car_terms, car_price, aggregator_step, rounding, sensitivity, is_quiet),
    *(project, projection.sweep, projection.fit),
):
    _jitable(_formula)


@_jitable
def _exchange_all(links: Links, agents: Agents, age: int, cap: float) -> None:
    ends, mean, flow, gain, gap, mean_then, flow_then = links
    price, weight, pull, unrest = agents.price, agents.weight, agents.pull, agents.unrest
    slots, noise = price.shape[1], rounding(cap)
    move, by_flow, by_mean = np.empty(slots), np.empty(slots), np.empty(slots)
    for k in range(len(ends)):
        i, j = np.uint64(ends[k, 0]), np.uint64(ends[k, 1])
        for t in range(slots):
            mean[k, t], flow[k, t], gap[k, t], move[t] = exchange(
                price[i, t], price[j, t], mean[k, t], flow[k, t], gain[k, t], gap[k, t]
            )
        if age % TUNING_ROUNDS == 0:
            most_by_flow = most_by_mean = 0.0
            for t in range(slots):
                flow[k, t] = bounded_flow(flow[k, t])
                by_flow[t], by_mean[t] = travel_kw(
                    mean[k, t], flow[k, t], gain[k, t], mean_then[k, t], flow_then[k, t]
                )
                mean_then[k, t], flow_then[k, t] = mean[k, t], flow[k, t]
                most_by_flow, most_by_mean = max(most_by_flow, by_flow[t]), max(most_by_mean, by_mean[t])
            for t in range(slots):
                gain[k, t] = tuned_gain(gain[k, t], by_flow[t], by_mean[t], most_by_flow, most_by_mean, age)
        widest = imbalance_kw = 0.0
        for t in range(slots):
            widest = max(widest, abs(gap[k, t]) - noise)
            imbalance_kw = max(imbalance_kw, gain[k, t] * (abs(move[t]) - noise))
        for end, sign in ((i, 1.0), (j, -1.0)):
            unrest[end, 0], unrest[end, 1] = max(unrest[end, 0], widest), max(unrest[end, 1], imbalance_kw)
            for t in range(slots):
                weight[end, t] += gain[k, t]
                pull[end, t] += gain[k, t] * mean[k, t] - sign * flow[k, t]


@_jitable
def _step_all(problems: Problems, agents: Agents) -> tuple[float, float]:
    base_load_kw, lower_kw, upper_kw, energies, window, sigma, hops, degree, cap = problems
    price, power_kw, weight, pull, worth, pins, unrest, streak, _, unmet_kw, total_kw = agents
    slots = price.shape[1]
    seen, slope, drawn = np.empty(slots), np.empty(slots), np.empty(slots)
    residual_kw = wear = 0.0
    for i in range(len(price)):
        if i == 0:
            for t in range(slots):
                price[0, t], drawn[t], unmet_kw[t] = aggregator_step(
                    weight[0, t], pull[0, t], base_load_kw[t], lower_kw[0, t], upper_kw[0, t], cap
                )
                total_kw[t] = 0.0
        else:
            for t in range(slots):
                seen[t], slope[t] = car_terms(weight[i, t], pull[i, t], sigma[i])
                drawn[t] = 0.0
            limits, plugged = (energies[i, 0], energies[i, 1], energies[i, 2]), (window[i, 0], window[i, 1])
            project(seen, slope, (lower_kw[i], upper_kw[i]), limits, cap, plugged, (worth[i], pins[i]), drawn)
            for t in range(slots):
                price[i, t] = car_price(weight[i, t], pull[i, t], drawn[t], cap)
                total_kw[t] += drawn[t]
            for t in range(slots):
                wear += sigma[i] * drawn[t] * drawn[t]
        change_kw = 0.0
        for t in range(slots):
            change_kw = max(change_kw, abs(drawn[t] - power_kw[i, t]))
            power_kw[i, t], weight[i, t], pull[i, t] = drawn[t], 0.0, 0.0
        gap_kw, imbalance_kw = unrest[i, 0] * sensitivity(sigma[i]), unrest[i, 1]
        unrest[i, 0] = unrest[i, 1] = 0.0
        residual_kw = max(residual_kw, change_kw, gap_kw, imbalance_kw)
        streak[i] = streak[i] + 1 if is_quiet(change_kw, gap_kw, imbalance_kw, hops[i], degree[i]) else 0
    return residual_kw, wear


@_jitable
def _pass_calm(ends: Counts, hops: Counts, streak: Counts, calm: Counts) -> None:
    """Calm is the least streak of an agent and of all beyond it. It moves inwards by one hop a round."""
    heard = np.empty_like(calm)
    for i in range(len(calm)):
        heard[i], calm[i] = calm[i], streak[i]
    for k in range(len(ends)):
        for near, far in ((ends[k, 0], ends[k, 1]), (ends[k, 1], ends[k, 0])):
            if hops[near] < hops[far]:
                calm[near] = min(calm[near], heard[far])


def _compile() -> Callable[[Problems, Agents, Links, int], tuple[float, float]]:
    # Numba's cache watches only this file, and whatever the function closes over.
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in (coupling, exact, projection))
    version = hashlib.sha256(sources).digest()[0:4].hex()

    def advance(problems: Problems, agents: Agents, links: Links, age: int) -> tuple[float, float]:
        """Take round `age` of an epoch. Returns the largest residual and the fleet's wear."""
        _ = version
        _exchange_all(links, agents, age, problems.cap)
        figures: tuple[float, float] = _step_all(problems, agents)
        _pass_calm(links.ends, problems.hops, agents.streak, agents.calm)
        return figures

    try:
        return njit(cache=True, **_OPTIONS)(advance)  # type: ignore[no-any-return]
    except RuntimeError:  # there is nowhere to write a cache
        return njit(**_OPTIONS)(advance)  # type: ignore[no-any-return]


advance = _compile()
