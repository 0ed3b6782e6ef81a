"""The noise near 0, where it often rises too steeply for a running median to follow."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .record import Remainder, medians

# It is taken to be a power of the frequency. The exponent is measured on few bins, so it is raised by
# this share, but by no more than this.
_EXPONENT_SHARE, _EXPONENT_MARGIN, _STEEPEST = 0.5, 0.4, 4.4
# The exponent is measured below the knee, where the median takes over, and also up to this many times as far out. There
# it counts up to that of a random walk, and only as far as chance could have lowered the first.
_GROWTH, _RANDOM_WALK, _EXPONENT_BY_CHANCE = 8, 2, 0.5
# Beneath the bins that were measured, a drift may set in unseen. So there the exponent is at least this.
_UNSEEN_EXPONENT = 1
# The lowest bins that say anything about the noise: from the first on, and this far from any peak. It takes this many.
_FIRST_FREE, _PEAK_REACH, _FEWEST_FREE = 2, 2, 5
# Under a lower knee there are too few bins to measure a rise.
_LEAST_KNEE = 8


class Rise(NamedTuple):
    """The noise towards 0 has this level at the knee. Its exponent was measured down to the `foot`."""

    knee: float
    level: float = 0
    exponent: float = 0
    foot: float = 1

    def at(self, distances: ndarray) -> ndarray:
        unseen = np.maximum(self.foot / distances, 1) ** max(_UNSEEN_EXPONENT - self.exponent, 0)
        return self.level * (self.knee / distances) ** self.exponent * unseen * (distances < self.knee)


def _lowest_bands(knee: int, distances: ndarray) -> Iterator[ndarray]:
    """The lowest bins; and those without the first suspect among them, whose own misfit may be all that they hold."""
    yield (bins := np.arange(_FIRST_FREE, _FIRST_FREE + max(knee // 5 - _FIRST_FREE, _FEWEST_FREE)))
    for peak in distances[distances < bins[-1] + _PEAK_REACH][:1].tolist():
        first, last = max(math.ceil(peak - _PEAK_REACH), _FIRST_FREE), math.floor(peak + _PEAK_REACH) + 1
        if bins[-1] + last - first < knee:
            yield bins + (last - first) * (bins >= first)


def _with_margin(exponent: float) -> float:
    return exponent + min(_EXPONENT_SHARE * exponent, _EXPONENT_MARGIN)


def rise_towards_zero(left: Remainder, reach: int, gain: float, suspects: ndarray) -> Rise:
    """Over up to `reach` strides. `gain` takes a Hann median to a plain mean. The suspects are the places of peaks."""
    length, powers = left.length // left.stride, left.hann_powers[:: left.stride]
    knee, distances = min(reach, length // 4), np.minimum(suspects, left.length - suspects) / left.stride
    if knee < _LEAST_KNEE:
        return Rise(knee)
    top = min(_GROWTH * knee, length // 3)

    def log_level(band: ndarray) -> float:
        return math.log(medians(powers[band] if left.real else powers[np.concatenate([band, -band])]) + 1e-300)

    middle, high = (log_level(np.arange(centre // 2, 3 * centre // 2)) for centre in (knee, top))
    feet = [(int(band.sum()) / len(band), log_level(band)) for band in _lowest_bands(knee, distances)]
    inner, foot = min((max(low - middle, 0) / math.log(knee / foot), foot) for foot, low in feet)
    outer = min((middle - high) / math.log(top / knee), _RANDOM_WALK) if top >= 2 * knee else 0
    exponent = min(max(_with_margin(inner), min(_with_margin(outer), inner + _EXPONENT_BY_CHANCE)), _STEEPEST)
    return Rise(knee * left.stride, gain * math.exp(middle), exponent, foot * left.stride)
