"""Laying out Prony's passes: subgrids, and the shifts at which each is read."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..._core.caches import kept
from ..._core.integers import divisors
from ..._options import Options

# As in phase.cu and prony.h. Products of two indices must fit in 63 bits.
_MOST_AXES = 8
_MOST_ROWS = 56
_MOST_ENTRIES = 320
_LONGEST_AXIS = 2**31

# The shifts run along a pivot axis, which must be this long, and this share of the longest.
_SHORTEST_PIVOT, _LEAST_PIVOT_SHARE = 64, 16
# A bin needs this many places on the pivot for each term that it is to part.
_PLACES_PER_ORDER = 8
# A subgrid may fall this factor short of the bins that were asked for, or exceed them by the next.
_SHORTFALL, _EXCESS = 1.2, 3
# In noise: places that one phase can tell apart, and the ratio of successive reaches.
_PLACES_PER_PHASE, _REACH_GROWTH = 64, 12


@dataclass(frozen=True, eq=False)
class Pass:
    """`axes` and `probes` hold the PhaseAxis and Probe rows of phase.cu."""

    axes: ndarray
    probes: ndarray
    pivot: int
    stored: int
    mirrored: int
    depth: int

    @cached_property
    def subgrid(self) -> list[int]:
        return self.axes[:, 1].tolist()

    @cached_property
    def width(self) -> int:
        return self.stored + self.depth * len(self.probes)

    @cached_property
    def sample_count(self) -> int:
        return math.prod(self.subgrid) * self.width

    def cells(self, strides: ndarray) -> ndarray:
        """A bin's shifts lie together, so that neighbours in memory are read together."""
        sizes, subgrid = self.axes.T[:2]
        units = np.eye(len(sizes), dtype=np.int64)
        along = np.arange(self.stored)[:, None] * units[self.pivot]
        shifts = np.concatenate([along, *(along[: self.depth] + reach * units[axis] for axis, reach in self.probes)])
        corners = np.indices(subgrid).reshape(len(sizes), -1).T * (sizes // subgrid)
        return (corners[:, None] + shifts * strides % sizes).reshape(-1, len(sizes))


def first_pass_bins(terms: int, noisy: bool) -> float:
    """In noise a bin can part fewer terms, and more bins average more of it away."""
    return max(1.7 * terms, 256) if noisy else terms


def _sizes(terms: int, noisy: bool, pivots: int) -> list[tuple[float, int]]:
    """Each pass's bins, and the most terms that it can take from one.

    A pass is sized for the terms in the overfull bins of the last, whose counts are Poisson.
    """
    first = first_pass_bins(terms, noisy)
    if noisy:
        return [(first, 4), (max(terms / 2.5, 64), 6), *[(max(terms / 4, 32), 6)] * (1 if terms < 200 else 2)]
    if pivots > 1:
        return [(first, 4), (terms / 8, 4), (terms / 40, 6)]
    return [(first, 6), (terms // 64, 10)]


def _subgrid(shape: tuple[int, ...], order: list[int], bins: float) -> list[int] | None:
    """Divisors whose product is near `bins`, taken from the axes in the given order."""
    subgrid = [1] * len(shape)
    for axis in order:
        if bins <= _SHORTFALL:
            break
        usable = [divisor for divisor in divisors(shape[axis]) if divisor <= _EXCESS * bins]
        subgrid[axis] = next((divisor for divisor in usable if _SHORTFALL * divisor >= bins), usable[-1])
        bins /= subgrid[axis]
    return subgrid if bins <= _SHORTFALL else None


def _random_unit(rng: np.random.Generator, size: int) -> int:
    while math.gcd(unit := int(rng.integers(1, size)), size) > 1:
        pass
    return unit


def _reaches(choices: int, on_pivot: bool, noisy: bool) -> list[int]:
    """How far the probes go along an axis on which a bin's terms have this many possible places."""
    reaches = [1] if choices > 1 and not on_pivot else []
    while noisy and choices > _PLACES_PER_PHASE * (reaches or [1])[-1]:
        reaches.append(_REACH_GROWTH * (reaches or [1])[-1])
    return reaches


@kept(64)
def fit_passes(shape: tuple[int, ...], terms: int, signed: bool, noisy: bool) -> tuple[Pass, ...]:
    """With unit strides, and indices from 0. Empty if the axes lack the divisors, or the length, that they need."""
    axes, longest = range(len(shape)), max(shape)
    pivots = [axis for axis in reversed(axes) if shape[axis] >= max(_SHORTEST_PIVOT, longest // _LEAST_PIVOT_SHARE)]
    if not pivots or len(shape) > _MOST_AXES or longest > _LONGEST_AXIS:
        return ()
    passes = []
    for number, (bins, order) in enumerate(_sizes(terms, noisy, len(pivots))):
        pivot = pivots[number % len(pivots)]
        subgrid = _subgrid(shape, [(pivot + 1 + step) % len(shape) for step in axes], bins)
        if subgrid is None or shape[pivot] < _PLACES_PER_ORDER * order * subgrid[pivot]:
            return ()
        probes = [
            (axis, reach) for axis in axes for reach in _reaches(shape[axis] // subgrid[axis], axis == pivot, noisy)
        ]
        table = np.array([[size, divisor, 1, 1, 0] for size, divisor in zip(shape, subgrid, strict=True)])
        mirrored = 0 if signed else order
        each = Pass(
            table, np.reshape(probes, (-1, 2)).astype(int), pivot, 2 * order + 1 - mirrored, mirrored, order + noisy
        )
        rows = mirrored + each.width
        if rows > _MOST_ROWS or (order + 1) * (rows + 1) > _MOST_ENTRIES:
            return ()
        passes.append(each)
    return tuple(passes)


def draw_strides(passes: tuple[Pass, ...], options: Options, rng: np.random.Generator) -> ndarray:
    """Each pass's `axes`, completed.

    Unit stride is kindest to the cache; on later passes, a random one parts the neighbours that it left.
    """
    tables = np.stack([each.axes for each in passes])
    tables[..., 4] = options.lows
    for table, each in zip(tables[1:], passes[1:], strict=True):
        size = options.shape[each.pivot]
        stride = _random_unit(rng, size)
        table[each.pivot, 2:4] = stride, pow(stride, -1, size)
    return tables
