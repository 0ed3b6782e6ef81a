"""The level of the noise along a spectrum, and what stands out from it."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._core.caches import kept
from ..._core.lines import HANN_NOISE
from .record import Remainder, medians, signed
from .rise import rise_towards_zero

# A Hann bin shows at least 0.72 of a line's power.
CANDIDATE_SHARE = 0.7
# The floor is the median of this many blocks' medians.
_BLOCK, _BLOCKS = 32, 5
# Such a median of n Hann bins is as steady as the mean of this share of n independent ones.
_EFFICIENCY = 0.3
# A fitted line takes the noise out of about this many bins.
_BINS_PER_LINE = 3
# The median of these bins speaks for a hump that is too narrow for the blocks. It scatters, so it counts for less.
_NEARBY, _NEARBY_WEIGHT = np.arange(-8, 9), 0.5
# Noise gives the first bins this many times the power of those on either side a few times in a million.
_HUMP, _BESIDE_A_HUMP, _HUMP_OVER_SIDES = np.arange(-3, 4), np.array([np.arange(6, 17), np.arange(-16, -5)]), 6
# Nearer to 0 there is no lower side, and any red noise would be a hump.
_LEAST_HUMP_PLACE = 8


def padded(blocks: ndarray, pad: int, real: bool) -> ndarray:
    """With those beyond both ends: a real record's spectrum is mirrored there, and a complex one's goes round."""
    before, after = _beyond_the_ends(len(blocks), pad, real)
    return np.concatenate([blocks[before], blocks, blocks[after]])


@kept(64)
def _beyond_the_ends(count: int, pad: int, real: bool) -> ndarray:
    numbers = np.array([np.arange(-pad, 0), count + np.arange(pad)]) % (count * (1 + real))
    return np.minimum(numbers, 2 * count - 1 - numbers)


class Floor:
    """Powers are those of a plain bin.

    Attributes:
        odds: Noise alone gives no fitted line this many times the floor's power, but for `failure_probability`.
        quiet: The floor in the quieter half of the spectrum, which no peak's skirts can raise.
    """

    def __init__(
        self, left: Remainder, lines: ndarray, unsteady: ndarray, least: float, failure_probability: float
    ) -> None:
        """`left` lacks the lines at the first places, and has peaks at the second; the strongest come first.

        No line under the amplitude `least` stands out.
        """
        self.left, self.least, powers = left, least, left.hann_powers
        free_share = max(1 - _BINS_PER_LINE * len(lines) / len(powers), 1 / _BINS_PER_LINE)
        self._gain = 1 / (HANN_NOISE * math.log(2) * free_share)
        self._block = block = min(_BLOCK * left.stride, max(len(powers) // _BLOCKS, min(len(powers), _BLOCK // 4)))
        own = medians(powers[: len(powers) // block * block].reshape(-1, block))
        around = padded(own, _BLOCKS // 2 + 1, left.real)
        smooth = medians(around[np.arange(len(own) + 2)[:, None] + np.arange(_BLOCKS)])
        self.failure_probability = failure_probability
        self._freedom = max(_EFFICIENCY * min(len(powers), _BLOCK * _BLOCKS), 2)
        self.odds = self.odds_of(tries=2 * len(powers))
        # Beside a step in the noise, the higher side counts.
        self._levels = self._gain * np.maximum(np.maximum(smooth[:-2], smooth[2:]), smooth[1:-1])
        self._least = least**2 / self.odds
        self.quiet = max(self._gain * float(np.sort(smooth)[len(smooth) // 4]), self._least)
        self._rise = rise_towards_zero(left, _BLOCK * _BLOCKS // 2, self._gain, np.concatenate([unsteady, lines]))

    def odds_of(self, tries: int) -> float:
        """As `odds`, for a line that is sought at this many places."""
        return self._freedom * math.expm1(math.log(tries / self.failure_probability) / self._freedom)

    def hann_at(self, places: ndarray) -> ndarray:
        return self.left.hann_powers[self.left.held(np.rint(places).astype(int))]

    def at(self, places: ndarray) -> ndarray:
        """Uneven times copy noise too, and a hump of such copies would pass for a tone."""
        if not self.left.aliases:
            return self.own_at(places)
        aliases, shares = self.left.aliases.of(signed(places, self.left.length))
        return np.maximum(self.own_at(places), (shares * self.own_at(aliases)).max(-1, initial=0))

    def own_at(self, places: ndarray) -> ndarray:
        held = self.left.held(places)
        levels = self._levels[np.minimum(held // self._block, len(self._levels) - 1).astype(int)]
        rising = self._rise.at(np.maximum(np.minimum(held, self.left.length - held), 1))
        return np.maximum(np.maximum(levels, rising), self._least)

    def close_to(self, places: ndarray) -> ndarray:
        nearby = medians(self.hann_at(places[:, None] + _NEARBY))
        return np.maximum(self.at(places), _NEARBY_WEIGHT * self._gain * nearby)

    def humps(self, places: ndarray) -> ndarray:
        """The mean Hann power around each place, where that stands out on both sides; elsewhere 0."""
        around = self.hann_at(places[:, None] + _HUMP).mean(1)
        sides = medians(self.hann_at(places[:, None, None] + _BESIDE_A_HUMP)).max(1) / math.log(2)
        has_sides = self.left.distances(places, np.zeros(1)) > _LEAST_HUMP_PLACE
        return around * has_sides * (around > _HUMP_OVER_SIDES * np.maximum(sides, HANN_NOISE * self.quiet))

    def summits(self, share: float) -> ndarray:
        """The Hann bins that are taller than their neighbours, and than this share of a line that stands out."""
        powers, needed = self.left.hann_powers, share * self.odds
        levels = needed * np.maximum(self._levels, self._least)
        whole = len(levels) * self._block
        tall = np.flatnonzero(powers[:whole].reshape(len(levels), -1) > levels[:, None])
        tall = np.concatenate([tall, whole + np.flatnonzero(powers[whole:] > levels[-1])])
        if not len(tall):
            return tall
        tall = self.summits_among(tall)
        return tall[powers[tall] > needed * self.close_to(tall)]

    def summits_among(self, bins: ndarray) -> ndarray:
        """The tallest first."""
        powers = self.left.hann_powers
        bins = bins[(powers[bins] > self.hann_at(bins - 1)) & (powers[bins] >= self.hann_at(bins + 1))]
        return bins[np.argsort(-powers[bins])]

    @property
    def typical(self) -> float:
        return float(medians(self._levels))
