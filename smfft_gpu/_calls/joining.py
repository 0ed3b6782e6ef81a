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
from .._terms.lists import Support, written_out


class _Piece(NamedTuple):
    """Some slices in rising order: their numbers of terms, those terms, and what a result says of them.

    Attributes:
        misfit: The l2 norm of the residuals' RMS.
    """

    slices: ndarray
    counts: ndarray
    support: Array | Support
    values: Array
    threshold: float
    noise: float
    misfit: float
    is_dense: bool
    is_full: bool


def _norm(sizes: Array) -> float:
    unit = float(sizes.max()) if len(sizes) else 0.0
    return unit * math.sqrt(float(((sizes / unit) ** 2).sum())) if unit else 0.0


def _pieces(outcomes: Sequence[Outcome]) -> Iterator[_Piece]:
    first = 0
    for outcome in outcomes:
        for part in outcome.accepted:
            (signals, rows, lists, _), verdicts = part, part.verdicts
            noises = reported_noise(verdicts["noise"], verdicts["rest"], outcome.options)
            reach, threshold = verdicts["reach"].min(), float(verdicts["threshold"].max()) * outcome.options.scale
            sizes = threshold, float(noises.max()), _norm(noises * (verdicts["residual"] > 0))
            flags = reach == KERNEL.COMPLETE, reach != KERNEL.SAMPLED
            yield _Piece(first + signals, lists.counts[rows], *lists.flat(rows), *sizes, *flags)
        for signal, own in outcome.others.items():
            assert isinstance(own, SparseSpectrum)
            sizes, flags = (
                (own.threshold, own.noise, own.noise * (own.residual > 0)),
                (own.method == "dense", own.verified == "full"),
            )
            yield _Piece(np.array([first + signal]), np.array([len(own)]), own._support, own.values, *sizes, *flags)
        first += len(outcome.counts)


def _concatenated(arrays: list[Any]) -> Any:
    return get_array_module(arrays[0]).concatenate(arrays) if len(arrays) > 1 else arrays[0]


def _terms(
    pieces: list[_Piece], shape: tuple[int, ...], axes: tuple[int, ...], others: list[int], lows: tuple[int, ...]
) -> tuple[Array | Support, Array]:
    """In lexicographic order."""
    values, slices = _concatenated([each.values for each in pieces]), _concatenated([each.slices for each in pieces])
    xp, moved = get_array_module(values), [*others, *axes]
    follow_each_other = len(pieces) == 1 or bool((np.diff(slices) > 0).all())
    if follow_each_other and len(values) == math.prod(shape):
        values = values.reshape([shape[axis] for axis in moved]).transpose(np.argsort(moved).tolist()).reshape(-1)
        return Support(None, tuple(lows[axes.index(axis)] if axis in axes else 0 for axis in range(len(shape)))), values
    owners, inner = (
        np.repeat(slices, _concatenated([each.counts for each in pieces])),
        tuple(shape[axis] for axis in axes),
    )
    indices = xp.empty((len(values), len(shape)), np.int64)
    for axis, places in zip(others, np.unravel_index(owners, [shape[axis] for axis in others]), strict=True):
        indices[:, axis] = xp.asarray(places)
    own = _concatenated([written_out(each.support, inner, each.values) for each in pieces])
    for column, axis in enumerate(axes):
        indices[:, axis] = own[:, column]
    if moved != sorted(moved):
        order = xp.lexsort(indices.T[::-1])
    elif not follow_each_other:
        order = xp.asarray(np.argsort(owners, kind="stable"))
    else:
        return indices, values
    return indices[order], values[order]


def joined(
    outcomes: Sequence[Outcome], shape: tuple[int, ...], axes: tuple[int, ...], others: list[int]
) -> SparseSpectrum:
    """The outcomes are those of all the slices in C order, and have no errors."""
    options, pieces = outcomes[0].options, sorted(_pieces(outcomes), key=lambda piece: piece.slices[0])
    support, values = _terms(pieces, shape, axes, others, options.lows)
    # The slices' misfits and their terms add up to the array's power.
    misfit = options.scale * math.hypot(*(each.misfit for each in pieces))
    return SparseSpectrum(
        _support=support,
        values=values,
        shape=shape,
        threshold=max(each.threshold for each in pieces),
        residual=misfit and misfit / math.hypot(misfit, _norm(abs(values))),
        noise=max(each.noise for each in pieces),
        samples_used=sum(int(outcome.counts.sum()) for outcome in outcomes),
        backend=outcomes[0].backend,
        method="dense" if all(each.is_dense for each in pieces) else "sparse",
        verified="full" if all(each.is_full for each in pieces) else "sampled",
        sign=options.sign,
        centered=options.centered,
        _scale=options.scale,
        _axes=axes,
    )
