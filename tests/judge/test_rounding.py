"""Samplers that work in float32, and those in float64 that must not be taken for them."""

from types import SimpleNamespace

import numpy as np
import pytest
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import load_backend
from smfft_gpu._judge.rounding import find_rounding
from smfft_gpu._sources import SamplerSource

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


def test_random_noise_is_never_measured_as_rounding(rng):
    options, backend = sm.Plan(1000, 1)._options, load_backend("cpu")
    source = SamplerSource(lambda x: 1 + rng.normal(0, 1e-5, len(x)), None)
    proposal = SimpleNamespace(evidence=SimpleNamespace(signal=1), verdict=SimpleNamespace(explained=True))
    found = [find_rounding(source, proposal, options, backend, seed) for seed in range(300)]
    assert not any(each.share for each in found) and all(2e-6 < each.jitter < 3e-5 for each in found)
