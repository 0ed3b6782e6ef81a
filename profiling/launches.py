"""Counts what a repeated call asks of a GPU, and times its Python. It runs on the simulated device of the tests.

Launches are kernels, cuFFT calls, fills, copies and uploads, without the sampler's own. These add to them:

    a further round, attempt or fold            about as many again
    a list of arrays of unlike dtype or strides all of them again, for each kind
    host arrays with backend="cuda"             their reading, and any full check, for each array
    a fold with a new `rng`; of a new shape     about 6 uploads; about 20, of tables that later calls find
    dense frames, some clean and some noise     a launch and a wait
    dropping terms near the threshold           about 10 launches and a wait, each time
    a sampler's points past `batch_size`        4 launches and a wait for each batch

So does each chunk of: ladder lines past 2^25 bins, a plan's batch past 2^23 samples, a fold past 2^28, and a dense FFT
past 2^28 elements or half of the free memory.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from noise import noisy_frames
from problems import Problem, Shape
from timing import HINTS, print_table

import smfft_gpu
from smfft_gpu._core import trace

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from backends.gpus import costing_like_the_host, counted, simulated_gpus

SEARCH_BY_STAGE = {
    "peel": "peeling",
    "ladder": "ladder",
    "phase": "Prony or fold",
    "dense": "whole grid",
    "grow": "growth",
}


class Case(NamedTuple):
    """`source` is "sampler", "grid sampler", "measured" (the values at `plan.points`) "array", or "list" of arrays."""

    name: str
    source: str
    shape: Shape
    terms: int
    noise: float = 0
    batch: int = 1
    preset: str = "tuned"
    verify: str = "sampled"


CUBE = (464,) * 3
CASES = [
    Case("clean sampler", "sampler", CUBE, 1000),
    Case("noisy sampler", "sampler", CUBE, 1000, noise=0.01),
    Case("noisy sampler on the ladder", "sampler", (2**20,), 50, noise=3),
    Case("sampler with the paper's preset", "sampler", CUBE, 20, noise=0.01, preset="paper"),
    Case("sampler in 30 dimensions", "sampler", (65,) * 30, 100),
    Case("sampler on 50 bits", "grid sampler", (2,) * 50, 100),
    Case("sampler with a small shape", "sampler", (4, 5), 20),
    Case("exact array", "array", (2**22,), 1000),
    Case("exact array, checked in full", "array", (2**18,), 50, verify="full"),
    Case("noisy array", "array", (2**22,), 100, noise=0.01),
    Case("very noisy array", "array", (2**22,), 100, noise=0.3),
    Case("3-D array", "array", (128,) * 3, 200),
    Case("array with prime axes", "array", (1009,) * 2, 100),
    Case("small array", "array", (64, 64), 20),
    Case("batch of 8 arrays", "array", (2**18,), 50, batch=8),
    Case("batch of 8 arrays in a list", "list", (2**18,), 50, batch=8),
    Case("batch of 8 arrays, checked in full", "array", (2**18,), 50, batch=8, verify="full"),
    Case("batch of 8 noisy arrays", "array", (2**20,), 50, noise=0.01, batch=8),
    Case("batch of 8 small arrays", "array", (64, 64), 20, noise=0.01, batch=8),
    Case("batch of 8 at plan.points", "measured", (2**20,), 50, noise=0.01, batch=8),
    Case("batch of 8 at lean points", "measured", CUBE, 100, batch=8, preset="lean"),
]


class Unplanned(NamedTuple):
    """A call without hints, and the most launches and waits that it may take.

    `prepare` gives the call, which checks its own result. It runs at a GPU's `own_costs`, or else at the host's, at
    which an array that is small enough for the simulator takes the route of a large one.
    """

    name: str
    prepare: Callable[[np.random.Generator], Callable[[], Any]]
    limits: tuple[int, int]
    own_costs: bool = False


def _behind_its_back(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[Any], Any]:
    """A sampler's own launches and time are not the library's, so the driver is not to see them."""
    import cupy
    from simulator import on_host, streams, usage

    def sampler(x: Any) -> Any:
        began = perf_counter() - usage.seconds
        values = np.zeros(len(x)) if streams.skips_work else function(on_host(x))
        on_host(result := cupy.empty(values.shape, values.dtype))[...] = values
        usage.seconds = perf_counter() - began
        return result

    return sampler


def _frames(
    batch: int, decibels: float, dtype: str, rng: np.random.Generator, transform: str = "fft"
) -> Callable[[], Any]:
    import cupy

    frames, terms = cupy.asarray(noisy_frames(rng, batch, 2**17, 4, decibels, dtype)), 4 * batch
    terms *= 2 if dtype == "f4" and transform == "fft" else 1

    def call() -> Any:
        spectrum = getattr(smfft_gpu, transform)(frames, rng=0)
        assert len(spectrum) == terms and spectrum.verified == "full"
        return spectrum

    return call


def _smooth_function(rng: np.random.Generator) -> Callable[[], Any]:
    smooth = _behind_its_back(lambda x: np.exp(np.cos(2 * np.pi * x) @ 0.5 ** np.arange(10)))

    def call() -> Any:
        fit = smfft_gpu.approximate(smooth, (33,) * 10, rtol=1e-2, backend="cuda", rng=0)
        assert fit.residual <= 1e-2
        return fit

    return call


def _unhinted(rng: np.random.Generator) -> Callable[[], Any]:
    problem = Problem.draw(rng, CUBE, 1000)

    def call() -> Any:
        spectrum = smfft_gpu.recover(_behind_its_back(problem), CUBE, backend="cuda", rng=0)
        assert len(spectrum) == len(problem)
        return spectrum

    return call


FRAME_LIMITS = 24, 2
UNPLANNED = [
    *(
        Unplanned(f"{name}, {route}", prepare, limits, own_costs)
        for route, own_costs in (("large", False), ("small", True))
        for name, prepare, limits in [
            ("complex64 frames at 20 dB", partial(_frames, 3, 20, "c8"), FRAME_LIMITS),
            ("float32 frames at -3 dB", partial(_frames, 3, -3, "f4"), FRAME_LIMITS),
            ("the same by rfft", partial(_frames, 3, -3, "f4", transform="rfft"), (30, 3)),
        ]
    ),
    Unplanned("approximate on 10 variables", _smooth_function, (20, 20), own_costs=True),
    Unplanned("recover of 1,000 terms", _unhinted, (250, 35), own_costs=True),
]


def _measured(name: str, call: Callable[[], Any], repeats: int) -> tuple[dict[str, Any], Any]:
    """Of the second call; and what that returns."""
    from simulator import host_seconds

    stages: list[str] = []
    call()
    trace.observer = lambda name: stages.append(name) or trace._nvtx_range(name)
    try:
        result, counts = counted(call)
    finally:
        trace.observer = None
    is_dense = (result[0] if isinstance(result, list) else result).method == "dense"
    row = {"case": name, "search": "dense" if is_dense else next(filter(None, map(SEARCH_BY_STAGE.get, stages)))}
    row |= {name: counts[name] for name in ("launches", "waits", "plans")}
    return row | ({"Python, ms": round(1e3 * host_seconds(call, repeats), 2)} if repeats else {}), result


def _call(case: Case, problems: list[Problem], rng: np.random.Generator) -> Callable[[], list[Any]]:
    import cupy

    on_grid, options = (
        case.source in ("array", "list", "grid sampler"),
        {"preset": case.preset, "verify": case.verify, **HINTS},
    )
    # With a quarter to spare, one round is nearly always enough.
    sparsity = case.terms + case.terms // 4
    plan = smfft_gpu.Plan(case.shape, sparsity, on_grid=on_grid, noise=case.noise, backend="cuda", rng=rng, **options)
    if case.source.endswith("sampler"):
        return lambda: [plan(_behind_its_back(problems[0]))]
    rows = [problem.array() if on_grid else problem(plan.points.get()) for problem in problems]
    batch = list(map(cupy.asarray, rows)) if case.source == "list" else cupy.asarray(np.stack(rows))
    return partial(plan.recover_many, batch)


def count(case: Case | Unplanned, rng: np.random.Generator, repeats: int = 0) -> dict[str, Any]:
    if isinstance(case, Unplanned):
        return _measured(case.name, case.prepare(rng), repeats)[0]
    problems = [Problem.draw(rng, case.shape, case.terms, noise=case.noise) for _ in range(case.batch)]
    row, spectra = _measured(case.name, _call(case, problems, rng), repeats)
    assert all(problem.error(each) < max(case.noise, 1e-9) for problem, each in zip(problems, spectra, strict=True))
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=10, help="of each call, to time Python's work; 0 for none")
    arguments = parser.parse_args()
    if not find_spec("cupy"):
        sys.exit('CuPy is missing: run `pip install -e ".[test-cuda]"`, which needs no GPU')

    rows = []
    for case in *CASES, *UNPLANNED:
        has_own_costs = isinstance(case, Unplanned) and case.own_costs
        with simulated_gpus(), nullcontext() if has_own_costs else costing_like_the_host():
            rows.append(count(case, np.random.default_rng(arguments.seed), arguments.repeats))
    if arguments.json:
        print(json.dumps(rows, indent=2))
    else:
        print_table(rows[0], (row.values() for row in rows))


if __name__ == "__main__":
    main()
