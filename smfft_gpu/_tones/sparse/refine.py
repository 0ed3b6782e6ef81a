"""The joint least-squares fit of every tone's frequency and amplitude, on patches from all over the source."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy
from numpy import ndarray

from ..found import mean_envelope, wrapped
from ..waves import waves_at
from .patches import BoxWaves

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
# A peak this many times as tall as the noise around it could give is no side lobe.
_APART = 2
# The misfit's RMS is measured on this many elements of each patch.
_MEASURED_IN_A_PATCH = 8
# Noise does not raise their median by this factor in one patch.
_BURST = 5


def linked_groups(links: ndarray) -> ndarray:
    """For each row of a square matrix of flags, the number of its group."""
    if np.count_nonzero(links) == np.count_nonzero(links.diagonal()):
        return np.arange(len(links))
    return scipy.sparse.csgraph.connected_components(links)[1]


class Fit:
    """Frequencies are in turns a step. Amplitudes are in the units of `samples`.

    Attributes:
        cells, samples: The middle of each patch, and a row with its elements. `sides` is its shape.
        measured: A few of those columns, in double precision.
        rms, noise: The RMS of the samples, and of the misfit.
        noise_at_tones: For each tone, that of white noise with the misfit's power around its frequency.
        decays: Rates a step. They stay zero unless `decay` is set.
        work_left: In products. Once it is used up, fits take fewer steps.
    """

    def __init__(self, shape: tuple[int, ...], log_odds: float, decay: bool, work: float) -> None:
        self.sizes, self.log_odds, self.decay, self.work_left = np.array(shape, float), log_odds, decay, work
        self.axes = np.flatnonzero(self.sizes > 1)
        self.cells, self.samples, self.sides = np.zeros((0, len(shape))), np.zeros((0, 1), complex), (1,) * len(shape)
        self.rms, self.noise, self.noise_at_tones = 0.0, 0.0, np.zeros(0)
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
        crowds = linked_groups(self.distances(self.frequencies, self.frequencies) < _LINK)
        return np.bincount(crowds)[crowds] > 2

    @property
    def burst(self) -> float:
        """The misfit's size in the worst patch, if it is far above that in the others all over it; else 0."""
        if self._misfit.shape[1] < _MEASURED_IN_A_PATCH:
            return 0.0
        sizes = np.median(abs(self._misfit), 1)
        return float(sizes.max()) * bool(sizes.max() > _BURST * np.median(sizes))

    @property
    def is_exhausted(self) -> bool:
        """Tones that stand apart earn more work. Crowds only cover unsteady peaks, which could go on without end."""
        return self.work_left < 0 and self.work_left + _WORK_OF_TONES * float(np.sum(~self.crowded)) ** 3 < 0

    def observe(self, corners: ndarray, samples: ndarray, sides: tuple[int, ...]) -> None:
        self.cells, self.samples, self.sides = corners + (np.array(sides) - 1) / 2, samples, sides
        self.centred = ((self.cells - (self.sizes - 1) / 2) / self.sizes)[:, self.axes]
        columns = np.unique(np.linspace(0, samples.shape[1] - 1, _MEASURED_IN_A_PATCH).astype(int))
        self._measured_offsets = np.stack(np.unravel_index(columns, sides), 1) - (np.array(sides) - 1) / 2
        self.measured = samples[:, columns].astype(complex)
        self.rms = math.sqrt(np.linalg.vecdot(samples, samples).real.mean(dtype=float) / samples.shape[1])
        self.refine()

    def significant(self, noise: ndarray) -> ndarray:
        """The amplitudes that such noise alone does not reach, at any frequency that a search may try."""
        tries = min(float(np.log(self.sizes).sum()) + 2, 16)
        return noise * math.sqrt((self.log_odds + tries) / self.samples.size)

    def waves(self, poles: ndarray) -> Iterator[tuple[slice, ndarray]]:
        """At the middles of the patches."""
        step = max(64, _WAVES_AT_ONCE // (1 + len(poles) * (1 + len(self.axes))))
        self.work_left -= _WORK_PER_WAVE * len(self.cells) * len(poles)
        for first in range(0, len(self.cells), step):
            rows = slice(first, first + step)
            yield rows, waves_at(self.cells[rows], poles if self.decay else poles.real)

    def _within(self, poles: ndarray) -> BoxWaves:
        self.work_left -= self.samples.size * len(poles)
        return BoxWaves.of(self.sides, poles)

    def _noise_of(self, shares: ndarray) -> ndarray:
        """From the misfit's (patches, frequencies) shares. With single elements, it is the same at all of those."""
        freedom = max(1 - len(self.amplitudes) * (1 + len(self.axes) / 2) / self.samples.size, 1 / self.samples.size)
        return np.sqrt(np.mean(shares.real**2 + shares.imag**2, 0) * self.samples.shape[1] / freedom)

    def distances(self, first: ndarray, second: ndarray) -> ndarray:
        """In bins, on the axis where it is greatest."""
        gaps = [
            np.abs(wrapped(a[:, None] - b)) * size for a, b, size in zip(first.T, second.T, self.sizes, strict=True)
        ]
        return np.max(gaps, axis=0)

    def scan(self, frequencies: ndarray, axis: int) -> tuple[ndarray, ndarray]:
        """The misfit's amplitude at SCAN bins from each frequency along an axis, in rows; and its noise around each."""
        within = self._within(frequencies)
        shares = (
            within.shares_of(self.samples) - self._at_middles @ within.overlaps(BoxWaves.of(self.sides, self.poles)).T
        )
        probes = waves_at(-SCAN[:, None], self.centred[:, [np.searchsorted(self.axes, axis)]])
        sums = sum(probes[:, rows] @ (shares[rows] * waves.conj()) for rows, waves in self.waves(frequencies))
        return np.abs(sums) / len(self.cells), self._noise_of(shares)

    def climb(self, frequencies: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """Moves each frequency, an axis at a time, to the misfit's tallest peak nearby. Also its height and noise."""
        frequencies, (heights, noise) = frequencies.copy(), np.zeros((2, len(frequencies)))
        for axis in self.axes.tolist():
            scan, noise = self.scan(frequencies, axis)
            frequencies[:, axis] += SCAN[scan.argmax(0)] / self.sizes[axis]
            heights = scan.max(0)
        return frequencies, heights, noise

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
        if not len(rough):
            return
        frequencies, heights, noise = self.climb(rough)
        # Side lobes of much taller peaks wait until those are subtracted. They raise the noise around them.
        among_the_tallest = heights > np.maximum(
            self.significant(np.minimum(noise, self.noise)), 0.25 * heights.max(initial=0)
        )
        real = (among_the_tallest | (heights > _APART * self.significant(noise))) & (heights > 0.6 * floor)
        merged = np.concatenate([self.poles, frequencies[real]])
        kept = self._apart(merged.real, np.concatenate([np.full(len(self.frequencies), np.inf), heights[real]]))[:most]
        if len(kept) > len(self.frequencies):
            self.poles = merged[kept]
            self.refine()
            self.prune(floor)

    def prune(self, floor: float) -> None:
        while not (large := self.levels > np.maximum(self.significant(self.noise_at_tones), floor)).all():
            self.poles = self.poles[large]
            self.refine()

    def _ridge(self, unknowns: int) -> ndarray:
        """Keeps the equations solvable where two tones meet."""
        return 1e-13 * len(self.cells) * np.eye(unknowns)

    def _step(self) -> float:
        """One Gauss-Newton step. Returns its size, in standard errors.

        Each tone gets a complex slope along each axis: its imaginary part moves the frequency, and its
        real part is a change of amplitude, which a steady tone does not have, and which moves the decay.
        A patch is too small for the slope to show within it.
        """
        count, columns = len(self.frequencies), 1 + len(self.axes)
        patches, within = len(self.cells), self._within(self.poles)
        self.work_left -= patches * (count * columns) ** 2
        shares = within.shares_of(self.samples)
        gram, target = np.zeros((count * columns,) * 2, complex), np.zeros(count * columns, complex)
        for rows, waves in self.waves(self.poles):
            design = np.hstack([waves, *(waves * positions[:, None] for positions in self.centred[rows].T)])
            gram += (adjoint := design.conj().T) @ design
            target += np.einsum("tp,pt->t", adjoint, np.tile(shares[rows], columns))
        overlaps = within.overlaps(within)
        inverse = np.linalg.inv(gram * np.tile(overlaps, (columns, columns)) + self._ridge(len(gram)))
        weights = (inverse @ target).reshape(columns, count)
        misfit = max(self.rms**2 - np.vdot(target, weights.ravel()).real / patches, 0)
        sizes = np.abs(weights[0]) + 1e-300
        slopes = weights[1:] * weights[0].conj() / sizes / sizes
        spreads = np.sqrt(np.abs(inverse.diagonal()).reshape(columns, count)[1:] / 2 / self.samples.shape[1]) / sizes
        moves = slopes.imag - 1j * slopes.real * self.decay
        steps = moves.T / np.maximum(2 * np.pi, abs(moves.T) / _LONGEST_STEP)
        self.poles[:, self.axes] += steps / self.sizes[self.axes]
        self.growth, self.growth_error = np.abs(slopes.real).max(0), spreads.max(0)
        rounding = 1e-15 * self.sizes.max()
        return float(np.max(np.abs(moves) / (spreads * math.sqrt(misfit) + 1e-6 + rounding)))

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
        within = self._within(self.poles)
        waves, shares = np.concatenate([waves for _, waves in self.waves(self.poles)]), within.shares_of(self.samples)
        overlaps, target = within.overlaps(within), np.einsum("pt,pt->t", waves.conj(), shares)
        self.amplitudes = np.linalg.solve(waves.conj().T @ waves * overlaps + self._ridge(len(target)), target)
        self._at_middles = waves * self.amplitudes
        self.noise_at_tones = self._noise_of(shares - self._at_middles @ overlaps.T)
        self._misfit = self.measured - self._at_middles @ waves_at(self._measured_offsets, self.poles).T
        self.noise = float(self._noise_of(self._misfit.reshape(-1, 1))[0]) / math.sqrt(self.samples.shape[1])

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
