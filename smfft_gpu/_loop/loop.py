"""The loop.

    source -> a search proposes indices -> the fit values them -> the judge -> a result, or the next attempt

A batch goes through it together. Only a signal that the judge does not pass at once becomes a `Case`, with a history
from which the searches make their next offers.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from .._advice.messages import Obstacle
from .._backends import POOL, Backend
from .._errors import NonFiniteError, warn_caller
from .._judge.judge import Judge
from .._judge.memory import Memory
from .._judge.proposals import Proposals
from .._results.spectrum import SparseSpectrum
from .._sources import SamplerSource, Source
from .attempt import Attempt, Batch, OutOfRoomError, Standby
from .case import Case, Trial
from .choosing import Offers, first_attempt, next_attempt
from .delivery import attach_best_fit, deliver, last_resort
from .leading import Leading
from .outcome import Outcome
from .workspace import Workspace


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
        self._has_failed = False
        self._successes: list[tuple[Attempt, int]] = []

    @cached_property
    def _leading(self) -> Leading:
        return Leading(self.leader, self._source, self._offers, self._successes)

    def solve(self) -> None:
        if (first := first_attempt(self.leader, self._offers)) is None:
            self.outcome.others = dict.fromkeys(range(self._source.batch), last_resort(self.leader))
        elif self._source.batch > 1:
            for opening, part in self._leading.openings(first):
                self._follow_up(self._try(opening, part, ()))
                for attempt, followers in self._leading.followers(opening):
                    self._follow_up(self._try(attempt, followers, ()))
        elif cases := self._try(first, self._source, ()):
            self._follow_up(cases)

    def _follow_up(self, cases: list[Case]) -> None:
        """Signals that need the same attempt go through it together."""
        while cases:
            groups: dict[Attempt | None, list[Case]] = {}
            for case in cases if len(cases) == 1 else sorted(cases, key=lambda case: case.signal):
                groups.setdefault(next_attempt(case, self._offers), []).append(case)
            cases = []
            for attempt, group in groups.items():
                if attempt is None:
                    for case in group:
                        self._end(case, last_resort(case))
                elif len(group) == 1:
                    cases += self._try(attempt, group[0].source, group)
                else:
                    for part in map(group.__getitem__, self._leading.parts(attempt, len(group))):
                        cases += self._try(attempt, self._source.take([case.signal for case in part]), part)

    def _try(self, attempt: Attempt, source: Source, cases: Sequence[Case]) -> list[Case]:
        """Returns the cases that are still open after it."""
        if self._has_failed:
            return []
        workspace = self._workspace
        batch = Batch(workspace, attempt.backend_for(workspace.options, self._backend), source, cases)
        memories = {row: case.memory for row, case in enumerate(cases)} if cases else {}
        judge, is_judged = Judge(source, workspace.options, batch.backend, workspace.seed, memories), False
        try:
            judge.examine(proposals := attempt.propose(batch))
            is_judged = True
            return self._sort_out(attempt, batch, judge, proposals)
        except NonFiniteError as error:  # a sampler's, so there is no other signal
            self.outcome.others[0] = attach_best_fit(error, self.leader)
            return []
        except OutOfRoomError as error:
            obstacle = error.obstacle  # its buffers are free only once the exception has gone
        except MemoryError:
            # A first attempt changes nothing until it is judged. A sampler's own errors are its caller's to see.
            if is_judged or cases or isinstance(source, SamplerSource) or source.batch == 1:
                raise
            obstacle = Obstacle("the batch ran out of memory")
        finally:
            batch.give_back()
        return self._try_with_less(attempt, source, cases, obstacle)

    def _try_with_less(self, attempt: Attempt, source: Source, cases: Sequence[Case], obstacle: Obstacle) -> list[Case]:
        """Half of the signals at a time. One that fails alone is left to the other searches."""
        POOL.cache_clear()
        if source.batch > 1:
            halves = slice(source.batch // 2), slice(source.batch // 2, None)
            return [case for half in halves for case in self._try(attempt, source.take(half), cases[half])]
        case = cases[0] if cases else self._open(source.signals.item(), None)
        case.met[attempt] = obstacle
        return [case]

    def _sort_out(self, attempt: Attempt, batch: Batch, judge: Judge, proposals: Proposals) -> list[Case]:
        signals, cases, is_open = batch.source.signals, batch.cases, proposals.findings.verdicts["ready"] == 0
        if len(rows := (~is_open).nonzero()[0]):
            self.outcome.accept(signals, rows, proposals)
            self._successes.append((attempt, len(rows)))
            if proposals.caution and len(cautioned := rows[proposals.cautioned[rows]]):
                warn_caller(proposals.caution(cautioned.item(0)), signals=len(cautioned))
        if len(rows) == len(signals):
            return []
        if errors := proposals.errors:
            attach_best_fit(next(iter(errors.values())), self.leader)
            self.outcome.others |= dict(zip(signals[list(errors)].tolist(), errors.values(), strict=True))
            is_open[list(errors)], self._has_failed = False, self._source.ends_at_an_error
        rows = is_open.nonzero()[0]
        if len(rows) > 1 and not (cases or isinstance(attempt, Standby)):
            rows = rows[: self._leading.pilots_among(signals[rows])]
        doubted = []
        for row in rows.tolist():
            if self._has_failed:
                return []
            proposal = judge.hand_over(proposals, row)
            case = cases[row] if cases else self._open(signals.item(row), judge.memories.get(row))
            if proposal.verdict.final:
                caution = proposals.caution(row) if proposals.caution and proposals.cautioned[row] else None
                self._end(case, deliver(case, proposal, caution))
                self._successes.append((attempt, 1))
            else:
                case.add(Trial(attempt, proposal, proposals.rounds), takes_the_grid=isinstance(attempt, Standby))
                doubted.append(case)
        return doubted

    def _end(self, case: Case, result: SparseSpectrum | Exception) -> None:
        self.outcome.others[case.signal] = result
        self._has_failed |= self._source.ends_at_an_error and isinstance(result, Exception)

    def _open(self, signal: int, memory: Memory | None) -> Case:
        case = self.leader
        if signal:
            case = Case(self._workspace, self._backend, self._source.take(slice(signal, signal + 1)), case.batch)
            case.opening = self.leader.opening
        case.memory = memory or case.memory
        return case
