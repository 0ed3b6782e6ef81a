"""find_tones at uneven times, against closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest

import smfft_gpu as sm
from smfft_gpu._tones.whole.record import Lines
from smfft_gpu._tones.whole.uneven.gridding import Gridding

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")


def jitter(rng):
    return np.cumsum(rng.uniform(0.009, 0.011, 1500))


def nights(rng):
    return rng.choice(400, 200, replace=False) + rng.uniform(0, 0.3, 200)


# Each with the highest frequency to seek, and those of two tones.
TIMES = {
    "jitter": (jitter, None, (5, 31.3)),
    "jitter around a grid": (lambda rng: np.arange(1000) + rng.normal(0, 0.05, 1000), None, (0.05, 0.497)),
    "at random": (lambda rng: rng.uniform(0, 100, 3000), None, (0.73, 19.1)),
    "a few at random": (lambda rng: rng.uniform(0, 100, 50), 2, (0.73, 1.61)),
    "nights": (nights, 4, (1.7312, 3.4624)),
    "whole days": (lambda rng: rng.choice(1000, 300, replace=False), None, (0.0273, 0.19)),
    "a pause": (lambda rng: np.delete(jitter(rng), np.s_[400:800]), None, (5, 31.3)),
    "two runs": (lambda rng: rng.uniform(0, 1, 600) + 9 * (np.arange(600) % 2), 60, (11.3, 42.7)),
    "three at each time": (lambda rng: np.repeat(rng.uniform(0, 300, 80), 3), 1, (0.21, 0.77)),
}
AMPLITUDES = np.array([1j, 0.4 - 0.2j])


def waves(times, poles, amplitudes=AMPLITUDES):
    return np.exp(2j * np.pi * np.outer(times - times.min(), poles)) @ amplitudes


def positive(tones):
    return tones.frequencies[tones.frequencies[:, 0] > 0, 0]


@pytest.mark.parametrize("real", [True, False])
def test_the_gridding_against_direct_sums(rng, real):
    turns, poles = rng.random(300), np.array([3.7, 49.9 + 2j, -20.1])
    samples = rng.normal(size=300) if real else rng.normal(size=(300, 2)) @ [1, 1j]
    gridding, columns = Gridding(turns, 100, 1), np.exp(2j * np.pi * np.outer(turns, poles))
    for padding in 1, 4:
        places = (np.fft.rfftfreq if real else np.fft.fftfreq)(100 * padding, 0.01)
        direct = np.exp(-2j * np.pi * np.outer(places, turns)) @ samples
        np.testing.assert_allclose(gridding.transform(samples, padding), direct, atol=1e-9)
    np.testing.assert_allclose(gridding.products(samples, poles[:, None]), samples @ columns.conj(), atol=1e-9)
    direct = columns @ [1, 1j, -2]
    summed = gridding.sum_of(Lines(poles[:, None], np.array([1, 1j, -2])), real)
    np.testing.assert_allclose(summed, 2 * direct.real if real else direct, atol=1e-9)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("name", TIMES)
def test_cosines_on_an_offset(rng, name, noise):
    make, highest, wanted = TIMES[name]
    times = make(rng)
    values = 3 + waves(times, wanted).real + rng.normal(0, noise, len(times))
    tones = sm.find_tones(values, times=times, max_frequency=highest)
    tolerance = max(10 * noise / len(times) ** 0.5, 1e-7)
    assert tones.frequencies[2:, 0] == pytest.approx([0, *wanted], abs=2 * tolerance / np.ptp(times))
    assert tones.amplitudes[2:] == pytest.approx([3, *AMPLITUDES / 2], abs=tolerance)
    assert tones.steady.all() and tones.shape == (len(times),) and tones.samples_used == len(times)


@pytest.mark.parametrize("name", ["jitter", "a few at random"])
def test_complex_tones_on_every_backend(backend, rng, name):
    make, highest, (low, high) = TIMES[name]
    times = rng.permutation(make(rng))
    values = backend.put(waves(times, [-high, low]))
    tones = sm.find_tones(values, times=backend.put(times), max_frequency=highest).to_host()
    assert tones.frequencies[:, 0] == pytest.approx([-high, low]) and tones.amplitudes == pytest.approx(AMPLITUDES)


@pytest.mark.parametrize("name", ["jitter", "nights"])
def test_decays_and_masked_values(rng, name):
    make, highest, wanted = TIMES[name]
    times = np.sort(make(rng))
    rate, gaps = 2 / np.ptp(times), (rng.random(len(times)) < 0.1) | (np.arange(len(times)) < 5)
    values = np.ma.masked_where(gaps, waves(times, wanted + np.array([1j * rate / (2 * np.pi), 0])).real)
    tones = sm.find_tones(values, times=times, max_frequency=highest, decay=True)
    assert tones.decays[2:, 0] == pytest.approx([rate, 0]) and tones.amplitudes[2:] == pytest.approx(AMPLITUDES / 2)


@pytest.mark.parametrize("name", ["jitter", "nights"])
def test_a_tone_that_fades_is_listed_once_without_its_aliases(rng, name):
    make, highest, (wanted, _) = TIMES[name]
    times = make(rng)
    values = np.exp(-2 * times / np.ptp(times)) * np.cos(2 * np.pi * wanted * times)
    with pytest.warns(sm.NotSparseWarning, match="2 of the 2 tones drift or decay"):
        tones = sm.find_tones(values + rng.normal(0, 0.02, len(times)), times=times, max_frequency=highest)
    assert positive(tones) == pytest.approx([wanted], abs=0.3 / np.ptp(times))
    assert tones.levels == pytest.approx(np.sqrt(np.mean(values**2) / 2), rel=0.2)


@pytest.mark.parametrize("name", ["jitter", "a few at random", "nights"])
def test_noise_and_drifts_give_no_tones(rng, name):
    make, highest, _ = TIMES[name]
    times = np.sort(make(rng))
    white, walk = rng.normal(size=len(times)), np.cumsum(rng.normal(size=len(times)) * np.diff(times, prepend=0) ** 0.5)
    for values in white, walk, np.exp(-4 * times / np.ptp(times)) + 0.01 * white:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm.NotSparseWarning)
            assert not len(positive(sm.find_tones(values, times=times, max_frequency=highest)))


def test_a_tone_that_may_be_its_alias_gets_a_warning(rng):
    times = np.arange(200) + rng.uniform(0, 0.002, 200)
    values = np.cos(2 * np.pi * 0.21 * times) + rng.normal(0, 0.3, 200)
    with pytest.warns(sm.NotSparseWarning, match=r"hardly better than one at 0\.(2[01]|7[89])"):
        assert len(sm.find_tones(values, times=times, max_frequency=0.9)) == 2
    assert positive(sm.find_tones(values, times=times)) == pytest.approx([0.21], abs=1e-3)
    with pytest.warns(sm.NotSparseWarning, match="nothing above half of their rate, 0.5"):
        sm.find_tones(values, times=np.arange(200), max_frequency=0.9)


@pytest.mark.parametrize("frequency", [0.2, 0.496, 0.504])
def test_a_band_that_just_passes_the_mirror_of_a_grid(rng, frequency):
    times = np.arange(1000) + rng.normal(0, 0.05, 1000)
    tones = sm.find_tones(waves(times, [frequency], [1]).real, times=times, max_frequency=0.51)
    assert positive(tones) == pytest.approx([frequency])


@pytest.mark.parametrize("frequency", [1.03, 1.7312])
def test_a_tone_above_the_default_band_gets_a_warning(rng, frequency):
    times = nights(rng)
    with pytest.warns(sm.NotSparseWarning) as caught:
        sm.find_tones(np.cos(2 * np.pi * frequency * times) + rng.normal(0, 0.1, len(times)), times=times)
    assert f"a peak at {frequency:.4g} is taller" in str(caught[-1].message)


def test_two_tones_whose_aliases_add_up(rng):
    times = (np.arange(5)[:, None] + rng.uniform(0, 0.3, (5, 100))).ravel()
    for wanted in [18.9, 19.9], [18.9, 21.8], [28.4, 29.4]:
        assert positive(
            sm.find_tones(waves(times, wanted, [1, 0.9j]).real, times=times, max_frequency=50)
        ) == pytest.approx(wanted)


def clustered_visits(rng):
    early = np.r_[rng.uniform(0, 3000, 50), rng.uniform(3000, 5800, 100)]
    days = np.r_[early[early % 365.25 < 240], (rng.uniform(5800, 7000, (8, 1)) + np.arange(25)).ravel()]
    return np.floor(days) + rng.uniform(0, 0.2, len(days))


@pytest.mark.parametrize("make", [clustered_visits, TIMES["a pause"][0]])
def test_a_slow_tone_is_judged_by_what_its_fit_leaves(rng, make):
    for _ in range(4):
        span = np.ptp(times := make(rng))
        values = waves(times, np.array([5.8, 92.3]) / span).real + rng.normal(0, 0.3, len(times))
        assert positive(sm.find_tones(values, times=times)) * span == pytest.approx([5.8, 92.3], abs=0.2)


def test_repeated_exposures_widen_the_band_only_for_a_tone_that_needs_it(rng):
    times = ((rng.choice(700, 100, replace=False) + rng.uniform(0, 0.3, 100))[:, None] + [0, 0.01, 0.022]).ravel()
    slow, noise = waves(times, [0.011], [1]).real, rng.normal(0, 0.05, len(times))
    tones = sm.find_tones(slow + noise, times=times)
    assert positive(tones) == pytest.approx([0.011], abs=1e-4) and tones.spacing[0] > 1
    tones = sm.find_tones(slow + waves(times, [17.3], [0.4]).real + noise, times=times)
    assert positive(tones) == pytest.approx([0.011, 17.3], abs=1e-4) and tones.spacing[0] < 0.02


def test_jitter_of_a_few_last_places_in_float32_is_no_rounding(rng):
    times = (6e5 + np.arange(3000) + rng.uniform(-0.25, 0.25, 3000)).astype("f4")
    tones = sm.find_tones(waves(times.astype(float), [0.1, 0.4]).real, times=times)
    assert tones.amplitudes[2:] == pytest.approx(AMPLITUDES / 2)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("gap", [0.2, 0.5])
def test_a_step_in_size_across_a_gap_does_not_move_a_tone(rng, gap, masked):
    times = np.arange(2000) + rng.uniform(0, 0.3 * (not masked), 2000)
    for place in 301.1, 301.37, 301.62:
        values = waves(times, [place / 2000], [1]).real * (1 + 0.03 * (times > 800)) + rng.normal(0, 1e-3, 2000)
        values = np.ma.masked_where(abs(times - 800) < 1000 * gap, values)
        with pytest.warns(sm.NotSparseWarning, match="2 of the 2 tones drift"):
            tones = sm.find_tones(values, times=None if masked else times)
        assert positive(tones) * 2000 == pytest.approx([place], abs=0.005)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda times: times + 1.7e9,
        lambda times: np.float32(times),
        lambda times: pd.Series(times.round(3)),
    ],
    ids=["since an epoch", "in float32", "in milliseconds"],
)
def test_times_that_are_even_but_for_rounding_count_as_even(stamp):
    times = np.arange(2000) / 99.7
    tones = sm.find_tones(waves(times, [5, 31.3]).real, times=stamp(times))
    assert tones.spacing == pytest.approx((1 / 99.7,), rel=1e-5) and positive(tones) == pytest.approx(
        [5, 31.3], rel=1e-5
    )
    assert tones.amplitudes[2:] == pytest.approx(AMPLITUDES / 2)


def test_nanoseconds_since_an_epoch_keep_their_digits(rng):
    since = np.sort(rng.choice(20_000, 1500, replace=False))
    tones = sm.find_tones(waves(since, [0.003, 0.0171]).real, times=17 * 10**17 + since)
    assert positive(tones) == pytest.approx([0.003, 0.0171])


@pytest.mark.parametrize("uneven", [False, True])
def test_max_frequency_leaves_the_tones_above_it_to_the_residual(rng, uneven):
    times = jitter(rng) if uneven else np.arange(1500) / 100
    where = {"times": times} if uneven else {"spacing": 0.01}
    tones = sm.find_tones(waves(times, [5, 31.3]).real, max_frequency=20, **where)
    assert positive(tones) == pytest.approx([5], abs=1e-3) and tones.residual == pytest.approx((0.2 / 1.2) ** 0.5, 0.02)


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_a_handful_of_samples_has_no_tones(rng, count):
    with pytest.warns(sm.NotSparseWarning):
        assert not len(positive(sm.find_tones(rng.normal(size=count), times=rng.random(count))))
    assert sm.find_tones(np.full(count, 2.0), times=rng.random(count)).amplitudes == pytest.approx([2])


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        (np.ones(4), {"times": [0, 1, np.nan, 3]}, ValueError, r"times\[2\] is not finite"),
        (np.ones(4), {"times": np.ma.masked_equal([0, 1, 2, 3], 1)}, ValueError, r"times\[1\]"),
        (np.ones(4), {"times": [0, 1, 2]}, ValueError, "one time for each value"),
        (np.ones(4), {"times": [1, 1, 1, 1]}, ValueError, "all the same"),
        (np.ones(4), {"times": [0, 1j, 2, 3]}, TypeError, "real numbers"),
        (np.ones(4), {"times": pd.date_range("2024", periods=4)}, TypeError, "timedelta64"),
        (np.ones(4), {"times": pd.date_range("2024", periods=4, tz="UTC")}, TypeError, "timedelta64"),
        (np.ones((4, 3)), {"times": [0, 1, 2, 3]}, ValueError, "one axis"),
        (np.ones(4), {"times": [0, 1, 3, 7], "spacing": 2}, ValueError, "leave out spacing"),
        (np.cos, {"times": [0, 1, 3, 7], "shape": 4}, ValueError, "sampler"),
        (np.array([1, np.inf, 1, 1]), {"times": [0, 1, 3, 7]}, ValueError, "masked_invalid"),
        (np.ones(4), {"times": [0, 1, 3, 7], "max_frequency": 0}, ValueError, "max_frequency"),
        (np.ones(4), {"times": [0, 1, 3, 7], "max_frequency": 1e12}, ValueError, "lower max_frequency to"),
        (np.ones(4), {"times": [0, 1, 3, 7], "max_frequency": 1e308}, ValueError, "lower max_frequency to"),
        (np.ones(40), {"times": [*np.arange(39) * 1e-6, 1e9]}, ValueError, "lower max_frequency to"),
    ],
)
def test_what_is_refused_names_the_cause(values, options, error, message):
    with pytest.raises(error, match=message):
        sm.find_tones(values, **options)
