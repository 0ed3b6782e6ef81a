"""Time and peak memory from R = 10^4 to 10^6, on a grid of 2^48 points, and from 64 to 1,024 axes.

Each size runs in its own process.
"""

from __future__ import annotations

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from problems import Problem, ProductProblem
from timing import print_table, time_sampler

SHAPE = (2**16,) * 3


def measure(power: int, hints: bool) -> list[str]:
    problem = ProductProblem(np.random.default_rng(power), SHAPE, (10,) * power)
    seconds, _, error, samples, _ = time_sampler(problem, 1, hints, backend="cpu")
    peak, count = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, len(problem)
    figures = [f"{samples / count:.1f}", f"{error:.0e}", f"{seconds:.2g}", f"{peak / 2**30:.2f}"]
    return [f"{count:,}", "yes" if hints else "no", *figures]


def rows() -> Iterator[list[str]]:
    for power, hints in product((4, 5, 6), (True, False)):
        with ProcessPoolExecutor(1) as process:
            yield process.submit(measure, power, hints).result()


def measure_axes(axes: int) -> list[str]:
    problem = Problem.draw(np.random.default_rng(axes), (2**20,) * axes, 1)
    seconds, _, _, samples, _ = time_sampler(problem, 1, backend="cpu")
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
    print_table(["R", "hints", "samples / R", "error", "time, s", "peak, GiB"], rows())
