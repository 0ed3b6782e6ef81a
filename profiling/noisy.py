"""Arrays and long records in noise, with no hints: against the dense FFT in their own precision, and one read."""

from __future__ import annotations

import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from noise import Noisy, NoisyTones
from numpy import ndarray
from timing import dense_call, in_turns, print_table, shape_name, timed

import smfft_gpu

RNG, RUNS = np.random.default_rng(0), 11
HEADINGS = ["array", "terms", "dB", "method", "samples", "time, ms", "dense, ms", "speed over dense", "in reads"]
ARRAYS = [
    ((2**24,), 50, 0, "complex64"),
    ((2**24,), 50, -10, "complex64"),
    ((2**24,), 1000, 20, "complex64"),
    ((2**24,), 1000, 0, "complex64"),
    ((2**24,), 500, 20, "float32"),
    ((4096, 4096), 200, 20, "float32"),
    ((256,) * 3, 1000, 10, "complex64"),
    ((2**20,), 50, 20, "complex64"),
    ((2**24,), 50, -27, "complex64"),
]
RECORDS = [
    ((2**24,), 10, 40, "complex64"),
    ((2**24,), 10, 20, "float32"),
    ((2**24,), 50, 0, "complex64"),
    ((2**24,), 10, -20, "complex64"),
    ((2**24,), 200, 10, "complex64"),
    ((2048, 2048), 10, 10, "float32"),
]


def read_seconds(array: ndarray) -> float:
    """The best time in which all cores find the largest of its words."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        parts = np.array_split(array.reshape(-1).view(np.int32), os.cpu_count() or 1)
        return min(timed(lambda: list(pool.map(np.max, parts)))[0] for _ in range(RUNS))


def row(
    call: Callable[[ndarray], Any], array: ndarray, terms: int, decibels: float, is_right: Callable[[Any], bool]
) -> list[object]:
    results = []
    dense, seconds = in_turns(RUNS, dense_call(array.shape, array.dtype.name), lambda: results.append(call(array)))
    assert all(map(is_right, results))
    case = [
        f"{shape_name(array.shape)} {array.dtype}",
        f"{terms:,}",
        decibels,
        results[0].method,
        f"{results[0].samples_used:,}",
    ]
    return [
        *case,
        f"{1e3 * seconds:.3g}",
        f"{1e3 * dense:.0f}",
        f"{dense / seconds:.2g}x",
        f"{seconds / read_seconds(array):.1f}",
    ]


def lists_the_terms(noisy: Noisy, spectrum: smfft_gpu.SparseSpectrum) -> bool:
    return spectrum.verified == "full" and np.array_equal(noisy.listed_by(spectrum.indices), noisy.places)


def lists_the_tones(truth: NoisyTones, tones: smfft_gpu.Tones) -> bool:
    return len(tones) == len(truth.amplitudes) and truth.errors(tones.frequencies, tones.amplitudes)[0].max() < 0.2


def arrays() -> Iterator[list[object]]:
    for shape, count, decibels, dtype in ARRAYS:
        noisy = Noisy.draw(RNG, shape, count, decibels, dtype)
        yield row(smfft_gpu.fftn, noisy.array, len(noisy.places), decibels, partial(lists_the_terms, noisy))


def records() -> Iterator[list[object]]:
    for shape, count, decibels, dtype in RECORDS:
        truth = NoisyTones.draw(RNG, shape, count, decibels, dtype)
        yield row(smfft_gpu.find_tones, truth.array, len(truth.amplitudes), decibels, partial(lists_the_tones, truth))


def beside_busy_processes() -> Iterator[list[object]]:
    """As many as there are cores."""
    shape = (2**24,)
    calls = {
        "the dense FFT": dense_call(shape, "complex64"),
        "`fftn`": partial(smfft_gpu.fftn, Noisy.draw(RNG, shape, 50, 0, "c8").array),
        "`find_tones`": partial(smfft_gpu.find_tones, NoisyTones.draw(RNG, shape, 50, 0, "c8").array),
    }

    def times() -> list[float]:
        return in_turns(RUNS, *calls.values())

    alone, busy = (
        times(),
        [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)],
    )
    try:
        yield from ([name, f"{shared / own:.1f}x"] for name, own, shared in zip(calls, alone, times(), strict=True))
    finally:
        for process in busy:
            process.kill()


def accuracy() -> Iterator[list[object]]:
    """Over the Cramér-Rao bound for as many samples as were read, spread evenly over the record."""
    size = 2**22
    for decibels in 40, 0, -15:
        truth, errors = NoisyTones.draw(RNG, (size,), 5, decibels, "c8"), []
        noise = np.linalg.norm(truth.amplitudes) * 10 ** (-decibels / 20)
        for tones in (smfft_gpu.find_tones(truth.array, verify="sampled", rng=seed) for seed in range(40)):
            least = noise / math.sqrt(2 * tones.samples_used)
            in_bins, in_size = truth.errors(tones.frequencies, tones.amplitudes)
            errors.append([in_bins * abs(truth.amplitudes) * math.pi / math.sqrt(3) / least, in_size / least])
        yield [decibels, *(f"{each:.1f}" for each in np.sqrt(np.mean(np.square(errors), (0, 2))))]


if __name__ == "__main__":
    print_table(HEADINGS, arrays())
    print_table(HEADINGS, records())
    print_table(["call", "slowed by"], beside_busy_processes())
    print_table(["dB", "frequency", "amplitude"], accuracy())
