"""What all attempts that read only some samples share: their limits, their cost, and how they run."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .._backends import Backend
from .._core.trace import stage
from .._judge.measured import Capacity
from .._judge.messages import Obstacle
from .._options import Options
from .._sampling.windows import FIT_LOBE
from .attempt import Attempt, Batch, Submit, memory_obstacle
from .case import Case
from .layout import Layout
from .rounds import Rounds
from .workspace import FOR_ANY_SEED, Pool, Workspace

# Without a hint, the first attempt is sized for this many terms.
UNHINTED_CAPACITY = 32
LEAST_CAPACITY, MOST_CAPACITY = 8, 2**26
# How many bins a hint of noise buys at once. A Plan has to trust it further: its points cannot grow. Both are part
# of `plan.points`.
MOST_HINTED_DEPTH, MOST_PLANNED_DEPTH = 2**13, 2**21
_SAMPLES_IN_A_BATCH = 2**23
# Buffers for more samples than this are made anew each time, unless they are those of a Plan's first attempt.
_KEPT_SAMPLES = 2**19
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

    is_a_guess = True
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
        judging = costs.signal / (1 if self.draw else case.batch)  # only signals in doubt are taken one by one
        return planning / case.batch + rounds * (costs.round / case.batch + judging + costs.sample * samples)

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
        has_buffers = self._pool(workspace).holds(workspace.options, self)
        if not has_buffers and (obstacle := memory_obstacle(what, self._bytes(workspace), backend)):
            return obstacle
        if samples_left < math.inf and (samples := self._new_samples(workspace, samples_left)) > samples_left:
            return Obstacle.of_samples(what, samples)
        return None

    def capacity_seen(self, case: Case) -> Capacity:
        """Asked of the one that ran last."""
        return Capacity(self.capacity)

    def reads_nothing_new(self, workspace: Workspace) -> bool:
        return self.follows is not None and not self._new_samples(workspace)

    def largest_batch(self, case: Case) -> int:
        return max(1, _SAMPLES_IN_A_BATCH // case.workspace.layout(self).sample_count)

    def _pool(self, workspace: Workspace) -> Pool:
        """Unless a plan has a use for them, buffers that can take on other points serve every seed."""
        return FOR_ANY_SEED if not workspace.planned and self.serves_any_seed(workspace.options) else workspace.pool

    def _borrow(self, pool: Pool, workspace: Workspace, backend: Backend, batch: int) -> Rounds:
        """Buffers that are this thread's alone, until it gives them back."""
        options, seed, shared = workspace.options, workspace.seed, pool is FOR_ANY_SEED
        key = options, self, backend, backend.context(), batch, shared and self.sample_count(workspace)
        if (rounds := pool.take(key)) is None:
            # A layout that will be redrawn must be the buffers' own.
            layout = self.lay_out(options, seed) if shared else workspace.layout(self)
            with stage("plan"):
                rounds = Rounds(layout, options, backend, batch, seed if shared else None)
            rounds.key = key
        elif shared and rounds.seed != seed:
            self.redraw(rounds.layout, workspace, backend)
            rounds.points.follow_patterns()
            rounds.seed = seed
        return rounds

    def run(self, batch: Batch, submit: Submit) -> None:
        workspace, backend, source, cases = batch
        rounds = self._borrow(pool := self._pool(workspace), workspace, backend, source.batch)
        reused = [case.memory.give_back(rounds.points) for case in cases] if self.follows else []
        known = [case.known for case in cases]
        is_hinted = not cases and (workspace.planned or workspace.options.sparsity is not None)
        submit(rounds.sparse_fft(source, known, reused, hopeful=is_hinted))
        if self.recurs and ((workspace.planned and not self.draw) or rounds.samples.values.size <= _KEPT_SAMPLES):
            pool.give(rounds)
            backend.hold(rounds)
