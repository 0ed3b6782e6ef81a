"""See verdict.h, outliers.h and rest.h in judge/. Each quantity here is a column, with an entry for each signal."""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from numpy import hypot, maximum, minimum, ndarray, sqrt, where

from ..declarations import KERNEL as K
from ..declarations import as_records

# A table's fields as attributes, or a kernel's arguments.
Fields: TypeAlias = SimpleNamespace


def fields_of(records: ndarray) -> Any:
    names = records.dtype.names
    return Fields(**{name: fields_of(records[name]) for name in names}) if names else records


def _most_left_in_single(rules: Fields) -> float:
    return K.SINGLE_SLACK * math.hypot(rules.single_phases, rules.single_jitter)


def relative_floor(bulk: ndarray, terms: ndarray | int, rules: Fields) -> ndarray:
    of_phases = minimum(maximum(K.PEAKS_OVER_BULK * bulk, rules.fine), rules.coarse)
    floor = where(bulk > K.ROUNDING_SLACK * rules.coarse, rules.fine, of_phases)
    of_bulk = math.inf if rules.single_is_measured else maximum(K.SINGLE_SLACK * bulk, K.FINEST_SINGLE)
    of_single = minimum(of_bulk, rules.single_phases)
    of_single = minimum(of_single, K.TALLEST_SINGLE_PEAK / sqrt(maximum(terms, 1)))
    return where(bulk > _most_left_in_single(rules), floor, maximum(floor, of_single))


def _is_white(seen: Fields) -> ndarray:
    noise, tallest, rms = seen.check.noise, seen.check.tallest, seen.quantum.rms
    is_as_strong = (K.LEAST_QUANTUM_RMS * rms < noise) & (noise < K.MOST_QUANTUM_RMS * rms)
    has_only_spurs = (K.STEP_OVER_SPUR * tallest < seen.quantum.step) & (K.SPUR_GAP * tallest < seen.sizes.smallest)
    return (seen.check.crowd == 0) | (is_as_strong & has_only_spurs & (seen.terms > 0))


def _is_rounding_in_single(seen: Fields, floor: ndarray, rules: Fields) -> ndarray:
    noise, tallest = seen.check.noise, seen.check.tallest
    is_as_large = (seen.terms > 0) & (noise <= _most_left_in_single(rules) * seen.signal)
    if rules.single_is_measured:
        return is_as_large & (tallest <= 2 * floor) & (2 * seen.sizes.smallest > floor)
    return is_as_large & (2 * tallest < noise) & (seen.sizes.smallest > K.ROUNDING_GAP * noise)


def _rest_of(seen: Fields, white: ndarray, floor: ndarray, rules: Fields) -> ndarray:
    noise, tallest = seen.check.noise, maximum(seen.check.tallest, seen.fit.tallest)
    finest = where(bool(rules.on_grid) | white | (tallest <= floor), K.EXACT, K.MORE)
    is_no_term = (2 * seen.check.tallest < noise) | (seen.fit.tallest > 0)
    of_phases = (noise <= K.ROUNDING_SLACK * floor) & is_no_term & (seen.sizes.smallest > K.ROUNDING_GAP * noise)
    of_phases |= _is_rounding_in_single(seen, floor, rules)
    coarser = where(of_phases, K.ROUNDED_PHASES, where(tallest <= 2 * rules.fine * seen.signal, K.FAINT_TAIL, K.MORE))
    return where(noise <= K.ROUNDING_SLACK * rules.fine * seen.signal, finest, coarser)


def _has_outlier(misfit: Fields, typical: ndarray, log_odds: float) -> ndarray:
    return misfit.worst > maximum(sqrt(K.OUTLIER_SLACK * (np.log(misfit.samples) + log_odds)), 1) * typical


def _outliers_among_samples(seen: Fields, typical: ndarray, log_odds: float) -> ndarray:
    """The coefficients, then the RMS."""
    defect = np.zeros((2, len(typical)))
    for misfit, own in (seen.others, hypot(typical, K.MODEL_PRECISION * seen.sizes.norm)), (seen.spots, typical):
        if (found := _has_outlier(misfit, own, log_odds)).any():
            others = K.SUM_OVER_PEERS * (misfit.peers - 1)
            share = minimum(1, (1 + others + sqrt(2 * others * log_odds) + log_odds) / misfit.samples)
            maximum(defect, [misfit.worst * share, misfit.rms], out=defect, where=found)
    return defect


def _has_excess(misfit: Fields, check: Fields, ordinary: ndarray) -> ndarray:
    count = misfit.samples
    bulk = misfit.rms * sqrt(maximum(1 - (misfit.worst / misfit.rms) ** 2 / count, 0))
    chance = 1 + K.EXCESS_ERRORS * sqrt(1 / count + 1 / (check.bins * check.views)) + K.EXCESS_SKEW / count
    return bulk > hypot(sqrt(chance) * ordinary, K.COHERENT_SLACK * check.tallest)


