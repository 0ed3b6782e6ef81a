"""The times of a table's rows from its dates: in stamps, in numbers such as 20240131, or in a column for each part."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..recording import Choice, warn
from .stamps import DAY, ORIGIN, YEAR, seconds_at
from .table import Table

_HOUR = 3600
# Each part's headings, its range, and the parts of which one must come with it.
_PARTS = {
    "year": ("year|yr|yy|yyyy|jahr|année|año", 1000, 2500, ()),
    "month": ("month|mon|mo|mm|monat|mois|mes", 1, 12, ("year",)),
    "day": ("day|dd|dy|tag|jour|día", 1, 31, ("month",)),
    "day of the year": ("doy|day|yday|day of (the )?year", 1, 366, ("year",)),
    "hour": ("hour|hr|hh|stunde|heure|hora", 0, 24, ("day", "day of the year", "stamps")),
    "minute": ("minute|min|mn|mm", 0, 59, ("hour",)),
    "second": ("second|sec|ss", 0, 60, ("minute",)),
    "millisecond": ("millisecond|msec|ms", 0, 999, ("second", "stamps")),
}
_SECONDS = {"day of the year": DAY, "hour": _HOUR, "minute": 60, "second": 1, "millisecond": 1e-3}
# Dates that keep to their day of the month within this many days count whole months.
_PLAY_IN_A_MONTH = 3
# Clocks change in the small hours of a Sunday in these months.
_MONTHS_OF_CHANGE, _HOURS_OF_CHANGE = (3, 4, 9, 10, 11), (1, 3)


class Dates(NamedTuple):
    """`columns` are those of the numbers that went into them."""

    seconds: ndarray
    columns: list[int]


def _are_whole(values: ndarray, lowest: float, highest: float) -> bool:
    return bool(lowest <= values[0] <= highest and np.all((lowest <= values) & (values <= highest) & (values % 1 == 0)))


def _compact(values: ndarray) -> ndarray | None:
    """From 195803 for a month, to 19580329235959."""
    pairs = (len(f"{values[0]:.0f}") - 4) // 2
    if not (1 <= pairs <= 5 and _are_whole(values, (1000 if pairs < 3 else 1900) * 100**pairs, 2500 * 100**pairs)):
        return None
    month, day, *clock = [values // 100**place % 100 for place in range(pairs)][::-1] + [1.0] * (pairs < 2)
    seconds = seconds_at(values // 100**pairs, month, day)
    for part, unit, limit in zip(clock, (_HOUR, 60, 1), (24, 59, 60), strict=False):
        seconds += np.where(part <= limit, part * unit, np.nan)
    steps = np.diff(seconds)
    return seconds if steps.any() and (np.all(steps >= 0) or np.all(steps <= 0)) else None


def _parts_of(table: Table, has_stamps: bool) -> dict[str, int]:
    """The column of each. Without headings they come first, and in order."""
    found: dict[str, int] = {"stamps": -1} if has_stamps else {}
    for part, (names, lowest, highest, needs) in _PARTS.items():
        for column, heading in enumerate(table.headings[:-1] if not any(table.headings) else table.headings):
            is_named = re.fullmatch(rf"(.* )?({names})s?\b.*", heading.lower()) if heading else column == len(found)
            is_open = column not in found.values() and (not needs or any(map(found.__contains__, needs)))
            if is_named and is_open and _are_whole(table.numbers[column], lowest, highest):
                found.setdefault(part, column)
    found.pop("stamps", None)
    return found


def _repeat(seconds: ndarray) -> bool:
    return bool(np.any(seconds[1:] == seconds[:-1]))


def _from_parts(table: Table, stamps: ndarray | None) -> Dates | None:
    """A smaller part counts only while the larger ones leave rows at one time, since it may as well be data."""
    parts = _parts_of(table, stamps is not None)
    values = {part: table.numbers[column] for part, column in parts.items()}
    if stamps is not None:
        seconds, used = stamps, []
    elif "year" in parts and len(parts) > 1 and _repeat(values["year"]):
        seconds, used = seconds_at(values["year"], 1, 1), ["year"]
    else:
        return None
    for part in [part for part in parts if part != "year"]:
        if not _repeat(seconds):
            break
        if part in _SECONDS:
            seconds = seconds + _SECONDS[part] * values[part]
        elif stamps is None:
            seconds = seconds_at(values["year"], values["month"], values[part] if part == "day" else 1)
        used.append(part)
    if used:
        warn(f"its times are put together from separate columns: {', '.join(['date'] * (stamps is not None) + used)}")
    return Dates(seconds, [column for part, column in parts.items() if part in used or table.headings[column]])


def _in_whole_months(seconds: ndarray) -> ndarray:
    """Monthly, quarterly and yearly dates are even, with months of the mean length."""
    steps = abs(np.diff(seconds))
    if not (len(steps) and steps.min() >= (31 - _PLAY_IN_A_MONTH) * DAY):
        return seconds
    dates = ORIGIN + (seconds // DAY).astype("m8[D]")
    months = dates.astype("M8[M]")
    if np.ptp((dates - months).astype(int)) > _PLAY_IN_A_MONTH:
        return seconds
    return (months - ORIGIN.astype("M8[M]")).astype(float) * YEAR / 12


def _unevenness(seconds: ndarray) -> tuple[int, float]:
    steps = abs(np.diff(_in_whole_months(seconds[np.isfinite(seconds)])))
    spread = steps.mean() / np.median(steps[steps > 0]) if steps.any() else np.inf
    return int(np.isnan(seconds).sum()), round(float(spread), 2)


def _in_the_likelier_order(readings: ndarray) -> ndarray:
    """Day and month come in whichever order gives real dates, in even steps."""
    if np.array_equal(readings[0], readings[1], equal_nan=True):
        return readings[0]
    day_first, month_first = map(_unevenness, readings)
    if day_first == month_first:
        warn("its dates may have the day or the month first; the order that gives the shorter record is taken")
        return min(readings, key=lambda seconds: np.nanmax(seconds) - np.nanmin(seconds))
    return readings[int(month_first < day_first)]


def _from_stamps(table: Table) -> ndarray | None:
    """From a date and a time of day beside it, or from the column that tells the most rows apart."""
    columns = [_in_the_likelier_order(readings) for readings in table.stamps]
    columns = [
        seconds / 60 if re.search(r"(?<!:)\bm+(in)?:s+", heading.lower()) and not np.any(seconds % 60 > 0) else seconds
        for seconds, heading in zip(columns, table.stamp_headings, strict=True)
    ]
    clocks = [seconds for seconds in columns if not np.any(abs(seconds) > DAY)]
    dates = [seconds for seconds in columns if np.any(abs(seconds) > DAY) and not np.any(seconds % DAY > 0)]
    if dates and clocks:
        return dates[0] + clocks[0]
    seconds = max(columns, key=lambda seconds: np.count_nonzero(np.diff(seconds)), default=None)
    if seconds is not None and any(seconds is clock for clock in clocks):
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=DAY)
    return seconds


def _without_clock_changes(seconds: ndarray, table: Table) -> ndarray:
    """An hour that is missing in spring may be a gap instead. It is not if nothing else is, or if one repeats."""
    steps = np.diff(seconds)
    if not np.isfinite(steps).any() or not 0 < abs(usual := np.nanmedian(steps)) < DAY / 2:
        return seconds
    jumps = (steps - usual) * np.sign(usual)
    odd = np.flatnonzero(abs(jumps) > min(abs(usual), _HOUR) / 2)
    rows = odd[abs(abs(jumps[odd]) - _HOUR) < min(abs(usual), _HOUR) / 2]
    before = seconds[rows + (usual < 0)]
    dates = ORIGIN + ((before + abs(usual)) // DAY).astype("m8[D]")
    hours = (before - DAY * (dates - ORIGIN).astype(float)) / _HOUR
    is_then = np.isin(dates.astype("M8[M]").astype(int) % 12 + 1, _MONTHS_OF_CHANGE) & np.is_busday(dates, "Sun")
    rows = rows[is_then & (hours <= _HOURS_OF_CHANGE[1]) & (hours + abs(usual) / _HOUR >= _HOURS_OF_CHANGE[0] - 1e-6)]
    if not len(rows):
        return seconds
    line, cure = table.line_numbers[rows[0] + 1], "Times in UTC, or with their zone, leave no doubt"
    if len(rows) < len(odd) and np.all(jumps[rows] > 0):
        warn(f"the hour that is missing at line {line} counts as a gap, but the clocks may have changed. {cure}")
        return seconds
    warn(f"its times jump by an hour at line {line}, which is taken for a change of the clocks and undone. {cure}")
    changes = np.zeros(len(seconds))
    changes[rows + 1] = _HOUR * np.sign(jumps[rows] * usual)
    return seconds - changes.cumsum()


def dates_of(table: Table) -> Dates | None:
    stamps = _from_stamps(table)
    columns: list[int] = []
    is_dated = stamps is not None and np.any(abs(stamps) > 2 * DAY) and np.any(stamps[1:] != stamps[:-1])
    for column, values in enumerate(table.numbers if len(table.numbers) > 1 and not is_dated else ()):
        if np.isfinite(values[0]) and (seconds := _compact(values)) is not None:
            stamps, columns = seconds + (0 if stamps is None else stamps % DAY), [column]
            break
    if not (dates := _from_parts(table, stamps)):
        return None
    if np.isnan(dates.seconds).all():
        raise Choice("none of its dates exists: check their order, or take that column out")
    seconds = dates.seconds if table.has_zones else _without_clock_changes(dates.seconds, table)
    return Dates(_in_whole_months(seconds), columns + dates.columns)
