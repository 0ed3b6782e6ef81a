"""What the benchmarks share."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from problems import Problem, Shape

import smfft_gpu

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
HINTS = {"min_amplitude": 0.5, "dynamic_range": 3}


def timed(call: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    began = perf_counter()
    result = call(*args, **kwargs)
    return perf_counter() - began, result


@cache
def dense_seconds(shape: Shape, planning: float = 3) -> float:
    """The best of three runs of FFTW, after `planning` seconds, and three of ducc0: complex128, on every core."""
    import ducc0
    import pyfftw

    cores = os.cpu_count()
    source, target = pyfftw.empty_aligned(shape, complex), pyfftw.empty_aligned(shape, complex)
    fftw = pyfftw.FFTW(source, target, axes=tuple(range(len(shape))), threads=cores, planning_timelimit=planning)
    source[...] = 1j
    times = [timed(fftw)[0] for _ in range(3)]
    return min(times + [timed(ducc0.fft.c2c, source, out=target, nthreads=cores)[0] for _ in range(3)])


class SamplerTimes(NamedTuple):
    """Median seconds without and with the sampler's own, the worst error, and the median number of samples."""

    own: float
    whole: float
    error: float
    samples: int


def time_sampler(problem: Problem, runs: int, hints: bool = True, **options: Any) -> SamplerTimes:
    """recover(), with new points each time."""
    given, rows = {"sparsity": len(problem), "noise": problem.noise, **HINTS} if hints else {}, []
    for _ in range(runs):
        problem.seconds_sampling = 0.0
        seconds, spectrum = timed(smfft_gpu.recover, problem, problem.shape, rng=problem.rng, **given, **options)
        rows.append((seconds - problem.seconds_sampling, seconds, problem.error(spectrum), spectrum.samples_used))
    own, whole, errors, samples = zip(*rows, strict=True)
    return SamplerTimes(median(own), median(whole), max(errors), int(median(samples)))


def time_arrays(problems: list[Problem], runs: int, **options: Any) -> tuple[float, float, int]:
    """A plan applied to the problems' arrays in turn: the median time, worst error, and samples."""
    first, arrays = problems[0], [problem.array() for problem in problems]
    plan = smfft_gpu.Plan(
        first.shape, max(map(len, problems)), on_grid=True, nonnegative=np.isrealobj(first.values), noise=first.noise,
        rng=first.rng, **HINTS, **options,
    )  # fmt: skip
    plan(arrays[0])
    rows = []
    for problem, array in list(zip(problems, arrays, strict=True)) * runs:
        seconds, spectrum = timed(plan, array)
        rows.append((seconds, problem.error(spectrum), spectrum.samples_used))
    times, errors, samples = zip(*rows, strict=True)
    return median(times), max(errors), int(median(samples))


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