def _contradiction(seen: Fields, rules: Fields) -> ndarray:
    ordinary = hypot(seen.check.noise, K.ROUNDING_SLACK * rules.fine * maximum(seen.signal, seen.peak))
    defect = _outliers_among_samples(seen, ordinary, rules.log_odds)
    in_slabs = _has_excess(seen.scan, seen.check, ordinary) | _has_outlier(seen.scan, ordinary, rules.log_odds)
    maximum(defect, seen.spots.rms, out=defect, where=_has_excess(seen.spots, seen.check, ordinary))
    return maximum(defect, seen.scan.rms, out=defect, where=in_slabs)


def _stands_clear(seen: Fields, threshold: ndarray) -> ndarray:
    return (seen.terms > 0) & (seen.sizes.smallest > where(seen.unchecked, 1, K.CLEARANCE) * threshold)


def _measure(verdict: Fields, seen: Fields, rules: Fields) -> ndarray:
    noise = seen.check.noise
    spread = maximum(seen.check.spread, seen.scan.rms / K.SCAN_SCATTER / sqrt(seen.check.bins))
    in_views = maximum(seen.check.tallest + math.sqrt(rules.log_odds) * spread, K.FITTED_BIN_GAIN * seen.fit.tallest)
    verdict.reach = where(seen.basis >= K.UNDER_A_CUT, K.COMPLETE, where(seen.scan.samples, K.SCANNED, K.SAMPLED))
    verdict.unseen, unseen_rms = _contradiction(seen, rules)
    slight = where(verdict.reach == K.SAMPLED, _outliers_among_samples(seen, noise, rules.log_odds)[0], 0)
    verdict.threshold = in_views + maximum(verdict.unseen, slight)
    verdict.noise = maximum(noise, unseen_rms)
    verdict.residual = where(verdict.noise, verdict.noise / hypot(verdict.noise, seen.sizes.norm), 0)
    verdict.floor = where(seen.signal, seen.signal * relative_floor(noise / seen.signal, seen.terms, rules), 0)
    verdict.white = _is_white(seen)
    verdict.rest = _rest_of(seen, verdict.white, verdict.floor, rules)
    may_be_single = K.SINGLE_TURN * seen.sizes.slope < K.TURN_OVER_RESIDUAL * noise
    verdict.turn = where(may_be_single, K.SINGLE_TURN * seen.sizes.steepest, 0)
    if rules.single_phases:
        left_out = minimum(verdict.floor, rules.min_amplitude or math.inf)
        maximum(verdict.threshold, left_out, out=verdict.threshold, where=verdict.rest == K.ROUNDED_PHASES)
    verdict.explained = (noise < seen.sizes.norm) | (noise == 0)
    verdict.clear = _stands_clear(seen, verdict.threshold)
    turn = verdict.turn if rules.single_phases or not rules.on_grid else 0
    is_signed = seen.sizes.violation > maximum(verdict.threshold + turn, K.SIGN_SLACK * verdict.floor)
    verdict.signed_terms = is_signed & bool(rules.nonnegative)
    return (verdict.unseen > in_views) & bool(rules.on_grid)


def _leaves_the_lesser_part(verdict: Fields, seen: Fields, rules: Fields) -> ndarray:
    return verdict.explained & ~((verdict.noise > seen.sizes.norm) & bool(rules.on_grid))


def _decide_if_it_holds(verdict: Fields, seen: Fields, contradicted: ndarray, rules: Fields) -> None:
    verdict.needs_evenness, is_capped = np.False_, (seen.basis == K.PAST_THE_LARGEST) & np.isfinite(verdict.threshold)
    if rules.min_amplitude:
        verdict.holds = (verdict.threshold <= rules.min_amplitude) | is_capped
        return
    is_minor = _leaves_the_lesser_part(verdict, seen, rules) & ((verdict.rest != K.MORE) | verdict.white)
    verdict.holds = (verdict.noise < K.MOST_NOISE_RATIO * rules.given_noise) | is_minor | is_capped
    if rules.on_grid:
        stands_out = verdict.white & where(verdict.reach == K.COMPLETE, seen.terms > 0, verdict.clear)
        is_as_seen = ~contradicted & (verdict.noise < K.MOST_NOISE_RATIO * seen.check.noise)
        verdict.needs_evenness = ~verdict.holds & (seen.evenness == K.UNTESTED) & ~verdict.explained
        verdict.holds |= stands_out & is_as_seen & (seen.evenness != K.UNEVEN)
    verdict.holds &= np.isfinite(verdict.threshold)


