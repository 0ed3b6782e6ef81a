"""Signals with known spectra, for the benchmarks and the tests. Nothing here uses smfft_gpu."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import scipy.fft
from numpy import ndarray
from numpy.random import Generator

SUPPORTS = ("random", "comb", "block", "harmonics", "subgroup")
VALUES = ("positive", "equal", "wide", "signs", "complex")
Shape = tuple[int, ...]


def on_host(array: Any) -> ndarray:
    return array.get() if hasattr(array, "get") else np.asarray(array)


def _box(rng: Generator, shape: Shape, count: int) -> tuple[list[int], ndarray]:
    """The sides and points of a box of about `count` points."""
    sides = [1] * len(shape)
    for axis in np.resize(rng.permutation(len(shape)), 64 + len(shape)):
        if 2 * math.prod(sides) <= count and 2 * sides[axis] <= shape[axis]:
            sides[axis] *= 2
    places = np.cumprod([1, *sides[:-1]])
    return sides, np.arange(math.prod(sides))[:, None] // places % sides


def draw_support(rng: Generator, shape: Shape, count: int, kind: str = "random") -> ndarray:
    """Up to `count` distinct indices, in lexicographic order."""
    origin, sizes = rng.integers(shape), np.array(shape)
    if kind == "random":
        points = rng.integers(shape, size=(count, len(shape)))
    elif kind == "harmonics":
        points = np.arange(1, count + 1)[:, None] * origin
    elif kind == "subgroup":
        points = origin[None]
        while 2 * len(points) <= count:
            order = np.gcd(sizes, int(rng.choice([2, 3, 4, 5, 8, 16])))
            generator = rng.integers(order) * (sizes // order)
            grown = np.unique(
                (points + np.arange(order.max())[:, None, None] * generator).reshape(-1, len(shape)) % sizes, axis=0
            )
            if len(grown) > count or rng.random() < 0.05:
                break
            points = grown
    else:
        sides, box = _box(rng, shape, count)
        points = origin + box * (sizes // sides if kind == "comb" else 1)
    return np.unique(points % sizes, axis=0)


def draw_values(rng: Generator, count: int, kind: str = "positive") -> ndarray:
    sizes = rng.uniform(0.5, 1.5, count)
    return {
        "positive": sizes,
        "equal": np.ones(count),
        "wide": 10 ** rng.uniform(-9, 0, count),
        "signs": np.where(np.bitwise_count(np.arange(count) & rng.integers(1, 256)) % 2, -1.0, 1.0),
        "complex": sizes * np.exp(2j * np.pi * rng.random(count)),
    }[kind]


def gaussian_noise(rng: Generator, shape: Any, deviation: float) -> ndarray:
    return rng.normal(scale=deviation * 0.5**0.5, size=(*np.atleast_1d(shape), 2)).view(complex)[..., 0]


@dataclass
class Problem:
    """f(x) = sum of values * exp(sign 2 pi i indices . x), plus noise. Calling it samples f."""

    shape: Shape
    indices: ndarray
    values: ndarray
    rng: Generator
    noise: float = 0.0
    sign: int = -1
    points_asked: int = 0
    seconds_sampling: float = 0.0

    @classmethod
    def draw(
        cls, rng: Generator, shape: Shape, count: int, support: str = "random", values: str = "positive", **rest: Any
    ) -> Problem:
        indices = draw_support(rng, shape, count, support)
        return cls(shape, indices, draw_values(rng, len(indices), values), rng, **rest)

    def __len__(self) -> int:
        return len(self.values)

    def exact(self, points: ndarray) -> ndarray:
        total = np.zeros(len(points), complex)
        step = 1 + 2**17 // (len(self) + 1)
        for first in range(0, len(points), step):
            turns = np.einsum("nd,rd->nr", points[first : first + step], self.indices.astype(float))
            waves = np.exp((turns - np.rint(turns)) * (self.sign * 2j * np.pi))
            total[first : first + step] = np.einsum("nr,r->n", waves, self.values)
        return total

    def __call__(self, x: Any) -> Any:
        began = perf_counter()
        samples = self.exact(on_host(x))
        if self.noise:
            samples += gaussian_noise(self.rng, len(samples), self.noise)
        if hasattr(x, "get"):
            import cupy

            samples = cupy.asarray(samples)
        self.points_asked += len(x)
        self.seconds_sampling += perf_counter() - began
        return samples

    def array(self) -> ndarray:
        """Every f(n / shape), by a dense FFT."""
        grid = np.zeros(self.shape, complex)
        np.add.at(grid, tuple(self.indices.T), self.values)
        transform = scipy.fft.fftn if self.sign < 0 else lambda *a, **k: scipy.fft.ifftn(*a, norm="forward", **k)
        grid = transform(grid, overwrite_x=True, workers=-1)
        if self.noise:
            grid += gaussian_noise(self.rng, self.shape, self.noise)
        return grid

    def error(self, spectrum: Any) -> float:
        """The relative l2 error of the values; infinite unless the indices are exactly right."""
        if not np.array_equal(on_host(spectrum.indices), self.indices):
            return math.inf
        unit = np.abs(self.values).max(initial=1e-300)
        misfit = np.abs((on_host(spectrum.values) - self.values) / unit)
        return math.sqrt(np.sum(misfit**2) / max(np.sum(np.abs(self.values / unit) ** 2), 1))


class VirtualArray:
    """A problem as a stored array of any size, whose elements are computed when they are read."""

    dtype = np.dtype(complex)

    def __init__(self, problem: Problem) -> None:
        self.problem, self.shape, self.vindex = problem, problem.shape, self
        self._salts = problem.rng.integers(2**63, size=len(self.shape) + 1, dtype=np.uint64) * 2 + 1

    def _noise(self, cells: ndarray) -> ndarray:
        """Gaussian, and the same each time that an element is read."""
        bits, uniform = cells.astype(np.uint64) @ self._salts[1:], []
        for _ in range(2):
            for _ in range(3):
                bits = ((bits ^ (bits >> 29)) + 1) * self._salts[0]
            uniform.append(((bits >> 11) + 1) * 2.0**-53)
        return self.problem.noise * np.sqrt(-np.log(uniform[0])) * np.exp(2j * np.pi * uniform[1])

    def __getitem__(self, coords: tuple[ndarray, ...]) -> ndarray:
        cells, problem, parts = np.stack(coords, axis=1), self.problem, []
        period = math.lcm(*self.shape)
        # Over a common denominator the phases are whole numbers, whose halves index two short tables.
        bits = (period.bit_length() + 1) // 2
        fine, coarse = (
            np.exp(problem.sign * 2j * np.pi / period * (np.arange(2**bits) << shift)) for shift in (0, bits)
        )
        for block in np.array_split(cells, 1 + len(cells) * len(problem) // 2**15):
            steps = np.einsum("nd,rd->nr", block * (period // np.array(self.shape)), problem.indices)
            steps -= steps // period * period
            parts.append(np.einsum("nr,r->n", fine[steps & (2**bits - 1)] * coarse[steps >> bits], problem.values))
        return np.concatenate(parts) + (self._noise(cells) if problem.noise else 0)


class ProductProblem(Problem):
    """A product of short geometric sums: as many terms as the product of `sizes`, at the cost of their sum."""

    def __init__(self, rng: Generator, shape: Shape, sizes: tuple[int, ...], noise: float = 0.0) -> None:
        longest = (np.array(shape) - 1) // sum(size - 1 for size in sizes)
        self.factors = [(rng.integers(longest + 1), rng.uniform(0.95, 1.05, size)) for size in sizes]
        flat, values = np.zeros(1, np.int64), np.ones(1)
        for step, weights in self.factors:
            flat = np.add.outer(flat, np.ravel_multi_index(step, shape) * np.arange(len(weights))).ravel()
            values = np.outer(values, weights).ravel()
        flat, owners = np.unique(flat, return_inverse=True)
        super().__init__(shape, np.stack(np.unravel_index(flat, shape), 1), np.bincount(owners, values), rng, noise)

    def exact(self, points: ndarray) -> ndarray:
        total = np.ones(len(points), complex)
        for first in range(0, len(points), 2**13):
            for step, weights in self.factors:
                node = np.exp(-2j * np.pi * (np.einsum("nd,d", points[first : first + 2**13], step.astype(float)) % 1))
                total[first : first + 2**13] *= np.polyval(weights[::-1], node)
        return total


class _PeakedProducts(Problem):
    groups = (0, 2, 7), (1, 4, 5, 9), (3, 6, 8)

    def exact(self, points: ndarray) -> ndarray:
        return sum(np.prod((1 - np.cos(2 * np.pi * points[:, group])) ** 2, 1) for group in self.groups) + 0j


def peaked_products(rng: Generator) -> Problem:
    """Three products of (1 - cos)^2 in 10 variables, each of which nearly vanishes at most points. It is centered."""
    factor, terms = {-2: 0.25, -1: -1.0, 0: 1.5, 1: -1.0, 2: 0.25}, Counter()
    for group in _PeakedProducts.groups:
        for own in itertools.product(factor, repeat=len(group)):
            index = tuple(dict(zip(group, own, strict=True)).get(axis, 0) for axis in range(10))
            terms[index] += math.prod(map(factor.get, own))
    indices = sorted(terms)
    return _PeakedProducts((33,) * 10, np.array(indices), np.array([terms[index] for index in indices]), rng)
