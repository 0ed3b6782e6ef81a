"""recover on samplers, against spectra that are known by construction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import SUPPORTS, VALUES, Problem

import smfft_gpu as sm

CUBE = (464,) * 3


@given(
    shape=st.lists(st.sampled_from([1, 2, 3, 17, 64, 1000, 4099]), min_size=1, max_size=5).map(tuple),
    count=st.integers(1, 24),
    support=st.sampled_from(SUPPORTS),
    values=st.sampled_from(VALUES),
    centered=st.booleans(),
    sign=st.sampled_from([-1, 1]),
    hint=st.sampled_from([None, 1, 24]),
    seed=st.integers(0, 2**32),
)
def test_exact_spectra(backend, shape, count, support, values, centered, sign, hint, seed):
    problem = Problem.draw(np.random.default_rng(seed), shape, count, support, values, sign=sign)
    problem.indices -= centered * (np.array(shape) // 2)
    real = values not in ("signs", "complex")
    spectrum = sm.recover(problem, shape, hint, nonnegative=real, centered=centered, sign=sign, rng=seed)
    assert problem.error(spectrum) < 1e-10
    assert spectrum.values.dtype == (float if real else complex)
    assert spectrum.samples_used == problem.points_asked
    assert spectrum.backend == backend.name


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e60, 1e200])
def test_any_scale(backend, rng, scale):
    problem = Problem.draw(rng, CUBE, 10)
    problem.values *= scale
    assert problem.error(sm.recover(problem, CUBE, rng=rng)) < 1e-10


@pytest.mark.parametrize("peeling", [False, True])
def test_a_tail_is_cut_at_min_amplitude(backend, rng, request, peeling):
    if not peeling:
        request.getfixturevalue("without_peeling")
    problem = Problem.draw(rng, CUBE, 1000)
    problem.values = rng.permutation(np.arange(1, 1001) ** -2.0)
    spectrum = sm.recover(problem, CUBE, min_amplitude=0.01, rng=rng).to_host()
    truth = dict(zip(map(tuple, problem.indices), problem.values, strict=True))
    found = dict(zip(map(tuple, spectrum.indices), spectrum.values, strict=True))
    assert spectrum.threshold <= 0.01 and (spectrum.samples_used < 12_000 if peeling else len(found) < 200)
    assert all(index in found for index, value in truth.items() if value >= spectrum.threshold)
    assert all(abs(value - truth[index]) < spectrum.threshold for index, value in found.items())


def test_zero_signal(backend):
    spectrum = sm.recover(lambda x: 0 * x[:, :1], CUBE)
    assert (spectrum.indices.shape, spectrum.threshold, spectrum.residual) == ((0, 3), 0, 0)
