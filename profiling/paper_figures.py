"""Redraws the paper's two figures: time against N at R = 50, and against R at N = 10^8."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from problems import Problem, ProductProblem
from timing import FIGURES, Times, print_table, time_sampler

NOISE = 0.01
LABELS = {"tuned": "sparse, default", "paper": "sparse, the paper's"}
PRESETS = tuple(LABELS)
LARGEST_DENSE = 1.5e8
ROWS = ("own time, s", "with the sampler, s", "relative l2 error", "samples")


def measure(problem: Problem, preset: str) -> Times:
    runs = 7 if len(problem) < 200 else 3 if preset == "tuned" else 1
    return time_sampler(
        problem, runs, beside_dense=np.prod(problem.shape) < LARGEST_DENSE, preset=preset, backend="cpu"
    )


def draw(column: Any, label: str, positions: list[int], problems: list[Problem]) -> None:
    times = np.array([[measure(problem, preset) for preset in PRESETS] for problem in problems])
    measured = {preset: times[:, at, : len(ROWS)] for at, preset in enumerate(PRESETS)}
    sizes, dense = [np.prod(problem.shape) for problem in problems], times[:, 0, -1]
    for ax, values, name in zip(column, range(len(ROWS)), ROWS, strict=True):
        for preset, marker in zip(PRESETS, "os", strict=True):
            ax.loglog(positions, measured[preset][:, values], marker=marker, markersize=4, label=LABELS[preset])
        ax.set_ylabel(name)
        ax.grid(alpha=0.3)
    column[0].loglog(positions, dense, "k^-", markersize=4, label="dense FFT")
    column[1].loglog(positions, dense, "k^-", markersize=4)
    column[3].loglog(positions, sizes, "k^-", markersize=4)
    column[3].set_xlabel(label)
    headings = [label, "dense, s", *(f"{preset} {name}" for preset in PRESETS for name in ROWS)]
    table = np.column_stack([positions, dense, *measured.values()])
    print_table(headings, ([f"{number:.3g}" for number in line] for line in table))


def main() -> None:
    rng = np.random.default_rng(0)
    figure, axes = plt.subplots(4, 2, figsize=(9, 9), sharex="col", height_ratios=[3, 3, 2, 2], layout="constrained")
    sides = [round(10 ** (power / 3)) for power in range(3, 11)]
    problems = [Problem.draw(rng, (side,) * 3, 50, noise=NOISE) for side in sides]
    draw(axes[:, 0], "grid points N, at R = 50", [side**3 for side in sides], problems)
    problems = [ProductProblem(rng, (464,) * 3, (4,) * power, NOISE) for power in range(1, 8)]
    draw(axes[:, 1], "terms R, at N = 10^8", list(map(len, problems)), problems)
    axes[0, 0].legend()
    figure.suptitle(f"3-D samplers with noise {NOISE}, on the CPU. The dense FFT is given its samples free")
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / "paper.png", dpi=100)


if __name__ == "__main__":
    main()
