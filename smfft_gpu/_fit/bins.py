"""The bins of the fit and check views: as observed, and with the terms taken out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._backends import Array, Assign, Grid, Step, clear, copies_to_transform
from .._sampling import windows
from .._sampling.lattices import Lattices
from .._sampling.views import Views
from .._terms.table import Terms
from .matrix import FitView, Matrix
from .samples import Samples

MOMENTS = 3  # the fields of Moments in moments.h


class LatticeBins:
    """Lattices that serve as the fit views.

    Attributes:
        updating_matrix: As in `Bins`. Unless the observed bins are kept there are none, and whoever lists a term keeps
            the matrix and the residual in step.
    """

    def __init__(self, lattices: Lattices, samples: Samples, terms: Terms, moments: Array, kept: bool = False) -> None:
        """The lattices' samples come first. `moments` is as for `Bins`, with a row for each lattice."""
        backend, count = terms.backend, lattices.sample_count
        self.residual = backend.aligned_zeros((terms.batch, count))
        views = [
            FitView(each.sample_count, 0, each.shifts, each.bins, each.sample_count / count, each.shifts)
            for each in lattices.members
        ]
        self.matrix = Matrix(views, 1, self.residual, moments[0], terms)
        grid = Grid(terms.batch * len(views), max(view.size for view in views), 1.5)
        bins = {
            "bins": self.residual,
            "bin_pitch": count,
            "views": len(views),
            "starts": backend.table(lattices.starts),
        }
        self.observing: list[Step] = [
            *copies_to_transform(self.residual, samples.values, lattices.blocks),
            *backend.fft_steps(self.residual, lattices.blocks),
            backend.bind("sum_moments", grid, bins, moments=moments[0]),
        ]
        self.measure_residual = backend.bind("sum_moments", grid, bins, moments=moments[1])
        self.moments = moments
        self.updating_matrix: list[Step] = []
        if kept:
            observed = backend.xp.empty(self.residual.shape, np.complex128)
            self.observing.append(Assign(observed, self.residual))
            grid = Grid(terms.batch, terms.capacity // 2, 20 * len(views))
            given = self.matrix.arguments, lattices.tables(backend), terms.arguments
            self.updating_matrix = [
                Assign(self.residual, observed),
                backend.bind("place_lattice_terms", grid, *given),
                backend.bind("subtract_placed_terms", grid, *given),
            ]


class Bins:
    """The first `fit_views` of the views are fitted, or else the `lattices`; nothing is fitted to the rest.

    Attributes:
        response: The sum of a term's squared responses in one view, so a view's bins hold this
            many times the signal's power.
        independent: Each view's number of independent bins.
        arguments: The samples, views, terms, residual bins and powers, as the kernels take them.
        matrix: That of whatever is fitted, or None.
        observing: Steps that bring new samples to unit scale, and transform them. The peaks and moments must be zero.
        updating_matrix, updating_residual: Steps that bring those up to date with the terms. The first also update
            the residual, and the second its moments.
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
        measure_peak = backend.bind("measure_peak", grid, self.arguments)
        rescale = backend.bind(
            "rescale",
            grid,
            self.arguments,
            tapered=self.observed,
            taper=backend.table(_taper(views), np.float64),
            taper_start=first_sample,
            taper_count=views.sample_count,
        )
        grid = Grid(batch * self.count, max(views.sizes), 1.5)
        self.observing: list[Step] = [
            measure_peak,
            rescale,
            *backend.fft_steps(self.observed, views.blocks),
            backend.bind("sum_moments", grid, self.arguments, moments=moments[0], bins=self.observed),
        ]
        measure_residual = backend.bind("sum_moments", grid, self.arguments, moments=moments[1])
        grid = Grid(batch * self.count, terms.capacity // 2, 30 + views.taps)
        subtracting: list[Step] = [
            Assign(self.residual, self.observed),
            backend.bind("deposit", grid, self.arguments, scale=-1.0, first_view=0),
        ]
        self.updating_residual: list[Step] = [clear(moments[1]), *subtracting, measure_residual]
        self.updating_matrix: list[Step] = []
        self.matrix = lattices.matrix if lattices else None
        if lattices:
            self.observing += lattices.observing
            self.updating_matrix = lattices.updating_matrix
            self.updating_residual = [clear(lattices.moments[1]), *self.updating_residual, lattices.measure_residual]
        if fit_views:
            fitted = [
                FitView(views.sizes[view], views.lengths[view], 1, self.independent[view], 1 / fit_views, self.response)
                for view in range(fit_views)
            ]
            self.matrix = Matrix(fitted, views.taps, self.residual, moments[0], terms)
            grid = Grid(batch, terms.capacity // 2, fit_views * (20 + views.taps))
            self.updating_matrix = [*subtracting, backend.bind("place", grid, self.matrix.arguments, self.arguments)]


def _taper(views: Views) -> np.ndarray:
    """Scaled so that after the FFT a term's bin holds its value."""
    scales = np.repeat(1 / np.array(views.sizes), views.sizes)
    if not views.windowed:
        return scales
    window = windows.kaiser(windows.offsets(views.lengths[0], False), views.lengths[0])
    return scales * np.tile(window, len(views.lengths) * math.prod(views.folds))
