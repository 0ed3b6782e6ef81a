"""Many rows in one call of `fft`: against the dense FFT in their precision, with `top`, and as their number grows."""

from __future__ import annotations

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from noise import Noisy
from numpy import ndarray
from timing import dense_call, in_turns, print_table, shape_name

import smfft_gpu

RNG, RUNS, DECIBELS = np.random.default_rng(0), 7, 30
# Larger batches repeat this many rows.
DRAWN_ROWS = 250
# Rows, their length, the terms in each, the dtype and the options. Without terms, they are noise.
BATCHES: list[tuple[int, int, int, str, dict[str, Any]]] = [
    (32, 2**19, 20, "complex64", {}),
    (256, 2**16, 10, "complex64", {}),
    (256, 2**16, 10, "complex64", {"verify": "sampled", "sparsity": 10}),
    (256, 2**16, 10, "complex128", {}),
    (4096, 4096, 4, "complex64", {"sparsity": 4}),
    (30_000, 32, 0, "float64", {}),
]
GROWING = [(2**16, 5, "float32", {}), (4096, 4, "complex64", {"sparsity": 4}), (32, 0, "float64", {})]
# For `top`: rows of noise, their length and the dtype.
RANKED, TOP = [(65_536, 256, "float32"), (4096, 4096, "complex64"), (128, 2**16, "float32")], 5


def draw_rows(rows: int, length: int, terms: int, dtype: str) -> tuple[ndarray, ndarray]:
    """And the last indices of their terms, in order."""
    if not terms:
        return RNG.standard_normal((rows, length)).astype(dtype), np.tile(np.arange(length), rows)
    drawn = [Noisy.draw(RNG, (length,), terms, DECIBELS, dtype) for _ in range(min(rows, DRAWN_ROWS))]
    chosen = [drawn[row % len(drawn)] for row in range(rows)]
    return np.stack([each.array for each in chosen]), np.concatenate([each.places for each in chosen])


def checked_call(array: ndarray, places: ndarray, options: dict[str, Any]) -> tuple[Callable[[], Any], str]:
    """And its method."""
    call = partial(smfft_gpu.fft, array, **options)
    spectrum = call()
    assert np.array_equal(spectrum.indices[:, 1], places)
    return call, spectrum.method


def described(length: int, terms: int, dtype: str, options: dict[str, Any]) -> list[object]:
    given = ", ".join(f"`{name}={value!r}`" for name, value in options.items())
    return [f"{shape_name((length,))} {dtype}", terms or "all", given]


def against_dense() -> Iterator[list[object]]:
    for rows, length, terms, dtype, options in BATCHES:
        call, method = checked_call(*draw_rows(rows, length, terms, dtype), options)
        dense, seconds = in_turns(RUNS, dense_call((rows, length), dtype, (1,)), call)
        times = f"{1e3 * seconds:.0f}", f"{1e3 * dense:.3g}", f"{dense / seconds:.2g}x"
        yield [f"{rows:,}", *described(length, terms, dtype, options), method, *times]


def largest_by_scipy(array: ndarray) -> ndarray:
    spectrum = (scipy.fft.fft if array.dtype.kind == "c" else scipy.fft.rfft)(array, workers=-1)
    return np.argpartition(abs(spectrum), -TOP)[:, -TOP:]


def against_partition() -> Iterator[list[object]]:
    for rows, length, dtype in RANKED:
        array = RNG.standard_normal((rows, length * (2 if "complex" in dtype else 1)), np.float32).view(dtype)
        calls = partial(smfft_gpu.fft if "complex" in dtype else smfft_gpu.rfft, top=TOP), largest_by_scipy
        found = calls[0](array).indices[:, 1].reshape(rows, TOP)
        assert np.mean(found == np.sort(largest_by_scipy(array))) > 0.999  # rounding may decide a near tie
        ours, theirs = in_turns(RUNS, *(partial(call, array) for call in calls))
        times = f"{1e3 * ours:.0f}", f"{1e3 * theirs:.0f}", f"{theirs / ours:.2g}x"
        yield [f"{rows:,}", f"{shape_name((length,))} {dtype}", *times]


def peak_bytes(array: ndarray, options: dict[str, Any]) -> int:
    smfft_gpu.clear_cache()  # so that its buffers count
    tracemalloc.start()
    smfft_gpu.fft(array, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> Iterator[list[object]]:
    for length, terms, dtype, options in GROWING:
        seconds, peaks = [], []
        for rows in 1000, 10_000:
            array, places = draw_rows(rows, length, terms, dtype)
            seconds += in_turns(RUNS, checked_call(array, places, options)[0])
            peaks.append(peak_bytes(array, options))
        cells = ([f"{unit * few:.3g}", f"{many / few:.1f}x"] for unit, (few, many) in ((1e3, seconds), (2**-20, peaks)))
        yield [*described(length, terms, dtype, options), *next(cells), *next(cells)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", smfft_gpu.NotSparseWarning)
    case = ["each row", "terms", "options"]
    print_table(["rows", *case, "method", "time, ms", "dense, ms", "speed over dense"], against_dense())
    print_table(["rows", "each row", f"`top={TOP}`, ms", "SciPy, ms", "speed over SciPy"], against_partition())
    print_table([*case, "1,000 rows, ms", "10,000 rows take", "1,000 rows, MiB", "10,000 rows take"], growth())
