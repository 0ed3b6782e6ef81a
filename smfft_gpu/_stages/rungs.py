"""Laying out the ladder: which digit of which axis each level resolves, and on which line."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .. import _heuristics as tuning
from .._heuristics import Effort
from .._integers import prime_factors, random_turns, to_turns
from .._options import Options
from .views import Geometry, Views, grid_geometry, grid_shifts, grid_steps, window_length

# How far, in bins, the indices of one cell may spread when an axis is resolved by its leading digits.
_CELL_SPREAD = 0.6
_ALL_DIGITS = -1


@dataclass(frozen=True, eq=False)
class LadderLayout:
    """The search lines, and the tables of ladder.cu.

    Attributes:
        size: The length of each line's FFT.
        copies: Lines for each level. They differ in their shifts, and their powers are added.
        level_span: If not 0, a bin passes only within this many quarter octaves of the tallest one's power.
        paper: The paper's constants, if they are in use.
    """

    views: Views
    size: int
    rungs: ndarray
    root_axes: ndarray
    biases: ndarray
    copies: int
    pass_share: float
    level_span: int
    paper: tuning.PaperConstants | None


class _Climb:
    """Records the levels while the axes are resolved digit by digit.

    An axis is known either modulo `moduli[axis]` (low digits first, as in the paper) or, if it has a
    large prime factor, to within a cell of `cells[axis]` consecutive indices.
    """

    def __init__(self, options: Options, effort: Effort, geometry: Geometry) -> None:
        # Low digits alias a comb onto one bin, where it may cancel; the first retry starts from the top.
        self.top_first = geometry.line_axis if effort.copies == 4 else None
        self.shape, self.on_grid, self.length = options.shape, options.on_grid, geometry.length
        self.moduli = [geometry.folds.get(axis, 1) for axis in range(len(self.shape))]
        self.cells = [1] * len(self.shape)
        self.rungs: list[tuple[int, int, int, int, int]] = []
        self.level_moduli: list[list[int]] = []
        self.level_cells: list[int] = []

    def digits(self, axis: int) -> list[tuple[int, int]]:
        """(step, count) of each digit that is left on the axis, in the order of the climb."""
        size, modulus = self.shape[axis], self.moduli[axis]
        counts = prime_factors(size // modulus) if self.on_grid else (2,) * (size - 1).bit_length()
        widest_cell = int(_CELL_SPREAD * size / self.length)
        if (
            self.on_grid
            and modulus == 1
            and widest_cell > 1
            and (axis == self.top_first or counts[0] > max(self.length, 64))
        ):
            steps = [1 << bit for bit in reversed(range(widest_cell.bit_length()))]
            return [(-steps[0], -(-size // steps[0])), *((-step, 2) for step in steps[1:])]
        return [(modulus * math.prod(counts[:at]), count) for at, count in enumerate(counts)]

    def take(self, axis: int, step: int, count: int) -> None:
        """A negative step marks a leading digit."""
        if step < 0:
            self.moduli[axis], self.cells[axis] = self.shape[axis], -step
        else:
            self.moduli[axis] *= count

    def test(self, axis: int, step: int = 1, count: int = 1) -> None:
        span = abs(step) * count
        mask = 0 if count == 1 else span - 1 if step < 0 and span < self.shape[axis] else _ALL_DIGITS
        self.rungs.append((axis, abs(step), span, mask, self.shape[axis]))
        self.level_moduli.append(list(self.moduli))
        self.level_cells.append(self.cells[axis])


def _climb(
    options: Options, effort: Effort, geometry: Geometry, wanted_roots: int, trials: int
) -> tuple[_Climb, ndarray]:
    climb = _Climb(options, effort, geometry)
    order = sorted(range(len(options.shape)), key=lambda axis: (axis != geometry.line_axis, -options.shape[axis]))
    digits = [(axis, *digit) for axis in order for digit in climb.digits(axis)]

    root_axes = np.array([[modulus, 1, low] for modulus, low in zip(climb.moduli, options.lows, strict=True)])
    roots, axis, in_root = math.prod(climb.moduli), geometry.line_axis, 0
    for next_axis, step, count in digits:
        if in_root and (roots >= wanted_roots or roots * count > 4 * wanted_roots or step < 0):
            break
        axis, roots, in_root = next_axis, roots * count, in_root + 1
        climb.take(axis, step, count)
        root_axes[axis, :2] = min(root_axes[axis, 0] * count, options.shape[axis]), climb.cells[axis]

    def test(axis: int, step: int, count: int, growth: float) -> None:
        """Adds a level, with trials enough that false candidates die out faster than they branch."""
        climb.test(axis, step, count)
        for _ in range(trials * max(1, round(math.log(1.5 * growth, 3) + 0.1)) - 1):
            climb.test(axis)

    test(axis, 1, 1, max(1, roots / wanted_roots))
    for axis, step, count in digits[in_root:]:
        climb.take(axis, step, count)
        # The last leading digit leaves each term's neighbours alive as well.
        test(axis, step, count, 16 if step == -1 else count)
    for _ in range(max(0, tuning.FINAL_TRIALS + 1 - trials)):
        climb.test(axis)
    return climb, root_axes


def _grid_steps(rng: np.random.Generator, geometry: Geometry, climb: _Climb, rungs: ndarray) -> ndarray:
    moduli, refined, cells = np.array(climb.level_moduli), rungs[:, 0], np.array(climb.level_cells)
    rough, sizes = np.flatnonzero(cells > 1), np.array(climb.shape)
    moduli[rough, refined[rough]] = 1
    steps = grid_steps(rng, geometry, moduli, np.arange(len(sizes)) == refined[:, None])
    if len(rough):
        longest = (_CELL_SPREAD * sizes[refined[rough]] / (cells[rough] * geometry.length)).astype(np.int64)
        steps[rough, -2, refined[rough]] = to_turns(rng.integers(longest // 2, longest) + 1, sizes[refined[rough]])
    return steps


def _free_steps(rng: np.random.Generator, climb: _Climb, rungs: ndarray) -> ndarray:
    """Q / M with Q odd on an axis that is being refined, where M is a power of two.

    A resolved axis takes any direction: Q / M would leave the hash only M values.
    """
    moduli = np.array(climb.level_moduli, np.uint64)
    resolved = moduli >= np.array(climb.shape, np.uint64)
    branching = np.flatnonzero(rungs[:, 2] > rungs[:, 1])
    resolved[branching, rungs[branching, 0]] = False
    lowest_bits = np.uint64(2**63) // moduli * np.uint64(2)
    steps = np.zeros((len(rungs), 2, len(climb.shape), 2), np.uint64)
    anywhere = random_turns(rng, moduli.shape)[..., 0]
    steps[:, 0, :, 0] = np.where(resolved, anywhere, anywhere & -lowest_bits | lowest_bits)
    return steps


def lay_out_ladder(options: Options, effort: Effort, rng: np.random.Generator) -> LadderLayout:
    paper = tuning.paper_constants(options, effort.capacity) if options.preset == "paper" else None
    wanted = paper.bins if paper else tuning.LINE_PER_TERM * effort.capacity
    if options.on_grid:
        geometry = grid_geometry(options.shape, wanted / tuning.SEARCH_LOBE, tuning.SEARCH_LOBE, max(options.shape))
    else:
        geometry = Geometry(int(np.argmax(options.shape)), window_length(wanted), True, {})
    climb, root_axes = _climb(options, effort, geometry, wanted, paper.trials if paper else 1)
    rungs = np.array(climb.rungs)
    steps = _grid_steps(rng, geometry, climb, rungs) if options.on_grid else _free_steps(rng, climb, rungs)

    # The kernel counts from each axis's first index, and tests a cell at its middle.
    directions = steps[:, :-1, :, 0]
    biases = directions @ np.array(options.lows).view(np.uint64)
    refined_direction = directions[np.arange(len(rungs)), -1, rungs[:, 0]]
    biases[:, -1] += (refined_direction >> np.uint64(1)) * (np.array(climb.level_cells, np.uint64) - np.uint64(1))

    # A shift gives the terms random phases, which breaks fixed cancellations between them.
    copies = effort.copies
    steps = steps.repeat(copies, axis=0)
    if effort.signed and options.on_grid:
        steps[:, -1] = grid_shifts(rng, options.shape, len(steps))
    elif effort.signed:
        steps[:, -1] = random_turns(rng, (len(steps), len(options.shape)))
    if effort.anchor and effort.signed:
        steps[::copies, -1] = to_turns(effort.anchor, options.shape)

    halved = not (effort.signed or paper)
    views = Views(steps, tuple(geometry.folds.values()), (geometry.length,) * len(steps), geometry.windowed, halved)
    size = geometry.length * (2 if geometry.windowed and not paper else 1)
    share = max(tuning.PASS_SHARE, 0.25 ** (1 / paper.trials)) if paper else tuning.PASS_SHARE
    span = tuning.LEVEL_SPAN * options.has_blind_spots
    return LadderLayout(views, size, rungs, root_axes, biases, copies, share, span, paper)
