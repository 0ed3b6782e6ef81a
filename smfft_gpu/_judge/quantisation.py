"""Samples that were rounded to whole steps. Without noise to spread it, their rounding has peaks, yet is no signal."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Backend, Grid, OneLaunch, host_backend_for, in_few_sizes
from .._core.caches import kept
from .._options import Options
from .._sampling.tiling import box_within
from .._sources import Source, StoredSource, is_in_memory
from .evidence import Quantum
from .precision import EPSILON

# Below this size, a signed array without hints is transformed exactly as it is, noise and all.
_LEAST_DENOISED = 2**16
# A list without a term this far below its norm holds no peaks of quantisation.
SPUR_DEPTH = 100
# White noise with this share of the rounding's power has spread its peaks.
_SPREAD_SHARE = 0.8
# Values that span fewer steps are a pattern and not a measurement.
_FEWEST_STEPS = 8
# The elements that tell the step, and the few at the start of an array that bound it.
_PROBES, _FIRST_PROBES = 1024, 32


def leaves_out_noise(options: Options) -> bool:
    hinted = options.sparsity is not None or options.noise or options.nonnegative
    return bool((hinted or options.size >= _LEAST_DENOISED) and (options.noise != 0 or options.nonnegative))


def tallest_spur(quantum: Quantum) -> Any:
    """No peak of rounding reaches this size; the offset of rounding down does."""
    return quantum.step / KERNEL.STEP_OVER_SPUR


def spreading_noise(quantum: Quantum) -> Any:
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


@kept(8)
def _probes(shape: tuple[int, ...]) -> tuple[Any, ...]:
    """As an index."""
    return tuple(np.random.default_rng(0).integers(shape, size=(_PROBES, len(shape))).T) * (math.prod(shape) > _PROBES)


def _sorted_parts(source: StoredSource, index: tuple[Any, ...]) -> ndarray:
    elements = source.peek(index).reshape(source.batch, -1)
    parts = elements.astype(complex if elements.dtype.kind == "c" else float, order="C").view(float)
    parts.sort()
    return parts


def steps_of(values: ndarray, epsilon: float, backend: Backend, known: float = 0, fewest_steps: int = 0) -> ndarray:
    """For each row of sorted values; see quantum.h."""
    steps, grid = np.empty(len(values)), Grid(in_few_sizes(len(values)), 1, 2 * in_few_sizes(values.shape[1]))
    given = {"count": values.shape[1], "epsilon": epsilon, "known": known, "fewest_steps": fewest_steps}
    with OneLaunch.borrow(host_backend_for(backend), "find_steps", grid) as program:
        program.launch(rows=len(values), steps=steps, values=values, **given)
    return steps


def quanta_of(source: Source, options: Options, backend: Backend, loaded: StoredSource | None = None) -> Quantum:
    """With an entry for each signal in its fields. `loaded` has their elements, if those were all read."""
    if not (isinstance(source, StoredSource) and may_be_quantised(source, options, loaded is not None)):
        return Quantum(*np.zeros((2, source.batch)))
    steps = np.full(source.batch, source.quantum)
    if loaded or _is_at_hand(source, options):
        values = _sorted_parts(loaded or source, _probes((loaded or source).array.shape))
        steps = steps_of(values, max(source.epsilon, EPSILON), backend, source.quantum, _FEWEST_STEPS)
    return _with_step(steps, source)


@np.errstate(all="ignore")
def may_have_spurs(source: Source, smallest: ndarray, white_noise: ndarray, options: Options, at_hand: bool) -> ndarray:
    """From each list's least term and the noise beside it. This spares nearly all arrays the search for their step."""
    assert isinstance(source, StoredSource)
    steps = source.quantum
    if at_hand or _is_at_hand(source, options):  # no array's step passes the least gap between a few of its values
        box = box_within(source.array.shape, range(len(source.array.shape))[::-1], _FIRST_PROBES)
        parts = _sorted_parts(source, tuple(map(slice, box)))
        gaps = np.subtract(parts.T[1:], parts.T[:-1], order="C")  # NumPy is slow along a short axis
        gaps[gaps == 0] = np.inf
        steps = gaps.min(0, initial=np.inf) / (1 - 2 * KERNEL.STEP_TOLERANCE)
    quantum = _with_step(steps, source)
    return (smallest < tallest_spur(quantum)) & (white_noise < spreading_noise(quantum))
