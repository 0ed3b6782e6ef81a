"""See search.cu and runs.h."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from ...._core.lines import power_of, signed
from ...declarations import KERNEL as K
from ...declarations import as_records
from .clusters import fit_waiting_lines
from .floor import Look
from .frame import FITTED, TAKEN, Frame, whole_spectrum
from .peaks import add_fast_decays, add_wide_peaks, measure_peaks
from .summits import add_narrow_lines, tallest_bin
from .verdict import call_neighbours, conclude, drop_failed_lines, judge_lines, pins_of, settle_overlaps


def _start(frame: Frame, bins: np.ndarray) -> None:
    state, size, largest = frame.state, frame.all.size, float(abs(bins.view(bins.real.dtype)).max())
    for name in state.dtype.names:
        state[name] = 0
    state["phase"] = K.NONFINITE_FRAME if not largest <= K.LARGEST else K.FINDING_LINES if largest else K.FINISHED_FRAME
    state["unit"] = min(size / max(largest, K.TINY), 1e37 * size if frame.all.single else 1e307)
    state["bin_unit"] = state["unit"] / size
    for corner in product(
        *([0, n // 2][: 1 + (frame.real and size >= K.FEWEST_FOR_A_TREND and n % 2 == 0)] for n in frame.lengths[::-1])
    ):
        frame.add_line(K.PINNED_LINE, corner[::-1])
    if frame.axes == 1 and size >= K.FEWEST_FOR_A_TREND:
        frame.add_line(K.RAMP_LINE, [0])
    state["pinned"] = state["lines"]


def _look_at(frame: Frame, drawing: Any) -> Look:
    """With the floor at each line noted."""
    look, state, rules, lines = Look(frame), frame.state, frame.rules, frame.lines
    state["earlier_left"], state["left"] = (
        state["left"],
        state["given_left"] if frame.all.are_refreshed else look.plain.sum(),
    )
    if state["least"] == 0:
        if drawing.outline_step:
            drawing.outline[:] = np.maximum.reduceat(
                look.hann[look.stored], np.arange(0, frame.all.bin_count, drawing.outline_step)
            )
        if not frame.all.are_refreshed:
            state["power"] = state["left"] + np.subtract(*map(power_of, pins_of(frame))).sum()
        state["finest"] = max(rules.rounding, K.FINEST_FIT) * state["power"] ** 0.5
        state["least"] = max(state["finest"], rules.smallest * state["unit"])
    state["quiet"], free = max(look.quiet, state["finest"] ** 2 / rules.odds), frame.are(K.FREE_LINE)
    free |= frame.are(K.UNSTEADY_LINE) & (lines["level"] == 0) & (lines["reach"] == 0)
    lines["noise"][free], lines["nearby"][free] = look.noise_at(frame.poles[free])
    at_zero = (frame.poles[: state["pinned"]] == 0).all(1)
    lines["noise"][: state["pinned"]] = np.maximum(
        state["quiet"], look.level_around(np.zeros((1, frame.axes))) * at_zero
    )
    return look


def look_at_bins(arguments: Any) -> Look:
    """For the caller that refreshes a frame, who has all of the kernel's arguments in one namespace."""
    frame = Frame(arguments, arguments, arguments, 0)
    frame.values = whole_spectrum(arguments.bins[0] * frame.state["bin_unit"], arguments.lengths)
    return _look_at(frame, arguments)


def _are_moving(frame: Frame, earlier_lines: int) -> bool:
    state, lines, changes = frame.state, frame.lines, frame.changes()
    are_earlier = np.arange(len(lines)) < earlier_lines
    has_stalled = (
        state["passes"] >= K.PATIENT_PASSES
        and abs(state["left"] - state["earlier_left"]) < K.SETTLED_SHARE * state["earlier_left"]
    )
    counts = (
        are_earlier
        & frame.are(K.FREE_LINE, K.RAMP_LINE)
        & frame.are_stale()
        & (changes > lines["core"])
        & (not has_stalled)
    )
    moves = np.where(
        are_earlier, (lines["state"] > K.RAMP_LINE) & (frame.rows[:, TAKEN, 0] != 0), frame.are(K.FREE_LINE)
    )
    unseen = np.where(lines["fits"] == 1, max(frame.axes * frame.rules.hann_noise / K.HANN_NOISE, 1), 1)
    moves |= counts & (changes > K.SETTLED_CHANGE * unseen * np.minimum(lines["noise"], 4 * lines["leftover"]))
    return (moves.any() or changes @ counts > K.SETTLED_SHARE * state["left"]) and state[
        "passes"
    ] < K.MOST_FINDING_PASSES


def _call_lines_to_split(frame: Frame) -> None:
    lines, free = frame.lines, frame.are(K.FREE_LINE)
    are_lost = free & (lines["was_parted"] == 0) & (power_of(frame.amplitudes) < K.AT_THE_NOISE * lines["leftover"])
    may_hide = free & ~are_lost & (lines["was_split"] == 0) & (lines["core"] > lines["noise"])
    for which in np.flatnonzero(may_hide & (lines["leftover"] > K.AT_THE_NOISE * lines["noise"])).tolist():
        call_neighbours(frame, which, len(lines))
    for which in np.flatnonzero(are_lost & (lines["is_waiting"] > 0)).tolist():
        frame.retire(which, K.TRIED_LINE)
        lines["is_waiting"][which], lines["noise"][which] = False, K.LARGEST


