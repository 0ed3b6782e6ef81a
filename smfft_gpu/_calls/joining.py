"""One spectrum from those of an array's slices, built once from flat arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array
from .._core.arrays import get_array_module
from .._loop.outcome import Outcome, reported_noise
from .._results.spectrum import SparseSpectrum
from .._terms.lists import FlaggedLists, IndexedLists, Lists, Support


class _Piece(NamedTuple):
    """Some slices in rising order from the `first`, their rows in some lists, and what a result says of them.

    Attributes:
        norm, misfit: The l2 norms of their terms, and of their residuals' RMS.
        reach: The least that was seen of any.
    """

    first: int
    slices: ndarray
    rows: ndarray
    lists: Lists
    threshold: float
    noise: float
    norm: float
    misfit: float
    reach: int


def _norm(sizes: Array) -> float:
    unit = float(sizes[sizes.argmax()]) if len(sizes) else 0.0
    return unit * math.sqrt(float(((scaled := sizes / unit) * scaled).sum())) if unit else 0.0


def _pieces(outcomes: Sequence[Outcome]) -> list[_Piece]:
    first, pieces = 0, []
    for outcome in outcomes:
        scale = outcome.options.scale
        for part in outcome.accepted:
            verdicts, slices = part.verdicts, first + part.signals
            noises = reported_noise(verdicts["noise"], verdicts["rest"], outcome.options)
            largest = float(verdicts["threshold"].max()) * scale, float(noises.max())
            norms = scale * _norm(part.norms), scale * _norm(noises * (verdicts["residual"] > 0))
            pieces.append(_Piece(slices[0], slices, part.rows, part.lists, *largest, *norms, verdicts["reach"].min()))
        for signal, own in outcome.others.items():
            assert isinstance(own, SparseSpectrum)
            rows, lists = np.zeros(1, np.int64), IndexedLists.of_one(own.indices, own.values)
            sizes = (
                own.threshold,
                own.noise,
                _norm(abs(own.values)),
                scale * own.noise * (own.residual > 0),
            )
            reach = KERNEL.COMPLETE if own.method == "dense" else KERNEL.SCANNED * (own.verified == "full")
            pieces.append(_Piece(first + signal, rows + first + signal, rows, lists, *sizes, reach))
        first += len(outcome.counts)
    return sorted(pieces, key=attrgetter("first"))


def _concatenated(arrays: Sequence[Any]) -> Any:
    return get_array_module(arrays[0]).concatenate(arrays) if len(arrays) > 1 else arrays[0]


def _flags_in_a_row(lists: Sequence[Any], size: int) -> Array | None:
    """Of `FlaggedLists`; None if they list every coefficient."""
    if lists[0].flags is None and len(lists) == 1:
        return None
    ones = get_array_module(lists[0].values).ones
    flags = _concatenated(
        [ones((len(each.counts), size), bool) if each.flags is None else each.flags for each in lists]
    )
    return None if sum(len(each.values) for each in lists) == flags.size else flags


def _is_flagged(piece: _Piece) -> bool:
    return isinstance(piece.lists, FlaggedLists) and len(piece.rows) == len(piece.lists.counts)


def _terms(
    pieces: list[_Piece], shape: tuple[int, ...], axes: tuple[int, ...], others: tuple[int, ...], outcome: Outcome
) -> tuple[Array | Support, Array]:
    """In lexicographic order."""
    options, backend, moved = outcome.options, outcome.backend, (*others, *axes)
    moved_shape, places = tuple(map(shape.__getitem__, moved)), tuple(map(moved.index, range(len(shape))))
    follow_each_other = len(pieces) == 1 or all(one.slices[-1] < other.first for one, other in pairwise(pieces))
    if follow_each_other and all(map(_is_flagged, pieces)):
        lists = [each.lists for each in pieces]
        flags, values = _flags_in_a_row(lists, options.size), _concatenated([each.values for each in lists])
        support = Support(flags, tuple(map(((0,) * len(others) + options.lows).__getitem__, places)))
        if others[-1] < axes[0]:
            return support, values
        if flags is None:
            return support, values.reshape(moved_shape).transpose(places).reshape(-1)

    def flat(piece: _Piece) -> tuple[Array, Array]:
        leading = np.array(np.unravel_index(piece.slices, moved_shape[: len(others)])).T
        return piece.lists.indexed(options.shape).flat(piece.rows, leading, backend)

    indices, values = map(_concatenated, zip(*map(flat, pieces), strict=True))
    values = values.real.copy() if options.nonnegative else values
    if others[-1] > axes[0]:
        indices = indices[:, backend.constant(places)]
        order = backend.xp.lexsort(indices.T[::-1])
    elif not follow_each_other:
        owners = np.concatenate([each.slices.repeat(each.lists.counts[each.rows]) for each in pieces])
        order = backend.table(np.argsort(owners, kind="stable"))
    else:
        return indices, values
    return indices[order], values[order]


def joined(
    outcomes: Sequence[Outcome], shape: tuple[int, ...], axes: tuple[int, ...], others: tuple[int, ...]
) -> SparseSpectrum:
    """The outcomes are those of all the slices in C order, and have no errors."""
    options, pieces = outcomes[0].options, _pieces(outcomes)
    support, values = _terms(pieces, shape, axes, others, outcomes[0])
    *_, thresholds, noises, norms, misfits, reaches = zip(*pieces, strict=True)
    misfit = math.hypot(*misfits)  # with the terms, it adds up to the array's power
    return SparseSpectrum(
        _support=support,
        values=values,
        shape=shape,
        threshold=max(thresholds),
        residual=misfit and misfit / math.hypot(misfit, *norms),
        noise=max(noises),
        samples_used=sum([int(outcome.counts.sum()) for outcome in outcomes]),
        backend=outcomes[0].backend.name,
        method="dense" if min(reaches) == KERNEL.COMPLETE else "sparse",
        verified="sampled" if min(reaches) == KERNEL.SAMPLED else "full",
        sign=options.sign,
        centered=options.centered,
        _scale=options.scale,
        _axes=axes,
    )
