"""find_tones: its arguments, and which search suits the source."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, cast, overload

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from .._api.types import BackendName, Executor, Sampler, Seed, Shape, StoredArray, Verify
from .._backends import Backend
from .._calls.axes import check_axes
from .._calls.choice import run_on_backend
from .._calls.subnormals import lost_to_flushing, may_be_flushed
from .._core.arrays import on_gpu
from .._core.executors import check_executor
from .._errors import Message
from .._loop.budget import DEFAULT_SAMPLES
from .._options import Options, check_flag, check_options, check_real, check_spacing, draw_seed
from .._results.frames import FrameTones
from .._results.plot import Outline
from .._results.tones import Tones
from .._sources import SamplerSource, Source, StoredSource, array_shape, is_in_memory, is_sampler, stored_array
from .._sources.arrays import take_cells
from .cautions import caution_of_aliases, caution_of_the_band, caution_of_the_residual
from .found import MOST_TONES, Found, strongest, up_to
from .frames import check_frames, find_in_frames
from .polish import can_polish, polished
from .sparse import SparseSearch
from .times import Timing, check_times, even_step, timing_of
from .whole import can_read_whole, check_room_for, search_whole

# A record of up to this length is read whole: the first if it is in memory, and the second in any case, since the
# sparse search would read as much.
_LONGEST_IN_MEMORY, _LONGEST_ANYWAY = 2**21, 2**13
# If the sparse search ends in doubt, a stored record of up to this length is read whole, as is any in memory. By then
# its scattered reads have fetched most of the file.
_LONGEST_FETCHED = 2**24
# The sparse search's work, in products: a few seconds' worth. For each element of a record that would be read whole
# instead, about a padded FFT's worth.
_WORK, _WORK_PER_ELEMENT = 8e9, 400.0
# It reads one in this many elements of such a record, and of another up to its length; but always up to this many.
_ELEMENTS_PER_READ, _LEAST_BUDGET = 2, 2**16
# An array with an axis of 2 beside one this long holds two channels.
_SHORTEST_STEREO = 16


def _without_gaps(source: Any) -> tuple[Any, ndarray | None]:
    """The array with zeros for any masked elements, and flags for the others."""
    if not (isinstance(source, np.ma.MaskedArray) and np.ma.is_masked(source)):
        return stored_array(source), None
    if source.count() == 0:
        raise ValueError("every element of the array is masked: there is nothing to find tones in")
    return stored_array(source.filled(0)), ~np.ma.getmaskarray(source)


def holds_two_channels(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and min(shape) == 2 and max(shape) >= _SHORTEST_STEREO


def _refuse_stereo(array: Any) -> None:
    if holds_two_channels(shape := tuple(array.shape)) and array.dtype.kind != "c":
        first = "a[:, 0], or give axes=0" if shape[1] == 2 else "a[0], or give axes=1"
        text = f"an array of shape {shape} holds two channels, and $find_tones would seek frequencies across them too: "
        raise ValueError(Message("channels", text + "pick a channel$such_as", {"such_as": f", such as {first}"}))


def _check_frame_axes(axes: Any, array: Any, times: Any) -> tuple[int, ...]:
    if array is None or times is not None:
        raise ValueError("axes picks the frames of an array of even samples: leave it out with a sampler or with times")
    return check_axes(axes, len(array.shape))


def _in_order(
    array: Any, present: ndarray | None, times: Any, max_frequency: float | None
) -> tuple[Any, ndarray | None, float, Timing | None]:
    """The array and the flags by their times, a spacing for them, and their timing unless they are even."""
    times = check_times(times, array.shape, present)
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, array, present = (
            times[order],
            take_cells(array, order[:, None]),
            None if present is None else present[order],
        )
    if step := even_step(times):
        return array, present, step, None
    check_room_for(timing := timing_of(times, max_frequency))
    return array, present, 0.5 / timing.highest, timing


def _is_read_whole(source: Source, options: Options, decay: bool, sampled: bool) -> bool:
    """At once, without a sparse search."""
    if decay:  # a sparse look would often miss the start, where a decaying tone is
        is_short = options.size <= (_LONGEST_IN_MEMORY if options.size == max(options.shape) else _LONGEST_ANYWAY)
        return is_short or isinstance(source, StoredSource)
    if options.verify != "sampled" and not can_polish(options):
        return True
    in_memory = isinstance(source, StoredSource) and is_in_memory(source.array)
    return options.size <= (_LONGEST_IN_MEMORY if in_memory and not sampled else _LONGEST_ANYWAY)


def _is_doubtful(found: Found, options: Options) -> bool:
    is_too_rough = found.threshold > (options.min_amplitude or math.inf)
    return bool(found.unexplained.any() or found.crowded or found.peaked or found.noisy or is_too_rough)


def _search(
    source: Source,
    present: ndarray | None,
    options: Options,
    backend: Backend,
    seed: int | None,
    decay: bool,
    sampled: bool,
) -> Found:
    """With `sampled` the caller has asked for the sparse search."""
    fits = can_read_whole(options, present is not None, backend)
    if fits and (present is not None or _is_read_whole(source, options, decay, sampled)):
        return search_whole(source, present, options, backend, decay)
    size, stored, most = options.size, isinstance(source, StoredSource), options.max_samples or math.inf
    polishes = options.verify != "sampled" and can_polish(options) and present is None and not decay and size < most
    if options.verify == "full" and not (fits or polishes):
        raise ValueError(
            Message("limit", "$full_check needs more memory or max_samples for this array: use $sampled_check")
        )
    in_memory = isinstance(source, StoredSource) and is_in_memory(source.array)
    is_at_hand = in_memory or options.verify == "full" or (stored and size <= _LONGEST_FETCHED)
    budget, work = max(size // _ELEMENTS_PER_READ, _LEAST_BUDGET), _WORK_PER_ELEMENT * size
    if not is_at_hand or budget > most - size:
        budget, work = max(size, _LEAST_BUDGET), _WORK
    budget = min(budget, options.max_samples or max(DEFAULT_SAMPLES, budget * in_memory))
    limited = replace(options, max_samples=budget) if fits else options
    seed = draw_seed(None) if seed is None else seed
    found = SparseSearch(source, present, limited, backend, seed, decay, work if fits else _WORK).run()
    if polishes and not (fits and _is_doubtful(found, options)) and not found.unexplained.any():
        found = polished(found, cast(StoredSource, source), options, backend)
    is_cheap = is_at_hand or 2 * source.used > budget >= size
    if fits and _is_doubtful(found, options) and is_cheap and source.used <= most - size:
        return search_whole(source, None, options, backend, decay)
    return found


def _tones(found: Found, source: Source, options: Options, spacing: tuple[float, ...], backend: Backend) -> Tones:
    order, outline = np.lexsort(found.frequencies.T[::-1]), found.outline
    step = spacing[int(np.argmax(options.shape))]
    return Tones(
        frequencies=backend.table(found.frequencies[order] / spacing, np.float64),
        amplitudes=backend.table(found.amplitudes[order], np.complex128),
        steady=backend.table(found.steady[order], bool),
        levels=backend.table(np.where(found.steady, abs(found.amplitudes), found.levels)[order], np.float64),
        decays=backend.table(found.decays[order] / spacing, np.float64),
        shape=options.shape,
        spacing=spacing,
        threshold=float(found.threshold),
        residual=float(found.residual),
        samples_used=source.used,
        backend=found.backend or backend.name,
        method=found.method,
        verified="full" if found.is_checked or found.method == "dense" else "sampled",
        _outline=outline and Outline(outline.frequencies / step, outline.magnitudes),
    )


@overload
def find_tones(
    source: Sampler | StoredArray, sparsity: int | None = None, *, axes: None = None, **options: Any
) -> Tones: ...
@overload
def find_tones(
    source: StoredArray, sparsity: int | None = None, *, axes: int | Sequence[int], **options: Any
) -> FrameTones: ...
def find_tones(  # type: ignore[misc]
    source: Sampler | StoredArray,
    sparsity: int | None = None,
    *,
    shape: Shape | None = None,
    spacing: float | Sequence[float] = 1.0,
    times: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    top: int | None = None,
    max_frequency: float | None = None,
    decay: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    failure_probability: float = 1e-4,
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> Tones | FrameTones:
    """Finds tones at any frequency, on or between the bins: of a record, or with `axes` of each of its frames.

    An array in memory has every element used and checked. Of other long sources it reads a small share.

    Args:
        source: A stored array a, whose masked elements are gaps; or a sampler f with a[n] = f(n / shape), which is
            asked only at those points.
        sparsity: An estimate of the number of tones, at most 1,024. A real cosine counts twice.
        shape: The number of samples on each axis; a sampler needs it.
        spacing: The distance between samples, for all axes (or `axes`) or for each; 1 / rate gives hertz.
        times: In place of `spacing`, the time of each sample of an array on one axis, in any order. Frequencies are per
            unit of it, and phases count from the earliest.
        axes: Those that have frequencies. The others count frames, and the result is then a `FrameTones`.
        top: The most tones to list for a record or a frame, the strongest. A real cosine counts once.
        max_frequency: The highest one to list; by default half of the rate, or with `times` of their median rate.
        decay: Fit a rate of decay to each tone. The amplitudes are then those at the first sample.
        verify: "sampled" keeps a long record to the sparse search; "full" uses every element of a file too.

    The other options are those of `recover`.

    Warns:
        NotSparseWarning: Some tones drift or decay, noise is nearly all that there is, or a tone may be an alias.
    """
    array, present = (None, None) if is_sampler(source) else _without_gaps(source)
    whole_shape = shape if array is None else array_shape(array, shape)
    frame_axes = None if axes is None else _check_frame_axes(axes, array, times)
    options = check_options(
        whole_shape if array is None or frame_axes is None else tuple(array.shape[axis] for axis in frame_axes),
        sparsity,
        1.0,
        array is not None and is_in_memory(array),
        on_grid=array is not None,
        top=top,
        verify=verify,
        noise=noise,
        min_amplitude=min_amplitude,
        failure_probability=failure_probability,
        max_samples=max_samples,
        batch_size=batch_size,
        backend=backend,
        workers=workers,
        progress=progress,
    )
    for name, count in ("sparsity", options.sparsity), ("top", options.top):
        if (count or 0) > MOST_TONES:
            text = f"$find_tones fits at most $limit tones, and ${name} is $tones: $fftn takes more"
            raise ValueError(Message("limit", text, {"limit": MOST_TONES, "tones": count}))
    steps, decay = check_spacing(spacing, len(options.shape)), check_flag("decay", decay)
    highest, timing = check_real("max_frequency", max_frequency, 0), None
    seed = None if rng is None else draw_seed(rng)
    if times is not None:
        if array is None or steps != (1.0,) * len(steps) or options.size > (options.max_samples or math.inf):
            raise ValueError(
                "times go with an array, all of which is read: leave out spacing, max_samples and any sampler"
            )
        array, present, step, timing = _in_order(array, present, times, highest)
        steps = (step,)
    reader: Source
    if array is None:
        reader = SamplerSource(cast(Sampler, source), options.batch_size, check_executor(executor))
    else:
        _refuse_stereo(array) if frame_axes is None else check_frames(array.shape, options, present is not None)
        reader = StoredSource([array])
        reader.repair = "mask them to make them gaps: find_tones(numpy.ma.masked_invalid(a))"
    if options.workers:
        import_module("scipy.linalg")  # it has its own BLAS, which can be limited only once it is loaded

    def work(chosen: Backend) -> Tones | FrameTones:
        if frame_axes is not None:
            frames = find_in_frames(
                cast(StoredSource, reader), present, frame_axes, options, steps, highest, decay, chosen
            )
            caution_of_the_band(steps, highest)
            return frames
        if timing:
            found = search_whole(reader, present, options, chosen, decay, timing)
        else:
            found = _search(reader, present, options, chosen, seed, decay, verify == "sampled")
        found = up_to(found, highest * np.array(steps)) if highest else found
        found = strongest(found, options.top) if options.top else found
        if may_be_flushed(reader, chosen):
            lost = lost_to_flushing(np.array([found.threshold]), reader).item()
            found = found._replace(threshold=found.threshold + lost)
        tones = _tones(found, reader, options, steps, chosen)
        caution_of_the_residual(found, tones, options, decay)
        caution_of_aliases(found, steps, highest)
        return tones

    return run_on_backend(work, options, reader, array, not on_gpu(array))
