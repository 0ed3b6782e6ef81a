"""Plots where a planned sparse transform of a stored array overtakes the dense FFT."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from problems import Problem
from timing import FIGURES, plan_for, print_table, time_arrays

POWERS = range(12, 25, 2)
CASES = [(16, 0), (256, 0), (4096, 0), (65536, 0), (256, 0.3)]


def main() -> None:
    rng = np.random.default_rng(0)
    figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    rows, speeds = [], {case: {} for case in CASES}
    for power in POWERS:
        for count, noise in (case for case in CASES if 2**power >= 8 * case[0]):
            problems = [Problem.draw(rng, (2**power,), count, noise=noise) for _ in range(2)]
            times = time_arrays(problems, 5, plan_for(problems))
            assert times.error < max(noise, 1e-10)
            speeds[count, noise][power] = times.dense / times.own
    for (count, noise), ratios in speeds.items():
        label = f"R = {count:,}" + f", noise {noise}" * bool(noise)
        ax.semilogy(list(ratios), list(ratios.values()), "o--" if noise else "o-", markersize=4, label=label)
        rows.append([label, *(f"{ratios[power]:.2g}" if power in ratios else "" for power in POWERS)])
    print_table(["", *(f"2^{power}" for power in POWERS)], rows)
    ax.axhline(1, color="black", linewidth=1)
    ax.set(
        xlabel="log2 of the array's length", ylabel="speed over the dense FFT", title="A plan on 1-D arrays, on the CPU"
    )
    ax.grid(alpha=0.3)
    ax.legend()
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / "crossover.png", dpi=100)


if __name__ == "__main__":
    main()
