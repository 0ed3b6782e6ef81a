"""Time and peak memory from R = 10^4 to 10^6, on a grid of 2^36 points, and from 64 to 1,024 axes.

Each size runs in its own process.
"""

from __future__ import annotations

import math
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from problems import Problem, ProductProblem
from timing import print_table, time_sampler

SHAPE = (2**12,) * 3


def measure(power: int) -> tuple[int, float, float, int, int]:
    problem = ProductProblem(np.random.default_rng(power), SHAPE, (10,) * power)
    return (
        len(problem),
        *time_sampler(problem, 1, backend="cpu"),
        1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )


def rows() -> Iterator[list[str]]:
    for power in (4, 5, 6):
        with ProcessPoolExecutor(1) as process:
            count, seconds, error, samples, peak = process.submit(measure, power).result()
        bound = count * math.log2(count) * math.log2(math.prod(SHAPE))
        figures = [f"{samples / count:.0f}", f"{error:.0e}", f"{seconds:.3g}", f"{peak / 2**30:.2f}"]
        yield [f"{count:,}", *figures, f"{1e9 * seconds / bound:.0f}", f"{peak / bound:.1f}"]


def measure_axes(axes: int) -> list[str]:
    problem = Problem.draw(np.random.default_rng(axes), (2**40,) * axes, 1)
    seconds, _, samples = time_sampler(problem, 1, backend="cpu")
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [
        f"{axes:,}",
        f"{samples:,}",
        f"{seconds:.2g}",
        f"{peak / 2**30:.2f}",
        f"{1e9 * seconds / samples / axes:.1f}",
    ]


def axis_rows() -> Iterator[list[str]]:
    for axes in (64, 256, 1024):
        with ProcessPoolExecutor(1) as process:
            yield process.submit(measure_axes, axes).result()


if __name__ == "__main__":
    print_table(["axes", "samples", "time, s", "peak, GiB", "ns a coordinate"], axis_rows())
    print_table(
        ["R", "samples / R", "error", "time, s", "peak, GiB", "ns / (R log R log N)", "bytes / (R log R log N)"], rows()
    )
