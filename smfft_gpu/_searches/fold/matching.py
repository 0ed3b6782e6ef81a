"""Fold and match, for a batch: read the fold, find its noise, and match each loud bin with its aliases."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import Array, Backend, Grid, Zeros, record_words
from ..._core.arrays import to_host
from ..._core.trace import stage
from ..._fit.folded import FOLD_MOMENTS, Folded, marks_layout
from ..._judge.check import extents_of
from ..._judge.evidence import Misfit, Quantum
from ..._judge.findings import Findings
from ..._judge.precision import Precision
from ..._judge.quantisation import spreading_noise, tallest_spur
from ..._options import Options
from ..._sources import ListedCells, StoredSource
from ..._sources.arrays import element_arguments, scattered_reads
from ..._terms.lists import SortedTerms
from ..._terms.table import Terms
from .aliases import SHIFTS, ShiftedFold, waves_at

# Noise alone makes this share of the bins loud, and leaves a bin unresolved in this share of all folds.
FALSE_LOUD, _FALSE_CROWD = 2e-3, 1e-4
# Terms fall in the bins at random, which gives their number from the share of loud ones, up to this.
_MOST_LOUD = 0.9
# The floor is an estimate, and noise is rarely quite white or Gaussian.
_FLOOR_SLACK = 1.1
# In nanoseconds: reading a sample, and matching it with one alias.
_READ, MATCH = 8, 0.04
_REPORTED = {
    "peaks": 1,
    "moments": FOLD_MOMENTS,
    **{name: record_words(name) for name in ("Floor", "Unmatched", "Summary")},
}


class FoldNotes(NamedTuple):
    """What a fold's bins showed.

    Attributes:
        loud: The number of those above the noise. If they were too many, none was `searched`.
        crowded: The number of those that hold more than their terms explain.
        is_exact: The others hold only rounding.
    """

    loud: float
    searched: bool
    crowded: float
    is_exact: bool


@lru_cache(maxsize=64)
def _levels(bins: int, size: int, failure_probability: float) -> dict[str, float]:
    """Multiples of the noise's energy, which has a gamma distribution."""
    loud, crowded = scipy.special.gammainccinv(SHIFTS, [FALSE_LOUD, _FALSE_CROWD / bins]).tolist()
    return {
        "loud": loud / SHIFTS,
        "significant": _FLOOR_SLACK * math.log(size / failure_probability) / SHIFTS,
        "crowded": _FLOOR_SLACK * crowded / SHIFTS,
    }


def _read(folded: Folded, peaks: Array, source: StoredSource, drawn: ShiftedFold) -> None:
    """Several arrays must be readable in place."""
    backend, fold = folded.backend, drawn.fold
    if source.readable_in_place(backend):
        gather = backend.bind(
            "gather_fold",
            Grid(source.batch, fold.bin_count * SHIFTS, _READ),
            folded.arguments,
            element_arguments(source.array),
            array=source.array,
            peaks=peaks,
            signal_offsets=backend.constant(source.offsets(backend)),
            generators=backend.constant(fold.generators),
            shifts=backend.constant(drawn.tables["shifts"]),
            strides=backend.constant(source.array.strides),
        )
        with scattered_reads(source.array):
            gather()
        source.count(fold.bin_count * SHIFTS)
        return
    samples = backend.xp.empty((1, fold.bin_count * SHIFTS), np.complex128)
    source.read(ListedCells(fold.cells(drawn.shifts), fold.shape, backend), samples)
    peaks[...] = abs(samples.view(np.float64)).max()
    with np.errstate(all="ignore"):  # NaN and infinity are reported from the peak
        samples = (samples if folded.dtype.kind == "c" else samples.real) / fold.bin_count
    folded.numbers.view(folded.dtype)[...] = samples.reshape(1, fold.bin_count, SHIFTS)


