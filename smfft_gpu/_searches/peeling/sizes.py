"""Choosing lattices: how many, with how many bins, and how many digits in a phase.

The lattices of `preset="lean"` are `plan.points`, so whatever `lean_lattices` reaches may not change.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest
from operator import attrgetter
from typing import NamedTuple

from ..._core.integers import next_prime
from ..._options import MAX_AXIS, Options
from ..._sampling.digits import LEAST_RADIX
from ..._sampling.folds import bin_count
from ..._sampling.geometry import choose_folds
from ..._sampling.lattices import ANY_AXIS, Lattice

# Three lattices peel a random support from 1.22 bins a term on. A short one needs some to spare.
LATTICES, _BINS_PER_TERM, _SPARE_BINS = 3, 0.43, 8
# Two lattices do, if they have this many bins a term and to spare.
_ROOMY_PER_TERM, _ROOMY_SPARE = 1.5, 32
# One more lattice gets peeling going again with this many bins for each term that is left.
_TOP_UP_PER_TERM, _LEAST_BINS = 0.3, 7
# Each attempt works through all the lattices again, so a new one has at least this share of the largest one's bins.
_LEAST_TOP_UP_SHARE = 1 / 16
# Places in a phase, for each multiple of a bin's noise in the faintest term. Half a place is then 6 standard errors.
PLACES_PER_SNR = 0.5
_MOST_RADIX = 2**40
# Against noise, a lattice may grow by this factor or to this many bins. Past that, the ladder is the cheaper search.
_MOST_NOISE_GROWTH, _ALWAYS_AFFORDABLE = 4, 64
# A lattice for fainter terms would be past the limit on terms.
_LEAST_SNR = 2**-10
# A grid's subgroups may have this many times the wanted bins.
_MOST_EXCESS = 16
# After its first, a lean plan's lattices have this many bins a term, and this many standard deviations more.
_LEAN_PER_TERM, _LEAN_DEVIATIONS = 0.35, 3
# The least bins in a lean plan's lattices, over its terms, in the order of preference.
_LEAN_GROWTHS = (0, 1, 2, 4, 8, 16, 32)
# The first look outside the shape goes this many times its size to either side.
_WIDENING = 4

# A lattice works out its shifts only once.
_lattice = lru_cache(maxsize=256)(Lattice)


def bins_for(terms: float) -> float:
    return _BINS_PER_TERM * terms + _SPARE_BINS


def terms_for(bins: float) -> int:
    return math.ceil(bins / _BINS_PER_TERM)


class Need(NamedTuple):
    """What new lattices must be able to read.

    Attributes:
        snr: The faintest term, over the error of one sample.
        noisy: That error is more than rounding.
        widenings: 0 for the indices of the shape, 1 for those near it too, and 2 for any.
        affordable: A subgroup may have this many bins, however few are wanted.
        persistent: On a grid with blind spots, where the ladder is dear too, lattices may grow as far as noise asks.
        first_axes: A subgroup goes around these before any others.
        anchor: The cell to take as the origin, in place of a random one.
    """

    options: Options
    snr: float
    noisy: bool = False
    widenings: int = 0
    affordable: float = 0
    persistent: bool = True
    first_axes: tuple[int, ...] = ()
    anchor: tuple[int, ...] | None = None

    def _extents(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        shape = self.options.shape
        if not self.widenings:
            return self.options.lows, shape
        reaches = [min(_WIDENING * size, MAX_AXIS) if self.widenings == 1 else MAX_AXIS for size in shape]
        return tuple(-reach for reach in reaches), tuple(2 * reach for reach in reaches)

    def _radix(self, bins: int) -> int:
        return int(min(PLACES_PER_SNR * self.snr * math.sqrt(bins), _MOST_RADIX))

    def is_met_by(self, lattice: Lattice) -> bool:
        readable = self.snr * math.sqrt(lattice.bins) >= lattice.least_snr
        return readable and (lattice.lows, lattice.sizes) == self._extents()

    def _folds(self, bins: float, earlier: Sequence[Lattice], avoided: int) -> tuple[tuple[int, int], ...] | None:
        shape = self.options.shape
        if not self.options.on_grid:
            # Indices that differ by a multiple of the prime share a bin in any direction, so no prime comes twice.
            prime, taken = next_prime(bins), [avoided] + [each.bins for each in earlier]
            while prime in taken:
                prime = next_prime(prime)
            return ((ANY_AXIS, prime),)
        most = max(_MOST_EXCESS * bins, self.affordable)
        axes = list(dict.fromkeys([*self.first_axes, *axes_in_turn(shape, len(earlier))]))
        # Around an axis whose length shares no factor with another's there is only one line, and once is enough.
        alone = {each.folds[0][0] for each in earlier if len(each.folds) == 1 and each.bins == shape[each.folds[0][0]]}
        spent = {axis for axis in alone if math.gcd(shape[axis], self.options.size // shape[axis]) == 1}
        for usable in [axis for axis in axes if axis not in spent], axes:
            folds = choose_folds(shape, usable, bins) or choose_folds(shape, usable, bins, most / bins)
            if folds and math.prod(folds.values()) <= most:
                return tuple(folds.items())
        return None

    def lattice(self, bins: float, earlier: Sequence[Lattice], avoided: int) -> Lattice | None:
        """The cheapest with about `bins` bins or more, but not `avoided`. None if noise or the grid allows none."""
        candidates: list[Lattice] = []
        if self.persistent and self.noisy and self.options.has_blind_spots:
            bins = max(bins, (LEAST_RADIX / PLACES_PER_SNR / max(self.snr, _LEAST_SNR)) ** 2)
        most = max(_MOST_NOISE_GROWTH * bins, _ALWAYS_AFFORDABLE)
        while bins <= most and (self.noisy or not candidates):
            folds = self._folds(bins, earlier, avoided)
            if folds and (radix := self._radix(bin_count(folds))) >= LEAST_RADIX:
                # With only one shift, the fit would pass on so much noise that the judge could not recognise it.
                candidates.append(_lattice(folds, *self._extents(), radix, 1 + self.noisy, self.anchor))
            bins *= 2
        return min(candidates, key=attrgetter("sample_count"), default=None)

    def completing(
        self, terms: float, earlier: Sequence[Lattice], avoided: int, boost: int = 1, least_bins: int = 0
    ) -> list[Lattice]:
        """What it takes beside the `earlier` lattices to peel this many more terms; empty if that cannot be had."""
        each = bins_for(terms)
        useful = [lattice for lattice in earlier if self.is_met_by(lattice) and 2 * lattice.bins >= each]
        if len(useful) >= LATTICES:
            each = max(_TOP_UP_PER_TERM * terms, _LEAST_BINS, _LEAST_TOP_UP_SHARE * max(one.bins for one in useful))
        new: list[Lattice] = []
        for left in range(max(LATTICES - len(useful), 1), 0, -1):
            # A grid's sizes come in coarse steps, and what one lattice has too many the next may lack.
            surplus = (sum([lattice.bins for lattice in new]) - len(new) * each) * self.options.on_grid
            bins = max(boost * max(each - surplus / left, each / 2), least_bins * (not new))
            if not (lattice := self.lattice(bins, [*earlier, *new], avoided)):
                return []
            new.append(lattice)
            if sum([lattice.bins >= _ROOMY_PER_TERM * terms + _ROOMY_SPARE for lattice in (*useful, *new)]) >= 2:
                break
        return new

    def _lean_from(self, terms: int, least_bins: float, avoided: int) -> list[Lattice]:
        lattices: list[Lattice] = []
        sharing_pairs, bins = terms * (terms - 1) / 2, terms + _SPARE_BINS
        while len(lattices) < LATTICES or sharing_pairs > self.options.failure_probability:
            if not (lattice := self.lattice(max(bins, least_bins), lattices, avoided)):
                return []
            lattices.append(lattice)
            sharing_pairs, bins = (
                sharing_pairs / lattice.bins,
                round(_LEAN_PER_TERM * terms + _LEAN_DEVIATIONS * math.sqrt(terms)) + _SPARE_BINS,
            )
        return lattices

    def lean_lattices(self, terms: int, avoided: int) -> list[Lattice]:
        """Enough to peel at the first try, since no more can be had; empty if there are none.

        Evenly spaced indices fill the bins evenly, so the first lattice has a bin for each term. Further ones are
        added until no two terms are likely to share a bin in all. On a grid that may take larger subgroups.
        """
        for growth in _LEAN_GROWTHS:
            lattices = self._lean_from(terms, growth * (terms + _SPARE_BINS), avoided)
            if can_part(lattices, terms, self.options.failure_probability, self.options):
                return lattices
        return []


def axes_in_turn(shape: tuple[int, ...], number: int) -> list[int]:
    """One axis of each length after another, so that a subgroup sees them all. `number` picks the first length."""
    by_length = defaultdict(list)
    for axis, size in enumerate(shape):
        by_length[size].append(axis)
    groups = [by_length[size] for size in sorted(by_length, reverse=True)]
    groups = groups[number % len(groups) :] + groups[: number % len(groups)]
    return [axis for layer in zip_longest(*groups) for axis in layer if axis is not None]


def can_part(lattices: Sequence[Lattice], terms: float, pairs_left: float, options: Options) -> bool:
    """Whether they part all but about `pairs_left` pairs of this many terms.

    On a grid, indices that agree modulo the orders of all the folds share a bin whatever the directions.
    """
    if not (lattices and options.on_grid):
        return bool(lattices)
    period = math.lcm(*(order for each in lattices for order in each.orders))
    classes = math.prod(math.gcd(size, period) for size in options.shape)
    return classes == options.size or (pairs_left > 0 and classes >= terms * terms / 2 / pairs_left)
