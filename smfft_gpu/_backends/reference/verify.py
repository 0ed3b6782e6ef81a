"""See verify.cu and dense.cu."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .common import listed, power

_STRIP = 8
_WAVES_AT_ONCE = 2**20
_SPOT_NUMBER_BITS = np.uint64(0xFFFF)


def sum_moments(moments: ndarray, bins: ndarray, first_bin: int, starts: ndarray, views: int) -> None:
    for view in range(views):
        powers = power(bins[:, first_bin + starts[view] : first_bin + starts[view + 1]])
        moments[:, view] = np.stack([powers.sum(1), np.square(powers).sum(1), powers.max(1)], axis=1)


def summarize(summaries: ndarray, values: ndarray, tally: ndarray, nonnegative: int) -> None:
    for signal in np.flatnonzero(tally).tolist():
        terms = listed(values, tally, signal)
        allowed = np.maximum(terms.real, 0)
        smallest = max(power(allowed if nonnegative else terms).min(), 1e-300)
        summaries[signal] = len(terms), power(terms).sum(), 1 / smallest, power(terms - allowed).max()


def _waves(frequencies: ndarray, points: ndarray) -> ndarray:
    turns = frequencies @ points
    return np.exp(2j * np.pi * (turns - np.rint(turns)))


def subtract_tones(samples: ndarray, points: ndarray, frequencies: ndarray, values: ndarray) -> None:
    step = max(1, _WAVES_AT_ONCE // max(1, len(values)))
    for first in range(0, len(samples), step):
        stretch = slice(first, min(first + step, len(samples)))
        samples[stretch] -= values @ _waves(frequencies, points[:, stretch])


def check_spots(
    results: ndarray, samples: ndarray, points: ndarray, blocks: int, least: int, work: int, expected: int,
    spots_per_missing: int, indices: ndarray, values: ndarray, tally: ndarray,
) -> None:  # fmt: skip
    side = points.shape[-1]
    for signal, count in enumerate(tally):
        strips = least + max(work // (count + 1), (expected - count) * spots_per_missing // (_STRIP * side))
        used = min(blocks * side, strips * _STRIP) * side
        terms, weights = listed(indices, tally, signal), listed(values, tally, signal)
        model = [
            (_waves(terms, down).T * weights) @ _waves(terms, across) for down, across in points[: -(-used // side**2)]
        ]
        powers = power(samples[signal, -blocks * side**2 :][:used] - np.ravel(model)[:used])
        worst = (powers.view(np.uint64) & ~_SPOT_NUMBER_BITS) | np.arange(len(powers), dtype=np.uint64)
        results[signal] = powers[1:].sum(), len(powers) - 1, worst.max().view(np.float64)


def flag_large(flags: ndarray, values: ndarray, level: float) -> None:
    flags[:] = power(values) > level
