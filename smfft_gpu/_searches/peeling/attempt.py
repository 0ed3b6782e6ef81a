"""An attempt at peeling."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ..._advice.measured import Capacity
from ..._backends import Backend
from ..._loop.case import Case, Trial
from ..._loop.laying import SparingAttempt
from ..._loop.layout import Layout
from ..._options import Options
from ..._sampling.lattices import Lattice, Lattices
from . import tail
from .census import Census, take_census
from .peel import Peeler

_STREAM = 3
# A census is rough: only past these factors are there more terms, or more noise, than the attempt was made for.
_OVERFULL, _UNTOLD = 2, 2
# Peak memory: the residual, its image in the fit, and the FFTs' scratch; and the matrix.
_BYTES_PER_SAMPLE, _BYTES_PER_MATRIX_ENTRY = 80, 16


class _Sizes(NamedTuple):
    bins: int
    samples: int
    shifts: int


@dataclass(frozen=True, kw_only=True)
class Peeling(SparingAttempt):
    """Within a series, each attempt keeps the last one's lattices.

    Attributes:
        noise, rounding: A sample's error is the first, and the second times the signal.
        series: Selects the lattices' random choices.
        widenings: How far outside the shape new lattices look; see `Need`.
        differing: On a grid, the axes on which terms in one bin were seen to differ, the latest first.
        anchor: A cell at which the missing terms were seen to add up. New lattices pass through it.
        goal, stalls: It has stalled if it finds fewer terms than the first. The second counts the stalls just before.
    """

    lattices: tuple[Lattice, ...]
    noise: float
    rounding: float
    series: int = 0
    widenings: int = 0
    differing: tuple[int, ...] = ()
    anchor: tuple[int, ...] | None = None
    goal: float = 0
    stalls: int = 0

    @cached_property
    def _sizes(self) -> _Sizes:
        """Those of all the lattices together."""
        sizes = [(each.bins, each.sample_count, each.shifts) for each in self.lattices]
        return _Sizes(*map(sum, zip(*sizes, strict=True)))

    def _key(self, seed: int) -> tuple[int, ...]:
        return seed, self.series, _STREAM

    def lay_out(self, options: Options, seed: int) -> Layout:
        """No bin gives more than one term."""
        lattices = Lattices.draw(self.lattices, self._key(seed))
        layout = self.lay_out_check(Peeler(lattices, self.noise, self.rounding), self._sizes.bins, options, seed)
        return replace(layout, fitted_lattices=lattices)

    def redraw_search(self, layout: Layout, seed: int, backend: Backend) -> None:
        assert layout.fitted_lattices
        layout.fitted_lattices.redraw(self._key(seed), backend)

    def search_samples(self, options: Options) -> float:
        return self._sizes.samples

    def search_bytes(self, options: Options) -> float:
        entries = self._sizes.bins * (self._sizes.shifts + len(self.lattices))
        return _BYTES_PER_SAMPLE * self._sizes.samples + _BYTES_PER_MATRIX_ENTRY * entries

    def capacity_seen(self, case: Case) -> Capacity:
        """Quiet bins far below the busy ones hold noise, and not a crowd of terms."""
        census, told = censuses(case)[-1], case.options.noise or 0
        has_room = census.has_gap and census.found + census.terms <= _OVERFULL * self.capacity
        is_untold = census.noise > _UNTOLD * max(told, census.rounding)
        return Capacity(self.capacity, census.noise * (has_room and is_untold))

    def shows_a_tail(self, case: Case) -> bool:
        return tail.would_end_the_search(case) and tail.is_certain(censuses(case), case)


def census_of(trial: Trial) -> Census:
    assert isinstance(trial.attempt, Peeling)
    evidence, remains = trial.evidence, trial.proposal.notes
    if remains.census is None:
        precision = trial.proposal.precision
        measured = precision.single_phases * precision.single_is_measured
        rounding = evidence.signal * max(trial.attempt.rounding, precision.coarse, measured)
        remains.census = take_census(remains, evidence.peak or 1, math.hypot(trial.attempt.noise, rounding), rounding)
    return remains.census


def censuses(case: Case) -> list[Census]:
    return [census_of(trial) for trial in case.trials if isinstance(trial.attempt, Peeling)]
