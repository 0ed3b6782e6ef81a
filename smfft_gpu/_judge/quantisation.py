"""Samples that were rounded to whole steps. Without noise to spread it, their rounding has peaks, yet is no signal."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import Array
from .._core.arrays import to_host
from .._options import Options
from .._sources import Source, StoredSource
from .._sources.arrays import take_cells
from .precision import EPSILON

# Below this size, a signed array without hints is transformed exactly as it is, noise and all.
_LEAST_DENOISED = 2**16
# Rounding leaves about its RMS: less in a short period, and a quarter more if it was towards zero.
_LEAST_RMS, _MOST_RMS = 0.4, 1.5
# The terms must stand this far above its peaks, or those may be the rest of a tail.
_GAP = 4
# White noise with this share of the rounding's power has spread its peaks.
_SPREAD_SHARE = 0.8
# Values that span fewer steps, or are fewer, are a pattern and not a measurement.
_FEWEST_STEPS, _FEWEST_VALUES = 8, 4
_PROBES = 1024
# A step must be this many times the dtype's own rounding, and each value this close to a whole number of steps.
_LEAST_STEP, _STEP_TOLERANCE = 8, 0.1


def leaves_out_noise(options: Options) -> bool:
    hinted = options.sparsity is not None or options.noise or options.nonnegative
    return bool((hinted or options.size >= _LEAST_DENOISED) and (options.noise != 0 or options.nonnegative))


class Quantum(NamedTuple):
    """The step between the values of a sample's part, and the RMS error of a sample; both 0 if there is none."""

    step: float = 0.0
    rms: float = 0.0

    @property
    def tallest_spur(self) -> float:
        """No peak of rounding reaches this size; the offset of rounding down does."""
        return self.step / 3

    @property
    def dither(self) -> float:
        """The power of white noise from which on there are no spurs, over that of the tallest."""
        return self.step and _SPREAD_SHARE * (self.rms / self.tallest_spur) ** 2

    def is_spread_by(self, white_noise: float) -> bool:
        return white_noise >= math.sqrt(_SPREAD_SHARE) * self.rms

    def explains(self, rms: float, tallest: float, smallest_term: float) -> bool:
        """Whether a residual with this RMS and tallest peak is its rounding."""
        is_as_strong = _LEAST_RMS * self.rms < rms < _MOST_RMS * self.rms
        return is_as_strong and tallest < self.tallest_spur and _GAP * tallest < smallest_term < math.inf


def _step_of(values: ndarray, epsilon: float) -> float:
    """For distinct, sorted values: their least gap if it divides the others, or else a power of two that does."""
    gaps, least = np.diff(values), _LEAST_STEP * epsilon * float(abs(values).max())
    mantissas, exponents = np.frexp(gaps)
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    power_of_two = float(np.ldexp(whole & -whole, exponents - 53).min())
    if (step := float(gaps.min())) <= least:
        return 0.0
    # The least gap has the dtype's rounding, which would add up over a long one.
    for longest in 16, 256, math.inf:
        short = gaps[gaps < longest * step]
        step = float(short.sum() / np.rint(short / step).sum())
    return (
        step
        if abs(gaps / step - np.rint(gaps / step)).max() < _STEP_TOLERANCE
        else power_of_two * (power_of_two > least)
    )


@lru_cache(maxsize=8)
def _probe_cells(shape: tuple[int, ...]) -> ndarray:
    return np.random.default_rng(0).integers(shape, size=(_PROBES, len(shape)))


def quantum_of(source: Source, options: Options, elements: Array | None) -> Quantum:
    """That of an array of integers. If its `elements` are at hand, also of any numbers that were scaled from such."""
    wants_every_term = options.min_amplitude or options.noise == 0 or options.goal or not leaves_out_noise(options)
    if wants_every_term or not isinstance(source, StoredSource):
        return Quantum()
    step, is_complex = source.quantum, source.array.dtype.kind == "c"
    if elements is not None:
        probes = to_host(take_cells(elements, _probe_cells(tuple(elements.shape))))
        values = np.unique((probes.real, probes.imag) if is_complex else probes).astype(np.float64)
        if len(values) < _FEWEST_VALUES or not abs(values).max() < 1e300:
            return Quantum()
        step = max(step, _step_of(values, max(source.epsilon, EPSILON)))
        step *= bool(values[-1] - values[0] >= _FEWEST_STEPS * step)
    return Quantum(step, step * math.sqrt((1 + is_complex) / 12))
