"""The time in each stage of a planned call, on any backend."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from problems import Problem, ProductProblem, on_host
from timing import HINTS, print_table, timed

import smfft_gpu
from smfft_gpu._core import trace

STAGES = ("sample", "bin", "filter", "phase", "ladder", "peel", "subtract", "solve", "verify", "sort")


def planned_calls(backend: str, size: int, count: int) -> dict[str, Callable[[], Any]]:
    """One call down each main path, with its input on the backend's device."""
    rng, calls = np.random.default_rng(0), {}
    problem = ProductProblem(rng, (512,) * 3, (round(count ** (1 / 3)),) * 3, 0.01)
    for preset in "tuned", "lean":
        plan = smfft_gpu.Plan(problem.shape, count, noise=0.01, preset=preset, backend=backend, rng=rng, **HINTS)
        xp = smfft_gpu.get_array_module(plan.points)
        calls[f"{preset} points"] = partial(plan.recover, xp.asarray(problem(on_host(plan.points))))
    for name, noise in {"exact array": 0, "noise 0.01": 0.01, "noise 0.3": 0.3}.items():
        plan = smfft_gpu.Plan(size, count, on_grid=True, noise=noise, backend=backend, rng=rng, **HINTS)
        calls[name] = partial(plan, xp.asarray(Problem.draw(rng, (size,), count, noise=noise).array()))
    return calls


def profile(call: Callable[[], Any], runs: int) -> dict[str, float]:
    """Median seconds. On a GPU each stage is waited for, so the total is above that of a plain call."""
    xp = smfft_gpu.get_array_module(call().values)
    wait = (lambda: None) if xp is np else xp.cuda.get_current_stream().synchronize
    records: list[dict[str, float]] = []

    @contextmanager
    def observe(stage: str) -> Iterator[None]:
        began = perf_counter()
        yield
        wait()
        records[-1][stage] += perf_counter() - began

    trace.observer = observe
    try:
        for _ in range(runs):
            records.append(record := defaultdict(float))
            total = timed(call)[0]
            record.update(other=total - sum(record.values()), total=total)
    finally:
        trace.observer = None
    return {stage: median(record[stage] for record in records) for stage in (*STAGES, "other", "total")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--size", type=int, default=2**24, help="of the arrays")
    parser.add_argument("--terms", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=31)
    arguments = parser.parse_args()
    calls = planned_calls(arguments.backend, arguments.size, arguments.terms)
    columns = [profile(call, arguments.runs) for call in calls.values()]
    rows = (
        [stage, *(f"{1e3 * column[stage]:.2f}" if column[stage] else "" for column in columns)] for stage in columns[0]
    )
    print_table(["stage, ms", *calls], rows)


if __name__ == "__main__":
    main()
