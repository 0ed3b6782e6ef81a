"""One spectrum from those of an array's slices, built once from flat arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array
from .._core.arrays import get_array_module
from .._loop.outcome import Outcome, reported_noise
from .._results.spectrum import SparseSpectrum
from .._terms.lists import IndexedLists, Lists, Support


class _Piece(NamedTuple):
    """Some slices in rising order, their rows in some lists, and what a result says of them.

    Attributes:
        norm, misfit: The l2 norms of their terms, and of their residuals' RMS.
    """

    slices: ndarray
    rows: ndarray
    lists: Lists
    threshold: float
    noise: float
    norm: float
    misfit: float
    is_dense: bool
    is_full: bool


def _norm(sizes: Array) -> float:
    unit = float(sizes.max()) if len(sizes) else 0.0
    return unit * math.sqrt(float(((sizes / unit) ** 2).sum())) if unit else 0.0


def _pieces(outcomes: Sequence[Outcome]) -> Iterator[_Piece]:
    first = 0
    for outcome in outcomes:
        scale = outcome.options.scale
        for part in outcome.accepted:
            verdicts = part.verdicts
            noises = reported_noise(verdicts["noise"], verdicts["rest"], outcome.options)
            reach, threshold = verdicts["reach"].min(), float(verdicts["threshold"].max()) * scale
            norms = scale * _norm(part.norms), scale * _norm(noises * (verdicts["residual"] > 0))
            flags = reach == KERNEL.COMPLETE, reach != KERNEL.SAMPLED
            yield _Piece(first + part.signals, part.rows, part.lists, threshold, float(noises.max()), *norms, *flags)
        for signal, own in outcome.others.items():
            assert isinstance(own, SparseSpectrum)
            lists = IndexedLists.of_one(own.indices, own.values)
            sizes = own.threshold, own.noise, _norm(abs(own.values)), scale * own.noise * (own.residual > 0)
            flags = own.method == "dense", own.verified == "full"
            yield _Piece(np.array([first + signal]), np.zeros(1, np.int64), lists, *sizes, *flags)
        first += len(outcome.counts)


def _concatenated(arrays: Sequence[Any]) -> Any:
    return get_array_module(arrays[0]).concatenate(arrays) if len(arrays) > 1 else arrays[0]


def _every_value(pieces: list[_Piece], shape: tuple[int, ...], moved: list[int]) -> Array | None:
    """In C order, if they all lie one after the other."""
    lists, size = [each.lists for each in pieces], math.prod(shape)
    are_whole = all(len(each.rows) == len(each.lists.counts) for each in pieces)
    if not (
        are_whole and sum(int(each.counts.sum()) for each in lists) == sum(len(each.values) for each in lists) == size
    ):
        return None
    values = _concatenated([each.values for each in lists])
    return values.reshape([shape[axis] for axis in moved]).transpose(np.argsort(moved).tolist()).reshape(-1)


def _terms(
    pieces: list[_Piece], shape: tuple[int, ...], axes: tuple[int, ...], others: list[int], outcome: Outcome
) -> tuple[Array | Support, Array]:
    """In lexicographic order."""
    options, backend, moved = outcome.options, outcome.backend, [*others, *axes]
    slices = _concatenated([each.slices for each in pieces])
    follow_each_other = len(pieces) == 1 or bool((np.diff(slices) > 0).all())
    if follow_each_other and (values := _every_value(pieces, shape, moved)) is not None:
        lows = dict(zip(axes, options.lows, strict=True))
        return Support(None, tuple(lows.get(axis, 0) for axis in range(len(shape)))), values

    def flat(piece: _Piece) -> tuple[Array, Array]:
        leading = np.column_stack(np.unravel_index(piece.slices, [shape[axis] for axis in others]))
        return piece.lists.indexed(options.shape).flat(piece.rows, leading, backend)

    indices, values = map(_concatenated, zip(*map(flat, pieces), strict=True))
    if moved != sorted(moved):
        indices = indices[:, backend.constant(np.argsort(moved))]
        order = backend.xp.lexsort(indices.T[::-1])
    elif not follow_each_other:
        owners = np.repeat(slices, _concatenated([each.lists.counts[each.rows] for each in pieces]))
        order = backend.table(np.argsort(owners, kind="stable"))
    else:
        return indices, values
    return indices[order], values[order]


def joined(
    outcomes: Sequence[Outcome], shape: tuple[int, ...], axes: tuple[int, ...], others: list[int]
) -> SparseSpectrum:
    """The outcomes are those of all the slices in C order, and have no errors."""
    options, pieces = outcomes[0].options, sorted(_pieces(outcomes), key=lambda piece: piece.slices[0])
    support, values = _terms(pieces, shape, axes, others, outcomes[0])
    # The slices' misfits and their terms add up to the array's power.
    misfit = math.hypot(*(each.misfit for each in pieces))
    return SparseSpectrum(
        _support=support,
        values=values,
        shape=shape,
        threshold=max(each.threshold for each in pieces),
        residual=misfit and misfit / math.hypot(misfit, *(each.norm for each in pieces)),
        noise=max(each.noise for each in pieces),
        samples_used=sum(int(outcome.counts.sum()) for outcome in outcomes),
        backend=outcomes[0].backend.name,
        method="dense" if all(each.is_dense for each in pieces) else "sparse",
        verified="full" if all(each.is_full for each in pieces) else "sampled",
        sign=options.sign,
        centered=options.centered,
        _scale=options.scale,
        _axes=axes,
    )
