"""`find_tones` on records in memory: its errors against the Cramér-Rao bound, and its time against a padded FFT."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
import scipy.signal
from numpy import ndarray
from numpy.random import Generator
from timing import print_table, timed

import smfft_gpu

TRIALS = 300
LENGTHS = (2**12, 2**14, 2**15, 2**17, 1_000_003)
# The record's length, the tones' places in bins, and the noise, beside amplitudes of 1.
STEADY = [
    (100, (5.3, 12.7, 21.1, 30.3, 41.7), 0.1),
    (1000, (123.4,), 2.0),
    (10_007, (1234.0,), 1e-3),
    (10_007, (1234.5,), 1.0),
    (4096, (500.2, 501.2), 0.03),
    (4096, (500.2, 502.2, 504.2), 0.1),
]


def bound(count: int, places: ndarray, phases: ndarray, noise: float) -> tuple[ndarray, ndarray]:
    """The least standard deviations of the places and amplitudes of real cosines in white noise."""
    time = np.arange(count)[:, None] / count
    angles = 2 * np.pi * places * time + phases
    slopes = np.hstack([2 * np.pi * time * np.sin(angles), np.cos(angles), np.sin(angles)])
    return np.split(noise * np.sqrt(np.linalg.inv(slopes.T @ slopes).diagonal()), 3)[:2]


def accuracy_rows(rng: Generator) -> Iterator[list[str]]:
    for count, places, noise in STEADY:
        errors = []
        for _ in range(TRIALS):
            true, phases = np.array(places), rng.uniform(0, 2 * np.pi, len(places))
            record = np.cos(2 * np.pi * true * np.arange(count)[:, None] / count + phases).sum(1)
            tones = smfft_gpu.find_tones(record + rng.normal(0, noise, count))
            own = tones.frequencies[:, 0] > 0
            if len(tones) == 2 * len(true) and tones.steady.all():
                misses = tones.frequencies[own, 0] * count - true, 2 * abs(tones.amplitudes[own]) - 1
                errors.append(np.divide(misses, bound(count, true, phases, noise)))
        frequency, amplitude = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
        described = ", ".join(f"{place:g}" for place in places)
        yield [f"{count:,}", described, f"{noise:g}", f"{len(errors)}", f"{frequency:.2f}", f"{amplitude:.2f}"]


def _partials(rng: Generator, count: int, tones: int, rate: float = 0, wander: float = 0) -> ndarray:
    time, record = np.arange(count) / count, np.zeros(count)
    for number, place in enumerate(rng.uniform(0.01, 0.4, tones) * count, 1):
        drift = np.cumsum(rng.normal(0, wander / count**0.5, count)) if wander else 0
        record += np.cos(2 * np.pi * place * time + drift) * np.exp(-rate * rng.uniform(0.5, 2) * time) / number
    return record + rng.normal(0, 1e-3, count)


CONTENTS: dict[str, Callable[[Generator, int], ndarray]] = {
    "white noise": lambda rng, count: rng.normal(size=count),
    "5 steady tones": lambda rng, count: _partials(rng, count, 5),
    "100 steady tones": lambda rng, count: _partials(rng, count, 100),
    "30 decaying tones": lambda rng, count: _partials(rng, count, 30, rate=10),
    "10 wandering tones": lambda rng, count: _partials(rng, count, 10, wander=10),
    "a square wave": lambda rng, count: scipy.signal.square(0.0123 * np.arange(count)),
    "a keyed carrier, complex": lambda rng, count: (
        np.resize(np.repeat(rng.integers(2, size=200), count // 200), count) * np.exp(0.3j * np.arange(count))
        + rng.normal(0, 0.05, count)
    ),
    "5 tones, a tenth masked": lambda rng, count: np.ma.masked_where(rng.random(count) < 0.1, _partials(rng, count, 5)),
}


def padded_fft(record: ndarray) -> ndarray:
    return scipy.fft.fft(record * np.hanning(len(record)), scipy.fft.next_fast_len(4 * len(record)))


def time_rows(rng: Generator) -> Iterator[list[str]]:
    for name, decay in *((name, False) for name in CONTENTS), ("30 decaying tones", True):
        cells = []
        for record in (CONTENTS[name](rng, count) for count in LENGTHS):
            own = min(timed(smfft_gpu.find_tones, record, decay=decay)[0] for _ in range(3))
            dense = min(timed(padded_fft, np.ma.filled(record, 0))[0] for _ in range(3))
            cells.append(f"{own / dense:.1f}x ({1e3 * own:.{int(own < 0.01)}f} ms)")
        yield [name + ", `decay=True`" * decay, *cells]


if __name__ == "__main__":
    warnings.simplefilter("ignore", smfft_gpu.NotSparseWarning)
    generator = np.random.default_rng(0)
    print_table(["record", *(f"{count:,}" for count in LENGTHS)], time_rows(generator))
    headings = ["samples", "tones, in bins", "noise", f"right, of {TRIALS}", "frequency", "amplitude"]
    print_table(headings, accuracy_rows(generator))
