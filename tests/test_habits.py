"""What a user of numpy.fft, pandas or xarray would try first."""

import inspect
import pickle
import warnings

import numpy as np
import pandas
import pytest
import scipy.sparse
import xarray
from checks import assert_matches
from hypothesis import given, settings
from hypothesis import strategies as st
from optional import h5py
from problems import on_host

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")
LONG = 2**17
TONE = np.cos(2 * np.pi * 50 * np.arange(LONG) / LONG)


def with_sparse_slices(rng, shape, axes):
    spectrum = rng.normal(size=shape) * (rng.random(shape) < 2 / np.prod([shape[axis] for axis in axes]))
    return np.fft.ifftn(spectrum, axes=axes)


@given(
    case=st.sampled_from(
        [
            ((3, LONG), (1,)),
            ((LONG, 2), (0,)),
            ((6, 5, 40), (0, -1)),
            ((2, 30, 3), (1,)),
            ((8, 9), (1, 0)),
            ((1, 7), (0,)),
        ]
    ),
    name=st.sampled_from(["fftn", "ifftn"]),
    norm=st.sampled_from([None, "ortho", "forward"]),
    centered=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_chosen_axes(backend, case, name, norm, centered, seed):
    (shape, axes), rng = case, np.random.default_rng(seed)
    array = with_sparse_slices(rng, shape, axes)
    spectrum = getattr(sm, name)(backend.put(array), axes=axes, norm=norm, centered=centered, rng=seed)
    assert_matches(spectrum, getattr(np.fft, name)(array, axes=axes, norm=norm))
    np.testing.assert_array_equal(on_host(spectrum.indices), np.unique(on_host(spectrum.indices), axis=0))
    cells = rng.integers(shape, size=(20, len(shape)))
    np.testing.assert_allclose(on_host(spectrum.evaluate(cells / shape)), array[tuple(cells.T)], atol=1e-10)
    assert spectrum.verified == "full" and spectrum.residual < 1e-10


def test_fft_and_ifft_take_the_last_axis(rng):
    array = with_sparse_slices(rng, (3, LONG), (1,))
    assert_matches(sm.fft(array), np.fft.fft(array))
    assert_matches(sm.ifft(array.T, axis=0, sparsity=4, norm="ortho"), np.fft.ifft(array.T, axis=0, norm="ortho"))
    assert sm.fft(array, sparsity=4).method == "sparse" and len(sm.fft(TONE)) == 2


@given(
    case=st.sampled_from(
        [
            ("rfft", (LONG,), {}),
            ("rfft", (3, 41), {"n": 41}),
            ("rfft", (40, 3), {"axis": 0}),
            ("rfftn", (6, 7, 8), {}),
            ("rfftn", (6, 7, 2), {"axes": (1, 0), "s": (7, -1)}),
            ("rfftn", (4, 1), {}),
            ("fft2", (3, 6, 10), {}),
            ("ifft2", (6, 3, 10), {"axes": (0, 2), "s": (6, 10)}),
            ("fftn", (3, 6, 5), {"s": (6, 5)}),
            ("ifft", (3, 50), {"n": 50}),
        ]
    ),
    norm=st.sampled_from([None, "ortho", "forward"]),
    centered=st.booleans(),
    sparse=st.booleans(),
    seed=st.integers(0, 2**32),
)
@settings(max_examples=60)
def test_numpys_other_spellings(backend, case, norm, centered, sparse, seed):
    (name, shape, arguments), rng = case, np.random.default_rng(seed)
    array = (
        with_sparse_slices(rng, shape, range(len(shape))).real if sparse or LONG in shape else rng.normal(size=shape)
    )
    array += (-1.0) ** np.indices(shape).sum(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.NotSparseWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # NumPy's, of `s` without `axes`
        spectrum = getattr(sm, name)(backend.put(array), norm=norm, centered=centered, rng=seed, **arguments)
        expected = getattr(np.fft, name)(array, norm=norm, **arguments)
    assert spectrum.shape == expected.shape
    assert_matches(spectrum, expected)
    np.testing.assert_array_equal(on_host(spectrum.indices), np.unique(on_host(spectrum.indices), axis=0))
    cells = rng.integers(shape, size=(20, len(shape)))
    np.testing.assert_allclose(on_host(spectrum.evaluate(cells / shape)), array[tuple(cells.T)], atol=1e-9)


@pytest.mark.parametrize("length", [8, 9])
def test_half_a_spectrum_has_the_frequencies_of_rfftfreq_and_is_saved_whole(rng, tmp_path, length):
    array = rng.normal(size=(3, length))
    spectrum = sm.rfftn(array, centered=True)
    spectrum.save(tmp_path / "a.npz")
    for kept in spectrum, sm.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(spectrum)):
        np.testing.assert_allclose(np.unique(kept.frequencies(0.5)[:, 1]), np.fft.rfftfreq(length, 0.5))
        assert kept.evaluate([[1 / 3, 2 / length]]).tolist() == [pytest.approx(array[1, 2])]
    few = spectrum.largest(4)
    rest = np.fft.irfftn(spectrum.todense() - few.todense(), array.shape, (0, 1))
    assert few.residual == pytest.approx(np.linalg.norm(rest) / np.linalg.norm(array), rel=0.15)


@pytest.mark.parametrize("name", ["fftn", "ifftn", "fft", "ifft", "fft2", "ifft2", "rfft", "rfftn", "Plan"])
def test_signatures_name_and_type_the_options_of_recover(name):
    own, wanted = (inspect.signature(call).parameters for call in (getattr(sm, name), sm.recover))
    left_out = {"source", "shape", "executor", *(() if name == "Plan" else ("on_grid", "sign"))}
    for option in wanted.keys() - left_out:
        default = False if option == "nonnegative" and name != "Plan" else wanted[option].default
        assert (own[option].default, own[option].annotation) == (default, wanted[option].annotation)
    assert all(each.kind is not each.VAR_KEYWORD and each.annotation != "Any" for each in own.values())


def test_slices_of_files(rng, tmp_path):
    array = with_sparse_slices(rng, (2, LONG, 2), (1,))
    np.save(tmp_path / "a.npy", array)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for stored in np.load(tmp_path / "a.npy", mmap_mode="r"), file.create_dataset("a", data=array):
            assert_matches(sm.fft(stored, axis=1, rng=0), np.fft.fft(array, axis=1))


def test_noisy_slices_share_one_residual(rng):
    array = np.stack([TONE, 3 * TONE]) + rng.normal(scale=[[0.1], [0.01]], size=(2, LONG))
    spectrum, dense = sm.fft(array, rng=0), np.fft.fft(array)
    assert len(spectrum) == 4 and abs(spectrum.todense() - dense).max() <= spectrum.threshold
    assert spectrum.residual == pytest.approx(
        np.linalg.norm(spectrum.todense() - dense) / np.linalg.norm(dense), rel=0.2
    )


def test_many_slices_give_one_warning_or_name_the_one_that_fails(rng):
    array = np.stack([TONE, *np.eye(2, LONG)])
    with pytest.warns(sm.NotSparseWarning, match="in 2 of the 3 slices") as caught:
        assert_matches(sm.fft(array), np.fft.fft(array))
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.raises(sm.RecoveryError, match="slice 1"):
        sm.fft(np.stack([TONE, rng.normal(size=LONG)]), max_samples=20_000)


def test_a_result_over_some_axes_is_saved_whole(rng, tmp_path):
    spectrum = sm.fft(with_sparse_slices(rng, (9, 64), (1,)), centered=True)
    spectrum.save(tmp_path / "a.npz")
    x = rng.integers((9, 64), size=(10, 2)) / (9, 64)
    for kept in sm.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(spectrum)):
        np.testing.assert_array_equal(kept.evaluate(x), spectrum.evaluate(x))


