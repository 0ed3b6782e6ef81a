"""See verdict.cu, folds.cu and cuts.cu in judge/."""

from __future__ import annotations

import numpy as np
from numpy import maximum, ndarray, sqrt, where

from ..declarations import KERNEL as K
from ..declarations import as_records, record_words
from .common import PLACE_BITS, listed, power, within
from .verdict import Fields, fields_of, give_verdicts


def set_fields(records: ndarray, *columns: ndarray | float) -> None:
    for name, column in zip(records.dtype.names or (), columns, strict=True):
        records[name] = column


def _set_sizes(seen: ndarray, batch: Fields, extents: ndarray, peaks: ndarray, rules: Fields) -> None:
    """And the number of terms and the peak; see summary.h."""
    powers = np.zeros((len(peaks), record_words("Sizes")))
    powers[:, 1] = np.inf
    for signal in np.flatnonzero(batch.tally).tolist():
        terms, indices = listed(batch.values, batch.tally, signal), listed(batch.indices, batch.tally, signal)
        allowed, slopes = maximum(terms.real, 0), power(terms * abs(indices.astype(float)).sum(1))
        smallest = max(power(allowed if rules.nonnegative else terms).min(), 1e-300)
        stray = power(terms[~within(indices, extents)]).max(initial=0)
        powers[signal] = power(terms).sum(), smallest, power(terms - allowed).max(), stray, slopes.sum(), slopes.max()
    seen["terms"], seen["peak"] = np.minimum(batch.tally, batch.capacity), peaks
    set_fields(seen["sizes"], *(maximum(peaks, 1e-300) * sqrt(powers.T)))


def _crowd(checks: Fields, fit_power: ndarray, fit_largest: ndarray, fit_weighted: ndarray) -> ndarray:
    count = checks.check_count
    moments, apart = checks.check_moments[:, -count:], checks.apart[:, -count:]
    share = apart[..., 3].sum(1) / (count * checks.check_size)
    are_apart = share >= K.LEAST_SHARE_APART
    moments, share = where(are_apart[:, None, None], apart[..., :3], moments), where(are_apart, share, 1)
    in_view, squares = moments[..., :2].sum(1).T / (share * count)
    own_power, even_squares = in_view / checks.response, in_view**2 / checks.check_size
    larger, excess = maximum(own_power, fit_power), squares - 2 * even_squares
    is_peaked = excess > K.KURTOSIS_LIMIT / sqrt(share * checks.check_bins.sum()) * even_squares
    weighted = maximum((moments[..., 2] * checks.check_bins).max(1), fit_weighted)
    is_white = ~is_peaked & (weighted <= K.TALLEST_SLACK * larger * (checks.log_bins + K.TALLEST_EXCESS))
    by_kurtosis = where(is_peaked, K.CROWD_PER_KURTOSIS * own_power**2 * checks.fourth_response / excess, np.inf)
    by_peak = K.CROWD_PER_PEAK * larger / maximum(moments[..., 2].max(1), fit_largest)
    return where(is_white, 0, maximum(1, np.minimum(by_peak, by_kurtosis)))


def _set_misfits(misfits: ndarray, moments: ndarray, samples: int, units: ndarray) -> None:
    total, squares, largest = moments.T
    peers = maximum(1, squares / maximum(largest**2, 1e-300)) * (total > 0)
    rms = units * sqrt(total / max(samples, 1))
    set_fields(misfits, samples, rms, units * sqrt(largest), peers, largest.view(np.uint64) & PLACE_BITS)


