"""Where tones may lie in a stored array: windowed FFTs of a few blocks of it.

Their mean power shows each tone to within a block's bin, far beneath the noise. Its phases in the blocks, which lie
on a grid, then place it to within a bin of the whole array.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import Array, Backend
from ..._backends.host import usable_cores
from ..._core.arrays import to_host
from ..._core.caches import kept
from ..._core.trace import stage
from ..._sources import StoredSource, refuse_nonfinite
from ..waves import waves_at
from .look import Sighting
from .patches import BoxWaves, box_of, spread_cells, subtract_tones
from .reader import Reader

BLOCKS = 32
# The blocks may cover this share of the array, and a block this share of an axis.
MOST_COVERED, _LONGEST_SHARE = 1 / 8, 1 / 2
_SHORTEST_SIDE, _MOST_AXES = 8, 3
# Past this size, the FFTs over the grid of blocks take longer than a look at scattered elements.
_LARGEST_ARRAY = 2**32
# The FFT library takes up to eight lines at a time.
_ELEMENTS_AT_ONCE, _FEWEST_AT_ONCE = 2**18, 8
_WORST_RESPONSE = 0.848  # of Hann's window, halfway between two bins
# The noise is measured on about this many bins around each. The largest such measure nearby is this much too high.
_FLOOR_BINS, _FLOOR_SLACK = 48, 1.025
# Peaks count for no more than this many times the floor in it.
_FLOOR_REACH = 1.6
# Noise gives a peak that is worth a try in this share of the looks.
_FALSE_TRY = 0.3
_OVERSAMPLING = 2


def first_bins(shape: tuple[int, ...]) -> int:
    """As many as the grid of blocks has cells, or half: then neither kind of FFT takes most of the time."""
    size = math.prod(shape)
    return math.isqrt(size) // (1 if size > 2**20 else 2)


def block_sides(shape: tuple[int, ...], bins: float) -> tuple[int, ...]:
    return box_of(bins, np.array(shape) * _LONGEST_SHARE)


def suits_blocks(shape: tuple[int, ...]) -> bool:
    sides = [side for side, size in zip(block_sides(shape, first_bins(shape)), shape, strict=True) if size > 1]
    fits = BLOCKS * math.prod(sides) <= MOST_COVERED * math.prod(shape) <= MOST_COVERED * _LARGEST_ARRAY
    return fits and 0 < len(sides) <= _MOST_AXES and min(sides) >= _SHORTEST_SIDE


@kept(8)
def _window(sides: tuple[int, ...]) -> ndarray:
    """With it, a tone on a bin gives its own amplitude there."""
    hann = ((1 - np.cos(2 * np.pi * np.arange(side) / side)) / side for side in sides)
    return math.prod(np.ix_(*hann))  # type: ignore[return-value]


def _draw_places(rng: np.random.Generator, grid: tuple[int, ...]) -> ndarray:
    """Different cells of the grid of blocks, from all over it."""
    while len(places := np.unique(spread_cells(rng, grid, BLOCKS), axis=0)) < BLOCKS:
        pass
    return places


def _mirrored(array: ndarray, axes: tuple[int, ...]) -> ndarray:
    return np.roll(np.flip(array, axes), 1, axes) if axes else array


def _transform(windowed: Array, backend: Backend) -> tuple[Array, Array]:
    """The bins of some blocks, and the sum over those of each part's square."""
    bins = backend.fft_once(windowed) if windowed.dtype.kind == "c" else backend.dense_fft(windowed, False)
    parts = (bins := backend.xp.ascontiguousarray(bins)).reshape(len(bins), -1).view(bins.real.dtype)
    return bins, backend.xp.einsum("ij,ij->j", parts, parts)


