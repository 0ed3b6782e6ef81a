"""How many samples a search may take if the caller gave no `max_samples`."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._judge.proposals import Proposal
from .._judge.sizes import bins_beneath
from .._options import Options
from .._sources import Source

# This many, or this many times the largest opening offer.
DEFAULT_SAMPLES, _OPENINGS = 2**24, 16
# For an approximation, this many, or this many for each of its `terms`.
_WITH_A_GOAL, _PER_TERM = 2**20, 16
# After a sampler's whole grid, this many times its size, but at least this many.
_WHOLE_GRIDS, _LEAST_AFTER_THE_GRID = 4, 2**13
# Unless the search can still gain: from a closer look, or by finding terms of the grid beneath random noise.
_LEAST_WHILE_IT_GAINS, _RANDOM_SHARE = 2**18, 0.25
# With `min_amplitude`, also this many times the bins that show it beneath the noise.
_LOOKS_BENEATH = 32


def usual_budget(options: Options, opening_samples: float) -> float:
    if options.goal:
        return max(_WITH_A_GOAL, _PER_TERM * (options.goal.terms or 0))
    return max(DEFAULT_SAMPLES, _OPENINGS * opening_samples)


def budget_after_the_grid(
    usual: float, proposals: Sequence[Proposal], has_a_result: bool, source: Source, options: Options
) -> float:
    """The grid has shown every term of the shape that noise does not hide. No more samples can explain the rest."""
    evidence = min(proposals, key=lambda each: each.verdict.residual).evidence
    bins = bins_beneath(evidence.check.noise, options.min_amplitude) if options.min_amplitude else math.inf
    shows_terms = any(each.verdict.explained or not each.verdict.white for each in proposals)
    is_random = source.rounding and source.rounding.jitter * evidence.signal > _RANDOM_SHARE * evidence.check.noise
    may_gain = has_a_result or (is_random and shows_terms)
    least = _LEAST_WHILE_IT_GAINS if may_gain else _LEAST_AFTER_THE_GRID
    return min(usual, max(_WHOLE_GRIDS * options.size, least, _LOOKS_BENEATH * bins if bins < usual else 0))
