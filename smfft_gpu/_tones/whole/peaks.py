"""The peaks that are left once the steady lines are gone, however wide: each once, with its whole power."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._backends import Grid
from .floor import Floor, padded
from .record import Remainder, medians

# Peaks are sought in blocks of 4, 16, 64 bins and so on, while there are this many blocks.
_GROWTH, _FEWEST_BLOCKS = 4, 12
# A block is a peak if it has this many times the median power of these blocks, on either side.
_PROMINENCE, _SIDE = 8, np.arange(3, 10)
_BOTH_SIDES = np.array([-_SIDE, _SIDE])
# Where they scatter, it needs more. But their mean scatters less, and this many times that is always enough.
_OVER_THE_MEAN = 35
# Coloured noise has humps too. So a block needs this many times its share of the whole band, unless its bins differ
# from their neighbours by under this share of their power. In noise they differ by all of it.
_PROMINENCE_PER_WIDTH, _SMOOTH = 8000, 0.1
# The scatter of the blocks is measured on about this many pairs, this many blocks apart. The logarithm of the ratio of
# two single bins has this median size.
_PAIRS, _PAIR_GAP, _SCATTER_OF_BINS = 256, 6, 1.1


class Seed(NamedTuple):
    """A sign of a peak: its tallest bin, its half width, and the power in a bin of what lies beneath it."""

    place: float
    reach: int
    background: float


class Peak(NamedTuple):
    """Its bins run from `first` up to `last`."""

    place: float
    level: float
    first: int
    last: int
    background: float


def fields_of(peaks: list[Peak]) -> ndarray:
    """A row for each field of `Peak`."""
    return np.array(peaks, float).reshape(-1, len(Peak._fields)).T


def _odds_of_blocks(blocks: ndarray, floor: Floor) -> float:
    """Steady noise evens out in a block. A burst of it does not, since its bins rise and fall together."""
    step = 1 + len(blocks) // _PAIRS
    first, second = blocks[:-_PAIR_GAP:step] + floor.least**2, blocks[_PAIR_GAP::step] + floor.least**2
    scatter = min(math.log(medians(np.maximum(first / second, second / first))), _SCATTER_OF_BINS)
    return max(_PROMINENCE, 2 * floor.odds * scatter**2)


def _prominent_blocks(blocks: ndarray, odds: float, real: bool) -> tuple[ndarray, ndarray]:
    """Their numbers, the tallest first, and the power on each side. What rises towards 0 is a trend, or noise."""
    pad, count = _SIDE[-1], len(blocks)
    around = padded(blocks, pad, real)
    lower, upper = (np.minimum(around[pad + step :][:count], around[pad + 2 * step :][:count]) for step in (-4, 4))
    tall = np.flatnonzero(blocks > min(odds, _OVER_THE_MEAN) / 2 * np.maximum(lower, upper))
    if not len(tall):
        return tall, np.zeros((0, 2))
    tall = tall[(tall >= _SIDE[0]) & (real | (tall < count - _SIDE[0]))]
    tall = tall[(blocks[tall] > around[pad + tall - 1]) & (blocks[tall] >= around[pad + tall + 1])]
    tall = tall[np.argsort(-blocks[tall])]
    sides = medians(beside := around[pad + tall[:, None, None] + _BOTH_SIDES])
    prominent = blocks[tall] > np.minimum(odds * sides, _OVER_THE_MEAN * beside.mean(2)).max(1)
    return tall[prominent], sides[prominent]


def _is_smooth(powers: ndarray) -> bool:
    """As the spectrum of one tone is, however it decays or sweeps."""
    steps = np.diff(powers)
    return bool(steps @ steps < _SMOOTH * (powers @ powers))


def wide_seeds(left: Remainder, floor: Floor, most: int, humps_too: bool = False) -> list[Seed]:
    """In plain bins, since a window would hide what dies away early. The tallest few at each width."""
    seeds, powers, blocks, width = [], left.plain_powers, left.plain_powers, 1
    while len(blocks) >= _GROWTH * _FEWEST_BLOCKS:
        whole = len(blocks) // _GROWTH * _GROWTH
        blocks, width = blocks[:whole].reshape(-1, _GROWTH) @ np.ones(_GROWTH), width * _GROWTH
        numbers, sides = _prominent_blocks(blocks, _odds_of_blocks(blocks, floor), left.real)
        over_a_hump = 0 if humps_too else _PROMINENCE_PER_WIDTH * width / left.length
        for number, beside in zip(numbers[:most].tolist(), sides[:most].tolist(), strict=True):
            power, first = blocks[number], number * width
            is_no_hump = power > over_a_hump * max(beside) or _is_smooth(powers[first - width : first + 2 * width])
            if is_no_hump and power > floor.least**2:
                seeds.append(Seed(first + int(powers[first : first + width].argmax()), width // 2, min(beside) / width))
    return seeds


def peaks_of(left: Remainder, seeds: list[Seed]) -> list[Peak]:
    """Seeds with no valley between them are signs of one peak."""
    if not seeds:
        return []
    peaks, counts = np.zeros((len(seeds), len(Peak._fields))), np.zeros(1, np.int64)
    left.backend.bind(
        "measure_peaks",
        Grid(1, 1),
        plain_powers=left.plain_powers,
        hann_powers=left.hann_powers,
        bin_count=len(left.bins),
        seeds=np.array(sorted(seeds), float),
        seed_count=len(seeds),
        peaks=peaks,
        counts=counts,
    )()
    rows = peaks[: counts[0]].tolist()
    return [Peak(place, level, int(first), int(last), background) for place, level, first, last, background in rows]


def parted_peaks(left: Remainder, floor: Floor, seeds: list[Seed], share: float) -> list[Peak]:
    """A peak may have spread over neighbours that gave no seed. Those with this share of a line that stands out do."""
    if not (peaks := peaks_of(left, seeds)):
        return peaks
    summits, (_, _, firsts, lasts, _) = floor.summits(share), fields_of(peaks)[:, :, None]
    summits = summits[((firsts <= summits) & (summits < lasts)).any(0)]
    more = map(Seed, summits.tolist(), [0] * len(summits), floor.at(summits).tolist())
    return peaks_of(left, [*seeds, *more]) if len(summits) else peaks
