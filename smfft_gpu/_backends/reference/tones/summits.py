"""See summits.h."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ...._core.lines import power_of, signed
from ...declarations import KERNEL as K
from .floor import Look
from .frame import Frame

_THREE = np.arange(-1, 2)


def are_summits(frame: Frame, powers: ndarray, cells: ndarray) -> ndarray:
    return (
        np.max([powers[frame.along(cells, axis, _THREE)].max(-1) for axis in range(frame.axes)], 0)
        <= powers[frame.index(cells)]
    )


def _offsets(look: Look, cells: ndarray, axis: int) -> ndarray:
    before, own, after = np.sqrt(look.hann[look.frame.along(cells, axis, _THREE)].T, dtype=float)
    return 2 * (after - before) / (before + 2 * own + after + K.TINY)


def _are_pure(look: Look, cells: ndarray, axis: int) -> ndarray:
    offsets, (before, own, after) = _offsets(look, cells, axis), look.tapered[look.frame.along(cells, axis, _THREE)].T
    misfits = power_of(before + own * (1 - offsets) / (2 + offsets)) + power_of(
        after + own * (1 + offsets) / (2 - offsets)
    )
    return misfits < K.IMPURITY * power_of(own)


def _comb_axis(look: Look, cell: ndarray) -> int:
    frame, reach = look.frame, K.COMB_TEETH * K.COMB_GAP
    for axis in np.flatnonzero(frame.lengths >= reach).tolist():
        teeth = 0
        for steps in np.arange(reach), -np.arange(reach):
            cells = np.stack(frame.along(cell, axis, steps), -1)
            three = look.hann[frame.along(cells, axis, _THREE)]
            tops = np.flatnonzero(three[:, 1] >= np.maximum(three.max(1), K.COMB_SHARE * three[0, 1]))
            chained = _are_pure(look, cells[tops], axis) & (np.diff(tops, prepend=0) <= K.COMB_GAP)
            teeth += np.cumprod(chained).sum()
        if teeth > K.COMB_TEETH:  # the summit itself has counted twice
            return axis
    return -1


def _are_sought(frame: Frame, cells: ndarray) -> ndarray:
    return abs(signed(cells[:, 0], frame.lengths[0])) <= frame.rules.sought + 0.5


def tallest_bin(look: Look) -> tuple[float, ndarray]:
    frame, heights, free = look.frame, look.hann[look.stored].ravel(), look.frame.are(K.FREE_LINE)
    noises = frame.rules.gate * frame.rules.hann_noise * frame.lines["noise"]
    for bins in np.array_split(np.argsort(-heights, kind="stable"), len(look.starts)):
        cells, speaks = look.cells_of(bins), np.where(free, heights[bins, None] < noises, frame.lines["level"] > 0)
        claims = speaks & (
            frame.distances_to(cells) < K.LINE_REACH + np.select([free, frame.are(K.TRIED_LINE)], [1.5, 0], -1)
        )
        if (is_open := _are_sought(frame, cells) & ~claims.any(1)).any():
            return float(heights[bins[is_open.argmax()]]), cells[is_open.argmax()]
    return 0.0, np.zeros(frame.axes, int)


def best_place(values: ndarray, first: float, low: float, high: float, are_free: Callable[[ndarray], ndarray]) -> float:
    places = np.arange(np.floor(low) + 0.125, high, 0.25)
    sums = (values / (places[:, None] - first - np.arange(len(values)))).sum(1)
    heights = power_of(sums) * np.sin(np.pi * places).round(9) ** 2 * (places >= low) * are_free(places)
    return places[heights.argmax()] if heights.any() else (low + high) / 2


def _add_line_at(look: Look, cell: ndarray, noise: float, nearby: float, earlier_lines: int) -> None:
    frame = look.frame
    offsets = np.array([_offsets(look, cell, axis) for axis in range(frame.axes)]) + 1e-9
    pole, gains = cell + offsets, np.exp(1j * np.pi * offsets) * np.sinc(offsets) / (1 - offsets**2)
    amplitude = look.tapered[frame.index(cell)] / gains.prod()
    if frame.all.gap_reach:
        values, at = frame.values[frame.along(cell, 0, np.arange(-K.NEARBY_BINS, K.NEARBY_BINS + 1))], cell[0]
        pole[0], amplitude = (
            best_place(values, at - K.NEARBY_BINS, at - K.LINE_REACH, at + K.LINE_REACH, np.isfinite),
            0,
        )
    for pin in frame.poles[frame.are(K.PINNED_LINE) & (frame.distances(pole) < K.RESOLUTION)][:1, -1].real:
        pin = pole[-1] - signed(pole[-1] - pin, frame.lengths[-1])
        pole[-1], amplitude = pin + np.copysign(K.RESOLUTION, 0.5 - pin if frame.real else pole[-1] - pin), 0
    apart, lines = frame.distances(pole, in_widths=True), frame.lines
    is_earlier = (np.arange(len(lines)) < earlier_lines) | bool(frame.all.gap_reach)
    blocks = frame.are(K.TRIED_LINE) & (apart <= 2 * K.RESOLUTION) & (lines["noise"] <= K.SUNKEN_FLOOR * noise)
    blocks |= frame.are(K.UNSTEADY_LINE, K.PART_OF_A_PEAK) & (frame.distances_to(cell) <= K.LINE_REACH)
    blocks |= frame.are(K.FREE_LINE) & (apart <= np.where(is_earlier, K.LINE_REACH, 2 * K.RESOLUTION))
    if not blocks.any():
        own = frame.add_line(K.FREE_LINE, cell, noise=noise, nearby=nearby)
        frame.amplitudes[own], frame.poles[own] = amplitude, pole


def strength_at_rank(frame: Frame, rank: int) -> float:
    strengths = np.sort(frame.lines["strength"][frame.are(K.FREE_LINE)])[::-1]
    return strengths[rank] if 0 <= rank < len(strengths) else 0.0


def add_narrow_lines(look: Look, tallest: tuple[float, ndarray], clear_ones_first: bool) -> bool:
    frame, rules, state, height = look.frame, look.rules, look.state, tallest[0]
    lowest = (
        max(state["least"], K.BENEATH_THE_TOP * strength_at_rank(frame, rules.top - 1) ** 0.5) * rules.hann_response
    )
    lowest = max(lowest**2, min(K.OVER_FALSE_PEAKS * frame.all.gap_leakage, K.TALLEST_SHARE) ** 2 * height)
    comb = _comb_axis(look, tallest[1]) if height > lowest else -1
    tries_tallest = frame.all.gap_reach and height > rules.odds * state["quiet"]
    comb_level = K.COMB_SHARE * height if comb >= 0 else K.TALLEST_SHARE * height if tries_tallest else np.inf
    wanted = rules.wanted * state["unit"] * rules.hann_response
    levels = np.min([np.roll(look.levels, step) for step in _THREE], 0)
    needed = rules.hann_noise * (
        rules.lowest_gate * np.minimum(levels, state["quiet"]) if wanted else rules.gate * levels
    )
    heights = look.hann[look.stored].ravel()
    bins = np.flatnonzero(heights > np.repeat(np.maximum(lowest, np.minimum(needed, comb_level)), look.counts))
    cells = look.cells_of(bins[np.argsort(-heights[bins], kind="stable")])
    cells = cells[are_summits(frame, look.hann, cells) & _are_sought(frame, cells)]
    heights, (floors, nearby) = look.hann[frame.index(cells)], look.noise_at(cells)
    deviations = np.sqrt(rules.hann_noise * floors)
    allowed = wanted - rules.hidden_by_noise * deviations
    needed = np.minimum(rules.gate * rules.hann_noise * nearby, np.where(allowed > 0, allowed**2, np.inf))
    are_teeth = (heights > comb_level) & (comb < 0 or _are_pure(look, cells, comb))
    nearby, earlier_lines = nearby * ~are_teeth, len(frame.lines)
    are_clear, are_listed = heights > rules.odds * rules.hann_noise * nearby, are_teeth | (heights > needed)
    only_clear = clear_ones_first and bool((are_clear & are_listed).any())
    for at in np.flatnonzero(are_listed & (are_clear | (not only_clear)))[: 2 * frame.room].tolist():
        if len(frame.lines) < frame.room:
            _add_line_at(look, cells[at], floors[at], nearby[at], earlier_lines)
        elif are_clear[at]:
            state["cutoff"] = max(state["cutoff"], heights[at] ** 0.5)
    return only_clear
