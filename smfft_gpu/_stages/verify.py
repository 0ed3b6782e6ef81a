"""Stage 6: what the samples that no fit used say about the listed terms."""

from __future__ import annotations

import math
import struct
from itertools import accumulate
from operator import itemgetter, mul
from typing import Any, NamedTuple

import numpy as np

from .. import _heuristics as tuning
from .._arrays import to_host
from .._backends import Array, Backend, Grid
from .._options import Options
from . import windows
from .bins import MOMENTS, Bins
from .schedule import Schedule
from .terms import Terms

EPSILON = 2.0**-52
_SPOT_NUMBER_BITS = 0xFFFF  # as in verify.cu


class Verdict(NamedTuple):
    """One signal's state. Amplitudes are in the units of the samples.

    Attributes:
        peak: The largest sample; not finite if a sample was not.
        noise: The RMS of the residual, which includes any terms that are missing.
        floor: The residual that rounding alone would leave.
        threshold: No term this large is missing.
        residual: `noise`, relative to the RMS of the signal.
        exact: Only rounding is left.
        white: The residual shows no peaks.
        crowd: The capacity that would resolve the peaks of the residual, if it has any.
        overfit: The fit views are matched far better than the check views.
        hidden: The terms fail at single elements by more than the views show.
        worst_spot: The number of the spot with the largest residual.
        overflowed: The search offered more candidates than the list holds.
    """

    peak: float
    terms: int
    norm: float
    smallest: float
    violation: float
    noise: float
    floor: float
    threshold: float
    residual: float
    exact: bool
    white: bool
    crowd: float
    overfit: bool
    hidden: bool
    worst_spot: int
    overflowed: bool

    @property
    def explained(self) -> bool:
        return self.residual**2 < 0.5

    @property
    def clear(self) -> bool:
        """The terms stand well above the threshold, so more just below it are unlikely."""
        return self.terms > 0 and self.smallest > 1.5 * self.threshold


class Report:
    """All that the host needs from a round, in one device buffer, so that one transfer fetches it."""

    def __init__(self, backend: Backend, batch: int, views: int) -> None:
        shapes = [(batch,), (batch, views, MOMENTS), (batch, views, MOMENTS), (batch,), (batch, 4), (batch, 3)]
        self.starts = [0, *accumulate(map(math.prod, shapes))]
        self.buffer = backend.xp.zeros(self.starts[-1])
        self.peaks, self.signal_moments, self.moments, self.offered, self.summaries, self.spots = (
            self.buffer[start : start + math.prod(shape)].reshape(shape)
            for start, shape in zip(self.starts, shapes, strict=False)
        )
        self.findings = self.buffer[self.starts[4] :]
        sections = [(start, math.prod(shape[1:])) for start, shape in zip(self.starts, shapes, strict=False)]
        self._parts = [
            itemgetter(*(slice(start + signal * width, start + (signal + 1) * width) for start, width in sections))
            for signal in range(batch)
        ]

    def fetch(self) -> list[tuple[list[float], ...]]:
        """For each signal, the flat contents of its part of each section."""
        numbers = to_host(self.buffer).tolist()
        return [part(numbers) for part in self._parts]


