"""Gathering the evidence on an attempt's terms from its own samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from operator import itemgetter, mul
from typing import Any

from .._backends import Array, Backend, Grid, Launch, Step, clear
from .._core.arrays import to_host
from .._fit.bins import MOMENTS, Bins
from .._options import Options
from .._sampling import windows
from .._sampling.points import Points
from .._sampling.views import MODEL_PRECISION
from .._terms.table import Terms
from .evidence import Evidence
from .precision import EPSILON, Precision
from .readings import Comparison, Leftover

SUMMARY_FIELDS, _APART_FIELDS = 5, MOMENTS + 1  # Summary and Apart in check.cu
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


def bind_summary(terms: Terms, summaries: Array, options: Options) -> Launch:
    """Prepares to add to the (batch, SUMMARY_FIELDS) `summaries`."""
    return terms.backend.bind(
        "summarize",
        Grid(terms.batch, terms.capacity // 2, 3),
        terms.arguments,
        summaries=summaries,
        extents=terms.backend.table(list(zip(options.lows, options.shape, strict=True))),
        nonnegative=options.nonnegative,
    )


def summary_evidence(summary: Sequence[float], unit: float) -> dict[str, Any]:
    """The fields of `Evidence` that describe the terms."""
    count, power, inverse_smallest, violation, stray = summary
    return {
        "terms": int(count),
        "norm": unit * math.sqrt(power),
        "smallest": unit / math.sqrt(inverse_smallest) if count else math.inf,
        "violation": unit * math.sqrt(violation),
        "stray": unit * math.sqrt(stray),
    }


class Report:
    """All that the host needs from a round, in one device buffer, so that one transfer fetches it."""

    def __init__(self, backend: Backend, batch: int, views: int, lattices: int) -> None:
        of_views, of_lattices = (views, MOMENTS), (lattices, MOMENTS)
        apart = views * (lattices > 0), _APART_FIELDS
        findings = [(SUMMARY_FIELDS,), (MOMENTS,), apart, (1, MOMENTS)]
        shapes = [(), of_views, of_views, of_lattices, of_lattices, (), *findings]
        widths = [math.prod(shape) for shape in shapes]
        starts = [0, *accumulate(batch * width for width in widths)]
        self.buffer = backend.xp.zeros(starts[-1])
        self.peaks, *_, self.offered, self.summaries, self.spots, self.apart, self.leftover = (
            self.buffer[start:end].reshape(batch, *shape)
            for start, end, shape in zip(starts, starts[1:], shapes, strict=False)
        )
        self.moments = self.buffer[starts[1] : starts[3]].reshape(2, batch, *of_views)
        self.lattice_moments = self.buffer[starts[3] : starts[5]].reshape(2, batch, *of_lattices)
        self.findings = self.buffer[starts[6] :]
        sections = list(zip(starts, widths, strict=False))
        self._pickers = [
            itemgetter(*(slice(start + signal * width, start + (signal + 1) * width) for start, width in sections))
            for signal in range(batch)
        ]

    def fetch(self) -> list[Sequence[list[float]]]:
        """For each signal, the flat contents of its part of each section."""
        numbers = to_host(self.buffer).tolist()
        return [pick(numbers) for pick in self._pickers]


class Check:
    """
    Attributes:
        measuring: Steps that take the terms out of the views, and measure what is left there and at the spots.
    """

    def __init__(self, points: Points, bins: Bins, report: Report, leftover: Leftover | None, options: Options) -> None:
        terms, backend = bins.terms, bins.terms.backend
        self.points, self.bins, self.report, self._leftover = points, bins, report, leftover
        self._signals: list[Sequence[list[float]]] = []
        fitted, self._shares = (bins.matrix.views, bins.matrix.shares) if bins.matrix else ((), [])
        # A term stands out most in the largest views. A peak that only a far smaller one shows is chance.
        most = max(self._shares, default=0)
        self._independent = [
            view.independent * (2 * share > most) for view, share in zip(fitted, self._shares, strict=True)
        ]
        self._independent += bins.independent[bins.fit_views :]
        self._log_bins = math.log(sum(view.size for view in fitted) + sum(bins.views.sizes[bins.fit_views :]))
        summarize = bind_summary(terms, report.summaries, options)
        self._spots = Comparison(points, bins.samples, terms, report.spots, spots=True)
        self.measuring: list[Step] = ["subtract", clear(report.findings), *bins.updating_residual]
        self.measuring += ["verify", summarize, *self._spots.steps]
        # Views with over a third as many bins as the fit has samples show the values' own errors, as peaks.
        if bins.lattices and 3 * bins.independent[-1] > bins.lattices.matrix.equations:
            grid = Grid(terms.batch * bins.count, bins.views.sizes[-1], 4)
            self.measuring.append(backend.bind("sum_moments_apart", grid, bins.arguments, apart=report.apart))
        self._largest_block = max(block.size for block in leftover.blocks) if leftover else 0
        if leftover:
            count = leftover.bins.shape[1]
            whole = {"bins": leftover.bins, "bin_pitch": count, "views": 1, "starts": backend.table([0, count])}
            self.measuring.append(backend.bind("sum_moments", Grid(terms.batch, count), whole, moments=report.leftover))
        self._other_moments = backend.xp.zeros((terms.batch, MOMENTS))

    def fetch(self, precision: Precision) -> list[Evidence]:
        """What `measuring` has found."""
        self._signals = self.report.fetch()
        return [self._evidence(precision, sections) for sections in self._signals]

    def offered(self, signal: int) -> float:
        """How many candidates its search offered."""
        return self._signals[signal][5][0]

    def leftover_matters(self, measured: Sequence[Evidence]) -> bool:
        """Whether a sample of the search can be off by more than any model's own error. If not, none is an outlier."""
        for evidence, sections in zip(measured, self._signals, strict=True):
            # By Parseval's theorem, the misfits' powers add up to at most this.
            energy = self._largest_block * sections[-1][0]
            if not evidence.peak * math.sqrt(energy) <= MODEL_PRECISION * evidence.norm:
                return True
        return False

    @cached_property
    def _others(self) -> Comparison:
        bins, skipped = self.bins, int(self._leftover is not None)
        return Comparison(self.points, bins.samples, bins.terms, self._other_moments, spots=False, skipped=skipped)

    def comparing(self, leftover_matters: bool) -> list[Step]:
        """Steps that measure the misfit at each sample of the search and the views."""
        steps: list[Step] = ["verify", clear(self._other_moments), *self._others.steps]
        if self._leftover and leftover_matters:
            steps += self._leftover.comparing(self._other_moments, self.bins.terms.backend)
        return steps

    def with_comparison(self, measured: Sequence[Evidence]) -> list[Evidence]:
        """Adds what `comparing` has found."""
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

    def _evidence(self, precision: Precision, sections: Sequence[list[float]]) -> Evidence:
        (peak,), observed, left, in_lattices, left_in_lattices, _, summary, spots, apart, _ = sections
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
            **summary_evidence(summary, unit),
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
        )
