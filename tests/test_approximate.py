"""approximate, against functions whose coefficients are known in closed form or from a dense FFT."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import Problem, on_host
from smooth import B_SPLINES, SumOfProducts, poisson, pulse, spline

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")

PEAK, SHAPE = SumOfProducts(({axis: poisson(0.4 / (axis + 1)) for axis in range(4)},)), (33,) * 4


class Recorded:
    def __init__(self, function):
        self.function, self.batches = function, []

    def __call__(self, x):
        self.batches.append(x.copy())
        return self.function(x)

    @property
    def points(self):
        return np.concatenate(self.batches)


def approximate(function, shape, **options):
    return sm.approximate(sm.host_sampler(function), shape, **{"rng": 0, **options}).to_host()


def assert_honest(function, spectrum):
    assert 0.7 < spectrum.residual / function.error(spectrum) < 1.4
    assert function.worst_coefficient(spectrum) <= spectrum.threshold


def assert_in_conjugate_pairs(spectrum):
    listed = dict(zip(map(tuple, spectrum.indices), spectrum.values, strict=True))
    assert listed == {tuple(-np.array(index)): value.conjugate() for index, value in listed.items()}


def test_the_closed_forms_match_a_dense_fft():
    function = SumOfProducts(({0: spline(4), 2: poisson(0.3)}, {1: spline(6)}))
    table = function(np.indices((64,) * 3).reshape(3, -1).T / 64).reshape((64,) * 3)
    indices, dense = function.support(1e-4), np.fft.ifftn(table)
    assert np.allclose(dense[tuple(indices.T)], function.coefficients(indices), atol=2e-6)
    assert len(indices) == (abs(dense) >= 1e-4).sum() and np.isclose(function.power, np.mean(table**2))
    assert np.isclose(function.least_error(21) ** 2, np.sort(abs(dense.ravel()) ** 2)[:-21].sum() / function.power)


def test_the_best_terms(backend):
    function = Recorded(PEAK)
    spectrum = approximate(function, SHAPE, terms=101)
    assert len(spectrum) == 101 and PEAK.error(spectrum) < 1.06 * PEAK.least_error(101)
    assert spectrum.samples_used == len(function.points) < 3000 and spectrum.backend == backend.name
    assert_honest(PEAK, spectrum)
    assert_in_conjugate_pairs(spectrum)


@settings(max_examples=6)
@given(
    ratios=st.lists(st.floats(0.05, 0.3), min_size=2, max_size=4),
    rtol=st.sampled_from([3e-2, 3e-3]),
    sign=st.sampled_from([-1, 1]),
    seed=st.integers(0, 2**32),
)
def test_few_terms_reach_rtol(ratios, rtol, sign, seed):
    function = SumOfProducts((dict(enumerate(map(poisson, ratios))),))
    spectrum = approximate(function, (65,) * len(ratios), rtol=rtol, sign=sign, rng=seed)
    assert spectrum.residual <= rtol < function.least_error(len(spectrum) // 2)
    assert_honest(function, spectrum)


def test_the_b_splines_in_ten_variables():
    spectrum = approximate(B_SPLINES, (129,) * 10, terms=1000, max_samples=20_000)
    assert B_SPLINES.error(spectrum) < 1.05 * B_SPLINES.least_error(1000)
    assert_honest(B_SPLINES, spectrum)


def test_a_budget_alone_is_spent():
    spectrum = approximate(PEAK, SHAPE, max_samples=3000)
    assert 2400 < spectrum.samples_used <= 3000 and spectrum.residual < 3e-3
    assert_honest(PEAK, spectrum)


def test_isolated_terms_beside_smooth_ones(backend, rng):
    isolated = Problem(SHAPE, rng.integers(-16, 17, (3, 4)), np.array([0.3, -0.2j, 0.1]), rng)
    spectrum = approximate(lambda x: PEAK(x) + isolated.exact(x), SHAPE, rtol=2e-2)
    found = dict(zip(map(tuple, spectrum.indices), spectrum.values, strict=True))
    assert np.allclose([found[tuple(index)] for index in isolated.indices], isolated.values, atol=5e-3)


@pytest.mark.parametrize("centered", [False, True])
def test_an_exactly_sparse_function_comes_out_exact(rng, centered):
    problem = Problem.draw(rng, (1000,) * 3, 20, values="complex")
    problem.indices -= 500 * centered
    assert problem.error(approximate(problem, problem.shape, centered=centered)) < 1e-10


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(scale):
    spectrum, plain = approximate(lambda x: scale * PEAK(x), SHAPE, terms=21), approximate(PEAK, SHAPE, terms=21)
    assert np.allclose(spectrum.values / scale, plain.values) and np.isclose(spectrum.residual, plain.residual)


@pytest.mark.parametrize("hint", [None, 0.05])
def test_noise_is_averaged_out_and_counts_in_the_residual(rng, hint):
    spectrum = approximate(lambda x: PEAK(x) + rng.normal(0, 0.05, len(x)), SHAPE, noise=hint, max_samples=6000)
    noise = 0.05 / PEAK.power**0.5
    assert PEAK.error(spectrum) < 0.5 * noise and 0.9 < spectrum.residual / noise < 1.25
    assert PEAK.worst_coefficient(spectrum) <= spectrum.threshold


def test_a_function_of_bits(backend):
    weights = 0.8 ** np.arange(1, 61) ** 1.5

    def product(x):
        assert np.isin(x, [0, 0.5]).all()
        return np.prod(1 + weights * (1 - 4 * x), 1)

    spectrum = approximate(product, (2,) * 60, on_grid=True, rtol=3e-2)
    true = np.prod(np.where(spectrum.indices, weights, 1), 1)
    error = np.sqrt(1 + (np.sum(abs(spectrum.values - true) ** 2) - true @ true) / np.prod(1 + weights**2))
    assert error < 3.5e-2 and 0.7 < spectrum.residual / error < 1.4


@pytest.mark.parametrize("shape", [(32, 32, 32), (31, 29, 23), (6, 10, 15, 14), (8, 8)])
@pytest.mark.parametrize("stored", [False, True])
def test_grids_against_the_dense_fft(shape, stored):
    def smooth(x):
        return np.exp(np.sin(2 * np.pi * x + 1) @ 0.5 ** np.arange(len(shape)))

    table, function = smooth(np.indices(shape).reshape(len(shape), -1).T / shape).reshape(shape), Recorded(smooth)
    spectrum = sm.approximate(table if stored else function, shape, on_grid=True, rtol=1e-2, rng=0).to_host()
    misfit = spectrum.todense() - np.fft.ifftn(table)
    error = np.linalg.norm(misfit) / np.sqrt(np.mean(table**2))
    assert error < 1.15e-2 and 0.8 < spectrum.residual / error < 1.25 and abs(misfit).max() <= spectrum.threshold
    assert stored or len(np.unique(function.points, axis=0)) == spectrum.samples_used < max(table.size / 2, 65)


@pytest.mark.parametrize(
    ("shape", "options", "named"),
    [
        (SHAPE, {"max_samples": 500}, "max_samples=500"),
        (SHAPE, {"terms": 15}, "terms=15"),
        ((5,) * 4, {}, "The limit is shape"),
    ],
)
def test_a_missed_rtol_names_the_limit(shape, options, named):
    with pytest.warns(sm.NotSparseWarning, match=f"above rtol=0.001.*{named}") as caught:
        spectrum = approximate(PEAK, shape, rtol=1e-3, **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert (abs(spectrum.indices) <= shape[0] // 2).all() and len(spectrum) <= options.get("terms", np.inf)
    assert_honest(PEAK, spectrum)


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_that_is_worse_than_none_says_so(seed):
    """This grid's only subgroups are its rows and columns."""
    function = SumOfProducts(({0: poisson(0.3), 1: poisson(0.2)},))
    spectrum = approximate(function, (97, 101), on_grid=True, max_samples=2000, rng=seed)
    assert 0.7 < spectrum.residual / function.error(spectrum) < 1.4


