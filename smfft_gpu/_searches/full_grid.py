"""Sampling a whole grid, where that takes fewer samples than a search.

A sampler that keeps to the grid is then like a stored array. Any other may have terms outside the shape, which
the grid cannot tell from those inside, so its coefficients go to the judge like any search's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._advice.messages import Obstacle
from .._backends import Backend, Step, clear, copies_to_transform
from .._core.trace import stage
from .._fit.bins import Bins
from .._fit.solve import significance
from .._judge.precision import Precision, rounding_of_values
from .._loop.attempt import Attempt, Batch, Standby
from .._loop.case import Case
from .._loop.laying import SparingAttempt
from .._loop.layout import Layout, Search
from .._loop.sampled import UNHINTED_CAPACITY, SampledAttempt
from .._loop.workspace import Workspace
from .._options import Options
from .._sampling.lattices import Lattices
from .._sampling.points import Points
from .._sources import StoredSource
from .dense.attempts import Dense

# A search that expects R terms ends by taking about this many samples for each.
_SAMPLES_PER_TERM = 5
# No search is about to pass this many times the samples so far, or the terms in sight.
_REACH = 32
_BYTES_PER_ELEMENT = 64


def _is_cheaper_than(rival: Attempt, case: Case) -> bool:
    """Also once as many samples are gone as it takes, which at worst doubles their number."""
    assert isinstance(rival, SampledAttempt)
    outlook = max(rival.rough_samples(case.workspace), _SAMPLES_PER_TERM * rival.capacity, case.source.used)
    return case.options.size <= outlook


class _AllCoefficients(NamedTuple):
    pattern: Lattices
    options: Options

    def bind(self, bins: Bins) -> Search:
        options, terms, xp = self.options, bins.terms, bins.terms.backend.xp
        coefficients, levels = xp.empty((terms.batch, options.size), np.complex128), xp.empty(terms.batch)
        long_axes, lows = np.flatnonzero(np.array(options.shape) > 1), np.array(options.lows)
        indices = np.zeros((options.size, terms.axes), np.int64)
        indices[:, long_axes] = np.indices([options.shape[axis] for axis in long_axes]).reshape(-1, options.size).T
        list_terms = terms.bind_listing(
            terms.backend.table((indices - lows) % options.shape + lows), coefficients, levels
        )
        # The check view's residual has the noise of its own samples, and as much again from the coefficients.
        noise_share = significance(options.size, options) ** 2 / (2 * options.size)
        rounding_share = Precision.of(options, 0).fine ** 2

        signal_power, noise_power = bins.moments[:, :, 0, 0]

        def set_levels() -> None:
            levels[...] = xp.maximum(noise_share * noise_power, rounding_share * signal_power)

        # It lists them all, to measure the noise, and then only those that stand out from it.
        steps: list[Step] = [
            "dense",
            clear(levels),
            *copies_to_transform(coefficients, bins.samples.values, self.pattern.blocks),
            *terms.backend.fft_steps(coefficients, self.pattern.blocks),
            list_terms,
            *bins.updating_residual,
            set_levels,
            *terms.clearing,
            list_terms,
        ]
        return Search(lambda subtract: steps)


@dataclass(frozen=True, kw_only=True)
class FullGrid(SparingAttempt, Standby):
    def lay_out(self, options: Options, seed: int) -> Layout:
        grid = _AllCoefficients(Lattices.whole_grid(options.shape, options.lows), options)
        return self.lay_out_check(grid, options.size + 1, options, seed)

    def search_samples(self, options: Options) -> float:
        return options.size

    def search_bytes(self, options: Options) -> float:
        return options.size * _BYTES_PER_ELEMENT * (1 + len(options.shape))

    def displaces(self, rival: Attempt, case: Case) -> bool:
        return _is_cheaper_than(rival, case)


@dataclass(frozen=True)
class SampledArray(Dense):
    """The source has `known` elements at hand, and will not ask for those."""

    known: int = 0

    def cost(self, case: Case, rounds: int = 1) -> float:
        return 0

    def obstacle(self, workspace: Workspace, backend: Backend, samples_left: float) -> Obstacle | None:
        if (samples := workspace.options.size - self.known) > samples_left:
            return Obstacle.of_samples("the whole grid", samples)
        return super().obstacle(workspace, backend, math.inf)

    def displaces(self, rival: Attempt, case: Case) -> bool:
        return _is_cheaper_than(rival, case)

    def arrays_of(self, batch: Batch) -> StoredSource:
        options, backend, source = batch.options, batch.backend, batch.source
        points = Points([Lattices.whole_grid(options.shape, options.lows)], replace(options, sign=1), backend)
        samples = backend.xp.empty((1, options.size), np.complex128)
        with stage("sample"):
            source.read(points, samples)
        array = StoredSource(samples)
        array.name, array.epsilon = source.name, source.epsilon
        if not options.goal:
            array.rounding = source.rounding or rounding_of_values(source, options)
        return array


def offer(case: Case) -> Standby | None:
    options, last = case.options, case.last
    in_reach = options.size <= _REACH * max(case.source.used, case.expected_terms, UNHINTED_CAPACITY)
    if case.has_seen_the_grid or not in_reach or (case.best and last and not last.misleads):
        return None
    return SampledArray() if options.on_grid else FullGrid(capacity=0).after(case)
