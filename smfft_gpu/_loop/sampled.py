"""What all attempts that read only some samples share: their limits, their cost, and how they run."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .._advice.measured import Capacity
from .._advice.messages import Obstacle
from .._backends import Backend
from .._judge.proposals import Proposals
from .._options import Options
from .._sampling.windows import FIT_LOBE
from .attempt import Attempt, Batch
from .case import Case
from .layout import Layout
from .rounds import Rounds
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
        follows: The attempt just before. Its samples serve again, where the points are the same.
        fitted: It draws fit views. Otherwise the search brings its own values or lattices.
        recurs: Other calls are likely to make it too, so its program is worth keeping.
    """

    capacity: int
    depth: int = 0
    repeats: int = 1
    noisy: bool = False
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
        """Whether to keep its program for other seeds. Its patterns must then hold all its random choices."""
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

    def cost(self, case: Case, rounds: int = 1) -> float:
        costs, samples = case.backend.costs, self.rough_samples(case.workspace)
        planning = 0 if case.workspace.planned and not self.draw else costs.planning
        judging = costs.signal / (1 if self.draw else case.batch)  # only signals in doubt are taken one by one
        return planning / case.batch + rounds * (costs.round / case.batch + judging + costs.sample * samples)

    def peak_bytes(self, workspace: Workspace, backend: Backend) -> float:
        options, axes = workspace.options, len(workspace.options.shape)
        per_sample = _BYTES_PER_SAMPLE + _BYTES_PER_CELL_AXIS * axes * options.on_grid
        per_term = (_BYTES_PER_WINDOWED_TERM if options.on_grid else _BYTES_PER_TERM) * self.repeats * self.fitted
        terms = (per_term + _BYTES_PER_TERM_AXIS * (axes + 1)) * self.capacity
        return per_sample * self.rough_samples(workspace) + terms + self.search_bytes(options)

    def samples_past(self, workspace: Workspace, limit: float) -> float:
        if limit == math.inf or (count := self.sample_count(workspace, limit)) <= limit:
            return 0
        if self.follows:
            earlier = workspace.layout(self.follows)
            if (count := self.sample_count(workspace, limit + earlier.sample_count)) <= limit + earlier.sample_count:
                patterns = workspace.layout(self).patterns
                reused = (old for old in earlier.patterns if any(new.place_of(old) is not None for new in patterns))
                count -= sum(old.sample_count for old in reused)
        return count if count > limit else 0

    def obstacle(self, workspace: Workspace, backend: Backend, samples_left: float) -> Obstacle | None:
        if self.capacity > MOST_CAPACITY:
            return Obstacle.of_terms(self.capacity, MOST_CAPACITY)
        return super().obstacle(workspace, backend, samples_left)

    def capacity_seen(self, case: Case) -> Capacity:
        """Asked of the one that ran last."""
        return Capacity(self.capacity)

    def largest_batch(self, case: Case) -> int:
        return max(1, _SAMPLES_IN_A_BATCH // case.workspace.layout(self).sample_count)

    def propose(self, batch: Batch) -> Proposals:
        workspace, options, source, cases = batch.workspace, batch.options, batch.source, batch.cases
        # Unless a plan has a use for it, a program that can take on other points serves every seed.
        is_shared = not workspace.planned and self.serves_any_seed(options)
        points = (None, self.sample_count(workspace)) if is_shared else (workspace.seed, None)
        rounds = batch.borrow(Rounds, options, self, source.batch, *points, workspace=workspace)
        rounds.recurs = self.recurs and (is_shared or workspace.recurs)
        if rounds.seed != workspace.seed:
            rounds.seed = -1  # in case it is interrupted
            self.redraw(rounds.layout, workspace, batch.backend)
            rounds.points.follow_patterns()
        rounds.seed, rounds.points.recurs = workspace.seed, self.recurs and workspace.recurs
        if not cases:
            return rounds.sparse_fft(source, (), (), hopeful=workspace.planned or options.sparsity is not None)
        reused = [case.memory.give_back(rounds.points) for case in cases] if self.follows else []
        return rounds.sparse_fft(source, [case.known for case in cases], reused, hopeful=False)
