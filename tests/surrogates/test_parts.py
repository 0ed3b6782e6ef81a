"""The series, the solves and the prior, each against a plain computation."""

import itertools

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Legendre

from smfft_gpu._surrogates import prior
from smfft_gpu._surrogates.posterior import posterior_of
from smfft_gpu._terms.chebyshev import MOST_DEGREE, Series


def written_out(degrees, angles):
    return np.cos(angles[:, None] * degrees).prod(2)


def test_a_series_has_its_values_and_its_moments(rng):
    series = Series(rng.integers(0, 6, (40, 3)), rng.normal(size=(40, 4)).view(complex))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    angles, weights = (
        np.arccos(list(itertools.product(nodes, repeat=3))),
        np.einsum("i,j,k", *[weights / 2] * 3).ravel(),
    )
    values = written_out(series.degrees, angles) @ series.coefficients
    assert np.allclose(series.at(angles), values) and np.allclose(series.merged().at(angles), values)
    legendre = series.in_legendre_terms()
    assert np.allclose(legendre.coefficients[0], weights @ values)
    assert np.allclose((abs(legendre.coefficients) ** 2).sum(0), weights @ abs(values) ** 2)


def test_legendre_terms_match_numpys(rng):
    coefficients = rng.normal(size=14)
    converted = Series(np.arange(14)[:, None], coefficients[:, None]).in_legendre_terms().coefficients[:, 0]
    assert np.allclose(converted * np.sqrt(2 * np.arange(14) + 1), Chebyshev(coefficients).convert(kind=Legendre).coef)


def test_the_highest_degree_keeps_its_moments():
    converted = Series(np.array([[MOST_DEGREE]]), np.ones((1, 1))).in_legendre_terms().coefficients[:, 0]
    moments = 1 / (1 - MOST_DEGREE**2), (1 + 1 / (1 - 4 * MOST_DEGREE**2)) / 2
    assert np.allclose((converted[0], converted @ converted), moments, rtol=1e-9, atol=0)


@pytest.mark.parametrize(("runs", "noise"), [(20, 1e-3), (90, 1e-3), (20, 1e-11), (90, 1e-11)])
def test_each_solve_gives_the_gaussian_posterior(rng, monkeypatch, runs, noise):
    monkeypatch.setattr("smfft_gpu._surrogates.posterior._ENTRIES_AT_ONCE", 36 * 25)
    degrees = np.indices((6, 6)).reshape(2, -1).T
    variances, (angles, others) = 0.1 ** degrees.sum(1), np.split(rng.uniform(0, np.pi, (runs + 5, 2)), [runs])
    sizes = np.sqrt(variances * 2 ** (degrees > 0).sum(1))
    matrix = written_out(degrees, angles) * sizes
    values = matrix @ rng.normal(size=(36, 2)) + rng.normal(0, noise**0.5, (runs, 2))
    fit = posterior_of(degrees, variances, noise, angles, values)
    inverse = np.linalg.pinv(np.vstack([matrix / noise**0.5, np.eye(36)]))
    weights = inverse[:, :runs] @ values / noise**0.5
    assert np.allclose(fit.weights, weights) and np.allclose(fit.misfits, values - matrix @ weights, atol=1e-12)
    assert np.allclose(fit.certainties, 1 - (inverse**2).sum(1))
    assert np.allclose(fit.doubts(others), 1 + ((written_out(degrees, others) * sizes @ inverse) ** 2).sum(1) / noise)


def test_the_priors_gradient_matches_its_differences(rng):
    model = prior.Prior(3)
    vector, direction = 0.5 * rng.normal(size=(2, len(model._vector)))
    weights = rng.normal(size=len(prior._joined(model._law(vector, 30).tables)))
    above, below = (weights @ prior._joined(model._law(vector + step * direction, 30).tables) for step in (1e-6, -1e-6))
    assert (above - below) / 2e-6 == pytest.approx(model._law(vector, 30).gradient(weights) @ direction, rel=1e-6)


def test_the_likeliest_terms_are_those_of_a_full_list(rng):
    model, every = prior.Prior(4), np.indices((7,) * 4).reshape(4, -1).T[1:]
    model._vector = 0.2 * rng.normal(size=len(model._vector))
    entries, needed = model._entries(every)
    logarithms = entries @ prior._joined(model._law(model._vector[needed], 6).tables)
    expected = dict(zip(map(tuple, every), np.exp(logarithms), strict=True))
    degrees, variances = model.likeliest(100, np.full(4, 6))
    assert np.allclose(variances, [expected[tuple(each)] for each in degrees], atol=0)
    assert set(map(tuple, every[np.argsort(-logarithms)[:90]])) <= set(map(tuple, degrees))
