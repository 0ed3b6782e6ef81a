"""`find_tones` on frames: its time and its error beside a dense FFT, a Hann window with peak picking, and NAFFlib."""

from __future__ import annotations

import argparse
import math
import os
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import median

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from noise import sum_of_tones
from numpy import ndarray
from numpy.random import Generator
from timing import print_table, timed

import smfft_gpu

# Frames, their shape, the tones in each, their power over the noise's in decibels, and the dtype.
CASES = [
    (8192, (1024,), 3, 30, "f4"),
    (1024, (8192,), 3, 30, "f4"),
    (128, (2**16,), 10, 10, "c8"),
    (16, (2**20,), 10, 10, "c8"),
    (32, (512, 512), 6, 0, "f4"),
    (32, (256, 128, 8), 5, -10, "c8"),
]
ROUNDS, NAFF_ELEMENTS = 5, 2**17


@dataclass
class Frames:
    """Tones in white noise, 4 bins apart or more on the longest axis. A real frame has their mirror images too.

    Attributes:
        frequencies, bounds: (frames, tones, axes), in cycles a sample; the latter are Cramér-Rao's on the former.
    """

    array: ndarray
    frequencies: ndarray
    amplitudes: ndarray
    bounds: ndarray

    @classmethod
    def draw(
        cls, rng: Generator, frames: int, shape: tuple[int, ...], tones: int, decibels: float, dtype: str
    ) -> Frames:
        real, sides, longest = np.dtype(dtype).kind != "c", np.array(shape), int(np.argmax(shape))
        frequencies = rng.uniform(0.1, 0.4, (frames, tones, len(shape)))
        slack = np.sort(rng.uniform(0, shape[longest] / 2 - 4 * tones - 12, (frames, tones)))
        frequencies[..., longest] = (slack + 8 + 4 * np.arange(tones)) / shape[longest]
        amplitudes = rng.uniform(0.5, 1.5, (frames, tones)) * np.exp(2j * np.pi * rng.random((frames, tones)))
        power = np.mean(abs(amplitudes) ** 2) * tones * (1 + real) / 10 ** (decibels / 10)
        array = np.empty((frames, *shape), dtype)
        for frame, own, sizes in zip(array, frequencies, amplitudes, strict=True):
            clean, noise = sum_of_tones(shape, own, sizes), rng.normal(0, power**0.5, (*shape, 2 - real))
            frame[...] = 2 * clean.real + noise[..., 0] if real else clean + noise @ [0.5**0.5, 0.5**0.5 * 1j]
        bounds = np.sqrt(6 * power / (abs(amplitudes[..., None]) ** 2 * sides.prod() * (sides**2 - 1.0))) / (2 * np.pi)
        return cls(array, frequencies, amplitudes, bounds)

    def errors_over_bound(self, found: ndarray) -> ndarray:
        """For each true tone of the first frames, those of the nearest one found."""
        true, bounds = self.frequencies[: len(found), :, None], self.bounds[: len(found), :, None]
        errors = np.nan_to_num(((found[:, None] - true + 0.5) % 1 - 0.5) / bounds, nan=np.inf)
        return np.take_along_axis(errors, abs(errors).max(3, keepdims=True).argmin(2, keepdims=True), 2)


def hann_peaks(array: ndarray, tones: int) -> ndarray:
    """Told how many there are. A peak's two neighbours on each axis place it between the bins."""
    axes, shape = tuple(range(1, array.ndim)), array.shape[1:]
    window = math.prod(np.ix_(*(scipy.signal.get_window("hann", length).astype("f4") for length in shape)))
    sizes = abs((scipy.fft.fftn if array.dtype.kind == "c" else scipy.fft.rfftn)(array * window, axes=axes, workers=-1))
    peaks = sizes * (sizes == scipy.ndimage.maximum_filter(sizes, 3, mode="wrap", axes=axes))
    tallest = np.argpartition(peaks.reshape(len(array), -1), -tones)[:, -tones:]
    cells, places = np.unravel_index(tallest, sizes.shape[1:]), []
    for axis, length in enumerate(shape):
        moved = (
            (*cells[:axis], (cells[axis] + step) % sizes.shape[1 + axis], *cells[axis + 1 :]) for step in (-1, 0, 1)
        )
        before, own, after = (sizes[(np.arange(len(array))[:, None], *cell)] for cell in moved)
        places.append((cells[axis] + 2 * (after - before) / (before + 2 * own + after)) / length)
    return np.stack(places, -1)


