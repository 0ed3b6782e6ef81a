"""What a search offers to the loop."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from .._advice.messages import Obstacle
from .._backends import POOL, Backend, Program
from .._judge.proposals import Proposals
from .._options import Options
from .._sources import Source
from .case import Case
from .workspace import Workspace

# Asking how much memory is free takes longer than work of this size.
UNCHECKED_BYTES = 2**26

_Program = TypeVar("_Program", bound=Program)


class OutOfRoomError(Exception):
    """An attempt found too little memory."""

    def __init__(self, obstacle: Obstacle) -> None:
        self.obstacle = obstacle


class Batch:
    """The signals that go through an attempt together. `cases` has one for each, unless they have no history."""

    def __init__(self, workspace: Workspace, backend: Backend, source: Source, cases: Sequence[Case]) -> None:
        self.workspace, self.options, self.backend = workspace, workspace.options, backend
        self.source, self.cases = source, cases
        self._borrowed: list[Program] = []

    def borrow(self, kind: type[_Program], *sizes: Hashable, **given: Any) -> _Program:
        """Until the loop is done with the proposals, which may point into its buffers."""
        self._borrowed.append(program := kind.borrow(self.backend, *sizes, **given))
        return program

    def give_back(self) -> None:
        while self._borrowed:
            POOL.give(self._borrowed.pop())


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """One try at a signal. Attempts are values: equal ones sample the same points, and can share a batch.

    Attributes:
        draw: The number of attempts before it.
        stands_alone: It can do without the signal's history.
        is_a_long_shot: If it fails, the other searches start as if it had not run.
    """

    draw: int = 0

    stands_alone: ClassVar[bool] = False
    is_a_long_shot: ClassVar[bool] = False

    @abstractmethod
    def cost(self, case: Case, rounds: int = 1) -> float:
        """A rough time for one signal, in nanoseconds. Only the ratios of costs matter."""

    @abstractmethod
    def peak_bytes(self, workspace: Workspace, backend: Backend) -> float:
        """For one signal."""

    @abstractmethod
    def largest_batch(self, case: Case) -> int:
        """Of signals like this one."""

    @abstractmethod
    def propose(self, batch: Batch) -> Proposals:
        """Runs its program."""

    def rough_samples(self, workspace: Workspace) -> float:
        """Those that count towards the default budget."""
        return 0

    def samples_past(self, workspace: Workspace, limit: float) -> float:
        """The number that it would read, if that is over the limit, and otherwise 0."""
        return samples if (samples := self.rough_samples(workspace)) > limit else 0

    def obstacle(self, workspace: Workspace, backend: Backend, samples_left: float) -> Obstacle | None:
        """What keeps it from running. Found quickly, and without allocating anything large."""
        what = "the next attempt" if self.draw else "the first attempt"
        if obstacle := memory_obstacle(what, self.peak_bytes(workspace, backend), backend):
            return obstacle
        return Obstacle.of_samples(what, samples) if (samples := self.samples_past(workspace, samples_left)) else None

    def backend_for(self, options: Options, backend: Backend) -> Backend:
        """The one that runs it, given the call's."""
        return backend

    def shows_a_tail(self, case: Case) -> bool:
        """Asked of the one that ran last: whether the terms go on farther than any search could follow them."""
        return False


class Standby(Attempt):
    """It takes the whole grid, and runs only in place of an attempt that it displaces, or when no other can.

    On a grid, it is sure to end the search.
    """

    @abstractmethod
    def displaces(self, rival: Attempt, case: Case) -> bool:
        """Whether to run it now, without waiting for the rival's result."""


def memory_obstacle(what: str, needed: float, backend: Backend) -> Obstacle | None:
    if needed <= UNCHECKED_BYTES or needed <= (free := backend.room_for(needed)):
        return None
    return Obstacle.of_memory(what, needed, free)
