"""Small calls that together launch every kernel. Each checks its own result. `xp` is NumPy or the simulated CuPy."""

import warnings

import numpy as np
from findings import RULE_SETS, random_findings
from noise import Noisy, noisy_frames
from problems import Problem, gaussian_noise, on_host
from smooth import SumOfProducts, poisson

import smfft_gpu as sm
from smfft_gpu._backends import Grid, as_words, load_backend
from smfft_gpu._judge.findings import rules_of


def check(problem, spectrum, tolerance=1e-9):
    assert problem.error(spectrum) < tolerance


def check_teams(xp, *kernels):
    """On a device, their last launches had several blocks for a team."""
    if xp is not np:
        from simulator import geometries

        assert all(geometries[name][0] > 1 for name in kernels)


def verdicts(xp, rng):
    """The library weighs evidence again only on the host."""
    findings = random_findings(rng, 300, RULE_SETS[0])
    table = {"findings": xp.asarray(as_words(findings.records)), "signals": len(findings.records)}
    load_backend("cpu" if xp is np else "cuda", None).bind(
        "weigh", Grid(1, table["signals"]), rules_of(findings.options, findings.precision), table
    )()


def samplers(xp, rng):
    for shape, values, preset in [((90, 33, 7), "positive", "paper"), ((5,) * 9, "complex", "tuned")]:
        problem = Problem.draw(rng, shape, 9, values=values)
        check(problem, sm.recover(problem, shape, 9, nonnegative=values == "positive", preset=preset, rng=1))
    problem = Problem.draw(rng, (1000,), 90)
    check(problem, sm.recover(problem, 1000, 20, rng=1))
    for shape, noise, on_grid in [
        ((90, 33, 70), 0.01, False),
        ((3, 4), 0, False),
        ((2,) * 20, 0.01, True),
        ((5, 600, 5, 600), 0.01, True),
    ]:
        problem = Problem.draw(rng, shape, 9, noise=noise)
        check(problem, sm.recover(problem, shape, on_grid=on_grid, rng=1), 2e-3)
    problem = Problem.draw(rng, (500, 500), 600)
    check(problem, sm.recover(problem, problem.shape, 600, rng=1))
    check_teams(xp, "peel_lattices", "fit_values", "sort_terms")
    problem = Problem.draw(rng, (200, 200), 5, noise=3.0)
    check(problem, sm.recover(problem, problem.shape, noise=3.0, min_amplitude=0.5, rng=1), 0.2)


def exact_arrays(xp, rng):
    for shape, support, noise, dtype in [
        ((2**17,), "random", 0, "c16"),
        ((2**18,), "random", 0.003, "c16"),
        ((360, 400), "random", 0, "c8"),
        ((131071,), "random", 0, "c16"),
        ((16,) * 5, "comb", 0, "c16"),
    ]:
        problem = Problem.draw(rng, shape, 20, support, "complex", noise=noise)
        reversed_view = xp.asarray(problem.array().astype(dtype)[::-1].copy())[::-1]
        spectrum = sm.ifftn(reversed_view, 20, noise=noise, max_samples=reversed_view.size - 1, rng=2)
        check(problem, spectrum, 1e-3)

    problems = [Problem.draw(rng, (2**17,), count) for count in (3, 12)]
    stack = xp.asarray(np.stack([problem.array() for problem in problems]))
    for problem, spectrum in zip(problems, sm.Plan(2**17, 12, on_grid=True, rng=3).recover_many(stack), strict=True):
        check(problem, spectrum)
    for dtype in ("f8", "f4", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"):
        spectrum = sm.recover(xp.asarray(np.full(2**18, 5, dtype)), sparsity=1, rng=4)
        assert on_host(spectrum.values).round(9).tolist() == [5] and spectrum.method == "sparse"
    problem = Problem.draw(rng, (300, 7, 333), 9, values="complex")
    for array in problem.array(), problem.array().astype("c8"):
        spectrum = sm.ifftn(xp.asarray(array.T.copy()).T[::-1][::-1], 9, verify="full", max_samples=10**5, rng=4)
        check(problem, spectrum, 1e-6)


def noisy_arrays(xp, rng):
    for shape, count, decibels, dtype in [
        ((2**19,), 30, 10, "c8"),
        ((720, 800), 5, 0, "f4"),
        ((2**20,), 2, 5, "i2"),
    ]:
        noisy = Noisy.draw(rng, shape, count, decibels, dtype)
        spectrum = sm.fftn(xp.asarray(noisy.array), 2 * count, rng=5).to_host()
        assert spectrum.method == "sparse" and np.array_equal(noisy.listed_by(spectrum.indices), noisy.places)

    frames = noisy_frames(rng, 2, 2**17, 3, -3, "c8")
    spectrum = sm.fft(xp.asarray(frames), sparsity=3, rng=5)
    assert spectrum.method == "sparse" and len(spectrum) == 6


def dense_ffts(xp, rng):
    for shape, dtype, centered in [((40,), "f8", False), ((5, 1100), "c16", True), ((6, 15, 731), "f4", True)]:
        array = np.resize(np.tile([1.0, 2.0], 20), shape).astype(dtype)
        for noise in 0, 1e-3, 10:
            noisy = array + (noise * rng.random(shape)).astype(dtype)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sm.NotSparseWarning)
                spectrum = sm.ifftn(xp.asarray(noisy), centered=centered)
            assert abs(on_host(spectrum.todense()) - np.fft.ifftn(noisy.astype(complex))).max() <= spectrum.threshold
    stack = xp.asarray(np.stack([np.tile([2.0, 1.0], 20), np.eye(40)[0], np.tile([3.0, 1, 1, 1], 10)]))
    assert list(map(len, sm.Plan(40, on_grid=True).recover_many(stack))) == [2, 40, 4]


