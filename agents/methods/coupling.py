"""What happens on one link under the `exact` method, and how its gain tunes itself.

For each slot a link holds a mean price m, a flow y and a gain ρ. From each pair of prices,

    gap  = (λ_i − λ_j) / 2          y += ρ·(α·gap − β·last gap)
    move = (λ_i + λ_j) / 2 − m      m += γ·move

Both ends work this out apart, and must agree to the last bit, with y's sign reversed. So only +, −, ×, ÷,
square roots and comparisons appear here, which IEEE 754 defines exactly, and nothing is summed over slots.
The formulas take numbers or arrays alike: agents apply them with numpy, and the simulator compiles them.
Every constant here is part of the protocol, since two ends that differ in one would drift apart. Those that
the first release had otherwise are in a `Rule`.
"""

from typing import NamedTuple

import numpy as np

from agents.model.battery import Values

TUNING_ROUNDS = 4  # between changes of gain
_LEAST_GAIN, _MOST_GAIN = 1e-10, 100.0
_MOST_FLOW_KW = 1e8
_LEAST_TRAVEL_KW = 2e-12
_LOPSIDED = 1e4
_HIGH_GAIN = 5.0  # above this a gap is mostly a ripple that the gain itself keeps up


class Rule(NamedTuple):
    """A link's constants. Where an agent's links differ in rule, each is a column with a row for each."""

    alpha: Values  # α and γ over-relax
    beta: Values  # damps waves that would run round the graph
    gamma: Values
    reversal: Values  # comes off γ when a move turns back, which shows that the last one overshot
    far_gain: Values  # a new link's gain is this, and a part of the next that halves with each hop
    near_gain: Values
    flow_weight: Values  # these three weigh what counts as travel
    gap_weight: Values
    move_weight: Values
    lead: Values  # how far a link's busiest slot leads the others
    size: Values  # of a change of gain
    steepness: Values  # makes a clear lean count for more than a slight one
    most_change: Values
    usual_gain: Values
    homing: Values  # how strongly a gain is drawn to the usual one
    pace: Values  # of the running averages
    near_rounds: Values  # for how much longer a link near the aggregator tunes at full pace


# With no reversal a link is passive, which makes any graph of them stable, while α + β < 2 and γ < 2.
PASSIVE = Rule(
    alpha=1.55, beta=0.33, gamma=1.85, reversal=0.0, far_gain=0.04, near_gain=0.05,
    flow_weight=1.27, gap_weight=0.0, move_weight=0.0, lead=1.0,
    size=0.48, steepness=0.0, most_change=1.0, usual_gain=0.18, homing=0.06, pace=0.68, near_rounds=0,
)  # fmt: skip
FAST = Rule(
    alpha=1.47, beta=0.43, gamma=1.95, reversal=0.33, far_gain=0.009, near_gain=0.17,
    flow_weight=0.9, gap_weight=2.3, move_weight=1.85, lead=0.5,
    size=0.66, steepness=0.8, most_change=0.66, usual_gain=1.8, homing=0.115, pace=0.77, near_rounds=600,
)  # fmt: skip
FAST_ROUNDS = 2000  # of an epoch. Only the passive rule is known to converge, so a link ends up with that.


def exchange(
    rule: Rule, own: Values, other: Values, state: tuple[Values, Values, Values, Values], gain: Values
) -> tuple[Values, Values, Values, Values]:
    """A link's next `state`: its mean, flow, gap and move."""
    mean, flow, last_gap, last_move = state
    gap = (own - other) * 0.5
    move = (own + other) * 0.5 - mean
    gamma = rule.gamma - rule.reversal * (move * last_move < 0.0)
    return mean + gamma * move, flow + gain * (rule.alpha * gap - rule.beta * last_gap), gap, move


def first_gain(rule: Rule, hops: int) -> Values:
    """The gain of a new link whose nearer end is `hops` from the aggregator. Nearer links carry more."""
    return rule.far_gain + rule.near_gain / (1 << min(hops, 30))


def renewed_gain(gain: Values, first: Values) -> Values:
    """After a change in the mesh, a link keeps half of what it had learnt."""
    return np.sqrt(gain * first)


def travel_kw(
    rule: Rule, state: tuple[Values, Values, Values, Values], gain: Values, then: tuple[Values, Values]
) -> tuple[Values, Values]:
    """How far the flow and the mean have come from the running averages `then`, both as power."""
    mean, flow, gap, move = state
    rounding_kw = 1e-24 + 1e-15 * gain * abs(mean)
    gap_kw = abs(gap) * gain / (1.0 + gain / _HIGH_GAIN)
    by_flow = rule.flow_weight * abs(flow - then[1]) + rule.gap_weight * gap_kw
    by_mean = gain * (abs(mean - then[0]) + rule.move_weight * abs(move))
    return by_flow + rounding_kw, by_mean + rounding_kw


def tuning_terms(rule: Rule, age: int, hops: int) -> tuple[Values, Values, Values]:
    """The rule's size, homing and pace, for one link at one time.

    An old epoch or a far link means long paths, such as a ring's. Their waves are slow, and gains that kept
    up with a wave would feed it, so the tuning slows. The sizes have a finite sum, so gains come to rest.
    """
    full_rounds = 200 + rule.near_rounds * (hops < 7)
    late, deep, faded = max(age - full_rounds, 0), max(hops - 10, 0), age / 20_000
    size = rule.size / (1.0 + late / 800 + deep / 22 + faded * faded)
    homing = rule.homing + 0.2 * (hops * hops) / (hops * hops + 144)
    return size, homing, rule.pace / (1.0 + late / 300 + deep / 8)


def trailing(then: Values, now: Values, pace: Values) -> Values:
    """The running average from which travel is measured."""
    return then + pace * (now - then)


def tuned_gain(
    rule: Rule,
    gain: Values,
    travel: tuple[Values, Values],
    most: tuple[Values, Values],
    size: Values,
    homing: Values,
) -> Values:
    """Raise the gain where the flow is what lags, and lower it where the price is.

    The `most` of any slot of the link is added to each slot's `travel`, and leads those with nothing to go
    by. A slot whose flow alone moves is not led: its gain could be held so low that its gap never closed.
    """
    by_flow = travel[0] + (rule.lead * most[0] + _LEAST_TRAVEL_KW)
    by_mean = travel[1] + (rule.lead * most[1] + _LEAST_TRAVEL_KW)
    stuck = travel[0] > _LOPSIDED * travel[1]
    lean = np.maximum((by_flow - by_mean) / (by_flow + by_mean), 2.0 * stuck - 1.0)
    lean = lean * (1.0 + rule.steepness * (lean * lean - 0.5))
    lean = lean + homing * (rule.usual_gain - gain) / (rule.usual_gain + gain)
    change = clipped(size * lean, -rule.most_change, rule.most_change)
    return clipped(gain * (1.0 + change) / (1.0 - change), _LEAST_GAIN, _MOST_GAIN)


def bounded_flow(flow: Values) -> Values:
    """A flow that circles never decays, so one that a faulty peer wound up must not swamp the rest."""
    return clipped(flow, -_MOST_FLOW_KW, _MOST_FLOW_KW)


def clipped(values: Values, least: Values, most: Values) -> Values:
    return np.minimum(np.maximum(values, least), most)
