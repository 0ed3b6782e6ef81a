"""The ranges of a model's inputs, and the angles that stand for its points: x = middle + half cos(angle)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import ndarray

from .arrays import as_array, to_host

MOST_INPUTS = 1024
# A point may pass a bound by this many roundings of its dtype, but by no more than this share of half the range.
_ROUNDINGS, _MOST_SLACK = 4, 1e-3


def numbers_of(value: Any, name: str, kinds: str = "biuf") -> ndarray:
    """On the host, in its own dtype. Masked elements are NaN."""
    if np.ma.is_masked(value):
        value = (1.0 * value).filled(np.nan)
    try:
        array = to_host(as_array(value))
    except ValueError as error:
        raise ValueError(f"{name} must be an array, with rows of one length") from error
    if array.dtype.kind not in kinds:
        raise TypeError(f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, not {array.dtype}")
    return array


class Box:
    def __init__(self, bounds: Any) -> None:
        given = np.atleast_2d(numbers_of(bounds, "bounds"))
        if given.shape[1:] != (2,) or not 1 <= len(given) <= MOST_INPUTS:
            raise ValueError(
                f"bounds must be a (low, high) pair for each of 1 to {MOST_INPUTS:,} inputs, not of shape {given.shape}"
            )
        self.bounds, self.width = given.astype(float), len(given)
        self._lows, self._highs = self.bounds.T
        for is_bad, cure in (
            (~np.isfinite(self.bounds).all(1), "they must be finite"),
            (self._lows > self._highs, "the low one comes first"),
            (self._lows == self._highs, "leave a fixed input out, and set it inside the model"),
        ):
            if is_bad.any():
                raise ValueError(f"the bounds of input {is_bad.argmax()} are {self._shown(is_bad.argmax())}: {cure}")
        self._middles, self._halves = self._lows / 2 + self._highs / 2, self._highs / 2 - self._lows / 2

    def _shown(self, axis: Any) -> str:
        return f"({self._lows[axis]}, {self._highs[axis]})"

    def checked(self, points: Any, name: str, cure: str) -> ndarray:
        """A float64 copy, of shape (..., d). With one input, that axis may be missing."""
        array = numbers_of(points, name)
        if self.width == 1 and (array.ndim < 2 or array.shape[-1] != 1):
            array = array[..., None]
        if array.shape[-1:] != (self.width,):
            raise ValueError(f"{name} must have shape (n, {self.width}), a column for each input, not {array.shape}")
        rounding = np.finfo(array.dtype if array.dtype.kind == "f" else float).eps
        slack = np.minimum(_ROUNDINGS * rounding * abs(self.bounds).max(1), _MOST_SLACK * self._halves)
        array = array.astype(float)
        rows = array.reshape(-1, self.width)
        outside = ~((rows >= self._lows - slack) & (rows <= self._highs + slack))
        if outside.any():
            row, axis = np.unravel_index(outside.argmax(), outside.shape)
            raise ValueError(
                f"{outside.any(1).sum():,} of {len(rows):,} {name} are not within the bounds. In row {row}, "
                f"input {axis} is {rows[row, axis]}, and its bounds are {self._shown(axis)}: {cure}"
            )
        return array

    def angles_of(self, points: ndarray) -> ndarray:
        return np.arccos(((points - self._middles) / self._halves).clip(-1, 1))

    def points_at(self, angles: ndarray) -> ndarray:
        return (self._middles + self._halves * np.cos(angles)).clip(self._lows, self._highs)
