"""`approximate`: its error against its samples, its own time, how true its claims are, and the speed of `evaluate`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from statistics import median
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from problems import Problem
from smooth import B_SPLINES, SumOfProducts, poisson, pulse, spline
from timing import FIGURES, print_table, timed

import smfft_gpu

SHAPE, SEEDS, CLAIM_SEEDS = (129,) * 10, 5, 40
BUDGETS = [round(1000 * 2 ** (step / 2)) for step in range(14)]
CLAIMS = [
    ("B-splines, 10", B_SPLINES, SHAPE, 1e-2),
    ("analytic, 20", SumOfProducts(({k: poisson(0.4 / (k + 1) ** 1.5) for k in range(20)},)), (33,) * 20, 1e-2),
    ("a narrow peak, 6", SumOfProducts((dict.fromkeys(range(6), poisson(0.3)),)), (33,) * 6, 0.1),
    ("kinks, 2", SumOfProducts((dict.fromkeys(range(2), spline(2)),)), (1025,) * 2, 1e-3),
    ("kinks, 1", SumOfProducts(({0: spline(2)},)), (4097,), 1e-4),
    ("jumps, 1", SumOfProducts(({0: pulse(0.37)},)), (40_001,), 5e-2),
]


def fit(function: SumOfProducts, shape: tuple[int, ...], seed: int, **goal: Any) -> tuple[Any, float]:
    """The result, and the seconds that were not the function's."""
    spent = []

    def sampler(x: np.ndarray) -> np.ndarray:
        seconds, values = timed(function, x)
        spent.append(seconds)
        return values

    seconds, spectrum = timed(smfft_gpu.approximate, sampler, shape, rng=seed, backend="cpu", **goal)
    return spectrum, seconds - sum(spent)


def goal_rows() -> Iterator[list[str]]:
    for goal in {"terms": 1000, "max_samples": 20_000}, {"terms": 4000}, {"rtol": 1e-2}, {"rtol": 2e-3}:
        fits = [fit(B_SPLINES, SHAPE, seed, **goal) for seed in range(SEEDS)]
        columns = zip(*((each.samples_used, len(each), B_SPLINES.error(each), own) for each, own in fits), strict=True)
        samples, terms, error, own = map(median, columns)
        call = ", ".join(f"{name}={value}" for name, value in goal.items())
        least = B_SPLINES.least_error(terms)
        yield [f"`{call}`", f"{samples:,}", f"{terms:,}", f"{error:.2e}", f"{least:.2e}", f"{own:.2f}"]


def draw_error_against_samples() -> None:
    figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    fits = [fit(B_SPLINES, SHAPE, 0, max_samples=budget)[0] for budget in BUDGETS]
    samples = [each.samples_used for each in fits]
    for name, results, colour in (
        ("all terms found", fits, "C0"),
        ("1,000 terms", [f.largest(1000) for f in fits], "C1"),
    ):
        ax.loglog(samples, [B_SPLINES.error(each) for each in results], "o-", color=colour, markersize=4, label=name)
        least = [B_SPLINES.least_error(len(each)) for each in results]
        ax.loglog(samples, least, "--", color=colour, label="the best possible with as many")
    ax.loglog(samples, [each.residual for each in fits], "k+", label="residual, as reported")
    ax.set(xlabel="samples", ylabel="relative L2 error", title="approximate on the B-splines in 10 variables")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(FIGURES / "approximation.png", dpi=100)


def claim_rows() -> Iterator[list[str]]:
    for name, function, shape, rtol in CLAIMS:
        fits = [fit(function, shape, seed, rtol=rtol)[0] for seed in range(CLAIM_SEEDS)]
        errors = np.array([function.error(each) for each in fits])
        told = [each.residual for each in fits] / errors
        worst = max(function.worst_coefficient(each) / each.threshold for each in fits)
        samples = f"{median(each.samples_used for each in fits):,.0f}"
        passed = f"{(errors > rtol).sum()} ({errors.max() / rtol:.2f})"
        yield [name, f"{rtol:g}", samples, f"{told.min():.2f} to {told.max():.2f}", passed, f"{worst:.2f}"]


def evaluation_rows() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    for shape in (2**20,), SHAPE, (33,) * 100:
        problem, points = Problem.draw(rng, shape, 1000, values="complex"), rng.random((100_000, len(shape)))
        spectrum = smfft_gpu.recover(problem, shape, 1000, nonnegative=False, backend="cpu")
        own = min(timed(spectrum.evaluate, points)[0] for _ in range(3))
        plain, values = timed(problem.exact, points)
        assert np.allclose(spectrum.evaluate(points), values, atol=1e-5)
        yield [str(len(shape)), f"{own:.2f}", f"{plain:.1f}", f"{plain / own:.0f}x"]


if __name__ == "__main__":
    warnings.simplefilter("error")
    print_table(["call", "samples", "terms", "error", "best possible", "own time, s"], goal_rows())
    draw_error_against_samples()
    headings = [
        "function, variables",
        "`rtol`",
        "samples",
        "`residual` / error",
        "past `rtol` (worst)",
        "worst term / `threshold`",
    ]
    print_table(headings, claim_rows())
    print_table(["axes", "`evaluate`, s", "NumPy, s", "ratio"], evaluation_rows())
