"""What is kept on the device between calls, and what happens when its memory runs out."""

import gc
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from noise import noisy_frames
from problems import Problem

import smfft_gpu as sm

MIB = 2**20
CUBE = (464,) * 3
ONES = np.ones(4096)


@pytest.fixture
def taken(driver):
    """A function that gives the bytes of the current device that are in use."""
    import cupy

    def measure():
        gc.collect()
        cupy.get_default_memory_pool().free_all_blocks()
        return driver.taken()

    return measure


@pytest.fixture
def checked_at_any_size(monkeypatch):
    for module in "attempt", "choosing":
        monkeypatch.setattr(f"smfft_gpu._loop.{module}.UNCHECKED_BYTES", 0)


@pytest.mark.parametrize(("dtype", "copies"), [("f4", 3.5), ("c8", 2.3), ("f8", 3.3), ("c16", 2.2), ("i2", 17)])
def test_a_dense_fft_runs_if_it_fits(cupy_at_its_costs, driver, taken, checked_at_any_size, rng, dtype, copies):
    frame = noisy_frames(rng, 1, 2**17, 5, 10, "f4" if dtype == "i2" else dtype)[0]
    array = cupy_at_its_costs.asarray((100 * frame).astype(dtype))
    driver.machine.memory = taken() + int(copies * array.nbytes) + 2**14
    spectrum = sm.fft(array, backend="cuda", max_samples=array.size)
    assert spectrum.method == "dense" and len(spectrum) == (5 if dtype[0] == "c" else 10)


def test_a_dense_fft_is_redone_in_double_precision_only_if_that_fits(monkeypatch, checked_at_any_size, rng):
    array = rng.normal(size=2**17).astype("f4")
    monkeypatch.setattr("smfft_gpu._backends.host.free_host_bytes", lambda: 8 * array.nbytes)
    assert sm.fft(array, min_amplitude=5000).method == "dense"
    with pytest.raises(sm.RecoveryError, match="in double precision needs more memory"):
        sm.fft(array, min_amplitude=1e-9, max_samples=array.size)


@pytest.mark.parametrize(("size", "fits"), [(2**16, True), (2**16 - 15, False)])
def test_the_work_area_of_a_large_prime_is_allowed_for(
    cupy_at_its_costs, driver, taken, checked_at_any_size, size, fits
):
    array = cupy_at_its_costs.ones(size, complex)
    driver.machine.memory = taken() + 100 * size
    driver.counts.clear()
    assert (sm.fft(array, backend="cuda", rng=0).method == "dense") == fits
    assert driver.counts["refused allocations"] == 0


def test_kept_plans_leave_most_of_the_memory_free(cupy, driver, taken):
    before = taken()
    driver.machine.memory = before + 4 * MIB
    for size in range(4000, 4096, 4):
        sm.fftn(cupy.asarray(ONES[:size]), backend="cuda")
    assert taken() - before < driver.machine.memory / 8 + 2**19


def test_clear_cache_frees_every_device_and_thread(cupy, driver, taken, rng):
    problem, plan = Problem.draw(rng, CUBE, 20), sm.Plan(CUBE, 20, rng=rng)
    array = Problem.draw(rng, (2**17,), 5).array()

    def on_each_device(function):
        for device in 0, 1:
            with cupy.cuda.Device(device):
                yield function()

    def work():
        plan(problem), sm.recover(problem, CUBE), sm.ifftn(cupy.asarray(array), 5), sm.fft(cupy.asarray(ONES))

    before = list(on_each_device(taken))
    with ThreadPoolExecutor(1) as pool:
        list(on_each_device(work)), pool.submit(work).result()
        assert all(np.greater(list(on_each_device(taken)), before))
        sm.clear_cache()
        assert all(np.less_equal(list(on_each_device(driver.taken)), before))
    assert problem.error(plan(problem)) < 1e-10


