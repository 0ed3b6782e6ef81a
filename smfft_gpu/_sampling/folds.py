"""Folds: subgroups of a stored array's elements, whose FFT has a bin for each class of indices; see fold.h."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from numpy import ndarray

from .._backends import Backend
from .._core.integers import divisors, random_residues

# For each generator of a subgroup: the axis that it goes around, and in how many steps.
Orders: TypeAlias = tuple[tuple[int, int], ...]

# A fold may have this share of the bins that were asked for, or up to this many times as many.
_FEWEST, _MOST = 0.7, 3


def bin_count(orders: Orders) -> int:
    return math.prod(map(itemgetter(1), orders))


def waves_at(indices: ndarray, shifts: ndarray, shape: tuple[int, ...]) -> ndarray:
    """(indices, shifts), for sign +1."""
    return np.exp(2j * np.pi * (indices[:, None] * shifts % shape / shape).sum(2))


@lru_cache(maxsize=256)
def choose_orders(shape: tuple[int, ...], bins: int) -> Orders | None:
    """For about this many bins. Whole axes come first, since only those part the terms of a lattice."""
    axes, candidates = sorted(range(len(shape)), key=lambda axis: -shape[axis]), []
    axes = [axis for axis in axes if shape[axis] > 1]
    for first in range(len(axes)):
        chosen: Orders = ()
        for axis in axes[first:] + axes[:first]:
            options = divisors(shape[axis])[1:]
            candidates += [(*chosen, (axis, order)) for order in options]
            if fitting := [order for order in options if order * bin_count(chosen) <= bins]:
                chosen = (*chosen, (axis, fitting[-1]))
    usable = [each for each in candidates if _FEWEST <= bin_count(each) / bins <= _MOST]
    # Of those that are about as near, the first has the most whole axes.
    return min(usable, key=lambda each: round(4 * abs(math.log(bin_count(each) / bins) - 0.1)), default=None)


@dataclass(frozen=True, eq=False)
class Fold:
    """
    Attributes:
        hashes: (generators, axes). For each generator, index k falls in the bin hashes . k, modulo the order. A row has
            1 on its own axis, and 0 on those of the rows before it.
    """

    shape: tuple[int, ...]
    orders: Orders
    hashes: ndarray

    @classmethod
    def straight(cls, shape: tuple[int, ...], orders: Orders) -> Fold:
        return cls(shape, orders, np.eye(len(shape), dtype=np.int64)[[axis for axis, _ in orders]])

    @classmethod
    def slanted(cls, shape: tuple[int, ...], orders: Orders, rng: np.random.Generator) -> Fold:
        """Its generators also move along the later axes, so terms in one row of the spectrum fall in different bins."""
        hashes, own_axes = np.zeros((len(orders), len(shape)), np.int64), [axis for axis, _ in orders]
        for row, (axis, order) in enumerate(orders):
            shared = np.gcd(shape, order)
            shared[own_axes[: row + 1]] = 1
            hashes[row] = random_residues(rng, shared, shared > 1) * (order // shared)
            hashes[row, axis] = 1
        return cls(shape, orders, hashes)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        return tuple(order for _, order in self.orders)

    @cached_property
    def bin_count(self) -> int:
        return math.prod(self.grid)

    @cached_property
    def aliases(self) -> tuple[int, ...]:
        """On each axis, the number of indices that share a bin, and of the subgroup's different shifts."""
        orders = dict(self.orders)
        return tuple(size // orders.get(axis, 1) for axis, size in enumerate(self.shape))

    @cached_property
    def generators(self) -> ndarray:
        return self.hashes * np.array(self.shape) // np.array(self.grid)[:, None]

    def lift(self, straight: ndarray) -> ndarray:
        """Indices that fall in the same bins of this fold as the (n, axes) given ones do without its slant."""
        indices = straight.copy()
        for (axis, _), row in zip(self.orders[::-1], self.hashes[::-1], strict=True):
            indices[:, axis] = (2 * indices[:, axis] - indices @ row) % self.shape[axis]
        return indices

    def cells(self, shifts: ndarray) -> ndarray:
        """Each element of the subgroup at each of the (n, axes) shifts, in rows."""
        elements = np.indices(self.grid).reshape(len(self.grid), -1).T @ self.generators
        return ((elements[:, None] + shifts) % self.shape).reshape(-1, len(self.shape))

    def arguments(self, backend: Backend) -> dict[str, Any]:
        """The Folding of fold.h."""
        return {
            "sizes": backend.constant(self.shape),
            "orders": backend.constant(self.grid),
            "hashes": backend.constant(self.hashes),
            "dimensions": len(self.shape),
            "fold_axes": len(self.orders),
            "bin_count": self.bin_count,
        }
