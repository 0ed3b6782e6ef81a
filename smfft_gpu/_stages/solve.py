"""Stage 5: the candidates' values by least squares on the fit views, and pruning; see solve.cu."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _heuristics as tuning
from .._backends import Array, Backend, Grid
from .._options import Options
from .._trace import stage
from .bins import Bins
from .schedule import Schedule
from .terms import Terms

_STEP_FIELDS, _STEP_SIZE = 4, 2  # Step in solve.cu


class Solver:
    def __init__(
        self, schedule: Schedule, options: Options, backend: Backend, bins: Bins, terms: Terms, peaks: Array
    ) -> None:
        xp, batch, capacity, views = backend.xp, terms.batch, terms.capacity, schedule.fit_views
        self.backend, self.bins, self.terms, self.peaks = backend, bins, terms, peaks
        self.history = xp.zeros((batch, tuning.MAX_ITERATIONS, _STEP_FIELDS))
        self.directions = xp.zeros((2, batch, capacity), np.complex128)
        self.old = [xp.zeros_like(array) for array in (terms.indices, terms.values, terms.tally)]
        gradient, product = (xp.zeros((batch, capacity), np.complex128) for _ in range(2))
        taps, independent = schedule.views.taps, bins.independent[:views]
        shared = {
            **bins.arguments,
            **dict(zip(("old_indices", "old_values", "old_tally"), self.old, strict=True)),
            "views": views,
            "gain": 1 / (views * bins.response),
            "places": xp.zeros((batch, views, capacity, 2), np.int64),
            "phases": xp.zeros((batch, views, capacity), np.complex128),
            "weights": xp.zeros((batch, views, capacity, taps)),
            "gradient": gradient,
            "product": product,
            "direction": self.directions[0],
            "direction_product": self.directions[1],
            "history": self.history,
            "iterations": tuning.MAX_ITERATIONS,
            "neumann": options.preset == "paper" and not options.on_grid and schedule.search is not None,
            "peaks": peaks,
            # A value's variance for unit noise. Fitting applies a window twice, which costs a factor sqrt(2).
            "error_gain": sum(1 / count for count in independent) / views**2 * (math.sqrt(2) if taps > 1 else 1),
            "equations": sum(independent),
            "significance": 1.2 * math.sqrt(math.log(capacity / options.failure_probability)),
            # Where many views merge the same terms, values are less certain than `error_gain` says.
            "peak_share": 1.2 if options.has_blind_spots else 0.5,
            "largest_floor": (options.min_amplitude or math.inf) / 2,
        }
        by_view, by_signal = Grid(batch * views, capacity // 2, 5 + taps), Grid(batch, capacity // 2, 20)
        collecting = Grid(batch, capacity // 2, views * (5 + taps))
        self._place = backend.bind("place", by_view._replace(nanoseconds=20 + taps), shared)
        self._spread = backend.bind("spread", by_view, shared)
        self._collect = backend.bind("collect", collecting, shared)
        self._first_gradient = backend.bind("collect", collecting, shared, product=gradient, iteration=-1)
        self._advance = backend.bind("advance", by_signal, shared)
        self._prune = backend.bind("prune", by_signal, shared)
        self._relist = backend.bind("prune", by_signal, shared, views=0, strict=0, precision=0.0)

    def resume(self, known: Sequence[tuple[Array, Array] | None]) -> None:
        """Lists each signal's (indices, values) from an earlier attempt."""
        old_indices, old_values, old_tally = self.old
        old_tally.fill(0)
        old_values.fill(0)
        for signal, terms in enumerate(known):
            if terms:
                count = min(len(terms[1]), self.terms.capacity)
                old_indices[signal, :count], old_values[signal, :count] = terms[0][:count], terms[1][:count]
                old_tally[signal : signal + 1].fill(count)
        old_values /= self.backend.xp.maximum(self.peaks, 1e-300)[:, None]
        self._relist()

    def fit(self, precision: float) -> None:
        """Improves the listed values. The residual must be up to date, and is so again afterwards."""
        with stage("solve"):
            self.history.fill(0)
            self.directions.fill(0)
            self._place()
            self._first_gradient()
            self.bins.residual.fill(0)
            tolerance = (min(precision, 1e-13) / 64) ** 2
            for iteration in range(tuning.MAX_ITERATIONS):
                self._spread(iteration=iteration)
                self._collect(iteration=iteration)
                self._advance(iteration=iteration, tolerance=tolerance)
                if self.backend.known_zero(self.history[:, iteration, _STEP_SIZE]):
                    break
            self.bins.update_residual()

    def prune(self, precision: float, strict: bool) -> None:
        with stage("prune"):
            for old, listed in zip(self.old, (self.terms.indices, self.terms.values, self.terms.tally), strict=True):
                old[...] = listed
            self.terms.clear()
            self._prune(precision=precision, strict=strict)
            self.bins.update_residual()
