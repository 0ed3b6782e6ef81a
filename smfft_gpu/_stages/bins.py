"""The bins of the fit and check views: as observed, and with the terms taken out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._backends import Array, Backend, Grid
from . import windows
from .schedule import Schedule
from .terms import Terms

MOMENTS = 3  # the fields of Moments in moments.h


class Bins:
    """
    Attributes:
        response: The sum of a term's squared responses in one view, so a view's bins hold this
            many times the signal's power.
        independent: Each view's number of independent bins.
    """

    def __init__(
        self, schedule: Schedule, backend: Backend, samples: Array, terms: Terms, moments: Array, signal_moments: Array
    ) -> None:
        views, batch, first = schedule.views, terms.batch, schedule.search_count
        self.count, self.moments = len(views.lengths), moments
        self.response, self.fourth_response = windows.tap_moments() if views.windowed else (1.0, 1.0)
        self.sizes = views.sizes
        self.independent = [size / self.response for size in self.sizes]
        self.observed = samples[:, first : first + views.sample_count]
        self.residual = backend.xp.zeros(self.observed.shape, np.complex128)
        self.arguments: dict[str, Any] = {
            **views.tables(backend),
            **terms.arguments,
            "bins": self.residual,
            "bin_pitch": views.sample_count,
            "moments": moments,
            "signal_moments": signal_moments,
            "views": self.count,
            "all_views": self.count,
        }
        if len(set(views.lengths)) == 1:
            blocks = [self.observed.reshape(batch, self.count, *views.folds, views.lengths[0])]
        else:
            ends = views.starts
            blocks = [self.observed[:, None, ends[view] : ends[view + 1]] for view in range(self.count)]
        self._transforms = [backend.bind_fft(block, tuple(range(2, block.ndim))) for block in blocks]
        grid = Grid(batch * self.count, max(self.sizes), 1.5)
        self._measure_signal = backend.bind(
            "sum_moments", grid, self.arguments, moments=signal_moments, bins=samples, bin_pitch=samples.shape[1],
            first_bin=first,
        )  # fmt: skip
        self._measure_residual = backend.bind("sum_moments", grid, self.arguments, first_bin=0)
        grid = Grid(batch * self.count, terms.capacity // 2, 20 + views.taps)
        self._subtract = backend.bind("deposit", grid, self.arguments, scale=-1.0, first_view=0)

    @staticmethod
    def taper(schedule: Schedule) -> np.ndarray:
        """The weight of each sample of the views; empty if they need none."""
        views = schedule.views
        if not views.windowed:
            return np.zeros(0)
        window = windows.kaiser(windows.offsets(views.lengths[0], False), views.lengths[0])
        return np.tile(window, len(views.lengths) * math.prod(views.folds))

    def transform(self) -> None:
        for transform in self._transforms:
            transform()
        self._measure_signal()

    def update_residual(self) -> None:
        self.residual[...] = self.observed
        self._subtract()
        self.moments.fill(0)
        self._measure_residual()
