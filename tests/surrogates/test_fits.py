"""surrogate, against closed forms and fresh points."""

import itertools
import pickle

import numpy as np
import pytest
from models import BOREHOLE, CIRCUIT, CORNER_PEAK, ISHIGAMI, PISTON, Model

import smfft_gpu as sm
from smfft_gpu._surrogates import fitting, study

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")

SMALL = Model(lambda x: np.exp(x[:, 0]) * np.cos(x[:, 1]), [(0, 1), (-1, 2)])


def assert_good(model, fit, most):
    """Errors near the rounding are only bounded."""
    true = model.error(fit, 1000)
    assert np.all(true < most) and np.all((true < 1e-9) | ((true / 3 < fit.error) & (fit.error < 3 * true)))


@pytest.fixture(scope="module")
def ishigami():
    return sm.surrogate(*ISHIGAMI, max_samples=150, rng=0)


@pytest.mark.parametrize(("model", "most"), [(BOREHOLE, 2e-3), (PISTON, 4e-2), (CORNER_PEAK, 3e-2)])
def test_two_hundred_runs(model, most):
    assert_good(model, sm.surrogate(*model, max_samples=200, rng=0), most)


def test_the_statistics_are_those_of_uniform_inputs(ishigami):
    alone, mixed = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0]), 8 * np.pi**8 / 22500
    variance = alone.sum() + mixed
    assert (ishigami.mean, ishigami.variance) == pytest.approx((3.5, variance))
    assert np.allclose(ishigami.sobol(), [alone / variance, (alone + mixed * np.array([1, 0, 1])) / variance])


def test_a_polynomial_comes_back_as_its_terms():
    degrees = np.array([[0, 0, 0, 0, 0], [0, 0, 0, 0, 1], [0, 3, 0, 2, 0], [1, 1, 1, 0, 0], [5, 0, 0, 0, 2]])
    coefficients = np.array([7, -2, 0.5, 1.5, 1])
    fit = sm.surrogate(
        lambda x: np.cos(np.arccos(x - 3)[:, None] * degrees).prod(2) @ coefficients, [(2, 4)] * 5, rng=0
    )
    assert len(fit.runs[0]) == 200
    assert fit.degrees.tolist() == degrees.tolist() and np.allclose(fit.coefficients, coefficients)


@pytest.mark.parametrize("seed", range(2))
def test_nearly_as_many_terms_as_runs_do_not_spoil_the_solve(seed):
    model = Model(lambda x: np.tanh(30 * x[:, 0]), [(-1, 1)])
    fit = sm.surrogate(*model, rng=seed)
    assert model.error(fit) < min(1e-4, 3 * fit.error)


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1), (0, 1e200), (0, 1e-200)])
def test_rtol_is_relative_to_the_standard_deviation(offset, scale):
    fit = sm.surrogate(lambda x: offset + scale * CIRCUIT.function(x), CIRCUIT.bounds, rtol=0.01, rng=0)
    assert CIRCUIT.error(lambda x: (fit(x) - offset) / scale) < 0.01 and fit.error < 0.01 and len(fit.runs[0]) < 150
    assert 0.95 < fit.sobol()[0].sum() <= 1


def test_a_missed_rtol_names_the_limit(rng):
    with pytest.warns(sm.NotSparseWarning, match="40 runs .* above rtol=1e-06.*max_samples") as caught:
        sm.surrogate(*PISTON, rtol=1e-6, max_samples=40, rng=0)
    assert [each.filename for each in caught] == [__file__]
    with pytest.warns(sm.NotSparseWarning, match="stopped helping"):
        fit = sm.surrogate(lambda x: SMALL.function(x) + rng.normal(0, 0.1, len(x)), SMALL.bounds, rtol=1e-3, rng=0)
    noise = 0.1 / SMALL.function(SMALL.uniform(rng, 10_000)).std()
    assert len(fit.runs[0]) < 2000 and fit.error == pytest.approx(noise, rel=0.2) and SMALL.error(fit) < noise / 3


def test_a_fit_that_says_little_warns(rng):
    with pytest.warns(sm.NotSparseWarning, match="say little"):
        sm.surrogate(lambda x: rng.normal(size=len(x)), SMALL.bounds, max_samples=40, rng=0)
    with pytest.warns(sm.NotSparseWarning, match="same value"):
        fit = sm.surrogate(lambda x: np.full(len(x), 0.1), SMALL.bounds, rtol=0.1, max_samples=50, rng=0)
    assert (len(fit), len(fit.runs[0]), fit.error, fit.variance) == (1, 50, 0, 0) and not np.any(fit.sobol())


