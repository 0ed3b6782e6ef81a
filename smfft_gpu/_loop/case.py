"""One signal on its way through the loop: what has been tried, and what it may still spend."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from .._advice.messages import Obstacle
from .._backends import KERNEL, Backend, host_backend_for
from .._core.arrays import on_gpu
from .._judge.evidence import Doubt
from .._judge.judge import Judge
from .._judge.memory import Memory
from .._judge.proposals import Proposal
from .._sources import SamplerSource, Source
from .budget import budget_after_the_grid, usual_budget
from .workspace import Workspace

# Most attempts at least double in size, so the budget ends the search long before this many.
_MOST_TRIALS = 64
_TRIALS_AFTER_ONE_HOLDS = 4

_Kind = TypeVar("_Kind")


def rounded_up(count: float) -> int:
    """To a power of the square root of 2, so that like signals ask for the same attempt."""
    return math.ceil(2 ** (math.ceil(2 * math.log2(max(count, 1))) / 2))


class Trial:
    """An attempt that did not end the search, what it proposed, and in how many rounds."""

    def __init__(self, attempt: Any, proposal: Proposal, rounds: int) -> None:
        self.attempt, self.proposal, self.rounds = attempt, proposal, rounds
        self.evidence, self.verdict = proposal.evidence, proposal.verdict

    @property
    def misleads(self) -> bool:
        """The views agreed with terms that other samples do not, so their residual tells little."""
        return self.verdict.doubt in (Doubt.OVERFIT, Doubt.OUTLIERS)

    @property
    def terms_in_sight(self) -> int:
        """Those found, and those that the residual's peaks suggest."""
        return rounded_up(self.evidence.terms + self.evidence.check.crowd)


class Opening(NamedTuple):
    """The most samples, and the highest cost, among the offers to sample before anything was read."""

    samples: float = 0
    cost: float = 0


_NO_OPENING = Opening()


class Case:
    def __init__(self, workspace: Workspace, backend: Backend, source: Source, batch: int) -> None:
        """`batch` is the number of signals in the call."""
        self.batch = batch
        self.workspace, self.options, self.backend, self.source = workspace, workspace.options, backend, source
        self.trials: list[Trial] = []
        self.last: Trial | None = None
        # The most that the caller's hint or any residual has suggested.
        self.expected_terms = min(self.options.sparsity or 0, self.options.size)
        self.opening = _NO_OPENING
        self.met_a_tail = self.has_seen_the_grid = False
        # By attempt, the obstacles that showed only when it ran.
        self.met: dict[Any, Obstacle] = {}
        self._obstacles: list[tuple[int, Obstacle]] = []

    @property
    def signal(self) -> int:
        """Its number in the call."""
        return self.source.signals.item()

    @cached_property
    def memory(self) -> Memory:
        return Memory(self.source, self.options, self.backend)

    def backend_of(self, proposal: Proposal) -> Backend:
        """The one that fitted it."""
        return self.backend if on_gpu(proposal.values) else host_backend_for(self.backend)

    def reexamine(self, proposal: Proposal) -> Proposal:
        judge = Judge(self.source, self.options, self.backend_of(proposal), self.workspace.seed, {0: self.memory})
        return judge.reexamine(proposal)

    def add(self, trial: Trial, takes_the_grid: bool = False) -> None:
        self.trials.append(trial)
        if trial.verdict.doubt is Doubt.PEAKS and not trial.attempt.is_a_long_shot:
            self.expected_terms = max(self.expected_terms, trial.terms_in_sight)
        self.last, self.has_seen_the_grid = trial, self.has_seen_the_grid or takes_the_grid

    def latest(self, kind: type[_Kind]) -> tuple[_Kind, Trial] | None:
        """A search's own most recent attempt, and how it went."""
        for trial in reversed(self.trials):
            if isinstance(trial.attempt, kind):
                return trial.attempt, trial
        return None

    @property
    def known(self) -> Proposal | None:
        """The terms that the next attempt may start from."""
        last = self.last
        return last.proposal if last and last.evidence.terms and not last.misleads else None

    def _standing(self) -> list[int]:
        """The numbers of the trials whose results hold, and that no later look has discredited."""
        standing: list[int] = []
        deceptive = False
        for number, (before, trial) in enumerate(zip([None, *self.trials], self.trials, strict=False)):
            if trial.verdict.holds:
                if not deceptive or trial.verdict.clear:
                    standing.append(number)
            elif before and before.verdict.white and not trial.verdict.white and not self.options.min_amplitude:
                # What looked like noise has proved to hold terms, so the next residual that looks so may too.
                standing, deceptive = [], True
        return standing

    @property
    def best(self) -> Trial | None:
        if self.options.goal:  # each attempt has all the samples of the last
            return self.last
        standing = self._standing()
        return self.trials[standing[-1]] if standing else None

    @property
    def exhausted(self) -> bool:
        """No more sampling is worth while."""
        if self.options.goal:
            return False
        # A signed crowd may be a recording's own noise. Positive terms add up, so they matter however small.
        follows_a_crowd, last = self.options.nonnegative or self.options.noise == 0, self.last
        if last and last.proposal.leaves_a_crowd and not follows_a_crowd:
            return last.evidence.check.bins >= KERNEL.CLOSE_LOOK_BINS
        if len(self.trials) <= _TRIALS_AFTER_ONE_HOLDS:
            return False
        with_terms = [number for number in self._standing() if self.trials[number].evidence.terms]
        return len(self.trials) >= (with_terms[0] + 1 + _TRIALS_AFTER_ONE_HOLDS if with_terms else _MOST_TRIALS)

    @property
    def spent(self) -> float:
        """In the units of `Attempt.cost`."""
        return sum(trial.attempt.cost(self, trial.rounds) for trial in self.trials)

    @property
    def samples_left(self) -> float:
        options, source = self.options, self.source
        budget = options.max_samples or usual_budget(options, self.opening.samples)
        if self.has_seen_the_grid and isinstance(source, SamplerSource) and not (options.max_samples or options.goal):
            budget = budget_after_the_grid(
                budget, [each.proposal for each in self.trials], bool(self.best), source, options
            )
        return budget - source.used

    def note(self, obstacle: Obstacle) -> None:
        self._obstacles.append((self.source.used, obstacle))

    @property
    def obstacles(self) -> list[Obstacle]:
        """What kept attempts from running since anything was last read."""
        return [obstacle for used, obstacle in self._obstacles if used == self.source.used]
