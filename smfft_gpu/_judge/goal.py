"""When an approximation needs no more samples. It is judged with all its terms, and cut to its goal afterwards."""

from __future__ import annotations

import math

from .._backends import KERNEL
from .._options import Options
from .evidence import Doubt, Evidence, Misfit, Verdict
from .proposals import Progress, Proposal
from .ranking import Ranking
from .readings import Reading
from .sizes import LEAST_BINS

# The held-out error is an estimate. Where the misfit gathers at a jump or a kink, just a few samples decide it. So
# this many of 1 / sqrt(their number) are added in the search for rtol, which also leaves terms to choose from; and
# this many in the cut. Tuned on profiling/approximation.py.
_SEARCH_MARGIN, _CUT_MARGIN = 2, 1.5
# With a held-out error of this share of what must be cut, the result is within 4% of the best possible.
_SETTLED_SHARE = 0.3
# A term of this many times the noise in a held-out bin is about 7 standard errors in the fit.
_CLEAR_SPREADS = 3


def _held_out_samples(evidence: Evidence) -> float:
    return evidence.spots.samples or evidence.check.bins


def progress_of(proposal: Proposal, reading: Reading, options: Options) -> Progress:
    evidence = proposal.evidence
    real = float(abs(reading.samples.imag).max()) <= KERNEL.ROUNDING_SLACK * proposal.precision.fine
    # The held-out samples may all miss the place where the misfit gathers, so the fitted ones have a say.
    misfit = Misfit.pooled(*reading.misfits(proposal.support, proposal.values, evidence.sizes.norm))
    progress = Progress(real, _held_out_samples(evidence) * misfit.effective_samples / misfit.samples)
    return progress._replace(surplus=Ranking(proposal._replace(progress=progress), options).surplus)


def held_out_error(evidence: Evidence) -> float:
    """The RMS. A larger misfit in the fitted samples shows something that the others have missed."""
    return max(evidence.spots.rms, evidence.fit.noise) if evidence.spots.samples else evidence.check.noise


def function_norm(evidence: Evidence) -> float:
    """The terms and their error add up to it, unless false terms swell both. The samples' own RMS shows that."""
    error, norm = held_out_error(evidence), evidence.sizes.norm
    return min(max(evidence.signal, abs(norm - error)), math.hypot(norm, error))


def _cautious_error(proposal: Proposal, margin: float) -> float:
    return held_out_error(proposal.evidence) * (1 + margin / math.sqrt(proposal.progress.witnesses))


def is_measured_well(evidence: Evidence) -> bool:
    return _held_out_samples(evidence) >= LEAST_BINS


def allowed_error(evidence: Evidence, options: Options) -> float:
    """The RMS that rtol allows; 0 without one."""
    assert options.goal
    return (options.goal.rtol or 0) * function_norm(evidence)


def spare_error(proposal: Proposal, options: Options) -> float:
    """The l2 norm of the terms that rtol can do without."""
    allowed, taken = allowed_error(proposal.evidence, options), _cautious_error(proposal, _CUT_MARGIN)
    return allowed * math.sqrt(1 - (taken / allowed) ** 2) if taken < allowed else 0.0


def _needs_no_more(proposal: Proposal, options: Options) -> bool:
    """It has reached rtol, or `terms` or the shape is what keeps it from getting better."""
    evidence, surplus = proposal.evidence, proposal.progress.surplus
    error, allowed = held_out_error(evidence), allowed_error(evidence, options)
    if math.hypot(_cautious_error(proposal, _SEARCH_MARGIN), surplus.norm) <= allowed:
        return True
    spends_its_budget = options.max_samples and options.goal == (None, None)
    may_yet_reach_rtol = surplus.norm < allowed < math.hypot(error, surplus.norm)
    misses_a_large_term = not proposal.verdict.white and 0 < surplus.least_kept < evidence.check.tallest
    if spends_its_budget or may_yet_reach_rtol or misses_a_large_term:
        return False
    # In noise, more samples always help a little. A budget says how many the caller would give.
    stands_clear = not options.max_samples and surplus.least_kept > _CLEAR_SPREADS * evidence.check.spread
    return stands_clear or error <= _SETTLED_SHARE * surplus.norm


def weigh_approximation(proposal: Proposal, options: Options) -> Verdict:
    """It promises only that its threshold and residual are true, so it holds whatever the verdict says is left."""
    evidence, verdict = proposal.evidence, proposal.verdict
    is_exact = verdict.rest != KERNEL.MORE and not verdict.unseen
    if proposal.progress.real and evidence.sizes.stray > verdict.threshold and not options.centered:
        doubt = Doubt.OUTSIDE
    elif verdict.reach == KERNEL.COMPLETE or (
        is_measured_well(evidence) and (is_exact or _needs_no_more(proposal, options))
    ):
        doubt = Doubt.NONE
    else:
        doubt = Doubt.ROUGH
    noise = held_out_error(evidence)
    residual, holds = noise and noise / function_norm(evidence), doubt is not Doubt.OUTSIDE
    return verdict._replace(noise=noise, residual=residual, doubt=doubt, holds=holds, needs_evenness=False, ready=False)
