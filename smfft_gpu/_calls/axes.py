"""A transform over some of an array's axes is a batch of transforms, one for each slice."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import on_device_of
from .._errors import RecoveryError, WarningsOfABatch, message_of
from .._loop.outcome import Outcome
from .._loop.workspace import Workspace
from .._options import check_count
from .._results.spectrum import SparseSpectrum
from .._sources import StoredSource, is_in_memory, stored_array
from .._sources.chunked import is_lazy, loaded
from .halving import halved
from .inputs import only, run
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


class Slicing(NamedTuple):
    """An array's shape; its axes to transform and its others, in rising order; and any that `rfft` halves."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    others: tuple[int, ...]
    halved_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: tuple[int, ...], halved_axis: int | None) -> Slicing:
        return cls(shape, tuple(sorted(axes)), tuple(sorted(set(range(len(shape))) - set(axes))), halved_axis)

    @property
    def slices(self) -> int:
        return math.prod(map(self.shape.__getitem__, self.others))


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


def _loaded_stacks(array: Any, slicing: Slicing) -> Iterator[Any]:
    *outer, last = slicing.others
    step = max(1, _LOADED_AT_ONCE * slicing.slices // math.prod(array.shape)) if is_lazy(array) else array.shape[last]
    for position in np.ndindex(*(array.shape[axis] for axis in outer)):
        for first in range(0, array.shape[last], step):
            fixed = dict(zip(outer, position, strict=True)) | {last: slice(first, first + step) if step > 1 else first}
            part = array[tuple(fixed.get(axis, slice(None)) for axis in range(len(array.shape)))]
            yield np.moveaxis(loaded(part), last - len(outer), 0) if step > 1 else [stored_array(part)]


def stacks_of(array: Any, slicing: Slicing) -> Iterable[Any]:
    """Of the slices, in C order. A large array is never copied whole."""
    if not is_in_memory(array):
        return _loaded_stacks(array, slicing)
    array = array.transpose(*slicing.others, *slicing.axes)
    return [array] if len(slicing.others) == 1 else _stacks_in_memory(array, len(slicing.others))


def _outcomes_of_slices(workspace: Workspace, array: Any, slicing: Slicing) -> list[Outcome]:
    outcomes: list[Outcome] = []
    with WarningsOfABatch(slicing.slices, "slices"):
        for stack in stacks_of(array, slicing):
            source = StoredSource(stack)
            source.ends_at_an_error = True
            outcome = run(workspace, source, source.array)
            for signal in sorted(outcome.others):
                if isinstance(error := outcome.others[signal], RecoveryError):
                    place = f"slice {sum(len(each.counts) for each in outcomes) + signal}, counted in C order: "
                    raise RecoveryError(message_of(error).within(place), error.partial)
                if isinstance(error, Exception):
                    raise error
            outcomes.append(outcome)
    return outcomes


def transform_slices(workspace: Workspace, array: Any, slicing: Slicing) -> SparseSpectrum:
    """The workspace is for one slice."""
    if slicing.others:
        outcomes = _outcomes_of_slices(workspace, array, slicing)
        with on_device_of(array):
            spectrum = joined(outcomes, slicing.shape, slicing.axes, slicing.others)
    else:
        outcomes = [run(workspace, StoredSource([array]), array)]
        spectrum = only(outcomes[0].each())
    is_cut = bool(top := workspace.options.top) and all(outcome.is_cut_to_the_top for outcome in outcomes)
    if slicing.halved_axis is not None:
        spectrum = halved(spectrum, slicing.halved_axis, is_cut)
    return spectrum._largest_of_each_slice(top) if top and not is_cut else spectrum
