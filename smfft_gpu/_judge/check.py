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

_SUMMARY_FIELDS = 4  # Summary in check.cu
# No sum in float64 is known better than this, relative to the signal.
_ARITHMETIC = 4 * EPSILON
# The powers of white noise's bins are exponential. Over n bins, their mean square then scatters by 2 / sqrt(n) of
# the squared mean, with a long upper tail; this many 1 / sqrt(n) is out of its reach.
_KURTOSIS_LIMIT = 14
# Their largest is about log(n) times the mean. It passes that by 7 once in a thousand, and the mean is an estimate.
_TALLEST_EXCESS, _TALLEST_SLACK = 7, 1.4
# From the tallest peak or the kurtosis to the number of terms, allowing for terms of unequal size.
_CROWD_PER_PEAK, _CROWD_PER_KURTOSIS = 6, 1.4


class Report:
    """All that the host needs from a round, in one device buffer, so that one transfer fetches it."""

    def __init__(self, backend: Backend, batch: int, views: int) -> None:
        shapes = [(), (views, MOMENTS), (views, MOMENTS), (), (_SUMMARY_FIELDS,), (MOMENTS,)]
        self._widths = [math.prod(shape) for shape in shapes]
        self._starts = starts = [0, *accumulate(batch * width for width in self._widths)]
        self.buffer = backend.xp.zeros(starts[-1])
        self.peaks, _, _, self.offered, self.summaries, self.spots = (
            self.buffer[start:end].reshape(batch, *shape)
            for start, end, shape in zip(starts, starts[1:], shapes, strict=False)
        )
        self.moments = self.buffer[starts[1] : starts[3]].reshape(2, batch, views, MOMENTS)
        self.findings = self.buffer[starts[4] :]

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
        self._summarize = terms.backend.bind(
            "summarize",
            Grid(terms.batch, terms.capacity // 2, 3),
            terms.arguments,
            summaries=report.summaries,
            nonnegative=options.nonnegative,
        )
        self._spots = Comparison(points, bins.samples, terms, report.spots, spots=True)
        self._other_moments = terms.backend.xp.zeros((terms.batch, MOMENTS))

    def measure(self, precision: Precision) -> list[Evidence]:
        """From the views, whose residual must be up to date, and the spots."""
        self.report.findings.fill(0)
        self._summarize()
        self._spots.run()
        signals = self.report.fetch()
        self.offered = [sections[3][0] for sections in signals]
        return [self._evidence(precision, sections) for sections in signals]

    @cached_property
    def _others(self) -> Comparison:
        return Comparison(self.points, self.bins.samples, self.bins.terms, self._other_moments, spots=False)

    def compare_all_samples(self, measured: Sequence[Evidence]) -> list[Evidence]:
        """Adds the misfit at each sample of the search and the views."""
        self._other_moments.fill(0)
        self._others.run()
        return [
            evidence._replace(others=self._others.misfit(moments, evidence.peak))
            for evidence, moments in zip(measured, to_host(self._other_moments).tolist(), strict=True)
        ]

    def _crowd(self, moments: list[float], check_power: float, power: float) -> float:
        """Gaussian bins have a kurtosis of 2; a few terms among them raise it, and tell their number."""
        bins, fit = self.bins, self.bins.fit_views
        squares, largest, sizes = moments[1::MOMENTS], moments[2::MOMENTS], bins.views.sizes
        even_squares = (check_power * bins.response) ** 2 / sizes[-1]
        excess = sum(squares[fit:]) / (bins.count - fit) - 2 * even_squares
        peaked = excess > _KURTOSIS_LIMIT / math.sqrt(sum(bins.independent[fit:])) * even_squares
        tallest = max(map(mul, largest, bins.independent))
        if not peaked and tallest <= _TALLEST_SLACK * power * (math.log(sum(sizes)) + _TALLEST_EXCESS):
            return 0.0
        by_kurtosis = _CROWD_PER_KURTOSIS * check_power**2 * bins.fourth_response / excess if peaked else math.inf
        return max(1.0, min(_CROWD_PER_PEAK * power / max(largest), by_kurtosis))

    def _evidence(self, precision: Precision, sections: list[list[float]]) -> Evidence:
        (peak,), observed, left, _, (count, term_power, inverse_smallest, violation), spots = sections
        bins, fit, unit = self.bins, self.bins.fit_views, max(peak, 1e-300)
        sums, largest, checks = left[0::MOMENTS], left[2::MOMENTS], bins.count - fit
        check_power = sum(sums[fit:]) / (checks * bins.response)
        fit_power = sum(sums[:fit]) / (fit * bins.response) if fit else check_power
        power = max(check_power, fit_power)
        signal = unit * math.sqrt(sum(observed[0::MOMENTS]) / (bins.count * bins.response))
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
            fit_tallest=unit * math.sqrt(max(largest[:fit], default=0)),
            tallest=max(unit * math.sqrt(max(largest[fit:])) / worst_response, _ARITHMETIC * signal),
            spread=unit * math.sqrt(power / bins.independent[-1]) / worst_response,
            crowd=self._crowd(left, check_power, power),
            bins=bins.independent[-1],
            views=checks,
            spots=self._spots.misfit(spots, unit),
        )
