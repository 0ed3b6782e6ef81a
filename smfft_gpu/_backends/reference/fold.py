"""See fold.cu and match.cu."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .common import array_at, power, waves

_FLOOR_PROBES, _PROBE_STEP, _FLOOR_REACH, _FLOOR_BIAS = 2048, 2654435761, 1.5, 0.9966
_MOST_IN_A_BIN, _MOST_PICKS = 8, 12
_SCORES_AT_ONCE = 2**20


def _digits(orders: ndarray, bins: ndarray) -> ndarray:
    return np.stack(np.unravel_index(bins, orders), 1)


def _mirrors(orders: ndarray) -> ndarray:
    return np.ravel_multi_index(tuple(-_digits(orders, np.arange(orders.prod())).T), orders, "wrap")


def _inverse(peak: float) -> float:
    return 1 / max(peak, 1e-300)


def gather_fold(
    folded: ndarray,
    real: int,
    peaks: ndarray,
    array: ndarray,
    signal_offsets: ndarray,
    sizes: ndarray,
    orders: ndarray,
    generators: ndarray,
    shifts: ndarray,
) -> None:
    elements = _digits(orders, np.arange(orders.prod())) @ generators
    cells = tuple((elements.T[:, :, None] + shifts[:, None]) % sizes[:, None, None])
    for signal, offset in enumerate(signal_offsets.tolist()):
        parts = array_at(array, offset)[cells].astype(float if real else complex, order="C").view(float)
        peaks[signal] = abs(parts).max()
        folded[signal].view(folded.real.dtype)[...] = parts / len(elements)


def measure_fold(
    energies: ndarray,
    moments: ndarray,
    marks: ndarray,
    peaks: ndarray,
    folded: ndarray,
    width: int,
    real: int,
    orders: ndarray,
) -> None:
    for signal, peak in enumerate(peaks.tolist()):
        with np.errstate(all="ignore"):
            own = np.square(folded[signal].view(folded.real.dtype).astype(float) * _inverse(peak)).sum(1) / width
            energies[signal] = own = (own + own[_mirrors(orders)]) / 2 if real else own
            apart = own[marks[signal] == 0]
            moments[signal] = (
                *(x for each in (own, apart) for x in (each.sum(), each @ each, each.max(initial=0))),
                len(apart),
            )


def subtract_from_fold(
    folded: ndarray,
    real: int,
    marks: ndarray,
    responses: ndarray,
    gain: float,
    indices: ndarray,
    tally: ndarray,
    orders: ndarray,
    hashes: ndarray,
) -> None:
    for signal, count in enumerate(tally.tolist()):
        bins = np.ravel_multi_index(tuple(hashes @ indices[signal, :count].T), orders, "wrap")
        own = responses[signal, :count] * gain
        with np.errstate(all="ignore"):
            np.subtract.at(
                folded[signal], bins, (own[:, ::2] + 1j * own[:, 1::2] if real else own).astype(folded.dtype)
            )
        np.add.at(marks[signal], bins, 1)


def find_floor(
    floors: ndarray,
    energies: ndarray,
    moments: ndarray,
    peaks: ndarray,
    loud: float,
    rounding: float,
    spur: float,
    dither: float,
) -> None:
    bins = energies.shape[1]
    places = np.arange(_FLOOR_PROBES) * _PROBE_STEP % bins if bins > _FLOOR_PROBES else np.arange(bins)
    for signal, (total, _, noise, *_) in enumerate(moments.tolist()):
        probes, before = energies[signal, places], np.inf
        while noise < 0.99 * before:
            quiet = probes[probes <= _FLOOR_REACH * noise]
            before, noise = noise, quiet.sum() / max(len(quiet), 1) / _FLOOR_BIAS
        spurs = min(spur * _inverse(float(peaks[signal])), 1) ** 2
        least = max(rounding * total, spurs * (noise * bins < dither * spurs))
        floors[signal] = noise, least, np.sum(energies[signal] > loud * noise + least)


class _Aliases:
    def __init__(self, sizes: ndarray, shifts: ndarray, near: ndarray, far: ndarray) -> None:
        self.sizes, self.shifts, self.indices = sizes, shifts, (far[:, None] + near).reshape(-1, len(sizes))
        self._near, self._far = (self.waves_of(each).conj().astype(np.complex64) for each in (near, far))

    def waves_of(self, indices: ndarray) -> ndarray:
        """With the shifts in place of the last axis."""
        sizes = self.sizes[:, None]
        return waves((indices[..., None] % sizes * self.shifts % sizes / sizes).sum(-2))

    def best(self, rest: ndarray) -> ndarray:
        """For each row, the index whose wave has its largest share."""
        rest = (rest / abs(rest).max(1, keepdims=True)).astype(np.complex64)
        groups = np.array_split(rest, min(len(rest), 1 + len(rest) * len(self.indices) // _SCORES_AT_ONCE))
        scores = (abs((group[:, None] * self._far).reshape(-1, rest.shape[1]) @ self._near.T) for group in groups)
        return self.indices[np.concatenate([each.reshape(-1, len(self.indices)).argmax(1) for each in scores])]


def _fit_bins(measured: ndarray, lifted: ndarray, aliases: _Aliases, loud: float, least: float) -> tuple[ndarray, ...]:
    """For each bin: the indices and values of its terms, flags for the places that hold one, and the energy left."""
    count, shifts = measured.shape
    indices = np.zeros((count, _MOST_IN_A_BIN, lifted.shape[1]), np.int64)
    values, held = np.zeros(indices.shape[:2], complex), np.zeros(indices.shape[:2], bool)
    rest, live, centring = measured.copy(), np.arange(count), aliases.waves_of(lifted).conj()

    def settle(bins: ndarray) -> None:
        used = np.flatnonzero(held[bins].any(0)).max(initial=0) + 1
        columns = aliases.waves_of(indices[bins, :used]) * held[bins, :used, None]
        gram = columns.conj() @ columns.mT + np.eye(used) * ~held[bins, :used, None]
        values[bins, :used] = fitted = np.linalg.solve(gram, columns.conj() @ measured[bins, :, None])[..., 0]
        rest[bins] = measured[bins] - (fitted[:, None] @ columns)[:, 0]

    for _ in range(_MOST_PICKS):
        if not len(live := live[(power(rest[live]).mean(1) > loud) & ~held[live].all(1)]):
            break
        picked = lifted[live] + aliases.best(rest[live] * centring[live])
        clear = power((rest[live] * aliases.waves_of(picked).conj()).sum(1) / shifts) >= least
        live, places = live[clear], held[live[clear]].argmin(1)
        indices[live, places], held[live, places] = picked[clear], True
        changed = live
        while len(changed):
            settle(changed)
            faint = held & (power(values) < least)
            changed, held = np.flatnonzero(faint.any(1)), held & ~faint
    return indices, values, held, power(rest).mean(1)


def match_fold(
    indices: ndarray,
    values: ndarray,
    tally: ndarray,
    unmatched: ndarray,
    energies: ndarray,
    floors: ndarray,
    peaks: ndarray,
    folded: ndarray,
    real: int,
    sizes: ndarray,
    orders: ndarray,
    lifts: ndarray,
    near_indices: ndarray,
    far_indices: ndarray,
    shifts: ndarray,
    loud: float,
    significant: float,
    crowded: float,
    most_loud: int,
    lows: ndarray,
    sign: int,
) -> None:
    aliases, every = _Aliases(sizes, shifts, near_indices, far_indices), np.arange(energies.shape[1])
    mirrors = _mirrors(orders) if real else every
    for signal, (noise, least, loud_bins) in enumerate(floors.tolist()):
        left, levels = energies[signal].copy(), (loud * noise + least, max(significant * noise, least))
        bins = np.flatnonzero((left > levels[0]) & (every <= mirrors) & (loud_bins <= most_loud))
        measured = folded[signal, bins].astype(complex)
        if real:
            other = folded[signal, mirrors[bins]].astype(complex).conj()
            measured = np.stack([measured + other, -1j * (measured - other)], 2).reshape(len(bins), shifts.shape[1]) / 2
        found, fitted, held, rest = _fit_bins(
            measured * _inverse(float(peaks[signal])), _digits(orders, bins) @ lifts, aliases, *levels
        )
        resolved = rest <= crowded * noise + least
        left[bins[resolved]] = left[mirrors[bins[resolved]]] = rest[resolved]
        unmatched[signal] = left.sum(), np.nan_to_num(left).max(), np.sum(left > crowded * noise + least)
        held &= resolved[:, None]
        paired = held & (bins != mirrors[bins])[:, None]
        found, fitted = np.concatenate([found[held], -found[paired]]), np.r_[fitted[held], fitted[paired].conj()]
        tally[signal] = count = min(len(fitted), values.shape[1])
        indices[signal, :count], values[signal, :count] = (sign * found[:count] - lows) % sizes + lows, fitted[:count]
