"""The least-squares fit of all of a record's lines at once, on the samples at their true times."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...._core.lines import power_of, signed
from ..record import Lines
from .aliases import AliasedRemainder
from .record import UnevenRecord

# The slope of the misfit is that of all samples. Its curvature only steers the steps, so it is taken from this many,
# or this many for each line.
_CURVATURE_SAMPLES, _SAMPLES_PER_LINE = 4096, 100
# It is taken anew once an amplitude has changed, or turned with a move, by this share.
_STALE = 0.03
# In bins, and in standard errors.
_LONGEST_STEP, _LAST_STEP = 0.25, 0.1
_MOST_STEPS, _RIDGE = 20, 1e-12
# The half width of a line that grows by 10^8, and of one that is gone within a thousandth of the record.
_MOST_GROWTH, _MOST_DECAY = 3, 1000


def _energy(samples: ndarray) -> float:
    return float(np.vdot(samples, samples).real) + 1e-300


class Joint(NamedTuple):
    """Lines, their strengths as a `Line` has them, and the samples that they and the baseline leave."""

    lines: Lines
    strengths: ndarray
    left: ndarray

    @property
    def energy(self) -> float:
        return _energy(self.left)


class JointFit:
    def __init__(self, record: UnevenRecord, floor: AliasedRemainder) -> None:
        self.record, self.decay, self.floor, self.least = record, floor.framing.decay, floor, floor.least
        self._middle = record.turns.mean()
        # A line's unknowns: the parts of its amplitude, its place, and any half width.
        self._unknowns = 3 + self.decay
        self.odds = math.log(2 * record.top * (2 - record.real) / floor.framing.failure_probability + 1)

    def freedom(self, count: int) -> float:
        """In complex numbers, what this many lines and the baseline leave."""
        parts = 2 - self.record.real
        return (parts * (len(self.record.samples) - 2) - self._unknowns * count) / 2

    def _curvature(self, lines: Lines) -> ndarray:
        record, count = self.record, len(self.record.samples)
        turns, wanted = record.turns, max(_CURVATURE_SAMPLES, _SAMPLES_PER_LINE * len(lines.poles))
        if count > wanted:  # one from each stretch, at places that follow no pattern of the times
            turns = turns[((np.arange(wanted) + np.random.default_rng(0).random(wanted)) * count / wanted).astype(int)]
        waves, centred = np.exp(2j * np.pi * turns[:, None] * lines.poles), (turns - self._middle)[:, None]
        slopes = 2j * np.pi * centred * waves * lines.amplitudes
        baseline = np.hstack([np.ones_like(centred), centred])
        columns = np.hstack([*(waves, 1j * waves, slopes, 1j * slopes)[: self._unknowns], baseline, 1j * baseline])
        rows = 2 * columns.real if record.real else np.vstack([columns.real, columns.imag])
        return rows.T @ rows * (count / len(turns))

    def _slope(self, lines: Lines, left: ndarray) -> ndarray:
        record = self.record
        own = record.gridding.products(left, lines.poles)
        moved = record.gridding.products(left * (record.turns - self._middle), lines.poles)
        moved *= (2j * np.pi * lines.amplitudes).conj()
        return (1 + record.real) * np.concatenate([own.real, own.imag, moved.real, moved.imag][: self._unknowns])

    def _moved(self, lines: Lines, step: ndarray) -> Lines:
        """A move turns a line about the middle of the record."""
        parts = step.reshape(self._unknowns, -1)
        moves = parts[2] + (1j * parts[3] if self.decay else 0)
        moves = moves / np.maximum(abs(moves) / (_LONGEST_STEP * (1 + abs(lines.poles.imag))), 1)
        poles = lines.poles + moves
        poles.imag = poles.imag.clip(-_MOST_GROWTH, _MOST_DECAY)
        return Lines(poles, lines.amplitudes * (1 - 2j * np.pi * self._middle * moves) + parts[0] + 1j * parts[1])

    def _inverse_curvature(self, lines: Lines) -> ndarray:
        """For the lines' unknowns. One with an amplitude of 0 cannot move yet."""
        curvature, count = self._curvature(lines), self._unknowns * len(lines.poles)
        sizes = np.sqrt(curvature.diagonal())
        scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        inverse = np.linalg.inv(scales[:, None] * curvature * scales + _RIDGE * np.eye(len(scales)))
        return (scales[:, None] * inverse * scales)[:count, :count]

    def fit(self, lines: Lines) -> Joint:
        """Gauss-Newton steps, each halved if it does not lower the misfit."""
        if not len(lines.poles):
            return Joint(lines, np.zeros(0), self.record.residual(lines)[0])
        lines = curved_at = lines._replace(poles=signed(lines.poles, self.record.length))
        left, inverse, share = self.record.residual(lines)[0], self._inverse_curvature(lines), 1.0
        for _ in range(_MOST_STEPS):
            step = inverse @ (slope := self._slope(lines, left))
            noise = min(_energy(left) / len(left), self.floor.quiet * len(left))
            if step @ slope < _LAST_STEP**2 * max(noise, self.least**2):
                break
            moved = self._moved(lines, share * step)
            if _energy(misfit := self.record.residual(moved)[0]) >= _energy(left):
                share /= 2
                continue
            lines, left, share = moved, misfit, 1.0
            if np.any(abs(lines.amplitudes - curved_at.amplitudes) > _STALE * abs(lines.amplitudes)):
                inverse, curved_at = self._inverse_curvature(lines), lines
        return Joint(self._held(lines), self._strengths(lines, inverse), left)

    def _held(self, lines: Lines) -> Lines:
        poles, amplitudes = lines
        is_negative = poles.real < 0
        if self.record.real:
            return Lines(
                np.where(is_negative, -poles.conj(), poles), np.where(is_negative, amplitudes.conj(), amplitudes)
            )
        return Lines(poles + self.record.length * is_negative, amplitudes)

    def _strengths(self, lines: Lines, inverse: ndarray) -> ndarray:
        """Lines that could stand in for each other have little."""
        count, amplitudes = len(lines.poles), lines.amplitudes
        real, imaginary = inverse.diagonal()[: 2 * count].reshape(2, -1)
        mixed = inverse.diagonal(count)[:count]
        variances = real * amplitudes.real**2 + imaginary * amplitudes.imag**2
        variances += 2 * mixed * amplitudes.real * amplitudes.imag
        gains = power_of(amplitudes) ** 2 / (variances + 1e-300)
        return gains / (len(self.record.samples) * (1 + self.record.real))

    def pruned(self, joint: Joint) -> Joint:
        """Without the lines that the best of all places would match in noise. The fit has taken its share of that."""
        while count := len(joint.strengths):
            freedom, samples = max(self.freedom(count), 0.5), len(joint.left)
            white = joint.energy / (freedom * samples * (1 + self.record.real))
            noises = np.minimum(white, self.floor.with_copies_at(joint.lines.poles.real))
            margins = freedom * np.log1p(joint.strengths / (freedom * noises)) / self.odds
            margins *= abs(joint.lines.amplitudes) > self.least
            if not (failing := int(np.sum(margins < 1))):
                break
            joint = self.fit(joint.lines.take(np.argsort(margins)[(failing + 1) // 2 :]))
        return joint
