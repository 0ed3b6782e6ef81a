"""Every coefficient of stored arrays, left as the FFT wrote them; see dense.h."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import ndarray

from ..._backends import KERNEL, Backend, Launch, Program, Report, record_words
from ..._core.arrays import take_rows, to_host
from ..._core.integers import prime_factors
from ..._errors import Message, NonFiniteError
from ..._judge.findings import rules_of, verdict_grid
from ..._judge.precision import Precision
from ..._options import Options
from ..._sources import Source, StoredSource, nonfinite

# SciPy sums directly over any prime factor up to a length's root. For a larger one it weighs that against Bluestein's
# convolution, which has always won by this size.
_LARGEST_SUMMED_PRIME = 2**10


def _roundings_in_fft(lengths: tuple[int, ...]) -> float:
    """The error of a coefficient, over their norm, in units of the dtype's epsilon.

    Each stage of two rounds once. A stage for a larger prime adds up half as many products one after the other, and
    like numbers all round the same way.
    """
    total = 4.0
    for length in lengths:
        for prime in prime_factors(length):
            is_summed = prime <= max(_LARGEST_SUMMED_PRIME, math.isqrt(length))
            total += max(math.log2(prime) / 2, is_summed * prime / 8)
    return total


class DenseTransform(Program):
    """What the two ways to list the coefficients share.

    Attributes:
        sizes: Of the axes that the coefficients lie on, which may be the two digits of the array's one.
        fft_error: The FFT's error in a coefficient, over their norm.
    """

    def __init__(self, backend: Backend, options: Options, batch: int, dtype: np.dtype[Any], **records: str) -> None:
        super().__init__(backend)
        self.options, self.batch, self.dtype = options, batch, dtype
        self.lengths = lengths = tuple(size for size in options.shape if size > 1) or (1,)
        self.transforming, out = backend.dense_fft_steps((batch, *lengths), dtype, inverse=options.sign < 0)
        self.stored, stored = out.reshape(batch, -1), out.shape[1:]
        if self.stored.shape[1] == options.size and not options.centered:  # they are in the result's order already
            lengths = stored = (options.size,)
        carries = len(stored) > len(lengths)
        self.sizes = (stored[0], lengths[0] // stored[0]) if carries else lengths
        self.fft_error = float(np.finfo(dtype).eps) * _roundings_in_fft(self.lengths)
        self.report = Report(backend, batch, findings="Finding", **records)
        self.arguments: dict[str, Any] = {
            **self.report.tables,
            "coefficients": self.stored,
            "size": options.size,
            "stored": stored[-1],
            "carries": carries,
            "single": dtype.char in "fF",
            "conjugated": dtype.kind != "c" and options.sign < 0,
            "fft_error": self.fft_error,
            "signals": batch,
            "tallies": backend.xp.empty((batch, record_words("Tally"))),
            "units": backend.xp.ones(batch),
        }

    def input_of(self, loaded: StoredSource) -> Any:
        return loaded.arrays.reshape(self.batch, *self.lengths).astype(self.dtype, copy=False)

    def bind_weighing(self, precision: Precision, basis: int = KERNEL.UNDER_A_CUT) -> Launch:
        rules = rules_of(self.options, precision)
        return self.backend.bind("weigh_cuts", verdict_grid(self.batch), self.arguments, rules, basis=basis)

    def errors_of(self, rows: ndarray, loaded: StoredSource, source: Source) -> dict[int, Exception]:
        """For those whose coefficients are not all finite."""
        if not len(rows):
            return {}
        text = f"the array is finite, but its FFT overflows {self.dtype}: scale it down"
        errors = nonfinite(source), NonFiniteError(Message("not finite", text))
        are_finite = to_host(self.backend.xp.isfinite(take_rows(loaded.arrays, rows)).reshape(len(rows), -1).all(1))
        return dict(zip(rows.tolist(), map(errors.__getitem__, are_finite.tolist()), strict=True))
