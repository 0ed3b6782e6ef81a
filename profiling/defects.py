"""Arrays that break the model of a short sum of waves, for the study and the tests. Nothing here uses smfft_gpu."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from problems import Problem, Shape, on_host


def _spoilt(rng: Generator, part: ndarray, size: float) -> ndarray:
    """A dropout, flipped signs, an offset or a burst; the last two from far below `size` to far above."""
    level, steps = size * 10 ** rng.uniform(-7, 3), np.arange(part.size).reshape(part.shape)
    return [0 * part, -part, part + level, part + level * np.cos(rng.uniform(0, 3) * steps)][rng.integers(4)]


def _run(rng: Generator, array: ndarray, size: float, length: int) -> None:
    flat, first = array.reshape(-1), rng.integers(array.size - length + 1)
    flat[first : first + length] = _spoilt(rng, flat[first : first + length], size)


def element(rng: Generator, array: ndarray, size: float) -> None:
    _run(rng, array, size, 1)


def run(rng: Generator, array: ndarray, size: float) -> None:
    _run(rng, array, size, round((array.size / 20) ** rng.random()))


def box(rng: Generator, array: ndarray, size: float) -> None:
    sides = [round(length ** rng.random()) for length in array.shape]
    firsts = rng.integers(np.subtract(array.shape, sides) + 1)
    where = tuple(map(slice, firsts, firsts + sides))
    array[where] = _spoilt(rng, array[where], size)


def impulse(rng: Generator, array: ndarray, size: float) -> None:
    array *= 0
    array.reshape(-1)[rng.choice([0, array.size // 2, rng.integers(array.size)])] = size


def pulse_train(rng: Generator, array: ndarray, size: float) -> None:
    period = rng.choice([2 ** rng.integers(4, 15), round(10 ** rng.uniform(1, 4.5))])
    pulses = array.reshape(-1)[rng.integers(min(period, array.size)) :: period]
    pulses += size * 10 ** rng.uniform(-4, 2)


def clipping(rng: Generator, array: ndarray, size: float) -> None:
    parts = array.view(array.real.dtype)
    limit = abs(parts).max() * (1 - 10 ** rng.uniform(-5, -0.3))
    np.clip(parts, -limit, limit, out=parts)


def padding(rng: Generator, array: ndarray, size: float) -> None:
    axis = rng.integers(array.ndim)
    np.moveaxis(array, axis, 0)[-round((array.shape[axis] / 2) ** rng.random()) :] = 0


def heavy_tails(rng: Generator, array: ndarray, size: float) -> None:
    array += size * 10 ** rng.uniform(-6, -1) * rng.standard_t(rng.choice([1, 2, 3]), array.shape)


DEFECTS = {
    each.__name__.replace("_", " "): each
    for each in (element, run, box, impulse, pulse_train, clipping, padding, heavy_tails)
}


@dataclass
class Spoilt:
    """An array with a defect, and which of its elements that changed."""

    array: ndarray
    changed: ndarray

    @classmethod
    def draw(
        cls, rng: Generator, shape: Shape, count: int, defect: str, noise: float = 0, dtype: str = "c16"
    ) -> Spoilt:
        problem = Problem.draw(rng, shape, count, values="complex")
        size = float(np.linalg.norm(problem.values))
        problem.noise = noise * size
        clean = problem.array()
        clean = np.ascontiguousarray(clean if dtype[0] == "c" else clean.real, dtype)
        array = clean.copy()
        DEFECTS[defect](rng, array, size)
        departure = abs(array - (0 if defect == "impulse" else clean))
        # Noise changes every element, but only its largest spikes are a defect.
        return cls(array, departure > (departure.max() / 2 if defect == "heavy tails" else 0))

    @property
    def longest_run(self) -> int:
        edges = np.flatnonzero(np.diff(self.changed.ravel(), prepend=False, append=False))
        return int((edges[1::2] - edges[::2]).max(initial=0))


class Watched:
    """An array that loads on demand, and remembers which elements were read."""

    def __init__(self, array: ndarray) -> None:
        self.array, self.shape, self.dtype, self.vindex = array, array.shape, array.dtype, self
        self.read = np.zeros(array.shape, bool)

    def __getitem__(self, key: Any) -> ndarray:
        self.read[key] = True
        return self.array[key]


def _is_spread_evenly(residual: ndarray) -> bool:
    """As noise is, and a spike or a burst is not: the largest twentieth of it has under 80% of the power."""
    powers = np.sort(abs(residual.ravel()) ** 2)
    return bool(powers[-len(powers) // 20 :].sum() < 0.8 * powers.sum())


def broken_promises(array: ndarray, spectrum: Any) -> list[str]:
    """Of `fftn(array)` without `noise` or `min_amplitude`, against NumPy's FFT."""
    expected = np.fft.fftn(array.astype(complex))
    missing = expected - on_host(spectrum.todense())
    errors, norm = abs(missing), np.linalg.norm(expected)
    reference_rounding = 1e-15 * norm
    broken = {
        "an entry is off by more than the threshold": errors.max() > spectrum.threshold + reference_rounding,
        # Half of the power, which a sampled result only estimates. Noise beside the terms may have any share.
        "most of the power is missing": np.linalg.norm(errors) > math.sqrt(0.6) * norm
        and not (len(spectrum) and _is_spread_evenly(np.fft.ifftn(missing))),
    }
    return [fault for fault, happened in broken.items() if happened]
