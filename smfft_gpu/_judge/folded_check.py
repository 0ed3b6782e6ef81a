"""The scan as a check view: one that reaches far beneath the noise, for little more than the pass over the array.

The sums of the runs are a fold. Every element has gone into it, so it has none of the blind spots of a sampled fold.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from .._backends import Array, Backend
from .._core.arrays import to_host
from .._core.trace import stage
from .._fit.folded import DIVISOR_PLAY, FOLD_MOMENTS, Folded, most_folded_samples
from .._options import Options
from .._sampling.folds import Fold
from .._sampling.windows import FIT_LOBE
from .._sources import StoredSource
from .._terms.table import Terms
from .evenness import EVEN_SPOTS, are_even, even_spots
from .evidence import Evidence, Misfit
from .scan import Scan, slab_misfits, tiling_of
from .sizes import check_view_count
from .tiling import even_runs
from .verdict import CLOSE_LOOK_BINS, Doubt, confirming_bins, weigh
from .weights import FLAT_DRAWS, PROJECTIONS, flat_weights

# Longer runs lose precision in a float's sum, and their weights fall out of the cache.
_LONGEST_RUN = 1024
# This bounds the memory. A larger array's terms get a sampled check view, and then a plain scan.
_MOST_BINS = 2**22
# A sample of the fold costs as much as this many waves at a step of a run.
_WAVES_PER_SAMPLE = 3
# Noise alone has a bin this tall in one fold of so many; and the slack is for noise that is not quite white.
_FALSE_PEAK, _PEAK_SLACK = 1e-4, 1.15
# The variance of noise's energies, over the squared mean, passes its own by this many 1 / sqrt(bins) and this factor.
_VARIANCE_ERRORS, _VARIANCE_SLACK = 4, 1.1


def _choose_run(
    source: StoredSource, evidence: Sequence[Evidence], options: Options, backend: Backend
) -> tuple[int, ...] | None:
    """The longest that sees deep enough, unless the terms cost more on it than a larger fold does."""
    size, terms = options.size, max(each.terms for each in evidence)
    searched = evidence[0].bins * evidence[0].views
    wanted = max(searched, PROJECTIONS * CLOSE_LOOK_BINS, *(confirming_bins(each, options) for each in evidence))
    longest = min(PROJECTIONS * size / wanted, math.sqrt(_WAVES_PER_SAMPLE * PROJECTIONS * size / max(terms, 1)))
    shortest = PROJECTIONS * size / most_folded_samples(size, source.array.dtype) / DIVISOR_PLAY
    shortest = max(shortest, size / _MOST_BINS)
    strides = source.array.strides if source.readable_in_place(backend) else None
    runs = [run for run in even_runs(options.shape, strides, _LONGEST_RUN) if math.prod(run) >= shortest]
    deep_enough = [run for run in runs if math.prod(run) <= longest]
    return deep_enough[-1] if deep_enough else runs[0] if runs else None


def _scan_is_due(source: StoredSource, evidence: Evidence, options: Options, backend: Backend) -> bool:
    """Also where samples would take longer to check the terms. By then they would have fetched every page of a file."""
    if options.verify != "sampled":
        return True
    if options.max_samples or not source.readable_in_place(backend):
        return False
    samples = FIT_LOBE * check_view_count(options, 1, True) * confirming_bins(evidence, options)
    return backend.costs.sample * samples > backend.costs.scanned_byte * source.array.nbytes


def _has_peaks(moments: Sequence[float], rounding: float) -> bool:
    """Noise gives the energies a gamma distribution. The bins of the terms also hold the errors of their values."""
    total, squares, largest, bins = moments[3:]
    if not largest > rounding:
        return False
    mean, variance = total / bins, squares * bins / total / total - 1
    tallest = _PEAK_SLACK * scipy.special.gammainccinv(PROJECTIONS, _FALSE_PEAK / bins) / PROJECTIONS
    return (
        largest > tallest * mean + rounding
        or variance > _VARIANCE_SLACK / PROJECTIONS + _VARIANCE_ERRORS / math.sqrt(bins)
    )


def _checked(
    evidence: Evidence, slabs: Misfit, moments: Sequence[float], unit: float, bins: int, response: float
) -> Evidence:
    total, _, largest = moments[:3]
    rounding = evidence.precision.fine * evidence.signal
    return evidence._replace(
        noise=unit * math.sqrt(total),
        tallest=max(unit * math.sqrt(largest) / response, rounding),
        spread=unit * math.sqrt(total / (PROJECTIONS * bins)) / response,
        crowd=float(_has_peaks(moments, (rounding / unit) ** 2)),
        bins=bins,
        views=PROJECTIONS,
        scan=slabs,
    )


def _with_evenness(
    sources: Sequence[StoredSource], terms: Terms, evidence: list[Evidence], options: Options
) -> list[Evidence]:
    """The judge will ask for it where noise has most of the power, and here a batch shares the work."""
    if options.min_amplitude or options.max_samples or all(each.explained for each in evidence):
        return evidence
    samples = terms.backend.xp.empty((len(sources), EVEN_SPOTS), np.complex128)
    sources[0].read_together(sources, even_spots(replace(options, sign=1), terms.backend), samples)
    flags = are_even(samples, terms, [each.noise for each in evidence])
    return [each._replace(even=even) for each, even in zip(evidence, flags, strict=True)]


def check_by_scan(
    sources: Sequence[StoredSource],
    indices: Array,
    values: Array,
    tally: Array,
    evidence: Sequence[Evidence],
    options: Options,
    backend: Backend,
    seed: int,
) -> list[Evidence]:
    """The evidence of a batch, with that of the scan for each list of terms that lacks nothing but a check.

    Several arrays must have `offsets_of`. `values` are as the results give them, with the norm's scale.
    """
    checked, first = list(evidence), sources[0]
    due = [
        signal
        for signal, each in enumerate(evidence)
        if weigh(each, options).doubt is Doubt.UNCHECKED and _scan_is_due(first, each, options, backend)
    ]
    if not (run := due and _choose_run(first, [evidence[signal] for signal in due], options, backend)):
        return checked
    if len(due) < len(sources):
        indices, values, tally = (each[backend.table(due)] for each in (indices, values, tally))
    with stage("verify"):
        tiling = tiling_of(first, options, backend, run)
        orders = tuple((axis, size // run[axis]) for axis, size in enumerate(options.shape) if size > run[axis])
        folded = Folded(Fold.straight(options.shape, orders), PROJECTIONS, first.array.dtype, backend, len(due))
        weights, response = flat_weights(tiling.run_sides, seed % FLAT_DRAWS)
        terms = Terms.listings(options.shape, backend, options.sign * indices, values / options.scale, tally)
        scanned = [sources[signal] for signal in due]
        scan = Scan(scanned, terms, tiling, seed, weights, folded)
        folded.transform()
        folded.subtract(terms, scan.responses, 1 / math.sqrt(math.prod(run)))
        slabs = slab_misfits(scan.differences())
        units = [max(evidence[at].peak, own.worst if own else 0, 1e-300) for at, own in zip(due, slabs, strict=True)]
        moments = backend.xp.zeros((len(due), FOLD_MOMENTS))
        folded.measure(backend.table(units, np.float64), moments)
    for signal, own, row, unit in zip(due, slabs, to_host(moments).tolist(), units, strict=True):
        if own:  # otherwise the judge's own scan will name the cause
            sources[signal].count(options.size if options.verify == "full" else 0)
            checked[signal] = _checked(evidence[signal], own, row, unit, folded.fold.bin_count, response)
    for signal, each in zip(due, _with_evenness(scanned, terms, [checked[at] for at in due], options), strict=True):
        checked[signal] = each
    return checked
