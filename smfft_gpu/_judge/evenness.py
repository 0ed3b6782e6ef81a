"""Telling noise from spikes and bursts, whose spectrum may be just as flat: noise is spread over all the elements."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array, Backend, Grid, Program, Report, Step, clear, in_few_sizes
from .._core.caches import kept
from .._sampling.spots import SIDE, Spots
from .._sources import ListedCells, StoredSource
from .._terms.lists import Lists, LoadedTerms
from .._terms.table import Terms
from .findings import Findings

_BLOCKS, _HEIGHT = 2, 16
EVEN_SPOTS = _BLOCKS * _HEIGHT * SIDE


@kept(4)
def even_spots(shape: tuple[int, ...], sign: int) -> Spots:
    cells = sign * np.random.default_rng(0).integers(shape, size=(_BLOCKS, _HEIGHT + SIDE, len(shape))) % shape
    return Spots(cells[:, :_HEIGHT], cells[:, _HEIGHT:], shape)


class Evenness:
    """For terms of sign +1. Each row of `noise_powers` starts with that of the noise.

    The `report` has the `units` of those, and gets the `kept_powers`, which must start at zero.
    """

    def __init__(self, terms: Terms, noise_powers: Array, report: Report) -> None:
        backend, spots = terms.backend, even_spots(terms.shape, 1)
        self._cells = ListedCells(spots.host_cells, terms.shape, backend)
        self.samples, self.model = backend.xp.zeros((2, terms.batch, EVEN_SPOTS), np.complex128)
        given = {"samples": self.samples, "model": self.model, "count": EVEN_SPOTS}
        noise = {"noise_powers": noise_powers, "power_pitch": noise_powers.shape[1]}
        add_up = backend.bind("sum_cut_misfits", Grid(terms.batch, EVEN_SPOTS, 2), given, noise, report.tables)
        self.steps: list[Step] = [spots.bind_evaluation(terms, self.model), add_up]

    def read(self, source: StoredSource) -> None:
        source.read(self._cells, self.samples)


class _Look(Program):
    def __init__(self, backend: Backend, shape: tuple[int, ...], batch: int, capacity: int) -> None:
        super().__init__(backend)
        self.terms = LoadedTerms(shape, backend, batch, capacity)
        self.report = Report(backend, batch, units="double", kept_powers="double")
        self.evenness = Evenness(self.terms, backend.xp.ones((batch, 1)), self.report)

    def steps(self) -> list[Step]:
        return [clear(self.evenness.model), *self.terms.loading, *self.evenness.steps]


def look_at_evenness(source: StoredSource, lists: Lists, findings: Findings, rows: ndarray) -> Array:
    """Sets it in the evidence of these rows, which are the source's. Returns the samples, unless it is complete."""
    options, evidence = findings.options, findings.evidence
    with _Look.borrow(findings.backend, options.shape, in_few_sizes(len(rows)), lists.room_for(rows)) as look:
        look.evenness.read(source)
        units, kept_powers = look.report.records
        units[: len(rows)], kept_powers[...] = evidence["check"]["noise"][rows], 0
        look.report.store()
        look.replay(look.steps, **look.terms.taking(lists, rows, options))
        is_even = look.report.fetch()[1][: len(rows)] > KERNEL.LEAST_EVEN_SHARE
        evidence["evenness"][rows] = np.where(is_even, KERNEL.EVEN, KERNEL.UNEVEN)
        return look.evenness.samples.copy() if KERNEL.SAMPLED in findings.verdicts["reach"][rows] else None
