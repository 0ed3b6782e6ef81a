"""The full check: one pass over every element of a stored array; see scan.cu.

Each slab is projected on a few random tensors, and so are the terms. The difference is the projection of the
slab's residual, whose square has the residual's energy as its mean. Unlike the array's energy, it changes with
a flipped sign, and is linear in a small error.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Backend, Drawn, Grid, Launch, Program, Report, Step, as_words, clear, in_few_sizes
from .._core.arrays import floating_dtype, to_host
from .._options import Options
from .._sampling.tiling import MOST_SLAB, slab_size, tile
from .._sampling.waves import digit_arguments
from .._sources import ArrayLayout, StoredSource, nonfinite
from .._sources.arrays import element_arguments
from .._terms.lists import Lists, LoadedTerms
from .findings import Findings, rules_of
from .precision import Precision
from .proposals import Proposals
from .scan_view import ScanView, may_need_evenness, without_a_view
from .weights import draw_weights, least_response

_WAVE_COST = 4  # nanoseconds
# On a GPU, this many threads share a slab.
_SLAB_THREADS = 256


class ScanSizes(NamedTuple):
    """For up to `batch` arrays, each with up to `capacity` terms. With a `run`, the scan is a check view too."""

    layout: ArrayLayout
    batch: int
    capacity: int
    run: tuple[int, ...] | None


class Scan(Program):
    def __init__(self, backend: Backend, options: Options, sizes: ScanSizes, seed: int) -> None:
        super().__init__(backend)
        layout, batch, capacity, run = sizes
        self._options, self._in_place = options, layout.strides is not None
        # Each slab that is loaded costs a call, and may decompress chunks that reach far past it.
        elements = MOST_SLAB if layout.is_lazy else slab_size(options.size)
        self._tiling = tiling = tile(options.shape, layout.strides, elements, run)
        self._terms = LoadedTerms(options.shape, backend, batch, capacity)
        self._weights = Drawn(backend, partial(draw_weights, tiling, bool(run), layout.dtype.kind == "c"), seed)
        self._report = Report(backend, batch, findings="Finding", units="double", kept_powers="double")
        self._view = ScanView(tiling, layout.dtype, self._terms, self._report) if run else None
        self._projections = backend.xp.empty((2, batch, len(tiling.slabs.cells), KERNEL.PROJECTIONS), np.complex128)
        responses, shares = backend.xp.empty((2, batch, capacity, KERNEL.PROJECTIONS), np.complex128)
        self._arguments: dict[str, Any] = {
            **self._terms.arguments,
            **self._weights.tables,
            **self._report.tables,
            **digit_arguments(options.shape, backend),
            **(self._view.arguments if self._view else without_a_view(tiling, backend)),
            "slabs": len(tiling.slabs.cells),
            "slab_size": math.prod(tiling.run) * len(tiling.runs.cells),
            "of_arrays": self._projections[0],
            "of_terms": self._projections[1],
            "responses": responses,
            "shares": shares,
        }
        for name, (_, turns) in {"step": tiling.steps, "run": tiling.runs, "slab": tiling.slabs}.items():
            self._arguments |= {f"{name}_turns": backend.table(turns, np.float64), f"{name}_pitch": turns.shape[1]}
        self._project = self._bind_projecting(layout)
        self.count_arrays([self._project])

    def _bind_projecting(self, layout: ArrayLayout) -> Launch:
        """Slabs that cannot be read in place come one at a time, as copies."""
        backend, (box, _, _, (slabs, _), (runs, _), (steps, _)) = self.backend, self._tiling
        dtype = layout.dtype if self._in_place else floating_dtype(layout.dtype, single=False)
        strides = np.array(layout.strides or dtype.itemsize * np.cumprod([1, *box[:0:-1]])[::-1])
        rows = self._terms.batch * len(slabs) if self._in_place else 1
        return backend.bind(
            "project_array",
            Grid(rows, _SLAB_THREADS, len(runs) * len(steps) * dtype.itemsize / 16 / _SLAB_THREADS),
            element_arguments(dtype),
            self._arguments,
            rows=None,
            slab_offsets=backend.table(slabs @ strides * self._in_place),
            run_offsets=backend.table(runs @ strides),
            runs=len(runs),
            steps=len(steps),
            stride=int(steps[min(1, len(steps) - 1)] @ strides),
        )

    def _projecting_terms(self, tests_evenness: bool) -> list[Step]:
        backend, terms, given = self.backend, self._terms, self._arguments
        waves, groups = given["step_pitch"] + given["run_pitch"], -(-terms.capacity // backend.terms_in_group)
        group_cost = _WAVE_COST * min(backend.terms_in_group, terms.capacity)
        return [
            clear(self._projections),
            *(self._view.clearing(tests_evenness) if self._view else ()),
            *terms.loading,
            backend.bind("weigh_terms", Grid(terms.batch, terms.capacity, _WAVE_COST * waves), given),
            backend.bind("project_terms", Grid(terms.batch * groups, given["slabs"], group_cost), given),
        ]

    def _weighing(self, precision: Precision, tests_evenness: bool) -> list[Step]:
        given, rules = self._arguments, rules_of(self._options, precision)
        grid = Grid(self._terms.batch, given["slabs"], 10)
        weigh = self.backend.bind("weigh_scan", grid, given, rules, rows=None, tests_evenness=tests_evenness)
        return [*(self._view.measuring(given["responses"], tests_evenness) if self._view else ()), weigh]

    def _project_arrays(self, source: StoredSource) -> None:
        backend, corners = self.backend, self._tiling.slabs.cells
        if self._in_place:
            return self._project(rows=source.batch * len(corners), first_row=0, **source.addresses(backend))
        offsets = backend.table(np.zeros(source.batch))
        for row, (signal, slab) in enumerate(np.ndindex(source.batch, len(corners))):
            copy = backend.to_device(source.take([signal]).copy_of_box(corners[slab], self._tiling.box))
            self._project(rows=1, first_row=row, array=copy, signal_offsets=offsets)

    def run(self, source: StoredSource, lists: Lists, findings: Findings, rows: ndarray, seed: int) -> None:
        """Adds to the findings of these rows, which are the source's."""
        view, evidence = self._view, findings.evidence
        self._weights.follow(seed)
        tests_evenness = bool(view) and may_need_evenness(evidence[rows], self._options)
        if view and tests_evenness:
            view.evenness.read(source)
        self.replay(self._projecting_terms, tests_evenness, **self._terms.taking(lists, rows, self._options))
        self._project_arrays(source)
        records, units, kept_powers = self._report.records
        words = as_words(records)[: len(rows)]
        words[...], units[: len(rows)], kept_powers[...] = findings.words[rows], evidence["peak"][rows], 0
        self._report.store()
        response = least_response(self._tiling, seed) if view else 1
        self.replay(self._weighing, findings.precision, tests_evenness, rows=len(rows), response=response)
        self._report.fetch()
        findings.words[rows] = words

    def has_nonfinite_element(self, source: StoredSource, row: int) -> bool:
        """Large ones may overflow too, so the slabs whose projections are not finite are read again."""
        corners = self._tiling.slabs.cells[~np.isfinite(to_host(self._projections[0, row])).all(1)]
        slabs = (source.take([row]).copy_of_box(corner, self._tiling.box) for corner in corners)
        return not all(math.isfinite(float(abs(slab.view(np.float64)).max())) for slab in slabs)


def scan(source: StoredSource, proposals: Proposals, rows: ndarray, run: tuple[int, ...] | None, seed: int) -> None:
    """Of these rows, which are the source's. It brings their verdicts up to date."""
    findings, lists = proposals.findings, proposals.lists
    options, backend = findings.options, findings.backend
    sizes = ScanSizes(source.layout(backend), in_few_sizes(len(rows)), lists.room_for(rows), run)
    with Scan.borrow(backend, options, sizes, seed=seed) as program:
        program.run(source, lists, findings, rows, seed)
        misfits = findings.evidence["scan"][rows]
        for place in ((misfits["samples"] == 0) | (misfits["worst"] == math.inf)).nonzero()[0].tolist():
            if program.has_nonfinite_element(source, place):
                proposals.errors[rows.item(place)] = nonfinite(source)
                if source.ends_at_an_error:
                    break
    source.count(options.size if options.verify == "full" else 0)
