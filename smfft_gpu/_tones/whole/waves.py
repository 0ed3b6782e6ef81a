"""Sums of a few waves exp(rate * n) over many whole n, as products of two short tables."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray


def _geometric(rates: ndarray, count: int) -> ndarray:
    """exp(n rates) in rows."""
    side = math.isqrt(count) + 1
    steps = np.arange(side)[:, None]
    return (np.exp(steps * side * rates)[:, None] * np.exp(steps * rates)).reshape(side**2, len(rates))[:count]


def _tables(rates: ndarray, count: int) -> tuple[ndarray, ndarray]:
    side = math.isqrt(count) + 1
    return _geometric(rates, side), _geometric(side * rates, side)


def sum_of_waves(rates: ndarray, amplitudes: ndarray, count: int, real: bool) -> ndarray:
    """With `real`, their conjugates are added."""
    fine, coarse = _tables(rates, count)
    coarse = coarse * amplitudes
    table = (2 * coarse.conj()).view(float) @ fine.view(float).T if real else coarse @ fine.T
    return table.ravel()[:count]


def products_with_waves(samples: ndarray, rates: ndarray) -> ndarray:
    """The sum of the samples times the conjugate of each wave."""
    fine, coarse = _tables(rates.conj(), len(samples))
    table = np.pad(samples, (0, len(fine) ** 2 - len(samples))).reshape(len(fine), -1)
    rows = table @ fine if samples.dtype.kind == "c" else (table @ fine.view(float)).view(complex)
    return (rows * coarse).sum(0)
