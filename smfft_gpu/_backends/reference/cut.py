"""See searches/cut.cu."""

from __future__ import annotations

import math

import numpy as np
from numpy import maximum, minimum, ndarray, sqrt, where

from ..declarations import KERNEL as K
from ..declarations import as_records
from .common import power
from .verdict import Fields, fields_of, relative_floor


class _Probes:
    def __init__(self, powers: ndarray, all_powers: ndarray) -> None:
        self._gains, self.count = where(all_powers, K.KEYED_NORM / all_powers, 0)[:, None], powers.shape[1]
        self._keys = self._keys_of(powers)

    def _keys_of(self, powers: ndarray) -> ndarray:
        return (powers * self._gains).astype(np.float32).view(np.int32) >> 16 & 0x7FFF

    def share_below(self, powers: ndarray) -> ndarray:
        return (self._keys < self._keys_of(powers[:, None])).mean(1)

    def median(self) -> ndarray:
        keys, gains = np.partition(self._keys, self.count // 2)[:, self.count // 2], self._gains[:, 0]
        return where((keys > 0) & (gains > 0), (keys << 16 | 1 << 15).view(np.float32) / gains, 0)

    def look_like_noise(self, mean: ndarray) -> ndarray:
        low, middle, high, top = (self.share_below(multiple * mean) for multiple in (0.22, 1.5, 5, 16))
        chance = 1 / math.sqrt(self.count)
        is_exponential = (abs(low - 0.2) < 0.02 + 2 * chance) & (middle > 0.73 - 2 * chance)
        return is_exponential & (top > 0.9 - chance) & (top - high < 0.012 + chance / 2)


def _spread(probes: _Probes, mean: ndarray, overall: Fields, given: Fields, probing: Fields, rules: Fields) -> ndarray:
    size, reach = given.size, mean * probing.odds
    has_terms = (overall.peak > reach) | (probes.share_below(reach) < 1) | (2 * mean * size < overall.sum)
    is_left_out = (
        (mean > 0) & (has_terms | bool(rules.given_noise or rules.min_amplitude)) & probes.look_like_noise(mean)
    )
    vouched_for = rules.nonnegative * rules.given_noise / given.units / math.sqrt(size)
    slack = K.ESTIMATE_SLACK + 2 / math.sqrt(probes.count)
    return slack * where(is_left_out & bool(probing.leaves_out_noise), sqrt(mean), vouched_for)


def _meet_min_amplitude(cut: Fields, amplitudes: ndarray, smallest: ndarray, rules: Fields) -> None:
    floor, wanted = cut.level.copy(), amplitudes - cut.arithmetic
    deviations = math.sqrt(rules.log_odds)
    is_deep, is_tail = floor + deviations * cut.spread > wanted, (smallest > floor) & (not rules.nonnegative)
    cut.level[:] = where(
        is_deep, maximum(wanted - deviations * cut.spread, wanted / 2), where(is_tail, wanted / 2, floor)
    )
    cut.spread[:] = where(is_deep, minimum(cut.spread, (wanted - cut.level) / deviations), cut.spread * ~is_tail)
    cut.reaches_into_noise[:] = is_deep & (cut.rounding < floor) & (cut.level < floor)


@np.errstate(all="ignore")
def choose_cuts(cuts: ndarray, overviews: ndarray, given: Fields, probing: Fields, rules: Fields) -> None:
    cuts[...], size, units = 0, given.size, given.units
    cut, overall = fields_of(as_records(cuts, "Cut")), fields_of(as_records(overviews, "Overview"))
    places = np.add.outer(probing.run_starts, np.arange(K.PROBE_RUN)).ravel()[: probing.probe_count]
    values = given.coefficients[:, places].astype(complex) * (1 / (units * size))[:, None]
    probes, norm = _Probes(power(values), overall.sum), sqrt(overall.sum)
    if probes.count >= K.LEAST_PROBES:
        cut.typical[:] = probes.median() / math.log(2)
    cut.rounding[:] = where(norm, norm * relative_floor(sqrt(cut.typical * size) / norm, 0, rules), 0)
    if size >= K.LEAST_LISTED_WHOLE and not rules.nonnegative:
        cut.rounding *= probes.share_below(cut.rounding**2) > 0.25
    cut.arithmetic[:] = minimum(norm * probing.fft_error, (rules.min_amplitude or math.inf) / units / 2)
    cut.spread[:] = _spread(probes, cut.typical, overall, given, probing, rules)
    cut.level[:] = maximum(cut.rounding, cut.spread * math.sqrt(probing.odds))
    if rules.min_amplitude:
        _meet_min_amplitude(cut, rules.min_amplitude / units, 1 / sqrt(overall.inverse_smallest), rules)
    cut.spread[norm == 0] = 0
