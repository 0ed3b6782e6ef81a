"""The search, with the steps that differ where uneven times give each tone tall aliases."""

from __future__ import annotations

from itertools import compress

import numpy as np
from numpy import ndarray

from ...._options import Options
from ...found import Found
from ..aliases import PADDING, Aliases
from ..candidates import APART
from ..peaks import Peak
from ..record import Lines, signed
from ..search import LineSearch
from ..verdicts import FittedLines
from .beyond import taller_above
from .joint import JointFit
from .pursuit import are_copies, at_the_best_aliases, clear_poles, heights_of, untangled, with_the_tallest
from .record import UnevenRecord


class _AliasedSearch(LineSearch):
    """The fit on a few bins still tells which lines are steady or hide others. All are then fitted on the samples."""

    record: UnevenRecord

    def __init__(self, record: UnevenRecord, aliases: Aliases, options: Options, least: float, decay: bool) -> None:
        self.aliases = aliases
        super().__init__(record, options, least, decay)

    @property
    def _joint(self) -> JointFit:
        return JointFit(self.record, self.decay, self.floor)

    @property
    def _places(self) -> ndarray:
        return signed(self.fitted.poles.real, self.left.length)

    def _narrow_poles(self) -> ndarray:
        poles = clear_poles(self.record, self.aliases, self.record.residual(self.fitted.lines)[0], self.floor)
        return poles[self.left.distances(poles.real, self.fitted.poles.real) > APART]

    def _lines_to_fit(self, split: bool) -> Lines:
        """They have their amplitudes, since the bins near a tone may not tell it from its aliases."""
        lines, fit = self.fitted.lines.joined(self._new_lines()), self._joint
        joint = fit.fit(lines)
        if len(lines.poles) == len(self.fitted.poles) and not split:
            joint = with_the_tallest(fit, joint, self.floor, self.most)
        joint = untangled(fit, fit.pruned(at_the_best_aliases(fit, joint, self.aliases)), self.aliases)
        self.fitted = FittedLines.exact(joint.lines, joint.strengths)
        self._look()
        return joint.lines

    def _fit(self, lines: Lines, split: bool) -> FittedLines:
        return self._refitted(super()._fit(lines, split))

    def _refitted(self, fitted: FittedLines) -> FittedLines:
        joint = self._joint.fit(fitted.lines)
        return fitted._replace(poles=joint.lines.poles, amplitudes=joint.lines.amplitudes, strengths=joint.strengths)

    def _settled(self, peaks: list[Peak]) -> list[Peak]:
        """Without what is only a copy of a taller part of the remainder."""
        heights = heights_of(self.record, self.record.residual(self.fitted.lines)[0])
        copies = are_copies(self.aliases, heights, self._places, abs(self.fitted.amplitudes))
        self.fitted = self._refitted(self.fitted.take(~copies))
        self._look()
        peaks = [self._at_its_top(peak, heights) for peak in peaks]
        places = np.array([peak.place for peak in peaks])
        tops = heights[np.rint(PADDING * places).astype(int)]
        return list(compress(peaks, ~are_copies(self.aliases, heights, signed(places, self.left.length), tops)))

    def _at_its_top(self, peak: Peak, heights: ndarray) -> Peak:
        """It may hold copies of itself, which shift its middle and add to its power."""
        place = peak.first + int(heights[PADDING * peak.first : PADDING * peak.last].argmax()) / PADDING
        gain = self.aliases.power_between(peak.first - round(place), peak.last - round(place))
        return peak._replace(place=place, level=peak.level / max(gain, 1) ** 0.5)

    def _doubtful_aliases(self) -> ndarray:
        """Rows with a line's place, and that of an alias which fits so nearly as well that noise may have chosen."""
        places = self._places
        aliases, shares = self.aliases.of(places)
        aliases = abs(aliases) if self.left.real else aliases
        shares = shares * (abs(aliases - places[:, None]) > 0.5)
        lead = abs(self.fitted.amplitudes) ** 2 * (1 - shares.max(1, initial=0)) / self.floor.at(places)
        is_doubtful = (lead < 2 * self.floor.odds_of(tries=1)) | (self.aliases.tangles(places).sum(1) > 1)
        is_doubtful &= shares.any(1)
        rows = np.flatnonzero(is_doubtful)[np.argsort(-abs(self.fitted.amplitudes[is_doubtful]))]
        return np.array([[places[row], aliases[row, shares[row].argmax()]] for row in rows]).reshape(-1, 2)

    def run(self) -> Found:
        found = super().run()
        return found._replace(aliases=self._doubtful_aliases() / self.record.length)


def search_uneven(record: UnevenRecord, options: Options, least: float, decay: bool) -> Found:
    aliases = record.aliases
    search = (
        _AliasedSearch(record, aliases, options, least, decay) if aliases else LineSearch(record, options, least, decay)
    )
    return search.run()._replace(beyond=taller_above(record, options.failure_probability) if record.is_default else 0)
