"""What counts as rounding."""

import numpy as np
import pytest
from problems import Problem

import smfft_gpu as sm

CUBE = (464,) * 3


@pytest.mark.parametrize("index", [3, 123457, 2**19 - 5])
def test_rounding_in_computed_phases_adds_no_terms(backend, index):
    spectrum = sm.fftn(backend.put(np.cos(2 * np.pi * index * np.arange(2**20) / 2**20)), rng=index).to_host()
    assert spectrum.indices[:, 0].tolist() == [index, 2**20 - index] and spectrum.method == "sparse"


def test_a_term_just_above_the_rounding_of_the_points(backend, rng):
    problem = Problem((2**20,), np.array([[1000], [777777]]), np.array([1, 1.2e-9]), rng)
    assert problem.error(sm.recover(problem, 2**20, rng=rng)) < 1e-10


def test_single_precision_samples(backend, rng):
    problem = Problem.draw(rng, CUBE, 20)
    assert problem.error(sm.recover(lambda x: problem(x).astype("c8"), CUBE, 20, rng=rng)) < 1e-6


@pytest.mark.parametrize("size", [2**14, 2**18, 2**20])
def test_both_routes_tell_rounded_phases_from_a_term_as_small(backend, rng, size):
    steps, index = np.arange(size), size // 2 - 5
    assert len(sm.fftn(backend.put(np.cos(2 * np.pi * index * steps / size)), rng=rng)) == 2
    faint = np.cos(2 * np.pi * (index * steps % size) / size) + 4e-12 * np.cos(2 * np.pi * (77 * steps % size) / size)
    found = sm.fftn(backend.put(faint), 4, rng=rng).to_host().indices[:, 0].tolist()
    assert found == [77, index, size - index, size - 77]
