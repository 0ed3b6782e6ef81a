"""A transform over some of an array's axes is a batch of transforms, one for each slice."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.arrays import on_device_of
from .._errors import RecoveryError, message_of, warnings_of_a_batch
from .._loop.outcome import Outcome
from .._loop.workspace import Workspace
from .._options import check_count
from .._results.spectrum import SparseSpectrum
from .._sources import StoredSource, is_in_memory, stored_array
from .._sources.chunked import is_lazy
from .inputs import run
from .joining import joined

# Slices that must be loaded, or copied to make a stack, are taken together up to this many elements.
_LOADED_AT_ONCE = 2**22


def check_axes(axes: Any, dimensions: int) -> tuple[int, ...]:
    """In the given order, and counted from 0."""
    if axes is None:
        return tuple(range(dimensions))
    given = [check_count("an axis", axis, -dimensions) for axis in (axes if np.ndim(axes) else [axes])]
    chosen = tuple(axis % dimensions for axis in given if axis is not None and axis < dimensions)
    if not 0 < len(set(chosen)) == len(given):
        raise ValueError(f"axes must be one or more different ones from {-dimensions} to {dimensions - 1}, not {axes}")
    return chosen


def _stacks_in_memory(array: Any, leading: int) -> Iterator[Any]:
    """The slices are counted by its first `leading` axes."""
    spacings = [
        (length, stride) for length, stride in zip(array.shape[:leading], array.strides, strict=False) if length > 1
    ]
    is_a_view = all(outer == length * stride for (_, outer), (length, stride) in pairwise(spacings))
    step = len(array) if is_a_view else _LOADED_AT_ONCE * len(array) // array.size
    for first in range(0, len(array), step or 1):
        if step:
            with on_device_of(array):
                stack = array[first : first + step].reshape(-1, *array.shape[leading:])
            yield stack
        else:
            yield from _stacks_in_memory(array[first], leading - 1)


def _stacks(array: Any, axes: Sequence[int], others: Sequence[int]) -> Iterator[Any]:
    """Of the slices along `axes`, in C order. A large array is never copied whole."""
    shape = [array.shape[axis] for axis in axes]
    if is_in_memory(array):
        yield from _stacks_in_memory(array.transpose(*others, *axes), len(others))
        return
    *outer, last = others
    step = max(1, _LOADED_AT_ONCE // math.prod(shape)) if is_lazy(array) else array.shape[last]
    for position in np.ndindex(*(array.shape[axis] for axis in outer)):
        for first in range(0, array.shape[last], step):
            fixed = dict(zip(outer, position, strict=True)) | {last: slice(first, first + step) if step > 1 else first}
            part = array[tuple(fixed.get(axis, slice(None)) for axis in range(len(array.shape)))]
            yield np.moveaxis(np.asarray(part), last - len(outer), 0) if step > 1 else [stored_array(part)]


def transform_axes(workspace: Workspace, array: Any, axes: tuple[int, ...]) -> SparseSpectrum:
    """The workspace is for one slice, and the axes are in rising order."""
    shape = tuple(array.shape)
    others = [axis for axis in range(len(shape)) if axis not in axes]
    outcomes: list[Outcome] = []
    with warnings_of_a_batch(math.prod(shape[axis] for axis in others), "slices"):
        for stack in _stacks(array, axes, others):
            outcome = run(workspace, StoredSource(stack), stack[0])
            for signal, error in sorted(outcome.others.items()):
                if isinstance(error, RecoveryError):
                    place = f"slice {sum(len(each.counts) for each in outcomes) + signal}, counted in C order: "
                    raise RecoveryError(message_of(error).within(place), error.partial)
                if isinstance(error, Exception):
                    raise error
            outcomes.append(outcome)
    with on_device_of(array):
        return joined(outcomes, shape, axes, others)
