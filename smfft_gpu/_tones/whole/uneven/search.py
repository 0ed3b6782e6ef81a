"""The search, with the steps that differ where uneven times give each tone tall aliases."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ...._backends import KERNEL, Backend
from ...._core.lines import power_of, signed
from ..harmonics import HarmonicSearch
from ..record import Lines
from ..refreshed import RefreshedSearch
from ..sizes import Framing
from ..stacks import Searched
from .aliases import PADDING, AliasedRemainder, Aliases
from .joint import JointFit
from .pursuit import are_copies, at_the_best_aliases, clear_places, heights_of, untangled, with_the_tallest
from .record import UnevenRecord


class _AliasedSearch(RefreshedSearch):
    """Lines are found and fitted on the samples. The kernel tells which are steady, or hide others.

    Attributes:
        doubtful: Rows with a line's place, and that of an alias which fits so well that noise may have chosen.
    """

    record: UnevenRecord

    def __init__(self, record: UnevenRecord, aliases: Aliases, framing: Framing, host: Backend) -> None:
        super().__init__(record, framing, host)
        self.aliases, self.doubtful = aliases, np.zeros((0, 2))

    def _window(self) -> ndarray:
        """One over the period might miss most of the samples, so it goes by their order."""
        window = 1 - np.cos(2 * np.pi * (np.arange(len(self.left)) + 0.5) / len(self.left))
        return power_of(self.record.transform(window * self.left))

    def _fit_beside(self, lines: Lines) -> JointFit:
        self.state["taken"] = len(lines.poles)
        return JointFit(self.record, AliasedRemainder(self, lines, self.aliases))

    def _pursue(self) -> JointFit:
        lines, tried, most = Lines(), np.zeros(0), len(self.table) - int(self.state["lines"])
        for _ in range(KERNEL.MOST_FINDING_PASSES):
            fit, count = self._fit_beside(lines), len(lines.poles)
            new, known = (
                clear_places(self.record, self.aliases, fit.floor),
                signed(lines.poles.real, self.record.length),
            )
            new = new[abs(new[:, None] - known).min(1, initial=np.inf) > KERNEL.LINE_REACH]
            new = new[abs(new[:, None] - tried).min(1, initial=np.inf) > KERNEL.RESOLUTION][: most - count]
            joint, tried = fit.fit(lines.joined(Lines(new + 0j, np.zeros(len(new))))), np.append(tried, new)
            joint = joint if len(new) else with_the_tallest(fit, joint, most)
            joint = untangled(fit, fit.pruned(at_the_best_aliases(fit, joint, self.aliases)), self.aliases)
            lines, gain = joint.lines, 1 - joint.energy / (power_of(fit.floor.samples).sum() + KERNEL.TINY)
            if not len(new) and len(lines.poles) <= count and gain < KERNEL.SETTLED_SHARE:
                break
        self.add(lines, fits=1)
        return fit

    def _refit(self, fit: JointFit) -> Lines:
        lines = fit.fit(self.lines_of(numbers := self.numbers_of(KERNEL.FREE_LINE))).lines
        self.place(numbers, lines)
        return lines

    def find_lines(self) -> None:
        fit = self._pursue()
        self.state["passes"] = KERNEL.PATIENT_PASSES  # the kernel's own fit is rougher, so its lines would never settle
        while self.state["phase"] == KERNEL.FINDING_LINES:
            self.advance(KERNEL.JUDGE_LINES)
            lines = self._refit(fit)
        # Some may only be copies of a taller part of the remainder.
        heights, length = heights_of(self.record, self.record.residual(lines)[0]), self.record.length
        copies = are_copies(self.aliases, heights, signed(lines.poles.real, length), abs(lines.amplitudes))
        self.remove(self.numbers_of(KERNEL.FREE_LINE)[copies])
        self._note_doubtful_aliases(self._refit(fit))
        places = np.array([self._move_to_its_top(peak, heights) for peak in self.numbers_of(KERNEL.UNSTEADY_LINE)])
        copies = are_copies(
            self.aliases, heights, signed(places, length), heights[np.rint(PADDING * places).astype(int)]
        )
        self.remove(self.numbers_of(KERNEL.UNSTEADY_LINE)[copies])

    def _move_to_its_top(self, peak: int, heights: ndarray) -> float:
        """It may hold copies of itself, which shift its middle and add to its power."""
        extent = self.rows[peak, KERNEL.PEAK_EXTENT, 1]
        first, end = int(extent.real), int(extent.imag) + 1
        place = first + int(heights.take(range(PADDING * first, PADDING * end), mode="wrap").argmax()) / PADDING
        self.table["level"][peak] /= max(self.aliases.power_between(first - round(place), end - round(place)), 1) ** 0.5
        self.rows[peak, KERNEL.AS_FITTED, 1] = place
        return place % self.record.length

    def _note_doubtful_aliases(self, lines: Lines) -> None:
        places, floor = signed(lines.poles.real, self.record.length), self._fit_beside(lines).floor
        aliases, shares = self.aliases.of(places)
        aliases = abs(aliases) if self.record.real else aliases
        shares = shares * (abs(aliases - places[:, None]) > 0.5)
        lead = abs(lines.amplitudes) ** 2 * (1 - shares.max(1, initial=0)) / floor.with_copies_at(places)
        is_doubtful = (lead < 2 * self.framing.odds_of(tries=1)) | (self.aliases.tangles(places).sum(1) > 1)
        is_doubtful &= shares.any(1)
        rows = np.flatnonzero(is_doubtful)[np.argsort(-abs(lines.amplitudes[is_doubtful]))]
        self.doubtful = np.array([[places[row], aliases[row, shares[row].argmax()]] for row in rows]).reshape(-1, 2)


def search_uneven(record: UnevenRecord, framing: Framing, host: Backend) -> tuple[Searched, ndarray]:
    """Also the `aliases` of `Found`."""
    if not record.aliases:
        return HarmonicSearch(record, framing, host).run(), np.zeros((0, 2))
    search = _AliasedSearch(record, record.aliases, framing, host)
    return search.run(), search.doubtful / record.length
