"""See dense.cu, largest.cu and twiddles.h. Here the whole spectrum is written out first."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ..declarations import KERNEL, as_records
from .common import power
from .verdict import Fields, relative_floor

_FLAT_BITS = 2**40 - 1


def _unfolded(given: Fields) -> ndarray:
    """(signals, lines, last axis), in the order of the result."""
    (shape, firsts), stored, batch = given.dense_axes.T, given.stored, len(given.units)
    coefficients, whole = given.coefficients.reshape(batch, *shape[:-1], stored), np.empty((batch, *shape), complex)
    scales, axes = (1 / (given.units * given.size)).reshape(-1, *[1] * len(shape)), tuple(range(1, whole.ndim))
    np.multiply(coefficients.real, scales, whole.real[..., :stored])
    np.multiply(coefficients.imag, -scales if given.conjugated else scales, whole.imag[..., :stored])
    if stored < shape[-1]:
        mirrored = np.flip(whole[..., 1 : shape[-1] - stored + 1], axes)
        is_turned = len(axes) > 1 and not given.carries
        np.conjugate(np.roll(mirrored, 1, axes[:-1]) if is_turned else mirrored, whole[..., stored:])
    if firsts.any():
        whole = np.roll(whole, -firsts, axes)
    return whole.reshape(batch, -1, shape[-1])


def _by_segment(join: np.ufunc, lines: ndarray) -> ndarray:
    return join.reduceat(lines, np.arange(0, lines.shape[2], KERNEL.SEGMENT), 2).reshape(len(lines), -1)


def _inverse_of_least(powers: ndarray, among: ndarray) -> ndarray:
    return 1 / np.maximum(np.where(among, powers, np.inf).min((1, 2)), 1e-300)


@np.errstate(all="ignore")
def range_coefficients(overviews: ndarray, ranges: ndarray, given: Fields) -> None:
    powers, (shape, firsts) = power(_unfolded(given)), given.dense_axes.T
    ranges[...] = np.stack([_by_segment(join, powers) for join in (np.add, np.minimum, np.maximum)], 2)
    overviews[:, 0], overviews[:, 1] = ranges[..., 0].sum(1), _inverse_of_least(powers, powers > 0)
    powers = powers.reshape(len(powers), -1)
    powers[:, np.ravel_multi_index(-firsts % shape, shape)] = 0
    overviews[:, 2] = (powers.max(1).view(np.int64) & ~_FLAT_BITS | powers.argmax(1)).view(float)


@np.errstate(all="ignore")
def tally_coefficients(
    tallies: ndarray, counts: ndarray, flags: ndarray, cuts: ndarray, given: Fields, nonnegative: int
) -> None:
    powers = power(values := _unfolded(given))
    kept = ~(powers <= as_records(cuts, "Cut")["level"][:, None, None] ** 2)
    flags[...], counts[...], left = kept.reshape(flags.shape), _by_segment(np.add, kept), np.where(kept, 0, powers)
    tallies[:, :3] = np.transpose([counts.sum(1), np.where(kept, powers, 0).sum((1, 2)), left.sum((1, 2))])
    tallies[:, 3], tallies[:, 4] = _inverse_of_least(powers, kept), left.max((1, 2))
    if nonnegative:
        tallies[:, 5] = np.where(kept, power(values - np.maximum(values.real, 0)), 0).max((1, 2))
    tallies[as_records(cuts, "Cut")["stands"] > 0] = 0


@np.errstate(all="ignore")
def keep_coefficients(values: ndarray, indexing: Fields, flags: ndarray, given: Fields, gain: float) -> None:
    np.multiply(_unfolded(given).reshape(flags.shape)[flags], np.repeat(given.units * gain, flags.sum(1)), values)
    if indexing.indexed:
        lows, shape = indexing.extents.T
        indexing.indices[...] = np.column_stack(np.unravel_index(flags.nonzero()[1], shape)) + lows


def _whole_spectra(given: Fields, shape: ndarray) -> ndarray:
    """(signals, size), in the order of the FFT."""
    lines = given.coefficients.reshape(len(given.coefficients), -1, given.stored)
    whole = np.zeros((*lines.shape[:2], given.width), complex)
    whole[..., : given.stored] = lines.conj() if given.conjugated else lines
    whole, hidden = whole.reshape(len(whole), -1), np.flatnonzero(np.arange(given.size) % given.width >= given.stored)
    whole[:, hidden] = whole[:, np.ravel_multi_index(-np.array(np.unravel_index(hidden, shape)), shape, "wrap")].conj()
    return whole


@np.errstate(all="ignore")
def pick_largest(
    tallies: ndarray,
    cuts: ndarray,
    units: ndarray,
    batch: Fields,
    extents: ndarray,
    given: Fields,
    fft_error: float,
    rules: Fields,
) -> None:
    (lows, shape), twice = extents.T, 2 * (np.arange(given.size) // given.half_pitch % given.half_length)
    places = np.flatnonzero(twice <= given.half_length)
    values, weights = _whole_spectra(given, shape)[:, places], 1 + (twice[places] % given.half_length > 0)
    largest = np.maximum(abs(values.real), abs(values.imag)).max(1)
    scales = np.where((largest > 1e-9) & (largest < 1e9), 1, np.maximum(largest, 1e-300))
    units[...] = np.where(np.isfinite(largest), scales / given.size, np.inf)
    values = np.where(np.isfinite(largest)[:, None], values * (1 / scales)[:, None], 0)
    order = np.argsort(-(powers := power(values)), 1, kind="stable")
    powers, weights, top = np.take_along_axis(powers, order, 1), weights[order], min(batch.capacity, len(places))
    total = (weights * powers).sum(1)
    floors = relative_floor(np.sqrt((weights * powers)[:, top:].sum(1) / total), 0, rules) ** 2 * total
    kept = (np.arange(len(places)) < top) & (powers > floors[:, None])
    batch.tally[...], batch.values[:, :top] = kept.sum(1), np.take_along_axis(values, order[:, :top], 1)
    batch.indices[:, :top] = (np.stack(np.unravel_index(places[order[:, :top]], shape), 2) - lows) % shape + lows
    sums = [np.where(among, weights * powers, 0).sum(1) for among in (kept, ~kept)]
    ends = np.where(kept, 1 / powers, 0).max(1), np.where(kept, 0, powers).max(1)
    tallies[...] = np.column_stack([batch.tally, *sums, *ends, 0 * total])
    as_records(cuts, "Cut")["arithmetic"] = fft_error * np.sqrt(total)


@np.errstate(all="ignore")
def apply_twiddles(table: ndarray, fine: ndarray, coarse: ndarray) -> None:
    rows = table.reshape(len(table), -1)
    for first, factors in zip(range(0, len(rows), len(fine)), coarse, strict=True):
        block = rows[first : first + len(fine)]
        block *= fine[: len(block)] * factors
