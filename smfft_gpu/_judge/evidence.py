"""What the samples say about a list of terms. Amplitudes are in the units of the samples."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._backends import Array
from .._core.arrays import to_host
from .._results.spectrum import Support
from .._sampling.points import Points
from .precision import ROUNDING_SLACK, Precision
from .quantisation import Quantum

if TYPE_CHECKING:
    from .readings import Reading

# Even a full list of terms absorbs only a third of the noise in the fit views, so a tenth is too little to be left.
_OVERFIT_RATIO = math.sqrt(10)
_NOT_QUANTISED = Quantum()


class Misfit(NamedTuple):
    """How far a number of single samples lie from the terms.

    Attributes:
        worst: The largest misfit.
        peers: About how many misfits are of that size, the worst included.
        witness: The points among which the worst lies, and its number there.
    """

    samples: int = 0
    rms: float = 0.0
    worst: float = 0.0
    peers: float = 0.0
    witness: tuple[Points, int] | None = None

    @classmethod
    def of_powers(cls, count: int, total: float, squares: float, largest: float, unit: float) -> Misfit:
        """From the sum of the misfits' powers in some unit, the sum of their squares, and the largest."""
        if not total:
            return cls(count)
        peers = max(1.0, squares / max(largest * largest, 1e-300))
        return cls(count, unit * math.sqrt(total / count), unit * math.sqrt(largest), peers)

    @property
    def bulk(self) -> float:
        """The RMS without the worst."""
        share = (self.worst / self.rms) ** 2 / self.samples if self.rms else 0.0
        return self.rms * math.sqrt(max(1 - share, 0))

    @property
    def effective_samples(self) -> float:
        """The number of equal misfits that would fix their RMS as well as these do."""
        return (self.samples * (self.rms / self.worst) ** 2) ** 2 / self.peers if self.worst else math.inf

    def among(self, points: Points, copy: Points) -> Misfit:
        """With its witness moved to a lasting copy of these points."""
        return self._replace(witness=(copy, self.witness[1])) if self.witness and self.witness[0] is points else self

    def pooled(self, other: Misfit) -> Misfit:
        larger, smaller = (self, other) if self.worst >= other.worst else (other, self)
        count = self.samples + other.samples
        if not larger.worst:
            return Misfit(count)
        rms = math.hypot(*(each.rms * math.sqrt(each.samples / count) for each in (self, other)))
        peers = larger.peers + smaller.peers * (smaller.worst / larger.worst) ** 4
        return Misfit(count, rms, larger.worst, peers, larger.witness)


class Surplus(NamedTuple):
    """The terms of an approximation that may not be returned.

    Attributes:
        outside, past_terms: The l2 norms of those outside the shape, and of the others past the largest `terms`.
        least_kept: The size of the last of those largest ones; 0 if there are fewer.
    """

    outside: float = 0.0
    past_terms: float = 0.0
    least_kept: float = 0.0

    @property
    def norm(self) -> float:
        return math.hypot(self.outside, self.past_terms)


class Evidence(NamedTuple):
    """
    Attributes:
        terms, norm, smallest: The terms' number, their l2 norm, and the size of the least.
        violation: The farthest that a value lies from the nonnegative reals.
        signal, peak: The RMS of the samples, and the largest.
        noise: The RMS of the residual in the views, which includes any terms that are missing.
        fit_noise, fit_tallest: The same, and the tallest residual bin, in just the views that were fitted.
        tallest: The largest term that the residual of the check views shows.
        spread: The standard deviation that noise adds to a bin there.
        crowd: About how many terms make the residual's peaks; 0 if it has none, as for white noise.
        bins, views: The independent bins in one check view, and the number of those views. Both are
            infinite for the residual of a dense FFT.
        spots: The misfit at single elements that are spread evenly over a stored array.
        others: The misfit at all other samples, once they have been compared.
        scan: The RMS misfit of each slab of a stored array, once it has been scanned.
        stray: The size of the largest term whose index lies outside the shape.
        folded: The views are those of a fold: the one that was searched or, once there is a `scan`, the scan's.
        even: Whether the residual is spread evenly over the elements, once that has been looked at.
        quantum: That of the samples, if it was looked for.
        real, surplus, witnesses: For an approximation: whether its samples are real, what it has too many, and the
            effective number of the samples that measure its error.
    """

    terms: int
    norm: float
    smallest: float
    violation: float
    signal: float
    peak: float
    precision: Precision
    noise: float
    fit_noise: float
    fit_tallest: float
    tallest: float
    spread: float
    crowd: float
    bins: float
    views: float
    spots: Misfit = Misfit()
    others: Misfit = Misfit()
    scan: Misfit = Misfit()
    stray: float = 0.0
    folded: bool = False
    even: bool | None = None
    quantum: Quantum = _NOT_QUANTISED
    real: bool = False
    surplus: Surplus = Surplus()
    witnesses: float = math.inf

    @property
    def complete(self) -> bool:
        """Every coefficient was computed, so nothing more can be learnt."""
        return self.bins == math.inf

    @property
    def has_seen_all(self) -> bool:
        return self.complete or self.scan.samples > 0

    @property
    def unchecked(self) -> bool:
        """It comes only from the samples that the terms were fitted to."""
        return self.folded and not self.scan.samples

    @property
    def white(self) -> bool:
        """The residual has no peaks, or only those of quantisation."""
        return not self.crowd or self.quantum.explains(self.noise, self.tallest, self.smallest)

    @property
    def explained(self) -> bool:
        """The terms have over half of the power."""
        return self.noise < self.norm or not self.noise

    @property
    def floor(self) -> float:
        """A term up to this size is rounding."""
        return self.signal * self.precision.floor(self.noise / self.signal) if self.signal else 0.0

    @property
    def finest_residual(self) -> float:
        """What may be left of exact samples."""
        return ROUNDING_SLACK * self.precision.fine * self.signal

    @property
    def overfit(self) -> bool:
        """The fit views are matched far better than the check views."""
        return self.noise > math.hypot(_OVERFIT_RATIO * self.fit_noise, self.finest_residual)

    def farthest_point(self, cells: int | tuple[int, ...], sign: int = 1) -> tuple[int, ...] | None:
        """Of the points that were compared, the one that lies farthest from the terms, in units of 1 / cells.

        With the transform's `sign`, it is mirrored as patterns lay it out.
        """
        if (place := self.spots.pooled(self.others).witness) is None:
            return None
        points, number = place
        return tuple(np.rint(to_host(points.coordinates(number, number + 1))[0] * cells * sign).astype(int).tolist())


class Proposal(NamedTuple):
    """One signal's terms, in order, and the evidence on them.

    Attributes:
        values: In the units of the result, which are `options.scale` times those of the samples.
        reading: The samples that the attempt read, unless it read them all.
        rounds: How often it searched them.
        overflowed: The search offered more candidates than the list holds.
        caution: A warning that goes with these terms.
        notes: Whatever the search wants to know for its next attempt.
        real_parts, scanned: Those of the values, contiguous, and what the full check finds, if a batch had them
            made at once.
    """

    support: Array | Support
    values: Array
    evidence: Evidence
    reading: Reading | None = None
    rounds: int = 1
    overflowed: bool = False
    caution: str | None = None
    notes: Any = None
    real_parts: Array | None = None
    scanned: Misfit | None = None
