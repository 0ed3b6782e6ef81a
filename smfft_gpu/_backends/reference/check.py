"""See check.cu, sort.cu and copy_terms.cu."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ..declarations import KERNEL
from .common import PLACE_BITS, digit_waves, listed, power, predicted, stretch_of


def sum_moments(moments: ndarray, bins: ndarray, starts: ndarray, views: int) -> None:
    for view in range(views):
        powers = power(bins[:, starts[view] : starts[view + 1]])
        moments[:, view] = np.stack([powers.sum(1), np.square(powers).sum(1), powers.max(1)], axis=1)


def _add_misfits(misfits: ndarray, powers: ndarray, first_sample: int) -> None:
    places = np.arange(first_sample, first_sample + powers.shape[1], dtype=np.uint64) & PLACE_BITS
    largest = (powers.view(np.uint64) & ~PLACE_BITS | places).max(1).view(np.float64)
    misfits[:, 0] += powers.sum(1)
    misfits[:, 1] += np.square(powers).sum(1)
    misfits[:, 2] = np.maximum(misfits[:, 2], largest * powers.any(1))


def sum_given_misfits(misfits: ndarray, given: ndarray) -> None:
    _add_misfits(misfits, power(given.astype(complex)), 0)


def sum_misfits(
    misfits: ndarray,
    samples: ndarray,
    first_sample: int,
    lines: int,
    line_size: int,
    model: ndarray,
    model_size: int,
    model_slots: ndarray,
    model_gains: ndarray,
) -> None:
    observed = stretch_of(samples, first_sample, lines, line_size)
    powers = power(observed - predicted(model, model_size, model_slots, model_gains)).reshape(len(samples), -1)
    _add_misfits(misfits, powers, first_sample)


@np.errstate(all="ignore")
def sum_cut_misfits(
    kept_powers: ndarray, samples: ndarray, model: ndarray, units: ndarray, noise_powers: ndarray
) -> None:
    noises = np.maximum(units * np.sqrt(noise_powers[:, 0]), 1e-300)
    kept_powers += np.minimum(power((samples - model) / noises[:, None]), KERNEL.EVEN_CUT_OFF).mean(1)


def evaluate_spots(
    model: ndarray, turns: ndarray, height: int, digits: ndarray, indices: ndarray, values: ndarray, tally: ndarray
) -> None:
    for signal, row in enumerate(model):
        terms, weights = listed(indices, tally, signal), listed(values, tally, signal)
        for block, (down, across) in zip(row.reshape(len(turns), height, -1), turns, strict=True):
            block += (digit_waves(terms, digits, down[:, :height]).T * weights) @ digit_waves(terms, digits, across)


def sort_terms(
    sorted_indices: ndarray,
    sorted_values: ndarray,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    peaks: ndarray,
    gain: float,
) -> None:
    for signal, peak in enumerate(peaks.tolist()):
        order = np.lexsort(listed(indices, tally, signal).T[::-1])
        sorted_indices[signal, : len(order)] = indices[signal, order]
        sorted_values[signal, : len(order)] = values[signal, order] * (gain * peak if np.isfinite(peak) else 0)


@np.errstate(all="ignore")
def copy_terms(
    to_indices: ndarray,
    to_values: ndarray,
    tally: ndarray,
    from_indices: ndarray,
    from_values: ndarray,
    moves: ndarray,
    sign: int,
    gain: float,
) -> None:
    tally[: len(moves)] = counts = moves[:, 2]
    own = np.repeat(moves, counts, axis=0)
    ranks = np.arange(len(own)) - np.repeat(counts.cumsum() - counts, counts)
    sources, targets = own[:, 0] + ranks, own[:, 1] + ranks
    to_indices.reshape(-1, to_indices.shape[-1])[targets] = np.hstack([own[:, 3:], sign * from_indices[sources]])
    to_values.reshape(-1)[targets] = from_values[sources] * gain
