"""The fit's equations: the residual bins of the fit views, and each term's place in them; see matrix.h."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._backends import Array, Grid
from .._terms.table import Terms


class FitView(NamedTuple):
    """
    Attributes:
        size: How many numbers its bins hold.
        length: That of its line.
        width: The numbers in one bin.
        independent: Its number of independent bins.
        weight: Its part in the misfit. The weights add up to 1.
        response: The sum of a term's squared responses in it.
    """

    size: int
    length: int
    width: int
    independent: float
    weight: float
    response: float


class Matrix:
    """
    Attributes:
        shares: What turns the sum of each view's powers into its part of a sample's power.
        equations: The number of independent ones.
        error_gain: A value's variance for unit noise.
    """

    def __init__(
        self, views: Sequence[FitView], taps: int, residual: Array, observed_moments: Array, terms: Terms
    ) -> None:
        """The views come first in the (batch, bins) `residual`, and in the (batch, views, MOMENTS) moments."""
        backend, xp = terms.backend, terms.backend.xp
        self.views, self.residual = views, residual
        self.shares = [view.weight / view.response for view in views]
        self.equations = sum(view.independent * view.width for view in views)
        # Fitting applies a window twice, which costs a factor sqrt(2).
        self.error_gain = sum(view.weight**2 / (view.independent * view.width) for view in views)
        self.error_gain *= math.sqrt(2) if taps > 1 else 1
        starts, firsts = [0, *accumulate(view.size for view in views)], [0, *accumulate(view.width for view in views)]
        table = [(starts[at], starts[at + 1], view.length, firsts[at], view.width) for at, view in enumerate(views)]
        # There is a spare row for each thread to try a term in.
        rows = terms.batch, terms.capacity + backend.team_size(Grid(terms.batch, terms.capacity))
        self.arguments: dict[str, Any] = {
            "residual": residual,
            "fit_views": backend.table(table),
            "shares": backend.table(self.shares, np.float64),
            "observed_moments": observed_moments,
            "residual_pitch": residual.shape[1],
            "view_count": len(views),
            "moment_pitch": observed_moments.shape[1],
            "places": xp.zeros((*rows, len(views), 2), np.int64),
            "phases": backend.aligned_zeros((*rows, firsts[-1])),
            "weights": xp.zeros((*rows, len(views), taps) if taps > 1 else 1),
            "matrix_rows": rows[1],
            "place_count": len(views),
            "phase_count": firsts[-1],
            "tap_count": taps,
        }
