"""Two ways to put an attempt's fit views, check views and spots beside its search's own points."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, TypeVar

import numpy as np

from .._backends import Backend
from .._core.integers import next_prime
from .._fit.solve import BINS_PER_TERM, fit_view_count
from .._judge import sizes
from .._options import Options
from .._sampling.geometry import KeyedView, grid_views, lattice_sizes, lattice_views
from .case import Case
from .layout import Layout, SearchLayout
from .sampled import SampledAttempt
from .workspace import Workspace

_SHARED_CHECK_STREAM = 4

_Sparing = TypeVar("_Sparing", bound="SparingAttempt")


def _sample_count(search: SearchLayout | None) -> int:
    return search.pattern.sample_count if search and search.pattern else 0


@dataclass(frozen=True, kw_only=True)
class FreshAttempt(SampledAttempt):
    """One whose views are all its own.

    Attributes:
        anchor: An element at which the missing terms were seen to add up.
        published: Its points on a grid are `plan.points`.
        stream: Selects the random choices, together with `draw`.
    """

    anchor: tuple[int, ...] | None = None
    published: bool = False

    stream: ClassVar[int]

    @abstractmethod
    def lay_out_search(self, options: Options, rng: np.random.Generator) -> SearchLayout | None: ...

    def paper_primes(self, options: Options, rng: np.random.Generator, bins: float) -> list[int] | None:
        """The sizes of a sampler's views, if the values are to come from the paper's primes and series."""
        return None

    def views_wanted(self, options: Options) -> tuple[int, int, float]:
        fit_views = self.repeats * fit_view_count(options) if self.fitted and self.capacity else 0
        terms = self.capacity / self.repeats
        bins = max(
            BINS_PER_TERM * self.capacity / self.repeats if fit_views else 0, sizes.check_bins(terms, self.depth)
        )
        return fit_views, sizes.check_view_count(options, self.repeats, self.noisy), bins

    def lay_out(self, options: Options, seed: int) -> Layout:
        """The order of the random draws is part of `plan.points`."""
        rng = np.random.default_rng([seed, self.draw, self.stream])
        search, spots, primes = self.lay_out_search(options, rng), None, None
        fit_views, check_views, bins = self.views_wanted(options)
        if options.on_grid:
            views = grid_views(rng, options.shape, fit_views + check_views, bins, self.anchor)
            if self.published:
                spots = sizes.draw_published_spots(rng, options, self.capacity)
            else:
                others = views.sample_count + _sample_count(search)
                spots = sizes.draw_spots(rng, options, self.capacity, others)
        else:
            primes = self.paper_primes(options, rng, bins)
            lengths = primes or lattice_sizes(rng, options.shape, fit_views + check_views, bins)
            views = lattice_views(rng, len(options.shape), lengths)
        room = 2 * self.capacity + 32  # for as many false candidates as true ones
        return Layout(search, views, fit_views, spots, room, neumann=primes is not None)


@dataclass(frozen=True, kw_only=True)
class SparingAttempt(SampledAttempt):
    """One that has no samples to spare. It draws no fit views, and shares its check views with all of its depth.

    Attributes:
        frugal: It takes the fewest spots, too.
    """

    frugal: bool = False

    fitted = False

    def after(self: _Sparing, case: Case) -> _Sparing:
        """The same, as the case's next attempt."""
        last = case.last.attempt if case.last else None
        follows = replace(last, follows=None) if isinstance(last, SparingAttempt) else None
        return replace(self, draw=len(case.trials), follows=follows)

    def serves_any_seed(self, options: Options) -> bool:
        return not (options.on_grid and self.draw)

    def _check_key(self, seed: int) -> tuple[int, ...]:
        return seed, self.depth, _SHARED_CHECK_STREAM

    def redraw_search(self, layout: Layout, seed: int, backend: Backend) -> None:
        """Off the grid."""

    def redraw(self, layout: Layout, workspace: Workspace, backend: Backend) -> None:
        """Off the grid everything is drawn by key, which is quicker than laying it out."""
        if not isinstance(layout.views, KeyedView):
            return super().redraw(layout, workspace, backend)
        layout.views.redraw(self._check_key(workspace.seed), backend)
        self.redraw_search(layout, workspace.seed, backend)

    def views_wanted(self, options: Options) -> tuple[int, int, float]:
        return 0, sizes.check_view_count(options, 1, self.noisy), sizes.check_bins(0, self.depth)

    def sample_count(self, workspace: Workspace, limit: float = math.inf) -> float:
        if workspace.options.on_grid:
            return super().sample_count(workspace, limit)
        return self.search_samples(workspace.options) + shared_check_prime(self.depth)

    def lay_out_check(self, search: SearchLayout, most_terms: int, options: Options, seed: int) -> Layout:
        """This is part of a lean plan's points."""
        key, spots = self._check_key(seed), None
        if options.on_grid:
            rng, (_, count, bins) = np.random.default_rng(key), self.views_wanted(options)
            views = grid_views(rng, options.shape, count, bins, None)
            if self.frugal:
                spots = sizes.draw_fewest_spots(rng, options)
            else:
                spots = sizes.draw_spots(rng, options, self.capacity, views.sample_count + _sample_count(search))
        else:
            views = KeyedView.draw(key, len(options.shape), shared_check_prime(self.depth))
        return Layout(search, views, 0, spots, most_terms, neumann=False)


@lru_cache(maxsize=64)
def shared_check_prime(depth: int) -> int:
    return next_prime(sizes.check_bins(0, depth))