def test_noise_above_rtol_ends_the_search_before_the_default_budget(rng):
    with pytest.warns(sm.NotSparseWarning, match="looks like noise"):
        spectrum = approximate(lambda x: PEAK(x) + rng.normal(0, 0.1, len(x)), SHAPE, rtol=1e-3)
    assert spectrum.samples_used < 20_000


def test_a_function_that_is_not_periodic_needs_the_cosine_substitution():
    def function(t):
        return np.exp(t.sum(1))

    with pytest.warns(sm.NotSparseWarning, match="not periodic"):
        approximate(function, (129, 129), rtol=1e-6, max_samples=2000)
    spectrum = approximate(lambda x: function(np.cos(2 * np.pi * x)), (129, 129), rtol=1e-6, max_samples=2000)
    t = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    assert np.allclose(spectrum.evaluate(np.arccos(t) / (2 * np.pi)), function(t), atol=2e-5)


def test_an_rtol_that_the_mean_alone_meets_warns(backend):
    with pytest.warns(sm.NotSparseWarning, match="rtol=0.01 is met by the mean alone"):
        assert len(approximate(lambda x: 300 + PEAK(x), SHAPE, rtol=0.01)) == 1
    assert len(approximate(lambda x: np.full(len(x), 300.0), SHAPE, rtol=0.01)) == 1


def test_a_budget_is_spent_in_the_steps_that_the_manual_gives():
    budgets = 136, 200, 314, 445, 582, 721, 870, 1049, 1260
    spent = [approximate(PEAK, SHAPE, max_samples=budget).samples_used for budget in budgets]
    assert spent == [90, 137, 208, 315, 446, 583, 722, 871, 1050]


