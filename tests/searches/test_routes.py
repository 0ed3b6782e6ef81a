"""Which attempts a call makes, at the costs and the patience that are shipped."""

import numpy as np
import pytest
from noise import noisy_frames
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._loop.loop import _Loop

pytestmark = pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")


@pytest.fixture
def route(monkeypatch):
    """The kind of each attempt that has run."""
    kinds, run = [], _Loop._try
    monkeypatch.setattr(
        _Loop, "_try", lambda own, attempt, *more: kinds.append(type(attempt).__name__) or run(own, attempt, *more)
    )
    return kinds


@pytest.mark.parametrize(
    ("rows", "length", "terms", "decibels", "dtype", "options", "expected"),
    [
        (1, 2**20, 50, 20, "c8", {}, "Folding"),
        (1, 2**21, 10, 0, "f4", {}, "Folding"),
        (1, 2**21, 500, 20, "c8", {}, "Folding Folding"),
        (1, 2**21, 20, 20, "c16", {}, "Prony Folding"),
        (1, 2**21, 20, 300, "c16", {}, "Prony"),
        (1, 2**20, 5, -27, "c8", {}, "Folding Folding Dense"),
        (1, 2**16, 5, 20, "c8", {}, "Dense"),
        (32, 2**16, 10, 20, "c8", {}, "Folding"),
        (32, 2**16, 10, 20, "c8", {"verify": "sampled", "sparsity": 10}, "Folding"),
        (64, 4096, 4, 20, "c8", {"sparsity": 4}, "Dense"),
        (32, 2**16, 10, 20, "c8", {"top": 5}, "Dense"),
        (1, 2**20, 50, 20, "c8", {"top": 5}, "Folding"),
        (1, 2**20, 3, 20, "c8", {"top": 5}, "Folding Dense"),
        (1, 2**20, 3, 20, "c8", {"top": 5, "min_amplitude": 2**18}, "Folding"),
    ],
    ids=str,
)
def test_arrays(route, rng, rows, length, terms, decibels, dtype, options, expected):
    array = noisy_frames(rng, rows, length, terms, decibels, dtype)
    spectrum = sm.fft(array, backend="cpu", rng=rng, **options)
    assert abs(spectrum.todense() - np.fft.fft(array.astype(complex))).max() <= spectrum.threshold
    assert route == expected.split()


@pytest.mark.parametrize(
    ("shape", "options", "first"),
    [
        ((464,) * 3, {}, "Peeling"),
        ((464,) * 3, {"preset": "paper", "sparsity": 9}, "LadderAttempt"),
        ((2**20,), {"on_grid": True}, "Prony"),
        ((2,) * 40, {"on_grid": True}, "Growth"),
        ((4, 5), {}, "FullGrid"),
        ((4, 5), {"on_grid": True}, "SampledArray"),
    ],
    ids=str,
)
def test_samplers(route, rng, shape, options, first):
    problem = Problem.draw(rng, shape, 9)
    assert problem.error(sm.recover(problem, shape, backend="cpu", rng=rng, **options)) < 1e-9
    assert route[0] == first
