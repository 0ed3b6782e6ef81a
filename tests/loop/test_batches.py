"""Many signals in one call."""

import sys
import warnings
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from noise import Noisy
from problems import Problem, on_host

import smfft_gpu as sm


def noisy_rows(rng, rows, length, dtype, decibels=25):
    return np.stack([Noisy.draw(rng, (length,), 3, decibels, dtype).array for _ in range(rows)])


def python_calls(call):
    calls = []
    call()
    sys.setprofile(lambda frame, event, _: calls.append(event))
    try:
        call()
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize(
    ("length", "dtype", "decibels", "options"),
    [
        (32, "f8", -30, {}),
        (256, "c16", -30, {}),
        (1024, "c8", 25, {"sparsity": 3}),
        (1024, "f4", -5, {"sparsity": 6}),
        (2**16, "c8", 25, {}),
        (2**16, "c16", 25, {}),
        (2**16, "c16", 300, {}),
    ],
    ids=str,
)
def test_pythons_work_does_not_grow_with_the_batch(rng, length, dtype, decibels, options):
    rows = np.tile(noisy_rows(rng, 1, length, dtype, decibels), (160, 1))
    few, many = (python_calls(lambda n=n: sm.fft(rows[:n], backend="cpu", rng=0, **options)) for n in (80, 160))
    assert many < few + 80