def test_a_misfit_that_gathers_at_a_jump_seldom_passes_rtol():
    function = SumOfProducts(({0: pulse(0.37)},))
    errors = [function.error(approximate(function, 4097, rtol=0.1, rng=seed)) for seed in range(10)]
    assert np.mean(np.array(errors) <= 0.1) >= 0.8


@pytest.mark.parametrize(("shape", "on_grid"), [(SHAPE, False), ((64,) * 4, True), ((30, 7, 12, 11), True)])
def test_a_larger_budget_or_another_goal_asks_for_the_earlier_points_first(rng, shape, on_grid):
    isolated = Problem(shape, np.array([[13, -3, 5, 4]]), np.array([0.3]), rng)
    runs = []
    for options in {"max_samples": 600}, {"max_samples": 1900, "batch_size": 37}, {"rtol": 1e-3, "terms": 5000}:
        runs.append(Recorded(lambda x: PEAK(x) + isolated.exact(x)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm.NotSparseWarning)
            approximate(runs[-1], shape, on_grid=on_grid, **options)
    short, longer, longest = (run.points for run in runs)
    assert len(short) < len(longer) < len(longest)
    assert np.array_equal(short, longer[: len(short)]) and np.array_equal(longer, longest[: len(longer)])


def test_every_backend_asks_for_the_same_points(backend):
    own, reference = Recorded(PEAK), Recorded(PEAK)
    approximate(own, SHAPE, max_samples=400)
    approximate(reference, SHAPE, max_samples=400, backend="numpy")
    assert np.array_equal(own.points, reference.points)


def test_the_points_of_a_seed_stay_the_same():
    """People cache what they paid for."""
    function = Recorded(PEAK)
    approximate(function, SHAPE, max_samples=1000)
    assert len(function.points) == 871 and function.points.sum() == pytest.approx(1741.5739720390766, abs=1e-9)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError, np.nan])
def test_whatever_ends_the_call_carries_the_best_fit(backend, failure):
    def failing(x):
        if len(function.points) < 800:
            return PEAK(x)
        if failure is np.nan:
            return np.full(len(x), failure)
        raise failure

    function = Recorded(failing)
    with pytest.raises(ValueError if failure is np.nan else failure) as caught:
        approximate(function, SHAPE, rtol=1e-6)
    assert caught.value.partial.residual < 0.05 and "partial" in caught.value.__notes__[0]
    assert_honest(PEAK, caught.value.partial.to_host())


def test_a_failure_before_any_fit_has_none():
    with pytest.raises(ZeroDivisionError) as caught:
        sm.approximate(lambda x: 1 // 0, SHAPE)
    assert caught.value.partial is None


def test_an_executor_and_a_progress_bar(capsys):
    with ThreadPoolExecutor(2) as pool:
        spectrum = approximate(PEAK, SHAPE, terms=21, executor=pool, batch_size=50, progress=True)
    assert np.allclose(spectrum.values, approximate(PEAK, SHAPE, terms=21).values)
    assert "sample" in capsys.readouterr().err


def test_the_result_is_saved_whole(tmp_path):
    spectrum = approximate(PEAK, SHAPE, terms=21)
    spectrum.save(tmp_path / "fit.npz")
    loaded, x = sm.load(tmp_path / "fit.npz"), np.random.default_rng(0).random((5, 4))
    assert np.array_equal(loaded.evaluate(x), spectrum.evaluate(x)) and loaded.residual == spectrum.residual


def test_a_function_that_is_zero_wherever_it_was_asked_warns():
    with pytest.warns(sm.NotSparseWarning, match="hold no term"):
        assert not len(approximate(lambda x: 0 * x[:, 0], SHAPE, terms=5))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"terms": 0}, ValueError, "terms"),
        ({"terms": 2.5}, TypeError, "terms"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"rtol": 2}, ValueError, "rtol"),
        ({"shape": None}, (TypeError, ValueError), "shape"),
        ({"max_samples": 10}, sm.RecoveryError, "raise max_samples"),
    ],
)
def test_bad_arguments_are_refused_before_any_sample(options, error, message):
    function = Recorded(PEAK)
    with pytest.raises(error, match=message):
        sm.approximate(function, **{"shape": SHAPE, **options})
    assert not function.batches


def test_a_real_function_needs_centered_indices():
    with pytest.raises(sm.RecoveryError, match="centered=True"):
        approximate(PEAK, SHAPE, terms=21, centered=False)


def test_the_result_stays_on_the_device(backend):
    spectrum = sm.approximate(sm.host_sampler(PEAK), SHAPE, terms=5, rng=0)
    assert sm.get_array_module(spectrum.values) is backend.xp and on_host(spectrum.indices).shape == (5, 4)
