"""The candidates' values by least squares on the fit views, and pruning; see solve.cu."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from .._backends import Grid, Step
from .._core.trace import stage
from .._options import Options
from .bins import Bins

# The paper's T. Lines that can pass through a whole array do with one fewer.
_VIEWS = 4
# Tuned for time: fewer bins cost more iterations. Both numbers are part of `plan.points`.
BINS_PER_TERM = 2.3
# Iterate until the gradient is this far below the samples' rounding, or below the best that float64 phases give.
_ROUNDING_HEADROOM, _FINEST_ROUNDING = 64, 1e-13
# Or until its power is this share of the values' variance. Going on would improve them by about 2%.
_SETTLED = 0.025
# The values' errors are only roughly Gaussian, and their variance is itself an estimate.
_SIGNIFICANCE_SLACK = 1.2
# In an approximation a false term does no harm but its own power. This is the least that a mild pruning asks.
_WORTH_KEEPING = 2.5
# A strict pruning drops terms under this share of the residual's tallest bin. Where many views merge the
# same terms, values are less certain than their variance says.
_PEAK_SHARE, _PEAK_SHARE_WITH_BLIND_SPOTS = 0.5, 1.2


class Pruning(IntEnum):
    """As in solve.cu. A mild one keeps terms of typical size even while the residual is large."""

    NONE, MILD, STRICT = range(3)


def fit_view_count(options: Options) -> int:
    return _VIEWS - (options.on_grid and not options.has_blind_spots)


def significance(candidates: int, options: Options) -> float:
    """In standard errors: no false candidate should get this far."""
    return _SIGNIFICANCE_SLACK * math.sqrt(math.log(candidates / options.failure_probability))


class Solver:
    """`neumann` asks for the paper's series in place of conjugate gradients."""

    def __init__(self, bins: Bins, options: Options, neumann: bool) -> None:
        assert bins.matrix
        matrix, terms, xp = bins.matrix, bins.terms, bins.terms.backend.xp
        self.bins, self.terms = bins, terms
        gradient, direction = xp.zeros((2, terms.batch, terms.capacity), np.complex128)
        self._fit = terms.backend.bind(
            "fit_values",
            Grid(terms.batch, terms.capacity // 2, 100 * matrix.arguments["phase_count"]),
            matrix.arguments,
            bins.arguments,
            gradient=gradient,
            direction=direction,
            image=terms.backend.aligned_zeros(matrix.residual.shape),
            moves=xp.zeros((terms.batch, terms.capacity + 2), np.int64),
            neumann=neumann,
            settled=_SETTLED * matrix.error_gain,
            error_gain=matrix.error_gain,
            equations=matrix.equations,
            significance=_WORTH_KEEPING if options.goal else significance(terms.capacity, options),
            peak_share=_PEAK_SHARE_WITH_BLIND_SPOTS if options.has_blind_spots else _PEAK_SHARE,
            # Rounding is no reason to drop a term that the caller asked for.
            largest_floor=(options.min_amplitude or math.inf) / 2,
        )

    def _fitting(self, precision: float, pruning: Pruning, floor: float) -> dict[str, Any]:
        tolerance = (min(precision, _FINEST_ROUNDING) / _ROUNDING_HEADROOM) ** 2
        return {"tolerance": tolerance, "precision": floor, "pruning": int(pruning)}

    def computing_values(self, precision: float) -> list[Step]:
        """The paper's Algorithm 4 (COMPUTE_VALUES) from the listed values on, and again after a mild pruning.

        Terms up to the samples' `precision` times the signal count as rounding.
        """
        return [
            "solve",
            *self.bins.updating_matrix,
            self._fit.given(**self._fitting(precision, Pruning.MILD, precision)),
        ]

    @cached_property
    def _update_matrix(self) -> Callable[[], None]:
        return self.terms.backend.record(self.bins.updating_matrix)

    def compute_values(self, precision: float, pruning: Pruning, floor: float = 0) -> None:
        """The same at once, with any pruning. Terms up to `floor` times the signal count as rounding."""
        with stage("solve"):
            self._update_matrix()
            self._fit(**self._fitting(precision, pruning, floor))
