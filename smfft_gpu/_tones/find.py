"""find_tones: its arguments, and which search suits the source."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
from .._options import Options, check_flag, check_options, check_real, check_spacing, draw_seed
from .._results.frames import FrameTones
from .._results.plot import Outline
from .._results.tones import Tones
from .._sources import SamplerSource, Source, StoredSource, array_shape, is_in_memory, is_sampler
from .._sources.arrays import take_cells
from .cautions import caution_of_aliases, caution_of_the_band, caution_of_the_residual
from .found import MOST_TONES, Found, strongest, up_to
from .frames import check_frames, find_in_frames
from .routes import search_record
from .times import Timing, check_times, even_step, timing_of
from .weights import has_an_error_for_each, weighed
from .whole import search_whole

# An array with an axis of 2 beside one this long holds two channels.
_SHORTEST_STEREO = 16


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
    array: Any, weights: ndarray | None, times: Any, max_frequency: float | None
) -> tuple[Any, ndarray | None, float, Timing | None]:
    """The array and the weights by their times, and their spacing if they are even, or else their timing."""
    times = check_times(times, array.shape, None if weights is None else weights > 0)
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, array, weights = (
            times[order],
            take_cells(array, order[:, None]),
            None if weights is None else weights[order],
        )
    if step := even_step(times):
        return array, weights, step, None
    return array, weights, 1.0, timing_of(times, max_frequency)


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
    noise: float | ArrayLike | None = None,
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
        noise: An array of the standard deviation of each sample weights them. A number is as for `recover`.
        verify: "sampled" keeps a long record to the sparse search; "full" uses every element of a file too.

    The other options are those of `recover`.

    Warns:
        NotSparseWarning: Some tones drift or decay, noise is nearly all that there is, or a tone may be an alias.
    """
    array, weights = (None, None) if is_sampler(source) else weighed(source, noise)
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
        noise=None if array is not None and has_an_error_for_each(noise) else noise,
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
        array, weights, step, timing = _in_order(array, weights, times, highest)
        steps = (step,)
    reader: Source
    if array is None:
        reader = SamplerSource(cast(Sampler, source), options.batch_size, check_executor(executor))
    else:
        _refuse_stereo(array) if frame_axes is None else check_frames(array.shape, options)
        reader = StoredSource([array])
        reader.repair = "mask them to make them gaps: find_tones(numpy.ma.masked_invalid(a))"
    if options.workers:
        import_module("scipy.linalg")  # it has its own BLAS, which can be limited only once it is loaded

    def work(chosen: Backend) -> Tones | FrameTones:
        if frame_axes is not None:
            frames = find_in_frames(
                cast(StoredSource, reader), weights, frame_axes, options, steps, highest, decay, chosen
            )
            caution_of_the_band(steps, highest)
            return frames
        if timing:
            found = search_whole(reader, weights, options, chosen, decay, timing)
        else:
            found = search_record(reader, weights, options, chosen, seed, decay, verify == "sampled")
        own_steps = (found.step,) if timing else steps
        found = up_to(found, highest * np.array(own_steps)) if highest else found
        found = strongest(found, options.top) if options.top else found
        if may_be_flushed(reader, chosen):
            lost = lost_to_flushing(np.array([found.threshold]), reader).item()
            found = found._replace(threshold=found.threshold + lost)
        tones = _tones(found, reader, options, own_steps, chosen)
        caution_of_the_residual(found, tones, options, decay)
        caution_of_aliases(found, own_steps, highest)
        return tones

    return run_on_backend(work, options, reader, array, not on_gpu(array))
