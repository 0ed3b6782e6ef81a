"""Gathering the evidence on an attempt's terms from its own samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from operator import mul

from .._arrays import to_host
from .._backends import Backend, Grid
from .._fit.bins import MOMENTS, Bins
from .._options import Options
from .._sampling import windows
from .._sampling.points import Points
from .evidence import Evidence
from .precision import EPSILON, Precision
from .readings import Comparison

_SUMMARY_FIELDS, _APART_FIELDS = 5, MOMENTS + 1  # Summary and Apart in check.cu
# No sum in float64 is known better than this, relative to the signal.
_ARITHMETIC = 4 * EPSILON
# The powers of white noise's bins are exponential. Over n bins, their mean square then scatters by 2 / sqrt(n) of
# the squared mean, with a long upper tail; this many 1 / sqrt(n) is out of its reach.
_KURTOSIS_LIMIT = 14
# Their largest is about log(n) times the mean. It passes that by 7 once in a thousand, and the mean is an estimate.
_TALLEST_EXCESS, _TALLEST_SLACK = 7, 1.4
# From the tallest peak or the kurtosis to the number of terms, allowing for terms of unequal size.
_CROWD_PER_PEAK, _CROWD_PER_KURTOSIS = 6, 1.4
# The bins that hold no listed term speak for the residual, if they are at least this share.
_LEAST_SHARE_APART = 0.5


class Report:
    """All that the host needs from a round, in one device buffer, so that one transfer fetches it."""

    def __init__(self, backend: Backend, batch: int, views: int, lattices: int) -> None:
        of_views, of_lattices = (views, MOMENTS), (lattices, MOMENTS)
        apart = views * (lattices > 0), _APART_FIELDS
        shapes = [(), of_views, of_views, of_lattices, of_lattices, (), (_SUMMARY_FIELDS,), (MOMENTS,), apart]
        self._widths = [math.prod(shape) for shape in shapes]
        self._starts = starts = [0, *accumulate(batch * width for width in self._widths)]
        self.buffer = backend.xp.zeros(starts[-1])
        self.peaks, *_, self.offered, self.summaries, self.spots, self.apart = (
            self.buffer[start:end].reshape(batch, *shape)
            for start, end, shape in zip(starts, starts[1:], shapes, strict=False)
        )
        self.moments = self.buffer[starts[1] : starts[3]].reshape(2, batch, *of_views)
        self.lattice_moments = self.buffer[starts[3] : starts[5]].reshape(2, batch, *of_lattices)
        self.findings = self.buffer[starts[6] :]

    def fetch(self) -> list[list[list[float]]]:
        """For each signal, the flat contents of its part of each section."""
        numbers, sections = to_host(self.buffer).tolist(), list(zip(self._starts, self._widths, strict=False))
        return [
            [numbers[start + signal * width : start + (signal + 1) * width] for start, width in sections]
            for signal in range(len(self.peaks))
        ]


class Check:
    """
    Attributes:
        offered: How many candidates each signal's search offered, as of the last measurement.
    """

    def __init__(self, points: Points, bins: Bins, report: Report, options: Options) -> None:
        terms = bins.terms
        self.points, self.bins, self.report = points, bins, report
        self.offered: list[float] = []
        fitted, self._shares = (bins.matrix.views, bins.matrix.shares) if bins.matrix else ((), [])
        # A term stands out most in the largest views. A peak that only a far smaller one shows is chance.
        most = max(self._shares, default=0)
        self._independent = [
            view.independent * (2 * share > most) for view, share in zip(fitted, self._shares, strict=True)
        ]
        self._independent += bins.independent[bins.fit_views :]
        self._log_bins = math.log(sum(view.size for view in fitted) + sum(bins.views.sizes[bins.fit_views :]))
        self._summarize = terms.backend.bind(
            "summarize",
            Grid(terms.batch, terms.capacity // 2, 3),
            terms.arguments,
            summaries=report.summaries,
            extents=terms.backend.table(list(zip(options.lows, options.shape, strict=True))),
            nonnegative=options.nonnegative,
        )
        # Views with over a third as many bins as the fit has samples show the values' own errors, as peaks.
        self._measure_apart = None
        if bins.lattices and 3 * bins.independent[-1] > bins.lattices.matrix.equations:
            grid = Grid(terms.batch * bins.count, bins.views.sizes[-1], 4)
            self._measure_apart = terms.backend.bind("sum_moments_apart", grid, bins.arguments, apart=report.apart)
        self._spots = Comparison(points, bins.samples, terms, report.spots, spots=True)
        self._other_moments = terms.backend.xp.zeros((terms.batch, MOMENTS))

    def measure(self, precision: Precision) -> list[Evidence]:
        """From the views, whose residual must be up to date and is used up, and the spots."""
        self.report.findings.fill(0)
        self._summarize()
        self._spots.run()
        if self._measure_apart:
            self._measure_apart()
        signals = self.report.fetch()
        self.offered = [sections[5][0] for sections in signals]
        return [self._evidence(precision, sections) for sections in signals]

    @cached_property
    def _others(self) -> Comparison:
        bins = self.bins
        return Comparison(self.points, bins.samples, bins.terms, self._other_moments, spots=False, fitted=bins.lattices)

    def compare_all_samples(self, measured: Sequence[Evidence]) -> list[Evidence]:
        """Adds the misfit at each sample of the search and the views."""
        self._other_moments.fill(0)
        self._others.run()
        return [
            evidence._replace(others=self._others.misfit(moments, evidence.peak))
            for evidence, moments in zip(measured, to_host(self._other_moments).tolist(), strict=True)
        ]

    def _crowd(self, fitted: list[float], checked: list[float], apart: list[float], fit_power: float) -> float:
        """Gaussian bins have a kurtosis of 2; a few terms among them raise it, and tell their number."""
        bins, checks = self.bins, len(checked) // MOMENTS
        share = sum(apart[MOMENTS::_APART_FIELDS]) / (checks * bins.views.sizes[-1])
        moments, step = apart, _APART_FIELDS
        if share < _LEAST_SHARE_APART:
            moments, step, share = checked, MOMENTS, 1.0
        check_power = sum(moments[0::step]) / (share * checks * bins.response)
        power, largest = max(check_power, fit_power), fitted[2::MOMENTS] + moments[2::step]
        even_squares = (check_power * bins.response) ** 2 / bins.views.sizes[-1]
        excess = sum(moments[1::step]) / (share * checks) - 2 * even_squares
        peaked = excess > _KURTOSIS_LIMIT / math.sqrt(share * sum(self._independent[-checks:])) * even_squares
        tallest = max(map(mul, largest, self._independent))
        if not peaked and tallest <= _TALLEST_SLACK * power * (self._log_bins + _TALLEST_EXCESS):
            return 0.0
        by_kurtosis = _CROWD_PER_KURTOSIS * check_power**2 * bins.fourth_response / excess if peaked else math.inf
        return max(1.0, min(_CROWD_PER_PEAK * power / max(largest), by_kurtosis))

    def _evidence(self, precision: Precision, sections: list[list[float]]) -> Evidence:
        (peak,), observed, left, in_lattices, left_in_lattices, _, summary, spots, apart = sections
        count, term_power, inverse_smallest, violation, stray = summary
        bins, shares, unit = self.bins, self._shares, max(peak, 1e-300)
        checks, first_check = bins.count - bins.fit_views, bins.fit_views * MOMENTS
        fitted, checked = left_in_lattices or left[:first_check], left[first_check:]
        check_power = sum(checked[0::MOMENTS]) / (checks * bins.response)
        fit_power = sum(map(mul, shares, fitted[0::MOMENTS])) if shares else check_power
        power = max(check_power, fit_power)
        if in_lattices:
            signal = unit * math.sqrt(sum(map(mul, shares, in_lattices[0::MOMENTS])))
        else:
            signal = unit * math.sqrt(sum(observed[0::MOMENTS]) / (bins.count * bins.response))
        # A small view has more noise in a bin, so its bins count as they would in the largest.
        fit_tallest = max(map(mul, shares, fitted[2::MOMENTS])) / max(shares) if shares else 0.0
        worst_response = windows.FIT_WORST_RESPONSE if bins.views.windowed else 1.0
        return Evidence(
            terms=int(count),
            norm=unit * math.sqrt(term_power),
            smallest=unit / math.sqrt(inverse_smallest) if count else math.inf,
            violation=unit * math.sqrt(violation),
            signal=signal,
            peak=peak,
            precision=precision,
            noise=unit * math.sqrt(power),
            fit_noise=unit * math.sqrt(fit_power),
            fit_tallest=unit * math.sqrt(fit_tallest),
            tallest=max(unit * math.sqrt(max(checked[2::MOMENTS])) / worst_response, _ARITHMETIC * signal),
            spread=unit * math.sqrt(power / bins.independent[-1]) / worst_response,
            crowd=self._crowd(fitted, checked, apart, fit_power),
            bins=bins.independent[-1],
            views=checks,
            spots=self._spots.misfit(spots, unit),
            stray=unit * math.sqrt(stray),
        )
