"""The warnings for an approximation that a limit has ended before its goal, or whose goal asked for nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._judge.evidence import Evidence, Verdict
from .._judge.goal import allowed_error
from .._judge.ranking import Ranking
from .._options import Options
from .._results.spectrum import SparseSpectrum
from .messages import Obstacle
from .outside import shown

_NOT_PERIODIC = "A function that is not periodic converges slowly: call surrogate for that."
# A function that varies by less than this share of its size is a constant, and rounding.
_CONSTANT = 1e-13


def _sampling_limit(evidence: Evidence, verdict: Verdict, options: Options, obstacles: Sequence[Obstacle]) -> str:
    if verdict.final:
        return "The rest is the rounding of the samples: raise rtol."
    if obstacles and not any(each.is_budget for each in obstacles):
        return f"Memory ended the search, since {obstacles[0].text}."
    if obstacles:
        budget = f"max_samples={options.max_samples:,}" if options.max_samples else "The default of max_samples"
        floor = f" The noise, {options.noise:.2g} a sample, counts in the residual." if options.noise else ""
        return f"{budget} ended the search: raise it, and with the same rng the earlier points come first.{floor}"
    return (
        f"More samples have stopped helping, and what is left, {verdict.noise:.2g} a sample, looks like noise. "
        "That counts in the residual: raise rtol, or give max_samples to average more of it out of the terms."
    )


def met_by_the_mean(result: SparseSpectrum, options: Options) -> str | None:
    """rtol is relative to the whole function, so on a large offset it asks for nothing else."""
    assert options.goal
    if not ((rtol := options.goal.rtol) and len(result) and result.residual <= rtol):
        return None
    spectrum = result.to_host()
    sizes = abs(spectrum.values)
    others = np.hypot.reduce(sizes[spectrum.indices.any(1)], initial=0) / np.hypot.reduce(sizes)
    variation = math.hypot(others, result.residual)
    if not _CONSTANT < variation <= rtol:
        return None
    return (
        f"rtol={rtol:g} is met by the mean alone, since the function varies by only {variation:.2g} of its size. "
        "Subtract the mean, lower rtol, or call surrogate, whose rtol is relative to the standard deviation."
    )


def shortfall(
    result: SparseSpectrum,
    evidence: Evidence,
    verdict: Verdict,
    ranking: Ranking,
    options: Options,
    obstacles: Sequence[Obstacle],
) -> str | None:
    """It names each limit that alone takes the error past rtol, or else the one that adds the most."""
    assert options.goal
    (terms, rtol), surplus = options.goal, ranking.surplus
    state = f"{len(result):,} terms from {result.samples_used:,} samples leave a residual of {result.residual:.2g}"
    if not (rtol and result.residual > rtol):
        is_cut_short = obstacles and not (options.max_samples and obstacles[0].is_budget)
        return f"{state}. {_sampling_limit(evidence, verdict, options, obstacles)}" if is_cut_short and terms else None

    least = min(allowed_error(evidence, options), max(surplus.outside, surplus.past_terms, verdict.noise))
    limits = []
    if surplus.past_terms >= least:
        limits.append(f"The limit is terms={terms:,}: raise it.")
    if surplus.outside >= least:
        limits.append(f"The limit is shape, outside which lie terms such as [{shown(ranking.outside[0])}]: enlarge it.")
    if not limits or (verdict.noise >= least and obstacles):
        limits.append(_sampling_limit(evidence, verdict, options, obstacles))
    may_have_a_jump = (len(limits) > 1 or obstacles or surplus.norm >= least) and max(options.shape) > 3
    return " ".join([f"{state}, which is above rtol={rtol:g}.", *limits, *[_NOT_PERIODIC] * bool(may_have_a_jump)])
