"""Peeling: its answers against known spectra, and how few samples it takes, the check included."""

import numpy as np
import pytest
from problems import Problem, ProductProblem, VirtualArray, on_host, peaked_products

import smfft_gpu as sm

CUBE = (464,) * 3


def recover(problem, rng, hints=True, **options):
    given = {"sparsity": len(problem), "noise": problem.noise, "min_amplitude": 0.5} if hints else {}
    return sm.recover(problem, problem.shape, nonnegative=False, rng=rng, **given, **options)


@pytest.mark.parametrize(
    ("shape", "noise", "hints", "per_term"),
    [
        (CUBE, 0, True, 4),
        (CUBE, 0.01, True, 8),
        (CUBE, 0.1, True, 12),
        (CUBE, 0, False, 8),
        (CUBE, 0.01, False, 25),
        ((65,) * 30, 0, True, 13),
    ],
    ids=str,
)
def test_samples_for_a_thousand_terms(rng, shape, noise, hints, per_term):
    problem = Problem.draw(rng, shape, 1000, values="complex", noise=noise)
    spectrum = recover(problem, rng, hints, backend="cpu")
    assert problem.error(spectrum) < max(noise / 10, 1e-10)
    assert spectrum.samples_used == problem.points_asked <= per_term * 1000
    assert spectrum.noise == pytest.approx(noise, rel=0.25, abs=1e-10)


@pytest.mark.parametrize("shape", [(512,) * 3, (2**24,)], ids=str)
@pytest.mark.parametrize("support", ["comb", "block", "harmonics"])
def test_regular_supports(backend, rng, shape, support):
    problem = Problem.draw(rng, shape, 256, support, "complex")
    assert problem.error(recover(problem, rng)) < 1e-7
    assert problem.points_asked <= 12 * len(problem)


def test_a_hint_of_the_sparsity_saves_only_the_scouts(rng):
    problem = Problem.draw(rng, CUBE, 300, values="complex")
    hinted, unhinted = (recover(problem, rng, hints, backend="cpu").samples_used for hints in (True, False))
    assert hinted < unhinted < 1.5 * hinted


def test_values_over_nine_decades_need_no_hints(backend, rng):
    problem = Problem.draw(rng, CUBE, 200, values="wide")
    assert problem.error(recover(problem, rng, hints=False)) < 1e-12
    assert problem.points_asked <= 20 * len(problem)


def test_values_that_tail_off_beneath_rounding(rng):
    """The coefficients of exp(cos 2 pi x) are Bessel functions."""
    from scipy.special import iv

    f = sm.host_sampler(lambda x: np.exp(np.cos(2 * np.pi * x).sum(1)))
    spectrum = sm.recover(f, (33,) * 3, centered=True, backend="cpu", rng=rng)
    axis = iv(np.fft.fftfreq(33, 1 / 33), 1)
    assert abs(spectrum.todense() - np.einsum("i,j,k", axis, axis, axis)).max() <= spectrum.threshold < 1e-11


def test_a_sampler_in_single_precision(backend, rng):
    problem = Problem.draw(rng, CUBE, 100)
    spectrum = sm.recover(sm.host_sampler(lambda x: problem(x).astype("c8")), CUBE, 100, noise=0, rng=rng)
    assert problem.error(spectrum) < 1e-7 and spectrum.samples_used <= 12 * 100


def test_sums_of_peaked_products(backend, rng):
    problem = peaked_products(rng)
    assert problem.error(recover(problem, rng, hints=False, centered=True)) < 1e-12
    assert problem.points_asked <= 20 * len(problem)


def test_a_hundred_thousand_terms_need_no_hints(rng):
    problem = ProductProblem(rng, (2**16,) * 3, (10,) * 5)
    assert problem.error(recover(problem, rng, hints=False, backend="cpu")) < 1e-9
    assert problem.points_asked <= 12 * len(problem)


@pytest.mark.parametrize(("shape", "on_grid", "noise"), [(CUBE, False, 0), (CUBE, False, 0.01), ((3,) * 30, True, 0)])
def test_no_point_is_asked_for_twice(backend, rng, shape, on_grid, noise):
    problem, calls = Problem.draw(rng, shape, 150, noise=noise), []
    sampler = sm.host_sampler(lambda x: problem(calls.append(x.copy()) or x))
    assert problem.error(sm.recover(sampler, shape, 20, on_grid=on_grid, rng=rng)) < 1e-3
    assert len(calls) > 1 and len(np.unique(np.concatenate(calls), axis=0)) == problem.points_asked


