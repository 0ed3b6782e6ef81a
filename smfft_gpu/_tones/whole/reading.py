"""A single record that is read whole, as a batch of one frame."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import KERNEL, Array, Backend, host_backend_for
from ..._backends.host import usable_cores
from ..._backends.memory import free_host_bytes
from ..._core.arrays import take_rows, to_host
from ..._core.blas import one_blas_thread
from ..._core.trace import stage
from ..._errors import Message
from ..._options import Options
from ..._results.frames import with_mirror_images
from ..._results.plot import Outline
from ..._sources import ListedCells, Source, StoredSource, nonfinite
from ..found import Found
from ..times import Timing
from .harmonics import HarmonicSearch
from .record import Record
from .series import cycles_of
from .sizes import MOST_AXES, Framing
from .stacks import Listing, Searched, framing_of, search_stack
from .uneven.beyond import taller_above
from .uneven.record import UnevenRecord
from .uneven.search import search_uneven

# Peak memory for complex128 samples, measured with tracemalloc: of even ones, and with gaps. Smaller records are not
# worth asking the system about.
_BYTES_PER_SAMPLE, _BYTES_WITH_GAPS, _UNCHECKED_SAMPLES = 80, 160, 2**19
# The same at uneven times: for each sample, and for each cycle of the highest frequency in the record.
_BYTES_PER_TIME, _BYTES_PER_CYCLE = 300, 1000
# Harmonics closer than this many bins are too close for the kernel, and leave this share of the misfit low down.
_VERY_FEW_CYCLES, _LOWEST_SHARE = 4, 0.25
# A complex record is real if these first samples are, and then all the others.
_PEEKED = 4


def can_read_whole(options: Options, has_gaps: bool, backend: Backend) -> bool:
    axes = sum(length > 1 for length in options.shape)
    if axes > (1 if has_gaps else MOST_AXES) or options.size > (options.max_samples or math.inf):
        return False
    if options.size <= _UNCHECKED_SAMPLES:
        return True
    if has_gaps:
        return _BYTES_WITH_GAPS * options.size <= free_host_bytes()
    return _BYTES_PER_SAMPLE * options.size <= backend.room_for(_BYTES_PER_SAMPLE * options.size)


def check_room_for(timing: Timing) -> None:
    free = free_host_bytes()
    if (spare := free - _BYTES_PER_TIME * len(timing.times)) <= 0:
        text = "$count samples at uneven times need more than the $free GiB that are free: pass $shorter_stretch"
        raise ValueError(Message("limit", text, {"count": f"{len(timing.times):,}", "free": free / 2**30}))
    span = float(timing.times[-1])
    if timing.highest > (most := spare / (_BYTES_PER_CYCLE * span)):
        text = "a search up to $highest over a span of $span does not fit in memory: lower $max_frequency to $most"
        raise ValueError(Message("limit", text, {"highest": timing.highest, "span": span, "most": 0.9 * most}))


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


def found_in(searched: Searched, real: bool) -> Found:
    """In the one frame."""
    state, own = searched.states[0], {name: to_host(array)[0] for name, array in searched.arrays.items()}
    own = with_mirror_images(own, 1.0) if real else own
    return Found(
        own["frequencies"],
        own["amplitudes"],
        own["decays"],
        own["levels"],
        ~(own["steady"] | own["decays"].any(1)),
        state["threshold"],
        state["residual"],
        "dense",
        bool(state["is_crowded"]),
        bool(state["is_peaked"]),
        bool(state["is_noisy"]),
        searched.outline,
    )


def frames_of_few_cycles(stack: Array, states: ndarray, framing: Framing, very_few: bool = False) -> ndarray:
    """The numbers of those that may have harmonics which the kernel has missed. With `very_few` it is sure to have."""
    numbers = (states["has_low_peaks"] * (states["lowest_share"] >= _LOWEST_SHARE * very_few)).nonzero()[0]
    if not (len(numbers) and framing.real and len(framing.lengths) == 1):
        return numbers[:0]
    frames = to_host(take_rows(stack, numbers)).reshape(len(numbers), -1).astype(framing.dtype, copy=False)
    cycles = cycles_of(scipy.fft.rfft(frames)[:, : KERNEL.BLOCK_BINS if very_few else KERNEL.LOW_BINS].astype(complex))
    return numbers[(cycles > 0) & (cycles < (_VERY_FEW_CYCLES if very_few else np.inf))]


def _search_on_the_host(
    samples: ndarray, present: ndarray | None, timing: Timing | None, framing: Framing, host: Backend, workers: int
) -> Found:
    """Of finite samples on one axis, which it scales. Gaps at its ends are left out, and the others hold zeros."""
    samples /= (unit := abs(samples.view(float)).max() or 1.0)
    framing = framing._replace(smallest=framing.smallest / unit, wanted=framing.wanted / unit)
    if timing:
        kept = slice(None) if present is None else present
        times = timing.times[kept] * (2 * timing.highest)
        record = UnevenRecord(samples[kept], times - times[0], timing.is_default, workers)
        first, step, (searched, aliases) = times[0], record.step, search_uneven(record, framing, host)
        beyond = taller_above(record, framing.failure_probability) if record.is_default else 0.0
        found = found_in(searched, record.real)._replace(aliases=aliases, beyond=beyond)
    else:
        present = np.ones(len(samples), bool) if present is None else present.ravel()
        (first, last), step = np.flatnonzero(present)[[0, -1]], 1
        within = present[first : last + 1]
        gappy = Record(samples[first : last + 1], None if within.all() else within, workers)
        found = found_in(HarmonicSearch(gappy, framing, host).run(), gappy.real)
    frequencies, decays = found.frequencies / step, found.decays / step
    return found._replace(
        frequencies=frequencies,
        decays=decays,
        amplitudes=found.amplitudes * unit * np.exp((decays - 2j * np.pi * frequencies)[:, 0] * first),
        levels=found.levels * unit,
        threshold=found.threshold * unit,
        aliases=found.aliases / step,
        beyond=found.beyond / step,
        outline=found.outline and Outline(found.outline.frequencies / step, found.outline.magnitudes * unit),
    )


def search_alone(
    samples: Array, present: ndarray | None, timing: Timing | None, framing: Framing, backend: Backend, options: Options
) -> Found:
    """On the host, of finite samples on one axis. Its one column stands for all of the options' axes."""
    flat, host = (
        to_host(samples).astype(float if framing.real else complex, order="C").ravel(),
        host_backend_for(backend),
    )
    with one_blas_thread():
        found = _search_on_the_host(flat, present, timing, framing, host, options.workers or usable_cores())
    on_its_axis = np.arange(len(options.shape)) == np.argmax(options.shape)
    return found._replace(
        frequencies=found.frequencies * on_its_axis + 0.0, decays=found.decays * on_its_axis + 0.0, backend=host.name
    )


def search_whole(
    source: Source,
    present: ndarray | None,
    options: Options,
    backend: Backend,
    decay: bool,
    timing: Timing | None = None,
) -> Found:
    """Gaps hold zeros. With those or a `timing`, all but one of its axes have length 1."""

    def refuse(_: int) -> NoReturn:
        raise nonfinite(source)

    with stage("sample"):
        samples = _all_samples(source, options.shape, backend)
    framing = framing_of(options, source, samples.dtype, decay)
    if present is None and timing is None:
        columns = tuple(axis for axis, length in enumerate(options.shape) if length > 1) or (0,)
        listing = Listing(columns, (1.0,) * len(options.shape), len(columns) - 1)
        searched = search_stack(samples, framing, listing, backend, refuse)
        if not len(frames_of_few_cycles(samples, searched.states, framing)):
            return found_in(searched, framing.real)
    elif not np.isfinite(samples).all():
        refuse(0)
    return search_alone(samples, present, timing, framing, backend, options)
