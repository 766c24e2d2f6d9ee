"""Laying a load over the horizon's slots, minute by minute, so that its energy is kept.

A day's own load is matched by real time. A borrowed day is matched by the clock, so that its evening peak
stays in the evening whatever the lengths of the two days.
"""

from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from agents.model import Horizon, Vector
from launcher.importer.findings import figure
from launcher.importer.load import Interval, Load
from launcher.importer.request import Request
from launcher.importer.zones import hours_in, instants, midnight

MAX_BRIDGE = timedelta(hours=2)


class _Curve:
    """Energy and covered time as running totals, so that any span's share is a difference of two values."""

    def __init__(self, intervals: list[Interval]) -> None:
        self._origin = intervals[0].start.timestamp()
        edges = np.array([(one.start.timestamp(), one.end.timestamp()) for one in intervals]) - self._origin
        lengths_s = edges[:, 1] - edges[:, 0]
        self._edges = edges.ravel()
        self._energy = self._running(lengths_s * [one.power_kw for one in intervals])
        self._covered = self._running(lengths_s)

    @staticmethod
    def _running(amounts: Vector) -> Vector:
        return np.repeat(np.concatenate(([0.0], np.cumsum(amounts))), 2)[1:-1]

    def mean_kw(self, starts_s: Vector) -> Vector:
        """The mean power in the minute from each start; NaN where there is no load."""
        at = starts_s - self._origin
        energy, covered = (
            np.interp(at + 60, self._edges, total) - np.interp(at, self._edges, total)
            for total in (self._energy, self._covered)
        )
        return np.where(covered > 1e-3, energy / np.maximum(covered, 1e-3), np.nan)


def base_load_kw(load: Load, horizon: Horizon, request: Request) -> Vector:
    day, findings = request.load_day or request.day, load.table.findings
    start, end = (midnight(day + timedelta(days=n), load.zone) for n in (0, 1))
    own = [one for one in load.intervals if one.end > start and one.start < end]
    if sum((min(one.end, end) - max(one.start, start) for one in own), timedelta()) < (end - start) / 4:
        advice = "--load-date takes the load from another day"
        raise load.table.error(f"there is {'too little' if own else 'no'} load for {day}; {advice}")
    minutes = [horizon.start + timedelta(minutes=n) for n in range(horizon.slots * request.slot_minutes)]
    walls = [minute.astimezone(request.zone) for minute in minutes]
    shift = day - request.day
    wanted_s = np.array([_borrowed_s(wall, shift, load) for wall in walls])
    curve = _Curve(_bridged(load, wanted_s.min(), wanted_s.max() + 60))
    power_kw = curve.mean_kw(wanted_s)
    _fill_from_other_days(power_kw, curve, walls, shift, load)
    day_kw = curve.mean_kw(np.arange(start.timestamp(), end.timestamp(), 60.0))
    findings.understand(
        f"{day}: {hours_in(day, load.zone):g} h,"
        f" from {figure(np.nanmin(day_kw))} to {figure(np.nanmax(day_kw))} kW,"
        f" {figure(round(np.nansum(day_kw) / 60, 2))} kWh"
    )
    if request.load_day:
        findings.understand(f"that day stands in for {request.day}, hour by hour on the clock")
        _note_clock_changes(sorted({wall.date() for wall in walls}), shift, load, request)
    slots_kw: Vector = power_kw.reshape(horizon.slots, -1).mean(axis=1)
    return _scaled(slots_kw, request.peak_kw, load) if request.peak_kw else slots_kw


def _borrowed_s(wall: datetime, shift: timedelta, load: Load) -> float:
    """The instant at which the load's clock shows the same time, `shift` later."""
    moved = wall.replace(tzinfo=None) + shift
    times = instants(moved, load.zone)
    # A skipped hour is served by the one before it.
    return (times[-wall.fold] if times else moved.replace(tzinfo=load.zone, fold=1)).timestamp()


