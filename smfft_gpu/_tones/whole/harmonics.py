"""Which harmonics of a waveform with few cycles to list.

They lie so close together that the floor takes them for noise, however tall they are. Once they are all fitted, at
multiples of one frequency, the floor is what lies between them.
"""

from __future__ import annotations

from itertools import compress

import numpy as np
from numpy import ndarray

from ..._core.lines import HANN_NOISE, RESOLUTION, hann_of, power_of, responses
from .clusters import MARGIN
from .floor import Floor
from .peaks import Peak, fields_of
from .record import Record
from .series import REACH, fit_series
from .verdicts import MISFIT_OVER_NOISE, FittedLines

# A series has this many of its first few harmonics. One may be a swing of the noise, and any tones are close to high
# multiples of some frequency.
_FEWEST_LOW, _LOW_HARMONICS = 2, 3
# A line is no harmonic if, taken for one, it leaves this many times its own misfit.
_WORSE = 2
# A steady line has at least this share of its strength in a Hann bin.
_LEAST_SHOWN = 0.4
_CORE, _AROUND = np.arange(-1, 2), np.arange(-MARGIN, MARGIN + 1)


class _Trial:
    """A series fitted to a record, beside some `others` of its lines."""

    def __init__(self, record: Record, cycles: float, others: FittedLines, floor: Floor, most: int) -> None:
        is_near = others.poles.real < REACH
        near, self._far = others.take(is_near), others.take(~is_near)
        series = fit_series(record.without(self._far.lines), cycles, near.poles, most)
        self.cycles, self.harmonics, self.strengths = series.cycles, series.harmonics, series.harmonic_strengths
        self._near = near._replace(amplitudes=series.other_amplitudes, strengths=series.other_strengths)
        self.places = self.harmonics.poles.real
        self.left = record.without(self.harmonics.joined(self._near.lines).joined(self._far.lines))
        self.floor = Floor(self.left, np.zeros(0), np.zeros(0), floor.least, floor.failure_probability)

    def noise_at(self, places: ndarray) -> ndarray:
        """The harmonics have taken their share of it."""
        return self.floor.close_to(places) / (1 - 1 / self.cycles)

    def misfits(self, places: ndarray) -> ndarray:
        """As `FittedLines.core`, or 0 where that is noise."""
        cores = self.floor.hann_at(places[:, None] + _CORE).mean(1)
        return cores * (cores > MISFIT_OVER_NOISE * HANN_NOISE * self.floor.at(places))

    def others(self) -> FittedLines:
        """Without those that only stood for harmonics."""
        near = self._near
        return self._far.joined(near.take(near.strengths > self.floor.odds * self.noise_at(near.poles.real)))

    def show(self, needed: ndarray) -> ndarray:
        """Flags for the harmonics that have this strength, and a Hann peak of their own rather than another's skirt.

        That peak is the stronger if the waveform swells in the middle of the record, or if its period wavers.
        """
        around = np.rint(self.places).astype(int)[:, None] + np.arange(-4, 5)
        own = self.harmonics.amplitudes[:, None] * responses(self.harmonics.poles, around, self.left.length)[0]
        powers = power_of(hann_of(self.left.at(around) + own)) / HANN_NOISE
        tops = powers[:, 2:5].max(1)
        return (tops == powers.max(1)) & (np.maximum(tops, self.strengths) > needed) & (tops > _LEAST_SHOWN * needed)

    def peaks(self, which: ndarray) -> list[Peak]:
        """Each has the misfit up to halfway to the next harmonic."""
        places, noises = self.places[which], self.floor.at(self.places[which])
        around = np.rint(places).astype(int)[:, None] + _AROUND[abs(_AROUND) < self.cycles / 2]
        misfits = np.maximum((power_of(self.left.at(around)) - noises[:, None]).sum(1), 0)
        levels = np.sqrt(power_of(self.harmonics.amplitudes[which]) + misfits)
        return list(map(Peak, places, levels, around[:, 0], around[:, -1] + 1, noises))


def with_harmonics(
    record: Record, cycles: float, fitted: FittedLines, peaks: list[Peak], floor: Floor, most: int
) -> tuple[FittedLines, list[Peak]] | None:
    """The lines and the peaks anew, if a record that repeats this often has harmonics that they lack."""
    if floor.hann_at(np.arange(REACH)).max() < HANN_NOISE * floor.odds_of(tries=1) * floor.quiet:
        return None
    places = fitted.poles.real
    is_far = places >= REACH
    trial = _Trial(record, cycles, fitted.take(is_far), floor, most)
    is_harmonic = ~is_far & (abs(places - trial.cycles * np.rint(places / trial.cycles)) < RESOLUTION)
    spoilt = is_harmonic & (trial.misfits(places) > _WORSE * fitted.core)
    if np.any((others := ~is_harmonic | spoilt) & ~is_far):
        trial = _Trial(record, trial.cycles, fitted.take(others), floor, most)
    if trial.left.power > floor.left.power:  # as when the gaps spread exact lines further than its fit allows for
        return None
    # Their places are known, so chance has only one try at each.
    needed = trial.floor.odds_of(tries=1) * trial.noise_at(trial.places)
    is_listed = trial.show(needed) & (abs(trial.harmonics.amplitudes) > floor.least)
    numbers = np.rint(np.append(trial.places[is_listed], places[spoilt]) / trial.cycles)
    if np.sum(numbers <= _LOW_HARMONICS) < _FEWEST_LOW:
        return None
    _, _, firsts, lasts, _ = fields_of(peaks)[:, :, None]
    holds = (firsts <= trial.places) & (trial.places < lasts) & is_listed
    is_single = holds.sum(1) < 2
    is_listed &= ~holds[is_single].any(0)
    if not np.any(abs(trial.places[is_listed, None] - places).min(1, initial=np.inf) > RESOLUTION):
        return None
    is_steady = is_listed & (trial.strengths > needed) & (trial.misfits(trial.places) == 0)
    steady = FittedLines.exact(trial.harmonics.take(is_steady), trial.strengths[is_steady])
    return trial.others().joined(steady), [*compress(peaks, is_single), *trial.peaks(is_listed & ~is_steady)]
