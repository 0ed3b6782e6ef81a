"""Counts wrong results and refusals on seeded problems, across sources, supports, noise, hints and defects."""

from __future__ import annotations

import argparse
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from defects import DEFECTS, Spoilt, Watched, broken_promises
from noise import NOISES, Noisy
from problems import SUPPORTS, VALUES, Problem, VirtualArray, on_host
from timing import print_table
from tqdm import tqdm

import smfft_gpu

SHAPES = {
    "sampler": [(464,) * 3, (512,) * 3, (2**20,), (10007,), (16,) * 8, (3, 1000, 17, 64), (90, 120)],
    "grid sampler": [(2,) * 40, (2,) * 12, (4,) * 12, (3, 5, 2, 7) * 4, (20,) * 6, (1009, 1009), (2**20,), (512,) * 3],
    # Too large for the dense FFT within `max_samples`, so a failure of the sparse path counts as a refusal.
    "large array": [
        (2**26,),
        (10**8,),
        (100_000_007,),
        (8192, 8192),
        (512,) * 3,
        (10007, 9000),
        (32,) * 5,
        (5003, 5003),
        (360, 500, 420),
    ],
    "small array": [(2**16,), (256, 256), (40, 48, 50), (65537,), (1000,), (12, 10)],
}
NOISE_LEVELS = {"exact": math.inf, "60 dB": 60, "20 dB": 20, "0 dB": 0}
MOST_TERMS = 128
# One problem in four breaks the model. Its array is large enough for the sparse path, and is compared with NumPy's FFT.
SPOILT_SHAPES = [(2**20,), (600_000,), (262_147,), (1024, 512), (700, 601), (64, 96, 80), (3, 2**17), (16,) * 5]
CHECKS = ("default check", "sampled check", "sampled check, no dense FFT")
OUTCOMES = ("complete", "cut at threshold", "unseen", "refused", "wrong")
# As many have noise from -30 dB to 40 dB, and no hint of it. They are compared with NumPy's FFT too.
NOISY_SHAPES = [(2**21,), (2**20,), (1_440_000,), (524_287,), (1024, 1024), (900, 1400), (96, 100, 128), (32,) * 4]
NOISY_DTYPES = ["c8", "c8", "f4", "f4", "c16", "f8", "i2"]
NOISY_CHECKS = ("in memory", "in memory", 'verify="sampled"', "lazy")
BANDS = {"-30 to -15 dB": -15, "-15 to 0 dB": 0, "0 to 20 dB": 20, "20 to 40 dB": 40}
NOISY_OUTCOMES = ("sparse", "dense, the terms", "dense, with noise", "wrong")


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
    if kind.endswith("sampler"):
        options |= {"shape": shape, "on_grid": kind == "grid sampler"}
        return (kind, support, values, level), problem, problem, options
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


def run_spoilt_trial(seed: int, backend: str) -> Trial:
    """A result is excused as "unseen" only if it read no spoilt element, and none were promised to be met."""
    rng = np.random.default_rng(seed)
    shape, defect, check = (list(each)[rng.integers(len(each))] for each in (SPOILT_SHAPES, DEFECTS, CHECKS))
    count, noise, dtype = (
        round(32 ** rng.random()),
        rng.choice([0, 0, 1e-3, 0.1]),
        rng.choice(["c16", "f8", "c8", "f4"]),
    )
    spoilt = Spoilt.draw(rng, shape, count, defect, noise, dtype)
    source = spoilt.array if check == "default check" else Watched(spoilt.array)
    options = {"sparsity": rng.choice([None, 2 * count, 2 * count]), "rng": seed}
    if check == "sampled check, no dense FFT":
        options["max_samples"] = spoilt.array.size - 1
    groups, detail = (check, defect, "all with a defect"), f"{check}, {defect} {shape} {dtype} noise={noise} {options}"
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", smfft_gpu.NotSparseWarning)
            spectrum = smfft_gpu.fftn(source, backend=backend, workers=1, **options)
    except smfft_gpu.RecoveryError as error:
        return Trial(seed, groups, "refused" if "max_samples" in options else "wrong", f"{error} {detail}")
    if not (broken := broken_promises(spoilt.array, spectrum)):
        return Trial(seed, groups, "complete" if len(spectrum) > spoilt.array.size / 2 else "cut at threshold", detail)
    met = not isinstance(source, Watched) or (source.read & spoilt.changed).any()
    promised = spoilt.longest_run >= spoilt.array.size // 100 or not (len(spectrum) or warned)
    return Trial(seed, groups, "wrong" if met or promised else "unseen", f"{broken} {detail}")


