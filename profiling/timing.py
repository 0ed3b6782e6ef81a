"""What the benchmarks share."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from problems import Problem, Shape

import smfft_gpu

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
HINTS = {"min_amplitude": 0.5, "dynamic_range": 3}
PLANNING_SECONDS = 10


def timed(call: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    began = perf_counter()
    result = call(*args, **kwargs)
    return perf_counter() - began, result


def in_turns(rounds: int, *calls: Callable[[], Any]) -> list[float]:
    """The median seconds of each. They alternate, so all see the same machine, and none finds its data in the cache."""
    return list(np.median([[timed(call)[0] for call in calls] for _ in range(rounds)], 0))


@lru_cache(maxsize=1)
def dense_call(shape: Shape, dtype: str = "complex128", axes: tuple[int, ...] = ()) -> Callable[[], Any]:
    """The faster of FFTW and ducc0, on every core and planned beforehand. Real input gets a real FFT."""
    import ducc0
    import pyfftw

    is_real, axes, cores = np.dtype(dtype).kind != "c", axes or tuple(range(len(shape))), os.cpu_count()
    source = pyfftw.empty_aligned(shape, dtype)
    target = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1) if is_real else shape, np.result_type(dtype, "c8"))
    fftw = pyfftw.FFTW(source, target, axes, threads=cores, planning_timelimit=PLANNING_SECONDS)
    source[...] = 1
    rivals = fftw, partial(ducc0.fft.r2c if is_real else ducc0.fft.c2c, source, axes=axes, out=target, nthreads=cores)
    return rivals[np.argmin(in_turns(3, *rivals))]


class Times(NamedTuple):
    """Medians, but for the worst error. `own` leaves a sampler's seconds out of `whole`."""

    own: float
    whole: float
    error: float
    samples: int
    dense: float


def _times(problems: list[Problem], calls: list[Callable[[], Any]], beside_dense: bool) -> Times:
    """The dense FFT runs before each call."""
    dense, rows = beside_dense and dense_call(problems[0].shape), []
    for problem, call in zip(problems, calls, strict=True):
        problem.seconds_sampling, before = 0.0, timed(dense)[0] if dense else np.nan
        seconds, found = timed(call)
        rows.append((seconds - problem.seconds_sampling, seconds, problem.error(found), found.samples_used, before))
    own, whole, errors, samples, denses = zip(*rows, strict=True)
    return Times(median(own), median(whole), max(errors), int(median(samples)), median(denses))


def time_sampler(problem: Problem, runs: int, hints: bool = True, beside_dense: bool = False, **options: Any) -> Times:
    """recover(), with new points each time."""
    given = {"sparsity": len(problem), "noise": problem.noise, **HINTS} if hints else {}
    call = partial(smfft_gpu.recover, problem, problem.shape, rng=problem.rng, **given, **options)
    return _times([problem] * runs, [call] * runs, beside_dense)


def time_arrays(problems: list[Problem], runs: int, transform: Callable[[Any], Any]) -> Times:
    calls = [partial(transform, problem.array()) for problem in problems]
    calls[0]()
    return _times(problems * runs, calls * runs, beside_dense=True)


def plan_for(problems: list[Problem]) -> smfft_gpu.Plan:
    first = problems[0]
    hints = {"nonnegative": np.isrealobj(first.values), "noise": first.noise, **HINTS}
    return smfft_gpu.Plan(first.shape, max(map(len, problems)), on_grid=True, backend="cpu", rng=first.rng, **hints)


def print_table(headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """In Markdown, a row at a time."""
    headings = list(headings)
    for row in (headings, ["---"] * len(headings)):
        print("|", " | ".join(row), "|")
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print()


def shape_name(shape: Shape) -> str:
    if len(shape) > 1:
        return f"{shape[0]}^{len(shape)}" if len(set(shape)) == 1 else " x ".join(map(str, shape))
    return f"2^{shape[0].bit_length() - 1}" if shape[0].bit_count() == 1 else f"{shape[0]:,}"
