"""How a line, amplitude * exp(2 pi i pole n / length), shows in the bins of an FFT.

A pole's real part is its place, in bins, and its imaginary part the half width that a decay gives its peak.
"""

from __future__ import annotations

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike


def power_of(values: ndarray) -> ndarray:
    return np.square(values.real) + np.square(values.imag)


def signed(poles: ndarray, length: ArrayLike) -> ndarray:
    """The same poles or places, as near to 0 as they can be. The bins of an even record go round."""
    return poles - length * np.rint(poles.real / length)


def hann_of(bins: ndarray) -> ndarray:
    """The window is a sum of three neighbours. The first and the last bin are lost."""
    return bins[..., 1:-1] - 0.5 * (bins[..., :-2] + bins[..., 2:])


def bins_at(bins: ndarray, places: ndarray, length: int, real: bool) -> ndarray:
    """At any whole places. Of a real record, `bins` has only those from 0 to Nyquist."""
    places = places % length
    if not real:
        return bins[places]
    held = bins[np.minimum(places, length - places)]
    return np.where(2 * places > length, held.conj(), held)


def responses(poles: ndarray, places: ndarray, length: int) -> tuple[ndarray, ndarray]:
    """The bins of lines of amplitude 1, along a new last axis; and their derivatives by the poles."""
    whole = np.rint(poles.real)
    fractions = np.where(poles == whole, 1e-30, poles - whole)[..., None]
    distances = (whole[..., None] - places + length // 2) % length - length // 2
    rise, run = np.expm1(2j * np.pi * fractions), np.expm1(2j * np.pi / length * (distances + fractions))
    inverse = 1 / (length * run)
    bins = rise * inverse
    slopes = np.where(abs(inverse) > 1e6, (length - 1) / (2 * length), (1 + rise - bins * (1 + run)) * inverse)
    return bins, 2j * np.pi * slopes
