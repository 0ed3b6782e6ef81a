"""Fitting ever more of the runs. Each stage predicts its new runs first, which tests the whole choice of terms."""

from __future__ import annotations

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._core.blas import one_blas_thread
from .._terms.chebyshev import Series, labels_of, unit_sizes
from .choosing import LEAST_NOISE, Chooser, Terms
from .design import uniform_angles
from .posterior import Posterior, posterior_of

# The first stage has this share of the runs, within these limits.
_FIRST_SHARE, _FIRST_RUNS = 1 / 16, (12, 64)
# A stage of n runs has 1 + sqrt(n) / this times as many as the last, up to that. Early ones grow as the final one does,
# or as one of this many.
_GROWTH_SCALE, _MOST_GROWTH, _STEADY_GROWTH = 80, 3, 2000
# A stage fits again while that changes the noise by this factor, within this work; by that factor, at any work.
_UNSETTLED, _WORK_OF_REPEATS, _UPSET, _MOST_FITS = 2.5, 2e8, 12, 6
# Work is in multiplications, and writing out one entry takes as long as this many.
_WORK_OF_AN_ENTRY = 300
# One fit takes at most this. If that lets the runs grow by less than this factor, the rest only test it.
_MOST_WORK, _LEAST_GAIN = 5e10, 1.2
_LEAST_RUNS_FOR_THREADS = 2000
# The certainty from which the runs value a term about as well as lattices do.
_PINNED = 0.9
# The error rests on the stages that had this share of the runs.
_TRUSTED_SHARE = 0.4
# A fit's doubts are taken at as many points as it has runs over this, or as this work allows, within these limits.
_RUNS_PER_DOUBT, _WORK_OF_DOUBTS, _DOUBTED_POINTS = 4, 2e8, (128, 2048)
# The smallest terms are dropped, up to this share of the error, or of the standard deviation.
_DROPPED_OF_ERROR, _DROPPED_OF_DEVIATION = 0.1, 2e-11
# An output that varies by no more than this, relative to its size, is constant.
_ROUNDING = 8 * np.finfo(float).eps


class _Trial(NamedTuple):
    """Runs that a fit had not seen, its predictions, and the RMS errors that it expected there."""

    rows: slice
    predicted: ndarray
    expected: ndarray


class Estimate(NamedTuple):
    """`errors` and `deviations` are for uniform inputs, in each output's units. The former rest on `held_out`."""

    series: Series
    errors: ndarray
    deviations: ndarray
    held_out: ndarray
    predicted: ndarray


def _rms(values: ndarray) -> ndarray:
    """Of each column, in any units."""
    return np.hypot.reduce(values, initial=0) / math.sqrt(len(values))


