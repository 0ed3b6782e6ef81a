"""A layout's buffers and launches, made once, and the rounds of search and fit that run on its samples."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array, Backend, Program, Step, clear
from .._core.trace import stage
from .._fit.bins import MOMENTS, Bins, LatticeBins
from .._fit.samples import Samples
from .._fit.solve import Pruning, Solver
from .._judge.check import Check
from .._judge.evidence import LAST_FINAL_DOUBT
from .._judge.findings import Findings
from .._judge.precision import Precision
from .._judge.proposals import Proposal, Proposals
from .._judge.readings import Reading
from .._options import Options
from .._sampling.points import Points
from .._sources import Source
from .._terms.lists import SortedTerms
from .._terms.table import Terms
from .workspace import Plannable, Workspace

# Only a backstop: rounds end as soon as they stop gaining.
_MOST_ROUNDS = 40
# A first round that leaves more than this relative residual has found nothing to build on.
_FRUITLESS_RESIDUAL = 0.95
# A later one must shrink the residual or lengthen the list by these factors, the latter while there is room.
_NOISE_GAIN, _TERM_GAIN, _CROWDED_LIST = 0.8, 1.02, 0.75
# An approximation goes on while rounds shrink its misfit by this factor. The next attempt takes up what is left.
_APPROXIMATION_GAIN = 0.93
_BYTES_PER_INDEX = 8


class Rounds(Program):
    """An attempt's program for one `seed`; or, if that is None, for any whose layout has `sample_count` samples."""

    def __init__(
        self,
        backend: Backend,
        options: Options,
        attempt: Plannable,
        batch: int,
        seed: int | None,
        sample_count: float | None,
        workspace: Workspace,
    ) -> None:
        super().__init__(backend)
        # A layout that will be redrawn must be the program's own.
        layout = attempt.lay_out(options, workspace.seed) if seed is None else workspace.layout(attempt)
        self.layout, self.options, self.seed = layout, options, workspace.seed
        self.points = Points(layout.patterns, options, backend, fleeting=seed is None)
        self.nbytes += options.on_grid * self.points.count * len(options.shape) * _BYTES_PER_INDEX
        lattices, xp = layout.fitted_lattices, backend.xp
        self.samples = Samples(xp.empty((batch, self.points.count), np.complex128), xp.zeros(batch))
        self.terms = Terms(options.shape, backend, batch, layout.capacity)
        moments, lattice_bins = xp.zeros((2, batch, len(layout.views.lengths), MOMENTS)), None
        self._totals = [self.samples.peaks, moments]
        if lattices:
            self._totals.append(xp.zeros((2, batch, len(lattices.members), MOMENTS)))
            lattice_bins = LatticeBins(lattices, self.samples, self.terms, self._totals[-1], layout.fits_apart)
        self.bins = Bins(
            layout.views, layout.fit_views, self.samples, layout.first_of_views, self.terms, moments, lattice_bins
        )
        self.search = layout.search.bind(self.bins) if layout.search else None
        self.solver = Solver(self.bins, options, layout.neumann) if self.bins.matrix else None
        self.check = Check(self.points, self.bins, self.search and self.search.leftover, options)
        self._sorted = SortedTerms(self.terms, self.samples.peaks, options.scale)
        # An approximation is compared with its samples only once it has reached its goal.
        self._compares = options.verify == "sampled" and not options.goal
        self._most_rounds = _MOST_ROUNDS if self.search and layout.fits_apart else 1

    def _observing(self) -> list[Step]:
        return ["bin", *map(clear, self._totals), *self.terms.clearing, *self.bins.observing]

    def _round(self, from_scratch: bool, precision: Precision) -> list[Step]:
        """The paper's Algorithm 1 (1DSFFT): find the support, then compute the values."""
        steps = self._observing() if from_scratch else []
        if self.search:
            steps += self.search.steps(not from_scratch)
        if self.solver:
            steps += self.solver.computing_values(precision.fine)
        return steps + self.check.measuring(precision)

    def _finishing(self, precision: Precision, compare: bool, with_leftover: bool) -> list[Step]:
        return [*(self.check.comparing(precision, with_leftover) if compare else ()), "sort", self._sorted.sort]

    def _whole_call(self, precision: Precision, with_leftover: bool) -> list[Step]:
        return self._round(True, precision) + self._finishing(precision, self._compares, with_leftover)

    def sparse_fft(
        self, source: Source, known: Sequence[Proposal | None], reused: Sequence[dict[int, Array]], hopeful: bool
    ) -> Proposals:
        """Reads the samples, and repeats rounds on their residual for as long as any signal gains by it.

        `known` and `reused` are empty, or have each signal's terms to start from, and its runs of samples that need
        not be read, by their first. If it is `hopeful` of a result, and has only one round, one replay does all.
        """
        self._read(source, reused)
        precision, rounds, out = Precision.of_source(self.options, source), 1, self._sorted.new_arrays()
        # Only exact samples can be expected to leave so little in the search's bins that a bound on it will do.
        with_leftover = bool(self.options.noise) or precision.fine > KERNEL.MODEL_PRECISION
        if hopeful := hopeful and self._most_rounds == 1:
            self.replay(self._whole_call, precision, with_leftover, **out)
        else:
            self.replay(self._round, not self._resume(known, precision), precision)
        first = findings = self.check.fetch(precision)
        if self._most_rounds > 1:
            findings, rounds = self._repeat(findings)
        if self.solver and not self.options.goal:
            findings = self._settle(findings)
        if not hopeful or findings is not first:
            findings = self._finish(
                findings, out, KERNEL.NO_DOUBT in findings.verdicts["doubt"].tolist(), with_leftover
            )
        if KERNEL.UNCHECKED in findings.verdicts["doubt"].tolist():
            findings = self._finish(findings, out, is_due=True, with_leftover=True)
        if any(known) and not (self.search or self.solver):
            findings.keep_the_fit([each.evidence if each else None for each in known])
        readings = Reading(self.points, self.samples.values, findings.evidence["peak"])
        lists = self._sorted.lists(out, findings.evidence["terms"])
        return Proposals(lists, findings, readings, rounds, self.search and self.search.notes)

    def _read(self, source: Source, reused: Sequence[dict[int, Array]]) -> None:
        with stage("sample"):
            if not reused:
                source.read(self.points, self.samples.values)
            for row, runs in enumerate(reused):
                self._read_between(runs, source.take([row]), self.samples.values[row : row + 1])

    def _read_between(self, runs: dict[int, Array], source: Source, out: Array) -> None:
        done = 0
        for first, run in [*sorted(runs.items()), (self.points.count, out[0, :0])]:
            if done < first:
                source.read(self.points.stretch(done, first), out[:, done:first])
            done = first + len(run)
            out[0, first:done] = run

    def _resume(self, known: Sequence[Proposal | None], precision: Precision) -> bool:
        if not (any(known) and (self.layout.fits_apart or not self.search)):
            return False
        self.replay(self._observing)
        self.terms.resume(
            [each and (each.support, each.values) for each in known], self.samples.peaks, self.options.scale
        )
        if self.search and self.solver:  # it subtracts them first, so their values must suit these samples
            self.solver.compute_values(precision.fine, Pruning.NONE)
        return True

    def _repeat(self, findings: Findings) -> tuple[Findings, int]:
        """Further rounds on the same samples, and their number with the first."""
        rounds, gaining = 1, self._may_gain(findings, None)
        while gaining.any() and rounds < self._most_rounds:
            before, rounds = findings.evidence.copy(), rounds + 1
            self.replay(self._round, False, findings.precision)
            findings = self.check.fetch(findings.precision)
            gaining &= self._may_gain(findings, before)
        return findings, rounds

    def _may_gain(self, findings: Findings, before: ndarray | None) -> ndarray:
        """For each signal, whether another round may find more."""
        evidence, verdicts = findings.evidence, findings.verdicts
        if self.options.goal:  # its residual is to come from samples that had no say in the terms
            return evidence["fit"]["noise"] < (
                np.inf if before is None else _APPROXIMATION_GAIN * before["fit"]["noise"]
            )
        is_open = (verdicts["rest"] != KERNEL.EXACT) & (verdicts["doubt"] != KERNEL.OVERFIT)
        is_open &= verdicts["white"] & verdicts["clear"] == 0
        if before is None:
            return is_open & (verdicts["residual"] < _FRUITLESS_RESIDUAL)
        terms = evidence["terms"]
        is_longer = (_TERM_GAIN * before["terms"] < terms) & (terms < _CROWDED_LIST * self.terms.capacity)
        return is_open & (is_longer | (evidence["check"]["noise"] < _NOISE_GAIN * before["check"]["noise"]))

    def _settle(self, findings: Findings) -> Findings:
        """Drops doubtful terms from results that may be returned. The others keep them, as a start.

        So does an approximation, which skips this: a term that is more likely true than not lowers its error.
        """
        assert self.solver
        evidence, verdicts, precision = findings.evidence, findings.verdicts, findings.precision
        is_doubtful = evidence["sizes"]["smallest"] < np.maximum(verdicts["threshold"], verdicts["floor"])
        if True not in is_doubtful.tolist():
            return findings
        signal, terms = evidence["signal"], evidence["terms"].copy()
        is_coarse = verdicts["floor"] > KERNEL.ROUNDING_SLACK * precision.fine * signal
        if not (is_doubtful & ((verdicts["holds"] > 0) | (verdicts["doubt"] <= LAST_FINAL_DOUBT) | is_coarse)).any():
            return findings
        is_rough = (signal > 0) & (verdicts["rest"] != KERNEL.EXACT)
        floors = np.divide(verdicts["floor"], signal, np.full(len(signal), precision.fine), where=is_rough)
        self.solver.compute_values(precision.fine, Pruning.STRICT, float(floors.min()))
        self.replay(self.check.measuring, precision)
        settled = self.check.fetch(precision)
        # False terms can prop each other up, and shrink only once some of them have gone.
        return self._settle(settled) if (settled.evidence["terms"] < terms).any() else settled

    def _finish(self, findings: Findings, out: dict[str, Array], is_due: bool, with_leftover: bool) -> Findings:
        """Sorts the terms. A result that is about to be accepted is also compared with each of its samples."""
        compare = is_due and self._compares
        self.replay(self._finishing, findings.precision, compare, compare and with_leftover, **out)
        return self.check.fetch(findings.precision) if compare else findings
