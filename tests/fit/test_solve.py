"""The fit, against a dense least-squares solve."""

import numpy as np
import pytest
from checks import table_of
from problems import Problem, on_host

import smfft_gpu as sm
from smfft_gpu._backends import load_backend
from smfft_gpu._fit.bins import MOMENTS, Bins
from smfft_gpu._fit.samples import Samples
from smfft_gpu._fit.solve import Pruning, Solver
from smfft_gpu._options import check_options
from smfft_gpu._sampling.geometry import lattice_views
from smfft_gpu._sampling.points import Points


@pytest.mark.parametrize("neumann", [False, True])
def test_values_are_the_least_squares_ones(backend, rng, neumann):
    shape, loaded = (500, 500), load_backend(backend.name)
    options, problem = check_options(shape, None, 1.0), Problem.draw(rng, shape, 20, values="complex", noise=0.1)
    views = lattice_views(rng, 2, [211] * 4)
    points = on_host(Points([views], options, loaded).coordinates(0, views.sample_count))
    measured = problem(points)
    samples = Samples(backend.put(measured[None].copy()), backend.xp.zeros(1))
    terms = table_of(shape, loaded, backend.put(problem.indices), backend.put(0 * problem.values))
    bins = Bins(views, 4, samples, 0, terms, backend.xp.zeros((2, 1, 4, MOMENTS)))
    loaded.record(bins.observing)()
    Solver(bins, options, neumann).compute_values(1e-13, Pruning.NONE)

    expected = np.linalg.lstsq(np.exp(-2j * np.pi * points @ problem.indices.T), measured)[0]
    values = on_host(terms.values)[0] * on_host(samples.peaks)[0]
    # The iterations stop once they are well within the noise.
    assert np.linalg.norm(values - expected) < 0.3 * np.linalg.norm(expected - problem.values)


def test_peeled_values_are_the_least_squares_ones(backend, rng):
    problem, calls = Problem.draw(rng, (500, 500), 100, values="complex", noise=0.01), []

    def sampler(x):
        calls.append((x, problem(x)))
        return calls[-1][1]

    options = {"noise": 0.01, "min_amplitude": 0.5, "nonnegative": False}
    spectrum = sm.recover(sm.host_sampler(sampler), problem.shape, 120, rng=rng, **options)
    ((points, measured),), fitted = calls, slice(-131)  # the check view comes last
    expected = np.linalg.lstsq(np.exp(-2j * np.pi * points[fitted] @ problem.indices.T), measured[fitted])[0]
    assert np.linalg.norm(on_host(spectrum.values) - expected) < 0.3 * np.linalg.norm(expected - problem.values)
