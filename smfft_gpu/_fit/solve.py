"""The candidates' values by least squares on the fit views, and pruning; see solve.cu."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._backends import Array, Grid
from .._options import Options
from .._trace import stage
from .bins import Bins

# The paper's T. Lines that can pass through a whole array do with one fewer.
_VIEWS = 4
# Tuned for time: fewer bins cost more iterations. Both numbers are part of `plan.points`.
BINS_PER_TERM = 2.3
_MAX_ITERATIONS = 64
# Iterate until the gradient is this far below the samples' rounding, or below the best that float64 phases give.
_ROUNDING_HEADROOM, _FINEST_ROUNDING = 64, 1e-13
# The values' errors are only roughly Gaussian, and their variance is itself an estimate.
_SIGNIFICANCE_SLACK = 1.2
# A strict pruning drops terms under this share of the residual's tallest bin. Where many views merge the
# same terms, values are less certain than their variance says.
_PEAK_SHARE, _PEAK_SHARE_WITH_BLIND_SPOTS = 0.5, 1.2
_STEP_FIELDS, _STEP_SIZE = 4, 2  # Step in solve.cu


def fit_view_count(options: Options) -> int:
    return _VIEWS - (options.on_grid and not options.has_blind_spots)


class Solver:
    """`neumann` asks for the paper's series in place of conjugate gradients."""

    def __init__(self, bins: Bins, options: Options, neumann: bool) -> None:
        terms, views, taps = bins.terms, bins.fit_views, bins.views.taps
        backend, batch, capacity = terms.backend, terms.batch, terms.capacity
        xp, independent = backend.xp, bins.independent[:views]
        self.backend, self.bins, self.terms = backend, bins, terms
        self.history = xp.zeros((batch, _MAX_ITERATIONS, _STEP_FIELDS))
        self.directions = xp.zeros((2, batch, capacity), np.complex128)
        self.old = [xp.zeros_like(array) for array in (terms.indices, terms.values, terms.tally)]
        gradient, product = (xp.zeros((batch, capacity), np.complex128) for _ in range(2))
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
            "iterations": _MAX_ITERATIONS,
            "neumann": neumann,
            # A value's variance for unit noise. Fitting applies a window twice, which costs a factor sqrt(2).
            "error_gain": sum(1 / count for count in independent) / views**2 * (math.sqrt(2) if taps > 1 else 1),
            "equations": sum(independent),
            # In standard errors: no false candidate should get this far.
            "significance": _SIGNIFICANCE_SLACK * math.sqrt(math.log(capacity / options.failure_probability)),
            "peak_share": _PEAK_SHARE_WITH_BLIND_SPOTS if options.has_blind_spots else _PEAK_SHARE,
            # Rounding is no reason to drop a term that the caller asked for.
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

    def resume(self, known: Sequence[tuple[Array, Array] | None], scale: float) -> None:
        """Lists each signal's (indices, values) from an earlier attempt, with values `scale` times the amplitudes."""
        old_indices, old_values, old_tally = self.old
        old_tally.fill(0)
        old_values.fill(0)
        for signal, terms in enumerate(known):
            if terms:
                count = min(len(terms[1]), self.terms.capacity)
                old_indices[signal, :count], old_values[signal, :count] = terms[0][:count], terms[1][:count]
                old_tally[signal : signal + 1].fill(count)
        old_values /= scale * self.backend.xp.maximum(self.bins.samples.peaks, 1e-300)[:, None]
        self._relist()

    def compute_values(self, precision: float) -> None:
        """The paper's Algorithm 4 (COMPUTE_VALUES), starting from the listed values.

        The residual must be up to date, and is so again afterwards.
        """
        with stage("solve"):
            self.history.fill(0)
            self.directions.fill(0)
            self._place()
            self._first_gradient()
            self.bins.residual.fill(0)
            tolerance = (min(precision, _FINEST_ROUNDING) / _ROUNDING_HEADROOM) ** 2
            for iteration in range(_MAX_ITERATIONS):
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
