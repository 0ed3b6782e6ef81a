"""Where tones may lie: a window, an FFT and phases, on a box that stays inside the array.

A tone between the bins is not periodic in the array, so a view cannot wrap around it. The box is read
again at growing shifts along each axis, and a peak's phases there spell out its frequency.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import Array, Backend
from ..._core.arrays import to_host
from ..._core.trace import stage
from ..._sampling import windows
from ..._sampling.waves import add_waves
from ..._sources import ListedCells, Source, refuse_nonfinite

_BETA = 5.0
_WORST_RESPONSE = 0.8  # of that window, halfway between two bins
_WORST_PLAIN_RESPONSE = 0.63
_SHORTEST_WINDOWED = 8
_SHIFT_GROWTH = 3
_GLIMPSES, _GLIMPSE_SAMPLES, _GLIMPSE_NEIGHBOURS = 4, 512, 48
MOST_GLIMPSED = _GLIMPSES**2 * _GLIMPSE_SAMPLES


def read_residual(source: Source, cells: ListedCells, poles: ndarray, amplitudes: ndarray) -> Array:
    """The samples at the cells, less the given tones, on the backend's device. A pole is as in `Fit`."""
    backend = cells.backend
    samples = backend.xp.empty((1, cells.count), np.complex128)
    with stage("sample"):
        source.read(cells, samples)
        refuse_nonfinite(float(abs(samples).max()), source)
    with stage("subtract"):
        if poles.imag.any():
            for pole, amplitude in zip(poles, amplitudes, strict=True):
                samples[0] -= backend.to_device(amplitude * np.exp(2j * np.pi * (cells.host_cells @ pole)))
        else:
            add_waves(
                samples[0], cells.cells, backend.table(poles.real, np.float64), backend.to_device(-amplitudes), backend
            )
    return samples[0]


def copies_of_box(shape: tuple[int, ...]) -> int:
    """About how many times the box is read."""
    return 1 + sum(1 + math.ceil(math.log(size / 2, _SHIFT_GROWTH)) for size in shape if size > 1)


class Box(NamedTuple):
    """`cells` is (copies * samples, axes). Copy c + 1 is the first one moved by `shifts[c]` = (axis, steps)."""

    sides: tuple[int, ...]
    shifts: list[tuple[int, int]]
    cells: ndarray


