"""How much memory a dense FFT takes."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ..._backends import Backend
from ..._core.integers import prime_factors
from ..._options import Options

_BYTES_PER_VALUE = 16


@lru_cache(maxsize=16)
def largest_prime_of(shape: tuple[int, ...]) -> int:
    return max(prime_factors(size)[0] if size > 1 else 1 for size in shape)


def bytes_to_transform(options: Options, dtype: np.dtype[Any], is_copied: bool, backend: Backend) -> int:
    """For one array: the output, the FFT's scratch, whose place the flags then take, and any copy of the input.

    Where running out is no mere error, there must also be room for a result that lists every coefficient.
    """
    scratch = np.result_type(dtype, np.complex64).itemsize * backend.fft_scratch(largest_prime_of(options.shape))
    more = _BYTES_PER_VALUE if backend.overcommits else dtype.itemsize * is_copied
    return options.size * (dtype.itemsize + scratch + more)
