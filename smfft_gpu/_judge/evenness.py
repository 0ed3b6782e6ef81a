"""Telling noise from spikes and bursts, whose spectrum may be just as flat: noise is spread over all the elements."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._backends import Array, Backend
from .._core.arrays import to_host
from .._options import Options
from .._sampling.points import Points
from .._sampling.spots import SIDE, Spots
from .._terms.table import Terms

_BLOCKS, _HEIGHT = 2, 16
EVEN_SPOTS = _BLOCKS * _HEIGHT * SIDE
# With each spot's power cut off at this many times the mean, Gaussian noise keeps over 90% of it, Student's t with
# three degrees of freedom 60%, and a burst on a tenth of the elements under 40%.
_CUT_OFF, _LEAST_KEPT = 4, 0.45


@lru_cache(maxsize=4)
def _spots(shape: tuple[int, ...]) -> Spots:
    cells = np.random.default_rng(0).integers(shape, size=(_BLOCKS, _HEIGHT + SIDE, len(shape)))
    return Spots(cells[:, :_HEIGHT], cells[:, _HEIGHT:], shape)


def even_spots(options: Options, backend: Backend) -> Points:
    return Points([_spots(options.shape)], options, backend)


def are_even(samples: Array, terms: Terms, noises: Sequence[float]) -> list[bool]:
    """From (batch, EVEN_SPOTS) samples at `even_spots`: whether each residual, of this RMS, is spread evenly."""
    (model,) = _spots(terms.shape).models(terms)
    terms.backend.record(model.steps)()
    with np.errstate(all="ignore"):
        powers = np.square(abs(to_host(samples - model.arguments["model"])) / np.array(noises)[:, None])
    return (np.minimum(powers, _CUT_OFF).mean(1) > _LEAST_KEPT).tolist()
