"""Calls, and their results, on several streams. The simulated device does its work as late as it may."""

import copy
import gc
import pickle

import numpy as np
import pytest
from backends.gpus import counted
from noise import noisy_frames
from problems import Problem, on_host

import smfft_gpu as sm


def saved(result, path):
    result.save(path)
    return sm.load(path)


READINGS = {
    "to_host": lambda result, path: repr(result.to_host()),
    "repr": lambda result, path: repr(result),
    "save": lambda result, path: repr(saved(result, path)),
    "pickle": lambda result, path: repr(pickle.loads(pickle.dumps(result))),
    "copy": lambda result, path: repr(copy.deepcopy(result)),
}
OF_SPECTRA = {
    "largest": lambda result, path: repr(result.largest(2)),
    "frequencies": lambda result, path: on_host(result.frequencies()).tolist(),
    "todense": lambda result, path: on_host(result.todense()).tobytes(),
    "to_scipy": lambda result, path: result.to_scipy().toarray().tobytes(),
    "evaluate": lambda result, path: on_host(result.evaluate([[0, 0.25]])).tolist(),
    "plot": lambda result, path: result.plot().collections[0].get_offsets().tolist(),
}


@pytest.mark.parametrize(
    ("call", "reading"),
    [*(("fft", name) for name in READINGS | OF_SPECTRA), *(("find_tones", name) for name in READINGS)],
)
def test_a_result_waits_for_its_own_work(cupy, driver, rng, tmp_path, call, reading):
    read, frames = (READINGS | OF_SPECTRA)[reading], noisy_frames(rng, 2, 2**10, 3, 20, "c16")
    data = cupy.asarray(frames if call == "fft" else frames[0])
    expected = read(getattr(sm, call)(data, sparsity=3, rng=0), tmp_path / "a.npz")
    with cupy.cuda.Stream(non_blocking=True):
        result = getattr(sm, call)(data, sparsity=3, rng=0)
    assert read(result, tmp_path / "a.npz") == expected


def test_what_is_made_on_demand_serves_every_stream(cupy):
    plan, spectrum = sm.Plan(1000, 3, rng=0), sm.fft(cupy.asarray(np.eye(32)[1]))
    with cupy.cuda.Stream(non_blocking=True):
        assert len(plan.points) and len(spectrum.indices)
    assert np.array_equal(plan.points.get(), sm.Plan(1000, 3, backend="cpu", rng=0).points)
    assert spectrum.indices.get().tolist() == [[index] for index in range(32)]


@pytest.mark.parametrize("route", ["fold", "dense", "plan"])
@pytest.mark.parametrize("streams_live_on", [False, True])
def test_a_new_stream_for_each_call_builds_and_keeps_nothing_more(cupy, driver, rng, route, streams_live_on):
    frames = cupy.asarray(noisy_frames(rng, 2, 2**17 if route == "fold" else 2**10, 4, 20, "c8"))
    problem, plan, streams, kept = Problem.draw(rng, (10**6,), 8), sm.Plan(10**6, 8, rng=rng), [], []

    def call():
        with cupy.cuda.Stream(non_blocking=True) as stream:
            streams.append(stream if streams_live_on else None)
            return plan(problem) if route == "plan" else sm.fft(frames, sparsity=4, rng=0)

    first = counted(call)[0].to_host()
    for _ in range(3):
        counts = counted(call)[1]
        gc.collect()
        kept.append(cupy.get_default_memory_pool().used_bytes())
        assert counts["plans"] == 0 and kept[-1] == kept[0]
    for result in [call() for _ in range(3)]:
        assert len(result) == 8 and np.allclose(result.to_host().values, first.values)


def test_a_plan_may_go_while_its_last_work_waits_on_another_stream(cupy, rng):
    """CuPy gives freed memory back to the stream that allocated it."""
    problems, plan = [Problem.draw(rng, (10**6,), 8) for _ in range(2)], sm.Plan(10**6, 8, backend="cuda", rng=rng)
    plan(problems[0])
    with cupy.cuda.Stream(non_blocking=True):
        spectrum = plan(problems[1])
    del plan
    gc.collect()
    pool, others = cupy.get_default_memory_pool(), []
    for _ in range(min(pool.free_bytes() // 512, 4000)):
        others.append(cupy.zeros(512, np.uint8))
    cupy.cuda.Stream.null.synchronize()
    assert problems[1].error(spectrum.to_host()) < 1e-10


def test_a_sampler_may_call_the_library_on_a_stream_of_its_own(cupy, rng):
    problem = Problem.draw(rng, (10**6,), 8)

    def sampler(x):
        with cupy.cuda.Stream(non_blocking=True):
            assert problem.error(sm.recover(problem, 10**6, 8, rng=0).to_host()) < 1e-10
        return problem(x)

    assert problem.error(sm.recover(sampler, 10**6, 8, rng=0)) < 1e-10


@pytest.mark.parametrize("protocol", ["dlpack", "array interface"])
def test_a_foreign_array_is_read_after_its_producers_work(cupy, protocol):
    class Foreign:
        def __init__(self):
            with cupy.cuda.Stream(non_blocking=True) as self.stream:
                self.array = cupy.asarray(np.full(64, 3.0))
                if protocol == "array interface":
                    self.__cuda_array_interface__ = self.array.__cuda_array_interface__
                else:
                    self.__dlpack_device__ = self.array.__dlpack_device__

        def __dlpack__(self, **wishes):
            with self.stream:
                return self.array.__dlpack__(**wishes)

    with cupy.cuda.Stream(non_blocking=True):
        assert sm.fft(Foreign(), backend="cuda").values.get().tolist() == [192]
