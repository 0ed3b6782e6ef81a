"""The next attempt at growth, and when there is none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..._judge.goal import is_measured_well
from ..._loop.attempt import Attempt
from ..._loop.case import Case, Trial
from ..._loop.sampled import UNHINTED_CAPACITY
from ..._options import Options
from ..._sampling.lattices import Lattice
from ..._sources import StoredSource, TabulatingSource
from ..dense.attempts import Dense
from ..full_grid import SampledArray
from ..peeling.sizes import LATTICES, bins_for
from .attempt import Growth
from .probes import with_probes
from .sizes import extended

# The values' errors then have as much power as the terms that are left out. More would add more than they remove.
_TERMS_PER_SAMPLE = 0.5
# From this many on, samples have stopped helping if this many times as many leave this share of the error.
_LEAST_FOR_A_STALL, _PATIENCE, _NO_GAIN = 2**13, 4, 0.9
# Or if the error is within this factor of the noise that was given.
_AT_THE_NOISE = 1.1
# Peaks that this many more probes in a row have not read are no terms.
_MOST_STALLS = 3
# In a search for every term: it is tried from this many axes on, starts with this many samples, and grows by this.
_MANY_AXES, _FIRST_FOR_EVERY_TERM, _GROWTH_FOR_EVERY_TERM = 32, 192, 1.5
# Of the samples in peeling's three lattices: at first, and once its terms have most of the power.
_SHARE, _SHARE_ONCE_IT_GAINS = 1 / 4, 1


def _next_sizes(lattices: Sequence[Lattice], options: Options, fitted_samples: float = 0) -> Growth:
    *fitted, held_out = extended(lattices, options)
    while sum(each.bins for each in fitted) < fitted_samples:
        *fitted, held_out = extended([*fitted, held_out], options)
    capacity = math.ceil(_TERMS_PER_SAMPLE * sum(each.bins for each in fitted))
    return Growth(capacity=capacity, lattices=tuple(fitted), held_out=held_out)


def _error_after_the_cut(trial: Trial) -> float:
    return math.hypot(trial.verdict.noise, trial.proposal.progress.surplus.norm)


def _has_stalled(case: Case, mine: Growth, last: Trial) -> bool:
    noise, evidence = last.verdict.noise, last.evidence
    # A crowd of terms looks like noise too, until the lattices are large enough to part them.
    only_noise_is_left = last.verdict.white and last.verdict.explained
    if only_noise_is_left and noise <= _AT_THE_NOISE * (case.options.noise or 0):
        return is_measured_well(evidence)
    peaks_are_worth_waiting_for = mine.stalls < _MOST_STALLS and noise > last.proposal.progress.surplus.norm
    if mine.fitted_samples < _LEAST_FOR_A_STALL or (peaks_are_worth_waiting_for and not only_noise_is_left):
        return False
    earlier = [
        _error_after_the_cut(each)
        for each in case.trials
        if isinstance(each.attempt, Growth) and _PATIENCE * each.attempt.fitted_samples <= mine.fitted_samples
    ]
    return bool(earlier) and _error_after_the_cut(last) > _NO_GAIN * earlier[-1]


def _whole_grid(case: Case) -> Attempt:
    source = case.source
    if isinstance(source, StoredSource):
        return Dense.of(case)
    return SampledArray(known=source.used if isinstance(source, TabulatingSource) else 0)


def _following(mine: Growth, last: Trial, case: Case, fitted_samples: float = 0) -> Growth:
    sizes = _next_sizes((*mine.lattices, mine.held_out), case.options, fitted_samples)
    return replace(
        with_probes(mine, last, case.options),
        capacity=sizes.capacity,
        lattices=sizes.lattices,
        held_out=sizes.held_out,
        draw=len(case.trials),
        follows=replace(mine, follows=None),
    )


def offer_for_every_term(case: Case) -> Growth | None:
    """On a grid of many short axes, peeling takes a sample for each axis in each bin, and growth a few for each term.

    Growth finds only terms that have neighbours all the way to the origin, so it gets a share of peeling's samples.
    """
    options, last = case.options, case.last
    if case.workspace.planned or (last and not isinstance(last.attempt, Growth)):
        return None
    if (axes := sum(size > 1 for size in options.shape)) < _MANY_AXES:
        return None
    if last is None:
        attempt = _next_sizes((), options, _FIRST_FOR_EVERY_TERM)
    elif last.verdict.holds:
        return None
    else:
        attempt = _following(last.attempt, last, case, _GROWTH_FOR_EVERY_TERM * last.attempt.fitted_samples)
    found = last.evidence.terms if last and last.verdict.explained else 0
    share = _SHARE_ONCE_IT_GAINS if found else _SHARE
    terms = max(options.sparsity or UNHINTED_CAPACITY, found)
    return attempt if attempt.rough_samples(case.workspace) <= share * LATTICES * bins_for(terms) * axes else None


def offer(case: Case) -> Attempt | None:
    options, latest = case.options, case.latest(Growth)
    if latest is None:
        attempt = _next_sizes((), options)
    else:
        mine, last = latest
        if options.max_samples is None and _has_stalled(case, mine, last):
            return None
        attempt = _following(mine, last, case)
    return _whole_grid(case) if options.on_grid and attempt.rough_samples(case.workspace) >= options.size else attempt
