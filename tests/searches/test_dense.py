"""The dense FFT, and which of its coefficients are reported."""

import numpy as np
import pytest
from checks import assert_matches
from defects import broken_promises
from problems import Problem, gaussian_noise

import smfft_gpu as sm
from smfft_gpu._searches.dense.transform import DenseTransform


@pytest.mark.parametrize("shape", [(4096,), (2**18,), (300, 500)])
def test_input_that_is_not_sparse(backend, rng, shape):
    array = gaussian_noise(rng, shape, 1)
    with pytest.warns(sm.NotSparseWarning, match="not sparse") as warned:
        spectrum = sm.fftn(backend.put(array), rng=rng)
    assert_matches(spectrum, np.fft.fftn(array))
    assert spectrum.method == "dense" and warned[0].filename == __file__


def test_small_arrays_are_transformed_as_they_are(backend, rng):
    array = rng.random((9, 40))
    with pytest.warns(sm.NotSparseWarning):
        assert_matches(sm.fftn(backend.put(array)), np.fft.fftn(array))
    assert_matches(sm.fftn([[1, 2], [3, 4]]), np.array([[10, -2], [-4, 0]]))


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_noise_is_left_out_of_a_small_sparse_array(backend, rng, scale):
    problem = Problem.draw(rng, (40, 50), 6, noise=0.05 * scale)
    problem.values *= scale
    spectrum = sm.recover(backend.put(problem.array()))
    assert spectrum.method == "dense" and problem.error(spectrum) < 0.01
    assert spectrum.noise == pytest.approx(0.05 * scale, rel=0.1)


def test_min_amplitude_is_in_the_units_of_the_result(backend):
    array = np.cos(0.3 * np.arange(2**18))
    spectrum, expected = sm.fftn(backend.put(array), min_amplitude=5000, rng=0).to_host(), np.fft.fft(array)
    assert spectrum.threshold <= 5000 and len(spectrum) < 1000
    assert set(np.flatnonzero(abs(expected) >= spectrum.threshold)) <= set(spectrum.indices[:, 0])


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize(
    "shape",
    [(1,), (2, 2), (2**17,), (1, 2**17, 1), (150_000,), (2 * 3**11,), (65537,), (3, 1030), (9, 10, 11), (300, 2)],
)
@pytest.mark.parametrize("dtype", ["f8", "c16", "f4", "c8"])
def test_every_layout_of_the_coefficients(backend, rng, shape, dtype):
    array = gaussian_noise(rng, shape, 1)
    array = (array if dtype[0] == "c" else array.real).astype(dtype)
    for name, centered in (
        [("fftn", False), ("ifftn", True)] if dtype in "f8 c8" else [("ifftn", False), ("fftn", True)]
    ):
        spectrum = getattr(sm, name)(backend.put(array), centered=centered).to_host()
        expected = getattr(np.fft, name)(array.astype(complex))
        assert spectrum.method == "dense" and len(spectrum) == array.size
        assert (
            abs(spectrum.values - expected[spectrum.coords]).max()
            <= spectrum.threshold
            < 1e-5 * np.linalg.norm(expected)
        )


@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
def test_a_square_wave_keeps_its_odd_harmonics(backend, dtype):
    array = np.repeat([1, -1], 2**16).astype(dtype)
    spectrum = sm.fftn(backend.put(array)).to_host()
    np.testing.assert_array_equal(spectrum.indices[:, 0], np.arange(1, 2**17, 2))
    assert not broken_promises(array, spectrum)


def test_half_precision_noise_is_not_cut_away_as_rounding(rng):
    array = rng.standard_normal(2**20).astype("f2")
    with pytest.warns(sm.NotSparseWarning):
        assert not broken_promises(array, sm.fftn(array, rng=rng))


def test_min_amplitude_within_the_noise_is_met_with_a_warning(backend, rng):
    array = np.cos(2 * np.pi * np.arange(2**16) / 8) + 0.05 * rng.standard_normal(2**16)
    with pytest.warns(sm.NotSparseWarning, match="may be noise: raise min_amplitude"):
        spectrum = sm.fftn(backend.put(array), min_amplitude=40).to_host()
    assert abs(spectrum.todense() - np.fft.fft(array)).max() <= spectrum.threshold <= 40


