"""The pipeline: attempts of growing size, until a result holds, a dense FFT is cheaper, or the budget ends."""

from __future__ import annotations

from collections.abc import Sequence

from . import _heuristics as tuning
from . import _policy as policy
from . import _results as results
from ._attempt import Outcome
from ._backends import Backend
from ._errors import RecoveryError
from ._heuristics import Effort
from ._sources import MeasuredSource, Source, StoredSource, refuse_nonfinite
from ._spectrum import SparseSpectrum
from ._stages.dense import dense_bytes
from ._stages.verify import EPSILON
from ._workspace import Workspace

_BATCH_SAMPLES = 2**23
_MOST_ATTEMPTS = 40
_ATTEMPTS_PAST_ACCEPTABLE = 4
# With a hint, or once terms show, a stored array gets this many times its first ladder's cost.
_HINTED_PATIENCE = 8
_ALWAYS_FITS = 2**24
_MOST_SCANNED_FOR_ZERO = 2**28


class _Recovery:
    """One signal on its way through the attempts. It ends with a `result`, which may be an error."""

    def __init__(self, workspace: Workspace, backend: Backend, source: Source) -> None:
        self.workspace, self.options, self.backend, self.source = workspace, workspace.options, backend, source
        self.effort = self.searched = workspace.first_effort
        self.result: SparseSpectrum | Exception | None = None
        self.known: Outcome | None = None
        self.latest: Outcome | None = None
        self.fallback: Outcome | None = None
        self.attempts, self.most_attempts, self.cost = 0, _MOST_ATTEMPTS, 0.0
        self.shortcut_capacity = 0
        self.may_shortcut = (
            isinstance(source, StoredSource)
            and self.options.preset == "tuned"
            and not self.options.noise
            and source.epsilon <= EPSILON
        )
        if not isinstance(source, StoredSource):
            workspace.refuse_oversized(backend)
        self._go_on(self.effort, promising=True)

    def _dense_possible(self) -> bool:
        options = self.options
        return (
            isinstance(self.source, StoredSource)
            and (not options.max_samples or self.source.used + options.size <= options.max_samples)
            and (options.size <= _ALWAYS_FITS or dense_bytes(options) <= self.backend.free_bytes())
        )

    def _affordable(self, effort: Effort, promising: bool) -> bool:
        workspace, options = self.workspace, self.options
        dense_cost = tuning.dense_cost(options.size)
        if options.on_grid and 50 * effort.capacity > dense_cost and self._dense_possible():
            return False
        samples = workspace.sample_count(effort)
        if self.source.used + samples > workspace.max_samples or not workspace.fits_in_memory(samples, self.backend):
            return False
        if not isinstance(self.source, StoredSource):
            return True
        cost, patience = tuning.attempt_cost(effort.method, samples), tuning.PATIENCE * dense_cost
        if promising and self.cost + cost > patience:
            first = tuning.attempt_cost("ladder", workspace.sample_count(workspace.first_effort))
            patience = max(patience, _HINTED_PATIENCE * first)
        return (cost < dense_cost and self.cost + cost <= patience) or not self._dense_possible()

    def _go_on(self, effort: Effort, promising: bool) -> None:
        if effort.method == "ladder":
            self.searched = effort
            shortcut = effort._replace(method="phase", depth=0)
            untried = effort.capacity >= 2 * self.shortcut_capacity and effort.repeats == 1 and not self.known
            if self.may_shortcut and untried and self._affordable(shortcut, promising):
                self.effort, self.shortcut_capacity = shortcut, effort.capacity
                return
        if self.attempts < self.most_attempts and self._affordable(effort, promising):
            self.effort = effort
        else:
            self._give_up()

    def _give_up(self) -> None:
        if self.fallback and (self.fallback is self.latest or not self._dense_possible()):
            self._accept(self.fallback)
        else:
            self._finish_densely()

    def _finish_densely(self, glitch: bool = False) -> None:
        if isinstance(self.source, StoredSource) and self._dense_possible():
            self.result = results.dense_result(self.source, self.options, self.backend, self.latest)
        else:
            self.result = results.failure(self.latest, self.source, self.options, self.backend, glitch)

    def _accept(self, outcome: Outcome) -> None:
        source, options, verdict = self.source, self.options, outcome.verdict
        # All-zero samples are what an impulse gives too, so that answer is always checked in full.
        silent = verdict.peak == 0 and options.size <= _MOST_SCANNED_FOR_ZERO and not options.max_samples
        if isinstance(source, StoredSource) and (options.verify == "full" or silent):
            if not results.energy_agrees(source, verdict, options):
                return self._finish_densely(glitch=True)
        self.result = results.sparse_result(outcome, source, options, self.backend)

    def advance(self, outcome: Outcome) -> None:
        verdict, effort, options = outcome.verdict, self.effort, self.options
        refuse_nonfinite(verdict.peak, self.source)
        self.latest, self.attempts = outcome, self.attempts + 1
        measured = isinstance(self.source, MeasuredSource)
        if policy.acceptable(verdict, effort, options):
            if measured or policy.conclusive(verdict, effort, options):
                return self._accept(outcome)
            self.fallback = outcome
            if verdict.count:
                self.most_attempts = min(self.most_attempts, self.attempts + _ATTEMPTS_PAST_ACCEPTABLE)
        if measured:
            return self._give_up()
        samples = self.workspace.sample_count(effort)
        self.cost += tuning.attempt_cost(effort.method, samples) + (outcome.rounds - 1) * tuning.round_cost(samples)
        trusted = verdict.count and not (verdict.overfit or verdict.hidden)
        self.known = outcome if trusted and (effort.method != "phase" or verdict.explained) else None
        promising = not verdict.white or effort.method == "phase" or verdict.explained
        self._go_on(policy.next_effort(verdict, effort, self.searched, options), promising)


def recover_all(workspace: Workspace, backend: Backend, sources: Sequence[Source]) -> list[SparseSpectrum | Exception]:
    """Each signal's result or error. Signals that need the same attempt go through it together."""
    recoveries: list[_Recovery | Exception] = []
    for source in sources:
        try:
            recoveries.append(_Recovery(workspace, backend, source))
        except ValueError as error:
            recoveries.append(error)
    pending = [each for each in recoveries if isinstance(each, _Recovery) and each.result is None]
    while pending:
        effort = pending[0].effort
        most = max(1, int(_BATCH_SAMPLES // workspace.sample_count(effort)))
        group = [each for each in pending if each.effort == effort][:most]
        outcomes = workspace.run(
            effort, backend, [each.source for each in group], [each.known for each in group], tuning.MAX_ROUNDS
        )
        for recovery, outcome in zip(group, outcomes, strict=True):
            try:
                recovery.advance(outcome)
            except (ValueError, RecoveryError) as error:
                recovery.result = error
        pending = [each for each in pending if each.result is None]
    ended = (each.result if isinstance(each, _Recovery) else each for each in recoveries)
    return [result for result in ended if result is not None]
