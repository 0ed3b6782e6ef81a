"""Lattices: subgroups of points, each sampled at several shifts; see lattices.h.

The FFT over a lattice's elements hashes each index to one bin, and the term's phases at the shifts tell the index.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Block, Grid, Launch
from .._core.caches import kept
from .._core.integers import keyed_words, to_turns, turn_words
from .._terms.table import Terms
from .digits import Shift, Spelling, Stride, spell_anywhere, spell_on_grid
from .pattern import Model, Pattern, plain_model
from .views import Views

ANY_AXIS, NO_SHIFTS = -1, 0
# Off the grid, origins are multiples of 1 over this.
_ORIGINS = 2**40
# An index that is read from the bin cannot be confirmed by it. This many shifts of equal size confirm it instead.
_SHIFTS_THAT_CONFIRM = 8
# A term must be this many times its bin's noise, and this many for each place of a phase: the noise of a phase is then
# 0.8 of half a place, or 0.3 where no bin confirms the index.
_LEAST_SNR, _SNR_PER_PLACE, _SNR_PER_UNCONFIRMED_PLACE = 4, 0.4, 1.1


@dataclass(frozen=True)
class Lattice:
    """All of a lattice but its random choices.

    Attributes:
        folds: Each one's (axis, order). Off the grid there is one, of prime order, on ANY_AXIS.
        lows, sizes: The indices that it can tell apart.
        radix: The most places that one phase may have to tell apart. With NO_SHIFTS, it is sampled only at its origin.
        least_shifts: Off the grid, the digits are shared between at least this many, if there are enough.
        origin: On a grid, a cell. By default it is random.
    """

    folds: tuple[tuple[int, int], ...]
    lows: tuple[int, ...]
    sizes: tuple[int, ...]
    radix: int
    least_shifts: int = 1
    origin: tuple[int, ...] | None = None

    def __hash__(self) -> int:
        """Attempts are looked up by their lattices, and many axes would make that slow."""
        return hash((self.folds, self.radix))

    @property
    def on_grid(self) -> bool:
        return self.folds[0][0] != ANY_AXIS

    @cached_property
    def orders(self) -> tuple[int, ...]:
        return tuple(order for _, order in self.folds)

    @cached_property
    def bins(self) -> int:
        return math.prod(self.orders)

    @cached_property
    def told(self) -> frozenset[int]:
        """The axes whose index the bin tells, so that they need no shift."""
        whole = frozenset(axis for axis, order in self.folds if self.on_grid and order == self.sizes[axis])
        others = sum(size > 1 for axis, size in enumerate(self.sizes) if axis not in whole)
        return whole if others >= _SHIFTS_THAT_CONFIRM or not others else frozenset()

    @cached_property
    def spelling(self) -> Spelling:
        if self.radix == NO_SHIFTS:
            return Spelling((), 1)
        if not self.on_grid:
            return spell_anywhere(self.sizes, self.radix, self.least_shifts)
        return spell_on_grid(tuple(1 if axis in self.told else n for axis, n in enumerate(self.sizes)), self.radix)

    @cached_property
    def shifts(self) -> int:
        return 1 + len(self.spelling.shifts)

    @cached_property
    def sample_count(self) -> int:
        return self.bins * self.shifts

    @property
    def least_snr(self) -> int:
        """The size of the least term that it can read, over the noise of a bin."""
        per_place = _SNR_PER_UNCONFIRMED_PLACE if self.told else _SNR_PER_PLACE
        return max(_LEAST_SNR, math.ceil(per_place * self.spelling.radix))

    def draws(self) -> ndarray:
        """(folds + 1, axes, 3): the least numerator, the number of choices and the denominator of each direction,
        and then of the origin. The directions form a triangular system, so that no element comes twice.
        """
        sizes = np.array(self.sizes)
        table = np.zeros((len(self.folds) + 1, len(sizes), 3), np.uint64)
        if not self.on_grid:
            table[0], table[1] = (1, self.bins - 1, self.bins), (0, _ORIGINS, _ORIGINS)
            return table
        table[..., 1] = table[..., 2] = [*(np.gcd(sizes, order) for order in self.orders), sizes]
        for fold, (axis, _) in enumerate(self.folds):
            table[fold:-1, axis, 1], table[fold, axis, 0] = 1, 1
        if self.origin:
            table[-1, :, 0], table[-1, :, 1] = self.origin % sizes, 1
        return table


class _Tables(NamedTuple):
    """What the same lattices have in common for every seed."""

    arguments: dict[str, ndarray]
    draws: ndarray


@kept(16)
def _tables_of(members: tuple[Lattice, ...]) -> _Tables:
    lattices = []
    folds: list[tuple[int, ...]] = []
    shifts: list[tuple[int, ...]] = []
    strides: list[Stride] = []
    samples = bins = 0
    for each in members:
        lattices.append(
            (samples, bins, len(shifts), len(folds), each.bins, each.shifts, len(each.folds), each.least_snr)
        )
        samples, bins = samples + each.sample_count, bins + each.bins
        folds += [*((order, axis if axis in each.told else -1) for axis, order in each.folds), (1, -1)]
        for shift in Shift((), 1), *each.spelling.shifts:
            shifts.append((len(strides), len(strides) + len(shift.strides), shift.reach, shift.multiple, shift.back))
            strides += shift.strides
    *digits, numerators, denominators = zip(*strides or [Stride(0, 0, 0, 0, 1)], strict=True)
    arguments = {
        "lattices": np.array(lattices),
        "lattice_folds": np.array(folds),
        "lattice_shifts": np.array(shifts),
        "lattice_strides": np.column_stack([*digits, turn_words(numerators, denominators).view(np.int64)]),
        "extents": np.array([list(zip(each.lows, each.sizes, strict=True)) for each in members]),
    }
    return _Tables(arguments, np.concatenate([each.draws() for each in members]).transpose(2, 0, 1).copy())


def _draw_directions(tables: _Tables, key: tuple[int, ...]) -> ndarray:
    least, choices, denominators = tables.draws
    return to_turns(least + keyed_words(key, least.size).reshape(least.shape) % choices, denominators)


@dataclass(frozen=True, eq=False)
class Lattices(Pattern):
    """
    Attributes:
        directions: (rows, axes, 2) uint64 turns: for each lattice, those of its folds, and then its origin.
    """

    members: tuple[Lattice, ...]
    directions: ndarray

    keeps_to_grid = True
    drawn = ("directions",)

    @classmethod
    def draw(cls, members: tuple[Lattice, ...], key: tuple[int, ...]) -> Lattices:
        """Further members leave the draws of the first ones as they are."""
        return cls(members, _draw_directions(_tables_of(members), key))

    @classmethod
    def whole_grid(cls, shape: tuple[int, ...], lows: tuple[int, ...]) -> Lattices:
        """Every point n / shape, in C order."""
        folds = tuple((axis, size) for axis, size in enumerate(shape) if size > 1) or ((0, 1),)
        members = (Lattice(folds, lows, shape, 1),)
        least, _, denominators = _tables_of(members).draws
        return cls(members, to_turns(least, denominators))

    @cached_property
    def _shared(self) -> _Tables:
        return _tables_of(self.members)

    @cached_property
    def starts(self) -> list[int]:
        return [0, *accumulate(each.sample_count for each in self.members)]

    @cached_property
    def sample_count(self) -> int:
        return self.starts[-1]

    def redraw(self, key: tuple[int, ...], backend: Backend) -> None:
        """As `adopt` of those for this key."""
        self.directions[...] = _draw_directions(self._shared, key)
        self.refresh(backend)

    def _as_view(self, number: int) -> Views:
        """A member without shifts. Its points come in the same order."""
        *folds, length = orders = self.members[number].orders
        first = sum(len(each.folds) + 1 for each in self.members[:number])
        own = self.directions[first : first + len(orders) + 1]
        return Views(own[None, :-1], own[-1:], tuple(folds), (length,), windowed=False)

    def without_last(self) -> tuple[Lattices, Views]:
        """The others, and the last as a view."""
        *others, last = self.members
        return Lattices(tuple(others), self.directions[: -len(last.folds) - 1]), self._as_view(len(others))

    def place_of(self, earlier: Pattern) -> int | None:
        if isinstance(earlier, Views):
            for number, each in reversed(list(enumerate(self.members))):
                if each.shifts == 1 and self._as_view(number).place_of(earlier) == 0:
                    return self.starts[number]
        starts_alike = (
            isinstance(earlier, Lattices)
            and self.members[: len(earlier.members)] == earlier.members
            and np.array_equal(self.directions[: len(earlier.directions)], earlier.directions)
        )
        return 0 if starts_alike else None

    def fixed_tables(self, backend: Backend) -> dict[str, Any]:
        """The Lattices of lattices.h."""
        return {
            **{name: backend.table(table) for name, table in self._shared.arguments.items()},
            "lattice_count": len(self.members),
            "on_grid": self.members[0].on_grid,
        }

    def bind_laying(self, shape: tuple[int, ...], sign: int, backend: Backend) -> Callable[[Array, int], None]:
        # A batch of points is too small for threads.
        grid = Grid(len(self.members), max(each.bins for each in self.members), 0)
        lay = backend.bind(
            "lay_lattices", grid, self.tables(backend), shape=backend.table(shape), axes=len(shape), sign=sign
        )
        return lambda points, first: lay.run(points=points, first=first, count=len(points))

    @property
    def blocks(self) -> list[Block]:
        """For the FFTs over each lattice's elements."""
        return [Block(start, each.orders, each.shifts) for each, start in zip(self.members, self.starts, strict=False)]

    def bind_deposit(self, terms: Terms, bins: Array, scale: float) -> Launch:
        """Prepares to add `scale` times the terms to (batch, samples) bins."""
        return terms.backend.bind(
            "deposit_in_lattices",
            Grid(terms.batch * len(self.members), terms.capacity // 2, 20 + 10 * self.members[0].shifts),
            self.tables(terms.backend),
            terms.arguments,
            model=bins,
            model_size=self.sample_count,
            scale=scale,
        )

    def models(self, terms: Terms) -> list[Model]:
        backend = terms.backend
        values = backend.aligned_zeros((terms.batch, self.sample_count))
        steps = [self.bind_deposit(terms, values, 1.0), *backend.fft_steps(values, self.blocks, inverse=True)]
        return [plain_model(values, steps, backend)]
