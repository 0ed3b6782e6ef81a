"""The full check: one pass over every element of a stored array; see scan.cu.

Each slab is projected on a few random tensors, and so are the terms. The difference is the projection of the
slab's residual, whose square has the residual's energy as its mean. Unlike the array's energy, it changes with
a flipped sign, and is linear in a small error.
"""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy
from numpy import ndarray

from .._backends import KERNEL, Backend, Drawn, Grid, Launch, Program, Report, Step, as_words, clear, in_few_sizes
from .._core.arrays import floating_dtype, to_host
from .._fit.folded import Folded
from .._options import Options
from .._sampling.folds import Fold
from .._sampling.waves import digit_arguments
from .._sources import ArrayLayout, StoredSource, nonfinite
from .._sources.arrays import element_arguments
from .._terms.lists import Lists, LoadedTerms
from .evenness import Evenness
from .findings import Findings, rules_of
from .precision import Precision
from .proposals import Proposals
from .tiling import MOST_SLAB, bins_of_runs, slab_size, tile
from .weights import draw_weights, least_response

_WAVE_COST = 4  # nanoseconds
# On a GPU, this many threads share a slab.
_SLAB_THREADS = 256
# Noise alone has a bin this tall in one fold of so many; and the slack is for noise that is not quite white.
_FALSE_PEAK, _PEAK_SLACK = 1e-4, 1.15
# Noise with this share of the terms' norm in one fold may pass it in another.
_NEARLY_ALL = 0.9
_NO_FOLD = dict.fromkeys(("width", "single", "real", "signal_pitch", "bin_pitch"), 0)


