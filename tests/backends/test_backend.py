"""The cuda backend's Python, under the real CuPy on the simulated device."""

import json
import math
import sys
from functools import partial
from types import SimpleNamespace

import launches
import numpy as np
import pytest
from backends.gpus import counted
from noise import noisy_frames
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import Grid, load_backend

pytestmark = pytest.mark.usefixtures("driver")


def planned_counts(cupy, rng, shape, count, on_grid, batch=1, **options):
    problems = [Problem.draw(rng, shape, count) for _ in range(batch)]
    plan = sm.Plan(shape, count, on_grid=on_grid, min_amplitude=0.5, noise=0, rng=1, **options)
    rows = [problem.array() if on_grid else problem.exact(plan.points.get()) for problem in problems]
    data = cupy.asarray(np.stack(rows))
    plan.recover_many(data)
    spectra, counts = counted(lambda: plan.recover_many(data))
    assert all(problem.error(spectrum) < 1e-9 for problem, spectrum in zip(problems, spectra, strict=True))
    del counts["copied bytes"], counts["float64 instructions"]
    return counts


@pytest.mark.parametrize(
    ("on_grid", "small", "large"),
    [(False, (64, 64, 64), (2000, 2000, 2000)), (True, (2**18,), (2**21,)), (True, (131071,), (1048573,))],
)
def test_a_planned_call_costs_the_same_at_any_size(cupy, rng, on_grid, small, large):
    few, many = planned_counts(cupy, rng, small, 20, on_grid), planned_counts(cupy, rng, large, 300, on_grid)
    assert few["kernels"] == many["kernels"] > 0
    for counts in (few, many):
        assert counts["plans"] == counts["uploads"] == 0
        assert 0 < counts["waits"] <= 3
        assert counts["ffts"] <= 12  # the search, five lattices, and each again for the comparison of every sample
        assert counts["launches"] <= 60


@pytest.mark.parametrize(("on_grid", "shape"), [(False, (500, 500)), (True, (2**18,))])
def test_a_batch_of_any_size_shares_its_launches_and_waits(cupy, rng, on_grid, shape):
    two, six = (planned_counts(cupy, rng, shape, 20, on_grid, batch) for batch in (2, 6))
    assert two == six


@pytest.mark.parametrize("case", launches.CASES, ids=lambda case: case.name)
def test_the_budget_of_launches_and_waits(cupy, rng, case):
    row = launches.count(case, rng)
    assert 0 < row["launches"] <= 60 and 0 < row["waits"] <= 4 and row["plans"] == 0
    assert row["search"] == "ladder" or "ladder" not in case.name


@pytest.mark.parametrize("case", launches.UNPLANNED, ids=lambda case: case.name)
def test_the_budget_of_a_call_without_hints(request, rng, case):
    request.getfixturevalue("cupy_at_its_costs" if case.own_costs else "cupy")
    row, (most_launches, most_waits) = launches.count(case, rng), case.limits
    assert 0 < row["launches"] <= most_launches and 0 < row["waits"] <= most_waits and row["plans"] == 0


@pytest.mark.parametrize("costs", ["cupy", "cupy_at_its_costs"])
def test_any_number_of_frames_shares_its_launches_and_stays_in_single_precision(request, rng, costs):
    cupy = request.getfixturevalue(costs)
    frames, seen = noisy_frames(rng, 1, 2**16, 4, 10, "c8"), []
    for batch in (2, 5) if "costs" in costs else (8, 11):
        call = partial(sm.fft, cupy.asarray(np.repeat(frames, batch, 0)), rng=0)
        call()
        spectrum, counts = counted(call)
        assert len(spectrum) == 4 * batch and counts["copied bytes"] == 0 and counts["ffts"] == counts["ffts of FF"] > 0
        seen.append((counts["launches"], counts["waits"]))
    assert seen[0] == seen[1]


def test_the_launch_table_in_json(monkeypatch, capsys):
    monkeypatch.setattr(launches, "UNPLANNED", [])
    monkeypatch.setattr(launches, "CASES", launches.CASES[-1:])
    monkeypatch.setattr(sys, "argv", ["launches.py", "--json", "--repeats=1"])
    launches.main()
    (row,) = json.loads(capsys.readouterr().out)
    assert (
        row.keys() == {"case", "search", "launches", "waits", "plans", "Python, ms"}
        and row["case"] == launches.CASES[0].name
    )


def test_large_problems_spread_over_many_blocks(cupy, driver, rng):
    problem = Problem.draw(rng, (2**22,), 2000)
    assert problem.error(sm.recover(problem, problem.shape, 2000, backend="cuda", rng=rng)) < 1e-7
    assert (
        problem.error(sm.ifftn(cupy.asarray(problem.array()), 2000, verify="sampled", backend="cuda", rng=rng)) < 1e-10
    )
    for kernel in "peel_lattices", "fit_values", "sort_terms", "weigh_views", "deposit":
        assert math.prod(driver.geometries[kernel]) > 1, kernel


def test_find_tones_makes_each_fft_plan_once(cupy):
    record = cupy.asarray(np.cos(0.3 * np.arange(5000)).reshape(50, 100))
    sm.find_tones(record, rng=5)
    tones, counts = counted(lambda: sm.find_tones(record, rng=5))
    assert len(tones) == 2 and counts["plans"] == 0


@pytest.mark.parametrize("count", [2, 9])
def test_the_tones_of_any_number_of_frames_take_three_launches_and_a_wait(cupy, rng, count):
    frames = np.cos(rng.uniform(0.3, 3, (count, 1)) * np.arange(256)) + rng.normal(0, 0.1, (count, 256))
    call = partial(sm.find_tones, cupy.asarray(frames.astype(np.float32)), axes=1, top=1)
    call()
    tones, counts = counted(call)
    assert tones.counts.tolist() == [1] * count and (counts["launches"], counts["waits"]) == (3, 1)


