"""How many lines a cluster has, and which of them are steady."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .clusters import Clusters, gather
from .floor import Floor
from .record import HANN_NOISE, Lines, Remainder, hann_of, power_of

# Lines closer than this many bins count as one that is not steady.
RESOLUTION = 0.6
# Less of a real cosine than this is a curved trend. Any line closer than the second to 0 or Nyquist is the baseline.
_FEWEST_CYCLES, _EDGE = 0.5, 0.2
# The most lines that one peak can hide, and the most bins in which they are sought.
_MOST_HIDDEN, _WIDEST_SPLIT = 3, 192
# Their fit starts from lines at least this many bins apart, and may cross a plateau of this many steps.
_ROOM, _PATIENCE = 1.2, 2
# More lines explain a cluster if they leave this many times the noise; or this share of what one fewer left.
_AT_THE_NOISE, _COLLAPSE = 2.5, 3e-3
# In bins: a line's own, and those on each flank.
_CORE, _FLANK = 1.5, (2.5, 6)
# Noise leaves under this many times its mean power in a line's own bins.
_MISFIT_OVER_NOISE = 8
# A misfit that is about as large on a flank has leaked in, if it has under the first share of the line's power. Under
# the second, it is the fit's own.
_FOREIGN_MISFIT, _NO_MISFIT = 1e-3, 1e-12


class Fitted(NamedTuple):
    """Lines, and for each what its fit says.

    Attributes:
        strengths, decay_strengths: The noise in a bin that would make its amplitude, or its decay, a standard error.
        core, flank, surroundings: The misfit's power in its own Hann bins, in the plain ones of its worse flank, and in
            the Hann ones of its better flank.
    """

    poles: ndarray
    amplitudes: ndarray
    strengths: ndarray
    decay_strengths: ndarray
    core: ndarray
    flank: ndarray
    surroundings: ndarray

    @classmethod
    def of(cls, clusters: Clusters, which: ndarray) -> Fitted:
        poles, (near, far), (sizes, widths) = clusters.poles, _FLANK, clusters.variances()
        core = clusters.misfit_between(-_CORE, _CORE, hann=True)
        flank, surroundings = (
            pick(clusters.misfit_between(near, far, hann), clusters.misfit_between(-far, -near, hann))
            for pick, hann in ((np.maximum, False), (np.minimum, True))
        )
        strengths = power_of(clusters.amplitudes) / sizes, poles.imag**2 / widths
        fields = poles, clusters.amplitudes, *strengths, core, flank, surroundings
        return cls(*(field[which].ravel() for field in fields))

    @classmethod
    def joined(cls, parts: list[Fitted]) -> Fitted:
        nothing = [*Lines(), *np.zeros((len(cls._fields) - len(Lines._fields), 0))]
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, which: ndarray) -> Fitted:
        return Fitted(*(field[which] for field in self))

    @property
    def lines(self) -> Lines:
        return Lines(self.poles, self.amplitudes)

    def stand_out(self, floor: Floor) -> ndarray:
        return self.strengths > floor.odds * floor.close_to(self.poles.real)

    @property
    def explain_little(self) -> ndarray:
        """They are bumps on a wide peak, or on another line's skirt."""
        return self.strengths < _MISFIT_OVER_NOISE * self.surroundings

    def fit_well(self, floor: Floor, disturbed: ndarray | bool = False) -> ndarray:
        """`disturbed` flags those with an unsteady neighbour."""
        is_noise = self.core <= _MISFIT_OVER_NOISE * HANN_NOISE * floor.at(self.poles.real)
        allowed = np.where(disturbed | (self.core <= 2 * self.flank), _FOREIGN_MISFIT, _NO_MISFIT)
        return is_noise | (self.core < allowed * self.strengths)


def _are_resolved(poles: ndarray) -> ndarray:
    return np.diff(np.sort(poles.real), axis=1).min(1) >= RESOLUTION


