"""From a record's lines, unsteady peaks and baseline to its tones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._core.lines import HANN_NOISE, power_of, responses
from ..._results.plot import Outline
from ..found import Found, mean_envelope, wrapped
from .clusters import MARGIN
from .floor import Floor
from .peaks import Peak
from .record import Record, Remainder, medians
from .verdicts import FittedLines

# A Hann bin shows at least this share of a line's amplitude, and noise hides less than this many standard deviations.
_WORST_RESPONSE, _HIDDEN_BY_NOISE = 0.84, 3
# Unsteady peaks leak into the baseline as into these bins beside it, so it needs this many times their power.
_BESIDE, _OVER_LEAKAGE = np.array([-4, -3, -2, 2, 3, 4]), 16
# Rounding I and Q down gives an offset of up to this many half steps.
_ROUNDED_DOWN = 1.5
# A hump has this many times the power of every bin at up to half its frequency.
_OVER_LOWER_BINS = 10
_OUTLINE_POINTS = 4096


class _Rows(NamedTuple):
    """As in `Found`, but with poles."""

    poles: ndarray
    amplitudes: ndarray
    levels: ndarray
    unexplained: ndarray

    def mirrored(self) -> _Rows:
        return self._replace(poles=-self.poles.conj(), amplitudes=self.amplitudes.conj())


def _of_lines(fitted: FittedLines, floor: Floor, count: int, length: int) -> _Rows:
    """A decay that noise could give is none, and the tone then gets its mean size."""
    decays = fitted.decay_strengths > floor.odds * floor.at(fitted.poles.real)
    envelopes = mean_envelope(2 * np.pi / length * fitted.poles.imag[:, None], count)
    poles, amplitudes = np.where(decays, fitted.poles, fitted.poles.real), fitted.amplitudes
    return _Rows(
        poles,
        np.where(decays, amplitudes, amplitudes * envelopes),
        abs(amplitudes * envelopes),
        np.zeros(len(poles), bool),
    )


def _of_peaks(peaks: list[Peak], left: Remainder) -> _Rows:
    """Their amplitudes are those of the steady lines that fit them best."""
    poles, levels = np.array([peak.place for peak in peaks], complex), np.array([peak.level for peak in peaks])
    around = np.rint(poles.real).astype(int)[:, None] + np.arange(-MARGIN, MARGIN + 1)[: left.length]
    bins = responses(poles, around, left.length)[0]
    amplitudes = (bins.conj() * left.at(around)).sum(1) / power_of(bins).sum(1)
    return _Rows(poles, amplitudes, np.maximum(levels, abs(amplitudes)), np.ones(len(peaks), bool))


def _of_baseline(left: Remainder, floor: Floor) -> tuple[_Rows, ndarray]:
    """The offset, which a trend makes unsteady, and any tone at Nyquist. Also the amplitudes that are not listed."""
    offset, rise, *nyquist = left.baseline
    places, amplitudes = np.array([0, -left.length / 2][: 1 + len(nyquist)]), np.array([offset, *nyquist], complex)
    # They are real in a real record, so all the noise of their bins falls on one number.
    limits = floor.odds * floor.at(places) * (1 + left.real)
    trends = np.array([abs(rise) ** 2 / 12, 0][: len(places)])
    leaked = _OVER_LEAKAGE * medians(power_of(left.at(places.astype(int)[:, None] + _BESIDE)))
    # A drift in the noise may hide a small offset, but not one that outweighs all of it.
    listed = power_of(amplitudes) > np.maximum(
        np.minimum(left.power, limits), np.maximum(leaked, (_ROUNDED_DOWN * floor.least) ** 2)
    )
    drifts = trends > np.maximum(limits, leaked)
    rows = _Rows(places + 0j, amplitudes, np.hypot(abs(amplitudes), np.sqrt(trends * drifts)), drifts)
    return _Rows(*(field[listed] for field in rows)), abs(amplitudes[~listed])


def _beside_the_peaks(peaks: list[Peak], left: Remainder) -> ndarray:
    powers = left.hann_powers.copy()
    powers[int(left.top) + 1 : left.length - int(left.top)] = 0  # those that were not sought
    for peak in peaks:
        powers[peak.first : peak.last] = 0
    return powers


def _threshold(powers: ndarray, floor: Floor) -> float:
    """A steady line that is not listed would show in these Hann bins. Near 0 the floor is only an upper bound."""
    tallest = int(powers.argmax())
    noise = min(HANN_NOISE * floor.at(np.array([tallest]))[0], powers[tallest])
    return (math.sqrt(powers[tallest]) + _HIDDEN_BY_NOISE * math.sqrt(noise / 2)) / _WORST_RESPONSE


def _has_taller_hump(powers: ndarray, level: float, left: Remainder) -> bool:
    """It passed for coloured noise, but may be what the caller is after. What rises towards 0 is no hump."""
    tallest = int(powers.argmax())
    reach = min(tallest, left.length - tallest) // 2
    beneath = powers[np.arange(0 if left.real else -reach, reach + 1)].max()
    return bool(powers[tallest] > max(level**2, _OVER_LOWER_BINS * beneath))


def listing(fitted: FittedLines, peaks: list[Peak], left: Remainder, floor: Floor, record: Record) -> Found:
    lines, unsteady = _of_lines(fitted, floor, record.span, left.length), _of_peaks(peaks, left)
    baseline, unlisted = _of_baseline(left, floor)
    parts = [baseline, lines, unsteady, *((lines.mirrored(), unsteady.mirrored()) if left.real else ())]
    poles, amplitudes, levels, unexplained = map(np.concatenate, zip(*parts, strict=True))
    frequencies, decays = poles.real[:, None] / left.length, 2 * np.pi / left.length * poles.imag[:, None] + 0.0
    misfit = left.power + abs(left.baseline[1]) ** 2 / 12 + unlisted @ unlisted
    misfit -= (1 + left.real) * power_of(unsteady.amplitudes).sum()
    unclaimed, tone_levels = _beside_the_peaks(peaks, left), np.concatenate([lines.levels, unsteady.levels])
    return Found(
        wrapped(frequencies),
        amplitudes,
        decays,
        levels,
        unexplained,
        max(_threshold(unclaimed, floor), unlisted.max(initial=0) / _WORST_RESPONSE),
        min(math.sqrt(max(misfit, 0) / record.power), 1) if record.power else 0.0,
        "dense",
        crowded=False,
        peaked=len(tone_levels) > 0 and _has_taller_hump(unclaimed, tone_levels.max(), left),
        noisy=not (frequencies.any() or unexplained.any()) and left.power > floor.least**2 * left.length,
    )


def outline_of(left: Remainder) -> Outline:
    step = -(-len(left.bins) // _OUTLINE_POINTS)
    starts = np.arange(0, len(left.bins), step)
    magnitudes, frequencies = (
        np.sqrt(np.maximum.reduceat(left.hann_powers, starts)),
        (starts + (step - 1) / 2) / left.length,
    )
    if left.real:
        return Outline(
            np.concatenate([-frequencies[::-1], frequencies]), np.concatenate([magnitudes[::-1], magnitudes])
        )
    order = np.argsort(frequencies := wrapped(frequencies))
    return Outline(frequencies[order], magnitudes[order])
