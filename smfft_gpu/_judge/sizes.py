"""The samples that the judge asks of every attempt: check views and, in a stored array, spots."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._backends import KERNEL
from .._core.integers import keyed_words
from .._options import Options
from .._sampling.spots import SIDE, Spots
from .._sampling.windows import FIT_LOBE
from .evidence import Evidence

# Enough to measure the residual's power to a tenth.
LEAST_BINS = 128
# A check view's threshold, with some room, in standard errors of a bin.
_THRESHOLD_ERRORS = 8.2
# Check bins for each unit of (noise / min_amplitude)^2: noise and margin come to about 8 standard deviations of a bin.
_BINS_PER_NOISE = 64

# There is a spot in every stretch of at most this share of the array, in C order. A run of 1% then holds a whole
# stretch, even after rounding to whole elements.
_STRETCH = 1 / 210
# Stretches are cut from the leading axes, once those have this many cells; with fewer they would be too uneven.
_STRATIFIED_CELLS = 2**16
# An independent spot costs a phase for each term, and a moved copy of one only a product. These many of each
# are affordable, in up to this many blocks, and on up to this share of the array.
_PHASES, _PRODUCTS, _MOST_BLOCKS, _SPOT_SHARE = 2**13, 2**17, 8, 1 / 256
# Where each spot is a call of the sampler.
_FEWEST_BLOCKS = 4
# A period that is longer by up to this factor keeps the copies out of step with a periodic defect.
_PERIOD_PLAY = 1.1
# Where views have blind spots only the spots see terms that cancel, so they get this share of the attempt's samples.
_BLIND_SPOT_SHARE = 1 / 8
# A subgroup may not move on some axes at all, so on a grid an approximation's error is measured at spots: this share of
# the fitted samples, and at most this many.
_LASTING_SHARE, _MOST_LASTING = 1 / 6, 2**12


def bins_beneath(noise: float, min_amplitude: float) -> float:
    """The check bins with which noise leaves `threshold` under `min_amplitude`."""
    return _BINS_PER_NOISE * min(noise / min_amplitude, 1e30) ** 2


def check_bins(capacity: float, depth: int) -> float:
    """A windowed line gets at least a sample for each term."""
    return max(LEAST_BINS, depth, capacity / FIT_LOBE)


def check_view_count(options: Options, repeats: int, noisy: bool) -> int:
    return max(repeats, KERNEL.NOISY_VIEWS if noisy and options.has_blind_spots else 1)


def confirming_bins(noise: Any, smallest: Any, options: Options) -> Any:
    """The bins with which check views should let terms down to this size end the search. For numbers or arrays."""
    wanted = options.min_amplitude or smallest / KERNEL.CLEARANCE
    with np.errstate(all="ignore"):
        return np.minimum(_THRESHOLD_ERRORS * noise / np.maximum(wanted, 1e-300), 1e30) ** 2


def closer_look_bins(evidence: Evidence, options: Options) -> int:
    """The bins in each check view that should settle the doubt about a residual that looks like noise."""
    if options.min_amplitude:
        return math.ceil(max(bins_beneath(evidence.check.noise, options.min_amplitude), 2 * evidence.check.bins))
    resolution = max(KERNEL.CLOSE_LOOK_BINS, KERNEL.CLOSE_LOOK_BINS_PER_TERM * evidence.terms)
    # A grid's divisors may give a tenth fewer than were asked for.
    return math.ceil(resolution * (1.1 if options.on_grid else 1) / math.sqrt(check_view_count(options, 1, True)))


def _stratified_cells(rng: np.random.Generator, shape: tuple[int, ...], count: int) -> np.ndarray:
    """One random cell in each of `count` equal stretches of an array in C order."""
    leading = 1
    while leading < len(shape) and math.prod(shape[:leading]) < _STRATIFIED_CELLS:
        leading += 1
    whole, part = divmod(math.prod(shape[:leading]), count)
    edges = np.arange(count + 1) * whole + np.arange(count + 1) * part // count
    flat = rng.integers(edges[:-1], np.maximum(edges[1:], edges[:-1] + 1))
    cells = rng.integers(shape, size=(count, len(shape)))
    for axis in reversed(range(leading)):
        flat, cells[:, axis] = np.divmod(flat, shape[axis])
    return cells


def _spots_wanted(options: Options, capacity: int, other_samples: int) -> tuple[int, float]:
    """The number of blocks, and of all the spots."""
    independent = total = 0.0
    if options.verify != "auto":  # or else the scan will see far more, and is cheap
        independent, total = (
            _PHASES / (capacity + 1),
            min(_PRODUCTS / (capacity + 1), min(options.size, 2**64) * _SPOT_SHARE),
        )
    if options.has_blind_spots:
        total = max(total, other_samples * _BLIND_SPOT_SHARE)
    return min(max(int(independent) // SIDE, math.ceil(total / SIDE**2), 1), _MOST_BLOCKS), total


def draw_spots(rng: np.random.Generator, options: Options, capacity: int, other_samples: int) -> Spots:
    """Independent spots, spread evenly over the start of the array and repeated along its first axis to its end.

    Any further ones are copies of those, moved at random. Missing nonnegative terms all add up at the origin,
    so that is the first spot.
    """
    shape, (blocks, total) = options.shape, _spots_wanted(options, capacity, other_samples)
    axis = next((axis for axis, size in enumerate(shape) if size > 1), 0)
    blocks = max(blocks, math.ceil((1 / (_STRETCH * shape[axis]) + 1) / SIDE))  # for a period of at least 1
    longest = int((blocks * SIDE - 1) * _STRETCH * shape[axis])
    period = (
        shape[axis] if longest >= shape[axis] else int(rng.integers(math.ceil(longest / _PERIOD_PLAY), longest + 1))
    )
    repeats = -(-shape[axis] // period)

    start = (*shape[:axis], period, *shape[axis + 1 :])
    bases = np.concatenate([np.zeros((1, len(shape)), np.int64), _stratified_cells(rng, start, blocks * SIDE - 1)])
    offsets = rng.integers(shape, size=(blocks, min(max(int(total) // (blocks * SIDE), repeats), SIDE), len(shape)))
    offsets[:, :repeats] = 0
    offsets[:, :repeats, axis] = period * np.arange(repeats)
    return Spots(options.sign * offsets, options.sign * bases.reshape(blocks, SIDE, len(shape)), shape)


def draw_fewest_spots(rng: np.random.Generator, options: Options) -> Spots:
    """The origin, and independent ones. They are among a lean plan's points, so nothing in here may change."""
    cells = rng.integers(options.shape, size=(_FEWEST_BLOCKS, SIDE, len(options.shape)))
    cells[0, 0] = 0
    return Spots(np.zeros((_FEWEST_BLOCKS, 1, len(options.shape)), np.int64), cells, options.shape)


