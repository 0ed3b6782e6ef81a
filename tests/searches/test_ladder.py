"""The ladder, on samplers and on arrays too large for anything else."""

import numpy as np
import pytest
from problems import Problem, VirtualArray, peaked_products

import smfft_gpu as sm

CUBE = (464,) * 3
pytestmark = pytest.mark.usefixtures("without_peeling")


@pytest.mark.parametrize(
    ("shape", "tolerance"), [((64,) * 30, 1e-10), ((2,) * 300, 1e-10), ((2**40,), 1e-3), ((2**40, 3, 2**33), 1e-3)]
)
def test_grids_past_64_bits(backend, rng, shape, tolerance):
    problem = Problem.draw(rng, shape, 6)
    assert problem.error(sm.recover(problem, shape, 6, rng=rng)) < tolerance


def test_paper_preset(backend, rng):
    problem = Problem.draw(rng, CUBE, 12, noise=0.01)
    spectrum = sm.recover(problem, CUBE, 12, noise=0.01, min_amplitude=0.5, dynamic_range=3, preset="paper", rng=rng)
    assert problem.error(spectrum) < 1e-3
    # Five trials of about 22 R samples on each of 19 levels.
    assert 1800 * 12 < spectrum.samples_used < 2800 * 12


def test_tuned_sample_budget(rng):
    problem = Problem.draw(rng, CUBE, 1024, noise=0.01)
    spectrum = sm.recover(problem, CUBE, 1024, noise=0.01, min_amplitude=0.5, rng=rng)
    assert problem.error(spectrum) < 1e-3
    assert spectrum.samples_used <= 120 * 1024


def test_sums_of_peaked_products(rng):
    problem = peaked_products(rng)
    spectrum = sm.recover(problem, problem.shape, centered=True, nonnegative=False, max_samples=3 * 10**6, rng=rng)
    assert problem.error(spectrum) < 1e-12


def test_threads_agree_with_one_thread(rng):
    shape, factors = (2**15,) * 2, [Problem.draw(rng, (2**13,) * 2, 11) for _ in range(4)]
    one, several = (
        sm.recover(
            lambda x: np.prod([factor(x) for factor in factors], 0), shape, 11**4, backend="cpu", workers=workers, rng=3
        )
        for workers in (1, 3)
    )
    np.testing.assert_array_equal(one.indices, several.indices)
    np.testing.assert_allclose(one.values, several.values, atol=1e-8)
    assert one.values.sum() == pytest.approx(np.prod([factor.values.sum() for factor in factors]), rel=1e-10)


@pytest.mark.parametrize(
    ("shape", "count", "support", "values"),
    [
        ((2**40,), 30, "random", "positive"),
        ((2**28,), 32, "comb", "signs"),
        ((10**9 + 7,), 20, "random", "complex"),
        ((10**9 + 7,), 16, "block", "positive"),
        ((20011, 20021), 20, "random", "complex"),
        ((1024,) * 3, 64, "comb", "equal"),
        ((1024,) * 3, 64, "block", "wide"),
        ((64,) * 5, 200, "random", "positive"),
        ((2,) * 40, 10, "random", "complex"),
        ((7, 3000, 11, 4096), 20, "harmonics", "complex"),
    ],
)
def test_arrays_too_large_for_a_dense_fft(backend, rng, shape, count, support, values):
    problem = Problem.draw(rng, shape, count, support, values)
    array = VirtualArray(problem)
    spectrum = sm.recover(array, sparsity=count, nonnegative=values == "positive", max_samples=2 * 10**6, rng=rng)
    assert problem.error(spectrum) < 1e-10


def test_samples_grow_linearly_with_the_axes(rng):
    def samples_for(axes):
        problem = Problem.draw(rng, (2**12,) * axes, 1)
        spectrum = sm.recover(problem, problem.shape, 1, backend="cpu", rng=rng)
        assert problem.error(spectrum) < 1e-9
        return spectrum.samples_used

    assert samples_for(256) < 4.1 * samples_for(64)


def test_false_terms_that_prop_each_other_up_are_dropped():
    import study

    assert study.run_model_trial(6000982, "cpu").outcome == "complete"
