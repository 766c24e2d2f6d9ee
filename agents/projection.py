"""A car's best response to a price: a weighted projection onto the set (3), (4).

In each slot the car draws `clip(slope·(worth − price), lower, upper)`, where `worth` is what a unit of
stored energy is worth to it. The worth is constant between the slots at which the battery is full or
empty. So fit one worth to a whole stretch; if the battery then leaves its limits, it must touch the limit
where it left furthest, and each side of that slot is fitted alone.

These are scalar loops over any sequences: agents hand in lists, and the simulator compiles them.
"""

from math import inf
from typing import TypeAlias

Row: TypeAlias = list[float]


def fit_worth(
    price: Row,
    slope: Row,
    lower: Row,
    upper: Row,
    first: int,
    last: int,
    total: float,
    worth: float,
    low: float,
    high: float,
) -> float:
    """The worth in [low, high] at which the slots first..last-1 come nearest to drawing `total`.

    Newton's method from the guess `worth`. Each pass rules out one linear piece at least.
    """
    worth = min(max(worth, low), high)
    while low < high:
        gap, rate, left, right = total, 0.0, -inf, inf
        for t in range(first, last):
            starts = price[t] + lower[t] / slope[t]
            ends = price[t] + upper[t] / slope[t]
            if worth < starts:
                gap -= lower[t]
                if starts < right:
                    right = starts
            elif worth >= ends:
                gap -= upper[t]
                if ends > left:
                    left = ends
            else:
                gap -= slope[t] * (worth - price[t])
                rate += slope[t]
                if starts > left:
                    left = starts
                if ends < right:
                    right = ends
        if gap == 0.0:
            return worth
        aim = worth + gap / rate if rate > 0.0 else gap * inf
        if left <= aim <= right:
            aim = min(max(aim, low), high)
            return aim if abs(aim) < inf else worth
        if gap > 0.0:
            low = min(right, high)
        else:
            high = max(left, low)
        if low <= aim < high:
            worth = aim
        elif high - low < inf and rate > 0.0:
            worth = low + (high - low) / 2
            if worth >= high:
                break
        else:
            worth = low if gap > 0.0 else max(low, high - 1e-12 * (1.0 + abs(high)))
    return low


def project(
    price: Row,
    slope: Row,
    lower: Row,
    upper: Row,
    floor: float,
    ceiling: float,
    need: float,
    cap: float,
    worth: Row,
    power: Row,
) -> None:
    """Fill `power` with the u that minimises Σ (u²/(2·slope) + price·u) + cap·max(need − Σu, 0).

    u lies between `lower` and `upper`, and its running sum between `floor` and `ceiling`, so energies are
    in kW·slots. `worth` holds a guess for each slot and is left holding the answer.
    """
    slots = len(price)
    stretches = [(0, slots, 0.0, inf)]  # slots, energy before and energy after; inf leaves the end open
    while stretches:
        first, last, before, after = stretches.pop()
        if first == last:
            continue
        guess = worth[last - 1]
        if after == inf:
            level = fit_worth(price, slope, lower, upper, first, last, need - before, guess, 0.0, cap)
        else:
            level = fit_worth(price, slope, lower, upper, first, last, after - before, guess, -inf, inf)
        energy, excess, touch, limit = before, 1e-11 * (1.0 + ceiling - floor), -1, 0.0
        for t in range(first, last):
            draw = slope[t] * (level - price[t])
            if draw < lower[t]:
                draw = lower[t]
            elif draw > upper[t]:
                draw = upper[t]
            power[t] = draw
            energy += draw
            if t == last - 1 and after < inf:
                break
            if energy - ceiling > excess:
                excess, touch, limit = energy - ceiling, t + 1, ceiling
            elif floor - energy > excess:
                excess, touch, limit = floor - energy, t + 1, floor
        if touch < 0:
            for t in range(first, last):
                worth[t] = level
        else:
            stretches.append((first, touch, before, limit))
            stretches.append((touch, last, limit, after))
