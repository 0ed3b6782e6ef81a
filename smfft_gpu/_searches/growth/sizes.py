"""The fixed sequence of growth's lattices. People keep what they measured there, so nothing in here should change."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..._core.integers import divisors, next_prime
from ..._judge.sizes import LEAST_BINS
from ..._options import Options
from ..._sampling.lattices import ANY_AXIS, NO_SHIFTS, Lattice
from ..peeling.sizes import axes_in_turn

_FIRST_LATTICES, _FIRST_BINS = 3, 16
# Each new lattice has this share of the samples before it. That much is held out, and up to that much of a budget is
# left unused; a smaller share would make more lattices, and the fit's time grows with their number.
_SHARE = 1 / 5
# The share is this large until the lattices have the bins that the judge wants.
_EARLY_SHARE = 1 / 2
# A grid's subgroups come in coarse steps. One may pass the wanted size by the first factor; or by the second, in place
# of one that falls short by the third.
_EXCESS, _MOST_EXCESS, _SHORTFALL = 1.3, 3, 8
# An attempt adds lattices until they have this share of the wanted samples.
_ENOUGH = 0.6
# Where neighbours share a bin this many times as often as by chance, only the phases at the origins part them, so
# there are this many times as many lattices. On axes of 2 to 13 points, that leaves a seventh of the error.
_BLINDNESS, _PIECES = 4, 16


def _subgroup(shape: tuple[int, ...], number: int, most: float) -> dict[int, int]:
    """The folds of a large one with at most this many elements. Successive ones start on other axes."""
    axes = axes_in_turn(shape, number)
    folds = {}
    for axis in axes[number % len(axes) :] + axes[: number % len(axes)]:
        if (order := max(order for order in divisors(shape[axis]) if order <= max(most, 1))) > 1:
            folds[axis], most = order, most / order
    return folds


def _folds_on_a_grid(shape: tuple[int, ...], number: int, bins: float) -> dict[int, int]:
    folds = _subgroup(shape, number, _EXCESS * bins)
    if _SHORTFALL * math.prod(folds.values()) < bins:
        folds = _subgroup(shape, number, _MOST_EXCESS * bins)
    if folds:
        return folds
    orders = [(divisors(size)[1], axis) for axis, size in enumerate(shape) if size > 1] or [(1, 0)]
    order, axis = min(orders)
    return {axis: order}


def _lattice(options: Options, earlier: Sequence[Lattice], bins: float) -> Lattice:
    if options.on_grid:
        folds = _folds_on_a_grid(options.shape, len(earlier), bins)
    else:  # indices that differ by a multiple of the prime share a bin in any direction, so no prime comes twice
        folds = {ANY_AXIS: next_prime(max(bins, earlier[-1].bins if earlier else 0))}
    return Lattice(tuple(folds.items()), options.lows, options.shape, NO_SHIFTS)


def _is_half_blind(lattice: Lattice) -> bool:
    """Whether neighbours on some axis often share a bin, since its length has few of the folds' factors."""
    return lattice.on_grid and any(
        size > 1 and _BLINDNESS * math.prod(math.gcd(order, size) for order in lattice.orders) < lattice.bins
        for size in lattice.sizes
    )


def extended(lattices: Sequence[Lattice], options: Options) -> list[Lattice]:
    """With those that the next attempt adds: one, or more where a grid lacks a good subgroup of that size."""
    longer = list(lattices)
    while len(longer) < _FIRST_LATTICES:
        longer.append(_lattice(options, longer, _FIRST_BINS))
    before = sum(each.bins for each in longer)
    wanted, added = max(_SHARE * before, min(_EARLY_SHARE * before, LEAST_BINS)), 0
    while added < _ENOUGH * wanted:
        lattice = _lattice(options, longer, wanted)
        if _is_half_blind(lattice):
            lattice = _lattice(options, longer, max(wanted / _PIECES, _FIRST_BINS))
        longer.append(lattice)
        added += lattice.bins
    return longer
