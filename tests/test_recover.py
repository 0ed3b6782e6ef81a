"""recover on samplers, against spectra that are known by construction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import SUPPORTS, VALUES, Problem, gaussian_noise, on_host

import smfft_gpu as sm

CUBE = (464,) * 3


@given(
    shape=st.lists(st.sampled_from([1, 2, 3, 17, 64, 1000, 4099]), min_size=1, max_size=5).map(tuple),
    count=st.integers(1, 24),
    support=st.sampled_from(SUPPORTS),
    values=st.sampled_from(VALUES),
    centered=st.booleans(),
    sign=st.sampled_from([-1, 1]),
    hint=st.sampled_from([None, 1, 24]),
    seed=st.integers(0, 2**32),
)
def test_exact_spectra(backend, shape, count, support, values, centered, sign, hint, seed):
    problem = Problem.draw(np.random.default_rng(seed), shape, count, support, values, sign=sign)
    problem.indices -= centered * (np.array(shape) // 2)
    real = values not in ("signs", "complex")
    spectrum = sm.recover(problem, shape, hint, nonnegative=real, centered=centered, sign=sign, rng=seed)
    assert problem.error(spectrum) < 1e-10
    assert spectrum.values.dtype == (float if real else complex)
    assert spectrum.samples_used == problem.points_asked
    assert spectrum.backend == backend.name


@pytest.mark.parametrize(
    ("shape", "tolerance"), [((64,) * 30, 1e-10), ((2,) * 300, 1e-10), ((2**40,), 1e-3), ((2**40, 3, 2**33), 1e-3)]
)
def test_grids_past_64_bits(backend, rng, shape, tolerance):
    problem = Problem.draw(rng, shape, 6)
    assert problem.error(sm.recover(problem, shape, 6, rng=rng)) < tolerance


def test_paper_preset(backend, rng):
    problem = Problem.draw(rng, CUBE, 12, noise=0.01)
    spectrum = sm.recover(problem, CUBE, 12, noise=0.01, min_amplitude=0.5, dynamic_range=3, preset="paper", rng=rng)
    assert problem.error(spectrum) < 1e-3
    # Five trials of about 22 R samples on each of 19 levels.
    assert 1800 * 12 < spectrum.samples_used < 2800 * 12


def test_tuned_sample_budget(rng):
    problem = Problem.draw(rng, CUBE, 1024, noise=0.01)
    spectrum = sm.recover(problem, CUBE, 1024, noise=0.01, min_amplitude=0.5, rng=rng)
    assert problem.error(spectrum) < 1e-3
    assert spectrum.samples_used <= 120 * 1024


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e60, 1e200])
def test_any_scale(backend, rng, scale):
    problem = Problem.draw(rng, CUBE, 10)
    problem.values *= scale
    assert problem.error(sm.recover(problem, CUBE, rng=rng)) < 1e-10


@pytest.mark.parametrize(
    "hints",
    [
        {"sparsity": 0},
        {"sparsity": 400},
        {"noise": 0},
        {"noise": 1e-9},
        {"noise": 50, "sparsity": 2},
        {"min_amplitude": 1e3},
        {"min_amplitude": 0.004},
        {"dynamic_range": 1},
    ],
    ids=str,
)
def test_a_wrong_hint_costs_only_time(backend, rng, hints):
    problem = Problem.draw(rng, (300, 300), 60, noise=0.01)
    spectrum = sm.recover(problem, (300, 300), rng=rng, **hints)
    assert problem.error(spectrum) < 1e-3
    assert spectrum.noise == pytest.approx(0.01, rel=0.3)


def test_a_crowd_of_small_terms_is_not_taken_for_noise(backend, rng):
    problem = Problem.draw(rng, (300, 300), 400)
    problem.values[1:] *= 1e-3
    assert problem.error(sm.recover(problem, (300, 300), 1, rng=rng)) < 1e-10


def test_a_term_just_above_the_rounding_of_the_points(backend, rng):
    problem = Problem((2**20,), np.array([[1000], [777777]]), np.array([1, 1.2e-9]), rng)
    assert problem.error(sm.recover(problem, 2**20, rng=rng)) < 1e-10


def test_a_tail_is_cut_at_min_amplitude(backend, rng):
    problem = Problem.draw(rng, CUBE, 1000)
    problem.values = rng.permutation(np.arange(1, 1001) ** -2.0)
    spectrum = sm.recover(problem, CUBE, min_amplitude=0.01, rng=rng).to_host()
    truth = dict(zip(map(tuple, problem.indices), problem.values, strict=True))
    found = dict(zip(map(tuple, spectrum.indices), spectrum.values, strict=True))
    assert spectrum.threshold <= 0.01 and len(found) < 200
    assert all(index in found for index, value in truth.items() if value >= spectrum.threshold)
    assert all(abs(value - truth[index]) < spectrum.threshold for index, value in found.items())


@pytest.mark.parametrize("noise_given", [False, True])
def test_beneath_the_noise(backend, rng, noise_given):
    problem = Problem.draw(rng, (200, 200), 5, noise=7.0)
    spectrum = sm.recover(problem, (200, 200), min_amplitude=0.5, noise=7.0 if noise_given else None, rng=rng)
    assert problem.error(spectrum) < 0.1
    assert spectrum.threshold <= 0.5 and spectrum.residual > 0.9


@pytest.mark.parametrize("odd_one", [-1, 1j, 1 + 0.3j, -1e-4])
def test_a_signed_spectrum_names_the_option(backend, rng, odd_one):
    problem = Problem.draw(rng, CUBE, 12)
    problem.values = problem.values * np.r_[odd_one, np.ones(11)]
    with pytest.raises(sm.RecoveryError, match="nonnegative=False") as caught:
        sm.recover(problem, CUBE, 12, rng=rng)
    assert problem.error(caught.value.partial) < 1e-9


def test_noise_alone_is_refused_within_the_budget(backend, rng):
    silence = Problem(CUBE, np.zeros((0, 3), int), np.zeros(0), rng, noise=1.0)
    with pytest.raises(sm.RecoveryError, match="min_amplitude"):
        sm.recover(silence, CUBE, max_samples=10**5, rng=rng)
    assert 0 < silence.points_asked <= 10**5


@pytest.mark.parametrize(("frequency", "advice"), [(40.5, "find_tones"), (5000, "shape"), (-3, "centered")])
def test_a_frequency_outside_the_grid_is_refused(backend, rng, frequency, advice):
    sampler = sm.host_sampler(lambda x: 1 + 0.2 * np.exp(-2j * np.pi * frequency * x[:, 0]))
    with pytest.raises(sm.RecoveryError, match=advice):
        sm.recover(sampler, 100, nonnegative=False, max_samples=10**5, rng=rng)


def test_an_unreachable_min_amplitude_is_refused(rng):
    problem = Problem.draw(rng, CUBE, 3, noise=0.1)
    with pytest.raises(sm.RecoveryError, match="min_amplitude") as caught:
        sm.recover(problem, CUBE, min_amplitude=1e-9, max_samples=10**5, rng=rng)
    assert problem.error(caught.value.partial) < 0.01


def test_zero_signal(backend):
    spectrum = sm.recover(lambda x: 0 * x[:, :1], CUBE)
    assert (spectrum.indices.shape, spectrum.threshold, spectrum.residual) == ((0, 3), 0, 0)


def test_single_precision_samples(backend, rng):
    problem = Problem.draw(rng, CUBE, 20)
    assert problem.error(sm.recover(lambda x: problem(x).astype("c8"), CUBE, 20, rng=rng)) < 1e-6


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


def test_threads_agree_with_one_thread(rng):
    shape, factors = (2**15,) * 2, [Problem.draw(rng, (2**13,) * 2, 11) for _ in range(4)]
    one, several = (
        sm.recover(
            lambda x: np.prod([factor(x) for factor in factors], 0), shape, 11**4, backend="cpu", workers=workers, rng=3
        )
        for workers in (1, 3)
    )
    np.testing.assert_array_equal(one.indices, several.indices)
    np.testing.assert_allclose(one.values, several.values, atol=1e-8)
    assert one.values.sum() == pytest.approx(np.prod([factor.values.sum() for factor in factors]), rel=1e-10)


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
