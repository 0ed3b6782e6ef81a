"""Every coefficient of stored arrays, left as the FFT wrote them; see dense.cu and cut.cu."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._backends import KERNEL, Backend, Grid, Launch, as_records, as_words, record_words
from ..._core.arrays import floating_dtype, take_rows, to_host
from ..._core.caches import kept
from ..._core.integers import prime_factors
from ..._errors import Message, NonFiniteError
from ..._judge.check import extents_of
from ..._judge.findings import FINDING_WORDS, Findings, rules_of, verdict_grid
from ..._judge.leakage import NEIGHBOURS
from ..._judge.precision import Precision
from ..._judge.quantisation import leaves_out_noise
from ..._loop.attempt import OutOfRoomError, memory_obstacle
from ..._options import Options
from ..._sources import StoredSource, nonfinite
from ..._terms.lists import FlaggedLists, IndexedLists, Lists, starts_of
from .memory import bytes_to_transform

_FLAT_BITS = 2**40 - 1  # as in dense.cu
# For fewer elements in all, double precision costs too little to save.
_LEAST_SINGLE_PRECISION = 2**16
# It also takes over unless `min_amplitude` is this far above the error of single precision.
_ROUNDING_HEADROOM = 8
# Beyond these norms, the squares of the coefficients may overflow or vanish.
_LEAST_NORM, _MOST_NORM = 1e-100, 1e100
# SciPy sums directly over any prime factor up to a length's root. For a larger one it weighs that against Bluestein's
# convolution, which has always won by this size.
_LARGEST_SUMMED_PRIME = 2**10
_PROBE_STEP = 2654435761  # a prime, so that no comb lines up with the probes
_WORDS = {"Finding": FINDING_WORDS, "Cut": record_words("Cut"), "Overview": record_words("Overview")}
_WARP = 32
# Lists with more than this share of the coefficients get their indices only on demand.
_INDEXED_SHARE = 1 / 16


def runs_in_single_precision(dtype: np.dtype[Any], elements: int) -> bool:
    return dtype.char in "fF" and elements >= _LEAST_SINGLE_PRECISION


@lru_cache(maxsize=16)
def _roundings_in_fft(lengths: tuple[int, ...]) -> float:
    """The error of a coefficient, over their norm, in units of the dtype's epsilon.

    Each stage of two rounds once. A stage for a larger prime adds up half as many products one after the other, and
    like numbers all round the same way.
    """
    total = 4.0
    for length in lengths:
        for prime in prime_factors(length):
            is_summed = prime <= max(_LARGEST_SUMMED_PRIME, math.isqrt(length))
            total += max(math.log2(prime) / 2, is_summed * prime / 8)
    return total


@kept(8)
def _probe_runs(count: int) -> ndarray:
    """Where they start. Up to MOST_PROBES coefficients are all probes."""
    if count <= KERNEL.MOST_PROBES:
        return np.arange(0, count, KERNEL.PROBE_RUN)
    runs = np.arange(KERNEL.MOST_PROBES // KERNEL.PROBE_RUN)
    return KERNEL.PROBE_RUN * np.sort(runs * _PROBE_STEP % (count // KERNEL.PROBE_RUN))


class _Arrangement(NamedTuple):
    """The axes that the coefficients lie on, which may be the two digits of the array's one."""

    sizes: tuple[int, ...]
    table: ndarray
    arguments: dict[str, int]


