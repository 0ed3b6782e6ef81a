"""Every coefficient of stored arrays, left as the FFT wrote them; see dense.cu."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._backends import Array, Backend, Grid
from ..._core.arrays import floating_dtype, to_host
from ..._errors import NonFiniteError
from ..._judge.leakage import NEIGHBOURS
from ..._options import Options
from ..._results.spectrum import Support
from ..._sources import StoredSource, nonfinite

# As in dense.cu.
_SEGMENT = 512
_TALLY_FIELDS = 7
_FLAT_BITS = 2**40 - 1
# Below this size, double precision costs too little to save.
_LEAST_SINGLE_PRECISION = 2**16
# It also takes over unless `min_amplitude` is this far above the error of single precision.
_ROUNDING_HEADROOM = 8
# Beyond these norms, the squares of the coefficients may overflow or vanish.
_LEAST_NORM, _MOST_NORM = 1e-100, 1e100
# Enough to measure the noise to 5%.
_PROBES = 1024
_PROBE_STEP = 2654435761  # a prime, so that no comb lines up with the probes


def runs_in_single_precision(dtype: np.dtype[Any], options: Options) -> bool:
    return dtype.char in "fF" and options.size >= _LEAST_SINGLE_PRECISION


@lru_cache(maxsize=8)
def _probe_places(count: int) -> ndarray:
    return np.sort(np.arange(min(count, _PROBES)) * _PROBE_STEP % count)


class _Arrangement(NamedTuple):
    """The axes that the coefficients lie on, which may be the two digits of the array's one."""

    sizes: tuple[int, ...]
    table: ndarray
    arguments: dict[str, int]