def cosines(rng, rows, length, offset=0):
    return np.cos(2 * np.pi * (rng.integers(1, length // 2, (rows, 1)) + offset) * np.arange(length) / length + 1)


def with_nan(rows):
    rows[:, 3] = np.nan
    return rows


HARD_ROWS = {
    "whole numbers": (lambda rng, n: np.rint(1e4 * cosines(rng, n, 256)).astype("i2"), 1024, {"sparsity": 2}),
    "the same, scaled": (lambda rng, n: np.rint(1e3 * cosines(rng, n, 256)) / 7, 1024, {"sparsity": 2}),
    "rows of 4": (lambda rng, n: rng.integers(1000, size=(n, 4)), 4096, {"sparsity": 2}),
    "the largest": (lambda rng, n: rng.normal(size=(n, 64)), 1024, {"top": 3}),
    "noise that a fold doubts": (lambda rng, n: rng.normal(size=(n, 2**15)).astype("f4"), 32, {"sparsity": 2}),
    "between the bins": (lambda rng, n: cosines(rng, n, 2**15, 0.3).astype("f4"), 32, {"sparsity": 2}),
    "the same, sampled": (lambda rng, n: cosines(rng, n, 2**15, 0.3).astype("f4"), 32, {"verify": "sampled"}),
    "NaN": (lambda rng, n: with_nan(cosines(rng, n, 2**15).astype("f4")), 32, {"sparsity": 2}),
    "signed": (lambda rng, n: cosines(rng, n, 64), 1024, {"nonnegative": True}),
}


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize("kind", HARD_ROWS)
def test_nor_does_it_with_rows_that_need_a_second_look(rng, kind):
    draw, count, options = HARD_ROWS[kind]
    rows = draw(rng, 2 * count)

    def call(count):
        with pytest.raises((ValueError, sm.RecoveryError)) if kind in ("NaN", "signed") else nullcontext():
            sm.rfft(rows[:count], backend="cpu", rng=0, **options)

    few, many = (python_calls(partial(call, each)) for each in (count, 2 * count))
    assert many < 1.1 * few


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize("options", [{}, {"verify": "sampled", "sparsity": 3}], ids=str)
def test_rows_that_follow_the_pilots_are_judged_on_their_own(backend, rng, options):
    """The pilots need only a larger fold. Of their followers, some do too, and some are not sparse."""
    noisy = [Noisy.draw(rng, (2**17,), 3, -14, "c8") for _ in range(20)]
    rows = np.stack([each.array for each in noisy])
    rows[[12, 17], 5000:5100] += 300
    spectrum = sm.fft(backend.put(rows), rng=rng, **options).to_host()
    assert abs(spectrum.todense() - np.fft.fft(rows.astype(complex))).max() <= spectrum.threshold
    for row, each in enumerate(noisy):
        listed = spectrum.indices[spectrum.indices[:, 0] == row, 1]
        assert len(listed) > 1000 if row in (12, 17) else np.array_equal(listed, each.places)


@pytest.mark.parametrize(("length", "dtype", "options"), [(2048, "c16", {"sparsity": 3}), (2**16, "c8", {})], ids=str)
def test_odd_rows_leave_the_others_as_they_are(backend, rng, length, dtype, options):
    rows = noisy_rows(rng, 9, length, dtype)
    rows[0], rows[2, 500:520] = 0, 1e3
    rows[4] *= 1e-20
    rows[5] += rows[6]
    with pytest.warns(sm.NotSparseWarning, match="in 1 of the 9 slices"):
        spectrum = sm.fft(backend.put(rows), rng=rng, **options).to_host()
    assert np.delete(np.bincount(spectrum.indices[:, 0]), 2).tolist() == [0, 3, 3, 3, 6, 3, 3, 3]
    np.testing.assert_array_equal(spectrum.indices, np.unique(spectrum.indices, axis=0))
    expected = np.fft.fft(rows.astype(complex))
    assert abs(spectrum.todense() - expected).max() <= spectrum.threshold
    np.testing.assert_allclose(spectrum.values, expected[spectrum.coords], rtol=0.05)


def test_a_nan_that_only_the_scan_meets_costs_only_its_own_row(backend, rng):
    rows = noisy_rows(rng, 6, 2**16, "c8")
    rows[3, 54_321] = np.nan
    plan = sm.Plan(2**16, on_grid=True, nonnegative=False, verify="full", rng=rng)
    with pytest.raises(sm.RecoveryError, match="signal 3: the array gave NaN") as caught:
        plan.recover_many(backend.put(rows))
    assert [each and len(each) for each in caught.value.partial] == [3, 3, 3, None, 3, 3]
    assert caught.value.cause == "not finite"


@pytest.mark.parametrize("noisy", [slice(0, 8), slice(8, None)], ids=["first", "last"])
def test_a_batch_whose_first_rows_are_unlike_the_rest(rng, noisy):
    """The rest start with the attempt that suited those."""
    problems = [Problem.draw(rng, (2**16,), 4, values="complex") for _ in range(40)]
    rows = np.stack([problem.array() for problem in problems])
    rows[noisy] += 0.1 * rng.standard_normal(rows[noisy].shape)
    spectrum = sm.ifft(rows, rng=rng)
    assert np.bincount(spectrum.indices[:, 0]).tolist() == [4] * 40
    errors = abs(spectrum.todense() - np.fft.ifft(rows)).max(1)
    assert errors.max() <= spectrum.threshold and np.delete(errors, noisy).max() < 1e-10


def test_quantised_rows_among_others(backend):
    tone = 100 * np.cos(2 * np.pi * 33 * np.arange(4096) / 4096)
    rows = np.stack([tone, np.rint(tone), np.rint(tone) / 7, tone + 0.01 * np.roll(tone, 5)[::-1] ** 2 / 100])
    spectrum = sm.fft(backend.put(rows), sparsity=2).to_host()
    assert np.bincount(spectrum.indices[:, 0]).tolist() == [2, 2, 2, 5]
    assert abs(spectrum.todense() - np.fft.fft(rows)).max() <= spectrum.threshold


@pytest.mark.parametrize("shape", [(1, 70_000), (3, 50_000)])
def test_very_many_very_short_slices(backend, rng, shape):
    shape = shape if backend.name == "cpu" else (shape[0], 300)
    array = rng.normal(size=shape)
    np.testing.assert_allclose(on_host(sm.ifftn(backend.put(array), axes=(0,)).todense()), np.fft.ifft(array, axis=0))


def test_each_cause_gets_one_warning(rng):
    leaking = np.cos(0.3 * np.arange(256))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectra = sm.Plan(256, on_grid=True, nonnegative=False).recover_many(np.stack([leaking] * 5))
    assert len(spectra) == 5 and [str(each.message)[:22] for each in caught] == ["in 5 of the 5 signals,"]
