"""What all attempts that read only some samples share: their fit and check views, and their limits."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._backends import Backend
from .._fit.solve import BINS_PER_TERM, fit_view_count
from .._integers import next_prime
from .._judge import sizes
from .._judge.evidence import Proposal
from .._judge.messages import Obstacle
from .._options import Options
from .._sampling.geometry import grid_views, lattice_sizes, lattice_views
from .._sampling.windows import FIT_LOBE
from .attempt import Attempt, memory_obstacle
from .case import Case
from .layout import Layout, SearchLayout

if TYPE_CHECKING:
    from .workspace import Workspace

# Without a hint, the first attempt is sized for this many terms.
UNHINTED_CAPACITY = 32
LEAST_CAPACITY, MOST_CAPACITY = 8, 2**26
_SAMPLES_IN_A_BATCH = 2**23
_SHARED_CHECK_STREAM = 4
# On a grid, whole axes and large digits can save up to this factor on the rough number of samples.
_GRID_OVERESTIMATE = 8
# Peak memory, measured with tracemalloc. A windowed term has 20 weights in each view.
_BYTES_PER_SAMPLE, _BYTES_PER_CELL_AXIS = 32, 24
_BYTES_PER_TERM, _BYTES_PER_WINDOWED_TERM, _BYTES_PER_TERM_AXIS = 1000, 2400, 48
# Nanoseconds, from profiling/stages.py: to lay an attempt out, and for a round's launches and each of its samples.
_PLANNING_COST, _ROUND_COST, _ROUND_COST_PER_SAMPLE = 1.3e6, 3e5, 40


@dataclass(frozen=True, kw_only=True)
class SampledAttempt(Attempt):
    """
    Attributes:
        capacity: The number of terms that it is sized for.
        depth: The least number of independent bins in a view.
        repeats: A multiplier on the number of views, for supports that one view cannot resolve.
        noisy: Whether to allow for noise.
        anchor: An element at which the missing terms were seen to add up.
        draw: Selects the random choices, together with the search's own `stream`.
        published: Its spots are those of the ladder's `plan.points`.
        frugal: Samples are dear, so it takes the fewest spots.
        follows: The attempt just before. Its samples serve again, where the points are the same.
        fitted: It draws fit views. Otherwise the search brings its own values or lattices, and there is one round.
    """

    capacity: int
    depth: int = 0
    repeats: int = 1
    noisy: bool = False
    anchor: tuple[int, ...] | None = None
    draw: int = 0
    published: bool = False
    frugal: bool = False
    follows: SampledAttempt | None = None

    stream: ClassVar[int]
    fitted: ClassVar[bool] = True

    @abstractmethod
    def lay_out_search(self, options: Options, rng: np.random.Generator) -> SearchLayout | None: ...

    @abstractmethod
    def search_samples(self, options: Options) -> float:
        """Roughly, without laying anything out. For a sampler, no more than the true number."""

    def search_bytes(self, options: Options) -> float:
        """Beyond what its samples and terms take."""
        return 0

    def streams(self, seed: int) -> tuple[np.random.Generator, np.random.Generator]:
        """The random numbers for the search's points, and then for the views and spots."""
        rng = np.random.default_rng([seed, self.draw, self.stream])
        return rng, rng

    def view_primes(self, options: Options, rng: np.random.Generator, count: int, bins: float) -> list[int]:
        """The sizes of the views, off the grid."""
        return lattice_sizes(rng, options.shape, count, bins)

    def differs_only_in_draws(self, options: Options) -> bool:
        """Whether its layouts for all seeds have the same sizes, and patterns that can `move_to` each other."""
        return False

    def uses_neumann_series(self, options: Options) -> bool:
        return False

    def views_wanted(self, options: Options) -> tuple[int, int, float]:
        """The numbers of fit and check views, and of the bins in each."""
        fit_views = self.repeats * fit_view_count(options) if self.fitted and self.capacity else 0
        terms = self.capacity / self.repeats
        bins = max(
            BINS_PER_TERM * self.capacity / self.repeats if fit_views else 0, sizes.check_bins(terms, self.depth)
        )
        return fit_views, sizes.check_view_count(options, self.repeats, self.noisy), bins

    def lay_out(self, options: Options, seed: int) -> Layout:
        """The order of the random draws is part of `plan.points`."""
        search_rng, rng = self.streams(seed)
        search, spots = self.lay_out_search(options, search_rng), None
        fit_views, check_views, bins = self.views_wanted(options)
        if options.on_grid:
            views = grid_views(rng, options.shape, fit_views + check_views, bins, self.anchor)
            if self.published:
                spots = sizes.draw_published_spots(rng, options, self.capacity)
            elif self.frugal:
                spots = sizes.draw_fewest_spots(rng, options)
            else:
                others = views.sample_count + (search.pattern.sample_count if search else 0)
                spots = sizes.draw_spots(rng, options, self.capacity, others)
        else:
            views = lattice_views(
                rng, len(options.shape), self.view_primes(options, rng, fit_views + check_views, bins)
            )
        room = 2 * self.capacity + 32  # for as many false candidates as true ones
        return Layout(search, views, fit_views, spots, room, self.uses_neumann_series(options))

    def rough_samples(self, workspace: Workspace) -> float:
        options = workspace.options
        fit_views, check_views, bins = self.views_wanted(options)
        return self.search_samples(options) + (fit_views + check_views) * bins * (FIT_LOBE if options.on_grid else 1)

    def sample_count(self, workspace: Workspace, limit: float = math.inf) -> float:
        """Exact, unless it is plainly past `limit`. Infinite past the limit on terms."""
        if self.capacity > MOST_CAPACITY:
            return math.inf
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
        return count - sum(old.sample_count for old in earlier.patterns if any(new.repeats(old) for new in patterns))

    def cost(self, case: Case, rounds: int = 1) -> float:
        planning = 0 if case.workspace.planned and not self.draw else _PLANNING_COST
        return planning + rounds * (_ROUND_COST + _ROUND_COST_PER_SAMPLE * self.rough_samples(case.workspace))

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

    def largest_batch(self, workspace: Workspace) -> int:
        return max(1, _SAMPLES_IN_A_BATCH // workspace.layout(self).sample_count)

    @contextmanager
    def run(self, cases: Sequence[Case]) -> Iterator[list[Proposal]]:
        with cases[0].workspace.rounds(self, cases[0].backend, len(cases)) as rounds:
            reused = [case.judge.give_back(rounds.points) for case in cases] if self.follows else []
            yield rounds.sparse_fft([case.source for case in cases], [case.known for case in cases], reused)


@dataclass(frozen=True, kw_only=True)
class SparingAttempt(SampledAttempt):
    """One that has no samples to spare for fit views.

    Nothing is fitted to the check views, so all such attempts of one depth share theirs.

    Attributes:
        series: Selects the search's random choices, in place of `draw`.
    """

    series: int = 0

    fitted = False

    def streams(self, seed: int) -> tuple[np.random.Generator, np.random.Generator]:
        keys = (self.series, self.stream), (self.depth, _SHARED_CHECK_STREAM)
        return np.random.default_rng([seed, *keys[0]]), np.random.default_rng([seed, *keys[1]])

    def views_wanted(self, options: Options) -> tuple[int, int, float]:
        return 0, sizes.check_view_count(options, 1, self.noisy), sizes.check_bins(0, self.depth)

    def view_primes(self, options: Options, rng: np.random.Generator, count: int, bins: float) -> list[int]:
        return [shared_check_prime(self.depth)]

    def differs_only_in_draws(self, options: Options) -> bool:
        return not options.on_grid


def shared_check_prime(depth: int) -> int:
    return next_prime(sizes.check_bins(0, depth))
