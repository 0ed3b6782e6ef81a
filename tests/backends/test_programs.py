"""Programs are bound once, and wait in a pool that is bounded in bytes."""

import gc
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from defects import Watched
from noise import noisy_frames
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import POOL, Backend, in_few_sizes, programs

pytestmark = pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")


def frames(count, length, terms, decibels, dtype):
    return lambda rng: noisy_frames(rng, count, length, terms, decibels, dtype)


def exact(rng):
    return Problem.draw(rng, (2**18,), 12, values="complex").array()


def quantised(rng):
    return np.rint(3000 * np.cos(2 * np.pi * rng.integers(1, 64, (20, 1)) * np.arange(256) / 128)) * rng.uniform(1, 2)


CALLS = {
    "a fold and its scan": (frames(8, 2**17, 4, 20, "c8"), {}),
    "the same in strong noise": (frames(4, 2**18, 2, -3, "f4"), {}),
    "phases and a plain scan": (exact, {"sparsity": 12}),
    "the same, sampled": (exact, {"verify": "sampled", "sparsity": 12}),
    "a dense FFT": (frames(30, 512, 3, -30, "f8"), {}),
    "one with a look at the evenness": (frames(30, 4096, 2, -3, "c8"), {"sparsity": 2}),
    "one that leaves out spurs": (quantised, {"sparsity": 2}),
    "a long one": (frames(1, 2**17, 3, -40, "c8"), {}),
    "the largest entries": (frames(30, 512, 3, 0, "f4"), {"top": 4}),
}


@pytest.fixture
def bound(monkeypatch):
    """The names of the kernels that have been bound."""
    names, bind = [], Backend.bind
    monkeypatch.setattr(Backend, "bind", lambda own, name, *a, **k: names.append(name) or bind(own, name, *a, **k))
    return names


@pytest.mark.parametrize("call", CALLS)
def test_a_repeated_call_binds_nothing_whatever_its_array(backend, bound, rng, call):
    draw, options = CALLS[call]
    sm.clear_cache()
    sm.fft(backend.put(draw(rng)), rng=0, **options)
    assert bound
    bound.clear()
    for _ in range(3):
        spectrum = sm.fft(backend.put(array := draw(rng)), rng=0, **options).to_host()
        assert abs(spectrum.todense() - np.fft.fft(array.astype(complex))).max() <= spectrum.threshold
    assert not bound


def test_a_fold_serves_every_seed(backend, bound, rng):
    array = noisy_frames(rng, 8, 2**17, 4, 20, "c8")
    first = sm.fft(backend.put(array), rng=0).to_host()
    bound.clear()
    other, again = (sm.fft(backend.put(array), rng=seed).to_host() for seed in (rng, 0))
    assert not bound and np.array_equal(other.indices, first.indices) and first.method == "sparse"
    assert np.allclose(again.values, first.values, rtol=1e-6) and not np.allclose(other.values, first.values, rtol=1e-6)


@pytest.mark.parametrize("source", ["sampler", "noisy sampler", "lazy array"])
def test_later_attempts_bind_nothing_either(backend, bound, rng, source):
    problem = Problem.draw(rng, (2**20,), 3 if source == "lazy array" else 50, noise=0.01 * (source != "sampler"))
    array = problem.array().astype("c8")

    def call():
        problem.rng = np.random.default_rng(0)
        given = (Watched(array),) if source == "lazy array" else (problem, problem.shape)
        assert problem.error(sm.recover(*given, rng=0)) < 0.01

    call(), bound.clear(), call()
    assert not bound


def test_the_pool_is_bounded_in_bytes(monkeypatch):
    monkeypatch.setattr(programs, "_MOST_BYTES", most := 2**22)
    sm.fft(np.ones(10)), sm.clear_cache()
    tracemalloc.start()
    try:
        for length in (*range(30_000, 60_000, 1000), 2**19):
            sm.fft(np.ones(length), max_samples=length, preset="paper")
            assert POOL.nbytes <= most
        gc.collect()
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert most / 2 < kept < 1.5 * most


def test_the_pool_gives_way_on_the_host(monkeypatch, rng):
    sm.fft(rng.normal(size=2**16))
    monkeypatch.setattr("smfft_gpu._loop.attempt.UNCHECKED_BYTES", 0)
    monkeypatch.setattr("smfft_gpu._backends.host.free_host_bytes", lambda: 0 if POOL.nbytes else 2**30)
    assert POOL.nbytes and len(sm.fft(rng.normal(size=5003))) == 5003


@pytest.mark.parametrize("call", CALLS)
def test_a_program_keeps_neither_the_array_nor_a_part_of_the_result(backend, rng, call):
    draw, options = CALLS[call]
    array = backend.put(draw(rng).copy())
    first, alive = sm.fft(array, rng=0, **options), weakref.ref(array)
    dense = first.to_host().todense()
    del array
    gc.collect()
    assert alive() is None
    sm.fft(backend.put(draw(rng)), rng=0, **options)
    np.testing.assert_array_equal(first.to_host().todense(), dense)


@pytest.mark.parametrize("call", CALLS)
def test_threads_have_a_program_each(rng, call):
    draw, options = CALLS[call]
    arrays = [draw(rng) for _ in range(4)]

    def transform(array):
        return sm.fft(array, rng=0, workers=1, **options).values

    alone = list(map(transform, arrays))
    with ThreadPoolExecutor(4) as threads:
        assert all(map(np.array_equal, threads.map(transform, 8 * arrays), 8 * alone))


def test_counts_are_rounded_up_to_a_few_sizes():
    assert sorted({in_few_sizes(count) for count in range(33)}) == [1, 2, 3, 4, 6, 8, 12, 16, 24, 32]
    assert all(count <= in_few_sizes(count) < 1.5 * count for count in range(1, 3000))
