"""See dense.cu. Here the whole spectrum is written out first."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ..declarations import KERNEL, as_records
from .common import power
from .evidence import set_fields
from .verdict import Fields

_FLAT_BITS = 2**40 - 1


def _unfolded(given: Fields, rows: ndarray) -> ndarray:
    """These signals' (lines, last axis), in the order of the result."""
    (shape, firsts), stored = given.dense_axes.T, given.stored
    coefficients = given.coefficients if len(rows) == len(given.cuts) else given.coefficients[rows]
    coefficients, whole = coefficients.reshape(len(rows), *shape[:-1], stored), np.empty((len(rows), *shape), complex)
    scales = (1 / (as_records(given.cuts, "Cut")["unit"][rows] * given.size)).reshape(-1, *[1] * len(shape))
    np.multiply(coefficients.real, scales, whole.real[..., :stored])
    np.multiply(coefficients.imag, -scales if given.conjugated else scales, whole.imag[..., :stored])
    axes = tuple(range(1, whole.ndim))
    if stored < shape[-1]:
        mirrored = np.flip(whole[..., 1 : shape[-1] - stored + 1], axes)
        is_turned = len(axes) > 1 and not given.carries
        np.conjugate(np.roll(mirrored, 1, axes[:-1]) if is_turned else mirrored, whole[..., stored:])
    if firsts.any():
        whole = np.roll(whole, -firsts, axes)
    return whole.reshape(len(rows), -1, shape[-1])


@np.errstate(all="ignore")
def tally_coefficients(tallies: ndarray, counts: ndarray, flags: ndarray, given: Fields, nonnegative: int) -> None:
    cuts = as_records(given.cuts, "Cut")
    if not len(rows := np.flatnonzero(cuts["is_tallied"] == 0)):
        return
    values = _unfolded(given, rows)
    powers, (shape, firsts) = power(values).reshape(len(rows), -1), given.dense_axes.T
    flags[rows] = kept = ~(powers <= cuts["level"][rows, None] ** 2)
    starts = np.arange(0, values.shape[2], KERNEL.SEGMENT)
    counts[rows] = np.add.reduceat(kept.reshape(values.shape), starts, 2, np.int64).reshape(len(rows), -1)
    violations = power(values - np.maximum(values.real, 0)).reshape(kept.shape) if nonnegative else 0 * powers[:, :1]
    kept_powers, left_powers = np.where(kept, powers, 0), np.where(kept, 0, powers)
    smallest = np.maximum(np.where(kept, powers, np.inf).min(1), 1e-300)
    powers[:, np.ravel_multi_index(-firsts % shape, shape)] = 0
    peaks = (powers.max(1).view(np.int64) & ~_FLAT_BITS | powers.argmax(1)).view(float)
    own = as_records(tallies, "Tally")[rows]
    sums = kept.sum(1), kept_powers.sum(1), left_powers.sum(1)
    set_fields(own, *sums, 1 / smallest, left_powers.max(1), np.where(kept, violations, 0).max(1), peaks)
    as_records(tallies, "Tally")[rows] = own


@np.errstate(all="ignore")
def keep_coefficients(values: ndarray, flags: ndarray, given: Fields, gain: float) -> None:
    gains = np.repeat(as_records(given.cuts, "Cut")["unit"] * gain, flags.sum(1))
    np.multiply(_unfolded(given, np.arange(len(flags))).reshape(flags.shape)[flags], gains, values)
