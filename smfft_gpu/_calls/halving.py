"""From the spectrum of a real array to the half of it that `numpy.fft.rfftn` gives."""

from __future__ import annotations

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
        if isinstance(support := spectrum._support, Support) and not spectrum.centered:
            half = (slice(None),) * axis + (slice(shape[axis]),)
            if support.flags is None:
                values = values.reshape(spectrum.shape)[half].copy().reshape(-1)
            else:
                flags, is_in_half = support.flags.reshape(spectrum.shape), xp.zeros(spectrum.shape, bool)
                is_in_half[half] = True
                support, values = Support(flags[half].copy(), support.lows), values[is_in_half[flags]]
        else:
            kept = xp.flatnonzero(spectrum.indices[:, axis] % length < shape[axis])
            support, values = spectrum.indices[kept], values[kept]
            if spectrum.centered and len(values):  # the Nyquist frequency moves from the start of the axis to its end
                support[:, axis] = support[:, axis] % length
                order = xp.lexsort(support.T[::-1])
                support, values = support[order], values[order]
    return replace(spectrum, _support=support, values=values, shape=shape, _halved=(axis, length))
