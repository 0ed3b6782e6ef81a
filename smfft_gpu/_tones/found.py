"""What either search for tones hands back."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from .._judge.precision import EPSILON
from .._options import Options
from .._results.plot import Outline
from .._sources import Source

MOST_TONES, _UNHINTED_TONES, _MOST_UNKNOWNS = 1024, 256, 8192


class Found(NamedTuple):
    """The first four are as in `Tones`, on the host, in any order, and for a spacing of 1.

    Attributes:
        unexplained: Flags for the tones that the model does not fit.
        crowded: The limit on tones ended the search.
        peaked: Peaks are left that no listed tone stands for.
        noisy: Noise may hide tones that a closer look would find, or is all that there is.
        aliases: Rows with a tone's frequency and one that uneven times cannot tell from it, the largest tone first.
        beyond: That of a peak above the band, if it is taller than all that were sought.
    """

    frequencies: ndarray
    amplitudes: ndarray
    decays: ndarray
    levels: ndarray
    unexplained: ndarray
    threshold: float
    residual: float
    method: str
    crowded: bool
    peaked: bool
    noisy: bool
    outline: Outline | None = None
    aliases: ndarray = np.zeros((0, 2))
    beyond: float = 0.0

    @property
    def steady(self) -> ndarray:
        return ~(self.unexplained | self.decays.any(1))


def up_to(found: Found, highest: ndarray) -> Found:
    """Without the tones above these frequencies, one for each axis. They become part of the residual."""
    kept = (abs(found.frequencies) <= highest * (1 + 1e-12)).all(1)
    if kept.all():
        return found
    powers = (np.where(found.decays.any(1), found.levels, abs(found.amplitudes)) / found.levels.max()) ** 2
    explained = (1 - found.residual**2) * powers[kept].sum() / powers.sum()
    tones = {
        name: getattr(found, name)[kept] for name in ("frequencies", "amplitudes", "decays", "levels", "unexplained")
    }
    return found._replace(**tones, residual=math.sqrt(1 - explained))


def wrapped(frequencies: ndarray) -> ndarray:
    return frequencies - np.floor(frequencies + 0.5)


def most_tones(options: Options) -> int:
    axes = len(options.shape)
    wanted = max(_UNHINTED_TONES, 2 * (options.sparsity or 0))
    return min(wanted, MOST_TONES, _MOST_UNKNOWNS // (1 + axes), max(1, options.size // (2 + axes)))


def least_amplitude(rms: float, source: Source, options: Options) -> float:
    """Tones below this come from rounding, of the samples or of the phases, or were not asked for."""
    rounding = rms * max(source.epsilon, EPSILON * (64 + 4 * sum(options.shape)))
    return max(rounding, (options.min_amplitude or source.quantum) / 2)


def mean_envelope(decays: ndarray, sizes: ArrayLike) -> ndarray:
    """The RMS of exp(-decays . n) over a grid, for (R, d) rates."""
    rates = np.where(decays == 0, 1e-300, -2 * decays)
    return np.sqrt(np.prod(np.expm1(rates * sizes) / (np.expm1(rates) * sizes), axis=1))
