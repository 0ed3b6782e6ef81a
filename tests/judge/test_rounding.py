"""Samplers that work in float32, and those in float64 that must not be taken for them."""

import warnings

import numpy as np
import pytest
from problems import Problem
from structured import loans

import smfft_gpu as sm

TWO_PI = np.float32(2 * np.pi)
WAVES = {
    "all": lambda x, j, c: np.exp(-1j * TWO_PI * (x.astype("f4") @ j.T.astype("f4"))) @ c.astype("c8"),
    "widened": lambda x, j, c: WAVES["all"](x, j, c).astype("c16"),
    "summed in float64": lambda x, j, c: np.exp(-1j * TWO_PI * (x.astype("f4") @ j.T.astype("f4"))) @ c,
    "points": lambda x, j, c: np.exp(-2j * np.pi * (x.astype("f4").astype("f8") @ j.T)) @ c,
    "phases": lambda x, j, c: np.exp(-1j * TWO_PI * (x @ j.T).astype("f4")) @ c.astype("c8"),
}


def sampler(kind, problem):
    return sm.host_sampler(lambda x: WAVES[kind](x, problem.indices, problem.values))


def assert_found(spectrum, problem, tolerance):
    spectrum = spectrum.to_host()
    assert np.array_equal(spectrum.indices, problem.indices) and abs(spectrum.values - problem.values).max() < tolerance


@pytest.mark.parametrize("kind", WAVES)
@pytest.mark.parametrize(("shape", "terms"), [((64, 64), 1), ((8, 8), 5), ((464,) * 3, 80), ((2**17,), 30)], ids=str)
def test_no_hint_is_needed(rng, kind, shape, terms):
    problem = Problem.draw(rng, shape, terms)
    spectrum = sm.recover(sampler(kind, problem), shape, rng=rng)
    assert_found(spectrum, problem, 4e-7 * sum(shape))
    assert (
        spectrum.samples_used < 1500 + 20 * terms and abs(spectrum.values - problem.values).max() < spectrum.threshold
    )


@pytest.mark.parametrize("on_grid", [False, True])
def test_on_every_backend(backend, rng, on_grid):
    problem = Problem.draw(rng, (3000,), 5)
    assert_found(sm.recover(sampler("summed in float64", problem), 3000, on_grid=on_grid, rng=rng), problem, 1e-3)


@pytest.mark.parametrize("kind", ["all", "widened"])
@pytest.mark.parametrize("shape", [(4, 5), (16, 16), (200, 300)], ids=str)
def test_on_a_grid(rng, kind, shape):
    problem = Problem.draw(rng, shape, 3)
    assert_found(sm.recover(sampler(kind, problem), shape, on_grid=True, rng=rng), problem, 1e-4)


def test_samples_that_were_computed_for_a_plan(rng):
    plan, problem = sm.Plan((64, 64), 3, rng=rng), Problem.draw(rng, (64, 64), 3)
    assert_found(plan.recover(sampler("all", problem)(plan.points)), problem, 1e-4)


@pytest.mark.parametrize("kind", WAVES)
def test_too_long_an_axis_is_refused_early_and_the_cure_works(rng, kind):
    problem, length = Problem.draw(rng, (2**30,), 5), 2**30
    with pytest.raises(sm.RecoveryError, match=r"float64.*on_grid=True") as caught:
        sm.recover(sampler(kind, problem), length, rng=rng)
    assert caught.value.cause == "float32" and caught.value.partial.samples_used < 3000

    def reduced(x):
        turns = (np.rint(x * length).astype(int) * problem.indices.T % length / length).astype("f4")
        return np.exp(-1j * TWO_PI * turns) @ problem.values.astype("c8")

    assert_found(sm.recover(reduced, length, on_grid=True, rng=rng), problem, 1e-5)


@pytest.mark.parametrize("on_grid", [False, True])
@pytest.mark.parametrize(("length", "size"), [(4096, 2e-5), (2**26, 1e-4)])
def test_a_crowd_as_faint_as_the_rounding_is_found_in_float64(rng, on_grid, length, size):
    problem = Problem.draw(rng, (length,), 120)
    problem.indices[0] = 0
    problem.values[1:] *= size
    assert_found(sm.recover(problem, length, on_grid=on_grid, rng=rng), problem, size / 100)


def test_a_swell_in_float64_is_not_taken_for_rounding(rng):
    def swelling(x):
        return np.exp(-2j * np.pi * 600_000 * x[:, 0]) + x[:, 0] ** 2 * np.exp(2j * np.pi * 1e6 * x[:, 0] ** 2)

    with pytest.raises(sm.RecoveryError) as caught:
        sm.recover(swelling, 2**22, on_grid=True, nonnegative=False, min_amplitude=1e-5, max_samples=50_000, rng=rng)
    assert caught.value.cause != "float32" and "float32" not in str(caught.value)


@pytest.mark.parametrize("noise", [1e-5, 3e-5, 1e-4, 3e-4, 1e-3])
def test_noise_of_any_size_beside_the_rounding(rng, noise):
    problem = Problem.draw(rng, (500, 500), 3)
    exact = sampler("all", problem)
    spectrum = sm.recover(lambda x: exact(x) + rng.normal(0, noise, len(x)).astype("f4"), problem.shape, rng=rng)
    assert_found(spectrum, problem, 1e-3)
    assert spectrum.samples_used < 3000


