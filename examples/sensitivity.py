"""A surrogate of a model with 8 inputs, and each input's share of the variance, read from its coefficients."""

import numpy as np

import smfft_gpu

RATES = np.array([1.2, 0.9, 0.6, 0.3, 0.1, 0.1, 0.03, 0.01])


def model(t: np.ndarray) -> np.ndarray:
    """Its inputs are independent, and uniform on [0, 1]."""
    return np.prod(1 + RATES * np.sin(np.pi * t) ** 2 / (2 - np.cos(2 * np.pi * t)), axis=1)


surrogate = smfft_gpu.approximate(smfft_gpu.host_sampler(model), (33,) * len(RATES), rtol=2e-3, rng=0).to_host()
print(f"{len(surrogate)} terms from {surrogate.samples_used:,} runs, with an error of {surrogate.residual:.1e}")

fresh = np.random.default_rng(1).random((10_000, len(RATES)))
assert np.linalg.norm(surrogate.evaluate(fresh).real - model(fresh)) < 3e-3 * np.linalg.norm(model(fresh))

# By Parseval's theorem, each term but the mean adds its squared size to the variance.
depends = surrogate.indices != 0
powers = abs(surrogate.values) ** 2 * depends.any(1)
alone = powers @ (depends & (depends.sum(1, keepdims=True) == 1)) / powers.sum()
in_all = powers @ depends / powers.sum()

# The closed form. The bump sin^2 / (2 - cos) has this mean and mean square.
mean, mean_square = (1 - 3**-0.5) / 2, (1 - 2 * 3**-0.5 + 2 * 3**-1.5) / 4
ratios = RATES**2 * (mean_square - mean**2) / (1 + RATES * mean) ** 2
variance = np.prod(1 + ratios) - 1
exact_alone, exact_in_all = ratios / variance, ratios / (1 + ratios) * (1 + variance) / variance
assert np.allclose(alone, exact_alone, atol=1e-3) and np.allclose(in_all, exact_in_all, atol=1e-3)

print("input   alone (exact)     with interactions (exact)")
for number, shares in enumerate(zip(alone, exact_alone, in_all, exact_in_all, strict=True)):
    print("{:5}   {:.4f} ({:.4f})   {:.4f} ({:.4f})".format(number, *shares))
