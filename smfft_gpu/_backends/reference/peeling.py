"""See peeling.cu."""

from __future__ import annotations

from itertools import cycle, islice

import numpy as np
from numpy import ndarray

from .common import TURN_UNIT, power, within
from .lattices import Lattice, members

_MOST_SWEEPS = 1024
_SPENT = 1e300


def _read_indices(
    lattice: Lattice, records: ndarray, bins: ndarray, extents: ndarray, on_grid: int
) -> tuple[ndarray, ndarray]:
    """The index of a lone term in each record, and whether it is in range and belongs in its bin."""
    lows, sizes = extents.T
    indices, angles = np.tile(lows, (len(bins), 1)), np.angle(records * records[:, :1].conj()) / (2 * np.pi)
    for shift, (first, last, reach, multiple, back) in enumerate(lattice.shifts[1:].tolist(), 1):
        indices[:, lattice.strides[first, 0]] -= back
        turns = angles[:, shift] - lattice.turn_of(shift, indices).view(np.int64) * TURN_UNIT
        packed = np.rint(turns % 1 * (reach / multiple)).astype(np.int64)
        for axis, weight, radix in lattice.strides[first:last, :3].tolist():
            packed, digit = np.divmod(packed, radix)
            indices[:, axis] += digit * weight
    sound = np.ones(len(bins), bool)
    for fold, digit in reversed(list(enumerate(np.unravel_index(bins, lattice.orders)))):
        missing = (digit - lattice.digit(fold, indices)) % lattice.orders[fold]
        if lattice.pivots[fold] >= 0:
            indices[:, lattice.pivots[fold]] += missing
        else:
            sound &= missing == 0
    return ((indices - lows) % sizes + lows, sound) if on_grid else (indices, sound & within(indices, extents))


def _lone_terms(
    lattice: Lattice, records: ndarray, bins: ndarray, variances: ndarray, extents: ndarray, on_grid: int
) -> tuple[ndarray, ndarray, ndarray]:
    """Those of the bins that hold one term, with its index and value."""
    powers, tolerances = power(records[bins]), (2 * len(lattice.shifts) + 8) * variances
    agree = ((powers - powers[:, :1]) ** 2 <= 4 * tolerances[:, None] * (powers + powers[:, :1])).all(1)
    hopeful = agree & (powers.mean(1) > lattice.least_snr**2 * variances)
    bins, tolerances = bins[hopeful], tolerances[hopeful]
    if not len(bins):
        return bins, np.zeros((0, len(extents)), np.int64), np.zeros(0, complex)
    indices, sound = _read_indices(lattice, records[bins], bins, extents, on_grid)
    turned = records[bins] * lattice.phases(indices).conj()
    values = turned.mean(1)
    sound &= power(turned - values[:, None]).sum(1) <= tolerances
    return bins[sound], indices[sound], values[sound]


def peel_lattices(
    lattices: ndarray,
    lattice_folds: ndarray,
    lattice_shifts: ndarray,
    lattice_strides: ndarray,
    directions: ndarray,
    extents: ndarray,
    on_grid: int,
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    places: ndarray,
    phases: ndarray,
    residual: ndarray,
    shares: ndarray,
    observed_moments: ndarray,
    gains: ndarray,
    tested: ndarray,
    peaks: ndarray,
    noise: float,
    rounding: float,
) -> None:
    every = members(lattices, lattice_folds, lattice_shifts, lattice_strides, directions)
    gains[...], tested[...] = np.repeat(1 / lattices[:, 4], lattices[:, 4]), 0
    for signal in range(len(tally)):
        scaled_noise = min(noise / max(float(peaks[signal]), 1e-300), 1e100)
        noise_power = scaled_noise**2 + rounding**2 * (shares @ observed_moments[signal, :, 0])
        records = [residual[signal, each.samples].reshape(each.bins, -1) for each in every]
        own_gains, own_tested = (np.split(array[signal], lattices[1:, 1]) for array in (gains, tested))
        owners: dict[bytes, int] = {}
        idle = 0
        for number, lattice in islice(cycle(enumerate(every)), _MOST_SWEEPS * len(every)):
            if idle == len(every):
                break
            changed = np.flatnonzero(own_tested[number] < own_gains[number])
            variances = own_tested[number][changed] = own_gains[number][changed]
            bins, found, amplitudes = _lone_terms(
                lattice, records[number], changed, variances * noise_power, extents[number], on_grid
            )
            idle = 1 if len(bins) else idle + 1
            if not len(bins):
                continue
            own_tested[number][bins] = _SPENT
            terms = [owners.setdefault(index.tobytes(), len(owners)) for index in found]
            values[signal, tally[signal] : len(owners)], tally[signal] = 0, len(owners)
            indices[signal, terms] = found
            values[signal, terms] += amplitudes
            for other, each in enumerate(every):
                touched, own_phases = each.bin_of(found), each.phases(found)
                places[signal, terms, other, 0] = touched * len(each.shifts)
                phases[signal, terms, each.first_shift : each.first_shift + len(each.shifts)] = own_phases
                np.subtract.at(records[other], touched, amplitudes[:, None] * own_phases)
                if other != number:
                    np.add.at(own_gains[other], touched, own_gains[number][bins] / len(lattice.shifts))
