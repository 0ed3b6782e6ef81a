"""How many samples `recover` takes, the check included. These counts are the same on every machine."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np
from problems import Problem, Shape
from timing import print_table, shape_name

import smfft_gpu

SEEDS = 9
CUBE = (464,) * 3


class Case(NamedTuple):
    shape: Shape
    terms: int
    noise: float = 0
    support: str = "random"
    values: str = "complex"
    on_grid: bool = False


CASES = [
    Case(CUBE, 50),
    Case(CUBE, 1000),
    Case(CUBE, 1000, 0.01),
    Case(CUBE, 1000, 0.1),
    Case(CUBE, 1000, values="wide"),
    Case((512,) * 3, 512, support="comb"),
    Case((512,) * 3, 512, support="block"),
    Case((2**30,), 1000),
    Case((65,) * 30, 1000),
    Case((2,) * 50, 100, on_grid=True),
    Case((4,) * 20, 100, on_grid=True),
    Case((2003, 2003), 1000, on_grid=True),
]


def counts(case: Case, hints: bool) -> str:
    """The median and the most, for each term."""
    found = []
    for rng in map(np.random.default_rng, range(SEEDS)):
        problem = Problem.draw(rng, case.shape, case.terms, case.support, case.values, noise=case.noise)
        least = 0.5 if case.noise else None
        given = {"sparsity": len(problem), "noise": case.noise, "min_amplitude": least} if hints else {}
        spectrum = smfft_gpu.recover(problem, case.shape, on_grid=case.on_grid, nonnegative=False, rng=rng, **given)
        assert problem.error(spectrum) < max(case.noise / 10, 1e-6)
        found.append(spectrum.samples_used / len(problem))
    return f"{median(found):.1f} ({max(found):.1f})"


def rows() -> Iterator[list[object]]:
    for case in CASES:
        options = {"on_grid": case.on_grid, "nonnegative": False, "noise": case.noise, "min_amplitude": 0.5, "rng": 0}
        plans = (smfft_gpu.Plan(case.shape, case.terms, preset=preset, **options) for preset in ("lean", "tuned"))
        name = shape_name(case.shape) + ", on the grid" * case.on_grid
        kind = case.support if case.values == "complex" else "nine decades"
        planned = (f"{len(plan.points) / case.terms:.1f}" for plan in plans)
        yield [name, f"{case.terms:,}", kind, case.noise, counts(case, True), counts(case, False), *planned]


if __name__ == "__main__":
    print_table(["grid", "R", "terms", "noise", "with hints", "without", "lean points", "tuned points"], rows())
