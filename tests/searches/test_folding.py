"""Arrays in noise, against NumPy's FFT."""

import numpy as np
import pytest
from defects import Watched, broken_promises
from noise import Noisy, with_noise
from problems import Problem

import smfft_gpu as sm

pytestmark = [
    pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning"),
    pytest.mark.usefixtures("patient_dense_fft"),
]
SIZE = 2**19


def assert_lists_just(noisy, spectrum, method="sparse", verified="full"):
    spectrum, expected = spectrum.to_host(), np.fft.fftn(noisy.array.astype(complex))
    np.testing.assert_array_equal(noisy.listed_by(spectrum.indices), noisy.places)
    assert abs(spectrum.todense() - expected).max() <= spectrum.threshold < abs(expected.flat[noisy.places]).min()
    assert (spectrum.method, spectrum.verified) == (method, verified)


@pytest.mark.parametrize(
    ("shape", "count", "decibels", "dtype"),
    [
        ((SIZE,), 8, -3, "c8"),
        ((SIZE,), 40, 20, "f4"),
        ((600_000,), 3, 0, "f8"),
        ((SIZE,), 5, 80, "c16"),
        ((1_200_000,), 3, 5, "i2"),
        ((700, 800), 5, 0, "f4"),
        ((72, 1, 80, 96), 10, 0, "c8"),
        ((14,) * 5, 5, 3, "c8"),
        ((128 * 4099,), 2, 0, "c8"),
    ],
    ids=str,
)
def test_the_terms_come_back_without_the_noise(backend, rng, shape, count, decibels, dtype):
    noisy = Noisy.draw(rng, shape, count, decibels, dtype)
    spectrum = sm.fftn(backend.put(noisy.array), rng=rng)
    assert_lists_just(noisy, spectrum)
    assert spectrum.residual == pytest.approx((1 + 10 ** (decibels / 10)) ** -0.5, rel=0.1)
    assert spectrum.samples_used < noisy.array.size / 8


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda a: np.flip(np.flip(a).copy()),
        lambda a: a.astype(">f4"),
        lambda a: np.c_[a, a][:, :768],
    ],
    ids=["Fortran", "reversed", "big-endian", "padded rows"],
)
def test_any_layout_sign_and_origin(rng, layout):
    array = Noisy.draw(rng, (750, 768), 5, 0, "f4").array
    spectrum, expected = sm.ifftn(layout(array), centered=True, rng=rng), np.fft.ifftn(array.astype(float))
    assert (len(spectrum), spectrum.method) == (10, "sparse") and spectrum.indices.min() < 0
    assert abs(spectrum.todense() - expected).max() <= spectrum.threshold < abs(spectrum.values).min()


@pytest.mark.parametrize(("dtype", "scale"), [("c8", 1e34), ("f4", 1e-33), ("c16", 1e200), ("f8", 1e-200)])
def test_any_scale(rng, dtype, scale):
    noisy = Noisy.draw(rng, (SIZE,), 4, 0, dtype)
    noisy.array *= scale
    assert_lists_just(noisy, sm.fftn(noisy.array, rng=rng))


def test_the_terms_of_a_lattice_share_their_rows(backend, rng):
    rows, columns = np.ogrid[:1024, :1024]
    clean = np.prod(
        np.broadcast_arrays(*(1 + np.cos(np.pi / 16 * each) for each in (rows, columns, rows + columns))), 0
    )
    noisy = Noisy(with_noise(rng, clean, 5, "f4"), np.flatnonzero(abs(np.fft.fftn(clean)) > 1))
    assert_lists_just(noisy, sm.fftn(backend.put(noisy.array), rng=rng))


@pytest.mark.parametrize(("length", "decibels", "method"), [(262_147, 3, "sparse"), (2**17, -22, "dense")])
def test_where_no_fold_sees_them(backend, rng, length, decibels, method):
    noisy = Noisy.draw(rng, (length,), 2, decibels, "c8")
    assert_lists_just(noisy, sm.fftn(backend.put(noisy.array), rng=rng), method)


