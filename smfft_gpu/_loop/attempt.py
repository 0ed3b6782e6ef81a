"""What a search offers to the loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

from .._backends import Backend
from .._judge.messages import Obstacle
from .._judge.proposals import Proposals
from .._options import Options
from .._sources import Source
from .case import Case
from .workspace import Workspace

Submit: TypeAlias = Callable[[Proposals], None]

# Asking how much memory is free takes longer than work of this size.
UNCHECKED_BYTES = 2**26


class OutOfRoomError(Exception):
    """An attempt found too little memory, before it had submitted anything."""

    def __init__(self, obstacle: Obstacle) -> None:
        self.obstacle = obstacle


class Batch(NamedTuple):
    """The signals that go through an attempt together. `cases` has one for each, unless this is their first."""

    workspace: Workspace
    backend: Backend
    source: Source
    cases: Sequence[Case]


class Attempt(ABC):
    """One try at a signal. Attempts are values: equal ones sample the same points, and can share a batch.

    Attributes:
        standby: It runs only in place of an attempt that it displaces, or when no other can.
        decisive: It is sure to end the signal's search.
        may_come_first: It can do without the signal's history.
        is_a_guess: It serves only some kinds of input, and does not tell by itself which kind it has.
        is_a_long_shot: If it fails, the other searches start as if it had not run.
    """

    standby: ClassVar[bool] = False
    decisive: ClassVar[bool] = False
    may_come_first: ClassVar[bool] = False
    is_a_guess: ClassVar[bool] = False
    is_a_long_shot: ClassVar[bool] = False

    @abstractmethod
    def cost(self, case: Case, rounds: int = 1) -> float:
        """A rough time for one signal, in nanoseconds. Only the ratios of costs matter."""

    @abstractmethod
    def obstacle(self, workspace: Workspace, backend: Backend, samples_left: float) -> Obstacle | None:
        """What keeps it from running. Found quickly, and without allocating anything large."""

    @abstractmethod
    def run(self, batch: Batch, submit: Submit) -> None:
        """Submits its proposals once. Its buffers are theirs until that call returns."""

    def backend_for(self, options: Options, backend: Backend) -> Backend:
        """The one that runs it, given the call's."""
        return backend

    def rough_samples(self, workspace: Workspace) -> float:
        """Those that count towards the default budget."""
        return 0

    def reads_nothing_new(self, workspace: Workspace) -> bool:
        return False

    @abstractmethod
    def largest_batch(self, case: Case) -> int:
        """Of signals like this one."""

    def displaces(self, rival: Attempt, case: Case) -> bool:
        """Asked of one on standby: whether to run it now, without waiting for the rival's result."""
        return False

    def shows_a_tail(self, case: Case) -> bool:
        """Asked of the one that ran last: whether the terms go on farther than any search could follow them."""
        return False


def memory_obstacle(what: str, needed: float, backend: Backend) -> Obstacle | None:
    if needed <= UNCHECKED_BYTES or needed <= (free := backend.room_for(needed)):
        return None
    return Obstacle.of_memory(what, needed, free)
