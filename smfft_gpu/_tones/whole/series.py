"""The period of a waveform that repeats only a few times, and the fit of all its harmonics at once.

The lowest bins are compared with shifted copies of themselves. If they repeat, that shift is the frequency.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import KERNEL
from ..._core.lines import power_of, responses
from .record import Lines, Record

# With fewer cycles too little of the record repeats. With more, the harmonics leave the floor enough room.
_FEWEST_CYCLES, _MOST_CYCLES = 1.45, 40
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
    """`cycles` is the place of the first harmonic. The strengths are as a `Line` has them."""

    cycles: float
    harmonics: Lines
    harmonic_strengths: ndarray
    other_amplitudes: ndarray
    other_strengths: ndarray


def _changes_by_shift(samples: ndarray) -> tuple[ndarray, ndarray]:
    """How each row differs from a shifted copy, over their variances: with their means, and without them."""
    count = samples.shape[1]
    ends, overlaps = np.array([samples[:, ::-1], samples]), np.arange(count, 0, -1)
    products = scipy.fft.irfft(power_of(scipy.fft.rfft(samples, 2 * count)))[:, :count] / overlaps
    means, squares = ends.cumsum(2)[..., ::-1] / overlaps, (ends**2).cumsum(2)[..., ::-1].sum(0) / overlaps
    variances = np.maximum(squares - (means**2).sum(0), 1e-12 * squares[:, :1] + 1e-300)
    changes = squares - 2 * products
    return changes / variances, (changes - (means[0] - means[1]) ** 2) / variances


def cycles_of(bins: ndarray) -> ndarray:
    """How often each real record repeats, given a row of its lowest bins; 0 unless it does so a few times."""
    count, rows = _SHIFTS_PER_BIN * bins.shape[1], np.arange(len(bins))
    bins = bins * (np.arange(bins.shape[1]) > 0) / (abs(bins[:, 1:]).max(1, keepdims=True, initial=0) + 1e-300)
    # The trend goes before the bins are cut off, or its jump would ring.
    ramp = np.append(0, 1j / np.arange(1, bins.shape[1]))
    rises = (bins @ ramp.conj()).real[:, None] / power_of(ramp).sum()
    level = scipy.fft.irfft(bins - rises * ramp, count, norm="forward")
    sloping = level + 2 * np.pi * rises * np.arange(count) / count
    changes = np.array([_changes_by_shift(sloping)[0], _changes_by_shift(level)[1]])
    shifts = np.arange(_SHIFTS_PER_BIN, max(int(count / _FEWEST_CYCLES), _SHIFTS_PER_BIN + 1))
    before, own, after = (changes[1 * (shifts < count / _FEWEST_ON_A_TREND), :, shifts + step].T for step in (-1, 0, 1))
    allowed = np.minimum(_CHANGE_PER_CYCLE * count / shifts, _MOST_CHANGE)
    # Within a period, the copy is out of step at some shift. Before that, a dip is noise.
    dips = (own < before) & (own <= after) & (own < allowed) & (shifts >= np.argmax(changes[1] > 1, 1)[:, None])
    deepest = abs(np.where(dips, own, 1).min(1, keepdims=True))
    first = rows, np.argmax(dips & (own <= _NEARLY_AS_WELL * deepest + _PLAY), 1)
    bends = np.where(dips.any(1), (before - 2 * own + after)[first], np.inf)
    cycles = count / (shifts[first[1]] + (before - after)[first] / (2 * bends))
    return cycles * (dips.any(1) & (cycles < _MOST_CYCLES))


def _cosine_bins(poles: ndarray, record: Record, count: int) -> tuple[ndarray, ndarray]:
    """The first bins of real lines, for amplitudes of 1 and then of i; and their derivatives by the places."""
    reach = len(record.gap_taps) // 2
    both = np.array(responses(np.append(poles, -poles.conj()), np.arange(-reach, count + reach), record.lengths[0]))
    both = np.lib.stride_tricks.sliding_window_view(both, 2 * reach + 1, -1) @ record.gap_taps[::-1]
    own, mirrored = np.split(both, 2, axis=1)
    mirrored[1] *= -1
    bins, slopes = np.concatenate([own + mirrored, 1j * (own - mirrored)], axis=1)
    return bins.view(float), slopes.view(float)


def _background(record: Record, count: int, leaks: bool) -> ndarray:
    """The baseline, and what leaks in from higher bins."""
    bins, slopes = _cosine_bins(np.zeros(1, complex), record, count)
    leakage = np.outer([1, 1j], np.ones(count)) * np.linspace(0, 1, count) ** np.array([[0], [1]])
    return np.vstack([bins[:1], slopes[1:], leakage.view(float)[: 2 * leaks]])


def fit_series(whole: ndarray, record: Record, cycles: float, others: ndarray) -> Series:
    """To the `whole` of a record's bins. Lines at the `others` poles replace any harmonic that they touch."""
    count = min(KERNEL.LOW_BINS + KERNEL.NEARBY_BINS, len(whole))
    every = np.arange(1, int(min(KERNEL.LOW_BINS, record.top - 1) / cycles) + 1)
    data, background = whole[:count].view(float), _background(record, count, leaks=count < len(whole))
    for _ in range(_MOST_STEPS):
        numbers = every[abs(cycles * every[:, None] - others.real).min(1, initial=np.inf) > KERNEL.RESOLUTION]
        poles = np.append(cycles * numbers, others) + 0j
        bins, slopes = _cosine_bins(poles, record, count)
        rows = np.vstack([bins, background])
        inverse = np.linalg.inv(rows @ rows.T + 1e-12 * np.eye(len(rows)))
        weights = inverse @ (rows @ data)
        # Harmonics that are only noise would stiffen the fit, and tell nothing.
        noise = np.mean((data - weights @ rows) ** 2) * len(data) / max(len(data) - len(rows), 1)
        weights_that_tell = (weights * (weights**2 > KERNEL.OVER_THE_NOISE * noise * inverse.diagonal()))[: len(bins)]
        slope = (weights_that_tell * np.tile(np.append(numbers, 0 * others.real), 2)) @ slopes
        free = slope - (inverse @ (rows @ slope)) @ rows
        step = free @ data / (free @ free + _DAMPING * slope @ slope + 1e-300)
        if abs(step) * numbers.max(initial=0) < _LAST_STEP or not _FEWEST_CYCLES < cycles + step < 2 * cycles:
            break
        cycles += step
    parts, variances = weights[: len(bins)].reshape(2, -1), inverse.diagonal()[: len(bins)].reshape(2, -1)
    own, other = np.split([1, 1j] @ parts, [len(numbers)])
    own_strengths, other_strengths = np.split((parts**2 / variances).sum(0), [len(numbers)])
    return Series(cycles, Lines(poles[: len(numbers), None], own), own_strengths, other, other_strengths)
