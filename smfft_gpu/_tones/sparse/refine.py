"""The joint least-squares fit of every tone's frequency and amplitude, on random elements."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy
from numpy import ndarray

from ..found import mean_envelope, wrapped

# Tones closer than this, in bins on every axis, cannot be told from one tone that is not steady.
RESOLUTION = 0.9
SCAN = np.arange(-6, 6.1, 0.5)
_MOST_STEPS, _LONGEST_STEP = 12, 0.4
_WAVES_AT_ONCE, _WORK_PER_WAVE = 2**20, 200
# Tones in a chain with links this many bins long are a crowd, from three on.
_LINK = 1.6
# The work that steady tones need, over the cube of their number: 40 steps, on 32 samples for each.
_WORK_OF_TONES = 40 * 32 * 4
# A change of amplitude counts from this many standard errors on.
GROWTH_SIGMAS = 6


class Fit:
    """Frequencies are in turns a step. Amplitudes, and `residual`, are in the units of `samples`.

    Attributes:
        decays: Rates a step. They stay zero unless `decay` is set.
        work_left: In products. Once it is used up, fits take fewer steps.
    """

    def __init__(self, shape: tuple[int, ...], log_odds: float, decay: bool, work: float) -> None:
        self.sizes, self.log_odds, self.decay, self.work_left = np.array(shape, float), log_odds, decay, work
        self.axes = np.flatnonzero(self.sizes > 1)
        self.cells, self.samples, self.residual = np.zeros((0, len(shape))), np.zeros(0, complex), np.zeros(0, complex)
        # A pole is a frequency, with its decay over 2 pi as the imaginary part.
        self.poles, self.amplitudes = np.zeros((0, len(shape)), complex), np.zeros(0, complex)
        # For each tone, the largest change of its amplitude along an axis, and that change's standard error.
        self.growth = self.growth_error = np.zeros(0)

    @property
    def frequencies(self) -> ndarray:
        return self.poles.real

    @property
    def decays(self) -> ndarray:
        return 2 * np.pi * self.poles.imag

    @property
    def levels(self) -> ndarray:
        return np.abs(self.amplitudes) * mean_envelope(self.decays, self.sizes)

    @property
    def crowded(self) -> ndarray:
        """Flags for the tones in crowds."""
        crowds = scipy.sparse.csgraph.connected_components(self.distances(self.frequencies, self.frequencies) < _LINK)[
            1
        ]
        return np.bincount(crowds)[crowds] > 2

    @property
    def is_exhausted(self) -> bool:
        """Tones that stand apart earn more work. Crowds only cover unsteady peaks, which could go on without end."""
        return self.work_left < 0 and self.work_left + _WORK_OF_TONES * float(np.sum(~self.crowded)) ** 3 < 0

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

    def waves(self, poles: ndarray) -> Iterator[tuple[slice, ndarray]]:
        step = max(64, _WAVES_AT_ONCE // (1 + len(poles) * (1 + len(self.axes))))
        self.work_left -= _WORK_PER_WAVE * len(self.cells) * len(poles)
        for first in range(0, len(self.cells), step):
            rows = slice(first, first + step)
            turns = self.cells[rows] @ (poles if self.decay else poles.real).T
            yield rows, np.exp(2j * np.pi * (turns - np.rint(turns.real)))

    def distances(self, first: ndarray, second: ndarray) -> ndarray:
        """In bins, on the axis where it is greatest."""
        gaps = [
            np.abs(wrapped(a[:, None] - b)) * size for a, b, size in zip(first.T, second.T, self.sizes, strict=True)
        ]
        return np.max(gaps, axis=0)

    def scan(self, frequencies: ndarray, axis: int) -> ndarray:
        """The residual's amplitude at SCAN bins from each frequency along an axis, in rows."""
        probes = np.exp(-2j * np.pi * np.outer(SCAN, self.centred[:, np.searchsorted(self.axes, axis)])) * self.residual
        return np.abs(sum(probes[:, rows] @ waves.conj() for rows, waves in self.waves(frequencies))) / len(
            self.samples
        )

    def climb(self, frequencies: ndarray) -> tuple[ndarray, ndarray]:
        """Moves each frequency, an axis at a time, to the residual's tallest peak nearby; returns its height too."""
        frequencies, heights = frequencies.copy(), np.zeros(len(frequencies))
        for axis in self.axes.tolist():
            scan = self.scan(frequencies, axis)
            frequencies[:, axis] += SCAN[scan.argmax(0)] / self.sizes[axis]
            heights = scan.max(0)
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
        merged = np.concatenate([self.poles, frequencies[real]])
        kept = self._apart(merged.real, np.concatenate([np.full(len(self.frequencies), np.inf), heights[real]]))[:most]
        if len(kept) > len(self.frequencies):
            self.poles = merged[kept]
            self.refine()
            self.prune(floor)

    def prune(self, floor: float) -> None:
        while not (large := self.levels > max(self.significant, floor)).all():
            self.poles = self.poles[large]
            self.refine()

    def _step(self) -> float:
        """One Gauss-Newton step. Returns its size, in standard errors.

        Each tone gets a complex slope along each axis: its imaginary part moves the frequency, and its
        real part is a change of amplitude, which a steady tone does not have, and which moves the decay.
        """
        count, columns = len(self.frequencies), 1 + len(self.axes)
        self.work_left -= len(self.samples) * (count * columns) ** 2
        gram, target = np.zeros((count * columns,) * 2, complex), np.zeros(count * columns, complex)
        for rows, waves in self.waves(self.poles):
            design = np.hstack([waves, *(waves * positions[:, None] for positions in self.centred[rows].T)])
            gram += (adjoint := design.conj().T) @ design
            target += adjoint @ self.samples[rows]
        inverse = scipy.linalg.inv(gram + 1e-13 * len(self.samples) * np.eye(len(gram)))
        weights = (inverse @ target).reshape(columns, count)
        misfit = max(np.vdot(self.samples, self.samples).real - np.vdot(target, weights.ravel()).real, 0)
        sizes = np.abs(weights[0]) + 1e-300
        slopes = weights[1:] * weights[0].conj() / sizes / sizes
        spreads = np.sqrt(np.abs(inverse.diagonal()).reshape(columns, count)[1:] / 2) / sizes
        moves = slopes.imag - 1j * slopes.real * self.decay
        steps = moves.T / np.maximum(2 * np.pi, abs(moves.T) / _LONGEST_STEP)
        self.poles[:, self.axes] += steps / self.sizes[self.axes]
        self.growth, self.growth_error = np.abs(slopes.real).max(0), spreads.max(0)
        rounding = 1e-15 * self.sizes.max()
        return float(np.max(np.abs(moves) / (spreads * math.sqrt(misfit / len(self.samples)) + 1e-6 + rounding)))

    def refine(self) -> None:
        for _ in range(_MOST_STEPS if len(self.frequencies) and len(self.axes) else 0):
            if self._step() < 0.3 or self.is_exhausted:
                break
            if np.sum(self.distances(self.frequencies, self.frequencies) < RESOLUTION) > len(self.frequencies):
                self.poles = self.poles[self._apart(self.frequencies, -self.growth_error)]
                self.growth = self.growth_error = np.zeros(len(self.frequencies))
        self.fit_amplitudes()

    def fit_amplitudes(self) -> None:
        self.poles = wrapped(self.frequencies) + 1j * self.poles.imag
        gram, target = np.zeros((len(self.frequencies),) * 2, complex), np.zeros(len(self.frequencies), complex)
        blocks = list(self.waves(self.poles))
        for rows, waves in blocks:
            gram += (adjoint := waves.conj().T) @ waves
            target += adjoint @ self.samples[rows]
        self.amplitudes = np.linalg.lstsq(gram, target)[0] if len(target) else target
        self.residual = self.samples - np.concatenate([waves @ self.amplitudes for _, waves in blocks])

    def mirror(self) -> None:
        """Makes the tones of a real signal exact conjugate pairs."""
        order = np.argsort(-self.levels)
        poles, frequencies = self.poles[order], self.frequencies[order]
        own_mirror = (np.abs(wrapped(2 * frequencies)) * self.sizes).max(1) < RESOLUTION
        paired = ~own_mirror & ~np.tril(self.distances(frequencies, -frequencies) < RESOLUTION, -1).any(1)
        alone = np.rint(2 * frequencies[own_mirror]) / 2 + 1j * poles[own_mirror].imag
        self.poles = np.concatenate([poles[paired], -poles[paired].conj(), alone])
        sources = np.concatenate([order[paired], order[paired], order[own_mirror]])
        if len(self.axes):
            self.growth, self.growth_error = self.growth[sources], self.growth_error[sources]
        self.fit_amplitudes()
