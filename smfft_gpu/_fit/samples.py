"""A batch's samples on the device; see samples.h."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backends import Array


class Samples(NamedTuple):
    """
    Attributes:
        values: (batch, count) complex128. Once rescaled, each row is in units of its peak, and stays unchanged.
        peaks: (batch,) float64: the largest real or imaginary part that was read; not finite if a sample was not.
    """

    values: Array
    peaks: Array

    @property
    def arguments(self) -> dict[str, Any]:
        return {"samples": self.values, "peaks": self.peaks, "pitch": self.values.shape[1]}