@lru_cache(maxsize=16)
def _arrange(lengths: tuple[int, ...], stored: tuple[int, ...], centered: bool) -> _Arrangement:
    if math.prod(stored) == math.prod(lengths) and not centered:  # they are in the result's order already
        lengths = stored = (math.prod(lengths),)
    carries = len(stored) > len(lengths)
    sizes = (stored[0], lengths[0] // stored[0]) if carries else lengths
    firsts = [-(size // 2) % size if centered else 0 for size in sizes]
    if carries:  # the rows are even in number, so half of the axis is half of the rows
        firsts[1] = 0
    segments = math.prod(sizes[:-1]) * -(-sizes[-1] // _SEGMENT)
    arguments = {"axes": len(sizes), "stored": stored[-1], "carries": carries, "segments": segments}
    return _Arrangement(sizes, np.array(list(zip(sizes, firsts, strict=True))), arguments)


class Selection(NamedTuple):
    """For each array, a flag for every coefficient, and the number of flagged ones in each segment."""

    flags: Array
    counts: Array


class Tally(NamedTuple):
    """The coefficients above `level` (kept) and the others (left), in multiples of their array's unit.

    Attributes:
        kept, left: l2 norms.
        peak, peak_place: The tallest coefficient but the mean, and its place in the result.
        kept_ones: Which they are, for the whole batch.
    """

    level: float
    terms: int
    kept: float
    left: float
    smallest: float
    tallest_left: float
    violation: float
    peak: float
    peak_place: int
    kept_ones: Selection

    @classmethod
    def of(cls, fields: ndarray, level: float, kept_ones: Selection) -> Tally:
        kept, left, inverse_smallest, tallest_left, violation, peak = map(math.sqrt, fields[1:].tolist())
        smallest = 1 / inverse_smallest if inverse_smallest else math.inf
        place = int(fields.view(np.int64)[-1]) & _FLAT_BITS
        return cls(level, int(fields[0]), kept, left, smallest, tallest_left, violation, peak, place, kept_ones)


class Coefficients:
    """Those of a batch of arrays of one dtype.

    Attributes:
        units: For each array, the amplitude that sizes here are multiples of.
        nonzero: The tallies at level 0.
        errors: For each array, why it has no coefficients; usually None.
        arrays: Their stack, on the backend's device and without the axes of length 1.
        error: The FFT's own in any coefficient, relative to their norm.
    """

    def __init__(self, sources: Sequence[StoredSource], options: Options, backend: Backend) -> None:
        self.sources, self.options, self.backend = sources, options, backend
        self._lengths = tuple(size for size in options.shape if size > 1) or (1,)
        self.arrays = backend.to_device(sources[0].whole_together(sources, self._lengths))
        self._transform(single := runs_in_single_precision(self.arrays.dtype, options))
        if single and options.min_amplitude and not self._is_fine_enough_for(options.min_amplitude):
            del self._stored, self._layout
            self._transform(single=False)

    def _is_fine_enough_for(self, amplitude: float) -> bool:
        largest_norm = max(unit * tally.kept for unit, tally in zip(self.units, self.nonzero, strict=True))
        return not any(self.errors) and amplitude > _ROUNDING_HEADROOM * self.error * largest_norm

    def _transform(self, single: bool) -> None:
        sources, options, backend, lengths = self.sources, self.options, self.backend, self._lengths
        real = self.arrays.dtype.kind != "c"
        arrays = self.arrays.astype(floating_dtype(self.arrays.dtype, single), copy=False)
        self.error = float(np.finfo(arrays.dtype).eps) * (4 + math.log2(options.size) / 2)  # each stage rounds once
        stored = backend.xp.ascontiguousarray(backend.dense_fft(arrays, inverse=options.sign < 0))
        self._stored, self._conjugated = stored.reshape(len(sources), -1), real and options.sign < 0
        self._sizes, table, arguments = _arrange(lengths, stored.shape[1:], options.centered)
        self._segments = arguments["segments"]
        self._layout: dict[str, Any] = {
            "coefficients": self._stored,
            "dense_axes": backend.table(table),
            "signal_bytes": stored.nbytes // len(sources),
            "flag_pitch": options.size,
            "single": single,
            "conjugated": self._conjugated,
            **arguments,
        }
        self.units = [1.0] * len(sources)
        self.errors: list[NonFiniteError | None] = [None] * len(sources)
        self.nonzero = self.tally([0] * len(sources))
        if extreme := [at for at, tally in enumerate(self.nonzero) if not _LEAST_NORM < tally.kept < _MOST_NORM]:
            for signal in extreme:
                self._find_unit(signal, arrays[signal])
            self.nonzero = self.tally([0] * len(sources))

    def _find_unit(self, signal: int, array: Array) -> None:
        with np.errstate(all="ignore"):
            unit = max(float(abs(self._stored[signal]).max()) / self.options.size, 1e-300)
        if math.isfinite(unit):
            self.units[signal] = unit
            return
        overflow = NonFiniteError(f"the array is finite, but its FFT overflows {array.dtype}: scale it down")
        self.errors[signal] = overflow if self.backend.xp.isfinite(array).all() else nonfinite(self.sources[signal])
        self._stored[signal] = 0

    def _launch(self, kernel: str, nanoseconds: float, powers: Sequence[float], **arguments: Any) -> None:
        size, scale = self.options.size, self.options.scale
        settings = [(1 / (unit * size), power, unit * scale) for unit, power in zip(self.units, powers, strict=True)]
        grid = Grid(len(settings), self._segments, nanoseconds * min(_SEGMENT, self._sizes[-1]))
        self.backend.bind(kernel, grid, self._layout, settings=self.backend.table(settings, float), **arguments)()

    def tally(self, levels: Sequence[float]) -> list[Tally]:
        xp, count = self.backend.xp, len(levels)
        tallies = xp.zeros((count, _TALLY_FIELDS))
        kept = Selection(xp.zeros((count, self.options.size), bool), xp.empty((count, self._segments), np.int64))
        outputs = {"tallies": tallies, "nonnegative": self.options.nonnegative, **kept._asdict()}
        self._launch("tally_coefficients", 1, [level**2 for level in levels], **outputs)
        return [Tally.of(fields, level, kept) for fields, level in zip(to_host(tallies), levels, strict=True)]

    def probe_powers(self) -> ndarray:
        """For each array, those of a few coefficients from all over the spectrum, in rising order."""
        probes = to_host(self._stored.take(self.backend.table(_probe_places(self._stored.shape[1])), 1))
        return np.sort(np.square(np.abs(probes) * (1 / (np.array(self.units)[:, None] * self.options.size))))

    def _locate(self, flat: int, mirror_image: int) -> tuple[int, bool]:
        """From places in the FFT's order: where a coefficient is stored, and whether as its image's conjugate."""
        width, stored = self._sizes[-1], self._layout["stored"]
        line, column = divmod(flat if flat % width < stored else mirror_image, width)
        return line * stored + column, flat % width >= stored

    def around_peak(self, signal: int) -> list[list[complex]]:
        """On each axis, the NEIGHBOURS of the tallest coefficient but the mean, which counts as 0."""
        axes, rest, pitch = [], self.nonzero[signal].peak_place, 1
        for length in reversed(self._lengths):
            rest, place = divmod(rest, length)
            axes.append((place - self.options.centered * (length // 2), length, pitch))
            pitch *= length
        flat, image = (sum(sign * index % length * pitch for index, length, pitch in axes) for sign in (1, -1))
        found = [
            self._locate(
                flat + ((index + step) % length - index % length) * pitch,
                image + (-(index + step) % length - -index % length) * pitch,
            )
            for index, length, pitch in axes
            for step in NEIGHBOURS
        ]
        stored = to_host(self._stored[signal].take(self.backend.table([place for place, _ in found]))).tolist()
        values = [
            (value.conjugate() if mirrored else value) * (place > 0)
            for value, (place, mirrored) in zip(stored, found, strict=True)
        ]
        return [values[first : first + len(NEIGHBOURS)] for first in range(0, len(values), len(NEIGHBOURS))]

    def keep(self, tallies: Sequence[Tally]) -> tuple[list[Support], Array]:
        """The kept coefficients of each array in turn, in the units of the result. This may use up the FFT's output."""
        options, xp = self.options, self.backend.xp
        whole = [tally.terms == options.size for tally in tallies]
        if all(whole) and self._stored.shape[1] == options.size and not options.centered:
            values = self._stored.reshape(-1).astype(np.complex128, copy=False)
            if options.scale != options.size:
                values *= options.scale / options.size
            return [Support(None, options.lows)] * len(tallies), values.conj() if self._conjugated else values
        values = xp.empty(sum(tally.terms for tally in tallies), np.complex128)
        flags, counts = tallies[0].kept_ones
        self._launch("keep_coefficients", 4, [0] * len(tallies), ends=counts.cumsum(), values=values, flags=flags)
        return [Support(None if is_whole else flags[at], options.lows) for at, is_whole in enumerate(whole)], values
