"""Gathering the evidence on an attempt's terms from its own samples; see check.cu and verdict.cu."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._backends import Array, Backend, Grid, Report, Step, clear
from .._fit.bins import MOMENTS, Bins
from .._options import Options
from .._sampling import windows
from .._sampling.points import Points
from .findings import Findings, rules_of, verdict_grid
from .precision import Precision
from .readings import Comparison, Leftover

_APART_FIELDS = MOMENTS + 1  # as in moments.h


def extents_of(options: Options, backend: Backend) -> Array:
    return backend.constant(list(zip(options.lows, options.shape, strict=True)))


def _view_arguments(bins: Bins) -> dict[str, Any]:
    """The Observed, FitMoments and CheckMoments of verdict.cu, but for `apart`."""
    views, checked = bins.views, slice(bins.fit_views, None)
    fitted, shares = (bins.matrix.views, bins.matrix.shares) if bins.matrix else ((), [])
    observed, left = (bins.lattices or bins).moments
    tables = {
        "observed_shares": shares if bins.lattices else [1 / (bins.count * bins.response)] * bins.count,
        "fit_shares": shares or [0],
        # A term stands out most in the largest views. A peak that only a far smaller one shows is chance.
        "fit_bins": [each.independent * (2 * own > max(shares)) for each, own in zip(fitted, shares, strict=True)]
        or [0],
        "check_bins": bins.independent[checked],
    }
    return {
        **{name: bins.terms.backend.table(table, np.float64) for name, table in tables.items()},
        "observed_moments": observed,
        "observed_count": observed.shape[1],
        "fit_moments": left,
        "fit_count": len(fitted),
        "fit_pitch": left.shape[1],
        "check_moments": bins.moments[1],
        "check_count": bins.count - bins.fit_views,
        "check_pitch": bins.count,
        "check_size": views.sizes[-1],
        "response": bins.response,
        "fourth_response": bins.fourth_response,
        "worst_response": windows.FIT_WORST_RESPONSE if views.windowed else 1.0,
        "log_bins": math.log(sum(view.size for view in fitted) + sum(views.sizes[checked])),
    }


class Check:
    def __init__(self, points: Points, bins: Bins, leftover: Leftover | None, options: Options) -> None:
        self._points, self._bins, self._leftover, self._options = points, bins, leftover, options
        self._backend = backend = bins.terms.backend
        terms, batch, xp = bins.terms, bins.terms.batch, backend.xp
        self._report = Report(backend, batch, findings="Finding")
        spot_moments, self._other_moments, leftover_moments = xp.zeros((3, batch, MOMENTS))
        apart = xp.zeros((batch, bins.count, _APART_FIELDS))
        spots = Comparison(points, bins.samples, terms, spot_moments, spots=True)
        self._arguments = {
            **_view_arguments(bins),
            **self._report.tables,
            "signals": batch,
            "peaks": bins.samples.peaks,
            **terms.arguments,
            "extents": extents_of(options, backend),
            "apart": apart,
            "spot_moments": spot_moments,
            "spot_count": spots.count,
            "other_moments": self._other_moments,
            "leftover": leftover_moments.reshape(batch, 1, MOMENTS),
        }
        steps: list[Step] = ["subtract", clear(spot_moments), clear(leftover_moments), *spots.clearing]
        steps += [*bins.updating_residual, "verify", *spots.steps]
        # Views with over a third as many bins as the fit has samples show the values' own errors, as peaks.
        if bins.lattices and 3 * bins.independent[-1] > bins.lattices.matrix.equations:
            grid = Grid(batch * bins.count, bins.views.sizes[-1], 4)
            steps.append(backend.bind("sum_moments_apart", grid, bins.arguments, apart=apart))
        if leftover:
            count = leftover.bins.shape[1]
            whole = {"bins": leftover.bins, "bin_pitch": count, "views": 1, "starts": backend.table([0, count])}
            steps.append(backend.bind("sum_moments", Grid(batch, count), whole, moments=self._arguments["leftover"]))
        self._measuring = steps

    def measuring(self, precision: Precision) -> list[Step]:
        """Steps that take the terms out of the views, measure what is left there and at the spots, and weigh that."""
        terms, rules = self._bins.terms, rules_of(self._options, precision)
        grid = Grid(terms.batch, terms.capacity // 2, 3)
        return [*self._measuring, self._backend.bind("weigh_views", grid, self._arguments, rules)]

    @cached_property
    def _others(self) -> Comparison:
        bins, skipped = self._bins, int(self._leftover is not None)
        return Comparison(self._points, bins.samples, bins.terms, self._other_moments, spots=False, skipped=skipped)

    def comparing(self, precision: Precision, with_leftover: bool) -> list[Step]:
        """Steps that add the misfit at each sample of the search and the views, where nothing else is in doubt.

        Without the leftover, a verdict stays UNCHECKED unless a bound on that will do.
        """
        steps: list[Step] = ["verify", clear(self._other_moments), *self._others.clearing, *self._others.steps]
        uncompared = 0
        if self._leftover and with_leftover:
            steps += self._leftover.comparing(self._other_moments, self._backend)
        elif self._leftover:
            uncompared = max(block.size for block in self._leftover.blocks)
        counts = {"other_count": self._others.count, "uncompared": uncompared}
        grid, rules = verdict_grid(self._bins.terms.batch), rules_of(self._options, precision)
        return [*steps, self._backend.bind("weigh_comparison", grid, self._arguments, rules, counts)]

    def fetch(self, precision: Precision) -> Findings:
        return Findings(self._report.fetch()[0], self._options, precision, self._backend)
