import dataclasses
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from problems import Problem, on_host

import smfft_gpu as sm
from smfft_gpu import _backends
from smfft_gpu._backends import load_backend


@pytest.fixture
def problem(rng):
    problem = Problem.draw(rng, (30, 40), 8, values="complex", sign=1)
    problem.indices -= [15, 20]
    return problem


@pytest.fixture
def spectrum(backend, problem):
    return sm.recover(problem, (30, 40), nonnegative=False, centered=True, sign=1, rng=0)


def test_views_of_a_spectrum(spectrum, problem, rng):
    dense = np.fft.fftn(problem.array(), norm="forward")
    np.testing.assert_allclose(on_host(spectrum.todense()), dense, atol=1e-12)
    np.testing.assert_allclose(spectrum.to_scipy().toarray(), dense, atol=1e-12)
    np.testing.assert_allclose(dense[spectrum.to_host().coords], problem.values)
    points = rng.random((50, 2))
    np.testing.assert_allclose(on_host(spectrum.evaluate(points)), problem.exact(points), atol=1e-11)
    assert len(spectrum) == 8 and "8 terms on (30, 40)" in repr(spectrum) and "3 smaller" in repr(spectrum)


def test_evaluate_undoes_the_norm():
    signal = np.cos(2 * np.pi * 5 * np.arange(64) / 64)
    np.testing.assert_allclose(sm.fftn(signal).evaluate(np.arange(64) / 64), signal, atol=1e-13)


def test_largest_keeps_its_promises(spectrum, problem):
    top, order = spectrum.largest(3).to_host(), np.argsort(-abs(problem.values))
    np.testing.assert_array_equal(top.indices, problem.indices[np.sort(order[:3])])
    assert abs(problem.values[order[3]]) < top.threshold <= abs(problem.values[order[2]])
    assert top.residual == pytest.approx(np.linalg.norm(problem.values[order[3:]]) / np.linalg.norm(problem.values))
    assert len(spectrum.largest(0)) == 0 and len(spectrum.largest(99)) == 8


def test_results_are_immutable(spectrum):
    for result in (
        spectrum.to_host(),
        pickle.loads(pickle.dumps(spectrum.to_host())),
        sm.fftn(np.ones(4), backend="cpu"),
    ):
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.threshold = 0
        for array in (result.indices, result.values):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_todense_refuses_a_huge_grid():
    with pytest.raises(ValueError, match="limit"):
        sm.recover(sm.host_sampler(lambda x: np.ones(len(x))), (2**20, 2**20)).todense()


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_plot(rng, axes):
    problem = Problem.draw(rng, (20,) * axes, 4)
    ax = sm.recover(problem, problem.shape).plot()
    drawn = ax.lines[0].get_ydata() if axes == 1 else ax.collections[0].get_array()
    np.testing.assert_allclose(np.sort(drawn), np.sort(problem.values))
    ax.figure.canvas.draw()
    plt.close(ax.figure)


def test_plot_refuses_four_axes():
    with pytest.raises(ValueError, match="3 axes"):
        sm.fftn(np.ones((2,) * 4)).plot()


@pytest.mark.parametrize(("axes", "terms", "count"), [(1, 1, 1), (3, 300, 1100), (40, 30, 33), (2, 0, 5), (2, 5, 0)])
def test_evaluate_against_the_plain_sum(spectrum, backend, rng, axes, terms, count):
    indices = rng.integers(-64, 65, (terms, axes)) * rng.integers(2, size=(terms, axes))
    values, points = rng.standard_normal(terms), rng.uniform(-2, 2, (axes, count)).T
    other = dataclasses.replace(
        spectrum, _support=backend.put(indices), values=backend.put(values), shape=(129,) * axes
    )
    expected = np.exp(2j * np.pi * points @ indices.T) @ values
    np.testing.assert_allclose(on_host(other.evaluate(points)), expected, rtol=0, atol=1e-10)


def test_evaluate_needs_no_compiled_kernels(monkeypatch, problem, rng):
    spectrum = sm.recover(problem, (30, 40), nonnegative=False, centered=True, sign=1, backend="numpy", rng=rng)
    monkeypatch.setattr(
        _backends, "load_backend", lambda name, workers: "not here" if name == "cpu" else load_backend(name)
    )
    points = rng.random((2**14 + 7, 2))
    np.testing.assert_allclose(spectrum.evaluate(points), problem.exact(points), atol=1e-11)
