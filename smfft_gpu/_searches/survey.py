"""The survey: no new candidates, only a refit of the known terms and a look at the residual with many more bins.

It shows whether what looked like noise is a crowd of terms, and how large a crowd.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._backends import KERNEL
from .._judge.evidence import Doubt, Evidence
from .._judge.sizes import bins_beneath, confirming_bins
from .._loop.case import Case, Trial, rounded_up
from .._loop.laying import FreshAttempt
from .._loop.sampled import SampledAttempt
from .._options import Options
from .._sources import StoredSource

# Enough for the judge to call it a close look, even where a grid's divisors give a tenth fewer.
_LEAST_BINS = 2048
_BINS_PER_TERM = 2 * KERNEL.CLOSE_LOOK_BINS_PER_TERM
# A survey is cheap beside the search that it sizes, so each takes a long step from the last.
_GROWTH = 8
# With more bins than this for each sample of a fold, the errors of its values would be peaks.
_CONFIRMING_DEPTH = 2


@dataclass(frozen=True, kw_only=True)
class Survey(FreshAttempt):
    stream = 2

    def lay_out_search(self, options: Options, rng: np.random.Generator) -> None:
        return None

    def search_samples(self, options: Options) -> float:
        return 0


@dataclass(frozen=True, kw_only=True)
class Confirmation(Survey):
    """The check alone, for terms that were valued on more samples than its views have."""

    fitted = False


def _confirming_bins(evidence: Evidence, options: Options) -> float:
    return confirming_bins(evidence.check.noise, evidence.sizes.smallest, options)


def _confirmation(case: Case, last: Trial) -> Confirmation | None:
    """Terms that are not clear get one too if no scan is at hand, since they may be the best there is."""
    evidence = last.evidence
    if not (last.verdict.doubt is Doubt.UNCHECKED or (case.options.verify == "sampled" and evidence.terms)):
        return None
    wanted = min(
        _confirming_bins(evidence, case.options), _CONFIRMING_DEPTH * evidence.check.bins * evidence.check.views
    )
    depth = max(_LEAST_BINS, _BINS_PER_TERM * evidence.terms, wanted)
    return Confirmation(capacity=rounded_up(evidence.terms), depth=rounded_up(depth), noisy=True, draw=len(case.trials))


def offer(case: Case) -> Survey | None:
    last, options = case.last, case.options
    assert last
    if last.evidence.basis == KERNEL.FITTED_SAMPLES:
        return _confirmation(case, last)
    if not isinstance(last.attempt, SampledAttempt):
        return None
    before, evidence = last.attempt, last.evidence
    terms = max(evidence.terms, case.expected_terms, before.capacity)
    depth = max(_LEAST_BINS, _BINS_PER_TERM * terms, _GROWTH * before.depth)
    if options.min_amplitude and last.verdict.explained:
        # Only the threshold is in question, and the noise says how many bins that takes.
        depth = min(depth, max(2 * before.depth, rounded_up(bins_beneath(evidence.check.noise, options.min_amplitude))))
        depth = max(depth, rounded_up(2 * evidence.check.bins) if last.verdict.doubt is Doubt.NOISE else 0)
    elif isinstance(case.source, StoredSource) and evidence.terms and before.depth >= _LEAST_BINS:
        depth = min(depth, max(2 * before.depth, rounded_up(_confirming_bins(evidence, options))))
    may_hold = last.verdict.explained or bool(options.min_amplitude or options.noise)
    return Survey(capacity=evidence.terms, depth=depth, repeats=before.repeats, noisy=may_hold, draw=len(case.trials))
