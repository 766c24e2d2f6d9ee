"""What the aggregator says when no plan can keep the fleet inside its limits."""

import numpy as np

from agents.model import Horizon, Vector


def unmet_message(unmet_kw: Vector, horizon: Horizon) -> str | None:
    """The message for `Exact.unmet_kw`, or None if every limit is met."""
    slots = np.flatnonzero(unmet_kw)
    if not len(slots):
        return None
    worst = int(np.abs(unmet_kw).argmax())
    miss_kw = round(abs(float(unmet_kw[worst])), 3)
    side = "above max_kw" if unmet_kw[worst] > 0 else "below min_kw"
    when = horizon.local(horizon.instant(worst)).isoformat()
    others = f", the worst of {len(slots)} slots" if len(slots) > 1 else ""
    return (
        f"no plan can meet the grid limits: the fleet stays {miss_kw:,g} kW {side} "
        f"at {when}{others}. Widen the limits, or add cars that are plugged in then."
    )
