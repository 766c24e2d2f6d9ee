"""One synchronous round of the `exact` method for a whole mesh, compiled from the agents' own formulas.

A round is `exchange_links` and then `step_agents`. Each does one part of the work, and writes nothing that
another part touches, so threads may take a part each. Row 0 of every array of agents is the aggregator's. A
link's flow is as its first end sees it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.methods.coupling import (
    FAST,
    FAST_ROUNDS,
    PASSIVE,
    TUNING_ROUNDS,
    bounded_flow,
    clipped,
    exchange,
    trailing,
    travel_kw,
    tuned_gain,
    tuning_terms,
)
from agents.methods.exact import aggregator_step, car_price, car_terms, is_at_limit, timed_terms
from agents.methods.projection import fit, project, project_ranked, safeguarded, sweep
from agents.methods.settling import STEADY_ROUNDS, is_quiet, is_within_bounds, rounding, sensitivity
from agents.model import Vector
from agents.model.battery import wear
from launcher.simulator.compiling import compiled, inlined

Counts = NDArray[np.int64]


class Links(NamedTuple):
    ends: Counts  # links × 2
    mean: Vector  # links × slots, as are the rest
    flow: Vector
    gain: Vector
    gap: Vector
    move: Vector
    mean_then: Vector
    flow_then: Vector


class Problems(NamedTuple):
    costs: Vector  # two rows: the load, and the least price
    lower_kw: Vector  # agents × slots, on each slot's mean; the aggregator's bounds are the grid's limits
    upper_kw: Vector
    held: Vector  # agents × slots, as is the next; both have no rows unless cars have a timing
    ahead: Vector
    energies: Vector  # agents × 5
    window: Counts  # agents × 2
    sigma: Vector
    hops: Counts
    degree: Counts
    cap: float


class Agents(NamedTuple):
    price: Vector  # agents × slots, down to `active_set`
    power_kw: Vector
    costate: Vector
    active_set: Vector
    streak: Counts
    quiet_rounds: Counts  # the least streak of an agent and of all beyond it
    steady_rounds: Counts
    bounds: Vector  # agents × 2
    unmet_kw: Vector


class Sums(NamedTuple):
    """What each part of the links has for each agent."""

    weight: Vector  # parts × agents × slots
    pull: Vector
    gap: Vector  # parts × agents: the largest gap and imbalance, and the fewest quiet rounds from further out
    imbalance_kw: Vector
    quiet_rounds: Counts
    spread: Vector  # these three are those of `added_up`
    behind_kw: Vector
    nearer: Counts


def _larger(a: float, b: float) -> float:
    """Python's `max` in one instruction. Numba's takes several."""
    return b if b > a else a


def detect_rest(
    agents: Agents, sums: Sums, rows: tuple[int, int], hops: int, degree: int, step: tuple[float, float, int]
) -> float:
    """Both tests for rest, after a step. Returns the agent's residual.

    `rows` are its first and last. `step` is its change of power, its σ, and its slots at a limit.
    """
    (first, last), (change_kw, sigma, at_limit) = rows, step
    gap = imbalance_kw = behind_kw = 0.0
    spread, nearer, quiet_beyond = np.inf if hops else 0.0, 0, sums.quiet_rounds[0, first]
    for part in range(len(sums.gap)):
        for row in range(first, last + 1):
            gap, imbalance_kw = max(gap, sums.gap[part, row]), max(imbalance_kw, sums.imbalance_kw[part, row])
            quiet_beyond = min(quiet_beyond, sums.quiet_rounds[part, row])
            spread, behind_kw = min(spread, sums.spread[part, row]), behind_kw + sums.behind_kw[part, row]
            nearer += sums.nearer[part, row]
    gap_kw = gap * sensitivity(sigma)
    streak = agents.streak[last] + 1 if is_quiet(change_kw, gap_kw, imbalance_kw, hops, degree) else 0
    agents.streak[last], agents.steady_rounds[last] = streak, agents.steady_rounds[last] + 1
    is_steady = agents.steady_rounds[last] >= STEADY_ROUNDS
    is_within = is_steady and is_within_bounds(change_kw, spread, behind_kw, sigma, at_limit)
    for row in range(first, last + 1):
        agents.quiet_rounds[row] = min(streak, quiet_beyond)
        agents.bounds[row, 0] = spread
        agents.bounds[row, 1] = behind_kw / max(nearer, 1) if is_within else np.inf
    return max(change_kw, gap_kw, imbalance_kw)


def _kernels(formulas: str) -> tuple[Callable[..., None], Callable[..., tuple[float, float, Vector]]]:
    def exchange_links(
        part: int, hops: Counts, cap: float, agents: Agents, links: Links, sums: Sums, age: int
    ) -> None:
        """Take exchange number `age` of an epoch."""
        _ = formulas
        ends, mean, flow, gain, gap, move, mean_then, flow_then = links
        price, noise = agents.price, rounding(cap)
        weight, pull, parts, slots = sums.weight[part], sums.pull[part], len(sums.pull), price.shape[1]
        widest, imbalance_kw, quiet_rounds = sums.gap[part], sums.imbalance_kw[part], sums.quiet_rounds[part]
        spread, behind_kw, nearer = sums.spread[part], sums.behind_kw[part], sums.nearer[part]
        by_flow, by_mean = np.empty(slots), np.empty(slots)
        rule = FAST if age <= FAST_ROUNDS else PASSIVE
        tuning = age % TUNING_ROUNDS == 0
        for row in range(len(price)):
            widest[row], imbalance_kw[row], quiet_rounds[row] = 0.0, 0.0, age
            spread[row], behind_kw[row], nearer[row] = np.inf, 0.0, 0
            for t in range(slots):
                pull[row, t] = 0.0
                if tuning:
                    weight[row, t] = 0.0
        # Unsigned indices spare the compiler a check for negative ones. The loops over slots stay apart,
        # since a running maximum would keep its whole loop from being vectorised.
        for k in range(np.uint64(len(ends) * part // parts), np.uint64(len(ends) * (part + 1) // parts)):
            i, j = np.uint64(ends[k, 0]), np.uint64(ends[k, 1])
            for t in range(slots):
                state = mean[k, t], flow[k, t], gap[k, t], move[k, t]
                mean[k, t], flow[k, t], gap[k, t], move[k, t] = exchange(
                    rule, price[i, t], price[j, t], state, gain[k, t]
                )
            most_gap = most_kw = 0.0
            for t in range(slots):
                most_gap = _larger(most_gap, abs(gap[k, t]))
                most_kw = _larger(most_kw, gain[k, t] * (abs(move[k, t]) - noise))
            most_gap = max(most_gap - noise, 0.0)
            if tuning:
                size, homing, pace = tuning_terms(rule, age, min(hops[i], hops[j]))
                most_by_flow = most_by_mean = 0.0
                for t in range(slots):
                    flow[k, t] = bounded_flow(flow[k, t])
                    state = mean[k, t], flow[k, t], gap[k, t], move[k, t]
                    by_flow[t], by_mean[t] = travel_kw(
                        rule, state, gain[k, t], (mean_then[k, t], flow_then[k, t])
                    )
                    mean_then[k, t] = trailing(mean_then[k, t], mean[k, t], pace)
                    flow_then[k, t] = trailing(flow_then[k, t], flow[k, t], pace)
                for t in range(slots):
                    most_by_flow = _larger(most_by_flow, by_flow[t])
                    most_by_mean = _larger(most_by_mean, by_mean[t])
                for t in range(slots):
                    gain[k, t] = tuned_gain(
                        rule, gain[k, t], (by_flow[t], by_mean[t]), (most_by_flow, most_by_mean), size, homing
                    )
            if tuning or age == 1:
                for t in range(slots):
                    weight[i, t] += gain[k, t]
                    weight[j, t] += gain[k, t]
            for t in range(slots):
                pull[i, t] += gain[k, t] * mean[k, t] - flow[k, t]
            for t in range(slots):
                pull[j, t] += gain[k, t] * mean[k, t] + flow[k, t]
            for end, peer in ((i, j), (j, i)):
                widest[end], imbalance_kw[end] = max(widest[end], most_gap), max(imbalance_kw[end], most_kw)
                behind_kw[end] += most_kw
                if hops[peer] > hops[end]:
                    quiet_rounds[end] = min(quiet_rounds[end], agents.quiet_rounds[peer])
                    behind_kw[end] += agents.bounds[peer, 1]
                elif hops[peer] < hops[end]:
                    spread[end] = min(spread[end], agents.bounds[peer, 0] + 2.0 * most_gap)
                    nearer[end] += 1

    def step_agents(part: int, problems: Problems, agents: Agents, sums: Sums) -> tuple[float, float, Vector]:
        """Returns these agents' largest residual, their wear, and the total that the cars draw."""
        _ = formulas
        costs, lower_kw, upper_kw, held, ahead, energies, window, sigma, hops, degree, cap = problems
        price, power_kw, costate, active_set = agents[:4]
        parts, count, slots = sums.pull.shape
        weight, pull, seen, slope = np.empty(slots), np.empty(slots), np.empty(slots), np.empty(slots)
        drawn, total_kw = np.empty(slots), np.empty(slots)
        for t in range(slots):
            total_kw[t] = 0.0
        residual_kw = worn = 0.0
        for i in range(np.uint64(count * part // parts), np.uint64(count * (part + 1) // parts)):
            for t in range(slots):
                weight[t], pull[t], drawn[t] = sums.weight[0, i, t], sums.pull[0, i, t], 0.0
            for other in range(1, parts):
                for t in range(slots):
                    weight[t] += sums.weight[other, i, t]
                    pull[t] += sums.pull[other, i, t]

            first, end, at_limit = window[i, 0], window[i, 1], 0
            if i == 0:
                for t in range(slots):
                    price[0, t], drawn[t], agents.unmet_kw[t] = aggregator_step(
                        weight[t], pull[t], costs[0, t], costs[1, t], lower_kw[0, t], upper_kw[0, t], cap
                    )
                    at_limit += is_at_limit(drawn[t], lower_kw[0, t], upper_kw[0, t])
            else:
                for t in range(first, end):
                    seen[t], slope[t] = car_terms(weight[t], pull[t], sigma[i])
                if len(held):
                    for t in range(first, end):
                        seen[t], slope[t] = timed_terms(seen[t], slope[t], held[i, t], ahead[i, t])
                bounds, memory = (lower_kw[i], upper_kw[i]), (costate[i], active_set[i])
                limits = energies[i, 0], energies[i, 1], energies[i, 2], energies[i, 3], energies[i, 4]
                project_ranked(seen, slope, bounds, limits, cap, (first, end), memory, drawn, fit)
                if len(held):
                    for t in range(first, end):
                        drawn[t] /= held[i, t]
                for t in range(slots):
                    price[i, t] = car_price(weight[t], pull[t], drawn[t], cap)
                for t in range(first, end):
                    total_kw[t] += drawn[t]
                    worn += wear(sigma[i], drawn[t])

            change_kw, row = 0.0, int(np.int64(i))
            for t in range(first, end):
                change_kw = _larger(change_kw, abs(drawn[t] - power_kw[i, t]))
                power_kw[i, t] = drawn[t]
            step = change_kw, sigma[i], at_limit
            residual_kw = max(residual_kw, detect_rest(agents, sums, (row, row), hops[i], degree[i], step))
        return residual_kw, worn, total_kw

    return compiled(exchange_links), compiled(step_agents)


FORMULAS = inlined(
    *(_larger, wear, clipped),
    *(exchange, travel_kw, trailing, tuning_terms, tuned_gain, bounded_flow),
    *(car_terms, car_price, aggregator_step, rounding, sensitivity, is_quiet),
    *(is_at_limit, is_within_bounds, detect_rest),
    *(timed_terms, project_ranked, project, sweep, fit, safeguarded),
)
exchange_links, step_agents = _kernels(FORMULAS)
