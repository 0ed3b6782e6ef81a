"""Primes, divisors and exact fractions of a turn."""

from __future__ import annotations

import hashlib
import math
import struct
from collections.abc import Iterable
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
from numpy import ndarray

from .caches import kept

# Up to this many, Python's integers are quicker than NumPy's calls.
_FEW_FRACTIONS = 64


@kept(4)
def _primes_below(power_of_two: int) -> ndarray:
    composite = np.zeros(power_of_two, bool)
    for factor in range(2, math.isqrt(power_of_two) + 1):
        if not composite[factor]:
            composite[factor * factor :: factor] = True
    return np.flatnonzero(~composite)[2:]


def primes_between(low: float, high: float) -> ndarray:
    """Those above `low` and at most `high`."""
    primes = _primes_below(1 << max(12, int(high).bit_length()))
    return primes[slice(*np.searchsorted(primes, [int(low), int(high)], side="right"))]


@lru_cache(maxsize=256)
def prime_factors(number: int) -> tuple[int, ...]:
    """With multiplicity, largest first."""
    primes, factors = primes_between(1, math.isqrt(number)), []
    for prime in primes[number % primes == 0].tolist():
        while number % prime == 0:
            factors.append(prime)
            number //= prime
    return tuple(sorted(factors + [number] * (number > 1), reverse=True))


@lru_cache(maxsize=256)
def next_prime(number: float) -> int:
    """The least one above `number`."""
    return next(each for each in count(max(int(number), 1) + 1) if len(prime_factors(each)) == 1)


@lru_cache(maxsize=256)
def divisors(number: int) -> tuple[int, ...]:
    found = {1}
    for prime in prime_factors(number):
        found |= {divisor * prime for divisor in found}
    return tuple(sorted(found))


def random_residues(rng: np.random.Generator, moduli: ndarray, coprime: ndarray) -> ndarray:
    """Uniform below each modulus, and coprime to it where asked."""
    residues = rng.integers(moduli)
    redraw = np.flatnonzero(coprime & (moduli > 1))
    while len(redraw := redraw[np.gcd(residues.flat[redraw], moduli.flat[redraw]) > 1]):
        residues.flat[redraw] = rng.integers(moduli.flat[redraw])
    return residues


def turn_words(numerators: Iterable[int], denominators: Iterable[int]) -> ndarray:
    """As `to_turns`, for any Python integers."""
    pairs = zip(numerators, denominators, strict=True)
    digits = b"".join([((top % bottom << 112) // bottom << 16).to_bytes(16, "big") for top, bottom in pairs])
    return np.frombuffer(digits, ">u8").astype(np.uint64).reshape(-1, 2)


def to_turns(numerators: Any, denominators: Any) -> ndarray:
    """Fractions modulo 1 as (high, low) words on a new last axis, by long division. Denominators up to 2^40."""
    numerators, denominators = np.asarray(numerators), np.asarray(denominators)
    if numerators.size <= _FEW_FRACTIONS and numerators.shape == denominators.shape:
        words = turn_words(numerators.ravel().tolist(), denominators.ravel().tolist())
        return words.reshape(*numerators.shape, 2)
    rest, below = np.mod(numerators, denominators).astype(np.uint64), denominators.astype(np.uint64)
    turns = np.zeros((*rest.shape, 2), np.uint64)
    for word, bits, place in [(0, 24, 40), (0, 24, 16), (0, 16, 0), (1, 24, 40), (1, 24, 16)]:
        digit, rest = np.divmod(rest << np.uint64(bits), below)
        turns[..., word] |= digit << np.uint64(place)
    return turns


def random_turns(rng: np.random.Generator, shape: tuple[int, ...]) -> ndarray:
    turns = np.zeros((*shape, 2), np.uint64)
    turns[..., 0] = rng.integers(2**64, size=shape, dtype=np.uint64)
    return turns


def keyed_words(key: tuple[int, ...], count: int) -> ndarray:
    """The first of a key's random 64-bit words. Seeding a generator would take ten times as long."""
    return np.frombuffer(hashlib.shake_128(struct.pack(f"<{len(key)}q", *key)).digest(8 * count), "<u8")
