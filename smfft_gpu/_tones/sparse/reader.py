"""Reading a source for the search: the samples of the fit, and the residual wherever a look wants it."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._backends import Array, Backend
from ..._core.arrays import floating_dtype, to_host
from ..._core.blas import one_blas_thread
from ..._core.trace import stage
from ..._judge.precision import SINGLE_EPSILON
from ..._options import Options
from ..._sources import ListedCells, Source, StoredSource, refuse_nonfinite
from ..found import least_amplitude
from .look import read_residual
from .patches import box_of, most_in_a_band, spread_cells
from .refine import Fit

# The fit takes this many places for each tone that it cannot tell from another within one.
PLACES_PER_TONE = 32
# There are at least this many patches, and each may span this share of an axis.
_PATCHES, _PATCH_SHARE = 256, 1 / 32
# To part crowded tones, they may grow in number until they cover this share of the array. Then they shrink instead.
_MOST_COVERED = 1 / 16
# Patches with this share of the samples that are wanted are kept.
_NEARLY = 0.75
# Fewer samples than this are fitted in double precision in any case.
_LEAST_SINGLE_FIT = 2**15


class Reader:
    """
    Attributes:
        unit: The size of a sample that is 1 in the fit.
    """

    def __init__(
        self,
        source: Source,
        present: ndarray | None,
        options: Options,
        backend: Backend,
        fit: Fit,
        rng: np.random.Generator,
    ) -> None:
        """`present` flags the elements that are not gaps."""
        self.source, self.present, self.options, self.backend = source, present, options, backend
        self.fit, self.rng, self.unit = fit, rng, 0.0

    @property
    def floor(self) -> float:
        return least_amplitude(self.fit.rms * self.unit, self.source, self.options) / self.unit

    def dtype(self, may_be_single: bool = True) -> np.dtype[np.generic]:
        """In which a stored array is read. Single precision serves if what it loses would not be listed anyway."""
        assert isinstance(self.source, StoredSource)
        single = may_be_single and 1e-20 < self.unit < 1e20 and 2 * self.floor >= SINGLE_EPSILON * self.fit.rms
        return floating_dtype(self.source.array.dtype, single)

    def random_cells(self, count: int) -> ndarray:
        shape = self.options.shape
        if self.present is None:
            return self.rng.integers(shape, size=(count, len(shape)))
        return np.column_stack(np.unravel_index(self.rng.choice(np.flatnonzero(self.present), count), shape))

    def residual(self, cells: ndarray, tones: slice = slice(None)) -> Array:
        listed = ListedCells(cells, self.options.shape, self.backend)
        left = read_residual(self.source, listed, self.fit.poles[tones], self.unit * self.fit.amplitudes[tones])
        if self.present is None:
            return left
        return left * self.backend.table(self.present[tuple(cells.T)], np.float64)

    def _observe(self, corners: ndarray, samples: ndarray, sides: tuple[int, ...]) -> None:
        with stage("refine"), one_blas_thread():
            self.fit.observe(corners, samples, sides)

    def fit_on_points(self, count: int) -> None:
        """Adds single elements until there are this many."""
        fit, shape = self.fit, self.options.shape
        if count <= fit.samples.size:
            return
        whole = count == self.options.size and self.present is None
        cells = np.indices(shape).reshape(len(shape), -1).T if whole else self.random_cells(count - fit.samples.size)
        samples = to_host(self.residual(cells, slice(0)))[:, None]
        self.unit = self.unit or float(np.abs(samples).max()) or 1.0
        kept = slice(0) if whole else slice(None)
        samples = np.concatenate([fit.samples[kept], samples / self.unit])
        self._observe(np.concatenate([fit.cells[kept], cells]), samples, fit.sides)

    def fit_on_patches(self, count: int, candidates: ndarray, affordable: float) -> None:
        """New ones with this many samples take the place of the old, unless those will do for all the tones."""
        assert isinstance(self.source, StoredSource)
        fit, shape = self.fit, np.array(self.options.shape)
        tones = np.concatenate([fit.frequencies, candidates])

        def patches_needed(sides: tuple[int, ...]) -> int:
            return PLACES_PER_TONE * most_in_a_band(tones, sides) if math.prod(sides) > 1 else 0

        if count > affordable or (fit.samples.size >= _NEARLY * count and len(fit.cells) >= patches_needed(fit.sides)):
            return
        elements, most = count / _PATCHES, max(count, min(affordable, _MOST_COVERED * self.options.size))
        while patches_needed(sides := box_of(elements, shape * _PATCH_SHARE)) * math.prod(sides) > most:
            elements /= 2
        patches = max(count // math.prod(sides), patches_needed(sides))
        corners = spread_cells(self.rng, tuple(shape - sides + 1), patches)
        with stage("sample"):
            dtype = self.dtype(patches * math.prod(sides) >= _LEAST_SINGLE_FIT)
            samples = to_host(self.source.read_boxes(corners, sides, dtype, self.backend))
            parts = samples.view(samples.real.dtype)
            refuse_nonfinite(peak := float(np.maximum(parts.max(), -parts.min())), self.source)
        self.unit = self.unit or peak or 1.0
        parts /= self.unit
        self._observe(corners, samples, sides)
