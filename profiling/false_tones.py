"""How often `find_tones` lists a tone in frames of noise alone, beside the `failure_probability` that it was given."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.signal
from numpy import ndarray
from numpy.random import Generator
from timing import print_table

import smfft_gpu

SHAPES = [((64,), "f4"), ((256,), "f4"), ((1024,), "f4"), ((1024,), "c8"), ((4096,), "f4"), ((64, 64), "f4")]
PROBABILITIES = (1e-2, 1e-4)
ELEMENTS_AT_ONCE = 2**22


def filtered(numerator: ndarray, denominator: ndarray) -> Callable[[ndarray], ndarray]:
    return lambda white: scipy.signal.lfilter(numerator, denominator, white)


def pink(white: ndarray) -> ndarray:
    sizes = np.abs(scipy.fft.fftfreq(white.shape[-1])) + 1 / white.shape[-1]
    noise = scipy.fft.ifft(scipy.fft.fft(white) / np.sqrt(sizes).astype("f4"))
    return noise if white.dtype.kind == "c" else noise.real


# Each colours the last axis.
COLOURS = {
    "white": lambda white: white,
    "pink": pink,
    "a random walk": lambda white: white.cumsum(-1),
    "AR(1), 0.9": filtered([1], [1, -0.9]),
    "a resonance": filtered([1], [1, -1.2, 0.8]),
    "a low pass": filtered(*scipy.signal.butter(4, 0.3)),
}


def frames_of_noise(rng: Generator, colour: str, frames: int, shape: tuple[int, ...], dtype: str) -> ndarray:
    """Each is the second half of a longer stretch, so it neither starts from rest nor repeats."""
    white = rng.standard_normal((frames, *shape[:-1], 2 * shape[-1], 1 + (dtype == "c8")), "f4").view(dtype)[..., 0]
    return COLOURS[colour](white)[..., shape[-1] :].astype(dtype)


def frames_with_tones(frames: ndarray, failure_probability: float) -> int:
    """An offset does not count, since slow noise has one."""
    tones = smfft_gpu.find_tones(frames, axes=range(1, frames.ndim), failure_probability=failure_probability).to_host()
    return int((np.nan_to_num(tones.frequencies) != 0).any((1, 2)).sum())


def row_of(rng: Generator, colour: str, total: int) -> list[str]:
    cells = []
    for shape, dtype in SHAPES:
        step, counts = ELEMENTS_AT_ONCE // np.prod(shape), np.zeros(len(PROBABILITIES), int)
        for first in range(0, total, step):
            frames = frames_of_noise(rng, colour, min(step, total - first), shape, dtype)
            counts += [frames_with_tones(frames, probability) for probability in PROBABILITIES]
        cells.append(" / ".join(map(str, counts)))
    return [colour, *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10**5)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", smfft_gpu.NotSparseWarning)
    generator = np.random.default_rng(arguments.seed)
    allowed = " / ".join(f"{arguments.frames * probability:g}" for probability in PROBABILITIES)
    headings = [f"allowed: {allowed}", *(f"{' x '.join(map(str, shape))} {np.dtype(dtype)}" for shape, dtype in SHAPES)]
    print_table(headings, (row_of(generator, colour, arguments.frames) for colour in COLOURS))