def _needs_no_closer_look(verdict: Fields, seen: Fields, rules: Fields) -> ndarray:
    check, given = seen.check, rules.given_noise or math.inf
    as_given = (K.LEAST_NOISE_RATIO * given <= check.noise) & (check.noise <= K.MOST_NOISE_RATIO * given)
    close = maximum(K.CLOSE_LOOK_BINS, K.CLOSE_LOOK_BINS_PER_TERM * seen.terms)
    looked_closely, quiet = verdict.white & (check.bins * sqrt(check.views) >= close), verdict.white & verdict.clear
    if rules.min_amplitude:
        suffices = verdict.explained | as_given | looked_closely | quiet | (seen.basis != K.OTHER_SAMPLES)
    else:
        after_a_close_look = quiet | ((verdict.explained | as_given) & (not rules.must_scan))
        suffices = where(looked_closely, after_a_close_look, quiet & as_given & verdict.explained)
        if rules.is_exact:
            suffices &= as_given | (verdict.unseen != 0) | ~(check.noise > K.FINEST_SINGLE * seen.signal)
        suffices = where(seen.unchecked, quiet, suffices)
    return suffices & ~((check.views < K.NOISY_VIEWS) & (seen.basis == K.OTHER_SAMPLES) & bool(rules.has_blind_spots))


def _doubt_about(verdict: Fields, seen: Fields, contradicted: ndarray, rules: Fields) -> ndarray:
    is_rounding, finest = verdict.rest != K.MORE, K.ROUNDING_SLACK * rules.fine * seen.signal
    is_excused = verdict.holds & bool(rules.min_amplitude) & ~(is_rounding & bool(rules.has_blind_spots))
    is_a_cut_tail = _leaves_the_lesser_part(verdict, seen, rules) & bool(rules.min_amplitude)
    is_short = (verdict.reach == K.SCANNED) & (seen.terms < rules.least_terms)
    is_short &= bool(rules.must_scan and not rules.min_amplitude)
    in_order = [
        (seen.check.noise > hypot(K.OVERFIT_RATIO * seen.fit.noise, finest), K.OVERFIT),
        (seen.sizes.stray > maximum(maximum(verdict.threshold, verdict.floor), rules.min_amplitude), K.OUTSIDE),
        (verdict.holds & verdict.signed_terms, K.SIGNED),
        (contradicted & ~is_excused, K.OUTLIERS),
        (~verdict.holds, where(verdict.white, K.NOISE, K.PEAKS)),
        (is_rounding | (verdict.reach == K.COMPLETE), K.NO_DOUBT),
        (_needs_no_closer_look(verdict, seen, rules), where(is_short, K.TOO_FEW, K.NO_DOUBT)),
    ]
    doubts = where(verdict.white | is_a_cut_tail, K.UNCONFIRMED, K.PEAKS)
    for applies, doubt in reversed(in_order):
        doubts = where(applies, doubt, doubts)
    return doubts


def _survives(doubt: ndarray, verdict: Fields, seen: Fields, rules: Fields) -> ndarray:
    is_fatal = seen.unchecked | (doubt == K.OVERFIT) | (doubt == K.OUTSIDE) | (doubt == K.SIGNED)
    may_be_false = ~(seen.sizes.smallest > verdict.threshold) & bool(rules.has_blind_spots and not rules.min_amplitude)
    return ~is_fatal & ~((doubt == K.OUTLIERS) & may_be_false)


def _is_ready(verdict: Fields, seen: Fields, rules: Fields) -> ndarray:
    is_compared = (seen.others.samples > 0) & (seen.terms > 0) & (not rules.must_scan)
    may_be_negative = (seen.sizes.smallest <= seen.sizes.violation) & bool(rules.nonnegative)
    is_unfinished = verdict.needs_evenness | (seen.sizes.stray > 0) | may_be_negative
    is_unfinished |= verdict.threshold > (rules.min_amplitude or math.inf)
    return (verdict.doubt == K.NO_DOUBT) & ((verdict.reach != K.SAMPLED) | is_compared) & ~is_unfinished


@np.errstate(all="ignore")
def give_verdicts(findings: ndarray, rules: Fields) -> None:
    seen, verdict = fields_of(findings["evidence"]), Fields()
    seen.unchecked = seen.basis == K.FITTED_SAMPLES
    contradicted = _measure(verdict, seen, rules)
    _decide_if_it_holds(verdict, seen, contradicted, rules)
    doubt = _doubt_about(verdict, seen, contradicted, rules)
    verdict.holds &= _survives(doubt, verdict, seen, rules)
    verdict.doubt = where(seen.unchecked & (doubt <= K.SIGNED), K.UNCHECKED, doubt)
    verdict.needs_evenness &= verdict.holds
    if rules.nonnegative:
        dropped = minimum(seen.sizes.violation, rules.min_amplitude or math.inf)
        maximum(verdict.threshold, dropped, out=verdict.threshold, where=verdict.holds)
        verdict.clear = _stands_clear(seen, verdict.threshold)
    if rules.single_phases:
        verdict.threshold = hypot(verdict.threshold, verdict.turn)
    verdict.ready = _is_ready(verdict, seen, rules)
    verdicts, is_lost = findings["verdict"], ~np.isfinite(seen.peak)
    for name, column in vars(verdict).items():
        verdicts[name] = column
    verdicts[is_lost] = 0
    verdicts["doubt"][is_lost] = K.NOT_FINITE


def weigh(findings: ndarray, rules: Fields) -> None:
    give_verdicts(as_records(findings, "Finding"), rules)
