"""See scan.cu."""

from __future__ import annotations

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import as_strided

from .common import digit_waves
from .verdict import Fields

_WAVES_AT_ONCE = 2**20


@np.errstate(all="ignore")
def project_array(
    rows: int,
    first_row: int,
    of_arrays: ndarray,
    out: Fields,
    places: Fields,
    array: ndarray,
    tiling: Fields,
    weights: Fields,
) -> None:
    # A view with a run at every possible offset, of which only the real ones are read.
    signals, slabs = np.divmod(np.arange(first_row, first_row + rows), tiling.slabs)
    offsets, run_offsets, runs = (
        tiling.signal_offsets[signals] + tiling.slab_offsets[slabs],
        tiling.run_offsets,
        tiling.runs,
    )
    lowest, highest = (int(end(offsets) + end(run_offsets)) for end in (np.min, np.max))
    grain = int(np.gcd.reduce(np.concatenate([offsets, run_offsets]))) or 1
    start = as_strided(array, (2,), (lowest,), writeable=False)[1:]
    every_run = as_strided(
        start, ((highest - lowest) // grain + 1, tiling.steps), (grain, tiling.stride), writeable=False
    )
    step_weights = weights.step_weights[:, : tiling.steps].T.astype(complex if array.dtype.kind == "c" else float)
    for signal, slab, offset in zip(signals.tolist(), slabs.tolist(), offsets.tolist(), strict=True):
        elements = every_run[(offset + run_offsets - lowest) // grain]
        sums, own = (
            elements.astype(step_weights.dtype, copy=False) @ step_weights,
            slice(places.shared_runs[slab], None),
        )
        of_arrays[signal, slab] += (sums * weights.run_weights[:, :runs].T).sum(0)
        if places.shared_runs[slab] < runs:
            bins = out.folded[signal].view(out.folded.real.dtype)
            bins[places.slab_bins[slab] + places.run_bins[own]] = (sums[own] * places.gain).view(float)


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
    of_terms: ndarray,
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
            of_terms[signal] += waves.T @ shares[signal, group]
