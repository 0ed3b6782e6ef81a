"""The result of find_tones on frames."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from .._core.arrays import get_array_module, to_host
from .base import on_own_arrays
from .plot import plot_frames
from .saving import ARRAYS, save
from .tones import ToneResult, Tones


def with_mirror_images(tones: dict[str, ndarray], spacing: Any) -> dict[str, ndarray]:
    """The arrays of `Tones` for a real frame, from those that list each cosine once. An offset is its own image."""
    frequencies = tones["frequencies"]
    at_nyquist = abs(abs(frequencies * spacing) - 0.5) < 1e-15
    has_image = ((frequencies != 0) & ~at_nyquist).any(1)
    rows = np.concatenate([np.arange(len(frequencies)), has_image.nonzero()[0]])
    both = {name: tones[name][rows] for name in ARRAYS["tones"]}
    both["frequencies"][len(frequencies) :] *= -1
    both["amplitudes"].imag[len(frequencies) :] *= -1
    both["frequencies"] = np.where(at_nyquist[rows], -abs(both["frequencies"]), both["frequencies"] + 0.0)
    return both


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FrameTones(ToneResult):
    """The tones of each frame, the strongest first. `result[i]` is the `Tones` of one, and a slice gives fewer frames.

    There are k places for a frame's tones: `top`, or else the most that any has. Spare ones hold NaN for a frequency
    and 0 for the rest. A real frame lists each cosine once, as `rfft` does: with half of its amplitude, at its
    frequency that is not negative on the last of `axes`.

    Attributes:
        frequencies, decays: (*frames, k, d) float64, with a column for each of `axes`.
        amplitudes, levels, steady: (*frames, k), as in `Tones`.
        counts, threshold, residual: (*frames,): the number of tones, and the two figures of `Tones`.
        shape, spacing: Those of a frame, in the order of `axes`.
    """

    frequencies: Any
    amplitudes: Any
    levels: Any
    steady: Any
    decays: Any
    counts: Any
    threshold: Any
    residual: Any
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    backend: str
    _real: bool

    method = "dense"
    verified = "full"

    @property
    def samples_used(self) -> int:
        """Every element of every frame."""
        return math.prod(self.counts.shape) * math.prod(self.shape)

    def _converted(self, convert: Callable[[Any], Any]) -> FrameTones:
        arrays: dict[str, Any] = {name: convert(getattr(self, name)) for name in ARRAYS["frames"]}
        return replace(self, **arrays)

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    @on_own_arrays
    def __getitem__(self, index: Any) -> Any:
        """`Tones` for one frame, with both tones of a cosine; `FrameTones` for several."""
        xp, frames = get_array_module(self.counts), self.counts[index].shape
        index = index if isinstance(index, tuple) else (index,)
        tails = {name: (slice(None),) * (getattr(self, name).ndim - self.counts.ndim) for name in ARRAYS["frames"]}
        arrays = {name: getattr(self, name)[index + tail] for name, tail in tails.items()}
        if frames:
            return replace(self, **arrays)
        own = {name: to_host(arrays[name])[: int(arrays["counts"])] for name in ARRAYS["tones"]}
        own = with_mirror_images(own, self.spacing) if self._real else own
        order = np.lexsort(own["frequencies"].T[::-1])
        return Tones(
            **{name: xp.asarray(array[order]) for name, array in own.items()},
            **{name: getattr(self, name) for name in ("shape", "spacing", "backend", "method", "verified")},
            threshold=float(arrays["threshold"]),
            residual=float(arrays["residual"]),
            samples_used=math.prod(self.shape),
        )

    def to_host(self) -> FrameTones:
        """The same tones in NumPy arrays."""
        return self._on_host()

    def to_torch(self) -> FrameTones:
        """The same tones in tensors on their device, which PyTorch's current stream may use at once."""
        return self._in_torch()

    def plot(self, ax: Any = None, axis: int = -1) -> Any:
        """Draws each tone's frequency on one of `axes` against its frame, in C order. Returns the Matplotlib axes."""
        own, axes = self.to_host(), len(self.shape)
        if not -axes <= axis < axes:
            raise ValueError(f"axis counts the {axes} axes of a frame, so it must be from {-axes} to {axes - 1}")
        rows = math.prod(own.counts.shape), own.levels.shape[-1]
        frequencies, label = (
            own.frequencies[..., axis].reshape(rows),
            "frequency" + f", axis {axis % axes}" * (axes > 1),
        )
        return plot_frames(np.arange(rows[0]), frequencies, own.levels.reshape(rows), ("frame", label), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a `.npz` file, under exactly this name, that `smfft_gpu.load` reads. All or nothing."""
        save(self.to_host(), "frames", path)

    def __repr__(self) -> str:
        own = self.to_host()
        fewest, most = own.counts.min(initial=own.levels.shape[-1]), own.counts.max(initial=0)
        return (
            f"FrameTones({own.counts.shape} frames of {self.shape}, with {f'{fewest} to ' * int(fewest < most)}{most} "
            f"tones each, threshold up to {own.threshold.max(initial=0):.2g}, backend={self.backend!r})"
        )
