"""From what a call was given to the loop: one signal, measured samples, or a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import as_array, get_array_module, on_device_of, on_gpu, to_host
from .._core.executors import check_executor, map_in_order
from .._loop.loop import recover_all
from .._loop.workspace import Workspace, shared_workspace
from .._options import FULL_NEEDS_AN_ARRAY, MAX_SCANNED, Options
from .._results.spectrum import SparseSpectrum
from .._searches import published_attempt
from .._sources import MeasuredSource, SamplerSource, Source, StoredSource, TabulatingSource, is_sampler, stored_array
from .._sources.chunked import is_lazy
from .choice import ANY_HOST, run_on_backend

_MOST_TASKS = 32


def _run(
    workspace: Workspace, sources: Sequence[Source], data: Any = None, on_host: bool = False
) -> list[SparseSpectrum | Exception]:
    """`data` is an array whose device the work should follow."""
    return run_on_backend(partial(recover_all, workspace, sources), workspace.options, sources, data, on_host)


def only(results: list[SparseSpectrum | Exception]) -> SparseSpectrum:
    (result,) = results
    if isinstance(result, Exception):
        raise result
    return result


def transform(workspace: Workspace, source: Any, executor: Any) -> SparseSpectrum:
    """`source` is a sampler, or an array that `stored_array` has passed."""
    if not is_sampler(source):
        if executor is not None:
            raise ValueError("executor spreads a sampler or a batch; for one stored array, leave it out")
        return only(_run(workspace, [StoredSource(source)], source, not on_gpu(source)))
    options = workspace.options
    if options.verify == "full":
        raise ValueError(FULL_NEEDS_AN_ARRAY)
    asking = source, options.batch_size, check_executor(executor)
    tabulated = options.goal and options.on_grid and options.size <= TabulatingSource.MOST_CELLS
    sampler = TabulatingSource(options.shape, *asking) if tabulated else SamplerSource(*asking)
    return only(_run(workspace, [sampler], on_host=executor is not None))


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


def recover_rows(workspace: Workspace, rows: Any) -> list[SparseSpectrum | Exception]:
    if measures_everything(workspace):
        return recover_batch(workspace, rows.reshape(len(rows), *workspace.options.shape))
    if workspace.options.verify == "full":
        raise ValueError('verify="full" reads every element: call the plan with the stored array instead')
    return _run(workspace, [MeasuredSource(rows, position) for position in range(len(rows))], rows)


def _gpu_of(array: Any) -> int | None:
    return array.device.id if on_gpu(array) else None


def _stacked(signals: list[Any]) -> Any:
    with on_device_of(signals[0]):
        return get_array_module(signals[0]).stack([as_array(signal) for signal in signals])


def _recover_by_device(workspace: Workspace, signals: list[Any]) -> list[SparseSpectrum | Exception]:
    gpus = [_gpu_of(signal) for signal in signals]
    results = {
        gpu: iter(recover_batch(workspace, [signal for signal in signals if _gpu_of(signal) == gpu]))
        for gpu in dict.fromkeys(gpus)
    }
    return [next(results[gpu]) for gpu in gpus]


def recover_batch(workspace: Workspace, batch: Any) -> list[SparseSpectrum | Exception]:
    options, listed = workspace.options, isinstance(batch, (list, tuple))
    if (len(batch) if listed else batch.shape[0]) == 0:
        return []
    if listed:
        batch = [stored_array(signal) for signal in batch]
        if len(set(map(_gpu_of, batch))) > 1:
            return _recover_by_device(workspace, batch)
    first = batch[0] if listed else batch
    if options.on_grid and tuple(first.shape)[0 if listed else 1 :] == options.shape:
        if is_lazy(batch):  # slicing may load a whole signal, so hold only one at a time
            return [result for at in range(batch.shape[0]) for result in recover_batch(workspace, [batch[at]])]
        arrays = [checked_array(signal, options) for signal in batch]
        sources = [StoredSource(array, None if listed else batch, position) for position, array in enumerate(arrays)]
        return _run(workspace, sources, first, not on_gpu(first))
    count = point_count(workspace)
    shapes = {tuple(np.shape(signal)) for signal in batch} if listed else {tuple(batch.shape[1:])}
    if shapes != {(count,)}:
        stack = f", or be a stack of arrays of shape {options.shape}" * options.on_grid
        raise ValueError(
            f"samples must have shape (batch, {count}){stack}; a signal has shape {max(shapes - {(count,)})}"
        )
    if listed:
        return recover_rows(workspace, _stacked(batch))
    return recover_rows(workspace, as_array(batch))


def _recover_piece(options: Options, seed: int, batch: Any) -> list[SparseSpectrum | Exception]:
    return recover_batch(shared_workspace(options, seed, planned=True), batch)


def _on_host(piece: Any) -> Any:
    if isinstance(piece, (list, tuple)):
        return [_on_host(stored_array(signal)) for signal in piece]
    return to_host(piece) if on_gpu(piece) else piece


def recover_in_pieces(workspace: Workspace, batch: Any, count: int, executor: Any) -> list[SparseSpectrum | Exception]:
    options, step = workspace.options, max(1, math.ceil(count / _MOST_TASKS))
    if options.backend == "auto":
        options = replace(options, backend=ANY_HOST)
    pieces = [batch[first : first + step] for first in range(0, count, step)]
    task, uses_gpu = partial(_recover_piece, options, workspace.seed), options.backend == "cuda"
    with map_in_order(task, pieces if uses_gpu else map(_on_host, pieces), executor, uses_gpu) as parts:
        return [result for part in parts for result in part]
