"""Windowing and transforming the ladder's lines, less the known terms, and marking the large bins; see filter.cu."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..._backends import Array, Block, Grid, Step, clear
from ..._fit.samples import Samples
from ..._sampling import windows
from ..._sampling.views import LineModels
from ..._terms.table import Terms
from .rungs import SEARCH_BETA, Rungs

_BUCKETS = 1024  # as in filter.cu
# Bins whose powers set a line's level: enough to hit the wanted share within 2%.
_PROBES = 512


class SpectrumFilter:
    def __init__(self, layout: Rungs, samples: Samples, terms: Terms) -> None:
        self.layout, self.backend, self.terms = layout, terms.backend, terms
        backend, views, xp, batch = terms.backend, layout.views, terms.backend.xp, terms.batch
        self.fold_size, self.all_lines = math.prod(views.folds), len(views.lengths)
        self.positions = windows.offsets(views.lengths[0], views.halved)
        bins, line_size = self.fold_size * layout.size, self.fold_size * len(self.positions)
        levels = len(layout.table)
        self.levels = min(levels, backend.lines_at_once(bins * batch * layout.copies))
        self.lines = self.levels * layout.copies
        rows, level_rows, probes = batch * self.lines, batch * self.levels, min(bins, _PROBES)

        stored = layout.size // 2 + 1 if views.halved else layout.size
        self.padded = xp.zeros((rows, *views.folds, stored), np.complex64)
        self.histograms = xp.zeros((level_rows, _BUCKETS), np.uint32)
        self.tallest_bins = xp.zeros(level_rows, np.uint64)
        self.marks = xp.zeros((batch, levels, math.ceil(bins / 32)), np.uint32)
        self._transforms, spectra = self._bind_transform()
        shared = {
            "spectra": spectra,
            **samples.arguments,
            "padded": self.padded,
            "padded_size": self.fold_size * stored,
            "slots": backend.table(views.slots(self.positions, stored)),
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
        # The kernel does not read these.
        self._no_model = {
            "model": samples.values,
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
        return windows.kaiser(self.positions, length, SEARCH_BETA) / (length * self.fold_size)

    def _bind_transform(self) -> tuple[list[Step], Array]:
        """Its steps, and the float32 spectra that they leave."""
        backend, xp, layout, rows = self.backend, self.backend.xp, self.layout, len(self.padded)
        sizes = *layout.views.folds, layout.size
        if layout.views.halved:
            spectra = xp.empty((rows, *sizes), np.float32)
            return backend.real_fft_steps(self.padded, spectra), spectra
        steps = backend.fft_steps(self.padded.reshape(rows, -1), [Block(0, sizes)], inverse=True)
        parts = self.padded.view(np.float32).reshape(rows // layout.copies, layout.copies, -1, 2)
        if layout.copies == 1:
            return steps, parts
        spectra = xp.empty((len(parts), parts.shape[2]), np.float32)
        return [*steps, lambda: xp.sqrt((parts * parts).sum((1, 3)), out=spectra)], spectra

    @cached_property
    def _models(self) -> LineModels:
        return LineModels(self.layout.views, self.terms, self.lines)

    def find_aliased_supports(self, subtract: bool) -> list[Step]:
        """The paper's Algorithm 3 (FIND_ALIASED_SUPPORT), for every level and trial at once.

        It marks the bins that pass; `in_aliased_support` in ladder.cu looks each candidate up in them.
        """
        floor = self.layout.paper.level if self.layout.paper and not subtract else 0.0
        steps: list[Step] = []
        for start in range(0, self.all_lines, self.lines):
            first_line, model = min(start, self.all_lines - self.lines), self._no_model
            steps += map(clear, (self.padded, self.histograms, self.tallest_bins))
            if subtract:
                known = self._models.starting_at(first_line)
                model = {name: known.arguments[name] for name in model}
                steps += [clear(known.buffer), *known.steps]
            steps += [
                self._apply_window.given(first_sample=self.layout.views.starts[first_line], subtract=subtract, **model),
                *self._transforms,
                self._count_powers,
                self._pick_levels.given(floor=floor),
                self._mark_bins.given(first_line=first_line // self.layout.copies),
            ]
        return steps