def test_a_tail_is_followed_down_to_the_rounding(rng):
    problem = Problem.draw(rng, (500, 500), 60)
    problem.values[:] = rng.permutation(np.logspace(0, -7, 60))
    spectrum = sm.recover(sampler("all", problem), problem.shape, rng=rng)
    listed = (problem.indices[:, None] == spectrum.indices).all(2).any(1)
    assert listed.sum() == len(spectrum) and problem.values[~listed].max() < spectrum.threshold < 1e-3


@pytest.mark.parametrize("kind", ["points", "summed in float64"])
@pytest.mark.parametrize("noise", [1e-5, 3e-5, 5e-5, 1e-4, 3e-4])
def test_noise_that_hides_the_rounding_from_a_first_look(rng, kind, noise):
    for _ in range(4):
        problem = Problem.draw(rng, (512,) * 3, 3)

        def noisy(x, exact=sampler(kind, problem)):  # noqa: B008
            return exact(x) + rng.normal(0, noise, len(x))

        spectrum = sm.recover(noisy, problem.shape, nonnegative=False, rng=rng)
        assert_found(spectrum, problem, spectrum.threshold)
        assert spectrum.samples_used < 20_000 and spectrum.threshold < 1e-3


@pytest.mark.parametrize("kind", ["all", "summed in float64"])
@pytest.mark.parametrize("on_grid", [False, True])
def test_the_threshold_holds_with_min_amplitude(rng, kind, on_grid):
    for terms in 1, 1, 1, 2, 2, 5:
        problem = Problem.draw(rng, (200, 300), terms)
        options = {"nonnegative": False, "min_amplitude": 0.3, "on_grid": on_grid}
        spectrum = sm.recover(sampler(kind, problem), problem.shape, rng=rng, **options)
        assert_found(spectrum, problem, spectrum.threshold)
        assert spectrum.threshold < 1e-3


def test_the_threshold_holds_with_min_amplitude_at_a_plans_points(rng):
    plan = sm.Plan((200, 300), 1, nonnegative=False, min_amplitude=0.3, rng=rng)
    problems = [Problem.draw(rng, (200, 300), 1) for _ in range(8)]
    spectra = plan.recover_many([sampler("all", problem)(plan.points) for problem in problems])
    for problem, spectrum in zip(problems, spectra, strict=True):
        assert_found(spectrum, problem, spectrum.threshold)


def test_a_threshold_that_the_phases_lift_past_min_amplitude_comes_with_a_warning(rng):
    problem = Problem((64,) * 4, np.array([[50, 41, 60, 55]]), np.ones(1), rng)
    with pytest.warns(sm.NotSparseWarning, match="every term of min_amplitude is listed.*float32"):
        spectrum = sm.recover(sampler("all", problem), problem.shape, nonnegative=False, min_amplitude=2e-5, rng=rng)
    assert_found(spectrum, problem, spectrum.threshold)


@pytest.mark.parametrize(("count", "most", "noise"), [(12, 10**6, None), (12, 10**7, None), (11, 10**8, 0)])
def test_an_exact_product_on_a_long_axis_is_not_taken_for_float32(rng, count, most, noise):
    for _ in range(10):
        problem = loans(rng, count, most)
        assert problem.error(sm.recover(problem, problem.shape, noise=noise, rng=rng)) < 1e-6


def test_exact_terms_far_outside_the_shape_are_not_taken_for_float32(rng):
    for _ in range(5):
        with pytest.raises(sm.RecoveryError) as caught:
            sm.recover(loans(rng, 9, 10**7), 10**6, max_samples=20_000, rng=rng)
        assert caught.value.cause != "float32"


def sure_outcome_and_a_crowd(rng):
    """The crowd has a tenth of the probability, but a millionth of the power."""
    crowd = loans(rng, 13, 10**6, risks=(0.49, 0.5))
    return crowd, lambda x: 0.9 + 0.1 * crowd(x)


@pytest.mark.parametrize("options", [{}, {"nonnegative": False, "noise": 0}], ids=str)
def test_an_exact_crowd_is_not_taken_for_noise(rng, options):
    crowd, f = sure_outcome_and_a_crowd(rng)
    spectrum = sm.recover(f, crowd.shape, rng=rng, **options)
    assert np.array_equal(spectrum.indices, crowd.indices) and abs(spectrum.values.sum() - 1) < 1e-6


def recording(rng):
    """A tone in noise, interpolated. That is an exact function with 100,000 faint terms."""
    times = np.linspace(0, 1, 10**5)
    noise = rng.normal(0, 0.01, len(times))
    return lambda x: np.cos(14 * np.pi * x[:, 0]) + np.interp(x[:, 0], times, noise)


def test_a_signed_crowd_is_left_with_a_warning(rng):
    with pytest.warns(sm.NotSparseWarning, match="has no noise.*crowd of terms.*noise=0"):
        spectrum = sm.recover(recording(rng), 10**6, centered=True, nonnegative=False, rng=rng)
    assert spectrum.indices[:, 0].tolist() == [-7, 7] and spectrum.samples_used < 5000


@pytest.mark.parametrize("hint", [{"noise": 0.008}, {"min_amplitude": 0.1}], ids=str)
def test_a_hint_accepts_the_crowd(rng, hint):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(sm.recover(recording(rng), 10**6, centered=True, nonnegative=False, rng=rng, **hint)) == 2
