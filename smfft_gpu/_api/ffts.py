"""NumPy's transforms. Each spells out its options, so that an editor shows them, and passes them on as they are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .._backends import requested_backend
from .._calls.axes import Slicing, check_axes, transform_slices
from .._errors import too_large
from .._options import Options, are_plain, check_choice, check_count, check_options, check_shape
from .._results.spectrum import SparseSpectrum
from .._sources import is_sampler
from .._terms.lists import bytes_to_list
from .recovery import stored, workspace_for
from .types import BackendName, Norm, Preset, Seed, Shape, StoredArray, Verify, with_advice

_LARGEST_SCALE = 2**1023
_FORWARD, _INVERSE = 1, -1


def _chosen_axes(shape: tuple[int, ...], s: Any, axes: Any) -> tuple[int, ...]:
    """As in NumPy, `s` alone picks the last axes, and -1 in it stands for the whole length."""
    if s is None:
        return check_axes(axes, len(shape))
    lengths = [check_count("each length in n or s", length, -1) for length in (s if np.ndim(s) else [s])]
    chosen = check_axes(range(-len(lengths), 0) if axes is None else axes, len(shape))
    if len(lengths) != len(chosen):
        raise ValueError(f"s must have a length for each of the {len(chosen)} axes, not {len(lengths)}")
    if any(length not in (None, -1, shape[axis]) for length, axis in zip(lengths, chosen, strict=True)):
        raise TypeError(
            f"n and s must be the array's own lengths, {[shape[axis] for axis in chosen]}, since padding spreads each "
            "term over the whole spectrum. To crop, slice the array first; for frequencies between the bins, call "
            "find_tones; for a hint, give sparsity"
        )
    return chosen


def _scale(norm: Any, size: int, sign: int) -> float:
    """Of the result's values, over the amplitudes of the array's terms."""
    norm = check_choice("norm", norm, (None, "backward", "ortho", "forward")) or "backward"
    summing, averaging = ("backward", "forward") if sign == _FORWARD else ("forward", "backward")
    if norm == averaging:
        return 1.0
    if size > _LARGEST_SCALE:
        raise ValueError(f"the array has so many elements that norm={norm!r} overflows: pass norm={averaging!r}")
    return float(size) if norm == summing else math.sqrt(size)


def _slicing(
    sign: int,
    real: bool,
    whole: tuple[int, ...],
    in_memory: bool,
    s: Any,
    axes: Any,
    /,
    norm: Any,
    sparsity: Any,
    **options: Any,
) -> tuple[Options, Slicing]:
    if isinstance(sparsity, (tuple, list)) and s is None:  # NumPy's fftn has `s` in that place
        s, sparsity = sparsity, None
    if real and (count := check_count("sparsity", sparsity, 0)):
        sparsity = 2 * count
    chosen = _chosen_axes(whole := check_shape(whole), s, axes)
    slicing = Slicing.of(whole, chosen, chosen[-1] if real else None)
    shape = tuple(whole[axis] for axis in slicing.axes)
    options |= {"on_grid": True, "sign": sign, "halved_axis": slicing.axes.index(chosen[-1]) if real else None}
    return check_options(shape, sparsity, _scale(norm, math.prod(shape), sign), in_memory, **options), slicing


_plain_slicing = lru_cache(maxsize=64, typed=True)(_slicing)


def _over_axes(
    sign: int, real: bool, /, a: Any, s: Any, axes: Any, rng: Any, backend: Any, **options: Any
) -> SparseSpectrum:
    if is_sampler(a):
        raise TypeError("NumPy's transforms take a stored array: for a sampler, call recover(sampler, shape)")
    array, in_memory = stored(a)
    if real and array.dtype.kind == "c":
        raise TypeError(f"rfft and rfftn take a real array, not one of {array.dtype}: call fft or fftn")
    check = _plain_slicing if are_plain(options.values(), s, axes) else _slicing
    checked, slicing = check(
        sign, real, tuple(array.shape), in_memory, s, axes, backend=requested_backend(backend), **options
    )
    try:
        return transform_slices(workspace_for(checked, rng), array, slicing)
    except MemoryError as error:
        raise too_large(
            error, slicing.slices, bytes_to_list(slicing.slices * checked.size, len(array.shape))
        ) from error


def _along_an_axis(sign: int, real: bool, /, n: Any, axis: Any, **options: Any) -> SparseSpectrum:
    return _over_axes(sign, real, s=None if n is None else (n,), axes=(axis,), **options)


@with_advice
def fftn(
    a: StoredArray,
    sparsity: int | None = None,
    *,
    s: Sequence[int] | None = None,
    axes: Shape | None = None,
    norm: Norm = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.fftn(a, s, axes, norm)`. White noise is left out, if any terms stand clear of it.

    The options are those of `recover`, with `min_amplitude` in the units of the result. With `axes`, the indices still
    have all the array's axes, and `sparsity` and `max_samples` are those of one slice. `s` may neither pad nor crop.

    With `top`, each slice lists only that many entries, its largest, and need not be sparse. It lists fewer only if the
    rest lie under the noise, the rounding or `min_amplitude`. `threshold` covers what is left out.
    """
    return _over_axes(_FORWARD, False, **locals())


