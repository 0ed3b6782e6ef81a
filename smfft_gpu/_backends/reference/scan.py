"""See scan.cu."""

from __future__ import annotations

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import as_strided

from .common import digit_waves

_WAVES_AT_ONCE = 2**20


def project_array(
    projections: ndarray,
    array: ndarray,
    slab_offsets: ndarray,
    run_offsets: ndarray,
    runs: int,
    steps: int,
    stride: int,
    step_weights: ndarray,
    run_weights: ndarray,
) -> None:
    # A view with a run at every possible offset, of which only the real ones are read.
    lowest, highest = (int(end(slab_offsets) + end(run_offsets)) for end in (np.min, np.max))
    grain = int(np.gcd.reduce(np.concatenate([slab_offsets, run_offsets]))) or 1
    start = as_strided(array, (2,), (lowest,), writeable=False)[1:]
    every_run = as_strided(start, ((highest - lowest) // grain + 1, steps), (grain, stride), writeable=False)
    weights = step_weights[:, :steps].T.astype(complex if array.dtype.kind == "c" else float)
    with np.errstate(all="ignore"):
        for projection, offset in zip(projections.reshape(len(slab_offsets), -1), slab_offsets, strict=True):
            slab = every_run[(offset + run_offsets - lowest) // grain].astype(weights.dtype, copy=False)
            projection += (slab @ weights * run_weights[:, :runs].T).sum(0)


def _groups(count: int, cells: int) -> list[slice]:
    size = max(1, _WAVES_AT_ONCE // cells)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def weigh_terms(
    shares: ndarray,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    digits: ndarray,
    step_turns: ndarray,
    run_turns: ndarray,
    step_weights: ndarray,
    run_weights: ndarray,
) -> None:
    for signal, count in enumerate(tally.tolist()):
        for group in _groups(count, max(step_turns.shape[1], run_turns.shape[1])):
            along = digit_waves(indices[signal, group], digits, step_turns) @ step_weights.T
            across = digit_waves(indices[signal, group], digits, run_turns) @ run_weights.T
            shares[signal, group] = values[signal, group, None] * along * across


def project_terms(
    projections: ndarray,
    shares: ndarray,
    indices: ndarray,
    tally: ndarray,
    digits: ndarray,
    slab_turns: ndarray,
    slabs: int,
) -> None:
    for signal, count in enumerate(tally.tolist()):
        for group in _groups(count, slabs):
            waves = digit_waves(indices[signal, group], digits, slab_turns[:, :slabs])
            projections[signal] += waves.T @ shares[signal, group]
