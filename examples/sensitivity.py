"""Which inputs of a model matter: Sobol indices from 150 runs, beside their closed form."""

import numpy as np

import smfft_gpu

NAMES = "load", "length", "stiffness", "width", "height"
BOUNDS = np.array([(800, 1200), (1.9, 2.1), (60e9, 75e9), (0.045, 0.055), (0.09, 0.11)])
POWERS = np.array([1, 3, -1, -1, -3])


def deflection(x: np.ndarray) -> np.ndarray:
    """Of a cantilever's tip, in metres: 4 F L^3 / (E w h^3)."""
    return 4 * np.prod(x**POWERS, axis=1)


fit = smfft_gpu.surrogate(deflection, BOUNDS, max_samples=150, rng=0)
print(f"{len(fit)} terms from {len(fit.runs[0])} runs, with an error of {fit.error:.1e}")
print(f"the deflection is {1000 * fit.mean:.2f} mm, with a standard deviation of {1000 * fit.variance**0.5:.2f} mm")
first, total = fit.sobol()

# For a product of independent factors, the indices follow from each one's variance over its squared mean.
nodes, weights = np.polynomial.legendre.leggauss(20)
factors = (BOUNDS.mean(1) + nodes[:, None] * np.ptp(BOUNDS, axis=1) / 2) ** POWERS
spreads = 2 * (weights @ factors**2) / (weights @ factors) ** 2 - 1
whole = np.prod(1 + spreads)
exact_first, exact_total = spreads / (whole - 1), spreads / (1 + spreads) * whole / (whole - 1)
assert np.allclose(first, exact_first, atol=1e-3) and np.allclose(total, exact_total, atol=1e-3)

print("input       alone (exact)     with interactions (exact)")
for row in zip(NAMES, first, exact_first, total, exact_total, strict=True):
    print("{:9}   {:.4f} ({:.4f})   {:.4f} ({:.4f})".format(*row))