class Scan(Program):
    """For up to `batch` arrays, each against its own terms. With a `run`, the sums of the runs are a check view too."""

    def __init__(
        self,
        backend: Backend,
        options: Options,
        layout: ArrayLayout,
        batch: int,
        capacity: int,
        run: tuple[int, ...] | None,
        seed: int,
    ) -> None:
        super().__init__(backend)
        self._options, self._in_place = options, layout.strides is not None
        # Each slab that is loaded costs a call, and may decompress chunks that reach far past it.
        elements = MOST_SLAB if layout.is_lazy else slab_size(options.size)
        self._tiling = tiling = tile(options.shape, layout.strides, elements, run)
        self._terms = LoadedTerms(options.shape, backend, batch, capacity)
        self._weights = Drawn(backend, partial(draw_weights, tiling, bool(run), layout.dtype.kind == "c"), seed)
        self._report = Report(backend, batch, findings="Finding", units="double", kept_powers="double")
        self._folded = None
        if run:
            orders = tuple((axis, size // run[axis]) for axis, size in enumerate(options.shape) if size > run[axis])
            self._folded = Folded(
                Fold.straight(options.shape, orders), KERNEL.PROJECTIONS, layout.dtype, backend, batch
            )
        self._projections = backend.xp.empty((2, batch, len(tiling.slabs.cells), KERNEL.PROJECTIONS), np.complex128)
        responses, shares = backend.xp.empty((2, batch, capacity, KERNEL.PROJECTIONS), np.complex128)
        self._arguments: dict[str, Any] = {
            **self._terms.arguments,
            **self._weights.tables,
            **self._report.tables,
            "step_pitch": tiling.steps.turns.shape[1],
            "run_pitch": tiling.runs.turns.shape[1],
            "slabs": len(tiling.slabs.cells),
            "of_arrays": self._projections[0],
            "of_terms": self._projections[1],
            "responses": responses,
            "shares": shares,
        }
        self._project = self._bind_projecting(layout)

    def _bind_projecting(self, layout: ArrayLayout) -> Launch:
        """Slabs that cannot be read in place come one at a time, as copies."""
        backend, tiling, folded = self.backend, self._tiling, self._folded
        runs, steps, slabs = tiling.runs.cells, tiling.steps.cells, len(tiling.slabs.cells)
        dtype = layout.dtype if self._in_place else floating_dtype(layout.dtype, single=False)
        strides = np.array(layout.strides or dtype.itemsize * np.cumprod([1, *tiling.box[:0:-1]])[::-1])
        offsets = {"slab_offsets": tiling.slabs.cells @ strides * self._in_place, "run_offsets": runs @ strides}
        bins = (
            bins_of_runs(tiling, self._options.shape) if folded else ([0] * slabs, [0] * len(runs), [len(runs)] * slabs)
        )
        tables = offsets | dict(zip(("slab_bins", "run_bins", "shared_runs"), bins, strict=True))
        rows = self._terms.batch * slabs if self._in_place else 1
        return backend.bind(
            "project_array",
            Grid(rows, _SLAB_THREADS, len(runs) * len(steps) * dtype.itemsize / 16 / _SLAB_THREADS),
            {name: backend.table(table) for name, table in tables.items()},
            element_arguments(dtype),
            self._arguments,
            folded.arguments if folded else _NO_FOLD,
            rows=None,
            folded=folded.samples if folded else backend.xp.zeros(1),
            gain=math.sqrt(len(steps)) / self._options.size if folded else 0,
            runs=len(runs),
            steps=len(steps),
            stride=int(steps[min(1, len(steps) - 1)] @ strides),
        )

    @cached_property
    def _evenness(self) -> Evenness:
        assert self._folded
        return Evenness(self._terms, self._folded.moments, self._report)

    def _projecting_terms(self, tests_evenness: bool) -> list[Step]:
        backend, tiling, terms, folded = self.backend, self._tiling, self._terms, self._folded
        levels = {"step_turns": tiling.steps, "run_turns": tiling.runs, "slab_turns": tiling.slabs}
        turns = {name: backend.table(level.turns, np.float64) for name, level in levels.items()}
        given = (
            self._arguments,
            turns,
            digit_arguments(terms.shape, backend),
            {"slab_pitch": tiling.slabs.turns.shape[1]},
        )
        waves, groups = len(tiling.steps.cells) + len(tiling.runs.cells), -(-terms.capacity // backend.terms_in_group)
        group_cost = _WAVE_COST * min(backend.terms_in_group, terms.capacity)
        return [
            *map(clear, [self._projections, *([folded.marks, folded.moments] if folded else [])]),
            *([clear(self._evenness.model)] if tests_evenness else []),
            *terms.loading,
            backend.bind("weigh_terms", Grid(terms.batch, terms.capacity, _WAVE_COST * waves), *given),
            backend.bind("project_terms", Grid(terms.batch * groups, len(tiling.slabs.cells), group_cost), *given),
        ]

    def _weighing(self, precision: Precision, tests_evenness: bool) -> list[Step]:
        backend, tiling, terms, folded, width = (
            self.backend,
            self._tiling,
            self._terms,
            self._folded,
            KERNEL.PROJECTIONS,
        )
        steps: list[Step] = []
        view: dict[str, Any] = {"scan_bins": 0, "tallest_noise": 0, "moments": backend.xp.zeros(1)}
        if folded:
            bins, gain = folded.marks.shape[1], 1 / math.sqrt(math.prod(tiling.run))
            grid = Grid(terms.batch, terms.capacity, 100)
            subtract = backend.bind("subtract_from_fold", grid, folded.arguments, self._arguments, gain=gain)
            steps += [*folded.transforming, subtract, folded.bind_measuring(self._report.tables["units"])]
            tallest = _PEAK_SLACK * scipy.special.gammainccinv(width, _FALSE_PEAK / bins) / width
            view |= {"scan_bins": bins, "tallest_noise": tallest, "moments": folded.moments}
        if tests_evenness:
            steps += self._evenness.steps
        grid, rules = Grid(terms.batch, len(tiling.slabs.cells), 10), rules_of(self._options, precision)
        sizes = {
            "rows": None,
            "tests_evenness": tests_evenness,
            "slab_size": math.prod(tiling.run) * len(tiling.runs.cells),
        }
        return [*steps, backend.bind("weigh_scan", grid, self._arguments, view, rules, **sizes)]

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
        options, evidence = self._options, findings.evidence
        self._weights.follow(seed)
        # A look at the evenness now spares a GPU a wait.
        is_mostly_noise = True in (evidence["check"]["noise"] > _NEARLY_ALL * evidence["sizes"]["norm"])[rows].tolist()
        tests_evenness = bool(self._folded) and is_mostly_noise and not (options.min_amplitude or options.max_samples)
        self.replay(self._projecting_terms, tests_evenness, **self._terms.taking(lists, rows, options))
        self._project_arrays(source)
        if tests_evenness:
            self._evenness.read(source)
        records, units, kept_powers = self._report.records
        words = as_words(records)[: len(rows)]
        words[...], units[: len(rows)], kept_powers[...] = findings.words[rows], evidence["peak"][rows], 0
        self._report.store()
        response = least_response(self._tiling, seed) if self._folded else 1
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
    sizes = source.layout(backend), in_few_sizes(len(rows)), lists.room_for(rows), run
    with Scan.borrow(backend, options, *sizes, seed=seed) as program:
        program.run(source, lists, findings, rows, seed)
        misfits = findings.evidence["scan"][rows]
        for place in ((misfits["samples"] == 0) | (misfits["worst"] == math.inf)).nonzero()[0].tolist():
            if program.has_nonfinite_element(source, place):
                proposals.errors[rows.item(place)] = nonfinite(source)
                if source.ends_at_an_error:
                    break
    source.count(options.size if options.verify == "full" else 0)
