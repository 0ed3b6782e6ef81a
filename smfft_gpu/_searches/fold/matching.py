"""Fold and match, for a batch: read the fold, find its noise, and match each loud bin with its aliases."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..._backends import Backend, Drawn, Grid, Program, Report, Step, clear
from ..._core.arrays import to_host
from ..._core.trace import stage
from ..._fit.folded import Folded
from ..._judge.check import extents_of
from ..._judge.evidence import Quantum
from ..._judge.findings import Findings, rules_of
from ..._judge.precision import Precision
from ..._judge.proposals import Proposals
from ..._judge.quantisation import spreading_noise, tallest_spur
from ..._judge.readings import FoldReading
from ..._options import Options
from ..._sampling.folds import Orders
from ..._sources import ArrayLayout, ListedCells, StoredSource
from ..._sources.arrays import element_arguments
from ..._terms.lists import SortedTerms
from ..._terms.table import Terms
from .aliases import SHIFTS, draw_shifted_fold

# Noise alone makes this share of the bins loud, and leaves a bin unresolved in this share of all folds.
FALSE_LOUD, _FALSE_CROWD = 2e-3, 1e-4
# The floor is an estimate, and noise is rarely quite white or Gaussian.
_FLOOR_SLACK = 1.1
# In nanoseconds: reading a sample, and matching it with one alias.
_READ, MATCH = 8, 0.04


class FoldSizes(NamedTuple):
    """`draw` selects the random choices. With more than `most_loud` loud bins, none is searched."""

    orders: Orders
    draw: int
    most_loud: int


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


class Matching(Program):
    """The judge weighs its terms on the fold's own bins, so that they are still to be checked."""

    def __init__(
        self, backend: Backend, options: Options, layout: ArrayLayout, batch: int, sizes: FoldSizes, seed: int
    ) -> None:
        super().__init__(backend)
        self._options, self._layout, self._most_loud, self._seed = options, layout, sizes.most_loud, seed
        self._draw = draw = partial(draw_shifted_fold, options.shape, sizes.orders, sizes.draw)
        self._drawn, self._fold = Drawn(backend, lambda seed: draw(seed).tables, seed), draw(seed).fold
        self._folded, self._peaks = Folded(self._fold, SHIFTS, layout.dtype, backend, batch), backend.xp.empty(batch)
        self._terms = Terms(options.shape, backend, batch, 2 * sizes.most_loud + 32, hashed=False)
        self._sorted = SortedTerms(self._terms, self._peaks, options.scale)
        self._report = Report(backend, batch, findings="Finding", floors="Floor", unmatched="Unmatched")

    def _levels(self, precision: Precision) -> dict[str, Any]:
        """The Levels of fold.h, but for those of a quantum. The noise's energy has a gamma distribution."""
        loud, crowded = scipy.special.gammainccinv(SHIFTS, [FALSE_LOUD, _FALSE_CROWD / self._fold.bin_count]).tolist()
        return {
            "loud": loud / SHIFTS,
            "significant": _FLOOR_SLACK * math.log(self._options.size / self._options.failure_probability) / SHIFTS,
            "crowded": _FLOOR_SLACK * crowded / SHIFTS,
            "rounding": precision.coarse**2,
            "most_loud": self._most_loud,
        }

    def _steps(self, precision: Precision) -> list[Step]:
        backend, options, folded, terms, layout = self.backend, self._options, self._folded, self._terms, self._layout
        (batch, bins), drawn = folded.marks.shape, self._drawn.tables
        given = folded.arguments | drawn | self._report.tables | terms.arguments | self._levels(precision)
        given |= {"peaks": self._peaks, "far_count": len(drawn["far_indices"]), "extents": extents_of(options, backend)}
        steps: list[Step] = ["sample", *map(clear, (folded.moments, given["unmatched"], terms.tally))]
        if layout.strides:
            reading = (
                element_arguments(layout.dtype),
                {"folded": folded.samples, "strides": backend.table(layout.strides)},
            )
            steps += [
                clear(self._peaks),
                backend.bind("gather_fold", Grid(batch, bins * SHIFTS, _READ), *reading, given),
            ]
        matching = Grid(batch, bins * SHIFTS, MATCH * math.prod(self._fold.aliases) * self._most_loud / bins / 2)
        return [
            *steps,
            "filter",
            *folded.transforming,
            folded.bind_measuring(self._peaks),
            backend.bind("find_floor", Grid(batch, min(bins, 256), 200), given),
            "phase",
            backend.bind("match_fold", matching, given, lows=backend.table(options.lows), sign=options.sign),
            "sort",
            backend.bind("weigh_fold", Grid(batch, terms.capacity // 2, 3), given, rules_of(options, precision)),
            self._sorted.sort,
        ]

    def _load(self, source: StoredSource) -> None:
        """For one array that cannot be read in place."""
        (fold, shifts, _), folded = self._draw(self._seed), self._folded
        samples = self.backend.xp.empty((1, fold.bin_count * SHIFTS), np.complex128)
        source.read(ListedCells(fold.cells(shifts), fold.shape, self.backend), samples)
        self._peaks[...] = abs(samples.view(np.float64)).max()
        with np.errstate(all="ignore"):  # NaN and infinity are reported from the peak
            samples = (samples if folded.dtype.kind == "c" else samples.real) / fold.bin_count
        folded.samples.view(folded.dtype)[...] = samples.reshape(1, fold.bin_count, SHIFTS)

    def propose(self, source: StoredSource, quantum: Quantum, seed: int) -> Proposals:
        """Only their `readings` point into its buffers."""
        precision, self._seed = Precision.of_source(self._options, source), seed
        self._drawn.follow(seed)
        out, spur = self._sorted.new_arrays(), tallest_spur(quantum)
        rounding = {"step": quantum.step, "step_rms": quantum.rms, "spur": spur}
        rounding["dither"] = spur and (spreading_noise(quantum) / spur) ** 2
        replay = partial(self.replay, self._steps, precision, **out, **rounding)
        if self._layout.strides:
            source.gather(replay, self.backend, SHIFTS * self._fold.bin_count)
        else:
            with stage("sample"):
                self._load(source)
            replay()
        records, floors, unmatched = self._report.fetch(copy=True)
        findings = Findings(records, self._options, precision, self.backend)
        evidence, most_loud, bins = findings.evidence, self._most_loud, self._fold.bin_count

        def notes(row: int) -> FoldNotes:
            (noise, _, loud), crowded = floors.item(row), unmatched["crowded_bins"].item(row)
            is_exact = math.sqrt(noise * bins) * evidence["peak"][row] <= precision.coarse * evidence["signal"][row]
            return FoldNotes(loud, loud <= most_loud, crowded * (loud <= most_loud), is_exact)

        return Proposals(self._sorted.lists(out, evidence["terms"]), findings, notes=notes)

    def kept(self, row: int) -> FoldReading:
        fold, shifts, _ = self._draw(self._seed)
        bins = to_host(self._folded.bins[row].copy())
        return FoldReading(fold, shifts, self._options.sign, bins, float(self._peaks[row]))
