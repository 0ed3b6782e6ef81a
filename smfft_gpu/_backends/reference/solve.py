"""See solve.cu and footprint.h."""

from __future__ import annotations

import numpy as np
import scipy
from numpy import ndarray

from .common import append, dot, listed, nearest_bin, phasor, power, split_position

_MOST_ITERATIONS = 64
_NO_PRUNING, _STRICT_PRUNING = 0, 2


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
    place_count: int,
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
    for signal, view in np.ndindex(len(tally), place_count):
        at = signal, slice(tally[signal]), view
        places[at], phases[at], tap_weights = _locate(
            listed(indices, tally, signal), steps[view], shifts[view], middle, folds, lengths[view], taps, polynomials
        )
        if taps > 1:
            weights[at] = tap_weights


def sum_moments_apart(
    apart: ndarray,
    bins: ndarray,
    starts: ndarray,
    views: int,
    steps: ndarray,
    shifts: ndarray,
    lengths: ndarray,
    folds: ndarray,
    taps: int,
    polynomials: ndarray,
    indices: ndarray,
    tally: ndarray,
) -> None:
    """Of check.cu."""
    for signal, view in np.ndindex(len(tally), views):
        own, terms = bins[signal, starts[view] : starts[view + 1]], listed(indices, tally, signal)
        places, *_ = _locate(terms, steps[view], shifts[view], 0, folds, lengths[view], taps, polynomials)
        own[_touched(places, lengths[view], taps)[:, taps // 4 : taps - taps // 4]] = 0
        powers = power(own)
        apart[signal, view] = powers.sum(), np.square(powers).sum(), powers.max(), np.count_nonzero(powers)


def list_terms(
    offered_indices: ndarray,
    offered_values: ndarray,
    levels: ndarray,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
) -> None:
    for signal, offered in enumerate(offered_values):
        kept = power(offered) > levels[signal]
        own = offered_indices[signal] if offered_indices.ndim == 3 else offered_indices
        append(indices, values, tally, signal, own[kept], offered[kept])


def sparse_matrix(
    fit_views: ndarray, places: ndarray, phases: ndarray, weights: ndarray | None = None
) -> scipy.sparse.csc_array:
    """B, from some terms' rows."""
    rows, entries = [], []
    for view, (start, _, length, first, width) in enumerate(fit_views.tolist()):
        if weights is None:
            rows.append(start + places[:, view].sum(1, keepdims=True) + np.arange(width))
            entries.append(phases[:, first : first + width])
        else:
            rows.append(start + _touched(places[:, view], length, weights.shape[2]))
            entries.append(phases[:, first, None] * weights[:, view])
    data = np.hstack(entries)
    layout = np.hstack(rows).ravel(), np.arange(len(data) + 1) * data.shape[1]
    return scipy.sparse.csc_array((data.ravel(), *layout), (fit_views[-1, 1], len(data)))


def subtract_placed_terms(
    residual: ndarray, fit_views: ndarray, places: ndarray, phases: ndarray, values: ndarray, tally: ndarray
) -> None:
    """Of lattices.cu."""
    for signal, count in enumerate(tally.tolist()):
        residual[signal] -= (
            sparse_matrix(fit_views, places[signal, :count], phases[signal, :count]) @ values[signal, :count]
        )


def _compute_values(
    values: ndarray,
    matrix: scipy.sparse.csc_array,
    left: ndarray,
    shares: ndarray,
    rounding: float,
    settled: float,
    neumann: int,
) -> float:
    adjoint, direction, before = matrix.conj().T, np.zeros_like(values), np.inf
    for _ in range(_MOST_ITERATIONS):
        gradient = adjoint @ (shares * left)
        slope = power(gradient).sum()
        if not slope > max(settled * len(values) * (shares * power(left)).sum(), rounding) or (
            neumann and slope > before
        ):
            break
        direction = gradient if neumann else gradient + slope / before * direction
        image = matrix @ direction
        curvature = (shares * power(image)).sum()
        if not (neumann or curvature > 1e-6 * slope):
            break
        size, before = 1 if neumann else slope / curvature, slope
        values += size * direction
        left -= size * image
    return (shares * power(left)).sum()


def fit_values(
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    places: ndarray,
    phases: ndarray,
    weights: ndarray,
    tap_count: int,
    residual: ndarray,
    fit_views: ndarray,
    shares: ndarray,
    observed_moments: ndarray,
    tolerance: float,
    settled: float,
    neumann: int,
    peaks: ndarray,
    error_gain: float,
    equations: float,
    significance: float,
    peak_share: float,
    precision: float,
    largest_floor: float,
    pruning: int,
) -> None:
    bin_shares, rows = (
        shares.repeat(fit_views[:, 1] - fit_views[:, 0]),
        [places, phases, weights][: 2 + (tap_count > 1)],
    )
    for signal, count in enumerate(tally.tolist()):
        left, own = residual[signal, : len(bin_shares)], values[signal, :count]
        signal_power = shares @ observed_moments[signal, : len(shares), 0]
        matrix = sparse_matrix(fit_views, *(array[signal, :count] for array in rows))
        misfit = _compute_values(own, matrix, left, bin_shares, tolerance * signal_power, settled, neumann)
        if pruning == _NO_PRUNING:
            continue
        rms, error = np.sqrt(signal_power), np.sqrt(misfit * error_gain) / max(1 - count / equations, 0.2)
        if pruning == _STRICT_PRUNING:
            level = max(significance * error, peak_share * np.sqrt((bin_shares * power(left)).max() / shares.max()))
        else:
            level = max(2.5 * error, min(significance * error, 0.2 * rms / np.sqrt(count + 1)))
        level = max(level, min(precision * rms, largest_floor / max(float(peaks[signal]), 1e-300)))
        kept = power(own) > level**2
        if kept.all():
            continue
        left += matrix @ (own * ~kept)
        tally[signal] = fewer = kept.sum()
        for array in indices, values, *rows:
            array[signal, :fewer] = array[signal, :count][kept]
        _compute_values(own[:fewer], matrix[:, kept], left, bin_shares, tolerance * signal_power, settled, neumann)
