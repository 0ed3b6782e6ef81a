"""Drawing views: prime lattices for a sampler, and lines and folds through a stored array's own elements."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from .._backends import Backend
from .._core.integers import divisors, keyed_words, primes_between, random_residues, random_turns, to_turns, turn_words
from .views import Views
from .windows import FIT_LOBE

_SHORTEST_WINDOW = 16
# Few, so that the FFT library meets the same sizes again.
_PRIME_CHOICES = 8
# Folds may fall this factor short of the bins that were asked for, or exceed them by the next.
_FOLD_SHORTFALL, _FOLD_EXCESS = 1.1, 4


class Geometry(NamedTuple):
    """The shape that a set of views shares. `folds` maps each fold's own axis to its order."""

    line_axis: int
    length: int
    windowed: bool
    folds: dict[int, int]


def window_length(samples: float) -> int:
    return 2 * scipy.fft.next_fast_len(math.ceil(max(samples, _SHORTEST_WINDOW) / 2), real=True)


def choose_folds(
    shape: tuple[int, ...], axes: list[int], needed: float, excess: float = _FOLD_EXCESS
) -> dict[int, int] | None:
    """Divisors of the axes whose product is about `needed`, if there are any."""
    folds = {}
    for axis in axes:
        if needed <= _FOLD_SHORTFALL:
            break
        orders = [order for order in divisors(shape[axis]) if order <= excess * needed]
        order = next((order for order in orders if _FOLD_SHORTFALL * order >= needed), orders[-1])
        if order > 1:
            folds[axis] = order
            needed /= order
    return folds if needed <= _FOLD_SHORTFALL else None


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
        folds = choose_folds(shape, axes[1:], bins / longest * (lobe if windowed else 1))
        if folds is not None:
            return Geometry(axes[0], window_length(longest) if windowed else longest, windowed, whole | folds)
        whole[axes.pop(0)] = longest
        bins, reach = bins / longest, shape[axes[0]]
    return Geometry(axes[0], window_length(bins * lobe), True, whole)


def grid_steps(rng: np.random.Generator, geometry: Geometry, moduli: ndarray, coprime: ndarray) -> ndarray:
    """Random directions that see each axis modulo `moduli`, (views, axes).

    The directions form a triangular system, so that no view reads an element twice.
    """
    count, axes = moduli.shape
    steps = np.zeros((count, len(geometry.folds) + 1, axes, 2), np.uint64)
    taken = [geometry.line_axis]
    for position, (axis, order) in enumerate(geometry.folds.items()):
        orders = np.gcd(moduli, order)
        orders[:, taken] = 1
        steps[:, position] = to_turns(random_residues(rng, orders, np.arange(axes) == axis), orders)
        taken.append(axis)
    steps[:, -1] = to_turns(random_residues(rng, moduli, coprime | (np.arange(axes) == geometry.line_axis)), moduli)
    return steps


def grid_shifts(rng: np.random.Generator, shape: tuple[int, ...], count: int) -> ndarray:
    return to_turns(rng.integers(shape, size=(count, len(shape))), shape)


def grid_views(
    rng: np.random.Generator, shape: tuple[int, ...], count: int, bins: float, anchor: tuple[int, ...] | None
) -> Views:
    """Random lines and subgrids of `bins` independent bins. The first passes through `anchor`, if there is one."""
    geometry = grid_geometry(shape, bins, FIT_LOBE, math.lcm(*shape))
    # A line longer than its own axis must have full order on others too, or it would repeat itself.
    coprime, period = np.zeros(len(shape), bool), shape[geometry.line_axis]
    for axis, size in enumerate(shape):
        if period < geometry.length and period % size:
            coprime[axis], period = True, math.lcm(period, size)
    steps, shifts = grid_steps(rng, geometry, np.tile(shape, (count, 1)), coprime), grid_shifts(rng, shape, count)
    if anchor:
        shifts[0] = to_turns(anchor, shape)
    return Views(steps, shifts, tuple(geometry.folds.values()), (geometry.length,) * count, geometry.windowed)


def _primes_just_above(bins: float) -> ndarray:
    """The range is wide enough to hold _PRIME_CHOICES of them."""
    return primes_between(bins, 1.1 * bins + 64)[:_PRIME_CHOICES]


def draw_primes(rng: np.random.Generator, bins: float, count: int) -> list[int]:
    return rng.permutation(_primes_just_above(bins))[:count].tolist()


def lattice_sizes(rng: np.random.Generator, shape: tuple[int, ...], count: int, bins: float) -> list[int]:
    if max(shape) <= bins:
        # With no axis longer than the prime, the directions alone part any two indices: one FFT size will do.
        return _primes_just_above(bins)[:1].tolist() * count
    return draw_primes(rng, bins, count)


def lattice_views(rng: np.random.Generator, axes: int, primes: list[int]) -> Views:
    """Rank-1 lattices of these sizes, each with a random direction and shift."""
    shape, sizes = (len(primes), axes), np.array(primes)[:, None]
    steps = to_turns(rng.integers(1, sizes, shape), sizes)[:, None]
    return Views(steps, random_turns(rng, shape), (), tuple(primes), windowed=False)


def _keyed_turns(key: tuple[int, ...], axes: int, prime: int) -> tuple[ndarray, ndarray]:
    words = keyed_words(key, 2 * axes).tolist()
    numerators = [1 + word % (prime - 1) for word in words[:axes]] + words[axes:]
    turns = turn_words(numerators, [prime] * axes + [2**64] * axes)
    return turns[None, None, :axes], turns[None, axes:]


class KeyedView(Views):
    """As one of `lattice_views`, but drawn by key."""

    @classmethod
    def draw(cls, key: tuple[int, ...], axes: int, prime: int) -> KeyedView:
        return cls(*_keyed_turns(key, axes, prime), (), (prime,), windowed=False)

    def redraw(self, key: tuple[int, ...], backend: Backend) -> None:
        self.steps[...], self.shifts[...] = _keyed_turns(key, self.shifts.shape[1], self.lengths[0])
        self.refresh(backend)
