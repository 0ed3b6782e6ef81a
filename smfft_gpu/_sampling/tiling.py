"""Cutting an array into slabs, runs and steps, for the scan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._core.caches import kept
from .._core.integers import divisors
from .waves import digit_turns, padded

# A term costs one phase for each step, run and slab, so the three counts are kept alike.
_STEPS = 256
_SLABS = 256
_LEAST_SLAB, MOST_SLAB = 2**12, 2**20


class Level(NamedTuple):
    """(count, axes) cells, and their table for waves.h."""

    cells: ndarray
    turns: ndarray


class Tiling(NamedTuple):
    """Every element is the sum of a cell of each level. A slab is a box of the shape `box`.

    A run is one of the shape `run`, and its steps go through `run_sides` in C order.
    """

    box: tuple[int, ...]
    run: tuple[int, ...]
    run_sides: tuple[int, ...]
    slabs: Level
    runs: Level
    steps: Level


def slab_size(elements: int) -> int:
    return min(max(elements // _SLABS, _LEAST_SLAB), MOST_SLAB)


def box_within(outer: tuple[int, ...], axes: Sequence[int], most: int) -> tuple[int, ...]:
    """Of up to `most` elements: whole axes in the given order, and then an even part of the next."""
    sides = [1] * len(outer)
    for axis in axes:
        parts = -(-outer[axis] // most)
        sides[axis] = -(-outer[axis] // parts)
        if parts > 1:
            break
        most //= sides[axis]
    return tuple(sides)


def corners_of(outer: tuple[int, ...], inner: tuple[int, ...], axes: Sequence[int]) -> ndarray:
    """Of boxes that cover `outer`, with the first of `axes` varying fastest.

    The last box on an axis moves back to fit, and overlaps its neighbour.
    """
    counts = [-(-outer[axis] // inner[axis]) for axis in axes]
    rest, corners = np.arange(math.prod(counts)), np.zeros((math.prod(counts), len(outer)), np.int64)
    for axis, count in zip(axes, counts, strict=True):
        rest, place = np.divmod(rest, count)
        corners[:, axis] = np.minimum(place * inner[axis], outer[axis] - inner[axis])
    return corners


def _memory_order(shape: tuple[int, ...], strides: tuple[int, ...] | None) -> tuple[list[int], list[int]]:
    """The axes from the fastest on, and the first few of them that a run may span."""
    axes = [axis for axis in reversed(range(len(shape))) if shape[axis] > 1] or [0]
    if strides is None:
        return axes, axes
    axes.sort(key=lambda axis: abs(strides[axis]))
    # A run has one stride, so it spans only axes that carry on where the last one ends.
    along = 1
    while along < len(axes) and strides[axes[along]] == strides[axes[along - 1]] * shape[axes[along - 1]]:
        along += 1
    return axes, axes[:along]


@lru_cache(maxsize=16)
def even_runs(shape: tuple[int, ...], strides: tuple[int, ...] | None, most: int) -> list[tuple[int, ...]]:
    """The shapes of those of up to `most` elements that tile the array without overlap, from the shortest on."""
    runs, sides = [], [1] * len(shape)
    for axis in _memory_order(shape, strides)[1]:
        for side in divisors(shape[axis])[1:]:
            sides[axis] = side
            runs += [tuple(sides)] * (math.prod(sides) <= most)
    return runs


@kept(8)
def tile(
    shape: tuple[int, ...], strides: tuple[int, ...] | None, slab_elements: int, run: tuple[int, ...] | None = None
) -> Tiling:
    """In the order of memory. No `strides` means that each slab will be copied, in C order.

    A given `run` is one of `even_runs`, and the slabs then hold whole ones.
    """
    axes, along = _memory_order(shape, strides)
    if run:
        grid = tuple(size // side for size, side in zip(shape, run, strict=True))
        counts = box_within(grid, axes, slab_elements // math.prod(run))
        slab = tuple(count * side for count, side in zip(counts, run, strict=True))
    else:
        slab = box_within(shape, axes, slab_elements)
        run = box_within(slab, along, _STEPS)
    levels = (corners_of(outer, inner, axes) for outer, inner in [(shape, slab), (slab, run), (run, (1,) * len(shape))])
    run_sides = tuple(run[axis] for axis in reversed(axes) if run[axis] > 1)
    return Tiling(slab, run, run_sides, *(Level(cells, padded(digit_turns(cells, shape))) for cells in levels))


def bins_of_runs(tiling: Tiling, shape: tuple[int, ...]) -> tuple[ndarray, ndarray, ndarray]:
    """Numbers the runs of an even tiling in C order, by a part for each slab and one for each run within it.

    The third array has the number of runs at the start of each slab that the slab before it holds too.
    """
    corners, grid = tiling.slabs.cells, np.array(shape) // tiling.run
    pitches = np.append(np.cumprod(grid[:0:-1])[::-1], 1)
    shared = (-corners % tiling.box * len(tiling.runs.cells) // tiling.box).sum(1)
    return corners // tiling.run @ pitches, tiling.runs.cells // tiling.run @ pitches, shared
