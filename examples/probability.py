"""The distribution of a portfolio's loss, in cents, from its characteristic function."""

import itertools
from typing import Any

import numpy as np

import smfft_gpu

# Independent loans: each loses its whole amount, or nothing. Each further one doubles the outcomes.
loans = 8
rng = np.random.default_rng(2)
amounts, risks = rng.integers(10**5, 10**6, loans), rng.uniform(0.2, 0.5, loans)


def characteristic_function(x: Any) -> Any:
    """E[exp(i t loss)] at t = 2 pi x."""
    xp = smfft_gpu.get_array_module(x)
    return xp.prod(xp.asarray(1 - risks) + xp.asarray(risks) * xp.exp(2j * np.pi * x * xp.asarray(amounts)), axis=1)


pmf = smfft_gpu.recover(characteristic_function, amounts.sum() + 1, sign=1).to_host()
losses = pmf.indices[:, 0]

defaults = np.array(list(itertools.product([False, True], repeat=len(amounts))))
outcomes, owners = np.unique(defaults @ amounts, return_inverse=True)  # some sets of loans add up alike
assert np.array_equal(losses, outcomes)
assert np.allclose(pmf.values, np.bincount(owners, np.where(defaults, risks, 1 - risks).prod(1)), rtol=0, atol=1e-9)
print(f"{len(pmf)} outcomes among {pmf.shape[0]:,} amounts, from {pmf.samples_used:,} evaluations")
print(f"95% of losses are at most {losses[np.searchsorted(np.cumsum(pmf.values), 0.95)] / 100:,.2f}")
