"""See verdict.h."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ...._core.lines import power_of, signed
from ...declarations import KERNEL as K
from .floor import Look
from .frame import EXTENT, TAKEN, Frame
from .peaks import overlaps_with_images
from .summits import strength_at_rank


def _noise_around(lines: ndarray) -> ndarray:
    return np.maximum(lines["noise"], np.minimum(lines["nearby"], K.OVER_LEFTOVER * lines["leftover"]))


def _are_clear(look: Look) -> ndarray:
    frame, lines = look.frame, look.frame.lines
    weights = K.LEFTOVER_WEIGHT * look.colour_weight(np.maximum(lines["nearby"], lines["leftover"] / 2), 2)
    needed = look.rules.odds * np.maximum(_noise_around(lines), weights * lines["leftover"])
    are_real = (frame.half_widths <= K.NEARLY_STEADY) | (lines["decay_strength"] > needed)
    return (lines["strength"] > needed) & (abs(frame.amplitudes) > look.state["least"]) & are_real


def _fit_well(look: Look, near: ndarray) -> ndarray:
    frame, lines, cores = look.frame, look.frame.lines, look.frame.lines["core"]
    are_disturbed = (cores < look.state["left_out"]) | (near & frame.are(K.UNSTEADY_LINE)).any(1)
    are_slight = cores < K.FOREIGN_MISFIT * lines["strength"]
    around = look.hann[frame.along(frame.poles, 0, np.arange(-3, 4))].mean(1) / K.HANN_NOISE
    sides = np.maximum(*(look.level_along(frame.poles, 0, first + np.arange(11)) for first in (-16, 6)))
    are_humps = (frame.axes == 1) & ~are_slight & (around > K.OVER_THE_NOISE * np.maximum(sides, look.state["quiet"]))
    are_humps &= abs(signed(np.rint(frame.poles[:, 0].real), frame.lengths[0])) > K.NEARBY_BINS
    mimic_a_burst = (lines["nearby"] > K.SKIRTS * lines["noise"]) & (
        lines["leftover"] > K.FOREIGN_MISFIT * np.maximum(lines["strength"], look.state["left_out"])
    )
    are_foreign = are_slight & (are_disturbed | (cores <= 2 * lines["flank"]))
    are_noise = (cores <= K.OVER_THE_NOISE * lines["noise"]) & (are_disturbed | ~are_humps)
    return np.where(
        lines["was_parted"], ~mimic_a_burst, (cores < look.state["least"] ** 2 / 2) | are_foreign | are_noise
    )


def call_neighbours(frame: Frame, which: int, count: int) -> bool:
    near = (frame.lines["state"] <= K.RAMP_LINE) & (
        2 * frame.distances(frame.poles[which], True) < frame.rules.patch_width
    )
    frame.lines["is_waiting"][:count] |= near[:count]
    return bool(near[:count].any())


def _drop(frame: Frame, which: int, is_weak: bool) -> None:
    line, size = frame.lines[which], abs(frame.amplitudes[which])
    spread = size / (line["strength"] + K.TINY) ** 0.5
    bound = size + frame.rules.hidden_by_noise * spread * line["noise"] ** 0.5
    line["level"] = bound * (is_weak and (spread < 2 or bound < frame.rules.wanted * frame.state["unit"]))
    if not frame.rows[which, TAKEN, 0]:
        frame.poles[which] = frame.rows[which, TAKEN, 1:]
    frame.retire(which, K.TRIED_LINE)


def drop_failed_lines(look: Look) -> bool:
    frame, lines, has_neighbours = look.frame, look.frame.lines, False
    are_noise = ~_are_clear(look) & (lines["fits"] == 1) & (4 * lines["leftover"] > lines["noise"])
    are_noise &= (lines["strength"] < look.rules.odds * lines["nearby"]) & (not frame.all.gap_reach)
    are_noise &= lines["core"] < K.OVER_THE_NOISE * lines["noise"]
    pins = np.where((np.arange(len(lines)) == 0) & bool(frame.real), K.FEWEST_CYCLES, K.AT_A_PIN)
    for which in np.flatnonzero(frame.are(K.FREE_LINE) & (lines["fits"] > 0)).tolist():
        apart, widths = frame.distances(frame.poles[which]), frame.half_widths
        rivals = (
            frame.are(K.FREE_LINE) & (lines["strength"] >= lines["strength"][which]) & (np.arange(len(lines)) != which)
        )
        rivals &= apart < K.RESOLUTION * np.maximum(np.minimum(widths[which], widths) / 2, 1)
        has_failed = (rivals | (frame.are(K.PINNED_LINE) & (apart + widths[which] < pins))).any()
        has_failed |= not abs(frame.amplitudes[which]) ** 2 < K.MOST_OVER_RMS**2 * look.state["power"] * (
            1 + 4 * widths[which]
        )
        if has_failed or are_noise[which]:
            lines["state"][which], lines["is_waiting"][which] = K.TRIED_LINE, False
            has_neighbours |= call_neighbours(frame, which, len(lines))
            _drop(frame, which, not has_failed)
    return has_neighbours


def judge_lines(look: Look) -> bool:
    frame, lines, free = look.frame, look.frame.lines, look.frame.are(K.FREE_LINE)
    look.state["left_out"] = strength_at_rank(frame, look.rules.top or -1)
    near = frame.distances(frame.poles[:, None]) < look.rules.patch_width
    misfits = free & ~_fit_well(look, near)
    worst = (near * misfits * lines["core"]).max(1)
    are_out = free & np.where(
        misfits, (lines["core"] >= K.BLAME * worst) | (lines["was_parted"] > 0), (worst == 0) & ~_are_clear(look)
    )
    noises = np.minimum(lines["nearby"], K.OVER_THE_NOISE * lines["noise"])
    for which in np.flatnonzero(are_out).tolist():
        if misfits[which] and lines["strength"][which] > look.rules.odds * noises[which]:
            frame.retire(which, K.UNSTEADY_LINE)
        else:
            _drop(frame, which, not misfits[which])
    return bool(are_out.any())


def settle_overlaps(frame: Frame) -> bool:
    lines, reach, free, parts = (
        frame.lines,
        frame.rules.patch_width,
        frame.are(K.FREE_LINE),
        np.zeros(len(frame.lines), bool),
    )
    strengths, noises = lines["strength"], _noise_around(lines)
    for peak in frame.each(K.UNSTEADY_LINE):
        extents, apart, power = (
            frame.rows[peak, EXTENT, 1:],
            frame.distances(frame.poles[peak]),
            lines["level"][peak] ** 2,
        )
        extent = (extents.imag - extents.real).max()
        central = apart < max(K.TREND_BINS, extent / 20)
        skirts = np.where(
            lines["was_parted"],
            (2 * apart < reach) & (power < strengths),
            central & (power < K.SKIRT_SHARE * strengths),
        )
        if (free & skirts).any():
            lines["state"][peak] = K.TRIED_LINE
            continue
        slight = (noises > K.RAISED_FLOOR * lines["noise"][peak]) & (strengths < frame.rules.odds**2 * noises)
        overfitted = (frame.half_widths > K.NEARLY_STEADY) & (power > K.OVERFIT_SHARE * strengths)
        within = frame.distances_to(frame.poles)[:, peak] == 0
        parts |= free & ((central & (extent < 2 * reach)) | (within & (slight | overfitted)))
    for which in np.flatnonzero(parts).tolist():
        frame.retire(which, K.UNSTEADY_LINE)
    return bool(parts.any())


def pins_of(frame: Frame) -> tuple[ndarray, ndarray]:
    """For the pinned lines and any ramp: all of each, and what its bin still holds."""
    count = frame.state["pinned"]
    rests = (
        frame.values[frame.index(frame.poles[:count])]
        * frame.are(K.PINNED_LINE)[:count]
        * (not frame.all.are_refreshed)
    )
    wholes = frame.rows[:count, TAKEN, 0] * (1 + frame.real) + rests
    return wholes.real if frame.real else wholes, rests


def _settle_pinned(look: Look, which: int, amplitude: complex, trend: float) -> None:
    frame, state, line, power = look.frame, look.state, look.frame.lines[which], abs(amplitude) ** 2
    frame.amplitudes[which], line["level"], least = amplitude, abs(amplitude), (1.5 * state["least"]) ** 2
    limit = look.rules.odds * look.noise_at(frame.poles[[which]])[0][0] * (1 + frame.real)
    leaked = (
        K.OVER_LEAKAGE * np.sort(look.plain[frame.along(frame.poles[which], frame.axes - 1, [-4, -3, -2, 2, 3, 4])])[3]
    )
    line["is_listed"] = power > max(min(state["left"], max(limit, look.rules.gate * state["quiet"])), leaked, least)
    if line["is_listed"] and trend > max(limit, leaked, least):
        line["level"], line["state"] = (power + trend) ** 0.5, K.UNSTEADY_LINE


def _is_a_tall_hump(look: Look, height: float, cell: ndarray, level: float) -> bool:
    frame, beneath = look.frame, height
    for axis, reach in enumerate((abs(signed(cell, frame.lengths)).astype(int) // 2).tolist()):
        if reach > 1:
            beneath = min(beneath, look.hann[frame.along(cell, axis, np.arange(-reach, reach + 1) - cell[axis])].max())
    return 0 < level**2 < height and height > K.OVER_LOWER_BINS * beneath


def conclude(look: Look, height: float, cell: ndarray) -> None:
    frame, state, rules, lines, images = look.frame, look.state, look.rules, look.frame.lines, 1 + look.frame.real
    free, pinned, ramp, peaks = map(frame.are, (K.FREE_LINE, K.PINNED_LINE, K.RAMP_LINE, K.UNSTEADY_LINE))
    trend, (wholes, rests) = power_of(frame.amplitudes[ramp] * images).sum() / 12, pins_of(frame)
    lines["is_listed"] = free | (peaks & (lines["level"] > state["cutoff"]))
    for which in np.flatnonzero(pinned).tolist():
        _settle_pinned(look, which, wholes[which], trend * (which == 0))
    rates = np.where(frame.poles.imag == 0, K.TINY, -4 * np.pi * frame.poles.imag)
    sizes = np.sqrt((np.expm1(rates) / (np.expm1(rates / frame.lengths) * frame.lengths)).prod(1))
    lines["level"][free], steady = (
        (sizes * abs(frame.amplitudes))[free],
        free & (lines["decay_strength"] <= rules.odds * lines["noise"]),
    )
    frame.amplitudes[steady] *= sizes[steady]
    frame.amplitudes[peaks], frame.poles.imag[steady] = frame.rows[peaks, EXTENT, 0], 0
    lines["power"] = np.where(pinned, 1, images) * np.where(free, lines["level"] ** 2, power_of(frame.amplitudes))
    lines["power"][peaks] *= 1 + overlaps_with_images(frame, frame.poles[peaks], frame.amplitudes[peaks])
    levels, are_found = lines["level"], lines["is_listed"] > 0
    lines["is_listed"] &= (abs(signed(frame.poles.real, frame.lengths)) <= rules.highest_places).all(1)
    order = np.flatnonzero(lines["is_listed"])[np.argsort(-levels[lines["is_listed"] > 0], kind="stable")]
    listed, cut = np.split(order, [rules.top or len(order)])
    lines["rank"], lines["rank"][listed] = -1, np.arange(len(listed))
    state["listed"], state["drifting"] = (
        len(listed),
        frame.are(K.UNSTEADY_LINE)[listed[(listed > 0) | (not state["left_out"])]].sum(),
    )
    noise = min(rules.hann_noise * look.noise_at(cell[None])[0][0], height)
    bounds = [
        *(levels / np.where(pinned, rules.hann_response, 1))[~are_found],
        *(levels + rules.hidden_by_noise * np.sqrt(lines["noise"]))[cut],
        max(height**0.5 + rules.hidden_by_noise * noise**0.5, state["cutoff"]) / rules.hann_response,
    ]
    state["threshold"], strongest = (
        max(state["least"], *bounds) / state["unit"],
        levels[are_found & ~pinned].max(initial=0),
    )
    misfit = state["left"] + trend - power_of(rests).sum() + lines["power"] @ (1.0 * (lines["rank"] < 0) - ramp - peaks)
    state["residual"] = min((max(misfit, 0) / state["power"]) ** 0.5, 1) if state["power"] else 0
    state["is_crowded"] = state["cutoff"] > 0 and not 0 < rules.top == len(listed)
    state["is_peaked"] = _is_a_tall_hump(look, height, cell, strongest)
    state["is_noisy"] = not (strongest or state["drifting"]) and state["left"] > state["least"] ** 2 * frame.all.size
    state["phase"] = K.FINISHED_FRAME
