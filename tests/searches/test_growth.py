"""Growth as a search of `recover`. Its use by `approximate` is in test_approximate.py."""

import numpy as np
import pytest

import smfft_gpu as sm


def bits_problem(rng, bits, sets):
    """The terms of these sets of bits, and the function of them."""
    indices = np.unique([np.isin(np.arange(bits), each) for each in sets], axis=0).astype(int)
    values = rng.uniform(1, 2, len(indices))
    return indices, values, sm.host_sampler(lambda x: (1 - 2 * (np.rint(2 * x) @ indices.T % 2)) @ values)


def low_degree(rng, bits, count):
    triples = [rng.choice(bits, 3, replace=False) for _ in range(count)]
    return [triple[:degree] for triple in triples for degree in (1, 2, 3)]


def test_terms_of_low_degree_take_a_few_samples_each(backend, rng):
    indices, values, function = bits_problem(rng, 128, low_degree(rng, 128, 6))
    spectrum = sm.recover(function, (2,) * 128, on_grid=True, rng=rng).to_host()
    assert np.array_equal(spectrum.indices, indices) and np.allclose(spectrum.values, values, rtol=1e-10, atol=0)
    assert spectrum.samples_used < 1200  # one lattice of peeling takes 32 times 129


@pytest.mark.parametrize("reachable", [0, 6])
def test_peeling_takes_over_for_terms_that_growth_cannot_reach(rng, reachable):
    sets = low_degree(rng, 200, reachable) + [rng.choice(200, 90, replace=False) for _ in range(3)]
    indices, values, function = bits_problem(rng, 200, sets)
    spectrum = sm.recover(function, (2,) * 200, on_grid=True, rng=rng)
    assert np.array_equal(spectrum.indices, indices) and np.allclose(spectrum.values, values, rtol=1e-10, atol=0)
