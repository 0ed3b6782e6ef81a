"""From what a call was given to the loop: one signal, measured samples, or a batch."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._backends import POOL, Backend
from .._core.arrays import as_array, get_array_module, on_device_of, on_gpu, to_host
from .._core.executors import check_executor, map_in_order
from .._errors import WarningsOfABatch
from .._loop.loop import recover_all
from .._loop.outcome import Outcome
from .._loop.workspace import Workspace, shared_workspace
from .._options import FULL_NEEDS_AN_ARRAY, MAX_SCANNED, Options
from .._results.spectrum import SparseSpectrum
from .._searches import offers, published_attempt
from .._sources import (
    MeasuredSource,
    SamplerSource,
    Source,
    StoredSource,
    TabulatingSource,
    is_in_memory,
    stored_array,
)
from .._sources.chunked import is_lazy
from .choice import ANY_HOST, run_on_backend
from .subnormals import lost_to_flushing, may_be_flushed

Results: TypeAlias = list[SparseSpectrum | Exception]

_MOST_TASKS = 32
_STACKED_AT_ONCE = 2**23


def run(workspace: Workspace, source: Source, data: Any = None, on_host: bool | None = None) -> Outcome:
    """`data` is an array whose device the work should follow. By default, a stored array on the host keeps it there."""
    on_host = not on_gpu(data) if on_host is None else on_host

    def work(backend: Backend) -> Outcome:
        outcome = recover_all(workspace, source, backend, offers)
        if may_be_flushed(source, backend):
            outcome.raise_thresholds(lost_to_flushing(outcome.thresholds(), source))
        return outcome

    return run_on_backend(work, workspace.options, source, data, on_host)


def only(results: Results) -> SparseSpectrum:
    (result,) = results
    if isinstance(result, Exception):
        raise result
    return result


def transform_array(workspace: Workspace, array: Any, executor: Any) -> SparseSpectrum:
    """For one that `stored_array` has passed."""
    if executor is not None:
        raise ValueError("executor spreads a sampler or a batch; for one stored array, leave it out")
    return only(run(workspace, StoredSource([array]), array).each())


def transform_sampler(workspace: Workspace, source: Any, executor: Any) -> SparseSpectrum:
    options = workspace.options
    if options.verify == "full":
        raise ValueError(FULL_NEEDS_AN_ARRAY)
    asking = source, options.batch_size, check_executor(executor)
    tabulated = options.goal and options.on_grid and options.size <= TabulatingSource.MOST_CELLS
    sampler = TabulatingSource(options.shape, *asking) if tabulated else SamplerSource(*asking)
    return only(run(workspace, sampler).each())


def _searched_count(workspace: Workspace) -> float:
    return published_attempt(workspace).sample_count(workspace)


def measures_everything(workspace: Workspace) -> bool:
    """Whether the grid has fewer elements than the search would read."""
    options = workspace.options
    return options.on_grid and options.size <= MAX_SCANNED and options.size <= _searched_count(workspace) < math.inf


def point_count(workspace: Workspace) -> float:
    return workspace.options.size if measures_everything(workspace) else _searched_count(workspace)


def checked_array(source: Any, options: Options) -> Any:
    array = stored_array(source)
    if tuple(array.shape) != options.shape:
        raise ValueError(f"the plan is for shape {options.shape}, but the array has shape {array.shape}")
    return array


def recover_rows(workspace: Workspace, rows: Any) -> Results:
    if measures_everything(workspace):
        return recover_batch(workspace, rows.reshape(len(rows), *workspace.options.shape))
    if workspace.options.verify == "full":
        raise ValueError('verify="full" reads every element: call the plan with the stored array instead')
    return run(workspace, MeasuredSource(rows), rows, on_host=False).each()


def _gpu_of(array: Any) -> int | None:
    return array.device.id if on_gpu(array) else None


def _stacked(signals: list[Any]) -> Any:
    with on_device_of(signals[0]):
        return get_array_module(signals[0]).stack([as_array(signal) for signal in signals])


def _recover_listed_rows(workspace: Workspace, rows: list[Any]) -> Results:
    """They are copied into a stack. If that is large, or finds no room, half of them go at a time."""
    if len(rows) == 1:
        return recover_rows(workspace, _stacked(rows))
    if len(rows) * len(rows[0]) <= _STACKED_AT_ONCE:
        with suppress(MemoryError):
            return recover_rows(workspace, _stacked(rows))
        POOL.cache_clear()
    halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    return [result for half in halves for result in _recover_listed_rows(workspace, half)]


def _layout_of(array: Any) -> Hashable:
    """Arrays that have the same can share their launches."""
    is_plain = not is_lazy(array) and is_in_memory(array)
    return (_gpu_of(array), array.dtype, bool(array.dtype.metadata), array.strides) if is_plain else id(array)


def _in_groups(signals: list[Any], key: Callable[[Any], Hashable], recover: Callable[[list[Any]], Results]) -> Results:
    keys, groups = list(map(key, signals)), defaultdict(list)
    for own, signal in zip(keys, signals, strict=True):
        groups[own].append(signal)
    results = {own: iter(recover(group)) for own, group in groups.items()}
    return [next(results[own]) for own in keys]


def _recover_arrays(workspace: Workspace, arrays: Any) -> Results:
    """A stack, or a list of arrays with one layout."""
    if isinstance(arrays, list) and len(arrays) > 1 and is_lazy(arrays[0]):  # the same one, several times
        return _recover_arrays(workspace, arrays[:1]) * len(arrays)
    return run(workspace, StoredSource(arrays), arrays[0]).each()


def recover_batch(workspace: Workspace, batch: Any) -> Results:
    options, listed = workspace.options, isinstance(batch, (list, tuple))
    if (len(batch) if listed else batch.shape[0]) == 0:
        return []
    if listed:
        batch = [stored_array(signal) for signal in batch]
    if options.on_grid and tuple(batch[0].shape if listed else batch.shape[1:]) == options.shape:
        if is_lazy(batch):  # slicing may load a whole signal, so hold only one at a time
            return [result for at in range(batch.shape[0]) for result in recover_batch(workspace, [batch[at]])]
        if not listed:
            return _recover_arrays(workspace, stored_array(batch))
        arrays = [checked_array(signal, options) for signal in batch]
        return _in_groups(arrays, _layout_of, partial(_recover_arrays, workspace))
    count = point_count(workspace)
    shapes = {tuple(np.shape(signal)) for signal in batch} if listed else {tuple(batch.shape[1:])}
    if shapes != {(count,)}:
        stack = f", or be a stack of arrays of shape {options.shape}" * options.on_grid
        raise ValueError(
            f"samples must have shape (batch, {count}){stack}; a signal has shape {max(shapes - {(count,)})}"
        )
    if listed:
        return _in_groups(batch, _gpu_of, partial(_recover_listed_rows, workspace))
    return recover_rows(workspace, as_array(batch))


def _recover_piece(options: Options, seed: int, batch: Any) -> Results:
    with WarningsOfABatch(len(batch) if isinstance(batch, (list, tuple)) else batch.shape[0], "signals"):
        return recover_batch(shared_workspace(options, seed, planned=True), batch)


def _on_host(piece: Any) -> Any:
    if isinstance(piece, (list, tuple)):
        return [_on_host(stored_array(signal)) for signal in piece]
    return to_host(piece) if on_gpu(piece) else piece


def recover_in_pieces(workspace: Workspace, batch: Any, count: int, executor: Any) -> Results:
    options, step = workspace.options, max(1, math.ceil(count / _MOST_TASKS))
    if options.backend == "auto":
        options = replace(options, backend=ANY_HOST)
    pieces = [batch[first : first + step] for first in range(0, count, step)]
    task, uses_gpu = partial(_recover_piece, options, workspace.seed), options.backend == "cuda"
    with map_in_order(task, pieces if uses_gpu else map(_on_host, pieces), executor, uses_gpu) as parts:
        return [result for part in parts for result in part]
