"""Fitting neighbouring lines together, by least squares on the plain bins around them.

In white noise that is the most likely fit. What leaks in from far away is smooth, so a parabola through the bins
takes it up, and no window has to give up accuracy. Clusters of one size are fitted side by side, along the first axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy import ndarray

from .record import Lines, Remainder, hann_of, power_of

# The bins on each side of a steady line. They hold nine tenths of what the record says about its frequency.
MARGIN = 8
# Lines this many bins apart, and half widths, are fitted together, up to this many.
_LINK, _MOST_LINES = 6, 8
_MOST_MARGIN = 2**12
# Steady lines this close together add up to any slowly changing one.
_ENVELOPE_SPACING = 0.4
# A cluster allows for this many unsteady peaks, with this many such lines each.
_MOST_UNSTEADY, _ENVELOPE_LINES = 2, 4
# In bins and half widths: the longest step, and one that is short enough to end with.
_LONGEST_STEP, _LAST_STEP = 0.4, 1e-6
# A step has gained much if it leaves under this share of the least misfit so far.
_LEAST_PROGRESS = 0.75
_MOST_STEPS, _RIDGE = 12, 1e-14
# The half width of a line that grows by 10^8.
_MOST_GROWTH = 3


def responses(poles: ndarray, places: ndarray, length: int) -> tuple[ndarray, ndarray]:
    """The bins of lines of amplitude 1, along a new last axis; and their derivatives by the poles."""
    whole = np.rint(poles.real)
    fractions = np.where(poles == whole, 1e-30, poles - whole)[..., None]
    distances = (whole[..., None] - places + length // 2) % length - length // 2
    rise, run = np.expm1(2j * np.pi * fractions), np.expm1(2j * np.pi / length * (distances + fractions))
    inverse = 1 / (length * run)
    bins = rise * inverse
    slopes = np.where(abs(inverse) > 1e6, (length - 1) / (2 * length), (1 + rise - bins * (1 + run)) * inverse)
    return bins, 2j * np.pi * slopes


def _orthonormal(rows: ndarray) -> ndarray:
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions * (sizes > 1e-7 * sizes[:, :1])[..., None]


def _without(rows: ndarray, directions: ndarray) -> ndarray:
    return rows - (rows @ directions.conj().swapaxes(1, 2)) @ directions


def _gram(columns: ndarray) -> ndarray:
    parts = columns.view(float)
    gram = parts @ parts.swapaxes(1, 2)
    diagonal = np.einsum("cii->ci", gram)
    diagonal *= 1 + _RIDGE
    diagonal += 1e-100
    return gram


def _solve(columns: ndarray, target: ndarray) -> ndarray:
    """Real weights for (clusters, columns, bins)."""
    return np.linalg.solve(_gram(columns), columns.view(float) @ target.view(float)[..., None])[..., 0]


class Clusters:
    """
    Attributes:
        places, data: (clusters, bins). The data hold the cluster's own lines, but no others and no background.
        poles, amplitudes: (clusters, lines).
        misfit: The data less the lines.
    """

    def __init__(self, left: Remainder, places: ndarray, background: ndarray, decay: bool) -> None:
        self._left, self.places, self._background, self._decay = left, places, background, decay
        self.data = self.misfit = self._clear(left.damping * left.at(places)[:, None])[:, 0]
        self.poles = self.amplitudes = np.zeros((len(places), 0), complex)

    def _clear(self, rows: ndarray) -> ndarray:
        return _without(rows, self._background)

    def _columns(self, poles: ndarray) -> tuple[ndarray, ndarray]:
        """For the amplitudes' real parts and then their imaginary ones. And for each line and its mirror image, the
        derivatives by the poles."""
        both = np.stack([poles, -poles.conj()]) if self._left.real else poles[None]
        bins, slopes = responses(both, self.places[:, None], self._left.length)
        mirrored = bins[1] if self._left.real else 0
        return self._clear(np.concatenate([bins[0] + mirrored, 1j * (bins[0] - mirrored)], axis=1)), slopes

    def _jacobian(self, linear: ndarray, slopes: ndarray) -> ndarray:
        own = self.amplitudes[..., None] * slopes[0]
        mirrored = self.amplitudes.conj()[..., None] * slopes[1] if self._left.real else 0
        moves = np.concatenate([own - mirrored, 1j * (own + mirrored)], axis=1) if self._decay else own - mirrored
        return np.concatenate([linear, self._clear(moves)], axis=1)

    def put_back(self, poles: ndarray, amplitudes: ndarray) -> None:
        """The lines that were taken out of the remainder."""
        weights = np.concatenate([amplitudes.real, amplitudes.imag], axis=1)
        self.data = self.data + (weights[:, None] @ self._columns(poles)[0])[:, 0]

    def fit(self, poles: ndarray, patience: int = 0) -> None:
        """Gauss-Newton steps from these poles, until no cluster has gained much in more than `patience` of them."""
        count, before = poles.shape[1], np.inf
        for step in range(_MOST_STEPS + 1):
            linear, slopes = self._columns(poles)
            weights = _solve(linear, self.data)
            self.poles, self.amplitudes = poles, weights[:, :count] + 1j * weights[:, count:]
            self.misfit = self.data - (weights[:, None] @ linear)[:, 0]
            self._columns_of_fit, energies = self._jacobian(linear, slopes), self.energies
            patience -= not np.any(energies < _LEAST_PROGRESS * before)
            if step == _MOST_STEPS or patience < 0:
                return
            weights = _solve(self._columns_of_fit, self.misfit)
            moves = weights[:, 2 * count : 3 * count] + (1j * weights[:, 3 * count :] if self._decay else 0)
            longest = (abs(moves) / (1 + abs(poles.imag))).max(1)
            poles = poles + moves * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))[:, None]
            poles = poles.real + 1j * np.maximum(poles.imag, -_MOST_GROWTH)
            before = np.minimum(before, energies) * (longest > _LAST_STEP)

    def subset(self, which: ndarray) -> Clusters:
        background = self._background[which] if len(self._background) > 1 else self._background
        part = Clusters(self._left, self.places[which], background, self._decay)
        part.data, part.misfit = self.data[which], self.misfit[which]
        part.poles, part.amplitudes = self.poles[which], self.amplitudes[which]
        return part

    @property
    def energies(self) -> ndarray:
        return power_of(self.misfit).sum(1)

    def variances(self) -> tuple[ndarray, ndarray]:
        """Over the noise in a bin: twice that of each amplitude's size, and of each half width."""
        count, covariance = self.poles.shape[1], np.linalg.inv(_gram(self._columns_of_fit))
        diagonal, lines = np.einsum("cii->ci", covariance), np.arange(count)
        turn = np.exp(1j * np.angle(self.amplitudes))
        sizes = turn.real**2 * diagonal[:, :count] + turn.imag**2 * diagonal[:, count : 2 * count]
        sizes += 2 * turn.real * turn.imag * covariance[:, lines, lines + count]
        return abs(sizes), abs(diagonal[:, 3 * count :]) if self._decay else np.ones_like(sizes)

    def misfit_between(self, nearest: float, farthest: float, hann: bool) -> ndarray:
        """For each line, the misfit's mean power at these signed distances, which grow with its width.

        A wide line may have died away by the middle of a window, so it always gets the plain bins.
        """
        widths = np.maximum(1, self.poles.imag)[..., None]
        distances = (self.places[:, None, 1:-1] - self.poles.real[..., None]) / widths
        within, powers = (nearest <= distances) & (distances <= farthest), power_of(self.misfit[:, None, 1:-1])
        if hann:
            powers = np.where(widths > 1, powers, power_of(hann_of(self.misfit))[:, None])
        return (within * powers).sum(2) / np.maximum(within.sum(2), 1)

    def tallest_misfit(self, apart: float) -> ndarray:
        """The place where one more line would explain the most, at least this far from the others."""
        middle, reach = self.places.shape[1] // 2, self.places.shape[1] // 2 - 2
        offsets = np.arange(-reach, reach + 0.25, 0.5)
        bins = responses(offsets + 0j, np.arange(self.places.shape[1]) - middle, self._left.length)[0]
        trials = self.places[:, middle, None] + offsets
        is_apart = abs(trials[:, None] - self.poles.real[..., None]).min(1) >= apart
        return trials[np.arange(len(trials)), (power_of(self.misfit @ bins.conj().T) * is_apart).argmax(1)]

    def energies_with_envelope(self, places: ndarray, freedom: int) -> ndarray:
        """Of the misfit, if the line at each cluster's place could change slowly in this many ways."""
        return power_of(
            _without(
                self.misfit[:, None], _orthonormal(self._clear(_envelope(places, freedom, self.places, self._left)))
            )
        ).sum((1, 2))


