"""The coefficients of a black-box polynomial in 20 variables, out of 8^20 possible monomials."""

import itertools
from collections import Counter

import numpy as np

import smfft_gpu

VARIABLES, DEGREES = 20, 8

# The secret: a product of three short sums, each a list of (coefficient, exponents).
rng = np.random.default_rng(1)
factors = [[(int(rng.choice([-3, -1, 2, 5])), rng.integers(3, size=VARIABLES)) for _ in range(4)] for _ in range(3)]


def black_box(z: np.ndarray) -> np.ndarray:
    return np.prod([sum(c * np.prod(z**powers, axis=1) for c, powers in factor) for factor in factors], axis=0)


# On the unit circle, z = exp(2 pi i x), a monomial is one Fourier term.
sampler = smfft_gpu.host_sampler(lambda x: black_box(np.exp(2j * np.pi * x)))
spectrum = smfft_gpu.recover(sampler, (DEGREES,) * VARIABLES, nonnegative=False, sign=1).to_host()
found = dict(zip(map(tuple, spectrum.indices), spectrum.values, strict=True))

expanded: Counter[tuple[int, ...]] = Counter()
for terms in itertools.product(*factors):
    expanded[tuple(sum(powers for _, powers in terms))] += np.prod([c for c, _ in terms])
assert found.keys() == expanded.keys()
assert all(abs(found[powers] - c) < 1e-9 for powers, c in expanded.items())
print(f"{len(found)} monomials from {spectrum.samples_used:,} evaluations; they match the expansion")
