"""Descending the ladder through the marked bins, and listing the candidates that reach its foot; see ladder.cu."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._backends import Assign, Grid, Step, clear
from ..._fit.bins import Bins
from ..._loop.layout import Search
from ..._sampling.views import Views
from .filter import SpectrumFilter
from .rungs import Rungs

_CURSOR_ENTRIES = 2**24
# Input that is not sparse ends the descent after this many times the tests that a full list takes.
_TEST_ALLOWANCE = 32


class Ladder(NamedTuple):
    rungs: Rungs

    @property
    def pattern(self) -> Views:
        return self.rungs.views

    def bind(self, bins: Bins) -> Search:
        layout, terms, backend = self.rungs, bins.terms, bins.terms.backend
        spectra, tests = SpectrumFilter(layout, bins.samples, terms), backend.xp.zeros(terms.batch, np.int64)
        roots, rank = math.prod(layout.root_axes[:, 0].tolist()), len(layout.views.folds) + 1
        lanes = min(roots, backend.lanes, max(1, _CURSOR_ENTRIES // (terms.batch * terms.axes)))
        children = int((layout.table[:, 2] // layout.table[:, 1]).sum())
        usual_tests = 2 * roots + 2 * terms.capacity * children
        descend = backend.bind(
            "descend",
            Grid(terms.batch, lanes, (9 + terms.axes / 2) * usual_tests / lanes),
            terms.arguments,
            marks=spectra.marks,
            words=spectra.marks.shape[2],
            steps=layout.views.tables(backend)["steps"],
            level_pitch=layout.copies * rank * terms.axes,
            biases=backend.table(layout.biases, np.uint64),
            sizes=backend.table([*layout.views.folds, layout.size]),
            rank=rank,
            rungs=backend.table(layout.table),
            levels=len(layout.table),
            root_axes=backend.table(layout.root_axes),
            roots=roots,
            cursors=backend.xp.zeros((terms.batch, lanes, terms.axes), np.int64),
            lanes=lanes,
            tests=tests,
            test_budget=_TEST_ALLOWANCE * usual_tests,
        )

        offered = backend.xp.zeros(terms.batch, np.int64)

        def find_support(subtract: bool) -> list[Step]:
            """The paper's Algorithm 2 (FIND_SUPPORT)."""
            filtering = spectra.find_aliased_supports(subtract)
            return ["filter", clear(tests), *filtering, "ladder", descend, Assign(offered, terms.tally)]

        return Search(find_support, notes=lambda row: int(offered[row]) >= terms.capacity)
