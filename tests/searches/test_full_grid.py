"""Small grids, which take fewer samples whole than by any search."""

import numpy as np
import pytest
from checks import assert_matches
from problems import Problem

import smfft_gpu as sm


def test_a_small_grid_is_sampled_whole_and_checked_off_it(backend, rng):
    calls = []
    f = sm.host_sampler(lambda x: calls.append(x) or np.prod(1 + np.cos(2 * np.pi * x), 1))
    spectrum = sm.recover(f, (3,) * 6, centered=True, rng=rng).to_host()
    np.testing.assert_allclose(spectrum.values, 0.5 ** abs(spectrum.indices).sum(1), atol=1e-13)
    points = np.concatenate(calls)
    on_grid = (abs(3 * points - np.rint(3 * points)) < 1e-15).all(1)
    assert len(spectrum) == on_grid.sum() == 729 and 729 + 128 <= len(points) <= 1300


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("noise", [None, 0.01])
def test_noise_is_not_listed(backend, rng, sign, noise):
    problem = Problem.draw(rng, (4, 1, 9), 12, noise=0.01, sign=sign)
    spectrum = sm.recover(problem, problem.shape, noise=noise, min_amplitude=0.5, sign=sign, rng=rng)
    assert problem.error(spectrum) < 0.01 and spectrum.samples_used < 200


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize("shape", [(2,) * 10, (5, 1, 7), (1,)], ids=str)
@pytest.mark.parametrize("sign", [-1, 1])
def test_any_function_on_a_small_grid(backend, rng, shape, sign):
    table = rng.normal(size=shape)
    f = sm.host_sampler(lambda x: table[tuple(np.rint(x * shape).astype(int).T)])
    spectrum = sm.recover(f, shape, on_grid=True, nonnegative=False, sign=sign, rng=rng)
    assert_matches(spectrum, np.fft.ifftn(table) if sign < 0 else np.fft.fftn(table, norm="forward"))
    assert spectrum.verified == "full" and spectrum.samples_used <= 2 * table.size


def test_the_whole_grid_keeps_to_the_budget(rng):
    problem = Problem((2,) * 12, np.zeros((0, 12), int), np.zeros(0), rng, noise=1.0)
    with pytest.raises(sm.RecoveryError, match="max_samples"):
        sm.recover(problem, problem.shape, on_grid=True, max_samples=4000, rng=rng)
    assert problem.points_asked <= 4000
