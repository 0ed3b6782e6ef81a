"""find_tones on long stored arrays in noise, against closed forms."""

import numpy as np
import pytest
import scipy.signal
import threadpoolctl
from noise import NoisyTones, sum_of_tones, with_noise
from optional import h5py
from problems import gaussian_noise

import smfft_gpu as sm
from smfft_gpu._tones import routes
from smfft_gpu._tones.sparse.refine import Fit

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")
SIZE = 2**20


@pytest.fixture(autouse=True)
def _shorter_records_are_long(monkeypatch):
    monkeypatch.setattr(routes, "_LONGEST_IN_MEMORY", 2**16)


def assert_lists_just(truth, tones, bins=0.2):
    tones = tones.to_host()
    assert (len(tones), tones.method) == (len(truth.amplitudes), "sparse") and tones.steady.all()
    off_in_bins, off_in_size = truth.errors(tones.frequencies, tones.amplitudes)
    assert off_in_bins.max() < bins and abs(off_in_size).max() <= tones.threshold < abs(truth.amplitudes).min()


@pytest.mark.parametrize(
    ("shape", "count", "decibels", "dtype"),
    [
        ((SIZE,), 3, -12, "c8"),
        ((1_000_003,), 10, 0, "f4"),
        ((SIZE, 1), 4, 40, "c16"),
        ((900, 1100), 4, -3, "f4"),
        ((100, 128, 90), 3, 0, "c8"),
    ],
    ids=str,
)
def test_tones_stand_out_of_strong_noise(backend, rng, shape, count, decibels, dtype):
    truth = NoisyTones.draw(rng, shape, count, decibels, dtype)
    truth.frequencies *= np.array(shape) > 1
    tones = sm.find_tones(backend.put(truth.array), verify="sampled", rng=rng)
    assert_lists_just(truth, tones)
    assert tones.verified == "sampled"
    assert tones.residual == pytest.approx((1 + 10 ** (decibels / 10)) ** -0.5, rel=0.15)


@pytest.mark.parametrize(
    "places", [[0, 1.1], [0, 40], 31.7 * np.arange(9)], ids=["a pair", "in one block's bin", "sidebands"]
)
def test_close_tones_in_noise(rng, places):
    frequencies, amplitudes = 0.2 + np.array(places)[:, None] / SIZE, np.exp(2j * np.pi * rng.random(len(places)))
    array = with_noise(rng, sum_of_tones((SIZE,), frequencies, amplitudes), 3, "c8")
    assert_lists_just(NoisyTones(array, frequencies, amplitudes), sm.find_tones(array, rng=rng), 0.1)


def test_noise_that_falls_off_at_the_edges_of_the_band(rng):
    truth = NoisyTones.draw(rng, (SIZE,), 3, 100, "c8")
    truth.array += scipy.signal.lfilter(scipy.signal.firwin(15, 0.6), 1, gaussian_noise(rng, SIZE, 2))
    assert_lists_just(truth, sm.find_tones(truth.array, rng=rng))


