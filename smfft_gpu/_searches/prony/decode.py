"""Reading indices and values off Prony's passes; see phase.cu."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ..._backends import Array, Assign, Backend, Block, Grid, Launch, Step, clear, copies_to_transform
from ..._fit.bins import Bins
from ..._judge.readings import Leftover
from ..._loop.layout import Search
from ..._sampling.pattern import Model, Pattern, plain_model
from ..._terms.table import Terms
from .passes import Pass

# A bin's mean power may reach this many times that of the noise, and still count as zero.
_NOISE_ALLOWANCE = 4


def _bind_peel(terms: Terms, records: dict[str, Any], skipped: Array, scale: float) -> Launch:
    grid = Grid(terms.batch, terms.capacity // 2, 50)
    return terms.backend.bind("peel", grid, records, terms.arguments, skipped=skipped, scale=scale)


@dataclass(frozen=True, eq=False)
class Passes(Pattern):
    """
    Attributes:
        phase_axes: Each pass's `axes`, with its strides and the first indices.
        tolerance: Errors of this size, relative to the signal, count as rounding.
        noise: The standard deviation of a sample's error, beyond that.
    """

    passes: tuple[Pass, ...]
    phase_axes: np.ndarray
    tolerance: float
    noise: float

    drawn = ("phase_axes",)

    @property
    def pattern(self) -> Pattern:
        return self

    @cached_property
    def sample_count(self) -> int:
        return sum(each.sample_count for each in self.passes)

    def cells(self, shape: tuple[int, ...], backend: Backend) -> Array:
        strides = self.phase_axes[..., 2]
        return backend.table(np.concatenate(list(map(Pass.cells, self.passes, strides))))

    @cached_property
    def blocks(self) -> list[Block]:
        starts = accumulate((each.sample_count for each in self.passes), initial=0)
        return [Block(start, tuple(each.subgrid), each.width) for each, start in zip(self.passes, starts, strict=False)]

    def _records(self, records: Array, backend: Backend) -> list[dict[str, Any]]:
        """Each pass's Records in a (batch, samples) buffer."""
        return [
            {
                "records": records,
                "record_pitch": self.sample_count,
                "start": block.start,
                "bins": block.size,
                "phase_axes": axes,
                "probes": backend.table(each.probes),
                "probe_count": len(each.probes),
                "pivot": each.pivot,
                "stored": each.stored,
                "mirrored": each.mirrored,
                "depth": each.depth,
            }
            for each, block, axes in zip(self.passes, self.blocks, self.tables(backend)["phase_axes"], strict=True)
        ]

    def models(self, terms: Terms) -> list[Model]:
        backend = terms.backend
        values = backend.xp.empty((terms.batch, self.sample_count), complex)
        none = backend.xp.zeros(terms.batch, np.int64)
        adding = [_bind_peel(terms, records, none, 1.0) for records in self._records(values, backend)]
        return [plain_model(values, [*adding, *backend.fft_steps(values, self.blocks, inverse=True)], backend)]

    def bind(self, bins: Bins) -> Search:
        terms, backend, xp = bins.terms, bins.terms.backend, bins.terms.backend.xp
        records = backend.aligned_zeros((terms.batch, self.sample_count))
        # For each pass: the terms that were listed before it, and whether it left a bin unresolved.
        known, unresolved = (xp.zeros((len(self.passes), terms.batch), dtype) for dtype in (np.int64, np.uint64))
        steps: list[Step] = [
            "filter",
            clear(unresolved),
            *copies_to_transform(records, bins.samples.values, self.blocks),
            *backend.fft_steps(records, self.blocks),
            "phase",
        ]
        subtracting: list[Step] = ["subtract"]
        for number, arguments in enumerate(self._records(records, backend)):
            count = arguments["bins"]
            if number:
                steps += [Assign(known[number], terms.tally), _bind_peel(terms, arguments, known[0], -1.0)]
            decode = backend.bind(
                "decode_bins",
                Grid(terms.batch, count, 50 if number else 250),
                arguments,
                bins.arguments,
                tolerance=self.tolerance**2 / count,
                noise=self.noise * math.sqrt(_NOISE_ALLOWANCE / count),
                pending=unresolved[number - 1],
                unresolved=unresolved[number],
            )
            steps.append(decode)
            subtracting.append(_bind_peel(terms, arguments, known[number], -1.0))
        return Search(lambda subtract: steps + subtracting, leftover=Leftover(records, self.blocks))