class _Spectra:
    """Those of the blocks, less the known tones, on the backend's device. Real blocks have half of the last axis."""

    def __init__(self, sides: tuple[int, ...], groups: Sequence[tuple[Array, Array]], backend: Backend) -> None:
        """Each of the `groups` is what `_transform` gives for a few blocks."""
        self.sides, self.backend, self._stored = sides, backend, groups[0][0].shape[1:]
        self._bins = [bins.reshape(len(bins), -1) for bins, _ in groups]
        self._squares = sum(squares for _, squares in groups)

    def powers(self) -> ndarray:
        """Their mean over the blocks, whole and on the host."""
        squares = to_host(self._squares).astype(float)
        stored = ((squares[::2] + squares[1::2]) / BLOCKS).reshape(self._stored)
        rest = stored[..., self.sides[-1] - self._stored[-1] : 0 : -1]
        return np.concatenate([stored, _mirrored(rest, tuple(range(stored.ndim - 1)))], -1)

    def at(self, bins: ndarray) -> ndarray:
        """For (..., axes) bins, each block's value on a new last axis."""
        is_mirrored = bins[..., -1] % self.sides[-1] >= self._stored[-1]
        stored = np.where(is_mirrored[..., None], -bins, bins) % self.sides
        places = np.ravel_multi_index(tuple(np.moveaxis(stored, -1, 0)), self._stored)
        columns = self.backend.table(places.ravel())
        values = np.concatenate([to_host(bins.take(columns, 1)) for bins in self._bins]).T.reshape(
            *places.shape, BLOCKS
        )
        return np.where(is_mirrored[..., None], values.conj(), values)


def _floor_of(powers: ndarray) -> tuple[ndarray, ndarray]:
    """The noise's mean power around each bin; and the most that it has nearby, so that a filter's edge is no peak."""
    width = round(_FLOOR_BINS ** (1 / powers.ndim)) | 1
    logs = np.log(powers + 1e-300)
    typical = np.exp(scipy.ndimage.uniform_filter(logs, width, mode="wrap"))
    # Next to far larger powers, the running sum loses the small ones.
    floor = np.maximum(
        scipy.ndimage.uniform_filter(np.minimum(powers, _FLOOR_REACH * typical), width, mode="wrap"), typical / 2
    )
    return floor, scipy.ndimage.maximum_filter(floor, width, mode="wrap")


def _largest_hidden(power: ndarray, noise: ndarray, false_alarm: float) -> float:
    """The largest tone that may be in a bin of this power: one that gives less only with the chance `false_alarm`."""
    error = -scipy.special.ndtri(false_alarm) * np.sqrt(noise / BLOCKS)
    root = error + np.sqrt(error**2 + np.maximum(2 * power - noise, noise))
    return math.sqrt(float(np.max(root**2 - noise)) / 2) / _WORST_RESPONSE**noise.ndim


