"""Stage 3: window and transform the search lines, less the terms already known, and mark the large bins."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from .. import _heuristics as tuning
from .._backends import Array, Backend, Grid
from . import windows
from .rungs import LadderLayout
from .terms import Terms

_BUCKETS = 1024  # as in filter.cu


class SpectrumFilter:
    def __init__(self, layout: LadderLayout, backend: Backend, samples: Array, peaks: Array, terms: Terms) -> None:
        self.layout, self.backend, self.terms = layout, backend, terms
        views, xp, batch = layout.views, backend.xp, terms.batch
        self.fold_size, self.all_lines = math.prod(views.folds), len(views.lengths)
        self.positions = windows.offsets(views.lengths[0], views.halved)
        bins, line_size = self.fold_size * layout.size, self.fold_size * len(self.positions)
        levels = len(layout.rungs)
        self.levels = min(levels, backend.lines_at_once(bins * batch * layout.copies))
        self.lines = self.levels * layout.copies
        rows, level_rows, probes = batch * self.lines, batch * self.levels, min(bins, tuning.PROBES)

        stored = layout.size // 2 + 1 if views.halved else layout.size
        self.padded = xp.zeros((rows, *views.folds, stored), np.complex64)
        self.histograms = xp.zeros((level_rows, _BUCKETS), np.uint32)
        self.tallest_bins = xp.zeros(level_rows, np.uint64)
        self.marks = xp.zeros((batch, levels, math.ceil(bins / 32)), np.uint32)
        shared = {
            "padded": self.padded,
            "padded_size": self.fold_size * stored,
            "slots": self._slots(stored),
            "samples": samples,
            "pitch": samples.shape[1],
            "peaks": peaks,
            "lines": self.levels,
            "all_lines": levels,
            "tallest_bins": self.tallest_bins,
            "span": layout.level_span,
            "line_size": line_size,
            "window": backend.table(np.tile(self._window(), self.fold_size), np.float64),
            "histograms": self.histograms,
            "levels": xp.zeros(level_rows, np.uint32),
            "marks": self.marks,
            "bins": bins,
            "parts": 1 if views.halved or layout.copies > 1 else 2,
            "probes": probes,
            "allowed": int(layout.pass_share * probes),
        }
        self._apply_window = backend.bind("apply_window", Grid(rows, line_size, 3), shared, lines=self.lines)
        self._count_powers = backend.bind("count_powers", Grid(level_rows, probes, 3), shared)
        self._pick_levels = backend.bind("pick_levels", Grid(batch, self.levels, _BUCKETS), shared)
        self._mark_bins = backend.bind("mark_bins", Grid(level_rows, self.marks.shape[2], 10), shared)
        self._transform = self._bind_transform()
        self._no_model = {
            "subtract": 0,
            "model": samples,
            "model_size": 0,
            "model_slots": shared["slots"],
            "model_gains": shared["window"],
        }

    def _window(self) -> ndarray:
        """Scaled so that a term of size 1 gives a bin of size 1."""
        views, paper = self.layout.views, self.layout.paper
        length = views.lengths[0]
        if not views.windowed:
            return np.full(len(self.positions), 1 / (length * self.fold_size))
        if paper:
            return windows.gaussian(self.positions, paper.window_width * paper.bins / length) / self.fold_size
        return windows.kaiser(self.positions, length, tuning.SEARCH_BETA) / (length * self.fold_size)

    def _slots(self, row_length: int) -> Array:
        return self.backend.table(
            (
                np.arange(self.fold_size)[:, None] * row_length + (self.positions + row_length * (self.positions < 0))
            ).ravel()
        )

    def _bind_transform(self) -> Callable[[], Array]:
        if self.layout.views.halved:
            return self.backend.bind_real_fft(self.padded, (*self.layout.views.folds, self.layout.size))
        in_place = self.backend.bind_fft(self.padded, tuple(range(1, self.padded.ndim)), inverse=True)
        parts, copies = self.padded.view(np.float32), self.layout.copies

        def transform() -> Array:
            in_place()
            if copies == 1:
                return parts
            return self.backend.xp.sqrt((parts * parts).reshape(len(parts) // copies, copies, -1, 2).sum((1, 3)))

        return transform

    @cached_property
    def _evaluate_model(self) -> Callable[[int], dict[str, Any]]:
        """The known terms' values along the lines: a non-uniform FFT, through a grid twice as fine."""
        views, backend = self.layout.views, self.backend
        length = views.lengths[0] * (2 if views.windowed else 1)
        size, rows = self.fold_size * length, len(self.padded)
        model = backend.xp.zeros((rows, *views.folds, length), np.complex128)
        gains = 1 / windows.kaiser(self.positions, length) if views.windowed else np.ones(len(self.positions))
        deposit = backend.bind(
            "deposit", Grid(rows, self.terms.capacity // 2, 20 + views.taps), views.tables(backend),
            self.terms.arguments, bins=model, bin_pitch=self.lines * size, scale=1.0, views=self.lines,
            starts=backend.table(np.arange(self.all_lines) * size), lengths=backend.table([length] * self.all_lines),
        )  # fmt: skip
        transform = backend.bind_fft(model, tuple(range(1, model.ndim)), inverse=True)
        arguments = {
            "subtract": 1,
            "model": model,
            "model_size": size,
            "model_slots": self._slots(length),
            "model_gains": backend.table(np.tile(gains, self.fold_size), np.float64),
        }

        def evaluate(first_line: int) -> dict[str, Any]:
            model.fill(0)
            deposit(first_view=first_line)
            transform()
            return arguments

        return evaluate

    def run(self, subtract: bool) -> None:
        floor = self.layout.paper.level if self.layout.paper and not subtract else 0.0
        for start in range(0, self.all_lines, self.lines):
            first_line = min(start, self.all_lines - self.lines)
            self.padded.fill(0)
            self._apply_window(
                first_line=first_line, **(self._evaluate_model(first_line) if subtract else self._no_model)
            )
            spectra = self._transform()
            self.histograms.fill(0)
            self.tallest_bins.fill(0)
            self._count_powers(spectra=spectra)
            self._pick_levels(floor=floor)
            self._mark_bins(spectra=spectra, first_line=first_line // self.layout.copies)
