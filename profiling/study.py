"""Counts wrong results and refusals on seeded problems, across sources, supports, noise, hints and defects.

With --against, it names each problem on which an earlier commit did better.

Two fifths lie within the model: 1 to 128 terms, with hints that are absent, right or wrong. Large arrays are denied the
dense FFT, so that a failure of the sparse searches shows as a refusal. A fifth are structured samplers, with up to
8,192 terms that crowd together. Such a result is wrong if it misses a term above its threshold, or any term of exact
data without `min_amplitude`; invents one; has a value off by more than its threshold; or misses `min_amplitude`.

A fifth are arrays with a defect. There a result is wrong if an entry is further from NumPy's than its threshold, or
over 60% of the power is missing and that is not even noise. It is only unseen if the sampled check allows that: no
sample met the defect, and it has no run of 1%.

A fifth are arrays of 2^19 to 2^21 elements in Gaussian, heavy-tailed, coloured or quantisation noise, from -30 dB to
40 dB. There it is also wrong to list Gaussian noise without a warning.
"""

from __future__ import annotations

import argparse
import json
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from commits import output_at
from defects import DEFECTS, Spoilt, Watched, broken_promises
from noise import NOISES, Noisy
from problems import SUPPORTS, VALUES, Problem, VirtualArray, on_host
from structured import STRUCTURES, options_for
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
_FINEST = 1e-9
# One problem in five breaks the model. Its array is large enough for the sparse path, and is compared with NumPy's FFT.
SPOILT_SHAPES = [(2**20,), (600_000,), (262_147,), (1024, 512), (700, 601), (64, 96, 80), (3, 2**17), (16,) * 5]
CHECKS = ("default check", "sampled check", "sampled check, no dense FFT")
OUTCOMES = ("complete", "cut at threshold", "unseen", "refused", "wrong")
# As many have noise from -30 dB to 40 dB, and no hint of it. They are compared with NumPy's FFT too.
NOISY_SHAPES = [(2**21,), (2**20,), (1_440_000,), (524_287,), (1024, 1024), (900, 1400), (96, 100, 128), (32,) * 4]
NOISY_DTYPES = ["c8", "c8", "f4", "f4", "c16", "f8", "i2"]
NOISY_CHECKS = ("in memory", "in memory", 'verify="sampled"', "lazy")
BANDS = {"-30 to -15 dB": -15, "-15 to 0 dB": 0, "0 to 20 dB": 20, "20 to 40 dB": 40}
NOISY_OUTCOMES = ("sparse", "dense, the terms", "dense, with noise", "wrong")
# As many are sums and products, which come as samplers with no hints. Their axes are these, or nearly.
STRUCTURED_SHAPES = [(10**5,), (10**6,), (10**7,), (10**8,), (2**32,), (3000, 3000), (400,) * 3, (40,) * 6]
STRUCTURED_LEVELS = {"in float64": math.inf, "at 120 dB": 120}
WITHIN, SPOILT, NOISY, STRUCTURED = "all within the model", "all with a defect", "all in noise", "all structured"
FAILURES = ("refused", "wrong")
# A problem takes far more samples if it takes this many times as many, and this many more.
FAR_MORE, SPARE_SAMPLES = 4, 2000


class Trial(NamedTuple):
    seed: int
    groups: tuple[str, ...]
    outcome: str
    detail: str
    samples: int = 0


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


