"""Laying out the ladder: which digit of which axis each level resolves, and on which line.

The sizes here and the order of the random draws are part of `plan.points`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..._core.integers import prime_factors, random_turns, to_turns
from ..._options import Options
from ..._sampling.geometry import Geometry, grid_geometry, grid_shifts, grid_steps, window_length
from ..._sampling.views import Views
from . import paper as the_paper
from .paper import PaperConstants

# A term lights up _LOBE bins under a Kaiser window of SEARCH_BETA. With _LINE_PER_TERM samples a term, that is
# under _PASS_SHARE of a line's bins, which in turn lets false candidates die faster than they branch.
SEARCH_BETA, _LOBE, _LINE_PER_TERM, _PASS_SHARE = 4.0, 2.3, 8, 1 / 3
# With several trials a level, a false candidate may pass them all this often.
_LEVEL_PASS_SHARE = 0.25
# Trials after the last digit, to thin out the false candidates that are alive then.
_FINAL_TRIALS = 3
# Where views have blind spots, false candidates crowd onto the side lobes of true ones, so a bin must
# also come within this many quarter octaves of the tallest one's power: a tenth of its height.
_LEVEL_SPAN = 26
# How far, in bins, the indices of one cell may spread when an axis is resolved by its leading digits.
_CELL_SPREAD = 0.6
# Low digits alias a comb onto one bin, where it may cancel; the first retry, with these copies, starts from the top.
_TOP_FIRST_COPIES = 4
# Off the grid, an anchor is in units of 1 over this.
FREE_ANCHOR_CELLS = 2**40
_ALL_DIGITS = -1
_STEPS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Rungs:
    """The search lines, and the tables of ladder.cu.

    Attributes:
        size: The length of each line's FFT.
        table: A Rung for each level.
        copies: Lines for each level. They differ in their shifts, and their powers are added.
        level_span: If not 0, a bin passes only within this many quarter octaves of the tallest one's power.
        paper: The paper's constants, if they are in use.
    """

    views: Views
    size: int
    table: ndarray
    root_axes: ndarray
    biases: ndarray
    copies: int
    pass_share: float
    level_span: int
    paper: PaperConstants | None


class _Climb:
    """Records the levels while the axes are resolved digit by digit.

    An axis is known either modulo `moduli[axis]` (low digits first, as in the paper) or, if it has a
    large prime factor, to within a cell of `cells[axis]` consecutive indices.
    """

    def __init__(self, options: Options, geometry: Geometry, top_first: bool) -> None:
        self.top_first = geometry.line_axis if top_first else None
        self.shape, self.on_grid, self.length = options.shape, options.on_grid, geometry.length
        self.moduli = [geometry.folds.get(axis, 1) for axis in range(len(self.shape))]
        self.cells = [1] * len(self.shape)
        self.rungs: list[tuple[int, int, int, int, int]] = []
        # The moduli at the first level, and then each level's modulus and cell on its own axis.
        self.root_moduli: list[int] = []
        self.level_moduli: list[int] = []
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
        self.root_moduli = self.root_moduli or list(self.moduli)
        self.level_moduli.append(self.moduli[axis])
        self.level_cells.append(self.cells[axis])


def _climb(
    options: Options, geometry: Geometry, top_first: bool, wanted_roots: int, trials: int
) -> tuple[_Climb, ndarray]:
    climb = _Climb(options, geometry, top_first)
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
    for _ in range(max(0, _FINAL_TRIALS + 1 - trials)):
        climb.test(axis)
    return climb, root_axes


def _last_levels(rungs: ndarray, axes: int) -> ndarray:
    """Where the climb leaves each axis behind, for good; -1 for an axis that has no level."""
    last_levels = np.full(axes, -1)
    last_levels[rungs[:, 0]] = np.arange(len(rungs))
    return last_levels


def _grid_steps(rng: np.random.Generator, geometry: Geometry, climb: _Climb, rungs: ndarray) -> ndarray:
    refined, cells, sizes = rungs[:, 0], np.array(climb.level_cells), np.array(climb.shape)
    moduli = np.where(np.arange(len(rungs))[:, None] > _last_levels(rungs, len(sizes)), climb.moduli, climb.root_moduli)
    moduli[np.arange(len(rungs)), refined] = np.where(cells > 1, 1, climb.level_moduli)
    steps = grid_steps(rng, geometry, moduli, np.arange(len(sizes)) == refined[:, None])
    if len(rough := np.flatnonzero(cells > 1)):
        longest = (_CELL_SPREAD * sizes[refined[rough]] / (cells[rough] * geometry.length)).astype(np.int64)
        steps[rough, -1, refined[rough]] = to_turns(rng.integers(longest // 2, longest) + 1, sizes[refined[rough]])
    return steps


def _free_steps(rng: np.random.Generator, climb: _Climb, rungs: ndarray) -> ndarray:
    """Q / M with Q odd on the axis that is being refined, where M is a power of two, and 0 on those to come.

    A resolved axis takes any direction: Q / M would leave the hash only M values.
    """
    axes, refined, moduli = len(climb.shape), rungs[:, 0], np.array(climb.level_moduli, np.uint64)
    lowest_bits = np.uint64(2**63) // moduli * np.uint64(2)
    resolved = (moduli >= rungs[:, 4]) & (rungs[:, 2] == rungs[:, 1])
    steps, group = np.zeros((len(rungs), 1, axes, 2), np.uint64), max(1, _STEPS_AT_ONCE // axes)
    last_levels = _last_levels(rungs, axes)
    for first in range(0, len(rungs), group):  # with many axes the table is large, and no copy of it should be
        levels = slice(first, first + group)
        anywhere = rng.integers(2**64, size=(len(refined[levels]), axes), dtype=np.uint64)
        own_axes = np.arange(len(anywhere)), refined[levels]
        own, lowest = anywhere[own_axes], lowest_bits[levels]
        anywhere *= first + own_axes[0][:, None] > last_levels
        anywhere[own_axes] = np.where(resolved[levels], own, own & -lowest | lowest)
        steps[levels, 0, :, 0] = anywhere
    return steps


def _line_and_trials(options: Options, terms: int) -> tuple[int, int, PaperConstants | None]:
    if options.preset == "paper":
        paper = the_paper.constants(options, terms)
        return paper.bins, paper.trials, paper
    return _LINE_PER_TERM * terms, 1, None


def rough_size(options: Options, terms: int, signed: bool) -> tuple[int, float]:
    """The number of levels, and of samples in each. For a sampler, neither is above the true one."""
    line, trials, paper = _line_and_trials(options, terms)
    bits_past_roots = max(0, (options.size - 1).bit_length() - (line - 1).bit_length())
    levels = trials * (1 + bits_past_roots) + max(0, _FINAL_TRIALS + 1 - trials)
    return levels, line if signed or paper else line / 2


def lay_out_rungs(
    options: Options, rng: np.random.Generator, terms: int, copies: int, signed: bool, anchor: tuple[int, ...] | None
) -> Rungs:
    wanted, trials, paper = _line_and_trials(options, terms)
    if options.on_grid:
        geometry = grid_geometry(options.shape, wanted / _LOBE, _LOBE, max(options.shape))
    else:
        geometry = Geometry(int(np.argmax(options.shape)), window_length(wanted), True, {})
    climb, root_axes = _climb(options, geometry, copies == _TOP_FIRST_COPIES, wanted, trials)
    rungs = np.array(climb.rungs)
    steps = _grid_steps(rng, geometry, climb, rungs) if options.on_grid else _free_steps(rng, climb, rungs)

    # The kernel counts from each axis's first index, and tests a cell at its middle.
    directions = steps[..., 0]
    biases = np.einsum("lra,a->lr", directions, np.array(options.lows).view(np.uint64))
    refined_direction = directions[np.arange(len(rungs)), -1, rungs[:, 0]]
    biases[:, -1] += (refined_direction >> np.uint64(1)) * (np.array(climb.level_cells, np.uint64) - np.uint64(1))

    # A shift gives the terms random phases, which breaks fixed cancellations between them.
    lines, axes = copies * len(rungs), len(options.shape)
    if not signed:
        shifts = np.zeros((lines, axes, 2), np.uint64)
    else:
        shifts = grid_shifts(rng, options.shape, lines) if options.on_grid else random_turns(rng, (lines, axes))
        if anchor:
            shifts[::copies] = to_turns(anchor, options.shape if options.on_grid else FREE_ANCHOR_CELLS)

    steps, folds = steps.repeat(copies, axis=0) if copies > 1 else steps, tuple(geometry.folds.values())
    views = Views(steps, shifts, folds, (geometry.length,) * lines, geometry.windowed, halved=not (signed or paper))
    size = geometry.length * (2 if geometry.windowed and not paper else 1)
    share = max(_PASS_SHARE, _LEVEL_PASS_SHARE ** (1 / trials))
    return Rungs(views, size, rungs, root_axes, biases, copies, share, _LEVEL_SPAN * options.has_blind_spots, paper)
