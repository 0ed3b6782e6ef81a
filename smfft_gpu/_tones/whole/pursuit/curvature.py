"""The curvature of the misfit in the unknowns of some lines, which steers their fit and says how sure it is."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy import ndarray

from ...waves import waves_at
from ..record import Lines, Record

# It is taken from this many samples, or this many for each line, in tables of up to this many numbers.
_SAMPLES, _SAMPLES_PER_LINE, _MOST_IN_A_TABLE = 4096, 60, 2**18
# The products of the waves serve until a pole has moved by this many bins or half widths.
_STALE = 0.02
_RIDGE = 1e-12


class Curvature:
    """A line's unknowns are the parts of its amplitude, its place on each axis, and any half widths.

    Attributes:
        middles, centred: On each axis, the weighted mean of the record's `turns`, and those less it.
    """

    def __init__(self, record: Record, decay: bool) -> None:
        self.record, self.decay = record, decay
        self.middles = np.array([np.sum(self._weights * turns) / record.count for turns in record.turns])
        self.centred = [turns - middle for turns, middle in zip(record.turns, self.middles, strict=True)]
        self._poles, self._products = record.no_lines.poles, np.zeros((0, 0))

    @cached_property
    def _weights(self) -> ndarray:
        return self.record.weighted(np.ones(self.record.samples.shape))

    def some_samples(self, wanted: int) -> tuple[ndarray, ndarray]:
        """Their flat numbers and weights. If there are more, it is one from each stretch of equal weight, at random."""
        if (count := self.record.count) <= wanted:
            return (numbers := np.flatnonzero(self._weights)), self._weights.flat[numbers]
        marks = (np.arange(wanted) + np.random.default_rng(0).random(wanted)) * (count - 1e-3) / wanted
        numbers, times = np.unique(self._weights.cumsum().searchsorted(marks, "right"), return_counts=True)
        return numbers, times * count / wanted

    def _columns(self, poles: ndarray, numbers: ndarray, weights: ndarray) -> ndarray:
        """Each wave, with its phase at the middle of the record; those times each of `centred`; and the baseline."""
        cells, roots = np.unravel_index(numbers, self.record.samples.shape), np.sqrt(weights)[:, None]
        centred = np.array([turns.ravel()[own] for turns, own in zip(self.centred, cells, strict=True)]).T
        waves = waves_at(centred, poles.real) * roots
        if self.decay:
            waves *= np.exp(-2 * np.pi * (centred + self.middles) @ poles.imag.T)
        baseline = self.record.baseline[:, numbers].T * roots
        return np.hstack([waves, *(waves * along[:, None] for along in centred.T), baseline])

    def _measure(self, poles: ndarray) -> None:
        """The products of the columns and of i times each, in turn, as real vectors."""
        numbers, weights = self.some_samples(max(_SAMPLES, _SAMPLES_PER_LINE * len(poles)))
        step, products = max(_MOST_IN_A_TABLE // poles.size, _SAMPLES // 4), 0
        for first in range(0, len(numbers), step):
            parts = self._columns(poles, numbers[first : first + step], weights[first : first + step]).view(float)
            products = products + parts.T @ parts
        (both_real, real_imaginary), (imaginary_real, both_imaginary) = (
            np.asarray(products).reshape(-1, 2, parts.shape[1] // 2, 2).transpose(1, 3, 0, 2)
        )
        of_real_parts = np.array([[both_real, -real_imaginary], [-imaginary_real, both_imaginary]])
        of_imaginary_parts = np.array([[both_imaginary, imaginary_real], [real_imaginary, both_real]])
        self._poles, self._products = (
            poles,
            4 * of_real_parts if self.record.real else of_real_parts + of_imaginary_parts,
        )

    def _numbers_of(self, poles: ndarray) -> ndarray:
        """Among those that were measured."""
        if len(self._poles) >= len(poles):
            moves = (abs(poles[:, None] - self._poles) / (1 + abs(self._poles.imag))).max(2)
            if moves.min(1).max() < _STALE and len(np.unique(nearest := moves.argmin(1))) == len(poles):
                return nearest
        self._measure(poles)
        return np.arange(len(poles))

    def inverse(self, lines: Lines) -> ndarray:
        """For the lines' unknowns, while the baseline is free. A line with an amplitude of 0 cannot move yet."""
        own, known, axes = self._numbers_of(lines.poles), len(self._poles), len(self.middles)
        turned = np.exp(2j * np.pi * lines.poles.real @ self.middles)
        # Each unknown changes the record by a factor times one of the columns.
        slopes, baseline = (
            2j * np.pi * lines.amplitudes * turned,
            (1 + axes) * known + np.arange(len(self.record.baseline)),
        )
        by_places, by_widths = ([(own + (1 + axis) * known, turn * slopes) for axis in range(axes)] for turn in (1, 1j))
        fixed = [(baseline, np.full(len(baseline), turn)) for turn in (1, 1j)]
        unknowns = [(own, turned), (own, 1j * turned), *by_places, *by_widths[: axes * self.decay], *fixed]
        columns, factors = map(np.concatenate, zip(*unknowns, strict=True))
        parts, products = np.array([factors.real, factors.imag]), self._products[:, :, columns[:, None], columns]
        curvature = (parts[:, None, :, None] * products * parts[:, None]).sum((0, 1))
        sizes, count = np.sqrt(abs(curvature.diagonal())), len(columns) - 2 * len(baseline)
        scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        inverse = np.linalg.inv(scales[:, None] * curvature * scales + _RIDGE * np.eye(len(scales)))
        return (scales[:, None] * inverse * scales)[:count, :count]
