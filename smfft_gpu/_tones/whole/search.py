"""Take the peaks, fit them, take them out of the record, and look again."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np
from numpy import ndarray

from ..._core.lines import RESOLUTION
from ..._options import Options
from ..found import Found, most_tones
from .candidates import narrow_poles, with_wide_poles
from .clusters import MARGIN, has_cut_chains
from .floor import CANDIDATE_SHARE, Floor
from .harmonics import with_harmonics
from .listing import listing, outline_of
from .peaks import Peak, Seed, fields_of, parted_peaks, wide_seeds
from .record import Lines, Record
from .series import cycles_of
from .verdicts import FittedLines, fit_lines

# In a burst of noise the floor is less sure, and any chance peak is unsteady. So one needs this times a line's power.
_UNSTEADY_OVER_A_LINE = 1.3
# An unsteady peak this close to 0 is a trend, and one this close to a line is at the same place.
_TREND = 1.5
# So is one within this share of its extent.
_MIDDLE = 0.05
# Each pass takes an FFT. Gaps need more of them, and on a short record they cost little.
_MOST_PASSES, _MOST_SLOW_PASSES = 5, 24
# A line is the cause of the misfit around it if it has this share of the worst.
_BLAME = 0.3
# A pass that leaves this share of the power has changed little.
_SETTLED = 0.9
# One that leaves under this share is on its way to an exact fit, and does not count.
_COLLAPSED = 1e-4
# A peak with under this share of the power of the line in its middle is only that line's skirt.
_SKIRT = 0.01
# Where a peak raises the floor by this factor, its own ups and downs pass for lines.
_RAISED = 3
# A decaying line that leaves a peak around it with this share of its power is wrong, and the peak mostly undoes it.
_OVERFIT = 0.25


class LineSearch:
    def __init__(self, record: Record, options: Options, least: float, decay: bool) -> None:
        """`least` is the smallest amplitude to list."""
        self.record, self.options, self.least, self.decay = record, options, least, decay
        self.most = max(most_tones(options) // (1 + record.real), 1)
        self.fitted, self.unsteady = FittedLines.none(), np.zeros(0)
        # No line larger than this was left out for the limit on their number.
        self.cutoff = 0.0
        self._tried = np.zeros(0)
        self._look()
        self._cycles = cycles_of(self.left)

    def _look(self) -> None:
        self.left = self.record.without(self.fitted.lines)
        self.floor = Floor(
            self.left, self.fitted.poles.real, self.unsteady, self.least, self.options.failure_probability
        )

    def _fit(self, lines: Lines, split: bool) -> FittedLines:
        return fit_lines(lines, self.unsteady, self.left, self.floor, self.decay, split)

    def _narrow_poles(self) -> ndarray:
        known, leakage = self.fitted.poles, self.record.gap_leakage
        return narrow_poles(self.left, self.floor, known, self.most, leakage, not len(self._tried))

    def _new_lines(self) -> Lines:
        """As many as the limit allows, and none that was tried before."""
        known, new = self.fitted.poles, self._narrow_poles()
        if self.decay:
            new = with_wide_poles(new, self.left, self.floor, known, self.most)
        new = new[self.left.distances(new.real, self._tried) > RESOLUTION]
        new, left_out = np.split(new, [max(self.most - len(known), 0)])
        self.cutoff = math.sqrt(self.floor.hann_at(left_out.real).max(initial=0) / CANDIDATE_SHARE)
        self._tried = np.append(self._tried, new.real)
        return Lines(new, 0 * new)

    def _lines_to_fit(self, split: bool) -> Lines:
        """Those that `left` lacks, and any new ones with an amplitude of 0."""
        return self.fitted.lines.joined(self._new_lines())

    def _add_and_fit(self, split: bool) -> bool:
        """One pass. Returns whether there are more lines after it."""
        count = len(self.fitted.poles)
        if len((lines := self._lines_to_fit(split)).poles):
            self.fitted = self._fit(lines, split)
            self._look()
        return len(self.fitted.poles) > count

    def _find_lines(self) -> None:
        """All as if they were steady. Gaps, and neighbours fitted apart, pass for a misfit until they settle."""
        has_gaps, is_short = self.record.has_gaps, self.left.is_short
        passes_left, split = _MOST_SLOW_PASSES if has_gaps or is_short else _MOST_PASSES, False
        for _ in range(_MOST_SLOW_PASSES):
            power, has_more = self.left.power, self._add_and_fit(split)
            while is_short and not (sure := self.fitted.stand_out(self.floor)).all():  # without them the floor rises
                self.fitted = self.fitted.take(sure)
                self._look()
            if self.left.power < _COLLAPSED * power:
                self._tried = self.fitted.poles.real
            else:
                passes_left -= 1
            settled = self.left.power > _SETTLED * power or self.left.power < self.least**2
            if not (passes_left and len(self.fitted.poles)) or (settled and split and not has_more):
                return
            split = settled or not (has_gaps or has_cut_chains(self.fitted.poles))

    def _set_unsteady_aside(self) -> None:
        """The worst of a cluster go first, since their misfit spoils the fit of their neighbours."""
        misfits = ~self.fitted.fit_well(self.floor)
        places, cores = self.fitted.poles.real, self.fitted.core
        worst_nearby = ((self.left.gaps(places, places) < 2 * MARGIN) * cores).max(1, initial=0)
        aside = misfits & (cores >= _BLAME * worst_nearby)
        if np.any(self.left.distances(places[~aside], places[aside]) < 2 * MARGIN):
            self.unsteady, self.fitted = places[aside], self.fitted.take(~aside)
            self._look()
            self.fitted = self._fit(self.fitted.lines, split=False)
            self._look()
            disturbed = self.left.distances(self.fitted.poles.real, self.unsteady) < 2 * MARGIN
            misfits = ~self.fitted.fit_well(self.floor, disturbed)
        self.unsteady = np.concatenate([self.unsteady, self.fitted.poles.real[misfits]])
        while not (kept := ~misfits & self.fitted.are_clear(self.floor)).all():
            self.fitted, misfits = self.fitted.take(kept), misfits[kept]
            self._look()

    def _peaks(self) -> list[Peak]:
        left, floor = self.left, self.floor
        places = self.unsteady[
            floor.hann_at(self.unsteady) > _UNSTEADY_OVER_A_LINE * floor.odds * floor.at(self.unsteady)
        ]
        seeds = [Seed(place, 0, noise) for place, noise in zip(places.tolist(), floor.at(places).tolist(), strict=True)]
        peaks = parted_peaks(left, floor, seeds + wide_seeds(left, floor, self.most), _UNSTEADY_OVER_A_LINE)
        peaks = [peak for peak in peaks if peak.level > self.least and _TREND < peak.place < left.length - _TREND]
        peaks = [peak for peak in peaks if left.are_sought(np.array(peak.place))]
        return sorted(peaks, key=lambda peak: -peak.level)

    def _overlaps(self, peaks: list[Peak]) -> tuple[ndarray, ndarray]:
        """Flags for the lines that are part of a peak, and for the peaks that are part of a line."""
        places, levels, firsts, lasts, backgrounds = fields_of(peaks)
        fitted, lines = self.fitted, self.fitted.poles.real[:, None]
        nearby = fitted.noise_around(self.floor)[:, None]
        central = abs(lines - places) < np.maximum(_TREND, _MIDDLE * (lasts - firsts))
        skirts = (central & (levels**2 < _SKIRT * fitted.strengths[:, None])).any(0)
        within = (firsts - MARGIN <= lines) & (lines < lasts + MARGIN) & (nearby > _RAISED * backgrounds)
        is_slight = fitted.strengths[:, None] < self.floor.odds**2 * nearby
        is_overfitted = fitted.are_wide[:, None] & (firsts <= lines) & (lines < lasts)
        is_overfitted &= levels**2 > _OVERFIT * fitted.strengths[:, None]
        is_part = central & (lasts - firsts < 4 * MARGIN) | within & is_slight | is_overfitted
        return (is_part & ~skirts).any(1), skirts

    def _peaks_apart_from_the_lines(self) -> list[Peak]:
        parts, skirts = self._overlaps(peaks := self._peaks())
        if parts.any():
            self.unsteady = np.append(self.unsteady, self.fitted.poles.real[parts])
            self.fitted = self.fitted.take(~parts)
            self._look()
            skirts = self._overlaps(peaks := self._peaks())[1]
        return list(compress(peaks, ~skirts))

    def _settled(self, peaks: list[Peak]) -> list[Peak]:
        """The last word on the lines and the peaks: with the harmonics that the floor hid."""
        if self._cycles and (
            amended := with_harmonics(self.record, self._cycles, self.fitted, peaks, self.floor, self.most)
        ):
            self.fitted, peaks = amended
            self._look()
        return peaks

    def _within_the_limit(self, peaks: list[Peak]) -> list[Peak]:
        """Keeps the largest lines and peaks. A peak under the cutoff may be a steady line that was never tried."""
        peaks, sizes = [peak for peak in peaks if peak.level > self.cutoff], np.sqrt(self.fitted.strengths)
        levels = np.sort(np.append(sizes, [peak.level for peak in peaks]))
        if len(levels) <= self.most:
            return peaks
        largest_lost = levels[-self.most - 1]
        self.cutoff, self.fitted = max(self.cutoff, largest_lost), self.fitted.take(sizes > largest_lost)
        self._look()
        return [peak for peak in peaks if peak.level > largest_lost]

    def run(self) -> Found:
        outline = outline_of(self.left)
        self._find_lines()
        self._set_unsteady_aside()
        peaks = self._within_the_limit(self._settled(self._peaks_apart_from_the_lines()))
        found = listing(self.fitted, peaks, self.left, self.floor, self.record)
        return found._replace(crowded=self.cutoff > 0, outline=outline)
