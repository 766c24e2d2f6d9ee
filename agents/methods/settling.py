"""When a mesh under the `exact` method may rest. Either of two tests will do.

Every agent is always at its best response to its own price. So a plan can be off in two ways only: prices
differ, or supply and demand do. Both tests measure these, not how fast they fall, so a slow drift cannot pass
for rest.

- *Bounds* add them up along the links, and ride on the offers. This needs every agent to take part.
- *Quiet rounds* need nothing of the others. Each agent assumes the worst of them, so this comes later.
"""

import math
from collections.abc import Iterable

from transport.offer import Bounds, Offer

QUIET_ROUNDS = 4
STEADY_ROUNDS = 2  # a change in an agent shows on its links one round later
UNBOUNDED: Bounds = math.inf, math.inf

ACCURACY_KW = 0.01
MOST_SPREAD = 0.02  # no agent accepts more, so more is of no use to anyone and is not told
OVERLOAD_KW = 2.5e-4  # the imbalance that is allowed at a limit
_LARGEST_CROWD = 1e5


def rounding(cap: float) -> float:
    """The error of a price in floating point."""
    return 1e-15 * cap


def sensitivity(sigma: float) -> float:
    """The kW by which a unit of price moves a car. A stiff car may stand between two that are not."""
    return max(0.5 / sigma, 1.0)


def is_quiet(change_kw: float, gap_kw: float, imbalance_kw: float, hops: int, degree: int) -> bool:
    """Whether the mesh would be at the optimum if it were everywhere as it is here.

    Nobody knows how many links there are, but an agent at the rim can tell roughly from its own hops and
    degree. Those near the aggregator allow for some hundreds, since their links carry the most.
    """
    crowd = min(max((degree - 1.0) ** min(hops, 20), 10.0 * degree * (hops + 10)), _LARGEST_CROWD)
    return max(20.0 * change_kw, 2.0 * (hops + 5) * gap_kw, crowd * imbalance_kw) < ACCURACY_KW


def is_within_bounds(
    change_kw: float, spread: float, imbalance_kw: float, sigma: float, slots_at_limit: int
) -> bool:
    """Whether an agent, and all behind it, are near enough.

    Agents stop a few rounds apart, so the last change counts many times. A unit of price moves a car by
    1/2σ kW, and counts four times, since one car may take up the errors of others. In a slot at a limit an
    imbalance is an overload, and those of all such slots may belong in one other.
    """
    own_kw = max(20.0 * change_kw, spread * max(2.0 / sigma, ACCURACY_KW / MOST_SPREAD))
    most_kw = min(OVERLOAD_KW, ACCURACY_KW / (slots_at_limit + 1)) if slots_at_limit else ACCURACY_KW
    return own_kw < ACCURACY_KW and imbalance_kw < most_kw


def added_up(links: Iterable[tuple[tuple[Offer, Offer], float, float]]) -> tuple[float, float, int]:
    """An agent's spread, the imbalance at and behind it, and how many neighbours are nearer the root.

    Each link is its pair, its largest gap and its largest ρ·move. Both ends count the latter, since supply
    and demand differ by 2·Σ ρ·move.
    """
    spread, imbalance_kw, nearer = math.inf, 0.0, 0
    for (mine, theirs), gap, link_kw in links:
        if theirs.bounds is None or theirs.epoch != mine.epoch:
            return math.inf, math.inf, 0
        imbalance_kw += link_kw
        if theirs.hops > mine.hops:
            imbalance_kw += theirs.bounds[1]
        elif theirs.hops < mine.hops:
            spread, nearer = min(spread, theirs.bounds[0] + 2.0 * gap), nearer + 1
        if not mine.hops:
            spread = 0.0
    return spread, imbalance_kw, nearer