@kept(16)
def _arrange(lengths: tuple[int, ...], stored: tuple[int, ...], centered: bool) -> _Arrangement:
    if math.prod(stored) == math.prod(lengths) and not centered:  # they are in the result's order already
        lengths = stored = (math.prod(lengths),)
    carries = len(stored) > len(lengths)
    sizes = (stored[0], lengths[0] // stored[0]) if carries else lengths
    firsts = [-(size // 2) % size if centered else 0 for size in sizes]
    if carries:  # the rows are even in number, so half of the axis is half of the rows
        firsts[1] = 0
    segments = math.prod(sizes[:-1]) * -(-sizes[-1] // KERNEL.SEGMENT)
    arguments = {"axes": len(sizes), "stored": stored[-1], "carries": carries, "segments": segments}
    return _Arrangement(sizes, np.array(list(zip(sizes, firsts, strict=True))), arguments)


class Coefficients:
    """Those of a batch of arrays, each at its first cut.

    Attributes:
        loaded: The arrays on the backend's device.
        findings, cuts, overviews, units: On the host, with an entry for each array.
        errors: By row, why an array has no coefficients.
    """

    def __init__(self, source: StoredSource, options: Options, backend: Backend) -> None:
        self._source, self._options, self._backend = source, options, backend
        self._lengths = tuple(size for size in options.shape if size > 1) or (1,)
        self._precision = Precision.of(options, source.epsilon).with_rounding_of(source)
        self.loaded = StoredSource(backend.to_device(source.stack()))
        self._transform(single := runs_in_single_precision(self.loaded.arrays.dtype, source.batch * options.size))
        if single and options.min_amplitude and not self._is_fine_enough_for(options.min_amplitude):
            del self._stored, self._arguments
            double = floating_dtype(source.array.dtype, single=False)
            needed = source.batch * bytes_to_transform(options, double, True, backend)
            if obstacle := memory_obstacle("a dense FFT in double precision", needed, backend):
                raise OutOfRoomError(obstacle)
            self._transform(single=False)

    def _is_fine_enough_for(self, amplitude: float) -> bool:
        error = self._arguments["fft_error"] * self.findings.evidence["signal"].max()
        return not self.errors and amplitude > _ROUNDING_HEADROOM * error

    def _transform(self, single: bool) -> None:
        options, backend, batch = self._options, self._backend, self._source.batch
        arrays = self.loaded.arrays.reshape(batch, *self._lengths)
        arrays = arrays.astype(floating_dtype(arrays.dtype, single), copy=False)
        stored = backend.xp.ascontiguousarray(backend.dense_fft(arrays, inverse=options.sign < 0))
        self._stored = stored.reshape(batch, -1)
        self._sizes, table, layout = _arrange(self._lengths, stored.shape[1:], options.centered)
        self._report = backend.xp.empty(batch * sum(_WORDS.values()))  # one transfer fetches it all
        findings, cuts, overviews = self._tables(self._report)
        self._arguments: dict[str, Any] = {
            **layout,
            **rules_of(options, self._precision),
            "coefficients": self._stored,
            "dense_axes": backend.constant(table),
            "size": options.size,
            "signal_bytes": stored.nbytes // batch,
            "single": single,
            "conjugated": arrays.dtype.kind != "c" and options.sign < 0,
            "findings": findings,
            "cuts": cuts,
            "overviews": overviews,
            "ranges": backend.xp.empty((batch, layout["segments"], record_words("Range"))),
            "signals": batch,
            "flags": backend.xp.empty((batch, options.size), bool),
            "counts": backend.xp.empty((batch, layout["segments"]), np.int64),
            "run_starts": backend.constant(_probe_runs(self._stored.shape[1])),
            "probe_count": min(self._stored.shape[1], KERNEL.MOST_PROBES),
            "leaves_out_noise": leaves_out_noise(options),
            "odds": math.log(options.size / options.failure_probability),
            "fft_error": float(np.finfo(arrays.dtype).eps) * _roundings_in_fft(self._lengths),
        }
        self.errors: dict[int, Exception] = {}
        self._cut(np.ones(batch))
        norms = self.findings.evidence["signal"]
        if len(extreme := np.flatnonzero(~((norms > _LEAST_NORM) & (norms < _MOST_NORM)))):
            self._find_units(extreme, arrays.dtype)

    def _tables(self, report: Any) -> list[Any]:
        batch, tables = self._source.batch, []
        for words in _WORDS.values():
            tables.append(report[: batch * words].reshape(batch, words))
            report = report[batch * words :]
        return tables

    def _bind(self, kernel: str, nanoseconds: float, **more: Any) -> Launch:
        """For one that goes through the segments, and takes this long for a coefficient."""
        per_segment = nanoseconds * min(KERNEL.SEGMENT, self._sizes[-1]) + 50
        grid = Grid(self._source.batch, self._arguments["segments"] * _WARP, per_segment / _WARP)
        return self._backend.bind(kernel, grid, self._arguments, **more)

    def _cut(self, units: ndarray) -> None:
        arguments, batch = self._arguments, self._source.batch
        self.units, arguments["units"] = units, self._backend.constant(units, np.float64)
        arguments["overviews"][...] = 0
        choose = self._backend.bind("choose_cuts", Grid(batch, _WARP, 2 + arguments["probe_count"] / 10), arguments)
        self._weigh(after=[self._bind("range_coefficients", 1), choose])

    def _weigh(self, after: Sequence[Launch] = ()) -> None:
        batch = self._source.batch
        self._arguments["tallies"] = self._backend.xp.zeros((batch, record_words("Tally")))
        self._backend.run_by_rows(
            [*after, self._bind("tally_coefficients", 0.2)], batch, self._arguments["signal_bytes"]
        )
        self._backend.bind("weigh_cuts", verdict_grid(self._source.batch), self._arguments)()
        findings, self.cuts, self.overviews = map(as_records, self._tables(to_host(self._report)), _WORDS)
        self.findings = Findings(findings, self._options, self._precision, self._backend)

    def _find_units(self, rows: ndarray, dtype: np.dtype[Any]) -> None:
        """For arrays whose norm is zero, out of range, or not finite."""
        units = np.ones(self._source.batch)
        with np.errstate(all="ignore"):
            tallest = to_host(abs(take_rows(self._stored, rows)).max(1)).astype(float) / self._options.size
        for row in rows[~np.isfinite(tallest)].tolist():
            overflow = Message("not finite", f"the array is finite, but its FFT overflows {dtype}: scale it down")
            is_finite = self._backend.xp.isfinite(self.loaded.arrays[row]).all()
            self.errors[row] = NonFiniteError(overflow) if is_finite else nonfinite(self._source)
        if (is_scaled := (tallest > 0) & np.isfinite(tallest)).any():
            units[rows[is_scaled]] = np.maximum(tallest[is_scaled], 1e-300)
            self._cut(units)

    def cut_again(self, rows: ndarray, levels: Any, spreads: Any = 0.0) -> None:
        """The other arrays keep their findings."""
        kept, cuts = self.findings.records.copy(), self.cuts
        cuts["level"][rows], cuts["spread"][rows], cuts["reaches_into_noise"][rows] = levels, spreads, False
        self._backend.refresh(self._arguments["cuts"], as_words(cuts))
        self._weigh()
        kept[rows] = self.findings.records[rows]
        self.findings.records[...] = kept

    def _locate(self, flat: int, mirror_image: int) -> tuple[int, bool]:
        """From places in the FFT's order: where a coefficient is stored, and whether as its image's conjugate."""
        width, stored = self._sizes[-1], self._arguments["stored"]
        line, column = divmod(flat if flat % width < stored else mirror_image, width)
        return line * stored + column, flat % width >= stored

    def around_peak(self, row: int) -> list[list[complex]]:
        """On each axis, the NEIGHBOURS of the tallest coefficient but the mean, which counts as 0."""
        axes, rest, pitch = [], int(self.overviews["peak"][row].view(np.int64)) & _FLAT_BITS, 1
        for length in reversed(self._lengths):
            rest, place = divmod(rest, length)
            axes.append((place - self._options.centered * (length // 2), length, pitch))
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
        stored = to_host(self._stored[row].take(self._backend.table([place for place, _ in found]))).tolist()
        values = [
            (value.conjugate() if mirrored else value) * (place > 0)
            for value, (place, mirrored) in zip(stored, found, strict=True)
        ]
        return [values[first : first + len(NEIGHBOURS)] for first in range(0, len(values), len(NEIGHBOURS))]

    @np.errstate(over="ignore", invalid="ignore")
    def lists(self, last: bool = False) -> Lists:
        """The coefficients above the cuts. The `last` call may scale the FFT's output in place."""
        options, arguments, counts = self._options, self._arguments, self.findings.evidence["terms"].copy()
        total, flags, xp = int(counts.sum()), arguments["flags"], self._backend.xp
        if last and total == self._stored.size == flags.size and not options.centered:
            values = self._stored.reshape(-1).astype(np.complex128, copy=False)
            if options.scale != options.size:
                values *= options.scale / options.size
            values = values.conj() if arguments["conjugated"] else values
            return FlaggedLists(values, counts, starts_of(counts), flags, options.lows)
        indexed, axes = total <= _INDEXED_SHARE * flags.size, len(options.shape)
        values, indices = xp.empty(total, np.complex128), xp.empty((total * indexed, axes), np.int64)
        self._bind(
            "keep_coefficients",
            4 * total / flags.size,
            ends=arguments["counts"].cumsum(),
            values=values,
            indices=indices,
            extents=extents_of(options, self._backend),
            index_axes=axes,
            indexed=indexed,
            gain=options.scale,
        )()
        if indexed:
            return IndexedLists(values, counts, starts_of(counts), indices)
        return FlaggedLists(values, counts, starts_of(counts), flags, options.lows)
