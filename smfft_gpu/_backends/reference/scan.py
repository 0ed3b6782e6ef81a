"""See scan.cu."""

from __future__ import annotations

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import as_strided

from .common import digit_waves

_WAVES_AT_ONCE = 2**20


def project_array(
    projections: ndarray,
    folded: ndarray,
    slab_rows: ndarray,
    run_rows: ndarray,
    shared_runs: ndarray,
    gain: float,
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
        for slab, projection in enumerate(projections.reshape(len(slab_offsets), -1)):
            elements = every_run[(slab_offsets[slab] + run_offsets - lowest) // grain]
            sums, own = elements.astype(weights.dtype, copy=False) @ weights, slice(shared_runs[slab], None)
            projection += (sums * run_weights[:, :runs].T).sum(0)
            if shared_runs[slab] < runs:
                rows = folded.ravel("K").reshape(-1, folded.shape[-1]).view(folded.real.dtype)
                rows[slab_rows[slab] + run_rows[own]] = (sums[own] * gain).view(float)


def _groups(count: int, cells: int) -> list[slice]:
    size = max(1, _WAVES_AT_ONCE // cells)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def weigh_terms(
    responses: ndarray,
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
            responses[signal, group] = values[signal, group, None] * along
            shares[signal, group] = responses[signal, group] * across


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
