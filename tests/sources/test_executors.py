import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster
from problems import Problem

import smfft_gpu as sm

SHAPE = (400, 400, 400)


def cluster():
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    )


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module", params=["threads", "processes", pytest.param("dask", marks=pytest.mark.cluster)])
def executor(request):
    if request.param == "dask":
        with cluster() as local, Client(local, set_as_default=False) as client:
            yield client
    else:
        with ThreadPoolExecutor(2) if request.param == "threads" else processes() as pool:
            yield pool


def test_a_sampler_spreads_over_an_executor(executor, rng):
    problem = Problem.draw(rng, SHAPE, 20)
    assert problem.error(sm.recover(problem.exact, SHAPE, 20, executor=executor, backend="cpu", rng=rng)) < 1e-10
    assert len(sm.find_tones(problem.exact, shape=SHAPE, executor=executor, backend="cpu", rng=rng)) == 20


def test_a_samplers_error_passes_through(executor):
    with pytest.raises(np.linalg.LinAlgError):
        sm.recover(np.linalg.inv, SHAPE, executor=executor, backend="cpu")


def test_a_batch_spreads_over_an_executor(executor, rng):
    plan = sm.Plan(SHAPE, 10, backend="cpu", rng=rng)
    problems = [Problem.draw(rng, SHAPE, count) for count in (10, 3, 600, 7)]
    with pytest.raises(sm.RecoveryError, match="signal 2") as caught:
        plan.recover_many(np.stack([problem.exact(plan.points) for problem in problems]), executor=executor)
    assert all(problems[at].error(caught.value.partial[at]) < 1e-10 for at in (0, 1, 3))


def test_a_lazy_stack_spreads_over_an_executor(executor, rng):
    problems = [Problem.draw(rng, (2**17,), 5) for _ in range(3)]
    stack = dask.array.from_array(np.stack([problem.array() for problem in problems]), chunks=(1, 2**16))
    spectra = sm.Plan(2**17, 5, on_grid=True, backend="cpu").recover_many(stack, executor=executor)
    assert max(map(Problem.error, problems, spectra)) < 1e-10


@pytest.mark.cluster
def test_a_dask_worker_that_dies(rng, tmp_path):
    problem, marker = Problem.draw(rng, SHAPE, 20), tmp_path / "died"

    def dies_once(x):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return problem.exact(x)
        os._exit(1)

    with cluster() as local, Client(local, set_as_default=False) as client:
        spectrum = sm.recover(dies_once, SHAPE, 20, executor=client, backend="cpu", rng=rng)
    assert marker.exists() and problem.error(spectrum) < 1e-10


def test_a_broken_pool_is_reported():
    dying = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=os._exit, initargs=(1,))
    with dying, pytest.raises(BrokenProcessPool):
        sm.recover(np.sum, SHAPE, executor=dying, backend="cpu")
