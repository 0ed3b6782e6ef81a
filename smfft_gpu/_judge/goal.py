"""When an approximation needs no more samples. It is judged with all its terms, and cut to its goal afterwards."""

from __future__ import annotations

import math

from .._options import Options
from .evidence import Evidence, Misfit, Proposal
from .precision import ROUNDING_SLACK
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
    return evidence.spots.samples or evidence.bins


def with_goal_evidence(proposal: Proposal, reading: Reading, options: Options) -> Proposal:
    evidence, terms = proposal.evidence, (proposal.support, proposal.values)
    real = float(abs(reading.samples.imag).max()) <= ROUNDING_SLACK * evidence.precision.fine
    # The held-out samples may all miss the place where the misfit gathers, so the fitted ones have a say.
    misfit = Misfit.pooled(*reading.misfits(*terms, evidence.norm))
    witnesses = _held_out_samples(evidence) * misfit.effective_samples / misfit.samples
    evidence = evidence._replace(real=real, witnesses=witnesses)
    return proposal._replace(evidence=evidence._replace(surplus=Ranking(*terms, evidence, options).surplus))


def held_out_error(evidence: Evidence) -> float:
    """The RMS. A larger misfit in the fitted samples shows something that the others have missed."""
    return max(evidence.spots.rms, evidence.fit_noise) if evidence.spots.samples else evidence.noise


def function_norm(evidence: Evidence) -> float:
    """The terms and their error add up to it, unless false terms swell both. The samples' own RMS shows that."""
    error = held_out_error(evidence)
    return min(max(evidence.signal, abs(evidence.norm - error)), math.hypot(evidence.norm, error))


def _cautious_error(evidence: Evidence, margin: float) -> float:
    return held_out_error(evidence) * (1 + margin / math.sqrt(evidence.witnesses))


def is_measured_well(evidence: Evidence) -> bool:
    return _held_out_samples(evidence) >= LEAST_BINS


def allowed_error(evidence: Evidence, options: Options) -> float:
    """The RMS that rtol allows; 0 without one."""
    assert options.goal
    return (options.goal.rtol or 0) * function_norm(evidence)


def spare_error(evidence: Evidence, options: Options) -> float:
    """The l2 norm of the terms that rtol can do without."""
    allowed, taken = allowed_error(evidence, options), _cautious_error(evidence, _CUT_MARGIN)
    return allowed * math.sqrt(1 - (taken / allowed) ** 2) if taken < allowed else 0.0


def needs_no_more(evidence: Evidence, options: Options) -> bool:
    """It has reached rtol, or `terms` or the shape is what keeps it from getting better."""
    error, allowed, surplus = held_out_error(evidence), allowed_error(evidence, options), evidence.surplus
    if math.hypot(_cautious_error(evidence, _SEARCH_MARGIN), surplus.norm) <= allowed:
        return True
    spends_its_budget = options.max_samples and options.goal == (None, None)
    may_yet_reach_rtol = surplus.norm < allowed < math.hypot(error, surplus.norm)
    misses_a_large_term = not evidence.white and 0 < surplus.least_kept < evidence.tallest
    if spends_its_budget or may_yet_reach_rtol or misses_a_large_term:
        return False
    # In noise, more samples always help a little. A budget says how many the caller would give.
    stands_clear = not options.max_samples and surplus.least_kept > _CLEAR_SPREADS * evidence.spread
    return stands_clear or error <= _SETTLED_SHARE * surplus.norm
