"""Shifts whose phases spell out an index, a few digits in each; see Shift and Stride in lattices.h."""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

from .._core.caches import kept

# With fewer places to a phase, rounding an index to a whole number could upset the next phase.
LEAST_RADIX = 4


class Stride(NamedTuple):
    """A move of `numerator / denominator` on an axis. It shows a digit of `radix` values, `weight` apart."""

    axis: int
    weight: int
    radix: int
    numerator: int
    denominator: int


class Shift(NamedTuple):
    """Its phase tells `reach / multiple` places apart, from `back` below the index so far."""

    strides: tuple[Stride, ...]
    reach: int
    multiple: int = 1
    back: int = 0


class Spelling(NamedTuple):
    """The shifts besides the origin itself, and the most places that any of their phases must tell apart."""

    shifts: tuple[Shift, ...]
    radix: float


def _pack(sizes: tuple[int, ...], radix: int) -> list[list[tuple[int, int, int]]]:
    """Each phase's (axis, weight, radix) digits, the low digits of an axis first."""
    phases: list[list[tuple[int, int, int]]] = []
    room = 0
    for axis, size in enumerate(sizes):
        weight = 1
        while weight < size:
            if room < 2:
                phases.append([])
                room = radix
            digit = min(room, -(-size // weight))
            phases[-1].append((axis, weight, digit))
            weight, room = weight * digit, room // digit
    return phases


@kept(64)
def spell_anywhere(sizes: tuple[int, ...], radix: int, least_shifts: int) -> Spelling:
    """For a sampler that takes any point, so that one phase can hold digits of several axes.

    Higher digits add whole turns to a phase, and lower ones are known by then. The phases share the digits evenly.
    """
    count = max(len(_pack(sizes, radix)), least_shifts)
    even = 2 + bisect_left(range(2, radix), True, key=lambda each: len(_pack(sizes, each)) <= count)
    shifts = []
    for digits in _pack(sizes, even):
        places = [math.prod(digit for *_, digit in digits[first:]) for first in range(len(digits))]
        strides = (Stride(*digit, 1, place * digit[1]) for digit, place in zip(digits, places, strict=True))
        shifts.append(Shift(tuple(strides), places[0]))
    return Spelling(tuple(shifts), max((shift.reach for shift in shifts), default=1))


@kept(64)
def spell_on_grid(sizes: tuple[int, ...], radix: int) -> Spelling:
    """A shift moves by whole cells on one axis. Each move is longer than the last, and refines the index."""
    shifts, needed = [], 1.0
    for axis, size in enumerate(sizes):
        if size == 1:
            continue
        count = math.ceil(math.log(size) / math.log(radix) - 1e-9)
        moves = [round(size ** (power / count)) for power in range(count)]
        needed = max(needed, *(longer / shorter for shorter, longer in pairwise([*moves, size])))
        for move in moves:
            places, back = (size, 0) if move == 1 else (size // move + 2, size // move // 2)
            shifts.append(Shift((Stride(axis, 1, places, move, size),), size, move, back))
    return Spelling(tuple(shifts), needed)
