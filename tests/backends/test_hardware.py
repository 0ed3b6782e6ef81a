"""What a real GPU and cuFFT demand, as far as the simulated device models it."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from backends.gpus import counted
from noise import noisy_frames
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import load_backend


def tone(x):
    return np.exp(-2j * np.pi * x @ np.array([7.0]))


@pytest.mark.parametrize("shape", [(35,), (35, 35), (35, 35, 35), (7, 5, 3, 5)], ids=str)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_real_view_that_is_not_aligned_as_a_complex_one(backend, shape, dtype):
    spectrum = sm.fftn(backend.put(np.ones((2, *shape), dtype))[1]).to_host()
    assert spectrum.values.tolist() == [pytest.approx(math.prod(shape))]


@pytest.mark.parametrize("dtype", ["c8", "f4", "c16"])
def test_the_dense_fft_does_not_copy_its_input(cupy, driver, monkeypatch, dtype):
    array, sources, transform = cupy.ones(2**16, dtype), [], driver.cufft.transform
    monkeypatch.setattr(driver.cufft, "transform", lambda *given: (sources.append(given[1]), transform(*given)))
    assert sm.fftn(array, backend="cuda").method == "dense"
    assert [source.ctypes.data for source in sources] == [array.data.ptr]


def test_a_repeated_call_builds_no_plan(cupy, driver, rng):
    problem = Problem.draw(rng, (464,) * 3, 100)
    calls = [
        lambda: sm.recover(problem, problem.shape, rng=np.random.default_rng(1)),
        lambda: sm.approximate(problem, problem.shape, max_samples=400, centered=False, rng=1),
    ]
    for call in calls:
        call()
        counts = counted(call)[1]
        assert counts["ffts"] > 0 and counts["plans"] == 0


def test_threads_and_streams_never_use_a_plan_at_once(cupy, rng):
    """The simulated cuFFT would report that."""
    problem, plan = Problem.draw(rng, (1000,), 3), sm.Plan(1000, 3, rng=rng)
    with ThreadPoolExecutor(1) as pool:
        spectra = [plan(problem), pool.submit(plan, problem).result()]
    with cupy.cuda.Stream(non_blocking=True):
        spectra.append(plan(problem).to_host())
    assert max(map(problem.error, spectra)) < 1e-10


def test_auto_keeps_a_sampler_for_numpy_on_the_host(cupy, driver):
    driver.counts.clear()
    wrapped = [sm.recover(sm.host_sampler(tone), 1000), sm.find_tones(sm.host_sampler(tone), shape=1000)]
    assert not driver.launches()
    assert {each.backend for each in (*wrapped, sm.recover(tone, 1000), sm.find_tones(tone, shape=1000))} == {"cpu"}
    assert sm.recover(sm.host_sampler(tone), 1000, backend="cuda").values.get() == pytest.approx([1])
    with pytest.raises(TypeError):
        sm.recover(tone, 1000, backend="cuda")


def test_auto_reports_what_a_sampler_for_cupy_raised_on_the_gpu(cupy):
    with pytest.raises(ZeroDivisionError):
        sm.recover(lambda x: x.device.id / 0, 1000)


def test_sums_over_terms_spread_over_many_blocks(cupy, driver, rng):
    problem = Problem.draw(rng, (2**20,), 1000)
    assert problem.error(sm.ifftn(cupy.asarray(problem.array()), 1000, verify="full", rng=rng)) < 1e-10
    assert math.prod(driver.geometries["evaluate_spots"]) >= 16 and math.prod(driver.geometries["project_terms"]) >= 100


def test_slow_float64_turns_sparse_sooner(cupy_at_its_costs, driver, rng):
    problem, methods = Problem.draw(rng, (2**20,), 10), []
    for fast_and_then_slow in 0, 1:
        with cupy_at_its_costs.cuda.Device(fast_and_then_slow):
            array = cupy_at_its_costs.asarray(problem.array())
        methods.append(sm.Plan(2**20, 10, on_grid=True, rng=0)(array).method)
    assert methods == ["dense", "sparse"]


def test_a_result_names_the_backend_that_fitted_it_and_stays_on_the_device(cupy_at_its_costs):
    cupy = cupy_at_its_costs
    tones = sm.find_tones(cupy.asarray(np.cos(0.3 * np.arange(5000))))
    fit = sm.approximate(lambda x: cupy.exp(cupy.cos(2 * np.pi * x[:, 0])), 65, rtol=1e-6, rng=0)
    assert (tones.backend, fit.backend) == ("cuda", "cpu") and fit.residual < 1e-6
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


def by_a_loop(x):
    return np.array([math.cos(2 * math.pi * 7 * point[0]) for point in x])


def test_a_python_loop_as_a_sampler_does_not_wait_for_each_point(cupy, driver):
    sm.recover(cupy.ones(2))  # the self-test
    spectrum, counts = counted(lambda: sm.recover(by_a_loop, 10**6, centered=True, rng=0))
    assert spectrum.indices.get().tolist() == [[-7], [7]] and counts["waits"] < 20
    assert spectrum.samples_used == sm.recover(by_a_loop, 10**6, centered=True, backend="cpu", rng=0).samples_used


def test_a_sampler_that_needs_cupy_arrays_may_answer_on_the_host(cupy):
    assert sm.recover(lambda x: tone(x.get()), 1000, rng=0).indices.get().tolist() == [[7]]


def test_a_sampler_for_the_device_is_tried_once(cupy):
    def sampler(x):
        calls[-1].append(len(x))
        return cupy.exp(-14j * np.pi * x[:, 0], out=reused[: len(x)])

    calls, reused = [], cupy.empty(2**18, complex)
    for _ in range(2):
        calls.append([])
        spectrum = sm.recover(sampler, 10**6, 1, rng=0)
        assert sum(calls[-1]) == spectrum.samples_used < 300 and spectrum.indices.get().tolist() == [[7]]
    assert len(calls[0]) == len(calls[1]) + 1


@pytest.mark.parametrize("scale", [1e-41, 2e-38])
@pytest.mark.parametrize("source", ["frames", "small array", "sampler", "tones"])
def test_subnormal_float32_is_covered_by_the_threshold_with_a_warning(cupy, rng, source, scale):
    """CuPy's kernels take such numbers for zero."""
    array = (noisy_frames(rng, 2, 2**17 if source == "frames" else 2**8, 3, 15, "c16") * scale).astype("c8")
    with pytest.warns(sm.NotSparseWarning) as caught:
        if source == "tones":
            found = sm.find_tones(cupy.asarray(array[0]))
        elif source == "sampler":
            values = lambda x: cupy.asarray(array[0, np.rint(x.get()[:, 0] * 2**8).astype(int)])  # noqa: E731
            found = sm.recover(values, 2**8, on_grid=True, nonnegative=False, sign=1, min_amplitude=scale / 4, rng=0)
        else:
            found = sm.fft(cupy.asarray(array), norm="forward", sparsity=3, rng=0)
    assert any("scale them up" in str(each.message) for each in caught)
    truth = np.fft.fft(array.astype(complex), norm="forward")
    if source == "tones":
        assert len(found) >= (abs(truth[0]) > found.threshold).sum()
    else:
        assert abs(found.to_host().todense() - (truth[0] if source == "sampler" else truth)).max() <= found.threshold


@pytest.mark.filterwarnings("error")
def test_silent_frames_are_not_taken_for_subnormal_ones(cupy):
    frames = np.zeros((2, 64), "f4")
    frames[0, 0] = -0.0
    assert sm.fft(cupy.asarray(frames)).threshold == 0


@pytest.mark.parametrize("dtype", ["c8", "f4"])
def test_picking_out_dense_terms_takes_little_float64(cupy_at_its_costs, driver, monkeypatch, rng, dtype):
    """A GeForce runs about 8 such instructions of a warp in a nanosecond, and docs/gpu.md allows it 0.4 ms."""
    monkeypatch.setattr("smfft_gpu._backends.cuda._MAX_BLOCKS", 64)  # each warp then has its share of 2^24 elements
    frames = cupy_at_its_costs.asarray(noisy_frames(rng, 1, 2**18, 5, 10, dtype))
    spectrum, counts = counted(lambda: sm.fft(frames, backend="cuda"))
    assert spectrum.method == "dense" and 64 * counts["float64 instructions"] / 8 < 4e5
