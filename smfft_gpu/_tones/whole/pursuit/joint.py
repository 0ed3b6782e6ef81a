"""The weighted least-squares fit of all of a record's lines at once, on its samples."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander

from ...._backends import KERNEL
from ...._core.lines import power_of, signed
from ..record import Lines, Record
from .aliases import AliasedRemainder

# The slope of the misfit is that of all samples. Its curvature only steers the steps, so it is taken from this many,
# or this many for each line, in tables of up to this many numbers.
_CURVATURE_SAMPLES, _SAMPLES_PER_LINE, _MOST_IN_A_TABLE = 4096, 100, 2**21
# It is taken anew once an amplitude has changed, or turned with a move, by this share.
_STALE = 0.03
# In bins, and in standard errors.
_LONGEST_STEP, _LAST_STEP = 0.25, 0.1
_MOST_STEPS, _RIDGE = 20, 1e-12
# The half width of a line that is gone within a thousandth of the record.
_MOST_DECAY = 1000
# This also allows for the places between the bins.
_RARELY = 0.05


class Joint(NamedTuple):
    """Lines, their strengths as a `Line` has them, and the samples that they and the baseline leave."""

    lines: Lines
    strengths: ndarray
    left: ndarray
    energy: float


class JointFit:
    """A line's unknowns are the parts of its amplitude, its place on each axis, and any half widths.

    Attributes:
        floor: That of the latest pass.
        chance, odds: The logarithm of the gain that the best of all places has in noise: rarely, and at the most.
    """

    def __init__(self, record: Record, floor: AliasedRemainder) -> None:
        self.record, self.decay, self.floor, self.axes = record, floor.framing.decay, floor, len(record.lengths)
        whole = np.ones(record.samples.shape)
        self._middles = np.array([record.weighted(whole * turns).sum() / record.count for turns in record.turns])
        self._centred = [turns - middle for turns, middle in zip(record.turns, self._middles, strict=True)]
        self._unknowns = 2 + self.axes * (1 + self.decay)
        bins = np.minimum(record.lengths, 2 * record.top).prod() * (2 - record.real)
        tries = bins * math.log(bins / floor.framing.failure_probability + 1) ** ((self.axes - 1) / 2)
        self.chance, self.odds = (math.log(tries / odds + 1) for odds in (_RARELY, floor.framing.failure_probability))

    def freedom(self, count: int) -> float:
        """In complex numbers, what this many lines and the baseline leave."""
        record = self.record
        return ((2 - record.real) * (record.count - len(record.baseline)) - self._unknowns * count) / 2

    @cached_property
    def _weights(self) -> ndarray:
        return self.record.weighted(np.ones(self.record.samples.shape)).ravel()

    def _some_samples(self, wanted: int) -> tuple[ndarray, ndarray]:
        """Their numbers and weights. If there are more, it is one from each stretch of equal weight, at random."""
        if (count := self.record.count) <= wanted:
            return (numbers := np.flatnonzero(self._weights)), self._weights[numbers]
        marks = (np.arange(wanted) + np.random.default_rng(0).random(wanted)) * (count - 1e-3) / wanted
        numbers, times = np.unique(self._weights.cumsum().searchsorted(marks, "right"), return_counts=True)
        return numbers, times * count / wanted

    def _columns(self, lines: Lines, numbers: ndarray) -> ndarray:
        cells = np.unravel_index(numbers, self.record.samples.shape)
        centred = np.array([turns.ravel()[own] for turns, own in zip(self._centred, cells, strict=True)])
        waves = np.exp(2j * np.pi * (centred.T + self._middles) @ lines.poles.T)
        slopes, baseline = (
            centred[..., None] * (2j * np.pi * lines.amplitudes * waves),
            self.record.baseline[:, numbers],
        )
        unknowns = [waves, 1j * waves, *slopes, *1j * slopes[: self.axes * self.decay]]
        return np.hstack([*unknowns, baseline.T, 1j * baseline.T])

    def _curvature(self, lines: Lines) -> ndarray:
        numbers, weights = self._some_samples(max(_CURVATURE_SAMPLES, _SAMPLES_PER_LINE * len(lines.poles)))
        curvature, step = 0, _MOST_IN_A_TABLE // (self._unknowns * len(lines.poles))
        for first in range(0, len(numbers), step):
            columns = self._columns(lines, numbers[first : first + step]) * weights[first : first + step, None] ** 0.5
            rows = 2 * columns.real if self.record.real else np.vstack([columns.real, columns.imag])
            curvature = curvature + rows.T @ rows
        return np.asarray(curvature)

    def _slope(self, lines: Lines, left: ndarray) -> ndarray:
        record = self.record
        own = record.products(left, lines.poles)
        moved = np.array([record.products(left * centred, lines.poles) for centred in self._centred])
        moved *= (2j * np.pi * lines.amplitudes).conj()
        parts = [own.real, own.imag, *moved.real, *moved.imag]
        return (1 + record.real) * record.count * np.concatenate(parts[: self._unknowns])

    def _moved(self, lines: Lines, step: ndarray) -> Lines:
        """A move turns a line about the middle of the record. A line that would move too far takes a shorter step."""
        parts = step.reshape(self._unknowns, -1).T
        moves = parts[:, 2 : 2 + self.axes] + (1j * parts[:, 2 + self.axes :] if self.decay else 0j)
        shares = 1 / np.maximum((abs(moves) / (_LONGEST_STEP * (1 + abs(lines.poles.imag)))).max(1), 1)
        poles, turns = lines.poles + shares[:, None] * moves, 2 * np.pi * shares * (moves @ self._middles)
        poles.imag = poles.imag.clip(-KERNEL.MOST_GROWTH, _MOST_DECAY)
        amplitudes = lines.amplitudes * (1 + turns.imag) + shares * (parts[:, 0] + 1j * parts[:, 1])
        return Lines(poles, amplitudes * np.exp(-1j * turns.real))

    def _inverse_curvature(self, lines: Lines) -> ndarray:
        """For the lines' unknowns. One with an amplitude of 0 cannot move yet."""
        curvature, count = self._curvature(lines), self._unknowns * len(lines.poles)
        sizes = np.sqrt(curvature.diagonal())
        scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        inverse = np.linalg.inv(scales[:, None] * curvature * scales + _RIDGE * np.eye(len(scales)))
        return (scales[:, None] * inverse * scales)[:count, :count]

    def fit(self, lines: Lines) -> Joint:
        """Gauss-Newton steps, each halved if it does not lower the misfit."""
        record = self.record
        lines = curved_at = lines._replace(poles=signed(lines.poles, record.lengths))
        energy, share = record.energy(left := record.residual(lines)[0]), 1.0
        if not len(lines.poles):
            return Joint(lines, np.zeros(0), left, energy)
        inverse = self._inverse_curvature(lines)
        step = inverse @ (slope := self._slope(lines, left))
        for _ in range(_MOST_STEPS):
            noise = min(energy / record.count, self.floor.quiet * record.count)
            if step @ slope < _LAST_STEP**2 * max(noise, self.floor.least**2):
                break
            moved = self._moved(lines, share * step)
            if not (lower := record.energy(misfit := record.residual(moved)[0])) < energy:
                share /= 2
                continue
            lines, left, energy, share = moved, misfit, lower, 1.0
            if np.any(abs(lines.amplitudes - curved_at.amplitudes) > _STALE * abs(lines.amplitudes)):
                inverse, curved_at = self._inverse_curvature(lines), lines
            step = inverse @ (slope := self._slope(lines, left))
        return Joint(self._held(lines), self._strengths(lines, inverse), left, energy)

    def _held(self, lines: Lines) -> Lines:
        """As the kernel has them: a real record's on the stored half of the last axis."""
        poles, amplitudes = lines
        are_images = (poles[:, -1].real < 0) & self.record.real
        poles = np.where(are_images[:, None], -poles.conj(), poles)
        return Lines(
            poles + self.record.lengths * (poles.real < 0), np.where(are_images, amplitudes.conj(), amplitudes)
        )

    def _strengths(self, lines: Lines, inverse: ndarray) -> ndarray:
        """Lines that could stand in for each other have little."""
        count, amplitudes = len(lines.poles), lines.amplitudes
        real, imaginary = inverse.diagonal()[: 2 * count].reshape(2, -1)
        mixed = inverse.diagonal(count)[:count]
        variances = real * amplitudes.real**2 + imaginary * amplitudes.imag**2
        variances += 2 * mixed * amplitudes.real * amplitudes.imag
        gains = power_of(amplitudes) ** 2 / (variances + 1e-300)
        return gains / (self.record.count * (1 + self.record.real))

    def changes_of(self, lines: Lines, left: ndarray) -> ndarray:
        """The power that each would gain if it could grow or fade along each axis. Noise gives a bin's for each."""
        record, poles, changes = self.record, signed(lines.poles, self.record.lengths), np.zeros(len(lines.poles))
        for centred in self._centred * (bool(len(poles)) and not self.decay):
            spread = record.energy(np.broadcast_to(centred, left.shape)) / record.count
            changes += power_of(record.products(left * centred, poles)) / spread
        return changes

    def with_an_envelope(self, lines: Lines, row: ndarray, largest: int) -> float:
        """The energy left if a row of them gives way to its largest, times a polynomial with as many unknowns."""
        record, degree = self.record, math.ceil(row.sum() * self._unknowns / (2 * self.axes)) - 1
        wave = np.exp(2j * np.pi * sum(map(np.multiply, record.turns, signed(lines.poles[largest], record.lengths))))
        numbers, weights = self._some_samples(record.count)
        cells, roots = np.unravel_index(numbers, record.samples.shape), weights**0.5
        powers = [
            chebvander(2 * turns.ravel()[own] - 1, degree) for turns, own in zip(record.turns, cells, strict=True)
        ]
        columns, left = np.hstack(powers) * wave[cells][:, None], record.residual(lines.take(~row))[0][cells]
        columns = np.hstack(
            [*((columns.real, columns.imag) if record.real else [columns]), record.baseline[:, numbers].T]
        )
        columns, left = columns * roots[:, None], left * roots
        return float(power_of(left - columns @ np.linalg.lstsq(columns, left)[0]).sum()) + 1e-300

    def pruned(self, joint: Joint) -> Joint:
        """Without the lines that the best of all places would match in noise. The fit has taken its share of that."""
        while count := len(joint.strengths):
            freedom = max(self.freedom(count), 0.5)
            white = joint.energy / (freedom * self.record.count * (1 + self.record.real))
            needed, noises = freedom * math.expm1(min(self.odds / freedom, 100)), np.full(count, white)
            if (are_weak := joint.strengths < needed * white).any():  # the noise may be less than white there
                noises[are_weak] = np.minimum(white, self.floor.with_copies_at(joint.lines.poles.real[are_weak]))
            margins = joint.strengths / (needed * noises) * (abs(joint.lines.amplitudes) > self.floor.least)
            if not len(failing := np.flatnonzero(margins < 1)):
                break
            # The smaller half goes first. The others may only have failed since those could stand in for them.
            smaller = failing[np.argsort(abs(joint.lines.amplitudes[failing]))[: (len(failing) + 1) // 2]]
            joint = self.fit(joint.lines.take(np.delete(np.arange(count), smaller)))
        return joint
