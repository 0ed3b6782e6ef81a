"""Telling noise from spikes and bursts, whose spectrum may be just as flat: noise is spread over all the elements."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array, Grid, Layouts, Zeros
from .._core.caches import kept
from .._sampling.points import Points
from .._sampling.spots import SIDE, Spots
from .._sources import ConstantCells, StoredSource
from .._terms.lists import Lists
from .._terms.table import Terms
from .findings import Findings

_BLOCKS, _HEIGHT = 2, 16
EVEN_SPOTS = _BLOCKS * _HEIGHT * SIDE
# With each spot's power cut off at this many times the mean, Gaussian noise keeps over 90% of it, Student's t with
# three degrees of freedom 60%, and a burst on a tenth of the elements under 40%.
_CUT_OFF, _LEAST_KEPT = 4, 0.45


@kept(4)
def _spots(shape: tuple[int, ...], sign: int) -> Spots:
    cells = sign * np.random.default_rng(0).integers(shape, size=(_BLOCKS, _HEIGHT + SIDE, len(shape))) % shape
    return Spots(cells[:, :_HEIGHT], cells[:, _HEIGHT:], shape)


def evenness_layouts(batch: int) -> tuple[Layouts, Layouts]:
    """Of the zeros that `measure_evenness` needs: the reported ones, and the scratch."""
    return {"kept_powers": ((batch,), np.float64)}, {"spot_model": ((batch, EVEN_SPOTS), np.complex128)}


def measure_evenness(source: StoredSource, terms: Terms, zeros: Zeros, units: Array, powers: Array) -> Array:
    """The terms are for sign +1. Each row of `powers` starts with that of the noise, in its signal's unit.

    Returns the samples.
    """
    backend, spots, model = terms.backend, _spots(terms.shape, 1), zeros["spot_model"]
    samples = backend.xp.empty(model.shape, np.complex128)
    source.read(ConstantCells(spots.host_cells, terms.shape, backend), samples)
    spots.bind_evaluation(terms, model)()
    given = {"samples": samples, "model": model, "count": EVEN_SPOTS, "units": units, "cut_off": _CUT_OFF}
    noise = {"noise_powers": powers, "power_pitch": powers.shape[1]}
    backend.bind("sum_cut_misfits", Grid(terms.batch, EVEN_SPOTS, 2), given, noise, kept=zeros["kept_powers"])()
    return samples


def evenness_of(zeros: Zeros) -> ndarray:
    return np.where(zeros.report["kept_powers"] > _LEAST_KEPT * EVEN_SPOTS, KERNEL.EVEN, KERNEL.UNEVEN)


def look_at_evenness(source: StoredSource, lists: Lists, findings: Findings, rows: ndarray) -> tuple[Points, Array]:
    """Sets it in the evidence of these rows, which are the source's. Returns the points and the samples."""
    options, backend, evidence = findings.options, findings.backend, findings.evidence
    zeros, terms = Zeros(backend, *evenness_layouts(len(rows))), lists.table(rows, options, backend, options.sign)
    units = backend.table(evidence["check"]["noise"][rows], np.float64)
    samples = measure_evenness(source, terms, zeros, units, backend.constant(np.ones((len(rows), 1)), np.float64))
    evidence["evenness"][rows] = evenness_of(zeros)
    return Points([_spots(options.shape, options.sign)], options, backend), samples