def _place_within_bins(values: ndarray, places: ndarray, grid: tuple[int, ...]) -> ndarray:
    """For each row of the blocks' values, the part of a bin on each axis at which they add up best."""
    lengths = [scipy.fft.next_fast_len(_OVERSAMPLING * size) for size in grid]
    step, best = max(4, _ELEMENTS_AT_ONCE // math.prod(lengths)), []
    for first in range(0, len(values), step):
        own = values[first : first + step]
        spread = np.zeros((len(own), *lengths), np.complex64)
        spread[(slice(None), *places.T)] = own / abs(own).max(1, keepdims=True)
        sums = scipy.fft.fftn(spread, axes=range(1, spread.ndim), overwrite_x=True)
        best.append(abs(sums).reshape(len(own), -1).argmax(1))
    parts = np.stack(np.unravel_index(np.concatenate(best), lengths), 1) / lengths
    return parts - np.rint(parts)


def _frequencies_of(summits: ndarray, spectra: _Spectra, places: ndarray, grid: tuple[int, ...]) -> ndarray:
    """The phases tell only the part of a bin. The summit's neighbours tell whether the tone is in its own or theirs."""
    around, axes = np.arange(-1, 2), np.eye(len(grid), dtype=int)
    values = spectra.at(summits[:, None, None] + axes[:, None] * around[:, None])
    parts = _place_within_bins(values[:, 0, 1], places, grid)
    sums = (values * waves_at(places, parts).conj().T[:, None, None]).sum(-1)
    offsets = parts[..., None] + around
    distances = offsets[..., None] - around
    responses = (np.sinc(distances) + (np.sinc(distances - 1) + np.sinc(distances + 1)) / 2) * (-1.0) ** around
    scores = abs((responses * sums[:, :, None]).sum(-1)) ** 2 / (responses**2).sum(-1)
    return (summits + np.take_along_axis(offsets, scores.argmax(-1)[..., None], -1)[..., 0]) / spectra.sides


def _spectra_of_residual(reader: Reader, corners: ndarray, sides: tuple[int, ...]) -> _Spectra:
    """In groups of a few blocks, which the host's threads share."""
    source, fit, backend, dtype = reader.source, reader.fit, reader.backend, reader.dtype()
    assert isinstance(source, StoredSource)
    table = BoxWaves.of(sides, fit.frequencies).table(dtype)
    at_middles = waves_at(corners + (np.array(sides) - 1) / 2, fit.frequencies) * fit.amplitudes * reader.unit
    table, at_middles = backend.to_device(table), backend.table(at_middles, table.dtype)
    long_sides = tuple(side for side in sides if side > 1)
    window = backend.table(_window(long_sides).ravel() / reader.unit, np.empty(0, dtype).real.dtype)
    step = max(_FEWEST_AT_ONCE, _ELEMENTS_AT_ONCE // len(window) // _FEWEST_AT_ONCE * _FEWEST_AT_ONCE)
    firsts = range(0, BLOCKS, step)
    with stage("sample"):
        groups = [source.read_boxes(corners[first : first + step], sides, dtype, backend) for first in firsts]

    def transform(first: int) -> tuple[Array, Array]:
        blocks, groups[first // step] = backend.to_device(groups[first // step]), None
        with np.errstate(all="ignore"):  # NaN and infinity show in the powers
            if len(fit.amplitudes):
                subtract_tones(blocks, at_middles[first : first + step], table)
            blocks *= window
            return _transform(blocks.reshape(-1, *long_sides), backend)

    # A GPU's stream belongs to this thread.
    threads = min(len(firsts), reader.options.workers or usable_cores()) if backend.xp is np else 1
    with stage("filter"), ThreadPoolExecutor(threads) as pool:
        return _Spectra(long_sides, list((pool.map if threads > 1 else map)(transform, firsts)), backend)


def look_in_blocks(reader: Reader, sides: tuple[int, ...], most: int) -> Sighting:
    """At what the fit leaves, for up to `most` tones. Amplitudes come out in the fit's unit."""
    shape, false_alarm = np.array(reader.options.shape), reader.options.failure_probability
    long_axes, grid = np.flatnonzero(shape > 1), shape // sides
    places = _draw_places(reader.rng, tuple(grid))
    spectra = _spectra_of_residual(reader, places * sides + reader.rng.integers(shape % sides + 1), sides)
    with stage("phase"):
        powers = spectra.powers()
        refuse_nonfinite(float(powers.max()), reader.source)
        noise, nearby = _floor_of(powers)
        chances = np.array([_FALSE_TRY, false_alarm]) / powers.size
        worth_a_try, tall = scipy.special.gammainccinv(BLOCKS, chances) / BLOCKS
        is_summit = powers == scipy.ndimage.maximum_filter(powers, 3, mode="wrap")
        is_summit &= powers > np.maximum(worth_a_try * nearby / _FLOOR_SLACK, (reader.floor / 2) ** 2)
        summits = np.argwhere(is_summit)[np.argsort(-powers[is_summit], kind="stable")[:most]]
        frequencies = np.zeros((len(summits), len(shape)))
        if len(summits):
            frequencies[:, long_axes] = _frequencies_of(summits, spectra, places[:, long_axes], tuple(grid[long_axes]))
    # One in a quiet part of the spectrum may be far below any tone that is promised.
    is_peak = is_summit & (powers > np.maximum(_FLOOR_SLACK * tall * nearby, noise.mean()))
    typical = np.median(noise, keepdims=True)
    return Sighting(
        frequencies,
        peaks=int(is_peak.sum()),
        threshold=_largest_hidden(powers, noise, false_alarm),
        reach=_largest_hidden(worth_a_try * typical, typical, false_alarm),
    )
