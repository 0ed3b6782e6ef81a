"""See peaks.h."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

_OVER_THE_NOISE, _VALLEY, _FAR = 8, 1 / 16, 64
_NARROWEST, _WIDENING, _LEAST_GAIN, _BACKGROUND_ERROR = 4, 4, 0.12, 0.7
_HIDDEN_SHARE, _LEAST_SHOWN = 0.01, 50


class _Seed(NamedTuple):
    bin: int
    reach: int
    background: float

    def height(self, powers: ndarray) -> float:
        reach = max(self.reach // 2, 1)
        own = powers[max(self.bin - reach, 0) : self.bin + reach + 1]
        return float(own.sum()) / len(own)


def _valley(lower: _Seed, upper: _Seed, plain_powers: ndarray, hann_powers: ndarray) -> int | None:
    low, high, reach = lower.bin, upper.bin, max(_NARROWEST, lower.reach, upper.reach)
    if high - low < reach:
        return None
    width, background = max((high - low) // 4, 2), min(lower.background, upper.background)
    for powers in hann_powers, plain_powers:
        sums = np.cumsum(powers[low : high + 1])
        means, height = (sums[width:] - sums[:-width]) / width, min(lower.height(powers), upper.height(powers))
        if means.min() - background < _VALLEY * (height - background) and height > _OVER_THE_NOISE / 2 * background:
            return low + (width + 1) // 2 + int(means.argmin())
    return (low + high) // 2 if high - low > _FAR * reach and means.min() < height / 2 else None


def _middle(first: int, last: int, background: float, *powers: ndarray) -> float:
    plain, hann = (np.maximum(each[first:last] - _OVER_THE_NOISE * background, 0) for each in powers)
    weights = hann if hann.sum() > max(_HIDDEN_SHARE * plain.sum(), _LEAST_SHOWN * background) else np.square(plain)
    return first + float(weights @ np.arange(last - first) / weights.sum()) if weights.any() else (first + last - 1) / 2


def _measure(
    seeds: list[_Seed], top: int, start: int, stop: int, plain_powers: ndarray, hann_powers: ndarray
) -> list[float]:
    background = min(seed.background for seed in seeds)

    def within(reach: int) -> tuple[int, int, float]:
        first, last = max(seeds[0].bin - reach, start), min(seeds[-1].bin + reach + 1, stop)
        return first, last, float(plain_powers[first:last].sum()) - background * (last - first)

    reach = max(min(seed.reach for seed in seeds), _NARROWEST // 2)
    (first, last, power), has_gained = within(reach), True
    while has_gained:
        wider_first, wider_last, more = within(reach := reach * _WIDENING)
        if more - power <= _BACKGROUND_ERROR * background * (wider_last - wider_first - (last - first)):
            break
        has_gained = more - power > _LEAST_GAIN * power
        first, last, power = wider_first, wider_last, more
    half = max(min(top, len(plain_powers) - top) // 2, _NARROWEST // 2)
    place = _middle(max(first, top - half), min(last, top + half + 1), background, plain_powers, hann_powers)
    return [place, math.sqrt(max(power, 0)), first, last, background]


def measure_peaks(plain_powers: ndarray, hann_powers: ndarray, seeds: ndarray, peaks: ndarray, counts: ndarray) -> None:
    bin_count = len(plain_powers)
    listed = [_Seed(min(round(place), bin_count - 1), int(reach), power) for place, reach, power in seeds.tolist()]
    start = lowest = tallest = count = 0
    for upper in range(1, len(listed) + 1):
        valley = (
            _valley(listed[tallest], listed[upper], plain_powers, hann_powers) if upper < len(listed) else bin_count
        )
        if valley is None:
            tallest = max(tallest, upper, key=lambda each: listed[each].height(plain_powers))
            continue
        if start < (stop := max(valley, listed[upper - 1].bin + 1)):
            peaks[count] = _measure(listed[lowest:upper], listed[tallest].bin, start, stop, plain_powers, hann_powers)
            count += 1
        start, lowest, tallest = stop, upper, upper
    counts[0] = count
