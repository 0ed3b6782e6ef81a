"""The result of find_tones."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import to_host
from .base import ROWS_SHOWN, Immutable, describe
from .plot import plot_terms
from .saving import save


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tones(Immutable):
    """a[n] = sum_k amplitudes[k] exp(2 pi i frequencies[k] . (n * spacing)). A real cosine is two tones.

    Attributes:
        frequencies: (R, d) float64, in the range of `numpy.fft.fftfreq` and in lexicographic order.
        amplitudes: (R,) complex128.
        threshold: Every steady tone at least this large is present.
        residual: The relative RMS misfit on samples that the fit did not use.
        samples_used: Every point asked for, checks included.
        method: "sparse", or "dense" if the fit used every element.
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

    def __len__(self) -> int:
        return len(self.amplitudes)

    def to_host(self) -> Tones:
        """The same tones in NumPy arrays."""
        return replace(self, frequencies=to_host(self.frequencies), amplitudes=to_host(self.amplitudes))

    def plot(self, ax: Any = None) -> Any:
        """Draws tones on one, two or three axes with Matplotlib, and returns the axes."""
        limits = [(-0.5 / step, 0.5 / step) for step in self.spacing]
        return plot_terms(to_host(self.frequencies), to_host(self.amplitudes), limits, "frequency", ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a `.npz` file, under exactly this name, that `smfft_gpu.load` reads. All or nothing."""
        save(self, "tones", path)

    def __repr__(self) -> str:
        amplitudes = to_host(self.amplitudes)
        shown = np.argsort(-np.abs(amplitudes))[:ROWS_SHOWN]
        return describe(self, "tones", to_host(self.frequencies)[shown], amplitudes[shown])
