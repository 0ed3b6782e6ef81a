"""A layout's buffers and launches, made once, and the rounds of search and fit that run on its samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backends import Array, Backend
from .._fit.bins import Bins, LatticeBins
from .._fit.samples import Samples
from .._fit.solve import Pruning, Solver
from .._fit.terms import Terms
from .._judge.check import Check, Report
from .._judge.evidence import Evidence, Proposal
from .._judge.precision import Precision
from .._judge.readings import Reading
from .._judge.verdict import Verdict, is_exact, stands_clear, weigh
from .._options import Options
from .._sampling.points import Points, Stretch
from .._sources import Source
from .._trace import stage
from .layout import Layout

# Only a backstop: rounds end as soon as they stop gaining.
_MOST_ROUNDS = 40
# A first round that leaves more than this relative residual has found nothing to build on.
_FRUITLESS_RESIDUAL = 0.95
# A later one must shrink the residual or lengthen the list by these factors, the latter while there is room.
_NOISE_GAIN, _TERM_GAIN, _CROWDED_LIST = 0.8, 1.02, 0.75


class Rounds:
    def __init__(self, layout: Layout, options: Options, backend: Backend, batch: int) -> None:
        self.layout, self.options, self.points = layout, options, Points(layout.patterns, options, backend)
        lattices = layout.fitted_lattices
        self.report = report = Report(
            backend, batch, len(layout.views.lengths), len(lattices.members) if lattices else 0
        )
        self.samples = Samples(backend.xp.empty((batch, self.points.count), np.complex128), report.peaks)
        self.terms = Terms(options.shape, backend, batch, layout.capacity)
        self.bins = Bins(
            layout.views,
            layout.fit_views,
            self.samples,
            layout.search.pattern.sample_count if layout.search else 0,
            self.terms,
            report.moments,
            LatticeBins(lattices, self.samples, self.terms, report.lattice_moments) if lattices else None,
        )
        self.find_support = layout.search.bind(self.bins) if layout.search else None
        self.solver = Solver(self.bins, options, layout.neumann) if self.bins.matrix else None
        self.check = Check(self.points, self.bins, report, options)

    def sparse_fft(
        self, sources: Sequence[Source], known: Sequence[Proposal | None], reused: Sequence[dict[int, Array]]
    ) -> list[Proposal]:
        """The paper's Algorithm 1 (1DSFFT): find the support, then compute the values.

        Here it repeats on the residual, for as long as any signal gains by it. `reused` is empty, or has each
        signal's runs of samples that need not be read, by their first.
        """
        self._read(sources, reused)
        precision = Precision.of_sources(self.options, sources)
        resumed = self._resume(known, precision)
        active, rounds, notes = list(range(len(sources))), 0, None
        earlier: Sequence[Evidence | None] = [None] * len(sources)
        while active and rounds < (_MOST_ROUNDS if self.find_support and self.bins.fit_views else 1):
            if self.find_support:
                notes = self.find_support(resumed or rounds > 0)
            if self.solver:
                self.report.offered[...] = self.terms.tally
                self.solver.compute_values(precision.fine, Pruning.MILD)
            judged, rounds = self._check(precision), rounds + 1
            active = [each for each in active if self._may_gain(*judged[each], earlier[each])]
            earlier = [evidence for evidence, _ in judged]
        return self._proposals(self._settle(judged, precision), rounds, notes)

    def _read(self, sources: Sequence[Source], reused: Sequence[dict[int, Array]]) -> None:
        with stage("sample"):
            if not reused:
                sources[0].read_together(sources, self.points, self.samples.values)
            for signal, runs in enumerate(reused):
                self._read_between(runs, sources[signal], self.samples.values[signal : signal + 1])
        with stage("bin"):
            self.report.buffer.fill(0)
            self.bins.observe()
            self.terms.clear()

    def _read_between(self, runs: dict[int, Array], source: Source, out: Array) -> None:
        done = 0
        for first, run in [*sorted(runs.items()), (self.points.count, out[0, :0])]:
            if done < first:
                source.read(Stretch(self.points, done, first), out[:, done:first])
            done = first + len(run)
            out[0, first:done] = run

    def _resume(self, known: Sequence[Proposal | None], precision: Precision) -> bool:
        if not (self.solver and self.bins.fit_views and any(known)):
            return False
        self.solver.resume([each and (each.support, each.values) for each in known], self.options.scale)
        if self.find_support:  # it subtracts them first, so their values must suit these samples
            self.solver.compute_values(precision.fine, Pruning.NONE)
        return True

    def _check(self, precision: Precision) -> list[tuple[Evidence, Verdict]]:
        with stage("subtract"):
            self.bins.update_residual()
        with stage("verify"):
            return [(evidence, weigh(evidence, self.options)) for evidence in self.check.measure(precision)]

    def _may_gain(self, evidence: Evidence, verdict: Verdict, before: Evidence | None) -> bool:
        """Whether another round on the same samples may find more."""
        only_noise_is_left = evidence.white and stands_clear(evidence, verdict.threshold)
        if is_exact(evidence, self.options) or only_noise_is_left or evidence.overfit:
            return False
        if before is None:
            return verdict.residual < _FRUITLESS_RESIDUAL
        longer = _TERM_GAIN * before.terms < evidence.terms < _CROWDED_LIST * self.terms.capacity
        return longer or evidence.noise < _NOISE_GAIN * before.noise

    def _settle(self, judged: list[tuple[Evidence, Verdict]], precision: Precision) -> list[tuple[Evidence, Verdict]]:
        """Drops doubtful terms from results that may be returned. The others keep them, as a start."""
        doubtful = [
            evidence
            for evidence, verdict in judged
            if (verdict.holds or verdict.final or evidence.floor > evidence.finest_residual)
            and evidence.smallest < max(verdict.threshold, evidence.floor)
        ]
        if not (self.solver and doubtful):
            return judged
        floors = (
            each.floor / each.signal if each.signal and not is_exact(each, self.options) else precision.fine
            for each, _ in judged
        )
        self.solver.compute_values(precision.fine, Pruning.STRICT, min(floors))
        settled = self._check(precision)
        # False terms can prop each other up, and shrink only once some of them have gone.
        dropped = any(after.terms < before.terms for (before, _), (after, _) in zip(judged, settled, strict=True))
        return self._settle(settled, precision) if dropped else settled

    def _proposals(
        self, judged: list[tuple[Evidence, Verdict]], rounds: int, notes: Sequence[Any] | None
    ) -> list[Proposal]:
        measured = [evidence for evidence, _ in judged]
        # The judge will want this for a result that is about to be accepted, and here the batch shares it.
        if self.options.verify == "sampled" and any(verdict.doubt is None for _, verdict in judged):
            with stage("verify"):
                measured = self.check.compare_all_samples(measured)
        with stage("sort"):
            indices, values = self.terms.sorted(max(evidence.terms for evidence in measured))
            return [
                Proposal(
                    indices[signal, : evidence.terms],
                    values[signal, : evidence.terms] * (self.options.scale * _finite(evidence.peak)),
                    evidence,
                    Reading(self.points, self.samples.values[signal : signal + 1], max(evidence.peak, 1e-300)),
                    rounds,
                    overflowed=self.check.offered[signal] >= self.terms.capacity,
                    notes=notes and notes[signal],
                )
                for signal, evidence in enumerate(measured)
            ]


def _finite(peak: float) -> float:
    return peak if math.isfinite(peak) else 0.0
