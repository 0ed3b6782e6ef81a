"""Prony's passes on stored arrays in mild noise."""

import numpy as np
import pytest
from problems import Problem

import smfft_gpu as sm


@pytest.mark.parametrize(
    ("shape", "count"), [((2**20,), 500), ((1048573,), 50), ((128, 128, 128), 600), ((1009, 1500), 50)]
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_reads_a_small_share(backend, rng, shape, count, noise):
    problem = Problem.draw(rng, shape, count, noise=noise)
    spectrum = sm.recover(backend.put(problem.array()), sparsity=count, noise=noise, rng=rng)
    assert problem.error(spectrum) < (1e-3 if noise else 1e-10)
    assert spectrum.method == "sparse" and spectrum.samples_used < np.prod(shape) / (4 if noise else 10)


def test_a_size_that_was_too_small_is_tried_again(backend, rng):
    problem = Problem.draw(rng, (2**21,), 1000, values="complex")
    spectrum = sm.ifftn(backend.put(problem.array()), 4, rng=rng)
    assert problem.error(spectrum) < 1e-10
    assert spectrum.samples_used < 60 * len(problem), "the ladder alone takes over 100 samples a term"