class Verifier:
    def __init__(
        self, schedule: Schedule, options: Options, backend: Backend, samples: Array, bins: Bins, terms: Terms,
        report: Report,
    ) -> None:  # fmt: skip
        self.schedule, self.options, self.bins, self.report = schedule, options, bins, report
        self.check_bins = sum(bins.independent[schedule.fit_views :])
        self.capacity = terms.capacity
        self.log_odds = math.log(1 / options.failure_probability)
        self.worst_response = windows.FIT_WORST_RESPONSE if schedule.views.windowed else 1.0
        grid = Grid(terms.batch, terms.capacity // 2, 3)
        self._checks = [
            backend.bind(
                "summarize", grid, terms.arguments, summaries=report.summaries, nonnegative=options.nonnegative
            )
        ]
        if schedule.spot_count:
            blocks = len(schedule.spot_parts)
            arguments: dict[str, Any] = {
                "results": report.spots,
                "samples": samples,
                "pitch": samples.shape[1],
                "points": backend.table((schedule.spot_parts / options.shape).swapaxes(2, 3), np.float64),
                "blocks": blocks,
                # Missing nonnegative terms all add up at the origin, so fewer other spots will do.
                "least": 1 if options.nonnegative else 4,
                "work": tuning.spot_work(options.size),
                "expected": min(options.sparsity or 0, 2**40),
                "spots_per_missing": math.ceil(self.log_odds),
            }
            grid = Grid(terms.batch, schedule.spot_count // 16, terms.capacity / blocks)
            self._checks.append(backend.bind("check_spots", grid, terms.arguments, arguments))

    def verdicts(self, precision: float) -> list[Verdict]:
        self.report.findings.fill(0)
        for check in self._checks:
            check()
        return [self._judge(precision, sections) for sections in self.report.fetch()]

    def _judge(self, precision: float, sections: tuple[list[float], ...]) -> Verdict:
        peaks, signal, left, offered, summary, spots = sections
        bins, fit, unit = self.bins, self.schedule.fit_views, max(peaks[0], 1e-300)
        sums, squares, largest = left[0::MOMENTS], left[1::MOMENTS], left[2::MOMENTS]
        count, term_power, inverse_smallest, violation = summary
        checks, check_bins = bins.count - fit, bins.independent[-1]
        check_power = sum(sums[fit:]) / (checks * bins.response)
        fit_power = sum(sums[:fit]) / (fit * bins.response) if fit else check_power
        power = max(check_power, fit_power)
        signal_power = sum(signal[0::MOMENTS]) / (bins.count * bins.response)
        floor = precision * math.sqrt(signal_power)

        # A missing term shows in the check view's bin unless the noise there happens to hide it.
        # The fit views guard against two missing terms that cancel in one bin.
        margin = math.sqrt(self.log_odds * power / check_bins)
        threshold = max(
            (math.sqrt(max(largest[fit:])) + margin) / self.worst_response,
            1.2 * math.sqrt(max(largest[:fit], default=0)),
            4 * EPSILON * math.sqrt(signal_power),
        )

        # Gaussian bins have a kurtosis of 2; a few terms among them raise it, and tell their number.
        even_squares = (check_power * bins.response) ** 2 / bins.sizes[-1]
        excess = sum(squares[fit:]) / checks - 2 * even_squares
        peaked = excess > 14 / math.sqrt(self.check_bins) * even_squares
        tallest = max(map(mul, largest, bins.independent))
        white = not peaked and tallest <= 1.4 * power * (math.log(sum(bins.sizes)) + 7)
        crowd = 0.0
        if not white:
            crowd = 6 * power / max(largest)
            if peaked:
                crowd = min(crowd, 1.4 * check_power**2 * bins.fourth_response / excess)
        worst_spot = struct.unpack("q", struct.pack("d", spots[2]))[0] & _SPOT_NUMBER_BITS
        return Verdict(
            peak=peaks[0],
            terms=int(count),
            norm=unit * math.sqrt(term_power),
            smallest=unit / math.sqrt(inverse_smallest) if count else math.inf,
            violation=unit * math.sqrt(violation),
            noise=unit * math.sqrt(power),
            floor=unit * floor,
            threshold=unit * threshold,
            residual=math.sqrt(power / max(term_power + power, 1e-300)),
            # A sampler's floor can be high enough for a real term to sit just above it.
            exact=math.sqrt(power) <= 4 * floor and (self.options.on_grid or white or max(largest) <= floor**2),
            white=white,
            crowd=crowd,
            overfit=power > 10 * fit_power + (4 * floor) ** 2,
            hidden=self._hidden(spots, worst_spot, power + floor**2 + precision**2, term_power),
            worst_spot=worst_spot,
            overflowed=offered[0] >= self.capacity,
        )

    def _hidden(self, spots: list[float], worst_spot: int, power: float, term_power: float) -> bool:
        total, count, worst = spots
        if not count:
            return False
        # The spots are evaluated at float64 points, which is coarser than the solve.
        power += term_power * (1e-10 + 4 * EPSILON * sum(self.options.shape)) ** 2
        chance = 1 + 24 / count + 6 * math.sqrt(1 / count + 1 / self.check_bins)
        # Every positive term adds up at the origin, even a tail that the caller chose to ignore.
        outlier = 3 * (math.log(count) + 9) if worst_spot else 1e6
        return total > chance * count * power or worst > outlier * power
