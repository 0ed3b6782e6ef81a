"""Errors and warnings name the cause, and advise only what can help."""

import numpy as np
import pytest
from checks import assert_matches
from problems import Problem

import smfft_gpu as sm

CUBE = (464,) * 3


@pytest.mark.parametrize("odd_one", [-1, 1j, 1 + 0.3j, -1e-4])
def test_a_signed_spectrum_names_the_option(backend, rng, odd_one):
    problem = Problem.draw(rng, CUBE, 12)
    problem.values = problem.values * np.r_[odd_one, np.ones(11)]
    with pytest.raises(sm.RecoveryError, match="nonnegative=False") as caught:
        sm.recover(problem, CUBE, 12, rng=rng)
    assert problem.error(caught.value.partial) < 1e-9


@pytest.mark.parametrize(("frequency", "advice"), [(40.5, "find_tones"), (5000, "shape"), (-3, "centered")])
def test_a_frequency_outside_the_grid_is_refused(backend, rng, frequency, advice):
    sampler = sm.host_sampler(lambda x: 1 + 0.2 * np.exp(-2j * np.pi * frequency * x[:, 0]))
    with pytest.raises(sm.RecoveryError, match=advice):
        sm.recover(sampler, 100, nonnegative=False, max_samples=10**5, rng=rng)


def test_an_unreachable_min_amplitude_is_refused(rng):
    problem = Problem.draw(rng, CUBE, 3, noise=0.1)
    with pytest.raises(sm.RecoveryError, match="min_amplitude") as caught:
        sm.recover(problem, CUBE, min_amplitude=1e-9, max_samples=10**5, rng=rng)
    assert problem.error(caught.value.partial) < 0.01


def test_leakage_points_to_find_tones(backend):
    array = np.cos(0.3 * np.arange(2**18))
    with pytest.warns(sm.NotSparseWarning, match="find_tones"):
        assert_matches(sm.fftn(backend.put(array), rng=0), np.fft.fft(array))
    with pytest.raises(sm.RecoveryError, match="find_tones"):
        sm.fftn(backend.put(array), max_samples=10**5, rng=0)


@pytest.mark.parametrize("size", [16, 2**18])
def test_a_signed_array_names_the_option(backend, size):
    with pytest.raises(sm.RecoveryError, match="nonnegative=False"):
        sm.recover(backend.put(np.resize([0.0, 2.0], size)))


STEPS = np.arange(4096)


@pytest.mark.parametrize(
    ("array", "helps"),
    [
        (5 + np.cos(0.3 * STEPS), True),
        (np.exp(-2.5j * STEPS), True),
        (np.cos(0.3 * STEPS[:64, None] + 2.9 * STEPS[:100]), True),
        (np.cos(0.3 * np.arange(2**17)), True),
        (1.0 * (STEPS == 9), False),
        (1e5 + STEPS, False),
        (np.cos(1e-4 * STEPS**2), False),
        (np.cos(np.pi * STEPS / 8) * (abs(STEPS - 1000) > 10), False),
        (np.random.default_rng(0).standard_normal(4096), False),
    ],
)
@pytest.mark.parametrize("centered", [False, True])
def test_find_tones_is_advised_only_for_tones(backend, array, helps, centered):
    with pytest.warns(sm.NotSparseWarning) as warned:
        sm.fftn(backend.put(array), centered=centered)
    assert ("find_tones" in str(warned[0].message)) == helps


def smooth(x):
    return 1 / (2 + np.cos(2 * np.pi * x) @ np.arange(1.0, 6) ** -2)


@pytest.mark.parametrize("min_amplitude", [None, 1e-9])
@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_no_option_that_was_given_is_advised(rng, min_amplitude, centered, nonnegative):
    options = {"min_amplitude": min_amplitude, "centered": centered, "nonnegative": nonnegative}
    with pytest.raises(sm.RecoveryError) as caught:
        sm.recover(sm.host_sampler(smooth), (33,) * 5, max_samples=10**4, rng=rng, **options)
    message = str(caught.value)
    assert "find_tones" not in message
    assert not (min_amplitude and "give min_amplitude" in message)
    assert not (centered and "centered" in message)
    assert nonnegative or (
        "nonnegative" not in message and ("raise max_samples" if centered else "centered") in message
    )


def test_a_contradicting_element_is_named(rng):
    plan = sm.Plan(2**18, 3, on_grid=True, backend="cpu", rng=rng)
    samples, last = Problem.draw(rng, (2**18,), 3).exact(plan.points), round(plan.points[-1, 0] * 2**18)
    samples[-1] += 1
    with pytest.warns(sm.NotSparseWarning, match=rf"such as \[{last}\].*threshold was raised"):
        assert plan.recover(samples).threshold > 1 / len(samples)


def test_rounding_is_not_called_noise(rng):
    with pytest.raises(sm.RecoveryError, match=r"Rounding .* raise min_amplitude"):
        sm.recover(Problem.draw(rng, CUBE, 3), CUBE, min_amplitude=1e-20, max_samples=10**4, rng=rng)
