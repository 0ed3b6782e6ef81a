"""See dense.cu. Here the whole spectrum is written out first."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .common import power

_SEGMENT = 512
_FLAT_BITS = 2**40 - 1


def _unfolded(coefficients: ndarray, dense_axes: ndarray, carries: int, scale: float, conjugated: int) -> ndarray:
    """One signal's (lines, last axis), in the order of the result."""
    shape, firsts = dense_axes.T
    coefficients = coefficients.reshape(*shape[:-1], -1)
    whole, stored = np.empty(shape, complex), coefficients.shape[-1]
    np.multiply(coefficients.real, scale, whole.real[..., :stored], dtype=float)
    np.multiply(coefficients.imag, -scale if conjugated else scale, whole.imag[..., :stored], dtype=float)
    if stored < shape[-1]:
        leading = tuple(range(len(shape) - 1))
        mirrored = np.flip(whole[..., 1 : shape[-1] - stored + 1])
        np.conjugate(np.roll(mirrored, 1, leading) if leading and not carries else mirrored, whole[..., stored:])
    if firsts.any():
        whole = np.roll(whole, -firsts, tuple(range(len(shape))))
    return whole.reshape(-1, shape[-1])


def _tally(
    tally: ndarray,
    counts: ndarray,
    flags: ndarray,
    values: ndarray,
    dense_axes: ndarray,
    level: float,
    nonnegative: int,
) -> None:
    powers = power(values)
    left = powers <= level
    flags[:] = ~left.ravel()
    counts[:] = np.add.reduceat(~left, np.arange(0, values.shape[1], _SEGMENT), 1, np.int64).ravel()
    kept_powers, left_powers = powers[~left], powers[left]
    violation = power(values - np.maximum(values.real, 0))[~left].max(initial=0) if nonnegative else 0
    smallest = max(kept_powers.min(initial=np.inf), 1e-300)
    tally[0] = len(kept_powers)
    tally[1:6] = kept_powers.sum(), left_powers.sum(), 1 / smallest, left_powers.max(initial=0), violation
    shape, firsts = dense_axes.T
    powers.flat[np.ravel_multi_index(-firsts % shape, shape)] = 0
    peak = int(powers.argmax())
    tally.view(np.int64)[6] = int(powers.view(np.int64).flat[peak]) & ~_FLAT_BITS | peak


def tally_coefficients(
    tallies: ndarray,
    counts: ndarray,
    flags: ndarray,
    coefficients: ndarray,
    dense_axes: ndarray,
    settings: ndarray,
    carries: int,
    conjugated: int,
    nonnegative: int,
) -> None:
    for signal, (scale, level, _) in enumerate(settings.tolist()):
        with np.errstate(all="ignore"):
            values = _unfolded(coefficients[signal], dense_axes, carries, scale, conjugated)
            _tally(tallies[signal], counts[signal], flags[signal], values, dense_axes, level, nonnegative)


def keep_coefficients(
    values: ndarray,
    flags: ndarray,
    coefficients: ndarray,
    dense_axes: ndarray,
    settings: ndarray,
    carries: int,
    conjugated: int,
) -> None:
    end = 0
    for signal, (scale, _, gain) in enumerate(settings.tolist()):
        with np.errstate(all="ignore"):
            kept = _unfolded(coefficients[signal], dense_axes, carries, scale, conjugated).ravel()[flags[signal]]
            np.multiply(kept, gain, values[end : (end := end + len(kept))])
