"""Which lattices to start with, and which to add when peeling is stuck."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..._judge import sizes as judge_sizes
from ..._judge.precision import Precision
from ..._judge.verdict import CLOSE_LOOK_BINS, Doubt, closer_look_bins
from ..._loop.case import Case, Trial
from ..._loop.laying import SparingAttempt, shared_check_prime
from ..._loop.layout import Layout
from ..._loop.sampled import MOST_CAPACITY
from ..._options import Options
from ..._sampling.lattices import Lattice, Lattices
from ..._sources import MeasuredSource, StoredSource
from .census import Census, take_census
from .peel import Peeler
from .sizes import Need, bins_for, can_part, terms_for

# Without a hint, one lattice for this many terms (32 bins) looks for empty bins. While it finds none, the next is
# this much larger.
_UNHINTED_TERMS, _SCOUT_GROWTH = 55, 3
# Larger subgroups can part a few pairs of terms that the first ones cannot.
_PAIRS_LEFT = 4
# An array's elements are cheap, so a subgroup may always have this many; or this share of the samples so far.
_AFFORDABLE_IN_AN_ARRAY, _AFFORDABLE_SHARE = 2**12, 1 / 8
# Scouts look for the foot of a tail within this share of the budget. The rest is the ladder's.
_TAIL_SHARE = 1 / 8
# At first, the faintest term is taken to be this far below the typical one, or this far above the noise.
_USUAL_RANGE, _USUAL_SNR = 16, 100
# Lean points cannot be added to, so they allow for this range, and for terms this far above noise that was not given.
_LEAN_RANGE, _LEAN_SNR = 2**12, 300
# An attempt is dear if it takes this many times the samples of a scout.
_DEAR = 4
# Two measures of the noise agree within this factor.
_NOISE_AGREEMENT = 1.5
# New lattices that find under this share of the missing terms have stalled. Each stall in a row doubles the next.
_LEAST_PROGRESS, _MOST_STALLS = 0.25, 5
_MOST_ATTEMPTS = 30
_STREAM = 3
_MOST_HINTED_DEPTH = 2**13
# Peak memory: the residual, its image in the fit, the judge's model and its tables; and the matrix.
_BYTES_PER_SAMPLE, _BYTES_PER_MATRIX_ENTRY = 80, 16


@dataclass(frozen=True, kw_only=True)
class Peeling(SparingAttempt):
    """Within a series, each attempt keeps the last one's lattices.

    Attributes:
        noise, rounding: A sample's error is the first, and the second times the signal.
        series: Selects the lattices' random choices.
        widenings: How far outside the shape new lattices look; see `Need`.
        found, stalls: The terms found before, and how many attempts in a row have added few to them.
    """

    lattices: tuple[Lattice, ...]
    noise: float
    rounding: float
    series: int = 0
    widenings: int = 0
    found: int = 0
    stalls: int = 0

    @property
    def bins(self) -> int:
        return sum(each.bins for each in self.lattices)

    def lay_out(self, options: Options, seed: int) -> Layout:
        """No bin gives more than one term."""
        lattices = Lattices.draw(self.lattices, (seed, self.series, _STREAM))
        layout = self.lay_out_check(Peeler(lattices, self.noise, self.rounding), self.bins, options, seed)
        return layout._replace(fitted_lattices=lattices)

    def search_samples(self, options: Options) -> float:
        return sum(each.sample_count for each in self.lattices)

    def search_bytes(self, options: Options) -> float:
        entries = self.bins * sum(each.shifts + 1 for each in self.lattices)
        return _BYTES_PER_SAMPLE * self.search_samples(options) + _BYTES_PER_MATRIX_ENTRY * entries


def _hinted_depth(options: Options) -> int:
    if not (options.noise and options.min_amplitude):
        return 0
    bins = judge_sizes.bins_beneath(options.noise, options.min_amplitude)
    return math.ceil(min(bins, _MOST_HINTED_DEPTH)) if bins > judge_sizes.check_bins(0, 0) else 0


def _hinted_snr(options: Options, terms: float, rounding: float, dynamic_range: float, usual_snr: float) -> float:
    noise = options.noise / options.min_amplitude if options.noise and options.min_amplitude else 1 / usual_snr
    return 1 / math.hypot(noise, rounding * math.sqrt(max(terms, 1)) * dynamic_range)


def lean_attempt(options: Options, terms: int) -> Peeling | None:
    """The attempt whose points are those of a lean plan, unless the noise or the grid does not suit peeling."""
    rounding, depth = Precision.of(options, 0).coarse, _hinted_depth(options)
    usual_snr = _LEAN_SNR if options.noise is None else 1 if options.noise else math.inf
    need = Need(options, _hinted_snr(options, terms, rounding, _LEAN_RANGE, usual_snr), noisy=options.noise != 0)
    lattices = need.lean_lattices(terms, shared_check_prime(depth)) if terms <= MOST_CAPACITY else []
    if not lattices:
        return None
    return Peeling(
        capacity=terms,
        lattices=tuple(lattices),
        noise=options.noise or 0,
        rounding=rounding,
        depth=depth,
        noisy=bool(options.noise),
        frugal=True,
    )


def _affordable(case: Case) -> float:
    return max(_AFFORDABLE_IN_AN_ARRAY * isinstance(case.source, StoredSource), _AFFORDABLE_SHARE * case.source.used)


def _opening(case: Case) -> Peeling | None:
    """Lattices for the expected terms, shrunk to `max_samples` if need be; or a scout, if none are expected."""
    options, stored, terms = case.options, isinstance(case.source, StoredSource), case.expected_terms
    rounding, depth = Precision.of_sources(options, [case.source]).coarse, _hinted_depth(options)
    scouting = options.sparsity is None and not terms
    terms = _UNHINTED_TERMS if scouting else terms
    while terms <= MOST_CAPACITY:
        snr = _hinted_snr(options, terms, rounding, _USUAL_RANGE, _USUAL_SNR if options.noise else math.inf)
        need = Need(options, snr, noisy=bool(options.noise), affordable=_affordable(case), persistent=False)
        lattices = need.completing(terms, (), shared_check_prime(depth))
        # Where another search has failed on an array, the terms may well differ only in what the subgroups do not see.
        if not can_part(lattices, terms, 0 if case.trials and stored else _PAIRS_LEFT, options):
            return None
        attempt = Peeling(
            capacity=terms,
            lattices=tuple(lattices[:1] if scouting else lattices),
            noise=options.noise or 0,
            rounding=rounding,
            depth=depth,
            noisy=need.noisy,
            frugal=not stored,
            series=len(case.trials),
        )
        limit = options.max_samples and case.samples_left
        if not (limit and terms > 1 and attempt.sample_count(case.workspace, limit) > limit):
            return attempt
        terms = terms * 2 // 3
    return None


def _census(trial: Trial) -> Census:
    assert isinstance(trial.attempt, Peeling)
    evidence = trial.evidence
    rounding = evidence.signal * max(trial.attempt.rounding, evidence.precision.coarse)
    return take_census(trial.proposal.notes, evidence.peak or 1, math.hypot(trial.attempt.noise, rounding), rounding)


def _agree(noise: float, other: float) -> bool:
    return other / _NOISE_AGREEMENT <= noise <= other * _NOISE_AGREEMENT


def _adding(case: Case, mine: Peeling, kept: tuple[Lattice, ...], new: list[Lattice]) -> Peeling | None:
    series = mine.series if kept else len(case.trials)
    return replace(mine, lattices=(*kept, *new), series=series) if new else None


def _scout(case: Case, mine: Peeling, census: Census) -> Peeling | None:
    """One larger lattice, in the hope of empty bins. Those that gave no term are too crowded to keep."""
    options, kept = case.options, mine.lattices if census.found else ()
    terms = max(terms_for(_SCOUT_GROWTH * census.bins), case.expected_terms)
    snr = _hinted_snr(options, terms, mine.rounding, _USUAL_RANGE, math.inf)
    need = Need(options, snr, False, mine.widenings, _affordable(case))
    lattice = need.lattice(bins_for(terms), kept, shared_check_prime(mine.depth)) if terms <= MOST_CAPACITY else None
    return _adding(case, replace(mine, capacity=terms, stalls=0), kept, [lattice] if lattice else [])


def _top_up(case: Case, mine: Peeling, census: Census, noise: float) -> Peeling | None:
    """The lattices that the census calls for."""
    options = case.options
    # Regular supports can crowd into a few bins of one lattice, and so seem fewer than they are.
    missing = max(census.terms, min((options.sparsity or 0) - census.found, 2 * census.terms))
    stalled = mine.follows and census.found - mine.found < _LEAST_PROGRESS * (mine.capacity - mine.found)
    stalls = mine.stalls + 1 if stalled else 0
    if stalls > _MOST_STALLS:
        return None
    # A result that holds without the terms outside the shape is not to be lost over them.
    widens = census.unread and mine.widenings < 2 and not (options.on_grid or case.best)
    widenings, noisy = mine.widenings + bool(widens), noise > 0
    faint = max(census.faint, census.unread / _USUAL_RANGE) if widens else census.faint
    need = Need(options, faint / max(census.noise, noise), noisy, widenings, _affordable(case))
    kept = mine.lattices if census.found or any(map(need.is_met_by, mine.lattices)) else ()
    # Peeling starts afresh, and a tighter tolerance may lose what was found.
    terms = missing + census.found * (noise < mine.noise)
    new = need.completing(terms, kept, shared_check_prime(mine.depth), boost=2**stalls)
    capacity, found = math.ceil(census.found + missing), census.found
    changed = replace(
        mine, capacity=capacity, noise=noise, noisy=noisy, widenings=widenings, found=found, stalls=stalls
    )
    return _adding(case, changed, kept, new)


def _new_samples(attempt: Peeling, mine: Peeling) -> int:
    return sum(each.sample_count for each in attempt.lattices[len(mine.lattices) * (attempt.series == mine.series) :])


def _for_terms_in_sight(case: Case, mine: Peeling, census: Census, noise: float) -> Peeling | None:
    """A crowd of small terms passes for noise, so a cheap look with more bins comes before a dear attempt."""
    top_up = _top_up(case, mine, census, noise)
    is_known = not noise or _agree(noise, case.options.noise or 0)
    if is_known or (census.bins >= CLOSE_LOOK_BINS and not top_up):
        return top_up
    scout = _scout(case, mine, census)
    if not (top_up and scout):
        return top_up or scout
    is_dear = _new_samples(top_up, mine) > _DEAR * _new_samples(scout, mine)
    return scout if is_dear and noise != mine.noise and not _was_seen_before(census.noise, case) else top_up


def _was_seen_before(noise: float, case: Case) -> bool:
    """True noise is the same in every lattice, while a crowd thins out in each larger one."""
    return any(_agree(noise, _census(each).noise) for each in case.trials[-2:-1] if isinstance(each.attempt, Peeling))


def _follow_up(case: Case, mine: Peeling, last: Trial) -> Peeling | None:
    options, evidence, verdict, census = case.options, last.evidence, last.verdict, _census(last)
    rounding = evidence.signal * mine.rounding
    as_expected = _agree(census.noise, math.hypot(mine.noise, rounding))
    noise = mine.noise if as_expected else census.noise * (census.noise > _NOISE_AGREEMENT * rounding)
    if isinstance(case.source, MeasuredSource):
        return None if as_expected or mine.follows else replace(mine, noise=noise)
    if last.misleads and not mine.frugal:
        return None  # an array's defects are beyond any lattice
    if census.terms and (
        census.has_gap or as_expected or (2 * noise < evidence.signal and _was_seen_before(noise, case))
    ):
        return _for_terms_in_sight(case, mine, census, noise)

    # What is left is noise, a crowd of terms, or a tail.
    if evidence.explained or verdict.holds:
        is_white = verdict.doubt in (Doubt.NOISE, Doubt.UNCONFIRMED)
        if mine.depth == _hinted_depth(options) and (is_white or not census.terms):
            return replace(mine, depth=closer_look_bins(evidence, options), noisy=True)
        if is_white or (census.bins > evidence.bins and not census.terms):
            return None  # fresh views may settle it
    # By a quarter of the bins that prove it absent, a term of min_amplitude would have shown.
    if options.min_amplitude and 4 * census.bins >= judge_sizes.bins_beneath(census.noise, options.min_amplitude):
        return None
    if census.terms and case.source.used > _TAIL_SHARE * (case.source.used + case.samples_left):
        return None
    return _scout(case, mine, census)


def offer(case: Case) -> Peeling | None:
    last, latest = case.last, case.latest(Peeling)
    if case.options.preset == "paper" or len(case.trials) >= _MOST_ATTEMPTS:
        return None
    if latest and latest[1] is last:
        attempt = _follow_up(case, *latest)
    elif last is None:
        return _opening(case)
    elif last.attempt.standby:  # what the whole grid does not explain may lie outside it
        attempt = None if last.verdict.holds or case.options.on_grid else _opening(case)
    else:
        attempt = _opening(case) if latest is None and last.verdict.doubt is Doubt.PEAKS else None
    return attempt and attempt.after(case)
