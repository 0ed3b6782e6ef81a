"""What all attempts that read only some samples share: their limits, their cost, and how they run."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from .._backends import Backend
from .._judge.evidence import Proposal
from .._judge.messages import Obstacle
from .._options import Options
from .._sampling.windows import FIT_LOBE
from .attempt import Attempt, memory_obstacle
from .case import Case
from .layout import Layout

if TYPE_CHECKING:
    from .workspace import Workspace

# Without a hint, the first attempt is sized for this many terms.
UNHINTED_CAPACITY = 32
LEAST_CAPACITY, MOST_CAPACITY = 8, 2**26
# How many bins a hint of noise buys at once. A Plan has to trust it further: its points cannot grow. Both are part
# of `plan.points`.
MOST_HINTED_DEPTH, MOST_PLANNED_DEPTH = 2**13, 2**21
_SAMPLES_IN_A_BATCH = 2**23
# On a grid, whole axes and large digits can save up to this factor on the rough number of samples.
_GRID_OVERESTIMATE = 8
# Peak memory, measured with tracemalloc. A windowed term has 20 weights in each view.
_BYTES_PER_SAMPLE, _BYTES_PER_CELL_AXIS = 32, 24
_BYTES_PER_TERM, _BYTES_PER_WINDOWED_TERM, _BYTES_PER_TERM_AXIS = 1000, 2400, 48


@dataclass(frozen=True, kw_only=True)
class SampledAttempt(Attempt):
    """
    Attributes:
        capacity: The number of terms that it is sized for.
        depth: The least number of independent bins in a view.
        repeats: A multiplier on the number of views, for supports that one view cannot resolve.
        noisy: Whether to allow for noise.
        draw: The number of attempts before it.
        follows: The attempt just before. Its samples serve again, where the points are the same.
        fitted: It draws fit views. Otherwise the search brings its own values or lattices.
        recurs: Other calls are likely to make it too, so its buffers are worth keeping.
    """

    capacity: int
    depth: int = 0
    repeats: int = 1
    noisy: bool = False
    draw: int = 0
    follows: SampledAttempt | None = None

    fitted: ClassVar[bool] = True
    recurs: ClassVar[bool] = True

    @abstractmethod
    def search_samples(self, options: Options) -> float:
        """Roughly, without laying anything out. For a sampler, no more than the true number."""

    def search_bytes(self, options: Options) -> float:
        """Beyond what its samples and terms take."""
        return 0

    def serves_any_seed(self, options: Options) -> bool:
        """Whether to keep its buffers for other seeds. Its patterns must then hold all its random choices."""
        return False

    def redraw(self, layout: Layout, workspace: Workspace, backend: Backend) -> None:
        """Turns a layout for another seed, with as many samples, into the workspace's. In place."""
        for own, wanted in zip(layout.patterns, workspace.layout(self).patterns, strict=True):
            own.adopt(wanted, backend)

    @abstractmethod
    def views_wanted(self, options: Options) -> tuple[int, int, float]:
        """The numbers of fit and check views, and of the bins in each."""

    @abstractmethod
    def lay_out(self, options: Options, seed: int) -> Layout: ...

    def rough_samples(self, workspace: Workspace) -> float:
        options = workspace.options
        fit_views, check_views, bins = self.views_wanted(options)
        return self.search_samples(options) + (fit_views + check_views) * bins * (FIT_LOBE if options.on_grid else 1)

    def sample_count(self, workspace: Workspace, limit: float = math.inf) -> float:
        """Exact, unless it is plainly past `limit`. Infinite past the limit on terms."""
        if self.capacity > MOST_CAPACITY:
            return math.inf
        if layout := workspace.layouts.get(self):
            return layout.sample_count
        # A layout's primes and tables grow with the attempt, so none is made in vain.
        options = workspace.options
        least = max(self.search_samples(options), self.depth) / (_GRID_OVERESTIMATE if options.on_grid else 1)
        if least > limit:
            return least
        return workspace.layout(self).sample_count

    def _new_samples(self, workspace: Workspace, limit: float = math.inf) -> float:
        if self.follows is None:
            return self.sample_count(workspace, limit)
        earlier = workspace.layout(self.follows)
        if (count := self.sample_count(workspace, limit + earlier.sample_count)) > limit + earlier.sample_count:
            return count
        patterns = workspace.layout(self).patterns
        reused = (old for old in earlier.patterns if any(new.place_of(old) is not None for new in patterns))
        return count - sum(old.sample_count for old in reused)

    def cost(self, case: Case, rounds: int = 1) -> float:
        costs, samples = case.backend.costs, self.rough_samples(case.workspace)
        planning = 0 if case.workspace.planned and not self.draw else costs.planning
        return planning + rounds * (costs.round / case.batch + costs.signal + costs.sample * samples)

    def _bytes(self, workspace: Workspace) -> float:
        options, axes = workspace.options, len(workspace.options.shape)
        per_sample = _BYTES_PER_SAMPLE + _BYTES_PER_CELL_AXIS * axes * options.on_grid
        per_term = (_BYTES_PER_WINDOWED_TERM if options.on_grid else _BYTES_PER_TERM) * self.repeats * self.fitted
        terms = (per_term + _BYTES_PER_TERM_AXIS * (axes + 1)) * self.capacity
        return per_sample * self.rough_samples(workspace) + terms + self.search_bytes(options)

    def obstacle(self, workspace: Workspace, backend: Backend, samples_left: float) -> Obstacle | None:
        if self.capacity > MOST_CAPACITY:
            return Obstacle.of_terms(self.capacity, MOST_CAPACITY)
        what = "the next attempt" if self.draw else "the first attempt"
        if not workspace.has_idle_buffers(self) and (
            obstacle := memory_obstacle(what, self._bytes(workspace), backend)
        ):
            return obstacle
        if samples_left < math.inf and (samples := self._new_samples(workspace, samples_left)) > samples_left:
            return Obstacle.of_samples(what, samples)
        return None

    def reads_nothing_new(self, workspace: Workspace) -> bool:
        return self.follows is not None and not self._new_samples(workspace)

    def largest_batch(self, workspace: Workspace, backend: Backend) -> int:
        return max(1, _SAMPLES_IN_A_BATCH // workspace.layout(self).sample_count)

    def run(self, cases: Sequence[Case], submit: Callable[[Case, Proposal], None]) -> None:
        workspace = cases[0].workspace
        rounds = workspace.borrow(self, cases[0].backend, len(cases))
        reused = [case.judge.give_back(rounds.points) for case in cases] if self.follows else []
        known = [case.known for case in cases] if self.draw else []
        proposals = rounds.sparse_fft([case.source for case in cases], known, reused, workspace.seed)
        for case, proposal in zip(cases, proposals, strict=True):
            submit(case, proposal)
        if self.recurs:
            workspace.take_back(self, rounds)
