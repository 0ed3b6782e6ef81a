"""What a real GPU and cuFFT demand, as far as the stand-in and the emulator model it."""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from backends import double, double_arrays, double_ffts
from noise import noisy_frames
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import load_backend
from smfft_gpu._searches.dense.attempts import Dense

ONES = np.ones(4096)


def tone(x):
    return np.exp(-2j * np.pi * x @ np.array([7.0]))


@pytest.mark.parametrize("shape", [(35,), (35, 35), (35, 35, 35), (7, 5, 3, 5)], ids=str)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_real_view_that_is_not_aligned_as_a_complex_one(backend, shape, dtype):
    spectrum = sm.fftn(backend.put(np.ones((2, *shape), dtype))[1]).to_host()
    assert spectrum.values.tolist() == [pytest.approx(math.prod(shape))]


@pytest.mark.parametrize("dtype", ["c8", "f4", "c16"])
def test_the_dense_fft_does_not_copy_its_input(cupy, dtype):
    array = cupy.ones(2**16, dtype)
    double.counts.clear()
    assert sm.fftn(array).method == "dense" and double.counts["copied bytes"] < array.nbytes / 8


def test_a_repeated_call_builds_no_plan(cupy, rng):
    problem = Problem.draw(rng, (464,) * 3, 100)
    calls = [
        lambda: sm.recover(problem, problem.shape, rng=np.random.default_rng(1)),
        lambda: sm.approximate(problem, problem.shape, max_samples=400, centered=False, rng=1),
    ]
    for call in calls:
        call()
        double.counts.clear()
        call()
        assert double.counts["ffts"] > 0 and double.counts["fft plans"] == 0


def test_each_thread_and_stream_has_its_own_plans(cupy, rng):
    """The stand-in refuses any other."""
    problem, plan = Problem.draw(rng, (1000,), 3), sm.Plan(1000, 3, rng=rng)
    with ThreadPoolExecutor(1) as pool:
        spectra = [plan(problem), pool.submit(plan, problem).result()]
    with cupy.cuda.Stream():
        spectra.append(plan(problem))
    assert max(map(problem.error, spectra)) < 1e-10


def test_kept_plans_leave_most_of_the_memory_free(cupy, monkeypatch):
    monkeypatch.setattr(double_arrays.state, "room", 2**20)
    for size in range(4000, 4096, 4):
        sm.fftn(cupy.asarray(ONES[:size]))
        assert cupy.cuda.Device().mem_info[0] > 2**18


@pytest.mark.parametrize(("size", "fits"), [(2**21, True), (2**21 - 9, False)])
def test_the_work_area_of_a_large_prime_is_allowed_for(cupy, monkeypatch, size, fits):
    monkeypatch.setattr(double_arrays.state, "room", 100 * size)
    assert (double_ffts.work_bytes([size], 1, 16) < 100 * size) == fits
    assert (Dense().obstacle(sm.Plan(size, on_grid=True)._workspace, load_backend("cuda"), math.inf) is None) == fits


def refusing(error):
    def build(plan, shape, *layout):
        if math.prod(shape) * layout[-4] > 2**15:
            raise error
        built(plan, shape, *layout)

    built = double_ffts.PlanNd.__init__
    return build


