"""Plans: the options, points and buffers of a transform, fixed once for many signals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._advice.messages import refusal
from ._api.types import BackendName, Executor, Preset, Sampler, Seed, Shape, StoredArray, Verify
from ._backends import Backend
from ._calls.choice import choose_backend
from ._calls.inputs import (
    checked_array,
    measures_everything,
    only,
    point_count,
    recover_batch,
    recover_in_pieces,
    recover_rows,
    transform_array,
    transform_sampler,
)
from ._core.arrays import as_array, finished
from ._core.executors import check_executor
from ._errors import RecoveryError, WarningsOfABatch, message_of, too_large
from ._loop.attempt import memory_obstacle
from ._loop.sampled import SampledAttempt
from ._loop.workspace import Workspace
from ._options import Options, check_options, draw_seed
from ._results.spectrum import SparseSpectrum
from ._sampling.points import Points
from ._searches import published_attempt
from ._sources import is_sampler
from ._sources.chunked import is_lazy
from ._terms.lists import bytes_to_list

# A float64; and on a grid, the integer that it comes from.
_BYTES_PER_COORDINATE, _BYTES_PER_GRID_COORDINATE = 8, 16


class Plan:
    """A transform for many signals of one shape. It can be pickled, and shared between threads.

    Takes the options of `recover`. With `on_grid=True` its points lie on the grid, and it reads stored arrays
    as well as samplers. Its check is "sampled" unless it is given `verify="full"`.
    """

    __name__ = "Plan"  # profilers ask a callable for one

    def __init__(
        self,
        shape: Shape,
        sparsity: int | None = None,
        *,
        on_grid: bool = False,
        nonnegative: bool = True,
        centered: bool = False,
        sign: int = -1,
        noise: float | None = None,
        min_amplitude: float | None = None,
        dynamic_range: float | None = None,
        failure_probability: float = 1e-4,
        preset: Preset = "tuned",
        verify: Verify = "auto",
        max_samples: int | None = None,
        batch_size: int | None = None,
        backend: BackendName = "auto",
        workers: int | None = None,
        rng: Seed = None,
        progress: bool = False,
    ) -> None:
        options = {name: value for name, value in locals().items() if name not in ("self", "shape", "sparsity", "rng")}
        self._workspace = Workspace(check_options(shape, sparsity, 1.0, **options), draw_seed(rng), planned=True)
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

    @property
    def points(self) -> Any:
        """(n, d) float64 sample points, known before any sample is taken. `recover` takes the values there."""
        if (points := self._workspace.points) is None:
            points = self._workspace.points = self._backend.call(lambda backend: finished(self._make_points(backend)))
        return points

    def _make_points(self, backend: Backend) -> Any:
        workspace = self._workspace
        attempt = None if measures_everything(workspace) else _permitted_attempt(workspace, backend)
        count = attempt.rough_samples(workspace) if attempt else self._options.size
        needed = (
            count * len(self.shape) * (_BYTES_PER_GRID_COORDINATE if self._options.on_grid else _BYTES_PER_COORDINATE)
        )
        if obstacle := memory_obstacle("plan.points", needed, backend):
            raise refusal([obstacle], self._options)
        if attempt is None:
            return backend.table(np.indices(self.shape).reshape(len(self.shape), -1).T / self.shape, np.float64)
        points = Points(workspace.layout(attempt).patterns, self._options, backend)
        return points.coordinates(0, points.count)

    def __call__(self, source: Sampler | StoredArray, *, executor: Executor | None = None) -> SparseSpectrum:
        """Transforms a sampler or a stored array, and reads whichever points it needs."""
        workspace = self._workspace
        if is_sampler(source):
            return transform_sampler(workspace, source, executor)
        if not workspace.options.on_grid:
            raise TypeError("this plan takes samplers: for stored arrays, make one with on_grid=True")
        return transform_array(workspace, checked_array(source, workspace.options), executor)

    def recover(self, samples: ArrayLike) -> SparseSpectrum:
        """The spectrum from the (n,) values at `points`, wherever they were measured."""
        values, count = as_array(samples), point_count(self._workspace)
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"samples must have shape ({count},), one value for each of plan.points, not {values.shape}"
            )
        return only(recover_rows(self._workspace, values.reshape(1, count)))

    def recover_many(
        self, samples: StoredArray | Sequence[StoredArray], *, executor: Executor | None = None
    ) -> list[SparseSpectrum]:
        """The spectra of a batch: (batch, n) values at `points`, or a stack or list of stored arrays.

        If any signal fails, the `RecoveryError` has the others' results in `.partial`.
        """
        batch: Any = samples if isinstance(samples, (list, tuple)) or is_lazy(samples) else as_array(samples)
        if getattr(batch, "ndim", 1) == 0:
            raise TypeError("samples must be a batch: an array with one signal a row, or a list of signals")
        count = len(batch) if isinstance(batch, (list, tuple)) else batch.shape[0]
        try:
            if check_executor(executor) is None:
                with WarningsOfABatch(count, "signals"):
                    results = recover_batch(self._workspace, batch)
            else:
                results = recover_in_pieces(self._workspace, batch, count, executor)
        except MemoryError as error:  # no signal has more terms than samples
            most_terms = count * math.prod(np.shape(batch[0]) if isinstance(batch, (list, tuple)) else batch.shape[1:])
            raise too_large(error, count, bytes_to_list(most_terms, len(self._options.shape))) from error
        failures = {position: result for position, result in enumerate(results) if isinstance(result, Exception)}
        spectra = [None if isinstance(result, Exception) else result for result in results]
        if failures:
            first = min(failures)
            summary = (
                f"{len(failures)} of {count} signals failed; .partial has the other results, .failures the errors. "
            )
            message = message_of(failures[first]).within(f"{summary}The first is signal {first}: ")
            raise RecoveryError(message, spectra, failures)
        return [spectrum for spectrum in spectra if spectrum is not None]


def _permitted_attempt(workspace: Workspace, backend: Backend) -> SampledAttempt:
    """The attempt whose points are `plan.points`. Refused if it cannot run."""
    attempt = published_attempt(workspace)
    if obstacle := attempt.obstacle(workspace, backend, workspace.options.max_samples or math.inf):
        raise refusal([obstacle], workspace.options)
    return attempt
