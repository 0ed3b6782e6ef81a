"""Every coefficient of a stored array, left as the FFT wrote them; see dense.cu."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._arrays import to_host
from ..._backends import Array, Backend, Grid
from ..._errors import NonFiniteError
from ..._judge.leakage import NEIGHBOURS
from ..._options import Options
from ..._results.spectrum import Support
from ..._sources import StoredSource, refuse_nonfinite

# As in dense.cu.
_SEGMENT = 512
_TALLY_FIELDS = 7
_FLAT_BITS = 2**40 - 1
# Below this size, double precision costs too little to save.
_LEAST_SINGLE_PRECISION = 2**16
# Beyond these norms, the squares of the coefficients may overflow or vanish.
_LEAST_NORM, _MOST_NORM = 1e-100, 1e100
# Enough to measure the noise to 5%.
_PROBES = 1024
_PROBE_STEP = 2654435761  # a prime, so that no comb lines up with the probes


def runs_in_single_precision(dtype: np.dtype[Any], options: Options) -> bool:
    """Not with `min_amplitude`, which may ask for more than single precision gives."""
    return dtype.char in "fF" and options.size >= _LEAST_SINGLE_PRECISION and not options.min_amplitude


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


class Tally(NamedTuple):
    """The coefficients above `level` (kept) and the others (left), in multiples of `Coefficients.unit`.

    Attributes:
        kept, left: l2 norms.
        peak, peak_place: The tallest coefficient but the mean, and its place in the result.
        counts: The number of kept ones in each segment.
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
    counts: Array


class Coefficients:
    """
    Attributes:
        unit: The amplitude that sizes here are multiples of.
        nonzero: The tally at level 0.
        epsilon: The precision of the FFT.
    """

    def __init__(self, source: StoredSource, options: Options, backend: Backend) -> None:
        self.source, self.options, self.backend = source, options, backend
        lengths = self._lengths = tuple(size for size in options.shape if size > 1) or (1,)
        array = backend.to_device(source.whole()).reshape(lengths)
        single, real = runs_in_single_precision(array.dtype, options), array.dtype.kind != "c"
        array = array.astype(("f" if real else "F") if single else ("d" if real else "D"), copy=False)
        self.epsilon = float(np.finfo(array.dtype).eps)
        self._stored = backend.xp.ascontiguousarray(backend.dense_fft(array, inverse=options.sign < 0))
        self._conjugated = real and options.sign < 0
        self._sizes, table, arguments = _arrange(lengths, self._stored.shape, options.centered)
        self._segments = arguments["segments"]
        self._layout: dict[str, Any] = {
            "coefficients": self._stored,
            "dense_axes": backend.table(table),
            "single": single,
            **arguments,
        }
        self.unit = 1.0
        self.nonzero = self.tally(0)
        if not _LEAST_NORM < self.nonzero.kept < _MOST_NORM:
            with np.errstate(all="ignore"):
                self.unit = max(float(abs(self._stored).max()) / options.size, 1e-300)
            if not math.isfinite(self.unit) and backend.xp.isfinite(array).all():
                raise NonFiniteError(f"the array is finite, but its FFT overflows {array.dtype}: scale it down")
            refuse_nonfinite(self.unit, source)
            self.nonzero = self.tally(0)

    @property
    def _scale(self) -> float:
        return 1 / (self.unit * self.options.size)

    def _launch(self, kernel: str, nanoseconds: float, **arguments: Any) -> None:
        scales = {"real_scale": self._scale, "imaginary_scale": -self._scale if self._conjugated else self._scale}
        grid = Grid(1, self._segments, nanoseconds * min(_SEGMENT, self._sizes[-1]))
        self.backend.bind(kernel, grid, self._layout, scales, **arguments)()

    def tally(self, level: float) -> Tally:
        xp = self.backend.xp
        tally, counts = xp.zeros(_TALLY_FIELDS), xp.empty(self._segments, np.int64)
        self._launch(
            "tally_coefficients", 1, tally=tally, counts=counts, level=level**2, nonnegative=self.options.nonnegative
        )
        powers = to_host(tally)
        kept, left, inverse_smallest, tallest_left, violation, peak = map(math.sqrt, powers[1:].tolist())
        smallest, place = (
            1 / inverse_smallest if inverse_smallest else math.inf,
            int(powers.view(np.int64)[-1]) & _FLAT_BITS,
        )
        return Tally(level, int(powers[0]), kept, left, smallest, tallest_left, violation, peak, place, counts)

    def probe_powers(self) -> ndarray:
        """Those of a few coefficients from all over the spectrum, in rising order."""
        probes = to_host(self._stored.take(self.backend.table(_probe_places(self._stored.size))))
        return np.sort(np.square(np.abs(probes) * np.float64(self._scale)))

    def _locate(self, flat: int, mirror_image: int) -> tuple[int, bool]:
        """From places in the FFT's order: where a coefficient is stored, and whether as its image's conjugate."""
        width, stored = self._sizes[-1], self._layout["stored"]
        line, column = divmod(flat if flat % width < stored else mirror_image, width)
        return line * stored + column, flat % width >= stored

    def around_peak(self) -> list[list[complex]]:
        """On each axis, the NEIGHBOURS of the tallest coefficient but the mean, which counts as 0."""
        axes, rest, pitch = [], self.nonzero.peak_place, 1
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
        stored = to_host(self._stored.take(self.backend.table([place for place, _ in found]))).tolist()
        values = [
            (value.conjugate() if mirrored else value) * (place > 0)
            for value, (place, mirrored) in zip(stored, found, strict=True)
        ]
        return [values[first : first + len(NEIGHBOURS)] for first in range(0, len(values), len(NEIGHBOURS))]

    def keep(self, tally: Tally) -> tuple[Support, Array]:
        """The kept coefficients, in the units of the result. This may use up the FFT's output."""
        options, xp, gain = self.options, self.backend.xp, self.unit * self.options.scale
        everything = tally.terms == options.size
        if everything and self._stored.size == options.size and not options.centered:
            values = self._stored.reshape(-1).astype(np.complex128, copy=False)
            if options.scale != options.size:
                values *= options.scale / options.size
            return Support(None, options.lows), values.conj() if self._conjugated else values
        values, flags = xp.empty(tally.terms, np.complex128), xp.zeros(1 if everything else options.size, bool)
        level = -1.0 if everything else tally.level**2
        self._launch(
            "keep_coefficients", 4, values=values, flags=flags, ends=tally.counts.cumsum(), level=level, gain=gain
        )
        return Support(None if everything else flags, options.lows), values
