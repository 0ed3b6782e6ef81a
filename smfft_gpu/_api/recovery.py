"""The transforms that take a sampler."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from .._calls.inputs import transform_array, transform_sampler
from .._loop.workspace import Workspace, shared_workspace
from .._options import Goal, Options, check_count, check_flag, check_options, check_real, draw_seed
from .._results.spectrum import SparseSpectrum
from .._sources import ArraySampler, array_shape, is_in_memory, is_sampler, stored_array
from .types import BackendName, Executor, Preset, Sampler, Seed, Shape, StoredArray, Verify

# Calls without `rng` share one random seed, so that they can share a plan.
_PROCESS_SEED = draw_seed(None)

_Transform: TypeAlias = Callable[[Workspace, Any, Any], SparseSpectrum]


def workspace_for(options: Options, rng: Any) -> Workspace:
    if rng is None or isinstance(rng, numbers.Integral):
        return shared_workspace(options, _PROCESS_SEED if rng is None else draw_seed(rng))
    return Workspace(options, draw_seed(rng), planned=False, recurs=False)


def stored(source: Any) -> tuple[Any, bool]:
    """The array, and whether it is one that a call checks in full by default."""
    array = stored_array(source)
    return array, is_in_memory(array) and not isinstance(source, ArraySampler)


def recover(
    source: Sampler | StoredArray,
    shape: Shape | None = None,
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
    executor: Executor | None = None,
) -> SparseSpectrum:
    """Finds the nonzero c_j of  f(x) = sum_j c_j exp(sign 2 pi i j.x)  from few samples of f.

    Args:
        source: A sampler, which maps (n, d) points in [0, 1) to n values, or an array of f(n / shape).
        shape: The grid of indices j. An array brings its own.
        sparsity: An estimate of the number of terms, never a cap.
        on_grid: Ask a sampler only at the points n / shape. An array has no others.
        nonnegative: The c_j are real and at least 0. False allows any complex values.
        centered: Indices run from -(M // 2) instead of 0.
        sign: The sign of the exponent.
        noise: The standard deviation of one sample's error. None estimates it; 0 means exact.
        min_amplitude: Find every |c_j| at least this large; smaller ones may be left out.
        dynamic_range: The largest |c_j| over the smallest. Only the paper's constants and lean points use it.
        failure_probability: The chance of a wrong result that the statistical tests are set for.
        preset: "tuned", or "paper" for the paper's search, constants, window, primes and series. "lean" differs
            from "tuned" only in a `Plan`'s points.
        verify: "full" checks every element of a stored array, and "sampled" only those that were read. "auto" is
            "full" for an array in memory, unless it comes in an `ArraySampler` or with `max_samples`.
        max_samples: The budget. By default 2^24, or 16 times the first attempt if that is more; and less once a
            sampler's whole grid has been sampled.
        batch_size: The most points in one call of the sampler.
        backend: "cuda", "cpu", "numpy", or "auto".
        workers: The most CPU threads, BLAS's included. By default, or for -1, one a core.
        rng: A seed or a NumPy Generator. The same one gives the same points on every backend,
            though a GPU turns to the dense FFT for larger arrays.
        progress: Show a progress bar.
        executor: A `concurrent.futures` executor or Dask client to spread the sampler's calls over.
            With one, "auto" keeps to the host.

    Raises:
        RecoveryError: No result passed the check. `.partial` is the best attempt.
    """
    transform: _Transform = transform_sampler
    in_memory = False
    if not is_sampler(source):
        check_flag("on_grid", on_grid)
        source, in_memory = stored(source)
        transform, shape, on_grid = transform_array, array_shape(source, shape), True
    options = check_options(
        shape,
        sparsity,
        1.0,
        in_memory,
        on_grid=on_grid,
        nonnegative=nonnegative,
        centered=centered,
        sign=sign,
        noise=noise,
        min_amplitude=min_amplitude,
        dynamic_range=dynamic_range,
        failure_probability=failure_probability,
        preset=preset,
        verify=verify,
        max_samples=max_samples,
        batch_size=batch_size,
        backend=backend,
        workers=workers,
        progress=progress,
    )
    return transform(workspace_for(options, rng), source, executor)


def approximate(
    sampler: Sampler | StoredArray,
    shape: Shape | None = None,
    *,
    terms: int | None = None,
    rtol: float | None = None,
    max_samples: int | None = None,
    centered: bool = True,
    sign: int = -1,
    on_grid: bool = False,
    noise: float | None = None,
    failure_probability: float = 1e-4,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> SparseSpectrum:
    """The few largest c_j of a smooth periodic function  f(x) = sum_j c_j exp(sign 2 pi i j.x),  from few samples.

    The result's `residual` is its relative L2 error, from samples that the fit did not use. A real function's terms
    come in conjugate pairs. If a limit ends the search before `rtol`, a `NotSparseWarning` names it. Another
    says if the mean alone meets `rtol`. For a model that is not periodic, call `surrogate`.

    With the same `rng`, every call asks for the same points in the same order, and only stops sooner or later. So a
    function that caches its values resumes. An exception that ends the call, Ctrl-C included, has the best fit so far
    as its attribute `partial`.

    Args:
        sampler: Maps (n, d) points in [0, 1) to n values. Or an array of f(n / shape), of which few are read.
        shape: The grid of indices j that the result may use.
        terms: Return at most this many, the largest.
        rtol: Return the fewest terms that reach this relative error. With neither, all that the budget finds.
        max_samples: The budget. By default 2^20, or 16 for each of `terms` if that is more; the search then also ends
            once more samples have stopped helping.
        noise: The standard deviation of one sample's error, which `residual` includes. It is only a hint.

    The other options are those of `recover`.
    """
    goal = Goal(check_count("terms", terms), check_real("rtol", rtol, 0, 1))
    transform: _Transform = transform_sampler
    if not is_sampler(sampler):
        sampler = stored_array(sampler)
        transform, shape, on_grid = transform_array, array_shape(sampler, shape), True
    options = check_options(
        shape,
        None,
        1.0,
        on_grid=on_grid,
        nonnegative=False,
        centered=centered,
        sign=sign,
        noise=noise,
        failure_probability=failure_probability,
        max_samples=max_samples,
        batch_size=batch_size,
        backend=backend,
        workers=workers,
        progress=progress,
    )
    return transform(workspace_for(replace(options, goal=goal), rng), sampler, executor)