def _with_one_more(poles: ndarray, places: ndarray) -> ndarray:
    """A line that stood for two lies between them, so it makes room."""
    gaps = poles.real - places[:, None]
    shifts = np.sign(gaps) * np.maximum(_ROOM - abs(gaps), 0) / 2
    return np.column_stack([poles + shifts, places - shifts.sum(1)])


def _with_hidden_lines(clusters: Clusters, noise: ndarray, odds: float) -> Iterator[Fitted]:
    """Enough steady lines mimic any peak. So more must explain it, and better than one line that changes."""
    bins, everything = clusters.places.shape[1], np.arange(len(noise))
    fitted = Fitted.of(clusters, everything)
    core = fitted.core.reshape(clusters.poles.shape)
    worst = clusters.poles.real[everything, core.argmax(1)]
    unsplit = np.ones(len(noise), bool)
    outer = power_of(hann_of(clusters.misfit)[:, [0, 1, -2, -1]]).mean(1)
    is_local = outer < np.maximum(_AT_THE_NOISE * HANN_NOISE * noise, _FOREIGN_MISFIT * core.max(1))
    trying = np.flatnonzero(is_local & (clusters.energies > (bins + odds) * noise) & (core.max(1) > HANN_NOISE * noise))
    trial = clusters.subset(trying)
    most = min(_MOST_HIDDEN, bins // 4 - clusters.poles.shape[1]) if bins <= _WIDEST_SPLIT else 0
    for hidden in range(1, most + 1):
        if not len(trying):
            break
        before, own = trial.energies, noise[trying]
        trial.fit(_with_one_more(trial.poles, trial.tallest_misfit(RESOLUTION)), _PATIENCE)
        after = trial.energies
        is_done = (after < _AT_THE_NOISE * bins * own) | (after < _COLLAPSE * before)
        taken = np.flatnonzero(is_done & (before - after > odds * own) & _are_resolved(trial.poles))
        if len(taken):
            strengths = Fitted.of(trial, taken).strengths.reshape(len(taken), -1)
            taken = taken[strengths.min(1) > odds * own[taken]]
        if len(taken):
            rival = clusters.subset(trying[taken]).energies_with_envelope(worst[trying[taken]], hidden + 2)
            taken = taken[after[taken] < rival]
            unsplit[trying[taken]] = False
            yield Fitted.of(trial, taken)
        trying, trial = trying[~is_done], trial.subset(~is_done)
    yield fitted.take(np.repeat(unsplit, clusters.poles.shape[1]))


def _distinct(fitted: Fitted, left: Remainder) -> Fitted:
    """Without those that explain little, or have run into a stronger line or the baseline; at places that are held."""
    places, widths = fitted.poles.real, abs(fitted.poles.imag)
    is_clear = left.distances(places, np.zeros(1)) + widths > (_FEWEST_CYCLES if left.real else _EDGE)
    if left.real:
        is_clear &= left.distances(places, np.array([left.length / 2])) + widths > _EDGE
    fitted = fitted.take(is_clear & (left.is_short | ~fitted.explain_little))
    fitted = fitted.take(np.argsort(-fitted.strengths))
    fitted = fitted.take(np.tril(left.gaps(fitted.poles.real, fitted.poles.real) < RESOLUTION, -1).sum(1) == 0)
    places = fitted.poles.real % left.length
    return fitted._replace(
        poles=left.held(places) + 1j * fitted.poles.imag,
        amplitudes=np.where(left.held(places) == places, fitted.amplitudes, fitted.amplitudes.conj()),
    )


def fit_lines(lines: Lines, unsteady: ndarray, left: Remainder, floor: Floor, decay: bool, split: bool) -> Fitted:
    """`left` lacks the lines, and has the peaks at the `unsteady` places. With `split`, lines may be added."""
    parts: list[Fitted] = []
    for clusters, poles in gather(lines, unsteady, left, decay):
        noise = floor.at(poles.real).max(1)
        clusters.fit(poles)
        parts += (
            _with_hidden_lines(clusters, noise, floor.odds) if split else [Fitted.of(clusters, np.arange(len(noise)))]
        )
    return _distinct(Fitted.joined(parts), left)
