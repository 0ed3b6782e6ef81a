"""Random evidence that reaches every branch of the verdict."""

import numpy as np

from smfft_gpu._backends import KERNEL, load_backend
from smfft_gpu._judge.findings import Findings
from smfft_gpu._judge.precision import Precision
from smfft_gpu._options import check_options

RULE_SETS = [
    check_options(shape, None, 1.0, on_grid=on_grid, nonnegative=nonnegative, verify=verify, **hints)
    for shape, on_grid, verify in [(2**20, True, "full"), ((512, 512), True, "sampled"), (2**30, False, "sampled")]
    for nonnegative in (False, True)
    for hints in ({}, {"noise": 0.1}, {"min_amplitude": 0.3}, {"top": 9})
]


def random_findings(rng, count, options, backend="numpy"):
    def pick(*choices):
        return rng.choice(choices, count)

    def about(size, decades=1):
        return size * 10 ** rng.uniform(-decades, decades, count)

    single, is_measured = [(0, False), (1e-7, False), (1e-7, True), (0.05, True)][rng.integers(4)]
    precision = Precision.of(options, 0, computed=True)._replace(
        single_phases=single,
        single_is_measured=is_measured,
        single_jitter=0.1 * is_measured * rng.integers(2),
        is_exact=not single and bool(rng.integers(2)),
    )
    findings = Findings.blank(count, options, precision, load_backend(backend))
    seen = findings.evidence
    sizes, check, noise = seen["sizes"], seen["check"], about(pick(0, 1e-13, 1e-11, 1e-7, 0.1, 0.1, 2), 0.5)
    seen["terms"], sizes["norm"], sizes["smallest"] = pick(0, 4, 4, 400), about(1, 0.3), about(0.1, 1.5)
    sizes["violation"], sizes["stray"] = about(pick(0, 1e-12, 0.1)), about(pick(0, 0, 0, 0.1))
    sizes["steepest"] = about(pick(0, 1, 1e6))
    sizes["slope"] = sizes["steepest"] * pick(1, 3)
    seen["signal"] = np.hypot(sizes["norm"], noise)
    seen["peak"] = seen["signal"] * pick(*[2] * 50, np.nan)
    check["noise"], check["bins"], check["views"] = noise, pick(128, 4096, 10**5, np.inf), pick(1, 4, 24)
    check["spread"] = noise / np.sqrt(np.minimum(check["bins"], 10**6))
    check["tallest"], check["crowd"] = about(4 * check["spread"]), pick(0, 0, 10)
    seen["fit"]["noise"], seen["fit"]["tallest"] = noise * pick(1, 1, 1, 1, 0.1), check["tallest"] * pick(0, 1)
    for name in "spots", "others", "scan":
        misfit = seen[name]
        misfit["samples"] = pick(0, 256, 10**4)
        misfit["rms"] = about(np.maximum(noise, pick(0, 0, 0, 1e-6)), 0.1) * pick(1, 1, 1, 3) * (misfit["samples"] > 0)
        misfit["worst"], misfit["peers"] = misfit["rms"] * pick(3, 3, 3, 15), pick(1, 5)
    seen["quantum"]["rms"] = about(noise, 0.4) * pick(0, 1)
    seen["quantum"]["step"] = seen["quantum"]["rms"] * np.sqrt(12)
    of_a_fold = np.where(seen["scan"]["samples"], KERNEL.EVERY_ELEMENT, KERNEL.FITTED_SAMPLES)
    of_samples = np.where(pick(0, 0, 1), of_a_fold, KERNEL.OTHER_SAMPLES)
    seen["basis"] = np.where(
        check["bins"] < np.inf, of_samples, pick(*[KERNEL.UNDER_A_CUT] * 3, KERNEL.PAST_THE_LARGEST)
    )
    seen["evenness"] = pick(0, 1, 2)
    return findings
