"""Recorded steps: assignments and FFTs against NumPy, and the host's replay."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from problems import Problem, on_host

import smfft_gpu as sm
from smfft_gpu._backends import Assign, Block, clear, cpu, host_ffts, load_backend
from smfft_gpu._loop.rounds import Rounds


def complex_noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("rows", [1, 3])
def test_assignments(backend, rng, rows):
    numbers, integers = complex_noise(rng, rows, 300), rng.integers(-(2**62), 2**62, 5)
    source, counts = backend.put(numbers), backend.put(integers)
    shapes = [((rows, 300), "c16"), ((rows, 200), "c8"), (5, "i8"), (7, "u4")]
    wide, narrow, copied, words = targets = [backend.xp.ones(*each) for each in shapes]
    steps = [
        Assign(wide[:, 10:210], source[:, 100:], 0.25),
        clear(wide[:, 250:]),
        Assign(narrow, source[:, :200]),
        Assign(copied, counts),
        clear(words[1:4]),
        clear(words[:0]),
    ]
    load_backend(backend.name).record(steps)()

    expected = np.ones((rows, 300), complex)
    expected[:, 10:210], expected[:, 250:] = numbers[:, 100:] / 4, 0
    wanted = [expected, numbers[:, :200].astype("c8"), integers, [1, 0, 0, 0, 1, 1, 1]]
    for target, values in zip(targets, wanted, strict=True):
        np.testing.assert_array_equal(on_host(target), values)


@pytest.mark.parametrize(
    "blocks",
    [
        [Block(0, (60,), lines=3)],
        [Block(2, (31,)), Block(33, (700,)), Block(800, (1, 1), 4)],
        [Block(0, (67,), 3), Block(201, (4, 1, 18), 2, lines=2)],
        [Block(1, (2, 17, 3, 19, 2), 2), Block(8000, (2,) * 9)],
        [Block(0, (17, 18, 19, 20))],
    ],
    ids=["lines", "lengths", "shifts", "short and long axes", "four long axes"],
)
@pytest.mark.parametrize(("rows", "dtype", "inverse"), [(1, "c16", False), (2, "c16", True), (2, "c8", False)])
def test_ffts_of_blocks(backend, rng, blocks, rows, dtype, inverse):
    expected = complex_noise(rng, rows, blocks[-1].columns.stop + 5).astype(dtype)
    values, loaded = backend.put(expected.copy()), load_backend(backend.name)
    loaded.record(loaded.fft_steps(values, blocks, inverse))()
    for block in blocks:
        own = expected[:, block.columns].reshape(rows, block.lines, *block.sizes, block.width)
        axes = range(2, own.ndim - 1)
        own[...] = np.fft.ifftn(own, axes=axes, norm="forward") if inverse else np.fft.fftn(own, axes=axes)
    assert abs(on_host(values) - expected).max() < 100 * np.finfo(dtype).eps * abs(expected).max()


@pytest.mark.parametrize("inverse", [False, True])
def test_ffts_without_scipys_engine(monkeypatch, rng, inverse):
    monkeypatch.setattr(host_ffts, "_scipys_engine", lambda: None)
    values, loaded = complex_noise(rng, 2, 600), load_backend("cpu")
    expected = np.fft.ifft(values, norm="forward") if inverse else np.fft.fft(values)
    loaded.record(loaded.fft_steps(values, [Block(0, (600,))], inverse))()
    np.testing.assert_allclose(values, expected, atol=1e-11)


@pytest.mark.parametrize("sizes", [(64,), (33,), (4, 20), (2, 3, 2, 2, 10)], ids=str)
def test_real_ffts(backend, rng, sizes):
    signals, loaded = rng.normal(size=(3, *sizes)), load_backend(backend.name)
    halves = np.fft.rfftn(signals, axes=range(1, signals.ndim), norm="forward").astype("c8", order="C")
    out = backend.xp.empty(signals.shape, np.float32)
    loaded.record(loaded.real_fft_steps(backend.put(halves), out))()
    np.testing.assert_allclose(on_host(out), signals, atol=1e-5)


def test_a_planned_round_takes_a_native_call_between_ffts(monkeypatch, rng, fresh_backends):
    library, calls = cpu.best_build()[1], []
    replay = library.replay
    monkeypatch.setattr(library, "replay", lambda launches: calls.append(1) or replay(launches))
    problem, plan = Problem.draw(rng, (2**18,), 20), sm.Plan(2**18, 20, on_grid=True, backend="cpu", rng=rng)
    array = problem.array()
    plan(array)
    calls.clear()
    assert problem.error(plan(array)) < 1e-10
    assert len(calls) == 1 + 4  # the gather; around the round's two FFTs and the comparison's one


@pytest.mark.parametrize("shape", [(2**20,), (128,) * 3, (1009, 1009)], ids=str)
def test_an_arrays_buffers_serve_every_seed(backend, monkeypatch, rng, shape):
    problem, made = Problem.draw(rng, shape, 20), []
    array, sparse_fft = backend.put(problem.array()), Rounds.sparse_fft
    monkeypatch.setattr(Rounds, "sparse_fft", lambda own, *a, **k: made.append(own) or sparse_fft(own, *a, **k))
    cells = []
    for seed in 1, 2, 3, 4, 5, 6, 1:
        spectrum = sm.recover(sm.ArraySampler(array), sparsity=41, rng=seed)
        assert problem.error(spectrum) < 1e-10 and spectrum.method == "sparse"
        cells.append(made[-1].points.host_cells.copy())
    assert len(set(made)) <= 2  # the spots of some seeds have a further row
    assert np.array_equal(cells[0], cells[-1]) and not np.array_equal(cells[0], cells[1])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_helper_threads_serve_several_callers_and_a_child_process(rng):
    problem = Problem.draw(rng, (2**20,), 1000)
    array, plan = problem.array(), sm.Plan(2**20, 1000, on_grid=True, backend="cpu", workers=4, rng=rng)
    context = multiprocessing.get_context("fork" if hasattr(os, "fork") else "spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, context) as child:
        plan(array)
        forked = child.submit(plan, array)
        spectra = [*threads.map(plan, [array] * 60), forked.result(60)]
    assert max(map(problem.error, spectra)) < 1e-10


@pytest.mark.parametrize(
    "sizes", [(1,), (6,), (5, 1), (4, 1, 6), (3, 1, 1, 1), (20, 3, 2, 5), (2, 3, 2, 3, 4)], ids=str
)
@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_the_dense_fft_of_any_axes(backend, rng, sizes, dtype):
    arrays, axes = rng.normal(size=(3, *sizes)).astype(dtype), tuple(range(1, len(sizes) + 1))
    expected = np.fft.rfftn(arrays, axes=axes) if dtype == "f4" else np.fft.ifftn(arrays, axes=axes, norm="forward")
    found = load_backend(backend.name).dense_fft(given := backend.put(arrays.copy()), inverse=True)
    assert np.allclose(on_host(found), expected, atol=1e-4) and np.array_equal(on_host(given), arrays)
