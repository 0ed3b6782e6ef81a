"""The full check: one pass over every element of a stored array; see scan.cu.

Each slab is projected on a few random tensors, and so are the terms. The difference is the projection of the
slab's residual, whose square has the residual's energy as its mean. Unlike the array's energy, it changes with
a flipped sign, and is linear in a small error.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid, Layouts, Zeros, record_dtype
from .._fit.folded import Folded
from .._options import Options
from .._sampling.waves import digit_arguments
from .._sources import StoredSource, nonfinite
from .._sources.arrays import element_arguments
from .._terms.table import Terms
from .evidence import Misfit
from .tiling import MOST_SLAB, Tiling, rows_of_runs, slab_size, tile
from .weights import PROJECTIONS, random_weights

_WAVE_COST = 4  # nanoseconds
# On a GPU, this many threads share a slab.
_SLAB_THREADS = 256
_NO_FOLD = dict.fromkeys(("width", "single", "real", "signal_pitch", "bin_pitch", "gain"), 0)


def tiling_of(source: StoredSource, options: Options, backend: Backend, run: tuple[int, ...] | None = None) -> Tiling:
    # Each slab that is loaded costs a call, and may decompress chunks that reach far past it.
    elements = MOST_SLAB if source.is_lazy else slab_size(options.size)
    return tile(options.shape, source.array.strides if source.readable_in_place(backend) else None, elements, run)


def projections_layout(tiling: Tiling, batch: int) -> Layouts:
    """Those of the arrays, and those of the terms."""
    return {"projections": ((2, batch, len(tiling.slabs.cells), PROJECTIONS), np.complex128)}


class Scan:
    """The pass over some arrays, each against its own terms, which are for sign +1.

    Attributes:
        responses: (batch, capacity, PROJECTIONS): each term's projections on a run at the origin.
    """

    def __init__(
        self,
        source: StoredSource,
        terms: Terms,
        tiling: Tiling,
        seed: int,
        zeros: Zeros,
        step_weights: ndarray | None = None,
        folded: Folded | None = None,
    ) -> None:
        """`zeros` report the `projections_layout`. `folded` gets the sums of the runs, which must tile them evenly."""
        self._backend = backend = terms.backend
        self._source, self._tiling, self._folded, self._zeros = source, tiling, folded, zeros
        drawn, run_weights = random_weights(seed, len(tiling.steps.cells), len(tiling.runs.cells))
        self._step_weights = drawn if step_weights is None else step_weights
        self._weights = {
            "step_weights": backend.constant(self._step_weights, np.float64),
            "run_weights": backend.constant(run_weights, np.float64),
            "step_pitch": drawn.shape[1],
            "run_pitch": run_weights.shape[1],
        }
        self._projections = zeros["projections"]
        self._project_arrays()
        self._project_terms(terms)

    def _project_arrays(self) -> None:
        source, backend, corners, out = self._source, self._backend, self._tiling.slabs.cells, self._projections[0]
        if source.readable_in_place(backend):
            places = np.add.outer(source.offsets(backend), corners @ np.array(source.array.strides)).ravel()
            return self._project_slabs(source.array, places, np.arange(source.batch), slice(None), out)
        for row, number in np.ndindex(source.batch, len(corners)):
            slab = backend.to_device(source.take([row]).copy_of_box(corners[number], self._tiling.box))
            self._project_slabs(slab, np.zeros(1, int), np.array([row]), slice(number, number + 1), out[row, number])

    def _run_rows(self, rows: ndarray, slabs: slice, count: int) -> tuple[ndarray, ndarray, ndarray]:
        """The tables of the RunRows in scan.cu, for these slabs of these arrays: `count` in all."""
        runs = len(self._tiling.runs.cells)
        if self._folded is None:
            return np.zeros(count, int), np.zeros(runs, int), np.full(count, runs)
        slab_rows, run_rows, shared_runs = rows_of_runs(self._tiling, self._folded.fold.shape)
        signal_pitch, bin_pitch = self._folded.pitches
        first_rows = np.add.outer(rows * signal_pitch, slab_rows[slabs] * bin_pitch).ravel()
        return first_rows, run_rows * bin_pitch, np.tile(shared_runs[slabs], len(rows))

    def _project_slabs(self, array: Array, offsets: ndarray, rows: ndarray, slabs: slice, out: Array) -> None:
        backend, strides = self._backend, np.array(array.strides)
        runs, steps = self._tiling.runs.cells, self._tiling.steps.cells
        # The whole numbers share an upload.
        tables = offsets, runs @ strides, *self._run_rows(rows, slabs, len(offsets))
        parts = backend.constant(np.concatenate(tables))
        ends = np.cumsum([len(table) for table in tables]).tolist()
        names = "slab_offsets", "run_offsets", "slab_rows", "run_rows", "shared_runs"
        fold: dict[str, Any] = {"folded": parts, **_NO_FOLD}
        if self._folded:
            fold = {**self._folded.arguments, "gain": 1 / (self._folded.fold.bin_count * math.sqrt(len(steps)))}
        backend.bind(
            "project_array",
            Grid(len(offsets), _SLAB_THREADS, len(runs) * len(steps) * array.dtype.itemsize / 16 / _SLAB_THREADS),
            element_arguments(array),
            self._weights,
            fold,
            {name: parts[start:end] for name, start, end in zip(names, [0, *ends], ends, strict=False)},
            projections=out,
            array=array,
            float_weights=backend.constant(self._step_weights.repeat(1 + (array.dtype.kind == "c"), 1), np.float32),
            runs=len(runs),
            steps=len(steps),
            stride=int(steps[min(1, len(steps) - 1)] @ strides),
        )()

    def _project_terms(self, terms: Terms) -> None:
        backend, tiling, weights, slabs = self._backend, self._tiling, self._weights, len(self._tiling.slabs.cells)
        self.responses, shares = backend.xp.empty((2, terms.batch, terms.capacity, PROJECTIONS), np.complex128)
        shared = {
            **terms.arguments,
            **weights,
            **digit_arguments(terms.shape, backend),
            "responses": self.responses,
            "shares": shares,
            "step_turns": backend.constant(tiling.steps.turns, np.float64),
            "run_turns": backend.constant(tiling.runs.turns, np.float64),
            "slab_turns": backend.constant(tiling.slabs.turns, np.float64),
            "slabs": slabs,
            "slab_pitch": tiling.slabs.turns.shape[1],
            "projections": self._projections[1],
        }
        waves = weights["step_pitch"] + weights["run_pitch"]
        backend.bind("weigh_terms", Grid(terms.batch, terms.capacity, _WAVE_COST * waves), shared)()
        groups = -(-terms.capacity // backend.terms_in_group)
        backend.bind("project_terms", Grid(terms.batch * groups, slabs, _WAVE_COST * backend.terms_in_group), shared)()

    @np.errstate(all="ignore")
    def misfits(self) -> tuple[ndarray, dict[int, Exception]]:
        """Each array's Misfit, over the RMS of its slabs; and by row, an error for any with NaN or infinity."""
        tiling = self._tiling
        sizes = np.abs(np.subtract(*self._zeros.report["projections"])) / math.sqrt(
            math.prod(tiling.run) * len(tiling.runs.cells)
        )
        units = np.maximum(sizes.max((1, 2)), 1e-300)
        powers = np.square(sizes / units[:, None, None]).mean(2)
        misfits, largest = np.zeros(len(units), record_dtype("Misfit")), powers.max(1)
        misfits["samples"], misfits["rms"] = powers.shape[1], units * np.sqrt(powers.mean(1))
        misfits["worst"] = units * np.sqrt(largest)
        misfits["peers"] = np.square(powers).sum(1) / np.maximum(largest * largest, 1e-300)
        errors: dict[int, Exception] = {}
        for row in np.flatnonzero(~np.isfinite(units)).tolist():
            misfits[row], source = Misfit(powers.shape[1], math.inf, math.inf, 1), self._source.take([row])
            slabs = (
                source.copy_of_box(corner, tiling.box) for corner in tiling.slabs.cells[~np.isfinite(sizes[row]).all(1)]
            )
            if not all(math.isfinite(float(abs(slab.view(np.float64)).max())) for slab in slabs):
                errors[row] = nonfinite(source)
        return misfits, errors


def plain_scan(source: StoredSource, terms: Terms, options: Options, seed: int) -> Scan:
    tiling = tiling_of(source, options, terms.backend)
    return Scan(source, terms, tiling, seed, Zeros(terms.backend, projections_layout(tiling, terms.batch), {}))