@pytest.mark.parametrize("axes", [(2,), (-3,), (0, 0), (), (0.5,), (None,)])
def test_bad_axes(axes):
    with pytest.raises((TypeError, ValueError), match=r"ax[ie]s"):
        sm.fftn(np.ones((4, 4)), axes=axes)


def test_a_result_is_an_array_to_numpy():
    spectrum = sm.fftn(TONE)
    assert np.argmax(np.abs(spectrum)) in (50, LONG - 50) and np.allclose(np.fft.ifft(spectrum), TONE)
    assert np.asarray(spectrum, "c8").dtype == "c8"
    with pytest.raises(ValueError, match="copy"):
        np.asarray(spectrum, copy=False)
    assert np.array([spectrum, spectrum], dtype=object)[1] is spectrum


def test_tones_refuse_to_be_one():
    with pytest.raises(TypeError, match="levels"):
        np.argmax(sm.find_tones(TONE))


def test_a_result_on_a_gpu_refuses_to_be_one(cupy):
    with pytest.raises(TypeError, match="to_host"):
        np.asarray(sm.fftn(cupy.asarray(np.ones(8))))


@pytest.mark.parametrize("centered", [False, True])
def test_frequencies_are_those_of_fftfreq(backend, rng, centered):
    spectrum = sm.fftn(backend.put(rng.normal(size=(6, 5))), centered=centered)
    rows, columns = on_host(spectrum.indices).T
    wanted = np.stack([np.fft.fftfreq(6, 0.1)[rows], np.fft.fftfreq(5, 3)[columns]], 1)
    assert len(spectrum) == 30
    np.testing.assert_allclose(on_host(spectrum.frequencies((0.1, 3))), wanted)
    by_rows = sm.fft(backend.put(np.tile([1.0, -1], (3, 2))), centered=centered)
    assert on_host(by_rows.frequencies(0.5)).tolist() == [[0, -1], [0.5, -1], [1, -1]]


@pytest.mark.parametrize(
    "wrap",
    [
        pandas.Series,
        pandas.Index,
        pandas.DataFrame,
        lambda a: pandas.Series(a).array,
        lambda a: pandas.Series(a, dtype="Float64"),
        xarray.DataArray,
        lambda a: xarray.Variable("time", a),
    ],
)
def test_labelled_arrays_count_as_in_memory(wrap):
    spectrum = sm.fftn(wrap(TONE), 2)
    assert (len(spectrum), spectrum.verified, spectrum.method) == (2, "full", "sparse")


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: sm.fftn(scipy.sparse.eye_array(8).tocsr()), "toarray"),
        (lambda: sm.find_tones(scipy.sparse.coo_matrix(np.eye(8))), "toarray"),
        (lambda: sm.fft(TONE, 256), "slice the array"),
        (lambda: sm.ifft(TONE, n=256), "slice the array"),
        (lambda: sm.fftn(TONE, s=(256,)), "slice the array"),
        (lambda: sm.fftn(TONE, (256,)), "slice the array"),
        (lambda: sm.fftn(TONE, axis=0), "axes="),
        (lambda: sm.fft(TONE, axes=(0,)), "axis="),
        (lambda: sm.fft2(np.ones((4, 4)), (8, 8)), "slice the array"),
        (lambda: sm.rfft(TONE + 0j), "call fft"),
    ],
)
def test_what_is_not_taken_says_what_to_do(call, cure):
    with pytest.raises(TypeError, match=cure):
        call()