def lasting_spot_count(options: Options, fitted_samples: int) -> int:
    wanted = min(max(_LASTING_SHARE * fitted_samples, min(fitted_samples / 2, LEAST_BINS)), _MOST_LASTING)
    return math.ceil(wanted / SIDE) * SIDE * options.on_grid


def draw_lasting_spots(key: tuple[int, ...], options: Options, fitted_samples: int) -> Spots | None:
    """Independent ones. Those for fewer fitted samples come first."""
    count, shape = lasting_spot_count(options, fitted_samples), options.shape
    if not count:
        return None
    cells = keyed_words(key, count * len(shape)).reshape(-1, SIDE, len(shape)) % np.array(shape, np.uint64)
    return Spots(np.zeros((len(cells), 1, len(shape)), np.int64), cells.astype(np.int64), shape)


def draw_published_spots(rng: np.random.Generator, options: Options, capacity: int) -> Spots:
    """The spots among `plan.points`. People keep what they measured there, so nothing in here may change."""
    work = min(512 + options.size // 2**16, 8192)
    blocks = min(8, 1 + options.size // 2**19, 1 + work // (capacity + 1) + (not options.nonnegative) * capacity // 512)
    parts = rng.integers(options.shape, size=(blocks, 2, SIDE, len(options.shape)))
    parts[0, :, 0] = 0
    return Spots(parts[:, 0], parts[:, 1], options.shape)
