"""Samples that were rounded to whole steps. Without noise to spread it, their rounding has peaks, yet is no signal."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Backend
from .._core.arrays import to_host
from .._core.caches import kept
from .._options import Options
from .._sources import ConstantCells, Source, StoredSource, is_in_memory
from .._sources.arrays import take_cells
from .evidence import Quantum
from .precision import EPSILON

# Below this size, a signed array without hints is transformed exactly as it is, noise and all.
_LEAST_DENOISED = 2**16
# A list without a term this far below its norm holds no peaks of quantisation.
SPUR_DEPTH = 100
# White noise with this share of the rounding's power has spread its peaks.
_SPREAD_SHARE = 0.8
# Values that span fewer steps, or are fewer, are a pattern and not a measurement.
_FEWEST_STEPS, _FEWEST_VALUES = 8, 4
# The elements that tell the step, and the first few of them, which bound it.
_PROBES, _FIRST_PROBES = 1024, 32
# A step must be this many times the dtype's own rounding, and each value this close to a whole number of steps.
_LEAST_STEP, _STEP_TOLERANCE = 8, 0.1


def leaves_out_noise(options: Options) -> bool:
    hinted = options.sparsity is not None or options.noise or options.nonnegative
    return bool((hinted or options.size >= _LEAST_DENOISED) and (options.noise != 0 or options.nonnegative))


def tallest_spur(quantum: Quantum) -> float:
    """No peak of rounding reaches this size; the offset of rounding down does."""
    return quantum.step / KERNEL.STEP_OVER_SPUR


def spreading_noise(quantum: Quantum) -> float:
    """From this RMS on, white noise has spread the peaks."""
    return math.sqrt(_SPREAD_SHARE) * quantum.rms


def _with_step(step: Any, source: StoredSource) -> Quantum:
    return Quantum(step, step * math.sqrt((1 + (source.array.dtype.kind == "c")) / 12))


def _is_at_hand(source: StoredSource, options: Options) -> bool:
    return options.verify != "sampled" and is_in_memory(source.array)


def may_be_quantised(source: Source, options: Options, at_hand: bool = False) -> bool:
    """An array of integers may. If its elements are at hand, so may any numbers that were scaled from such."""
    if options.min_amplitude or options.noise == 0 or options.goal or not isinstance(source, StoredSource):
        return False
    return leaves_out_noise(options) and bool(at_hand or _is_at_hand(source, options) or source.quantum)


def step_of(values: ndarray, epsilon: float) -> float:
    """For distinct, sorted values: their least gap if it divides the others, or else a power of two that does."""
    if len(values) < _FEWEST_VALUES:
        return 0.0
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


@kept(8)
def _probe_cells(shape: tuple[int, ...]) -> ndarray:
    return np.random.default_rng(0).integers(shape, size=(_PROBES, len(shape)))


def quantum_of(source: Source, options: Options, loaded: StoredSource | None = None) -> Quantum:
    """For one signal. `loaded` has its elements, if they were all read."""
    if not (isinstance(source, StoredSource) and may_be_quantised(source, options, loaded is not None)):
        return Quantum()
    step = source.quantum
    if loaded or _is_at_hand(source, options):
        elements = (loaded or source).array
        probes = to_host(take_cells(elements, _probe_cells(tuple(elements.shape))))
        values = np.unique((probes.real, probes.imag) if probes.dtype.kind == "c" else probes).astype(np.float64)
        if len(values) < _FEWEST_VALUES or not abs(values).max() < 1e300:
            return Quantum()
        step = max(step, step_of(values, max(source.epsilon, EPSILON)))
        step *= bool(values[-1] - values[0] >= _FEWEST_STEPS * step)
    return _with_step(step, source)


def _largest_steps(source: StoredSource, backend: Backend) -> ndarray:
    """No array's step passes the least gap between a few of its values."""
    shape = tuple(source.array.shape)
    samples = backend.xp.empty((source.batch, _FIRST_PROBES), np.complex128)
    source.peek(ConstantCells(_probe_cells(shape)[:_FIRST_PROBES], shape, backend), samples)
    probes = to_host(samples)
    gaps = np.diff(np.sort(probes.view(float) if source.array.dtype.kind == "c" else probes.real))
    return np.where(gaps > 0, gaps, np.inf).min(1) / (1 - 2 * _STEP_TOLERANCE)


@np.errstate(over="ignore")
def may_have_spurs(
    source: Source, smallest: ndarray, white_noise: ndarray, options: Options, backend: Backend, at_hand: bool = False
) -> ndarray:
    """From each list's least term and the noise beside it. This spares nearly all arrays the search for their step."""
    assert isinstance(source, StoredSource)
    steps = _largest_steps(source, backend) if at_hand or _is_at_hand(source, options) else source.quantum
    quantum = _with_step(steps, source)
    return (smallest < tallest_spur(quantum)) & (white_noise < spreading_noise(quantum))
