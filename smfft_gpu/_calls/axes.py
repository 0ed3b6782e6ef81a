"""A transform over some of an array's axes: a batch of transforms, whose results are joined into one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import get_array_module, on_device_of
from .._errors import RecoveryError, gathered_warnings, warn_caller
from .._loop.workspace import Workspace
from .._options import check_count
from .._results.spectrum import SparseSpectrum
from .._sources import is_in_memory
from .inputs import recover_batch

# Each has a history in the loop until its batch is done.
_SLICES_AT_ONCE = 2**12


def check_axes(axes: Any, dimensions: int) -> tuple[int, ...]:
    """In rising order, and counted from 0."""
    if axes is None:
        return tuple(range(dimensions))
    given = [check_count("an axis", axis, -dimensions) for axis in (axes if np.ndim(axes) else [axes])]
    chosen = {axis % dimensions for axis in given if axis is not None and axis < dimensions}
    if not 0 < len(chosen) == len(given):
        raise ValueError(f"axes must be one or more different ones from {-dimensions} to {dimensions - 1}, not {axes}")
    return tuple(sorted(chosen))


def _batches(array: Any, axes: Sequence[int], others: Sequence[int]) -> Iterator[Any]:
    """Of the slices along `axes`, in C order. An array that is not in memory is never copied whole."""
    if is_in_memory(array):
        with on_device_of(array):
            stack = array.transpose(*others, *axes).reshape(-1, *(array.shape[axis] for axis in axes))
        yield from (stack[first : first + _SLICES_AT_ONCE] for first in range(0, len(stack), _SLICES_AT_ONCE))
        return
    for position in np.ndindex(*(array.shape[axis] for axis in others)):
        fixed = dict(zip(others, position, strict=True))
        yield [array[tuple(fixed.get(axis, slice(None)) for axis in range(len(array.shape)))]]


def _joined_residual(parts: Sequence[SparseSpectrum], values: Any, unit: float) -> float:
    """The slices' misfits and their terms add up to the array's power."""
    misfit = sum((part.noise * part._scale / unit) ** 2 for part in parts if part.residual)
    return math.sqrt(misfit / (misfit + float((abs(values / unit) ** 2).sum()))) if misfit else 0.0


def _joined(
    parts: Sequence[SparseSpectrum], shape: tuple[int, ...], axes: tuple[int, ...], others: list[int]
) -> SparseSpectrum:
    xp, counts = get_array_module(parts[0].values), [len(part) for part in parts]
    positions = np.indices([shape[axis] for axis in others]).reshape(len(others), -1).T
    own, values = xp.concatenate([part.indices for part in parts]), xp.concatenate([part.values for part in parts])
    indices = xp.concatenate([xp.asarray(np.repeat(positions, counts, axis=0)), own], axis=1)
    if (moved := [*others, *axes]) != sorted(moved):
        indices = indices[:, xp.asarray(np.argsort(moved))]
        order = xp.lexsort(indices.T[::-1])
        indices, values = indices[order], values[order]
    threshold, noise = max(part.threshold for part in parts), max(part.noise for part in parts)
    unit = max(float(abs(values).max()) if len(values) else 0, noise * parts[0]._scale, 1e-300)
    return replace(
        parts[0],
        _support=indices,
        values=values,
        shape=shape,
        _axes=axes,
        threshold=threshold,
        residual=_joined_residual(parts, values, unit),
        noise=noise,
        samples_used=sum(part.samples_used for part in parts),
        method="sparse" if any(part.method == "sparse" for part in parts) else "dense",
        verified="full" if all(part.verified == "full" for part in parts) else "sampled",
    )


def transform_axes(workspace: Workspace, array: Any, axes: tuple[int, ...]) -> SparseSpectrum:
    """The workspace is for one slice."""
    shape = tuple(array.shape)
    others = [axis for axis in range(len(shape)) if axis not in axes]
    parts: list[SparseSpectrum] = []
    with gathered_warnings() as warned:
        for batch in _batches(array, axes, others):
            for result in recover_batch(workspace, batch):
                if isinstance(result, RecoveryError):
                    raise RecoveryError(f"slice {len(parts)}, counted in C order: {result}", result.partial)
                if isinstance(result, Exception):
                    raise result
                parts.append(result)
    if warned:
        warn_caller(f"in {len(warned)} of the {len(parts)} slices, such as this one, {warned[0]}")
    with on_device_of(parts[0].values):
        return _joined(parts, shape, axes, others)