@pytest.mark.parametrize(("min_amplitude", "dtype"), [(1000, "f4"), (1e-3, "f8")])
@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
def test_single_precision_is_widened_only_if_min_amplitude_needs_it(monkeypatch, min_amplitude, dtype):
    array, seen, input_of = np.cos(0.3 * np.arange(2**16), dtype="f4"), [], DenseTransform.input_of
    monkeypatch.setattr(DenseTransform, "input_of", lambda own, loaded: seen.append(own.dtype) or input_of(own, loaded))
    spectrum = sm.fftn(array, min_amplitude=min_amplitude, backend="cpu")
    assert abs(spectrum.todense() - np.fft.fft(array.astype(float))).max() <= spectrum.threshold <= min_amplitude
    assert seen[-1] == dtype


def test_an_overflow_is_not_blamed_on_the_array(backend):
    with pytest.raises(ValueError, match="overflows float64"):
        sm.fftn(backend.put(np.full(100, 1e308)))


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(("shape", "centered", "dtype"), [((600,), False, "f8"), ((6, 70), True, "c16")])
def test_a_batch_of_unlike_arrays(backend, rng, shape, centered, dtype, listed):
    sparse = [Problem.draw(rng, shape, count, noise=noise).array() for count, noise in [(3, 0), (9, 0.01), (5, 0)]]
    noise, zero = gaussian_noise(rng, shape, 1), np.zeros(shape)
    arrays = np.stack([noise, sparse[0], zero + np.nan, sparse[1], zero, 1e200 * sparse[2], 1e-200 * noise])
    arrays = arrays.astype(dtype) if dtype == "c16" else arrays.real.copy()
    plan = sm.Plan(shape, 9, on_grid=True, nonnegative=False, centered=centered, rng=rng)
    with pytest.raises(sm.RecoveryError, match="signal 2: the array gave NaN") as caught:
        plan.recover_many(list(map(backend.put, arrays)) if listed else backend.put(arrays))
    assert caught.value.failures.keys() == {2}
    for array, spectrum in zip(arrays, caught.value.partial, strict=True):
        if spectrum is not None:
            assert abs(spectrum.to_host().todense() - np.fft.ifftn(array)).max() <= spectrum.threshold
            assert (spectrum.method, spectrum.samples_used) == ("dense", array.size)
            assert len(spectrum) == len(plan(backend.put(array)))


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize(
    ("shape", "places", "dtype"),
    [((2**18,), [12423], "f2"), ((2**18,), [99_999], "c8"), ((64,) * 3, [5, 7001, 12423, 150_000, 260_001], "f2")],
)
def test_coefficients_that_tie_with_the_cut(backend, shape, places, dtype):
    """Those of a unit spike all have the size at which `min_amplitude=2` cuts, to within rounding."""
    array = np.zeros(shape, dtype)
    array.flat[places] = 1
    expected = np.fft.fftn(array.astype(complex))
    spectrum = sm.fftn(backend.put(array), min_amplitude=2, rng=0).to_host()
    assert len(spectrum.indices) == len(spectrum.values)
    np.testing.assert_allclose(spectrum.values, expected[spectrum.coords], atol=1e-4)
    assert abs(spectrum.todense() - expected).max() <= spectrum.threshold <= 2


@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.parametrize("shape", [(331 * 331,), (701 * 701,), (272, 241), (128, 514), (256, 509)], ids=str)
def test_the_threshold_covers_the_sums_of_a_large_prime_factor(rng, shape, dtype):
    """A constant is the worst case, since every addition rounds the same way."""
    for level in rng.uniform(1, 2, 5):
        array = np.full(shape, level, dtype)
        spectrum, exact = sm.fft(array, backend="cpu"), np.zeros(shape)
        exact[..., 0] = float(array.real.flat[0]) * shape[-1]
        assert abs(spectrum.todense() - exact).max() <= spectrum.threshold < 1e-4 * exact.max()
