"""The scan as a check view: one that reaches far beneath the noise, for little more than the pass over the array.

The sums of the runs are a fold. Every element has gone into it, so it has none of the blind spots of a sampled fold.
"""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy import ndarray

from .._backends import KERNEL, Backend, Zeros
from .._core.trace import stage
from .._fit.folded import DIVISOR_PLAY, FOLD_MOMENTS, Folded, marks_layout, most_folded_samples
from .._options import Options
from .._sampling.folds import Fold
from .._sampling.windows import FIT_LOBE
from .._sources import StoredSource
from .._terms.table import Terms
from .evenness import evenness_layouts, evenness_of, measure_evenness
from .findings import Findings
from .proposals import Proposals
from .scan import Scan, projections_layout, tiling_of
from .sizes import check_view_count, confirming_bins
from .tiling import even_runs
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
# Noise with this share of the terms' norm in one fold may pass it in another.
_NEARLY_ALL = 0.9


def _confirming_bins(evidence: ndarray, options: Options) -> ndarray:
    return confirming_bins(evidence["check"]["noise"], evidence["sizes"]["smallest"], options)


def _choose_run(source: StoredSource, evidence: ndarray, options: Options, backend: Backend) -> tuple[int, ...] | None:
    """The longest that sees deep enough, unless the terms cost more on it than a larger fold does."""
    size, terms, check = options.size, evidence["terms"].max(), evidence["check"][0]
    searched, deepest = check["bins"] * check["views"], _confirming_bins(evidence, options).max()
    wanted = max(searched, PROJECTIONS * KERNEL.CLOSE_LOOK_BINS, deepest)
    longest = min(PROJECTIONS * size / wanted, math.sqrt(_WAVES_PER_SAMPLE * PROJECTIONS * size / max(terms, 1)))
    shortest = PROJECTIONS * size / most_folded_samples(size, source.array.dtype) / DIVISOR_PLAY
    shortest = max(shortest, size / _MOST_BINS)
    strides = source.array.strides if source.readable_in_place(backend) else None
    runs = [run for run in even_runs(options.shape, strides, _LONGEST_RUN) if math.prod(run) >= shortest]
    deep_enough = [run for run in runs if math.prod(run) <= longest]
    return deep_enough[-1] if deep_enough else runs[0] if runs else None


def may_scan_unasked(source: StoredSource, options: Options, backend: Backend) -> bool:
    return not options.max_samples and source.readable_in_place(backend)


def _is_quicker_than_samples(source: StoredSource, evidence: ndarray, options: Options, backend: Backend) -> ndarray:
    """By then those would have fetched every page of a file."""
    samples = FIT_LOBE * check_view_count(options, 1, True) * _confirming_bins(evidence, options)
    is_quicker = backend.costs.sample * samples > backend.costs.scanned_byte * source.array.nbytes
    return is_quicker & may_scan_unasked(source, options, backend)


@np.errstate(all="ignore")
def _have_peaks(moments: ndarray, rounding: ndarray) -> ndarray:
    """Noise gives the energies a gamma distribution. The bins of the terms also hold the errors of their values."""
    total, squares, largest, bins = moments[:, 3:].T
    mean, variance = total / bins, squares * bins / total / total - 1
    tallest = _PEAK_SLACK * scipy.special.gammainccinv(PROJECTIONS, _FALSE_PEAK / bins.max()) / PROJECTIONS
    is_uneven = variance > _VARIANCE_SLACK / PROJECTIONS + _VARIANCE_ERRORS / np.sqrt(bins)
    return (largest > rounding) & ((largest > tallest * mean + rounding) | is_uneven)


@np.errstate(all="ignore")
def _set_check(evidence: ndarray, moments: ndarray, units: ndarray, bins: int, response: float, fine: float) -> None:
    check, rounding = evidence["check"], fine * evidence["signal"]
    check["noise"] = units * np.sqrt(moments[:, 0])
    check["tallest"] = np.maximum(units * np.sqrt(moments[:, 2]) / response, rounding)
    check["spread"] = check["noise"] / math.sqrt(PROJECTIONS * bins) / response
    check["crowd"] = _have_peaks(moments, (rounding / units) ** 2)
    check["bins"], check["views"] = bins, PROJECTIONS


def _may_need_evenness(evidence: ndarray, options: Options) -> bool:
    """A look at it now spares a GPU a wait."""
    is_mostly_noise = evidence["check"]["noise"] > _NEARLY_ALL * evidence["sizes"]["norm"]
    return not (options.min_amplitude or options.max_samples) and bool(is_mostly_noise.any())


def _add_the_scan(
    evidence: ndarray, source: StoredSource, terms: Terms, run: tuple[int, ...], findings: Findings, seed: int
) -> dict[int, Exception]:
    """Returns the errors, by row."""
    options, backend, batch = findings.options, findings.backend, len(evidence)
    tiling, units = tiling_of(source, options, backend, run), np.maximum(evidence["peak"], 1e-300)
    orders = tuple((axis, size // run[axis]) for axis, size in enumerate(options.shape) if size > run[axis])
    fold, (weights, response) = Fold.straight(options.shape, orders), flat_weights(tiling.run_sides, seed % FLAT_DRAWS)
    reported, scratch = evenness_layouts(batch) if _may_need_evenness(evidence, options) else ({}, {})
    zeros = Zeros(
        backend,
        {**projections_layout(tiling, batch), "moments": ((batch, FOLD_MOMENTS), np.float64), **reported},
        {**marks_layout(fold, batch), **scratch},
    )
    folded = Folded(fold, PROJECTIONS, source.array.dtype, backend, zeros["marks"])
    scan = Scan(source, terms, tiling, seed, zeros, weights, folded)
    folded.transform()
    folded.subtract(terms, scan.responses, 1 / math.sqrt(math.prod(run)))
    folded.measure(own_units := backend.table(units, np.float64), zeros["moments"])
    if reported:
        measure_evenness(source, terms, zeros, own_units, zeros["moments"])
        evidence["evenness"] = evenness_of(zeros)
    evidence["scan"], errors = scan.misfits()
    _set_check(evidence, zeros.report["moments"], units, fold.bin_count, response, findings.precision.fine)
    return errors


def check_by_scan(source: StoredSource, proposals: Proposals, seed: int, always: bool) -> None:
    """Adds the evidence of the scan for each list of terms that lacks nothing but a check.

    Unless it is `always` due, that is only where it is quicker than a check on samples.
    """
    findings = proposals.findings
    options, backend = findings.options, findings.backend
    is_due = findings.verdicts["doubt"] == KERNEL.UNCHECKED
    if not always:
        is_due &= not source.is_lazy and _is_quicker_than_samples(source, findings.evidence, options, backend)
    rows = np.flatnonzero(is_due)
    evidence = findings.evidence[rows]
    if not (run := len(rows) and _choose_run(source, evidence, options, backend)):
        return
    source = source.take(rows)
    with stage("verify"):
        terms = proposals.lists.table(rows, options, backend, options.sign)
        errors = _add_the_scan(evidence, source, terms, run, findings, seed)
    source.count(options.size if options.verify == "full" else 0)
    is_finite = np.isfinite(evidence["scan"]["worst"]) & np.isfinite(evidence["check"]["noise"])
    findings.evidence[rows[is_finite]] = evidence[is_finite]
    proposals.errors |= {rows.item(place): error for place, error in errors.items()}
    findings.weigh()
