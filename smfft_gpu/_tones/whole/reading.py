"""Reading a record whole, and bringing it to a scale at which no power overflows."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._backends import Backend
from ..._backends.host import usable_cores
from ..._backends.memory import free_host_bytes
from ..._calls.choice import ANY_HOST, choose_backend
from ..._core.arrays import to_host
from ..._core.blas import one_blas_thread
from ..._core.trace import stage
from ..._errors import Message
from ..._options import Options
from ..._results.plot import Outline
from ..._sources import ListedCells, Source, StoredSource, refuse_nonfinite
from ..found import Found, least_amplitude
from ..times import Timing
from .record import Record
from .search import LineSearch
from .uneven.record import UnevenRecord
from .uneven.search import search_uneven

# Peak memory for complex samples, measured with tracemalloc. Smaller records are not worth asking the system about.
_BYTES_PER_SAMPLE, _UNCHECKED_SAMPLES = 160, 2**19
# The same at uneven times: for each sample, and for each cycle of the highest frequency in the record.
_BYTES_PER_TIME, _BYTES_PER_CYCLE = 300, 1000


def can_read_whole(options: Options) -> bool:
    if not options.size == max(options.shape) <= (options.max_samples or math.inf):
        return False
    return options.size <= _UNCHECKED_SAMPLES or _BYTES_PER_SAMPLE * options.size <= free_host_bytes()


def _all_samples(source: Source, shape: tuple[int, ...], backend: Backend) -> ndarray:
    """A new flat array on the host, in float64 if they are real."""
    count = math.prod(shape)
    if isinstance(source, StoredSource):
        samples = source.copy_of_box(np.zeros(len(shape), int), shape)
        source.count(count)
    else:
        samples = backend.xp.empty((1, count), np.complex128)
        source.read(ListedCells(np.arange(count)[:, None] * (np.array(shape) > 1), shape, backend), samples)
    flat = to_host(samples).ravel()
    return flat.real.copy() if flat.dtype.kind == "c" and not flat.imag.any() else flat


def _record_of(
    samples: ndarray, present: ndarray | None, timing: Timing | None, host: Backend, workers: int
) -> tuple[float, Record]:
    """Without gaps at its ends. Also the time of its first sample, in steps."""
    if timing:
        kept = slice(None) if present is None else present
        times = timing.times[kept] * (2 * timing.highest)
        return times[0], UnevenRecord(samples[kept], times - times[0], timing.is_default, host, workers)
    if present is None:
        return 0, Record(samples, None, host, workers)
    first, last = np.flatnonzero(present)[[0, -1]]
    within = present.ravel()[first : last + 1]
    return first, Record(samples[first : last + 1], None if within.all() else within, host, workers)


def _in_steps_of(found: Found, step: float) -> Found:
    """For a search whose own step was this long."""
    return found._replace(
        frequencies=found.frequencies / step,
        decays=found.decays / step,
        aliases=found.aliases / step,
        beyond=found.beyond / step,
        outline=found.outline and Outline(found.outline.frequencies / step, found.outline.magnitudes),
    )


def check_room_for(timing: Timing) -> None:
    free = free_host_bytes()
    if (spare := free - _BYTES_PER_TIME * len(timing.times)) <= 0:
        text = "$count samples at uneven times need more than the $free GiB that are free: pass $shorter_stretch"
        raise ValueError(Message("limit", text, {"count": f"{len(timing.times):,}", "free": free / 2**30}))
    span = float(timing.times[-1])
    if timing.highest > (most := spare / (_BYTES_PER_CYCLE * span)):
        text = "a search up to $highest over a span of $span does not fit in memory: lower $max_frequency to $most"
        raise ValueError(Message("limit", text, {"highest": timing.highest, "span": span, "most": 0.9 * most}))


def search_whole(
    source: Source,
    present: ndarray | None,
    options: Options,
    backend: Backend,
    decay: bool,
    timing: Timing | None = None,
) -> Found:
    """All but one of its axes have length 1. Gaps hold zeros."""
    with stage("sample"):
        samples = _all_samples(source, options.shape, backend)
        parts = samples.view(float)
        refuse_nonfinite(peak := max(parts.max(), -parts.min()), source)
    parts /= (unit := peak or 1.0)
    host = backend if backend.xp is np else choose_backend(ANY_HOST, options.workers)
    with stage("refine"), one_blas_thread():
        first, record = _record_of(samples, present, timing, host, options.workers or usable_cores())
        least = max(least_amplitude(unit * math.sqrt(record.power), source, options) / unit, record.finest)
        if isinstance(record, UnevenRecord):
            found = _in_steps_of(search_uneven(record, options, least, decay), record.step)
        else:
            found = LineSearch(record, options, least, decay).run()
    on_its_axis = np.arange(len(options.shape)) == np.argmax(options.shape)
    return found._replace(
        frequencies=found.frequencies * on_its_axis + 0.0,
        decays=found.decays * on_its_axis + 0.0,
        amplitudes=found.amplitudes * unit * np.exp((found.decays - 2j * np.pi * found.frequencies)[:, 0] * first),
        levels=found.levels * unit,
        threshold=max(found.threshold, least) * peak,
        outline=found.outline and Outline(found.outline.frequencies, found.outline.magnitudes * unit),
    )
