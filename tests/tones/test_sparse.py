"""find_tones from a share of the samples, against closed forms."""

import numpy as np
import pytest
from problems import draw_values, gaussian_noise, on_host

import smfft_gpu as sm
from smfft_gpu._tones import routes

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")
STEPS = np.arange(2**18)


def only_short_or_on_one_axis(options, has_gaps, backend, can_read_whole=routes.can_read_whole):
    return (options.size == max(options.shape) or options.size < 2**13) and can_read_whole(options, has_gaps, backend)


@pytest.fixture(autouse=True)
def _arrays_count_as_huge_files(monkeypatch):
    monkeypatch.setattr(routes, "_LONGEST_FETCHED", 0)
    monkeypatch.setattr(routes, "is_in_memory", lambda array: False)
    monkeypatch.setattr(routes, "can_read_whole", only_short_or_on_one_axis)


def sampler_of(shape, frequencies, amplitudes):
    return lambda x: np.exp(2j * np.pi * (on_host(x) * shape) @ frequencies.T) @ amplitudes


def assert_found(tones, shape, frequencies, amplitudes, bins):
    order = np.lexsort(frequencies.T[::-1])
    assert tones.frequencies.shape == frequencies.shape
    assert np.abs((on_host(tones.frequencies) - frequencies[order]) * shape).max() < bins
    assert np.abs(on_host(tones.amplitudes) - amplitudes[order]).max() < 10 * bins


@pytest.mark.parametrize("shape", [(10**9,), (777,), (3000, 2001), (100, 1, 120, 90), (24,) * 6, (5, 4000)])
def test_samplers_in_any_dimension(backend, rng, shape):
    frequencies = rng.uniform(-0.5, 0.5, (5, len(shape))) * (np.array(shape) > 1)
    amplitudes = draw_values(rng, 5, "complex")
    tones = sm.find_tones(sampler_of(shape, frequencies, amplitudes), shape=shape, rng=rng)
    assert_found(tones, shape, frequencies, amplitudes, 1e-6)
    assert tones.residual < 1e-6 and tones.backend == backend.name


def test_a_real_noisy_array_in_hertz(backend, rng):
    time = STEPS / 8000
    signal = 0.25 + np.cos(2 * np.pi * 440.123 * time + 1) + 0.02 * np.cos(2 * np.pi * 3111.7 * time)
    signal += rng.normal(scale=0.01, size=len(time))
    tones = sm.find_tones(backend.put(signal), spacing=1 / 8000, rng=rng).to_host()
    assert tones.frequencies[:, 0] == pytest.approx([-3111.7, -440.123, 0, 440.123, 3111.7], abs=1e-3)
    assert tones.amplitudes == pytest.approx([0.01, 0.5 * np.exp(-1j), 0.25, 0.5 * np.exp(1j), 0.01], abs=1e-3)
    np.testing.assert_array_equal(tones.frequencies, -tones.frequencies[::-1])
    assert tones.threshold < 0.01 and tones.samples_used < len(time) / 5 and tones.method == "sparse"
    assert tones.residual == pytest.approx(0.01 / np.sqrt(np.mean(signal**2)), rel=0.15)


@pytest.mark.parametrize("gap", [1.1, 2, 5, 17])
def test_close_tones(backend, rng, gap):
    frequencies, amplitudes = np.array([[0.1], [0.1 + gap / len(STEPS)], [0.49999]]), np.array([1, -0.6j, 1e-4])
    signal = np.exp(2j * np.pi * np.outer(STEPS, frequencies)) @ amplitudes
    assert_found(sm.find_tones(backend.put(signal), rng=rng), STEPS.shape, frequencies, amplitudes, 1e-5)


def test_beneath_the_noise(rng):
    signal = np.exp(0.7j * STEPS) + gaussian_noise(rng, len(STEPS), 6)
    tones = sm.find_tones(signal, min_amplitude=0.9, rng=rng)
    assert_found(tones, STEPS.shape, np.array([[0.7 / (2 * np.pi)]]), np.ones(1), 0.1)
    assert tones.threshold <= 0.9
    with pytest.raises(sm.RecoveryError, match="min_amplitude"):
        sm.find_tones(signal, min_amplitude=1e-3, max_samples=10**5, rng=rng)


def test_rounding_to_integers_adds_no_tones(rng):
    tones = sm.find_tones(np.rint(1000 * np.sin(2 * np.pi * STEPS / 48)).astype("i2"), rng=rng)
    assert tones.frequencies[:, 0] == pytest.approx([-1 / 48, 1 / 48])


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(
    "envelope",
    [
        lambda t: np.exp(-3 * t),
        lambda t: 1 - 0.2 * t,
        lambda t: np.exp(2j * t**2),
        lambda t: np.exp(60j * t**2),
        lambda t: np.exp(2e4j * t**2),
        lambda t: t > 0.4,
    ],
    ids=["decay", "slow fade", "drift", "chirp", "sweep", "late start"],
)
def test_unsteady_tones_show_in_the_residual_and_a_warning(rng, envelope, noise):
    signal = envelope(STEPS / len(STEPS)) * np.exp(0.5j * STEPS) + np.exp(-2j * STEPS)
    with pytest.warns(sm.NotSparseWarning, match="drift"):
        tones = sm.find_tones(signal + gaussian_noise(rng, len(STEPS), noise), rng=rng).to_host()
    assert tones.residual > 0.03
    assert np.abs(tones.frequencies + 1 / np.pi).min() < 0.1 / len(STEPS)


