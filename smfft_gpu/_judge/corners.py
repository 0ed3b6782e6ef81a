"""On a grid, the rounding of float32 phases grows with them, from the origin to the far corner.

The two corners are mirror images, so missing terms would show as much in one as in the other.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from .._backends import Backend
from .._options import Options
from .._sampling.points import Points
from .._sampling.spots import SIDE, Spots
from .._sources import Cells
from .proposals import Proposal
from .readings import Reading

# A corner is this share of each axis that is long enough, and is sampled in this many blocks of spots.
_CORNER, _CORNER_BLOCKS = 1 / 8, 4
# The far corner's misfit passes the origin's by the first factor, and the whole grid's by about the second.
_LEAST_GROWTH, _CORNER_OVER_GRID = 1.5, 1.5
# A swell or a late burst grows towards the far corner too, so no more than this share is put down to rounding that way.
_COARSEST_GROWTH = 0.03


def measure_growth(
    read: Callable[[Cells, float], ndarray],
    proposal: Proposal,
    options: Options,
    backend: Backend,
    rng: np.random.Generator,
) -> float:
    """The rounding over the signal's RMS, or 0 if none shows. `read` gives the samples in multiples of a unit."""
    shape, evidence = np.array(options.shape), proposal.evidence
    sides = np.where(_CORNER * shape >= 1, _CORNER * shape, shape).astype(np.int64)
    near = 1 + rng.integers(sides, size=(_CORNER_BLOCKS, SIDE, len(shape)))

    def misfit_at(cells: ndarray) -> float:
        points = Points([Spots(0 * cells[:, :1], options.sign * cells % shape, options.shape)], options, backend)
        samples = backend.to_device(read(points, evidence.peak))
        reading = Reading(points, samples, np.array([evidence.peak]))
        return reading.misfits(proposal.support, proposal.values / options.scale, evidence.sizes.norm)[0].rms

    may_be_rounding = (sides < shape).any() and evidence.check.noise < _COARSEST_GROWTH * evidence.signal
    if may_be_rounding and (far := misfit_at(-near)) > _LEAST_GROWTH * misfit_at(near):
        return min(far / _CORNER_OVER_GRID, evidence.check.noise) / evidence.signal
    return 0.0
