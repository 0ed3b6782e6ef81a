"""The neighbours of the listed terms, and which of them the residual shows; see growth.cu."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy import ndarray

from ..._backends import Array, Grid
from ..._fit.bins import LatticeBins
from ..._fit.terms import Terms
from ..._options import Options
from ..._sampling.indices import wrapped
from ..._sampling.lattices import Lattices

_STRIP = 32  # the widest in waves.h
# Every axis has the first two. Where the axes are few, each has more, up to this many in all.
_DISTANCES = [1, *sorted(factor << power for factor in (2, 3) for power in range(10))]
_DISTANCES_IN_ALL = 20
# The terms of g(h(x)) are sums of those of h, so this many of the largest terms off the axes are moves too.
_TERM_MOVES = 16
# A score's power must pass its variance by the logarithm of the number of moves, and this. Tuned for the least error.
_HURDLE = 2.0
# The first lattices are small, and each costs as much time as a large one. Scores leave out this share of the samples.
_UNSCORED_SHARE = 0.1


@lru_cache(maxsize=4)
def _axis_moves(shape: tuple[int, ...], on_grid: bool) -> ndarray:
    """With the move that stays put, which makes the mean a candidate."""
    distances = _DISTANCES[: max(2, _DISTANCES_IN_ALL // len(shape))]
    moves = [(0, 0)]
    for axis, size in enumerate(shape):
        signed = {sign * distance for distance in distances if distance < size + 2 for sign in (-1, 1)}
        moves += [(axis, move) for move in sorted({move % size for move in signed} - {0} if on_grid else signed)]
    table = np.zeros((len(moves), len(shape)), np.int64)
    axes, lengths = np.transpose(moves)
    table[np.arange(len(moves)), axes] = lengths
    return table


def move_count(options: Options) -> int:
    return -(-(len(_axis_moves(options.shape, options.on_grid)) + _TERM_MOVES) // _STRIP) * _STRIP


class Neighbours:
    def __init__(self, lattices: Lattices, bins: LatticeBins, terms: Terms, options: Options) -> None:
        backend, xp, count = terms.backend, terms.backend.xp, move_count(options)
        self._backend, self._options = backend, options
        along_axes = _axis_moves(options.shape, options.on_grid)
        self._moves = backend.table(np.pad(along_axes, ((0, count - len(along_axes)), (0, 0))))
        self._term_moves = self._moves[-_TERM_MOVES:]
        first = int(np.searchsorted(lattices.starts, _UNSCORED_SHARE * lattices.sample_count, "right")) - 1
        self._arguments = {
            **lattices.tables(backend),
            **bins.matrix.arguments,
            "moves": self._moves,
            "move_digits": xp.zeros((len(lattices.directions), count), np.int64),
            "move_phases": xp.zeros((len(lattices.members), count), np.complex128),
            "move_count": count,
            "axes": terms.axes,
            "first_lattice": first,
            "moments": bins.moments[1],
            "hurdle": math.log(count) + _HURDLE,
        }
        self._place_moves = backend.bind("place_moves", Grid(len(lattices.members), count, 50), self._arguments)
        self._nanoseconds = 3 * _STRIP * (len(lattices.members) - first)

    def _choose_moves(self, indices: Array, values: Array) -> None:
        off_the_axes = (indices != 0).sum(1) > 1
        largest = (-abs(values) * off_the_axes).argsort()[:_TERM_MOVES]
        self._term_moves[: len(largest)] = indices[largest]
        self._place_moves()

    def __call__(self, indices: Array, values: Array) -> tuple[Array, Array]:
        """The indices of the listed terms' neighbours that show, with repeats, and rough values.

        The matrix, the residual and its moments must be up to date.
        """
        backend, xp, count = self._backend, self._backend.xp, len(self._moves)
        self._choose_moves(indices, values)
        scores = xp.empty((len(values) + 1, count), np.complex64)
        backend.bind(
            "score_moves",
            Grid(len(scores), count // _STRIP, self._nanoseconds),
            self._arguments,
            scores=scores,
            parents=len(values),
        )()
        passed = xp.flatnonzero(scores.view(np.int64))
        parents = xp.concatenate([indices, xp.zeros((1, indices.shape[1]), np.int64)])
        return wrapped(parents[passed // count] + self._moves[passed % count], self._options), scores.ravel()[passed]
