"""Views: sets of sample points whose FFT hashes every index to a known bin."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy.fft import next_fast_len

from .._backends import Backend
from .._integers import divisors, random_residues, to_turns
from . import windows

_SHORTEST_WINDOW = 16


@dataclass(frozen=True, eq=False)
class Views:
    """Each view is the set  shift + sum of n_f * fold_f + m * line,  in turns.

    Attributes:
        steps: (views, folds + 2, axes, 2) uint64: the folds' directions, the line's, and the shift.
        folds: The order of each fold, around which the view goes exactly once.
        lengths: The length of each view's line.
        windowed: False if each line closes on itself and needs no window.
        halved: Only m >= 0 is sampled; a real spectrum gives the rest.
    """

    steps: ndarray
    folds: tuple[int, ...]
    lengths: tuple[int, ...]
    windowed: bool
    halved: bool = False

    @cached_property
    def sizes(self) -> list[int]:
        """The number of samples in each view."""
        around = math.prod(self.folds)
        return [around * (length // 2 + 1 if self.halved else length) for length in self.lengths]

    @cached_property
    def starts(self) -> list[int]:
        """Where each view's samples start, and the last one's end."""
        return [0, *accumulate(self.sizes)]

    @property
    def sample_count(self) -> int:
        return self.starts[-1]

    @property
    def taps(self) -> int:
        return windows.TAPS if self.windowed else 1

    def tables(self, backend: Backend) -> dict[str, Any]:
        """The kernel arguments that describe the views."""
        return {
            "steps": backend.table(self.steps, np.uint64),
            "starts": backend.table(self.starts),
            "lengths": backend.table(self.lengths),
            "folds": backend.table(self.folds or [1]),
            "fold_count": len(self.folds),
            "axes": self.steps.shape[2],
            "halved": self.halved,
            "taps": self.taps,
            "polynomials": backend.table(windows.tap_polynomials(), np.float64),
        }


class Geometry(NamedTuple):
    """The shape that a set of views shares. `folds` maps each fold's own axis to its order."""

    line_axis: int
    length: int
    windowed: bool
    folds: dict[int, int]


def window_length(samples: float) -> int:
    return 2 * next_fast_len(math.ceil(max(samples, _SHORTEST_WINDOW) / 2), real=True)


def _choose_folds(shape: tuple[int, ...], axes: list[int], needed: float) -> dict[int, int] | None:
    """Divisors of the axes whose product is about `needed`, if there are any."""
    folds = {}
    for axis in axes:
        if needed <= 1.1:
            break
        orders = [order for order in divisors(shape[axis]) if order <= 4 * needed]
        order = next((order for order in orders if 1.1 * order >= needed), orders[-1])
        if order > 1:
            folds[axis] = order
            needed /= order
    return folds if needed <= 1.1 else None


def grid_geometry(shape: tuple[int, ...], bins: float, lobe: float, reach: int) -> Geometry:
    """Views of about `bins` independent bins that keep to a stored array's elements.

    A window merges `lobe` bins into one. A line through the array repeats after `reach` elements;
    where that is too few, folds supply the rest.
    """
    axes = sorted(range(len(shape)), key=lambda axis: -shape[axis])
    whole: dict[int, int] = {}
    while len(axes) > 1 and reach < bins * lobe and shape[axes[1]] > 1:
        longest = shape[axes[0]]
        windowed = math.lcm(*shape) != longest
        folds = _choose_folds(shape, axes[1:], bins / longest * (lobe if windowed else 1))
        if folds is not None:
            return Geometry(axes[0], window_length(longest) if windowed else longest, windowed, whole | folds)
        whole[axes.pop(0)] = longest
        bins, reach = bins / longest, shape[axes[0]]
    return Geometry(axes[0], window_length(bins * lobe), True, whole)


def grid_steps(rng: np.random.Generator, geometry: Geometry, moduli: ndarray, coprime: ndarray) -> ndarray:
    """Random directions, and zero shifts, that see each axis modulo `moduli`, (views, axes).

    The directions form a triangular system, so that no view reads an element twice.
    """
    count, axes = moduli.shape
    steps = np.zeros((count, len(geometry.folds) + 2, axes, 2), np.uint64)
    taken = [geometry.line_axis]
    for position, (axis, order) in enumerate(geometry.folds.items()):
        orders = np.gcd(moduli, order)
        orders[:, taken] = 1
        steps[:, position] = to_turns(random_residues(rng, orders, np.arange(axes) == axis), orders)
        taken.append(axis)
    steps[:, -2] = to_turns(random_residues(rng, moduli, coprime | (np.arange(axes) == geometry.line_axis)), moduli)
    return steps


def grid_shifts(rng: np.random.Generator, shape: tuple[int, ...], count: int) -> ndarray:
    return to_turns(rng.integers(shape, size=(count, len(shape))), shape)
