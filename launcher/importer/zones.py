"""Placing a clock reading in time: offsets, zone names, and the hours that are skipped or repeated."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from launcher.importer.vocabulary import plain

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?", re.IGNORECASE)
_OFFSET_H = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "KST": 9,
    "JST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6,
    "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_IN_NAMES = {
    r"cet|cest|mez|mesz": "Europe/Brussels",
    r"eet|eest": "Europe/Helsinki",
    r"wet west|gmt bst": "Europe/London",
    r"ept|eastern (prevailing )?time": "America/New_York",
    r"pacific time": "America/Los_Angeles",
    r"kst": "Asia/Seoul",
}


@lru_cache(maxsize=256)
def zone_named(name: str) -> tzinfo | None:
    """An IANA zone, UTC, or an offset such as `+01:00`."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    try:
        if found := _OFFSET.fullmatch(name):
            offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
            return timezone(-offset if found[1] == "-" else offset)
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def zone_in(name: str) -> tzinfo | None:
    """The zone that a column's name or a title states."""
    if found := re.search(r"(?:UTC|GMT) ?[+-]\d\d?(:\d\d)?", name, re.IGNORECASE):
        return zone_named(found[0])
    if (found := re.search(r"(?:Europe|America|Asia|Australia|Africa|Pacific)/\w+", name)) and zone_named(
        found[0]
    ):
        return zone_named(found[0])
    for words, key in _IN_NAMES.items():
        if re.search(rf"\b({words})\b", plain(name)):
            return ZoneInfo(key)
    return UTC if re.search(r"\butc|utc\b|\bgmt\b", plain(name)) else None


def zone_of_mark(mark: str, wall: datetime, local: tzinfo) -> tzinfo | None:
    """The zone that the mark after a time stands for.

    Exports often write one of the local zone's abbreviations all year, so those mean the local clock.
    """
    if not mark.isalpha() or mark.upper() in ("Z", "UTC", "GMT"):
        return zone_named(mark)
    for fold in (0, 1):
        reading = wall.replace(tzinfo=local, fold=fold)
        if reading.tzname() == mark:
            return timezone(reading.utcoffset() or timedelta())
    if mark in (datetime(wall.year, month, 1, tzinfo=local).tzname() for month in (1, 7)):
        return local
    return timezone(timedelta(hours=_OFFSET_H[mark])) if mark in _OFFSET_H else None


def instants(wall: datetime, zone: tzinfo) -> tuple[datetime, ...]:
    """When the clock shows `wall`: once, twice as it goes back, or never as it goes forward."""
    first, second = (wall.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return (first,) if first == second else (first, second) if first < second else ()


def midnight(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)


def hours_in(day: date, zone: tzinfo) -> float:
    return (midnight(day + timedelta(days=1), zone) - midnight(day, zone)) / timedelta(hours=1)
