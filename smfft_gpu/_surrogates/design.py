"""Where to run the model; and whether runs from elsewhere cover the box, as an honest error needs."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from .._core.blas import one_blas_thread
from .._core.box import Box
from .choosing import Chooser
from .posterior import posterior_of

# A gap in one input's values counts from this share of its range: if most values are repeats, or if uniform runs
# leave such a gap with at most this chance.
_WIDE_GAP, _CHANCE = 0.2, 1e-4
_NEARLY_ALL = 0.8
# A model of no special kind, with this noise, is fitted to this many runs, and doubted at this many points.
_NOISE, _FITTED, _DOUBTED = 1e-5, 384, 128
# The runs are uneven if this quantile of its doubts is this many times as large in the box as at other runs.
# Fewer runs than this often look so by chance.
_QUANTILE, _UNEVEN, _LEAST_RUNS = 0.75, 8, 20


def latin_hypercube(rng: np.random.Generator, count: int, width: int) -> ndarray:
    """In angles. Half of the density is uniform, as the error's is; half is the arcsine's, which high degrees need."""
    shares = (rng.permuted(np.tile(np.arange(count), (width, 1)), axis=1).T + rng.random((count, width))) / count
    angles = np.linspace(0, np.pi, 513)
    return np.interp(shares, (angles / np.pi + np.sin(angles / 2) ** 2) / 2, angles)


def uniform_angles(rng: np.random.Generator, count: int, width: int) -> ndarray:
    return np.arccos(rng.uniform(-1, 1, (count, width)))


def _gap(points: ndarray, box: Box) -> str | None:
    values = np.sort(np.vstack([points, box.bounds.T]), axis=0)
    gaps = np.diff(values / 2, axis=0) / np.diff(box.bounds / 2).T
    by_chance = (1 - (_CHANCE / gaps.size) ** (1 / len(points))) * (np.median(gaps, axis=0) > 0)
    gaps *= gaps > np.maximum(_WIDE_GAP, by_chance)
    if not gaps.any():
        return None
    row, axis = np.unravel_index(gaps.argmax(), gaps.shape)
    return f"no good run has input {axis} between {values[row, axis]:.6g} and {values[row + 1, axis]:.6g}"


def _one_at_a_time(points: ndarray) -> str | None:
    changes = np.count_nonzero(points != np.median(points, axis=0), axis=1)
    return "the good runs change one input at a time" if np.mean(changes <= 1) > _NEARLY_ALL else None


def _unevenness(points: ndarray, box: Box) -> str | None:
    if len(points) < _LEAST_RUNS:
        return None
    rng, held_out = np.random.default_rng(0), min(math.ceil(len(points) / 4), _DOUBTED)
    angles = box.angles_of(points[rng.permutation(len(points))[: held_out + _FITTED]])
    fitted = angles[held_out:]
    with one_blas_thread():
        terms, noise = Chooser(box.width, _NOISE).choose(len(fitted))
        fit = posterior_of(*terms, noise, fitted, np.zeros((len(fitted), 1)))
        at_runs, in_the_box = map(fit.doubts, (angles[:held_out], uniform_angles(rng, _DOUBTED, box.width)))
    if np.quantile(in_the_box, _QUANTILE) < _UNEVEN * np.quantile(at_runs, _QUANTILE):
        return None
    return "the good runs keep to clusters, lines or a coarse grid"


def blind_spot(points: ndarray, box: Box) -> str | None:
    """Such runs predict each other well, whatever the model does elsewhere. The values have no say in this."""
    if (gap := _gap(points, box)) or box.width == 1:
        return gap
    return _one_at_a_time(points) or _unevenness(points, box)
