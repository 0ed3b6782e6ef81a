"""Views: sets of sample points whose FFT hashes every index to a known bin."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Block, Grid
from .._terms.table import Terms
from . import windows
from .pattern import Model, Pattern, plain_model


@dataclass(frozen=True, eq=False)
class Views(Pattern):
    """Each view is the set  shift + sum of n_f * fold_f + m * line,  in turns.

    Attributes:
        steps: (views, folds + 1, axes, 2) uint64: the folds' directions, then the line's.
        shifts: (views, axes, 2) uint64.
        folds: The order of each fold, around which the view goes exactly once.
        lengths: The length of each view's line.
        windowed: False if each line closes on itself and needs no window.
        halved: Only m >= 0 is sampled; a real spectrum gives the rest.
    """

    steps: ndarray
    shifts: ndarray
    folds: tuple[int, ...]
    lengths: tuple[int, ...]
    windowed: bool
    halved: bool = False

    drawn = "steps", "shifts"

    @cached_property
    def sizes(self) -> list[int]:
        """The number of samples in each view."""
        around = math.prod(self.folds)
        return [around * (length // 2 + 1 if self.halved else length) for length in self.lengths]

    @cached_property
    def starts(self) -> list[int]:
        """Where each view's samples start, and the last one's end."""
        return [0, *accumulate(self.sizes)]

    @cached_property
    def sample_count(self) -> int:
        return self.starts[-1]

    @property
    def taps(self) -> int:
        return windows.TAPS if self.windowed else 1

    def fixed_tables(self, backend: Backend) -> dict[str, Any]:
        """The Views of views.h."""
        return {
            "starts": backend.table(self.starts),
            "lengths": backend.table(self.lengths),
            "folds": backend.table(self.folds or [1]),
            "polynomials": backend.table(windows.tap_polynomials(), np.float64),
            "fold_count": len(self.folds),
            "taps": self.taps,
            "halved": self.halved,
            "middle": 0,
        }

    def slots(self, positions: ndarray, row_length: int) -> ndarray:
        """Where a view's samples, at these positions on its line, go among FFT inputs of `row_length`."""
        rows = np.arange(math.prod(self.folds))[:, None] * row_length
        return (rows + positions + row_length * (positions < 0)).ravel()

    @cached_property
    def _plain(self) -> bool:
        """There are no folds, and the steps fit in their high words."""
        return not (self.folds or self.steps[..., 1].any())

    def bind_laying(self, shape: tuple[int, ...], sign: int, backend: Backend) -> Callable[[Array, int], None]:
        grid = Grid(len(self.sizes), max(self.sizes), 0)
        fixed = {"plain": self._plain, "axes": len(shape), "sign": sign}
        launch = backend.bind("lay_points", grid, self.tables(backend), fixed)
        return lambda points, first: launch.run(points=points, first=first, count=len(points))

    def place_of(self, earlier: Pattern) -> int | None:
        is_same = (
            isinstance(earlier, Views)
            and (self.folds, self.lengths, self.halved) == (earlier.folds, earlier.lengths, earlier.halved)
            and np.array_equal(self.steps, earlier.steps)
            and np.array_equal(self.shifts, earlier.shifts)
        )
        return 0 if is_same else None

    @property
    def blocks(self) -> list[Block]:
        """For the FFT of each whole view."""
        if len(set(self.lengths)) == 1:
            return [Block(0, (*self.folds, self.lengths[0]), lines=len(self.lengths))]
        return [Block(start, (length,)) for start, length in zip(self.starts, self.lengths, strict=False)]

    def _model_of_lattices(self, terms: Terms) -> Model:
        backend, count = terms.backend, len(self.lengths)
        values = backend.xp.empty((terms.batch, self.sample_count), np.complex128)
        bins = {"bins": values, "bin_pitch": self.sample_count, "views": count, "first_view": 0, "scale": 1.0}
        grid = Grid(terms.batch * count, terms.capacity // 2, 20)
        deposit = backend.bind("deposit", grid, bins, self.tables(backend), terms.arguments)
        return plain_model(values, [deposit, *backend.fft_steps(values, self.blocks, inverse=True)], backend)

    def models(self, terms: Terms) -> list[Model]:
        if len(set(self.lengths)) > 1:
            return [self._model_of_lattices(terms)]
        count = len(self.lengths)
        group = min(count, terms.backend.lines_at_once(terms.batch * self.sizes[0]))
        whole_groups = LineModels(self, terms, group)
        models = [whole_groups.starting_at(first) for first in range(0, count - group + 1, group)]
        if rest := count % group:
            models.append(LineModels(self, terms, rest).starting_at(count - rest))
        return models


class LineModels:
    """The terms' values on `count` successive views, in a set whose lines are all of one length.

    On windowed lines this is a non-uniform FFT, through a grid twice as long as the sampled stretch.
    """

    def __init__(self, views: Views, terms: Terms, count: int) -> None:
        length = views.lengths[0]
        backend, around, all_views = terms.backend, math.prod(views.folds), len(views.lengths)
        middle = length // 4 if views.windowed and views.halved else 0
        fine_length = 2 * length if views.windowed and not views.halved else length
        positions = windows.offsets(length, views.halved) - middle
        size, gains = around * fine_length, np.ones(len(positions))
        if views.windowed:
            gains /= windows.kaiser(positions, fine_length)
        self._starts = views.starts
        self._values = values = backend.xp.empty((terms.batch * count, size), np.complex128)
        self._deposit = backend.bind(
            "deposit",
            Grid(len(values), terms.capacity // 2, 30 + views.taps),
            {"starts": backend.table(np.arange(all_views) * size), "lengths": backend.table([fine_length] * all_views)},
            {"bins": values, "bin_pitch": count * size, "views": count, "middle": middle, "scale": 1.0},
            views.tables(backend),
            terms.arguments,
        )
        self._transforms = backend.fft_steps(values, [Block(0, (*views.folds, fine_length))], inverse=True)
        self._arguments = {
            "model": values,
            "model_size": size,
            "model_slots": backend.table(views.slots(positions, fine_length)),
            "model_gains": backend.table(np.tile(gains, around), np.float64),
            "lines": count,
            "line_size": around * len(positions),
        }

    def starting_at(self, first_view: int) -> Model:
        steps = [self._deposit.given(first_view=first_view), *self._transforms]
        return Model(steps, self._arguments, self._starts[first_view])
