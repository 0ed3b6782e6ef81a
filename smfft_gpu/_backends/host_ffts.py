"""SciPy's FFTs as steps. That of one long axis is two rounds of short ones (Bailey's four steps).

SciPy runs a single transform on one thread and without SIMD, and a long one falls out of the cache.
Many short ones take a third to a half of its time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib import import_module
from itertools import cycle
from typing import Any

import numpy as np
import scipy
from numpy import ndarray

from .._core.caches import kept
from .._core.integers import divisors
from .base import Backend, Grid
from .steps import Step

# Below these sizes the split does not pay. Complex128 gains the least from SIMD.
_SHORTEST, _SHORTEST_COMPLEX128, _FEWEST_ROWS = 2**16, 2**17, 16
# With many more, the columns fall out of the cache.
_BEST_ROWS = 512


@cache
def _scipys_engine() -> Any:
    """The module that `scipy.fft.fftn` ends in. The checks on the way there take longer than a small FFT.

    It is not public, so it serves only if it is there and transforms a small array rightly, into a given one.
    """
    for name in "_pocketfft.pypocketfft", "_duccfft.pyduccfft":
        with suppress(ImportError, AttributeError, TypeError):
            engine, whole, half = (
                import_module("scipy.fft." + name),
                np.array([[0, 1, 0, 0j]]),
                np.zeros((1, 3), complex),
            )
            engine.r2c(whole.real, axes=(1,), forward=True, inorm=0, out=half, nthreads=1)
            engine.c2c(whole, axes=(1,), forward=True, inorm=0, out=whole, nthreads=1)
            if np.allclose(whole, [1, -1j, -1, 1j]) and np.allclose(half, whole[:, :3]):
                return engine
    return None


def bind_fft(
    out: ndarray, axes: tuple[int, ...], inverse: bool, threads: int, real: bool = False
) -> Callable[..., Any]:
    """A function that writes an array's unscaled FFT to `out`. That of a `real` one is `rfftn`."""
    forward = real or not inverse
    if engine := _scipys_engine():
        return partial(
            engine.r2c if real else engine.c2c, axes=axes, forward=forward, inorm=0, out=out, nthreads=threads
        )
    transform = scipy.fft.rfftn if real else scipy.fft.fftn if forward else partial(scipy.fft.ifftn, norm="forward")
    return lambda array: np.copyto(out, transform(array, axes=axes, workers=threads))


@lru_cache(maxsize=16)
def rows_for(length: int, dtype: str) -> int:
    """An even divisor up to the length's root, or 0 if the axis is best left whole."""
    usable = [rows for rows in divisors(length) if rows % 2 == 0 and _FEWEST_ROWS <= rows <= math.isqrt(length)]
    is_long = length >= (_SHORTEST_COMPLEX128 if dtype == "D" else _SHORTEST)
    return min(usable, key=lambda rows: abs(math.log(rows / _BEST_ROWS)), default=0) * is_long


@kept(4)
def _twiddles(length: int, rows: int, columns: int, width: int, sign: int, dtype: str) -> tuple[ndarray, ndarray]:
    """For the rows of one block, and for the first row of each block. Their products give the rest."""
    block = math.isqrt(rows)
    turns = (np.outer(some, np.arange(columns)) % length / length for some in (range(block), range(0, rows, block)))
    fine, coarse = (np.exp(sign * 2j * np.pi * each).astype(dtype).repeat(width, 1) for each in turns)
    return fine, coarse


def split_fft(
    backend: Backend,
    length: int,
    width: int,
    dtype: np.dtype[Any],
    inverse: bool,
    threads: int,
    out: ndarray | None = None,
) -> tuple[Callable[[ndarray], Any], list[Step], ndarray]:
    """For each column of a (length, width) array: a function of the array, the steps that follow it, and their output.

    That is (rows, length / rows, width). For a real array the FFT is the forward one, with the first half of each row.
    """
    rows, real = rows_for(length, dtype.char), dtype.kind != "c"
    columns, inverse = length // rows // 2 + 1 if real else length // rows, inverse and not real
    table = np.empty(rows * columns * width, np.result_type(dtype, np.complex64)) if out is None else out
    table = table.reshape(rows, columns, width)
    fine, coarse = _twiddles(length, rows, columns, width, 1 if inverse else -1, table.dtype.char)
    turn = backend.bind(
        "apply_twiddles",
        Grid(rows, columns * width, 0.5),
        table=table,
        fine=fine,
        coarse=coarse,
        block=len(fine),
        count=columns * width,
        single=table.dtype == np.complex64,
    )
    along, down = bind_fft(table, (1,), inverse, threads, real), bind_fft(table, (0,), inverse, threads)
    return lambda array: along(array.reshape(-1, rows, width).swapaxes(0, 1)), [turn, partial(down, table)], table


def _unfold(halves: ndarray, bins: ndarray) -> None:
    """From the table of a real line to its `rfft`. The second half of a row is the mirror image of another's first."""
    rows, half = halves.shape[:2]
    lower, halves = bins[:-1].reshape(rows // 2, -1), halves[..., 0]
    lower[:, :half], bins[-1] = halves[: rows // 2], halves[rows // 2, 0]
    np.conjugate(halves[: rows // 2 - 1 : -1, lower.shape[1] - half : 0 : -1], out=lower[:, half:])


def split_ffts(
    backend: Backend, lines: int, length: int, dtype: np.dtype[Any], threads: int
) -> tuple[Callable[[ndarray], None], ndarray]:
    """A function that transforms a few long lines in turn, and what it fills in the order of `fft` or `rfft`."""
    real = dtype.kind != "c"
    out = np.empty((lines, length // 2 + 1 if real else length), np.result_type(dtype, np.complex64))
    splits = [
        split_fft(backend, length, 1, dtype, False, threads, None if real else row)
        for row in out[: 1 if real else None]
    ]

    def transform(arrays: ndarray) -> None:
        for line, row, (first, steps, table) in zip(arrays, out, cycle(splits)):
            first(line)
            for step in steps:
                step()  # type: ignore[operator]
            if real:
                _unfold(table, row)

    return transform, out
