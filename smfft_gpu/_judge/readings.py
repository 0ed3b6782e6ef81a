"""Comparing terms with each single sample that was read."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._backends import Array, Assign, Backend, Block, Grid, Step, clear
from .._core.arrays import to_host
from .._fit.bins import MOMENTS
from .._fit.samples import Samples
from .._sampling.points import Points
from .._sampling.spots import Spots
from .._terms.table import Terms
from .evidence import Misfit

_PLACE_BITS = 2**32 - 1  # as in moments.h


class Leftover(NamedTuple):
    """The (batch, n) bins of the first n samples, less the terms. Their inverse FFT is each sample's misfit."""

    bins: Array
    blocks: Sequence[Block]

    def comparing(self, moments: Array, backend: Backend) -> list[Step]:
        """A misfit needs only single precision."""
        misfits = backend.xp.empty(self.bins.shape, np.complex64)
        grid = Grid(*misfits.shape)
        add_up = backend.bind("sum_given_misfits", grid, misfits=moments, given=misfits, count=grid.columns)
        return [Assign(misfits, self.bins), *backend.fft_steps(misfits, self.blocks, inverse=True), add_up]


class Comparison:
    """The misfit at the spots among some points, or at all the others.

    Attributes:
        count: The number of those samples.
        clearing: Steps that must come before the others, and can share a launch with any that clear.
        steps: Add to the (batch, MOMENTS) `moments`, for every pattern but the `skipped` first ones.
    """

    def __init__(
        self, points: Points, samples: Samples, terms: Terms, moments: Array, *, spots: bool, skipped: int = 0
    ) -> None:
        placed = [(start, pattern) for start, pattern in points.placed if isinstance(pattern, Spots) == spots]
        self.count = sum(pattern.sample_count for _, pattern in placed)
        self.steps: list[Step] = []
        buffers: dict[int, Array] = {}
        for start, pattern in placed[skipped:]:
            for model in pattern.models(terms):
                grid = Grid(terms.batch * model.arguments["lines"], model.arguments["line_size"], 2)
                place = {"misfits": moments, "first_sample": start + model.first_sample}
                compare = terms.backend.bind("sum_misfits", grid, samples.arguments, model.arguments, place)
                self.steps += [*[clear(model.buffer)] * (id(model.buffer) in buffers), *model.steps, compare]
                buffers[id(model.buffer)] = model.buffer
        self.clearing: list[Step] = list(map(clear, buffers.values()))

    def misfit(self, moments: Sequence[float], unit: float) -> Misfit:
        """From one signal's moments, and the unit of its samples."""
        misfit = Misfit.of_powers(self.count, moments[0], moments[1], moments[2], unit)
        return misfit._replace(place=struct.unpack("q", struct.pack("d", moments[2]))[0] & _PLACE_BITS)


class Remembered(Protocol):
    """One signal's samples, in any form."""

    @property
    def points(self) -> Points | None: ...

    def misfits(self, indices: Array, amplitudes: Array, norm: float) -> tuple[Misfit, Misfit]: ...


class Readings(Protocol):
    """Those of a batch."""

    def kept(self, row: int) -> Remembered:
        """One signal's, which outlast the attempt's buffers: other samples and other draws will fill those."""


class Reading(NamedTuple):
    """(batch, count) samples at an attempt's points, in multiples of each signal's peak.

    All methods but `kept` are for one signal.
    """

    points: Points
    samples: Array
    peaks: np.ndarray

    @property
    def unit(self) -> float:
        return max(self.peaks.item(), 1e-300)

    def kept(self, row: int) -> Reading:
        return Reading(self.points.snapshot(), self.samples[row : row + 1].copy(), self.peaks[row : row + 1].copy())

    def split(self, later: Points) -> tuple[dict[int, Array], Reading | None]:
        """The runs of samples at points that come again among the later ones, by their first there; and the rest."""
        runs, rest = {}, []
        for start, pattern in self.points.placed:
            run = self.samples[:, start : start + pattern.sample_count]
            if again := [first + at for first, other in later.placed if (at := other.place_of(pattern)) is not None]:
                runs[again[0]] = later.backend.to_device(run[0] * self.unit)
            else:
                rest.append((pattern, later.backend.to_device(run)))
        if not rest:
            return runs, None
        points = Points([pattern for pattern, _ in rest], later.options, later.backend)
        return runs, Reading(points, later.backend.xp.concatenate([run for _, run in rest], axis=1), self.peaks)

    def misfits(self, indices: Array, amplitudes: Array, norm: float) -> tuple[Misfit, Misfit]:
        """Of any terms with this l2 norm: at the spots, and at the other samples."""
        points, backend, unit = self.points, self.points.backend, max(self.unit, norm)
        samples = Samples(self.samples * (self.unit / unit), backend.xp.ones(1))
        terms = Terms.listing(points.shape, backend, backend.to_device(indices), backend.to_device(amplitudes / unit))
        moments = backend.xp.zeros((2, 1, MOMENTS))
        spots = Comparison(points, samples, terms, moments[0], spots=True)
        others = Comparison(points, samples, terms, moments[1], spots=False)
        backend.record(spots.clearing + others.clearing + spots.steps + others.steps)()
        at_spots, at_others = to_host(moments)[:, 0].tolist()
        return spots.misfit(at_spots, unit), others.misfit(at_others, unit)
