"""Drawing a fold and its shifts, and the tables with which a bin is matched to its aliases; see match.cu."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._core.caches import kept
from ..._sampling.folds import Fold, Orders, waves_at
from ..._sampling.tiling import box_within, corners_of

SHIFTS, _NEAR_ALIASES = 32, 64  # as in fold.h and match.cu
# Keeps these random choices apart from those of other attempts.
_STREAM = 7


def _draw_shifts(rng: np.random.Generator, aliases: tuple[int, ...]) -> ndarray:
    """All different. On each axis they meet every residue of SHIFTS, which parts the harmonics of a short period."""
    residues = np.tile(np.arange(SHIFTS)[:, None], len(aliases))
    while True:
        multiples = rng.integers(-(-np.array(aliases) // SHIFTS), size=residues.shape)
        shifts = (rng.permuted(residues, axis=0) + SHIFTS * multiples) % aliases
        if len(set(map(tuple, shifts.tolist()))) == SHIFTS:
            return shifts


class ShiftedFold(NamedTuple):
    """`shifts` is (SHIFTS, axes), and `tables` are the kernels' arguments that depend on the draw."""

    fold: Fold
    shifts: ndarray
    tables: dict[str, ndarray]


@kept(8)
def draw_shifted_fold(shape: tuple[int, ...], orders: Orders, draw: int, seed: int) -> ShiftedFold:
    rng = np.random.default_rng([seed, draw, _STREAM])
    fold = Fold.slanted(shape, orders, rng)
    shifts, axes = _draw_shifts(rng, fold.aliases), sorted(range(len(shape)), key=lambda axis: -fold.aliases[axis])
    box, steps = box_within(fold.aliases, axes, _NEAR_ALIASES), np.array(shape) // fold.aliases
    near = corners_of(box, (1,) * len(shape), axes)[np.arange(_NEAR_ALIASES) % math.prod(box)]
    near, far = fold.lift(near * steps), fold.lift(corners_of(fold.aliases, box, axes) * steps)

    def conjugate_parts(waves: ndarray) -> ndarray:
        return np.stack([waves.real, -waves.imag], 1, dtype=np.float32)

    tables = {
        "lifts": fold.lift(Fold.straight(shape, orders).hashes),
        "near_indices": near,
        "far_indices": far,
        "near_waves": conjugate_parts(waves_at(near, shifts, shape).T),
        "far_waves": conjugate_parts(waves_at(far, shifts, shape)),
        "shifts": shifts.T,
        "hashes": fold.hashes,
        "generators": fold.generators,
    }
    return ShiftedFold(fold, shifts, {name: np.ascontiguousarray(table) for name, table in tables.items()})
