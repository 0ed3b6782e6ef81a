"""Runs seeded problems across sources, supports, signs, noise and hints, and counts wrong results and refusals."""

from __future__ import annotations

import argparse
import math
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from problems import SUPPORTS, VALUES, Problem, VirtualArray, on_host
from tqdm import tqdm

import smfft_gpu

SHAPES = {
    "sampler": [(464,) * 3, (512,) * 3, (2**20,), (10007,), (16,) * 8, (3, 1000, 17, 64), (90, 120)],
    # Too large for the dense FFT within `max_samples`, so a failure of the sparse path counts as a refusal.
    "large array": [
        (2**26,),
        (10**8,),
        (100_000_007,),
        (8192, 8192),
        (512,) * 3,
        (10007, 9000),
        (32,) * 5,
        (360, 500, 420),
    ],
    "small array": [(2**16,), (256, 256), (40, 48, 50), (65537,), (1000,), (12, 10)],
}
NOISE_LEVELS = {"exact": math.inf, "60 dB": 60, "20 dB": 20, "0 dB": 0}
MOST_TERMS = 128


class Trial(NamedTuple):
    seed: int
    groups: tuple[str, ...]
    outcome: str
    detail: str


def make_case(seed: int) -> tuple[tuple[str, ...], Problem, Any, dict[str, Any]]:
    rng = np.random.default_rng(seed)

    def pick(choices: Any) -> Any:
        return list(choices)[rng.integers(len(choices))]

    kind, support, values = pick(SHAPES), pick(SUPPORTS), pick(VALUES)
    level = "exact" if values == "wide" else pick(NOISE_LEVELS)
    shape = pick(SHAPES[kind])
    count = min(round(MOST_TERMS ** rng.random()), 16 if level == "0 dB" else MOST_TERMS, math.prod(shape) // 16)
    problem = Problem.draw(rng, shape, count, support, values)
    problem.noise = float(np.linalg.norm(problem.values)) * 10 ** (-NOISE_LEVELS[level] / 20)
    if kind == "small array":  # no method can look further beneath the noise than all the elements allow
        problem.noise = min(problem.noise, math.sqrt(math.prod(shape)) / 40)

    options: dict[str, Any] = {
        "nonnegative": values in ("positive", "equal", "wide") and rng.random() < 0.7,
        "sparsity": pick([None, len(problem), len(problem), len(problem) // 8, 4 * len(problem)]),
        "noise": pick([None, None, problem.noise, problem.noise, problem.noise / 10, problem.noise * 10]),
        "rng": seed,
    }
    if level == "0 dB" or rng.random() < 0.3:
        options["min_amplitude"] = 0.99 * np.abs(problem.values).min()
    if kind == "sampler":
        return (kind, support, values, level), problem, problem, {"shape": shape, **options}
    if kind == "large array":
        return (kind, support, values, level), problem, VirtualArray(problem), {"max_samples": 2**24, **options}
    return (kind, support, values, level), problem, problem.array(), options


def faults(problem: Problem, spectrum: smfft_gpu.SparseSpectrum, options: dict[str, Any]) -> list[str]:
    """Every promise that the result breaks."""
    truth = dict(zip(map(tuple, problem.indices.tolist()), problem.values, strict=True))
    found = dict(zip(map(tuple, on_host(spectrum.indices).tolist()), on_host(spectrum.values), strict=True))
    rounding = 1e-9 * np.linalg.norm(problem.values)
    # The dense FFT of a noisy array rightly lists the noise's coefficients too.
    noise_coefficient = 6 * problem.noise / math.sqrt(math.prod(problem.shape)) * (spectrum.method == "dense")
    errors = [abs(value - truth.get(index, 0)) for index, value in found.items()]
    missed = max((abs(truth[j]) for j in truth.keys() - found.keys()), default=-1)
    invented = max((abs(found[j]) for j in found.keys() - truth.keys()), default=-1)
    broken = {
        "missed a term above the threshold": missed >= spectrum.threshold,
        "missed a term of exact data": missed > rounding and not problem.noise and "min_amplitude" not in options,
        "invented a term": invented > noise_coefficient,
        "a value is far off": max(errors, default=0) > max(spectrum.threshold, rounding, noise_coefficient),
        "threshold above min_amplitude": spectrum.threshold > options.get("min_amplitude", math.inf),
    }
    return [fault for fault, happened in broken.items() if happened]


def run_trial(seed: int, backend: str) -> Trial:
    groups, problem, source, options = make_case(seed)
    detail = f"{groups} {problem.shape} R={len(problem)} {options}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smfft_gpu.NotSparseWarning)
            spectrum = smfft_gpu.recover(source, backend=backend, workers=1, **options)
    except smfft_gpu.RecoveryError as error:
        return Trial(seed, groups, "refused", f"{error} {detail}")
    if broken := faults(problem, spectrum, options):
        return Trial(seed, groups, "wrong", f"{broken} {detail}")
    return Trial(seed, groups, "complete" if len(spectrum) >= len(problem) else "cut at threshold", detail)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--backend", default="auto")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with ProcessPoolExecutor() as pool:
        trials = pool.map(partial(run_trial, backend=arguments.backend), seeds, chunksize=10)
        for trial in tqdm(trials, total=len(seeds), disable=None):
            for group in (*trial.groups, "all"):
                counts[group][trial.outcome] += 1
            if trial.outcome in ("wrong", "refused"):
                tqdm.write(f"seed {trial.seed} {trial.outcome}: {trial.detail}")
    outcomes = ("complete", "cut at threshold", "refused", "wrong")
    print("| problems | count |", " | ".join(outcomes), "|\n" + "| --- " * 6 + "|")
    for group in (*SHAPES, *SUPPORTS, *VALUES, *NOISE_LEVELS, "all"):
        print(f"| {group} | {counts[group].total()} |", " | ".join(str(counts[group][each]) for each in outcomes), "|")
    raise SystemExit(counts["all"]["wrong"] > 0 or counts["all"]["refused"] > len(seeds) / 1000)


if __name__ == "__main__":
    main()
