"""How a record's gaps, weights or times copy a tone to other frequencies. Places have a last axis for the axes."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy import ndarray

from ...._core.lines import signed
from ..heights import Heights
from ..record import Lines, Record
from ..refreshed import RefreshedSearch, Remainder

# This many of the tallest copies count as its aliases. The others are like noise. They are sought among so many places.
_MOST_ALIASES, _TALLEST_PLACES = 64, 2**11
# Tones that have this share of their size at each other's place are hard to tell from a pair of their aliases.
_TANGLED = 0.45
# Above this size, what tells a tone from its alias is finer than the table of copies.
_NEARLY_WHOLE = 0.9
# The floor at an alias is measured only if the copy of its bin has this share of the floor in question.
_WORTH_A_LOOK = 0.1


def gaps_between(record: Record, places: ndarray, others: ndarray) -> ndarray:
    """A table of the distances in bins, on the axis where they are greatest, to the others or their mirror images."""
    apart = [record.wrapped(places[:, None] - sign * others) for sign in (1, -1)[: 1 + record.real]]
    return abs(np.array(apart)).max(-1).min(0)


class Aliases:
    """
    Attributes:
        shifts, sizes: From a tone of 1 to each of its aliases, and how large it is there.
    """

    def __init__(self, record: Record) -> None:
        self.record, self._copies = record, record.copies()
        table = self._copies.table.ravel()
        shifts, sizes = self._copies.peaks(np.partition(table, rank := max(len(table) - _TALLEST_PLACES, 0))[rank])
        tallest = [at for at in np.argsort(-sizes)[: 1 + _MOST_ALIASES] if abs(shifts[at]).max() > 0.5]
        shifts, sizes = shifts[tallest], sizes[tallest]
        if (are_close := (sizes > _NEARLY_WHOLE) & (abs(shifts).max(1) < record.lengths.max() / 2)).any():
            shifts[are_close], tops = record.climb(np.ones(record.samples.shape), shifts[are_close])
            sizes[are_close] = abs(tops)
        self.shifts, self.sizes = np.concatenate([shifts, -shifts]), np.tile(np.minimum(sizes, 1), 2)

    def of(self, places: ndarray) -> tuple[ndarray, ndarray]:
        """A row for each signed place: its aliases, and the share of the power in each; 0 if that is not sought."""
        aliases = self.record.wrapped(places[:, None] + self.shifts)
        return aliases, self.sizes**2 * (abs(aliases).max(-1) <= self.record.top)

    def copies(self, places: ndarray, sources: ndarray) -> ndarray:
        """A table: the size at each signed place of a tone of 1 at each of the sources."""
        direct = self._copies.at(places[..., None, :] - sources)
        return direct + self._copies.at(places[..., None, :] + sources) if self.record.real else direct

    def tangles(self, places: ndarray, share: float = _TANGLED) -> ndarray:
        """A square table of flags for the places that are aliases of each other, and no mere neighbours."""
        return (self.copies(places, places) > share) & (abs(places[:, None] - places).max(-1) > 1)

    def power_at(self, distances: ndarray) -> float:
        """That which a tone of 1 has in all of the bins at these distances from it."""
        return float(np.sum(self._copies.at(distances) ** 2))

    @cached_property
    def worst_response(self) -> float:
        """The least share of a tone's size that shows in the record's `heights`."""
        record = self.record
        corners = np.indices([2] * len(record.lengths)).reshape(len(record.lengths), -1).T - 0.5
        return float(abs(record.products(np.ones(record.samples.shape), corners / record.padding + 0j)).min())


class AliasedRemainder(Remainder):
    def __init__(self, search: RefreshedSearch, lines: Lines, aliases: Aliases) -> None:
        search.state["taken"] = len(lines.poles)
        super().__init__(search, lines)
        self._search, self._aliases = search, aliases

    def without(self, lines: Lines) -> AliasedRemainder:
        """That of other lines."""
        return AliasedRemainder(self._search, lines, self._aliases)

    @cached_property
    def heights(self) -> Heights:
        return self.record.heights(self.samples)

    def with_copies_at(self, places: ndarray) -> ndarray:
        """The floor. Noise is copied too, and a hump of such copies would pass for a tone."""
        aliases, shares = self._aliases.of(signed(places, self.record.lengths))
        floors = self.noise_at(places)
        rows, columns = np.nonzero(shares * self.hann_at(aliases) > _WORTH_A_LOOK * floors[:, None])
        if len(rows):
            np.maximum.at(floors, rows, shares[rows, columns] * self.noise_at(aliases[rows, columns]))
        return floors
