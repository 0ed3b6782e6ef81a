"""Samplers that work in float32, and those in float64 that must not be taken for them."""

import numpy as np
import pytest
from problems import Problem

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
    assert spectrum.samples_used < 1500 + 20 * terms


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


@pytest.mark.parametrize("options", [{}, {"min_amplitude": 1e-9}], ids=str)
def test_a_failing_search_ends_soon_after_the_whole_grid(rng, options):
    with pytest.raises(sm.RecoveryError) as caught:
        sm.recover(lambda x: rng.normal(size=len(x)), (64, 64), centered=True, nonnegative=False, rng=rng, **options)
    assert caught.value.partial.samples_used <= 4 * 64 * 64
