"""A record on the host whose samples have weights, so that its lines must be taken out of the samples themselves.

A gap is a weight of 0, and a sample with a known error has one over its square.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import KERNEL
from ..._core.lines import bins_at, signed
from ..waves import products_with_waves, sum_of_waves
from .heights import Heights

# A fit on the bins allows for what the gaps spread this many bins far. The rest is small, and settles in later passes.
GAP_REACH = 16
# If a tone is copied to another place with this share of its size, those passes are too slow to settle. Within that
# reach of an even record, it takes the second share.
STRONG_LEAKAGE, _STRONG_NEARBY = 0.15, 0.35
# Heights are known at this many places a bin on one axis. On several they are at two, while their table is this small.
PADDING, _MOST_HEIGHTS = 4, 2**25
# A few samples with tiny errors would fit any tone. So none has more than this times the weight of the best so many.
_MOST_OVER_THOSE, _FEWEST_THAT_COUNT = 4, 32
# Where the gaps cannot tell an offset from a tone at Nyquist, this makes it an offset.
_FOR_THE_OFFSET = 1e-10
# In bins: the steps by which a peak is climbed.
_CLIMBS = 0.4, 0.2, 0.1, 0.01


class Lines(NamedTuple):
    """As in kernels/tones/frame.h, with a column of poles for each axis. A real record has their conjugates too."""

    poles: ndarray
    amplitudes: ndarray

    @classmethod
    def at(cls, poles: ndarray) -> Lines:
        """They have no amplitudes yet."""
        return cls(poles + 0j, np.zeros(len(poles), complex))

    def take(self, which: ndarray) -> Lines:
        return Lines(self.poles[which], self.amplitudes[which])

    def joined(self, other: Lines) -> Lines:
        return Lines(*map(np.concatenate, zip(self, other, strict=True)))


class Record:
    """Even samples on any number of axes.

    Attributes:
        weights: Like the samples, or None if all are 1. They add up to the `count` of those that are not gaps.
        lengths: Those of the FFT.
        top: The highest place that is sought.
        turns: For each axis, where the samples lie as shares of its length. They broadcast.
        baseline: Flat rows that are always fitted: the kernel's offset, any trend, and its other pinned lines.
        gap_taps: On one axis, how the gaps spread a tone of 1 over the bins around its own.
        gap_leakage: The tallest false peak that they give it there.
        has_aliases: The kernel's own fit will not do.
        stride: The noise is alike over this many times as many bins as it is without gaps.
        finest: Relative to its RMS, the fits leave errors of under this size.
    """

    stride, finest, gap_leakage, gap_taps = 1, 0.0, 0.0, np.ones(1, complex)

    def __init__(self, samples: ndarray, weights: ndarray | None, workers: int) -> None:
        self._hold(samples, weights, workers)
        self.lengths, self.has_aliases = np.array(samples.shape), samples.ndim > 1
        self.top, self.turns = max(samples.shape) / 2, np.ix_(*(np.arange(n) / n for n in samples.shape))
        self._set_baseline(pins_nyquist=self.real)
        if weights is not None and samples.ndim == 1:
            bins, reach = self.transform(np.ones(len(samples))), min(GAP_REACH, (len(samples) - 1) // 2)
            self.gap_taps = bins_at(bins, np.arange(-reach, reach + 1), len(samples), real=True)
            self.gap_leakage = float(abs(bins[1:]).max(initial=0))
            self.has_aliases = (
                abs(bins[GAP_REACH:]).max(initial=0) > STRONG_LEAKAGE or self.gap_leakage > _STRONG_NEARBY
            )

    def _hold(self, samples: ndarray, weights: ndarray | None, workers: int) -> None:
        self.samples, self.real, self.workers = samples, samples.dtype.kind != "c", workers
        self.count = samples.size if weights is None else int(np.count_nonzero(weights))
        if weights is not None and weights.dtype != bool:
            rank = -min(_FEWEST_THAT_COUNT, 1 + self.count // 4)
            weights = np.minimum(weights, _MOST_OVER_THOSE * np.partition(weights, rank, axis=None)[rank])
        self.weights = None if weights is None else weights * (self.count / weights.sum())

    def _set_baseline(self, pins_nyquist: bool) -> None:
        shape = self.samples.shape
        rows: list[ndarray] = [np.ones(self.samples.size)]
        if self.samples.size >= KERNEL.FEWEST_FOR_A_TREND:
            rows += [turns - turns.mean() for turns in self.turns if len(shape) == 1]
            signs = [[np.ones(n)] + [1.0 - np.arange(n) % 2 * 2] * (pins_nyquist and n % 2 == 0) for n in shape]
            rows += [reduce(np.multiply.outer, corner[::-1]).ravel() for corner in product(*signs[::-1])][1:]
        rows = rows[:1] if self.weights is not None and self.count < 2 * len(rows) else rows
        self.baseline = np.array(rows)
        self._weighted_baseline = self.baseline if self.weights is None else self.baseline * self.weights.ravel()
        ridge = np.diag(_FOR_THE_OFFSET * self.count * (np.arange(len(rows)) > 0))
        inverse = np.linalg.inv((gram := self._weighted_baseline @ self.baseline.T) + ridge)
        self._inverse_gram = 2 * inverse - inverse @ gram @ inverse  # this undoes the ridge where it was not needed

    @property
    def no_lines(self) -> Lines:
        return Lines.at(np.zeros((0, len(self.lengths))))

    def weighted(self, samples: ndarray) -> ndarray:
        return samples if self.weights is None else samples * self.weights

    def energy(self, samples: ndarray) -> float:
        return float(np.vdot(samples, self.weighted(samples)).real) + 1e-300

    def wrapped(self, places: ndarray) -> ndarray:
        """The signed places at which lines look just the same."""
        return signed(places, self.lengths)

    def transform(self, samples: ndarray) -> ndarray:
        """Scaled so that a tone's bins hold its whole amplitude."""
        fft = scipy.fft.rfftn if samples.dtype.kind != "c" else scipy.fft.fftn
        return fft(self.weighted(samples), workers=self.workers) / self.count

    @cached_property
    def padding(self) -> ndarray:
        doubled = np.argsort(np.argsort(-self.lengths)) < math.log2(_MOST_HEIGHTS / self.samples.size)
        return 1 + doubled if len(self.lengths) > 1 else np.array([PADDING])

    def heights(self, samples: ndarray) -> Heights:
        fft, single = (scipy.fft.rfftn, np.float32) if samples.dtype.kind != "c" else (scipy.fft.fftn, np.complex64)
        bins = fft(self.weighted(samples).astype(single), self.lengths * self.padding, workers=self.workers)
        return Heights(abs(bins) / np.float32(self.count), self.lengths, self.padding)

    def copies(self) -> Heights:
        """Those of a tone of 1, by their distance from it."""
        return self.heights(np.ones(self.samples.shape))

    def products(self, samples: ndarray, poles: ndarray) -> ndarray:
        """As `transform`, at a few poles."""
        return products_with_waves(self.weighted(samples), 2j * np.pi * poles / self.lengths) / self.count

    def climb(self, samples: ndarray, places: ndarray) -> tuple[ndarray, ndarray]:
        """From signed places to the tops of the peaks that they are on. Also the `products` there."""
        for step in np.kron(_CLIMBS, np.eye(len(self.lengths))).T:
            around = np.concatenate([places - step, places, places + step])
            before, own, after = abs(self.products(samples, around + 0j)).reshape(3, -1)
            bends = np.maximum(2 * own - before - after, abs(after - before) / 2) + KERNEL.TINY
            places = places + np.outer((after - before) / (2 * bends), step)
        return places, self.products(samples, places + 0j)

    def _sum_of(self, lines: Lines) -> ndarray:
        return sum_of_waves(2j * np.pi * lines.poles / self.lengths, lines.amplitudes, self.samples.shape, self.real)

    def residual(self, lines: Lines) -> tuple[ndarray, ndarray]:
        """The samples without the lines and the baseline, and the size of each row of that."""
        left = self.samples - self._sum_of(lines) if len(lines.poles) else self.samples.copy()
        parts = left.view(float).reshape(left.size, -1)
        sizes = self._inverse_gram @ (self._weighted_baseline @ parts)
        parts -= self.baseline.T @ sizes
        return left, sizes.view(left.dtype)[:, 0]
