"""The pipeline: attempts of growing size, until a result holds, a dense FFT is cheaper, or the budget ends."""

from __future__ import annotations

from collections.abc import Sequence

from . import _heuristics as tuning
from . import _policy as policy
from . import _results as results
from ._attempt import Outcome
from ._backends import Backend
from ._budget import Budget
from ._errors import NonFiniteError
from ._heuristics import Effort
from ._sources import MeasuredSource, Source, StoredSource, refuse_nonfinite
from ._spectrum import SparseSpectrum
from ._stages.verify import EPSILON
from ._workspace import Workspace

_BATCH_SAMPLES = 2**23
_MOST_ATTEMPTS = 40
_ATTEMPTS_PAST_ACCEPTABLE = 4
_MOST_SCANNED_FOR_ZERO = 2**28


class _Recovery:
    """One signal on its way through the attempts. It ends with a `result`, which may be an error.

    Attributes:
        effort: The next attempt; None to end with a dense FFT, or else with the best there is.
        searched: The latest ladder effort, run or not, which the next ones grow from.
        known: The terms that the next attempt starts from.
        fallback: An acceptable outcome that more samples might still improve.
        misled: A residual that looked like noise has proved to hold terms, so the next one may too.
    """

    result: SparseSpectrum | Exception | None = None
    known: Outcome | None = None
    latest: Outcome | None = None
    fallback: Outcome | None = None
    attempts_left = _MOST_ATTEMPTS
    shortcut_capacity = 0
    misled = False

    def __init__(self, workspace: Workspace, backend: Backend, source: Source) -> None:
        self.options, self.backend, self.source = workspace.options, backend, source
        self.budget, self.searched = Budget(workspace, backend, source), workspace.first_effort
        kind = type(source), source.epsilon
        if kind not in workspace.openings:
            if not isinstance(source, StoredSource):
                workspace.refuse_oversized(backend)
            workspace.openings[kind] = self._choose(self.searched, promising=True)
        self.effort: Effort | None = workspace.openings[kind]

    def _choose(self, effort: Effort, promising: bool) -> Effort | None:
        """The effort, or the phase shortcut in its place, if the budget allows."""
        options, source = self.options, self.source
        if effort.method == "ladder":
            self.searched = effort
            untried = effort.capacity >= 2 * self.shortcut_capacity and not (effort.anchor or self.known)
            if untried and isinstance(source, StoredSource) and tuning.suits_phases(options, effort, source.epsilon):
                shortcut = effort._replace(
                    method="phase", depth=0, noisy=bool(options.noise) or source.epsilon > EPSILON
                )
                if self.budget.allows(shortcut, promising):
                    return shortcut
        return effort if self.attempts_left > 0 and self.budget.allows(effort, promising) else None

    def _finish_densely(self, glitch: bool = False) -> None:
        if isinstance(self.source, StoredSource) and self.budget.allows_dense():
            self.result = results.dense_result(self.source, self.options, self.backend, self.latest)
        else:
            self.result = results.failure(self.latest, self.source, self.options, self.backend, glitch)

    def _accept(self, outcome: Outcome) -> None:
        source, options, verdict = self.source, self.options, outcome.verdict
        # An impulse gives all-zero samples too, so that answer is checked in full whenever it can be.
        silent = verdict.peak == 0 and options.size <= _MOST_SCANNED_FOR_ZERO and not options.max_samples
        scan = options.verify == "full" or silent
        if scan and isinstance(source, StoredSource) and not results.energy_agrees(source, verdict):
            self._finish_densely(glitch=True)
        else:
            self.result = results.sparse_result(outcome, source, options, self.backend)

    def _judge(self, outcome: Outcome, effort: Effort) -> None:
        verdict, options, measured = outcome.verdict, self.options, isinstance(self.source, MeasuredSource)
        refuse_nonfinite(verdict.peak, self.source)
        acceptable = policy.acceptable(verdict, effort, options)
        if acceptable and policy.conclusive(verdict, effort, options):
            return self._accept(outcome)
        if effort.method == "survey" and not (acceptable or verdict.white or options.min_amplitude):
            self.fallback, self.misled, self.attempts_left = None, True, _MOST_ATTEMPTS - effort.draw
        elif acceptable and (verdict.clear or not self.misled):
            self.fallback = outcome
            if verdict.terms:
                self.attempts_left = min(self.attempts_left, _ATTEMPTS_PAST_ACCEPTABLE + 1)
        self.latest, self.attempts_left = outcome, 0 if measured else self.attempts_left - 1
        self.budget.charge(effort, outcome.rounds)
        if effort.method == "phase":
            self.shortcut_capacity = effort.capacity
        self.known = outcome if policy.worth_keeping(verdict, effort) else None
        following = policy.next_effort(verdict, outcome.schedule, self.searched, options)
        self.effort = self._choose(following, policy.promising(verdict, effort, options))

    def advance(self, outcome: Outcome | None) -> None:
        """Takes the outcome of `effort`, or None if there is no effort left."""
        try:
            if outcome and self.effort:
                self._judge(outcome, self.effort)
            elif self.fallback and not self.budget.allows_dense():
                self._accept(self.fallback)
            else:
                self._finish_densely()
        except NonFiniteError as error:
            self.result = error


def recover_all(workspace: Workspace, backend: Backend, sources: Sequence[Source]) -> list[SparseSpectrum | Exception]:
    """Each signal's result or error. Signals that need the same attempt go through it together."""
    recoveries = pending = [_Recovery(workspace, backend, source) for source in sources]
    while pending:
        group, effort = pending, pending[0].effort
        if effort is None:
            pending[0].advance(None)
        else:
            if len(pending) > 1:
                most = max(1, int(_BATCH_SAMPLES // workspace.sample_count(effort)))
                group = [each for each in pending if each.effort == effort][:most]
            outcomes = workspace.run(effort, backend, [each.source for each in group], [each.known for each in group])
            for recovery, outcome in zip(group, outcomes, strict=True):
                recovery.advance(outcome)
        pending = [each for each in pending if each.result is None]
    return [each.result for each in recoveries if each.result is not None]
