"""Which harmonics of a waveform with few cycles to list.

They lie so close together that the floor takes them for noise, however tall they are. Once they are all fitted, at
multiples of one frequency, the floor is what lies between them.
"""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ..._backends import KERNEL
from ..._core.lines import hann_of, power_of, responses, signed
from .record import Lines
from .refreshed import RefreshedSearch, Remainder
from .series import cycles_of, fit_series

# A series has this many of its first few harmonics. One may be a swing of the noise, and any tones are close to high
# multiples of some frequency.
_FEWEST_LOW, _LOW_HARMONICS = 2, 3
# A line is no harmonic if, taken for one, it leaves this many times its own misfit.
_WORSE = 2
# A steady line has at least this share of its strength in a Hann bin.
_LEAST_SHOWN = 0.4
_BETWEEN = np.outer([-1, 1], np.linspace(0.25, 0.75, 8)).reshape(-1, 1)
_CORE, _AROUND = np.arange(-1, 2)[:, None], np.arange(-KERNEL.NEARBY_BINS, KERNEL.NEARBY_BINS + 1)


class _Trial:
    """A series fitted to a record, beside the lines that lie `far` above it and some that lie `near`."""

    def __init__(self, search: RefreshedSearch, cycles: float, far: Lines, near: ndarray) -> None:
        search.refresh(far)
        self.series = series = fit_series(search.bins, search.record, cycles, near)
        self.places, self.near = series.harmonics.poles[:, 0].real, Lines(near[:, None], series.other_amplitudes)
        self.left = Remainder(search, series.harmonics.joined(self.near).joined(far))

    def noise_at(self, places: ndarray) -> ndarray:
        """They have taken their share of it. The floor holds their misfits too, unlike the bins between them."""
        floors = self.left.noise_at(places[:, None])
        between = self.left.hann_at(places[:, None, None] + self.series.cycles * _BETWEEN).mean(1) / KERNEL.HANN_NOISE
        return np.sqrt(floors * np.clip(between, self.left.quiet, floors)) / (1 - 1 / self.series.cycles)

    def misfits(self, places: ndarray) -> ndarray:
        """As a line's `core`, or 0 where that is noise."""
        cores = self.left.hann_at(places[:, None, None] + _CORE).mean(1) / KERNEL.HANN_NOISE
        return cores * (cores > KERNEL.OVER_THE_NOISE * self.left.noise_at(places[:, None]))

    def show(self, needed: ndarray) -> ndarray:
        """Flags for the harmonics that have this strength, and a Hann peak of their own rather than another's skirt.

        That peak is the stronger if the waveform swells in the middle of the record, or if its period wavers.
        """
        (poles, amplitudes), around = (
            self.series.harmonics,
            np.rint(self.places).astype(int)[:, None] + np.arange(-4, 5),
        )
        own = amplitudes[:, None] * responses(poles[:, 0], around, self.left.record.lengths[0])[0]
        powers = power_of(hann_of(self.left.at(around) + own)) / KERNEL.HANN_NOISE
        tops, strengths = powers[:, 2:5].max(1), self.series.harmonic_strengths
        return (tops == powers.max(1)) & (np.maximum(tops, strengths) > needed) & (tops > _LEAST_SHOWN * needed)

    def add_as_peaks(self, search: RefreshedSearch, which: ndarray) -> None:
        """Each has the misfit up to halfway to the next harmonic."""
        poles = (lines := self.series.harmonics.take(which)).poles
        around = np.rint(poles.real).astype(int) + _AROUND[abs(_AROUND) < self.series.cycles / 2]
        misfits = np.maximum((power_of(self.left.at(around)) - self.left.noise_at(poles.real)[:, None]).sum(1), 0)
        search.add_peaks(lines, misfits, around[:, 0] + 1j * around[:, -1])


class HarmonicSearch(RefreshedSearch):
    """If a real record repeats a few times, it adds the harmonics that the kernel has missed."""

    def find_lines(self) -> None:
        super().find_lines()
        if self.record.real and self.state["has_low_peaks"]:
            (cycles,) = cycles_of(self.record.transform(self.record.samples)[None, : KERNEL.LOW_BINS])
            if cycles:
                self._add_harmonics(cycles)

    def _add_harmonics(self, cycles: float) -> None:
        lines, peaks = (
            self.lines_of(numbers := self.numbers_of(KERNEL.FREE_LINE)),
            self.numbers_of(KERNEL.UNSTEADY_LINE),
        )
        places, power = abs(signed(lines.poles.real, self.record.lengths)[:, 0]), self.state["given_left"]
        far = lines.take(~(is_near := places < KERNEL.LOW_BINS))
        trial = _Trial(self, cycles, far, np.zeros(0))
        cycles = trial.series.cycles
        is_harmonic = is_near & (abs(places - cycles * np.rint(places / cycles)) < KERNEL.RESOLUTION)
        spoilt = is_harmonic & (trial.misfits(places) > _WORSE * self.table["core"][numbers] / self.state["unit"] ** 2)
        if (others := is_near & (~is_harmonic | spoilt)).any():
            trial = _Trial(self, cycles, far, places[others] + 1j * lines.poles.imag[others, 0])
        if self.state["given_left"] > power:  # as when the gaps spread exact lines further than its fit allows for
            return
        series = trial.series
        # Their places are known, so chance has only one try at each.
        needed = self.framing.odds_of(tries=1) * trial.noise_at(trial.places)
        is_listed = trial.show(needed) & (abs(series.harmonics.amplitudes) > trial.left.least)
        if np.sum(np.rint(np.append(trial.places[is_listed], places[spoilt]) / cycles) <= _LOW_HARMONICS) < _FEWEST_LOW:
            return
        extents = self.rows[peaks, KERNEL.PEAK_EXTENT, 1:]
        holds = (extents.real <= trial.places) & (trial.places < extents.imag + 1) & is_listed
        is_single = holds.sum(1) < 2
        is_listed &= ~holds[is_single].any(0)
        if not np.any(abs(trial.places[is_listed, None] - places).min(1, initial=np.inf) > KERNEL.RESOLUTION):
            return
        is_steady = is_listed & (series.harmonic_strengths > needed) & (trial.misfits(trial.places) == 0)
        # The others may only have stood for harmonics.
        is_kept = series.other_strengths > trial.left.odds * trial.noise_at(trial.near.poles.real[:, 0])
        self.place(numbers[others], trial.near)
        self.remove(np.concatenate([numbers[is_near & ~others], numbers[others][~is_kept], peaks[~is_single]]))
        self.add(series.harmonics.take(is_steady))
        trial.add_as_peaks(self, is_listed & ~is_steady)