def test_kept_buffers_take_on_each_seeds_own_points(backend, rng):
    problem = Problem.draw(rng, CUBE, 60)

    def points_for(seed):
        calls = []
        spectrum = sm.recover(lambda x: problem(calls.append(on_host(x).copy()) or x), CUBE, rng=seed)
        assert problem.error(spectrum) < 1e-10
        return np.concatenate(calls)

    first, other, again = map(points_for, (1, 2, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.isin(other[:, 0], first[:, 0]).any()


def test_a_budget_shrinks_the_first_lattices(backend, rng):
    problem = Problem.draw(rng, CUBE, 10)
    assert problem.error(sm.recover(problem, CUBE, 10**5, max_samples=1000, rng=rng)) < 1e-10
    assert problem.points_asked <= 1000


def on_grid_only(problem):
    def sampler(x):
        np.testing.assert_array_equal(x, np.rint(x * problem.shape) / problem.shape)
        return problem(x)

    return sm.host_sampler(sampler)


@pytest.mark.parametrize(
    ("shape", "hint", "budget"),
    [
        ((2,) * 50, 100, 9700),
        ((2,) * 50, None, 15000),
        ((4,) * 20, 100, 4000),
        ((2, 1, 3, 4, 5, 7, 9) * 3, None, 10000),
        ((101, 103, 107, 109), 100, 4000),
        ((1009,) * 3, 100, 12000),
        ((2**20,), 100, 10000),
    ],
    ids=lambda value: str(value)[:20],
)
@pytest.mark.parametrize(("sign", "centered"), [(-1, False), (1, True)])
def test_functions_on_a_grid(backend, rng, shape, hint, budget, sign, centered):
    problem = Problem.draw(rng, shape, 100, values="complex" if centered else "positive", sign=sign)
    problem.indices -= centered * (np.array(shape) // 2)
    options = {"on_grid": True, "nonnegative": False, "sign": sign, "centered": centered}
    spectrum = sm.recover(on_grid_only(problem), shape, hint, rng=rng, **options)
    assert problem.error(spectrum) < 1e-9 and spectrum.samples_used == problem.points_asked <= budget


def test_walsh_hadamard_transform_against_the_matrix(backend, rng):
    from scipy.linalg import hadamard

    coefficients = np.zeros(2**12)
    coefficients[rng.choice(2**12, 12, replace=False)] = rng.choice([-2, -1, 1, 2], 12)
    table = hadamard(2**12, np.int8) @ coefficients
    f = sm.host_sampler(lambda x: table[(x > 0) @ 2 ** np.arange(11, -1, -1)])
    spectrum = sm.recover(f, (2,) * 12, 12, on_grid=True, nonnegative=False, rng=rng)
    np.testing.assert_allclose(on_host(spectrum.todense()).ravel(), coefficients, atol=1e-12)
    assert spectrum.samples_used < 2**11


MIXED = (2,) * 20 + (3,) * 6 + (5, 10, 12)


@pytest.mark.parametrize("shape", [MIXED, (3, 5, 2, 7) * 4], ids=["mostly bits", "four alphabets"])
@pytest.mark.parametrize("support", ["low degree", "block"])
def test_terms_that_differ_on_few_of_many_mixed_axes(backend, rng, shape, support):
    problem = Problem.draw(rng, shape, 16, "block")
    if support == "low degree":
        in_use = rng.permuted(np.tile(np.arange(len(shape)) < 2, (60, 1)), axis=1)
        indices = np.unique(rng.integers(1, shape, in_use.shape) * in_use, axis=0)
        problem = Problem(shape, indices, rng.uniform(1, 2, len(indices)), rng)
    assert problem.error(sm.recover(problem, shape, on_grid=True, max_samples=300_000, rng=rng)) < 1e-12


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_function_that_is_zero_on_most_of_the_grid(rng, sign):
    """That four bits are all set, and a three-way feature is 0, has 48 terms of one size."""
    f = sm.host_sampler(lambda x: (x[:, :4] > 0).all(1) & (x[:, 20] == 0))
    for seed in range(8):
        spectrum = sm.recover(f, MIXED, on_grid=True, nonnegative=False, sign=sign, max_samples=10**6, rng=seed)
        assert len(spectrum) == 48 and abs(spectrum.to_host().values) == pytest.approx(1 / 48)


def test_low_degree_terms_on_a_thousand_bits(rng):
    indices = np.unique(rng.permuted(np.tile(np.arange(1024) < 2, (8, 1)), axis=1).astype(int), axis=0)
    problem = Problem((2,) * 1024, indices, np.resize([1.0, -1.0], len(indices)), rng)
    assert problem.error(recover(problem, rng, on_grid=True, backend="cpu")) < 1e-12


@pytest.mark.parametrize("shape", [(2,) * 30, (5000,) * 4], ids=["bits", "long axes"])
@pytest.mark.parametrize("hints", [False, True])
def test_noise_on_a_grid(backend, rng, shape, hints):
    problem = Problem.draw(rng, shape, 20, values="complex", noise=0.05)
    assert problem.error(recover(problem, rng, hints, on_grid=True)) < 5e-3


def test_a_long_axis_allows_for_the_samplers_rounded_phases(rng):
    problem = Problem.draw(rng, (2**32,), 20)
    assert problem.error(sm.recover(problem, 2**32, 20, on_grid=True, max_samples=10**5, rng=rng)) < 1e-5


def test_a_function_that_is_zero_at_every_sample_warns(rng):
    with pytest.warns(sm.NotSparseWarning, match="impulse"):
        sm.recover(sm.host_sampler(lambda x: (x > 0).all(1)), (2,) * 40, on_grid=True, rng=rng)


@pytest.mark.parametrize(("hint", "values"), [(1000, "complex"), (None, "positive")])
def test_an_array_with_prime_axes(backend, rng, hint, values):
    problem = Problem.draw(rng, (2003, 2003), 1000, values=values)
    spectrum = sm.ifftn(backend.put(problem.array()), hint, verify="sampled", rng=rng)
    assert problem.error(spectrum) < 1e-10 and spectrum.samples_used < 40_000


@pytest.mark.parametrize("shape", [(2,) * 80, (7,) * 30, (1009,) * 7], ids=lambda shape: str(shape[0]))
def test_lazy_arrays_past_2_to_the_63(backend, rng, shape):
    problem = Problem.draw(rng, shape, 8)
    assert problem.error(sm.recover(VirtualArray(problem), rng=rng)) < 1e-10


@pytest.mark.parametrize("seed", [70002244, 70002454, 70004879])
def test_thousands_of_terms_in_faint_noise_get_a_closer_look_before_any_dear_attempt(seed):
    import study

    trial = study.run_trial(seed, "cpu")
    assert trial.outcome == "complete" and trial.samples < 80_000