def _settles(look: Look, sizes: Any) -> bool:
    """Whether the lines need no further pass."""
    frame, state, earlier_lines, must_end = (
        look.frame,
        look.state,
        len(look.frame.lines),
        look.state["passes"] >= K.MOST_PASSES,
    )
    if state["passes"] < K.MOST_FINDING_PASSES and look.rules.task == K.FIND_LINES:
        tallest = tallest_bin(look)
        if frame.all.decay:
            add_wide_peaks(look, True)
            add_fast_decays(look)
        if add_narrow_lines(look, tallest, state["passes"] == 0 and not (frame.all.decay or frame.all.gap_reach)):
            return False
    shows_a_trend = (
        frame.axes == 1
        and not frame.all.are_refreshed
        and look.plain.flat[1 % frame.all.size] > K.OVER_THE_NOISE * frame.lines["noise"][0]
    )
    frame.lines["is_waiting"] = frame.are(K.FREE_LINE) | (
        frame.are(K.PINNED_LINE, K.RAMP_LINE) & (frame.poles[:, 0] == 0) & shows_a_trend
    )
    for which in frame.each(K.FREE_LINE):
        call_neighbours(frame, which, state["pinned"])
    has_split = False
    for may_split in False, True:
        has_split |= fit_waiting_lines(frame, sizes, may_split)
        while drop_failed_lines(look):
            has_split |= fit_waiting_lines(frame, sizes, may_split)
        if (has_split or _are_moving(frame, earlier_lines)) and not must_end:
            return False
        if not may_split:
            _call_lines_to_split(frame)
    if judge_lines(look) and not must_end:
        return False
    measure_peaks(look)
    return not settle_overlaps(frame) or must_end


def search_frames(all: Any, rules: Any, tables: Any, sizes: Any, drawing: Any) -> None:
    for number, bins in enumerate(all.bins.reshape(all.frames, -1)):
        state = (frame := Frame(all, rules, tables, number)).state
        if is_stale := not all.are_refreshed or state["phase"] == K.UNSTARTED_FRAME:
            _start(frame, bins)
        if state["phase"] == K.FINDING_LINES:
            frame.values = whole_spectrum(bins.astype(complex) * state["bin_unit"], all.lengths)
        while state["phase"] == K.FINDING_LINES:
            if is_stale:
                frame.subtract()
                if all.are_refreshed:
                    break
            look, is_stale = _look_at(frame, drawing), True
            if rules.task == K.JUST_CONCLUDE or _settles(look, sizes):
                lowest = look.in_blocks(look.hann, np.maximum)[: K.LOW_BINS // K.BLOCK_BINS].max()
                state["has_low_peaks"] |= lowest > max(
                    rules.odds * rules.hann_noise * state["quiet"], state["least"] ** 2
                )
                state["lowest_share"] = 2 * look.in_blocks(look.plain)[0] / (state["left"] + K.TINY)
                state["phase"] = K.JUDGED_FRAME
                if rules.task == K.JUST_CONCLUDE or not all.are_refreshed:
                    conclude(look, *tallest_bin(look))
            state["passes"] += 1


def list_tones(all: Any, tables: Any, out: Any) -> None:
    states, lines = (
        as_records(tables.states, "FrameState"),
        as_records(tables.lines, "Line").reshape(tables.line_room, -1)[:, : all.frames].T,
    )
    out.counts[:], out.threshold[:], out.residual[:] = states["listed"], states["threshold"], states["residual"]
    frames, numbers = np.nonzero(
        (np.arange(tables.line_room) < (states["lines"] * (states["listed"] > 0))[:, None]) & (lines["rank"] >= 0)
    )
    own, rows, units = lines[frames, numbers], tables.line_rows[numbers, frames, FITTED], states["unit"][frames]
    signs = np.where(all.real and signed(rows[:, 1:].real, all.lengths)[:, out.halved_axis] < 0, -1, 1) * np.ones(
        len(rows)
    )
    turns = signs[:, None] * rows[:, 1:].real / all.lengths
    turns = np.where(
        (np.arange(all.axes) == out.halved_axis) & bool(all.real), abs(signed(turns, 1)), turns - np.floor(turns + 0.5)
    )
    out.frequencies[:] = np.where(np.arange(out.places) < out.counts[:, None], 0, np.nan)[..., None]
    out.decays[:], out.amplitudes[:], out.levels[:], out.steady[:] = 0, 0, 0, False
    at, steps = (frames, own["rank"]), out.spacing[out.columns]
    columns = frames[:, None], own["rank"][:, None], out.columns
    out.frequencies[columns], out.decays[columns] = turns / steps, 2 * np.pi * rows[:, 1:].imag / (all.lengths * steps)
    out.amplitudes[at], out.levels[at] = (rows[:, 0].real + 1j * signs * rows[:, 0].imag) / units, own["level"] / units
    out.steady[at] = (own["state"] != K.UNSTEADY_LINE) & ~rows[:, 1:].imag.any(1)


def project_runs(runs: np.ndarray, waves: np.ndarray, products: np.ndarray, energies: np.ndarray) -> None:
    products[:], energies[:] = runs @ waves.T, np.vecdot(runs, runs)
