"""The terms found so far for each signal of a batch; see terms.h."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._backends import Array, Backend, Grid, Launch, Step, clear


class Terms:
    def __init__(
        self, shape: tuple[int, ...], backend: Backend, batch: int, capacity: int, hashed: bool = True
    ) -> None:
        """Unless they are `hashed`, nothing keeps an index from being listed twice."""
        xp, self.axes = backend.xp, len(shape)
        self.shape, self.backend, self.batch, self.capacity = shape, backend, batch, capacity
        key_slots = 1 << (3 * capacity // 2).bit_length() if hashed else 1
        self.indices = xp.zeros((batch, capacity, self.axes), np.int64)
        self.values = xp.zeros((batch, capacity), np.complex128)
        self.tally = xp.zeros(batch, np.int64)
        self.keys = xp.zeros((batch, key_slots), np.uint64)
        self.arguments = {
            "indices": self.indices,
            "values": self.values,
            "tally": self.tally,
            "keys": self.keys,
            "capacity": capacity,
            "key_slots": key_slots,
            "axes": self.axes,
        }

    def bind_listing(self, indices: Array, values: Array, levels: Array) -> Launch:
        """Prepares to list those of the (batch, n) values whose power is above their signal's level.

        `indices` is (batch, n, axes), or (n, axes) for all signals.
        """
        return self.backend.bind(
            "list_terms",
            Grid(self.batch, values.shape[1], 20),
            self.arguments,
            offered_indices=indices,
            offered_values=values,
            offered_count=values.shape[1],
            index_pitch=values.shape[1] * self.axes * (indices.ndim == 3),
            levels=levels,
        )

    @cached_property
    def _resuming(self) -> tuple[Array, Array, Launch]:
        xp = self.backend.xp
        indices, values = xp.zeros_like(self.indices), xp.zeros_like(self.values)
        return indices, values, self.bind_listing(indices, values, xp.zeros(self.batch))

    def resume(self, known: Sequence[tuple[Array, Array] | None], peaks: Array, scale: float) -> None:
        """Lists each signal's (indices, values) from an earlier attempt, with values `scale` times the amplitudes."""
        xp, (indices, values, list_them) = self.backend.xp, self._resuming
        values[...] = 0
        for signal, terms in enumerate(known):
            if terms:
                count = min(len(terms[1]), self.capacity)
                indices[signal, :count], values[signal, :count] = (self.backend.to_device(own[:count]) for own in terms)
        parts = values.view(np.float64)  # a complex division by NaN would warn, before the judge can name it
        parts /= scale * xp.maximum(peaks, 1e-300)[:, None]
        list_them()

    @property
    def clearing(self) -> list[Step]:
        return [clear(self.tally), clear(self.keys)]
