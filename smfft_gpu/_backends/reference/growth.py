"""See growth.cu."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .common import power
from .lattices import members

_SCORES_AT_ONCE = 2**15


def place_moves(
    moves: ndarray,
    move_digits: ndarray,
    move_phases: ndarray,
    lattices: ndarray,
    lattice_folds: ndarray,
    lattice_shifts: ndarray,
    lattice_strides: ndarray,
    directions: ndarray,
) -> None:
    for number, each in enumerate(members(lattices, lattice_folds, lattice_shifts, lattice_strides, directions)):
        for fold in range(len(each.orders)):
            move_digits[each.first_fold + fold] = each.digit(fold, moves)
        move_phases[number] = each.phases(moves)[:, 0]


def score_moves(
    scores: ndarray,
    move_digits: ndarray,
    move_phases: ndarray,
    lattices: ndarray,
    lattice_folds: ndarray,
    lattice_shifts: ndarray,
    lattice_strides: ndarray,
    directions: ndarray,
    places: ndarray,
    phases: ndarray,
    residual: ndarray,
    shares: ndarray,
    parents: int,
    first_lattice: int,
    moments: ndarray,
    hurdle: float,
) -> None:
    every = members(lattices, lattice_folds, lattice_shifts, lattice_strides, directions)
    own_bins = np.vstack([places[0, :parents, :, 0], np.zeros(len(every), np.int64)])
    own_phases = np.vstack([phases[0, :parents], np.ones(len(every))])
    weights, step = shares[first_lattice:] / shares[first_lattice:].sum(), max(1, _SCORES_AT_ONCE // scores.shape[1])
    white = weights**2 @ (moments[0, first_lattice:, 0] / [each.bins for each in every[first_lattice:]])

    def values_in(number: int, rows: slice) -> ndarray:
        each = every[number]
        digits = np.unravel_index(own_bins[rows, number], each.orders)
        moved = [digit[:, None] + move_digits[fold] for fold, digit in enumerate(digits, each.first_fold)]
        seen = residual[0, each.samples][np.ravel_multi_index(moved, each.orders, mode="wrap")]
        return seen * own_phases[rows, number, None].conj() * move_phases[number].conj()

    for first in range(0, parents + 1, step):
        rows = slice(first, first + step)
        values = np.stack([values_in(number, rows) for number in range(first_lattice, len(every))])
        mean = np.einsum("l,lpm->pm", weights, values)
        scatter = np.einsum("l,lpm->pm", weights**2, power(values - mean))
        scores[rows] = np.where(power(mean) > hurdle * np.maximum(scatter, white), mean, 0)
