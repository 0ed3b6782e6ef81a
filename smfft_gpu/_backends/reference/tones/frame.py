"""See frame.h, response.h and subtract.h. Cells and poles have a last axis for the frame's axes."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from numpy import ndarray

from ...._core.lines import power_of, responses, signed
from ...declarations import KERNEL as K
from ...declarations import as_records

FITTED, TAKEN, EXTENT = K.AS_FITTED, K.AS_TAKEN, K.PEAK_EXTENT


def outer(factors: list[ndarray]) -> ndarray:
    return reduce(np.multiply.outer, factors)


def windowed(values: ndarray) -> ndarray:
    for axis in np.flatnonzero(np.array(values.shape) >= K.SHORTEST_WINDOWED).tolist():
        values = values - (np.roll(values, 1, axis) + np.roll(values, -1, axis)) / 2
    return values


def whole_spectrum(bins: ndarray, lengths: ndarray) -> ndarray:
    """From the stored bins, which for a real frame are half of them."""
    bins = bins.reshape(*lengths[:-1], -1)
    images = bins[np.ix_(*(-np.arange(n) % n for n in lengths[:-1]), np.arange(lengths[-1] - bins.shape[-1], 0, -1))]
    return np.concatenate([bins, images.conj()], -1)


class Frame:
    def __init__(self, all: Any, rules: Any, tables: Any, number: int) -> None:
        self.all, self.rules, self.lengths, self.axes, self.real = all, rules, all.lengths, all.axes, all.real
        self.state, self.room = as_records(tables.states, "FrameState")[number], tables.line_room
        self._table, self._rows = (
            as_records(tables.lines, "Line")[number :: tables.line_pitch],
            tables.line_rows[:, number],
        )
        self.values = np.zeros(0, complex)

    @property
    def lines(self) -> ndarray:
        return self._table[: self.state["lines"]]

    @property
    def rows(self) -> ndarray:
        return self._rows[: self.state["lines"]]

    @property
    def amplitudes(self) -> ndarray:
        return self.rows[:, FITTED, 0]

    @property
    def poles(self) -> ndarray:
        return self.rows[:, FITTED, 1:]

    @property
    def half_widths(self) -> ndarray:
        return abs(self.poles.imag).max(1)

    def are(self, *kinds: int) -> ndarray:
        return np.isin(self.lines["state"], kinds)

    def each(self, *kinds: int) -> list[int]:
        return np.flatnonzero(self.are(*kinds)).tolist()

    def index(self, cells: ndarray) -> tuple[ndarray, ...]:
        return tuple(np.moveaxis(np.rint(cells.real).astype(int) % self.lengths, -1, 0))

    def along(self, cells: ndarray, axis: int, steps: Any) -> tuple[ndarray, ...]:
        """The index of the cells these steps away, on a new last axis."""
        return self.index(np.rint(cells.real)[..., None, :] + np.multiply.outer(steps, np.arange(self.axes) == axis))

    def gaps(self, own: ndarray, others: ndarray, sign: int = 1, in_widths: bool = False) -> ndarray:
        apart = abs(signed(own.real - sign * others.real, self.lengths))
        return (apart / np.maximum(np.maximum(own.imag, others.imag), 1) if in_widths else apart).max(-1)

    def distances(self, own: ndarray, in_widths: bool = False) -> ndarray:
        """To each line, or to its mirror image."""
        return np.min([self.gaps(own, self.poles, sign, in_widths) for sign in (1, -1)[: 1 + self.real]], 0)

    def distances_to(self, cells: ndarray) -> ndarray:
        """On a new last axis for the lines; 0 within a peak."""
        poles, extents, nearest = self.poles, self.rows[:, EXTENT, 1:], np.inf
        for sign in (1, -1)[: 1 + self.real]:
            apart = signed(sign * np.rint(cells.real)[..., None, :] - poles.real, self.lengths)
            is_outside = (poles.real + apart < extents.real) | (poles.real + apart > extents.imag)
            nearest = np.minimum(nearest, (abs(apart) / np.maximum(poles.imag, 1) * is_outside).max(-1))
        return np.asarray(nearest)

    def add_line(self, kind: int, cell: Any, **fields: float) -> int:
        which = int(self.state["lines"])
        self.state["lines"] += 1
        self.lines[which], self.rows[which] = 0, np.append(0, cell)
        self.rows[which, EXTENT, 1:].imag = -K.LARGEST
        for name, value in {"state": kind, **fields}.items():
            self.lines[name][which] = value
        return which

    def mirror(self, which: int) -> None:
        self.rows[which, :EXTENT, 0].imag *= -1
        self.rows[which, :EXTENT, 1:].real *= -1

    def retire(self, which: int, kind: int) -> None:
        self.lines["state"][which], self.amplitudes[which] = kind, 0
        if self.real and signed(self.poles[which].real, self.lengths)[-1] < 0:
            self.mirror(which)
        self.poles[which] = (self.poles[which].real + 0.5) % self.lengths - 0.5

    def changes(self) -> ndarray:
        before, steps = self.rows[:, TAKEN, 0], self.poles - self.rows[:, TAKEN, 1:]
        turned = before * (1 - 1j * np.pi * steps.real.sum(1))
        change = power_of(self.amplitudes - turned) + power_of(steps).sum(1) * np.pi**2 / 3 * power_of(before)
        return np.where(self.amplitudes == 0, power_of(before), change) * (self.amplitudes != before)

    def are_stale(self) -> ndarray:
        return self.changes() > K.NOTICED_CHANGE * self.lines["noise"] * (self.lines["state"] <= K.RAMP_LINE)

    def shown(self, which: int, poles: ndarray, sides: list[ndarray]) -> tuple[list[ndarray], list[ndarray]]:
        """On each axis, the bins at these places of a line of that kind, and their slopes."""
        reach, both = self.all.gap_reach, []
        for pole, places, length in zip(poles, sides, self.lengths.tolist(), strict=True):
            wider = np.arange(places[0] - reach, places[-1] + reach + 1)
            values, slopes = responses(np.array(pole), wider, length)
            if self.lines["state"][which] == K.RAMP_LINE:
                values = slopes / (2j * np.pi) * (wider % length != 0)
            both.append([np.convolve(each, self.all.gap_taps, "valid") for each in (values, slopes)])
        return [values for values, _ in both], [slopes for _, slopes in both]

    def wave(self, which: int, row: int, is_mirrored: bool, sides: list[ndarray]) -> ndarray:
        amplitude, poles = self.rows[which, row, 0], self.rows[which, row, 1:]
        if not amplitude:
            return np.zeros(())
        values = self.shown(which, -poles.conj() if is_mirrored else poles, sides)[0]
        return outer([values[0] * (amplitude.conjugate() if is_mirrored else amplitude), *values[1:]])

    def subtract(self) -> None:
        stale, sides = self.are_stale(), list(map(np.arange, self.lengths))
        if not self.all.are_refreshed:
            for which in np.flatnonzero(stale & ~self.are(K.PINNED_LINE)).tolist():
                for is_mirrored in (False, True)[: 1 + self.real]:
                    self.values -= self.wave(which, FITTED, is_mirrored, sides) - self.wave(
                        which, TAKEN, is_mirrored, sides
                    )
            for which in self.each(K.PINNED_LINE):
                shown = windowed(self.values)[cell := self.index(self.poles[which])]
                self.amplitudes[which] = self.rows[which, TAKEN, 0] + shown / (1 + self.real)
                self.values[cell] -= shown
        taken = stale | self.are(K.PINNED_LINE) | bool(self.all.are_refreshed)
        self.rows[taken, TAKEN], self.state["taken"] = self.rows[taken, FITTED], self.are(K.FREE_LINE).sum()
