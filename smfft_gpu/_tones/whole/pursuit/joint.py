"""The weighted least-squares fit of all of a record's lines at once, on its samples."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander

from ...._backends import KERNEL
from ...._core.lines import power_of, signed
from ..record import Lines, Record
from .aliases import AliasedRemainder
from .curvature import Curvature

# The curvature is taken anew once an amplitude has changed, or turned with a move, by this share.
_STALE = 0.03
# In bins, and in standard errors.
_LONGEST_STEP, _LAST_STEP = 0.25, 0.1
_MOST_STEPS = 20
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
    """The unknowns are as in `Curvature`.

    Attributes:
        floor: That of the latest pass.
        chance, odds: The logarithm of the gain that the best of all places has in noise: rarely, and at the most.
    """

    def __init__(self, record: Record, floor: AliasedRemainder) -> None:
        self.record, self.decay, self.floor, self.axes = record, floor.framing.decay, floor, len(record.lengths)
        self._curvature = Curvature(record, self.decay)
        self._middles, self._centred = self._curvature.middles, self._curvature.centred
        self._unknowns = 2 + self.axes * (1 + self.decay)
        bins = np.minimum(record.lengths, 2 * record.top).prod() * (2 - record.real)
        tries = bins * math.log(bins / floor.framing.failure_probability + 1) ** ((self.axes - 1) / 2)
        self.chance, self.odds = (math.log(tries / odds + 1) for odds in (_RARELY, floor.framing.failure_probability))

    def freedom(self, count: int) -> float:
        """In complex numbers, what this many lines and the baseline leave."""
        record = self.record
        return ((2 - record.real) * (record.count - len(record.baseline)) - self._unknowns * count) / 2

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

    def fit(self, lines: Lines) -> Joint:
        """Gauss-Newton steps, each halved if it does not lower the misfit."""
        record = self.record
        lines = curved_at = lines._replace(poles=signed(lines.poles, record.lengths))
        energy, share = record.energy(left := record.residual(lines)[0]), 1.0
        if not len(lines.poles):
            return Joint(lines, np.zeros(0), left, energy)
        inverse = self._curvature.inverse(lines)
        step = inverse @ (slope := self._slope(lines, left))
        for _ in range(_MOST_STEPS):
            noise = max(min(energy / record.count, self.floor.quiet * record.count), self.floor.least**2)
            if (gain := share * step @ slope / noise) < _LAST_STEP**2:
                break
            moved = self._moved(lines, share * step)
            if not (lower := record.energy(misfit := record.residual(moved)[0])) < energy:
                if gain < self.chance:  # lines that are only noise would never settle
                    break
                share /= 2
                continue
            has_settled = energy - lower < noise and gain < self.chance
            lines, left, energy, share = moved, misfit, lower, 1.0
            if has_settled:
                break
            if np.any(abs(lines.amplitudes - curved_at.amplitudes) > _STALE * abs(lines.amplitudes)):
                inverse, curved_at = self._curvature.inverse(lines), lines
            step = inverse @ (slope := self._slope(lines, left))
        return Joint(self._held(lines), self._strengths(lines, inverse), left, energy)

    def _held(self, lines: Lines) -> Lines:
        """As the kernel has them: a real record's on the stored half of the last axis."""
        poles, amplitudes = lines
        are_images = (poles[:, -1].real < 0) & self.record.real
        poles = np.where(are_images[:, None], -poles.conj(), poles)
        amplitudes = np.where(are_images, amplitudes.conj(), amplitudes)
        return Lines(poles + self.record.lengths * (poles.real < 0), amplitudes)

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
        if self.decay or not len(poles):
            return changes
        for centred in self._centred:
            spread = record.energy(np.broadcast_to(centred, left.shape)) / record.count
            changes += power_of(record.products(left * centred, poles)) / spread
        return changes

    def with_an_envelope(self, lines: Lines, row: ndarray, largest: int) -> float:
        """The energy left if a row of them gives way to its largest, times a polynomial with as many unknowns."""
        record, degree = self.record, math.ceil(row.sum() * self._unknowns / (2 * self.axes)) - 1
        wave = np.exp(2j * np.pi * sum(map(np.multiply, record.turns, signed(lines.poles[largest], record.lengths))))
        numbers, weights = self._curvature.some_samples(record.count)
        cells, roots = np.unravel_index(numbers, record.samples.shape), weights**0.5
        places = [2 * turns.ravel()[own] - 1 for turns, own in zip(record.turns, cells, strict=True)]
        envelopes = np.hstack([chebvander(own, degree) for own in places]) * wave[cells][:, None]
        parts = [envelopes.real, envelopes.imag] if record.real else [envelopes]
        columns = np.hstack([*parts, record.baseline[:, numbers].T]) * roots[:, None]
        left = record.residual(lines.take(~row))[0][cells] * roots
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
            # The larger half may only have failed since others could stand in for them, unless they are faint too.
            powers = power_of(joint.lines.amplitudes[failing])
            smaller = failing[(powers <= np.median(powers)) | (powers < self.chance * noises[failing])]
            joint = self.fit(joint.lines.take(np.delete(np.arange(count), smaller)))
        return joint
