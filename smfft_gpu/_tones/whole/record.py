"""A record on the host whose lines must be taken out of its samples, since it has gaps or uneven times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import KERNEL
from ..._core.lines import bins_at
from .waves import sum_of_waves

# A fit allows for what the gaps spread this many bins far. The rest is small, and settles in further passes.
GAP_REACH = 16


class Lines(NamedTuple):
    """As in kernels/tones/frame.h, on one axis. A real record has their conjugates too."""

    poles: ndarray = np.zeros(0, complex)
    amplitudes: ndarray = np.zeros(0, complex)

    def take(self, which: ndarray) -> Lines:
        return Lines(self.poles[which], self.amplitudes[which])

    def joined(self, other: Lines) -> Lines:
        return Lines(*map(np.concatenate, zip(self, other, strict=True)))


class Record:
    """
    Attributes:
        length: That of the FFT.
        top: The highest place that is sought.
        gap_taps: How the gaps spread a tone of 1 over the bins around its own.
        gap_leakage: The tallest false peak that they give it.
        stride: The noise is alike over this many times as many bins as it is without gaps.
        finest: Relative to its RMS, the fits leave errors of under this size.
    """

    stride, finest = 1, 0.0

    def __init__(self, samples: ndarray, present: ndarray | None, workers: int) -> None:
        """`present` flags the samples that are not gaps, which hold zeros."""
        self._hold(samples, present, workers)
        self.length = count = len(samples)
        self.top = count / 2
        # An offset, a trend and, in a real record of even length, the tone at Nyquist.
        baseline = np.ones((2 + (self.real and count % 2 == 0), count))
        baseline[1] = np.arange(count) / count - (count - 1) / (2 * count)
        baseline[2:, 1::2] = -1
        baseline[1:] *= count >= KERNEL.FEWEST_FOR_A_TREND
        self.gap_taps, self.gap_leakage = np.ones(1, complex), 0.0
        if present is not None:
            baseline *= present
            bins, reach = self.transform(present.astype(float)), min(GAP_REACH, (count - 1) // 2)
            self.gap_taps = bins_at(bins, np.arange(-reach, reach + 1), count, real=True)
            self.gap_leakage = float(abs(bins[1:]).max(initial=0))
        self._set_baseline(baseline)

    def _hold(self, samples: ndarray, present: ndarray | None, workers: int) -> None:
        self.samples, self._present, self.real, self.workers = samples, present, samples.dtype.kind != "c", workers
        self._present_count = len(samples) if present is None else int(present.sum())

    def _set_baseline(self, rows: ndarray) -> None:
        self._baseline, self._inverse_gram = rows, np.linalg.pinv(rows @ rows.T)

    def mean_square(self, samples: ndarray) -> float:
        return float(np.vdot(samples, samples).real) / self._present_count

    def transform(self, samples: ndarray) -> ndarray:
        """Scaled so that a tone's bins hold its whole amplitude."""
        fft = scipy.fft.rfft if samples.dtype.kind != "c" else scipy.fft.fft
        return fft(samples, workers=self.workers) / self._present_count

    def _sum_of(self, lines: Lines) -> ndarray:
        return sum_of_waves(2j * np.pi * lines.poles / self.length, lines.amplitudes, len(self.samples), self.real)

    def residual(self, lines: Lines) -> tuple[ndarray, ndarray]:
        """The samples without the lines and the baseline; and the offset, the trend's rise and any tone at Nyquist."""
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
