"""The scan as a check view: one that reaches far beneath the noise, for little more than the pass over the array.

The sums of the runs are a fold. Every element has gone into it, so it has none of the blind spots of a sampled fold.
"""

from __future__ import annotations

import math

from numpy import ndarray

from .._backends import KERNEL, Backend
from .._fit.folded import DIVISOR_PLAY, most_folded_samples
from .._options import Options
from .._sampling.windows import FIT_LOBE
from .._sources import StoredSource
from .sizes import check_view_count, confirming_bins
from .tiling import even_runs

# Longer runs lose precision in a float's sum, and their weights fall out of the cache.
_LONGEST_RUN = 1024
# This bounds the memory. A larger array's terms get a sampled check view, and then a plain scan.
_MOST_BINS = 2**22
# A sample of the fold costs as much as this many waves at a step of a run.
_WAVES_PER_SAMPLE = 3


def _confirming_bins(evidence: ndarray, options: Options) -> ndarray:
    return confirming_bins(evidence["check"]["noise"], evidence["sizes"]["smallest"], options)


def choose_run(source: StoredSource, evidence: ndarray, options: Options, backend: Backend) -> tuple[int, ...] | None:
    """The longest that sees deep enough, unless the terms cost more on it than a larger fold does."""
    size, terms, check, width = options.size, evidence["terms"].max(), evidence["check"][0], KERNEL.PROJECTIONS
    searched, deepest = check["bins"] * check["views"], _confirming_bins(evidence, options).max()
    wanted = max(searched, width * KERNEL.CLOSE_LOOK_BINS, deepest)
    longest = min(width * size / wanted, math.sqrt(_WAVES_PER_SAMPLE * width * size / max(terms, 1)))
    shortest = max(width * size / most_folded_samples(size, source.array.dtype) / DIVISOR_PLAY, size / _MOST_BINS)
    runs = even_runs(options.shape, source.layout(backend).strides, _LONGEST_RUN)
    runs = [run for run in runs if math.prod(run) >= shortest]
    deep_enough = [run for run in runs if math.prod(run) <= longest]
    return deep_enough[-1] if deep_enough else runs[0] if runs else None


def may_scan_unasked(source: StoredSource, options: Options, backend: Backend) -> bool:
    return not options.max_samples and source.readable_in_place(backend)


def is_quicker_than_samples(source: StoredSource, evidence: ndarray, options: Options, backend: Backend) -> ndarray:
    """By then those would have fetched every page of a file."""
    samples = FIT_LOBE * check_view_count(options, 1, True) * _confirming_bins(evidence, options)
    scanned_bytes = options.size * source.array.dtype.itemsize
    is_quicker = backend.costs.sample * samples > backend.costs.scanned_byte * scanned_bytes
    return is_quicker & may_scan_unasked(source, options, backend)
