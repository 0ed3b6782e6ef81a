"""What the dense FFT costs, and how long it lets the other searches try first."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._advice.messages import Obstacle
from ..._backends import Backend
from ..._core.arrays import floating_dtype
from ..._core.trace import stage
from ..._judge.evidence import Doubt
from ..._judge.precision import Precision
from ..._judge.proposals import Proposals
from ..._loop.attempt import UNCHECKED_BYTES, Attempt, Batch, OutOfRoomError, Standby, memory_obstacle
from ..._loop.case import Case
from ..._loop.workspace import Workspace
from ..._sources import StoredSource
from .coefficients import Coefficients
from .cut import settle
from .largest import Largest
from .memory import bytes_to_transform, largest_prime_of

_COMPLEX = np.dtype(np.complex128)
# For fewer elements in all, double precision costs too little to save.
_LEAST_SINGLE_PRECISION = 2**16
# It also takes over unless `min_amplitude` is this far above the error of single precision.
_ROUNDING_HEADROOM = 8
# Of the free memory, a batch leaves this share alone.
_SPARE_SHARE = 1 / 2
# What is recorded of each array takes as much memory as this many elements.
_ELEMENTS_PER_RECORD = 32
# The factors on a complex128 FFT's time: for real input, for a large prime factor, and further for an axis too long
# for the cache that cannot be split.
_REAL, _ROUGH, _UNSPLIT = 0.6, 3, 2.5
_LONGEST_CACHED, _LARGEST_SMOOTH_PRIME = 2**16, 64
_LARGEST_PRICED = 2**100  # a lazy array's size may pass the range of floats

# The share of its own time that may go into looking for a sparse answer first. Input that is not sparse is
# to cost at most 1.3 dense FFTs from _LARGE elements on, and 2 below.
_PATIENCE, _PATIENCE_WHEN_SMALL, _LARGE = 0.16, 0.3, 2**20
# The share once terms have been found and the rest looks like noise, so that only a closer look is lacking.
_PATIENCE_IN_NOISE = 0.6
# The share with `top`, whose input is seldom sparse. From 0.07 to 0.1, frames of 2^16 go without a search and one
# array of 2^20 does not.
_PATIENCE_FOR_THE_TOP = 0.08
# A caller who expects a sparse answer, and has signs of one, waits this many times the dearest opening offer.
_OPENINGS_WHEN_PROMISING = 8


@dataclass(frozen=True)
class Dense(Standby):
    """
    Attributes:
        dtype: That which the FFT takes.
        is_copied: The array must first be converted to it, or loaded.
    """

    dtype: np.dtype[Any] = _COMPLEX
    is_copied: bool = True

    stands_alone = True

    @classmethod
    def of(cls, case: Case) -> Dense:
        source = case.source
        assert isinstance(source, StoredSource)
        own = source.array.dtype
        dtype = floating_dtype(own, own.char in "fF" and case.batch * case.options.size >= _LEAST_SINGLE_PRECISION)
        return cls(dtype, own != dtype or not source.readable_in_place(case.backend))

    def peak_bytes(self, workspace: Workspace, backend: Backend) -> float:
        return bytes_to_transform(workspace.options, self.dtype, self.is_copied, backend)

    def cost(self, case: Case, rounds: int = 1) -> float:
        options, costs = case.options, case.backend.costs
        largest_prime = largest_prime_of(options.shape)
        factors = [
            (_REAL, self.dtype.kind != "c"),
            (costs.single, self.dtype.char in "fF"),
            (costs.uncached, max(options.shape) > _LONGEST_CACHED),
            (_ROUGH, largest_prime > _LARGEST_SMOOTH_PRIME),
            (_UNSPLIT, largest_prime > _LONGEST_CACHED),
        ]
        fft = costs.dense * min(options.size, _LARGEST_PRICED) * math.log2(options.size + 1)
        return costs.dense_call / case.batch + fft * math.prod(factor for factor, applies in factors if applies)

    def obstacle(self, workspace: Workspace, backend: Backend, samples_left: float) -> Obstacle | None:
        """Only a budget that the caller gave binds it."""
        options = workspace.options
        if obstacle := memory_obstacle("a dense FFT", self.peak_bytes(workspace, backend), backend):
            return obstacle
        return (
            Obstacle.of_samples("a dense FFT", options.size)
            if options.max_samples and options.size > samples_left
            else None
        )

    def displaces(self, rival: Attempt, case: Case) -> bool:
        own, cost = self.cost(case), rival.cost(case)
        patience = own * (_PATIENCE if case.options.size >= _LARGE else _PATIENCE_WHEN_SMALL)
        if case.options.top:
            patience = own * _PATIENCE_FOR_THE_TOP
        elif case.last and case.last.evidence.terms and case.last.verdict.white:
            patience = own * _PATIENCE_IN_NOISE
        if _promising(case):
            patience = max(patience, _OPENINGS_WHEN_PROMISING * case.opening.cost)
        saves_nothing = cost >= own or rival.rough_samples(case.workspace) >= case.options.size
        return saves_nothing or case.spent + cost > patience

    def arrays_of(self, batch: Batch) -> StoredSource:
        assert isinstance(batch.source, StoredSource)
        return batch.source

    def largest_batch(self, case: Case) -> int:
        backend, each = case.backend, self.peak_bytes(case.workspace, case.backend)
        batch = min(case.batch, backend.elements_at_once // max(case.options.size, _ELEMENTS_PER_RECORD))
        if batch * each > UNCHECKED_BYTES:
            batch = min(batch, int(_SPARE_SHARE * backend.free_bytes() / each))
        return max(1, batch)

    def propose(self, batch: Batch) -> Proposals:
        arrays = self.arrays_of(batch)
        try:
            with stage("dense"):
                proposals = self._transform(batch, arrays, arrays.stacked_on(batch.backend))
        except MemoryError as error:
            raise OutOfRoomError(Obstacle("a dense FFT ran out of memory")) from error
        arrays.count(batch.options.size)
        return proposals

    def _transform(self, batch: Batch, arrays: StoredSource, loaded: StoredSource) -> Proposals:
        options, precision, dtype = batch.options, Precision.of_source(batch.options, arrays), self.dtype
        if options.top and not (options.min_amplitude or options.nonnegative):  # those need a cut all the same
            return batch.borrow(Largest, options, arrays.batch, dtype).propose(loaded, arrays, precision)
        coefficients = batch.borrow(Coefficients, options, arrays.batch, dtype)
        errors = coefficients.transform(loaded, arrays, precision)
        if options.min_amplitude and dtype.char in "fF":
            error = coefficients.fft_error * coefficients.findings.evidence["signal"].max()
            if errors or not options.min_amplitude > _ROUNDING_HEADROOM * error:
                del coefficients
                batch.give_back()
                double = Dense(floating_dtype(dtype, single=False))
                needed = arrays.batch * double.peak_bytes(batch.workspace, batch.backend)
                if obstacle := memory_obstacle("a dense FFT in double precision", needed, batch.backend):
                    raise OutOfRoomError(obstacle)
                return double._transform(batch, arrays, loaded)
        proposals = settle(coefficients, loaded, batch.source, options)
        proposals.errors = errors
        return proposals


def _promising(case: Case) -> bool:
    """The caller gave a sparsity or asked for few reads, and nothing so far speaks against a sparse spectrum."""
    options, last = case.options, case.last
    if options.sparsity is None and options.verify != "sampled":
        return False
    if last is None:
        return True
    if options.sparsity is None and last.verdict.explained and not last.verdict.clear:
        return False  # terms of every size down to the threshold: a tail
    hint_is_unchecked = options.sparsity is not None and len(case.trials) == 1
    return hint_is_unchecked or last.verdict.explained or last.verdict.doubt not in (Doubt.NOISE, Doubt.UNCONFIRMED)


def offer(case: Case) -> Dense | None:
    return None if case.latest(Dense) else Dense.of(case)
