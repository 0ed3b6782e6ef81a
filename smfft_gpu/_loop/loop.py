"""The loop.

    source -> a search proposes indices -> the fit values them -> the judge -> a result, or the next attempt

A batch goes through it together. Only a signal that the judge does not pass at once becomes a `Case`, with a history
from which the searches make their next offers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from .._backends import Backend
from .._errors import NonFiniteError, warn_caller
from .._judge.judge import Judge
from .._judge.memory import Memory
from .._judge.messages import Obstacle
from .._judge.proposals import Proposals
from .._sources import SamplerSource, Source
from .attempt import Attempt, Batch, OutOfRoomError
from .case import Case, Trial
from .choosing import Offers, first_attempt, next_attempt
from .delivery import attach_best_fit, deliver, last_resort
from .outcome import Outcome
from .workspace import Workspace

# Where the first attempt is only a guess, a few signals of a large batch try it ahead of the rest.
_PILOTS, _LEAST_PILOTED = 8, 32


def recover_all(workspace: Workspace, source: Source, backend: Backend, offers: Offers) -> Outcome:
    loop = _Loop(workspace, source, backend, offers)
    try:
        loop.solve()
    except BaseException as error:
        attach_best_fit(error, loop.leader)
        raise
    return loop.outcome


class _Loop:
    """
    Attributes:
        leader: The case of the first signal, which stands for all until they are read.
    """

    def __init__(self, workspace: Workspace, source: Source, backend: Backend, offers: Offers) -> None:
        self._workspace, self._source, self._backend, self._offers = workspace, source, backend, offers
        self.outcome = Outcome(workspace.options, backend, source.counts)
        self.leader = Case(workspace, backend, source.take(slice(1)), source.batch)
        self._successes: list[tuple[Attempt, int]] = []

    def solve(self) -> None:
        batch, done = self._source.batch, 0
        if (attempt := first_attempt(self.leader, self._offers)) is None:
            self.outcome.others = dict.fromkeys(range(batch), last_resort(self.leader))
            return
        is_piloted = attempt.is_a_guess and batch >= _LEAST_PILOTED
        while done < batch:
            if done:
                attempt = self._most_successful(attempt)
            size = attempt.largest_batch(self.leader) if batch > 1 else 1
            part = self._source.take(slice(done, done + (min(size, _PILOTS) if is_piloted and not done else size)))
            if doubted := self._try(attempt, part, ()):
                self._follow_up(doubted)
            done += part.batch

    def _most_successful(self, opening: Attempt) -> Attempt:
        """The signals of a batch are mostly alike, so the next ones start with what ended the search of most."""
        counts: Counter[Attempt] = Counter()
        for attempt, signals in self._successes:
            counts[attempt if attempt.may_come_first else opening] += signals
        self._successes.clear()
        return max(counts, key=counts.__getitem__, default=opening)

    def _follow_up(self, cases: list[Case]) -> None:
        """Signals that need the same attempt go through it together."""
        while cases:
            groups: dict[Attempt | None, list[Case]] = {}
            for case in sorted(cases, key=lambda case: case.signal):
                groups.setdefault(next_attempt(case, self._offers), []).append(case)
            cases = []
            for attempt, group in groups.items():
                if attempt is None:
                    self.outcome.others |= {case.signal: last_resort(case) for case in group}
                    continue
                size = attempt.largest_batch(group[0]) if len(group) > 1 else 1
                for first in range(0, len(group), size):
                    part = group[first : first + size]
                    cases += self._try(attempt, self._source.take([case.signal for case in part]), part)

    def _try(self, attempt: Attempt, source: Source, cases: Sequence[Case]) -> list[Case]:
        """Returns the cases that are still open after it."""
        workspace, doubted = self._workspace, []
        backend = attempt.backend_for(workspace.options, self._backend)
        memories = {row: case.memory for row, case in enumerate(cases)}
        # A first attempt changes nothing until it is judged. A sampler's own errors are its caller's to see.
        may_start_again = not cases and not isinstance(source, SamplerSource)

        def submit(proposals: Proposals) -> None:
            nonlocal may_start_again
            Judge(source, workspace.options, backend, workspace.seed, memories).examine(proposals)
            may_start_again = False
            ready = proposals.findings.verdicts["ready"]
            if len(rows := ready.nonzero()[0]):
                self.outcome.accept(source.signals, rows, proposals)
                self._successes.append((attempt, len(rows)))
                _warn_of_cautions(proposals, rows)
            for row in np.flatnonzero(ready == 0).tolist() if len(rows) < len(ready) else ():
                case = cases[row] if cases else self._open(source.signals.item(row), memories.get(row))
                if self._remains_open(case, attempt, proposals, row):
                    doubted.append(case)

        obstacle = None
        try:
            attempt.run(Batch(workspace, backend, source, cases), submit)
        except NonFiniteError as error:  # a sampler's, so there is no other signal
            self.outcome.others[0] = attach_best_fit(error, self.leader)
        except OutOfRoomError as error:
            obstacle = error.obstacle  # its buffers are free only once the exception has gone
        except MemoryError:
            if not may_start_again or source.batch == 1:
                raise
            obstacle = Obstacle("the batch ran out of memory")
        return self._try_with_less(attempt, source, cases, obstacle) if obstacle else doubted

    def _try_with_less(self, attempt: Attempt, source: Source, cases: Sequence[Case], obstacle: Obstacle) -> list[Case]:
        """Half of the signals at a time. One that fails alone is left to the other searches."""
        self._workspace.pool.cache_clear()
        if source.batch > 1:
            halves = slice(source.batch // 2), slice(source.batch // 2, None)
            return [case for half in halves for case in self._try(attempt, source.take(half), cases[half])]
        case = cases[0] if cases else self._open(source.signals.item(), None)
        case.met[attempt] = obstacle
        return [case]

    def _open(self, signal: int, memory: Memory | None) -> Case:
        case = self.leader
        if signal:
            case = Case(self._workspace, self._backend, self._source.take(slice(signal, signal + 1)), case.batch)
            case.opening = self.leader.opening
        case.memory = memory or case.memory
        return case

    def _remains_open(self, case: Case, attempt: Attempt, proposals: Proposals, row: int) -> bool:
        if error := proposals.errors.get(row):
            self.outcome.others[case.signal] = attach_best_fit(error, case)
            return False
        proposal = proposals.of(row)
        if proposal.verdict.final:
            is_cautioned = proposals.cautioned is not None and proposals.cautioned[row]
            caution = proposals.caution(row) if proposals.caution and is_cautioned else None
            self.outcome.others[case.signal] = deliver(case, proposal, caution)
            self._successes.append((attempt, 1))
            return False
        if proposals.notes:
            proposal = proposal._replace(notes=proposals.notes(row))
        case.trials.append(Trial(attempt, proposal, attempt.cost(case, proposals.rounds)))
        return True


def _warn_of_cautions(proposals: Proposals, rows: ndarray) -> None:
    if proposals.caution and proposals.cautioned is not None and len(rows := rows[proposals.cautioned[rows]]):
        warn_caller(proposals.caution(rows.item(0)), signals=len(rows))
