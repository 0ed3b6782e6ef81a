"""Time and peak memory from R = 10^4 to 10^6, on a grid of 2^36 points. Each size runs in its own process."""

from __future__ import annotations

import math
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from problems import ProductProblem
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


if __name__ == "__main__":
    print_table(
        ["R", "samples / R", "error", "time, s", "peak, GiB", "ns / (R log R log N)", "bytes / (R log R log N)"], rows()
    )
