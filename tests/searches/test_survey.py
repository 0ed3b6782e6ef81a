"""The closer look at a residual that seems to be noise."""

import pytest
from problems import Problem

import smfft_gpu as sm


@pytest.mark.parametrize("peeling", [False, True])
def test_a_crowd_of_small_terms_is_not_taken_for_noise(backend, rng, request, peeling):
    if not peeling:
        request.getfixturevalue("without_peeling")
    problem = Problem.draw(rng, (300, 300), 400)
    problem.values[1:] *= 1e-3
    assert problem.error(sm.recover(problem, (300, 300), 1, rng=rng)) < 1e-10


@pytest.mark.parametrize("noise_given", [False, True])
def test_beneath_the_noise(backend, rng, noise_given):
    problem = Problem.draw(rng, (200, 200), 5, noise=7.0)
    spectrum = sm.recover(problem, (200, 200), min_amplitude=0.5, noise=7.0 if noise_given else None, rng=rng)
    assert problem.error(spectrum) < 0.1
    assert spectrum.threshold <= 0.5 and spectrum.residual > 0.9
