"""The period of a waveform that repeats only a few times, and the fit of all its harmonics at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._core.lines import RESOLUTION, power_of, responses
from .clusters import MARGIN
from .record import Lines, Remainder

# With fewer cycles too little of the record repeats. With more, the harmonics leave the floor enough room.
_FEWEST_CYCLES, _MOST_CYCLES = 1.45, 40
# Harmonics are fitted up to this bin.
REACH = 256
# Under this many, a trend may not be taken out: a single step would pass for a sawtooth.
_FEWEST_ON_A_TREND = 2.15
# A record repeats if it differs from a shifted copy by under this share of their power. Few cycles may be alike by
# chance, so there is also this limit for each.
_MOST_CHANGE, _CHANGE_PER_CYCLE = 0.5, 0.06
# A multiple of the period does as well, so the shortest shift counts that comes within this factor and this much.
_NEARLY_AS_WELL, _PLAY = 1.3, 0.02
_SHIFTS_PER_BIN = 4
# The fit ends with a step that moves the highest harmonic by under this many bins.
_MOST_STEPS, _LAST_STEP = 6, 0.01
# A sawtooth with one jump fits any period if the trend makes up for it. This keeps the period where it was found.
_DAMPING = 0.01


class Series(NamedTuple):
    """`cycles` is the place of the first harmonic. The strengths are as in `FittedLines`."""

    cycles: float
    harmonics: Lines
    harmonic_strengths: ndarray
    other_amplitudes: ndarray
    other_strengths: ndarray


def _changes_by_shift(samples: ndarray) -> tuple[ndarray, ndarray]:
    """How the samples differ from a shifted copy, over their variances: with their means, and without them."""
    count = len(samples)
    ends, overlaps = np.array([samples[::-1], samples]), np.arange(count, 0, -1)
    products = scipy.fft.irfft(power_of(scipy.fft.rfft(samples, 2 * count)))[:count] / overlaps
    means, squares = ends.cumsum(1)[:, ::-1] / overlaps, (ends**2).cumsum(1)[:, ::-1].sum(0) / overlaps
    variances = np.maximum(squares - (means**2).sum(0), 1e-12 * squares[0] + 1e-300)
    changes = squares - 2 * products
    return changes / variances, (changes - (means[0] - means[1]) ** 2) / variances


def cycles_of(whole: Remainder) -> float | None:
    """How often a real record repeats, if it does so a few times. `whole` lacks only the baseline."""
    if not whole.real or whole.aliases:
        return None
    bins = whole.bins[:REACH]
    count = _SHIFTS_PER_BIN * len(bins)
    level = scipy.fft.irfft(bins, count, norm="forward")
    sloping = level + whole.baseline[1] * np.arange(count) / count
    changes = np.array([_changes_by_shift(sloping)[0], _changes_by_shift(level)[1]])
    # Within a period, the copy is out of step at some shift. Before that, a dip is noise.
    shifts = np.arange(max(int(np.argmax(changes[1] > 1)), _SHIFTS_PER_BIN), int(count / _FEWEST_CYCLES))
    before, own, after = changes[1 * (shifts < count / _FEWEST_ON_A_TREND), shifts + np.arange(-1, 2)[:, None]]
    allowed = np.minimum(_CHANGE_PER_CYCLE * count / shifts, _MOST_CHANGE)
    dips = np.flatnonzero((own < before) & (own <= after) & (own < allowed))
    if not len(dips):
        return None
    dip = dips[own[dips] <= _NEARLY_AS_WELL * abs(own[dips].min()) + _PLAY][0]
    cycles = count / (shifts[dip] + (before - after)[dip] / (2 * (before - 2 * own + after)[dip]))
    return cycles if cycles < _MOST_CYCLES else None


def _cosine_bins(poles: ndarray, whole: Remainder, count: int) -> tuple[ndarray, ndarray]:
    """The first bins of real lines, for amplitudes of 1 and then of i; and their derivatives by the places."""
    reach = len(whole.gap_taps) // 2
    both = np.array(responses(np.append(poles, -poles.conj()), np.arange(-reach, count + reach), whole.length))
    both = np.lib.stride_tricks.sliding_window_view(both, 2 * reach + 1, -1) @ whole.gap_taps[::-1]
    own, mirrored = np.split(both, 2, axis=1)
    mirrored[1] *= -1
    bins, slopes = np.concatenate([own + mirrored, 1j * (own - mirrored)], axis=1)
    return bins.view(float), slopes.view(float)


def _background(whole: Remainder, count: int) -> ndarray:
    """The baseline, and what leaks in from higher bins."""
    bins, slopes = _cosine_bins(np.zeros(1, complex), whole, count)
    leakage = np.outer([1, 1j], np.ones(count)) * np.linspace(0, 1, count) ** np.array([[0], [1]])
    return np.vstack([bins[:1], slopes[1:], leakage.view(float)[: 2 * (count < len(whole.bins))]])


def fit_series(whole: Remainder, cycles: float, others: ndarray, most: int) -> Series:
    """`whole` lacks only the baseline. Lines at the `others` poles replace any harmonic that they touch."""
    count = min(REACH + MARGIN, len(whole.bins))
    every = np.arange(1, min(int(min(REACH, whole.top - 1) / cycles), most) + 1)
    data, background = whole.bins[:count].view(float), _background(whole, count)
    for _ in range(_MOST_STEPS):
        numbers = every[whole.distances(cycles * every, others.real) > RESOLUTION]
        poles = np.append(cycles * numbers, others) + 0j
        bins, slopes = _cosine_bins(poles, whole, count)
        rows = np.vstack([bins, background])
        inverse = np.linalg.inv(rows @ rows.T + 1e-12 * np.eye(len(rows)))
        weights = inverse @ (rows @ data)
        slope = (weights[: len(bins)] * np.tile(np.append(numbers, 0 * others.real), 2)) @ slopes
        free = slope - (inverse @ (rows @ slope)) @ rows
        step = free @ data / (free @ free + _DAMPING * slope @ slope + 1e-300)
        if abs(step) * numbers.max(initial=0) < _LAST_STEP or not _FEWEST_CYCLES < cycles + step < 2 * cycles:
            break
        cycles += step
    parts, variances = weights[: len(bins)].reshape(2, -1), inverse.diagonal()[: len(bins)].reshape(2, -1)
    own, other = np.split([1, 1j] @ parts, [len(numbers)])
    own_strengths, other_strengths = np.split((parts**2 / variances).sum(0), [len(numbers)])
    return Series(cycles, Lines(poles[: len(numbers)], own), own_strengths, other, other_strengths)
