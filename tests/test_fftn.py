"""Stored arrays, against numpy.fft."""

import numpy as np
import pytest
from checks import assert_matches
from hypothesis import given
from hypothesis import strategies as st
from problems import SUPPORTS, VALUES, Problem, on_host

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
    options=st.sampled_from([{}, {"sparsity": 14}, {"verify": "sampled"}]),
    seed=st.integers(0, 2**32),
)
def test_matches_numpy(backend, shape, count, support, values, dtype, layout, name, norm, centered, options, seed):
    array = Problem.draw(np.random.default_rng(seed), shape, count, support, values).array()
    array = (array if dtype[0] == "c" else array.real).astype(dtype)
    source = LAYOUTS[layout](backend.put, array.copy())
    spectrum = getattr(sm, name)(source, norm=norm, centered=centered, rng=seed, **options)
    assert_matches(
        spectrum, getattr(np.fft, name)(array.astype(complex), norm=norm), 1e-10 if dtype in "c16 f8" else 1e-6
    )
    np.testing.assert_array_equal(on_host(source), array)
    indices = on_host(spectrum.indices)
    np.testing.assert_array_equal(indices, np.unique(indices, axis=0))
    lows = centered * -(np.array(shape) // 2)
    assert np.all((lows <= indices) & (indices < lows + shape))


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", ">i2", "u2", "i4", ">u4", "i8", "u8", "f2", "g"])
def test_other_dtypes(backend, dtype):
    array = np.tile([1, 0, 1, 1, 0, 0, 1, 1], 2**15).astype(dtype)
    spectrum = sm.fftn(array, 8)
    assert spectrum.verified == "full"
    assert_matches(spectrum, np.fft.fft(array.astype(float)))
    assert spectrum.method == "sparse"


def test_offsets_past_32_bits(tmp_path):
    """The file is sparse: it takes a few megabytes of disk."""
    rows, columns, pitch = 512, 1024, 2**24
    memory = np.memmap(tmp_path / "wide.bin", np.int8, "w+", shape=(rows, pitch))
    memory[:, :columns] = np.outer(np.resize([1, -1], rows), np.resize([3, 0, -3, 0], columns))
    spectrum = sm.ifftn(memory[:, :columns], backend="cpu")
    assert spectrum.indices.tolist() == [[256, 256], [256, 768]] and spectrum.values == pytest.approx([1.5, 1.5])
    assert spectrum.method == "sparse"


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
