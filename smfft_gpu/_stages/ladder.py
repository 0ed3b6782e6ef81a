"""Stage 4: descend the ladder through the marked bins, and list the candidates that reach its foot."""

from __future__ import annotations

import math

import numpy as np

from .._backends import Array, Backend, Grid
from .._trace import stage
from .filter import SpectrumFilter
from .rungs import LadderLayout
from .terms import Terms

_CURSOR_ENTRIES = 2**24


class LadderSearch:
    def __init__(self, layout: LadderLayout, backend: Backend, samples: Array, peaks: Array, terms: Terms) -> None:
        xp, batch = backend.xp, terms.batch
        self._filter = SpectrumFilter(layout, backend, samples, peaks, terms)
        self._tests = xp.zeros(batch, np.int64)
        roots, levels = math.prod(layout.root_axes[:, 0].tolist()), len(layout.rungs)
        lanes = min(roots, backend.lanes, max(1, _CURSOR_ENTRIES // (batch * terms.axes)))
        children = int((layout.rungs[:, 2] // layout.rungs[:, 1]).sum())
        usual_tests = 2 * roots + 2 * terms.capacity * children
        self._descend = backend.bind(
            "descend",
            Grid(batch, lanes, 10 * usual_tests / lanes),
            terms.arguments,
            marks=self._filter.marks,
            words=self._filter.marks.shape[2],
            directions=backend.table(layout.views.steps[:: layout.copies, :-1, :, 0], np.uint64),
            biases=backend.table(layout.biases, np.uint64),
            sizes=backend.table([*layout.views.folds, layout.size]),
            rank=len(layout.views.folds) + 1,
            rungs=backend.table(layout.rungs),
            levels=levels,
            root_axes=backend.table(layout.root_axes),
            roots=roots,
            cursors=xp.zeros((batch, lanes, terms.axes), np.int64),
            lanes=lanes,
            tests=self._tests,
            test_budget=32 * usual_tests,
        )

    def run(self, subtract: bool) -> None:
        with stage("filter"):
            self._filter.run(subtract)
        with stage("ladder"):
            self._tests.fill(0)
            self._descend()
