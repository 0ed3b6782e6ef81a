"""The loop.

    source -> a search proposes indices -> the fit values them -> the judge -> a result, or the next attempt

A batch goes through it together. Only a signal that the judge does not pass at once becomes a `Case`, with a history
from which the searches make their next offers. Of many short arrays only a few do, and the others follow their lead.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy import ndarray

from .._backends import POOL, Backend
from .._errors import NonFiniteError, warn_caller
from .._judge.judge import Judge
from .._judge.memory import Memory
from .._judge.messages import Obstacle
from .._judge.proposals import Proposals
from .._results.spectrum import SparseSpectrum
from .._sources import SamplerSource, Source, StoredSource
from .attempt import Attempt, Batch, OutOfRoomError, Standby
from .case import Case, Trial
from .choosing import Offers, first_attempt, next_attempt
from .delivery import attach_best_fit, deliver, last_resort
from .outcome import Outcome
from .sampled import SampledAttempt
from .workspace import Workspace

# So many signals lead the others of a batch. A search that samples cannot tell whether it suits the input, so from the
# second number on they also try it ahead of the rest. Both hardly matter within a factor of 2.
_PILOTS, _LEAST_PILOTED = 8, 32


def recover_all(workspace: Workspace, source: Source, backend: Backend, offers: Offers) -> Outcome:
    loop = _Loop(workspace, source, backend, offers)
    try:
        loop.solve()
    except BaseException as error:
        attach_best_fit(error, loop.leader)
        raise
    return loop.outcome


def _parts(count: int, most: int) -> Iterator[slice]:
    """Their sizes are few, so that programs recur, though the count depends on the data."""
    done = 0
    while done < count:
        spare_bits = max((count - done).bit_length() - 2, 0)
        yield slice(done, done := done + min(most, count - done >> spare_bits << spare_bits))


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
        self._followers: list[ndarray] = []
        self._has_failed = False
        self._largest_batches: dict[Attempt, int] = {}

    def solve(self) -> None:
        batch, done = self._source.batch, 0
        if (attempt := first_attempt(self.leader, self._offers)) is None:
            self.outcome.others = dict.fromkeys(range(batch), last_resort(self.leader))
            return
        if batch == 1:
            return self._start(attempt, self._source)
        is_piloted = isinstance(attempt, SampledAttempt) and batch >= _LEAST_PILOTED
        while done < batch and not self._has_failed:
            if done:  # the signals of a batch are mostly alike
                attempt, self._successes = self._most_successful(self._successes, attempt), []
            size = min(self._largest_batch(attempt), _PILOTS if is_piloted and not done else batch)
            self._start(attempt, self._source.take(slice(done, done := done + size)))

    def _most_successful(self, successes: list[tuple[Attempt, int]], default: Attempt) -> Attempt:
        """The default stands in for those that need a history."""
        counts: dict[Attempt, int] = {}
        for attempt, signals in successes:
            own = attempt if attempt.stands_alone else default
            counts[own] = counts.get(own, 0) + signals
        return max(counts, key=counts.__getitem__, default=default)

    @cached_property
    def _standby_of_followers(self) -> Standby | None:
        """The one that arrays without a history can fall back on, if they are so short that a case would weigh."""
        case = Case(self._workspace, self._backend, self.leader.source, self.leader.batch)
        standby = self._offers(case)[1] if isinstance(self._source, StoredSource) else None
        return standby if standby and self._largest_batch(standby) > _PILOTS else None

    def _may_follow(self, signals: ndarray) -> bool:
        samples_left = (self._workspace.options.max_samples or math.inf) - self._source.counts[signals].max()
        standby = self._standby_of_followers
        return bool(standby and not standby.obstacle(self._workspace, self._backend, samples_left))

    def _largest_batch(self, attempt: Attempt) -> int:
        if attempt not in self._largest_batches:  # it may depend on the free memory, which is slow to find
            self._largest_batches[attempt] = attempt.largest_batch(self.leader)
        return self._largest_batches[attempt]

    def _start(self, attempt: Attempt, source: Source, are_followers: bool = False) -> None:
        """For signals that have no case."""
        cases = self._try(attempt, source, ())
        followers, self._followers, first = self._followers, [], len(self._successes)
        if cases:
            self._follow_up(cases)
        if not followers:
            return
        standby = self._standby_of_followers
        assert standby
        # The samples that they have had are forgotten, so only a check of every element will do for them.
        lead = self._most_successful(self._successes[first:], standby)
        lead = standby if are_followers or lead == attempt or self._workspace.options.verify == "sampled" else lead
        signals = np.concatenate(followers)
        for part in _parts(len(signals), self._largest_batch(lead)):
            self._start(lead, self._source.take(signals[part]), are_followers=True)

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
                    for part in _parts(len(group), self._largest_batch(attempt)):
                        cases += self._try(
                            attempt, self._source.take([case.signal for case in group[part]]), group[part]
                        )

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
        if len(rows) > _PILOTS and not (cases or isinstance(attempt, Standby)) and self._may_follow(signals[rows]):
            self._followers.append(signals[rows[_PILOTS:]])
            rows = rows[:_PILOTS]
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
