"""Smooth periodic functions whose Fourier coefficients are known, for the benchmarks and the tests.

Nothing here uses smfft_gpu.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from problems import on_host
from scipy.interpolate import BSpline

# The indices among which a factor's large coefficients are sought.
_INDICES = np.arange(-(2**15), 2**15 + 1)


class Factor(NamedTuple):
    """An even function of one variable, whose mean is its largest coefficient; and its mean square."""

    function: Callable[[ndarray], ndarray]
    coefficients: Callable[[ndarray], ndarray]
    power: float

    @property
    def mean(self) -> float:
        return float(self.coefficients(np.zeros(1, int))[0])


def spline(order: int) -> Factor:
    """The B-spline over one period, with a mean square of 1. Its coefficients fall like j^-order."""
    bump = BSpline.basis_element(np.linspace(0, 1, order + 1))
    # Its autocorrelation is the B-spline of twice the order.
    scale = 1 / math.sqrt(order * BSpline.basis_element(np.arange(2 * order + 1))(order))
    return Factor(lambda x: order * scale * bump(x % 1), lambda j: scale * np.sinc(j / order) ** order * (-1.0) ** j, 1)


def poisson(ratio: float) -> Factor:
    """An analytic peak, whose coefficients are ratio^|j|."""
    return Factor(
        lambda x: (1 - ratio**2) / (1 - 2 * ratio * np.cos(2 * np.pi * x) + ratio**2),
        lambda j: ratio ** abs(j),
        (1 + ratio**2) / (1 - ratio**2),
    )


def pulse(width: float) -> Factor:
    """It has two jumps, so its coefficients fall like 1 / j."""
    return Factor(lambda x: 1.0 * (abs(x - np.rint(x)) < width / 2), lambda j: width * np.sinc(width * j), width)


@dataclass
class SumOfProducts:
    """Each product maps its axes to their factors, and no two share an axis. Calling it samples the function."""

    products: tuple[dict[int, Factor], ...]

    @property
    def axes(self) -> int:
        return 1 + max(map(max, self.products))

    def __call__(self, x: ndarray) -> ndarray:
        return sum(math.prod(factor.function(x[:, axis]) for axis, factor in each.items()) for each in self.products)

    def coefficients(self, indices: ndarray) -> ndarray:
        return sum(
            math.prod(factor.coefficients(indices[:, axis]) for axis, factor in each.items())
            * ~np.delete(indices, list(each), 1).any(1)
            for each in self.products
        )

    @property
    def power(self) -> float:
        means = np.array([math.prod(factor.mean for factor in each.values()) for each in self.products])
        powers = sum(math.prod(factor.power for factor in each.values()) for each in self.products)
        return powers - means @ means + means.sum() ** 2

    def support(self, least: float) -> ndarray:
        """The indices of the mean, and of all other terms of at least this size."""
        found = [np.zeros((1, self.axes), int)]
        for product in self.products:
            indices, sizes = found[0], np.array([math.prod(factor.mean for factor in product.values())])
            for axis, factor in product.items():
                shares = abs(factor.coefficients(_INDICES)) / factor.mean
                steps, shares = _INDICES[shares * sizes.max() >= least], shares[shares * sizes.max() >= least]
                old, new = np.nonzero(np.outer(sizes, shares) >= least) if len(steps) else (steps, steps)
                indices, sizes = indices[old], sizes[old] * shares[new]
                indices[:, axis] = steps[new]
                if not len(indices):
                    break
            found.append(indices)
        return np.unique(np.concatenate(found), axis=0)

    def error(self, spectrum: Any) -> float:
        """The relative L2 error."""
        true = self.coefficients(on_host(spectrum.indices))
        return math.sqrt(max(1 + (np.sum(abs(on_host(spectrum.values) - true) ** 2) - true @ true) / self.power, 0))

    def worst_coefficient(self, spectrum: Any) -> float:
        """The largest error of one, listed or not, as long as that is over a quarter of the threshold."""
        listed = dict(zip(map(tuple, on_host(spectrum.indices)), on_host(spectrum.values), strict=True))
        indices = np.unique(np.concatenate([self.support(spectrum.threshold / 4), on_host(spectrum.indices)]), axis=0)
        return float(abs(self.coefficients(indices) - [listed.get(index, 0) for index in map(tuple, indices)]).max())

    def least_error(self, terms: int) -> float:
        """Of any sum of this many terms."""
        least = 1.0
        while len(indices := self.support(least)) < terms:
            least /= 2
        return math.sqrt(max(1 - np.sort(self.coefficients(indices) ** 2)[-terms:].sum() / self.power, 0))


# The usual test of sparse approximation, in 10 variables.
B_SPLINES = SumOfProducts(
    (dict.fromkeys((0, 2, 7), spline(2)), dict.fromkeys((1, 4, 5, 9), spline(4)), dict.fromkeys((3, 6, 8), spline(6)))
)
