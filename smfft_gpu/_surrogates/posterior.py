"""The written-out fit: least squares, with each coefficient held to its variance. Terms may outnumber runs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy import ndarray

from .._terms.chebyshev import Basis, Series, stretches, unit_sizes

# With this many terms a run, the runs' covariance is the cheaper matrix to factor.
_TERMS_PER_RUN = 1.2
# Under this noise, the rounding of a product of the matrix with itself would pass for terms.
_FINE_NOISE = 1e-10
# Added to that product's diagonal, relative to it, for runs that cannot tell two terms apart.
_JITTER = 1e-14
# Variances are relative to the output's. Misfits have at least this, even if they happen to be 0.
_ROUNDING = np.finfo(float).eps ** 2
_ENTRIES_AT_ONCE, _PANEL, _LEAST_FREEDOM = 2**22, 32, 1e-9


def _inverse_factor(lower_half: ndarray, ridge: float) -> ndarray:
    from scipy.linalg import cholesky, lapack

    np.fill_diagonal(lower_half, lower_half.diagonal() * (1 + _JITTER) + ridge)
    factor = cholesky(lower_half, lower=True, overwrite_a=True, check_finite=False)
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def _squares(matrix: ndarray) -> ndarray:
    """Of each column."""
    return np.einsum("ij,ij->j", matrix, matrix)


class Posterior(ABC):
    """Large products go through SciPy's BLAS alone, since its threads and those of NumPy's would compete.

    Attributes:
        weights: The coefficients over their standard deviations in the prior.
        misfits: At the runs.
        freedom: The number of runs, less those that went into the coefficients.
        noises: The variance of the noise that each output's misfits suggest.
    """

    weights: ndarray
    misfits: ndarray
    freedom: float

    def __init__(self, degrees: ndarray, variances: ndarray, noise: float, angles: ndarray, values: ndarray) -> None:
        self.degrees, self.variances, self.noise = degrees, variances, noise
        self._basis, self._sizes = Basis(degrees), np.sqrt(variances) * unit_sizes(degrees)
        self._solve(angles, values)
        self.noises = np.maximum(_squares(self.misfits) / self.freedom, _ROUNDING)

    @property
    def series(self) -> Series:
        return Series(self.degrees, self.weights * self._sizes[:, None])

    def _matrix(self, angles: ndarray) -> ndarray:
        """A row for each point, in BLAS's order."""
        return self._basis.matrix(angles, self._sizes).T

    @abstractmethod
    def _solve(self, angles: ndarray, values: ndarray) -> None: ...

    @property
    @abstractmethod
    def certainties(self) -> ndarray:
        """The share of each term's variance that the runs have removed."""

    @abstractmethod
    def doubts(self, angles: ndarray) -> ndarray:
        """The variance of the error at each of these points over that of the noise, if the prior is right."""


class _ByRuns(Posterior):
    def _solve(self, angles: ndarray, values: ndarray) -> None:
        from scipy.linalg.blas import dsyrk

        self._runs = self._matrix(angles)
        self._inverse = _inverse_factor(dsyrk(1.0, self._runs, lower=True), self.noise)
        pulls = self._inverse.T @ (self._inverse @ values)
        self.weights, self.misfits = self._runs.T @ pulls, self.noise * pulls
        self.freedom = self.noise * _squares(self._inverse).sum()

    def _explained(self, covariances: ndarray) -> ndarray:
        from scipy.linalg.blas import dtrmm

        return _squares(dtrmm(1.0, self._inverse, covariances, lower=True))

    @cached_property
    def certainties(self) -> ndarray:
        return self._explained(self._runs)

    def doubts(self, angles: ndarray) -> ndarray:
        from scipy.linalg.blas import dgemm

        points = self._matrix(angles)
        explained = self._explained(dgemm(1.0, self._runs, points, trans_b=True))
        return 1 + (_squares(points.T) - explained).clip(0) / self.noise


class _ByTerms(Posterior):
    def _blocks(self, angles: ndarray, values: ndarray) -> Iterator[tuple[ndarray, ndarray]]:
        for runs in stretches(len(angles), _ENTRIES_AT_ONCE // len(self.degrees)):
            yield self._matrix(angles[runs]), values[runs]

    def _by_normal_equations(self, angles: ndarray, values: ndarray) -> tuple[ndarray, ndarray]:
        from scipy.linalg.blas import dgemm, dsyrk

        count = len(self.degrees)
        gram, pulls = np.zeros((count, count), order="F"), np.zeros((count, values.shape[1]))
        for matrix, sides in self._blocks(angles, values):
            gram = dsyrk(1 / self.noise, matrix, 1.0, gram, trans=True, lower=True, overwrite_c=True)
            pulls += dgemm(1 / self.noise, matrix, sides, trans_a=True)
        inverse = _inverse_factor(gram, 1.0)
        return inverse, inverse @ pulls

    def _by_reflections(self, angles: ndarray, values: ndarray) -> tuple[ndarray, ndarray]:
        """The same by QR, which takes twice the time, and keeps twice the digits."""
        from scipy.linalg import lapack

        count, deviation = len(self.degrees), math.sqrt(self.noise)
        upper, pulls = deviation * np.eye(count, order="F"), np.zeros((count, values.shape[1]), order="F")
        for matrix, sides in self._blocks(angles, values):
            upper, *reflections, _ = lapack.dtpqrt(0, min(count, _PANEL), upper, matrix, True, True)
            pulls = lapack.dtpmqrt(0, *reflections, pulls, sides, trans="T")[0]
        return lapack.dtrtri(upper.T / deviation, lower=True)[0], pulls / deviation

    def _solve(self, angles: ndarray, values: ndarray) -> None:
        factorise = self._by_normal_equations if self.noise > _FINE_NOISE else self._by_reflections
        self._inverse, whitened = factorise(angles, values)
        self.weights = self._inverse.T @ whitened
        self.misfits = values - self._basis.sum(angles, self.series.coefficients)
        self.freedom = max(len(angles) - self.certainties.sum(), _LEAST_FREEDOM)

    @cached_property
    def certainties(self) -> ndarray:
        return (1 - _squares(self._inverse)).clip(0)

    def doubts(self, angles: ndarray) -> ndarray:
        from scipy.linalg.blas import dtrmm

        whitened = dtrmm(1.0, self._inverse, self._matrix(angles), side=1, lower=True, trans_a=True, overwrite_b=True)
        return 1 + _squares(whitened.T) / self.noise


def posterior_of(degrees: ndarray, variances: ndarray, noise: float, angles: ndarray, values: ndarray) -> Posterior:
    is_by_runs = len(degrees) > _TERMS_PER_RUN * len(angles) and noise > _FINE_NOISE
    return (_ByRuns if is_by_runs else _ByTerms)(degrees, variances, noise, angles, values)