def _envelope(centres: ndarray, count: int, places: ndarray, left: Remainder) -> ndarray:
    poles = centres[:, None] + _ENVELOPE_SPACING * (np.arange(count) - (count - 1) / 2) + 0j
    return responses(poles, places[:, None], left.length)[0]


def _background(places: ndarray, unsteady: ndarray, left: Remainder) -> ndarray:
    """Orthonormal rows for what is no concern of the clusters: leakage, the baseline and unsteady peaks."""
    length, width, middles = left.length, places.shape[1], places.mean(1)
    rows = [np.vander(np.linspace(-1, 1, width), 3).T[None] / width**0.5 * (width < length) + 0j]

    def is_near(centres: ndarray | float) -> ndarray:
        return abs((centres - middles + length / 2) % length - length / 2) < width / 2 + _LINK

    if (near := is_near(0)).any():
        rows += [each * near[:, None, None] for each in responses(np.zeros((1, 1), complex), places[:, None], length)]
    if left.real and (near := is_near(length / 2)).any():
        rows.append(responses(np.full((1, 1), length / 2 + 0j), places[:, None], length)[0] * near[:, None, None])
    for centres in unsteady[np.argsort(left.gaps(middles, unsteady))[:, :_MOST_UNSTEADY]].T:
        if (near := is_near(centres)).any():
            rows.append(_envelope(centres, _ENVELOPE_LINES, places, left) * near[:, None, None])
    count = max(map(len, rows))
    return _orthonormal(np.concatenate([np.broadcast_to(each, (count, *each.shape[1:])) for each in rows], axis=1))


