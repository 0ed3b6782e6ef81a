"""A record at uneven times, which passes for an even one with gaps."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy import ndarray

from ...._backends import KERNEL
from ...._core.lines import power_of, signed
from ...._judge.precision import EPSILON
from ..record import GAP_REACH, Lines, Record
from .aliases import PADDING, Aliases
from .gridding import Gridding

# The bins reach this far past the highest place that is sought, so that a fit there has all that it reads.
_BEYOND = 32
# Above the errors of the gridding.
_FINEST = 1e-10
# If the times copy a tone to another place with this share of its size, the fits on a few bins are too slow to settle.
_STRONG_LEAKAGE = 0.1
# Samples that keep to a grid mirror the spectrum at half its rate. A default band that passes that by under this share
# is cut there.
_PAST_THE_MIRROR = 0.05
# A fit on a few bins allows for the times only while they fill this share of the record.
_LEAST_FILLED = 0.25
# The floor is measured over bins that hold at least this many independent values: one for each of so many stretches.
_INDEPENDENT, _STRETCHES = 80, 160


def _stride_of(turns: ndarray, bins: int) -> int:
    """Samples in a few clumps make the noise alike over this many times as many bins as even ones do."""
    wanted, stride = min(_INDEPENDENT, np.count_nonzero(np.diff(turns)) / 2), 1
    while 2 * stride * _STRETCHES <= bins:
        shares = np.bincount((turns * (stride * _STRETCHES)).astype(int)) / len(turns)
        if wanted * (shares @ shares) <= 1:
            break
        stride *= 2
    return stride


class UnevenRecord(Record):
    """
    Attributes:
        turns: The times of the samples, as shares of the period.
        step: That of the notional even record, in the unit of the times.
        is_default: As in `Timing`.
        aliases: Where the times give a tone false peaks, if those are tall.
    """

    aliases: Aliases | None = None

    def __init__(self, samples: ndarray, times: ndarray, is_default: bool, workers: int) -> None:
        """The times rise from 0, in half cycles of the highest frequency to seek."""
        self._hold(samples, None, workers)
        count, period = len(samples), times[-1] * len(samples) / (len(samples) - 1)
        self.top, self.turns = period / 2, times / period
        self.length = 2 * scipy.fft.next_fast_len(math.ceil(self.top) + _BEYOND, real=True)
        self.step, self.is_default = period / self.length, is_default
        self.finest = max(_FINEST, 4 * EPSILON * self.length)
        self.gridding = Gridding(self.turns, self.length, workers)
        trend = (self.turns - self.turns.mean()) * (count >= KERNEL.FEWEST_FOR_A_TREND)
        self._set_baseline(np.array([np.ones(count), trend]))
        self._measure_leakage()

    def _window(self, padding: int) -> ndarray:
        """The spectrum of a tone of 1, from its own place up to twice the highest one."""
        shifted = np.exp(-1j * np.pi * self.length * self.turns) / len(self.turns)
        return scipy.fft.fftshift(self.gridding.transform(shifted, padding))

    def _measure_leakage(self) -> None:
        window = self._window(1)
        sizes, first = abs(window), max(int(2 * self.top * (1 - _PAST_THE_MIRROR)), 1)
        if (
            self.is_default
            and (mirrors := np.flatnonzero(sizes[first : int(2 * self.top) + _BEYOND] > _STRONG_LEAKAGE)).size
        ):
            mirror = first + mirrors[sizes[first + mirrors].argmax()]
            self.top, sizes = min(self.top, mirror / 2), sizes[: first + mirrors[0]]
        self.gap_leakage = float(sizes[1 : int(2 * self.top) + 1].max(initial=0))
        taps = np.append(window[GAP_REACH:0:-1].conj(), window[: GAP_REACH + 1])
        self.gap_taps = taps if _LEAST_FILLED * power_of(taps).sum() < 1 else np.ones(1, complex)
        if self.gap_leakage > _STRONG_LEAKAGE:
            self.aliases = Aliases(abs(self._window(PADDING)), self.top, self.real)
            self.stride = _stride_of(self.turns, self.length // 2)

    def transform(self, samples: ndarray) -> ndarray:
        return self.gridding.transform(samples) / len(samples)

    def _sum_of(self, lines: Lines) -> ndarray:
        return self.gridding.sum_of(lines._replace(poles=signed(lines.poles, self.length)), self.real)
