"""Counts what one planned call asks of a GPU. It needs none: it runs on the tests' stand-in for CuPy."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from problems import Problem, Shape
from timing import HINTS, print_table

import smfft_gpu
from smfft_gpu._core import trace

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

SEARCH_BY_STAGE = {"peel": "peeling", "ladder": "ladder", "phase": "shortcut", "dense": "whole grid"}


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
        # The sampler's own launches are not the library's, so it works behind the stand-in's back.
        return lambda: [plan(lambda x: cupy.ndarray(problems[0](x.memory), x.device.id))]
    rows = [problem.array() if on_grid else problem(plan.points.get()) for problem in problems]
    batch = list(map(cupy.asarray, rows)) if case.source == "list" else cupy.asarray(np.stack(rows))
    return partial(plan.recover_many, batch)


def count(case: Case, rng: np.random.Generator) -> dict[str, Any]:
    """Of a plan's second call, with the stand-in installed."""
    from backends import double

    problems = [Problem.draw(rng, case.shape, case.terms, noise=case.noise) for _ in range(case.batch)]
    call, stages = _call(case, problems, rng), []
    call()
    double.counts.clear()
    trace.observer = lambda name: stages.append(name) or trace._nvtx_range(name)
    try:
        spectra = call()
    finally:
        trace.observer = None
    launches, waits = double.launches(), double.counts["synchronisations"]
    assert all(problem.error(each) < max(case.noise, 1e-9) for problem, each in zip(problems, spectra, strict=True))
    search = "dense" if spectra[0].method == "dense" else next(filter(None, map(SEARCH_BY_STAGE.get, stages)))
    return {"case": case.name, "search": search, "launches": launches, "waits": waits}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        from backends import double, emulator
    except ImportError as error:
        sys.exit(f'{error}: run `pip install -e ".[test-cuda]"`, which needs no GPU')

    with double.installed(emulator.build()):
        rows = [count(case, np.random.default_rng(arguments.seed)) for case in CASES]
    if arguments.json:
        print(json.dumps(rows, indent=2))
    else:
        print_table(rows[0], (row.values() for row in rows))


if __name__ == "__main__":
    main()
