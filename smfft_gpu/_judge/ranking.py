"""An approximation's terms in order of size, and the cut through them. A real function's stay in conjugate pairs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._core.arrays import to_host
from .._options import Options
from .._sampling.indices import keys_of, wrapped
from .._terms.lists import written_out
from .proposals import Proposal, Surplus
from .strays import inside


class Cut(NamedTuple):
    """The kept terms, in lexicographic order; the l2 norm of the others, and the size of their largest."""

    indices: ndarray
    values: ndarray
    lost: float
    largest_lost: float


def _with_mirror_images(indices: ndarray, values: ndarray, options: Options) -> tuple[ndarray, ndarray, float]:
    """A term and its mirror image each estimate the other. Also the farthest that any two lie from their mean."""
    both, estimates = np.concatenate([indices, wrapped(-indices, options)]), np.concatenate([values, values.conj()])
    _, firsts, places, counts = np.unique(keys_of(both), return_index=True, return_inverse=True, return_counts=True)
    sums = np.zeros(len(firsts), np.complex128)
    np.add.at(sums, places, estimates)
    return both[firsts], sums / counts, float(abs(sums[places] / 2 - estimates).max(initial=0))


class Ranking:
    """
    Attributes:
        outside: The indices of the terms outside the shape, the largest first.
    """

    def __init__(self, proposal: Proposal, options: Options) -> None:
        assert options.goal
        indices = to_host(written_out(proposal.support, options.shape, proposal.values))
        values, shape = to_host(proposal.values), np.array(options.shape)
        self._unit = proposal.evidence.sizes.norm or 1.0
        *mirrored, asymmetry = _with_mirror_images(indices, values, options)
        if paired := proposal.progress.real or asymmetry <= proposal.verdict.floor:
            indices, values = mirrored
        partners = wrapped(-indices, options) if paired else indices
        pairs, powers = np.minimum(keys_of(indices), keys_of(partners)), abs(values / self._unit) ** 2
        within = inside(indices, shape, options.centered) & inside(partners, shape, options.centered)
        order = np.lexsort((pairs, -powers, ~within))
        self._indices, self._values, self._powers, self._pairs = (
            indices[order],
            values[order],
            powers[order],
            pairs[order],
        )
        self._within, self._terms = int(within.sum()), options.goal.terms
        self.outside = self._indices[self._within :]

    def _splits_a_pair(self, count: int) -> bool:
        return 0 < count < self._within and self._pairs[count - 1] == self._pairs[count]

    def _largest(self, count: int) -> ndarray:
        """Flags for at most this many. Half a pair's place goes to a term that is its own mirror image."""
        count = min(count, self._within)
        kept = np.arange(len(self._powers)) < count - self._splits_a_pair(count)
        if self._splits_a_pair(count):
            _, firsts, sizes = np.unique(self._pairs[count - 1 : self._within], return_index=True, return_counts=True)
            kept[count - 1 + np.sort(firsts[sizes == 1])[:1]] = True
        return kept

    def _norm(self, powers: ndarray) -> float:
        return self._unit * math.sqrt(powers.sum())

    @property
    def surplus(self) -> Surplus:
        within, terms = self._within, self._terms or self._within + 1
        past_terms = self._powers[:within][~self._largest(terms)[:within]]
        least_kept = abs(self._values[terms - 1]) if terms <= within else 0.0
        return Surplus(self._norm(self._powers[within:]), self._norm(past_terms), float(least_kept))

    def cut(self, spare: float) -> Cut:
        """The fewest terms that lose at most `spare`, as far as `terms` and the shape allow."""
        lost_from = np.cumsum(self._powers[::-1])[::-1]
        count = int((lost_from > (spare / self._unit) ** 2).sum())
        count += self._splits_a_pair(count)
        kept = self._largest(min(count, self._terms or count))
        indices, values = self._indices[kept], self._values[kept]
        order = np.lexsort(indices.T[::-1])
        largest_lost = float(abs(self._values[~kept]).max(initial=0))
        return Cut(indices[order], values[order], self._norm(self._powers[~kept]), largest_lost)
