"""A single record that is read whole, as a batch of one frame."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import KERNEL, Array, Backend
from ..._backends.memory import free_host_bytes
from ..._core.arrays import get_array_module, take_rows, to_host
from ..._core.trace import stage
from ..._options import Options
from ..._sources import ListedCells, Source, StoredSource, nonfinite
from ..found import Found
from ..times import Timing
from .alone import search_alone
from .series import cycles_of
from .sizes import MOST_AXES, Framing
from .stacks import Listing, found_in, framing_of, search_stack

# Peak memory for complex128 samples, measured with tracemalloc: without weights, and with them. Smaller records are not
# worth asking the system about.
_BYTES_PER_SAMPLE, _BYTES_WITH_WEIGHTS, _UNCHECKED_SAMPLES = 80, 300, 2**19
# Harmonics closer than this many bins are too close for the kernel, and leave this share of the misfit low down.
_VERY_FEW_CYCLES, _LOWEST_SHARE = 4, 0.25
# A complex record is real if these first samples are, and then all the others.
_PEEKED = 4


def can_read_whole(options: Options, has_weights: bool, backend: Backend) -> bool:
    axes = sum(length > 1 for length in options.shape)
    if axes > MOST_AXES or options.size > (options.max_samples or math.inf):
        return False
    if options.size <= _UNCHECKED_SAMPLES:
        return True
    if has_weights:  # a baseline has two rows for each corner of the spectrum
        return (_BYTES_WITH_WEIGHTS + 16 * 2**axes) * options.size <= free_host_bytes()
    return _BYTES_PER_SAMPLE * options.size <= backend.room_for(_BYTES_PER_SAMPLE * options.size)


def _all_samples(source: Source, shape: tuple[int, ...], backend: Backend) -> Array:
    """As a stack of one, which is real if they all are."""
    count = math.prod(shape)
    if isinstance(source, StoredSource):
        samples = source.stack()
        source.count(count)
    else:
        samples = backend.xp.empty((1, count), np.complex128)
        source.read(ListedCells(np.indices(shape).reshape(len(shape), -1).T, shape, backend), samples)
    is_real = samples.dtype.kind == "c" and not (samples.imag.flat[:_PEEKED].any() or samples.imag.any())
    return samples.real if is_real else samples


def frames_of_few_cycles(stack: Array, states: ndarray, framing: Framing, very_few: bool = False) -> ndarray:
    """The numbers of those that may have harmonics which the kernel has missed. With `very_few` it is sure to have."""
    numbers = (states["has_low_peaks"] * (states["lowest_share"] >= _LOWEST_SHARE * very_few)).nonzero()[0]
    if not (len(numbers) and framing.real and len(framing.lengths) == 1):
        return numbers[:0]
    frames = to_host(take_rows(stack, numbers)).reshape(len(numbers), -1).astype(framing.dtype, copy=False)
    cycles = cycles_of(scipy.fft.rfft(frames)[:, : KERNEL.BLOCK_BINS if very_few else KERNEL.LOW_BINS].astype(complex))
    return numbers[(cycles > 0) & (cycles < (_VERY_FEW_CYCLES if very_few else np.inf))]


def search_whole(
    source: Source,
    weights: ndarray | None,
    options: Options,
    backend: Backend,
    decay: bool,
    timing: Timing | None = None,
) -> Found:
    """Gaps hold zeros. With a `timing` it has one axis."""

    def refuse(_: int) -> NoReturn:
        raise nonfinite(source)

    with stage("sample"):
        samples = _all_samples(source, options.shape, backend)
    framing = framing_of(options, source, samples.dtype, decay)
    columns = tuple(axis for axis, length in enumerate(options.shape) if length > 1) or (0,)
    listing = Listing(columns, (1.0,) * len(options.shape), len(columns) - 1)
    if weights is None and timing is None:
        searched = search_stack(samples, framing, listing, backend, refuse)
        if not len(frames_of_few_cycles(samples, searched.states, framing)):
            return found_in(searched, framing.real)
    elif not get_array_module(samples).isfinite(samples).all():
        refuse(0)
    return search_alone(samples, weights, timing, framing, backend, listing, options.workers)
