"""`top`: the largest entries of each slice, against NumPy's FFT."""

import numpy as np
import pytest
from noise import Noisy
from problems import Problem, gaussian_noise

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")


def noise_of(rng, shape, dtype):
    array = gaussian_noise(rng, shape, 100)
    return (array if np.dtype(dtype).kind == "c" else array.real).astype(dtype)


def assert_lists_the_largest(spectrum, expected, top, axes=(-1,), slack=1e-4):
    spectrum, sizes = spectrum.to_host(), abs(expected)
    listed = np.zeros(expected.shape, bool)
    listed[spectrum.coords] = True
    assert spectrum.shape == expected.shape
    np.testing.assert_array_equal(spectrum.indices, np.unique(spectrum.indices, axis=0))
    assert (listed.sum(axes) == min(top, np.prod([expected.shape[axis] for axis in axes]))).all()
    assert (np.where(listed, 0, sizes).max(axes) <= (1 + slack) * np.where(listed, sizes, np.inf).min(axes)).all()
    assert abs(spectrum.todense() - expected).max() <= spectrum.threshold


@pytest.mark.parametrize(
    ("shape", "axes", "dtype", "name", "top"),
    [
        ((7, 1000), (1,), "f4", "rfftn", 5),
        ((300, 64), (1,), "c8", "fftn", 3),
        ((1001, 3), (0,), "f8", "ifftn", 7),
        ((5, 33), (1,), "i2", "rfftn", 1),
        ((3, 20, 31), (1, 2), "f8", "rfftn", 10),
        ((20, 3, 30), (2, 0), "f4", "rfftn", 10),
        ((6, 1, 7, 2), (0, 1, 2, 3), "f8", "fftn", 9),
        ((40, 1), (0, 1), "f8", "rfftn", 4),
        ((2**17,), (0,), "f4", "rfftn", 20),
        ((2**17,), (0,), "f8", "ifftn", 21),
        ((2**17,), (0,), "c8", "fftn", 30_000),
        ((4, 50), (1,), "c16", "fftn", 50),
        ((4, 50), (1,), "f8", "rfftn", 10**30),
        ((9, 2), (1,), "f8", "rfftn", 1),
        ((9, 1), (1,), "c16", "fftn", 2),
    ],
    ids=str,
)
@pytest.mark.parametrize("centered", [False, True])
def test_any_axes_and_dtype(backend, rng, shape, axes, dtype, name, top, centered):
    array = noise_of(rng, shape, dtype)
    spectrum = getattr(sm, name)(backend.put(array), axes=axes, top=top, centered=centered, norm="ortho")
    exact = array.astype(np.result_type(array, float))
    assert_lists_the_largest(spectrum, getattr(np.fft, name)(exact, axes=axes, norm="ortho"), top, axes)
    lows = [
        -(size // 2) * (centered and axis in axes[: -1 if name == "rfftn" else None]) for axis, size in enumerate(shape)
    ]
    assert (spectrum.to_host().indices >= lows).all() and (
        spectrum.to_host().indices < np.add(lows, spectrum.shape)
    ).all()


@pytest.mark.parametrize("name", ["fft", "rfft"])
def test_the_residual_is_that_of_the_entries_left_out(backend, rng, name):
    array = np.cos(0.3 * np.arange(1000)) + 0.2 + 0.1 * rng.normal(size=(3, 1000))
    spectrum = getattr(sm, name)(backend.put(array), top=5).to_host()
    model = (np.fft.ifft if name == "fft" else np.fft.irfft)(spectrum.todense())
    assert spectrum.residual == pytest.approx(np.linalg.norm(array - model) / np.linalg.norm(array))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_rounding_is_not_listed(backend, dtype):
    rows = np.stack([np.cos(2 * np.pi * 1234 * np.arange(2**15) / 2**15), np.zeros(2**15), np.ones(2**15)]).astype(
        dtype
    )
    spectrum = sm.rfft(backend.put(rows), top=4).to_host()
    assert spectrum.indices.tolist() == [[0, 1234], [2, 0]] and spectrum.residual < 1e-6


def test_of_equal_entries_the_first_are_listed(backend):
    assert sm.fft(backend.put(np.eye(500)[0]), top=3).to_host().indices.tolist() == [[0], [1], [2]]
    assert sm.fft(backend.put(np.tile([1.0, 0, -1, 0], 16)), top=1).to_host().indices.tolist() == [[16]]


@pytest.mark.parametrize(("dtype", "scales"), [("f4", [1e30, 1, 1e-33]), ("c16", [1e-280, 1e280, 1])])
def test_each_row_on_its_own_scale(backend, rng, dtype, scales):
    rows = (noise_of(rng, (3, 2**15), dtype) * np.array(scales)[:, None]).astype(dtype)
    assert_lists_the_largest(sm.fft(backend.put(rows), top=6), np.fft.fft(rows.astype(complex)), 6)


def test_nan_and_overflow_are_named(backend, rng):
    rows = rng.normal(size=(5, 100))
    rows[3, 7] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        sm.rfft(backend.put(rows), top=2)
    with pytest.raises(ValueError, match="overflows float64"):
        sm.fft(backend.put(np.full(100, 1e308)), top=2)


@pytest.mark.parametrize(("name", "dtype"), [("fft", "c8"), ("rfft", "f4")])
def test_a_sparse_search_serves_long_rows(backend, rng, name, dtype):
    rows = np.stack([Noisy.draw(rng, (2**20,), 30, 20, dtype).array for _ in range(2)])
    spectrum = getattr(sm, name)(backend.put(rows), top=7, rng=rng)
    assert_lists_the_largest(spectrum, getattr(np.fft, name)(rows), 7, slack=0.05)
    assert spectrum.method == "sparse"


def test_a_faint_term_is_not_left_out_of_a_list_with_room(backend, rng):
    problem = Problem((2**20,), np.array([[777], [123_456]]), np.array([1, 0.001]), rng, 0.1, sign=1)
    array = backend.put(problem.array().astype("c8"))
    assert sm.fft(array, rng=0).to_host().indices.tolist() == [[777]]
    assert {777, 123_456} <= set(sm.fft(array, top=3, rng=0).to_host().indices[:, 0])


def test_few_exact_terms_need_no_dense_fft(rng):
    problem = Problem.draw(rng, (2**21,), 3, values="complex")
    spectrum = sm.ifft(problem.array(), top=10, rng=rng)
    assert spectrum.method == "sparse" and problem.error(spectrum) < 1e-10


def test_with_min_amplitude_or_nonnegative(backend, rng):
    waves = np.cos(2 * np.pi * np.outer([3, 5, 9, 20], np.arange(256)) / 256)
    rows = backend.put(np.array([[4, 3, 2, 1], [0.01, 4, 0.01, 0.01]]) @ waves)
    noisy = rows + backend.put(0.1 * rng.normal(size=rows.shape))
    assert sm.rfft(noisy, top=2, min_amplitude=100).to_host().indices.tolist() == [[0, 3], [0, 5], [1, 5]]
    spectrum = sm.rfft(rows, top=1, nonnegative=True).to_host()
    assert spectrum.indices.tolist() == [[0, 3], [1, 5]] and spectrum.values.dtype == float
    assert 3 * 128 <= spectrum.threshold < 4 * 128


@pytest.mark.parametrize("top", [0, -1, 2.5, True, "3"])
def test_top_must_be_a_positive_integer(top):
    with pytest.raises((TypeError, ValueError), match="top must be"):
        sm.fft(np.ones(8), top=top)
