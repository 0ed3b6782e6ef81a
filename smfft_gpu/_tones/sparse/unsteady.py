"""Telling the tones of a fit that stand for one unsteady peak from their steady neighbours."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .refine import GROWTH_SIGMAS, SCAN, Fit, linked_groups

# Tones this many bins apart are one peak, unless the smaller has under this share of the larger one's size.
_CLOSE, _COMPARABLE = 2.5, 0.3
# Beside an unsteady tone, one with under this share of its size over their distance in bins only mends its misfit.
_SKIRT = 0.5
# A neighbour's misfit disturbs a steady tone by under this share of its size; and the fit's own error, by this.
_DISTURBANCE, _OWN_ERROR = 0.15, 1e-6


def _level_of(fit: Fit, members: ndarray) -> float:
    sums = (waves @ fit.amplitudes[members] for _, waves in fit.waves(fit.poles[members]))
    return float(np.sqrt(sum(np.vdot(each, each).real for each in sums) / len(fit.cells)))


def _misfits(fit: Fit, scans: ndarray, floor: float) -> ndarray:
    """The size of what each tone gets wrong, where that is more than noise. A crowd is never right."""
    sizes, left = fit.levels, scans[:, abs(SCAN) < _CLOSE].max((0, 1))
    least = np.maximum(floor, _OWN_ERROR * sizes)
    changes = (fit.growth > GROWTH_SIGMAS * fit.noise_at_tones * fit.growth_error) & (not fit.decay)
    misfits = np.maximum(fit.growth * sizes * changes / 4, left * (left > 1.2 * fit.significant(fit.noise_at_tones)))
    return np.maximum(misfits * (misfits > least), least * fit.crowded)


def _peaks(fit: Fit, misfits: ndarray) -> list[ndarray]:
    """The tones of each, the tallest first. A tone joins the one whose skirt is the highest where it lies."""
    sizes, distances, numbers = fit.levels, fit.distances(fit.frequencies, fit.frequencies), np.arange(len(misfits))
    may_join = (distances <= SCAN[-1]) & (misfits > 0) & (sizes > sizes[:, None])
    skirts = may_join * _SKIRT * sizes / np.maximum(distances, 1)
    links = may_join & (distances < _CLOSE) & (misfits[:, None] > 0) & (sizes[:, None] > _COMPARABLE * sizes)
    links[numbers, skirts.argmax(1)] |= skirts.max(1) > sizes
    peaks, order = linked_groups(links), np.argsort(-sizes)
    return [order[peaks[order] == peak] for peak in range(peaks.max() + 1)]


def settle_unsteady(fit: Fit, floor: float) -> tuple[ndarray, ndarray]:
    """Cuts each unsteady peak down to its tallest tone, and drops the decays that are mere noise.

    Returns each tone's level, and flags for the unsteady ones.
    """
    if not (len(fit.poles) and len(fit.axes)):
        return fit.levels, np.zeros(len(fit.poles), bool)
    least_decay = np.maximum(GROWTH_SIGMAS * fit.noise * fit.growth_error, 4 * floor / fit.levels)
    if fit.decay:
        fit.poles.imag *= abs(fit.decays) * fit.sizes > least_decay[:, None]
        fit.fit_amplitudes()
    scans = np.array([fit.scan(fit.frequencies, axis)[0] for axis in fit.axes.tolist()])
    misfits, sizes = _misfits(fit, scans, floor), fit.levels
    peaks = _peaks(fit, misfits)
    tallest = np.array([members[0] for members in peaks])
    levels = np.array([_level_of(fit, members) if len(members) > 1 else sizes[members[0]] for members in peaks])
    wrong = np.array([np.hypot(misfits[members[0]], np.linalg.norm(sizes[members[1:]])) for members in peaks])
    fit.poles, fit.amplitudes = fit.poles[tallest], fit.amplitudes[tallest]
    beside_a_worse = ((fit.distances(fit.frequencies, fit.frequencies) <= 2 * SCAN[-1]) & (wrong > wrong[:, None])).any(
        1
    )
    unsteady = wrong > _DISTURBANCE * levels * beside_a_worse
    # What the fit has left around a peak is part of it, unless it is a worse one's.
    left = np.square(scans[..., tallest]).sum((0, 1)) * (SCAN[1] - SCAN[0]) * ~beside_a_worse
    return np.where(unsteady, np.sqrt(levels**2 + left), sizes[tallest]), unsteady
