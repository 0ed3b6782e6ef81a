"""A weight for each sample: 0 in a gap, and one over the square of its error if that is known."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import ndarray

from .._core.arrays import as_array, to_host, with_its_mask
from .._sources import stored_array


def has_an_error_for_each(noise: Any) -> bool:
    return isinstance(noise, (list, tuple)) or bool(getattr(noise, "shape", ()))


def _weights_of(noise: Any, gaps: ndarray) -> ndarray:
    """The largest is 1. An error that is masked or infinite makes a gap."""
    noise = with_its_mask(noise)
    errors = to_host(as_array(np.ma.getdata(noise) if np.ma.isMaskedArray(noise) else noise))
    if errors.dtype.kind not in "iuf":
        raise TypeError(f"noise must be real numbers, the standard deviation of each sample, not {errors.dtype}")
    try:
        errors = np.where(gaps | np.ma.getmask(noise), np.inf, np.broadcast_to(errors, gaps.shape).astype(float))
    except ValueError:
        text = f"noise has shape {errors.shape}, but the array has {gaps.shape}: give one error for each sample"
        raise ValueError(text) from None
    if (bad := np.argwhere(~(errors > 0))).size:
        where, error = ", ".join(map(str, bad[0])), errors[tuple(bad[0])]
        raise ValueError(f"the noise of sample {where} is {error:g}, but an error must be above 0: mend it, or mask it")
    return np.square(errors.min() / errors) if errors.min() < np.inf else np.zeros(gaps.shape)


def weighed(source: Any, noise: Any) -> tuple[Any, ndarray | None]:
    """The array with zeros in any gaps; and its weights, unless they are all the same. Flags are weights too."""
    source = with_its_mask(source)
    has_gaps = np.ma.isMaskedArray(source) and np.ma.is_masked(source)
    array = stored_array(source.filled(0) if has_gaps else source)
    if not (has_gaps or has_an_error_for_each(noise)):
        return array, None
    gaps = np.ma.getmaskarray(source) if has_gaps else np.zeros(array.shape, bool)
    weights = _weights_of(noise, gaps) if has_an_error_for_each(noise) else ~gaps
    if not weights.any():
        raise ValueError("every element of the array is masked: there is nothing to find tones in")
    if isinstance(array, ndarray) and np.any((weights == 0) & ~gaps):
        array = np.where(weights > 0, array, 0)
    return array, None if weights.min() == weights.max() else weights
