"""Fitting a record's lines, and which of them are real and steady."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._backends import Grid
from ..._core.lines import HANN_NOISE, RESOLUTION
from .clusters import MOST_LINES, gather
from .floor import Floor
from .record import Lines, Remainder

# Less of a real cosine than this is a curved trend. Any line closer than the second to 0 or Nyquist is the baseline.
_FEWEST_CYCLES, _EDGE = 0.5, 0.2
# A line this many times the largest sample only cancels another.
_MOST_AMPLITUDE = 10
# The most lines that one cluster can hide.
_MOST_HIDDEN = 3
# A FittedLine of kernels/tones/lines.h has this many numbers. A bin of a line takes about this long to fit.
_LINE_FIELDS, _NANOSECONDS_PER_BIN = 10, 300
# Noise leaves under this many times its mean power in a line's own bins.
MISFIT_OVER_NOISE = 8
# A misfit that is about as large on a flank has leaked in, if it has under the first share of the line's power. Under
# the second, it is the fit's own.
_FOREIGN_MISFIT, _NO_MISFIT = 1e-3, 1e-12
# The mean misfit in so few bins scatters: the noise is between these multiples of it.
_LEFTOVER_WEIGHT, _OVER_LEFTOVER = 0.7, 10
# A line with under this half width may pass for steady. A wider one is real only if its decay is.
_NEARLY_STEADY = 0.4


class FittedLines(NamedTuple):
    """Lines, and for each what its fit says.

    Attributes:
        strengths, decay_strengths: The noise in a bin that would make its amplitude, or its decay, a standard error.
        core, flank, surroundings: The misfit's power in its own Hann bins, in the plain ones of its worse flank, and in
            the Hann ones of its better flank.
        leftover: Its mean power in all the plain bins of the fit.
    """

    poles: ndarray
    amplitudes: ndarray
    strengths: ndarray
    decay_strengths: ndarray
    core: ndarray
    flank: ndarray
    surroundings: ndarray
    leftover: ndarray

    @classmethod
    def of(cls, table: ndarray) -> FittedLines:
        return cls(*table.view(complex).T[:2], *table.T[4:])

    @classmethod
    def none(cls) -> FittedLines:
        return cls.of(np.zeros((0, _LINE_FIELDS)))

    @classmethod
    def exact(cls, lines: Lines, strengths: ndarray) -> FittedLines:
        """Steady lines that leave no misfit."""
        return cls(*lines, strengths, *np.zeros((5, len(strengths))))

    def take(self, which: ndarray) -> FittedLines:
        return FittedLines(*(field[which] for field in self))

    def joined(self, other: FittedLines) -> FittedLines:
        return FittedLines(*map(np.concatenate, zip(self, other, strict=True)))

    @property
    def lines(self) -> Lines:
        return Lines(self.poles, self.amplitudes)

    @property
    def are_wide(self) -> ndarray:
        return abs(self.poles.imag) > _NEARLY_STEADY

    def stand_out(self, floor: Floor) -> ndarray:
        return self.strengths > floor.odds * floor.close_to(self.poles.real)

    def noise_around(self, floor: Floor) -> ndarray:
        """Beside an unsteady peak, the Hann bins hold its skirt. The fit has allowed for that, so its misfit tells."""
        places = self.poles.real
        return np.maximum(floor.at(places), np.minimum(floor.close_to(places), _OVER_LEFTOVER * self.leftover))

    def are_clear(self, floor: Floor) -> ndarray:
        """The floor is that of the record's middle. Noise at its ends shows only in the plain bins of the fit."""
        needed = floor.odds * np.maximum(self.noise_around(floor), _LEFTOVER_WEIGHT * self.leftover)
        return (self.strengths > needed) & (~self.are_wide | (self.decay_strengths > needed))

    @property
    def explain_little(self) -> ndarray:
        """They are bumps on a wide peak, or on another line's skirt."""
        return self.strengths < MISFIT_OVER_NOISE * self.surroundings

    def fit_well(self, floor: Floor, disturbed: ndarray | bool = False) -> ndarray:
        """`disturbed` flags those with an unsteady neighbour."""
        is_noise = self.core <= MISFIT_OVER_NOISE * HANN_NOISE * floor.at(self.poles.real)
        allowed = np.where(disturbed | (self.core <= 2 * self.flank), _FOREIGN_MISFIT, _NO_MISFIT)
        # In a short record or near 0, a peak's own skirts raise the floor until its misfit passes for noise.
        is_a_hump = ~np.asarray(disturbed) & (floor.humps(self.poles.real) > _FOREIGN_MISFIT * self.strengths)
        return (is_noise & ~is_a_hump) | (self.core < allowed * self.strengths)


def _distinct(fitted: FittedLines, left: Remainder) -> FittedLines:
    """Without those that explain little, or have run into a stronger line or the baseline; at places that are held."""
    places, widths = fitted.poles.real, abs(fitted.poles.imag)
    is_kept = left.distances(places, np.zeros(1)) + widths > (_FEWEST_CYCLES if left.real else _EDGE)
    is_kept &= abs(fitted.amplitudes) < _MOST_AMPLITUDE
    if left.real:
        is_kept &= left.distances(places, np.array([left.length / 2])) + widths > _EDGE
    fitted = fitted.take(is_kept & (left.is_short | ~fitted.explain_little))
    fitted = fitted.take(np.argsort(-fitted.strengths))
    fitted = fitted.take(left.are_first_within(fitted.poles.real, RESOLUTION))
    places = fitted.poles.real % left.length
    return fitted._replace(
        poles=left.held(places) + 1j * fitted.poles.imag,
        amplitudes=np.where(left.held(places) == places, fitted.amplitudes, fitted.amplitudes.conj()),
    )


def fit_lines(lines: Lines, unsteady: ndarray, left: Remainder, floor: Floor, decay: bool, split: bool) -> FittedLines:
    """`left` lacks the lines, and has the peaks at the `unsteady` places. With `split`, lines may be added."""
    if not len(lines.poles):
        return FittedLines.none()
    clusters = gather(lines, unsteady, left, floor)
    rows, room = len(clusters["widths"]), MOST_LINES + _MOST_HIDDEN
    table, counts = np.zeros((rows, room, _LINE_FIELDS)), np.zeros(rows, np.int64)
    left.backend.bind(
        "fit_clusters",
        Grid(rows, int(clusters["widths"].max()), _NANOSECONDS_PER_BIN * len(lines.poles) / rows),
        clusters,
        {"bins": left.bins, "length": left.length, "real": left.real, "decay": decay},
        gap_taps=left.gap_taps,
        gap_reach=len(left.gap_taps) // 2,
        most_hidden=_MOST_HIDDEN * split,
        fitted=table,
        line_room=room,
        counts=counts,
    )()
    return _distinct(FittedLines.of(table[np.arange(room) < counts[:, None]]), left)
