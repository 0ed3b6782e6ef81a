"""`find_tones` at uneven times, against Astropy's fast Lomb-Scargle periodogram on the same band."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from astropy.timeseries import LombScargle
from numpy import ndarray
from numpy.random import Generator
from timing import print_table, timed

import smfft_gpu

COUNT = 10**5
TIMES: dict[str, Callable[[Generator, int], ndarray]] = {
    "at random": lambda rng, count: np.sort(rng.uniform(0, count, count)),
    "steps that vary by 10%": lambda rng, count: np.cumsum(rng.uniform(0.9, 1.1, count)),
    "the same, with a pause of a fifth": lambda rng, count: (
        np.cumsum(rng.uniform(0.9, 1.1, count)) + count / 4 * (np.arange(count) > count / 3)
    ),
}


def record(rng: Generator, times: ndarray, highest: float, tones: int) -> ndarray:
    values = 3 + rng.normal(0, 0.5, len(times))
    for number, frequency in enumerate(rng.uniform(0.01, 0.99, tones) * highest, 1):
        values += np.cos(2 * np.pi * frequency * times + number) / number**0.5
    return values


def own_seconds(times: ndarray, values: ndarray, tones: int) -> float:
    runs = [timed(smfft_gpu.find_tones, values, times=times) for _ in range(3)]
    if (found := np.sum(runs[0][1].frequencies > 0)) != tones:
        raise RuntimeError(f"{found} tones were found, of {tones}")
    return min(seconds for seconds, _ in runs)


def rows(rng: Generator) -> Iterator[list[str]]:
    for name, make in TIMES.items():
        for tones in 2, 50:
            times, longer = make(rng, COUNT), make(rng, 10 * COUNT)
            highest = 0.5 / np.median(np.diff(times))
            values = record(rng, times, highest, tones)
            own, periodogram = own_seconds(times, values, tones), LombScargle(times, values).autopower
            astropy = min(timed(periodogram, method="fast", maximum_frequency=highest)[0] for _ in range(3))
            tenfold = own_seconds(longer, record(rng, longer, highest, tones), tones)
            figures = f"{1e3 * own:,.0f}", f"{1e3 * astropy:,.0f}", f"{own / astropy:.2f}x", f"{tenfold / own:.1f}x"
            yield [name, f"{tones}", *figures]


if __name__ == "__main__":
    headings = ["times", "cosines", "10^5 samples, ms", "Astropy, ms", "over Astropy", "10^6 over 10^5"]
    print_table(headings, rows(np.random.default_rng(0)))
