"""See solve.cu and footprint.h."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy import ndarray

from .common import append, dot, listed, nearest_bin, phasor, power, split_position

_GRADIENT_POWER, _CURVATURE, _SIZE, _MISFIT = range(4)


def _locate(
    terms: ndarray,
    directions: ndarray,
    shift: ndarray,
    middle: int,
    folds: ndarray,
    length: int,
    taps: int,
    polynomials: ndarray,
) -> tuple[ndarray, ndarray, ndarray]:
    """Each term's (line, first bin), phase and tap weights in one view."""
    *around, along = (dot(direction, terms) for direction in directions)
    line = np.zeros(len(terms), np.int64)
    for positions, fold in zip(around, folds, strict=False):
        line = line * fold + nearest_bin(positions, fold)
    if taps == 1:
        first, weights = nearest_bin(along, length), np.ones((len(terms), 1))
    else:
        below, fractions = split_position(along, length)
        first, weights = (
            (below - taps // 2 + 1) % length,
            np.vander(2 * fractions - 1, len(polynomials)) @ polynomials,
        )
    return np.stack([line * length, first], axis=1), phasor(dot(shift, terms) + along * np.uint64(middle)), weights


def _touched(places: ndarray, length: int, taps: int) -> ndarray:
    return places[:, :1] + (places[:, 1:] + np.arange(taps)) % length


def _running(history: ndarray, iteration: int) -> Iterator[int]:
    return (signal for signal in range(len(history)) if iteration <= 0 or history[signal, iteration - 1, _SIZE])


def deposit(
    bins: ndarray,
    starts: ndarray,
    scale: float,
    first_view: int,
    views: int,
    steps: ndarray,
    shifts: ndarray,
    middle: int,
    lengths: ndarray,
    folds: ndarray,
    taps: int,
    polynomials: ndarray,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
) -> None:
    for signal, signal_bins in enumerate(bins.reshape(len(tally), -1)):
        terms, scaled = listed(indices, tally, signal), scale * listed(values, tally, signal)
        for view in range(first_view, first_view + views):
            places, phases, weights = _locate(
                terms, steps[view], shifts[view], middle, folds, lengths[view], taps, polynomials
            )
            touched = starts[view] - starts[first_view] + _touched(places, lengths[view], taps)
            np.add.at(signal_bins, touched.ravel(), ((scaled * phases)[:, None] * weights).ravel())


def place(
    places: ndarray,
    phases: ndarray,
    weights: ndarray,
    views: int,
    steps: ndarray,
    shifts: ndarray,
    middle: int,
    lengths: ndarray,
    folds: ndarray,
    taps: int,
    polynomials: ndarray,
    indices: ndarray,
    tally: ndarray,
) -> None:
    for signal, view in np.ndindex(len(tally), views):
        at = signal, view, slice(tally[signal])
        located = _locate(
            listed(indices, tally, signal), steps[view], shifts[view], middle, folds, lengths[view], taps, polynomials
        )
        places[at], phases[at], weights[at] = located


def spread(
    bins: ndarray,
    starts: ndarray,
    lengths: ndarray,
    views: int,
    places: ndarray,
    phases: ndarray,
    weights: ndarray,
    taps: int,
    gradient: ndarray,
    tally: ndarray,
    history: ndarray,
    iteration: int,
) -> None:
    for signal in _running(history, iteration):
        for view in range(views):
            at = signal, view, slice(tally[signal])
            shares = (listed(gradient, tally, signal) * phases[at])[:, None] * weights[at]
            np.add.at(bins[signal], (starts[view] + _touched(places[at], lengths[view], taps)).ravel(), shares.ravel())


def collect(
    product: ndarray,
    gain: float,
    bins: ndarray,
    starts: ndarray,
    lengths: ndarray,
    views: int,
    places: ndarray,
    phases: ndarray,
    weights: ndarray,
    taps: int,
    gradient: ndarray,
    tally: ndarray,
    history: ndarray,
    iteration: int,
) -> None:
    for signal in _running(history, iteration):
        total = np.zeros(tally[signal], complex)
        for view in range(views):
            at = signal, view, slice(tally[signal])
            touched = bins[signal, starts[view] + _touched(places[at], lengths[view], taps)]
            total += (touched * weights[at]).sum(1) * phases[at].conj()
        product[signal, : tally[signal]] = gain * total
        if iteration >= 0:
            slope = listed(gradient, tally, signal)
            history[signal, iteration, :_SIZE] = power(slope).sum(), gain * (slope.conj() * total).real.sum()


def advance(
    values: ndarray,
    gradient: ndarray,
    product: ndarray,
    direction: ndarray,
    direction_product: ndarray,
    bins: ndarray,
    starts: ndarray,
    views: int,
    gain: float,
    moments: ndarray,
    signal_moments: ndarray,
    tolerance: float,
    neumann: int,
    tally: ndarray,
    history: ndarray,
    iteration: int,
) -> None:
    for signal in _running(history, iteration):
        now, before = history[signal, iteration], history[signal, iteration - 1]
        slope, curvature = now[_GRADIENT_POWER], now[_CURVATURE]
        first_misfit = gain * moments[signal, :views, 0].sum()
        misfit = before[_MISFIT] if iteration else first_misfit
        enough = max(1e-3 * (misfit - 1e-13 * first_misfit), tolerance * gain * signal_moments[signal, :views, 0].sum())
        if not slope > enough or (neumann and iteration and slope > before[_GRADIENT_POWER]):
            continue
        momentum, size = 0.0, 1.0
        if not neumann:
            if iteration:
                momentum = slope / before[_GRADIENT_POWER]
                curvature -= momentum * slope / before[_SIZE]
            if not curvature > 1e-6 * slope:
                continue
            size = slope / curvature
        now[_SIZE], now[_MISFIT] = size, misfit - (2 * slope - curvature if neumann else size * slope)
        at = signal, slice(tally[signal])
        direction[at] = gradient[at] + momentum * direction[at]
        direction_product[at] = product[at] + momentum * direction_product[at]
        values[at] += size * direction[at]
        gradient[at] -= size * direction_product[at]
        bins[signal, : starts[views]] = 0


def prune(
    old_indices: ndarray,
    old_values: ndarray,
    old_tally: ndarray,
    moments: ndarray,
    signal_moments: ndarray,
    views: int,
    gain: float,
    error_gain: float,
    equations: float,
    significance: float,
    peak_share: float,
    precision: float,
    largest_floor: float,
    peaks: ndarray,
    strict: int,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
) -> None:
    for signal, count in enumerate(old_tally):
        rms = np.sqrt(gain * signal_moments[signal, :views, 0].sum())
        error = np.sqrt(gain * moments[signal, :views, 0].sum() * error_gain) / max(1 - count / equations, 0.2)
        if strict:
            level = max(significance * error, peak_share * np.sqrt(moments[signal, :views, 2].max(initial=0)))
        else:
            level = max(2.5 * error, min(significance * error, 0.2 * rms / np.sqrt(count + 1)))
        level = max(level, min(precision * rms, largest_floor / max(float(peaks[signal]), 1e-300)))
        kept = np.flatnonzero(power(old_values[signal, :count]) > level**2)
        append(indices, values, tally, signal, old_indices[signal, kept], old_values[signal, kept])