def _chains(poles: ndarray) -> Iterator[ndarray]:
    """The numbers of the lines in each cluster. A long chain is cut at its widest gaps."""
    order = np.argsort(poles.real)
    widths = np.maximum(poles.imag[order], 1)
    gaps = np.diff(poles.real[order]) / np.maximum(widths[1:], widths[:-1])
    edges = [0, *(np.flatnonzero(gaps > _LINK) + 1).tolist(), len(order)]
    for first, last in pairwise(edges):
        while last - first > _MOST_LINES:
            cut = first + _MOST_LINES // 2 + int(gaps[first + _MOST_LINES // 2 - 1 : first + _MOST_LINES].argmax())
            yield order[first:cut]
            first = cut
        yield order[first:last]


def has_cut_chains(poles: ndarray) -> bool:
    places = np.sort(poles.real)
    return bool(np.any(places[_MOST_LINES:] - places[:-_MOST_LINES] <= _LINK * _MOST_LINES))


def _unrolled(lines: Lines, length: int) -> Lines:
    """A complex record's places lie on a circle. It is cut at the widest gap, so that no cluster is."""
    places = np.sort(lines.poles.real)
    last = places[np.diff(places, append=places[0] + length).argmax()]
    return lines._replace(poles=lines.poles - length * (lines.poles.real > last))


def gather(lines: Lines, unsteady: ndarray, left: Remainder, decay: bool) -> Iterator[tuple[Clusters, ndarray]]:
    """The clusters, not yet fitted, with the (clusters, lines) poles to start from. `left` lacks the lines."""
    groups: dict[tuple[int, int], list[ndarray]] = {}
    if len(lines.poles) and not left.real:
        lines = _unrolled(lines, left.length)
    half_widths = lines.poles.imag.tolist()
    for chain in _chains(lines.poles) if len(lines.poles) else ():
        widest = int(max(half_widths[line] for line in chain))
        groups.setdefault((len(chain), min(MARGIN << widest.bit_length(), _MOST_MARGIN)), []).append(chain)
    for (_, margin), chains in groups.items():
        own = lines.take(np.array(chains))
        lows, highs = own.poles.real.min(1), own.poles.real.max(1)
        width = min(int((highs - lows).max()) + 2 * margin + 1, left.length)
        places = np.rint((lows + highs) / 2).astype(int)[:, None] + np.arange(width) - width // 2
        clusters = Clusters(left, places, _background(places, unsteady, left), decay)
        if own.amplitudes.any():
            clusters.put_back(*own)
        yield clusters, own.poles
