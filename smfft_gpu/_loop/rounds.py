"""A layout's buffers and launches, made once, and the rounds of search and fit that run on its samples."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .._backends import Array, Assign, Backend, Step, clear
from .._core.trace import stage
from .._fit.bins import Bins, LatticeBins
from .._fit.samples import Samples
from .._fit.solve import Pruning, Solver
from .._judge.check import Check, Report
from .._judge.evidence import Evidence, Proposal
from .._judge.precision import Precision
from .._judge.readings import Reading
from .._judge.scan import scan_together
from .._judge.verdict import Verdict, is_exact, stands_clear, weigh
from .._options import Options
from .._sampling.points import Points, Stretch
from .._sources import Source
from .._terms.table import SortedTerms, Terms
from .layout import Layout

# Only a backstop: rounds end as soon as they stop gaining.
_MOST_ROUNDS = 40
# A first round that leaves more than this relative residual has found nothing to build on.
_FRUITLESS_RESIDUAL = 0.95
# A later one must shrink the residual or lengthen the list by these factors, the latter while there is room.
_NOISE_GAIN, _TERM_GAIN, _CROWDED_LIST = 0.8, 1.02, 0.75
# An approximation goes on while rounds shrink its misfit by this factor. The next attempt takes up what is left.
_APPROXIMATION_GAIN = 0.93


class Rounds:
    """
    Attributes:
        seed: That of the layout's random choices, if it can take on others.
        key: What its workspace keeps it under.
    """

    key: tuple[Hashable, ...] = ()

    def __init__(self, layout: Layout, options: Options, backend: Backend, batch: int, seed: int | None) -> None:
        self.layout, self.options, self.seed = layout, options, seed
        self.points = Points(layout.patterns, options, backend, fleeting=seed is not None)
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
            layout.first_of_views,
            self.terms,
            report.moments,
            LatticeBins(lattices, self.samples, self.terms, report.lattice_moments, layout.fits_apart)
            if lattices
            else None,
        )
        self.search = layout.search.bind(self.bins) if layout.search else None
        self.solver = Solver(self.bins, options, layout.neumann) if self.bins.matrix else None
        self.check = Check(self.points, self.bins, report, self.search and self.search.leftover, options)
        self._sorted = SortedTerms(self.terms, report.peaks, options.scale)
        self._most_rounds = _MOST_ROUNDS if self.search and layout.fits_apart else 1
        self._recorded: dict[tuple[Any, ...], Callable[[], None]] = {}

    def _replay(self, steps: Callable[..., list[Step]], *choices: Hashable) -> None:
        """Takes the steps that a method lists for these choices. They are recorded the first time."""
        key = steps.__name__, *choices
        if (replay := self._recorded.get(key)) is None:
            with stage("plan"):
                replay = self._recorded[key] = self.terms.backend.record(steps(*choices))
        replay()

    def _observing(self) -> list[Step]:
        return ["bin", clear(self.report.buffer), *self.terms.clearing, *self.bins.observing]

    def _round(self, from_scratch: bool, precision: float) -> list[Step]:
        """The paper's Algorithm 1 (1DSFFT): find the support, then compute the values."""
        steps = self._observing() if from_scratch else []
        if self.search:
            steps += self.search.steps(not from_scratch)
        if self.solver:
            steps += [Assign(self.report.offered, self.terms.tally), *self.solver.computing_values(precision)]
        return steps + self._measuring()

    def _measuring(self) -> list[Step]:
        return self.check.measuring

    def _finishing(self, compare: bool, leftover_matters: bool) -> list[Step]:
        return [*(self.check.comparing(leftover_matters) if compare else ()), "sort", self._sorted.sort]

    def sparse_fft(
        self, sources: Sequence[Source], known: Sequence[Proposal | None], reused: Sequence[dict[int, Array]], seed: int
    ) -> list[Proposal]:
        """Reads the samples, and repeats rounds on their residual for as long as any signal gains by it.

        `known` and `reused` are empty, or have each signal's terms to start from, and its runs of samples that need
        not be read, by their first. `seed` is the judge's.
        """
        self._read(sources, reused)
        precision = Precision.of_sources(self.options, sources)
        from_scratch = not self._resume(known, precision)
        active = list(range(len(sources)))
        earlier: Sequence[Evidence | None] = [None] * len(sources)
        for rounds in range(1, self._most_rounds + 1):
            self._replay(self._round, from_scratch and rounds == 1, precision.fine)
            judged = self._weigh(precision)
            if rounds == self._most_rounds:
                break
            if not (active := [each for each in active if self._may_gain(*judged[each], earlier[each])]):
                break
            earlier = [evidence for evidence, _ in judged]
        return self._proposals(sources, self._settle(judged, precision), rounds, seed)

    def _read(self, sources: Sequence[Source], reused: Sequence[dict[int, Array]]) -> None:
        with stage("sample"):
            if not reused:
                sources[0].read_together(sources, self.points, self.samples.values)
            for signal, runs in enumerate(reused):
                self._read_between(runs, sources[signal], self.samples.values[signal : signal + 1])

    def _read_between(self, runs: dict[int, Array], source: Source, out: Array) -> None:
        done = 0
        for first, run in [*sorted(runs.items()), (self.points.count, out[0, :0])]:
            if done < first:
                source.read(Stretch(self.points, done, first), out[:, done:first])
            done = first + len(run)
            out[0, first:done] = run

    def _resume(self, known: Sequence[Proposal | None], precision: Precision) -> bool:
        if not (any(known) and (self.layout.fits_apart or not self.search)):
            return False
        self._replay(self._observing)
        self.terms.resume(
            [each and (each.support, each.values) for each in known], self.samples.peaks, self.options.scale
        )
        if self.search and self.solver:  # it subtracts them first, so their values must suit these samples
            self.solver.compute_values(precision.fine, Pruning.NONE)
        return True

    def _weigh(self, precision: Precision) -> list[tuple[Evidence, Verdict]]:
        with stage("verify"):
            return [(evidence, weigh(evidence, self.options)) for evidence in self.check.fetch(precision)]

    def _may_gain(self, evidence: Evidence, verdict: Verdict, before: Evidence | None) -> bool:
        """Whether another round on the same samples may find more."""
        if self.options.goal:  # its residual is to come from samples that had no say in the terms
            return before is None or evidence.fit_noise < _APPROXIMATION_GAIN * before.fit_noise
        only_noise_is_left = evidence.white and stands_clear(evidence, verdict.threshold)
        if is_exact(evidence, self.options) or only_noise_is_left or evidence.overfit:
            return False
        if before is None:
            return verdict.residual < _FRUITLESS_RESIDUAL
        longer = _TERM_GAIN * before.terms < evidence.terms < _CROWDED_LIST * self.terms.capacity
        return longer or evidence.noise < _NOISE_GAIN * before.noise

    def _settle(self, judged: list[tuple[Evidence, Verdict]], precision: Precision) -> list[tuple[Evidence, Verdict]]:
        """Drops doubtful terms from results that may be returned. The others keep them, as a start.

        So does an approximation: a term that is more likely true than not lowers its error.
        """
        if self.solver is None or self.options.goal:
            return judged
        doubtful = [
            evidence
            for evidence, verdict in judged
            if (verdict.holds or verdict.final or evidence.floor > evidence.finest_residual)
            and evidence.smallest < max(verdict.threshold, evidence.floor)
        ]
        if not doubtful:
            return judged
        floors = (
            each.floor / each.signal if each.signal and not is_exact(each, self.options) else precision.fine
            for each, _ in judged
        )
        self.solver.compute_values(precision.fine, Pruning.STRICT, min(floors))
        self._replay(self._measuring)
        settled = self._weigh(precision)
        # False terms can prop each other up, and shrink only once some of them have gone.
        dropped = any(after.terms < before.terms for (before, _), (after, _) in zip(judged, settled, strict=True))
        return self._settle(settled, precision) if dropped else settled

    def _proposals(
        self, sources: Sequence[Source], judged: list[tuple[Evidence, Verdict]], rounds: int, seed: int
    ) -> list[Proposal]:
        measured = [evidence for evidence, _ in judged]
        # The judge will want a comparison or a scan of a result that is about to be accepted. A batch shares it.
        options, promising = self.options, None in [verdict.doubt for _, verdict in judged]
        compare = promising and options.verify == "sampled"
        self._replay(self._finishing, compare, compare and self.check.leftover_matters(measured))
        if compare:
            measured = self.check.with_comparison(measured)
        indices, values = self._sorted.copies(max([evidence.terms for evidence in measured]))
        scans = None
        if promising and not compare and len(sources) > 1:
            scans = scan_together(sources, indices, values, self.terms.tally, options, self.terms.backend, seed)
        real_parts = values.real.copy() if options.nonnegative else None
        notes = self.search.notes() if self.search and self.search.notes else None
        return [
            Proposal(
                indices[signal, : evidence.terms],
                values[signal, : evidence.terms],
                evidence,
                Reading(self.points, self.samples.values[signal : signal + 1], max(evidence.peak, 1e-300)),
                rounds,
                overflowed=self.check.offered(signal) >= self.terms.capacity,
                notes=notes and notes[signal],
                real_parts=None if real_parts is None else real_parts[signal, : evidence.terms],
                scanned=scans[signal] if scans else None,
            )
            for signal, evidence in enumerate(measured)
        ]
