"""What happens on one link under the `exact` method, and how its gain tunes itself.

For each slot a link holds a mean price m, a flow y and a gain ρ. From each pair of prices,

    gap  = (λ_i − λ_j) / 2          y += ρ·(α·gap − β·last gap)
    move = (λ_i + λ_j) / 2 − m      m += α·move

Both ends work this out apart, and must agree to the last bit, with y's sign reversed. So only +, −, ×, ÷,
square roots and comparisons appear here, which IEEE 754 defines exactly, and nothing is summed over slots.
The formulas take numbers or arrays alike: agents apply them with numpy, and the simulator compiles them.
"""

from typing import Any, TypeAlias

import numpy as np

Values: TypeAlias = Any  # a number, or an array of them

# α over-relaxes. β damps waves that would run round the graph. The link is passive while α + β < 2.
ALPHA = 1.6
BETA = 0.35

TUNING_ROUNDS = 4  # between changes of gain
_TUNING_STEP = 0.4  # a gain changes by at most (1 + step) / (1 − step)
_FADING_ROUNDS = 1000.0
_FLOW_WEIGHT = 1.3
_POOLING = 0.04
_USUAL_GAIN, _RETURN = 0.03, 0.05
_LEAST_GAIN, _MOST_GAIN = 1e-10, 100.0
_MOST_FLOW_KW = 1e8


def exchange(
    own: Values, other: Values, mean: Values, flow: Values, gain: Values, last_gap: Values
) -> tuple[Values, Values, Values, Values]:
    """The link's new mean and flow, then the gap and the move."""
    gap = (own - other) * 0.5
    move = (own + other) * 0.5 - mean
    return mean + ALPHA * move, flow + gain * (ALPHA * gap - BETA * last_gap), gap, move


def first_gain(hops: int) -> float:
    """The gain of a new link whose nearer end is `hops` from the aggregator. Nearer links carry more."""
    extra = 0.065
    for _ in range(min(hops, 30)):
        extra *= 0.6
    return 0.008 + extra


def renewed_gain(gain: Values, first: float) -> Values:
    """After a change in the mesh, a link keeps half of what it had learnt."""
    return np.sqrt(gain * first)


def travel_kw(
    mean: Values, flow: Values, gain: Values, mean_then: Values, flow_then: Values
) -> tuple[Values, Values]:
    """How far the flow and the mean have come since the last tuning, both as power. Ripples cancel out."""
    rounding_kw = 1e-12 + 1e-15 * gain * abs(mean)
    return _FLOW_WEIGHT * abs(flow - flow_then) + rounding_kw, gain * abs(mean - mean_then) + rounding_kw


def tuned_gain(
    gain: Values, by_flow: Values, by_mean: Values, most_by_flow: Values, most_by_mean: Values, age: Values
) -> Values:
    """Raise the gain where the flow is what lags, and lower it where the price is.

    The `most` are the largest of the link's slots, which lead the slots that have nothing to go by. The
    changes fade with the `age` of the epoch, and have a finite sum, as the proof of convergence asks.
    """
    by_flow = by_flow + _POOLING * most_by_flow
    by_mean = by_mean + _POOLING * most_by_mean
    lean = (by_flow - by_mean) / (by_flow + by_mean) + _RETURN * (_USUAL_GAIN - gain) / (_USUAL_GAIN + gain)
    lean = lean * (_TUNING_STEP / (1.0 + (age / _FADING_ROUNDS) * (age / _FADING_ROUNDS)))
    return clipped(gain * (1.0 + lean) / (1.0 - lean), _LEAST_GAIN, _MOST_GAIN)


def bounded_flow(flow: Values) -> Values:
    """A flow that circles never decays, so one that a faulty peer wound up must not swamp the rest."""
    return clipped(flow, -_MOST_FLOW_KW, _MOST_FLOW_KW)


def clipped(values: Values, least: Values, most: Values) -> Values:
    return np.minimum(np.maximum(values, least), most)
