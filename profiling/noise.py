"""Arrays as instruments give them, for the benchmarks, the study and the tests. Nothing here uses smfft_gpu."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft
from numpy import ndarray
from numpy.random import Generator
from problems import Problem, Shape, draw_values

NOISES = ("Gaussian", "heavy-tailed", "coloured", "quantisation")


def _coloured(rng: Generator, white: ndarray) -> ndarray:
    """Pink, red, through a low-pass filter, or in a narrow band."""
    distances = np.sqrt(sum(np.ix_(*(scipy.fft.fftfreq(size).astype("f4") ** 2 for size in white.shape))))
    slow, edge = distances + 1 / max(white.shape), 10 ** rng.uniform(-2.5, -0.5)
    gains = [
        slow**-0.5,
        1 / slow,
        1 / np.hypot(1, (distances / edge) ** 4),
        abs(distances - 0.2) < edge / 4 + slow.min(),
    ]
    return scipy.fft.ifftn(scipy.fft.fftn(white) * gains[rng.integers(len(gains))])


def with_noise(rng: Generator, clean: ndarray, decibels: float, dtype: str, kind: str = "Gaussian") -> ndarray:
    """With noise this far below its power, and real if the dtype is. Integers fill most of their range."""
    is_real = np.dtype(dtype).kind != "c"
    parts = np.ascontiguousarray(clean.real if is_real else clean).view(float)
    deviation = math.sqrt(np.mean(parts**2)) * 10 ** (-decibels / 20)
    if kind == "quantisation":
        step = deviation * math.sqrt(12)
        parts = np.rint(parts / step) * step
    else:
        noise = (
            rng.standard_t(rng.uniform(2.2, 6), parts.shape)
            if kind == "heavy-tailed"
            else rng.standard_normal(parts.shape, "f4")
        )
        if kind == "coloured":
            noise = _coloured(rng, noise).real if is_real else _coloured(rng, noise.view("c8")).view("f4")
        parts = parts + noise * (deviation / math.sqrt(np.mean(noise**2, dtype=float)))
    if np.dtype(dtype).kind == "i":
        parts = np.rint(parts * (0.9 * np.iinfo(dtype).max / max(abs(parts).max(), 1e-300)))
    return (parts if is_real else parts.view(complex)).astype(dtype)


@dataclass
class Noisy:
    """An array, and the flat places of the terms in its `numpy.fft.fftn`."""

    array: ndarray
    places: ndarray

    @classmethod
    def draw(
        cls,
        rng: Generator,
        shape: Shape,
        count: int,
        decibels: float,
        dtype: str,
        kind: str = "Gaussian",
        support: str = "random",
    ) -> Noisy:
        """A real array has `count` cosines."""
        problem = Problem.draw(rng, shape, count, support, "complex", sign=1)
        indices = problem.indices if np.dtype(dtype).kind == "c" else np.r_[problem.indices, -problem.indices]
        places = np.unique(np.ravel_multi_index(tuple(indices.T), shape, "wrap"))
        return cls(with_noise(rng, problem.array(), decibels, dtype, kind), places)

    def listed_by(self, indices: ndarray) -> ndarray:
        return np.sort(np.ravel_multi_index(tuple(indices.T), self.array.shape, "wrap"))


def noisy_frames(rng: Generator, batch: int, length: int, count: int, decibels: float, dtype: str) -> ndarray:
    return np.stack([Noisy.draw(rng, (length,), count, decibels, dtype).array for _ in range(batch)])


def sum_of_tones(shape: Shape, frequencies: ndarray, amplitudes: ndarray) -> ndarray:
    """For (tones, axes) frequencies in cycles a sample."""
    sides, rates = shape, frequencies.T
    if len(shape) == 1:
        sides, rates = (-(-shape[0] // 1024), 1024), frequencies.T * [[1024], [1]]
    *leading, last = (
        np.exp(2j * np.pi * np.outer(np.arange(side), rate)) for side, rate in zip(sides, rates, strict=True)
    )
    rows = reduce(lambda outer, inner: (outer[:, None] * inner).reshape(-1, len(amplitudes)), leading, amplitudes[None])
    return (rows @ last.T).ravel()[: math.prod(shape)].reshape(shape)


@dataclass
class NoisyTones:
    """Tones between the bins. In a real array, each has half of its amplitude, and a mirror image."""

    array: ndarray
    frequencies: ndarray
    amplitudes: ndarray

    @classmethod
    def draw(
        cls, rng: Generator, shape: Shape, count: int, decibels: float, dtype: str, kind: str = "Gaussian"
    ) -> NoisyTones:
        frequencies, amplitudes = rng.uniform(-0.5, 0.5, (count, len(shape))), draw_values(rng, count, "complex")
        array = with_noise(rng, sum_of_tones(shape, frequencies, amplitudes), decibels, dtype, kind)
        if array.dtype.kind != "c":
            frequencies, amplitudes = np.r_[frequencies, -frequencies], np.r_[amplitudes, amplitudes.conj()] / 2
        return cls(array, frequencies, amplitudes)

    def errors(self, frequencies: ndarray, amplitudes: ndarray) -> tuple[ndarray, ndarray]:
        """For each true tone, those of the nearest given one: in bins, and in size."""
        distances = (abs((frequencies - self.frequencies[:, None] + 0.5) % 1 - 0.5) * self.array.shape).max(2)
        return distances.min(1), abs(amplitudes[distances.argmin(1)]) - abs(self.amplitudes)
