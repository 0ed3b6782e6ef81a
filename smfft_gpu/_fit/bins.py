"""The bins of the fit and check views: as observed, and with the terms taken out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._backends import Array, Grid
from .._sampling import windows
from .._sampling.lattices import Lattices
from .._sampling.views import Views
from .matrix import FitView, Matrix
from .samples import Samples
from .terms import Terms

MOMENTS = 3  # the fields of Moments in moments.h


class LatticeBins:
    """Lattices that serve as the fit views. Whoever lists a term also keeps the matrix and the residual in step."""

    def __init__(self, lattices: Lattices, samples: Samples, terms: Terms, moments: Array) -> None:
        """The lattices' samples come first. `moments` is as for `Bins`, with a row for each lattice."""
        backend, count = terms.backend, lattices.sample_count
        self.pattern, self._samples = lattices, samples.values[:, :count]
        self.residual = backend.aligned_zeros((terms.batch, count))
        views = [
            FitView(each.sample_count, 0, each.shifts, each.bins, each.sample_count / count, each.shifts)
            for each in lattices.members
        ]
        self.matrix = Matrix(views, 1, self.residual, moments[0], terms)
        self._transforms = lattices.bind_transforms(self.residual, backend)
        grid = Grid(terms.batch * len(views), max(view.size for view in views), 1.5)
        bins = {
            "bins": self.residual,
            "bin_pitch": count,
            "views": len(views),
            "starts": backend.table(lattices.starts),
        }
        self._measure_signal = backend.bind("sum_moments", grid, bins, moments=moments[0])
        self._measure_residual = backend.bind("sum_moments", grid, bins, moments=moments[1])
        self._moments = moments[1]

    def observe(self) -> None:
        self.residual[...] = self._samples
        for transform in self._transforms:
            transform()
        self._measure_signal()

    def measure_residual(self) -> None:
        self._moments.fill(0)
        self._measure_residual()


class Bins:
    """The first `fit_views` of the views are fitted, or else the `lattices`; nothing is fitted to the rest.

    Attributes:
        response: The sum of a term's squared responses in one view, so a view's bins hold this
            many times the signal's power.
        independent: Each view's number of independent bins.
        arguments: The samples, views, terms, residual bins and powers, as the kernels take them.
        matrix: That of whatever is fitted, or None.
    """

    def __init__(
        self,
        views: Views,
        fit_views: int,
        samples: Samples,
        first_sample: int,
        terms: Terms,
        moments: Array,
        lattices: LatticeBins | None = None,
    ) -> None:
        """`moments` is (2, batch, views, MOMENTS), and gets those of the observed bins and of the residual."""
        backend, batch = terms.backend, terms.batch
        self.views, self.fit_views, self.samples, self.terms, self.lattices = views, fit_views, samples, terms, lattices
        self.count, self.moments = len(views.lengths), moments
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
        self._measure_residual = backend.bind("sum_moments", grid, self.arguments, moments=moments[1])
        grid = Grid(batch * self.count, terms.capacity // 2, 20 + views.taps)
        self._subtract = backend.bind("deposit", grid, self.arguments, scale=-1.0, first_view=0)
        self.matrix = lattices.matrix if lattices else None
        if fit_views:
            fitted = [
                FitView(views.sizes[view], views.lengths[view], 1, self.independent[view], 1 / fit_views, self.response)
                for view in range(fit_views)
            ]
            self.matrix = Matrix(fitted, views.taps, self.residual, moments[0], terms)
            grid = Grid(batch, terms.capacity // 2, fit_views * (20 + views.taps))
            self._place = backend.bind("place", grid, self.matrix.arguments, self.arguments)

    def observe(self) -> None:
        """Brings new samples to unit scale, and transforms the views. The peaks and moments must be zero."""
        self._measure_peak()
        self._rescale()
        for transform in self._transforms:
            transform()
        self._measure_signal()
        if self.lattices:
            self.lattices.observe()

    def _subtract_terms(self) -> None:
        self.residual[...] = self.observed
        self._subtract()

    def update_matrix(self) -> None:
        """And the residual that goes with it."""
        if self.fit_views:
            self._subtract_terms()
            self._place()

    def update_residual(self) -> None:
        """And its moments."""
        self._subtract_terms()
        self.moments[1].fill(0)
        self._measure_residual()
        if self.lattices:
            self.lattices.measure_residual()


def _taper(views: Views) -> np.ndarray:
    if not views.windowed:
        return np.ones(views.sample_count)
    window = windows.kaiser(windows.offsets(views.lengths[0], False), views.lengths[0])
    return np.tile(window, len(views.lengths) * math.prod(views.folds))
