"""Comparing terms with each single sample that was read."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from .._backends import Array, Assign, Backend, Block, Grid, Program, Step, clear
from .._core.arrays import to_host
from .._fit.bins import MOMENTS
from .._fit.samples import Samples
from .._sampling.folds import Fold, waves_at
from .._sampling.points import Points
from .._sampling.spots import Spots
from .._terms.lists import IndexedLists, LoadedTerms
from .._terms.table import Terms
from .evidence import Misfit

_PLACE_BITS = 2**32 - 1  # as in moments.h
_ONLY_ROW = np.zeros(1, np.int64)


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
        (again, others, rest), backend = self.points.shared_with(later), later.backend
        samples = backend.to_device(self.samples)
        runs = {first: samples[0, own] * self.unit for first, own in again.items()}
        if rest is None:
            return runs, None
        return runs, Reading(rest, backend.xp.concatenate([samples[:, own] for own in others], 1), self.peaks)

    def misfits(self, indices: Array, amplitudes: Array, norm: float) -> tuple[Misfit, Misfit]:
        """Of any terms with this l2 norm: at the spots, and at the other samples."""
        backend, unit = self.points.backend, max(self.unit, norm)
        lists = IndexedLists.of_one(backend.to_device(indices), backend.to_device(amplitudes / unit))
        with _Comparing.borrow(backend, self.points, lists.room_for(_ONLY_ROW)) as program:
            program.samples.values[...] = self.samples * (self.unit / unit)
            program.replay(program.steps, **lists.moves_to(_ONLY_ROW, _ONLY_ROW[:, None], backend))
            at_spots, at_others = to_host(program.moments)[:, 0].tolist()
            return program.spots.misfit(at_spots, unit), program.others.misfit(at_others, unit)


class _Comparing(Program):
    def __init__(self, backend: Backend, points: Points, capacity: int) -> None:
        super().__init__(backend)
        xp, self.recurs, self._terms = backend.xp, points.recurs, LoadedTerms(points.shape, backend, 1, capacity)
        self.samples, self.moments = (
            Samples(xp.empty((1, points.count), np.complex128), xp.ones(1)),
            xp.empty((2, 1, MOMENTS)),
        )
        self.spots = Comparison(points, self.samples, self._terms, self.moments[0], spots=True)
        self.others = Comparison(points, self.samples, self._terms, self.moments[1], spots=False)

    def steps(self) -> list[Step]:
        clearing = [clear(self.moments), *self.spots.clearing, *self.others.clearing]
        return [*clearing, *self._terms.loading, *self.spots.steps, *self.others.steps]


class FoldReading(NamedTuple):
    """One signal's samples on a fold, kept on the host as the bins of a `Folded`. It has no spots."""

    fold: Fold
    shifts: np.ndarray
    sign: int
    bins: np.ndarray
    peak: float
    points: None = None

    def misfits(self, indices: Array, amplitudes: Array, norm: float) -> tuple[Misfit, Misfit]:
        fold, indices, unit = self.fold, self.sign * to_host(indices), max(self.peak, norm, 1e-300)
        left, responses = self.bins.copy(), to_host(amplitudes)[:, None] * waves_at(indices, self.shifts, fold.shape)
        if is_real := left.shape[1] < len(self.shifts):
            responses = responses[:, ::2] + 1j * responses[:, 1::2]
        left = left.reshape(*fold.grid, -1)
        np.subtract.at(left, tuple((indices @ fold.hashes.T % fold.grid).T), responses)
        left = scipy.fft.fftn(left, axes=range(len(fold.grid)), overwrite_x=True)  # the samples, in another order
        powers = (abs(left.ravel().view(left.real.dtype) if is_real else left).astype(np.float64) / unit) ** 2
        total, squares, largest = float(powers.sum()), float((powers * powers).sum()), float(powers.max())
        return Misfit(), Misfit.of_powers(powers.size, total, squares, largest, unit)