def test_unlike_outputs_do_not_hold_each_other_back(rng):
    def outputs(x):
        return np.c_[1e-9 * SMALL.function(x), x[:, 1] + rng.normal(0, 0.1, len(x)), np.ones(len(x))]

    fit, x = sm.surrogate(outputs, SMALL.bounds, max_samples=60, rng=0), SMALL.uniform(rng, 50)
    assert np.allclose(1e9 * fit(x)[:, 0], SMALL.function(x), atol=1e-5) and np.allclose(fit(x)[:, 2], 1)
    assert fit.error[0] < 1e-5 and 0.06 < fit.error[1] < 0.2 and fit.error[2] == 0
    assert np.allclose(fit.sobol()[0][1:], [[0, 1], [0, 0]], atol=0.02) and fit.mean.shape == fit.variance.shape == (3,)


def test_a_curve_keeps_the_order_of_its_outputs(rng):
    def curve(x):
        return np.c_[x[:, 1], np.exp(-x[:, :1] * np.linspace(0, 2, 30))]

    fit, x = sm.surrogate(curve, SMALL.bounds, max_samples=40, rng=0), SMALL.uniform(rng, 50)
    assert np.allclose(fit(x), curve(x), atol=1e-6) and fit.sobol()[1].shape == (31, 2)


def test_a_complex_model():
    model = Model(lambda x: np.exp(1j * x[:, 0]), [(0, 2)])
    fit, mean = sm.surrogate(*model, max_samples=30, rng=0), (np.exp(2j) - 1) / 2j
    assert (fit.mean, fit.variance) == pytest.approx((mean, 1 - abs(mean) ** 2))
    assert_good(model, fit, 1e-8)


def test_lattices_find_terms_that_the_written_out_fit_does_not(backend, monkeypatch):
    def function(x):
        return np.exp(x[:, 0]) + 0.1 * np.cos(200 * np.arccos(x[:, 0])) * (1 + x[:, 1])

    monkeypatch.setattr(study, "_PILOT_RUNS", 100)
    monkeypatch.setattr(study, "_SPARED_RUNS", 100)
    model, fails = Model(function, [(-1, 1)] * 2), itertools.cycle([0] * 19 + [np.nan])
    with pytest.warns(sm.NotSparseWarning, match="75 of 1,500 runs failed"):
        fit = sm.surrogate(lambda x: function(x) + [next(fails) for _ in x], model.bounds, max_samples=1500, rng=0)
    assert fit.coefficients[fit.degrees[:, 0] == 200] == pytest.approx([0.1, 0.1])
    assert_good(model, fit, 1e-8)


def test_runs_past_the_work_of_a_fit_still_test_it(rng, monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_WORK", 1e7)
    x = CIRCUIT.uniform(rng, 5000)
    assert_good(CIRCUIT, sm.surrogate(None, CIRCUIT.bounds, runs=(x, CIRCUIT.function(x))), 2e-2)


def test_the_shapes_of_points(ishigami, rng):
    x = ISHIGAMI.uniform(rng, 6)
    assert np.allclose(ishigami(x.reshape(2, 3, 3)), ISHIGAMI.function(x).reshape(2, 3))
    assert isinstance(ishigami(list(x[0])), float) and ishigami(x[:0]).shape == (0,)
    assert ishigami(np.full(3, np.pi, np.float32)) == pytest.approx(0, abs=1e-6)
    for points, words in (np.add(x, [0, 7, 0]), "6 of 6 .* bounds.*input 1"), (x * np.nan, "nan"), (x.T, r"\(n, 3\)"):
        with pytest.raises(ValueError, match=words):
            ishigami(points)


def test_saving_and_pickling(ishigami, tmp_path, rng):
    ishigami.save(tmp_path / "fit")
    x = ISHIGAMI.uniform(rng, 5)
    for copy in sm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(ishigami)):
        assert np.array_equal(copy(x), ishigami(x)) and repr(copy) == repr(ishigami) and copy.error == ishigami.error
        assert all(map(np.array_equal, copy.runs, ishigami.runs)) and not copy.runs[0].flags.writeable
    entries = dict(np.load(tmp_path / "fit"))
    for change in {"degrees": -entries["degrees"]}, {"y": entries["y"][1:]}, {"bounds": entries["bounds"][:, ::-1]}:
        np.savez(tmp_path / "bad.npz", **entries | change)
        with pytest.raises(ValueError, match="damaged"):
            sm.load(tmp_path / "bad.npz")


def test_the_plot(ishigami):
    from matplotlib import pyplot

    bars, dots = ishigami.plot(names="abc")
    assert [label.get_text() for label in bars.get_yticklabels()] == ["a", "b", "c"]
    assert np.allclose([bar.get_width() for bar in bars.patches], np.ravel(ishigami.sobol()[::-1]))
    true, predicted = dots.lines[0].get_data()
    assert len(true) > 50 and np.isin(true, ishigami.runs[1]).all() and 0 < abs(true - predicted).mean() < 0.01
    pyplot.close(bars.figure)
    for options in {"output": 1}, {"names": "ab"}, {"axes": bars}:
        with pytest.raises(ValueError, match=next(iter(options))):
            ishigami.plot(**options)
