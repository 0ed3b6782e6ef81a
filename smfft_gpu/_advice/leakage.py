"""Recognising a tone between the bins, so that `find_tones` is advised only where it can help."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._results.spectrum import SparseSpectrum

# The peak and two bins on each side.
NEIGHBOURS = range(-2, 3)
# How far the steps between the reciprocals may stray from their mean: other tones and noise add to each bin.
_TOLERANCE = 0.25
# A tone lies within half a bin of its peak, which makes the slope 2 or more. A broad peak is straight too, but flat.
_LEAST_SLOPE = 1.5


def leaks(around_peak: list[list[complex]]) -> bool:
    """For the NEIGHBOURS of a spectrum's peak on each axis, with 0 for any that is not listed or is the mean.

    A tone at frequency v leaves c / (j - v) in bin j, so along some axis the reciprocals lie on a straight line.
    So do those of a ramp or a step, around the mean.
    """
    for values in filter(all, around_peak):
        reciprocals = [values[len(values) // 2] / value for value in values]
        slope = (reciprocals[-1] - reciprocals[0]) / (len(values) - 1)
        bend = max([abs(after - before - slope) for before, after in pairwise(reciprocals)])
        if abs(slope) > max(_LEAST_SLOPE, bend / _TOLERANCE):
            return True
    return False


def terms_leak(spectrum: SparseSpectrum) -> bool:
    """Around the largest term but the mean."""
    spectrum = spectrum.to_host()
    indices, values, shape = spectrum.indices, spectrum.values, np.array(spectrum.shape)
    if len(values) < len(NEIGHBOURS):
        return False
    values = values * indices.any(1)
    distances = (indices - indices[np.argmax(abs(values))] + shape // 2) % shape - shape // 2
    around_peak = np.zeros((len(shape), len(NEIGHBOURS)), complex)
    for term in np.flatnonzero((np.count_nonzero(distances, 1) <= 1) & (abs(distances).max(1) <= NEIGHBOURS[-1])):
        axes = np.flatnonzero(distances[term]) if distances[term].any() else slice(None)
        around_peak[axes, distances[term].sum() - NEIGHBOURS[0]] = values[term]
    return leaks(around_peak.tolist())
