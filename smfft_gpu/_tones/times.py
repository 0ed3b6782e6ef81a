"""The times of a record's samples: their checks, and whether they are even but for rounding."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._core.arrays import as_array, to_host, with_its_mask
from .._judge.precision import EPSILON

# The line through rounded times misses the true one a little, so they scatter over this many steps of the rounding.
_SCATTER = 1.5
# The sums that made them may each have rounded by this many epsilons of a float64. In a coarser type that would hide
# real jitter, so there it is this many units in the last place.
_EPSILONS, _COARSE_ULPS = 4, 1.5
# The steps of this many times tell how they were rounded.
_SAMPLED = 1000
# Times that are rounded to more than this share of their step may as well be exact.
_FINE_ROUNDING = 1 / 8
# Samples are repeats at a visit if the median rate is this many times that over runs of this many. The band then starts
# at the latter, unless the former has so few cycles in the record that it costs little.
_QUICKER_THAN_VISITS, _LONGEST_VISIT, _FEW_CYCLES = 8, 16, 2**13


class Timing(NamedTuple):
    """Uneven times, from the earliest and in order, and the `highest` frequency to seek.

    Attributes:
        is_default: The caller did not choose that frequency.
        of_repeats: A far higher one, which a few samples at each visit could show; or 0.
    """

    times: ndarray
    highest: float
    is_default: bool
    of_repeats: float = 0.0


def check_times(times: Any, shape: tuple[int, ...], present: ndarray | None) -> ndarray:
    """As an array of real numbers on the host. `present` flags the values that are not masked."""
    if len(shape) != 1:
        raise ValueError(f"with times, the values must be on one axis, but their shape is {shape}: pick one channel")
    times = with_its_mask(times)
    checked = to_host(as_array(np.ma.getdata(times) if np.ma.isMaskedArray(times) else times))
    if checked.dtype.kind in "mM" or (checked.dtype.kind == "O" and hasattr(checked.flat[0], "isoformat")):
        raise TypeError('times must be numbers, in a unit of your choice: pass (t - t.min()) / np.timedelta64(1, "s")')
    if checked.dtype.kind not in "iuf":
        raise TypeError(f"times must be real numbers, not {checked.dtype}")
    if checked.shape != shape:
        raise ValueError(f"times has shape {checked.shape}, but the values have {shape}: give one time for each value")
    if (bad := np.flatnonzero(~np.isfinite(checked) | np.ma.getmask(times))).size:
        raise ValueError(f"times[{bad[0]}] is not finite, or is masked: leave out such samples, with their values")
    if (used := checked if present is None else checked[present]).min() == used.max():
        raise ValueError("the times are all the same: a frequency needs samples at different times")
    return checked


def since_the_first(times: ndarray) -> ndarray:
    """In float64. Integers are subtracted first, since a count of nanoseconds has more digits than that holds."""
    if times.dtype.kind == "f":
        return np.subtract(times, times[0], dtype=float)
    return (times.astype(np.uint64) - times[:1].astype(np.uint64)).astype(float)


def precision_of(times: ndarray) -> float:
    """How far arithmetic may have moved these sorted times."""
    if times.dtype.kind != "f":
        return 0.0
    largest = max(abs(times[0]), abs(times[-1]))
    return max(_COARSE_ULPS * float(np.spacing(largest)), _EPSILONS * EPSILON * float(largest))


def _largest_unit(steps: ndarray, precision: float) -> float:
    """The largest power of ten of which they are multiples, or 0. Steps that are all alike tell nothing."""
    if np.ptp(steps) <= precision:
        return 0.0
    units = 10.0 ** (np.ceil(np.log10(abs(steps).max())) - np.arange(12))[:, None]
    fits = (abs(steps - units * np.rint(steps / units)) <= precision + 1e-9 * units).all(1)
    return float(units[fits & (units[:, 0] > 2 * precision)].max(initial=0))


def resolution_of(times: ndarray, precision: float) -> float:
    """The last decimal place of sorted times. With a fixed number of digits, it is coarsest where they are largest."""
    largest = times[-_SAMPLED:] if abs(times[-1]) > abs(times[0]) else times[:_SAMPLED]
    parts = times[:: 1 + len(times) // _SAMPLED], largest[len(largest) // 2 :] if largest[0] >= 0 else largest
    return max(_largest_unit(np.diff(part), precision) for part in parts if len(part) > 1)


def step_along(places: ndarray, times: ndarray) -> tuple[float, float]:
    """The slope of the line through the times at these places, and the width of the band around it that holds them."""
    centred = places - places.mean()
    step = float(centred @ times / (centred @ centred))
    centred *= step
    return step, float(np.ptp(np.subtract(times, centred, out=centred)))


def is_rounding(scatter: float, step: float, precision: float, resolution: float, coarsest: float) -> bool:
    """`coarsest` is the share of a step up to which the `resolution` is taken to have rounded the times."""
    rounding = _SCATTER * resolution * (resolution <= coarsest * step)
    return scatter <= max(rounding + 2 * precision, 1e-9 * step)


def even_step(times: ndarray) -> float | None:
    """That of sorted times, if they are even but for rounding."""
    since, precision = since_the_first(times), precision_of(times)
    step, scatter = step_along(np.arange(len(times), dtype=float), since)
    if scatter > step + 2 * precision:
        return None
    return step if is_rounding(scatter, step, precision, resolution_of(since, precision), _FINE_ROUNDING) else None


def median_step(times: ndarray) -> float:
    """Between sorted times, of which equal ones count once."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0]))


def timing_of(times: ndarray, max_frequency: float | None) -> Timing:
    """For sorted times. By default the search goes up to half of their median rate."""
    since = since_the_first(times)
    if max_frequency:
        return Timing(since, max_frequency, False)
    highest = 0.5 / median_step(since)
    if highest * since[-1] > max(_FEW_CYCLES, len(since)):
        run = min(_LONGEST_VISIT, len(distinct := np.unique(since)) // 2)
        over_visits = 0.5 * run / float(np.median(distinct[run:] - distinct[:-run]))
        if highest > _QUICKER_THAN_VISITS * over_visits:
            return Timing(since, over_visits, True, highest)
    return Timing(since, highest, True)
