"""Speed on the CPU, as ratios to a dense FFT in the same run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from statistics import median

import numpy as np
import scipy.fft
from problems import Problem, ProductProblem, Shape, gaussian_noise
from timing import dense_seconds, print_table, shape_name, time_arrays, time_sampler, timed

import smfft_gpu

RNG = np.random.default_rng(0)
HEADINGS = ["grid", "terms", "values", "noise", "samples", "error", "time, ms", "dense, ms", "ratio"]
ARRAYS = [
    ((2**22,), 50, "positive", 0),
    ((2**22,), 1000, "positive", 0),
    ((2**24,), 1000, "positive", 0),
    ((2**24,), 1000, "complex", 0),
    ((2**24,), 16384, "positive", 0),
    ((2**24,), 50, "positive", 0.01),
    ((2**24,), 1000, "positive", 0.01),
    ((256,) * 3, 1000, "positive", 0),
    ((4_000_037,), 1000, "positive", 0),
]


def row(shape: Shape, count: int, values: str, noise: float, measured: tuple[float, float, int]) -> list[object]:
    (seconds, error, samples), dense = measured, dense_seconds(shape, planning=15)
    case = [shape_name(shape), f"{count:,}", values, noise, f"{samples:,}", f"{error:.0e}"]
    return [*case, f"{1e3 * seconds:.3g}", f"{1e3 * dense:.0f}", f"{dense / seconds:.0f}x"]


def samplers() -> Iterator[list[object]]:
    for sizes in [(2, 5, 5), (10, 10, 10), (25, 25, 25)]:
        problem = ProductProblem(RNG, (512,) * 3, sizes, noise=0.01)
        yield row(problem.shape, len(problem), "positive", 0.01, time_sampler(problem, 7, backend="cpu"))


def arrays() -> Iterator[list[object]]:
    for shape, count, values, noise in ARRAYS:
        problems = [Problem.draw(RNG, shape, count, values=values, noise=noise) for _ in range(3)]
        yield row(shape, count, values, noise, time_arrays(problems, 15, backend="cpu"))


def not_sparse() -> Iterator[list[object]]:
    warnings.simplefilter("ignore", smfft_gpu.NotSparseWarning)
    inputs = {
        "complex noise, 2^20": gaussian_noise(RNG, 2**20, 1),
        "real noise, 1024^2": RNG.normal(size=(1024, 1024)),
        "a cosine between bins, 2^20": np.cos(0.3 * np.arange(2**20)),
        "complex noise, 256^3": gaussian_noise(RNG, (256,) * 3, 1),
    }
    for name, array in inputs.items():
        ratios = [timed(smfft_gpu.fftn, array)[0] / timed(scipy.fft.fftn, array)[0] for _ in range(7)]
        yield [name, f"{median(ratios):.2f}x"]


if __name__ == "__main__":
    print_table(HEADINGS, samplers())
    print_table(HEADINGS, arrays())
    print_table(["input that is not sparse", "time over scipy.fft.fftn"], not_sparse())
