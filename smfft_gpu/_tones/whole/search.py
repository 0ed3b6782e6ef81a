"""Take the peaks, fit them, take them out of the record, and look again."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np
from numpy import ndarray

from ..._options import Options
from ..found import Found, most_tones
from .clusters import MARGIN, has_cut_chains
from .floor import Floor, medians
from .listing import listing, outline_of
from .peaks import Peak, Seed, peaks_of, wide_seeds
from .record import Lines, Record
from .verdicts import RESOLUTION, Fitted, fit_lines

# A Hann bin shows at least 0.72 of a line's power.
_CANDIDATE_SHARE = 0.7
# A peak closer than this to a line is that line's misfit.
_APART = 2.5
# Less of a real cosine than this is a curved trend. Any line closer than the second to 0 or Nyquist is the baseline.
_FEWEST_CYCLES, _EDGE = 0.5, 0.2
# An unsteady peak this close to 0 is a trend, and one this close to a line is at the same place.
_TREND = 1.5
# Lines close together leave no floor between them, so peaks with this share of the tallest one's power are tried in
# any case, if they stand out from the whole spectrum. In a short record, one for this many samples always is.
_ALWAYS_TRIED, _SHORT, _SAMPLES_PER_TRY = 0.01, 512, 6
# Each pass takes an FFT. Gaps need more of them, and on a short record they cost little.
_MOST_PASSES, _MOST_SLOW_PASSES = 5, 24
# A half width in bins, from which on a decaying line has gone before the window opens.
_FAST_DECAY = 8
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


class _Search:
    def __init__(self, record: Record, options: Options, least: float, decay: bool) -> None:
        self.record, self.options, self.least, self.decay = record, options, least, decay
        self.most = max(most_tones(options) // (1 + record.real), 1)
        self.fitted, self.unsteady = Fitted.joined([]), np.zeros(0)
        # No line larger than this was left out for the limit on their number.
        self.cutoff = 0.0
        self._tried = np.zeros(0)
        self._look()

    def _look(self) -> None:
        self.left = self.record.without(self.fitted.lines)
        self.floor = Floor(self.left, len(self.fitted.poles), self.least, self.options.failure_probability)

    def _distances(self, places: ndarray, others: ndarray) -> ndarray:
        """To the nearest of the others."""
        gaps = abs(self.left.held(places)[:, None] - self.left.held(others))
        return np.minimum(gaps, self.record.length - gaps).min(1, initial=np.inf)

    def _tallest_summits(self) -> ndarray:
        powers, length = self.left.hann_powers, self.record.length
        least = max(
            _ALWAYS_TRIED * powers.max(), self.least**2, self.floor.odds * self.floor.typical * (length > _SHORT)
        )
        tall = self.floor.summits_among(np.flatnonzero(powers > least))
        return tall[: length // _SAMPLES_PER_TRY] if length <= _SHORT or len(tall) <= self.most else tall[:0]

    def _candidates(self, first_pass: bool) -> ndarray:
        left, length = self.left, self.record.length
        summits = self.floor.summits(_CANDIDATE_SHARE)[: 4 * self.most]
        if first_pass:
            summits = np.union1d(summits, self._tallest_summits())
            summits = summits[np.argsort(-left.hann_powers[summits])]
        powers = left.hann_powers[summits]
        summits = summits[powers >= min(2 * self.record.gap_leakage, 0.95) ** 2 * powers.max(initial=0)]
        before, own, after = (np.sqrt(left.hann_powers[left.held(summits + step)]) for step in (-1, 0, 1))
        places = summits + 2 * (after - before) / (before + 2 * own + after)
        if left.real:  # on its own mirror image, a line could not move
            places = np.clip(places, RESOLUTION, length / 2 - RESOLUTION)
        poles = places[self._distances(places, self.fitted.poles.real) > _APART] + 0j
        return self._with_wide_poles(poles) if self.decay else poles

    def _with_wide_poles(self, narrow: ndarray) -> ndarray:
        """The window hides a fast decay, and its Hann summits are noise. Its tallest bin has 1 / (pi half width) of its
        power.
        """
        left, fitted, wide = self.left, self.fitted.poles, []
        seeds = wide_seeds(left, self.floor, self.least, self.most, humps_too=True)
        if (tallest := int(left.plain_powers.argmax())) > _APART and left.plain_powers[tallest] > self.least**2:
            background = float(medians(left.plain_powers))  # a short record may have too few bins beside its peak
            seeds += [Seed(tallest, 0, background)] * int(left.plain_powers[tallest] > self.floor.odds * background)
        for peak in peaks_of(left, seeds):
            half_width = peak.level**2 / (math.pi * left.plain_powers[peak.first : peak.last].max())
            is_fast = half_width > _FAST_DECAY
            known = (fitted[fitted.imag > _FAST_DECAY / 2] if is_fast else np.concatenate([narrow, fitted])).real
            if not np.any((peak.first <= known) & (known < peak.last)):
                wide.append(peak.place + 1j * half_width)
                narrow = narrow[abs(narrow.real - peak.place) > half_width]
        return np.concatenate([wide, narrow])

    def _distinct(self, fitted: Fitted) -> Fitted:
        """Without those that have run into a stronger line, or into the baseline."""
        places, widths, real = fitted.poles.real, abs(fitted.poles.imag), self.record.real
        is_clear = self._distances(places, np.zeros(1)) + widths > (_FEWEST_CYCLES if real else _EDGE)
        if real:
            is_clear &= self._distances(places, np.array([self.record.length / 2])) + widths > _EDGE
        fitted = fitted.take(is_clear & ~(fitted.explain_little & (self.record.length > _SHORT)))
        fitted = fitted.take(np.argsort(-fitted.strengths))
        gaps = abs(self.left.held(fitted.poles.real)[:, None] - self.left.held(fitted.poles.real))
        fitted = fitted.take(~np.tril(np.minimum(gaps, self.record.length - gaps) < RESOLUTION, -1).any(1))
        places = fitted.poles.real % self.record.length
        mirrored = self.left.held(places) != places
        return fitted._replace(
            poles=self.left.held(places) + 1j * fitted.poles.imag,
            amplitudes=np.where(mirrored, fitted.amplitudes.conj(), fitted.amplitudes),
        )

    def _fit(self, lines: Lines, split: bool) -> Fitted:
        return self._distinct(fit_lines(lines, self.unsteady, self.left, self.floor, self.decay, split))

    def _add_and_fit(self, split: bool) -> bool:
        """One pass. Returns whether there are more lines after it."""
        count = len(self.fitted.poles)
        new = self._candidates(first_pass=not (count or len(self._tried)))
        new, left_out = np.split(new[self._distances(new.real, self._tried) > RESOLUTION], [max(self.most - count, 0)])
        self.cutoff = math.sqrt(self.floor.hann_at(left_out.real).max(initial=0) / _CANDIDATE_SHARE)
        if count + len(new):
            self._tried = np.append(self._tried, new.real)
            self.fitted = self._fit(self.fitted.lines.joined(Lines(new, 0 * new)), split)
            self._look()
        return len(self.fitted.poles) > count

    def _find_lines(self) -> None:
        """All as if they were steady. Gaps, and neighbours fitted apart, pass for a misfit until they settle."""
        has_gaps, is_short = self.record.present is not None, self.record.length <= _SHORT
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
        worst_nearby = ((abs(places[:, None] - places) < 2 * MARGIN) * cores).max(1, initial=0)
        aside = misfits & (cores >= _BLAME * worst_nearby)
        if np.any(self._distances(places[~aside], places[aside]) < 2 * MARGIN):
            self.unsteady, self.fitted = places[aside], self.fitted.take(~aside)
            self._look()
            self.fitted = self._fit(self.fitted.lines, split=False)
            self._look()
            disturbed = self._distances(self.fitted.poles.real, self.unsteady) < 2 * MARGIN
            misfits = ~self.fitted.fit_well(self.floor, disturbed)
        self.unsteady = np.concatenate([self.unsteady, self.fitted.poles.real[misfits]])
        while not (kept := ~misfits & self.fitted.stand_out(self.floor)).all():
            self.fitted, misfits = self.fitted.take(kept), misfits[kept]
            self._look()

    def _peaks(self) -> list[Peak]:
        left, floor = self.left, self.floor
        places = self.unsteady[floor.hann_at(self.unsteady) > _CANDIDATE_SHARE * floor.odds * floor.at(self.unsteady)]
        seeds = [Seed(place, 0, noise) for place, noise in zip(places.tolist(), floor.at(places).tolist(), strict=True)]
        peaks = peaks_of(left, seeds + wide_seeds(left, floor, self.least, self.most))
        peaks = [peak for peak in peaks if peak.level > self.least and _TREND < peak.place < left.length - _TREND]
        return sorted(peaks, key=lambda peak: -peak.level)

    def _overlaps(self, peaks: list[Peak]) -> tuple[ndarray, ndarray]:
        """Flags for the lines that are part of a peak, and for the peaks that are part of a line."""
        places, levels, firsts, lasts, backgrounds = np.array(peaks, float).reshape(-1, len(Peak._fields)).T
        fitted, lines = self.fitted, self.fitted.poles.real[:, None]
        nearby = self.floor.close_to(fitted.poles.real)[:, None]
        central = abs(lines - places) < np.maximum(_TREND, (lasts - firsts) / _APART / MARGIN)
        skirts = (central & (levels**2 < _SKIRT * fitted.strengths[:, None])).any(0)
        within = (firsts - MARGIN <= lines) & (lines < lasts + MARGIN) & (nearby > _RAISED * backgrounds)
        is_slight = fitted.strengths[:, None] < self.floor.odds**2 * nearby
        return ((central & (lasts - firsts < 4 * MARGIN) | within & is_slight) & ~skirts).any(1), skirts

    def run(self) -> tuple[Fitted, list[Peak]]:
        """The lines, and the peaks that are left in `left`."""
        self._find_lines()
        self._set_unsteady_aside()
        parts, skirts = self._overlaps(peaks := self._peaks())
        if parts.any():
            self.unsteady, self.fitted = (
                np.append(self.unsteady, self.fitted.poles.real[parts]),
                self.fitted.take(~parts),
            )
            self._look()
            skirts = self._overlaps(peaks := self._peaks())[1]
        peaks = [peak for peak in compress(peaks, ~skirts) if peak.level > self.cutoff]
        levels = np.sort(np.append(self.fitted.strengths**0.5, [peak.level for peak in peaks]))
        if len(levels) > self.most:
            self.cutoff = max(self.cutoff, least := levels[-self.most - 1])
            peaks, self.fitted = (
                [peak for peak in peaks if peak.level > least],
                self.fitted.take(self.fitted.strengths**0.5 > least),
            )
            self._look()
        return self.fitted, peaks


def search_record(record: Record, options: Options, least: float, decay: bool) -> Found:
    """`least` is the smallest amplitude to list."""
    search = _Search(record, options, least, decay)
    outline = outline_of(search.left)
    fitted, peaks = search.run()
    found = listing(fitted, peaks, search.left, search.floor, record)
    return found._replace(crowded=search.cutoff > 0, outline=outline)
