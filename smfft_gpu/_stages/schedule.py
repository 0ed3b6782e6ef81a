"""A schedule: every point of one attempt, fixed before any sample is taken."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from .. import _heuristics as tuning
from .._heuristics import Effort
from .._integers import primes_between, random_turns, to_turns
from .._options import Options
from .phase import PhaseLayout, lay_out_phases
from .rungs import LadderLayout, lay_out_ladder
from .views import Views, grid_geometry, grid_shifts, grid_steps
from .windows import FIT_LOBE

# Few, so that the FFT library meets the same sizes again.
_PRIME_CHOICES = 8
_METHODS = ("ladder", "phase", "survey")
_SPOT_SIDE = 32  # as in verify.cu


@dataclass(frozen=True, eq=False)
class Schedule:
    """The samples lie in this order: the search's, the fit views, the check views, the spots.

    Attributes:
        views: The fit views, then the check views, which nothing is fitted to.
        spot_parts: (blocks, 2, side, axes) integers, whose sums in pairs are the spots; see verify.cu.
    """

    effort: Effort
    search: LadderLayout | PhaseLayout | None
    views: Views
    fit_views: int
    spot_parts: ndarray

    @property
    def spot_count(self) -> int:
        return len(self.spot_parts) * _SPOT_SIDE**2

    def spots(self, shape: tuple[int, ...]) -> ndarray:
        """Single elements of a stored array, the origin first, as (spots, axes) integers."""
        return (self.spot_parts[:, 0, :, None] + self.spot_parts[:, 1, None]).reshape(-1, len(shape)) % shape

    @property
    def search_count(self) -> int:
        if isinstance(self.search, LadderLayout):
            return self.search.views.sample_count
        return self.search.sample_count if self.search else 0

    @cached_property
    def sample_count(self) -> int:
        return self.search_count + self.views.sample_count + self.spot_count


def _draw_primes(rng: np.random.Generator, least: float, count: int) -> list[int]:
    return rng.permutation(primes_between(least, 1.1 * least + 64)[:_PRIME_CHOICES])[:count].tolist()


def _prime_views(options: Options, effort: Effort, fit_views: int, rng: np.random.Generator) -> Views:
    """Rank-1 lattices of prime size, each with a random direction and shift."""
    bins = max(tuning.FIT_BINS_PER_TERM * effort.capacity, effort.depth, tuning.LEAST_CHECK_BINS)
    if options.preset == "paper" and effort.method == "ladder":
        pool = tuning.paper_constants(options, effort.capacity).prime_pool
        least = max(effort.capacity, effort.depth)
        ceiling = (pool + least) * 2 * math.log(pool + least)
        primes = rng.choice(primes_between(least, ceiling)[:pool], fit_views).tolist() + _draw_primes(rng, bins, 1)
    elif max(options.shape) <= bins:
        # With no axis longer than the prime, the directions alone part any two indices: one FFT size will do.
        primes = primes_between(bins, 1.1 * bins + 64)[:1].tolist() * (fit_views + 1)
    else:
        primes = _draw_primes(rng, bins, fit_views + 1)
    shape, sizes = (len(primes), len(options.shape)), np.array(primes)[:, None]
    steps = np.stack([to_turns(rng.integers(1, sizes, shape), sizes), random_turns(rng, shape)], axis=1)
    return Views(steps, (), tuple(primes), windowed=False)


def _grid_views(options: Options, effort: Effort, fitting: bool, rng: np.random.Generator) -> tuple[Views, int]:
    """A stored array has no prime grids, so its values come from random lines and subgrids."""
    shape = options.shape
    if effort.method == "phase":
        bins = max(effort.capacity / FIT_LOBE, tuning.pulse_reach(options.size) / FIT_LOBE)
    else:
        bins = max(tuning.FIT_BINS_PER_TERM * effort.capacity / effort.repeats, effort.depth)
    geometry = grid_geometry(shape, max(bins, tuning.LEAST_CHECK_BINS), FIT_LOBE, math.lcm(*shape))
    fit_views = fitting * effort.repeats * (tuning.FIT_VIEWS - (not options.has_blind_spots))
    count = fit_views + max(effort.repeats, tuning.NOISY_CHECK_VIEWS * (effort.noisy and options.has_blind_spots))
    # A line longer than its own axis must have full order on others too, or it would repeat itself.
    coprime, period = np.zeros(len(shape), bool), shape[geometry.line_axis]
    for axis, size in enumerate(shape):
        if period < geometry.length and period % size:
            coprime[axis], period = True, math.lcm(period, size)
    steps = grid_steps(rng, geometry, np.tile(shape, (count, 1)), coprime)
    steps[:, -1] = grid_shifts(rng, shape, count)
    if effort.anchor:
        steps[0, -1] = to_turns(effort.anchor, shape)
    return Views(steps, tuple(geometry.folds.values()), (geometry.length,) * count, geometry.windowed), fit_views


def _spot_parts(options: Options, effort: Effort, rng: np.random.Generator) -> ndarray:
    """Terms on a subgroup can cancel on a whole view, but not at many random elements.

    Where one line passes through the whole array, the shortcut's long check line does that job.
    """
    if not (options.has_blind_spots or (options.on_grid and effort.method != "phase")):
        return np.zeros((0, 2, _SPOT_SIDE, len(options.shape)), np.int64)
    parts = rng.integers(
        options.shape, size=(tuning.spot_blocks(effort, options.size), 2, _SPOT_SIDE, len(options.shape))
    )
    parts[0, :, 0] = 0
    return parts


def make_schedule(options: Options, effort: Effort, seed: int) -> Schedule | None:
    """None if the shape does not allow the phase shortcut."""
    rng = np.random.default_rng([seed, effort.draw, _METHODS.index(effort.method)])
    search: LadderLayout | PhaseLayout | None = None
    if effort.method == "ladder":
        search = lay_out_ladder(options, effort, rng)
    elif effort.method == "phase" and (search := lay_out_phases(options, effort, rng)) is None:
        return None
    fitting = effort.method != "phase" and effort.capacity > 0
    if options.on_grid:
        views, fit_views = _grid_views(options, effort, fitting, rng)
    else:
        fit_views = fitting * tuning.FIT_VIEWS
        views = _prime_views(options, effort, fit_views, rng)
    return Schedule(effort, search, views, fit_views, _spot_parts(options, effort, rng))
