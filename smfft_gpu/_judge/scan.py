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

from .._arrays import to_host
from .._backends import Array, Backend, Grid
from .._fit.terms import Terms
from .._options import Options
from .._sampling.waves import TERMS_IN_GROUP, digit_arguments, padded
from .._sources import StoredSource, refuse_nonfinite
from .._sources.arrays import element_arguments
from .evidence import Misfit
from .tiling import MOST_SLAB, Tiling, slab_size, tile

# As in scan.cu.
_PROJECTIONS = 4
# Keeps the weights apart from the random choices of every attempt.
_STREAM = 2**32
_WAVE_COST = 4  # nanoseconds


def _draw_weights(rng: np.random.Generator, count: int) -> ndarray:
    """Of mean square 1. None is small, so no single element can hide; and their sizes vary, so no two can cancel."""
    uniform = rng.uniform(-1, 1, (_PROJECTIONS, count))
    return padded((uniform + np.copysign(0.5, uniform)) * math.sqrt(12 / 13))


def _project_slabs(
    array: Array, offsets: ndarray, tiling: Tiling, weights: dict[str, Any], out: Array, backend: Backend
) -> None:
    strides, runs, steps = np.array(array.strides), tiling.runs.cells, tiling.steps.cells
    backend.bind(
        "project_array",
        Grid(len(offsets), len(steps), len(runs) * array.dtype.itemsize / 16),
        element_arguments(array),
        weights,
        projections=out,
        array=array,
        slab_offsets=backend.table(offsets),
        run_offsets=backend.table(runs @ strides),
        runs=len(runs),
        steps=len(steps),
        stride=int(steps[min(1, len(steps) - 1)] @ strides),
    )()


def _project_terms(terms: Terms, tiling: Tiling, weights: dict[str, Any], out: Array) -> None:
    backend = terms.backend
    shared = {
        **terms.arguments,
        **weights,
        **digit_arguments(terms.shape, backend),
        "shares": backend.xp.empty((terms.batch, terms.capacity, _PROJECTIONS), np.complex128),
        "step_turns": backend.table(tiling.steps.turns, np.float64),
        "run_turns": backend.table(tiling.runs.turns, np.float64),
        "slab_turns": backend.table(tiling.slabs.turns, np.float64),
        "slabs": out.shape[1],
        "slab_pitch": tiling.slabs.turns.shape[1],
        "projections": out,
    }
    backend.bind(
        "weigh_terms",
        Grid(terms.batch, terms.capacity, _WAVE_COST * (weights["step_pitch"] + weights["run_pitch"])),
        shared,
    )()
    groups = -(-terms.capacity // TERMS_IN_GROUP)
    backend.bind("project_terms", Grid(terms.batch * groups, out.shape[1], _WAVE_COST * TERMS_IN_GROUP), shared)()


def _misfit(differences: ndarray, source: StoredSource, tiling: Tiling) -> Misfit:
    corners = tiling.slabs.cells
    sizes = differences / math.sqrt(len(tiling.steps.cells) * len(tiling.runs.cells))
    overflowing = corners[~np.isfinite(sizes).all(1)]
    for corner in overflowing:
        refuse_nonfinite(float(abs(source.copy_of_box(corner, tiling.box).view(np.float64)).max()), source)
    if len(overflowing):
        return Misfit(len(corners), math.inf, math.inf, 1)
    unit = max(float(sizes.max()), 1e-300)
    powers = np.square(sizes / unit).mean(1)
    return Misfit(len(corners), unit * math.sqrt(powers.mean()), unit * math.sqrt(powers.max()), 1)


def _compare(
    source: StoredSource, offsets: list[int], terms: Terms, options: Options, seed: int
) -> tuple[ndarray, Tiling]:
    """How far each projection of each signal's array lies from that of its terms, which are for sign +1.

    The arrays are like the source's, and lie at these offsets from it.
    """
    array, backend = source.array, terms.backend
    in_place = source.readable_in_place(backend)
    # Each slab that is loaded costs a call, and may decompress chunks that reach far past it.
    elements = MOST_SLAB if source.is_lazy else slab_size(options.size)
    tiling = tile(options.shape, array.strides if in_place else None, elements)
    corners, rng = tiling.slabs.cells, np.random.default_rng([seed, _STREAM])
    weights: dict[str, Any] = {}
    for name, level in ("step", tiling.steps), ("run", tiling.runs):
        table = _draw_weights(rng, len(level.cells))
        weights |= {f"{name}_weights": backend.table(table, np.float64), f"{name}_pitch": table.shape[1]}

    projections = backend.xp.zeros((2, terms.batch, len(corners), _PROJECTIONS), np.complex128)
    if in_place:
        places = np.add.outer(offsets, corners @ np.array(array.strides)).ravel()
        _project_slabs(array, places, tiling, weights, projections[0], backend)
    else:
        for number, corner in enumerate(corners):
            slab = backend.to_device(source.copy_of_box(corner, tiling.box))
            _project_slabs(slab, np.zeros(1, int), tiling, weights, projections[0, 0, number], backend)
    _project_terms(terms, tiling, weights, projections[1])
    with np.errstate(all="ignore"):
        return np.abs(np.subtract(*to_host(projections))), tiling


def scan(
    source: StoredSource, indices: Array, amplitudes: Array, options: Options, backend: Backend, seed: int
) -> Misfit:
    """The RMS misfit of each slab."""
    terms = Terms.listing(options.shape, backend, options.sign * indices, amplitudes)
    (differences,), tiling = _compare(source, [0], terms, options, seed)
    return _misfit(differences, source, tiling)


def scan_together(
    sources: Sequence[Any],
    indices: Array,
    values: Array,
    tally: Array,
    options: Options,
    backend: Backend,
    seed: int,
) -> list[Misfit | None]:
    """The same for a batch on a GPU, in as few launches. None for each array that needs a scan of its own.

    `values` are as the results give them, with the norm's scale.
    """
    if not (offsets := sources[0].offsets_on_gpu(sources, backend)):
        return [None] * len(sources)
    terms = Terms.listings(options.shape, backend, options.sign * indices, values / options.scale, tally)
    differences, tiling = _compare(sources[0], offsets, terms, options, seed)
    return [
        _misfit(own, source, tiling) if np.isfinite(own).all() else None
        for own, source in zip(differences, sources, strict=True)
    ]
