"""Redraws the paper's two figures: time against N at R = 50, and against R at N = 10^8."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from problems import Problem, ProductProblem
from timing import FIGURES, dense_seconds, print_table, time_sampler

NOISE = 0.01
PRESETS = ("tuned", "paper")
LARGEST_DENSE = 1.5e8


def draw(column: Any, label: str, positions: list[int], problems: list[Problem]) -> None:
    measured = {
        preset: np.array(
            [time_sampler(each, 5 if len(each) < 200 else 1, preset=preset, backend="cpu") for each in problems]
        )
        for preset in PRESETS
    }
    sizes = [np.prod(problem.shape) for problem in problems]
    dense = [
        dense_seconds(each.shape) if size < LARGEST_DENSE else np.nan
        for each, size in zip(problems, sizes, strict=True)
    ]
    for ax, values, name in zip(column, range(3), ("time, s", "relative l2 error", "samples"), strict=True):
        for preset, marker in zip(PRESETS, "os", strict=True):
            ax.loglog(positions, measured[preset][:, values], marker=marker, markersize=4, label=f"sparse, {preset}")
        ax.set_ylabel(name)
        ax.grid(alpha=0.3)
    column[0].loglog(positions, dense, "k^-", markersize=4, label="dense FFT")
    column[2].loglog(positions, sizes, "k^-", markersize=4)
    column[2].set_xlabel(label)
    headings = [label, "dense, s", *(f"{preset} {name}" for preset in PRESETS for name in ("s", "error", "samples"))]
    table = np.column_stack([positions, dense, *measured.values()])
    print_table(headings, ([f"{number:.3g}" for number in line] for line in table))


def main() -> None:
    rng = np.random.default_rng(0)
    figure, axes = plt.subplots(3, 2, figsize=(9, 7), sharex="col", height_ratios=[2, 1, 1], layout="constrained")
    sides = [round(10 ** (power / 3)) for power in range(3, 11)]
    problems = [Problem.draw(rng, (side,) * 3, 50, noise=NOISE) for side in sides]
    draw(axes[:, 0], "grid points N, at R = 50", [side**3 for side in sides], problems)
    problems = [ProductProblem(rng, (464,) * 3, (4,) * power, NOISE) for power in range(1, 8)]
    draw(axes[:, 1], "terms R, at N = 10^8", list(map(len, problems)), problems)
    axes[0, 0].legend()
    figure.suptitle(f"3-D samplers with noise {NOISE}, on the CPU, without the sampler's own time")
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / "paper.png", dpi=100)


if __name__ == "__main__":
    main()
