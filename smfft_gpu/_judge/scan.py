"""The full check: one pass over every element of a stored array; see scan.cu.

Each slab is projected on a few random tensors, and so are the terms. The difference is the projection of the
slab's residual, whose square has the residual's energy as its mean. Unlike the array's energy, it changes with
a flipped sign, and is linear in a small error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid
from .._core.arrays import to_host
from .._fit.folded import Folded
from .._options import Options
from .._sampling.waves import TERMS_IN_GROUP, digit_arguments
from .._sources import StoredSource, refuse_nonfinite
from .._sources.arrays import element_arguments
from .._terms.table import Terms
from .evidence import Misfit
from .tiling import MOST_SLAB, Tiling, rows_of_runs, slab_size, tile
from .weights import PROJECTIONS, random_weights

_WAVE_COST = 4  # nanoseconds
# On a GPU, this many threads share a slab.
_SLAB_THREADS = 256


def tiling_of(source: StoredSource, options: Options, backend: Backend, run: tuple[int, ...] | None = None) -> Tiling:
    # Each slab that is loaded costs a call, and may decompress chunks that reach far past it.
    elements = MOST_SLAB if source.is_lazy else slab_size(options.size)
    return tile(options.shape, source.array.strides if source.readable_in_place(backend) else None, elements, run)


class Scan:
    """The pass over some arrays, each against its own terms, which are for sign +1.

    Attributes:
        responses: (batch, capacity, PROJECTIONS): each term's projections on a run at the origin.
    """

    def __init__(
        self,
        sources: Sequence[StoredSource],
        terms: Terms,
        tiling: Tiling,
        seed: int,
        step_weights: ndarray | None = None,
        folded: Folded | None = None,
    ) -> None:
        """Several arrays must have `offsets_of`. `folded` gets the sums of the runs, which must tile them evenly."""
        self._backend = backend = terms.backend
        self._tiling, self._folded = tiling, folded
        drawn, run_weights = random_weights(seed, len(tiling.steps.cells), len(tiling.runs.cells))
        self._step_weights = drawn if step_weights is None else step_weights
        self._weights = {
            "step_weights": backend.table(self._step_weights, np.float64),
            "run_weights": backend.table(run_weights, np.float64),
            "step_pitch": drawn.shape[1],
            "run_pitch": run_weights.shape[1],
        }
        self._projections = backend.xp.zeros((2, terms.batch, len(tiling.slabs.cells), PROJECTIONS), np.complex128)
        self._project_arrays(sources)
        self._project_terms(terms)

    def _project_arrays(self, sources: Sequence[StoredSource]) -> None:
        source, corners, out = sources[0], self._tiling.slabs.cells, self._projections[0]
        if offsets := source.offsets_of(sources, self._backend):
            places = np.add.outer(offsets, corners @ np.array(source.array.strides)).ravel()
            return self._project_slabs(source.array, places, slice(None), out)
        for number, corner in enumerate(corners):
            slab = self._backend.to_device(source.copy_of_box(corner, self._tiling.box))
            self._project_slabs(slab, np.zeros(1, int), slice(number, number + 1), out[0, number])

    def _run_rows(self, slabs: slice, count: int) -> tuple[ndarray, ndarray, ndarray]:
        """The tables of the RunRows in scan.cu, for these slabs of each array: `count` in all."""
        runs = len(self._tiling.runs.cells)
        if self._folded is None:
            return np.zeros(count, int), np.zeros(runs, int), np.full(count, runs)
        slab_rows, run_rows, shared_runs = rows_of_runs(self._tiling, self._folded.fold.shape)
        first_rows = np.arange(self._folded.batch) * self._folded.fold.bin_count
        return np.add.outer(first_rows, slab_rows[slabs]).ravel(), run_rows, np.resize(shared_runs[slabs], count)

    def _project_slabs(self, array: Array, offsets: ndarray, slabs: slice, out: Array) -> None:
        backend, strides = self._backend, np.array(array.strides)
        runs, steps = self._tiling.runs.cells, self._tiling.steps.cells
        # The whole numbers share an upload.
        tables = offsets, runs @ strides, *self._run_rows(slabs, len(offsets))
        parts = backend.table(np.concatenate(tables))
        ends = np.cumsum([len(table) for table in tables]).tolist()
        names = "slab_offsets", "run_offsets", "slab_rows", "run_rows", "shared_runs"
        fold: dict[str, Any] = {"folded": parts, "width": 0, "single": 0, "real": 0, "gain": 0}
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
            float_weights=backend.table(self._step_weights.repeat(1 + (array.dtype.kind == "c"), 1), np.float32),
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
            "step_turns": backend.table(tiling.steps.turns, np.float64),
            "run_turns": backend.table(tiling.runs.turns, np.float64),
            "slab_turns": backend.table(tiling.slabs.turns, np.float64),
            "slabs": slabs,
            "slab_pitch": tiling.slabs.turns.shape[1],
            "projections": self._projections[1],
        }
        waves = weights["step_pitch"] + weights["run_pitch"]
        backend.bind("weigh_terms", Grid(terms.batch, terms.capacity, _WAVE_COST * waves), shared)()
        groups = -(-terms.capacity // TERMS_IN_GROUP)
        backend.bind("project_terms", Grid(terms.batch * groups, slabs, _WAVE_COST * TERMS_IN_GROUP), shared)()

    def differences(self) -> ndarray:
        """(batch, slabs, PROJECTIONS) estimates of each slab's RMS misfit."""
        with np.errstate(all="ignore"):
            sizes = np.abs(np.subtract(*to_host(self._projections)))
        return sizes / math.sqrt(len(self._tiling.steps.cells) * len(self._tiling.runs.cells))


def slab_misfits(differences: ndarray) -> list[Misfit | None]:
    """For each array. None if it has a projection that is not finite: `scan` tells why."""
    units = np.maximum(differences.max((1, 2)), 1e-300)
    with np.errstate(invalid="ignore"):
        powers = np.square(differences / units[:, None, None]).mean(2)
    rows = np.stack([powers.sum(1), np.square(powers).sum(1), powers.max(1), units], 1).tolist()
    return [Misfit.of_powers(powers.shape[1], *row) if math.isfinite(row[-1]) else None for row in rows]


def scan(
    source: StoredSource, indices: Array, amplitudes: Array, options: Options, backend: Backend, seed: int
) -> Misfit:
    """The RMS misfit of each slab."""
    terms, tiling = (
        Terms.listing(options.shape, backend, options.sign * indices, amplitudes),
        tiling_of(source, options, backend),
    )
    differences = Scan([source], terms, tiling, seed).differences()
    for corner in tiling.slabs.cells[~np.isfinite(differences[0]).all(1)]:
        refuse_nonfinite(float(abs(source.copy_of_box(corner, tiling.box).view(np.float64)).max()), source)
    return slab_misfits(differences)[0] or Misfit(len(tiling.slabs.cells), math.inf, math.inf, 1)


def scan_together(
    sources: Sequence[Any],
    indices: Array,
    values: Array,
    tally: Array,
    options: Options,
    backend: Backend,
    seed: int,
) -> list[Misfit | None]:
    """The same for a batch, in as few launches. None for each array that needs a scan of its own.

    `values` are as the results give them, with the norm's scale.
    """
    if not sources[0].offsets_of(sources, backend):
        return [None] * len(sources)
    terms = Terms.listings(options.shape, backend, options.sign * indices, values / options.scale, tally)
    return slab_misfits(Scan(sources, terms, tiling_of(sources[0], options, backend), seed).differences())
