"""See band.h and cluster.h. Clusters of one size are fitted side by side, along the first axis."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._core.lines import hann_of, power_of, responses

_BACKGROUND_REACH = 6
_ENVELOPE_SPACING, _ENVELOPE_LINES = 0.4, 5
_LONGEST_STEP, _LAST_STEP, _LEAST_PROGRESS, _MOST_STEPS, _MOST_GROWTH = 0.4, 1e-6, 0.75, 12, 3
_LEAST_NORM, _RIDGE, _LEAST_PIVOT = 1e-7, 1e-14, 1e-100


def _without(rows: ndarray, directions: ndarray) -> ndarray:
    return rows - (rows @ directions.conj().swapaxes(1, 2)) @ directions


def _orthonormal(rows: ndarray) -> ndarray:
    """A row that adds nothing to those before it becomes zero."""
    directions = np.zeros(rows.shape, complex)
    for number in range(rows.shape[1]):
        row = _without(_without(rows[:, number, None], directions), directions)[:, 0]
        norms = np.linalg.norm(row, axis=1, keepdims=True)
        np.divide(row, norms, out=directions[:, number], where=norms > _LEAST_NORM)
    return directions


def _gram(columns: ndarray) -> ndarray:
    parts = columns.view(float)
    gram = parts @ parts.swapaxes(1, 2)
    diagonal = np.einsum("cii->ci", gram)
    diagonal *= 1 + _RIDGE
    diagonal += _LEAST_PIVOT
    return gram


def _solve(columns: ndarray, target: ndarray) -> ndarray:
    """Real weights for (clusters, columns, bins)."""
    return np.linalg.solve(_gram(columns), columns.view(float) @ target.view(float)[..., None])[..., 0]


class Record(NamedTuple):
    """As `Remainder`, without its bins."""

    length: int
    real: bool
    decay: bool
    gap_taps: ndarray

    def responses(self, poles: ndarray, places: ndarray) -> tuple[ndarray, ndarray]:
        """For (..., clusters, lines) poles and (clusters, bins) places."""
        reach = len(self.gap_taps) // 2
        wider = places[:, None, :1] + np.arange(-reach, places.shape[1] + reach)
        bins, slopes = responses(poles, wider, self.length)
        if reach:
            windows = (np.lib.stride_tricks.sliding_window_view(each, 2 * reach + 1, -1) for each in (bins, slopes))
            bins, slopes = (each @ self.gap_taps[::-1] for each in windows)
        return bins, slopes

    def envelope(self, centres: ndarray, count: int, places: ndarray) -> ndarray:
        poles = centres[:, None] + _ENVELOPE_SPACING * (np.arange(count) - (count - 1) / 2) + 0j
        return self.responses(poles, places)[0]


def _background(places: ndarray, unsteady: ndarray, record: Record) -> ndarray:
    (count, width), middles, length = places.shape, places.mean(1), record.length
    parabola = np.vander(np.linspace(-1, 1, width), 3, increasing=True).T * (width < length)
    rows = [np.broadcast_to(parabola, (count, 3, width))]

    def is_near(centres: ndarray | float) -> ndarray:
        distances = (centres - middles + length / 2) % length - length / 2
        return (abs(distances) < width / 2 + _BACKGROUND_REACH)[:, None, None]

    if (near := is_near(0)).any():
        rows += [each * near for each in record.responses(np.zeros((1, 1), complex), places)]
    if record.real and (near := is_near(length / 2)).any():
        rows.append(record.envelope(np.array([length / 2]), 1, places) * near)
    for centres in unsteady.T:
        if (near := is_near(centres)).any():
            rows.append(record.envelope(centres, _ENVELOPE_LINES, places) * near)
    return _orthonormal(np.concatenate(rows, axis=1))


class Clusters:
    """
    Attributes:
        places, misfit: (clusters, bins).
        poles, amplitudes: (clusters, lines).
    """

    def __init__(self, places: ndarray, bins: ndarray, unsteady: ndarray, record: Record) -> None:
        self.places, self._record, self._real, self._decay = places, record, record.real, record.decay
        self._background = _background(places, unsteady, record)
        self._data = self.misfit = self._clear(bins[:, None])[:, 0]
        self.poles = self.amplitudes = np.zeros((len(places), 0), complex)

    def _clear(self, rows: ndarray) -> ndarray:
        return _without(rows, self._background)

    def _amplitude_columns(self, poles: ndarray) -> tuple[ndarray, ndarray]:
        """Also, for each line and its mirror image, the derivatives by the poles."""
        both = np.stack([poles, -poles.conj()]) if self._real else poles[None]
        bins, slopes = self._record.responses(both, self.places)
        mirrored = bins[1] if self._real else 0
        return self._clear(np.concatenate([bins[0] + mirrored, 1j * (bins[0] - mirrored)], axis=1)), slopes

    def _pole_columns(self, slopes: ndarray) -> ndarray:
        own = self.amplitudes[..., None] * slopes[0]
        mirrored = self.amplitudes.conj()[..., None] * slopes[1] if self._real else 0
        moves = np.concatenate([own - mirrored, 1j * (own + mirrored)], axis=1) if self._decay else own - mirrored
        return self._clear(moves)

    def put_back(self, poles: ndarray, amplitudes: ndarray) -> None:
        """The lines that were taken out of the remainder."""
        weights = np.concatenate([amplitudes.real, amplitudes.imag], axis=1)
        self._data = self._data + (weights[:, None] @ self._amplitude_columns(poles)[0])[:, 0]

    def fit(self, poles: ndarray, patience: int) -> None:
        count, before, slow_steps = poles.shape[1], np.inf, np.zeros(len(poles), int)
        for step in range(_MOST_STEPS + 1):
            linear, slopes = self._amplitude_columns(poles)
            weights = _solve(linear, self._data)
            self.poles, self.amplitudes = poles, weights[:, :count] + 1j * weights[:, count:]
            self.misfit = self._data - (weights[:, None] @ linear)[:, 0]
            self._columns, energies = np.concatenate([linear, self._pole_columns(slopes)], axis=1), self.energies
            slow_steps += ~(energies < _LEAST_PROGRESS * before)
            if step == _MOST_STEPS or not (is_moving := slow_steps <= patience).any():
                return
            weights = _solve(self._columns, self.misfit) * is_moving[:, None]
            moves = weights[:, 2 * count : 3 * count] + (1j * weights[:, 3 * count :] if self._decay else 0)
            longest = (abs(moves) / (1 + abs(poles.imag))).max(1)
            poles = poles + moves * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))[:, None]
            poles = poles.real + 1j * np.maximum(poles.imag, -_MOST_GROWTH)
            before = np.minimum(before, energies) * (longest > _LAST_STEP)

    def subset(self, which: ndarray) -> Clusters:
        part = copy(self)
        vars(part).update({name: each[which] for name, each in vars(self).items() if isinstance(each, ndarray)})
        return part

    @property
    def energies(self) -> ndarray:
        return power_of(self.misfit).sum(1)

    def _covariances(self, free: int) -> ndarray:
        """Of the first few unknowns, with the others held."""
        return np.linalg.inv(_gram(self._columns[:, :free])) * power_of(self._record.gap_taps).sum()

    def strengths(self, hold_decays: bool) -> ndarray:
        count, turn = self.poles.shape[1], np.exp(1j * np.angle(self.amplitudes))
        covariances, real = self._covariances((3 if hold_decays else 4) * count), np.arange(count)
        imaginary = real + count
        variances = turn.real**2 * covariances[:, real, real] + turn.imag**2 * covariances[:, imaginary, imaginary]
        variances += 2 * turn.real * turn.imag * covariances[:, real, imaginary]
        return power_of(self.amplitudes) / abs(variances)

    def decay_strengths(self) -> ndarray:
        if not self._decay:
            return np.zeros(self.poles.shape)
        widths = 3 * (count := self.poles.shape[1]) + np.arange(count)
        return self.poles.imag**2 / abs(self._covariances(4 * count)[:, widths, widths])

    def misfit_between(self, nearest: float, farthest: float, hann: bool) -> ndarray:
        widths = np.maximum(1, self.poles.imag)[..., None]
        distances = (self.places[:, None, 1:-1] - self.poles.real[..., None]) / widths
        within, powers = (nearest <= distances) & (distances <= farthest), power_of(self.misfit[:, None, 1:-1])
        if hann:
            powers = np.where(widths > 1, powers, power_of(hann_of(self.misfit))[:, None])
        return (within * powers).sum(2) / np.maximum(within.sum(2), 1)

    def tallest_misfit(self, apart: float) -> ndarray:
        middle, reach = self.places.shape[1] // 2, self.places.shape[1] // 2 - 2
        offsets = np.arange(-reach, reach + 0.25, 0.5)
        bins = responses(offsets + 0j, np.arange(self.places.shape[1]) - middle, self._record.length)[0]
        trials = self.places[:, middle, None] + offsets
        is_apart = abs(trials[:, None] - self.poles.real[..., None]).min(1) >= apart
        return trials[np.arange(len(trials)), (power_of(self.misfit @ bins.conj().T) * is_apart).argmax(1)]

    def energies_with_envelope(self, places: ndarray, freedom: int) -> ndarray:
        directions = _orthonormal(self._clear(self._record.envelope(places, freedom, self.places)))
        return power_of(_without(self.misfit[:, None], directions)).sum((1, 2))
