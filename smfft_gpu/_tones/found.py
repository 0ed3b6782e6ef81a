"""What either search for tones hands back."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from .._core.arrays import floating_dtype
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
        aliases: Pairs of a tone's frequency and one that the samples cannot tell from it, the largest tone first.
        beyond: That of a peak above the band, if it is taller than all that were sought.
        step: At uneven times, the spacing that its frequencies are for: half a cycle of the highest that was sought.
        backend: The name of the one that found them, if it is not the call's.
        is_checked: Every element was used and checked, though by no FFT.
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
    aliases: ndarray = np.zeros((0, 2, 1))
    beyond: float = 0.0
    step: float = 0.0
    backend: str = ""
    is_checked: bool = False

    @property
    def steady(self) -> ndarray:
        return ~(self.unexplained | self.decays.any(1))


def _only(found: Found, kept: ndarray) -> Found:
    """The others become part of the residual."""
    if kept.all():
        return found
    powers = (np.where(found.decays.any(1), found.levels, abs(found.amplitudes)) / found.levels.max()) ** 2
    explained = (1 - found.residual**2) * powers[kept].sum() / powers.sum()
    tones = {
        name: getattr(found, name)[kept] for name in ("frequencies", "amplitudes", "decays", "levels", "unexplained")
    }
    return found._replace(**tones, residual=math.sqrt(1 - explained))


def up_to(found: Found, highest: ndarray) -> Found:
    """Without the tones above these frequencies, one for each axis."""
    return _only(found, (abs(found.frequencies) <= highest * (1 + 1e-12)).all(1))


def strongest(found: Found, top: int) -> Found:
    """With only that many. A tone and its exact mirror image count once."""
    if len(found.levels) <= top:
        return found
    own, images = found.frequencies, wrapped(-found.frequencies)
    firsts = np.minimum(
        np.arange(len(own)), np.where((own[:, None] == images).all(2), np.arange(len(own)), len(own)).min(1)
    )
    distinct = np.unique(firsts)
    kept = np.isin(firsts, distinct[np.argsort(-found.levels[distinct], kind="stable")[:top]])
    threshold = found.threshold + found.levels[~kept].max(initial=0)
    return _only(found, kept)._replace(threshold=threshold, crowded=False)


def wrapped(frequencies: ndarray) -> ndarray:
    return frequencies - np.floor(frequencies + 0.5)


def most_tones(options: Options, whole: bool = False) -> int:
    axes = len(options.shape)
    wanted = MOST_TONES if whole else max(_UNHINTED_TONES, 2 * (options.sparsity or 0))
    return min(wanted, MOST_TONES, _MOST_UNKNOWNS // (1 + axes), max(1, options.size // (2 + axes)))


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision serves if it holds the samples exactly."""
    return floating_dtype(dtype, single=dtype.itemsize <= {"c": 8, "f": 4}.get(dtype.kind, 2))


def relative_rounding(source: Source, options: Options) -> float:
    """Tones under this share of the RMS come from rounding, of the samples or of the phases."""
    return max(source.epsilon, EPSILON * (64 + 4 * sum(options.shape)))


def least_amplitude(rms: float, source: Source, options: Options) -> float:
    """Tones below this come from rounding, or were not asked for."""
    return max(rms * relative_rounding(source, options), (options.min_amplitude or source.quantum) / 2)


def mean_envelope(decays: ndarray, sizes: ArrayLike) -> ndarray:
    """The RMS of exp(-decays . n) over a grid, for (R, d) rates."""
    rates = np.where(decays == 0, 1e-300, -2 * decays)
    return np.sqrt(np.prod(np.expm1(rates * sizes) / (np.expm1(rates) * sizes), axis=1))
