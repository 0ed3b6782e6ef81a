"""How fine the samples are. kernels/judge/rest.h decides from this what counts as rounding."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.arrays import to_host
from .._options import Options
from .._sources import Rounding, SamplerSource, Source

EPSILON, SINGLE_EPSILON = 2.0**-52, 2.0**-23
# What a window's cut-off tails and the conditioning of a fit to few samples leave in a stored array's residual.
_GRID_PRECISION = 5e-13
# An array's terms above this are never given up as rounding, however long its axes.
_COARSEST_GRID_ROUNDING = 1e-8
# Rounding to float32 that is not measured is taken to be no more than this share of the signal.
_COARSEST_BOUND = 1e-3
_VALUES_SEEN = 256


class Precision(NamedTuple):
    """Errors relative to the signal's RMS.

    Attributes:
        fine: What the samples' dtype and our own arithmetic leave.
        coarse: What is left if the samples were computed from float64 phases. A sampler's are, since its
            points are float64; an array's may be.
        single_phases, single_is_measured, single_jitter: The `Rounding` of a sampler that works in float32.
        is_exact: The sampler was seen to have no errors but the `fine` ones.
    """

    fine: float
    coarse: float
    single_phases: float = 0.0
    single_is_measured: bool = False
    single_jitter: float = 0.0
    is_exact: bool = False

    @classmethod
    def of(cls, options: Options, dtype_epsilon: float, computed: bool = False) -> Precision:
        """`computed` samples came from a function of the points."""
        return _precision(sum(options.shape), options.on_grid, dtype_epsilon, computed)

    @classmethod
    def of_source(cls, options: Options, source: Source) -> Precision:
        precision = _precision(sum(options.shape), options.on_grid, source.epsilon, isinstance(source, SamplerSource))
        return precision.with_rounding_of(source) if source.rounding else precision

    def with_rounding_of(self, source: Source) -> Precision:
        if (rounding := source.rounding) is None:
            return self
        jitter = rounding.jitter * rounding.is_measured
        return Precision(self.fine, self.coarse, rounding.share, rounding.is_measured, jitter, rounding.is_exact)


@lru_cache(maxsize=64)
def _precision(sum_of_axes: int, on_grid: bool, dtype_epsilon: float, computed: bool) -> Precision:
    # A float64 point fixes the phase of index j only to about 2 pi j 2^-53.
    phases = EPSILON * (8 + 2 * sum_of_axes)
    if not on_grid:
        return Precision(max(phases, dtype_epsilon), max(phases, dtype_epsilon))
    fine = max(_GRID_PRECISION, 2 * dtype_epsilon)  # an FFT in that dtype doubles its rounding
    return Precision(fine, max(fine, phases if computed else min(phases, _COARSEST_GRID_ROUNDING)))


def largest_rounding(options: Options) -> float:
    """Relative to the signal. A float32 point fixes the phase of index j only to about 2 pi j 2^-24."""
    return SINGLE_EPSILON * (8 + 2 * sum(options.shape))


def bound_of_rounding(options: Options) -> float:
    return min(largest_rounding(options), _COARSEST_BOUND)


def has_single_values(source: Source) -> bool:
    """Whether they fill the digits of float32, and no more. Whole numbers are exact, whatever their type."""
    if source.latest_values is None:
        return False
    parts = to_host(source.latest_values[..., :_VALUES_SEEN]).astype(np.complex128, order="C").view(np.float64)
    digits = np.ldexp(np.frexp(parts[np.isfinite(parts) & (parts != np.rint(parts))])[0], 24)
    return bool((digits == np.rint(digits)).all() and (digits % 16).any())


def rounding_of_values(source: Source, options: Options) -> Rounding:
    return Rounding(bound_of_rounding(options) * has_single_values(source))
