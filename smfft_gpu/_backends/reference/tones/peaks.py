"""See peaks.h."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ...._core.lines import power_of, responses
from ...declarations import KERNEL as K
from .floor import Look, log_bits, mirrored
from .frame import EXTENT, Frame, outer
from .summits import are_summits


def _add_wide_peak(look: Look, block: int, width: int, power: float, sides: ndarray, as_lines: bool) -> None:
    frame, lines, background = look.frame, look.frame.lines, sides.min() / width
    around = np.arange((block - 1) * width, (block + 2) * width + 1) % frame.all.size
    own, top = look.plain[around], block * width + look.plain[block * width :][:width].argmax(0, keepdims=True)
    is_a_hump = power <= K.PROMINENCE_PER_WIDTH * width / frame.all.size * sides.max()
    is_rough = (np.diff(own) ** 2).sum() >= K.SMOOTH_STEPS * (own[:-1] ** 2).sum()
    is_shown = look.hann[around[:-1]].max() > K.HIDDEN_SHARE * look.plain[top[0]] + K.OVER_THE_NOISE * background
    if is_shown if as_lines else is_a_hump and is_rough:
        return
    apart, widths = frame.distances_to(top), frame.half_widths
    known = frame.are(K.UNSTEADY_LINE) & (apart <= width)
    lines["noise"][known] = np.minimum(lines["noise"][known], background)
    if as_lines:
        is_near = (apart < K.LINE_REACH) | ((lines["fits"] == 0) & (apart * widths < width))
        known |= frame.are(K.FREE_LINE) & ((lines["reach"] > 0) | (widths > 1)) & is_near
        known |= frame.are(K.TRIED_LINE) & (lines["reach"] > 0) & (apart <= width)
    if not known.any() and len(lines) == frame.room:
        frame.state["cutoff"] = max(frame.state["cutoff"], look.plain[top[0]] ** 0.5)
    elif not known.any():
        which = frame.add_line(
            K.FREE_LINE if as_lines else K.UNSTEADY_LINE, top, reach=width, noise=background, strength=power
        )
        frame.poles[which] += 0.5j * width * as_lines


def add_wide_peaks(look: Look, as_lines: bool) -> None:
    frame, state, rules, sums = look.frame, look.state, look.rules, look.plain[look.stored]
    is_plain = rules.blocks > K.FLOOR_BLOCKS and (look.in_blocks(look.plain) / look.counts).max() < 2 * sums.mean()
    if frame.axes > 1 or is_plain or state["left"] < state["least"] ** 2:
        return
    width, near = 4, np.outer([-1, 1], np.arange(K.NEAREST_SIDE, K.FARTHEST_SIDE + 1))
    far = np.outer([-1, 1], K.NEAREST_SIDE + np.arange(K.FAR_BLOCKS)).ravel()
    prominence = K.PROMINENCE / 2 if as_lines else K.PROMINENCE
    while (count := len(sums) // 4) >= K.FEWEST_BLOCKS:
        sums, gap, step = sums[: 4 * count].reshape(-1, 4).sum(1), 2 * K.NEAREST_SIDE, 1 + count // 256
        logs = np.log(sums + state["finest"] ** 2 / rules.odds / 16)
        odds = max(prominence, 2 * rules.odds * np.minimum(abs(logs[:-gap:step] - logs[gap::step]), 2).mean() ** 2)
        blocks = np.arange(K.NEAREST_SIDE, count - K.NEAREST_SIDE * (not frame.real))
        quick = sums[mirrored(blocks[:, None] + [-1, 1, -4, -8, 4, 8], count, frame.real)]
        needed = np.maximum(quick[:, :2].max(1) / 2, prominence / 2 * quick[:, 2:].reshape(-1, 2, 2).min(2).max(1))
        blocks = blocks[(sums[blocks] >= needed) & (sums[blocks] > state["least"] ** 2)]
        for block in blocks[np.argsort(-sums[blocks], kind="stable")].tolist():
            beside, logs = (
                sums[mirrored(block + near, count, frame.real)],
                log_bits(sums[mirrored(block + far, count, frame.real)]),
            )
            sides = np.median(beside, 1)
            needed = np.minimum(odds * sides, K.OVER_THE_MEAN * beside.mean(1)).max()
            if sums[block] > max(needed, odds / 2 * rules.hann_noise * look.level_of(logs.sum(), len(logs))):
                _add_wide_peak(look, block, width, sums[block], sides, as_lines)
        width *= 4


def add_fast_decays(look: Look) -> None:
    frame, odds, sums, heights = (
        look.frame,
        look.rules.odds,
        look.in_blocks(look.plain),
        look.plain[look.stored].ravel(),
    )
    lowest = max(K.HIDDEN_SHARE * sums.max(), look.state["least"] ** 2)
    bins = np.flatnonzero(
        np.repeat(sums > np.maximum(lowest, odds * look.levels), look.counts) & (heights > lowest / K.BLOCK_BINS)
    )
    cells = look.cells_of(bins[np.argsort(-heights[bins], kind="stable")])
    heights, levels = look.plain[frame.index(cells)], look.level_around(cells)
    are_tops = (heights > odds * levels) & (look.hann[frame.index(cells)] < K.HIDDEN_SHARE * heights)
    are_tops &= are_summits(frame, look.plain, cells)
    for at in np.flatnonzero(are_tops & (heights >= K.HIDDEN_SHARE * heights[are_tops].max(initial=0))).tolist():
        reaches, lengths = np.ones((frame.axes, 2), int), frame.lengths[:, None]
        for axis, side in np.ndindex(reaches.shape):
            while 4 * (reach := reaches[axis, side]) < lengths[axis]:
                if 2 * look.plain[frame.along(cells[at], axis, [reach * (2 * side - 1)])] <= heights[at]:
                    break
                reaches[axis, side] += 1 + reach // 4
        pole = cells[at] + 1j * (reaches - 0.5).mean(1)
        are_wide = np.where(frame.lines["state"] > K.RAMP_LINE, frame.lines["reach"] > 0, frame.are(K.FREE_LINE))
        is_free = ((4 * reaches < lengths) | (lengths < K.BLOCK_BINS)).all() and len(frame.lines) < frame.room
        if is_free and not (are_wide & (frame.distances(pole, in_widths=True) <= K.LINE_REACH)).any():
            which = frame.add_line(K.FREE_LINE, cells[at], reach=1, noise=levels[at])
            frame.poles[which] = pole


def _reach_of(look: Look, own: int, axis: int, direction: int) -> int:
    frame, lines, background = look.frame, look.frame.lines, look.frame.lines["noise"][own]
    length, place, seed_reach = (
        frame.lengths[axis],
        frame.index(frame.poles[own])[axis],
        max(lines["reach"][own] // 4, 1),
    )
    limit = (length - 1) // 2 if frame.axes > 1 else place - 1 if direction < 0 else frame.all.bin_count - 1 - place
    if frame.axes == 1 and not frame.real and (direction < 0) == (2 * place > length):
        limit = length // 2

    def excess(which: int, steps: ndarray) -> ndarray:
        cells = frame.along(frame.poles[which], axis, steps)
        return np.array([look.plain[cells].mean(), look.hann[cells].mean(dtype=float)]) - background

    height, lowest, valleys = np.zeros(2), np.full(2, np.inf), np.zeros(2, int)
    at, width, end, horizon, total, best, marked = (
        -seed_reach,
        1 + 2 * seed_reach,
        min(limit, 1),
        8 * seed_reach,
        0.0,
        0.0,
        0.0,
    )
    while at <= min(limit, horizon):
        width = min(width, limit + 1 - at)
        mean = excess(own, direction * (at + np.arange(width)))
        height = mean if at < 0 else height
        apart = frame.distances_to(
            np.stack(frame.along(frame.poles[own], axis, direction * (at + np.array([0, width // 2]))), -1)
        )
        are_met = frame.are(K.UNSTEADY_LINE) & ((apart[0] == 0) | (apart[1] <= width / 2 + 0.5)) & (at >= 0)
        for which in np.flatnonzero(are_met & (np.arange(len(lines)) != own)).tolist():
            reach = max(lines["reach"][which] // 4, 1)
            lower = np.minimum(height, excess(which, np.arange(-reach, reach + 1)))
            if (are_parted := (lowest < lower / K.VALLEY_DEPTH) & (lower > K.OVER_THE_NOISE / 2 * background)).any():
                return min(end, valleys[int(are_parted[1])])
            if lines["level"][which] > 0:
                return min(end, at - 1)
            lines["state"][which], end, best = K.PART_OF_A_PEAK, at + width - 1, total
            horizon, lowest[:] = 4 * end, np.inf
        if at > 0:
            valleys[mean < lowest], lowest = at + width // 2, np.minimum(lowest, mean)
        total += (mean[0] - (K.OVER_THE_BACKGROUND - 1) * background) * width
        if total > best:
            best, end = total, at + width - 1
        if total > (1 + K.LEAST_GAIN) * marked:
            marked, horizon = total, max(horizon, 4 * (at + width))
        at += width
        width = max(at // 4, 2)
    return end


def overlaps_with_images(frame: Frame, poles: ndarray, amplitudes: ndarray) -> ndarray:
    shared = amplitudes**2 / (power_of(amplitudes) + K.TINY)
    for axis, length in enumerate(frame.lengths.tolist()):
        shared = shared * responses(2 * poles[..., axis].real + 0j, np.zeros(1), length)[0][..., 0]
    return np.maximum(shared.real, 0) * frame.real


def _measure(look: Look, own: int) -> None:
    frame, line, pole, extents = (
        look.frame,
        look.frame.lines[own],
        look.frame.poles[own],
        look.frame.rows[own, EXTENT, 1:],
    )
    for axis in range(frame.axes):
        extents.real[axis] = np.rint(pole[axis].real) - _reach_of(look, own, axis, -1)
        extents.imag[axis] = np.rint(pole[axis].real) + _reach_of(look, own, axis, 1)
    sides, noise = [np.arange(int(each.real), int(each.imag) + 1) for each in extents], K.OVER_THE_NOISE * line["noise"]
    for axis, side in enumerate(sides):
        place, at = np.rint(pole[axis].real), frame.index(pole)[axis]
        half = np.inf if frame.axes > 1 else max(min(at, frame.all.bin_count - at) // 2, 2)
        steps = (side - place)[abs(side - place) <= half]
        plain, hann = (
            np.maximum(powers[frame.along(pole, axis, steps)] - noise, 0) for powers in (look.plain, look.hann)
        )
        weights = hann if hann.sum() > max(K.HIDDEN_SHARE**2 * plain.sum(), K.OVER_THE_NOISE * noise) else plain**2
        pole[axis] = place + weights @ steps / (weights.sum() + K.TINY)
    values = frame.values[np.ix_(*(side % length for side, length in zip(sides, frame.lengths, strict=True)))]
    near = zip(pole, sides, frame.lengths.tolist(), strict=True)
    shown = outer(
        [responses(np.array(at), side, n)[0] * (abs(side - at.real) <= K.NEARBY_BINS) for at, side, n in near]
    )
    are_pinned = outer([(1 + frame.real) * side % n == 0 for side, n in zip(sides, frame.lengths, strict=True)])
    steady = np.vdot(shown, np.where(are_pinned, 0, values)) / (power_of(shown).sum() + K.TINY)
    both = 1 + overlaps_with_images(frame, pole, steady)
    frame.rows[own, EXTENT, 0] = steady / both
    line["level"] = max((power_of(values) - line["noise"]).sum(), abs(steady) ** 2) ** 0.5 / both


def measure_peaks(look: Look) -> None:
    frame, lines = look.frame, look.frame.lines
    are_new = frame.are(K.UNSTEADY_LINE) & (lines["level"] == 0) & (lines["reach"] == 0)
    are_low = look.hann[frame.index(frame.poles)] < K.UNSTEADY_OVER_A_LINE * look.rules.odds * lines["noise"]
    seeds = frame.are(K.UNSTEADY_LINE, K.PART_OF_A_PEAK)
    lines["state"][seeds], lines["level"][seeds] = np.where(are_new & are_low, K.TRIED_LINE, K.UNSTEADY_LINE)[seeds], 0
    frame.rows[:, EXTENT, 1:].imag[seeds] = -K.LARGEST
    add_wide_peaks(look, False)
    lines = frame.lines
    while (waiting := frame.are(K.UNSTEADY_LINE) & (lines["level"] == 0)).any():
        _measure(look, own := int(np.where(waiting, lines["strength"], -1).argmax()))
        within = frame.are(K.UNSTEADY_LINE) & (lines["level"] == 0) & (frame.distances_to(frame.poles)[:, own] == 0)
        lines["state"][within] = K.PART_OF_A_PEAK
        if lines["level"][own] <= look.state["least"] or frame.distances(frame.poles[own])[0] <= K.TREND_BINS:
            lines["state"][own], lines["level"][own], frame.rows[own, EXTENT, 1:].imag = K.TRIED_LINE, 0, -K.LARGEST