def standardised(values: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """Also each column's mean and standard deviation. One that is constant but for rounding becomes 0."""
    middles = (values / len(values)).sum(0)
    units = _rms(values - middles) * (np.ptp(values, axis=0) > _ROUNDING * abs(middles))
    return (values - middles) / np.where(units > 0, units, np.inf), middles, units


def growth_at(runs: int) -> float:
    return min(1 + math.sqrt(runs) / _GROWTH_SCALE, _MOST_GROWTH)


def _stages(fitted: int, total: int) -> list[int]:
    """The number of runs in each."""
    first = min(np.clip(_FIRST_SHARE * total, *_FIRST_RUNS), total / 2)
    least_growth = growth_at(min(total, _STEADY_GROWTH))
    least, stages = max(first - 1, fitted * math.sqrt(least_growth), 1), [total]
    while (smaller := int(stages[-1] / max(least_growth, growth_at(stages[-1])))) >= least:
        stages.append(smaller)
    return stages[::-1]


def _work_per_run(terms: int, runs: float) -> float:
    return terms * (min(terms, runs) + _WORK_OF_AN_ENTRY)


def _without_the_smallest(series: Series, allowed: ndarray) -> tuple[Series, ndarray]:
    """Also the RMS of what is dropped. The mean stays."""
    sizes = series.coefficients / unit_sizes(series.degrees)[:, None]
    order = 1 + np.argsort(abs(sizes[1:] / np.where(allowed > 0, allowed, np.inf)).max(1))
    lost = np.hypot.accumulate(np.vstack([0 * allowed, sizes[order]]))
    dropped = (lost[1:] <= allowed).all(1).sum()
    kept = np.sort(np.append(0, order[dropped:]))
    return Series(series.degrees[kept], series.coefficients[kept]), lost[dropped]


class Fitting:
    """For real outputs. It draws from a seed of its own, so the same runs always give the same fit.

    Attributes:
        series: The latest fit, in the outputs' units.
    """

    series: Series
    _posterior: Posterior
    _units: ndarray

    def __init__(self, width: int, outputs: int) -> None:
        self._chooser, self._rng = Chooser(width), np.random.default_rng(0)
        self._uniform = uniform_angles(self._rng, max(_DOUBTED_POINTS), width)
        self._angles, self._values = np.zeros((0, width)), np.zeros((0, outputs))
        self._fitted, self._trials = 0, list[_Trial]()
        self._fixed = Series(np.zeros((1, width), np.int64), np.zeros((1, outputs)))
        self._fixed_values = self._values

    @property
    def _noises(self) -> ndarray:
        """The RMS, in each output's units."""
        return np.sqrt(self._posterior.noises) * self._units

    @property
    def _doubted_points(self) -> int:
        affordable = _WORK_OF_DOUBTS / _work_per_run(len(self._posterior.degrees), self._fitted)
        return int(np.clip(max(self._fitted / _RUNS_PER_DOUBT, affordable), *_DOUBTED_POINTS))

    def add(self, angles: ndarray, values: ndarray) -> None:
        """Runs may come sorted, so they are shuffled."""
        order = self._rng.permutation(len(angles))
        self._angles = np.concatenate([self._angles, angles[order]])
        self._values = np.concatenate([self._values, values[order]])
        for runs in _stages(self._fitted, len(self._angles)):
            with one_blas_thread() if runs < _LEAST_RUNS_FOR_THREADS else nullcontext():
                if not self._advance(runs):
                    return

    def correct(self, misfit: Series) -> None:
        """Takes on the terms of the fit's misfit, as other runs have shown them.

        They keep those values, but for the ones that these runs pin down, and the largest, which are fitted too.
        """
        scaled = misfit.coefficients / np.where(self._units > 0, self._units, np.inf)
        sizes = _rms(scaled.T) / unit_sizes(misfit.degrees)
        self._chooser.suggest(Terms(misfit.degrees, np.minimum(sizes, 1) ** 2).take(misfit.degrees.sum(1) > 0))
        whole = self.series.plus(misfit)
        pinned = self._posterior.degrees[self._posterior.certainties > _PINNED]
        is_fixed = np.isin(labels_of(whole.degrees), np.setdiff1d(labels_of(misfit.degrees), labels_of(pinned)))
        self._fixed, self._fixed_values = Series(*(each[is_fixed] for each in whole)), self._fixed_values[:0]
        self._fit(self._fitted)

    def _advance(self, runs: int) -> bool:
        """False if no more runs can be afforded."""
        if self._fitted:
            affordable = int(_MOST_WORK / _work_per_run(len(self._posterior.degrees), runs))
            is_last = affordable < min(runs, _LEAST_GAIN * self._fitted)
            if runs >= _TRUSTED_SHARE * min(len(self._angles), affordable) or is_last:
                self._hold_out(runs)
            if is_last:
                return False
            runs = min(runs, affordable)
        self._fit(runs)
        return True

    def _hold_out(self, runs: int) -> None:
        rows = slice(self._fitted, min(runs, self._fitted + self._doubted_points))
        expected = np.outer(np.sqrt(self._posterior.doubts(self._angles[rows])), self._noises)
        earlier = [each for each in self._trials if each.rows.start < rows.start]
        self._trials = [*earlier, _Trial(rows, self.series.at(self._angles[rows]), expected)]

    def _fit(self, runs: int) -> None:
        angles = self._angles[:runs]
        self._fixed_values = np.concatenate([self._fixed_values, self._fixed.at(angles[len(self._fixed_values) :])])
        scaled, middles, self._units = standardised(self._values[:runs] - self._fixed_values)
        for fits in range(1, _MOST_FITS + 1):
            if self._fitted:
                self._chooser.learn(self._posterior, angles)
            terms, noise = self._chooser.choose(runs)
            self._posterior, self._fitted = posterior_of(*terms, noise, angles, scaled), runs
            change = max(self._posterior.noises.mean(), LEAST_NOISE) / noise
            work = fits * runs * _work_per_run(len(terms.degrees), runs)
            factor = _UPSET if work > _WORK_OF_REPEATS else _UNSETTLED
            if 1 / factor < change < factor or not self._units.any():
                break
        coefficients = self._posterior.series.coefficients * self._units
        coefficients[0] += middles
        self.series = Series(terms.degrees, coefficients).plus(self._fixed)

    def estimate(self) -> Estimate:
        """The error that the fit expects over the whole box, times how far its forerunners' errors passed theirs.

        So it holds where the runs are not uniform, or leave a part of the box empty.
        """
        trials = [each for each in self._trials[:-1] if each.rows.start >= _TRUSTED_SHARE * self._fitted]
        trials.append(self._trials[-1])
        held_out = np.concatenate([self._values[each.rows] for each in trials])
        predicted = np.concatenate([each.predicted for each in trials])
        expected = np.concatenate([each.expected for each in trials])
        # A forerunner that had not yet met some feature of the model expected next to no error.
        expected = np.maximum(expected, np.where(self._noises > 0, self._noises, np.inf))
        excess = _rms((predicted - held_out) / expected)
        with one_blas_thread():
            doubt = self._posterior.doubts(self._uniform[: self._doubted_points]).mean()
            values = self.series.at(self._uniform)
        errors = excess * self._noises * math.sqrt(doubt)
        deviations = np.hypot(standardised(values)[2], errors)
        allowed = np.maximum(_DROPPED_OF_ERROR * errors, _DROPPED_OF_DEVIATION * deviations)
        series, lost = _without_the_smallest(self.series, allowed)
        return Estimate(series, np.hypot(errors, lost), deviations, held_out, predicted)
