"""What the rest of the library may ask of a backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .signatures import Signature, signatures

# A NumPy or a CuPy array, whichever the backend uses.
Array: TypeAlias = Any
Launch: TypeAlias = Callable[..., None]


class Grid(NamedTuple):
    """A launch's size, and a rough time for one cell, which decides whether threads pay."""

    rows: int
    columns: int
    nanoseconds: float = 1.0


class Backend(ABC):
    name: str
    xp: Any
    # How many ladder walks to run side by side.
    lanes: int
    # How many threads share a row of a TEAM_KERNEL.
    team_size: int
    # How many points to give a sampler at once.
    points_at_once: int

    def bind(self, kernel: str, grid: Grid, *bundles: Mapping[str, Any], **arguments: Any) -> Launch:
        """Prepares a launch. Bundles supply whichever of their entries the kernel takes; arguments
        that are still missing are passed, by name, to the launch."""
        signature, supplied = signatures()[kernel], {"rows": grid.rows}
        for bundle in reversed(bundles):
            supplied.update(bundle)
        taken = {name: supplied[name] for name in signature.types if name in supplied}
        return self._bind(signature, grid, taken | arguments)

    @abstractmethod
    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Launch: ...

    @abstractmethod
    def bind_fft(self, array: Array, axes: tuple[int, ...], inverse: bool = False) -> Callable[[], Any]:
        """Prepares an FFT in place. The forward one is divided by its size; the inverse is not."""

    @abstractmethod
    def bind_real_fft(self, halves: Array, sizes: tuple[int, ...]) -> Callable[[], Array]:
        """Prepares an unscaled complex-to-real FFT of the last axes, which returns a contiguous array."""

    @abstractmethod
    def lines_at_once(self, bins: int) -> int:
        """How many search lines of this size to transform together."""

    @abstractmethod
    def dense_fft(self, array: Array, inverse: bool) -> Array:
        """An unscaled FFT of every axis, into a new array. A real array gets `rfftn`, whatever `inverse` says.

        The FFT of one axis may come in an even number of rows, with the first half of each if the array is real.
        """

    @abstractmethod
    def to_device(self, array: Any) -> Array: ...

    @abstractmethod
    def known_zero(self, array: Array) -> bool:
        """Whether the array is all zero, if that can be seen without waiting for a device."""

    @abstractmethod
    def free_bytes(self) -> int: ...

    def context(self) -> Hashable:
        """Buffers may be reused only while this stays the same."""
        return None

    def aligned_zeros(self, shape: tuple[int, ...]) -> Array:
        """Complex128, from the start of a cache line."""
        return self.xp.zeros(shape, np.complex128)

    def refresh(self, table: Array, values: np.ndarray) -> None:
        """Brings a table up to date with the values that it was made from. On the host it may be those."""
        if table is not values:
            table[...] = self.to_device(values)

    def table(self, values: Any, dtype: Any = np.int64) -> Array:
        return self.to_device(np.ascontiguousarray(values, dtype))