def run_noisy_trial(seed: int, backend: str) -> Trial:
    """Gaussian noise must not be listed without a warning either."""
    rng = np.random.default_rng(seed)
    shape, dtype, kind, check, support = (
        each[rng.integers(len(each))]
        for each in (NOISY_SHAPES, NOISY_DTYPES, NOISES, NOISY_CHECKS, SUPPORTS + 4 * ("random",))
    )
    count, decibels = round(MOST_TERMS ** rng.random()), rng.uniform(5 if kind == "quantisation" else -30, 40)
    noisy = Noisy.draw(rng, shape, count, decibels, dtype, kind, support)
    groups = kind, next(band for band, top in BANDS.items() if decibels <= top), check, "all in noise"
    detail = f"{groups} {shape} {dtype} {support} R={count} {decibels:.0f} dB"
    source, verify = (
        Watched(noisy.array) if check == "lazy" else noisy.array,
        "auto" if check == "in memory" else "sampled",
    )
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", smfft_gpu.NotSparseWarning)
            spectrum = smfft_gpu.fftn(source, verify=verify, backend=backend, workers=1, rng=seed).to_host()
    except smfft_gpu.RecoveryError as error:
        return Trial(seed, groups, "wrong", f"{error} {detail}")
    lists_noise = (
        len(spectrum) > len(noisy.places) or not np.isin(noisy.listed_by(spectrum.indices), noisy.places).all()
    )
    broken = broken_promises(noisy.array, spectrum) + ["noise is listed"] * (
        lists_noise and kind == "Gaussian" and not warned
    )
    outcome = "sparse" if spectrum.method == "sparse" else NOISY_OUTCOMES[1 + lists_noise]
    return Trial(seed, groups, "wrong" if broken else outcome, f"{broken} {detail}")


def run_model_trial(seed: int, backend: str) -> Trial:
    groups, problem, source, options = make_case(seed)
    groups = (*groups, "all within the model")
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


def run_trial(seed: int, backend: str) -> Trial:
    return (run_model_trial, run_model_trial, run_spoilt_trial, run_noisy_trial)[seed % 4](seed, backend)


def print_counts(counts: dict[str, Counter[str]], groups: Iterable[str], outcomes: tuple[str, ...]) -> None:
    rows = (
        [group, *(f"{each:,}" for each in (counts[group].total(), *map(counts[group].__getitem__, outcomes)))]
        for group in groups
    )
    print_table(["problems", "count", *outcomes], rows)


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
            for group in trial.groups:
                counts[group][trial.outcome] += 1
            if trial.outcome == "wrong" or (trial.outcome == "refused" and "all within the model" in trial.groups):
                tqdm.write(f"seed {trial.seed} {trial.outcome}: {trial.detail}")
    within, spoilt, noisy = "all within the model", "all with a defect", "all in noise"
    print_counts(counts, (*SHAPES, *SUPPORTS, *VALUES, *NOISE_LEVELS, within, *CHECKS, *DEFECTS, spoilt), OUTCOMES)
    print_counts(counts, (*NOISES, *BANDS, *dict.fromkeys(NOISY_CHECKS), noisy), NOISY_OUTCOMES)
    wrong = sum(counts[group]["wrong"] for group in (within, spoilt, noisy))
    raise SystemExit(wrong > 0 or counts[within]["refused"] > len(seeds) / 1000)


if __name__ == "__main__":
    main()