@with_advice
def ifftn(
    a: StoredArray,
    sparsity: int | None = None,
    *,
    s: Sequence[int] | None = None,
    axes: Shape | None = None,
    norm: Norm = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.ifftn(a, s, axes, norm)`; otherwise like `fftn`."""
    return _over_axes(_INVERSE, False, **locals())


@with_advice
def rfftn(
    a: StoredArray,
    s: Sequence[int] | None = None,
    axes: Shape | None = None,
    norm: Norm = None,
    *,
    sparsity: int | None = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.rfftn(a, s, axes, norm)`; otherwise like `fftn`.

    The result has NumPy's shape, with half of the last of the axes, and `sparsity` and `top` count in that half.
    """
    return _over_axes(_FORWARD, True, **locals())


@with_advice
def fft2(
    a: StoredArray,
    s: Sequence[int] | None = None,
    axes: Shape | None = (-2, -1),
    norm: Norm = None,
    *,
    sparsity: int | None = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.fft2(a, s, axes, norm)`; otherwise like `fftn`."""
    return _over_axes(_FORWARD, False, **locals())


@with_advice
def ifft2(
    a: StoredArray,
    s: Sequence[int] | None = None,
    axes: Shape | None = (-2, -1),
    norm: Norm = None,
    *,
    sparsity: int | None = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.ifft2(a, s, axes, norm)`; otherwise like `fftn`."""
    return _over_axes(_INVERSE, False, **locals())


@with_advice
def fft(
    a: StoredArray,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    *,
    sparsity: int | None = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.fft(a, n, axis, norm)`; otherwise like `fftn`."""
    return _along_an_axis(_FORWARD, False, **locals())


@with_advice
def ifft(
    a: StoredArray,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    *,
    sparsity: int | None = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.ifft(a, n, axis, norm)`; otherwise like `fftn`."""
    return _along_an_axis(_INVERSE, False, **locals())


@with_advice
def rfft(
    a: StoredArray,
    n: int | None = None,
    axis: int = -1,
    norm: Norm = None,
    *,
    sparsity: int | None = None,
    top: int | None = None,
    nonnegative: bool = False,
    centered: bool = False,
    noise: float | None = None,
    min_amplitude: float | None = None,
    dynamic_range: float | None = None,
    failure_probability: float = 1e-4,
    preset: Preset = "tuned",
    verify: Verify = "auto",
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: BackendName = "auto",
    workers: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SparseSpectrum:
    """The large entries of `numpy.fft.rfft(a, n, axis, norm)`; otherwise like `rfftn`."""
    return _along_an_axis(_FORWARD, True, **locals())