class Matching:
    """
    Attributes:
        findings: From the fold's own bins, so that no view has checked them.
    """

    def __init__(
        self,
        source: StoredSource,
        drawn: ShiftedFold,
        most_loud: int,
        quantum: Quantum,
        options: Options,
        backend: Backend,
    ) -> None:
        batch, bins = source.batch, drawn.fold.bin_count
        self.drawn, self.options, self._most_loud = drawn, options, most_loud
        precision = Precision.of_source(options, source)
        self._levels = _levels(bins, options.size, options.failure_probability)
        reported = {name: ((batch, words), np.float64) for name, words in _REPORTED.items()}
        zeros = Zeros(backend, reported, {"tally": ((batch,), np.int64), **marks_layout(drawn.fold, batch)})
        peaks, moments, floors, unmatched, summaries = (zeros[name] for name in _REPORTED)
        self.folded = folded = Folded(drawn.fold, SHIFTS, source.array.dtype, backend, zeros["marks"])
        terms = Terms(options.shape, backend, batch, 2 * most_loud + 32, zeros["tally"])
        with stage("sample"):
            _read(folded, peaks[:, 0], source, drawn)
        with stage("filter"):
            folded.transform()
            shared = {
                **self._levels,
                "rounding": precision.coarse**2,
                "spur": tallest_spur(quantum),
                "dither": quantum.step and (spreading_noise(quantum) / tallest_spur(quantum)) ** 2,
                "most_loud": most_loud,
                "energies": folded.measure(peaks[:, 0], moments),
                "peaks": peaks[:, 0],
                "floors": floors,
            }
            backend.bind("find_floor", Grid(batch, min(bins, 256), 200), shared, moments=moments, bin_count=bins)()
        with stage("phase"):
            work = MATCH * math.prod(drawn.fold.aliases) * most_loud / bins
            backend.bind(
                "match_fold",
                Grid(batch, bins * SHIFTS, work / 2),
                shared,
                folded.arguments,
                terms.arguments,
                drawn.arguments(backend),
                unmatched=unmatched,
                lows=backend.constant(options.lows),
                sign=options.sign,
            )()
        with stage("sort"):
            allowed = {"extents": extents_of(options, backend), "nonnegative": options.nonnegative}
            backend.bind(
                "summarize", Grid(batch, terms.capacity // 2, 3), terms.arguments, allowed, summaries=summaries
            )()
            in_order = SortedTerms(terms, peaks[:, 0], options.scale)
            in_order.sort()
        self._measured = [section.T for section in zeros.report.values()]
        self.findings = Findings.blank(batch, options, precision, backend)
        self.findings.evidence["quantum"] = quantum
        self._fill_in(self.findings.evidence, precision)
        self.findings.weigh()
        self.lists = in_order.lists(self.findings.evidence["terms"], copy=False)

    @np.errstate(all="ignore")
    def _fill_in(self, evidence: ndarray, precision: Precision) -> None:
        (peak,), (power, *_), (noise, _, loud), (left, largest, crowded), summary = self._measured
        unit, bins, levels = np.maximum(peak, 1e-300), self.drawn.fold.bin_count, self._levels
        rounding, sizes, check = precision.fine**2 * power, evidence["sizes"], evidence["check"]
        has_peaks = largest > levels["crowded"] * noise + rounding
        tallest = np.maximum(np.maximum(levels["significant"] * noise, (largest - noise) * has_peaks), rounding)
        crowd = np.where(loud <= self._most_loud, crowded, -bins * np.log(1 - np.minimum(loud / bins, _MOST_LOUD)))
        evidence["terms"], evidence["signal"], evidence["peak"] = summary[0], unit * np.sqrt(power), peak
        sizes["norm"], sizes["violation"] = unit * np.sqrt(summary[[1, 3]])
        sizes["smallest"] = unit / np.sqrt(summary[2])
        check["noise"] = evidence["fit"]["noise"] = unit * np.sqrt(left)
        check["tallest"], check["spread"] = unit * np.sqrt(tallest), unit * np.sqrt(noise / SHIFTS)
        check["crowd"], check["bins"], check["views"] = np.maximum(1, crowd) * has_peaks, bins, SHIFTS
        evidence["folded"] = True

    def census(self, row: int) -> FoldNotes:
        _, (power, *_), (noise, _, loud), (_, _, crowded), _ = (each[:, row].tolist() for each in self._measured)
        is_exact = noise * self.drawn.fold.bin_count <= self.findings.precision.coarse**2 * power
        return FoldNotes(loud, loud <= self._most_loud, crowded * (loud <= self._most_loud), is_exact)

    def kept(self, row: int) -> FoldReading:
        return FoldReading(self, row)


class FoldReading(NamedTuple):
    """One signal's samples on a fold, kept as its bins."""

    matching: Matching
    signal: int

    @property
    def points(self) -> None:
        return None

    def misfits(self, indices: Array, amplitudes: Array, norm: float) -> tuple[Misfit, Misfit]:
        """As those of a `Reading`. A fold has no spots."""
        (fold, shifts, _), bins, options = self.matching.drawn, self.matching.folded, self.matching.options
        backend, unit = bins.backend, max(self.matching.findings.evidence["peak"].item(self.signal), norm, 1e-300)
        terms = Terms.listing(fold.shape, backend, options.sign * indices, amplitudes)
        waves = backend.to_device(waves_at(to_host(terms.indices[0]), shifts, fold.shape))
        left = Folded(fold, SHIFTS, bins.dtype, backend, backend.xp.zeros((1, fold.bin_count), np.uint32))
        left.numbers[0] = bins.numbers[self.signal]
        left.subtract(terms, terms.values[..., None] * waves, 1.0)
        left.transform()  # a second FFT gives the samples back, in another order
        powers = (abs(left.numbers.view(left.dtype)).astype(np.float64) / unit) ** 2
        total, squares, largest = float(powers.sum()), float((powers * powers).sum()), float(powers.max())
        return Misfit(), Misfit.of_powers(powers.size, total, squares, largest, unit)
