"""A table's column of times: what its cells and its heading say, and the even grid that they lie on."""

from __future__ import annotations

import re
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy import ndarray

_STAMP = re.compile(
    r"(?:(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4}))?[ T]*"
    r"(?:(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *([AP]M)? *(?:Z|UTC|([-+])(\d\d):?(\d\d))?)?",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_DATE = re.compile(
    rf"(?:(\d\d?)[-/. ]+)?({'|'.join(_MONTHS)})[a-z]*[-/. ]+(?:(\d\d?)[-/, ]+)?(\d{{4}}|\d\d)(?![:\d])", re.IGNORECASE
)
_TIME_NAME = re.compile(
    r"time|zeit|temps|tiempo|tempo|^t\b|^t_|^(?:milli|micro|nano)?sec|^[mnuμ]?s$|^(?:minute|hour|day)s?$"
)
_DAY = 86400
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "min": 60, "h": 3600, "d": _DAY}
_SECONDS |= {"nanosec": 1e-9, "usec": 1e-6, "microsec": 1e-6, "msec": 1e-3, "millis": 1e-3, "minute": 60, "hr": 3600}
_SECONDS |= {"hour": 3600, "day": _DAY}
# Times may be rounded by this share of a step; or by the second, if rows are missing too.
_PLAY, _PLAY_WITH_GAPS = 0.45, 0.3
_MOST_STEPS_PER_ROW = 4
# If this share of the rows have their times, the others are taken to lie in step.
_KNOWN_SHARE = 0.9


def _full_year(digits: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return int(digits) if len(digits) > 2 else 1969 + (int(digits) - 69) % 100


def _month_in_numbers(cell: str) -> str:
    if not (named := _NAMED_DATE.match(cell)):
        return cell
    day_before, month, day_after, year = named.groups()
    if not (day_before or day_after or len(year) > 2):  # Jan 24 may be a day or a year
        return cell
    numbers = _full_year(year), _MONTHS.index(month.lower()) + 1, day_before or day_after or 1
    return "-".join(map(str, numbers)) + cell[named.end() :]


def is_stamp(cell: str) -> bool:
    cell = _month_in_numbers(cell)
    return bool(cell and _STAMP.fullmatch(cell)) and any(each in cell for each in "-/.:")


def compact_dates(numbers: ndarray) -> tuple[str, ...] | None:
    """As stamps, if these are dates such as 19580329, in order."""
    if not (np.all((numbers > 1e7) & (numbers < 3e7)) and np.all(np.diff(numbers) >= 0) and not np.any(numbers % 1)):
        return None
    stamps = tuple(f"{each // 10_000}-{each // 100 % 100}-{each % 100}" for each in numbers.astype(int).tolist())
    return stamps if all(np.isfinite(seconds_of(each, day_first=False)) for each in stamps) else None


def seconds_of(stamp: str, day_first: bool) -> float:
    """NaN if there is no such date."""
    if not (stamp and (parts := _STAMP.fullmatch(_month_in_numbers(stamp)))):
        return np.nan
    first, second, third, hours, minutes, seconds, noon, sign, zone_hours, zone_minutes = parts.groups()
    total = 0.0
    if first:
        year, month, day = (
            (first, second, third) if len(first) > 2 else (third, *((second, first) if day_first else (first, second)))
        )
        try:
            total = _DAY * (date(_full_year(year), int(month), int(day)) - date(2000, 1, 1)).days
        except ValueError:
            return np.nan
    if hours:
        hour = int(hours) % 12 + 12 * (noon.upper() == "PM") if noon else int(hours)
        zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes)) if sign else 0
        total += 60 * (60 * hour + int(minutes) - zone) + float((seconds or "0").replace(",", "."))
    return total


def past_midnights(seconds: ndarray) -> ndarray:
    """For times of day without their dates."""
    return np.unwrap(seconds, period=_DAY) if np.all((seconds >= 0) & (seconds < _DAY)) else seconds


def unit_of(heading: str) -> float | None:
    """In seconds, if the heading names a time."""
    if not _TIME_NAME.search(heading := heading.lower()):
        return None
    words = re.findall(r"[^\W\d_]+", heading)
    named = (
        unit
        for name, unit in _SECONDS.items()
        for word in words
        if word == name or (len(name) > 3 and word.startswith(name)) or word == f"{name}s" == "days"
    )
    return next(named, 1.0)


class Grid(NamedTuple):
    """Each row's number of steps from the first, and the step."""

    places: ndarray
    step: float


def even_grid(times: ndarray) -> Grid | None:
    """Rows may be missing from it."""
    known, rows = np.isfinite(times), np.arange(len(times))
    if len(times) > known.sum() >= max(_KNOWN_SHARE * len(times), 2):
        times = np.where(known, times, np.polyval(np.polyfit(rows[known], times[known], 1), rows))
    times, steps = times - times[0], np.diff(times)
    if len(times) < 2 or not np.isfinite(times).all() or not (steps > 0).all():
        return None
    skipping = np.concatenate([[0], np.cumsum(np.rint(steps / np.median(steps)))])
    for places, play in (np.arange(len(times), dtype=float), _PLAY), (skipping, _PLAY_WITH_GAPS):
        step, start = np.polyfit(places, times, 1)
        is_even = abs(times - start - step * places).max() < play * step and np.diff(places).min() > 0
        if is_even and places[-1] < _MOST_STEPS_PER_ROW * len(times):
            return Grid(places.astype(int), float(step))
    return None
