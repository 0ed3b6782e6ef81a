"""The sizes of a spectrum between its bins too, and its peaks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._core.lines import signed

# In bins, on each side.
_AROUND = 8


class Heights(NamedTuple):
    """At `padding` places a bin on each axis, in the order of `fftn` or `rfftn`. Places have a last axis for the axes.

    Attributes:
        lengths: The bins after which it goes round.
    """

    table: ndarray
    lengths: ndarray
    padding: ndarray

    def _at_steps(self, steps: ndarray) -> ndarray:
        steps = steps % (sizes := self.lengths * self.padding)
        held = np.where(steps[..., -1:] < self.table.shape[-1], steps, -steps % sizes)
        return self.table[tuple(held[..., axis] for axis in range(len(sizes)))]

    def at(self, places: ndarray) -> ndarray:
        return self._at_steps(np.rint(places * self.padding).astype(int))

    def peaks(self, lowest: float) -> tuple[ndarray, ndarray]:
        """The signed places and the heights of those above this one, by a parabola on each axis."""
        steps = np.array(np.unravel_index(np.flatnonzero(self.table > lowest), self.table.shape)).T
        own, sides = self._at_steps(steps)[:, None].astype(float), np.eye(len(self.lengths), dtype=int)
        before, after = self._at_steps(steps[:, None] - sides), self._at_steps(steps[:, None] + sides)
        are_summits = ((own >= before) & (own >= after)).all(1)
        steps, before, own, after = (each[are_summits] for each in (steps, before, own, after))
        offsets = (after - before) / (2 * (2 * own - before - after) + 1e-300)
        places = signed((steps + offsets) / self.padding, self.lengths)
        return places, own[:, 0] + ((after - before) * offsets).sum(1) / 4

    def tallest_and_noise(self) -> tuple[float, float]:
        """The latter is the mean power of noise with the median size of the bins around the former."""
        steps = np.array(np.unravel_index(self.table.argmax(), self.table.shape))
        asides = np.kron(np.diag(self.padding), np.arange(-_AROUND, _AROUND + 1)[:, None])
        return float(self._at_steps(steps)), float(np.median(self._at_steps(steps + asides))) ** 2 / math.log(2)
