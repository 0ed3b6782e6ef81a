"""See searches/cut.cu."""

from __future__ import annotations

import math

import numpy as np
from numpy import maximum, minimum, ndarray, sqrt, where

from ..declarations import KERNEL as K
from ..declarations import as_records
from .common import power
from .evidence import set_fields
from .verdict import Fields, fields_of, give_verdicts, relative_floor


def _keys(powers: ndarray) -> ndarray:
    return powers.view(np.int64) >> 32 & 0x7FFFFFFF


def _share_below(keys: ndarray, powers: ndarray) -> ndarray:
    return (keys < _keys(powers)[:, None]).mean(1)


def _look_like_noise(keys: ndarray, mean: ndarray) -> ndarray:
    low, middle, high, top = (_share_below(keys, multiple * mean) for multiple in (0.22, 1.5, 5, 16))
    chance = 1 / math.sqrt(keys.shape[1])
    is_exponential = (abs(low - 0.2) < 0.02 + 2 * chance) & (middle > 0.73 - 2 * chance)
    return is_exponential & (top > 0.9 - chance) & (top - high < 0.012 + chance / 2)


def _spread(keys: ndarray, cut: Fields, overall: Fields, size: int, probing: Fields, rules: Fields) -> ndarray:
    mean, reach = cut.typical, cut.typical * probing.odds
    has_terms = (overall.peak > reach) | (_share_below(keys, reach) < 1) | (2 * mean * size < overall.kept)
    is_left_out = (
        (mean > 0) & (has_terms | bool(rules.given_noise or rules.min_amplitude)) & _look_like_noise(keys, mean)
    )
    vouched_for = rules.nonnegative * rules.given_noise / cut.unit / math.sqrt(size)
    slack = K.ESTIMATE_SLACK + 2 / math.sqrt(keys.shape[1])
    return slack * where(is_left_out & bool(probing.leaves_out_noise), sqrt(mean), vouched_for)


def _meet_min_amplitude(cut: Fields, smallest: ndarray, rules: Fields) -> None:
    floor, wanted = cut.level.copy(), rules.min_amplitude / cut.unit - cut.arithmetic
    deviations = math.sqrt(rules.log_odds)
    is_deep, is_tail = floor + deviations * cut.spread > wanted, (smallest > floor) & (not rules.nonnegative)
    cut.level[:] = where(
        is_deep, maximum(wanted - deviations * cut.spread, wanted / 2), where(is_tail, wanted / 2, floor)
    )
    cut.spread[:] = where(is_deep, minimum(cut.spread, (wanted - cut.level) / deviations), cut.spread * ~is_tail)
    cut.reaches_into_noise[:] = is_deep & (cut.rounding < floor) & (cut.level < floor)


@np.errstate(all="ignore")
def choose_cuts(
    tallies: ndarray, coefficients: ndarray, cuts: ndarray, size: int, probing: Fields, rules: Fields
) -> None:
    cut, overall = fields_of(as_records(cuts, "Cut")), fields_of(as_records(tallies, "Tally"))
    probes = coefficients[:, probing.probe_places].astype(complex, order="C")
    keys, norm = _keys(power(probes * (1 / (cut.unit * size))[:, None])), sqrt(overall.kept)
    if (count := keys.shape[1]) >= K.LEAST_PROBES:
        medians = np.partition(keys, count // 2)[:, count // 2] >> K.IGNORED_KEY_BITS
        cut.typical[:] = (medians << K.IGNORED_KEY_BITS + 32).view(float) / math.log(2)
    cut.rounding[:] = where(norm, norm * relative_floor(sqrt(cut.typical * size) / norm, rules), 0)
    if size >= K.LEAST_LISTED_WHOLE and not rules.nonnegative:
        cut.rounding *= _share_below(keys, cut.rounding**2) > 0.25
    cut.arithmetic[:] = minimum(norm * probing.fft_error, (rules.min_amplitude or math.inf) / cut.unit / 2)
    cut.spread[:] = _spread(keys, cut, overall, size, probing, rules)
    cut.level[:], smallest = (
        maximum(cut.rounding, cut.spread * math.sqrt(probing.odds)),
        1 / sqrt(overall.inverse_smallest),
    )
    if rules.min_amplitude:
        _meet_min_amplitude(cut, smallest, rules)
    cut.spread[norm == 0] = 0
    cut.is_tallied[:] = ~(smallest <= cut.level)
    tallies[cut.is_tallied == 0] = 0


@np.errstate(all="ignore")
def weigh_cuts(findings: ndarray, tallies: ndarray, cuts: ndarray, rules: Fields) -> None:
    findings[...] = 0
    cut, tally = fields_of(as_records(cuts, "Cut")), fields_of(as_records(tallies, "Tally"))
    seen, left = as_records(findings, "Finding")["evidence"], cut.unit * sqrt(tally.left)
    seen["terms"], seen["evenness"] = tally.terms, where(cut.spread, K.UNTESTED, K.UNEVEN)
    seen["signal"] = seen["peak"] = cut.unit * sqrt(tally.kept + tally.left)
    set_fields(seen["sizes"], *(cut.unit * sqrt([tally.kept, 1 / tally.inverse_smallest, tally.violation])), 0)
    tallest = cut.unit * (sqrt(tally.tallest_left) + cut.arithmetic)
    set_fields(seen["check"], left, tallest, cut.unit * cut.spread, 0, math.inf, math.inf)
    set_fields(seen["fit"], left, 0)
    give_verdicts(as_records(findings, "Finding"), rules)
