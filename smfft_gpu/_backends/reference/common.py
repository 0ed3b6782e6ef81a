"""Turn arithmetic, samples and the list of terms; see arithmetic.h, waves.h, samples.h and terms.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import as_strided

TURN_UNIT = 2.0**-64
PLACE_BITS = np.uint64(2**32 - 1)


def wrapped(integers: Any) -> ndarray:
    return np.asarray(integers, np.int64).view(np.uint64)


def times(turns: ndarray, factors: ndarray) -> ndarray:
    """128-bit turns (last axis: high, low) times integers, modulo one turn."""
    return turns[..., 0] * wrapped(factors) + wrapped(np.floor(turns[..., 1] * TURN_UNIT * factors))


def dot(direction: ndarray, indices: ndarray) -> ndarray:
    return times(direction, indices).sum(-1, dtype=np.uint64)


def split_position(positions: ndarray, bins: Any) -> tuple[ndarray, ndarray]:
    """The bin at or below each position, and the fraction of a bin beyond it."""
    fractions = (positions * np.uint64(bins)) * TURN_UNIT
    return np.rint(positions * TURN_UNIT * bins - fractions).astype(np.int64), fractions


def nearest_bin(positions: ndarray, bins: Any) -> ndarray:
    below, fractions = split_position(positions, bins)
    return (below + (fractions >= 0.5)) % bins


def to_coordinates(turns: ndarray, sign: int) -> ndarray:
    return (((turns if sign > 0 else -turns) + np.uint64(1024)) >> np.uint64(11)) * 2.0**-53


def phasor(turns: ndarray) -> ndarray:
    return np.exp(2j * np.pi * TURN_UNIT * turns.view(np.int64))


def power(values: ndarray) -> ndarray:
    return values.real**2 + values.imag**2


def waves(turns: ndarray) -> ndarray:
    return np.exp(2j * np.pi * (turns - np.rint(turns)))


def digit_waves(terms: ndarray, digits: ndarray, turns: ndarray) -> ndarray:
    """(terms, cells), from a (digits, cells) table."""
    axes, shifts, masks = digits.T
    return waves((terms[:, axes] >> shifts & masks).astype(float) @ turns)


def array_at(array: ndarray, offset: int) -> ndarray:
    """One like it, this many bytes on."""
    return as_strided(array, (2, *array.shape), (offset, *array.strides), writeable=False)[1]


def stretch_of(samples: ndarray, first_sample: int, lines: int, line_size: int) -> ndarray:
    """A row for each (signal, line)."""
    return samples[:, first_sample : first_sample + lines * line_size].reshape(-1, line_size)


def predicted(model: ndarray, model_size: int, model_slots: ndarray, model_gains: ndarray) -> ndarray:
    return model.reshape(-1, model_size)[:, model_slots] * model_gains


def within(indices: ndarray, extents: ndarray) -> ndarray:
    """For each index, whether it lies in the (axes, 2) lows and sizes."""
    return ((indices >= extents[:, 0]) & (indices < extents.sum(1))).all(1)


def listed(array: ndarray, tally: ndarray, signal: int) -> ndarray:
    return array[signal, : tally[signal]]


def append(indices: ndarray, values: ndarray, tally: ndarray, signal: int, new: ndarray, new_values: Any) -> None:
    """Adds the terms whose indices are not listed yet, as far as there is room."""
    count = int(tally[signal])
    merged = np.concatenate([indices[signal, :count], new])
    firsts = np.unique(merged.view(f"V{8 * merged.shape[1]}").ravel(), return_index=True)[1]
    fresh = (np.sort(firsts)[count:] - count)[: indices.shape[1] - count]
    tally[signal] = end = count + len(fresh)
    indices[signal, count:end] = new[fresh]
    values[signal, count:end] = np.broadcast_to(new_values, len(new))[fresh]
