"""Putting a table's rows in order, and on an even grid if their times keep to one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...._tones.times import is_rounding, median_step, precision_of, resolution_of, step_along
from ..recording import Choice, Recording, warn


class Tolerance(NamedTuple):
    """The share of a step over which even times may scatter, without and with gaps; and a grid's steps for each row."""

    play: float
    play_with_gaps: float
    most_steps: int


# Where other times can be fitted as they are, and where they cannot.
EVEN, NEARLY_EVEN = Tolerance(0.01, 0.01, 2), Tolerance(0.9, 0.6, 4)
# Times that are rounded to more than this share of a step are exact instead, and some rows are missing.
_COARSEST = 0.85
# If this share of the rows have their times, the others are taken to lie in step.
_KNOWN_SHARE = 0.9
# If this share of the steps are 0, the times are too coarse to tell the rows apart, or have started again.
_REPEATED_SHARE = 0.25


class Grid(NamedTuple):
    """Each row's number of steps from the first, unless none is skipped; and the step."""

    places: ndarray | None
    step: float


def _with_missing_times(times: ndarray) -> ndarray:
    known = np.isfinite(times)
    if known.all() or known.sum() < max(_KNOWN_SHARE * len(times), 2):
        return times
    rows = np.arange(len(times))
    step = np.median(np.diff(times[known]) / np.diff(rows[known]))
    return np.where(known, times, step * rows + np.interp(rows, rows[known], (times - step * rows)[known]))


def _places_of(steps: ndarray) -> ndarray | None:
    """Each row's number of usual steps from the first, unless two rows would share one."""
    usual = np.partition(steps, len(steps) // 2)[len(steps) // 2]
    if not usual > 0:
        return None
    skips = np.rint(steps / steps[abs(steps - usual) < usual / 2].mean())
    return np.append(0, skips.cumsum()) if skips.all() else None


def grid_of(times: ndarray, tolerance: Tolerance) -> Grid | None:
    """For times in order. Rows may be missing from it."""
    times = _with_missing_times(times)
    precision, since = precision_of(times), times - times[0]
    step, scatter = step_along(np.arange(len(times), dtype=float), since)
    if not step > 0:
        return None
    if scatter <= EVEN.play * step:
        return Grid(None, step)
    steps, resolution = np.diff(since), resolution_of(times, precision)
    if is_rounding(scatter, step, precision, resolution, _COARSEST if steps.all() else np.inf):
        return Grid(None, step)
    if (places := _places_of(steps)) is not None and len(times) <= places[-1] < tolerance.most_steps * len(times):
        own_step, own_scatter = step_along(places, since)
        is_rounded = is_rounding(own_scatter, own_step, precision, resolution, _COARSEST / 2)
        if is_rounded or own_scatter <= tolerance.play_with_gaps * own_step:
            return Grid(places.astype(int), own_step)
    return Grid(None, step) if steps.all() and scatter <= tolerance.play * step else None


def _order_of(times: ndarray, line_numbers: ndarray, may_sort: bool) -> slice | ndarray:
    """What puts the rows in the order of their times. Without `may_sort`, they are at most reversed."""
    back = times[1:] < times[:-1]
    if not back.any():
        return slice(None)
    onward, order = times[1:] > times[:-1], slice(None)
    if back.sum() > onward.sum():
        back, order = onward, slice(None, None, -1)
    if not (back.any() and may_sort):
        return order
    row, rows = int(back.argmax()) + 1, np.argsort(times, kind="stable")
    line, repeats = line_numbers[row], np.mean(np.diff(times[rows]) == 0) - np.mean(np.diff(times) == 0)
    if repeats > _REPEATED_SHARE:
        raise Choice(f"its times start again at line {line}: keep one run in the file, or give --rate to join them")
    warn(f"its times go back at line {line}, so the rows are sorted. If a clock was set or changed, mend that first")
    return rows


def _told_apart(times: ndarray, line_numbers: ndarray) -> ndarray:
    """Rows that share a time, as when a clock shows only seconds, are spread evenly up to the next tick."""
    steps = np.diff(times)
    if steps.all():
        return times
    line, tick = line_numbers[1 + int(np.argmin(steps != 0))], median_step(times)
    if np.mean(steps == 0) < _REPEATED_SHARE or steps[steps > 0].min() < 0.9 * tick:
        warn(f"some rows share a time, first at line {line}, and are fitted there. If the clocks changed, mend that")
        return times
    warn(f"its rows share their times, first at line {line}, and are spread evenly. Is it one series?")
    _, firsts, groups, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    return times + tick * (np.arange(len(times)) - firsts[groups]) / counts[groups]


def _taken(recording: Recording, rows: slice | ndarray, places: ndarray | None = None) -> Recording:
    """With those rows. They go to any `places` on a grid, whose others hold NaN."""
    moved = {name: own[rows] for name in ("array", "errors") if (own := getattr(recording, name)) is not None}
    if places is not None:
        for name, own in moved.items():
            moved[name] = np.full(places[-1] + 1, np.nan, np.result_type(own, np.float32))
            moved[name][places] = own
    return recording._replace(**moved)


def placed(recording: Recording, times: ndarray, unit: str, line_numbers: ndarray, takes_times: bool) -> Recording:
    """On the grid of their times, or with those times. If it has a rate, rows that keep to no grid count as even."""
    is_free = not recording.rate and bool(unit)
    times = np.where(infinite, np.nan, times) if (infinite := np.isinf(times)).any() else times
    order = _order_of(times, line_numbers, is_free)
    times, line_numbers = times[order], line_numbers[order]
    grid = grid_of(times, EVEN if takes_times and is_free else NEARLY_EVEN)
    recording = _taken(recording, order, grid.places if grid else None)
    if not is_free:
        return recording
    if grid:
        if np.any(repeats := times[1:] == times[:-1]):
            warn(f"its rows share their times, first at line {line_numbers[1 + repeats.argmax()]}, and count as even")
        return recording._replace(rate=1 / grid.step, unit=unit)
    if not takes_times:
        steps = np.diff(times)
        line = line_numbers[1 + np.nan_to_num(abs(steps - median_step(times)), nan=np.inf).argmax()]
        raise Choice(f"its times are not evenly spaced, as at line {line}, and an FFT needs that: use smfft tones")
    if not (known := np.isfinite(times)).all():
        warn(f"{np.sum(~known):,} rows have no time, from line {line_numbers[known.argmin()]} on, and are left out")
    times = _told_apart(times[known], line_numbers[known])
    return _taken(recording, known)._replace(rate=1 / median_step(times), times=times - times[0], unit=unit)
