"""The result of find_tones."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import get_array_module, on_device_of
from .base import ROWS_SHOWN, Result, as_one_object, describe
from .plot import Outline, plot_tones
from .saving import ARRAYS, save


def fields_beyond_version_1(frequencies: Any, amplitudes: Any) -> dict[str, Any]:
    """That format did not say which tones were not steady."""
    xp = get_array_module(amplitudes)
    with on_device_of(amplitudes):
        return {
            "steady": xp.ones(len(amplitudes), bool),
            "levels": abs(amplitudes),
            "decays": xp.zeros(frequencies.shape),
        }


class ToneResult(Result):
    """What the tones of a record and those of frames have in common."""

    amplitudes: Any

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is None or np.dtype(dtype) != np.object_:
            raise TypeError("tones are not an array: use their frequencies, amplitudes or levels")
        return as_one_object(self)

    @property
    def _values(self) -> Any:
        return self.amplitudes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tones(ToneResult):
    """a[n] = sum_k amplitudes[k] exp((2 pi i frequencies[k] - decays[k]) . (n * spacing)). A real cosine is two tones.

    Attributes:
        frequencies: (R, d) float64, in the range of `numpy.fft.fftfreq` and in lexicographic order.
        amplitudes: (R,) complex128. Of a tone that this sum does not describe, it has only the steady part.
        steady: (R,) bool; false for a tone that drifts or decays.
        levels: (R,) float64: the size of a steady tone with the power of the whole peak.
        decays: (R, d) float64 rates; zero unless they were asked for.
        threshold: Every steady tone at least this large is present, unless it lies within an unsteady one's peak.
        residual: The relative RMS misfit; for a sparse result, on samples that the fit did not use.
        samples_used: Every point asked for, checks included.
        method: "sparse", or "dense" if it came from an FFT of the whole.
        verified: "full" if every element was used and checked, and otherwise "sampled".
    """

    frequencies: Any
    amplitudes: Any
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    threshold: float
    residual: float
    samples_used: int
    backend: str
    method: str
    steady: Any = None
    levels: Any = None
    decays: Any = None
    verified: str = ""
    _outline: Outline | None = None

    def __post_init__(self) -> None:
        if self.steady is None:
            vars(self).update(fields_beyond_version_1(self.frequencies, self.amplitudes))
        if not self.verified:  # before format version 4
            vars(self)["verified"] = "full" if self.method == "dense" else "sampled"
        super().__post_init__()

    def _converted(self, convert: Callable[[Any], Any]) -> Tones:
        arrays: dict[str, Any] = {name: convert(getattr(self, name)) for name in ARRAYS["tones"]}
        return replace(self, **arrays)

    def to_host(self) -> Tones:
        """The same tones in NumPy arrays."""
        return self._on_host()

    def to_torch(self) -> Tones:
        """The same tones in tensors on their device, which PyTorch's current stream may use at once."""
        return self._in_torch()

    def plot(self, ax: Any = None) -> Any:
        """Draws tones on one, two or three axes, over any spectrum that was computed. Returns the Matplotlib axes."""
        own, limits = self.to_host(), [(-0.5 / step, 0.5 / step) for step in self.spacing]
        return plot_tones(own.frequencies, own.levels, own.steady, self._outline, limits, "frequency", ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a `.npz` file, under exactly this name, that `smfft_gpu.load` reads. All or nothing."""
        save(self.to_host(), "tones", path)

    def __repr__(self) -> str:
        own = self.to_host()
        shown = np.argsort(-own.levels)[:ROWS_SHOWN]
        remarks = ["" if own.steady[tone] else f"  not steady, level {own.levels[tone]:.3g}" for tone in shown]
        return describe(self, "tones", own.frequencies[shown], own.amplitudes[shown], ("verified",), remarks)
