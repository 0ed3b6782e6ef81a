"""Moves from the listed terms to their neighbours, and which of those the residual shows; see growth.cu."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..._backends import Array, Backend, Grid
from ..._core.caches import kept
from ..._fit.bins import LatticeBins
from ..._options import Options
from ..._sampling.indices import wrapped
from ..._sampling.lattices import Lattices

_STRIP = 32  # the widest in waves.h
# Every axis has the first two. Where the axes are few, each has more, up to this many in all.
_DISTANCES, _DISTANCES_IN_ALL = [1, *sorted(factor << power for factor in (2, 3) for power in range(10))], 20
# From the origin, which costs far less, there are this many in all, and none is skipped.
_DISTANCES_FROM_THE_ORIGIN = 512
# The terms of g(h(x)) are sums of those of h, so this many of the largest terms are moves too.
_TERM_MOVES = 16
# A score's power must pass its variance by the logarithm of the number of moves, and this. Tuned for the least error.
_HURDLE = 1.0
# The first lattices are small, and each costs as much time as a large one. Scores leave out this share of the samples.
_UNSCORED_SHARE = 0.1


def _along_the_axes(distances: Sequence[int], options: Options, spare: int) -> ndarray:
    """In whole strips, which end in at least `spare` moves that stay put."""
    moves = []
    for axis, size in enumerate(options.shape):
        signed = {sign * distance for distance in distances if distance <= max(size // 2, 2) for sign in (-1, 1)}
        moves += [(axis, move) for move in sorted({move % size for move in signed} if options.on_grid else signed)]
    moves = [(axis, move) for axis, move in moves if move]
    table = np.zeros((math.ceil((len(moves) + spare) / _STRIP) * _STRIP, len(options.shape)), np.int64)
    for row, (axis, move) in enumerate(moves):
        table[row, axis] = move
    return table


@kept(2)
def moves_from_terms(options: Options) -> ndarray:
    return _along_the_axes(_DISTANCES[: max(2, _DISTANCES_IN_ALL // len(options.shape))], options, _TERM_MOVES)


@kept(2)
def _moves_from_the_origin(options: Options) -> ndarray:
    """The one that stays put makes the mean a candidate."""
    return _along_the_axes(range(1, _DISTANCES_FROM_THE_ORIGIN // len(options.shape) + 1), options, 1)


class _Scorer:
    def __init__(self, moves: ndarray, lattices: Lattices, bins: LatticeBins, backend: Backend) -> None:
        xp, count, members = backend.xp, len(moves), len(lattices.members)
        first = int(np.searchsorted(lattices.starts, _UNSCORED_SHARE * lattices.sample_count, "right")) - 1
        self.moves, self._backend, self._nanoseconds = (
            backend.table(moves.copy()),
            backend,
            3 * _STRIP * (members - first),
        )
        self._arguments = {
            **lattices.tables(backend),
            **bins.matrix.arguments,
            "moves": self.moves,
            "move_digits": xp.zeros((len(lattices.directions), count), np.int64),
            "move_phases": xp.zeros((members, count), np.complex128),
            "move_count": count,
            "axes": moves.shape[1],
            "first_lattice": first,
            "moments": bins.moments[1],
            "hurdle": math.log(count) + _HURDLE,
        }
        self._place_moves = backend.bind("place_moves", Grid(members, count, 50), self._arguments)

    def __call__(self, parents: Array) -> tuple[Array, Array]:
        """From the first of the listed terms, and from the origin."""
        xp, count = self._backend.xp, len(self.moves)
        scores = xp.empty((len(parents) + 1, count), np.complex64)
        grid = Grid(len(scores), count // _STRIP, self._nanoseconds)
        self._place_moves()
        self._backend.bind("score_moves", grid, self._arguments, scores=scores, parents=len(parents))()
        passed = xp.flatnonzero(scores.view(np.int64))
        starts = xp.concatenate([parents, xp.zeros((1, parents.shape[1]), np.int64)])
        return starts[passed // count] + self.moves[passed % count], scores.ravel()[passed]


class Neighbours:
    def __init__(self, lattices: Lattices, bins: LatticeBins, backend: Backend, options: Options) -> None:
        self._options = options
        self._from_terms = _Scorer(moves_from_terms(options), lattices, bins, backend)
        self._from_the_origin = _Scorer(_moves_from_the_origin(options), lattices, bins, backend)

    def __call__(self, indices: Array, values: Array) -> list[tuple[Array, Array]]:
        """Given the listed terms: lists of the neighbours that show, with repeats, and of their rough values.

        The matrix, the residual and its moments must be up to date.
        """
        is_new_move = abs(indices).sum(1) > 1
        largest = (-abs(values) * is_new_move).argsort()[:_TERM_MOVES]
        self._from_terms.moves[-_TERM_MOVES:][: len(largest)] = indices[largest]
        found = self._from_terms(indices), self._from_the_origin(indices[:0])
        return [(wrapped(reached, self._options), scores) for reached, scores in found]
