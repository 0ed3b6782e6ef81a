"""Terms that lie outside the shape, and a quick proof that there are some."""

from __future__ import annotations

import math

import numpy as np

from .._backends import Array
from .._core.arrays import to_host
from .._options import Options
from .._sampling.views import Views
from .precision import SINGLE_EPSILON
from .readings import Reading

# A peak has this many times the power that noise reaches with the odds of `failure_probability` against it.
_PEAK_SLACK = 4
# Its mirror image is as large, unless the samples' imaginary parts reach this share of it.
_IMAGINARY_SHARE = 0.1
# A bin may hold several terms, so it must pass `min_amplitude` by this factor.
_TERMS_IN_A_BIN = 3


def shows_mirror_images(reading: Reading, options: Options) -> bool:
    """Whether the samples are real, and yet hold a term besides the mean. Its mirror image has a negative index.

    A term that the caller's `min_amplitude` or `noise` lets pass does not count.
    """
    if options.centered or options.on_grid:
        return False
    _, views = reading.points.placed[-1]
    assert isinstance(views, Views)
    samples = to_host(reading.samples[0, -views.sizes[-1] :])
    if (imaginary := abs(samples.imag).max()) >= _IMAGINARY_SHARE * abs(samples).max():  # no peak is taller
        return False
    powers = abs(np.fft.fft(samples, norm="forward")[1:]) ** 2
    noise = max(float(np.median(powers)) / math.log(2), SINGLE_EPSILON**2)  # the sampler may work in float32
    peak = math.sqrt(powers.max())
    return (
        peak**2 > _PEAK_SLACK * noise * math.log(len(powers) / options.failure_probability)
        and imaginary < _IMAGINARY_SHARE * peak
        and peak * reading.unit > max(_TERMS_IN_A_BIN * (options.min_amplitude or 0), options.noise or 0)
    )


def inside(indices: Array, shape: Array, centered: bool) -> Array:
    """For each of the (n, d) indices, whether it lies on the grid."""
    places = indices + centered * (shape // 2)
    return ((places >= 0) & (places < shape)).all(1)
