"""A record's samples, and the spectrum of what a list of lines leaves of them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import Backend
from ..._core.lines import bins_at, hann_of, power_of

# From this length on, under 1% of the samples are left out of the FFT, so that it is a quick one.
_LEAST_SHORTENED = 2**13
# In fewer samples, the baseline is just the offset: more would explain anything.
_LEAST_FOR_A_TREND = 4
# Up to this length, a few lines change the floor everywhere.
_SHORT = 512
# A fit allows for what the gaps spread this many bins far. The rest is small, and settles in further passes.
_GAP_REACH = 16


class Lines(NamedTuple):
    """As in `_lines.py`. A real record has their conjugates too."""

    poles: ndarray = np.zeros(0, complex)
    amplitudes: ndarray = np.zeros(0, complex)

    def take(self, which: ndarray) -> Lines:
        return Lines(self.poles[which], self.amplitudes[which])

    def joined(self, other: Lines) -> Lines:
        return Lines(*map(np.concatenate, zip(self, other, strict=True)))


def medians(values: ndarray) -> ndarray:
    """Along the last axis. NumPy sorts short rows faster than it finds their medians."""
    return np.sort(values, axis=-1)[..., values.shape[-1] // 2]


def _geometric(rates: ndarray, count: int) -> ndarray:
    """exp(n rates) in rows, as products of two short tables."""
    side = math.isqrt(count) + 1
    steps = np.arange(side)[:, None]
    return (np.exp(steps * side * rates)[:, None] * np.exp(steps * rates)).reshape(side**2, len(rates))[:count]


class Record:
    """
    Attributes:
        length: That of the FFT.
        present: Flags for the samples that are not gaps, or None if all are.
        gap_taps: How the gaps spread a tone of 1 over the bins around its own.
        gap_leakage: The tallest false peak that they give it.
    """

    def __init__(self, samples: ndarray, present: ndarray | None, backend: Backend, workers: int) -> None:
        """Gaps hold zeros. The backend is one of the host's."""
        self.samples, self.present, self.real = samples, present, samples.dtype.kind != "c"
        self.backend, self.workers = backend, workers
        count = len(samples)
        self.length = count if count < _LEAST_SHORTENED else scipy.fft.prev_fast_len(count)
        self.present_count = count if present is None else int(present.sum())
        self.power = float(np.vdot(samples, samples).real) / self.present_count
        # The baseline: an offset, a trend and, in a real record, the tone at Nyquist.
        self._baseline = np.ones((2 + self.real, count))
        self._baseline[1] = np.arange(count) / count - (count - 1) / (2 * count)
        self._baseline[2:, 1::2] = -1
        self._baseline[1:] *= count >= _LEAST_FOR_A_TREND
        if present is not None:
            self._baseline *= present
        self._inverse_gram = np.linalg.pinv(self._baseline @ self._baseline.T)
        self.gap_taps, self.gap_leakage = np.ones(1, complex), 0.0
        if present is not None:
            bins, reach = self.transform(present.astype(float)), min(_GAP_REACH, (self.length - 1) // 2)
            self.gap_taps = bins_at(bins, np.arange(-reach, reach + 1), self.length, real=True) / bins[0]
            self.gap_leakage = float(abs(bins[1:] / bins[0]).max(initial=0))

    def transform(self, samples: ndarray) -> ndarray:
        fft = scipy.fft.rfft if samples.dtype.kind != "c" else scipy.fft.fft
        return fft(samples[: self.length], norm="forward", workers=self.workers)

    def _sum_of(self, lines: Lines) -> ndarray:
        count, rates = len(self.samples), 2j * np.pi * lines.poles / self.length
        columns = math.isqrt(count) + 1
        fine, coarse = _geometric(rates, columns), _geometric(columns * rates, columns) * lines.amplitudes
        table = (2 * coarse.conj()).view(float) @ fine.view(float).T if self.real else coarse @ fine.T
        return table.ravel()[:count]

    def without(self, lines: Lines) -> Remainder:
        if len(lines.poles):
            left = self._sum_of(lines)
            np.subtract(self.samples, left, out=left)
            if self.present is not None:
                left *= self.present
        else:
            left = self.samples.copy()
        parts = left.view(float).reshape(len(left), -1)
        weights = self._inverse_gram @ (self._baseline @ parts)
        parts -= self._baseline.T @ weights
        power, bins = float(np.vdot(left, left).real) / self.present_count, self.transform(left)
        if self.present is not None:  # so that a tone's bins hold its whole amplitude
            bins *= len(left) / self.present_count
        return Remainder(self, bins, power, weights.view(left.dtype)[:, 0])


class Remainder:
    """The bins of a record without some lines and its baseline.

    Attributes:
        power: The mean square of the samples that are left.
        baseline: The offset, the trend's rise over the record, and any amplitude at Nyquist.
    """

    def __init__(self, record: Record, bins: ndarray, power: float, baseline: ndarray) -> None:
        self.length, self.real, self.gap_taps = record.length, record.real, record.gap_taps
        self.backend, self.is_short = record.backend, record.length <= _SHORT
        self.bins, self.power, self.baseline = bins, power, baseline

    def held(self, places: ndarray) -> ndarray:
        """The same places, or their mirror images, among those that are held."""
        places = places % self.length
        return np.minimum(places, self.length - places) if self.real else places

    def distances(self, places: ndarray, others: ndarray) -> ndarray:
        """To the nearest of the others."""
        return self.gaps(places, others).min(1, initial=np.inf)

    def gaps(self, places: ndarray, others: ndarray) -> ndarray:
        gaps = abs(self.held(places)[:, None] - self.held(others))
        return np.minimum(gaps, self.length - gaps)

    def are_first_within(self, places: ndarray, reach: float) -> ndarray:
        """Flags for those with no earlier one this near."""
        return np.tril(self.gaps(places, places) < reach, -1).sum(1) == 0

    def at(self, places: ndarray) -> ndarray:
        return bins_at(self.bins, places, self.length, self.real)

    @cached_property
    def plain_powers(self) -> ndarray:
        return power_of(self.bins)

    @cached_property
    def hann_powers(self) -> ndarray:
        before, after = self.at(np.array([[-1], [len(self.bins)]]))
        return power_of(hann_of(np.concatenate([before, self.bins, after])))
