"""CuPy compiles every kernel to take float32 numbers under 1.2e-38 for zero. A threshold must cover what that loses."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import Backend
from .._core.arrays import take_rows, to_host
from .._errors import Message, warn_caller
from .._sources import Source, StoredSource, is_in_memory

# Each part of a sample may lose the least normal number, and the sums of an FFT as much again.
_MOST_LOST = 4 * float(np.finfo(np.float32).tiny)
# Any threshold has more slack than this share of itself.
_NEGLIGIBLE = 0.01
_WARNING = Message(
    "subnormal",
    "these float32 samples are near or under 1.2e-38, which a GPU takes for zero, so the threshold was raised: "
    'scale them up before they reach the GPU, or pass backend="cpu"',
)


def may_be_flushed(source: Source, backend: Backend) -> bool:
    if not backend.flushes_subnormals:
        return False
    samples = source.array if isinstance(source, StoredSource) else source.latest_values
    return samples is not None and samples.dtype.char in "fF"


def _are_nonzero(source: Source) -> Any:
    """For each of its signals, by the bits of its samples."""
    if not isinstance(source, StoredSource):
        samples = take_rows(source.latest_values.reshape(len(source.counts), -1), source.signals)
    elif is_in_memory(source.array):
        samples = source.stack()
    else:
        return True
    parts = (samples.real, samples.imag) if samples.dtype.kind == "c" else (samples,)
    return to_host(sum((part.view(np.int32) << 1).reshape(source.batch, -1).any(1) for part in parts)) > 0


def lost_to_flushing(thresholds: ndarray, source: Source) -> ndarray:
    """What to add to each signal's, in the units of its samples. It warns where that is the larger part."""
    lost = _MOST_LOST * (_NEGLIGIBLE * thresholds < _MOST_LOST)
    if len(rows := lost.nonzero()[0]):
        lost[rows] *= _are_nonzero(source.take(rows))
    if signals := int(np.count_nonzero(lost > thresholds)):
        warn_caller(_WARNING, signals=signals)
    return lost