FAILURES = {
    "CuPy's pool": lambda: double.real_cupy.cuda.memory.OutOfMemoryError(1, 1),
    "cuFFT": lambda: double_ffts.CuFFTError(double_ffts.RESULTS["CUFFT_ALLOC_FAILED"]),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_when_a_dense_fft_finds_no_memory(cupy_at_its_costs, monkeypatch, rng, failure):
    """A batch is split, a sparse search stands in, or the error names the cause."""
    monkeypatch.setattr(double_ffts.PlanNd, "__init__", refusing(FAILURES[failure]()))
    put, problem = cupy_at_its_costs.asarray, Problem.draw(rng, (2**16,), 3)
    rows = sm.fft(put(np.outer(1 + np.arange(20), ONES))).to_host()
    assert rows.method == "dense" and np.allclose(rows.values, 4096 * (1 + np.arange(20)))
    assert rows.samples_used == 20 * 4096
    spectrum = sm.ifftn(put(problem.array()), rng=rng)
    assert spectrum.method == "sparse" and problem.error(spectrum) < 1e-10
    with pytest.raises(sm.RecoveryError, match="dense FFT ran out of memory"):
        sm.fftn(put(rng.normal(size=2**16)), rng=rng, max_samples=2**16)


def test_auto_keeps_a_sampler_for_numpy_on_the_host(cupy):
    double.counts.clear()
    wrapped = [sm.recover(sm.host_sampler(tone), 1000), sm.find_tones(sm.host_sampler(tone), shape=1000)]
    assert not double.launches()
    assert {each.backend for each in (*wrapped, sm.recover(tone, 1000), sm.find_tones(tone, shape=1000))} == {"cpu"}
    assert sm.recover(sm.host_sampler(tone), 1000, backend="cuda").values.get() == pytest.approx([1])
    with pytest.raises(TypeError):
        sm.recover(tone, 1000, backend="cuda")


def test_auto_reports_what_a_sampler_for_cupy_raised_on_the_gpu(cupy):
    with pytest.raises(ZeroDivisionError):
        sm.recover(lambda x: x.device.id / 0, 1000)


def test_sums_over_terms_spread_over_many_blocks(cupy, rng):
    problem = Problem.draw(rng, (2**20,), 1000)
    assert problem.error(sm.ifftn(cupy.asarray(problem.array()), 1000, verify="full", rng=rng)) < 1e-10
    assert math.prod(double.geometries["evaluate_spots"]) >= 16 and math.prod(double.geometries["project_terms"]) >= 100


@pytest.mark.parametrize(
    ("dtype", "own_costs", "kernel", "argument"),
    [
        ("c8", "cupy", "project_array", "array"),
        ("f4", "cupy", "project_array", "array"),
        ("c8", "cupy_at_its_costs", "range_coefficients", "coefficients"),
        ("c8", "cupy_at_its_costs", "tally_coefficients", "coefficients"),
    ],
)
def test_reads_coalesce_and_the_full_check_reads_each_frame_once(
    request, monkeypatch, rng, dtype, own_costs, kernel, argument
):
    frames, totals = request.getfixturevalue(own_costs).asarray(noisy_frames(rng, 2, 2**17, 5, 20, dtype)), Counter()

    def around_launch(name, arguments, run):
        if name != kernel:
            return run()
        read, fetched = double.watched(run, frames.memory if argument == "array" else arguments[argument])
        totals.update(read=read, fetched=fetched)

    monkeypatch.setattr(double.hooks, "around_launch", around_launch)
    sm.fft(frames, sparsity=10, rng=rng)
    # The two parts of a complex number are read in turn, from the same sectors.
    assert 0 < totals["fetched"] < 2.6 * totals["read"]
    assert kernel != "project_array" or totals["read"] == frames.nbytes


def test_slow_float64_turns_sparse_sooner(cupy_at_its_costs, monkeypatch, rng):
    problem, methods = Problem.draw(rng, (2**20,), 10), []
    for ratio in 2, 64:
        monkeypatch.setattr(double_arrays.Device, "double_ratio", ratio)
        load_backend.cache_clear()
        spectrum = sm.Plan(2**20, 10, on_grid=True, rng=0)(cupy_at_its_costs.asarray(problem.array()))
        methods.append(spectrum.method)
    assert methods == ["dense", "sparse"]


def test_a_result_names_the_backend_that_fitted_it_and_stays_on_the_device(cupy_at_its_costs):
    cupy = cupy_at_its_costs
    tones = sm.find_tones(cupy.asarray(np.cos(0.3 * np.arange(5000))))
    fit = sm.approximate(lambda x: cupy.exp(cupy.cos(2 * np.pi * x[:, 0])), 65, rtol=1e-6, rng=0)
    assert tones.backend == fit.backend == "cpu" and fit.residual < 1e-6
    assert isinstance(tones.amplitudes, cupy.ndarray) and isinstance(fit.values, cupy.ndarray)


@pytest.mark.parametrize("stored", [False, True])
def test_an_approximation_moves_to_the_device_as_it_grows(cupy_at_its_costs, monkeypatch, stored):
    cupy, options = cupy_at_its_costs, {"shape": (600, 600), "on_grid": stored, "max_samples": 600, "rng": 0}
    monkeypatch.setattr(type(load_backend("cuda")), "least_grown", 200)

    def smooth(x):
        xp = sm.get_array_module(x)
        return 1 / (2.2 + xp.cos(2 * np.pi * x).sum(1))

    array = smooth(np.indices((600, 600)).reshape(2, -1).T / 600).reshape(600, 600)
    moved = sm.approximate(cupy.asarray(array) if stored else smooth, **options).to_host()
    on_host = sm.approximate(array if stored else smooth, backend="cpu", **options)
    assert moved.backend == "cuda" and moved.samples_used == on_host.samples_used
    assert np.array_equal(moved.indices, on_host.indices) and np.allclose(moved.values, on_host.values, atol=1e-6)
