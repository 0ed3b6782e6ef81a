"""See judge/verdict.cu."""

from __future__ import annotations

import numpy as np
from numpy import maximum, ndarray, sqrt, where

from ..declarations import KERNEL as K
from ..declarations import as_records, record_words
from .check import summarize
from .common import PLACE_BITS
from .verdict import Fields, give_verdicts


def set_fields(records: ndarray, *columns: ndarray | float) -> None:
    for name, column in zip(records.dtype.names or (), columns, strict=True):
        records[name] = column


def _crowd(checks: Fields, fit_power: ndarray, fit_largest: ndarray, fit_weighted: ndarray) -> ndarray:
    count = checks.check_count
    moments, apart = checks.check_moments[:, -count:], checks.apart[:, -count:]
    share = apart[..., 3].sum(1) / (count * checks.check_size)
    are_apart = share >= K.LEAST_SHARE_APART
    moments, share = where(are_apart[:, None, None], apart[..., :3], moments), where(are_apart, share, 1)
    in_view, squares = moments[..., :2].sum(1).T / (share * count)
    own_power, even_squares = in_view / checks.response, in_view**2 / checks.check_size
    power, excess = maximum(own_power, fit_power), squares - 2 * even_squares
    is_peaked = excess > K.KURTOSIS_LIMIT / sqrt(share * checks.check_bins.sum()) * even_squares
    weighted = maximum((moments[..., 2] * checks.check_bins).max(1), fit_weighted)
    is_white = ~is_peaked & (weighted <= K.TALLEST_SLACK * power * (checks.log_bins + K.TALLEST_EXCESS))
    by_kurtosis = where(is_peaked, K.CROWD_PER_KURTOSIS * own_power**2 * checks.fourth_response / excess, np.inf)
    by_peak = K.CROWD_PER_PEAK * power / maximum(moments[..., 2].max(1), fit_largest)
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
    summaries = np.zeros((len(peaks), record_words("Summary")))
    summarize(summaries, batch.values, batch.tally, batch.indices, extents, rules.nonnegative)
    count, power, inverse_smallest, *others = summaries.T
    seen["terms"], seen["peak"] = count, peaks
    seen["signal"] = unit * sqrt(observed.observed_moments[..., 0] @ observed.observed_shares)
    set_fields(seen["sizes"], *(unit * sqrt([power, 1 / inverse_smallest, *others])))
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
