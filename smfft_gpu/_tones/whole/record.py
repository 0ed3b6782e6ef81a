"""A record's samples, and the spectrum of what a list of lines leaves of them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import Backend
from ..._core.lines import bins_at, hann_of, power_of
from .aliases import Aliases
from .waves import sum_of_waves

# From this length on, under 1% of the samples are left out of the FFT, so that it is a quick one.
_LEAST_SHORTENED = 2**13
# In fewer samples, the baseline is just the offset: more would explain anything.
LEAST_FOR_A_TREND = 4
# Up to this length, a few lines change the floor everywhere.
_SHORT = 512
# A fit allows for what the gaps spread this many bins far. The rest is small, and settles in further passes.
GAP_REACH = 16


class Lines(NamedTuple):
    """As in `_core/lines.py`. A real record has their conjugates too."""

    poles: ndarray = np.zeros(0, complex)
    amplitudes: ndarray = np.zeros(0, complex)

    def take(self, which: ndarray) -> Lines:
        return Lines(self.poles[which], self.amplitudes[which])

    def joined(self, other: Lines) -> Lines:
        return Lines(*map(np.concatenate, zip(self, other, strict=True)))


def signed(poles: ndarray, length: int) -> ndarray:
    """The same poles or places, as near to 0 as they can be. The bins of an even record go round."""
    return poles - length * np.rint(poles.real / length)


def medians(values: ndarray) -> ndarray:
    """Along the last axis. NumPy sorts short rows faster than it finds their medians."""
    return np.sort(values, axis=-1)[..., values.shape[-1] // 2]


class Record:
    """
    Attributes:
        length, span: That of the FFT, and that of the record in the same steps.
        top: The highest place that is sought.
        gap_taps: How the gaps spread a tone of 1 over the bins around its own.
        gap_leakage: The tallest false peak that they give it.
        aliases: Where uneven times put such peaks, if those are tall.
        stride: The noise is alike over this many times as many bins as it is without gaps.
        finest: Relative to the largest sample, the fits leave errors of under this size.
    """

    aliases: Aliases | None = None
    stride, finest = 1, 1e-11

    def __init__(self, samples: ndarray, present: ndarray | None, backend: Backend, workers: int) -> None:
        """`present` flags the samples that are not gaps, which hold zeros. The backend is one of the host's."""
        self._hold(samples, present, backend, workers)
        self.span = count = len(samples)
        self.length = count if count < _LEAST_SHORTENED else scipy.fft.prev_fast_len(count)
        self.top, self.has_gaps = self.length / 2, present is not None
        # An offset, a trend and, in a real record, the tone at Nyquist.
        baseline = np.ones((2 + self.real, count))
        baseline[1] = np.arange(count) / count - (count - 1) / (2 * count)
        baseline[2:, 1::2] = -1
        baseline[1:] *= count >= LEAST_FOR_A_TREND
        self.gap_taps, self.gap_leakage = np.ones(1, complex), 0.0
        if present is not None:
            baseline *= present
            bins, reach = self.transform(present.astype(float)), min(GAP_REACH, (self.length - 1) // 2)
            self.gap_taps = bins_at(bins, np.arange(-reach, reach + 1), self.length, real=True) / bins[0]
            self.gap_leakage = float(abs(bins[1:] / bins[0]).max(initial=0))
        self._set_baseline(baseline)

    def _hold(self, samples: ndarray, present: ndarray | None, backend: Backend, workers: int) -> None:
        self.samples, self._present, self.real = samples, present, samples.dtype.kind != "c"
        self.backend, self.workers = backend, workers
        self._present_count = len(samples) if present is None else int(present.sum())
        self.power = self._mean_square(samples)

    def _mean_square(self, samples: ndarray) -> float:
        return float(np.vdot(samples, samples).real) / self._present_count

    def _set_baseline(self, rows: ndarray) -> None:
        self._baseline, self._inverse_gram = rows, np.linalg.pinv(rows @ rows.T)

    def transform(self, samples: ndarray) -> ndarray:
        fft = scipy.fft.rfft if samples.dtype.kind != "c" else scipy.fft.fft
        return fft(samples[: self.length], norm="forward", workers=self.workers)

    def _sum_of(self, lines: Lines) -> ndarray:
        return sum_of_waves(2j * np.pi * lines.poles / self.length, lines.amplitudes, len(self.samples), self.real)

    def residual(self, lines: Lines) -> tuple[ndarray, ndarray]:
        """The samples without the lines and the baseline, and that baseline."""
        if len(lines.poles):
            left = self._sum_of(lines)
            np.subtract(self.samples, left, out=left)
            if self._present is not None:
                left *= self._present
        else:
            left = self.samples.copy()
        parts = left.view(float).reshape(len(left), -1)
        weights = self._inverse_gram @ (self._baseline @ parts)
        parts -= self._baseline.T @ weights
        return left, weights.view(left.dtype)[:, 0]

    def _remainder(self, left: ndarray, baseline: ndarray) -> Remainder:
        bins = self.transform(left)
        if self._present is not None:  # so that a tone's bins hold its whole amplitude
            bins *= len(left) / self._present_count
        return Remainder(self, bins, self._mean_square(left), baseline)

    def without(self, lines: Lines) -> Remainder:
        return self._remainder(*self.residual(lines))


class Remainder:
    """The bins of a record without some lines and its baseline.

    Attributes:
        power: The mean square of the samples that are left.
        baseline: The offset, the trend's rise over the record, and any amplitude at Nyquist.
    """

    def __init__(self, record: Record, bins: ndarray, power: float, baseline: ndarray) -> None:
        self.length, self.real, self.gap_taps = record.length, record.real, record.gap_taps
        self.backend, self.is_short = record.backend, record.length <= _SHORT
        self.top, self.aliases, self.stride = record.top, record.aliases, record.stride
        self.bins, self.power, self.baseline = bins, power, baseline

    def held(self, places: ndarray) -> ndarray:
        """The same places, or their mirror images, among those that are held."""
        places = places % self.length
        return np.minimum(places, self.length - places) if self.real else places

    def are_sought(self, places: ndarray) -> ndarray:
        return abs(signed(places, self.length)) <= self.top + 0.5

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