def _bridged(load: Load, first_s: float, last_s: float) -> list[Interval]:
    """The intervals, with each short hole filled by the mean of its two sides."""
    intervals, holes = load.intervals[:1], []
    for one in load.intervals[1:]:
        before = intervals[-1]
        if timedelta() < one.start - before.end <= MAX_BRIDGE:
            intervals.append(Interval(before.end, one.start, (before.power_kw + one.power_kw) / 2))
            if before.end.timestamp() < last_s and one.start.timestamp() > first_s:
                holes.append(_span(before.end.astimezone(load.zone), one.start.astimezone(load.zone)))
        intervals.append(one)
    if holes:
        load.table.findings.assume(
            f"there is no load {_listed(holes)}; the mean of both sides is used", "--load-date"
        )
    return intervals


def _fill_from_other_days(
    power_kw: Vector, curve: _Curve, walls: list[datetime], shift: timedelta, load: Load
) -> None:
    """Past the file's end, or in a long hole, take the same time of the nearest earlier day, or the next."""
    missing = np.isnan(power_kw)
    if not missing.any():
        return
    for days in (*range(-1, (walls[0].date() - walls[-1].date()).days - 2, -1), 1):
        places = np.flatnonzero(np.isnan(power_kw))
        other = shift + timedelta(days=days)
        power_kw[places] = curve.mean_kw(np.array([_borrowed_s(walls[n], other, load) for n in places]))

    def spans(mask: NDArray[np.bool_]) -> str:
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
        return _listed(
            [_span(walls[a] + shift, walls[b - 1] + shift + timedelta(minutes=1)) for a, b in edges]
        )

    # A meter read at 23:45 for the last time leaves the day's last minutes open.
    left = np.isnan(power_kw)
    if left.any():
        known = np.flatnonzero(~left)
        reach = np.diff(known, prepend=-1, append=len(left)).max() - 1
        if reach > MAX_BRIDGE / timedelta(minutes=1):
            raise load.table.error(
                f"there is no load {spans(left)}, nor at that time on a day beside it;"
                " try another --load-date"
            )
        power_kw[left] = np.interp(np.flatnonzero(left), known, power_kw[known])
        load.table.findings.assume(
            f"there is no load {spans(left)}; the nearest values are used", "--load-date"
        )
    if (missing & ~left).any():
        load.table.findings.assume(
            f"there is no load {spans(missing & ~left)}; the nearest day that has those hours is repeated",
            "--load-date",
        )


def _note_clock_changes(days: list[date], shift: timedelta, load: Load, request: Request) -> None:
    for day in days:
        own_h, borrowed_h = hours_in(day, request.zone), hours_in(day + shift, load.zone)
        if own_h != borrowed_h:
            effect = (
                "an hour of its load is left out"
                if borrowed_h > own_h
                else "an hour of its load is used twice"
            )
            load.table.findings.assume(
                f"{day + shift} has {borrowed_h:g} h and {day} has {own_h:g},"
                f" so at the clock change {effect}",
                "--load-date",
            )


def _scaled(slots_kw: Vector, peak_kw: float, load: Load) -> Vector:
    if slots_kw.max() <= 0:
        raise load.table.error("the load is never above zero, so --peak-kw cannot scale it")
    factor = peak_kw / float(slots_kw.max())
    load.table.findings.understand(
        f"scaled by {factor:.6g}, so that the horizon's highest slot has {figure(peak_kw)} kW"
    )
    return slots_kw * factor


def _span(start: datetime, end: datetime) -> str:
    return (
        f"from {start:%Y-%m-%d %H:%M} to {end:{'%H:%M' if end.date() == start.date() else '%Y-%m-%d %H:%M'}}"
    )


def _listed(spans: list[str]) -> str:
    return ", ".join(spans[:4]) + (f" and in {len(spans) - 4} more gaps" if len(spans) > 4 else "")
