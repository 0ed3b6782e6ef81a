"""The random weights of the scan's projections. Each table is (PROJECTIONS, cells), and exact in single precision."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy import ndarray

from .._backends import KERNEL
from .._core.caches import kept
from .._sampling.tiling import Tiling
from .._sampling.waves import padded

PROJECTIONS = KERNEL.PROJECTIONS
# Keeps the weights apart from the random choices of every attempt.
_STREAM = 2**32
# Flat weights take milliseconds to make, so all seeds share this many draws.
FLAT_DRAWS = 8
# Short runs serve in the strongest noise, where flatness matters most, and they are the quickest to flatten.
_FEWEST_FLATTENINGS, _MOST_FLATTENINGS, _FLATTENED_WEIGHTS = 16, 64, 2**13
_OVERSAMPLING = 8
# Between the frequencies at which it is measured, the response dips by less than this factor.
_DIP = 0.99


def _random_weights(seed: int, *counts: int) -> list[ndarray]:
    """Of mean square 1. None is small, so no single element can hide; and their sizes vary, so no two can cancel."""
    rng = np.random.default_rng([seed, _STREAM])
    draws = (rng.uniform(-1, 1, (PROJECTIONS, count)) for count in counts)
    return [padded(((each + np.copysign(0.5, each)) * math.sqrt(12 / 13)).astype(np.float32)) for each in draws]


@kept(4 * FLAT_DRAWS)
def flat_weights(sides: tuple[int, ...], draw: int) -> tuple[ndarray, float]:
    """For a box in C order, which is whole on all axes but the first. And their least response to a wave.

    The weights of each element have a mean square of 1, and so, nearly, have the responses to each wave. Random ones
    would be all but blind to some. They come from making each of the two true in turn.
    """
    weights = np.random.default_rng([draw, _STREAM]).standard_normal((PROJECTIONS, *sides))
    lengths = (_OVERSAMPLING * sides[0], *sides[1:])

    def sizes_of(table: ndarray) -> ndarray:
        return np.sqrt(np.mean(abs(table) ** 2, 0))

    for _ in range(min(max(_FLATTENED_WEIGHTS // math.prod(sides), _FEWEST_FLATTENINGS), _MOST_FLATTENINGS)):
        responses = scipy.fft.rfftn(weights, lengths)
        weights = scipy.fft.irfftn(responses / sizes_of(responses), lengths)[:, : sides[0]]
        weights = (weights / sizes_of(weights)).astype(np.float32)
    least = _DIP * float(sizes_of(scipy.fft.rfftn(weights, lengths)).min()) / math.sqrt(math.prod(sides))
    return padded(weights.reshape(PROJECTIONS, -1)), least


def draw_weights(tiling: Tiling, are_flat: bool, is_complex: bool, seed: int) -> dict[str, ndarray]:
    """As scan.cu takes them."""
    of_steps, of_runs = _random_weights(seed, len(tiling.steps.cells), len(tiling.runs.cells))
    of_steps = flat_weights(tiling.run_sides, seed % FLAT_DRAWS)[0] if are_flat else of_steps
    of_parts = of_steps.repeat(1 + is_complex, 1)
    doubles = {"step_weights": of_steps, "run_weights": of_runs, "double_weights": of_parts}
    return {name: table.astype(float) for name, table in doubles.items()} | {"float_weights": of_parts}


def least_response(tiling: Tiling, seed: int) -> float:
    return flat_weights(tiling.run_sides, seed % FLAT_DRAWS)[1]
