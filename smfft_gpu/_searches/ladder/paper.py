"""preset="paper": the constants of Algorithms 2 to 4, with the parameters of the paper's experiments."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core.integers import primes_between
from ..._fit.solve import fit_view_count
from ..._options import Options
from ..._sampling.geometry import draw_primes

_ALPHA, _DELTA, _DYNAMIC_RANGE = 0.15, 0.1, 3


class PaperConstants(NamedTuple):
    bins: int  # K
    trials: int  # L
    window_width: float  # sigma / M
    level: float  # delta mu / 2


def constants(options: Options, terms: int) -> PaperConstants:
    spread = options.dynamic_range or _DYNAMIC_RANGE
    crowd, tail = math.log(2 * terms * spread / _DELTA), math.log(2 * spread / _DELTA)
    return PaperConstants(
        bins=math.ceil(max(8, 2 / _ALPHA) / math.pi * terms * math.sqrt(crowd * tail)),
        trials=math.ceil(math.log(options.failure_probability, _ALPHA)),
        window_width=_ALPHA / (2 * terms * math.sqrt(crowd)),
        level=_DELTA * (options.min_amplitude or 0) / 2,
    )


def draw_view_sizes(options: Options, rng: np.random.Generator, terms: int, depth: int, check_bins: float) -> list[int]:
    """Algorithm 4's primes, from the first 4 R log_R N above R, and then one for the check."""
    pool, least = math.ceil(4 * terms * max(1, math.log(options.size) / math.log(terms))), max(terms, depth)
    ceiling = (pool + least) * 2 * math.log(pool + least)  # twice what the prime number theorem says
    fitted = rng.choice(primes_between(least, ceiling)[:pool], fit_view_count(options))
    return fitted.tolist() + draw_primes(rng, check_bins, 1)
