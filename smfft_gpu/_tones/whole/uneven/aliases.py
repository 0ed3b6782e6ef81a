"""How the times of a record's samples copy a tone to other frequencies."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ...._core.lines import signed
from ..record import Lines
from ..refreshed import RefreshedSearch, Remainder

# The copies of a tone are known at this many places a bin.
PADDING = 4
# This many of the tallest count as its aliases. The others are like noise.
_MOST_ALIASES = 64
# Tones that have this share of their size at each other's place are hard to tell from a pair of their aliases.
_TANGLED = 0.45


def summits_of(heights: ndarray) -> ndarray:
    """The numbers of those that are taller than their neighbours, but for the first and the last."""
    return 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))


def tops_of(heights: ndarray, summits: ndarray) -> tuple[ndarray, ndarray]:
    """The places, in bins, and the heights of the parabolas through these summits."""
    before, own, after = heights[summits + np.arange(-1, 2)[:, None]]
    offsets = (before - after) / (2 * (before - 2 * own + after))
    return (summits + offsets) / PADDING, own - (before - after) * offsets / 4


class Aliases:
    def __init__(self, sizes: ndarray, top: float, real: bool) -> None:
        """`sizes` are those of the copies of a tone of 1, by their distance. Tones are sought up to the place `top`."""
        self._sizes, self._top, self._real = sizes, top, real
        summits = summits_of(sizes)
        shifts, heights = tops_of(sizes, summits[np.argsort(-sizes[summits])[:_MOST_ALIASES]])
        self.shifts, self._shares = np.append(shifts, -shifts), np.tile(np.minimum(heights, 1) ** 2, 2)

    def of(self, places: ndarray) -> tuple[ndarray, ndarray]:
        """Along a new last axis, the aliases of signed places and the share of the power in each; 0 if not sought."""
        aliases = places[..., None] + self.shifts
        return aliases, self._shares * (abs(aliases) <= self._top)

    def _at(self, distances: ndarray) -> ndarray:
        return self._sizes[np.minimum(np.rint(PADDING * abs(distances)).astype(int), len(self._sizes) - 1)]

    def copies(self, places: ndarray) -> ndarray:
        """A square table: the size at each signed place of a tone of 1 at each."""
        return self._at(places[:, None] - places) + self._real * self._at(places[:, None] + places)

    def tangles(self, places: ndarray, share: float = _TANGLED) -> ndarray:
        """A square table of flags for the places that are aliases of each other, and no mere neighbours."""
        return (self.copies(places) > share) & (abs(places[:, None] - places) > 1)

    def power_between(self, nearest: float, farthest: float) -> float:
        """That which a tone of 1 has in the bins at these signed distances from it."""
        return float(np.sum(self._at(np.arange(nearest, farthest)) ** 2))


class AliasedRemainder(Remainder):
    def __init__(self, search: RefreshedSearch, lines: Lines, aliases: Aliases) -> None:
        super().__init__(search, lines)
        self._aliases = aliases

    def with_copies_at(self, places: ndarray) -> ndarray:
        """The floor. Uneven times copy noise too, and a hump of such copies would pass for a tone."""
        aliases, shares = self._aliases.of(signed(places, self.record.length))
        return np.maximum(self.noise_at(places), (shares * self.noise_at(aliases)).max(-1, initial=0))
