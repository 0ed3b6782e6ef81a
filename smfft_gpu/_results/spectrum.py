"""The result of a transform."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._arrays import as_array, frozen, get_array_module, on_device_of, to_host
from .._backends import quickest_backend_for
from .._options import check_count
from .._sampling.waves import add_waves
from .base import ROWS_SHOWN, Immutable, describe
from .plot import plot_terms
from .saving import save

_MOST_DENSE_ELEMENTS = 2**32


class Support(NamedTuple):
    """The indices of a dense result, which are written out only on demand. No `flags` means all of them."""

    flags: Any
    lows: tuple[int, ...]


_Method = TypeVar("_Method", bound=Callable[..., Any])


def _on_own_device(method: _Method) -> _Method:
    @wraps(method)
    def scoped(self: SparseSpectrum, *args: Any, **kwargs: Any) -> Any:
        with on_device_of(self.values):
            return method(self, *args, **kwargs)

    return cast(_Method, scoped)


def verified_in_version_1(method: str) -> str:
    """That format has no such field, and its "full" check saw only an array's energy."""
    return "full" if method == "dense" else "sampled"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SparseSpectrum(Immutable):
    """The nonzero coefficients of a spectrum. Immutable; its arrays live on the backend's device.

    Attributes:
        values: (R,) float64 if the spectrum is nonnegative, else complex128.
        shape: The grid.
        threshold: Every coefficient at least this large is present, and no value is off by more.
        residual: The relative RMS misfit on samples that the fit did not use.
        noise: The standard deviation of one sample's error, as given or, if that was far off, as measured.
        samples_used: Every point asked for, checks included, but for a scan that the caller did not ask for.
        backend: The backend that computed it.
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"verified": verified_in_version_1(state["method"]), **state})

    @cached_property
    def indices(self) -> Any:
        """(R, d) int64, unique, in lexicographic order."""
        if not isinstance(self._support, Support):
            return self._support
        xp, (flags, lows) = get_array_module(self.values), self._support
        with on_device_of(self.values):
            flat = xp.arange(len(self.values)) if flags is None else xp.flatnonzero(flags)
            return frozen(xp.stack(xp.unravel_index(flat, self.shape), axis=1).astype(np.int64) + xp.asarray(lows))

    @property
    def coords(self) -> tuple[Any, ...]:
        """One index array an axis, so that `dense[spectrum.coords]` gives the values."""
        return tuple(self.indices.T)

    def __len__(self) -> int:
        return len(self.values)

    @_on_own_device
    def largest(self, k: int) -> SparseSpectrum:
        """The `k` terms of greatest magnitude, with `threshold` and `residual` raised to match."""
        count = check_count("k", k, 0)
        if count is None or count >= len(self):
            return self
        xp, sizes = get_array_module(self.values), abs(self.values)
        order = xp.argsort(-sizes, kind="stable")
        kept, powers = xp.sort(order[:count]), (sizes / sizes.max()) ** 2
        lost = float(powers[order[count:]].sum() / powers.sum())
        return replace(
            self,
            _support=self.indices[kept],
            values=self.values[kept],
            threshold=max(self.threshold, math.nextafter(float(sizes[order[count]]), math.inf)) + self.threshold,
            residual=math.sqrt(self.residual**2 + lost * (1 - self.residual**2)),
        )

    @_on_own_device
    def evaluate(self, x: Any) -> Any:
        """The signal that the terms describe, at points of shape (n, d), or (n,) on one axis."""
        xp, points = get_array_module(self.values), as_array(x)
        points = xp.asarray(points if xp is not np else to_host(points), dtype=np.float64)
        if points.ndim == 1 and len(self.shape) == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] != len(self.shape):
            raise ValueError(f"x must have shape (n, {len(self.shape)}), not {points.shape}")
        signal = xp.zeros(len(points), np.complex128)
        add_waves(signal, points, self.sign * self.indices, self.values, quickest_backend_for(signal))
        return signal / self._scale

    @_on_own_device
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

        return coo_array((to_host(self.values).copy(), tuple((to_host(self.indices) % self.shape).T)), shape=self.shape)

    def to_host(self) -> SparseSpectrum:
        """The same spectrum in NumPy arrays."""
        if get_array_module(self.values) is np:
            return self
        return replace(self, _support=to_host(self.indices), values=to_host(self.values))

    def plot(self, ax: Any = None) -> Any:
        """Draws a 1-D, 2-D or 3-D spectrum with Matplotlib, and returns the axes."""
        limits = [(-(m // 2), (m - 1) // 2) if self.centered else (0, m - 1) for m in self.shape]
        return plot_terms(to_host(self.indices), to_host(self.values), limits, "index", ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a `.npz` file, under exactly this name, that `smfft_gpu.load` reads. All or nothing."""
        save(self, "spectrum", path)

    @_on_own_device
    def __repr__(self) -> str:
        shown = (-abs(self.values)).argsort()[:ROWS_SHOWN]
        return describe(self, "terms", to_host(self.indices[shown]), to_host(self.values[shown]), ("verified",))
