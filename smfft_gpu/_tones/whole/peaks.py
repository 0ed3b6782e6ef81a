"""The peaks that are left once the steady lines are gone, however wide: each once, with its whole power."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._backends import Grid
from .floor import Floor, medians
from .record import Remainder

# Peaks are sought in blocks of 4, 16, 64 bins and so on, while there are this many blocks.
_GROWTH, _FEWEST_BLOCKS = 4, 32
# A block is a peak if it has this many times the median power of these blocks, on either side.
_PROMINENCE, _SIDE = 8, np.arange(3, 10)
# Coloured noise has humps too. So a block needs this many times its share of the whole band, if that is more.
_PROMINENCE_PER_WIDTH = 8000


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


def _prominent_blocks(blocks: ndarray, odds: float, real: bool) -> tuple[ndarray, ndarray]:
    """Their numbers, and the power beside them. What rises towards 0 is a trend, or noise."""
    pad = _SIDE[-1]
    around = np.pad(blocks, pad, "symmetric" if real else "wrap")
    lower, upper = (
        np.minimum(around[pad + step :][: len(blocks)], around[pad + 2 * step :][: len(blocks)]) for step in (-4, 4)
    )
    tall = np.flatnonzero(blocks > odds / 2 * np.maximum(lower, upper))
    tall = tall[(tall >= _SIDE[0]) & (real | (tall < len(blocks) - _SIDE[0]))]
    tall = tall[(blocks[tall] > around[pad + tall - 1]) & (blocks[tall] >= around[pad + tall + 1])]
    sides = np.stack([medians(around[pad + tall[:, None] + sign * _SIDE]) for sign in (-1, 1)])
    prominent = blocks[tall] > odds * sides.max(0)
    return tall[prominent], sides.min(0)[prominent]


def wide_seeds(left: Remainder, floor: Floor, most: int, humps_too: bool = False) -> list[Seed]:
    """In plain bins, since a window would hide what dies away early. The tallest few at each width."""
    seeds, blocks, width = [], left.plain_powers, 1
    while len(blocks) >= _GROWTH * _FEWEST_BLOCKS:
        whole = len(blocks) // _GROWTH * _GROWTH
        blocks, width = blocks[:whole].reshape(-1, _GROWTH) @ np.ones(_GROWTH), width * _GROWTH
        odds = max(
            _PROMINENCE, floor.odds / math.sqrt(width), (not humps_too) * _PROMINENCE_PER_WIDTH * width / left.length
        )
        numbers, sides = _prominent_blocks(blocks, odds, left.real)
        tallest = np.argsort(-blocks[numbers])[:most]
        for number, side in zip(numbers[tallest].tolist(), sides[tallest].tolist(), strict=True):
            if blocks[number] > floor.least**2:
                place = number * width + int(left.plain_powers[number * width :][:width].argmax())
                seeds.append(Seed(place, width // 2, side / width))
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
