"""Which lattices to add when peeling is stuck, and when to leave the signal to another search."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from ..._backends import KERNEL
from ..._judge import sizes as judge_sizes
from ..._judge.evidence import Doubt
from ..._loop.attempt import Standby
from ..._loop.case import Case, Trial
from ..._loop.laying import shared_check_prime
from ..._loop.sampled import MOST_CAPACITY
from ..._sampling.lattices import Lattice
from ..._sources import MeasuredSource, StoredSource
from . import tail
from .attempt import Peeling, census_of, censuses
from .census import Census
from .opening import USUAL_RANGE, affordable_bins, hinted_depth, hinted_snr, opening
from .sizes import Need, bins_for, terms_for

# While a scout finds no empty bin, the next is this much larger.
_SCOUT_GROWTH = 3
# Scouts look for the foot of a tail within this share of the budget. The rest is the ladder's.
_TAIL_SHARE = 1 / 8
# An attempt is dear if it takes this many times the samples of a scout.
_DEAR = 4
# Two measures of the noise agree within this factor.
_NOISE_AGREEMENT = 1.5
# New lattices that find under this share of the missing terms have stalled. Each stall in a row doubles the next.
_LEAST_PROGRESS = 0.25
# After this many, the ladder takes over. On a grid that takes many samples, so a sampler there waits longer.
_MOST_STALLS, _MOST_STALLS_ON_A_GRID = 5, 8
_MOST_ATTEMPTS = 30
# Lattices whose residual is this factor below that of other samples have missed where the function is not zero.
_MISSED = 10
# A little over what the judge makes of the tallest bin that the fit leaves.
_THRESHOLD_OVER_PEAK = 1.3


def _agree(noise: float, other: float) -> bool:
    return other / _NOISE_AGREEMENT <= noise <= other * _NOISE_AGREEMENT


def _adding(case: Case, mine: Peeling, kept: tuple[Lattice, ...], new: list[Lattice], **changes: Any) -> Peeling | None:
    series = mine.series if kept else len(case.trials)
    return replace(mine, lattices=(*kept, *new), series=series, **changes) if new else None


def _scout(case: Case, mine: Peeling, census: Census) -> Peeling | None:
    """One larger lattice, in the hope of empty bins. Those that gave no term are too crowded to keep."""
    options, kept = case.options, mine.lattices if census.found else ()
    terms = max(terms_for(_SCOUT_GROWTH * census.bins), case.expected_terms)
    snr = hinted_snr(options, terms, mine.rounding, USUAL_RANGE, math.inf)
    need = Need(options, snr, widenings=mine.widenings, affordable=affordable_bins(case), anchor=mine.anchor)
    lattice = need.lattice(bins_for(terms), kept, shared_check_prime(mine.depth)) if terms <= MOST_CAPACITY else None
    return _adding(case, mine, kept, [lattice] if lattice else [], capacity=terms, goal=0)


def _top_up(case: Case, mine: Peeling, census: Census, noise: float) -> Peeling | None:
    """The lattices that the census calls for."""
    options, stalls = case.options, mine.stalls + 1 if census.found < mine.goal else 0
    if stalls > (_MOST_STALLS_ON_A_GRID if options.on_grid and mine.frugal else _MOST_STALLS):
        return None
    # A result that holds without the terms outside the shape is not to be lost over them.
    widens = bool(census.unread) and mine.widenings < 2 and not (options.on_grid or case.best)
    faint = max(census.faint, census.unread / USUAL_RANGE) if widens else census.faint
    differing = tuple(dict.fromkeys(census.differing + mine.differing))
    need = Need(
        options,
        snr=faint / max(census.noise, noise),
        noisy=noise > 0,
        widenings=mine.widenings + widens,
        affordable=affordable_bins(case),
        anchor=mine.anchor,
        first_axes=differing if stalls else (),
    )
    # Regular supports can crowd into a few bins of one lattice, and so seem fewer than they are.
    missing = max(census.terms, min((options.sparsity or 0) - census.found, 2 * census.terms))
    # Peeling starts afresh, and a tighter tolerance may lose what was found.
    terms = missing + census.found * (noise < mine.noise)
    # On a grid, only a subgroup that goes around more axes can part what the largest so far does not.
    least_bins = 2 * census.bins * (options.on_grid and stalls > 1)
    kept = mine.lattices if census.found or any(map(need.is_met_by, mine.lattices)) else ()
    new = need.completing(terms, kept, shared_check_prime(mine.depth), 2**stalls, least_bins)
    return _adding(
        case,
        mine,
        kept,
        new,
        capacity=math.ceil(census.found + missing),
        noise=noise,
        noisy=need.noisy,
        widenings=need.widenings,
        differing=differing,
        goal=census.found + _LEAST_PROGRESS * missing,
        stalls=stalls,
    )


def _new_samples(attempt: Peeling, mine: Peeling) -> int:
    return sum(each.sample_count for each in attempt.lattices[len(mine.lattices) * (attempt.series == mine.series) :])


def _for_terms_in_sight(case: Case, mine: Peeling, census: Census, noise: float) -> Peeling | None:
    """A crowd of small terms passes for noise, so a cheap look with more bins comes before a dear attempt."""
    top_up = _top_up(case, mine, census, noise)
    is_known = not noise or _agree(noise, case.options.noise or 0)
    if is_known or (census.bins >= KERNEL.CLOSE_LOOK_BINS and not top_up):
        return top_up
    scout = _scout(case, mine, census)
    if not (top_up and scout):
        return top_up or scout
    is_dear = _new_samples(top_up, mine) > _DEAR * _new_samples(scout, mine)
    return scout if is_dear and noise != mine.noise and not _was_seen_before(census.noise, case) else top_up


def _was_seen_before(noise: float, case: Case) -> bool:
    """True noise is the same in every lattice, while a crowd thins out in each larger one."""
    return any(_agree(noise, census_of(each).noise) for each in case.trials[-2:-1] if isinstance(each.attempt, Peeling))


def _closer_look(case: Case, mine: Peeling, last: Trial) -> Peeling | None:
    """More bins in the check: once, and again if the terms have since outgrown them."""
    options, evidence = case.options, last.evidence
    depth = judge_sizes.closer_look_bins(evidence, options)
    is_due = mine.depth == hinted_depth(options) or (depth > mine.depth and not options.min_amplitude)
    # The threshold stays above the lattices' own noise, however deep the check.
    can_suffice = _THRESHOLD_OVER_PEAK * evidence.fit.tallest < (options.min_amplitude or math.inf)
    return replace(mine, depth=depth, noisy=True) if is_due and can_suffice else None


def _for_the_rest(case: Case, mine: Peeling, last: Trial, census: Census) -> Peeling | None:
    """What is left is noise, a crowd of terms, or a tail."""
    options, evidence, verdict = case.options, last.evidence, last.verdict
    # Neighbouring terms have like phases at every shift, so the lattices may leave some sums of their values open.
    if verdict.doubt is Doubt.OVERFIT and not any(each.misleads for each in case.trials[:-1]):
        return _scout(case, mine, census)
    if verdict.explained or verdict.holds:
        is_white = verdict.doubt in (Doubt.NOISE, Doubt.UNCONFIRMED)
        if (is_white or not census.terms) and (look := _closer_look(case, mine, last)):
            return look
        if is_white or (census.bins > evidence.check.bins and not census.terms):
            return None
    # By a quarter of the bins that prove it absent, a term of min_amplitude would have shown.
    if options.min_amplitude and 4 * census.bins >= judge_sizes.bins_beneath(census.noise, options.min_amplitude):
        return None
    if census.terms and case.source.used > _TAIL_SHARE * (case.source.used + case.samples_left):
        return None
    return _scout(case, mine, census)


def _follow_up(case: Case, mine: Peeling, last: Trial) -> Peeling | None:
    census, signal = census_of(last), last.evidence.signal
    rounding = signal * mine.rounding
    as_expected = _agree(census.noise, math.hypot(mine.noise, rounding))
    noise = mine.noise if as_expected else census.noise * (census.noise > _NOISE_AGREEMENT * rounding)
    if isinstance(case.source, MeasuredSource):  # the same samples once more, now that their noise is known
        return None if as_expected or mine.follows else replace(mine, noise=noise)
    if last.misleads and last.verdict.explained and isinstance(case.source, StoredSource):
        return None  # an array's defects are beyond any lattice
    was_missed = last.verdict.doubt is Doubt.OUTLIERS and _MISSED * last.evidence.fit.noise < last.verdict.noise
    if was_missed and (anchor := last.proposal.witness.cell(case.options.shape, case.options.sign)):
        return _scout(case, replace(mine, anchor=anchor), census)
    if census.terms and (census.has_gap or as_expected or (2 * noise < signal and _was_seen_before(noise, case))):
        attempt = _for_terms_in_sight(case, mine, census, noise)
        # Among thousands of bins, noise fills one now and then. To read so faint a term would be dear.
        look = _closer_look(case, mine, last) if last.verdict.doubt is Doubt.UNCONFIRMED else None
        return look if look and (not attempt or _new_samples(attempt, mine) > _DEAR * look.depth) else attempt
    return _for_the_rest(case, mine, last, census)


def _scout_beneath_a_tail(case: Case, mine: Peeling, trial: Trial) -> Peeling | None:
    """To find its foot, or to show that it has none, is far cheaper than to follow it down the ladder."""
    is_open = tail.would_end_the_search(case) and tail.needs_a_larger_lattice(censuses(case), case)
    return _scout(case, mine, census_of(trial)) if is_open else None


def offer(case: Case) -> Peeling | None:
    last, latest = case.last, case.latest(Peeling)
    if len(case.trials) >= _MOST_ATTEMPTS:
        return None
    if latest and latest[1] is last:
        attempt = _follow_up(case, *latest)
    elif last is None:
        return opening(case)
    elif isinstance(last.attempt, Standby):  # what the whole grid does not explain may lie outside it
        attempt = None if last.verdict.holds or case.options.on_grid else opening(case)
    else:
        may_have_terms = last.verdict.doubt is Doubt.PEAKS or last.attempt.is_a_long_shot
        attempt = opening(case) if latest is None and may_have_terms else None
    if latest and (not attempt or attempt.search_samples(case.options) > _TAIL_SHARE * case.samples_left):
        attempt = _scout_beneath_a_tail(case, *latest) or attempt
    return attempt and attempt.after(case)