def faults(
    problem: Problem, spectrum: smfft_gpu.SparseSpectrum, options: dict[str, Any], finest: float = _FINEST
) -> list[str]:
    """Every promise that the result breaks. Terms under `finest` times their norm are rounding."""
    truth = dict(zip(map(tuple, problem.indices.tolist()), problem.values, strict=True))
    found = dict(zip(map(tuple, on_host(spectrum.indices).tolist()), on_host(spectrum.values), strict=True))
    rounding = finest * np.linalg.norm(problem.values)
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
    groups, detail = (check, defect, SPOILT), f"{check}, {defect} {shape} {dtype} noise={noise} {options}"
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", smfft_gpu.NotSparseWarning)
            spectrum = smfft_gpu.fftn(source, backend=backend, workers=1, **options)
    except smfft_gpu.RecoveryError as error:
        return Trial(seed, groups, "refused" if "max_samples" in options else "wrong", f"{error} {detail}")
    if not (broken := broken_promises(spoilt.array, spectrum)):
        outcome = "complete" if len(spectrum) > spoilt.array.size / 2 else "cut at threshold"
        return Trial(seed, groups, outcome, detail, spectrum.samples_used)
    met = not isinstance(source, Watched) or (source.read & spoilt.changed).any()
    promised = spoilt.longest_run >= spoilt.array.size // 100 or not (len(spectrum) or warned)
    return Trial(seed, groups, "wrong" if met or promised else "unseen", f"{broken} {detail}", spectrum.samples_used)


def run_noisy_trial(seed: int, backend: str) -> Trial:
    """Gaussian noise must not be listed without a warning either."""
    rng = np.random.default_rng(seed)
    shape, dtype, kind, check, support = (
        each[rng.integers(len(each))]
        for each in (NOISY_SHAPES, NOISY_DTYPES, NOISES, NOISY_CHECKS, SUPPORTS + 4 * ("random",))
    )
    count, decibels = round(MOST_TERMS ** rng.random()), rng.uniform(5 if kind == "quantisation" else -30, 40)
    noisy = Noisy.draw(rng, shape, count, decibels, dtype, kind, support)
    groups = kind, next(band for band, top in BANDS.items() if decibels <= top), check, NOISY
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
    return Trial(seed, groups, "wrong" if broken else outcome, f"{broken} {detail}", spectrum.samples_used)


def recover_and_judge(
    groups: tuple[str, ...],
    problem: Problem,
    source: Any,
    options: dict[str, Any],
    backend: str,
    finest: float = _FINEST,
) -> Trial:
    seed = options["rng"]
    detail = f"{groups} {problem.shape} R={len(problem)} {options}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smfft_gpu.NotSparseWarning)
            spectrum = smfft_gpu.recover(source, backend=backend, workers=1, **options)
    except smfft_gpu.RecoveryError as error:
        return Trial(seed, groups, "refused", f"{error} {detail}")
    if broken := faults(problem, spectrum, options, finest):
        return Trial(seed, groups, "wrong", f"{broken} {detail}")
    outcome = "complete" if len(spectrum) >= len(problem) else "cut at threshold"
    return Trial(seed, groups, outcome, detail, spectrum.samples_used)


def run_model_trial(seed: int, backend: str) -> Trial:
    groups, problem, source, options = make_case(seed)
    return recover_and_judge((*groups, WITHIN), problem, source, options, backend)


def run_structured_trial(seed: int, backend: str) -> Trial:
    rng = np.random.default_rng(seed)
    structure, shape, level = (
        each[rng.integers(len(each))]
        for each in (list(STRUCTURES), STRUCTURED_SHAPES, [*STRUCTURED_LEVELS, "in float64", "in float64"])
    )
    problem = STRUCTURES[structure](rng, shape)
    problem.noise = float(np.linalg.norm(problem.values)) * 10 ** (-STRUCTURED_LEVELS[level] / 20)
    options = {**options_for(problem), "shape": problem.shape, "rng": seed}
    # The reference gives the smallest term from a sampler as about a quarter of this.
    finest = max(_FINEST, 1.6e-15 * sum(problem.shape))
    return recover_and_judge((structure, level, STRUCTURED), problem, problem, options, backend, finest)


def run_trial(seed: int, backend: str) -> Trial:
    kinds = run_model_trial, run_model_trial, run_spoilt_trial, run_noisy_trial, run_structured_trial
    try:
        return kinds[seed % len(kinds)](seed, backend)
    except (TypeError, ValueError) as error:  # an earlier commit may lack an option
        return Trial(seed, (), "wrong", repr(error))


