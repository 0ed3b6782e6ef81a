"""Which terms the next fit gets, and their variances, from what the last one showed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._terms.chebyshev import MOST_DEGREE, Basis, labels_of, unit_sizes
from .posterior import Posterior
from .prior import Prior

# A fit has room for this many more terms than runs, up to this many. Its time grows with the square of their number.
_EXTRA_TERMS, _MOST_TERMS, _MOST_SUGGESTED = 500, 2000, 100
# A term that would lower the squared error by less than this share counts as noise, unless the terms are this few.
_NEGLIGIBLE, _LEAST_TERMS = 1e-6, 50
# More terms are listed than fit, to see how much variance is left out.
_SPARE = 1.3
# From these certainties on, a term keeps a variance of its own; and its degrees open the way to higher ones.
_KNOWN, _SHOWN = 0.02, 0.3
# A term's power stands out at this many times what its variance lets one expect, and this over the runs' number
# more: among few runs, a false term costs more.
_STANDS_OUT, _STANDS_OUT_OF_FEW, _LEAST_CERTAINTY = 7, 400, 1e-9
# Each axis starts with this many degrees, or with its part of this many.
_FIRST_TOP, _FIRST_TOPS_IN_ALL = 4, 40
# The probe multiplies this many terms by this many factors in all, on this many runs.
_PARENTS, _FACTORS, _LEAST_FACTORS_AN_AXIS, _PROBED_RUNS = 1000, 64, 3, 1000
# Relative to the output's variance. Less noise would only buy digits that nobody needs, with more fits.
_FIRST_NOISE, LEAST_NOISE = 0.1, 1e-22
# Of what is unexplained. With less, the misfits would sink into rounding, and say nothing of the error.
_LEAST_NOISE_SHARE = 1e-3


class Terms(NamedTuple):
    degrees: ndarray
    variances: ndarray

    def take(self, rows: ndarray) -> Terms:
        return Terms(self.degrees[rows], self.variances[rows])

    def followed_by(self, others: Terms) -> Terms:
        return Terms(*map(np.concatenate, zip(self, others, strict=True)))


def _probe(fit: Posterior, angles: ndarray) -> Terms:
    """Terms that the prior does not expect: those of the fit, times a factor on a new axis, that the misfits show."""
    output = fit.noises.argmax()
    angles, misfits = angles[:_PROBED_RUNS], fit.misfits[:_PROBED_RUNS, output]
    parents, (count, width) = fit.degrees[:_PARENTS], angles.shape
    top = max(_LEAST_FACTORS_AN_AXIS, _FACTORS // width)
    axes, steps = np.divmod(np.arange(width * top), top)
    factors = math.sqrt(2) * np.cos((steps + 1) * angles[:, axes])
    pulls = (Basis(parents).matrix(angles, unit_sizes(parents)) * misfits) @ factors * (parents[:, axes] == 0)
    rows, picks = np.nonzero(pulls**2 > 2 * math.log(pulls.size) * (misfits @ misfits))
    strongest = np.argsort(-abs(pulls[rows, picks]))[: count // 8]
    rows, picks = rows[strongest], picks[strongest]
    degrees = parents[rows]
    degrees[np.arange(len(rows)), axes[picks]] = steps[picks] + 1
    # The fit has taken up all but its freedom's share of a missing term.
    sizes = pulls[rows, picks] / count * len(fit.misfits) / fit.freedom
    return Terms(degrees, np.minimum(sizes**2, 1))


def _with_jumps(powers: ndarray, certainties: ndarray, runs: int) -> tuple[ndarray, ndarray]:
    """A term that stands out in spite of a small variance would take many fits to gain a large one. It gets the power
    and the certainty that it would end with, if no other term changed.
    """
    excess = powers / np.maximum(certainties, _LEAST_CERTAINTY)
    gains = np.maximum((1 - 1 / np.maximum(excess, 1)) / np.maximum(certainties, _LEAST_CERTAINTY), 1)
    gains[excess < _STANDS_OUT + _STANDS_OUT_OF_FEW / runs] = 1
    return powers * gains**2, certainties * gains


class Chooser:
    def __init__(self, width: int, noise: float = _FIRST_NOISE) -> None:
        self._prior, self._noise, self._unexplained = Prior(width), noise, 1.0
        self._tops = self._first_tops = np.full(width, max(_FIRST_TOP, _FIRST_TOPS_IN_ALL // width))
        self._mean = Terms(np.zeros((1, width), np.int64), np.ones(1))
        self._known = self._suggested = self._mean.take(np.arange(0))

    def choose(self, runs: int) -> tuple[Terms, float]:
        """The mean, and the other terms by falling variance; and the variance of the noise."""
        room = min(runs + max(_EXTRA_TERMS, 2 * len(self._tops)), _MOST_TERMS) - 1
        terms = self._known.followed_by(Terms(*self._prior.likeliest(int(_SPARE * room), self._tops)))
        distinct = np.unique(labels_of(terms.degrees), return_index=True)[1]
        # The prior is a guess for terms that no fit has shown, and they cannot hold more than is unexplained.
        guessed = distinct[distinct >= len(self._known.variances)]
        terms.variances[guessed] *= self._unexplained / max(terms.variances[guessed].sum(), self._unexplained)
        order = distinct[np.argsort(-terms.variances[distinct])]
        gains = runs * (terms.variances[order] / self._noise) ** 2
        count = np.clip((gains > _NEGLIGIBLE).sum(), _LEAST_TERMS, room)
        return self._mean.followed_by(terms.take(order[:count])), max(self._noise, terms.variances[order[count:]].sum())

    def suggest(self, terms: Terms) -> None:
        """The largest of these are in every fit from the next on."""
        self._suggested = terms.take(np.argsort(-terms.variances)[:_MOST_SUGGESTED])

    def learn(self, fit: Posterior, angles: ndarray) -> None:
        if not fit.weights.any():  # no output has varied yet
            return
        degrees, variances, certainties = fit.degrees[1:], fit.variances[1:], fit.certainties[1:]
        self._unexplained = fit.noises.mean() * (1 + variances @ (1 - certainties).clip(0) / fit.noise)
        self._noise = max(fit.noises.mean(), _LEAST_NOISE_SHARE * self._unexplained, LEAST_NOISE)
        powers, lifted = _with_jumps((fit.weights[1:] ** 2).mean(1), certainties, len(fit.misfits))
        own = Terms(degrees, self._prior.learn(degrees, powers * variances, lifted))
        known = own.take(lifted > _KNOWN).followed_by(_probe(fit, angles[: len(fit.misfits)]))
        known = known.followed_by(self._suggested)
        self._known = known.take(np.argsort(-known.variances))  # of a term that comes twice, the first counts
        shown = degrees[certainties > _SHOWN].max(0, initial=0)
        self._tops = (shown + shown // 2 + _FIRST_TOP).clip(self._first_tops, MOST_DEGREE)
