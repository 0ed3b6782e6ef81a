"""Windows on a line of samples, and their responses in bins."""

from __future__ import annotations

from functools import cache

import numpy as np
import scipy
from numpy import ndarray

from .._core.caches import kept

# As in footprint.h.
TAPS = 20
_TAP_COEFFICIENTS = 12

# The solve's Kaiser window: its response is below 1e-11 outside the taps.
_FIT_BETA = 31.2
FIT_LOBE = 3.2  # equivalent noise bandwidth, in bins
FIT_WORST_RESPONSE = 0.96  # halfway between two bins


def offsets(length: int, halved: bool) -> ndarray:
    """Positions along a line, in the order of its samples."""
    if halved:
        return np.arange(length // 2 + 1)
    return np.concatenate([np.arange((length + 1) // 2), np.arange(-(length // 2), 0)])


@kept(8)
def _kaiser(length: int, beta: float) -> ndarray:
    """At m = 0 .. length / 2, scaled so that its mean over the line is 1."""
    return scipy.special.i0(beta * np.sqrt(1 - (np.arange(length // 2 + 1) * 2 / length) ** 2)) * (beta / np.sinh(beta))


def kaiser(positions: ndarray, length: int, beta: float = _FIT_BETA) -> ndarray:
    return _kaiser(length, beta)[np.abs(positions)]


def gaussian(positions: ndarray, width: float) -> ndarray:
    """The paper's filter, with `width` its sigma / M."""
    return np.sqrt(np.pi) * width * np.exp(-((np.pi * width * positions) ** 2))


def _fit_response(distances: ndarray) -> ndarray:
    root = np.sqrt(_FIT_BETA**2 - (np.pi * distances) ** 2 + 0j)
    return (np.sinh(root) / root).real * (_FIT_BETA / np.sinh(_FIT_BETA))


@cache
def tap_polynomials() -> ndarray:
    """(coefficients, taps), highest power first, in a term's offset between two bins from -1 to 1."""
    nodes = np.polynomial.chebyshev.chebpts1(_TAP_COEFFICIENTS)
    distances = np.arange(TAPS) - (TAPS // 2 - 1) - (nodes[:, None] + 1) / 2
    return np.linalg.solve(np.vander(nodes), _fit_response(distances))


@cache
def tap_moments() -> tuple[float, float]:
    """The sums of a term's squared and fourth-power responses."""
    responses = _fit_response(np.arange(-TAPS // 2, TAPS // 2) + 0.25)
    return float(np.sum(responses**2)), float(np.sum(responses**4))
