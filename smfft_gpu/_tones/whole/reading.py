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
from ..._options import Options
from ..._results.plot import Outline
from ..._sources import ListedCells, Source, StoredSource, refuse_nonfinite
from ..found import Found, least_amplitude
from .record import Record
from .search import search_record

# Peak memory for complex samples, measured with tracemalloc. Smaller records are not worth asking the system about.
_BYTES_PER_SAMPLE, _UNCHECKED_SAMPLES = 160, 2**19
# Relative to the largest sample, the fits leave errors of under this size.
_FINEST = 1e-11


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


def _without_gaps_at_the_ends(samples: ndarray, present: ndarray | None) -> tuple[int, ndarray, ndarray | None]:
    """Also the number of the first sample that is kept."""
    if present is None:
        return 0, samples, None
    first, last = np.flatnonzero(present)[[0, -1]]
    kept = present.ravel()[first : last + 1]
    return first, samples[first : last + 1], None if kept.all() else kept


def search_whole(source: Source, present: ndarray | None, options: Options, backend: Backend, decay: bool) -> Found:
    """All but one of its axes have length 1. Gaps hold zeros."""
    with stage("sample"):
        samples = _all_samples(source, options.shape, backend)
        parts = samples.view(float)
        refuse_nonfinite(peak := max(parts.max(), -parts.min()), source)
    parts /= (unit := peak or 1.0)
    first, samples, present = _without_gaps_at_the_ends(samples, present)
    host = backend if backend.xp is np else choose_backend(ANY_HOST, options.workers)
    with stage("refine"), one_blas_thread():
        record = Record(samples, present, host, options.workers or usable_cores())
        least = max(least_amplitude(unit * math.sqrt(record.power), source, options) / unit, _FINEST)
        found = search_record(record, options, least, decay)
    on_its_axis = np.arange(len(options.shape)) == np.argmax(options.shape)
    return found._replace(
        frequencies=found.frequencies * on_its_axis + 0.0,
        decays=found.decays * on_its_axis + 0.0,
        amplitudes=found.amplitudes * unit * np.exp((found.decays - 2j * np.pi * found.frequencies)[:, 0] * first),
        levels=found.levels * unit,
        threshold=max(found.threshold, least) * peak,
        outline=found.outline and Outline(found.outline.frequencies, found.outline.magnitudes * unit),
    )
