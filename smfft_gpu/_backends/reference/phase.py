"""See phase.cu. Bins with the same number of terms are decoded together."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .common import append, listed, power


def _roots_of_unity(steps: ndarray, size: int) -> ndarray:
    return np.exp(2j * np.pi * (steps % size / size))


def _nearest_steps(nodes: ndarray, residues: ndarray, size: int, divisor: int) -> ndarray:
    multiples = np.rint((np.angle(nodes) / (2 * np.pi) * size - residues) / divisor)
    return (residues + divisor * multiples.astype(np.int64)) % size


def _least_squares(matrices: ndarray, targets: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """Solutions, mean power left over, and the mean power of the least independent column."""
    order, rows = matrices.shape[2], matrices.shape[1]
    augmented = np.pad(np.concatenate([matrices, targets[..., None]], 2), ((0, 0), (0, 1), (0, 0)))
    triangles = np.linalg.qr(augmented, mode="r")
    diagonals = power(np.diagonal(triangles, axis1=1, axis2=2)) / rows
    weakest = diagonals[:, :order].min(1)
    squares = np.where(weakest[:, None, None] > 1e-200, triangles[:, :order, :order], np.eye(order))
    return np.linalg.solve(squares, triangles[:, :order, order:])[..., 0], diagonals[:, order], weakest


def peel(
    samples: ndarray, start: int, width: int, max_order: int, phase_axes: ndarray, pivot: int, stride: int,
    indices: ndarray, values: ndarray, tally: ndarray,
) -> None:  # fmt: skip
    sizes, divisors, columns, _ = phase_axes.T
    for signal in range(len(samples)):
        terms = listed(indices, tally, signal)
        nodes = _roots_of_unity(terms[:, pivot] * stride, sizes[pivot])
        sequences = listed(values, tally, signal)[:, None] * nodes[:, None] ** np.arange(2 * max_order + 2)
        shifted = [
            sequences[:, :max_order] * _roots_of_unity(terms[:, axis, None], sizes[axis])
            for axis in np.flatnonzero(columns)
        ]
        records = samples[signal, start : start + width * divisors.prod()].reshape(-1, width)
        np.subtract.at(records, np.ravel_multi_index((terms % divisors).T, divisors), np.hstack([sequences, *shifted]))


def _decode(
    records: ndarray, found: ndarray, recurrences: ndarray, max_order: int, phase_axes: ndarray, pivot: int,
    stride: int, inverse_stride: int, zero: float,
) -> tuple[ndarray, ndarray]:  # fmt: skip
    """`found` is (bins, order, axes) and starts as the bins' own coordinates."""
    sizes, divisors, columns, lows = phase_axes.T
    order, span = recurrences.shape[1], 2 * max_order + 2
    companions = np.tile(np.eye(order, k=1, dtype=complex), (len(records), 1, 1))
    companions[:, -1] = recurrences
    residues = found[..., pivot] * stride % divisors[pivot]
    steps = _nearest_steps(np.linalg.eigvals(companions), residues, sizes[pivot], divisors[pivot])
    found[..., pivot] = steps * inverse_stride % sizes[pivot]
    powers = _roots_of_unity(steps[:, None] * np.arange(span)[:, None], sizes[pivot])
    amplitudes, left, weakest = _least_squares(powers, records[:, :span])
    clean = (left <= zero) & (weakest >= 1e-7)
    for axis in np.flatnonzero(columns):
        shifted, _, weakest = _least_squares(powers[:, :max_order], records[:, columns[axis] :][:, :max_order])
        found[..., axis] = _nearest_steps(shifted * amplitudes.conj(), found[..., axis], sizes[axis], divisors[axis])
        errors = power(shifted - amplitudes * _roots_of_unity(found[..., axis], sizes[axis]))
        clean &= (weakest >= 1e-7) & (errors <= 1e6 * zero).all(1)
    return ((found[clean] - lows) % sizes + lows).reshape(-1, len(sizes)), amplitudes[clean].ravel()


def decode_bins(
    samples: ndarray, start: int, width: int, max_order: int, phase_axes: ndarray, pivot: int, stride: int,
    inverse_stride: int, bins: int, signal_moments: ndarray, tolerance: float, indices: ndarray,
    values: ndarray, tally: ndarray,
) -> None:  # fmt: skip
    for signal in range(len(samples)):
        zero = tolerance * signal_moments[signal, :, 0].sum()
        records = samples[signal, start : start + width * bins].reshape(bins, width)
        hankels = np.lib.stride_tricks.sliding_window_view(records[:, : 2 * max_order + 2], max_order + 1, axis=1)
        waiting = np.flatnonzero(power(hankels[..., 0]).mean(1) > zero)
        for order in range(1, max_order + 1):
            recurrences, left, _ = _least_squares(hankels[waiting, :, :order], hankels[waiting, :, order])
            ready, waiting = waiting[left <= zero], waiting[left > zero]
            coordinates = np.stack(np.unravel_index(ready, phase_axes[:, 1]), axis=1)
            found, amplitudes = _decode(
                records[ready], np.repeat(coordinates[:, None], order, axis=1), recurrences[left <= zero],
                max_order, phase_axes, pivot, stride, inverse_stride, zero,
            )  # fmt: skip
            append(indices, values, tally, signal, found, amplitudes)