def largest_entries(xp, rng):
    for shape, dtype, name, top in [
        ((3, 700), "f4", "rfft", 5),
        ((40, 50), "c16", "ifft2", 300),
        ((9, 8), "f8", "fft2", 4),
    ]:
        array = gaussian_noise(rng, shape, 1)
        array = (array if dtype[0] == "c" else array.real).astype(dtype)
        spectrum, expected = (
            getattr(sm, name)(xp.asarray(array), top=top).to_host(),
            getattr(np.fft, name)(array.astype(np.result_type(array, float))),
        )
        assert abs(spectrum.todense() - expected).max() <= spectrum.threshold < abs(expected).max()


def smooth_functions(xp, rng):
    peak = SumOfProducts(({0: poisson(0.3), 1: poisson(0.2)},))
    for on_grid in False, True:
        spectrum = sm.approximate(sm.host_sampler(peak), (100, 100), max_samples=300, on_grid=on_grid, rng=5)
        assert peak.error(spectrum) < 0.1


def tones(xp, rng):
    def counts(frames, **options):
        noisy = (frames + gaussian_noise(rng, frames.shape, 1e-3).real).astype(frames.dtype)
        return sm.find_tones(xp.asarray(noisy), axes=range(1, frames.ndim), **options).counts.tolist()

    time = np.arange(600) / 600
    waves = np.cos(2 * np.pi * np.array([[50.3], [51.4], [120.6], [2.2]]) * time)
    rows = np.array([waves[:3].sum(0), waves[3] + 2 * time, waves[2] * np.exp(-15 * time) + waves[0] * (1 - time / 2)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.NotSparseWarning)
        assert counts(rows.astype("f4")) == [3, 2, 2] and counts(rows[2:], decay=True, top=2) == [2]
        assert counts(np.cos(0.3 * np.arange(2000)).reshape(1, 40, 50)) == [1]
        assert counts(np.exp(0.3j * np.arange(9216)).astype("c8").reshape(1, 32, 36, 8)) == [1]
        check_teams(xp, "search_frames")
    assert (
        len(sm.find_tones(xp.asarray(np.cos(0.3 * np.arange(10_000)).reshape(50, 200)), verify="sampled", rng=5)) == 2
    )


def host_kernels():
    """Those that stay on the host with every backend."""
    for dtype in "f4", "c16":
        record = np.exp(0.3j * np.arange(2**21 + 5))
        found = sm.find_tones(record if dtype == "c16" else record.real.astype(dtype), backend="cpu", rng=0)
        assert np.allclose(2 * np.pi * abs(found.frequencies), 0.3) and len(found) == 1 + (dtype == "f4")
    wave = np.cos(2 * np.pi * 37 / 2**17 * np.arange(2**17))
    for dtype in "f4", "f8":
        assert sm.rfft((np.round(50 * wave) / 7).astype(dtype), backend="cpu").indices.tolist() == [[37]]


def take_the_tour(xp):
    rng = np.random.default_rng(0)
    for calls in (
        samplers,
        exact_arrays,
        noisy_arrays,
        verdicts,
        dense_ffts,
        largest_entries,
        smooth_functions,
        tones,
    ):
        calls(xp, rng)
