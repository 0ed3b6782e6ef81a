"""How large a fold to start with, and when to try a larger one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ..._backends import Backend
from ..._fit.folded import DIVISOR_PLAY, most_folded_samples
from ..._judge.evidence import Doubt, Quantum
from ..._judge.precision import EPSILON
from ..._judge.proposals import Proposals
from ..._judge.scan_view import may_scan_unasked
from ..._loop.attempt import Attempt, Batch
from ..._loop.case import Case, Trial, rounded_up
from ..._loop.laying import SparingAttempt
from ..._loop.workspace import Workspace
from ..._options import MAX_SCANNED
from ..._sampling.folds import Orders, bin_count, choose_orders
from ..._sources import StoredSource
from .aliases import SHIFTS
from .matching import FALSE_LOUD, MATCH, FoldNotes, FoldSizes, Matching

_FEWEST_BINS, _MOST_BINS = 128, 2**24
# With more aliases to a bin, their tables and the products of indices and shifts grow too large.
_MOST_ALIASES = 2**21
_UNHINTED_TERMS, _SPARE = 64, 1.2
# Terms that share a bin take several times as long to match. With fewer bins than the second number for each, too
# many bins are crowded.
_BINS_PER_TERM, _FEWEST_BINS_PER_TERM = 6, 3
# What `rounded_up` adds, on average.
_ROUNDING = 2**0.25
# Matching may take this many nanoseconds for each sample, which is about twice what it takes to read and transform one.
_MATCHING_SHARE = 30
# A fold's threshold, in standard errors of a value.
_THRESHOLD_ERRORS = 8.5
# The growth of the next fold: if nothing was found; if the terms reach down to what this one can see; and at least.
_BLIND_GROWTH, _TAIL_GROWTH, _LEAST_GROWTH = 8, 4, 2
# Terms that are up to this factor above what a fold can see may have more like them beneath.
_NEAR_THE_LIMIT = 1.15
# Of terms that were too many to match, the weakest is taken to have this share of their RMS.
_USUAL_WEAKEST = 0.4
# With more than this share of the bins loud, the others may hold terms too.
_FLOOR_IS_TRUE = 0.4
# The terms of a comb share their bins in every fold.
_MOST_CROWDED_FOLDS = 2
# In an array of more than this many elements that is only sampled, reads are dear. So the other searches go first,
# until they have taken this share of a fold's samples.
_CHEAP_TO_READ, _HEAD_START = 2**26, 1 / 4
# At most: the bins, and the copy and the misfits of the sampled check.
_BYTES_PER_SAMPLE = 64


@dataclass(frozen=True, kw_only=True)
class Folding(Attempt):
    """
    Attributes:
        quantum: That of the samples, once their rounding has proved not to be white.
        scans: Its terms get the full check, even if the caller would do with less.
    """

    orders: Orders
    quantum: Quantum
    scans: bool

    stands_alone = True

    @property
    def samples(self) -> int:
        return SHIFTS * bin_count(self.orders)

    def most_loud(self, array: Any) -> int:
        """Of a real array's bins, only half are matched."""
        bins, images = bin_count(self.orders), 1 + (array.dtype.kind != "c")
        affordable = images * _MATCHING_SHARE / MATCH * bins**2 / math.prod(array.shape)
        return int(min(affordable + FALSE_LOUD * bins, bins / _FEWEST_BINS_PER_TERM))

    def rough_samples(self, workspace: Workspace) -> float:
        return self.samples

    def cost(self, case: Case, rounds: int = 1) -> float:
        costs = case.backend.costs
        return costs.fold_call / case.batch + costs.fold_sample * self.samples

    def peak_bytes(self, workspace: Workspace, backend: Backend) -> float:
        return _BYTES_PER_SAMPLE * self.samples

    def largest_batch(self, case: Case) -> int:
        assert isinstance(case.source, StoredSource)
        return max(1, case.backend.elements_at_once // self.samples * case.source.readable_in_place(case.backend))

    def propose(self, batch: Batch) -> Proposals:
        source, seed = batch.source, batch.workspace.seed
        assert isinstance(source, StoredSource)
        sizes = FoldSizes(self.orders, self.draw, self.most_loud(source.array))
        matching = batch.borrow(Matching, batch.options, source.layout(batch.backend), source.batch, sizes, seed=seed)
        proposals = matching.propose(source, self.quantum, seed)
        proposals.is_to_be_scanned = self.scans
        if batch.options.verify == "sampled":
            proposals.readings = matching
        else:
            batch.give_back()  # if it is too large to keep, the scan's own fold needs the room
        return proposals


def _bins_for(terms: float, size: int) -> float:
    """With fewer, a bin has so many aliases that matching them takes longer than a larger fold."""
    return max(
        math.sqrt(terms * size * MATCH / _MATCHING_SHARE), _BINS_PER_TERM * terms, _FEWEST_BINS, size / _MOST_ALIASES
    )


def _first_bins(case: Case, most: float) -> float:
    options = case.options
    terms = case.expected_terms or min(_UNHINTED_TERMS, most / _BINS_PER_TERM / 2)
    bins = _bins_for(_SPARE * terms, options.size)
    if options.noise and options.min_amplitude:
        return max(bins, min(_THRESHOLD_ERRORS * options.noise / options.min_amplitude, 1e30) ** 2 / SHIFTS)
    return bins


def _bins_for_a_crowd(mine: Folding, trial: Trial, size: int, most: float) -> float:
    """After a fold with too many loud bins to match."""
    evidence, bins = trial.evidence, bin_count(mine.orders)
    wanted = _bins_for(_SPARE * evidence.check.crowd, size)
    if trial.proposal.notes.loud < _FLOOR_IS_TRUE * bins:
        # In squared standard errors of this fold, the noise has as much power as there are samples.
        power = min(evidence.signal / max(evidence.check.spread, 1e-300), 1e30) ** 2 - mine.samples
        weakest = _USUAL_WEAKEST**2 * max(power, 1) / max(evidence.check.crowd, 1)
        wanted = max(wanted, bins * _THRESHOLD_ERRORS**2 / weakest)
    return max(
        _LEAST_GROWTH * bins, min(wanted, most) if _FEWEST_BINS_PER_TERM * evidence.check.crowd < most else wanted
    )


def _next_bins(case: Case, mine: Folding, trial: Trial, last: Trial, most: float) -> float | None:
    """`last` is the fold's own `trial`, or the check of its terms."""
    options, evidence, bins = case.options, last.evidence, bin_count(mine.orders)
    notes: FoldNotes = trial.proposal.notes
    if not last.verdict.white and evidence.quantum != mine.quantum:
        return bins
    if not notes.searched:
        return _bins_for_a_crowd(mine, trial, options.size, most)
    if notes.crowded:
        crowded = sum(isinstance(each.attempt, Folding) and each.proposal.notes.crowded > 0 for each in case.trials)
        return _LEAST_GROWTH * bins if crowded < _MOST_CROWDED_FOLDS else None
    if notes.is_exact:
        return None
    if options.min_amplitude:
        excess = min(_THRESHOLD_ERRORS * trial.evidence.check.spread / options.min_amplitude, 1e30)
        return bins * max(_LEAST_GROWTH, excess**2)
    if not evidence.terms:
        return max(min(_BLIND_GROWTH * bins, most), _LEAST_GROWTH * bins)
    limit = (
        math.sqrt(math.log(options.size / options.failure_probability)) * evidence.check.noise / math.sqrt(mine.samples)
    )
    has_more = not last.verdict.white or evidence.sizes.smallest <= _NEAR_THE_LIMIT * limit
    shortfall = math.inf if has_more else _NEAR_THE_LIMIT * last.verdict.threshold / evidence.sizes.smallest
    return bins * max(_LEAST_GROWTH, min(shortfall, math.sqrt(_TAIL_GROWTH)) ** 2)


def _scans(case: Case, source: StoredSource, samples: float) -> bool:
    """In a batch of short arrays, a pass over each takes less time than any other search of this many samples."""
    options, costs = case.options, case.backend.costs
    if options.verify != "sampled":
        return True
    cost = costs.fold_call / case.batch + costs.scanned_byte * source.array.dtype.itemsize * options.size
    return case.batch > 1 and may_scan_unasked(source, options, case.backend) and cost < costs.sample * samples


def _may_start(case: Case, source: StoredSource, samples: float) -> bool:
    options, last = case.options, case.last
    if last is None:  # what is not in double precision comes from an instrument
        is_measured = source.epsilon > EPSILON or not source.epsilon
        return is_measured and options.noise != 0 and _scans(case, source, samples)
    if last.verdict.explained and last.verdict.doubt is Doubt.PEAKS:
        return False
    if options.verify != "sampled":
        return True
    is_cheap = options.size <= _CHEAP_TO_READ and not (options.max_samples or isinstance(last.attempt, SparingAttempt))
    return not last.verdict.explained and (is_cheap or source.used >= _HEAD_START * samples)


def saw_noise(case: Case) -> bool:
    """In the latest fold. Quantisation can leave most bins empty too, so that must have been allowed for."""
    latest = case.latest(Folding)
    return bool(latest and not (latest[1].proposal.notes.is_exact and latest[1].evidence.quantum == latest[0].quantum))


def offer(case: Case) -> Folding | None:
    options, source, last = case.options, case.source, case.last
    assert isinstance(source, StoredSource)
    if options.size > MAX_SCANNED:
        return None
    most = min(most_folded_samples(options.size, source.array.dtype) / SHIFTS, _MOST_BINS)
    bins: float | None
    if latest := case.latest(Folding):
        assert last
        follows_it = last is latest[1] or (case.trials[-2] is latest[1] and latest[1].verdict.doubt is Doubt.UNCHECKED)
        bins = _next_bins(case, *latest, last, most) if follows_it else None
    else:
        bins = _first_bins(case, most)
        bins = bins if _may_start(case, source, SHIFTS * bins) else None
    orders = choose_orders(options.shape, rounded_up(bins / _ROUNDING)) if bins and bins <= most else None
    if orders is None or bin_count(orders) > DIVISOR_PLAY * most:
        return None
    scans = _scans(case, source, SHIFTS * bin_count(orders))
    return Folding(
        orders=orders, draw=len(case.trials), quantum=last.evidence.quantum if last else Quantum(), scans=scans
    )
