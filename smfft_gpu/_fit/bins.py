"""The bins of the fit and check views: as observed, and with the terms taken out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._backends import Array, Grid
from .._sampling import windows
from .._sampling.views import Views
from .samples import Samples
from .terms import Terms

MOMENTS = 3  # the fields of Moments in moments.h


class Bins:
    """The first `fit_views` of the views are fitted; nothing is fitted to the rest.

    Attributes:
        response: The sum of a term's squared responses in one view, so a view's bins hold this
            many times the signal's power.
        independent: Each view's number of independent bins.
        arguments: The samples, views, terms, residual bins and powers, as the kernels take them.
    """

    def __init__(
        self, views: Views, fit_views: int, samples: Samples, first_sample: int, terms: Terms, moments: Array
    ) -> None:
        """`moments` is (2, batch, views, MOMENTS), and gets those of the observed bins and of the residual."""
        backend, batch = terms.backend, terms.batch
        self.views, self.fit_views, self.samples, self.terms = views, fit_views, samples, terms
        self.count, self._moments = len(views.lengths), moments[1]
        self.response, self.fourth_response = windows.tap_moments() if views.windowed else (1.0, 1.0)
        self.independent = [size / self.response for size in views.sizes]
        self.observed, self.residual = backend.xp.empty((2, batch, views.sample_count), np.complex128)
        self.arguments: dict[str, Any] = {
            **samples.arguments,
            **views.tables(backend),
            **terms.arguments,
            "bins": self.residual,
            "bin_pitch": views.sample_count,
            "views": self.count,
            "signal_moments": moments[0],
            "moments": moments[1],
            "all_views": self.count,
            "gain": 1 / (self.count * self.response),
        }
        grid = Grid(*samples.values.shape)
        self._measure_peak = backend.bind("measure_peak", grid, self.arguments)
        self._rescale = backend.bind(
            "rescale",
            grid,
            self.arguments,
            tapered=self.observed,
            taper=backend.table(_taper(views), np.float64),
            taper_start=first_sample,
            taper_count=views.sample_count,
        )
        self._transforms = views.bind_transforms(self.observed, backend)
        grid = Grid(batch * self.count, max(views.sizes), 1.5)
        self._measure_signal = backend.bind("sum_moments", grid, self.arguments, moments=moments[0], bins=self.observed)
        self._measure_residual = backend.bind("sum_moments", grid, self.arguments)
        grid = Grid(batch * self.count, terms.capacity // 2, 20 + views.taps)
        self._subtract = backend.bind("deposit", grid, self.arguments, scale=-1.0, first_view=0)

    def observe(self) -> None:
        """Brings new samples to unit scale, and transforms the views. The peaks and moments must be zero."""
        self._measure_peak()
        self._rescale()
        for transform in self._transforms:
            transform()
        self._measure_signal()

    def update_residual(self) -> None:
        self.residual[...] = self.observed
        self._subtract()
        self._moments.fill(0)
        self._measure_residual()


def _taper(views: Views) -> np.ndarray:
    if not views.windowed:
        return np.ones(views.sample_count)
    window = windows.kaiser(windows.offsets(views.lengths[0], False), views.lengths[0])
    return np.tile(window, len(views.lengths) * math.prod(views.folds))
