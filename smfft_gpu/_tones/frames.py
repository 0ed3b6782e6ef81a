"""find_tones on the frames of an array, a bounded stack of them at a time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import repeat, starmap
from typing import Any, NoReturn

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend
from .._calls.axes import Slicing, stacks_of
from .._calls.choice import choose_backend
from .._calls.subnormals import lost_to_flushing, may_be_flushed
from .._errors import Message, NonFiniteError
from .._options import Options
from .._results.frames import FrameTones
from .._sources import StoredSource
from .cautions import caution_of_frames
from .found import Found
from .whole import (
    MOST_AXES,
    Framing,
    Listing,
    Searched,
    bytes_per_frame,
    frames_of_few_cycles,
    framing_of,
    search_alone,
    search_stack,
)

# Fewer samples cannot tell one tone from noise.
FEWEST_SAMPLES = 8
# A stack has up to half of the `elements_at_once`, and takes up to this many bytes.
_MOST_STACK_BYTES = 2**28
# On the host each thread transforms and searches stacks of its own, which then stay in its cache. That pays from this
# many elements each. SciPy transforms this many frames side by side.
_LEAST_FOR_A_THREAD, _FRAMES_IN_STEP = 2**17, 4


def check_frames(shape: tuple[int, ...], options: Options) -> None:
    """`shape` is that of the whole array."""
    if options.size < FEWEST_SAMPLES:
        raise ValueError(
            f"a frame of shape {options.shape} is too short to show a tone, which takes {FEWEST_SAMPLES} samples: "
            f"`axes` must name those of {shape} that have frequencies, and not those that count the frames"
        )
    if sum(length > 1 for length in options.shape) > MOST_AXES:
        raise ValueError(f"a frame may have up to {MOST_AXES} axes that are longer than 1: name fewer in `axes`")
    if options.max_samples is not None and options.max_samples < math.prod(shape):
        raise ValueError("every element of every frame is read: leave out max_samples")


def _stacks_of(array: Any, slicing: Slicing, step: int) -> Iterator[Array]:
    for stack in stacks_of(array, slicing) if slicing.others else [[array]]:
        stack = StoredSource(stack).stack()
        for first in range(0, len(stack), step):
            yield stack[first : first + step]


def _sharing(frames: int, framing: Framing, backend: Backend) -> tuple[int, int]:
    """The number of threads that take stacks, and that of the frames in a stack."""
    size, workers = math.prod(framing.lengths), getattr(backend, "workers", 1)
    threads = workers if frames >= workers and frames * size >= workers * _LEAST_FOR_A_THREAD else 1
    is_walked_often = threads > 1 and len(framing.lengths) > 1  # once for each axis, so the cache matters more
    step = backend.elements_at_once // (size * (4 if is_walked_often else 2))
    step = max(min(step, _MOST_STACK_BYTES // (threads * bytes_per_frame(framing)), -(-frames // threads)), 1)
    return threads, step if step < _FRAMES_IN_STEP or step == frames else step + -step % _FRAMES_IN_STEP


def _in_order(work: Callable[..., Searched], jobs: Iterable[tuple[Any, ...]], threads: int) -> Iterator[Searched]:
    """Only a few jobs are loaded at a time."""
    if threads == 1:
        yield from starmap(work, jobs)
        return
    with ThreadPoolExecutor(threads) as pool:
        started: deque[Future[Searched]] = deque()
        for job in jobs:
            started.append(pool.submit(work, *job))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def _joined(parts: list[dict[str, Array]], xp: Any) -> dict[str, Array]:
    """Those with fewer places get spare ones."""
    if len(parts) == 1:
        return parts[0]
    ends, places = np.cumsum([len(part["counts"]) for part in parts]), max(part["levels"].shape[1] for part in parts)
    joined = {}
    for name, like in parts[0].items():
        shape = (ends[-1], places, *like.shape[2:])[: like.ndim]
        joined[name] = xp.full(shape, np.nan if name == "frequencies" else 0, like.dtype)
        for part, end in zip(parts, ends.tolist(), strict=True):
            own = part[name]
            joined[name][(slice(end - len(own), end), *map(slice, own.shape[1:]))] = own
    return joined


def _with_frame(part: Searched, number: int, found: Found, framing: Framing, listing: Listing, xp: Any) -> Searched:
    """With the tones of one frame replaced."""
    frequencies, spacing, rows = found.frequencies.copy(), listing.spacing, np.arange(len(found.levels))
    if framing.real:  # the mirror images come last
        rows = rows[: (len(rows) + np.sum(frequencies % 0.5 == 0, 1).tolist().count(len(spacing))) // 2]
        frequencies[:, max(listing.columns)] = abs(frequencies[:, max(listing.columns)])
    rows = rows[np.argsort(-found.levels[rows], kind="stable")]
    own = {
        "frequencies": frequencies[rows] / spacing,
        "decays": found.decays[rows] / spacing,
        **{name: getattr(found, name)[rows] for name in ("amplitudes", "levels", "steady")},
        "counts": len(rows),
        "threshold": found.threshold,
        "residual": found.residual,
    }
    for name, value in {"listed": len(rows), "drifting": found.unexplained.sum(), "threshold": found.threshold}.items():
        part.states[name][number] = value
    for name in "crowded", "peaked", "noisy":
        part.states["is_" + name][number] = getattr(found, name)
    before, after = (
        {name: array[some] for name, array in part.arrays.items()} for some in np.s_[:number, number + 1 :]
    )
    alone = {name: xp.asarray(np.asarray(value)[None]) for name, value in own.items()}
    return part._replace(arrays=_joined([before, alone, after], xp))


def find_in_frames(
    source: StoredSource,
    weights: ndarray | None,
    axes: tuple[int, ...],
    options: Options,
    spacing: tuple[float, ...],
    highest: float | None,
    decay: bool,
    backend: Backend,
) -> FrameTones:
    """The options' shape, like `spacing`, is that of a frame in the order of `axes`."""
    array = source.array
    slicing = Slicing.of(tuple(array.shape), axes, None)
    frames_shape = tuple(array.shape[axis] for axis in slicing.others)
    columns = tuple(axes.index(axis) for axis in slicing.axes if array.shape[axis] > 1)
    framing = framing_of(options, source, array.dtype, decay)._replace(
        lengths=tuple(options.shape[column] for column in columns),
        highest=tuple(highest * spacing[column] for column in columns) if highest else None,
    )
    listing = Listing(columns, spacing, columns.index(max(columns)), options.top)
    threads, step = _sharing(slicing.slices, framing, backend)
    own = backend if threads == 1 else choose_backend(backend.name, 1)

    are_aliased = np.zeros(slicing.slices, bool)

    def refuse(first: int, number: int) -> NoReturn:
        index = tuple(map(int, np.unravel_index(first + number, frames_shape)))
        text = "frame $frame has NaN or infinity: every sample must be finite, so $repair"
        facts = {"frame": index[0] if len(index) == 1 else index, "repair": source.repair}
        raise NonFiniteError(Message("not finite", text, facts))

    def jobs() -> Iterator[tuple[int, Array, ndarray | None]]:
        first, stacked = 0, repeat(None) if weights is None else _stacks_of(weights, slicing, step)
        for stack, own_weights in zip(_stacks_of(array, slicing, step), stacked, strict=False):
            yield first, stack, own_weights
            first += len(stack)

    def search(first: int, stack: Array, own_weights: ndarray | None) -> Searched:
        part, alone = search_stack(stack, framing, listing, own, partial(refuse, first)), {}
        if own_weights is not None:
            rows = own_weights.reshape(len(stack), -1)
            part.arrays["threshold"][own.xp.asarray(~rows.any(1))] = np.inf
            alone = {number: rows[number] for number in np.flatnonzero(rows.min(1) != rows.max(1)).tolist()}
        for number in {*alone, *frames_of_few_cycles(stack, part.states, framing, very_few=True).tolist()}:
            found = search_alone(stack[number], alone.get(number), None, framing, own, listing, options.workers)
            part, are_aliased[first + number] = (
                _with_frame(part, number, found, framing, listing, own.xp),
                len(found.aliases),
            )
        if (
            may_be_flushed(source, own)
            and (lost := lost_to_flushing(part.states["threshold"], StoredSource(stack))).any()
        ):
            part.arrays["threshold"] += own.xp.asarray(lost)
        return part

    if source.progress is not None:
        source.progress.total = slicing.slices * options.size
    parts = []
    for part in _in_order(search, jobs(), threads):
        parts.append(part)
        source.count(len(part.states) * options.size)
    arrays = _joined([part.arrays for part in parts], backend.xp)
    tones = FrameTones(
        **{name: each.reshape(frames_shape + each.shape[1:]) for name, each in arrays.items()},
        shape=options.shape,
        spacing=spacing,
        backend=backend.name,
        _real=framing.real,
    )
    caution_of_frames(np.concatenate([part.states for part in parts]), are_aliased, tones, options, decay)
    return tones
