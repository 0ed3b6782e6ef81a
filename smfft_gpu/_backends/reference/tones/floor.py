"""See look.h and floor.h."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from ...._core.lines import power_of, signed
from ...declarations import KERNEL as K
from .frame import Frame, whole_spectrum, windowed


def log_bits(powers: ndarray) -> ndarray:
    return np.asarray(powers, np.float32).view(np.uint32) >> 16


def running_median(levels: ndarray) -> ndarray:
    runs = np.arange(3)[:, None] + np.arange(K.FLOOR_BLOCKS)
    return np.sort(levels[..., runs], -1)[..., K.FLOOR_BLOCKS // 2].max(-1)


def mirrored(numbers: ndarray, count: int, real: bool) -> ndarray:
    """Those of blocks beyond the ends."""
    numbers = numbers % (count * (1 + real))
    return np.minimum(numbers, 2 * count - 1 - numbers)


class Look:
    """
    Attributes:
        hann, plain: Powers on the whole grid. Those that are `stored` are the leading part of the last axis.
        starts, levels: Of the blocks.
    """

    def __init__(self, frame: Frame) -> None:
        self.frame, self.rules, self.state = frame, frame.rules, frame.state
        self.stored = np.s_[..., : frame.lengths[-1] // 2 + 1 if frame.real else None]
        if frame.all.are_powers_given:
            self.hann = whole_spectrum(frame.all.given_powers, frame.lengths)
        else:
            self.hann = power_of(self.tapered).astype(np.float32)
        for pole in frame.poles[: self.state["pinned"]]:
            own = frame.index(pole)
            self.hann[own] = max(self.hann[own], self.hann[frame.along(pole, frame.axes - 1, [1])][0] / 2)
        self.starts = np.arange(self.rules.blocks) * self.rules.block_bins
        self.counts = np.diff(self.starts, append=frame.all.bin_count)
        self.levels = self.level_of(self.in_blocks(log_bits(self.hann)), self.counts)
        probes = np.sort(self.levels[:: (step := 1 + len(self.levels) // K.QUIET_PROBES)][: len(self.levels) // step])
        self.quiet = float(probes[len(probes) // 4])

    @cached_property
    def tapered(self) -> ndarray:
        return windowed(self.frame.values)

    @cached_property
    def plain(self) -> ndarray:
        return power_of(self.frame.values)

    def in_blocks(self, values: ndarray, join: np.ufunc = np.add) -> ndarray:
        return join.reduceat(values[self.stored].ravel(), self.starts)

    def cells_of(self, bins: Any) -> ndarray:
        return np.stack(np.unravel_index(bins, self.hann[self.stored].shape), -1)

    def level_of(self, logs: ndarray, count: Any) -> ndarray:
        bits = (np.float32(logs) / np.float32(count) * 65536).astype(np.uint32)
        return (bits.view(np.float32) * np.float32(K.OVER_GEOMETRIC_MEAN / self.rules.hann_noise)).astype(float)

    def level_along(self, cells: ndarray, axis: int, steps: ndarray) -> ndarray:
        return self.level_of(log_bits(self.hann[self.frame.along(cells, axis, steps)]).sum(-1), steps.shape[-1])

    def level_around(self, cells: ndarray) -> ndarray:
        frame, shape = self.frame, self.hann[self.stored].shape
        cells = np.stack(frame.index(cells), -1)
        bins = np.ravel_multi_index(frame.index(np.where(cells[..., -1:] < shape[-1], cells, -cells)), shape)
        own = np.minimum(bins // self.rules.block_bins, len(self.levels) - 1)
        return running_median(self.levels[mirrored(own[..., None] + np.arange(-3, 4), len(self.levels), frame.real)])

    def _rise(self, cells: ndarray, axis: int) -> ndarray:
        strides = 1 + abs(signed(cells[:, axis], self.frame.lengths[axis])).astype(int) // K.NEARBY_BINS
        strides, rises = np.minimum(self.rules.block_bins // K.BLOCK_BINS, strides), np.zeros(len(cells))
        for stride in set(strides.tolist()):
            rises[strides == stride] = self._rise_by(stride, cells[strides == stride], axis)
        return rises

    def _rise_by(self, stride: int, cells: ndarray, axis: int) -> ndarray:
        length, rises = self.frame.lengths[axis], np.zeros(len(cells))
        knee, places = min(K.BLOCK_BINS * K.FLOOR_BLOCKS // 2, length // stride // 4), cells[:, axis] % length
        distances = np.maximum(np.minimum(places, length - places) / stride, 1)
        if knee < K.LEAST_KNEE or not (is_low := distances < knee).any():
            return rises
        distances, origins = distances[is_low], cells[is_low] * (np.arange(self.frame.axes) != axis)
        band, whole = np.arange(max(knee // 5 - K.GUARD_BINS, K.FEWEST_LOW_BINS)), distances.astype(int)[:, None]
        below = np.maximum(whole - 2 * K.GUARD_BINS, 0)
        lowest = band + K.GUARD_BINS + (band >= below) * (whole + 1 - below)
        low, middle = (
            np.log(self.level_along(origins, axis, stride * np.concatenate([bins, -bins], -1)) + K.TINY)
            for bins in (lowest, knee // 2 + np.arange(knee))
        )
        exponents = np.maximum(low - middle, 0) / np.log(np.maximum(knee / (feet := lowest.mean(1)), 1.5))
        exponents = np.minimum(exponents + K.EXPONENT_MARGIN * np.minimum(exponents, 2), K.STEEPEST_EXPONENT)
        unseen = np.maximum(feet / distances, 1) ** np.maximum(1 - exponents, 0)
        rises[is_low] = np.exp(middle) * (knee / distances) ** exponents * unseen
        return rises

    def colour_weight(self, levels: ndarray, most: float) -> ndarray:
        return np.clip(levels / (K.COLOURED * self.state["quiet"]), 1, most)

    def noise_at(self, cells: ndarray) -> tuple[ndarray, ndarray]:
        """For (n, axes) cells."""
        frame, state, cells = self.frame, self.state, np.rint(cells.real).astype(int)
        levels, nearby, rises = self.level_around(cells), np.zeros(len(cells)), []
        sides = np.outer([-1, 1], K.GUARD_BINS + 1 + np.arange(K.NEARBY_BINS)).ravel()
        blocks = np.arange(7 * K.BLOCK_BINS).reshape(7, -1) - 7 * K.BLOCK_BINS // 2
        for axis in np.flatnonzero((frame.lengths >= K.BLOCK_BINS) | (frame.axes == 1)).tolist():
            if frame.axes > 1:
                levels = np.maximum(levels, running_median(self.level_along(cells[:, None], axis, blocks)))
            rises.append(self._rise(cells, axis))
            nearby = np.maximum(nearby, self.level_along(cells, axis, sides))
        if state["given_drift"]:
            rises.append(levels + state["given_drift"] / (abs(signed(cells[:, 0], frame.all.size)) + K.TINY))
        gain = 1 / max(1 - K.BINS_PER_LINE * state["taken"] / frame.all.bin_count, 1 / K.BINS_PER_LINE)
        floors = np.maximum(
            gain * np.maximum(levels, np.min(rises, 0) if rises else 0), state["finest"] ** 2 / self.rules.odds
        )
        return floors, np.maximum(floors, gain * nearby * K.NEARBY_WEIGHT * self.colour_weight(nearby, 3))
