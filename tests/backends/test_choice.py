"""What "auto" picks and says, and how many threads a call may use."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from threading import Barrier
from types import SimpleNamespace

import numpy as np
import pytest
from problems import Problem
from threadpoolctl import threadpool_info, threadpool_limits

import smfft_gpu as sm
from smfft_gpu._backends import cpu, host, load_backend
from smfft_gpu._calls import choice
from smfft_gpu._cli import main
from smfft_gpu._core import blas


def tone(x):
    return sm.get_array_module(x).exp(-14j * np.pi * x[:, 0])


def missing(*arguments):
    raise OSError("libnvrtc.so: cannot open shared object file")


FAULTS = {
    "no compiler": ("cupy.RawModule", lambda **options: SimpleNamespace(get_function=missing), "OSError: libnvrtc"),
    "an FFT that does nothing": ("simulator.cufft.transform", lambda *arguments: None, "self-test"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_auto_leaves_a_broken_gpu_and_says_so_once(cupy, driver, monkeypatch, capsys, fault):
    *target, cause = FAULTS[fault]
    monkeypatch.setattr(*target)
    load_backend.cache_clear()
    with pytest.warns(RuntimeWarning, match=f"GPU 0 is not used.*{cause}") as caught:
        spectra = [sm.recover(tone, 1000, rng=0), sm.recover(cupy.ones(8))]
    assert len(caught) == 1 and caught[0].filename == __file__
    assert [(each.backend, each.indices.tolist()) for each in spectra] == [("cpu", [[7]]), ("cpu", [[0]])]
    main(["info"])
    printed = capsys.readouterr().out
    assert "cuda   unavailable: its self-test" in printed and cause in printed and "samplers: cpu" in printed


def test_auto_proves_each_gpu_once(cupy, driver, monkeypatch):
    proven, self_test = [], choice.failed_self_test
    monkeypatch.setattr(choice, "failed_self_test", lambda gpu: proven.append(gpu.device()) or self_test(gpu))
    for device in 0, 1, 0, 1:
        with cupy.cuda.Device(device):
            array = cupy.ones(8)
        assert sm.recover(array).backend == "cuda"
    assert proven == [0, 1] and driver.geometries["peel_lattices"][0] > 1


def test_a_missing_host_build_is_reported_once(monkeypatch, fresh_backends):
    monkeypatch.setattr(cpu, "best_build", lambda: cpu.load_build("absent"))
    monkeypatch.delenv("SMFFT_BACKEND", raising=False)
    with pytest.warns(RuntimeWarning, match="not compiled: use a wheel, or install GCC or Clang") as caught:
        backends = [sm.fftn(np.ones(4)).backend for _ in range(2)]
    assert backends == ["numpy"] * 2 and len(caught) == 1


def test_a_gpus_own_costs_choose_between_sparse_and_dense(cupy_at_its_costs, driver, rng):
    cupy, problem = cupy_at_its_costs, Problem.draw(rng, (2**19,), 10)
    arrays, plan = np.stack([problem.array()] * 8), sm.Plan(2**19, 10, on_grid=True, rng=rng)
    spectra = [plan(arrays[0]), plan(cupy.asarray(arrays[0])), plan.recover_many(cupy.asarray(arrays))[0]]
    assert max(map(problem.error, spectra)) < 1e-10
    assert [(each.backend, each.method) for each in spectra] == [
        ("cpu", "sparse"),
        ("cuda", "dense"),
        ("cuda", "sparse"),
    ]


def test_with_an_executor_auto_keeps_to_the_host(cupy, rng):
    problem, plan = Problem.draw(rng, (1000,), 3), sm.Plan(1000, 3, rng=rng)
    measured = cupy.asarray(np.stack([problem(plan.points.get())] * 2))
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        results = [plan(problem.exact, executor=pool), *plan.recover_many(measured, executor=pool)]
        assert max(map(problem.error, results)) < 1e-10
        results.append(sm.find_tones(tone, shape=1000, executor=pool, rng=rng))
        with pytest.raises(ValueError, match="spawn"):
            sm.recover(tone, 1000, backend="cuda", executor=pool)
    assert {each.backend for each in results} == {"cpu"}


def backend_for(name):
    try:
        return sm.recover(tone, 1000, backend=name, rng=0).backend
    except sm.BackendUnavailableError as error:
        return str(error)


def test_a_forked_child_does_not_touch_its_parents_gpu(cupy):
    assert backend_for("auto") == "cuda"
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        automatic, by_name = pool.map(backend_for, ["auto", "cuda"])
    assert automatic == "cpu" and "forked" in by_name and "spawn" in by_name


def test_worker_threads_keep_in_step_with_the_callers_stream_and_device(cupy, driver, rng):
    problem, plan = Problem.draw(rng, (2**17,), 3), sm.Plan(2**17, 3, on_grid=True, backend="cuda", rng=rng)
    with ThreadPoolExecutor(1) as pool, cupy.cuda.Device(1), cupy.cuda.Stream(non_blocking=True):
        assert sm.recover(tone, 1000, backend="cuda", executor=pool, rng=rng).indices.tolist() == [[7]]
        spectra = plan.recover_many(cupy.asarray(np.stack([problem.array()] * 2)), executor=pool)
        assert max(map(problem.error, spectra)) < 1e-10


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_workers_limit_blas_for_as_long_as_any_call_runs():
    both, seen = Barrier(2, timeout=60), []

    def sampler(x):
        seen.append(blas_threads())
        return tone(x)

    def call(workers):
        sm.recover(lambda x: both.wait() * 0 + tone(x), 10**6, 1, backend="cpu", workers=workers, rng=0)

    with threadpool_limits(3, "blas"):
        sm.find_tones(sampler, shape=1000, backend="cpu", workers=1, rng=0)
        assert seen and all(threads == {1} for threads in seen)
        sm.recover(sampler, 1000, backend="cpu", workers=2, rng=0)
        assert seen[-1] == {2}
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(call, [1, 2]))
        assert blas_threads() == {3}


def test_an_interrupt_at_any_moment_leaves_blas_as_it_was(monkeypatch):
    def interrupted_after(moments):
        def interrupt(frame, event, function):
            """Python handles a signal as it enters a function, and as it comes back from C."""
            nonlocal moments
            is_a_moment = event == "call" or (event == "c_return" and function.__name__ != "__enter__")
            if is_a_moment and (moments := moments - 1) == 0:
                raise KeyboardInterrupt

        try:
            sys.setprofile(interrupt)
            with blas.one_blas_thread():
                pass
            sys.setprofile(None)
        except KeyboardInterrupt:
            return True
        return False

    monkeypatch.setattr(blas, "_LIMITS", blas._Limits())
    with threadpool_limits(3, "blas"):
        assert not interrupted_after(10**9)
        moments = 1
        while interrupted_after(moments):
            assert blas_threads() == {3}, moments
            moments += 1
        assert moments > 15


@pytest.mark.parametrize(("workers", "threads"), [(-1, 8), (None, 8), (-2, 7), (-8, 1), (3, 3), (-9, None), (0, None)])
def test_negative_workers_count_back_from_the_cores(monkeypatch, workers, threads):
    monkeypatch.setattr(host.os, "sched_getaffinity", lambda process: range(8), raising=False)
    if threads is None:
        with pytest.raises(ValueError, match=r"-1 \(all cores\) to -8"):
            sm.Plan(9, on_grid=True, workers=workers)
    else:
        assert cpu.CpuBackend(sm.Plan(9, on_grid=True, workers=workers)._options.workers).workers == threads
