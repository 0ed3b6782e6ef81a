"""How large a ladder to start with, and how to try again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._judge.evidence import Doubt
from ..._judge.sizes import bins_beneath
from ..._loop.case import Case, Trial, rounded_up
from ..._loop.laying import FreshAttempt
from ..._loop.sampled import LEAST_CAPACITY, MOST_HINTED_DEPTH, MOST_PLANNED_DEPTH, UNHINTED_CAPACITY, SampledAttempt
from ..._loop.workspace import Workspace
from ..._options import Options
from . import paper
from .descent import Ladder
from .rungs import FREE_ANCHOR_CELLS, lay_out_rungs, rough_size

# Check bins that call for one more term's worth of search, whose lines must look as far beneath the noise.
# Like the sizes in rungs.py, it is part of `plan.points`.
_DEPTH_PER_TERM = 12

# Retries on a stored array multiply the copies and repeats, up to these; after that, the lines grow instead.
_MOST_COPIES, _MOST_REPEATS = 32, 1024
_RETRY_GROWTH = 4
# Lines that shrank the residual by this factor were long enough.
_GOOD_GAIN = 0.7
# The residual's terms, over the capacity, that show a ladder to be too short. It finds some of up to twice its own.
_CROWDED_SHARE, _CROWDED_SHARE_IF_NONE_FOUND = 0.5, 2
_BYTES_PER_STEP = 16
# The filter and the judge model a few lines at a time, in three buffers of twice their length.
_BYTES_PER_BUFFERED_SAMPLE, _BUFFERED_LINES, _BUFFERED_SAMPLES = 96, 8, 2**23


@dataclass(frozen=True, kw_only=True)
class LadderAttempt(FreshAttempt):
    """
    Attributes:
        copies: Shifted copies of each line, for terms that cancel on one.
        signed: Whether to search as for complex values.
    """

    copies: int = 1
    signed: bool = False

    stream = 0
    stands_alone = True

    def lay_out_search(self, options: Options, rng: np.random.Generator) -> Ladder:
        return Ladder(lay_out_rungs(options, rng, self.capacity, self.copies, self.signed, self.anchor))

    def search_samples(self, options: Options) -> float:
        levels, line = rough_size(options, self.capacity, self.signed)
        return self.copies * levels * line

    def search_bytes(self, options: Options) -> float:
        levels, line = rough_size(options, self.capacity, self.signed)
        tables = self.copies * levels * len(options.shape) * _BYTES_PER_STEP * (1 + self.signed)
        return tables + _BYTES_PER_BUFFERED_SAMPLE * max(line, min(_BUFFERED_LINES * line, _BUFFERED_SAMPLES))

    def paper_primes(self, options: Options, rng: np.random.Generator, bins: float) -> list[int] | None:
        return (
            paper.draw_view_sizes(options, rng, self.capacity, self.depth, bins) if options.preset == "paper" else None
        )

    def cost(self, case: Case, rounds: int = 1) -> float:
        costs = case.backend.costs
        return (
            super().cost(case, rounds)
            + costs.ladder_call / case.batch
            + costs.ladder_term * self.repeats * self.capacity
        )


def first_attempt(workspace: Workspace, measured: bool) -> LadderAttempt:
    """The ladder for the hints, shrunk to `max_samples` if need be: hints are only estimates.

    For `measured` samples, its points are `plan.points`.
    """
    options, depth = workspace.options, 0
    if options.noise and options.min_amplitude:
        most = MOST_PLANNED_DEPTH if workspace.planned else MOST_HINTED_DEPTH
        depth = math.ceil(min(bins_beneath(options.noise, options.min_amplitude), most))
    expected = min(UNHINTED_CAPACITY if options.sparsity is None else options.sparsity, options.size)
    attempt = LadderAttempt(
        capacity=max(expected, depth // _DEPTH_PER_TERM, LEAST_CAPACITY),
        depth=depth,
        signed=not options.nonnegative,
        noisy=bool(options.noise),
        published=measured and options.on_grid,
    )
    limit = options.max_samples
    while limit and attempt.capacity > LEAST_CAPACITY and attempt.sample_count(workspace, limit) > limit:
        attempt = replace(attempt, capacity=max(attempt.capacity * 2 // 3, LEAST_CAPACITY), depth=attempt.depth // 2)
    return attempt


def offer(case: Case) -> LadderAttempt | None:
    last, latest = case.last, case.latest(LadderAttempt)
    mine = latest[0] if latest else first_attempt(case.workspace, measured=False)
    if last is None:
        return mine
    if (case.has_seen_the_grid and case.options.on_grid) or not _sees_work(case, last, mine if latest else None):
        return None
    before = last.attempt if isinstance(last.attempt, SampledAttempt) else mine
    base = replace(mine, draw=len(case.trials), anchor=None, depth=max(mine.depth, before.depth))
    if not latest:
        return replace(base, capacity=max(base.capacity, case.expected_terms))

    # Few terms that the search keeps missing, or cannot value, call for other lines, not longer ones.
    evidence, base = last.evidence, replace(base, noisy=before.noisy)
    crowded = evidence.check.crowd >= mine.capacity * (
        _CROWDED_SHARE if evidence.terms else _CROWDED_SHARE_IF_NONE_FOUND
    )
    seen_only_since = last.attempt is not mine and (evidence.terms or case.expected_terms >= 2 * mine.capacity)
    stuck = last.misleads or not (crowded or seen_only_since)
    if stuck and case.options.on_grid and (other := _other_lines(last, base, case.options)):
        return other
    if stuck and not case.options.on_grid:
        return _through_the_worst_sample(case, last, base)
    return replace(base, capacity=max(2 * mine.capacity, case.expected_terms), signed=base.signed or stuck)


def _overflowed(trial: Trial) -> bool:
    """A ladder offered more candidates than its list holds."""
    return isinstance(trial.attempt, LadderAttempt) and trial.proposal.notes


def _through_the_worst_sample(case: Case, last: Trial, base: LadderAttempt) -> LadderAttempt:
    """A line holds the unresolved axes at one point. A peaked product nearly vanishes at most, but not at that one."""
    anchor = case.reexamine(last.proposal).witness.cell(FREE_ANCHOR_CELLS, case.options.sign)
    before = case.trials[-2].evidence.check.noise if len(case.trials) > 1 else math.inf
    growth = 1 if last.evidence.check.noise < _GOOD_GAIN * before and not _overflowed(last) else 2
    capacity = max(growth * base.capacity, case.expected_terms)
    return replace(base, capacity=capacity, signed=True, anchor=anchor)


def _sees_work(case: Case, last: Trial, mine: LadderAttempt | None) -> bool:
    if last.verdict.doubt in (Doubt.NOISE, Doubt.UNCONFIRMED):
        # A few bins show many terms as noise, so a size that was never searched for is worth a try.
        return not last.verdict.explained and case.expected_terms > (mine.capacity if mine else UNHINTED_CAPACITY)
    # What only a scan of every element shows is out of any line's reach.
    return not (last.misleads and last.evidence.scan.samples)


def _other_lines(last: Trial, base: LadderAttempt, options: Options) -> LadderAttempt | None:
    """More copies of a stored array's search lines, or more views; None once there are enough of both."""
    evidence, overflowed = last.evidence, _overflowed(last)
    repeats, copies, capacity = base.repeats, base.copies, base.capacity
    only_values_are_wrong = last.verdict.doubt is Doubt.OVERFIT and evidence.terms > 0 and not overflowed
    if options.has_blind_spots:
        # Terms that share a bin part only once the views have met every class of a subgroup.
        sharing = evidence.terms / max(evidence.check.crowd, 1) if only_values_are_wrong else 0
        repeats = min(max(_RETRY_GROWTH * repeats, rounded_up(2 * sharing)), _MOST_REPEATS)
    if not only_values_are_wrong or repeats == base.repeats:
        copies = min(_RETRY_GROWTH * copies, _MOST_COPIES)
        capacity = max(capacity * (_RETRY_GROWTH if overflowed else 1), last.terms_in_sight)
    if (repeats, copies) == (base.repeats, base.copies):
        return None
    anchor = last.proposal.witness.cell(options.shape, options.sign)
    return replace(
        base, capacity=capacity, repeats=repeats, copies=copies, signed=base.signed or copies > 1, anchor=anchor
    )
