"""The formulas of agents/blended.py, compiled into one loop over steps, agents and slots.

Row 0 of each array is the aggregator's. Numba renews its cache only when this file changes, so touch it
after changing a formula.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from agents.blended import CEILING, FLOOR, LOWER, UPPER, allowed_kw, next_multiplier, price_rate, response_kw
from agents.model import Vector

for _formula in (allowed_kw, next_multiplier, price_rate, response_kw):
    register_jitable(error_model="numpy")(_formula)


@njit(cache=True, error_model="numpy")  # type: ignore[untyped-decorator]
def advance(
    steps: int,
    step_s: float,
    kappa: float,
    slot_h: float,
    grid_kw: Vector,
    sigma: Vector,
    b: Vector,
    first_peer: NDArray[np.int64],
    peers: NDArray[np.int64],
    prices: Vector,
    nu: Vector,
    demand_kw: Vector,
) -> float:
    """Step `prices`, `nu` and `demand_kw` in place, and return the largest |λ'| of the last step.

    `grid_kw` holds D, Pmin and Pmax. Agent i hears `peers[first_peer[i] : first_peer[i + 1]]`.
    """
    agents, slots = prices.shape
    now, then = prices.copy(), prices.copy()
    heard, running = np.empty(slots), np.empty(slots)
    for _ in range(steps):
        for k in range(slots):
            demand_kw[0, k] = -allowed_kw(now[0, k], grid_kw[0, k], grid_kw[1, k], grid_kw[2, k])
        for i in range(1, agents):
            # The running sums have loops of their own, so that the others can use vector instructions.
            total = 0.0
            for k in range(slots - 1, -1, -1):
                total += nu[i, CEILING, k] - nu[i, FLOOR, k]
                running[k] = total
            own_sigma = sigma[i]
            for k in range(slots):
                pressure = nu[i, UPPER, k] - nu[i, LOWER, k] + slot_h * running[k]
                demand_kw[i, k] = response_kw(now[i, k], pressure, own_sigma)
            total = 0.0
            for k in range(slots):
                total += demand_kw[i, k]
                running[k] = slot_h * total
            for k in range(slots):
                power_kw, gain_kwh = demand_kw[i, k], running[k]
                nu[i, LOWER, k] = next_multiplier(nu[i, LOWER, k], -power_kw - b[i, LOWER, k], step_s)
                nu[i, UPPER, k] = next_multiplier(nu[i, UPPER, k], power_kw - b[i, UPPER, k], step_s)
                nu[i, FLOOR, k] = next_multiplier(nu[i, FLOOR, k], -gain_kwh - b[i, FLOOR, k], step_s)
                nu[i, CEILING, k] = next_multiplier(nu[i, CEILING, k], gain_kwh - b[i, CEILING, k], step_s)
        for i in range(agents):
            heard[:] = 0.0
            for link in range(first_peer[i], first_peer[i + 1]):
                j = peers[link]
                for k in range(slots):
                    heard[k] += now[j, k]
            degree = first_peer[i + 1] - first_peer[i]
            for k in range(slots):
                then[i, k] = now[i, k] + step_s * price_rate(
                    demand_kw[i, k], now[i, k], heard[k], degree, kappa
                )
        now, then = then, now
    change = 0.0
    for i in range(agents):
        for k in range(slots):
            prices[i, k] = now[i, k]
            change = max(change, abs(now[i, k] - then[i, k]))
    return change / step_s
