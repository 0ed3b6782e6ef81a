"""See lattices.h and lattices.cu."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .common import dot, listed, nearest_bin, phasor, times, to_coordinates


class Lattice(NamedTuple):
    """One lattice's part of each table. `strides` are all of them."""

    first_sample: int
    first_bin: int
    first_shift: int
    first_fold: int
    bins: int
    least_snr: int
    orders: list[int]
    pivots: list[int]
    directions: ndarray
    origin: ndarray
    shifts: ndarray
    strides: ndarray

    @property
    def samples(self) -> slice:
        return slice(self.first_sample, self.first_sample + self.bins * len(self.shifts))

    def digit(self, fold: int, indices: ndarray) -> ndarray:
        return nearest_bin(dot(self.directions[fold], indices), self.orders[fold])

    def bin_of(self, indices: ndarray) -> ndarray:
        return np.ravel_multi_index([self.digit(fold, indices) for fold in range(len(self.orders))], self.orders)

    def turn_of(self, shift: int, indices: ndarray) -> ndarray:
        strides = self.strides[slice(*self.shifts[shift, :2])]
        return dot(strides[:, 3:].view(np.uint64), indices[:, strides[:, 0]])

    def phases(self, indices: ndarray) -> ndarray:
        """(terms, shifts)."""
        strides = self.strides[self.shifts[0, 0] : self.shifts[-1, 1]]
        turns = np.zeros((len(indices), len(self.shifts)), np.uint64)
        if len(strides):
            moves = times(strides[:, 3:].view(np.uint64), indices[:, strides[:, 0]])
            turns[:, 1:] = np.add.reduceat(moves, self.shifts[1:, 0] - self.shifts[0, 0], axis=1)
        return phasor(turns + dot(self.origin, indices)[:, None])


def members(
    lattices: ndarray, lattice_folds: ndarray, lattice_shifts: ndarray, lattice_strides: ndarray, directions: ndarray
) -> list[Lattice]:
    return [
        Lattice(
            first_sample,
            first_bin,
            first_shift,
            fold,
            bins,
            least_snr,
            lattice_folds[fold : fold + folds, 0].tolist(),
            lattice_folds[fold : fold + folds, 1].tolist(),
            directions[fold : fold + folds],
            directions[fold + folds],
            lattice_shifts[first_shift : first_shift + shifts],
            lattice_strides,
        )
        for first_sample, first_bin, first_shift, fold, bins, shifts, folds, least_snr in lattices.tolist()
    ]


def lay_lattices(
    points: ndarray,
    first: int,
    count: int,
    lattices: ndarray,
    lattice_folds: ndarray,
    lattice_shifts: ndarray,
    lattice_strides: ndarray,
    directions: ndarray,
    on_grid: int,
    shape: ndarray,
    sign: int,
) -> None:
    def coordinates(turns: ndarray, sizes: ndarray) -> ndarray:
        return nearest_bin(turns if sign > 0 else -turns, sizes) / sizes if on_grid else to_coordinates(turns, sign)

    for each in members(lattices, lattice_folds, lattice_shifts, lattice_strides, directions):
        begin, end = max(first, each.samples.start), min(first + count, each.samples.stop)
        if begin >= end:
            continue
        elements, shifts = np.divmod(np.arange(begin, end) - each.first_sample, len(each.shifts))
        digits = np.unravel_index(np.arange(elements[0], elements[-1] + 1), each.orders)
        turns = each.origin[:, 0] + sum(map(times, each.directions, (digit[:, None] for digit in digits)))
        own, elements = points[begin - first : end - first], elements - elements[0]
        own[...] = coordinates(turns, shape)[elements]
        firsts, lasts = each.shifts[shifts, :2].T
        for place in range((lasts - firsts).max()):
            moved = np.flatnonzero(firsts + place < lasts)
            axes, steps = lattice_strides[firsts[moved] + place][:, [0, 3]].T
            own[moved, axes] = coordinates(turns[elements[moved], axes] + steps.view(np.uint64), shape[axes])


def deposit_in_lattices(
    model: ndarray,
    lattices: ndarray,
    lattice_folds: ndarray,
    lattice_shifts: ndarray,
    lattice_strides: ndarray,
    directions: ndarray,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    scale: float,
) -> None:
    for each in members(lattices, lattice_folds, lattice_shifts, lattice_strides, directions):
        for signal, row in enumerate(model):
            terms, bins = listed(indices, tally, signal), row[each.samples].reshape(each.bins, -1)
            np.add.at(bins, each.bin_of(terms), scale * listed(values, tally, signal)[:, None] * each.phases(terms))


def place_lattice_terms(
    places: ndarray,
    phases: ndarray,
    lattices: ndarray,
    lattice_folds: ndarray,
    lattice_shifts: ndarray,
    lattice_strides: ndarray,
    directions: ndarray,
    indices: ndarray,
    tally: ndarray,
) -> None:
    for number, each in enumerate(members(lattices, lattice_folds, lattice_shifts, lattice_strides, directions)):
        for signal, count in enumerate(tally.tolist()):
            terms, shifts = indices[signal, :count], len(each.shifts)
            places[signal, :count, number] = each.bin_of(terms)[:, None] * [shifts, 0]
            phases[signal, :count, each.first_shift : each.first_shift + shifts] = each.phases(terms)
