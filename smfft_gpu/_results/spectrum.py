"""The result of a transform."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backends import quickest_backend_for
from .._core.arrays import as_array, finished, get_array_module, to_host
from .._options import check_count, check_spacing
from .._sampling.waves import add_waves
from .._terms.lists import Support, written_out
from .base import ROWS_SHOWN, Result, as_one_object, describe, on_own_arrays
from .plot import plot_terms
from .saving import save

_MOST_DENSE_ELEMENTS = 2**32


def _sum_of_waves(points: Any, frequencies: Any, values: Any) -> Any:
    sums = get_array_module(points).zeros(len(points), np.complex128)
    add_waves(sums, points, frequencies, values, quickest_backend_for(sums))
    return sums


def verified_in_version_1(method: str) -> str:
    """That format has no such field, and its "full" check saw only an array's energy."""
    return "full" if method == "dense" else "sampled"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SparseSpectrum(Result):
    """The nonzero coefficients of a spectrum. Immutable; its arrays live on the backend's device.

    Attributes:
        values: (R,) float64 if the spectrum is nonnegative, else complex128.
        shape: The grid. After `rfft` or `rfftn`, its half, as in NumPy.
        threshold: Every coefficient at least this large is present, and no value is off by more.
        residual: The relative RMS misfit on samples that the fit did not use.
        noise: The standard deviation of one sample's error, as given or, if that was far off, as measured.
        samples_used: Every point asked for, checks included, but for a scan that the caller did not ask for.
        backend: The backend that fitted its terms.
        method: "sparse", or "dense" if a stored array went through a full FFT.
        verified: "full" if every element of a stored array was checked, else "sampled".
        sign: The sign of the exponent with which the terms add up to the signal.
        centered: Whether the indices run from -(M // 2) instead of 0.
    """

    _support: Any
    values: Any
    shape: tuple[int, ...]
    threshold: float
    residual: float
    noise: float
    samples_used: int
    backend: str
    method: str
    verified: str
    sign: int
    centered: bool
    _scale: float  # `values` over the signal's amplitudes, from the `norm` of fftn
    _axes: tuple[int, ...] = ()  # those that were transformed, unless all were
    _halved: tuple[int, ...] = ()  # the axis of which `rfftn` kept half, and its whole length

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"verified": verified_in_version_1(state["method"]), **state})

    @property
    def _values(self) -> Any:
        return self.values

    def _converted(self, convert: Callable[[Any], Any]) -> SparseSpectrum:
        return replace(self, _support=convert(self.indices), values=convert(self.values))

    @cached_property
    def indices(self) -> Any:
        """(R, d) int64, unique, in lexicographic order."""
        if not isinstance(self._support, Support):
            return self._support
        with self._in_order():
            return finished(written_out(self._support, self.shape, self.values))

    @property
    def coords(self) -> tuple[Any, ...]:
        """One index array an axis, so that `dense[spectrum.coords]` gives the values."""
        return tuple(self.indices.T)

    @property
    def _transformed(self) -> np.ndarray:
        """A flag for each axis."""
        return np.isin(np.arange(len(self.shape)), self._axes) | (not self._axes)

    @property
    def _lows(self) -> np.ndarray:
        return -(np.array(self.shape) // 2) * self.centered * self._has_negative_frequencies

    @property
    def _has_negative_frequencies(self) -> np.ndarray:
        """A flag for each axis."""
        return self._transformed & ~np.isin(np.arange(len(self.shape)), self._halved[:1])

    def _with_mirror_images(self, amounts: Any) -> Any:
        """In half of a real array's spectrum, most terms also stand for one in the other half."""
        if not self._halved:
            return amounts
        axis, length = self._halved
        return amounts * (1 + (2 * self.indices[:, axis] % length > 0))

    @on_own_arrays
    def frequencies(self, spacing: float | Sequence[float] = 1.0) -> Any:
        """(R, d), as `numpy.fft.fftfreq(M, spacing)` gives them at the indices. `spacing` may differ between the axes.

        The axis that `rfftn` halved has those of `rfftfreq`. An axis that was not transformed has the position
        instead: the index times `spacing`.
        """
        xp, sizes = get_array_module(self.values), np.array(self.shape)
        halves = xp.asarray(sizes // 2 * self._has_negative_frequencies)
        signed, steps = (
            (self.indices + halves) % xp.asarray(sizes) - halves,
            np.array(check_spacing(spacing, len(sizes))),
        )
        if self._halved:
            sizes[self._halved[0]] = self._halved[1]
        return signed * xp.asarray(np.where(self._transformed, 1 / (sizes * steps), steps))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype) == np.object_:
            return as_one_object(self)
        if get_array_module(as_array(self.values)) is not np:
            raise TypeError("a result on a GPU does not turn into a NumPy array unasked: call to_host() or todense()")
        if copy is False:
            raise ValueError("a dense array of a sparse result is always a copy: leave out copy=False")
        return np.asarray(self.to_host().todense(), dtype)

    @on_own_arrays
    def largest(self, k: int) -> SparseSpectrum:
        """The `k` terms of greatest magnitude, with `threshold` and `residual` raised to match."""
        count = check_count("k", k, 0)
        if count is None or count >= len(self):
            return self
        order = get_array_module(self.values).argsort(-abs(self.values), kind="stable")
        return self._keeping(order[:count], order[count:])

    @on_own_arrays
    def _largest_of_each_slice(self, count: int) -> SparseSpectrum:
        if count >= len(self):
            return self
        xp, owners = get_array_module(self.values), 0 * self.indices[:, 0]
        for axis in np.flatnonzero(~self._transformed).tolist():
            owners = owners * self.shape[axis] + self.indices[:, axis]
        order = xp.lexsort(xp.stack([-abs(self.values), owners]))
        is_kept = xp.arange(len(order)) - xp.searchsorted(owners := owners[order], owners) < count
        return self._keeping(order[is_kept], order[~is_kept])

    def _keeping(self, kept: Any, dropped: Any) -> SparseSpectrum:
        """Both are numbers of terms, in any order."""
        if not len(dropped):
            return self
        kept, sizes = get_array_module(kept).sort(kept), abs(self.values)
        powers = self._with_mirror_images((sizes / sizes.max()) ** 2)
        lost = float(powers[dropped].sum() / powers.sum())
        return replace(
            self,
            _support=self.indices[kept],
            values=self.values[kept],
            threshold=max(self.threshold, math.nextafter(float(sizes[dropped].max()), math.inf)) + self.threshold,
            residual=math.sqrt(self.residual**2 + lost * (1 - self.residual**2)),
        )

    @on_own_arrays
    def evaluate(self, x: ArrayLike) -> Any:
        """The signal that the terms describe, at points of shape (n, d), or (n,) on one axis."""
        xp, points = get_array_module(self.values), as_array(x)
        points = xp.asarray(points if xp is not np else to_host(points), dtype=np.float64)
        if points.ndim == 1 and len(self.shape) == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] != len(self.shape):
            raise ValueError(f"x must have shape (n, {len(self.shape)}), not {points.shape}")
        signal = self._sum_at(points, self._with_mirror_images(self.values)) / self._scale
        return signal.real.copy() if self._halved else signal

    def _sum_at(self, points: Any, values: Any) -> Any:
        xp = get_array_module(values)
        if not self._axes:
            return _sum_of_waves(points, self.sign * self.indices, values)
        # On the other axes, a point picks the nearest slice.
        own, others = xp.asarray(self._axes), np.flatnonzero(~self._transformed)
        sizes, signal = np.array(self.shape)[others], xp.zeros(len(points), np.complex128)
        wanted = np.ravel_multi_index(np.rint(to_host(points)[:, others] * sizes).astype(int).T, sizes, "wrap")
        owners = np.ravel_multi_index(to_host(self.indices)[:, others].T, sizes)
        for number in np.unique(wanted):
            here, terms = xp.asarray(np.flatnonzero(wanted == number)), xp.asarray(np.flatnonzero(owners == number))
            signal[here] = _sum_of_waves(points[here][:, own], self.sign * self.indices[terms][:, own], values[terms])
        return signal

    @on_own_arrays
    def todense(self) -> Any:
        """The full array, in the FFT's order: a negative index counts from the end of its axis."""
        if math.prod(self.shape) > _MOST_DENSE_ELEMENTS:
            raise ValueError(f"shape {self.shape} is past the limit of 2^32 dense elements: use indices and values")
        dense = get_array_module(self.values).zeros(self.shape, self.values.dtype)
        dense[self.coords] = self.values
        return dense

    def to_scipy(self) -> Any:
        """A `scipy.sparse.coo_array` on the host, laid out as by `todense`."""
        from scipy.sparse import coo_array

        own = self.to_host()
        return coo_array((own.values.copy(), tuple((own.indices % self.shape).T)), shape=self.shape)

    def to_host(self) -> SparseSpectrum:
        """The same spectrum in NumPy arrays."""
        return self._on_host()

    def to_torch(self) -> SparseSpectrum:
        """The same spectrum in tensors on its device, which PyTorch's current stream may use at once."""
        return self._in_torch()

    def plot(self, ax: Any = None) -> Any:
        """Draws a 1-D, 2-D or 3-D spectrum with Matplotlib, and returns the axes."""
        limits = [(low, low + size - 1) for low, size in zip(self._lows, self.shape, strict=True)]
        own = self.to_host()
        return plot_terms(own.indices, own.values, limits, "index", ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a `.npz` file, under exactly this name, that `smfft_gpu.load` reads. All or nothing."""
        save(self.to_host(), "spectrum", path)

    @on_own_arrays
    def __repr__(self) -> str:
        shown = (-abs(self.values)).argsort()[:ROWS_SHOWN]
        return describe(self, "terms", to_host(self.indices[shown]), to_host(self.values[shown]), ("verified",))
