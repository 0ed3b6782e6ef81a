"""Lines are found and fitted on the samples. The kernel tells which are steady, or hide others."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy import ndarray

from ...._backends import KERNEL, Backend
from ...._core.lines import power_of, signed
from ..heights import Heights
from ..record import Lines, Record
from ..refreshed import RefreshedSearch
from ..sizes import Framing
from .aliases import AliasedRemainder, Aliases, gaps_between
from .joint import Joint, JointFit
from .steps import COLOURED, are_copies, at_the_best_aliases, clear_places, untangled, with_the_tallest, without_mimics

_MOST_PASSES = 2 * KERNEL.MOST_FINDING_PASSES
# The lower quartile of a spectrum is that of up to this many bins.
_PROBES = 4096
# The top of an unsteady peak is sought among about this many places around its middle.
_MOST_IN_A_PEAK = 2**20
# Noise that lifts an alias with under this share of the power past its tone would have made a tone by itself.
_LEAST_DOUBTED = 0.1
# Noise lowers a line by under this many times its own size, but for once in a thousand.
_HIDDEN_BY_NOISE = 3 / math.sqrt(2)
# Bins of this one power give the floor that noise with a lower quartile of 1 does.
_QUARTILE_TO_LEVEL = 1 / (math.log(4 / 3) * KERNEL.OVER_GEOMETRIC_MEAN)


class Pursuit(RefreshedSearch):
    def __init__(self, record: Record, framing: Framing, host: Backend) -> None:
        super().__init__(record, framing, host)
        self.aliases = Aliases(record)

    @cached_property
    def _taper(self) -> ndarray:
        """A window over the whole period might miss most of the weight, so it goes by the share of that so far."""
        record, taper = self.record, np.ones(())
        weights = record.weighted(np.ones(record.samples.shape)) / record.count
        for axis in range(weights.ndim):
            shares = np.moveaxis(weights, axis, 0).reshape(weights.shape[axis], -1).sum(1)
            is_windowed = record.lengths[axis] >= KERNEL.SHORTEST_WINDOWED
            taper = np.multiply.outer(taper, 1 - is_windowed * np.cos(2 * np.pi * (shares.cumsum() - shares / 2)))
        return taper * math.sqrt(self.arguments.hann_noise / np.sum(weights * taper**2))

    def _window(self) -> ndarray:
        """It hides the ends, but the fit has the aliases of those too. So its quiet bins are made as loud."""
        powers, step = power_of(self.record.transform(self._taper * self.left)), 1 + self.bins.size // _PROBES | 1
        probes = np.sort([powers.ravel()[::step], power_of(self.bins.ravel()[::step])])
        own, plain = probes[:, probes.shape[1] // 4]
        return powers + _QUARTILE_TO_LEVEL * max(self.arguments.hann_noise * plain - own, 0)

    def refresh(self, lines: Lines) -> None:
        """Few samples say little of how the noise rises towards 0. But slow noise makes each one like the next."""
        super().refresh(lines)
        if (record := self.record).samples.ndim == 1:
            left = self.left if record.weights is None else (self.left * record.weights**0.5)[record.weights > 0]
            energy = record.energy(self.left)
            shared = max(np.vdot(left[1:], left[:-1]).real, 0) + energy / record.count**0.5
            # Where that is most of it, the gaps pile it up in a few bins, and the bound would not hold.
            self.state["given_drift"] = (2 * shared < energy) * shared / (2 * record.count) * self.state["unit"] ** 2

    def _pursue(self) -> tuple[JointFit, Joint]:
        record, most = self.record, len(self.table) - int(self.state["lines"])
        fit = JointFit(record, AliasedRemainder(self, record.no_lines, self.aliases))
        joint, tried = fit.fit(record.no_lines), record.no_lines.poles.real
        for _ in range(_MOST_PASSES):
            before, new = joint, clear_places(self.aliases, fit.floor)
            known = signed(joint.lines.poles.real, record.lengths)
            new = new[gaps_between(record, new, known).min(1, initial=np.inf) > KERNEL.LINE_REACH]
            new = new[gaps_between(record, new, tried).min(1, initial=np.inf) > KERNEL.RESOLUTION][: most - len(known)]
            joint = fit.fit(joint.lines.joined(Lines.at(new))) if len(new) else with_the_tallest(fit, joint, most)
            if joint is before:
                break
            tried = np.concatenate([tried, new])
            joint = untangled(fit, fit.pruned(at_the_best_aliases(fit, joint, self.aliases)), self.aliases)
            fit.floor = fit.floor.without(joint.lines)
            has_gained = len(joint.strengths) > len(known) or joint.energy < (1 - KERNEL.SETTLED_SHARE) * before.energy
            if not (len(new) or has_gained):
                break
        is_rough = COLOURED * fit.floor.quiet * record.count**2 < joint.energy  # the fits were only as fine as that
        final = without_mimics(fit, fit.pruned(fit.fit(joint.lines)) if is_rough else joint, self.aliases)
        fit.floor = fit.floor if final is joint else fit.floor.without(final.lines)
        self.add(final.lines, fits=1)
        return fit, final

    def _put(self, joint: Joint) -> None:
        self.place(numbers := self.numbers_of(KERNEL.FREE_LINE), joint.lines)
        self.table["strength"][numbers] = joint.strengths * self.state["unit"] ** 2

    def _refit(self, fit: JointFit) -> Joint:
        self._put(joint := fit.fit(self.lines_of(self.numbers_of(KERNEL.FREE_LINE))))
        fit.floor = fit.floor.without(joint.lines)
        return joint

    def _judged(self, fit: JointFit, joint: Joint) -> Lines:
        """Those that the kernel keeps, with any that it finds hidden in them."""
        self._put(joint)
        self.state["passes"] = KERNEL.PATIENT_PASSES  # the kernel's own fit is rougher, so its lines would never settle
        while self.state["phase"] == KERNEL.FINDING_LINES:
            numbers = self.numbers_of(KERNEL.FREE_LINE)
            self.advance(KERNEL.JUDGE_LINES)
            if np.array_equal(numbers, self.numbers_of(KERNEL.FREE_LINE)):
                self._put(joint)
            else:
                joint = self._refit(fit)
        return joint.lines

    def find_lines(self) -> None:
        record, (fit, joint) = self.record, self._pursue()
        lines, left = self._judged(fit, joint), fit.floor
        # Some may only be copies of a taller part of the remainder.
        copies = are_copies(self.aliases, left.heights, signed(lines.poles.real, record.lengths), abs(lines.amplitudes))
        if copies.any():
            self.remove(self.numbers_of(KERNEL.FREE_LINE)[copies])
            lines, left = self._refit(fit).lines, fit.floor
        self._note_doubtful_aliases(lines, left)
        if len(peaks := self.numbers_of(KERNEL.UNSTEADY_LINE)):
            places = signed(np.array([self._top_of(peak, left.heights) for peak in peaks]), record.lengths)
            self.settle_peaks(places)
            self.remove(peaks[are_copies(self.aliases, left.heights, places, left.heights.at(places))])
        else:
            self._set_aside_what_changes(lines, fit, left)
        self._left = left

    def conclude(self) -> None:
        """The kernel's threshold is for its own window. The heights give one for these weights, and a lower one."""
        super().conclude()
        lines, left = self.table[: self.state["lines"]], self._left
        if not self.state["drifting"]:
            unlisted = lines["level"][(lines["rank"] < 0) & (lines["state"] < KERNEL.RAMP_LINE)] / self.state["unit"]
            tallest, noise = left.heights.tallest_and_noise()
            hidden = unlisted.max(initial=tallest) + _HIDDEN_BY_NOISE * math.sqrt(max(noise, left.typical))
            self.state["threshold"] = max(hidden / self.aliases.worst_response, left.least)

    def _set_aside_what_changes(self, lines: Lines, fit: JointFit, left: AliasedRemainder) -> None:
        """The aliases of a line's own misfit can raise the floor so far that the kernel takes it for noise."""
        record, changes = self.record, fit.changes_of(lines, left.samples)
        white = max(record.energy(left.samples) / record.count**2 - changes.sum() * (1 + record.real) / record.count, 0)
        if not (are_unsteady := changes > left.odds * max(white, left.least**2)).any():
            return
        are_unsteady &= changes > left.odds * np.minimum(left.noise_at(lines.poles.real), COLOURED * white)
        numbers, (poles, amplitudes) = self.numbers_of(KERNEL.FREE_LINE)[are_unsteady], lines.take(are_unsteady)
        self.remove(numbers)
        extents = poles.real - KERNEL.LINE_REACH + 1j * (poles.real + KERNEL.LINE_REACH)
        self.add_peaks(Lines(poles.real + 0j, amplitudes), changes[are_unsteady], extents)

    def _top_of(self, peak: int, heights: Heights) -> ndarray:
        """Also takes from its level any copies of itself that it holds."""
        extents = self.rows[peak, KERNEL.PEAK_EXTENT, 1:]
        middle = self.rows[peak, KERNEL.AS_FITTED, 1:].real.round()
        reach = max(int((_MOST_IN_A_PEAK / heights.padding.prod()) ** (1 / len(extents))) // 2, 1)
        firsts = np.maximum(extents.real, middle - reach)
        widths = (np.minimum(extents.imag, middle + reach) - firsts).astype(int) + 1
        places = firsts + np.indices(widths * heights.padding).reshape(len(widths), -1).T / heights.padding
        place, bins = places[heights.at(places).argmax()], firsts + np.indices(widths).reshape(len(widths), -1).T
        self.table["level"][peak] /= max(self.aliases.power_at(bins - place.round()), 1) ** 0.5
        return place

    def _note_doubtful_aliases(self, lines: Lines, floor: AliasedRemainder) -> None:
        places = signed(lines.poles.real, self.record.lengths)
        aliases, shares = self.aliases.of(places)
        if not shares.any():
            return
        aliases = aliases * np.where(self.record.real & (aliases[..., -1:] < 0), -1, 1)
        shares = shares * (abs(aliases - places[:, None]).max(-1) > 0.5)
        lead = abs(lines.amplitudes) ** 2 * (1 - shares.max(1)) / floor.with_copies_at(places)
        is_doubtful = (lead < 2 * self.framing.odds_of(tries=1)) | (self.aliases.tangles(places).sum(1) > 1)
        is_doubtful &= shares.max(1) > _LEAST_DOUBTED
        rows = np.flatnonzero(is_doubtful)[np.argsort(-abs(lines.amplitudes[is_doubtful]))]
        self.doubtful = np.stack([places[rows], aliases[rows, shares[rows].argmax(1)]], 1)