@pytest.mark.parametrize("end", [0.99, 0.5])
def test_a_fading_tone_is_listed_once_and_spares_its_neighbour(rng, end):
    envelope, waves = (
        np.linspace(1, end, len(STEPS)),
        np.exp(2j * np.pi * np.outer([2000.3, 2005.3], STEPS / len(STEPS))),
    )
    with pytest.warns(sm.NotSparseWarning, match="1 of the 2 tones"):
        tones = sm.find_tones(envelope * waves[0] + 0.5 * waves[1], rng=rng)
    assert tones.steady.tolist() == [False, True] and tones.method == "sparse"
    assert tones.levels == pytest.approx([np.sqrt(np.mean(envelope**2)), 0.5], rel=0.04)


def test_an_offset_hides_no_weak_tone(rng):
    tones = sm.find_tones(512 + 0.15 * np.cos(0.3 * STEPS) + rng.normal(size=len(STEPS)), rng=rng)
    assert tones.levels == pytest.approx([0.075, 512, 0.075], rel=0.2)


def test_decays_on_two_axes(backend, rng):
    rows, columns = np.ogrid[:300, :200]
    image = 2 * np.exp((0.8j - 0.01) * rows + (0.6j - 0.004) * columns) + np.exp(1.5j * rows - 2j * columns)
    tones = sm.find_tones(backend.put(image), spacing=(1, 2), decay=True, rng=rng).to_host()
    np.testing.assert_allclose(tones.decays, [[0.01, 0.002], [0, 0]], atol=1e-9)
    assert tones.amplitudes == pytest.approx([2, 1]) and tones.steady.tolist() == [False, True]


def test_gaps_on_two_axes(rng):
    image = np.cos(np.add.outer(0.8 * np.arange(300), 0.6 * np.arange(200)))
    tones = sm.find_tones(np.ma.masked_where(rng.random(image.shape) < 0.2, image), rng=rng)
    assert tones.amplitudes == pytest.approx([0.5, 0.5])


def test_the_work_on_an_image_without_tones_is_bounded(rng, monkeypatch):
    monkeypatch.setattr(routes, "_WORK", 1e8)
    with pytest.warns(sm.NotSparseWarning):
        tones = sm.find_tones(rng.normal(size=(512, 512)).cumsum(0).cumsum(1), rng=rng)
    assert tones.samples_used < 512**2


def test_a_long_record_in_memory_that_does_not_suit_is_read_whole(rng, monkeypatch):
    monkeypatch.setattr(routes, "is_in_memory", lambda array: True)
    monkeypatch.setattr(routes, "_LONGEST_IN_MEMORY", len(STEPS) // 2)
    assert sm.find_tones(np.exp(0.5j * STEPS), rng=rng).method == "sparse"
    with pytest.warns(sm.NotSparseWarning, match="1 of the 1 tones"):
        tones = sm.find_tones(np.exp((0.5j - 30 / len(STEPS)) * STEPS), rng=rng)
    assert tones.method == "dense" and tones.levels == pytest.approx([60**-0.5], rel=0.03)


def test_a_mapped_file_that_does_not_suit_is_read_whole(rng, monkeypatch, tmp_path):
    monkeypatch.undo()
    record = np.memmap(tmp_path / "record", float, "w+", shape=STEPS.shape)
    record[:] = np.cos(0.5 * STEPS)
    tones = sm.find_tones(record, rng=rng)
    assert tones.method == "sparse" and tones.samples_used < len(STEPS) / 8
    pink = np.fft.irfft(np.fft.rfft(rng.normal(size=len(STEPS))) / np.sqrt(np.r_[np.inf, 1 : len(STEPS) // 2 + 1]))
    record += 0.3 * pink / pink.std()
    tones = sm.find_tones(record, rng=rng)
    assert tones.method == "dense" and 2 * np.pi * tones.frequencies[:, 0] == pytest.approx([-0.5, 0.5])


def test_noise_and_silence(backend, rng):
    assert len(sm.find_tones(backend.put(np.zeros(10**5)))) == 0
    with pytest.warns(sm.NotSparseWarning, match="noise"):
        tones = sm.find_tones(backend.put(rng.normal(size=10**4)), rng=rng)
    assert len(tones) == 0 and tones.residual > 0.9


@pytest.mark.parametrize(
    "options", [{"spacing": 0}, {"spacing": (1, 2)}, {"spacing": None}, {"sparsity": 5000}, {"shape": 9}], ids=str
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sm.find_tones(np.ones(100), **options)
