"""See filter.cu and ladder.cu. The descent here is breadth first, as in the paper."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .common import append, nearest_bin, predicted, split_position, stretch_of, wrapped

_BUCKET_SHIFT = 21
_GOLDEN_TURN = np.uint64(0x9E3779B97F4A7C15)
_CANDIDATE_ENTRIES = 2**22


def apply_window(
    padded: ndarray,
    slots: ndarray,
    window: ndarray,
    samples: ndarray,
    first_sample: int,
    lines: int,
    line_size: int,
    model: ndarray,
    model_size: int,
    model_slots: ndarray,
    model_gains: ndarray,
    subtract: int,
) -> None:
    values = stretch_of(samples, first_sample, lines, line_size)
    if subtract:
        values = values - predicted(model, model_size, model_slots, model_gains)
    padded.reshape(len(values), -1)[:, slots] = np.conj(values * window)


def _power_bits(spectra: ndarray) -> ndarray:
    return np.square(spectra).sum(-1).view(np.uint32)


def count_powers(
    histograms: ndarray, tallest_bins: ndarray, spectra: ndarray, bins: int, parts: int, probes: int, span: int
) -> None:
    if span:
        tallest_bins[:] = _power_bits(spectra.reshape(-1, bins, parts)).max(1)
    probed = np.arange(probes, dtype=np.uint64)
    if probes < bins:
        probed = split_position(probed * _GOLDEN_TURN, bins)[0]
    buckets = _power_bits(spectra.reshape(-1, bins, parts)[:, probed]) >> _BUCKET_SHIFT
    np.add.at(histograms, (np.arange(len(buckets))[:, None], buckets % histograms.shape[1]), np.uint32(1))


def pick_levels(
    levels: ndarray,
    histograms: ndarray,
    lines: int,
    allowed: int,
    floor: float,
    peaks: ndarray,
    tallest_bins: ndarray,
    span: int,
) -> None:
    above = np.cumsum(histograms[:, :0:-1], axis=1)
    lowest_bucket = 1 + (above > allowed).sum(1)
    if span:
        lowest_bucket = np.maximum(lowest_bucket, 1 + (tallest_bins.astype(np.int64) >> _BUCKET_SHIFT) - span)
    lowest_power = np.square(np.fmin(floor / np.maximum(peaks, 1e-300), 1e18)).astype(np.float32)
    levels[:] = np.maximum(lowest_bucket << _BUCKET_SHIFT, np.repeat(lowest_power.view(np.uint32), lines))


def mark_bins(
    marks: ndarray, spectra: ndarray, levels: ndarray, bins: int, parts: int, first_line: int, lines: int
) -> None:
    passing = _power_bits(spectra.reshape(-1, bins, parts)) >= levels[:, None]
    packed = np.packbits(passing.reshape(len(marks), lines, bins), axis=-1, bitorder="little")
    marks.view(np.uint8)[:, first_line : first_line + lines, : packed.shape[-1]] = packed


def descend(
    marks: ndarray,
    steps: ndarray,
    biases: ndarray,
    sizes: ndarray,
    rungs: ndarray,
    root_axes: ndarray,
    roots: int,
    test_budget: int,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    capacity: int,
    axes: int,
) -> None:
    counts, root_steps, lows = root_axes.T
    directions = steps[:: len(steps) // len(rungs), ..., 0]
    places = np.cumprod(np.r_[1, counts[:-1]])
    for signal, signal_marks in enumerate(marks):

        def survivors(candidates: ndarray, level: int, bits: ndarray = signal_marks) -> ndarray:
            candidates = candidates[candidates[:, rungs[level, 0]] < rungs[level, 4]]
            bins = np.zeros(len(candidates), np.int64)
            for direction, bias, size in zip(directions[level], biases[level], sizes, strict=True):
                bins = bins * size + nearest_bin(wrapped(candidates) @ direction + bias, size)
            return candidates[(bits[level, bins >> 5] >> (bins & 31)) & 1 == 1]

        # Levels with many children are taken a block of parents at a time, to bound the memory.
        pending = [(1, survivors(np.arange(roots)[:, None] // places % counts * root_steps, 0))]
        tests = 0
        while pending and tally[signal] < capacity and tests < test_budget:
            level, parents = pending.pop()
            if level == len(rungs):
                append(indices, values, tally, signal, parents + lows, 0)
                continue
            axis, step, span = rungs[level, :3]
            digits = np.arange(0, span, step)
            block = max(1, _CANDIDATE_ENTRIES // (len(digits) * axes))
            if len(parents) > block:
                pending.append((level, parents[block:]))
            children = np.repeat(parents[:block], len(digits), axis=0)
            children[:, axis] += np.tile(digits, len(parents[:block]))
            pending.append((level + 1, survivors(children, level)))
            tests += len(children)
