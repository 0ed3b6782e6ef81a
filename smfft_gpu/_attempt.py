"""One attempt: a schedule's buffers and launches, made once, and the rounds that run on its samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import _heuristics as tuning
from ._backends import Array, Backend, Grid
from ._options import Options
from ._policy import acceptable
from ._sources import Source
from ._stages.bins import Bins
from ._stages.ladder import LadderSearch
from ._stages.phase import PhaseLayout, PhaseSearch
from ._stages.points import Points
from ._stages.schedule import Schedule
from ._stages.solve import Solver
from ._stages.terms import Terms
from ._stages.verify import EPSILON, Report, Verdict, Verifier
from ._trace import stage

# What the window's cut-off tails and the phase shortcut's conditioning leave in a stored array's residual.
_GRID_PRECISION = 5e-13
_COARSEST_GRID_ROUNDING = 1e-8


class Outcome(NamedTuple):
    """A signal's terms, sorted, in the units of the samples, and how they fared."""

    verdict: Verdict
    indices: Array
    values: Array
    rounds: int
    schedule: Schedule


def _advanced(verdict: Verdict, before: Verdict | None, room: int) -> bool:
    """Whether another round on the same samples may find more."""
    if verdict.exact or (verdict.white and verdict.clear) or verdict.overfit:
        return False
    if before is None:
        return verdict.residual < 0.95
    return verdict.noise < 0.8 * before.noise or 1.02 * before.terms < verdict.terms < 0.75 * room


class Attempt:
    def __init__(self, schedule: Schedule, options: Options, backend: Backend, batch: int) -> None:
        self.schedule, self.options, self.backend = schedule, options, backend
        self.points = Points(schedule, options, backend)
        self.samples = samples = backend.xp.empty((batch, schedule.sample_count), np.complex128)
        self.terms = terms = Terms(options, backend, batch, tuning.list_capacity(schedule.effort))
        self.report = report = Report(backend, batch, len(schedule.views.lengths))
        self.bins = bins = Bins(schedule, backend, samples, terms, report.moments, report.signal_moments)
        self.verifier = Verifier(schedule, options, backend, samples, bins, terms, report)
        self.solver = Solver(schedule, options, backend, bins, terms, report.peaks) if schedule.fit_views else None
        self.search: LadderSearch | PhaseSearch | None = None
        if isinstance(schedule.search, PhaseLayout):
            power = {"signal_moments": report.signal_moments, "views": bins.count, "peaks": report.peaks}
            self.search = PhaseSearch(
                schedule.search, backend, samples, terms, power, 1 / (bins.count * bins.response), schedule.effort.noisy
            )
        elif schedule.search:
            self.search = LadderSearch(schedule.search, backend, samples, report.peaks, terms)

        taper = Bins.taper(schedule)
        grid, scaling = Grid(*samples.shape), {"samples": samples, "pitch": samples.shape[1], "peaks": report.peaks}
        self._measure_peak = backend.bind("measure_peak", grid, scaling)
        self._rescale = backend.bind(
            "rescale", grid, scaling, taper=backend.table(taper, np.float64), taper_start=schedule.search_count,
            taper_count=len(taper),
        )  # fmt: skip
        # A float64 point fixes the phase of index j only to about 2 pi j 2^-53.
        rounding = EPSILON * (8 + 2 * sum(options.shape))
        self._precision = _GRID_PRECISION if options.on_grid else rounding
        self._phase_rounding = min(rounding, _COARSEST_GRID_ROUNDING)

    def _load(self, sources: Sequence[Source]) -> None:
        with stage("sample"):
            sources[0].read_together(sources, self.points, self.samples)
        with stage("bin"):
            self.report.buffer.fill(0)
            self._measure_peak()
            self._rescale()
            self.bins.transform()
            self.terms.clear()

    def _fit(self, precision: float) -> None:
        with stage("subtract"):
            self.bins.update_residual()
        if self.solver:
            self.solver.fit(precision)

    def _refit(self, precision: float, strict: bool = False) -> list[Verdict]:
        """Fits the new candidates, prunes, and fits again. A `strict` pass has no new ones, and prunes harder."""
        if not strict:
            self._fit(precision)
        if self.solver:
            self.solver.prune(precision, strict)
            self.solver.fit(precision)
        with stage("verify"):
            return self.verifier.verdicts(precision)

    def _only_rounding_is_left(self, verdicts: list[Verdict]) -> bool:
        """Whether the rounds stalled on the errors of an array that was computed from float64 phases."""
        stalled = [not each.exact and each.residual <= 4 * self._phase_rounding for each in verdicts]
        unharmed = [each.smallest > self._phase_rounding * each.norm for each in verdicts]
        return self.options.on_grid and any(stalled) and all(map(max, stalled, unharmed))

    def _needs_settling(self, verdict: Verdict) -> bool:
        """Whether a result that may be returned still has doubtful terms. Others keep them, as a start."""
        doubtful = verdict.smallest < max(verdict.threshold, verdict.floor)
        return doubtful and acceptable(verdict, self.schedule.effort, self.options)

    def run(self, sources: Sequence[Source], known: Sequence[Outcome | None]) -> list[Outcome]:
        """Samples each source, then searches, solves and subtracts for as long as any signal gains by it."""
        self._load(sources)
        precision = max(self._precision, *(source.epsilon for source in sources))
        resumed = self.solver is not None and any(known)
        if self.solver and resumed:
            self.solver.resume([earlier and (earlier.indices, earlier.values) for earlier in known])
            if self.search:
                self._fit(precision)

        earlier: Sequence[Verdict | None] = [None] * len(sources)
        active, rounds = list(range(len(sources))), 0
        while True:
            if self.search:
                self.search.run(subtract=resumed or rounds > 0)
            if self.solver:
                self.report.offered[...] = self.terms.tally
            verdicts, rounds = self._refit(precision), rounds + 1
            active = [each for each in active if _advanced(verdicts[each], earlier[each], self.terms.capacity)]
            if not (active and self.search and self.solver and rounds < tuning.MAX_ROUNDS):
                break
            earlier = verdicts
        if self.solver and self._only_rounding_is_left(verdicts):
            verdicts = self._refit(self._phase_rounding, strict=True)
        elif self.solver and any(map(self._needs_settling, verdicts)):
            verdicts = self._refit(precision, strict=True)
        return self._outcomes(verdicts, rounds)

    def _outcomes(self, verdicts: list[Verdict], rounds: int) -> list[Outcome]:
        with stage("sort"):
            indices, values = self.terms.sorted(max(verdict.terms for verdict in verdicts))
            return [
                Outcome(
                    verdict,
                    indices[signal, : verdict.terms],
                    values[signal, : verdict.terms] * (verdict.peak if math.isfinite(verdict.peak) else 0.0),
                    rounds,
                    self.schedule,
                )
                for signal, verdict in enumerate(verdicts)
            ]
