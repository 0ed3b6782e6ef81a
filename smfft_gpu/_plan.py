"""Plans: the options, points and buffers of a transform, fixed once for many signals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ._arrays import as_array, frozen, get_array_module, on_device_of, on_gpu, to_host
from ._backends import Backend
from ._choice import ANY_HOST, choose_backend, run_on_backend
from ._errors import RecoveryError
from ._executors import check_executor, map_in_order
from ._judge.messages import refusal
from ._loop.attempt import memory_obstacle
from ._loop.loop import recover_all
from ._loop.sampled import SampledAttempt
from ._loop.workspace import Workspace, shared_workspace
from ._options import FULL_NEEDS_AN_ARRAY, MAX_SCANNED, Options, check_options, draw_seed
from ._results.spectrum import SparseSpectrum
from ._sampling.points import Points
from ._searches import published_attempt
from ._sources import MeasuredSource, SamplerSource, Source, StoredSource, is_sampler, stored_array
from ._sources.chunked import is_lazy

_MOST_TASKS = 32
# A float64; and on a grid, the integer that it comes from.
_BYTES_PER_COORDINATE, _BYTES_PER_GRID_COORDINATE = 8, 16


def _run(
    workspace: Workspace, sources: Sequence[Source], data: Any = None, on_host: bool = False
) -> list[SparseSpectrum | Exception]:
    """`data` is an array whose device the work should follow."""
    return run_on_backend(partial(recover_all, workspace, sources), workspace.options, sources, data, on_host)


def _only(results: list[SparseSpectrum | Exception]) -> SparseSpectrum:
    (result,) = results
    if isinstance(result, Exception):
        raise result
    return result


def transform(workspace: Workspace, source: Any, executor: Any) -> SparseSpectrum:
    """`source` is a sampler, or an array that `stored_array` has passed."""
    if not is_sampler(source):
        if executor is not None:
            raise ValueError("executor spreads a sampler or a batch; for one stored array, leave it out")
        return _only(_run(workspace, [StoredSource(source)], source, not on_gpu(source)))
    if workspace.options.verify == "full":
        raise ValueError(FULL_NEEDS_AN_ARRAY)
    sampler = SamplerSource(source, workspace.options.batch_size, check_executor(executor))
    return _only(_run(workspace, [sampler], on_host=executor is not None))


class Plan:
    """A transform for many signals of one shape. It can be pickled, and shared between threads.

    Takes the options of `recover`. With `on_grid=True` its points lie on the grid, and it reads stored arrays
    as well as samplers. Its check is "sampled" unless it is given `verify="full"`.
    """

    __name__ = "Plan"  # profilers ask a callable for one

    def __init__(
        self, shape: Any, sparsity: int | None = None, *, on_grid: bool = False, rng: Any = None, **options: Any
    ) -> None:
        self._workspace = Workspace(
            check_options(shape, sparsity, 1.0, on_grid=on_grid, **options), draw_seed(rng), True
        )
        if not on_grid:
            _permitted_attempt(self._workspace, self._backend)
        elif self._options.backend != "auto":
            choose_backend(self._options.backend, self._options.workers)

    def __getstate__(self) -> tuple[Options, int]:
        return self._options, self._workspace.seed

    def __setstate__(self, state: tuple[Options, int]) -> None:
        self._workspace = Workspace(*state, planned=True)

    def __repr__(self) -> str:
        return f"Plan(shape={self.shape}, sparsity={self._options.sparsity}, on_grid={self._options.on_grid})"

    @property
    def _options(self) -> Options:
        return self._workspace.options

    @property
    def _backend(self) -> Backend:
        return choose_backend(self._options.backend, self._options.workers)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._options.shape

    @cached_property
    def points(self) -> Any:
        """(n, d) float64 sample points, known before any sample is taken. `recover` takes the values there."""
        backend, workspace = self._backend, self._workspace
        attempt = None if _measures_everything(workspace) else _permitted_attempt(workspace, backend)
        count = attempt.rough_samples(workspace) if attempt else self._options.size
        needed = (
            count * len(self.shape) * (_BYTES_PER_GRID_COORDINATE if self._options.on_grid else _BYTES_PER_COORDINATE)
        )
        if obstacle := memory_obstacle("plan.points", needed, backend):
            raise refusal([obstacle], self._options)
        if attempt is None:
            return frozen(backend.table(np.indices(self.shape).reshape(len(self.shape), -1).T / self.shape, np.float64))
        points = Points(workspace.layout(attempt).patterns, self._options, backend)
        return frozen(points.coordinates(0, points.count))

    def __call__(self, source: Any, *, executor: Any = None) -> SparseSpectrum:
        """Transforms a sampler or a stored array, and reads whichever points it needs."""
        if not is_sampler(source):
            if not self._options.on_grid:
                raise TypeError("this plan takes samplers: for stored arrays, make one with on_grid=True")
            source = _checked_array(source, self._options)
        return transform(self._workspace, source, executor)

    def recover(self, samples: Any) -> SparseSpectrum:
        """The spectrum from the (n,) values at `points`, wherever they were measured."""
        values, count = as_array(samples), _point_count(self._workspace)
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"samples must have shape ({count},), one value for each of plan.points, not {values.shape}"
            )
        return _only(_recover_rows(self._workspace, values.reshape(1, count)))

    def recover_many(self, samples: Any, *, executor: Any = None) -> list[SparseSpectrum]:
        """The spectra of a batch: (batch, n) values at `points`, or a stack or list of stored arrays.

        If any signal fails, the `RecoveryError` has the others' results in `.partial`.
        """
        if not (isinstance(samples, (list, tuple)) or is_lazy(samples)):
            samples = as_array(samples)
        if getattr(samples, "ndim", 1) == 0:
            raise TypeError("samples must be a batch: an array with one signal a row, or a list of signals")
        count = len(samples) if isinstance(samples, (list, tuple)) else samples.shape[0]
        if check_executor(executor) is None:
            results = _recover_batch(self._workspace, samples)
        else:
            results = _recover_in_pieces(self._workspace, samples, count, executor)
        failures = {position: result for position, result in enumerate(results) if isinstance(result, Exception)}
        spectra = [None if isinstance(result, Exception) else result for result in results]
        if failures:
            first = min(failures)
            raise RecoveryError(
                f"{len(failures)} of {count} signals failed; .partial has the other results, .failures the errors. "
                f"The first is signal {first}: {failures[first]}",
                spectra,
                failures,
            )
        return [spectrum for spectrum in spectra if spectrum is not None]


def _permitted_attempt(workspace: Workspace, backend: Backend) -> SampledAttempt:
    """The attempt whose points are `plan.points`. Refused if it cannot run."""
    attempt = published_attempt(workspace)
    if obstacle := attempt.obstacle(workspace, backend, workspace.options.max_samples or math.inf):
        raise refusal([obstacle], workspace.options)
    return attempt


def _searched_count(workspace: Workspace) -> float:
    return published_attempt(workspace).sample_count(workspace)


def _measures_everything(workspace: Workspace) -> bool:
    """Whether the grid has fewer elements than the search would read."""
    options = workspace.options
    return options.on_grid and options.size <= MAX_SCANNED and options.size <= _searched_count(workspace) < math.inf


def _point_count(workspace: Workspace) -> float:
    return workspace.options.size if _measures_everything(workspace) else _searched_count(workspace)


def _checked_array(source: Any, options: Options) -> Any:
    array = stored_array(source)
    if tuple(array.shape) != options.shape:
        raise ValueError(f"the plan is for shape {options.shape}, but the array has shape {array.shape}")
    return array


def _recover_rows(workspace: Workspace, rows: Any) -> list[SparseSpectrum | Exception]:
    if _measures_everything(workspace):
        return _recover_batch(workspace, rows.reshape(len(rows), *workspace.options.shape))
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
        gpu: iter(_recover_batch(workspace, [signal for signal in signals if _gpu_of(signal) == gpu]))
        for gpu in dict.fromkeys(gpus)
    }
    return [next(results[gpu]) for gpu in gpus]


def _recover_batch(workspace: Workspace, batch: Any) -> list[SparseSpectrum | Exception]:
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
            return [result for at in range(batch.shape[0]) for result in _recover_batch(workspace, [batch[at]])]
        arrays = [_checked_array(signal, options) for signal in batch]
        sources = [StoredSource(array, None if listed else batch, position) for position, array in enumerate(arrays)]
        return _run(workspace, sources, first, not on_gpu(first))
    count = _point_count(workspace)
    shapes = {tuple(np.shape(signal)) for signal in batch} if listed else {tuple(batch.shape[1:])}
    if shapes != {(count,)}:
        stack = f", or be a stack of arrays of shape {options.shape}" * options.on_grid
        raise ValueError(
            f"samples must have shape (batch, {count}){stack}; a signal has shape {max(shapes - {(count,)})}"
        )
    if listed:
        return _recover_rows(workspace, _stacked(batch))
    return _recover_rows(workspace, as_array(batch))


def _recover_piece(options: Options, seed: int, batch: Any) -> list[SparseSpectrum | Exception]:
    return _recover_batch(shared_workspace(options, seed, planned=True), batch)


def _on_host(piece: Any) -> Any:
    if isinstance(piece, (list, tuple)):
        return [_on_host(stored_array(signal)) for signal in piece]
    return to_host(piece) if on_gpu(piece) else piece


def _recover_in_pieces(workspace: Workspace, batch: Any, count: int, executor: Any) -> list[SparseSpectrum | Exception]:
    options, step = workspace.options, max(1, math.ceil(count / _MOST_TASKS))
    if options.backend == "auto":
        options = replace(options, backend=ANY_HOST)
    pieces = [batch[first : first + step] for first in range(0, count, step)]
    task, uses_gpu = partial(_recover_piece, options, workspace.seed), options.backend == "cuda"
    with map_in_order(task, pieces if uses_gpu else map(_on_host, pieces), executor, uses_gpu) as parts:
        return [result for part in parts for result in part]