def run_trials(seeds: range, backend: str) -> list[Trial]:
    with ProcessPoolExecutor() as pool:
        trials = pool.map(partial(run_trial, backend=backend), seeds, chunksize=10)
        return list(tqdm(trials, total=len(seeds), disable=None))


def trials_at(commit: str | None, seeds: range, backend: str) -> list[Trial]:
    """With no commit, those of the installed package."""
    if commit is None:
        return run_trials(seeds, backend)
    choice = f"--first-seed={seeds.start}", f"--problems={len(seeds)}", f"--backend={backend}"
    return [Trial(*fields) for fields in json.loads(output_at(commit, __file__, *choice, "--json"))]


def regression(before: Trial, after: Trial) -> str | None:
    """How the later commit does worse on a problem that the earlier one solved."""
    if before.outcome in FAILURES:
        return None
    if after.outcome in FAILURES:
        return f"lost, {after.outcome}"
    if after.samples > FAR_MORE * before.samples + SPARE_SAMPLES:
        return f"{after.samples:,} samples, from {before.samples:,}"
    return None


def compare(earlier: list[Trial], later: list[Trial]) -> bool:
    """Names each regression, and returns whether there is none."""
    pairs = list(zip(earlier, later, strict=True))
    worse = [(after, how) for before, after in pairs if (how := regression(before, after))]
    for trial, how in worse:
        print(f"seed {trial.seed} {how}: {trial.detail}")
    won = sum(before.outcome in FAILURES and after.outcome not in FAILURES for before, after in pairs)
    lost = sum(trial.outcome in FAILURES for trial, _ in worse)
    print(f"of {len(pairs):,} problems, {won} are won, {lost} are lost, and {len(worse) - lost} take far more samples")
    return not worse


def print_counts(counts: dict[str, Counter[str]], groups: Iterable[str], outcomes: tuple[str, ...]) -> None:
    rows = (
        [group, *(f"{each:,}" for each in (counts[group].total(), *map(counts[group].__getitem__, outcomes)))]
        for group in groups
    )
    print_table(["problems", "count", *outcomes], rows)


def report(trials: list[Trial]) -> bool:
    """Prints the tables, and returns whether none is wrong and few are refused."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for trial in trials:
        for group in trial.groups:
            counts[group][trial.outcome] += 1
        if trial.outcome == "wrong" or (trial.outcome == "refused" and SPOILT not in trial.groups):
            print(f"seed {trial.seed} {trial.outcome}: {trial.detail}")
    structured = *STRUCTURES, *STRUCTURED_LEVELS, STRUCTURED
    within, spoilt = (*SHAPES, *SUPPORTS, *VALUES, *NOISE_LEVELS, WITHIN), (*CHECKS, *DEFECTS, SPOILT)
    print_counts(counts, (*within, *structured, *spoilt), OUTCOMES)
    print_counts(counts, (*NOISES, *BANDS, *dict.fromkeys(NOISY_CHECKS), NOISY), NOISY_OUTCOMES)
    refused = counts[WITHIN]["refused"] + counts[STRUCTURED]["refused"]
    return all(trial.outcome != "wrong" for trial in trials) and refused <= len(trials) / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--commit", help="the one to study, in place of the installed package")
    parser.add_argument("--against", metavar="COMMIT", help="an earlier one to put the same problems to")
    parser.add_argument("--json", action="store_true", help="print every problem's outcome in place of the tables")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    earlier = arguments.against and trials_at(arguments.against, seeds, arguments.backend)
    trials = trials_at(arguments.commit, seeds, arguments.backend)
    if arguments.json:
        return print(json.dumps(trials))
    passes = [report(trials), not earlier or compare(earlier, trials)]
    raise SystemExit(not all(passes))


if __name__ == "__main__":
    main()
