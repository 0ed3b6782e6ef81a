"""The process's own memory over 10,000 planned calls, on noisy arrays, and on a mapped file of 8 GiB. Linux only."""

from __future__ import annotations

import argparse
import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from noise import sum_of_tones, with_noise
from problems import Problem, draw_values
from timing import print_table, timed

import smfft_gpu

ROW = 2**18
NOISY = [
    (smfft_gpu.fftn, 50, 0, "complex64"),
    (smfft_gpu.fftn, 1000, 0, "complex64"),
    (smfft_gpu.fftn, 500, 20, "float32"),
    (smfft_gpu.find_tones, 50, 0, "complex64"),
    (smfft_gpu.find_tones, 10, -20, "complex64"),
    (smfft_gpu.find_tones, 10, 20, "float32"),
]


def counter(file: str, name: str) -> int:
    return int(re.findall(rf"^{name}:\s+(\d+)", Path("/proc/self", file).read_text(), re.M)[0])


def own_mebibytes() -> float:
    """Resident memory, without the file pages that the kernel may drop at will."""
    return counter("status", "RssAnon") / 1024


def many_calls() -> Iterator[list[str]]:
    array = Problem.draw(np.random.default_rng(0), (2**20,), 100).array()
    plan = smfft_gpu.Plan(2**20, 100, on_grid=True)
    for call in range(1, 10_001):
        plan(array)
        if call in (10, 1000, 10_000):
            yield [f"{call:,}", f"{own_mebibytes():.1f}"]


def noisy_record(size: int, count: int, decibels: float, dtype: str, on_bins: bool) -> np.ndarray:
    """Made a tenth at a time, so that only the array itself is large."""
    rng, array = np.random.default_rng(2), np.empty(size, dtype)
    frequencies = rng.integers(size, size=(count, 1)) / size if on_bins else rng.random((count, 1))
    amplitudes, first = draw_values(rng, count, "complex"), 0
    for part in np.array_split(array, 10):
        clean = sum_of_tones(part.shape, frequencies, amplitudes * np.exp(2j * np.pi * (frequencies[:, 0] * first % 1)))
        part[...], first = with_noise(rng, clean, decibels, dtype), first + len(part)
    return array


def in_noise() -> Iterator[list[str]]:
    """How far a call raises the process's peak, over the array's own size."""
    for call, count, decibels, dtype in NOISY:
        shares = []
        for size in 2**24, 10 * 2**24:
            array = noisy_record(size, count, decibels, dtype, on_bins=call is smfft_gpu.fftn)
            ctypes.CDLL(None).malloc_trim(0)  # or the call would reuse pages that are counted already
            Path("/proc/self/clear_refs").write_text("5")  # resets the peak
            before, result = counter("status", "VmRSS"), call(array)
            shares.append(f"{1024 * (counter('status', 'VmHWM') - before) / array.nbytes:.1%}")
            assert (result.method, len(result)) == ("sparse", count * (1 + (array.dtype.kind != "c")))
        yield [f"`{call.__name__}`", dtype, f"{len(result):,}", str(decibels), *shares]


def write_signal(path: Path, problem: Problem) -> None:
    (size,), frequencies = problem.shape, problem.indices[:, 0]
    row = np.exp(-2j * np.pi * (np.outer(frequencies, np.arange(ROW)) % size / size))
    with open(path, "wb") as file:
        for start in range(0, size, ROW):
            file.write((problem.values * np.exp(-2j * np.pi * (frequencies * start % size / size))) @ row)
        file.flush()
        os.fsync(file.fileno())


def cold_run(path: Path, call: Callable[[Any], Any]) -> tuple[Any, list[str]]:
    with open(path) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    finished, levels = threading.Event(), [own_mebibytes()]

    def watch() -> None:
        while not finished.wait(0.002):
            levels.append(own_mebibytes())

    threading.Thread(target=watch, daemon=True).start()
    before = counter("io", "read_bytes")
    seconds, result = timed(call, np.memmap(path, complex, "r"))
    finished.set()
    read = (counter("io", "read_bytes") - before) / 2**20
    return result, [f"{result.samples_used:,}", f"{read:.0f}", f"{seconds:.2f}", f"{max(levels):.0f}"]


def large_file(folder: str | None, gibibytes: int) -> Iterator[list[str]]:
    problem = Problem.draw(np.random.default_rng(1), (gibibytes * 2**26,), 20)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        write_signal(path := Path(scratch, "signal.bin"), problem)
        spectrum, figures = cold_run(path, lambda array: smfft_gpu.recover(array, rng=0))
        assert problem.error(spectrum) < 1e-10
        yield ["recover", *figures]
        tones, figures = cold_run(path, lambda array: smfft_gpu.find_tones(array, rng=0))
        assert np.allclose(
            np.sort(-tones.frequencies[:, 0] % 1) * problem.shape, problem.indices[:, 0], rtol=0, atol=1e-3
        )
        yield ["find_tones", *figures]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where the file is written, and removed afterwards")
    parser.add_argument("--gibibytes", type=int, default=8)
    arguments = parser.parse_args()
    print_table(["calls", "own memory, MiB"], many_calls())
    headings = ["call", "samples", "read from disk, MiB", "time, s", "peak own memory, MiB"]
    print_table(headings, large_file(arguments.folder, arguments.gibibytes))
    print_table(["call", "dtype", "terms", "dB", "2^24", "10 x 2^24"], in_noise())
