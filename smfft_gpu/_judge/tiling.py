"""Cutting an array into slabs, runs and steps, for the scan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._sampling.waves import digit_turns, padded

# A term costs one phase for each step, run and slab, so the three counts are kept alike.
_STEPS = 256
_SLABS = 256
_LEAST_SLAB, MOST_SLAB = 2**12, 2**20


class Level(NamedTuple):
    """(count, axes) cells, and their table for waves.h."""

    cells: ndarray
    turns: ndarray


class Tiling(NamedTuple):
    """Every element is the sum of a cell of each level. A slab is a box of the shape `box`."""

    box: tuple[int, ...]
    slabs: Level
    runs: Level
    steps: Level


def slab_size(elements: int) -> int:
    return min(max(elements // _SLABS, _LEAST_SLAB), MOST_SLAB)


def _box(outer: tuple[int, ...], axes: Sequence[int], most: int) -> tuple[int, ...]:
    """Of up to `most` elements: whole axes in the given order, and then an even part of the next."""
    sides = [1] * len(outer)
    for axis in axes:
        parts = -(-outer[axis] // most)
        sides[axis] = -(-outer[axis] // parts)
        if parts > 1:
            break
        most //= sides[axis]
    return tuple(sides)


def _corners(outer: tuple[int, ...], inner: tuple[int, ...], axes: Sequence[int]) -> ndarray:
    """Of boxes that cover `outer`, with the first of `axes` varying fastest.

    The last box on an axis moves back to fit, and overlaps its neighbour.
    """
    counts = [-(-outer[axis] // inner[axis]) for axis in axes]
    rest, corners = np.arange(math.prod(counts)), np.zeros((math.prod(counts), len(outer)), np.int64)
    for axis, count in zip(axes, counts, strict=True):
        rest, place = np.divmod(rest, count)
        corners[:, axis] = np.minimum(place * inner[axis], outer[axis] - inner[axis])
    return corners


@lru_cache(maxsize=4)
def tile(shape: tuple[int, ...], strides: tuple[int, ...] | None, slab_elements: int) -> Tiling:
    """In the order of memory. No `strides` means that each slab will be copied, in C order."""
    axes = [axis for axis in reversed(range(len(shape))) if shape[axis] > 1] or [0]
    along = len(axes)
    if strides is not None:
        axes.sort(key=lambda axis: abs(strides[axis]))
        # A run has one stride, so it spans only axes that carry on where the last one ends.
        along = 1
        while along < len(axes) and strides[axes[along]] == strides[axes[along - 1]] * shape[axes[along - 1]]:
            along += 1
    slab = _box(shape, axes, slab_elements)
    run, element = _box(slab, axes[:along], _STEPS), (1,) * len(shape)
    levels = (_corners(outer, inner, axes) for outer, inner in [(shape, slab), (slab, run), (run, element)])
    return Tiling(slab, *(Level(cells, padded(digit_turns(cells, shape))) for cells in levels))
