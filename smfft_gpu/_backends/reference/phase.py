"""See phase.cu. Bins with the same number of terms are decoded together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .common import append, listed, power


class _Pass(NamedTuple):
    axes: ndarray
    probes: ndarray
    pivot: int
    stored: int
    mirrored: int
    depth: int

    def records(self, row: ndarray, start: int) -> ndarray:
        width = self.stored + len(self.probes) * self.depth
        return row[start : start + width * self.axes[:, 1].prod()].reshape(-1, width)

    def model(self, steps: ndarray) -> ndarray:
        """The records, on a new last axis, of unit terms whose indices times the stride are `steps`."""
        sizes = self.axes[:, 0]
        turns = steps[..., self.pivot, None] * np.arange(self.stored) % sizes[self.pivot] / sizes[self.pivot]
        moved = [
            turns[..., : self.depth] + steps[..., axis, None] * reach % sizes[axis] / sizes[axis]
            for axis, reach in self.probes
        ]
        return np.exp(2j * np.pi * np.concatenate([turns, *moved], axis=-1))

    def mirror(self, records: ndarray) -> ndarray:
        return np.concatenate([records[..., self.mirrored : 0 : -1].conj(), records], axis=-1)


def _least_squares(columns: ndarray, targets: ndarray) -> tuple[ndarray, ndarray]:
    """For (bins, order, rows) columns: the weights, and the mean power of what is new in each column and the target."""
    order, rows = columns.shape[1:]
    augmented = np.pad(np.concatenate([columns, targets[:, None]], 1), ((0, 0), (0, 0), (0, 1)))
    triangles = np.asarray(np.linalg.qr(augmented.swapaxes(1, 2), mode="r"))
    new = power(np.diagonal(triangles, axis1=1, axis2=2)) / rows
    regular = new[:, :order].min(1)[:, None, None] > 1e-60
    squares = np.where(regular, triangles[:, :order, :order], np.eye(order))
    return np.linalg.solve(squares, triangles[:, :order, order:])[..., 0], new


def peel(
    records: ndarray,
    start: int,
    phase_axes: ndarray,
    probes: ndarray,
    pivot: int,
    stored: int,
    depth: int,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    skipped: ndarray,
    scale: float,
) -> None:
    layout = _Pass(phase_axes, probes, pivot, stored, 0, depth)
    sizes, divisors, strides = phase_axes.T[:3]
    for signal, row in enumerate(records):
        terms, amplitudes = (listed(array, tally, signal)[skipped[signal] :] for array in (indices, values))
        models = scale * amplitudes[:, None] * layout.model(terms * strides % sizes)
        np.add.at(layout.records(row, start), np.ravel_multi_index((terms % divisors).T, divisors), models)


def _angles(layout: _Pass, records: ndarray, recurrences: ndarray) -> ndarray:
    """(bins, order, axes), in turns."""
    count, order = recurrences.shape
    companions = np.tile(np.eye(order, k=1, dtype=complex), (count, 1, 1))
    companions[:, -1] = recurrences
    angles = np.zeros((count, order, len(layout.axes)))
    angles[..., layout.pivot] = np.angle(np.linalg.eigvals(companions)) / (2 * np.pi)
    if len(layout.probes):
        powers = np.exp(2j * np.pi * angles[..., layout.pivot, None] * np.arange(layout.depth))
        near = _least_squares(powers, records[:, : layout.depth])[0]
        for number, (axis, reach) in enumerate(layout.probes):
            far = _least_squares(powers, records[:, layout.stored + number * layout.depth :][:, : layout.depth])[0]
            change = np.angle(far * near.conj()) / (2 * np.pi) - reach * angles[..., axis]
            angles[..., axis] += (change - np.rint(change)) / reach
    return angles


def _decode(
    layout: _Pass, records: ndarray, bins: ndarray, recurrences: ndarray, zero: float
) -> tuple[ndarray, ndarray, ndarray]:
    """Which bins decode cleanly, and their indices and values."""
    sizes, divisors, strides, inverse_strides, lows = layout.axes.T
    residues = np.stack(np.unravel_index(bins, divisors), axis=1)[:, None] * strides % divisors
    multiples = np.rint((_angles(layout, records, recurrences) * sizes - residues) / divisors)
    steps = (residues + divisors * multiples.astype(np.int64)) % sizes
    amplitudes, new = _least_squares(layout.mirror(layout.model(steps)), layout.mirror(records))
    significant = power(amplitudes) * new[:, -2:-1] > 100 * zero
    clean = (new[:, -1] <= zero) & (new[:, :-1] >= 1e-7).all(1) & significant.all(1)
    found = (steps[clean] * inverse_strides - lows) % sizes + lows
    return clean, found.reshape(-1, len(sizes)), amplitudes[clean].ravel()


def decode_bins(
    records: ndarray,
    start: int,
    phase_axes: ndarray,
    probes: ndarray,
    pivot: int,
    stored: int,
    mirrored: int,
    depth: int,
    signal_moments: ndarray,
    gain: float,
    tolerance: float,
    noise: float,
    peaks: ndarray,
    pending: ndarray,
    unresolved: ndarray,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
) -> None:
    layout, max_order = _Pass(phase_axes, probes, pivot, stored, mirrored, depth), (mirrored + stored) // 2
    for signal, row in enumerate(records):
        if start and not pending[signal]:
            continue
        scaled_noise = min(noise / max(float(peaks[signal]), 1e-300), 1)
        zero = tolerance * gain * signal_moments[signal, :, 0].sum() + scaled_noise**2
        own = layout.records(row, start)
        hankels = np.lib.stride_tricks.sliding_window_view(layout.mirror(own), max_order + 1, axis=1)
        waiting = np.flatnonzero(power(own).mean(1) > zero)
        for order in range(1, max_order + 1):
            if not len(waiting):
                break
            recurrences, new = _least_squares(hankels[waiting, :order], hankels[waiting, order])
            ready = np.flatnonzero(new[:, -1] <= zero * 4**order)
            clean, found, amplitudes = _decode(layout, own[waiting[ready]], waiting[ready], recurrences[ready], zero)
            append(indices, values, tally, signal, found, amplitudes)
            waiting = np.delete(waiting, ready[clean])
        unresolved[signal] = len(waiting) > 0
