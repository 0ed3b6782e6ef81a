"""The terms found so far for each signal of a batch; see terms.h."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._backends import Array, Backend, Grid, Launch


class Terms:
    def __init__(self, shape: tuple[int, ...], backend: Backend, batch: int, capacity: int) -> None:
        xp, self.axes = backend.xp, len(shape)
        self.shape, self.backend, self.batch, self.capacity = shape, backend, batch, capacity
        key_slots = 1 << (3 * capacity // 2).bit_length()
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

    @classmethod
    def listing(cls, shape: tuple[int, ...], backend: Backend, indices: Array, values: Array) -> Terms:
        """One signal's terms, to evaluate and not to add to."""
        count = len(values)
        terms = cls(shape, backend, 1, max(count, 1))
        terms.indices[0, :count], terms.values[0, :count] = indices, values
        terms.tally.fill(count)
        return terms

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

    def clear(self) -> None:
        self.tally.fill(0)
        self.keys.fill(0)

    @cached_property
    def _place_values(self) -> list[tuple[slice, Array]]:
        """Runs of axes that fit in one 63-bit sort key, the least significant run first."""
        runs, product, end = [], 1, self.axes
        places: list[int] = []
        for axis in reversed(range(self.axes)):
            if product * self.shape[axis] >= 2**62:
                runs.append((slice(axis + 1, end), self.backend.table(places[::-1])))
                places, product, end = [], 1, axis + 1
            places.append(product)
            product *= self.shape[axis]
        return [*runs, (slice(0, end), self.backend.table(places[::-1]))]

    def sorted(self, most: int) -> tuple[Array, Array]:
        """Copies of each signal's first `most` slots, with its terms first and in lexicographic order."""
        xp, indices, order = self.backend.xp, self.indices[:, :most], None
        for run, places in self._place_values:
            keys = indices[..., 0] if self.axes == 1 else indices[..., run] @ places
            if self.batch > 1:
                keys = xp.where(xp.arange(most) < self.tally[:, None], keys, 2**62)
            if order is None:
                order = keys.argsort()
            else:
                order = xp.take_along_axis(order, xp.argsort(xp.take_along_axis(keys, order, 1), kind="stable"), 1)
        if self.batch > 1:
            order = order + self.capacity * xp.arange(self.batch)[:, None]
        return self.indices.reshape(-1, self.axes).take(order, 0), self.values.take(order)
