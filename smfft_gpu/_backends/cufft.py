"""Transforms as cuFFT's layouts, and the kernels of ffts.cu that fill in where it has none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate, groupby, zip_longest
from typing import Any

import numpy as np

from .base import Backend, Grid
from .cufft_plans import Plans, Transform
from .steps import Array, Block, Launch, Step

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
    table = {"short_axes": backend.constant(axes), "axis_count": len(axes), "row_size": own.shape[1]}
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


def _planned(plans: Plans, first: Array, sizes: tuple[int, ...], strides: tuple[int, int, int], inverse: bool) -> Step:
    step, distance, count = strides
    transform = Transform(sizes, (sizes, step, distance), (sizes, step, distance), count)
    return partial(plans.run, transform, first, first, inverse)


def _through_a_packed_copy(plans: Plans, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
    backend = plans.backend
    counts = [len(values) * block.lines * block.width for block in blocks]
    *starts, total = 0, *accumulate(count * block.size for count, block in zip(counts, blocks, strict=True))
    packed = backend.xp.empty(total, values.dtype)
    table = [(each.start, at, each.lines, each.size, each.width) for each, at in zip(blocks, starts, strict=True)]
    move = partial(
        backend.bind,
        "pack_blocks",
        Grid(len(values) * len(blocks), total // len(values) // len(blocks)),
        _rows(values),
        {"numbers": values, "packed": packed, "packings": backend.constant(table), "blocks": len(blocks)},
    )
    transforms = [
        _planned(plans, packed[start:], block.sizes, (1, block.size, count), inverse)
        for block, start, count in zip(blocks, starts, counts, strict=True)
    ]
    return [move(back=False), *transforms, move(back=True)]


def fft_steps(plans: Plans, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
    steps = [step for block in blocks for step in _short_ffts(plans.backend, values, block, inverse)]
    for parts in zip_longest(*map(_long_parts, blocks)):
        awkward = []
        for part in filter(None, parts):
            if strides := _strides(values, part):
                steps.append(_planned(plans, values[:, part.start :], part.sizes, strides, inverse))
            else:
                awkward.append(part)
        if awkward:
            steps += _through_a_packed_copy(plans, values, awkward, inverse)
    return steps


def _packed(sizes: tuple[int, ...]) -> tuple[tuple[int, ...], int, int]:
    return sizes, 1, math.prod(sizes)


def real_fft_steps(plans: Plans, halves: Array, out: Array) -> list[Step]:
    (*folds, stored), line = halves.shape[1:], out.shape[-1:]
    around = plans.backend.fft_steps(halves.reshape(len(halves), -1), [Block(0, tuple(folds), stored)], inverse=True)
    transform = Transform(line, _packed((stored,)), _packed(line), halves.size // stored)
    return [*around, partial(plans.run, transform, halves, out, True)]


def dense_fft_steps(
    plans: Plans, shape: tuple[int, ...], dtype: np.dtype[Any], inverse: bool
) -> tuple[list[Step], Array]:
    """`cupyx.scipy.fft` would copy an array of one axis, and fail on a real one that is not aligned as complex."""
    sizes, is_real = shape[1:], dtype.kind != "c"
    own, inverse = sizes[-_MOST_AXES:], inverse and not is_real
    stored = (*own[:-1], own[-1] // 2 + 1) if is_real else own
    out = plans.backend.xp.empty((*shape[: -len(own)], *stored), np.result_type(dtype, np.complex64))
    transform = Transform(own, _packed(own), _packed(stored), math.prod(shape[: -len(own)]))

    def last_axes(arrays: Array) -> None:
        if own[-1] == 1:  # cuFFT has no real transform of one number
            out[...] = arrays
        else:
            is_usable = arrays.flags.c_contiguous and not arrays.data.ptr % out.itemsize
            plans.run(transform, arrays if is_usable else arrays.copy(), out, inverse)

    leading = Block(0, sizes) if own[-1] == 1 else Block(0, sizes[:-_MOST_AXES], math.prod(stored))
    return [
        Launch(last_axes, ("arrays",)),
        *plans.backend.fft_steps(out.reshape(len(out), -1), [leading], inverse),
    ], out
