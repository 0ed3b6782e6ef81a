"""Stage 4, the shortcut for clean stored arrays: alias onto subgrids and read indices from phases.

Each pass resolves the bins with few terms and leaves the rest to a later, smaller pass; see phase.cu.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from .. import _heuristics as tuning
from .._backends import Array, Backend, Grid, Launch
from .._heuristics import Effort
from .._integers import divisors
from .._options import Options
from .._trace import stage
from .terms import Terms

# As in phase.cu and prony.h. Products of two indices must fit in 63 bits.
_MOST_AXES = 8
_MOST_ROWS = 56
_MOST_ENTRIES = 320
_LONGEST_AXIS = 2**31

_SHORTEST_PIVOT = 64
# Errors of this size, relative to the signal, count as rounding.
_TOLERANCE = 1e-10
# A bin's mean power may reach this many times that of the noise, and still count as zero.
_NOISE_ALLOWANCE = 4


@dataclass(frozen=True, eq=False)
class _Pass:
    """`axes` and `probes` hold the PhaseAxis and Probe rows of phase.cu."""

    axes: ndarray
    probes: ndarray
    pivot: int
    stored: int
    mirrored: int
    depth: int

    @property
    def subgrid(self) -> list[int]:
        return self.axes[:, 1].tolist()

    @property
    def width(self) -> int:
        return self.stored + self.depth * len(self.probes)

    @property
    def sample_count(self) -> int:
        return math.prod(self.subgrid) * self.width

    def cells(self) -> ndarray:
        """A bin's shifts lie together, so that neighbours in memory are read together."""
        sizes, subgrid, strides = self.axes.T[:3]
        units = np.eye(len(sizes), dtype=np.int64)
        along = np.arange(self.stored)[:, None] * units[self.pivot]
        shifts = np.concatenate([along, *(along[: self.depth] + reach * units[axis] for axis, reach in self.probes)])
        corners = np.indices(subgrid).reshape(len(sizes), -1).T * (sizes // subgrid)
        return (corners[:, None] + shifts * strides % sizes).reshape(-1, len(sizes))


@dataclass(frozen=True, eq=False)
class PhaseLayout:
    passes: tuple[_Pass, ...]
    sample_count: int

    def cells(self) -> ndarray:
        return np.concatenate([each.cells() for each in self.passes])


def _subgrid(shape: tuple[int, ...], order: list[int], bins: float) -> list[int] | None:
    """Divisors whose product is near `bins`, taken from the axes in the given order."""
    subgrid = [1] * len(shape)
    for axis in order:
        if bins <= 1.2:
            break
        usable = [divisor for divisor in divisors(shape[axis]) if divisor <= 3 * bins]
        subgrid[axis] = next((divisor for divisor in usable if 1.2 * divisor >= bins), usable[-1])
        bins /= subgrid[axis]
    return subgrid if bins <= 1.2 else None


def _random_unit(rng: np.random.Generator, size: int) -> int:
    while math.gcd(unit := int(rng.integers(1, size)), size) > 1:
        pass
    return unit


def _reaches(choices: int, on_pivot: bool, noisy: bool) -> list[int]:
    """How far the probes go along an axis on which a bin's terms have this many possible places."""
    reaches = [1] if choices > 1 and not on_pivot else []
    while noisy and choices > tuning.PLACES_PER_PHASE * (reaches or [1])[-1]:
        reaches.append(tuning.REACH_GROWTH * (reaches or [1])[-1])
    return reaches


def lay_out_phases(options: Options, effort: Effort, rng: np.random.Generator) -> PhaseLayout | None:
    """None if the axes lack the divisors, or the length, that the shortcut needs."""
    shape, axes, halved = options.shape, range(len(options.shape)), not effort.signed
    pivots = [axis for axis in reversed(axes) if shape[axis] >= max(_SHORTEST_PIVOT, max(shape) // 16)]
    if not pivots or len(shape) > _MOST_AXES or max(shape) > _LONGEST_AXIS:
        return None
    passes = []
    for number, (bins, order) in enumerate(tuning.phase_passes(effort, len(pivots))):
        pivot = pivots[number % len(pivots)]
        subgrid = _subgrid(shape, [(pivot + 1 + step) % len(shape) for step in axes], bins)
        if subgrid is None or shape[pivot] < 8 * order * subgrid[pivot]:
            return None
        probes = [
            (axis, reach)
            for axis in axes
            for reach in _reaches(shape[axis] // subgrid[axis], axis == pivot, effort.noisy)
        ]
        # Unit stride is kindest to the cache; a random one pulls apart the neighbours that it left.
        strides = [_random_unit(rng, shape[axis]) if number and axis == pivot else 1 for axis in axes]
        inverses = [pow(stride, -1, size) for stride, size in zip(strides, shape, strict=True)]
        table = np.array([shape, subgrid, strides, inverses, options.lows]).T
        mirrored, depth = order * halved, order + effort.noisy
        passes.append(
            _Pass(table, np.reshape(probes, (-1, 2)).astype(int), pivot, 2 * order + 1 - mirrored, mirrored, depth)
        )
        rows = mirrored + passes[-1].width
        if rows > _MOST_ROWS or (order + 1) * (rows + 1) > _MOST_ENTRIES:
            return None
    return PhaseLayout(tuple(passes), sum(each.sample_count for each in passes))


class PhaseSearch:
    def __init__(
        self, layout: PhaseLayout, backend: Backend, samples: Array, terms: Terms, power: dict[str, Any], gain: float,
        noisy: bool,
    ) -> None:  # fmt: skip
        """`power` holds the arguments from which the kernel gets the signal's power, up to `gain`."""
        self._backend, self._unresolved, start = backend, backend.xp.zeros(1, np.uint64), 0
        self._passes: list[tuple[Launch | None, Launch | None, Launch]] = []
        precision, noise = (tuning.SINGLE_EPSILON, terms.options.noise or 0) if noisy else (_TOLERANCE, 0)
        for each in layout.passes:
            bins, folded = math.prod(each.subgrid), [length for length in each.subgrid if length > 1]
            transform = None
            if folded:
                records = samples[:, start : start + each.sample_count].reshape(terms.batch, *folded, each.width)
                transform = backend.bind_fft(records, tuple(range(1, 1 + len(folded))))
            shared = {
                "samples": samples,
                "pitch": samples.shape[1],
                "start": start,
                "phase_axes": backend.table(each.axes),
                "probes": backend.table(each.probes),
                "probe_count": len(each.probes),
                "pivot": each.pivot,
                "stored": each.stored,
                "mirrored": each.mirrored,
                "depth": each.depth,
                "bins": bins,
                "unresolved": self._unresolved,
                "tolerance": gain * precision**2 / bins,
                "noise": noise * math.sqrt(_NOISE_ALLOWANCE / bins),
                **terms.arguments,
                **power,
            }
            peel = backend.bind("peel", Grid(terms.batch, terms.capacity // 2, 50), shared) if start else None
            decode = backend.bind("decode_bins", Grid(terms.batch, bins, 50 if start else 350), shared)
            self._passes.append((transform, peel, decode))
            start += each.sample_count

    def run(self, subtract: bool) -> None:
        for transform, peel, decode in self._passes:
            if transform:
                with stage("filter"):
                    transform()
            with stage("phase"):
                self._unresolved.fill(0)
                if peel:
                    peel()
                decode()
            if self._backend.known_zero(self._unresolved):
                break
