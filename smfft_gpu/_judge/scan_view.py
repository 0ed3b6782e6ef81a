"""The scan as a check view: one that reaches far beneath the noise, for little more than the pass over the array.

The sums of the runs are a fold. Every element has gone into it, so it has none of the blind spots of a sampled fold.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy import ndarray

from .._backends import KERNEL, Array, Backend, Grid, Report, Step, clear
from .._fit.folded import DIVISOR_PLAY, Folded, most_folded_samples
from .._options import Options
from .._sampling.folds import Fold
from .._sampling.tiling import Tiling, bins_of_runs, even_runs
from .._sampling.windows import FIT_LOBE
from .._sources import StoredSource
from .._terms.table import Terms
from .evenness import Evenness
from .sizes import check_view_count, confirming_bins

# Longer runs lose precision in a float's sum, and their weights fall out of the cache.
_LONGEST_RUN = 1024
# This bounds the memory. A larger array's terms get a sampled check view, and then a plain scan.
_MOST_BINS = 2**22
# A sample of the fold costs as much as this many waves at a step of a run.
_WAVES_PER_SAMPLE = 3
# Noise alone has a bin this tall in one fold of so many; and the slack is for noise that is not quite white.
_FALSE_PEAK, _PEAK_SLACK = 1e-4, 1.15
# Noise with this share of the terms' norm in one fold may pass it in another.
_NEARLY_ALL = 0.9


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


def may_need_evenness(evidence: ndarray, options: Options) -> bool:
    """A look at it with the scan spares a GPU a wait."""
    is_mostly_noise = evidence["check"]["noise"] > _NEARLY_ALL * evidence["sizes"]["norm"]
    return not (options.min_amplitude or options.max_samples) and bool(is_mostly_noise.any())


def without_a_view(tiling: Tiling, backend: Backend) -> dict[str, Any]:
    """In place of a view's `arguments`."""
    runs = len(tiling.runs.cells)
    numbers = "width", "single", "real", "signal_pitch", "bin_pitch", "gain", "scan_bins", "tallest_noise"
    unread = dict.fromkeys(("folded", "moments"), backend.xp.zeros(1))
    unread |= dict.fromkeys(("slab_bins", "run_bins"), backend.table(np.zeros(runs + len(tiling.slabs.cells))))
    return dict.fromkeys(numbers, 0) | unread | {"shared_runs": backend.table([runs] * len(tiling.slabs.cells))}


class ScanView:
    """
    Attributes:
        arguments: For the pass that fills its fold, and for the kernel that weighs it.
    """

    def __init__(self, tiling: Tiling, dtype: np.dtype[Any], terms: Terms, report: Report) -> None:
        self._terms, self._report, self._run_size = terms, report, math.prod(tiling.run)
        backend, run, width = terms.backend, tiling.run, KERNEL.PROJECTIONS
        orders = tuple((axis, size // run[axis]) for axis, size in enumerate(terms.shape) if size > run[axis])
        self._folded = Folded(fold := Fold.straight(terms.shape, orders), width, dtype, backend, terms.batch)
        bins = map(backend.table, bins_of_runs(tiling, terms.shape))
        self.arguments = {
            **self._folded.arguments,
            **dict(zip(("slab_bins", "run_bins", "shared_runs"), bins, strict=True)),
            "folded": self._folded.samples,
            "gain": 1 / (fold.bin_count * math.sqrt(self._run_size)),
            "scan_bins": fold.bin_count,
            "tallest_noise": _PEAK_SLACK * scipy.special.gammainccinv(width, _FALSE_PEAK / fold.bin_count) / width,
        }

    @cached_property
    def evenness(self) -> Evenness:
        return Evenness(self._terms, self._folded.moments, self._report)

    def clearing(self, tests_evenness: bool) -> list[Step]:
        return [
            clear(self._folded.marks),
            clear(self._folded.moments),
            *([clear(self.evenness.model)] if tests_evenness else []),
        ]

    def measuring(self, responses: Array, tests_evenness: bool) -> list[Step]:
        """`responses` are each term's projections on a run at the origin."""
        terms, folded, gain = self._terms, self._folded, 1 / math.sqrt(self._run_size)
        given = Grid(terms.batch, terms.capacity, 100), folded.arguments, terms.arguments
        subtract = terms.backend.bind("subtract_from_fold", *given, responses=responses, gain=gain)
        steps = [*folded.transforming, subtract, folded.bind_measuring(self._report.tables["units"])]
        return steps + self.evenness.steps if tests_evenness else steps
