"""The peaks that are left once the steady lines are gone, however wide: each once, with its whole power."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .floor import Floor, medians
from .record import Remainder

# Peaks are sought in blocks of 4, 16, 64 bins and so on, while there are this many blocks.
_GROWTH, _FEWEST_BLOCKS = 4, 32
# A block is a peak if it has this many times the median power of these blocks, on either side.
_PROMINENCE, _SIDE = 8, np.arange(3, 10)
# Coloured noise has humps too. So a block needs this many times its share of the whole band, if that is more.
_PROMINENCE_PER_WIDTH = 8000
# Between two peaks, the power falls to this share of the lower one.
_VALLEY = 1 / 16
# This many half widths apart, any dip will do: coloured noise may lie between them.
_FAR = 64
# A peak ends where four times its width would add under this share of its power.
_LEAST_GAIN = 0.12
# The window hides a peak if it leaves under this share of its power.
_HIDDEN_SHARE = 0.01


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


def _bin_of(seed: Seed, left: Remainder) -> int:
    return min(round(seed.place), len(left.bins) - 1)


def _height(seed: Seed, powers: ndarray, left: Remainder) -> float:
    place, reach = _bin_of(seed, left), max(seed.reach // 2, 1)
    return float(powers[max(place - reach, 0) : place + reach + 1].mean())


def _valley(left: Remainder, lower: Seed, upper: Seed) -> int | None:
    """The bin that parts these two, if any does."""
    low, high = _bin_of(lower, left), _bin_of(upper, left)
    if high - low < max(_GROWTH, lower.reach, upper.reach):
        return None
    width, background = max((high - low) // 4, 2), min(lower.background, upper.background)
    for powers in left.hann_powers, left.plain_powers:
        sums = np.cumsum(powers[low : high + 1])
        means, height = (
            (sums[width:] - sums[:-width]) / width,
            min(_height(each, powers, left) for each in (lower, upper)),
        )
        if means.min() - background < _VALLEY * (height - background) and height > _PROMINENCE / 2 * background:
            return low + (width + 1) // 2 + int(means.argmin())
    is_far = high - low > _FAR * max(lower.reach, upper.reach, _GROWTH) and means.min() < height / 2
    return (low + high) // 2 if is_far else None


def _middle(left: Remainder, first: int, last: int, background: float) -> float:
    """Hann bins give it without bias, unless the window hides the peak. Of plain ones only the tallest should count."""
    plain, hann = (
        np.maximum(each[first:last] - _PROMINENCE * background, 0) for each in (left.plain_powers, left.hann_powers)
    )
    weights = hann if hann.sum() > _HIDDEN_SHARE * plain.sum() else np.square(plain)
    return first + float(weights @ np.arange(last - first) / weights.sum()) if weights.any() else (first + last - 1) / 2


def _measure(left: Remainder, seeds: list[Seed], start: int, stop: int) -> Peak:
    """The peak of these seeds, which lies between these bins."""
    powers, background = left.plain_powers, min(seed.background for seed in seeds)
    places = [round(seed.place) for seed in seeds]

    def within(reach: int) -> tuple[int, int, float]:
        first, last = max(min(places) - reach, start), min(max(places) + reach + 1, stop)
        return first, last, float(powers[first:last].sum()) - background * (last - first)

    reach = max(min(seed.reach for seed in seeds), 2)
    while True:
        power, reach = within(reach)[2], reach * _GROWTH
        first, last, more = within(reach)
        if more <= (1 + _LEAST_GAIN) * power or power <= 0:
            break
    return Peak(_middle(left, first, last, background), math.sqrt(max(more, power, 0)), first, last, background)


def peaks_of(left: Remainder, seeds: list[Seed]) -> list[Peak]:
    """Seeds with no valley between them are signs of one peak."""
    groups: list[list[Seed]] = []
    edges, tallest = [0], None
    for seed in sorted(seeds):
        if tallest and (valley := _valley(left, tallest, seed)) is not None:
            edges.append(max(valley, _bin_of(groups[-1][-1], left) + 1))
        if len(edges) > len(groups):
            groups.append([])
            tallest = None
        groups[-1].append(seed)
        tallest = max(tallest or seed, seed, key=lambda each: _height(each, left.plain_powers, left))
    bounds = zip(groups, edges, [*edges[1:], len(left.bins)], strict=False)
    return [_measure(left, *each) for each in bounds if each[1] < each[2]]
