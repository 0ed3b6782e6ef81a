"""For the owner of a GPU: runs the test suite on it, then times plans against dense cuFFT."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from problems import Problem
from ratios import ARRAYS
from timing import HINTS, print_table, shape_name

import smfft_gpu

HEADINGS = ["grid", "terms", "values", "noise", "error", "host, ms", "device, ms", "cuFFT, ms", "ratio"]


def rows(cases: list[Any], benchmark: Any) -> Iterator[list[object]]:
    import cupy
    import cupyx.scipy.fft

    rng = np.random.default_rng(0)
    for shape, count, values, noise in cases:
        problem = Problem.draw(rng, shape, count, values=values, noise=noise)
        array = cupy.asarray(problem.array())
        plan = smfft_gpu.Plan(
            shape, count, on_grid=True, nonnegative=values == "positive", noise=noise, rng=rng, **HINTS
        )
        sparse, dense = (benchmark(call, (array,), n_repeat=20, n_warmup=3) for call in (plan, cupyx.scipy.fft.ifftn))
        host, device, cufft = (
            1e3 * np.median(times) for times in (sparse.cpu_times, sparse.gpu_times, dense.gpu_times)
        )
        case = [shape_name(shape), count, values, noise, f"{problem.error(plan(array)):.0e}"]
        yield [*case, f"{host:.3g}", f"{device:.3g}", f"{cufft:.3g}", f"{cufft / device:.2g}x"]


def main() -> None:
    try:
        smfft_gpu.Plan(8, backend="cuda")
    except smfft_gpu.BackendUnavailableError as error:
        sys.exit(str(error))
    from cupyx.profiler import benchmark

    if subprocess.call([sys.executable, "-m", "pytest", "-m", "gpu"], cwd=Path(__file__).parents[1]):
        sys.exit("the tests fail on this device, so its timings would mean nothing")
    print_table(HEADINGS, rows(ARRAYS, benchmark))


if __name__ == "__main__":
    main()
