"""One signal's evidence and verdict, as Python sees them. kernels/judge/evidence.h defines each field."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import Any, NamedTuple

from .._backends import KERNEL


class Sizes(NamedTuple):
    norm: float
    smallest: float
    violation: float
    stray: float
    slope: float = 0.0
    steepest: float = 0.0


class Unfitted(NamedTuple):
    noise: float
    tallest: float
    spread: float
    crowd: float
    bins: float
    views: float


class Fitted(NamedTuple):
    noise: float
    tallest: float


class Misfit(NamedTuple):
    samples: int = 0
    rms: float = 0.0
    worst: float = 0.0
    peers: float = 0.0
    place: int = 0

    @classmethod
    def of_powers(cls, count: int, total: float, squares: float, largest: float, unit: float) -> Misfit:
        """From the sum of the misfits' powers in some unit, the sum of their squares, and the largest."""
        if not total:
            return cls(count)
        peers = max(1.0, squares / max(largest * largest, 1e-300))
        return cls(count, unit * math.sqrt(total / count), unit * math.sqrt(largest), peers)

    @property
    def effective_samples(self) -> float:
        """The number of equal misfits that would fix their RMS as well as these do."""
        return (self.samples * (self.rms / self.worst) ** 2) ** 2 / self.peers if self.worst else math.inf

    def pooled(self, other: Misfit) -> Misfit:
        larger, smaller = (self, other) if self.worst >= other.worst else (other, self)
        count = self.samples + other.samples
        if not larger.worst:
            return Misfit(count)
        rms = math.hypot(*(each.rms * math.sqrt(each.samples / count) for each in (self, other)))
        peers = larger.peers + smaller.peers * (smaller.worst / larger.worst) ** 4
        return Misfit(count, rms, larger.worst, peers, larger.place)


class Quantum(NamedTuple):
    """Its fields may be arrays, with an entry for each of some signals."""

    step: Any = 0.0
    rms: Any = 0.0


class Evidence(NamedTuple):
    terms: int
    sizes: Sizes
    signal: float
    peak: float
    check: Unfitted
    fit: Fitted
    spots: Misfit = Misfit()
    others: Misfit = Misfit()
    scan: Misfit = Misfit()
    quantum: Quantum = Quantum()
    basis: int = KERNEL.OTHER_SAMPLES
    evenness: int = KERNEL.UNTESTED

    @classmethod
    def of_record(cls, fields: tuple) -> Evidence:
        terms, sizes, signal, peak, *parts, basis, evenness = fields
        sizes, *parts = map(tuple.__new__, (Sizes, Unfitted, Fitted, Misfit, Misfit, Misfit, Quantum), (sizes, *parts))
        return cls._make((terms, sizes, signal, peak, *parts, basis, evenness))


class Doubt(IntEnum):
    NONE = KERNEL.NO_DOUBT
    SIGNED = KERNEL.SIGNED
    OUTSIDE = KERNEL.OUTSIDE
    NOT_FINITE = KERNEL.NOT_FINITE
    OVERFIT = KERNEL.OVERFIT
    OUTLIERS = KERNEL.OUTLIERS
    PEAKS = KERNEL.PEAKS
    NOISE = KERNEL.NOISE
    UNCONFIRMED = KERNEL.UNCONFIRMED
    UNCHECKED = KERNEL.UNCHECKED
    TOO_FEW = KERNEL.TOO_FEW
    ROUGH = KERNEL.ROUGH


LAST_FINAL_DOUBT = KERNEL.NOT_FINITE


class Verdict(NamedTuple):
    threshold: float
    unseen: float
    noise: float
    residual: float
    floor: float
    turn: float
    doubt: Doubt
    rest: int
    reach: int
    holds: bool
    white: bool
    explained: bool
    clear: bool
    signed_terms: bool
    needs_evenness: bool
    ready: bool

    @classmethod
    def of_record(cls, fields: tuple) -> Verdict:
        threshold, unseen, noise, residual, floor, turn, doubt, *others = fields
        return cls(threshold, unseen, noise, residual, floor, turn, _DOUBTS[doubt], *others)

    @property
    def final(self) -> bool:
        """No search can change it."""
        return self.doubt <= LAST_FINAL_DOUBT

    @property
    def only_rounding_is_left(self) -> bool:
        return self.rest <= KERNEL.ROUNDED_PHASES


_DOUBTS = sorted(Doubt)
