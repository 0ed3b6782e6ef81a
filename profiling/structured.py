"""Problems that are built as real ones are, from sums and products. Their terms crowd together and span many sizes, and
their samples are far from Gaussian. Nothing here uses smfft_gpu.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from problems import Problem, Shape, draw_support

MOST_TERMS = 2**13
# A sum of terms that cancel leaves no more than this share of the largest.
_CANCELLED = 1e-14


@dataclass
class Polynomial:
    """Its terms written out, beside a way to `evaluate` it that never expands a product."""

    indices: ndarray
    values: ndarray
    evaluate: Callable[[ndarray], ndarray]

    @classmethod
    def of_terms(cls, indices: ndarray, values: ndarray) -> Polynomial:
        return cls(indices, values, lambda x: np.exp(-2j * np.pi * (x @ indices.T)) @ values)

    @classmethod
    def collected(cls, indices: ndarray, values: ndarray, evaluate: Callable[[ndarray], ndarray]) -> Polynomial:
        indices, owners = np.unique(indices, axis=0, return_inverse=True)
        sums = np.zeros(len(indices), values.dtype)
        np.add.at(sums, owners.ravel(), values)
        kept = abs(sums) > _CANCELLED * abs(values).max()
        return cls(indices[kept], sums[kept], evaluate)

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, other: Polynomial) -> Polynomial:
        terms = np.r_[self.indices, other.indices], np.r_[self.values, other.values]
        return self.collected(*terms, lambda x: self.evaluate(x) + other.evaluate(x))

    def __mul__(self, other: Polynomial) -> Polynomial:
        indices = (self.indices[:, None] + other.indices).reshape(-1, self.indices.shape[1])
        values = np.outer(self.values, other.values).ravel()
        return self.collected(indices, values, lambda x: self.evaluate(x) * other.evaluate(x))


class Structured(Problem):
    def __init__(self, rng: Generator, polynomial: Polynomial, shape: Shape | None = None) -> None:
        """Without a shape, it has the smallest that holds its terms."""
        shape = shape or tuple((polynomial.indices.max(0) + 1).tolist())
        super().__init__(shape, polynomial.indices, polynomial.values, rng)
        self.polynomial = polynomial

    def exact(self, points: ndarray) -> ndarray:
        return self.polynomial.evaluate(points) + 0j


def _factor(rng: Generator, shape: Shape, degree: int, values: ndarray) -> Polynomial:
    """A product of `degree` such polynomials fits in the shape."""
    indices = draw_support(rng, tuple(max(length // degree, 2) for length in shape), len(values))
    return Polynomial.of_terms(indices, values[: len(indices)])


def loans(rng: Generator, count: int, most: int, risks: tuple[float, float] = (0.2, 0.5)) -> Structured:
    """The law of a portfolio's loss. Each loan loses its whole amount, or nothing."""
    pairs = zip(rng.integers(most // 10, most, count), rng.uniform(*risks, count), strict=True)
    laws = (Polynomial.of_terms(np.array([[0], [amount]]), np.array([1 - risk, risk])) for amount, risk in pairs)
    return Structured(rng, reduce(operator.mul, laws))


def portfolio(rng: Generator, shape: Shape) -> Structured:
    """On one axis, whatever the shape."""
    return loans(rng, int(rng.integers(6, math.log2(MOST_TERMS) + 1)), 10 ** int(rng.integers(5, 9)))


def law_of_a_sum(rng: Generator, shape: Shape) -> Structured:
    """Of independent draws, each with a few outcomes."""
    outcomes = int(rng.integers(2, 7))
    count = int(rng.uniform(5, math.log2(MOST_TERMS)) / math.log2(outcomes))
    laws = (_factor(rng, shape, count, rng.dirichlet(np.full(outcomes, 6))) for _ in range(count))
    return Structured(rng, reduce(operator.mul, laws))


def mixture(rng: Generator, shape: Shape) -> Structured:
    """Mostly one sure outcome. The others have so little of the power that they look like noise."""
    share = rng.uniform(0.02, 0.5)
    sure = Polynomial.of_terms(draw_support(rng, shape, 1), np.array([1 - share]))
    weight = Polynomial.of_terms(0 * sure.indices, np.array([share]))
    return Structured(rng, sure + weight * law_of_a_sum(rng, shape).polynomial)


def _whole_numbers(rng: Generator, count: int, signed: bool) -> ndarray:
    return rng.integers(1, 100, count) * rng.choice([1.0, -1.0 if signed else 1.0], count)


def product_of_polynomials(rng: Generator, shape: Shape) -> Structured:
    count, signed = int(rng.integers(2, 5)), rng.random() < 0.5
    sizes = rng.integers(2, MOST_TERMS ** (1 / count), count)
    factors = (_factor(rng, shape, count, _whole_numbers(rng, size, signed)) for size in sizes)
    return Structured(rng, reduce(operator.mul, factors))


def arithmetic_circuit(rng: Generator, shape: Shape) -> Structured:
    """Layers of gates, each of which adds or multiplies two wires of the layer before. Gates share their inputs."""
    depth, signed = 5, rng.random() < 0.5
    wires = [_factor(rng, shape, 2**depth // 4, _whole_numbers(rng, 2, signed) / 50) for _ in range(8)]

    def gate(multiplies: bool) -> Polynomial:
        first, second = (wires[each] for each in rng.integers(len(wires), size=2))
        return first * second if multiplies and len(first) * len(second) <= MOST_TERMS else first + second

    for layer in range(depth):
        wires = [gate(multiplies=layer % 2 == 0) for _ in range(depth - layer)]
    return Structured(rng, wires[0])


def boolean_circuit(rng: Generator, shape: Shape) -> Structured:
    """On a grid of bits, whatever the shape: how many of some ANDs of parities are true."""
    bits = int(rng.integers(16, 48))

    def parity() -> Polynomial:
        mask = rng.permutation(bits) < rng.integers(1, 4)
        return Polynomial.of_terms(np.array([0 * mask, 1 * mask]), np.array([0.5, -0.5]))

    ands = (reduce(operator.mul, (parity() for _ in range(rng.integers(1, 6)))) for _ in range(rng.integers(2, 12)))
    total = reduce(operator.add, ands)
    return Structured(rng, Polynomial.collected(total.indices % 2, total.values, total.evaluate), (2,) * bits)


STRUCTURES: dict[str, Callable[[Generator, Shape], Structured]] = {
    "portfolio": portfolio,
    "law of a sum": law_of_a_sum,
    "mixture": mixture,
    "product of polynomials": product_of_polynomials,
    "arithmetic circuit": arithmetic_circuit,
    "Boolean circuit": boolean_circuit,
}


def options_for(problem: Structured) -> dict[str, Any]:
    """What its user would know."""
    return {"nonnegative": bool((problem.values > 0).all()), "on_grid": max(problem.shape) == 2}
