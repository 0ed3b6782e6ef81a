"""Lists of (n, d) indices, on the host or on a device."""

from __future__ import annotations

import numpy as np

from .._backends import Array
from .._core.arrays import get_array_module
from .._core.integers import keyed_words
from .._options import Options


def wrapped(indices: Array, options: Options) -> Array:
    """On a grid, indices that differ by the length of an axis are the same term."""
    if not options.on_grid:
        return indices
    xp = get_array_module(indices)
    lows = xp.asarray(options.lows)
    return (indices - lows) % xp.asarray(options.shape) + lows


def keys_of(indices: Array) -> Array:
    """One number for each, which sorts far faster than a row. Two share it with a chance of about 2^-64."""
    return indices @ get_array_module(indices).asarray(keyed_words((), indices.shape[1]).view(np.int64) | 1)
