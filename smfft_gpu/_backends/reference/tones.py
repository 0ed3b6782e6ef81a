"""See tones.cu."""

from __future__ import annotations

from numpy import ndarray

from .common import waves

_WAVES_AT_ONCE = 2**20


def subtract_tones(samples: ndarray, points: ndarray, frequencies: ndarray, values: ndarray) -> None:
    step = max(1, _WAVES_AT_ONCE // max(1, len(values)))
    for first in range(0, len(samples), step):
        stretch = slice(first, min(first + step, len(samples)))
        samples[stretch] -= values @ waves(frequencies @ points[:, stretch])
