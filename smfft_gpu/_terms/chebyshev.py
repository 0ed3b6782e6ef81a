"""Sums of products of Chebyshev polynomials. A term is a row of degrees, and a point t a row of angles arccos(t)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

MOST_DEGREE = 2048
_ENTRIES_IN_CACHE = 2**18


def labels_of(degrees: ndarray) -> ndarray:
    """Equal terms get equal labels, which sort as the terms do."""
    rows = np.ascontiguousarray(degrees, ">u2")
    return rows.view(f"S{rows.shape[1] * rows.itemsize}").ravel()


def factors_of(degrees: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """For each degree above 0: its term, its axis, and how many such come before it in that term."""
    terms, axes = np.nonzero(degrees)
    return terms, axes, np.arange(len(terms)) - np.searchsorted(terms, terms)


def counted_out(counts: ndarray) -> tuple[ndarray, ndarray]:
    """The pairs (i, j) with j < counts[i]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - np.searchsorted(owners, owners)


def unit_sizes(degrees: ndarray) -> ndarray:
    """The coefficient with which each term has a mean square of 1 over uniform angles."""
    return math.sqrt(2) ** np.count_nonzero(degrees, axis=1)


def stretches(count: int, step: int) -> Iterator[slice]:
    return (slice(first, first + step) for first in range(0, count, step))


class Basis:
    """A list of terms, to be written out at points. The work goes by their factors, not by the number of axes."""

    def __init__(self, degrees: ndarray) -> None:
        terms, axes, places = factors_of(degrees)
        width = degrees.shape[1]
        distinct, rows = np.unique(np.append(0, degrees[terms, axes] * width + axes), return_inverse=True)
        self._degrees, self._axes = np.divmod(distinct, width)
        factors = np.zeros((places.max(initial=0) + 1, len(degrees)), np.intp)
        factors[places, terms] = rows[1:]
        # With the longest products first, each further factor goes to a leading part of the terms.
        order = np.argsort(-np.count_nonzero(factors, axis=0), kind="stable")
        self._first, *others = factors[:, order]
        self._others, self._ranks = [each[each > 0] for each in others], np.argsort(order)

    def _blocks(self, angles: ndarray) -> Iterator[tuple[slice, ndarray]]:
        for points in stretches(len(angles), max(16, _ENTRIES_IN_CACHE // len(self._ranks))):
            cosines = np.cos(self._degrees[:, None] * angles[points].T[self._axes])
            products = cosines[self._first]
            for factors in self._others:
                products[: len(factors)] *= cosines[factors]
            yield points, products

    def matrix(self, angles: ndarray, sizes: ndarray) -> ndarray:
        """A row for each term, times its size; a column for each point."""
        matrix = np.empty((len(sizes), len(angles)))
        for points, products in self._blocks(angles):
            np.multiply(products[self._ranks], sizes[:, None], out=matrix[:, points])
        return matrix

    def sum(self, angles: ndarray, coefficients: ndarray) -> ndarray:
        ordered, sums = np.empty_like(coefficients), np.empty((len(angles), coefficients.shape[1]), coefficients.dtype)
        ordered[self._ranks] = coefficients
        for points, products in self._blocks(angles):
            sums[points] = products.T @ ordered
        return sums


class Series(NamedTuple):
    """`coefficients` has a row for each term and a column for each output."""

    degrees: ndarray
    coefficients: ndarray

    def at(self, angles: ndarray) -> ndarray:
        return Basis(self.degrees).sum(angles, self.coefficients)

    def merged(self) -> Series:
        """Each term once, in lexicographic order."""
        _, firsts, places = np.unique(labels_of(self.degrees), return_index=True, return_inverse=True)
        sums = np.zeros_like(self.coefficients[: len(firsts)])
        np.add.at(sums, places, self.coefficients)
        return Series(self.degrees[firsts], sums)

    def plus(self, other: Series) -> Series:
        return Series(*map(np.concatenate, zip(self, other, strict=True))).merged()

    def in_legendre_terms(self) -> Series:
        """The same sum in those that are orthonormal for uniform t. If it has a mean, that comes first."""
        from scipy.sparse import csr_array

        degrees, coefficients = self.degrees.astype(np.int16), self.coefficients
        for axis in np.flatnonzero(degrees.any(0)):
            has_it = degrees[:, axis] > 0
            rest, own = degrees[has_it], degrees[has_it, axis].astype(np.int64)
            rest[:, axis] = 0
            _, firsts, lines = np.unique(labels_of(rest), return_index=True, return_inverse=True)
            sources, steps = counted_out(own // 2 + 1)
            lower = own[sources] - 2 * steps
            distinct, targets = np.unique(lines[sources] * (MOST_DEGREE + 1) + lower, return_inverse=True)
            conversion = csr_array((_legendre_parts(own[sources], lower), (targets, sources)))
            converted = rest[firsts[distinct // (MOST_DEGREE + 1)]]
            converted[:, axis] = distinct % (MOST_DEGREE + 1)
            degrees = np.concatenate([degrees[~has_it], converted])
            coefficients = np.concatenate([coefficients[~has_it], conversion @ coefficients[has_it]])
        return Series(degrees, coefficients).merged()


def _legendre_parts(k: ndarray, j: ndarray) -> ndarray:
    """The coefficient in T_k of the orthonormal Legendre polynomial of degree j, for k > 0 and even k - j >= 0."""
    from scipy.special import poch

    ratios = poch(np.arange(2 * k.max() + 1) / 2 + 1, -0.5)  # Gamma(z + 1/2) / Gamma(z + 1), at z = 0, 1/2, 1, ...
    leading = math.sqrt(math.pi) / 2 / ratios[2 * k]
    gap = np.maximum(k - j, 2)
    lower = -k * (j + 0.5) / ((k + j + 1) * gap) * ratios[gap - 2] * ratios[k + j - 1]
    return np.where(j == k, leading, lower) / np.sqrt(2 * j + 1)