@np.errstate(all="ignore")
def weigh_views(
    findings: ndarray,
    peaks: ndarray,
    batch: Fields,
    extents: ndarray,
    observed: Fields,
    fits: Fields,
    checks: Fields,
    spot_moments: ndarray,
    spot_count: int,
    rules: Fields,
) -> None:
    findings[...] = 0
    seen, unit = as_records(findings, "Finding")["evidence"], maximum(peaks, 1e-300)
    fitted, shares = fits.fit_moments[:, : fits.fit_count], fits.fit_shares[: fits.fit_count]
    checked, bins = checks.check_moments[:, -checks.check_count :], checks.check_bins[-1]
    check_power = checked[..., 0].mean(1) / checks.response
    fit_power = fitted[..., 0] @ shares if fits.fit_count else check_power
    fit_largest, fit_tallest, fit_weighted = (
        (fitted[..., 2] * factors).max(1, initial=0) for factors in (1, shares, fits.fit_bins[: fits.fit_count])
    )
    _set_sizes(seen, batch, extents, peaks, rules)
    seen["signal"] = unit * sqrt(observed.observed_moments[..., 0] @ observed.observed_shares)
    noise, worst = unit * sqrt(maximum(check_power, fit_power)), checks.worst_response
    tallest = maximum(unit * sqrt(checked[..., 2].max(1)) / worst, K.ARITHMETIC_ERROR * seen["signal"])
    crowd = _crowd(checks, fit_power, fit_largest, fit_weighted)
    set_fields(seen["check"], noise, tallest, noise / sqrt(bins) / worst, crowd, bins, checks.check_count)
    set_fields(seen["fit"], unit * sqrt(fit_power), unit * sqrt(fit_tallest / shares.max(initial=1e-300)))
    _set_misfits(seen["spots"], spot_moments, spot_count, unit)
    give_verdicts(as_records(findings, "Finding"), rules)


@np.errstate(all="ignore")
def weigh_comparison(
    findings: ndarray, other_moments: ndarray, other_count: int, leftover: ndarray, uncompared: float, rules: Fields
) -> None:
    records = as_records(findings, "Finding")
    seen, doubts = records["evidence"], records["verdict"]["doubt"]
    is_due = (doubts == K.NO_DOUBT) | (doubts == K.UNCHECKED)
    matters = seen["peak"] * sqrt(uncompared * leftover[:, 0, 0]) > K.MODEL_PRECISION * seen["sizes"]["norm"]
    doubts[is_due & matters] = K.UNCHECKED
    if len(rows := np.flatnonzero(is_due & ~matters)):
        compared = records[rows]
        _set_misfits(compared["evidence"]["others"], other_moments[rows], other_count, seen["peak"][rows])
        give_verdicts(compared, rules)
        records[rows] = compared


@np.errstate(all="ignore")
def weigh_fold(
    findings: ndarray,
    peaks: ndarray,
    batch: Fields,
    extents: ndarray,
    moments: ndarray,
    floors: ndarray,
    unmatched: ndarray,
    levels: Fields,
    bin_count: int,
    step: float,
    step_rms: float,
    rules: Fields,
) -> None:
    findings[...] = 0
    seen, unit = as_records(findings, "Finding")["evidence"], maximum(peaks, 1e-300)
    (noise, _, loud), (left, largest, crowded), rounding = floors.T, unmatched.T, rules.fine**2 * moments[:, 0]
    has_peaks = largest > levels.crowded * noise + rounding
    tallest = maximum(maximum(levels.significant * noise, where(has_peaks, largest - noise, 0)), rounding)
    by_loud_bins = -bin_count * np.log(1 - np.minimum(loud / bin_count, K.MOST_LOUD_SHARE))
    crowd = where(has_peaks, maximum(1, where(loud <= levels.most_loud, crowded, by_loud_bins)), 0)
    _set_sizes(seen, batch, extents, peaks, rules)
    seen["sizes"]["slope"] = seen["sizes"]["steepest"] = 0
    set_fields(seen["check"], *(unit * sqrt([left, tallest, noise / K.FOLD_SHIFTS])), crowd, bin_count, K.FOLD_SHIFTS)
    set_fields(seen["fit"], seen["check"]["noise"], 0)
    set_fields(seen["quantum"], step, step_rms)
    seen["signal"], seen["basis"] = unit * sqrt(moments[:, 0]), K.FITTED_SAMPLES
    give_verdicts(as_records(findings, "Finding"), rules)


