"""Terms' values at any points, and tables from which a kernel gets them at listed elements; see waves.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array, Backend, Grid
from .._core.caches import kept

# A digit this short, times a float64 fraction of a turn, keeps the phase to about 1e-13.
_DIGIT_BITS = 8
_WHOLE_REST = -1
_WIDEST_STRIP = 32
_STRETCH, _POINTS_IN_BLOCK = 1024, 32  # as in evaluate.cu
_COORDINATES_AT_ONCE = 2**22


@kept(16)
def _digits(shape: tuple[int, ...]) -> ndarray:
    """Rows of (axis, shift, mask). The top digit of an axis keeps the index's sign."""
    rows = []
    for axis, size in enumerate(shape):
        *lower, top = range(0, max(1, (size - 1).bit_length()), _DIGIT_BITS)
        rows += [*((axis, shift, 2**_DIGIT_BITS - 1) for shift in lower), (axis, top, _WHOLE_REST)]
    return np.array(rows)


def digit_arguments(shape: tuple[int, ...], backend: Backend) -> dict[str, Any]:
    return {"digits": backend.constant(_digits(shape)), "digit_count": len(_digits(shape))}


def padded(table: ndarray) -> ndarray:
    """With zeros, to whole strips on the last axis."""
    wider = np.zeros((*table.shape[:-1], -(-table.shape[-1] // _WIDEST_STRIP) * _WIDEST_STRIP), table.dtype)
    wider[..., : table.shape[-1]] = table
    return wider


def digit_turns(cells: ndarray, shape: tuple[int, ...]) -> ndarray:
    """For (..., count, axes) cells, the (..., digits, count) turns that one unit of each digit makes."""
    axes, shifts, _ = _digits(shape).T
    sizes = np.array(shape)[axes]
    steps = cells[..., axes] % sizes
    for shift in range(0, int(shifts.max()), _DIGIT_BITS):  # a digit at a time, to stay within 64 bits
        steps = np.where(shifts > shift, (steps << _DIGIT_BITS) % sizes, steps)
    return (steps / sizes).swapaxes(-1, -2)


def add_waves(sums: Array, points: Array, frequencies: Array, values: Array, backend: Backend) -> None:
    """Adds  sum of values * exp(2 pi i frequencies . point)  at (n, d) points. All are on the backend's device."""
    xp, axes, groups = backend.xp, points.shape[1], len(values) // KERNEL.WAVES_IN_GROUP + 1
    listed = xp.flatnonzero(frequencies)
    waves = {
        "values": xp.ascontiguousarray(values, np.complex128),
        "wave_starts": xp.searchsorted(listed, axes * xp.arange(len(values) + 1)),
        "wave_axes": listed % axes,
        "frequencies": frequencies.ravel()[listed].astype(np.float64),
        "count": len(values),
    }
    step = min(backend.points_at_once, _COORDINATES_AT_ONCE // axes)
    for first in range(0, len(points), step):
        own = points[first : first + step]
        whole_blocks = xp.zeros((len(own) + -len(own) % _POINTS_IN_BLOCK, axes))
        whole_blocks[: len(own)] = own
        backend.bind(
            "add_waves",
            Grid(-(-len(own) // _STRETCH), _STRETCH * groups, 2 * len(values) / groups),
            waves,
            sums=sums[first : first + step],
            points=xp.ascontiguousarray(whole_blocks.reshape(-1, _POINTS_IN_BLOCK, axes).swapaxes(1, 2)),
            point_count=len(own),
            axes=axes,
        )()
