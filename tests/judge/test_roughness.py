"""Telling exact, noisy and float32 samplers apart, on many draws of the places."""

import numpy as np
import pytest
from problems import Problem
from structured import loans

from smfft_gpu._judge.precision import EPSILON, SINGLE_EPSILON
from smfft_gpu._judge.roughness import faintest_stairs, measure_roughness


def looks(f, shape, rng, repeats=2, epsilon=EPSILON, count=100):
    return [measure_roughness(f, shape, repeats, epsilon, rng) for _ in range(count)]


def in_single(f):
    return lambda x: f(x.astype("f4").astype("f8"))


@pytest.mark.parametrize("most", [10**4, 10**5, 10**6, 10**7, 10**8, 10**10])
@pytest.mark.parametrize("kind", ["complex", "real", "complex64", "noisy", "outside the shape"])
def test_no_peaked_product_has_stairs(rng, most, kind):
    """Its size spans many decades from place to place."""
    problem = loans(rng, 10, most, risks=(0.45, 0.5))
    f = {
        "real": lambda x: abs(problem(x)) ** 4 + 0j,
        "complex64": lambda x: problem(x).astype("c8").astype("c16"),
        "noisy": lambda x: problem(x) + rng.normal(0, 1e-3, len(x)),
    }.get(kind, problem)
    shape = (problem.shape[0] // 10,) if kind == "outside the shape" else problem.shape
    epsilon = SINGLE_EPSILON if kind == "complex64" else EPSILON
    # The values' own rounding is all that may show.
    assert max(look.stairs for look in looks(f, shape, rng, epsilon=epsilon)) < 100 * epsilon


@pytest.mark.parametrize("repeats", [2, 32])
@pytest.mark.parametrize("law", ["normal", "heavy tails", "hash"])
def test_noise_has_no_stairs(rng, law, repeats):
    def f(x):
        hashed = (x[:, 0].view(np.uint64) * 0x9E3779B97F4A7C15 >> 29) * 0xBF58476D1CE4E5B9 / 2**64
        draws = {"normal": rng.normal(size=len(x)), "heavy tails": rng.standard_t(3, len(x)), "hash": 3.5 * hashed}
        return 1 + 1e-5 * draws[law] + 0j

    seen = looks(f, (1000,), rng, repeats)
    assert not any(look.stairs for look in seen) and all(3e-6 < look.jitter < 2e-4 for look in seen)


@pytest.mark.parametrize("shape", [(64, 64), (65,) * 10, (10**6,)], ids=str)
@pytest.mark.parametrize("generous", [False, True])
def test_stairs_are_measured_to_the_judges_slack(rng, shape, generous):
    problem, x = Problem.draw(rng, shape, 3), rng.random((10**4, len(shape)))
    truth = np.std(in_single(problem)(x) - problem(x))
    seen = looks(in_single(problem), (2**30,) * len(shape) if generous else shape, rng)
    assert all(truth / 3 < look.stairs < 3 * truth for look in seen)


@pytest.mark.parametrize("repeats", [2, 8, 128])
def test_repeats_show_stairs_through_noise(rng, repeats):
    problem, x = Problem.draw(rng, (5000,), 3), rng.random((10**4, 1))
    noise = np.std(in_single(problem)(x) - problem(x)) / faintest_stairs(1, repeats)
    seen = looks(lambda x: in_single(problem)(x) + rng.normal(0, noise, len(x)), (5000,), rng, repeats, count=40)
    assert np.mean([look.stairs > 0 for look in seen]) > 0.5


def test_values_in_whole_steps_on_a_long_axis_have_only_those_stairs(rng):
    problem = Problem.draw(rng, (10**7,), 3)
    assert all(look.stairs < 1e-3 and look.grain > 9e-4 for look in looks(lambda x: problem(x).round(3), (10**7,), rng))
