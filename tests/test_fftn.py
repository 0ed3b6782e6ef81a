"""Stored arrays, against numpy.fft."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import SUPPORTS, VALUES, Problem, VirtualArray, gaussian_noise, on_host

import smfft_gpu as sm

SHAPES = [
    (2**17,),
    (10**5,),
    (131071,),
    (2 * 65537,),
    (512, 256),
    (307, 600),
    (48, 50, 54),
    (1, 2**17, 1),
    (8,) * 6,
    (12, 5),
]
LAYOUTS = {
    "plain": lambda put, a: put(a),
    "transposed": lambda put, a: put(np.ascontiguousarray(a.T)).T,
    "reversed": lambda put, a: put(a[::-1].copy())[::-1],
    "every other": lambda put, a: put(np.repeat(a, 2, axis=-1))[..., ::2],
    "big-endian": lambda put, a: a.astype(a.dtype.newbyteorder(">")),
    "unaligned": lambda put, a: np.frombuffer(b"." + a.tobytes(), a.dtype, offset=1).reshape(a.shape),
}


def assert_matches(spectrum, expected, tolerance=1e-10):
    assert np.linalg.norm(on_host(spectrum.todense()) - expected) <= tolerance * np.linalg.norm(expected)


@given(
    shape=st.sampled_from(SHAPES),
    count=st.integers(1, 14),
    support=st.sampled_from(SUPPORTS),
    values=st.sampled_from(VALUES),
    dtype=st.sampled_from(["c16", "c8", "f8", "f4"]),
    layout=st.sampled_from(sorted(LAYOUTS)),
    name=st.sampled_from(["fftn", "ifftn"]),
    norm=st.sampled_from([None, "backward", "ortho", "forward"]),
    centered=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_matches_numpy(backend, shape, count, support, values, dtype, layout, name, norm, centered, seed):
    array = Problem.draw(np.random.default_rng(seed), shape, count, support, values).array()
    array = (array if dtype[0] == "c" else array.real).astype(dtype)
    source = LAYOUTS[layout](backend.put, array.copy())
    spectrum = getattr(sm, name)(source, norm=norm, centered=centered, rng=seed)
    assert_matches(
        spectrum, getattr(np.fft, name)(array.astype(complex), norm=norm), 1e-10 if dtype in "c16 f8" else 1e-6
    )
    np.testing.assert_array_equal(on_host(source), array)
    indices = on_host(spectrum.indices)
    np.testing.assert_array_equal(indices, np.unique(indices, axis=0))
    lows = centered * -(np.array(shape) // 2)
    assert np.all((lows <= indices) & (indices < lows + shape))


@pytest.mark.parametrize(
    ("shape", "count", "support", "values"),
    [
        ((2**40,), 30, "random", "positive"),
        ((2**28,), 32, "comb", "signs"),
        ((10**9 + 7,), 20, "random", "complex"),
        ((10**9 + 7,), 16, "block", "positive"),
        ((20011, 20021), 20, "random", "complex"),
        ((1024,) * 3, 64, "comb", "equal"),
        ((1024,) * 3, 64, "block", "wide"),
        ((64,) * 5, 200, "random", "positive"),
        ((2,) * 40, 10, "random", "complex"),
        ((7, 3000, 11, 4096), 20, "harmonics", "complex"),
    ],
)
def test_arrays_too_large_for_a_dense_fft(backend, rng, shape, count, support, values):
    problem = Problem.draw(rng, shape, count, support, values)
    array = VirtualArray(problem)
    spectrum = sm.recover(array, sparsity=count, nonnegative=values == "positive", max_samples=2 * 10**6, rng=rng)
    assert problem.error(spectrum) < 1e-10


@pytest.mark.parametrize(
    ("shape", "count"), [((2**20,), 500), ((1048573,), 50), ((128, 128, 128), 600), ((1009, 1500), 50)]
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_reads_a_small_share(backend, rng, shape, count, noise):
    problem = Problem.draw(rng, shape, count, noise=noise)
    spectrum = sm.recover(backend.put(problem.array()), sparsity=count, noise=noise, rng=rng)
    assert problem.error(spectrum) < (1e-3 if noise else 1e-10)
    assert spectrum.method == "sparse" and spectrum.samples_used < np.prod(shape) / (4 if noise else 10)


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", ">i2", "u2", "i4", ">u4", "i8", "u8", "f2", "g"])
def test_other_dtypes(backend, dtype):
    array = np.tile([1, 0, 1, 1, 0, 0, 1, 1], 2**14).astype(dtype)
    spectrum = sm.fftn(array)
    assert_matches(spectrum, np.fft.fft(array.astype(float)))
    assert spectrum.method == "sparse"


@pytest.mark.parametrize("index", [3, 123457, 2**19 - 5])
def test_rounding_in_computed_phases_adds_no_terms(backend, index):
    spectrum = sm.fftn(backend.put(np.cos(2 * np.pi * index * np.arange(2**20) / 2**20)), rng=index).to_host()
    assert spectrum.indices[:, 0].tolist() == [index, 2**20 - index] and spectrum.method == "sparse"


def test_offsets_past_32_bits(tmp_path):
    """The file is sparse: it takes a few megabytes of disk."""
    rows, columns, pitch = 512, 1024, 2**24
    memory = np.memmap(tmp_path / "wide.bin", np.int8, "w+", shape=(rows, pitch))
    memory[:, :columns] = np.outer(np.resize([1, -1], rows), np.resize([3, 0, -3, 0], columns))
    spectrum = sm.ifftn(memory[:, :columns], backend="cpu")
    assert spectrum.indices.tolist() == [[256, 256], [256, 768]] and spectrum.values == pytest.approx([1.5, 1.5])
    assert spectrum.method == "sparse"


@pytest.mark.parametrize(("shape", "period"), [((2**20,), (256,)), ((1024, 1024), (8, 16)), ((128,) * 3, (4, 4, 4))])
def test_a_pulse_train_beside_tones_is_not_missed(backend, rng, shape, period):
    array = Problem.draw(rng, shape, 5).array()
    array[tuple(slice(step - 1, None, step) for step in period)] += 0.01
    assert_matches(sm.fftn(backend.put(array), 5, rng=rng), np.fft.fftn(array))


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


def test_leakage_points_to_find_tones(backend):
    array = np.cos(0.3 * np.arange(2**18))
    with pytest.warns(sm.NotSparseWarning, match="find_tones"):
        assert_matches(sm.fftn(backend.put(array), rng=0), np.fft.fft(array))
    with pytest.raises(sm.RecoveryError, match="find_tones"):
        sm.fftn(backend.put(array), max_samples=10**5, rng=0)


def test_min_amplitude_is_in_the_units_of_the_result(backend):
    array = np.cos(0.3 * np.arange(2**18))
    spectrum, expected = sm.fftn(backend.put(array), min_amplitude=5000, rng=0).to_host(), np.fft.fft(array)
    assert spectrum.threshold <= 5000 and len(spectrum) < 1000
    assert set(np.flatnonzero(abs(expected) >= spectrum.threshold)) <= set(spectrum.indices[:, 0])


def test_a_dense_fft_that_cannot_fit_is_refused(rng):
    noise = VirtualArray(Problem((2**39,), np.zeros((0, 1), int), np.zeros(0), rng, noise=1.0))
    with pytest.raises(sm.RecoveryError, match="memory"):
        sm.fftn(noise, rng=rng)


def test_full_verification_sees_a_glitch(backend, rng):
    problem = Problem.draw(rng, (512, 512), 5)
    array = problem.array()
    spectrum = sm.recover(backend.put(array), verify="full", rng=0)
    assert problem.error(spectrum) < 1e-10 and spectrum.method == "sparse" and spectrum.samples_used > array.size
    array[301, 77] += 0.5
    assert len(sm.ifftn(backend.put(array), rng=0)) == 5
    with pytest.warns(sm.NotSparseWarning):
        assert_matches(sm.ifftn(backend.put(array), verify="full", rng=0), np.fft.ifftn(array))
    array[301, 77] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        sm.ifftn(backend.put(array), verify="full", rng=0)


def test_full_verification_allows_for_noise(backend, rng):
    problem = Problem.draw(rng, (2**19,), 8, noise=0.5)
    spectrum = sm.recover(backend.put(problem.array()), sparsity=8, noise=0.5, verify="full", rng=rng)
    assert problem.error(spectrum) < 0.05 and spectrum.method == "sparse"


def test_an_impulse_is_not_taken_for_zero(backend):
    array = np.zeros(2**18)
    assert len(sm.fftn(backend.put(array))) == 0
    array[12345] = 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.NotSparseWarning)
        assert_matches(sm.fftn(backend.put(array)), np.fft.fft(array))


@pytest.mark.parametrize("size", [16, 2**18])
def test_a_signed_array_names_the_option(backend, size):
    with pytest.raises(sm.RecoveryError, match="nonnegative=False"):
        sm.recover(backend.put(np.resize([0.0, 2.0], size)))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.zeros((0, 3)), {}, "one element"),
        (np.float64(1), {}, "one axis"),
        (np.array(["a"]), {}, "numbers"),
        (np.array([1, np.nan]), {}, "NaN"),
        (np.full(2**18, np.inf), {}, "infinity"),
        (np.ma.masked_equal([1, 2], 2), {}, "masked"),
        (np.ones(4), {"shape": 5}, "shape"),
        ("signal.npy", {}, "file name"),
    ],
)
def test_bad_arrays(source, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sm.recover(source, **options)
