"""Which column of a table has its times, in what unit, and which columns are left as channels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...._tones.times import step_along
from ..recording import SECONDS, Choice
from .calendar import dates_of
from .headings import Clock, clock_of
from .placing import NEARLY_EVEN, grid_of
from .stamps import DAY, YEAR
from .table import Table

# A column is judged on about this many rows.
_SAMPLED = 2000
# Times may go against their direction in this share of the steps.
_BACKWARD_SHARE = 0.1
# Without a unit, times of these sizes have one: those since 1970, in the years 2001 to 2039; and Julian dates.
_EPOCHS = [
    (1e9 / unit, 2.2e9 / unit, unit, f"{name}seconds since 1970")
    for unit, name in ((1, ""), (1e-3, "milli"), (1e-6, "micro"), (1e-9, "nano"))
] + [(2.4e6, 2.5e6, DAY, "Julian dates")]
# Under a heading such as "date" there are also years, and the days of spreadsheets.
_DATES = [(1000, 2500, YEAR, "years"), (2e4, 8e4, DAY, "days")]
# Fractions of a second that span this share of their size may as well count from when a device was started.
_LONG_SPAN = 0.003
# No other count of seconds is this large.
_MOST_SECONDS = 1e10


class Axis(NamedTuple):
    """
    Attributes:
        unit: `SECONDS`, the name of another, or nothing if the times only count the rows.
        guess: What they were taken as, if the file does not say.
        is_doubtful: That guess may well be wrong.
    """

    times: ndarray
    unit: str = SECONDS
    guess: str = ""
    is_doubtful: bool = False

    @property
    def is_sure(self) -> bool:
        return self.unit == SECONDS and not self.is_doubtful


def _some(values: ndarray) -> ndarray:
    """The first few that are not gaps."""
    return values[:_SAMPLED][np.isfinite(values[:_SAMPLED])]


def _is_monotonic(values: ndarray) -> bool:
    """Both closely, and over the whole column."""
    steps = np.append(np.diff(_some(values)), np.diff(_some(values[:: 1 + len(values) // _SAMPLED])))
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    return bool(min(rising, falling) < _BACKWARD_SHARE * max(rising, falling))


def _follows(values: ndarray, times: ndarray) -> bool:
    """Whether these are the same times in another unit, to within two steps."""
    pairs = np.array([each[:: 1 + len(times) // _SAMPLED] for each in (times, values)])
    some_times, some_values = pairs[:, np.isfinite(pairs).all(0)]
    if len(some_times) < 2 or not (np.ptp(some_times) and np.ptp(some_values)):
        return False
    return step_along(some_times, some_values - some_values[0])[1] <= 2 * np.ptp(some_values) / max(len(times), 20)


def _in_its_unit(values: ndarray, clock: Clock, heading: str) -> Axis:
    if clock.seconds:
        return Axis(values if clock.seconds == 1 else values * clock.seconds)
    some, span = _some(values), np.ptp(_some(values[:: 1 + len(values) // _SAMPLED]))
    size = float(np.median(abs(some)))
    for least, most, seconds, guess in [] if clock.unit else _EPOCHS + _DATES * clock.is_date:
        if least <= size < most:
            is_doubtful = guess in ("years", "days") or (seconds < 1 and span > _LONG_SPAN * size)
            return Axis(values * seconds, guess=guess, is_doubtful=bool(is_doubtful))
    if clock.unit or clock.is_date or size > _MOST_SECONDS:
        return Axis(values, clock.unit or f"unit of {heading or 'its times'}")
    # Seconds from the start of a recording have fractions, and begin near 0.
    return Axis(values, guess="seconds", is_doubtful=bool(np.nanmin(values) > span or not np.any(some % 1)))


def _as_an_index(values: ndarray, heading: str) -> Axis | None:
    """A first column that rises evenly is no channel. Without a heading it holds times, unless it counts the rows."""
    steps = np.diff(some := _some(values))
    if not (len(steps) and some[-1] > some[0] and np.all(steps >= 0)) or np.any(values[1:] < values[:-1]):
        return None
    if np.median(steps) == 1 and not np.any(steps % 1):
        return Axis(values, "")
    if not heading:
        return _in_its_unit(values, Clock(), heading)
    return Axis(values, "") if grid_of(values, NEARLY_EVEN) else None


def _merit(axis: Axis) -> tuple[int, ...]:
    changes = int(np.count_nonzero(np.diff(_some(axis.times))))
    return changes > 0, axis.is_sure and not axis.guess, axis.is_sure, bool(axis.unit), changes


def axis_of(table: Table) -> tuple[Axis | None, list[int]]:
    """The best of its times, and the columns that hold neither times nor an index."""
    columns = list(range(len(table.headings)))
    if len(table.line_numbers) < 2:
        return None, columns
    dates = dates_of(table)
    columns = [column for column in columns if not dates or column not in dates.columns]
    axes: dict[int, Axis] = {}
    certain = []
    for column in columns:
        values, heading = table.numbers[column], table.headings[column]
        clock, is_first = clock_of(heading), all(each in axes for each in columns if each < column)
        is_alone = len(columns) - len(axes) == 1
        if len(_some(values)) < 2:
            continue
        if clock and (_is_monotonic(values) or (clock.is_plain and is_first and not (is_alone or axes or dates))):
            axes[column] = _in_its_unit(values, clock, heading)
            certain += [column] * clock.is_plain
        elif is_first and not is_alone and (index := _as_an_index(values, heading)):
            axes[column] = index
            certain += [column] * (not index.unit)
    best = max([Axis(dates.seconds), *axes.values()] if dates else axes.values(), key=_merit, default=None)
    if best is None or not _merit(best)[0]:
        return None, columns
    timed = certain + [column for column, axis in axes.items() if axis is best or _follows(axis.times, best.times)]
    if not (channels := [column for column in columns if column not in timed]):
        named = table.headings[(columns or [-1])[-1]]
        raise Choice(f"its only column of numbers, {named!r}, holds times: check --separator")
    return best, channels
