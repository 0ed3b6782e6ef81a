"""`find_tones` at uneven times, against nifty-ls on the same band; and with masks on several axes."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import nifty_ls
import numpy as np
import scipy.fft
from numpy import ndarray
from numpy.random import Generator
from timing import in_turns, print_table, shape_name

import smfft_gpu


def nights(rng: Generator, count: int) -> ndarray:
    in_season = np.flatnonzero(np.arange(5 * count) % 365 < 240)
    return np.sort(rng.choice(in_season, count, replace=False) + rng.uniform(0, 0.3, count))


TIMES: dict[str, Callable[[Generator, int], ndarray]] = {
    "at random": lambda rng, count: np.sort(rng.uniform(0, count, count)),
    "steps that vary by 10%": lambda rng, count: np.cumsum(rng.uniform(0.9, 1.1, count)),
    "nights, in seasons": nights,
}
ROUNDS = {10**3: 41, 10**5: 5}
MASKS = [((48, 48, 48), 0.03), ((256, 256), 0.25), ((2048, 2048), 0.99)]


def beside_a_periodogram(rng: Generator, times: ndarray, tones: int) -> str:
    highest, values = 0.5 / np.median(np.diff(times)), 3 + rng.normal(0, 0.5, len(times))
    for number in range(1, tones + 1):
        values += np.cos(2 * np.pi * highest * (number - rng.uniform(0.2, 0.8)) / tones * times + number) / number**0.5
    if (found := np.sum(smfft_gpu.find_tones(values, times=times).frequencies > 0)) != tones:
        raise RuntimeError(f"{found} tones were found, of {tones}")
    search = partial(smfft_gpu.find_tones, values, times=times)
    periodogram = partial(nifty_ls.lombscargle, times, values, fmax=highest)
    own, theirs = in_turns(ROUNDS[len(times)], search, periodogram)
    return f"{1e3 * own:.3g} ms, {own / theirs:.2g}x"


def at_uneven_times(rng: Generator) -> Iterator[list[str]]:
    for name, make in TIMES.items():
        yield [name, *(beside_a_periodogram(rng, make(rng, count), tones) for count in ROUNDS for tones in (2, 10))]


def with_masks(rng: Generator) -> Iterator[list[str]]:
    for shape, kept in MASKS:
        values = rng.normal(0, 0.1, shape) + 0j
        for frequency in rng.uniform(-0.45, 0.45, (20, len(shape))):
            values += np.exp(2j * np.pi * sum(map(np.multiply, frequency, np.ix_(*map(np.arange, shape)))))
        masked = np.ma.masked_where(rng.random(shape) > kept, values)
        tracemalloc.start()
        found, peak = len(smfft_gpu.find_tones(masked)), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        own, fft = in_turns(3, partial(smfft_gpu.find_tones, masked), partial(scipy.fft.fftn, values))
        yield [
            shape_name(shape),
            f"{kept:.0%}",
            f"{found}",
            f"{1e3 * own:,.0f}",
            f"{own / fft:.0f}",
            f"{peak / values.size:.0f}",
        ]


if __name__ == "__main__":
    sizes = [f"{count:,} samples, {tones} cosines" for count in ROUNDS for tones in (2, 10)]
    print_table(["times", *sizes], at_uneven_times(np.random.default_rng(0)))
    print_table(
        ["array", "measured", "tones, of 20", "ms", "SciPy FFTs", "bytes an element"],
        with_masks(np.random.default_rng(0)),
    )