def naff(array: ndarray, tones: int) -> ndarray:
    """Told how many there are, with a Hann window."""
    import nafflib

    wanted = tones * (1 + (array.dtype.kind != "c"))
    found = (nafflib.harmonics(frame.astype(complex), num_harmonics=wanted, window_order=1)[1] for frame in array)
    return np.array([*found])[..., None]


def planned_fft(array: ndarray) -> Callable[[], object]:
    import pyfftw

    build = pyfftw.builders.fftn if array.dtype.kind == "c" else pyfftw.builders.rfftn
    return build(array.copy(), axes=range(1, array.ndim), threads=os.cpu_count(), planner_effort="FFTW_MEASURE")


def peer_rows(rng: Generator) -> Iterator[list[str]]:
    """The calls take turns, so that all see the same machine."""
    for frames, shape, tones, decibels, dtype in CASES:
        truth = Frames.draw(rng, frames, shape, tones, decibels, dtype)
        array, few = truth.array, NAFF_ELEMENTS // math.prod(shape)
        calls = [
            planned_fft(array),
            lambda array=array: smfft_gpu.find_tones(array, axes=range(1, array.ndim)).frequencies,
            partial(hann_peaks, array, tones),
            *[partial(naff, array[:few], tones)] * (len(shape) == 1 and few > 0),
        ]
        dense, *others = zip(*([timed(call) for call in calls] for _ in range(ROUNDS)), strict=True)
        fft = median(seconds for seconds, _ in dense) / frames
        cells = [
            f"{' x '.join(f'{n:,}' for n in shape)} {np.dtype(dtype)}, {tones} tones, {decibels} dB",
            f"{1e6 * fft:,.1f}",
        ]
        for runs in others:
            each = median(seconds for seconds, _ in runs) / len(found := runs[0][1])
            error = np.median(abs(truth.errors_over_bound(found))) / 0.6745
            cells.append(f"{1e6 * each:,.0f} ({each / fft:,.1f}), {error:.2f}")
        yield cells + [""] * (5 - len(cells))


def growth_rows(rng: Generator) -> Iterator[list[str]]:
    record = np.cos(0.3 * np.arange(2**25), dtype="f4") + rng.standard_normal(2**25, "f4")
    for frames in 10**4, 10**5:
        call = partial(
            smfft_gpu.find_tones, np.lib.stride_tricks.sliding_window_view(record, 1024)[::256][:frames], axes=1
        )
        seconds = median(timed(call)[0] for _ in range(ROUNDS))
        smfft_gpu.clear_cache()
        tracemalloc.start()
        call()
        yield [f"{frames:,}", f"{1e3 * seconds:.0f}", f"{tracemalloc.get_traced_memory()[1] / 2**20:.0f}"]
        tracemalloc.stop()


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    generator = np.random.default_rng(0)
    print_table(["frame", "FFTW, µs", "`find_tones`", "Hann and peaks", "NAFFlib"], peer_rows(generator))
    print_table(["frames of 1,024 that overlap", "ms", "MiB"], growth_rows(generator))
    one = Frames.draw(generator, 1, (4096,), 3, 30, "f4").array[0]
    print(f"One record of 4,096: {1e3 * median(timed(smfft_gpu.find_tones, one)[0] for _ in range(500)):.2f} ms")
