"""What the JSON API answers. docs/dashboard.md describes each key; released keys never change meaning."""

import re
from collections import Counter
from datetime import UTC, datetime
from typing import Any

import numpy as np

from agents.model import AGGREGATOR, Horizon, Vector
from agents.tables import ev_table, horizon_table
from launcher.dashboard.board import Board
from launcher.dashboard.picture import STATES, Car, Picture, car_on
from launcher.dashboard.places import Places
from launcher.dashboard.timeline import Event
from launcher.results.fleet import fleet_of
from launcher.results.shortfalls import SHORT_KWH

VERSION = 1

Document = dict[str, Any]


def mesh_document(board: Board, picture: Picture, places: Places, now: float) -> Document:
    root, counts = picture.root, Counter(picture.states.values())
    gone = {name for name, state in picture.states.items() if state in ("left", "dead")}
    spots = places.arrange(list(picture.states), picture.links, gone, now)
    return {
        "version": VERSION,
        "state": picture.state,
        "method": root.method if root else None,
        "unmet": root.unmet if root and picture.state == "settled" else "",
        "rounds": board.timeline.rounds,
        "residual_kw": residual_kw(picture),
        "price_spread_kw": price_spread_kw(picture),
        "counts": {state: counts[state] for state in STATES},
        "horizon": _horizon(root.horizon, root.rolling_time) if root else None,
        "load": _load(picture),
        "agents": [
            _row(picture, name) | {"position": spots.get(name)}
            for name in sorted(picture.states, key=_in_order)
        ],
        "links": picture.links,
        "telemetry": {"frames": board.frames, "dropped": dict(board.dropped)},
    }


def agent_document(board: Board, picture: Picture, name: str) -> Document:
    document = {"version": VERSION} | _row(picture, name)
    reading = board.agents[name].reading if name in board.agents else None
    if reading is None:
        return document
    document |= {key: getattr(reading, key) for key in ("links", "rounds", "messages", "bytes", "dropped")}
    if (work := reading.work) is None:
        return document
    document |= {
        "horizon": _horizon(work.horizon, work.rolling_time),
        "residual_kw": work.residual_kw,
        "price_kw": _listed(work.price_kw),
        "plan_kw": _listed(work.plan_kw),
        "iterate_kw": _listed(work.iterate_kw),
    }
    if car := car_on(work.horizon, reading):
        bounds = fleet_of([car.ev], work.horizon)
        document |= {
            "ev": ev_table(car.ev, work.horizon.timezone),
            "iterate_kw": _listed(car.iterate_kw),
            "lower_kw": _listed(bounds.lower_kw[0]),
            "upper_kw": _listed(bounds.upper_kw[0]),
        }
    return document


def history_document(board: Board, wall_offset_s: float) -> Document:
    points = board.timeline.points
    prices_kw = np.array([point.prices_kw for point in points]).T
    return {
        "version": VERSION,
        "round": [point.round for point in points],
        "residual_kw": [float(f"{point.residual_kw:.3g}") for point in points],
        "mean_price_kw": prices_kw.round(3).tolist(),
        "events": [_event(event, wall_offset_s) for event in board.timeline.events],
    }


def residual_kw(picture: Picture) -> float | None:
    works = [reading.work for reading in picture.present.values() if reading.hops is not None]
    return max((work.residual_kw for work in works if work and work.residual_kw is not None), default=None)


def price_spread_kw(picture: Picture) -> float | None:
    """The widest gap in any slot between the prices of two agents that reach the aggregator."""
    works = [reading.work for reading in picture.present.values() if reading.hops is not None]
    horizon = picture.root.horizon if picture.root else None
    prices_kw = [w.price_kw for w in works if w and w.price_kw is not None and w.horizon == horizon]
    return float(np.ptp(prices_kw, axis=0).max()) if prices_kw else None


def _load(picture: Picture) -> Document | None:
    root = picture.root
    if root is None or root.grid is None:
        return None
    is_iterating = picture.state in ("settling", "running") and root.rolling_time is None
    fleet = fleet_of([car.ev for car in picture.cars.values()], root.horizon)
    return {
        "base_kw": _listed(root.grid.base_load_kw),
        "min_kw": _listed(root.grid.min_kw),
        "max_kw": _listed(root.grid.max_kw),
        "plan_kw": _listed(picture.total_kw(iterate=False)),
        "iterate_kw": _listed(picture.total_kw(iterate=True)) if is_iterating else None,
        "uncontrolled_kw": None if picture.unheard else _listed(fleet.uncontrolled_kw().sum(0)),
    }


def _row(picture: Picture, name: str) -> Document:
    reading, car = picture.present.get(name), picture.cars.get(name)
    if reading and reading.work and car is None:
        car = car_on(reading.work.horizon, reading)
    return {
        "id": name,
        "state": picture.states[name],
        "fallback": bool(reading and reading.fallback),
        "hops": reading.hops if reading else None,
        "setpoint_kw": round(reading.setpoint_kw, 4) if reading else None,
        "energy": _energy(car, reading.work.horizon) if car and reading and reading.work else None,
    }


def _energy(car: Car, horizon: Horizon) -> Document:
    return {
        "initial_kwh": round(car.ev.initial_kwh, 4),
        "final_kwh": round(car.ev.initial_kwh + float(car.plan_kw.sum()) * horizon.slot_h, 4),
        "target_kwh": car.ev.target_kwh,
        "shortfall_kwh": round(car.shortfall_kwh, 4) if car.shortfall_kwh >= SHORT_KWH else 0.0,
    }


def _horizon(horizon: Horizon, rolling_time: datetime | None) -> Document:
    return horizon_table(horizon) | {"rolling": rolling_time is not None, "labels": horizon.labels()}


def _event(event: Event, wall_offset_s: float) -> Document:
    return {
        "time": datetime.fromtimestamp(event.at + wall_offset_s, UTC).isoformat(timespec="seconds"),
        "round": event.round,
        "kind": event.kind,
        "agents": event.agents,
        "count": event.count,
        "detail": event.detail,
    }


def _in_order(name: str) -> tuple[bool, str, str]:
    """The aggregator first, and ev-9 before ev-10."""
    return name != AGGREGATOR, re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name


def _listed(values: Vector | None) -> list[float | None] | None:
    """For strict JSON: an infinite limit becomes null."""
    if values is None:
        return None
    return [value if abs(value) < np.inf else None for value in (values.round(6) + 0.0).tolist()]
