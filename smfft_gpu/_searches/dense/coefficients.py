"""Listing those of a dense FFT's coefficients that lie above a cut; see dense.cu and cut.cu."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import ndarray

from ..._advice.leakage import NEIGHBOURS
from ..._backends import KERNEL, Backend, Grid, Launch, Step, clear, record_words
from ..._core.arrays import take_rows, to_host
from ..._judge.check import extents_of
from ..._judge.findings import Findings, rules_of
from ..._judge.precision import Precision
from ..._judge.quantisation import leaves_out_noise
from ..._options import Options
from ..._sources import Source, StoredSource
from ..._terms.lists import FlaggedLists, IndexedLists, Lists, starts_of
from .transform import DenseTransform

_FLAT_BITS = 2**40 - 1  # as in dense.cu
# Beyond these norms, the squares of the coefficients may overflow or vanish.
_LEAST_NORM, _MOST_NORM = 1e-100, 1e100
_PROBE_STEP = 2654435761  # a prime, so that no comb lines up with the probes
_WARP = 32
_NEIGHBOURS = np.array(NEIGHBOURS)[:, None]
# Lists with more than this share of the coefficients get their indices only on demand.
_INDEXED_SHARE = 1 / 16


def _probe_runs(count: int) -> ndarray:
    """Where they start. Up to MOST_PROBES coefficients are all probes."""
    if count <= KERNEL.MOST_PROBES:
        return np.arange(0, count, KERNEL.PROBE_RUN)
    runs = np.arange(KERNEL.MOST_PROBES // KERNEL.PROBE_RUN)
    return KERNEL.PROBE_RUN * np.sort(runs * _PROBE_STEP % (count // KERNEL.PROBE_RUN))


class Coefficients(DenseTransform):
    """
    Attributes:
        findings, cuts, overviews, units: On the host, with an entry for each array of the latest `transform`.
    """

    def __init__(self, backend: Backend, options: Options, batch: int, dtype: np.dtype[Any]) -> None:
        super().__init__(backend, options, batch, dtype, cuts="Cut", overviews="Overview")
        xp, sizes, self.units = backend.xp, self.sizes, np.ones(batch)
        self._has_own_units = False
        firsts = [-(size // 2) % size if options.centered else 0 for size in sizes]
        if self.arguments["carries"]:  # the rows are even in number, so half of the axis is half of the rows
            firsts[1] = 0
        segments = math.prod(sizes[:-1]) * -(-sizes[-1] // KERNEL.SEGMENT)
        self.arguments |= {
            "dense_axes": backend.table(list(zip(sizes, firsts, strict=True))),
            "axes": len(sizes),
            "segments": segments,
            "signal_bytes": self.stored[0].nbytes,
            "ranges": xp.empty((batch, segments, record_words("Range"))),
            "flags": xp.empty((batch, options.size), bool),
            "counts": xp.empty((batch, segments), np.int64),
            "run_starts": backend.table(_probe_runs(self.stored.shape[1])),
            "probe_count": min(self.stored.shape[1], KERNEL.MOST_PROBES),
            "leaves_out_noise": leaves_out_noise(options),
            "odds": math.log(options.size / options.failure_probability),
            "nonnegative": options.nonnegative,
        }

    def _bind(self, kernel: str, nanoseconds: float, **more: Any) -> Launch:
        """For one that goes through the segments, and takes this long for a coefficient."""
        per_segment = nanoseconds * min(KERNEL.SEGMENT, self.sizes[-1]) + 50
        grid = Grid(self.batch, self.arguments["segments"] * _WARP, per_segment / _WARP)
        return self.backend.bind(kernel, grid, self.arguments, **more)

    def _cutting(self, precision: Precision, transforms: bool, chooses: bool) -> list[Step]:
        arguments, launches = self.arguments, [self._bind("tally_coefficients", 0.2)]
        steps: list[Step] = [*self.transforming * transforms, clear(arguments["tallies"])]
        if chooses:
            grid, rules = Grid(self.batch, _WARP, 2 + arguments["probe_count"] / 10), rules_of(self.options, precision)
            launches[:0] = self._bind("range_coefficients", 1), self.backend.bind("choose_cuts", grid, arguments, rules)
            steps.append(clear(arguments["overviews"]))
        return [
            *steps,
            *self.backend.by_rows(launches, self.batch, arguments["signal_bytes"]),
            self.bind_weighing(precision),
        ]

    def _cut(self, precision: Precision, transforms: bool, chooses: bool, **late: Any) -> None:
        self.replay(self._cutting, precision, transforms, chooses, **late)
        records, self.cuts, self.overviews = self.report.fetch()
        self.findings = Findings(records, self.options, precision, self.backend)

    def _set_units(self, rows: Any, units: Any) -> None:
        self.units[rows], self._has_own_units = units, True
        self.backend.refresh(self.arguments["units"], self.units)

    def transform(self, loaded: StoredSource, source: Source, precision: Precision) -> dict[int, Exception]:
        """Leaves each array at its first cut. Returns, by row, why one has no coefficients."""
        if self._has_own_units:
            self._set_units(..., 1)
            self._has_own_units = False
        self._cut(precision, True, True, arrays=self.input_of(loaded))
        norms = self.findings.evidence["signal"]
        if not len(rows := (~((norms > _LEAST_NORM) & (norms < _MOST_NORM))).nonzero()[0]):
            return {}
        with np.errstate(all="ignore"):
            tallest = to_host(abs(take_rows(self.stored, rows)).max(1)).astype(float) / self.options.size
        if (is_scaled := (tallest > 0) & np.isfinite(tallest)).any():
            self._set_units(rows[is_scaled], np.maximum(tallest[is_scaled], 1e-300))
            self._cut(precision, False, True)
        return self.errors_of(rows[~np.isfinite(tallest)], loaded, source)

    def cut_again(self, rows: ndarray, **fields: Any) -> None:
        """With these fields of a Cut, and by default no noise or quantum. The other arrays keep their findings."""
        self.cuts["stands"] = True
        for name, values in (
            dict.fromkeys(("stands", "reaches_into_noise", "spread", "step", "step_rms"), 0) | fields
        ).items():
            self.cuts[name][rows] = values
        self.report.store()
        self._cut(self.findings.precision, False, False)

    def around_peak(self, row: int) -> list[list[complex]]:
        """On each axis, the NEIGHBOURS of the tallest coefficient but the mean, which counts as 0."""
        lengths, width, stored = np.array(self.lengths), self.sizes[-1], self.arguments["stored"]
        pitches = self.options.size // lengths.cumprod()
        peak = (int(self.overviews["peak"][row].view(np.int64)) & _FLAT_BITS) // pitches % lengths
        indices = peak - self.options.centered * (lengths // 2) + (pitches[:, None, None] == pitches) * _NEIGHBOURS
        flat, image = indices % lengths @ pitches, -indices % lengths @ pitches
        is_mirrored = flat % width >= stored
        flat[is_mirrored] = image[is_mirrored]
        values = to_host(self.stored[row].take(self.backend.to_device(flat // width * stored + flat % width)))
        values.imag[is_mirrored] *= -1
        return (values * (flat > 0)).tolist()

    def _keeping(self, indexed: bool) -> list[Step]:
        indexing = {"extents": extents_of(self.options, self.backend), "index_axes": len(self.options.shape)}
        return [
            self._bind("keep_coefficients", 0.1 if indexed else 3, **indexing, indexed=indexed, gain=self.options.scale)
        ]

    def lists(self) -> Lists:
        """The coefficients above the cuts."""
        counts, flags, xp = self.findings.evidence["terms"].copy(), self.arguments["flags"], self.backend.xp
        indexed = (total := int(counts.sum())) <= _INDEXED_SHARE * flags.size
        values, indices = xp.empty(total, np.complex128), xp.empty((total * indexed, len(self.options.shape)), np.int64)
        self.replay(self._keeping, indexed, ends=self.arguments["counts"].cumsum(), values=values, indices=indices)
        if indexed:
            return IndexedLists(values, counts, starts_of(counts), indices)
        return FlaggedLists(
            values, counts, starts_of(counts), flags.copy() if total < flags.size else None, self.options.lows
        )
