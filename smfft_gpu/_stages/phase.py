"""Stage 4, the shortcut for exact stored arrays: alias onto subgrids and read indices from phases.

Each pass resolves the bins with few terms and leaves the rest to a later, smaller pass; see phase.cu.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid
from .._integers import divisors
from .._options import Options
from .._trace import stage
from .terms import Terms

_MOST_AXES = 8  # as in phase.cu
_SHORTEST_PIVOT = 64
_LONGEST_STRIDE = 2**22

# Each pass's bins for one term, and the most terms that it can take from one bin.
_PASSES_ON_ONE_AXIS = ((1.0, 5), (1 / 24, 9))
_PASSES_ON_SEVERAL_AXES = ((1.0, 4), (1 / 6, 4), (1 / 40, 6))

# Errors of this size, relative to the signal, count as rounding.
_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class _Pass:
    """`axes` holds a PhaseAxis of phase.cu for each axis."""

    axes: ndarray
    pivot: int
    stride: int
    inverse_stride: int
    max_order: int

    @property
    def subgrid(self) -> list[int]:
        return self.axes[:, 1].tolist()

    @property
    def width(self) -> int:
        return 2 * self.max_order + 2 + self.max_order * int(np.count_nonzero(self.axes[:, 2]))

    @property
    def sample_count(self) -> int:
        return math.prod(self.subgrid) * self.width

    def cells(self) -> ndarray:
        """A bin's shifts lie together, so that neighbours in memory are read together."""
        sizes, subgrid, columns, _ = self.axes.T
        shifts = np.zeros((self.width, len(sizes)), np.int64)
        shifts[:, self.pivot] = np.arange(self.width)
        for axis in np.flatnonzero(columns):
            block = shifts[columns[axis] : columns[axis] + self.max_order]
            block[:, self.pivot], block[:, axis] = np.arange(self.max_order), 1
        shifts[:, self.pivot] *= self.stride
        corners = np.indices(subgrid).reshape(len(sizes), -1).T * (sizes // subgrid)
        return (corners[:, None] + shifts).reshape(-1, len(sizes))


@dataclass(frozen=True, eq=False)
class PhaseLayout:
    passes: tuple[_Pass, ...]

    @property
    def sample_count(self) -> int:
        return sum(each.sample_count for each in self.passes)

    def cells(self) -> ndarray:
        return np.concatenate([each.cells() for each in self.passes])


def _subgrid(shape: tuple[int, ...], order: list[int], bins: float) -> list[int] | None:
    """Divisors whose product is near `bins`, taken from the axes in the given order."""
    subgrid = [1] * len(shape)
    for axis in order:
        if bins <= 1.15:
            break
        usable = [divisor for divisor in divisors(shape[axis]) if divisor <= 3 * bins]
        subgrid[axis] = next((divisor for divisor in usable if 1.15 * divisor >= bins), usable[-1])
        bins /= subgrid[axis]
    return subgrid if bins <= 1.15 else None


def _random_stride(rng: np.random.Generator, size: int) -> tuple[int, int]:
    """A stride and its inverse, small enough that their products with an index fit in 63 bits."""
    while True:
        inverse = int(rng.integers(1, min(size, _LONGEST_STRIDE)))
        if math.gcd(inverse, size) == 1:
            return pow(inverse, -1, size), inverse


def lay_out_phases(options: Options, capacity: int, rng: np.random.Generator) -> PhaseLayout | None:
    """None if the axes lack the divisors, or the length, that the shortcut needs."""
    shape = options.shape
    pivots = [axis for axis in reversed(range(len(shape))) if shape[axis] >= max(_SHORTEST_PIVOT, max(shape) // 16)]
    if not pivots or len(shape) > _MOST_AXES or max(shape) > 2**31:
        return None
    passes = []
    for number, (share, max_order) in enumerate(_PASSES_ON_ONE_AXIS if len(pivots) == 1 else _PASSES_ON_SEVERAL_AXES):
        pivot = pivots[number % len(pivots)]
        others = [(pivot + 1 + step) % len(shape) for step in range(len(shape) - 1)]
        subgrid = _subgrid(shape, [*others, pivot], share * capacity)
        if subgrid is None or shape[pivot] < 8 * max_order * subgrid[pivot]:
            return None
        open_axes = [axis for axis in sorted(others) if subgrid[axis] < shape[axis]]
        columns = [0] * len(shape)
        for position, axis in enumerate(open_axes):
            columns[axis] = 2 * max_order + 2 + position * max_order
        # Unit stride is kindest to the cache; a random one pulls apart the neighbours that it left.
        strides = _random_stride(rng, shape[pivot]) if number else (1, 1)
        passes.append(_Pass(np.array([shape, subgrid, columns, options.lows]).T, pivot, *strides, max_order))
    return PhaseLayout(tuple(passes))


class PhaseSearch:
    def __init__(
        self, layout: PhaseLayout, backend: Backend, samples: Array, terms: Terms, power: dict[str, Any], gain: float
    ) -> None:
        """`power` holds the arguments from which the kernel gets the signal's power, up to `gain`."""
        self._transforms, self._decoders, start = [], [], 0
        for each in layout.passes:
            bins, folded = math.prod(each.subgrid), [length for length in each.subgrid if length > 1]
            if folded:
                records = samples[:, start : start + each.sample_count].reshape(terms.batch, *folded, each.width)
                self._transforms.append(backend.bind_fft(records, tuple(range(1, 1 + len(folded)))))
            shared = {
                "samples": samples,
                "pitch": samples.shape[1],
                "start": start,
                "width": each.width,
                "max_order": each.max_order,
                "phase_axes": backend.table(each.axes),
                "pivot": each.pivot,
                "stride": each.stride,
                "inverse_stride": each.inverse_stride,
                "bins": bins,
                "tolerance": gain * _TOLERANCE**2 / bins,
                **terms.arguments,
                **power,
            }
            if start:
                self._decoders.append(backend.bind("peel", Grid(terms.batch, terms.capacity // 2, 60), shared))
            self._decoders.append(backend.bind("decode_bins", Grid(terms.batch, bins, 20 if start else 300), shared))
            start += each.sample_count

    def run(self, subtract: bool) -> None:
        with stage("filter"):
            for transform in self._transforms:
                transform()
        with stage("phase"):
            for decode in self._decoders:
                decode()