def _set_scan(misfits: ndarray, projections: Fields) -> None:
    sizes = abs(projections.of_arrays - projections.of_terms)[: len(misfits)] / sqrt(projections.slab_size)
    units = maximum(sizes.max((1, 2)), 1e-300)
    powers = np.square(sizes / units[:, None, None]).mean(2)
    peers = np.square(powers).sum(1) / maximum(powers.max(1) ** 2, 1e-300)
    set_fields(misfits, projections.slabs, units * sqrt(powers.mean(1)), units * sqrt(powers.max(1)), peers, 0)
    misfits[~np.isfinite(units)] = projections.slabs, np.inf, np.inf, 1, 0


def _set_scan_view(seen: ndarray, view: Fields, fine: float) -> None:
    total, _, tallest, apart, squares, largest, bins = view.moments[: len(seen)].T
    unit, rounding = maximum(seen["peak"], 1e-300), fine * seen["signal"]
    is_uneven = squares * bins / apart / apart - 1 > K.VARIANCE_SLACK / K.PROJECTIONS + K.VARIANCE_ERRORS / sqrt(bins)
    least = (rounding / unit) ** 2
    has_peaks = (largest > least) & ((largest > view.tallest_noise * apart / bins + least) | is_uneven)
    noise, tallest = unit * sqrt(total), maximum(unit * sqrt(tallest) / view.response, rounding)
    spread = noise / sqrt(K.PROJECTIONS * view.scan_bins) / view.response
    set_fields(seen["check"], noise, tallest, spread, has_peaks, view.scan_bins, K.PROJECTIONS)
    seen["basis"] = K.EVERY_ELEMENT
    if view.tests_evenness:
        seen["evenness"] = where(view.kept_powers[: len(seen)] > K.LEAST_EVEN_SHARE, K.EVEN, K.UNEVEN)


@np.errstate(all="ignore")
def weigh_scan(rows: int, findings: ndarray, projections: Fields, view: Fields, rules: Fields) -> None:
    records = as_records(findings, "Finding")[:rows]
    scanned, counts = records.copy(), np.ones(len(records), bool)
    _set_scan((seen := scanned["evidence"])["scan"], projections)
    if view.scan_bins:
        _set_scan_view(seen, view, rules.fine)
        counts = np.isfinite(seen["scan"]["worst"]) & np.isfinite(seen["check"]["noise"])
    give_verdicts(scanned, rules)
    records[counts] = scanned[counts]


@np.errstate(all="ignore")
def weigh_cuts(findings: ndarray, tallies: ndarray, cuts: ndarray, units: ndarray, basis: int, rules: Fields) -> None:
    cut, tally = fields_of(as_records(cuts, "Cut")), fields_of(as_records(tallies, "Tally"))
    weighed = as_records(np.zeros_like(findings), "Finding")
    seen, left = weighed["evidence"], units * sqrt(tally.left)
    seen["terms"], seen["basis"], seen["evenness"] = tally.terms, basis, where(cut.spread, K.UNTESTED, K.UNEVEN)
    seen["signal"] = seen["peak"] = units * sqrt(tally.kept + tally.left)
    set_fields(seen["sizes"], *(units * sqrt([tally.kept, 1 / tally.inverse_smallest, tally.violation])), 0, 0, 0)
    tallest = units * (sqrt(tally.tallest_left) + cut.arithmetic)
    set_fields(seen["check"], left, tallest, units * cut.spread, cut.step > 0, np.inf, np.inf)
    set_fields(seen["fit"], left, 0)
    set_fields(seen["quantum"], cut.step, cut.step_rms)
    give_verdicts(weighed, rules)
    as_records(findings, "Finding")[cut.stands == 0] = weighed[cut.stands == 0]
