"""Records of few cycles, against the Fourier series of their waveforms."""

import numpy as np
import pytest
import scipy.signal

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
COUNT = 1200
TIME = np.arange(COUNT) / COUNT
# Each with the amplitude of harmonic k.
WAVEFORMS = {
    "rectified": (lambda turns: abs(np.sin(np.pi * turns)), lambda k: 4 / np.pi / (4 * k**2 - 1)),
    "sawtooth": (lambda turns: turns % 1, lambda k: 1 / np.pi / k),
    "pulses": (lambda turns: 1.0 * (turns % 1 < 0.2), lambda k: 2 * abs(np.sin(0.2 * np.pi * k)) / np.pi / k),
}


def cosines_of(record):
    tones = sm.find_tones(record)
    own = tones.frequencies[:, 0] > 0
    return tones.frequencies[own, 0] * len(record), 2 * tones.levels[own], tones.steady[own]


@pytest.mark.parametrize("cycles", [2, 2.4, 3, 4.3])
@pytest.mark.parametrize("name", WAVEFORMS)
def test_the_harmonics_of_a_few_cycles(rng, name, cycles):
    waveform, amplitude = WAVEFORMS[name]
    places, levels, steady = cosines_of(waveform(cycles * TIME + rng.random()) + rng.normal(0, 0.01, COUNT))
    numbers = np.arange(1, 5)
    assert places[:4] == pytest.approx(cycles * numbers, rel=0.01) and steady[:4].all()
    assert levels[:4] == pytest.approx(amplitude(numbers), abs=0.005)


def test_a_few_cycles_in_strong_noise(rng):
    for _ in range(5):
        places, _, _ = cosines_of(abs(np.sin(np.pi * (2 * TIME + rng.random()))) + rng.normal(0, 0.07, COUNT))
        assert places[:2] == pytest.approx([2, 4], abs=0.05)


def test_a_few_cycles_with_a_trend_a_gap_and_a_tone_that_is_no_harmonic(rng):
    record = abs(np.sin(3 * np.pi * TIME + 1)) + 0.3 * TIME + 0.05 * np.cos(2 * np.pi * 150.3 * TIME)
    places, levels, _ = cosines_of(np.ma.masked_where(abs(TIME - 0.6) < 0.01, record + rng.normal(0, 0.01, COUNT)))
    assert places[[0, 1, 2, -1]] == pytest.approx([3, 6, 9, 150.3], abs=0.02)
    assert levels[[0, 1, 2, -1]] == pytest.approx([0.4244, 0.0849, 0.0364, 0.05], abs=0.003)


def test_steps_that_start_and_stop_within_the_record(rng):
    for _ in range(5):
        heel_strikes = 0.2 + np.arange(10) / 15.4 + rng.normal(0, 0.001, 10)
        since = TIME[:, None] - heel_strikes
        record = np.sum(np.exp(-((since / 0.004) ** 2)) + np.sinc(since * 70) * np.exp(-((since / 0.03) ** 2)), 1)
        places, _, _ = cosines_of(record + rng.normal(0, 0.1, COUNT))
        assert places[:4] == pytest.approx(15.4 * np.arange(1, 5), abs=0.5)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=COUNT)),
        lambda rng: (TIME > 0.5) + rng.normal(0, 0.01, COUNT),
        lambda rng: np.exp(-(((TIME - rng.uniform(0.4, 0.6)) / 0.002) ** 2)) + rng.normal(0, 0.01, COUNT),
    ],
    ids=["red noise", "one step", "one click"],
)
def test_what_does_not_repeat_has_no_harmonics(rng, make):
    assert not any(len(cosines_of(make(rng))[0]) for _ in range(10))


def test_decaying_tones_near_multiples_of_one_frequency_gain_no_others(rng):
    for _ in range(10):
        wanted = np.array([20, 39, 61, 73]) + rng.uniform(-1, 1, 4)
        record = np.exp(-3 * TIME) * np.cos(2 * np.pi * wanted * TIME[:, None] + rng.uniform(0, 7, 4)).sum(1)
        assert cosines_of(record + rng.normal(0, 0.05, COUNT))[0] == pytest.approx(wanted, abs=1)


def test_a_peak_does_not_take_in_its_neighbours(rng):
    wanted = np.array([24.3, 30.8, 37.9])
    record = np.exp(-2 * TIME) * (np.cos(2 * np.pi * wanted * TIME[:, None]) @ [0.3, 1, 0.8])
    assert cosines_of(record + rng.normal(0, 0.01, COUNT))[0] == pytest.approx(wanted, abs=0.3)
