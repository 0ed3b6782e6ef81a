"""Waves at many places, with few exponentials.

Over a grid of whole n, exp(rates . n) is a product of two short tables. `rates` have a row for each wave.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy import ndarray

# Waves go in groups whose tables have up to this many numbers.
_MOST_IN_TABLES = 2**22
# A table with a short series takes the place of `numpy.exp`, which is slow on complex numbers.
_TABLE_SIZE = 2**12
_TABLE = np.exp(2j * np.pi * np.arange(_TABLE_SIZE) / _TABLE_SIZE)


def waves_at(cells: ndarray, poles: ndarray) -> ndarray:
    """(cells, tones). A pole is a frequency, with any decay over 2 pi as its imaginary part."""
    steps = cells @ (poles.real.T * _TABLE_SIZE)
    nearest = np.rint(steps)
    angles = (steps - nearest) * (2 * np.pi / _TABLE_SIZE)
    waves, squares = np.empty(steps.shape, complex), angles * angles
    waves.real, waves.imag = 1 + squares * (squares / 24 - 0.5), angles * (1 - squares / 6)
    waves *= _TABLE[nearest.astype(np.int64) & _TABLE_SIZE - 1]
    return waves * np.exp(-2 * np.pi * cells @ poles.imag.T) if poles.imag.any() else waves


def _geometric(rates: ndarray, count: int) -> ndarray:
    """exp(n rates) in rows."""
    side = math.isqrt(count) + 1
    steps = np.arange(side)[:, None]
    return (np.exp(steps * side * rates)[:, None] * np.exp(steps * rates)).reshape(side**2, len(rates))[:count]


def _on_axes(rates: ndarray, lengths: tuple[int, ...]) -> ndarray:
    factors = map(_geometric, rates.T, lengths)
    return reduce(lambda outer, inner: (outer[:, None] * inner).reshape(-1, len(rates)), factors)


def _tables(rates: ndarray, lengths: tuple[int, ...]) -> Iterator[tuple[slice, ndarray, ndarray]]:
    """For each group: the waves down the rows of the grid, and along them. A single axis is cut into rows."""
    if len(lengths) == 1:
        steps = np.arange(side := math.isqrt(lengths[0]) + 1)[:, None]
        yield slice(None), np.exp(steps * side * rates.T), np.exp(steps * rates.T)
        return
    size, split = min((math.prod(lengths[:at]) + math.prod(lengths[at:]), at) for at in range(1, len(lengths)))
    for first in range(0, len(rates), step := 1 + _MOST_IN_TABLES // size):
        own = rates[group := slice(first, first + step)]
        yield group, _on_axes(own[:, :split], lengths[:split]), _on_axes(own[:, split:], lengths[split:])


def sum_of_waves(rates: ndarray, amplitudes: ndarray, lengths: tuple[int, ...], real: bool) -> ndarray:
    """Of one or more. With `real`, their conjugates are added."""
    sums = (
        (2 * (down * amplitudes[group]).conj()).view(float) @ along.view(float).T
        if real
        else (down * amplitudes[group]) @ along.T
        for group, down, along in _tables(rates, lengths)
    )
    return reduce(np.add, sums).ravel()[: math.prod(lengths)].reshape(lengths)


def products_with_waves(samples: ndarray, rates: ndarray) -> ndarray:
    """The sum of the samples times the conjugate of each wave."""
    products = np.empty(len(rates), complex)
    for group, down, along in _tables(rates.conj(), samples.shape):
        spare = len(down) * len(along) - samples.size
        table = (np.append(samples, np.zeros(spare)) if spare else samples).reshape(len(down), -1)
        rows = table @ along if samples.dtype.kind == "c" else (table @ along.view(float)).view(complex)
        products[group] = (rows * down).sum(0)
    return products
