"""The level of the noise along a spectrum, and what stands out from it."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._lines import HANN_NOISE
from .record import Remainder

# A Hann bin shows at least 0.72 of a line's power.
CANDIDATE_SHARE = 0.7
# The floor is the median of this many blocks' medians.
_BLOCK, _BLOCKS = 32, 5
# Such a median of n Hann bins is as steady as the mean of this share of n independent ones.
_EFFICIENCY = 0.3
# A fitted line takes the noise out of about this many bins.
_BINS_PER_LINE = 3
# Towards 0, noise often rises as a power of the frequency. Its exponent is measured on few bins, so it is raised by
# this share, but by no more than this.
_EXPONENT_SHARE, _EXPONENT_MARGIN, _STEEPEST = 0.5, 0.4, 4.4
# The exponent is measured below the knee, where the blocks take over, and also up to this many times as far out.
_GROWTH = 8
# The median of these bins speaks for a hump that is too narrow for the blocks. It scatters, so it counts for less.
_NEARBY, _NEARBY_WEIGHT = np.arange(-8, 9), 0.5


def medians(values: ndarray) -> ndarray:
    """Along the last axis. NumPy sorts short rows faster than it finds their medians."""
    return np.sort(values, axis=-1)[..., values.shape[-1] // 2]


class Floor:
    """Powers are those of a plain bin.

    Attributes:
        odds: Noise alone gives no fitted line this many times the floor's power, but for `failure_probability`.
    """

    def __init__(self, left: Remainder, lines: int, least: float, failure_probability: float) -> None:
        """No line under the amplitude `least` stands out."""
        self._left, self.least, powers = left, least, left.hann_powers
        free_share = max(1 - _BINS_PER_LINE * lines / len(powers), 1 / _BINS_PER_LINE)
        self._gain = 1 / (HANN_NOISE * math.log(2) * free_share)
        self._block = block = min(_BLOCK, max(len(powers) // _BLOCKS, min(len(powers), _BLOCK // 4)))
        own = medians(powers[: len(powers) // block * block].reshape(-1, block))
        around = np.pad(own, _BLOCKS // 2 + 1, "symmetric" if left.real else "wrap")
        smooth = medians(np.lib.stride_tricks.sliding_window_view(around, _BLOCKS))
        # Beside a step in the noise, the higher side counts.
        self._levels = self._gain * np.maximum(np.maximum(smooth[:-2], smooth[2:]), smooth[1:-1])
        freedom = max(_EFFICIENCY * min(len(powers), _BLOCK * _BLOCKS), 2)
        self.odds = freedom * math.expm1(math.log(2 * len(powers) / failure_probability) / freedom)
        self._least = least**2 / self.odds
        self._knee = min(_BLOCK * _BLOCKS / 2, left.length / 4)
        self._at_the_knee, self._exponent = self._rise_towards_zero()

    def _rise_towards_zero(self) -> tuple[float, float]:
        if self._knee < _NEARBY[-1]:
            return 0.0, 0.0
        knee, top = int(self._knee), min(int(_GROWTH * self._knee), self._left.length // 3)
        bands = np.arange(2, max(knee // 5, 7)), np.arange(knee // 2, 3 * knee // 2), np.arange(top // 2, 3 * top // 2)
        levels = np.array([medians(self.hann_at(np.concatenate([each, -each]))) for each in bands]) + 1e-300
        slopes = -np.diff(np.log(levels)) / np.diff(np.log([each.mean() for each in bands]))
        slope = max(slopes[0], min(slopes[1], 2) if top >= 2 * knee else 0, 0)
        return self._gain * levels[1], min(slope + min(_EXPONENT_SHARE * slope, _EXPONENT_MARGIN), _STEEPEST)

    def hann_at(self, places: ndarray) -> ndarray:
        return self._left.hann_powers[self._left.held(np.rint(places).astype(int))]

    def at(self, places: ndarray) -> ndarray:
        held = self._left.held(places)
        levels = self._levels[np.minimum(held // self._block, len(self._levels) - 1).astype(int)]
        distances = np.maximum(np.minimum(held, self._left.length - held), 1)
        rising = self._at_the_knee * (self._knee / distances) ** self._exponent * (distances < self._knee)
        return np.maximum(np.maximum(levels, rising), self._least)

    def close_to(self, places: ndarray) -> ndarray:
        nearby = medians(self.hann_at(places[:, None] + _NEARBY))
        return np.maximum(self.at(places), _NEARBY_WEIGHT * self._gain * nearby)

    def summits(self, share: float) -> ndarray:
        """The Hann bins that are taller than their neighbours, and than this share of a line that stands out."""
        powers, needed = self._left.hann_powers, share * self.odds
        levels = needed * np.maximum(self._levels, self._least)
        whole = len(levels) * self._block
        tall = np.flatnonzero(powers[:whole].reshape(len(levels), -1) > levels[:, None])
        tall = self.summits_among(np.concatenate([tall, np.arange(whole, len(powers))]))
        return tall[powers[tall] > needed * self.close_to(tall)]

    def summits_among(self, bins: ndarray) -> ndarray:
        """The tallest first."""
        powers = self._left.hann_powers
        bins = bins[(powers[bins] > self.hann_at(bins - 1)) & (powers[bins] >= self.hann_at(bins + 1))]
        return bins[np.argsort(-powers[bins])]

    @property
    def typical(self) -> float:
        return float(np.median(self._levels))
