"""Telling noise from spikes and bursts, whose spectrum may be just as flat: noise is spread over all the elements."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array, clear
from .._core.arrays import to_host
from .._sampling.points import Points
from .._sampling.spots import SIDE, Spots
from .._sources import StoredSource
from .._terms.lists import Lists
from .findings import Findings

_BLOCKS, _HEIGHT = 2, 16
EVEN_SPOTS = _BLOCKS * _HEIGHT * SIDE
# With each spot's power cut off at this many times the mean, Gaussian noise keeps over 90% of it, Student's t with
# three degrees of freedom 60%, and a burst on a tenth of the elements under 40%.
_CUT_OFF, _LEAST_KEPT = 4, 0.45


@lru_cache(maxsize=4)
def _spots(shape: tuple[int, ...]) -> Spots:
    cells = np.random.default_rng(0).integers(shape, size=(_BLOCKS, _HEIGHT + SIDE, len(shape)))
    return Spots(cells[:, :_HEIGHT], cells[:, _HEIGHT:], shape)


def look_at_evenness(source: StoredSource, lists: Lists, findings: Findings, rows: ndarray) -> tuple[Points, Array]:
    """Sets it in the evidence of these rows, which are the source's. Returns the points and the samples."""
    options, backend, evidence = findings.options, findings.backend, findings.evidence
    spots, samples = _spots(options.shape), backend.xp.empty((len(rows), EVEN_SPOTS), np.complex128)
    source.read(points := Points([spots], options, backend), samples)
    (model,) = spots.models(lists.table(rows, options, backend))
    backend.record([clear(model.buffer), *model.steps])()
    with np.errstate(all="ignore"):
        powers = np.square(abs(to_host(samples - model.buffer)) / evidence["check"]["noise"][rows, None])
    are_even = np.minimum(powers, _CUT_OFF).mean(1) > _LEAST_KEPT
    evidence["evenness"][rows] = np.where(are_even, KERNEL.EVEN, KERNEL.UNEVEN)
    return points, samples