def test_a_list_of_arrays_is_gathered_at_once_whatever_their_order_in_memory(cupy, rng):
    problems, plan = [Problem.draw(rng, (2**17,), 5) for _ in range(5)], sm.Plan(2**17, 5, on_grid=True, rng=rng)
    arrays = [cupy.asarray(problem.array()) for problem in problems]
    launched = []
    for order in [0, 1], [4, 2, 0, 3, 1], [1, 0], [0, 1, 2, 3, 4]:
        spectra, counts = counted(lambda order=order: plan.recover_many([arrays[at] for at in order]))
        launched.append(counts["launches"])
        assert all(problems[at].error(spectrum) < 1e-10 for at, spectrum in zip(order, spectra, strict=True))
    assert launched[2] == launched[3]


def test_cupys_profiler_takes_a_plan(cupy):
    from cupyx.profiler import benchmark

    assert benchmark(sm.Plan(8, on_grid=True), (cupy.ones(8),), n_repeat=1, n_warmup=0).name == "Plan"


def test_a_batch_may_span_gpus_and_the_host(cupy, rng):
    problems, plan = [Problem.draw(rng, (2**17,), 5) for _ in range(4)], sm.Plan(2**17, 5, on_grid=True, rng=rng)
    arrays = [problem.array() for problem in problems]
    for position, device in (0, 1), (1, 0), (3, 1):
        with cupy.cuda.Device(device):
            arrays[position] = cupy.asarray(arrays[position])
    spectra = plan.recover_many(arrays)
    assert max(map(Problem.error, problems, spectra)) < 1e-10
    assert [each.backend == "cuda" and each.values.device.id for each in spectra] == [1, 0, False, 1]
    assert spectra[2].backend == "cpu"


def test_samples_and_results_stay_on_the_device(cupy):
    def sampler(x):
        assert isinstance(x, cupy.ndarray)
        return 2 * cupy.exp(-2j * np.pi * 77 * x[:, 1])

    plan = sm.Plan((100, 100), 1, rng=0)
    for _ in range(2):
        plan(sampler)
    spectrum, counts = counted(lambda: plan(sampler))
    assert counts["uploads"] == 0 and counts["waits"] <= 3
    assert isinstance(spectrum.indices, cupy.ndarray) and isinstance(spectrum.values, cupy.ndarray)
    assert spectrum.to_host().indices.tolist() == [[0, 77]]


def test_work_runs_on_the_current_stream_and_the_arrays_device(cupy, driver, rng):
    problem, plan = Problem.draw(rng, (2**17,), 10), sm.Plan(2**17, 10, on_grid=True, rng=0)
    for device in (0, 1, 0):
        with cupy.cuda.Device(device):
            array = cupy.asarray(problem.array())
            (stream := cupy.cuda.Stream()).use()
        driver.streams.used.clear()
        spectrum = plan(array)
        assert driver.streams.used == {stream.ptr}
        assert spectrum.values.device.id == device and cupy.cuda.get_device_id() == 0
        with array.device:
            cupy.cuda.Stream.null.use()
        assert problem.error(spectrum) < 1e-10
        assert spectrum.largest(2).todense().device.id == spectrum.evaluate(np.zeros(3)).device.id == device
        assert "10 terms" in repr(spectrum)


def test_auto_follows_a_stored_array(cupy):
    array = np.ones(2**16)
    assert sm.recover(array).backend == "cpu"
    assert sm.recover(cupy.asarray(array)).backend == "cuda"
    assert sm.recover(array, backend="cuda").values.get() == pytest.approx([1])
    assert sm.recover(cupy.asarray(array), backend="cpu").values == pytest.approx([1])


@pytest.mark.parametrize("protocol", ["dlpack", "array interface"])
def test_foreign_device_arrays_come_in_without_a_transfer(cupy, rng, protocol):
    problem, plan = Problem.draw(rng, (2**17,), 10), sm.Plan(2**17, 10, on_grid=True, rng=0)
    array = cupy.asarray(problem.array())
    foreign = {
        "dlpack": SimpleNamespace(__dlpack_device__=array.__dlpack_device__, __dlpack__=array.__dlpack__),
        "array interface": SimpleNamespace(__cuda_array_interface__=array.__cuda_array_interface__),
    }[protocol]
    plan(array)
    spectrum, counts = counted(lambda: plan(foreign))
    assert spectrum.backend == "cuda" and counts["uploads"] == 0
    assert problem.error(spectrum) < 1e-10


def test_launches_refuse_what_a_raw_kernel_would_misread(cupy):
    backend, samples, peaks = load_backend("cuda"), cupy.zeros(8, complex), cupy.zeros(1)
    right = {"samples": samples, "peaks": peaks, "pitch": 8}
    backend.bind("measure_peak", Grid(1, 8), right)()
    for wrong in (
        {"samples": samples[::2]},
        {"samples": cupy.zeros(8, "c8")},
        {"samples": np.zeros(8, complex)},
        {"pitch": 8.0},
    ):
        with pytest.raises(TypeError):
            backend.bind("measure_peak", Grid(1, 8), right, **wrong)()
    with cupy.cuda.Device(1), pytest.raises(ValueError, match="is on GPU 0"):
        backend.bind("measure_peak", Grid(1, 8), right)
    with pytest.raises(TypeError, match="missing"):
        backend.bind("measure_peak", Grid(1, 8), peaks=peaks)()