def test_a_burst_between_the_blocks_is_noticed(rng):
    steps = np.arange(SIZE // 2)
    array = (
        np.exp(-2j * steps)
        + 3 * np.exp(0.5j * steps) * (abs(steps - 150_000) < 2200)
        + gaussian_noise(rng, len(steps), 0.3)
    )
    with pytest.warns(sm.NotSparseWarning, match="1 of the 2 tones"):
        sm.find_tones(array, rng=rng)


def test_a_lazy_array_within_a_budget(rng, tmp_path):
    truth = NoisyTones.draw(rng, (SIZE,), 3, 0, "f4")
    with h5py.File(tmp_path / "record.h5", "w") as file:
        tones = sm.find_tones(file.create_dataset("x", data=truth.array, chunks=(5000,)), max_samples=10**5, rng=rng)
    assert_lists_just(truth, tones)
    assert tones.samples_used <= 10**5


@pytest.mark.parametrize("start", range(0, SIZE, SIZE // 4))
def test_a_long_run_of_nan_is_refused(start):
    array = np.ones(SIZE, "f4")
    array[start : start + SIZE // 50] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        sm.find_tones(array, rng=start)


def test_the_fit_keeps_blas_to_one_thread_and_leaves_it_as_it_was(rng, monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    seen, refine = set(), Fit.refine
    monkeypatch.setattr(Fit, "refine", lambda fit: seen.update(threads()) or refine(fit))
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        sm.find_tones(np.cos(0.3 * np.arange(2**18)), rng=rng)
        assert seen == {1} and threads() == before


@pytest.mark.parametrize(("size", "dtype"), [(SIZE, "c8"), (1_000_003, "f4"), (SIZE + 77, "f8"), (SIZE, "i2")])
def test_a_record_in_memory_is_used_whole_and_reaches_the_bound(backend, rng, size, dtype):
    truth = NoisyTones.draw(rng, (size,), 12, 10, dtype.replace("i2", "f8"))
    truth.array, truth.amplitudes = (1000 * truth.array).astype(dtype), 1000 * truth.amplitudes
    tones = sm.find_tones(backend.put(truth.array), rng=rng).to_host()
    assert_lists_just(truth, tones)
    assert tones.verified == "full" and tones.samples_used < size / 2
    assert tones.residual == pytest.approx(11**-0.5, rel=0.01)
    noise = np.linalg.norm(truth.amplitudes) ** 2 / 10
    bounds = np.sqrt(6 * noise / size) / (2 * np.pi * abs(truth.amplitudes))
    assert np.sqrt(np.mean((truth.errors(tones.frequencies, tones.amplitudes)[0] / bounds) ** 2)) < 1.6
    assert dtype == "c8" or np.array_equal(tones.frequencies, -tones.frequencies[::-1])


@pytest.mark.parametrize("place", [0, 400_001, SIZE + 76])
def test_one_bad_element_of_a_long_record_is_seen(rng, place):
    array = np.cos(0.3 * np.arange(SIZE + 77))
    array[place] = 100
    tones = sm.find_tones(array, rng=rng)
    assert tones.residual == pytest.approx(100 / np.linalg.norm(array), rel=0.02) and tones.method == "dense"
    array[place] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        sm.find_tones(array, rng=rng)


def test_a_fade_too_slight_for_a_share_of_the_samples_is_seen_in_all(rng):
    array = np.linspace(1, 0.99, SIZE) * np.exp(0.3j * np.arange(SIZE)) + gaussian_noise(rng, SIZE, 0.1)
    with pytest.warns(sm.NotSparseWarning, match="1 of the 1 tones drift"):
        sm.find_tones(array, rng=rng)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_a_long_record_at_any_scale(rng, scale):
    tones = sm.find_tones(scale * np.exp(0.3j * np.arange(SIZE)), rng=rng)
    assert tones.amplitudes == pytest.approx([scale] * bool(scale), rel=1e-9, abs=0) and tones.verified == "full"


def test_a_mapped_file_is_checked_in_full_if_that_is_asked_for(rng, tmp_path):
    record = np.memmap(tmp_path / "record", "f4", "w+", shape=SIZE)
    record[:] = np.cos(0.3 * np.arange(SIZE))
    sampled, full = (sm.find_tones(record, verify=verify, rng=1) for verify in ("auto", "full"))
    assert (sampled.verified, full.verified, full.method) == ("sampled", "full", "sparse")
    assert full.samples_used == sampled.samples_used + SIZE
    with pytest.raises(ValueError, match="stored array"):
        sm.find_tones(np.cos, shape=SIZE, verify="full")


@pytest.mark.parametrize("size", [5000, SIZE])
def test_top_counts_a_cosine_once(rng, size):
    array = np.cos(np.outer(np.arange(size), [0.3, 0.7, 1.1])) @ [0.5, 1, 0.2]
    tones = sm.find_tones(array, top=2, rng=rng)
    assert 2 * np.pi * tones.frequencies[:, 0] == pytest.approx([-0.7, -0.3, 0.3, 0.7])
    assert 0.1 <= tones.threshold < 0.11 and tones.residual == pytest.approx(0.2 / np.linalg.norm([0.5, 1, 0.2]), 0.01)