def test_clear_cache_frees_the_host(rng):
    problem, plan = Problem.draw(rng, CUBE, 20), sm.Plan(CUBE, 5000, backend="cpu", rng=rng)
    frames = noisy_frames(rng, 1, 2**21, 5, 10, "c8")[0]

    def work():
        plan(problem), sm.recover(problem, CUBE, 4000), sm.fft(frames), sm.fft(frames[:-1000], min_amplitude=1e5)
        sm.find_tones(frames.reshape(2048, -1), rng=0), sm.find_tones(frames[:100_000])

    work()  # it imports what it needs
    sm.clear_cache()
    tracemalloc.start()
    try:
        work()
        gc.collect()
        kept = tracemalloc.get_traced_memory()[0]
        sm.clear_cache()
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert left < MIB / 8 and kept > 4 * MIB
    assert problem.error(plan(problem)) < 1e-10


@pytest.mark.parametrize("is_checked", [False, True])
@pytest.mark.parametrize("call", ["recover", "dense", "tones", "todense"])
def test_what_is_kept_gives_way(cupy_at_its_costs, driver, taken, request, rng, call, is_checked):
    problem, wave = Problem.draw(rng, CUBE, 5), cupy_at_its_costs.asarray(np.cos(np.arange(2**14) * np.pi / 4))
    spectrum = sm.fft(wave)
    sm.recover(problem, CUBE, 3000, rng=1)
    driver.machine.memory = taken()
    if is_checked:
        request.getfixturevalue("checked_at_any_size")
    terms = {
        "recover": lambda: len(sm.recover(problem, CUBE, 10, rng=1)) - 3,
        "dense": lambda: len(sm.fft(wave[:-8], max_samples=len(wave))),
        "tones": lambda: len(sm.find_tones(wave)),
        "todense": lambda: np.count_nonzero(spectrum.todense().get()),
    }[call]()
    assert terms == 2


@pytest.mark.parametrize("call", ["recover", "fft", "tones", "approximate"])
def test_the_error_says_what_was_needed(cupy, driver, taken, rng, call):
    problem, frames = Problem.draw(rng, CUBE, 5), cupy.ones((2, 2**17))
    driver.machine.memory = taken() + 4096
    with pytest.raises(sm.RecoveryError, match=r"GPU 0 .*allocating [\d,]+ bytes.* free") as caught:
        {
            "recover": lambda: sm.recover(problem, CUBE, backend="cuda"),
            "fft": lambda: sm.fft(frames, backend="cuda"),
            "tones": lambda: sm.find_tones(frames[0], backend="cuda"),
            "approximate": lambda: sm.approximate(problem, CUBE, backend="cuda"),
        }[call]()
    assert isinstance(caught.value, MemoryError) and caught.value.cause == "limit"


@pytest.mark.parametrize("failure", ["CuPy's pool", "cuFFT"])
def test_when_a_dense_fft_finds_no_memory(cupy_at_its_costs, driver, monkeypatch, rng, failure):
    """A batch is split, a sparse search stands in, or the error names the cause."""
    name, answer = {"cuFFT": ("refusal", driver.cufft.ALLOC_FAILED), "CuPy's pool": ("work_bytes", 2**40)}[failure]
    usual = getattr(driver.cufft, name)
    monkeypatch.setattr(
        driver.cufft,
        name,
        lambda sizes, batch, *more: answer if math.prod(sizes) * batch > 2**15 else usual(sizes, batch, *more),
    )
    put, problem = cupy_at_its_costs.asarray, Problem.draw(rng, (2**16,), 3)
    rows = sm.fft(put(np.outer(1 + np.arange(20), ONES))).to_host()
    assert rows.method == "dense" and np.allclose(rows.values, 4096 * (1 + np.arange(20)))
    assert rows.samples_used == 20 * 4096
    spectrum = sm.ifftn(put(problem.array()), rng=rng)
    assert spectrum.method == "sparse" and problem.error(spectrum) < 1e-10
    with pytest.raises(sm.RecoveryError, match="dense FFT ran out of memory"):
        sm.fftn(put(rng.normal(size=2**16)), rng=rng, max_samples=2**16)
