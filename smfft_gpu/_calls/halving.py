"""From the spectrum of a real array to the half of it that `numpy.fft.rfftn` gives."""

from __future__ import annotations

import math
from dataclasses import replace

from .._core.arrays import get_array_module, on_device_of
from .._results.spectrum import SparseSpectrum
from .._terms.lists import Support


def halved(spectrum: SparseSpectrum, axis: int, lists_only_the_half: bool) -> SparseSpectrum:
    xp, length, values = get_array_module(spectrum.values), spectrum.shape[axis], spectrum.values
    shape = (*spectrum.shape[:axis], length // 2 + 1, *spectrum.shape[axis + 1 :])
    if lists_only_the_half:
        return replace(spectrum, shape=shape, _halved=(axis, length))
    with on_device_of(values):
        if len(values) == math.prod(spectrum.shape) and not spectrum.centered:
            support = Support(None, (0,) * len(shape))
            values = values.reshape(spectrum.shape)[(slice(None),) * axis + (slice(shape[axis]),)].copy().reshape(-1)
        else:
            kept = xp.flatnonzero(spectrum.indices[:, axis] % length < shape[axis])
            support, values = spectrum.indices[kept], values[kept]
            if spectrum.centered and len(values):  # the Nyquist frequency moves from the start of the axis to its end
                support[:, axis] = support[:, axis] % length
                order = xp.lexsort(support.T[::-1])
                support, values = support[order], values[order]
    return replace(spectrum, _support=support, values=values, shape=shape, _halved=(axis, length))
