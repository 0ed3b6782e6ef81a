"""The joint least-squares fit of every tone's frequency and amplitude, on random elements."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy
from numpy import ndarray

# Tones closer than this, in bins on every axis, cannot be told from one tone that is not steady.
RESOLUTION = 0.9
_CROWDED = 1.6
_SCAN = np.arange(-6, 6.1, 0.5)
_MOST_STEPS = 12
_WAVES_AT_ONCE = 2**20
_GROWTH_SIGMAS = 6


def wrapped(frequencies: ndarray) -> ndarray:
    return frequencies - np.floor(frequencies + 0.5)


class Fit:
    """Frequencies are in turns a step. Amplitudes, and `residual`, are in the units of `samples`."""

    def __init__(self, shape: tuple[int, ...], log_odds: float) -> None:
        self.sizes, self.log_odds = np.array(shape, float), log_odds
        self.axes = np.flatnonzero(self.sizes > 1)
        self.cells, self.samples, self.residual = np.zeros((0, len(shape))), np.zeros(0, complex), np.zeros(0, complex)
        self.frequencies, self.amplitudes = np.zeros((0, len(shape))), np.zeros(0, complex)
        # For each tone, the largest change of its amplitude along an axis, and that change's standard error.
        self.growth = self.growth_error = np.zeros(0)

    def observe(self, cells: ndarray, samples: ndarray) -> None:
        self.cells, self.samples = cells.astype(float), samples
        self.centred = ((cells - (self.sizes - 1) / 2) / self.sizes)[:, self.axes]
        self.refine()

    @property
    def noise(self) -> float:
        freedom = max(len(self.samples) - len(self.amplitudes) * (1 + len(self.axes) / 2), 1)
        return math.sqrt(np.vdot(self.residual, self.residual).real / freedom)

    @property
    def significant(self) -> float:
        """The amplitude that noise alone does not reach, at any frequency that a search may try."""
        tries = min(float(np.log(self.sizes).sum()) + 2, 16)
        return self.noise * math.sqrt((self.log_odds + tries) / len(self.samples))

    def _waves(self, frequencies: ndarray) -> Iterator[tuple[slice, ndarray]]:
        step = max(64, _WAVES_AT_ONCE // (1 + len(frequencies) * (1 + len(self.axes))))
        for first in range(0, len(self.cells), step):
            rows = slice(first, first + step)
            turns = self.cells[rows] @ frequencies.T
            yield rows, np.exp(2j * np.pi * (turns - np.rint(turns)))

    def distances(self, first: ndarray, second: ndarray) -> ndarray:
        """In bins, on the axis where it is greatest."""
        gaps = [
            np.abs(wrapped(a[:, None] - b)) * size for a, b, size in zip(first.T, second.T, self.sizes, strict=True)
        ]
        return np.max(gaps, axis=0)

    def climb(self, frequencies: ndarray) -> tuple[ndarray, ndarray]:
        """Moves each frequency, an axis at a time, to the residual's tallest peak nearby; returns its height too."""
        frequencies, heights = frequencies.copy(), np.zeros(len(frequencies))
        for axis, positions in zip(self.axes, self.centred.T, strict=True):
            probes = np.exp(-2j * np.pi * np.outer(_SCAN, positions)) * self.residual
            scan = np.abs(sum(probes[:, rows] @ waves.conj() for rows, waves in self._waves(frequencies)))
            frequencies[:, axis] += _SCAN[scan.argmax(0)] / self.sizes[axis]
            heights = scan.max(0) / len(self.samples)
        return frequencies, heights

    def _apart(self, frequencies: ndarray, ranks: ndarray) -> ndarray:
        """Those with no higher-ranked one within the resolution, highest first."""
        near = self.distances(frequencies, frequencies) < RESOLUTION
        kept: list[int] = []
        for tone in np.argsort(-ranks, kind="stable").tolist():
            if not near[tone][kept].any():
                kept.append(tone)
        return np.array(kept, int)

    def add(self, rough: ndarray, floor: float, most: int) -> None:
        """Adds the rough frequencies that the residual bears out."""
        frequencies, heights = self.climb(rough)
        # Side lobes of much taller peaks would pass too; they wait until those are subtracted.
        real = heights > max(self.significant, 0.6 * floor, 0.25 * heights.max(initial=0))
        merged = np.concatenate([self.frequencies, frequencies[real]])
        kept = self._apart(merged, np.concatenate([np.full(len(self.frequencies), np.inf), heights[real]]))[:most]
        if len(kept) > len(self.frequencies):
            self.frequencies = merged[kept]
            self.refine()
            self.prune(floor)

    def prune(self, floor: float) -> None:
        while not (large := np.abs(self.amplitudes) > max(self.significant, floor)).all():
            self.frequencies = self.frequencies[large]
            self.refine()

    def _step(self) -> float:
        """One Gauss-Newton step. Returns its size, in standard errors.

        Each tone gets a complex slope along each axis: its imaginary part moves the frequency, and its
        real part is a change of amplitude, which a steady tone does not have.
        """
        count, columns = len(self.frequencies), 1 + len(self.axes)
        gram, target = np.zeros((count * columns,) * 2, complex), np.zeros(count * columns, complex)
        for rows, waves in self._waves(self.frequencies):
            design = np.hstack([waves, *(waves * positions[:, None] for positions in self.centred[rows].T)])
            gram += (adjoint := design.conj().T) @ design
            target += adjoint @ self.samples[rows]
        inverse = scipy.linalg.inv(gram + 1e-13 * len(self.samples) * np.eye(len(gram)))
        weights = (inverse @ target).reshape(columns, count)
        misfit = max(np.vdot(self.samples, self.samples).real - np.vdot(target, weights.ravel()).real, 0)
        sizes = np.abs(weights[0]) + 1e-300
        slopes = weights[1:] * weights[0].conj() / sizes / sizes
        spreads = np.sqrt(np.abs(inverse.diagonal()).reshape(columns, count)[1:] / 2) / sizes
        self.frequencies[:, self.axes] += np.clip(slopes.imag.T / (2 * np.pi), -0.4, 0.4) / self.sizes[self.axes]
        self.growth, self.growth_error = np.abs(slopes.real).max(0), spreads.max(0)
        rounding = 1e-15 * self.sizes.max()
        return float(np.max(np.abs(slopes.imag) / (spreads * math.sqrt(misfit / len(self.samples)) + 1e-6 + rounding)))

    def refine(self) -> None:
        for _ in range(_MOST_STEPS if len(self.frequencies) and len(self.axes) else 0):
            if self._step() < 0.3:
                break
            if np.sum(self.distances(self.frequencies, self.frequencies) < RESOLUTION) > len(self.frequencies):
                self.frequencies = self.frequencies[self._apart(self.frequencies, -self.growth_error)]
                self.growth = self.growth_error = np.zeros(len(self.frequencies))
        self.fit_amplitudes()

    def fit_amplitudes(self) -> None:
        self.frequencies = wrapped(self.frequencies)
        gram, target = np.zeros((len(self.frequencies),) * 2, complex), np.zeros(len(self.frequencies), complex)
        blocks = list(self._waves(self.frequencies))
        for rows, waves in blocks:
            gram += (adjoint := waves.conj().T) @ waves
            target += adjoint @ self.samples[rows]
        self.amplitudes = np.linalg.lstsq(gram, target)[0] if len(target) else target
        self.residual = self.samples - np.concatenate([waves @ self.amplitudes for _, waves in blocks])

    def settle_unsteady(self, floor: float) -> int:
        """Cuts each cluster that mimics a drifting or decaying tone down to its tallest member. Returns how many."""
        if not (len(self.frequencies) and len(self.axes)):
            return 0
        sizes, distances = np.abs(self.amplitudes), self.distances(self.frequencies, self.frequencies)
        crowds = scipy.sparse.csgraph.connected_components(distances < _CROWDED)[1]
        unsteady = (
            (np.bincount(crowds)[crowds] > 2)
            | ((self.growth > _GROWTH_SIGMAS * self.noise * self.growth_error) & (self.growth * sizes > 4 * floor))
            | (self.climb(self.frequencies)[1] > max(1.2 * self.significant, floor))
        )
        if not unsteady.any():
            return 0
        linked = (distances <= _SCAN[-1]) & (unsteady | unsteady[:, None])
        clusters = scipy.sparse.csgraph.connected_components(linked)[1]
        tallest = [max(np.flatnonzero(clusters == cluster), key=sizes.__getitem__) for cluster in np.unique(clusters)]
        self.frequencies = self.frequencies[tallest]
        self.refine()
        return len(np.unique(clusters[unsteady]))

    def mirror(self) -> None:
        """Makes the tones of a real signal exact conjugate pairs."""
        frequencies = self.frequencies[np.argsort(-np.abs(self.amplitudes))]
        own_mirror = (np.abs(wrapped(2 * frequencies)) * self.sizes).max(1) < RESOLUTION
        partners = np.tril(self.distances(frequencies, -frequencies) < RESOLUTION, -1).any(1)
        pairs = frequencies[~own_mirror & ~partners]
        self.frequencies = np.concatenate([pairs, -pairs, np.rint(2 * frequencies[own_mirror]) / 2])
        self.fit_amplitudes()
