"""Fold and match, for a batch: read the fold, find its noise, and match each loud bin with its aliases."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import scipy

from ..._backends import Array, Backend, Grid
from ..._core.arrays import to_host
from ..._core.trace import stage
from ..._fit.folded import FOLD_MOMENTS, Folded
from ..._judge.check import SUMMARY_FIELDS, bind_summary, summary_evidence
from ..._judge.evidence import Evidence, Misfit
from ..._judge.precision import Precision
from ..._judge.quantisation import Quantum
from ..._options import Options
from ..._sources import ListedCells, StoredSource
from ..._sources.arrays import element_arguments, scattered_reads
from ..._terms.table import SortedTerms, Terms
from .aliases import SHIFTS, ShiftedFold, waves_at

# Noise alone makes this share of the bins loud, and leaves a bin unresolved in this share of all folds.
FALSE_LOUD, _FALSE_CROWD = 2e-3, 1e-4
# Terms fall in the bins at random, which gives their number from the share of loud ones, up to this.
_MOST_LOUD = 0.9
# The floor is an estimate, and noise is rarely quite white or Gaussian.
_FLOOR_SLACK = 1.1
# In nanoseconds: reading a sample, and matching it with one alias.
_READ, MATCH = 8, 0.04
_FLOOR_FIELDS = _UNMATCHED_FIELDS = 3  # as in match.cu


class Census(NamedTuple):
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


def _read(folded: Folded, peaks: Array, sources: Sequence[StoredSource], drawn: ShiftedFold) -> None:
    """Several arrays must have `offsets_of`."""
    backend, fold, first = folded.backend, drawn.fold, sources[0]
    if offsets := first.offsets_of(sources, backend):
        gather = backend.bind(
            "gather_fold",
            Grid(len(sources), fold.bin_count * SHIFTS, _READ),
            folded.arguments,
            element_arguments(first.array),
            array=first.array,
            peaks=peaks,
            signal_offsets=backend.table(offsets),
            generators=backend.table(fold.generators),
            shifts=backend.table(drawn.tables["shifts"]),
            strides=backend.table(first.array.strides),
        )
        with scattered_reads(first.array):
            gather()
        for source in sources:
            source.count(fold.bin_count * SHIFTS)
        return
    samples = backend.xp.empty((1, fold.bin_count * SHIFTS), np.complex128)
    first.read(ListedCells(fold.cells(drawn.shifts), fold.shape, backend), samples)
    peaks[...] = abs(samples.view(np.float64)).max()
    with np.errstate(all="ignore"):  # NaN and infinity are reported from the peak
        samples = (samples if folded.dtype.kind == "c" else samples.real) / fold.bin_count
    folded.numbers.view(folded.dtype)[...] = samples.reshape(1, fold.bin_count, SHIFTS)


class Matching:
    """
    Attributes:
        indices, values, tally: Each signal's terms in order, in the units of the result, and their number.
        evidence: From the fold's own bins, so that no view has checked it.
    """

    def __init__(
        self,
        sources: Sequence[StoredSource],
        drawn: ShiftedFold,
        most_loud: int,
        quantum: Quantum,
        options: Options,
        backend: Backend,
    ) -> None:
        xp, batch, bins = backend.xp, len(sources), drawn.fold.bin_count
        self.drawn, self.options, self._most_loud, self._quantum = drawn, options, most_loud, quantum
        self._precision = Precision.of_sources(options, sources)
        self._levels = _levels(bins, options.size, options.failure_probability)
        widths = 1, FOLD_MOMENTS, _FLOOR_FIELDS, _UNMATCHED_FIELDS, SUMMARY_FIELDS
        ends = list(accumulate(batch * width for width in widths))
        report = xp.zeros(ends[-1])

        def sections(numbers: Array) -> list[Array]:
            return [numbers[start:end].reshape(batch, -1) for start, end in zip([0, *ends], ends, strict=False)]

        peaks, moments, floors, unmatched, summaries = sections(report)
        self.folded = folded = Folded(drawn.fold, SHIFTS, sources[0].array.dtype, backend, batch)
        terms = Terms(options.shape, backend, batch, 2 * most_loud + 32)
        with stage("sample"):
            _read(folded, peaks[:, 0], sources, drawn)
        with stage("filter"):
            folded.transform()
            shared = {
                **self._levels,
                "rounding": self._precision.coarse**2,
                "spur": quantum.tallest_spur,
                "dither": quantum.dither,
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
                lows=backend.table(options.lows),
                sign=options.sign,
            )()
        with stage("sort"):
            bind_summary(terms, summaries, options)()
            in_order = SortedTerms(terms, peaks[:, 0], options.scale)
            in_order.sort()
        rows = zip(*(section.tolist() for section in sections(to_host(report))), strict=True)
        self.evidence, self.censuses = zip(*(self._findings(*row) for row in rows), strict=True)
        self.indices, self.values = in_order.copies(max(evidence.terms for evidence in self.evidence))
        self.tally = xp.minimum(terms.tally, terms.capacity)

    def _findings(self, *sections: list[float]) -> tuple[Evidence, Census]:
        (peak,), (power, *_), (noise, _, loud), (left, largest, crowded), summary = sections
        unit, bins, levels = max(peak, 1e-300), self.drawn.fold.bin_count, self._levels
        rounding, searched = self._precision.fine**2 * power, loud <= self._most_loud
        census = Census(loud, searched, crowded * searched, noise * bins <= self._precision.coarse**2 * power)
        has_peaks = largest > levels["crowded"] * noise + rounding
        evidence = Evidence(
            **summary_evidence(summary, unit),
            signal=unit * math.sqrt(power),
            peak=peak,
            precision=self._precision,
            noise=unit * math.sqrt(left),
            fit_noise=unit * math.sqrt(left),
            fit_tallest=0.0,
            tallest=unit * math.sqrt(max(levels["significant"] * noise, (largest - noise) * has_peaks, rounding)),
            spread=unit * math.sqrt(noise / SHIFTS),
            crowd=max(1.0, crowded if searched else -bins * math.log(1 - min(loud / bins, _MOST_LOUD))) * has_peaks,
            bins=bins,
            views=SHIFTS,
            folded=True,
            quantum=self._quantum,
        )
        return evidence, census


class FoldReading(NamedTuple):
    """One signal's samples on a fold, kept as its bins."""

    matching: Matching
    signal: int

    def misfits(self, indices: Array, amplitudes: Array, norm: float) -> tuple[Misfit, Misfit]:
        """As those of a `Reading`. A fold has no spots."""
        (fold, shifts, _), bins, options = self.matching.drawn, self.matching.folded, self.matching.options
        backend, unit = bins.backend, max(self.matching.evidence[self.signal].peak, norm, 1e-300)
        terms = Terms.listing(fold.shape, backend, options.sign * indices, amplitudes)
        waves = backend.to_device(waves_at(to_host(terms.indices[0]), shifts, fold.shape))
        left = Folded(fold, SHIFTS, bins.dtype, backend, 1)
        left.numbers[0] = bins.numbers[self.signal]
        left.subtract(terms, terms.values[..., None] * waves, 1.0)
        left.transform()  # a second FFT gives the samples back, in another order
        powers = (abs(left.numbers.view(left.dtype)).astype(np.float64) / unit) ** 2
        total, squares, largest = float(powers.sum()), float((powers * powers).sum()), float(powers.max())
        return Misfit(), Misfit.of_powers(powers.size, total, squares, largest, unit)
