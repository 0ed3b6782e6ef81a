"""Speed on the CPU, as ratios to a dense FFT in the same run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np
import scipy.fft
from problems import Problem, Shape
from timing import Times, plan_for, print_table, shape_name, time_arrays, time_sampler, timed

import smfft_gpu

RNG = np.random.default_rng(0)
HEADINGS = ["grid", "terms", "values", "noise", "samples", "error", "time, ms", "dense, ms", "ratio"]
SAMPLER_HEADINGS = ["terms", "samples", "error", "own, ms", "whole, ms", "dense, ms", "ratio, own", "ratio, whole"]
ARRAYS = [
    ((2**22,), 50, "positive", 0),
    ((2**22,), 1000, "positive", 0),
    ((2**24,), 1000, "positive", 0),
    ((2**24,), 1000, "complex", 0),
    ((2**24,), 16384, "positive", 0),
    ((2**24,), 50, "positive", 0.01),
    ((2**24,), 1000, "positive", 0.01),
    ((256,) * 3, 1000, "positive", 0),
    ((2003, 2003), 1000, "complex", 0),
    ((4_000_037,), 1000, "positive", 0),
]
NOT_SPARSE_SHAPES = [(2**16,), (256, 256), (32, 32, 64), (2**20,), (1024, 1024), (128, 128, 64)]
NOT_SPARSE_DTYPES = ["float64", "complex128", "float32", "complex64"]


def row(shape: Shape, count: int, values: str, noise: float, measured: Times) -> list[object]:
    seconds, _, error, samples, dense = measured
    case = [shape_name(shape), f"{count:,}", values, noise, f"{samples:,}", f"{error:.0e}"]
    return [*case, f"{1e3 * seconds:.3g}", f"{1e3 * dense:.0f}", f"{dense / seconds:.0f}x"]


def samplers() -> Iterator[list[object]]:
    shape = (512,) * 3
    for count, runs in (50, 15), (1000, 15), (15625, 3):
        problem = Problem.draw(RNG, shape, count, noise=0.01)
        own, whole, error, samples, dense = time_sampler(problem, runs, beside_dense=True, backend="cpu")
        times = [f"{1e3 * own:.3g}", f"{1e3 * whole:,.1f}", f"{1e3 * dense:,.0f}"]
        yield [
            f"{len(problem):,}",
            f"{samples:,}",
            f"{error:.0e}",
            *times,
            f"{dense / own:.0f}x",
            f"{dense / whole:.3g}x",
        ]


def arrays() -> Iterator[list[object]]:
    for shape, count, values, noise in ARRAYS:
        problems = [Problem.draw(RNG, shape, count, values=values, noise=noise) for _ in range(3)]
        yield row(shape, count, values, noise, time_arrays(problems, 7, plan_for(problems)))


def checked_in_full() -> Iterator[list[object]]:
    for shape, count in [((2**20,), 50), ((2**24,), 1000), ((256,) * 3, 1000)]:
        problems = [Problem.draw(RNG, shape, count, values="complex")]
        yield row(shape, count, "complex", 0, time_arrays(problems, 15, partial(smfft_gpu.ifftn, backend="cpu")))


def not_sparse() -> Iterator[list[object]]:
    warnings.simplefilter("ignore", smfft_gpu.NotSparseWarning)
    for shape in NOT_SPARSE_SHAPES:
        steps, worst = np.arange(np.prod(shape)).reshape(shape), []
        inputs = [RNG.normal(size=shape), np.where(steps < steps.size / 2, 1, -1), np.cos(0.3 * steps), steps == 77]
        for dtype in NOT_SPARSE_DTYPES:
            ratios = (
                median(timed(smfft_gpu.fftn, array)[0] / timed(scipy.fft.fftn, array)[0] for _ in range(21))
                for array in (each.astype(dtype) for each in inputs)
            )
            worst.append(f"{max(ratios):.2f}x")
        yield [shape_name(shape), *worst]


if __name__ == "__main__":
    print_table(SAMPLER_HEADINGS, samplers())
    print_table(HEADINGS, arrays())
    print_table(HEADINGS, checked_in_full())
    print_table(["grid", *NOT_SPARSE_DTYPES], not_sparse())
