"""Terms that lie outside the shape: a quick proof that there are some, and the mistake behind them."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from .._backends import Array
from .._core.arrays import to_host
from .._options import Options
from .._results.spectrum import SparseSpectrum
from .._sampling.views import Views
from .precision import SINGLE_EPSILON
from .readings import Reading

_AXES_SHOWN = 8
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


def shown(numbers: ndarray) -> str:
    return ", ".join([*map(str, numbers[:_AXES_SHOWN].tolist()), *["..."] * (len(numbers) > _AXES_SHOWN)])


def name_mistake(spectrum: SparseSpectrum, options: Options) -> str:
    """For a spectrum with such a term above its threshold, or whose samples show mirror images."""
    spectrum, shape, centered = spectrum.to_host(), np.array(options.shape), options.centered
    sizes = abs(spectrum.values)
    sure = sizes > max(spectrum.threshold, options.min_amplitude or 0)
    indices, sizes = spectrum.indices[sure], sizes[sure]
    if inside(indices, shape, centered).all():
        return "the samples are real, so the spectrum is symmetric and has negative indices: pass centered=True"
    example = indices[np.argmax(sizes * ~inside(indices, shape, centered))]

    other_centering, other_sign = f"centered={not centered}", f"sign={-options.sign:+d}"
    cures = [
        f"pass {change}"
        for change, sign, centering in ((other_sign, -1, centered), (other_centering, 1, not centered))
        if inside(sign * indices, shape, centering).all()
    ]
    if not cures:
        negative = centered or indices.min() < 0
        needed = np.maximum(-2 * indices.min(0), 2 * indices.max(0) + 1) if negative else indices.max(0) + 1
        wider = f"enlarge shape to at least ({shown(np.maximum(needed, shape))}{',' * (len(shape) == 1)})"
        cures = [f"{wider}, and pass centered=True" if negative and not centered else wider]
    return f"the signal has a term at index [{shown(example)}], which lies outside the grid: {', or '.join(cures)}"
