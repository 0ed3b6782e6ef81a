"""Patches: copies of one small box of neighbouring elements, at many places in a source.

A tone on them is its wave at each patch's middle times its wave within the box. So what would take a phase for each
sample and tone becomes a product of matrices. A sampler's patches are single points.
"""

from __future__ import annotations

import math
from functools import reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import Array
from ..._core.caches import kept
from ..._core.integers import divisors
from ..found import wrapped
from ..waves import waves_at


def box_of(elements: float, longest: ndarray) -> tuple[int, ...]:
    """Sides that are alike, quick to transform and at most the `longest`, for about this many elements."""
    sides = [1] * len(longest)
    for rank, axis in enumerate(np.argsort(longest).tolist()):
        wanted = (elements / math.prod(sides)) ** (1 / (len(longest) - rank))
        shorter = scipy.fft.prev_fast_len(max(int(longest[axis]), 1), real=True)
        sides[axis] = min(scipy.fft.next_fast_len(max(round(wanted), 1), real=True), shorter)
    return tuple(sides)


def spread_cells(rng: np.random.Generator, shape: tuple[int, ...], count: int) -> ndarray:
    """At random, and on each axis one in each of `count` equal stretches."""
    stretches = rng.permuted(np.tile(np.arange(count)[:, None], len(shape)), axis=0)
    return np.minimum((stretches + rng.random(stretches.shape)) / count * shape, np.subtract(shape, 1)).astype(np.int64)


@kept(16)
def _factor_offsets(sides: tuple[int, ...]) -> tuple[ndarray, list[int]]:
    """A few short lists of offsets, whose sums go through a box in C order: in one array, and where each begins."""
    lists = []
    for side, along in zip(sides, np.eye(len(sides)), strict=True):
        fine = max(each for each in divisors(side) if each == 1 or 4 <= each <= math.isqrt(side))
        lists += [np.outer(steps - steps.mean(), along) for steps in (np.arange(0, side, fine), np.arange(fine))]
    lists = [each for each in lists if len(each) > 1] or lists[:1]
    return np.concatenate(lists), [0, *accumulate(map(len, lists))]


def most_in_a_band(frequencies: ndarray, sides: tuple[int, ...]) -> int:
    """The largest number of these tones that a box of this shape cannot tell from one of them."""
    near = np.ones((len(frequencies),) * 2, bool)
    for along, side in zip(frequencies.T, sides, strict=True):
        near &= abs(wrapped(along[:, None] - along)) * side <= 0.5
    return int(near.sum(1).max(initial=0))


class BoxWaves(NamedTuple):
    """Some tones within a box, from its middle. They are the products of a row of each of the (n, tones) `factors`."""

    factors: list[ndarray]

    @classmethod
    def of(cls, sides: tuple[int, ...], poles: ndarray) -> BoxWaves:
        offsets, ends = _factor_offsets(sides)
        waves = waves_at(offsets, poles)
        return cls([waves[start:end] for start, end in pairwise(ends)])

    def table(self, dtype: np.dtype[np.generic]) -> ndarray:
        """(elements, tones), in the precision of samples of this dtype."""
        factors = [each.astype(np.result_type(dtype, np.complex64)) for each in self.factors]
        return reduce(lambda outer, inner: (outer[:, None] * inner).reshape(len(outer) * len(inner), -1), factors)

    def overlaps(self, other: BoxWaves) -> ndarray:
        """The mean over the box of each of its waves, conjugated, times each of the other's."""
        return math.prod(
            own.conj().T @ theirs / len(own) for own, theirs in zip(self.factors, other.factors, strict=True)
        )  # type: ignore[return-value]

    def shares_of(self, samples: ndarray) -> ndarray:
        """(patches, tones): the mean of each row of samples times each conjugated wave."""
        table = self.table(samples.dtype).conj()
        sums = samples @ table if samples.dtype.kind == "c" else (samples @ table.view(samples.dtype)).view(table.dtype)
        return sums.astype(complex) / samples.shape[1]


def subtract_tones(samples: Array, at_middles: Array, table: Array) -> None:
    """From (patches, elements) samples, given the tones' values at the middles and their `BoxWaves.table`."""
    if samples.dtype.kind == "c":
        samples -= at_middles @ table.T
    else:
        samples -= at_middles.conj().view(samples.dtype) @ table.view(samples.dtype).T
