"""Functions as sources."""

import math

import numpy as np
import pytest
from problems import Problem, gaussian_noise, on_host

import smfft_gpu as sm

CUBE = (464,) * 3


def test_points_are_the_same_on_every_backend_and_batch_size(backend, rng):
    problem = Problem.draw(rng, (50, 700), 10)

    def points_of(**options):
        batches = []
        sm.recover(lambda x: problem(batches.append(on_host(x).copy()) or x), (50, 700), 10, rng=5, **options)
        return batches

    (whole,), pieces = points_of(backend="numpy"), points_of(batch_size=97)
    assert max(map(len, pieces)) == 97 and whole.dtype == float and whole.min() >= 0 and whole.max() < 1
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_a_sampler_may_write_to_its_points(backend, rng):
    problem = Problem.draw(rng, CUBE, 5)

    def sampler(x):
        samples = problem(x)
        x *= 0
        return samples

    assert all(problem.error(sm.recover(sampler, CUBE, 5, rng=1)) < 1e-10 for _ in range(3))


@pytest.mark.parametrize(
    ("sampler", "error", "message"),
    [
        (lambda x: np.where(np.arange(len(x)) == 7, np.nan, 1), ValueError, "NaN"),
        (lambda x: np.full(len(x), complex(0, np.inf)), ValueError, "infinity"),
        (lambda x: np.ones((len(x), 2)), ValueError, "shape"),
        (lambda x: None, ValueError, "shape"),
        (lambda x: np.full(len(x), "1"), TypeError, "numbers"),
        (lambda x: {}["mine"], KeyError, "mine"),
    ],
)
def test_a_faulty_sampler(backend, sampler, error, message):
    with pytest.raises(error, match=message):
        sm.recover(sampler, CUBE)


def test_progress_goes_to_standard_error(rng, capsys):
    sm.recover(lambda x: 1 + gaussian_noise(rng, len(x), 0.01), 100, progress=True, backend="cpu")
    printed = capsys.readouterr()
    assert "samples" in printed.err and not printed.out


@pytest.mark.parametrize("transform", [sm.recover, sm.find_tones])
def test_nan_stops_the_sampling_at_its_batch(backend, transform):
    calls = []

    def sampler(x):
        calls.append(len(x))
        return np.where(np.arange(len(x)) == 7, np.nan if len(calls) == 2 else 1, 1)

    with pytest.raises(ValueError, match="NaN"):
        transform(sm.host_sampler(sampler), shape=CUBE, batch_size=100)
    assert calls == [100] * 2


@pytest.mark.parametrize(
    "function",
    [lambda x: math.cos(2 * math.pi * x[0]), lambda x: np.cos(2 * np.pi * x[0]), lambda x: np.cos(2 * np.pi * x.sum())],
)
def test_a_sampler_of_one_point_is_shown_the_way(backend, function):
    with pytest.raises((TypeError, ValueError), match=r"numpy\.apply_along_axis\(f, 1, x\)"):
        sm.recover(sm.host_sampler(function), (9, 9), centered=True)
    spectrum = sm.recover(sm.host_sampler(lambda x: np.apply_along_axis(function, 1, x)), (9, 9), centered=True)
    assert np.allclose(spectrum.to_host().values, [0.5, 0.5])


def test_any_other_error_of_a_sampler_is_left_as_it_is():
    def broken(x):
        raise ValueError("the instrument is off")

    with pytest.raises(ValueError, match=r"^the instrument is off$"):
        sm.recover(broken, 9)
