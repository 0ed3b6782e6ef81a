"""A record at uneven times, which passes for an even one with gaps."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy import ndarray

from ...._core.lines import power_of, signed
from ...._judge.precision import EPSILON
from ..heights import Heights
from ..record import GAP_REACH, PADDING, STRONG_LEAKAGE, Lines, Record
from .gridding import Gridding, rough_sizes

# The bins reach this far past the highest place that is sought, so that a fit there has all that it reads.
_BEYOND = 32
# Above the errors of the gridding.
_FINEST = 1e-10
# Samples that keep to a grid mirror the spectrum at half its rate. A default band that passes that by under this share
# is cut there.
_PAST_THE_MIRROR = 0.05
# A fit on a few bins allows for the times only while they fill this share of the record.
_LEAST_FILLED = 0.25
# The floor is measured over bins that hold at least this many independent values: one for each of so many stretches.
_INDEPENDENT, _STRETCHES = 80, 160


class UnevenRecord(Record):
    """
    Attributes:
        step: That of the notional even record, in the unit of the times.
        mirrored_from: Whatever `has_aliases` says, a tone above this place has a tall one within the band.
    """

    mirrored_from = math.inf

    def __init__(
        self, samples: ndarray, weights: ndarray | None, times: ndarray, is_default: bool, workers: int
    ) -> None:
        """The times rise from 0, in half cycles of the highest frequency to seek. `is_default` is as in `Timing`."""
        self._hold(samples, weights, workers)
        period = times[-1] * self.count / (self.count - 1)
        self.top, self.turns, self.padding = period / 2, (times / period,), np.array([PADDING])
        length = 2 * scipy.fft.next_fast_len(math.ceil(self.top) + _BEYOND, real=True)
        self.lengths, self.step, self.finest = np.array([length]), period / length, max(_FINEST, 4 * EPSILON * length)
        self._gridding = Gridding(self.turns[0], length, workers)
        self._set_baseline(pins_nyquist=False)
        self._measure_leakage(is_default)

    def _measure_leakage(self, is_default: bool) -> None:
        shares = self.weighted(np.full(self.count, 1 / self.count))
        sizes = rough_sizes(self.turns[0], shares, int(2 * self.top) + _BEYOND)
        first = max(int(2 * self.top * (1 - _PAST_THE_MIRROR)), 1)
        if (mirrors := first + np.flatnonzero(sizes[first:] > STRONG_LEAKAGE)).size:
            if is_default:
                self.top = min(self.top, mirrors[sizes[mirrors].argmax()] / 2)
            else:
                self.mirrored_from = mirrors[0] - self.top - GAP_REACH
            sizes = sizes[: mirrors[0]]
        self.gap_leakage = float(sizes[1 : int(2 * self.top) + 1].max(initial=0))
        near = self._gridding.products(shares, np.arange(GAP_REACH + 1.0)[:, None])
        taps = np.append(near[:0:-1].conj(), near)
        self.gap_taps = taps if _LEAST_FILLED * power_of(taps).sum() < 1 else np.ones(1, complex)
        self.has_aliases = self.gap_leakage > STRONG_LEAKAGE
        self.stride = self._stride_of(shares) if self.has_aliases else 1

    def _stride_of(self, shares: ndarray) -> int:
        """Samples in a few clumps make the noise alike over this many times as many bins as even ones do."""
        wanted, stride = min(_INDEPENDENT, np.count_nonzero(np.diff(self.turns[0])) / 2), 1
        while 4 * stride * _STRETCHES <= self.lengths[0]:
            in_stretches = np.bincount((self.turns[0] * (stride * _STRETCHES)).astype(int), shares)
            if wanted * (in_stretches @ in_stretches) <= 1:
                break
            stride *= 2
        return stride

    def wrapped(self, places: ndarray) -> ndarray:
        return places

    def transform(self, samples: ndarray) -> ndarray:
        return self._gridding.transform(self.weighted(samples)) / self.count

    def heights(self, samples: ndarray) -> Heights:
        """Just past the band they are 0."""
        table = abs(self._gridding.transform(self.weighted(samples), PADDING, single=True)) / np.float32(self.count)
        table[(end := int(PADDING * (self.top + 1))) : PADDING * self.lengths[0] - end] = 0
        return Heights(table, self.lengths, self.padding)

    def copies(self) -> Heights:
        """They reach twice as far as the band."""
        shifted = self.weighted(np.exp(-1j * np.pi * self.lengths * self.turns[0]) / self.count)
        table = scipy.fft.fftshift(abs(self._gridding.transform(shifted, PADDING, single=True)))
        return Heights(np.append(table, table[-1]), 2 * self.lengths, self.padding)

    def products(self, samples: ndarray, poles: ndarray) -> ndarray:
        return self._gridding.products(self.weighted(samples), poles) / self.count

    def _sum_of(self, lines: Lines) -> ndarray:
        return self._gridding.sum_of(lines._replace(poles=signed(lines.poles, self.lengths)), self.real)
