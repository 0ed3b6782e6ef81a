"""cuFFT plans that run in place on kept buffers, and the kernels of ffts.cu that fill in for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate, groupby, zip_longest

import numpy as np

from .base import Array, Backend, Grid
from .steps import Block, Step

_MOST_AXES = 3  # in one plan
_LONGEST_SHORT = 16  # as in ffts.cu


def _rows(values: Array) -> dict[str, int]:
    return {"row_bytes": values.strides[0], "single": values.dtype == np.complex64}


def _is_short(block: Block, axis: int) -> bool:
    return len(block.sizes) > _MOST_AXES and block.sizes[axis] <= _LONGEST_SHORT


def _short_ffts(backend: Backend, values: Array, block: Block, inverse: bool) -> list[Step]:
    axes = [
        (length, block.width * math.prod(block.sizes[axis + 1 :]))
        for axis, length in enumerate(block.sizes)
        if _is_short(block, axis)
    ]
    if not axes:
        return []
    own = values[:, block.columns]
    table = {"short_axes": backend.table(axes), "axis_count": len(axes), "row_size": own.shape[1]}
    grid = Grid(len(values), own.shape[1] // 2)
    return [backend.bind("short_ffts", grid, _rows(values), table, numbers=own, inverse=inverse)]


def _long_parts(block: Block) -> list[Block]:
    """Its other axes, in runs that one plan can take."""
    parts = []
    for short, run in groupby(range(len(block.sizes)), partial(_is_short, block)):
        axes = [] if short else list(run)
        for first in axes[::_MOST_AXES]:
            end = min(first + _MOST_AXES, axes[-1] + 1)
            before, after = math.prod(block.sizes[:first]), math.prod(block.sizes[end:])
            parts.append(Block(block.start, block.sizes[first:end], block.width * after, block.lines * before))
    return parts


def _strides(values: Array, block: Block) -> tuple[int, int, int] | None:
    """The step within a transform, that between two, and their number; None if one such step does not do."""
    rows, pitch = values.shape
    if block.width > 1:
        return (block.width, 1, block.width) if rows * block.lines == 1 else None
    if rows == 1 or block.lines * block.size == pitch:
        return 1, block.size, rows * block.lines
    return (1, pitch, rows) if block.lines == 1 else None


def _planned(
    backend: Backend, first: Array, sizes: tuple[int, ...], strides: tuple[int, int, int], inverse: bool
) -> Step:
    cufft, (step, distance, count) = backend.xp.cuda.cufft, strides
    kind = cufft.CUFFT_C2C if first.dtype == np.complex64 else cufft.CUFFT_Z2Z
    plan = cufft.PlanNd(sizes, sizes, step, distance, sizes, step, distance, kind, count, "C", -1, None)
    return partial(plan.fft, first, first, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)


def _through_a_packed_copy(backend: Backend, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
    counts = [len(values) * block.lines * block.width for block in blocks]
    *starts, total = 0, *accumulate(count * block.size for count, block in zip(counts, blocks, strict=True))
    packed = backend.xp.empty(total, values.dtype)
    table = [(each.start, at, each.lines, each.size, each.width) for each, at in zip(blocks, starts, strict=True)]
    move = partial(
        backend.bind,
        "pack_blocks",
        Grid(len(values) * len(blocks), total // len(values) // len(blocks)),
        _rows(values),
        {"numbers": values, "packed": packed, "packings": backend.table(table), "blocks": len(blocks)},
    )
    transforms = [
        _planned(backend, packed[start:], block.sizes, (1, block.size, count), inverse)
        for block, start, count in zip(blocks, starts, counts, strict=True)
    ]
    return [move(back=False), *transforms, move(back=True)]


def fft_steps(backend: Backend, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
    steps = [step for block in blocks for step in _short_ffts(backend, values, block, inverse)]
    for parts in zip_longest(*map(_long_parts, blocks)):
        awkward = []
        for part in filter(None, parts):
            if strides := _strides(values, part):
                steps.append(_planned(backend, values[:, part.start :], part.sizes, strides, inverse))
            else:
                awkward.append(part)
        if awkward:
            steps += _through_a_packed_copy(backend, values, awkward, inverse)
    return steps


def real_fft_steps(backend: Backend, halves: Array, out: Array) -> list[Step]:
    cufft, (*folds, stored), length = backend.xp.cuda.cufft, halves.shape[1:], out.shape[-1]
    around = backend.fft_steps(halves.reshape(len(halves), -1), [Block(0, tuple(folds), stored)], inverse=True)
    lines = halves.size // stored
    plan = cufft.PlanNd((length,), (stored,), 1, stored, (length,), 1, length, cufft.CUFFT_C2R, lines, "C", -1, length)
    return [*around, partial(plan.fft, halves, out, cufft.CUFFT_INVERSE)]
