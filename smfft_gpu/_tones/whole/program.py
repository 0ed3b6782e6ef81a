"""The search of a stack of frames, as a program: an FFT, the kernel of search.cu, and the listing of its tones."""

from __future__ import annotations

import math
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
from numpy import ndarray

from ..._backends import KERNEL, Array, Backend, Grid, Program, Report, Step, record_words
from ..._core.caches import kept
from ..._results.plot import Outline
from .sizes import Framing, benches_of, patches_of, rules_of, subtraction_of

# The benches of all teams take up to this much, or else there is one.
_MOST_BENCH_BYTES = 2**27
# On a GPU a team has a thread for this many bins. On the host a bin and a frame take about this long.
_BINS_PER_THREAD, _NANOSECONDS_PER_BIN, _NANOSECONDS_PER_FRAME = 32, 2, 8000
_OUTLINE_POINTS = 4096


@kept(16)
def _sizes_of(framing: Framing, on_host: bool) -> dict[str, Any]:
    sizes = rules_of(framing) | subtraction_of(framing) | patches_of(framing)
    return sizes | benches_of(framing, sizes, on_host)


def bytes_per_frame(framing: Framing) -> int:
    """For its bins and its lines."""
    line = record_words("Line") + 2 * KERNEL.LINE_ROWS * (1 + len(framing.lengths))
    return 8 * (math.prod(framing.stored) * (2 - framing.single) + framing.line_room * line)


class FrameSearch(Program):
    """
    Attributes:
        bins, lines, line_rows: As in kernels/tones/frame.h.
        states: Theirs, on the host, as of the last search.
    """

    def __init__(self, backend: Backend, framing: Framing, batch: int) -> None:
        super().__init__(backend)
        xp, lengths, sizes = backend.xp, framing.lengths, _sizes_of(framing, backend.xp is np)
        self.framing, self.batch, count = framing, batch, math.prod(framing.stored)
        if framing.gap_reach is None:
            self._transforming, self.bins = backend.frame_fft_steps((batch, *lengths), framing.dtype)
        else:
            self._transforming, self.bins = [], xp.zeros((batch, count), complex)
        self._report = Report(backend, batch, states="FrameState")
        (self.states,) = self._report.records
        pitch = batch | 1  # or a frame's lines would share a few sets of the cache
        self.lines = xp.empty((framing.line_room, pitch, record_words("Line")))
        self.line_rows = xp.empty((framing.line_room, pitch, KERNEL.LINE_ROWS, 1 + len(lengths)), complex)
        self.gap_taps = xp.ones(1 + 2 * (framing.gap_reach or 0), complex)
        self.given_powers = xp.zeros(1 if framing.gap_reach is None else count, np.float32)
        self._outline_step = -(-count // _OUTLINE_POINTS) if batch == len(lengths) == 1 else 0
        self._outline = xp.zeros(-(-count // self._outline_step) if self._outline_step else 1)
        teams = max(min(batch, backend.teams_at_once(), _MOST_BENCH_BYTES // (8 * sizes["bench_words"])), 1)
        threads, nanoseconds = max(count // _BINS_PER_THREAD, 1), _NANOSECONDS_PER_FRAME + _NANOSECONDS_PER_BIN * count
        self._grid = Grid(teams, threads, batch / teams * nanoseconds / threads)
        self.arguments = {
            **sizes,
            **self._report.tables,
            **{name: getattr(framing, name) for name in ("real", "single", "decay", "line_room")},
            **{name: getattr(self, name) for name in ("bins", "lines", "line_rows", "gap_taps", "given_powers")},
            **{name: backend.to_device(sizes[name]) for name in ("node_places", "node_weights")},
            "lengths": backend.table(lengths),
            "pitches": backend.table([*accumulate(lengths[:0:-1], mul, initial=1)][::-1]),
            "highest_places": backend.table(np.multiply(framing.highest or 1, lengths) * (1 + 1e-12), float),
            "frames": batch,
            "line_pitch": pitch,
            "axes": len(lengths),
            "size": math.prod(lengths),
            "bin_count": count,
            "are_refreshed": framing.gap_reach is not None,
            "gap_reach": framing.gap_reach or 0,
            "benches": backend.aligned_zeros((teams, sizes["bench_words"] // 2)).view(float),
            "outline": self._outline,
            "outline_step": self._outline_step,
        }

    def _searching(self, task: int) -> list[Step]:
        search = self.backend.bind("search_frames", self._grid, self.arguments, task=task)
        return ["fft", *self._transforming, "lines", search]

    def search(
        self,
        frames: Array = None,
        task: int = KERNEL.FIND_LINES,
        gap_leakage: float = 0.0,
        are_powers_given: bool = False,
    ) -> None:
        """Of a stack in the framing's shape and dtype; or one pass over the `bins`, if the caller refreshes those."""
        self.replay(self._searching, task, arrays=frames, gap_leakage=gap_leakage, are_powers_given=are_powers_given)
        self._report.fetch()

    def rescale(self, scales: ndarray) -> None:
        """For frames that were multiplied by these before the search."""
        self.states["unit"] *= scales
        self.states["threshold"] /= scales
        self._report.store()

    def _listing(self, columns: tuple[int, ...], spacing: tuple[float, ...], halved_axis: int) -> list[Step]:
        tables = {"columns": self.backend.table(columns), "spacing": self.backend.table(spacing, float)}
        numbers = {"axes_listed": len(spacing), "halved_axis": halved_axis, "gap_leakage": 0.0, "are_powers_given": 0}
        return ["list", self.backend.bind("list_tones", Grid(1, self.batch, 50), self.arguments, tables, numbers)]

    def tones(
        self, places: int, columns: tuple[int, ...], spacing: tuple[float, ...], halved_axis: int
    ) -> dict[str, Array]:
        """New arrays, as in `ToneArrays`."""
        empty, rows = self.backend.xp.empty, (self.batch, places)
        arrays = {
            "frequencies": empty((*rows, len(spacing))),
            "decays": empty((*rows, len(spacing))),
            "amplitudes": empty(rows, complex),
            "levels": empty(rows),
            "steady": empty(rows, bool),
            "counts": empty(self.batch, np.int64),
            "threshold": empty(self.batch),
            "residual": empty(self.batch),
        }
        self.replay(self._listing, columns, spacing, halved_axis, places=places, **arrays)
        return arrays

    def outline(self) -> Outline | None:
        """The spectrum of a single frame on one axis, before any line was taken out."""
        if not self._outline_step or not self.states["passes"][0]:
            return None
        powers: ndarray = self._outline if self.backend.xp is np else self._outline.get()
        sizes, step = np.sqrt(powers) / self.states["unit"][0], self._outline_step
        turns = (np.arange(len(sizes)) * step + (step - 1) / 2) / self.framing.lengths[0]
        if self.framing.real:
            return Outline(np.concatenate([-turns[::-1], turns]), np.concatenate([sizes[::-1], sizes]))
        half = int(turns.searchsorted(0.5))
        return Outline(np.concatenate([turns[half:] - 1, turns[:half]]), np.concatenate([sizes[half:], sizes[:half]]))