def draw_box(rng: np.random.Generator, shape: tuple[int, ...], bins: int) -> Box:
    """About `bins` samples, with random strides, within half of each axis; the other half is for shifts."""
    room = (np.array(shape) + 1) // 2
    sides: list[int] = []
    owners = {}
    for axis in np.argsort(-np.minimum(room, bins) * rng.uniform(0.5, 1, len(shape))).tolist():
        side = scipy.fft.prev_fast_len(int(min(room[axis], math.ceil(bins / math.prod(sides)))))
        if not sides or side >= min(max(room[axis], 2), _SHORTEST_WINDOWED):
            owners[axis] = len(sides)
            sides.append(side)
    directions = np.zeros((len(sides), len(shape)), np.int64)
    for axis in range(len(shape)):
        direction = owners.get(axis, int(rng.integers(len(sides))))
        longest = (room[axis] - 1) // max(sides[direction] - 1, 1)
        stride = rng.integers((longest + 2) // 3 if axis in owners else 0, longest + 1)
        directions[direction, axis] = stride * rng.choice([-1, 1])
    offsets = np.indices(sides).reshape(len(sides), -1).T @ directions
    offsets -= offsets.min(0)

    # Shifts go up or down at random, so that the box reaches every part of the array in time.
    slack = np.array(shape) - 1 - offsets.max(0)
    farthest = rng.integers((3 * slack + 3) // 4, slack + 1)
    upward = rng.random(len(shape)) < 0.5
    origin = rng.integers(slack - farthest + 1) + farthest * ~upward
    shifts = []
    for axis in np.flatnonzero(farthest).tolist():
        count = 1 + math.ceil(math.log(farthest[axis], _SHIFT_GROWTH))
        steps = np.unique(np.rint(np.geomspace(1, farthest[axis], count)).astype(np.int64))
        shifts += [(axis, step if upward[axis] else -step) for step in steps.tolist()]
    cells = np.tile(origin + offsets, (len(shifts) + 1, 1, 1))
    for copy, (axis, step) in enumerate(shifts, 1):
        cells[copy, :, axis] += step
    return Box(tuple(sides), shifts, cells.reshape(-1, len(shape)))


class Sighting(NamedTuple):
    """
    Attributes:
        frequencies: Rough ones, of the tallest peaks; some will be wrong.
        peaks: How many peaks stand out from the noise.
        threshold: No tone this large is left.
        reach: About what that will be once the peaks are taken out.
    """

    frequencies: ndarray
    peaks: int
    threshold: float
    reach: float


def _window(side: int) -> ndarray:
    if side < _SHORTEST_WINDOWED:
        return np.ones(side)
    window = windows.kaiser(np.arange(side) - side // 2, side, _BETA)
    return window / window.mean()


def look(box: Box, residual: Array, backend: Backend, unit: float, most: int, false_alarm: float) -> Sighting:
    """`residual` holds the samples at the box's cells. Amplitudes come out in multiples of `unit`."""
    with stage("filter"):
        window = math.prod(np.ix_(*map(_window, box.sides))) / (unit * math.prod(box.sides))
        copies = residual.reshape(-1, *box.sides) * backend.table(window, np.float64)
        copies = backend.fft_once(copies)
        powers = to_host((abs(copies) ** 2).mean(0))
    with stage("phase"):
        summits = np.flatnonzero(powers == scipy.ndimage.maximum_filter(powers, 3, mode="wrap"))
        summits = summits[np.argsort(-powers.flat[summits])]
        bins = to_host(copies.reshape(len(copies), -1)[:, backend.table(summits[:most])])
        frequencies = np.zeros((bins.shape[1], box.cells.shape[1]))
        for moved, (axis, step) in zip(bins[1:], box.shifts, strict=True):
            change = np.angle(moved * bins[0].conj()) / (2 * np.pi) - step * frequencies[:, axis]
            frequencies[:, axis] += (change - np.rint(change)) / step

    # Noise averages to a gamma distribution, over as many copies as do not overlap.
    keys = box.cells @ np.random.default_rng(0).integers(2**62, size=box.cells.shape[1])
    independent = max(1.0, len(np.unique(keys)) / powers.size / 2)
    tall, middle = scipy.special.gammainccinv(independent, [false_alarm / powers.size, 0.5])
    typical = float(np.median(powers))
    limit = typical * tall / middle * (1 + 4 / math.sqrt(powers.size))
    response = math.prod(_WORST_RESPONSE if side >= _SHORTEST_WINDOWED else _WORST_PLAIN_RESPONSE for side in box.sides)
    threshold, reach = (
        (math.sqrt(top) + 3 * math.sqrt(typical / independent)) / response
        for top in (powers.max(), min(powers.max(), limit))
    )
    return Sighting(frequencies, int(np.sum(powers.flat[summits] > limit)), threshold, reach)


def draw_glimpses(rng: np.random.Generator, shape: tuple[int, ...]) -> tuple[int, ndarray]:
    """A length, and the cells of a few runs of neighbouring elements of that length along each long axis."""
    length = min(_GLIMPSE_SAMPLES, max(shape))
    runs = []
    for axis in np.flatnonzero(np.array(shape) >= length)[:_GLIMPSES]:
        for quarter in range(_GLIMPSES):
            run = np.tile(rng.integers(shape), (length, 1))
            run[:, axis] = int((shape[axis] - length) * (quarter + rng.random()) / _GLIMPSES) + np.arange(length)
            runs.append(run)
    return length, np.concatenate(runs)


def glimpsed_peak(runs: ndarray, false_alarm: float) -> float:
    """The tallest narrow peak in any run, or 0.

    A fast sweep looks like noise to a box with long strides, but like a tone over a short stretch.
    """
    if runs.shape[1] < 2 * _GLIMPSE_NEIGHBOURS:
        return 0.0
    powers = np.abs(np.fft.fft(runs * _window(runs.shape[1]), norm="forward")) ** 2
    odds, half = 5 * math.log(powers.size / false_alarm), _GLIMPSE_NEIGHBOURS // 2
    # No median of neighbours lies below this, so few bins need one.
    lowest = np.partition(powers, half, axis=1)[:, half, None]
    run, place = np.nonzero(powers > odds * lowest)
    neighbours = powers[run[:, None], (place[:, None] + np.arange(-half, half)) % runs.shape[1]]
    heights = powers[run, place]
    return math.sqrt(heights[heights > odds * np.partition(neighbours, half, axis=1)[:, half]].max(initial=0))
