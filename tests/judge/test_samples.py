"""The sampled check: every sample counts, and the spots meet any long run."""

import math
import warnings
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
import scipy.signal
from checks import assert_matches
from defects import Watched, broken_promises
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import load_backend
from smfft_gpu._judge.sizes import draw_spots
from smfft_gpu._options import check_options
from smfft_gpu._sampling.points import Points

CUBE = (464,) * 3


@pytest.mark.parametrize(("shape", "period"), [((2**20,), (256,)), ((1024, 1024), (8, 16)), ((128,) * 3, (4, 4, 4))])
def test_a_pulse_train_beside_tones_is_not_missed(backend, rng, shape, period):
    array = Problem.draw(rng, shape, 5).array()
    array[tuple(slice(step - 1, None, step) for step in period)] += 0.01
    assert_matches(sm.fftn(backend.put(array), 5, verify="sampled", rng=rng), np.fft.fftn(array))


def test_an_impulse_is_not_taken_for_zero(backend):
    array = np.zeros(2**18)
    assert len(sm.fftn(backend.put(array), 1, verify="sampled", rng=0)) == 0
    array[12345] = 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.NotSparseWarning)
        assert_matches(sm.fftn(backend.put(array), 1, verify="sampled", rng=0), np.fft.fft(array))


def test_samples_without_a_term_are_not_trusted(rng):
    impulse = scipy.signal.unit_impulse(2**18, 12345)
    with pytest.raises(sm.RecoveryError, match="scan of every element"):
        sm.fftn(impulse, max_samples=10**5, rng=rng)
    with pytest.warns(sm.NotSparseWarning, match="impulse"):
        assert sm.fftn(Watched(impulse), max_samples=10**5, rng=rng).verified == "sampled"


@given(
    shape=st.lists(st.sampled_from([1, 2, 3, 7, 8, 9, 17, 100, 211, 1009, 2**16, 2**40]), min_size=1, max_size=6).map(
        tuple
    ),
    capacity=st.sampled_from([8, 100, 10**5]),
    sign=st.sampled_from([-1, 1]),
    seed=st.integers(0, 2**32),
)
@settings(max_examples=400)
def test_any_run_of_one_percent_holds_a_spot(shape, capacity, sign, seed):
    options = check_options(shape, None, 1.0, on_grid=True, sign=sign)
    assume(options.size >= 1000)
    spots = draw_spots(np.random.default_rng(seed), options, capacity, 0)
    pitches = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], object)
    cells = Points([spots], options, load_backend("numpy")).cells
    places = [-1, *sorted(cells.astype(object) @ pitches), options.size]
    assert max(after - before - 1 for before, after in pairwise(places)) < options.size // 100


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize(
    ("shape", "count", "hint", "noise"),
    [((2**18,), 5, 5, 0), ((2**18,), 5, 5, 0.01), ((262_147,), 5, 5, 0), ((512, 600), 5, 5, 0), ((2**19,), 150, 2, 0)],
    ids=["Prony", "noisy Prony", "ladder", "two axes", "several attempts"],
)
def test_no_sample_that_was_read_is_ignored(backend, rng, shape, count, hint, noise):
    clean = Problem.draw(rng, shape, count, values="complex", noise=noise).array()
    options = {"noise": noise, "max_samples": clean.size // 3, "rng": 1}
    watched = Watched(clean)
    assert len(sm.fftn(watched, hint, **options)) == count
    for place in rng.choice(np.flatnonzero(watched.read), 12 if backend.name == "cpu" else 2, replace=False):
        array = clean.copy()
        array.flat[place] += 1e4 if noise else 1e-3
        with suppress(sm.RecoveryError):
            assert not broken_promises(array, sm.fftn(backend.put(array), hint, **options))


def test_a_defect_that_rounding_could_explain_raises_the_threshold(rng):
    """One spoilt sample in n stands for as many spoilt elements in the rest of the array."""
    array = np.cos(2 * np.pi * 50 * np.arange(2**18) / 2**18).astype("f4")
    watched = Watched(array)
    clean = sm.fftn(watched, 2, rng=1)
    spoilt = array.copy()
    spoilt[np.flatnonzero(watched.read)[100]] += 4e-6
    spectrum = sm.fftn(Watched(spoilt), 2, rng=1)
    assert spectrum.method == "sparse"
    assert spectrum.threshold - clean.threshold > 4e-6 * array.size / spectrum.samples_used


def test_an_outlier_from_a_sampler_raises_the_threshold(backend, rng):
    problem = Problem.draw(rng, CUBE, 10)
    glitchy = sm.host_sampler(lambda x: problem(x) + (np.arange(len(x)) == 100))
    spectrum = sm.recover(glitchy, CUBE, 10, rng=0)
    assert problem.error(spectrum) * np.linalg.norm(problem.values) < spectrum.threshold
    assert 1 / spectrum.samples_used < spectrum.threshold < 0.1


@pytest.mark.parametrize("hints", [{}, {"sparsity": 20, "min_amplitude": 0.5}])
def test_heavy_tailed_noise_on_a_sampler_is_no_obstacle(backend, rng, hints):
    problem = Problem.draw(rng, CUBE, 20)
    noisy = sm.host_sampler(lambda x: problem(x) + 0.01 * rng.standard_t(2, len(x)))
    spectrum = sm.recover(noisy, CUBE, rng=rng, **hints)
    assert problem.error(spectrum) * np.linalg.norm(problem.values) < spectrum.threshold < 0.5
    assert spectrum.samples_used < 10**5