def test_a_tail_is_followed_down_to_the_noise(rng):
    problem = Problem.draw(rng, (SIZE,), 60, values="complex", sign=1, noise=0.1)
    problem.values *= np.geomspace(1, 0.004, 60)
    noisy = Noisy(problem.array().astype("c8"), problem.indices[:, 0])
    assert_lists_just(noisy, sm.fftn(noisy.array, rng=rng), "dense")


def test_min_amplitude_says_how_deep_to_look(backend, rng):
    problem = Problem(shape := (2**20,), np.array([[777], [123_456]]), np.array([1, 0.06]), rng, 1.0, sign=1)
    noisy = Noisy(problem.array().astype("c8"), problem.indices[:, 0])
    shallow, deep = (sm.fftn(backend.put(noisy.array), min_amplitude=each * shape[0], rng=rng) for each in (0.5, 0.05))
    assert_lists_just(noisy, deep)
    assert deep.threshold <= 0.05 * shape[0] and shallow.samples_used < deep.samples_used / 2


@pytest.mark.parametrize("period", [64, 256])
def test_pulses_that_the_shifts_may_miss(rng, period):
    """Their terms all share one bin of every fold, and are just large enough to matter."""
    quiet = Noisy.draw(rng, (SIZE,), 2, 0, "c8").array
    for seed in range(6):
        array = quiet.copy()
        array[seed::period] += 1.1 * sm.fftn(quiet, rng=seed).threshold * period / SIZE
        assert not broken_promises(array, sm.fftn(array, rng=seed))


@pytest.mark.parametrize("source", [Watched, sm.ArraySampler], ids=["lazy", "in place"])
def test_the_sampled_check(backend, rng, source):
    noisy = Noisy.draw(rng, (2**20,), 3, 0, "c8")
    spectrum = sm.fftn(source(noisy.array), max_samples=2**17, rng=rng)
    assert_lists_just(noisy, spectrum, verified="sampled")
    assert spectrum.samples_used <= 2**17


def test_no_sample_of_a_fold_is_ignored(rng):
    watched = Watched(Noisy.draw(rng, (SIZE,), 3, 0, "c8").array)
    clean = sm.fftn(watched, rng=1)
    assert (len(clean), clean.method) == (3, "sparse")
    for place in rng.choice(np.flatnonzero(watched.read), 8):
        array = watched.array.copy()
        array[place] += 100
        spectrum = sm.fftn(Watched(array), rng=1)
        assert spectrum.method == "dense" or spectrum.threshold - clean.threshold > 100 * SIZE / clean.samples_used


def test_a_lazy_array_in_full(rng):
    noisy = Noisy.draw(rng, (1100, 1024), 3, 0, "f4")
    assert_lists_just(noisy, sm.fftn(watched := Watched(noisy.array), verify="full", rng=rng))
    assert watched.read.all()


def test_each_row_of_a_batch_has_its_own_noise(backend, rng):
    rows = [
        Noisy.draw(rng, (2**18,), count, decibels, "c8") for count, decibels in [(3, 0), (20, 30), (2, -22), (1, 5)]
    ]
    stack = np.stack([each.array for each in rows] + [np.zeros(2**18, "c8")] * 2)
    stack[5], stack[5, 99] = stack[0], np.nan
    with pytest.raises(sm.RecoveryError, match=r"1 of 6.*NaN") as caught:
        sm.Plan(2**18, on_grid=True, nonnegative=False, sign=1, verify="full", rng=rng).recover_many(backend.put(stack))
    spectra = caught.value.partial
    assert [each.method for each in spectra[:5]] == ["sparse", "sparse", "dense", "sparse", "sparse"]
    assert [each.to_host().indices[:, 0].tolist() for each in spectra[:5]] == [
        *(each.places.tolist() for each in rows),
        [],
    ]


def test_signed_terms_in_noise_name_the_option(rng):
    with pytest.raises(sm.RecoveryError, match="nonnegative"):
        sm.recover(Noisy.draw(rng, (SIZE,), 5, 0, "c8").array, rng=rng)
