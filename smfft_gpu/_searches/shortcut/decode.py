"""Reading indices and values off the shortcut's passes; see phase.cu."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._backends import Array, Backend, Grid, Launch
from ..._fit.bins import Bins
from ..._fit.terms import Terms
from ..._sampling.pattern import Model, Pattern, plain_model
from ..._trace import stage
from .passes import Pass

# A bin's mean power may reach this many times that of the noise, and still count as zero.
_NOISE_ALLOWANCE = 4


def _bind_peel(terms: Terms, arguments: dict[str, Any], scale: float) -> Launch:
    return terms.backend.bind(
        "peel", Grid(terms.batch, terms.capacity // 2, 50), arguments, terms.arguments, scale=scale
    )


@dataclass(frozen=True, eq=False)
class Passes(Pattern):
    """
    Attributes:
        tolerance: Errors of this size, relative to the signal, count as rounding.
        noise: The standard deviation of a sample's error, beyond that.
    """

    passes: tuple[Pass, ...]
    tolerance: float
    noise: float

    @property
    def pattern(self) -> Pattern:
        return self

    @cached_property
    def sample_count(self) -> int:
        return sum(each.sample_count for each in self.passes)

    def cells(self, shape: tuple[int, ...], backend: Backend) -> Array:
        return backend.table(np.concatenate([each.cells() for each in self.passes]))

    def _within(
        self, records: Array, backend: Backend, inverse: bool
    ) -> Iterator[tuple[dict[str, Any], Callable[[], Any] | None]]:
        """Each pass's Records in a (batch, samples) buffer, and its FFT, unless it has only one bin."""
        start = 0
        for each in self.passes:
            folded = [length for length in each.subgrid if length > 1]
            own = records[:, start : start + each.sample_count].reshape(len(records), *folded, each.width)
            arguments = {
                "records": records,
                "record_pitch": self.sample_count,
                "start": start,
                "bins": math.prod(folded),
                "phase_axes": backend.table(each.axes),
                "probes": backend.table(each.probes),
                "probe_count": len(each.probes),
                "pivot": each.pivot,
                "stored": each.stored,
                "mirrored": each.mirrored,
                "depth": each.depth,
            }
            yield arguments, backend.bind_fft(own, tuple(range(1, 1 + len(folded))), inverse) if folded else None
            start += each.sample_count

    def models(self, terms: Terms) -> list[Model]:
        values = terms.backend.xp.empty((terms.batch, self.sample_count), np.complex128)
        steps: list[Callable[[], Any]] = []
        for arguments, transform in self._within(values, terms.backend, inverse=True):
            steps += filter(None, (_bind_peel(terms, arguments, 1.0), transform))
        return [plain_model(values, steps, terms.backend)]

    def bind(self, bins: Bins) -> Callable[[bool], None]:
        terms, backend, samples = bins.terms, bins.terms.backend, bins.samples.values[:, : self.sample_count]
        records, unresolved = backend.xp.empty(samples.shape, np.complex128), backend.xp.zeros(1, np.uint64)
        steps = []
        for arguments, transform in self._within(records, backend, inverse=False):
            count, later = arguments["bins"], arguments["start"] > 0
            decode = backend.bind(
                "decode_bins",
                Grid(terms.batch, count, 50 if later else 350),
                arguments,
                bins.arguments,
                tolerance=self.tolerance**2 / count,
                noise=self.noise * math.sqrt(_NOISE_ALLOWANCE / count),
                unresolved=unresolved,
            )
            steps.append((transform, _bind_peel(terms, arguments, -1.0) if later else None, decode))

        def find_terms(subtract: bool) -> None:
            records[...] = samples
            for transform, peel, decode in steps:
                if transform:
                    with stage("filter"):
                        transform()
                with stage("phase"):
                    unresolved.fill(0)
                    if peel:
                        peel()
                    decode()
                if backend.known_zero(unresolved):
                    break

        return find_terms
