"""find_tones on records that it reads whole, against closed forms."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from records import bound

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")
COUNT = 20_000
TIME = np.arange(COUNT) / COUNT


def cosines(rng, count, wanted):
    time = np.arange(count) / count
    return sum(size * np.cos(2 * np.pi * place * time + rng.uniform(0, 7)) for place, size in wanted.items())


def assert_cosines(tones, wanted, tolerance):
    """Those and no others, but for an offset."""
    tones = tones.to_host()
    own = tones.frequencies[:, 0] > 0
    assert tones.frequencies[own, 0] * tones.shape[0] == pytest.approx(sorted(wanted), abs=3 * tolerance)
    assert 2 * abs(tones.amplitudes[own]) == pytest.approx([wanted[place] for place in sorted(wanted)], rel=tolerance)
    assert tones.steady[own].all() and np.array_equal(tones.levels[own], abs(tones.amplitudes[own]))
    assert not tones.decays.any() and (tones.method, tones.samples_used) == ("dense", tones.shape[0])


@given(count=st.integers(64, 30_011), tones=st.integers(1, 6), seed=st.integers(0, 2**32))
def test_exact_complex_tones(backend, count, tones, seed):
    rng = np.random.default_rng(seed)
    frequencies = ((np.arange(tones) + rng.uniform(0.15, 0.35, tones)) / tones - 0.5) * 0.98
    frequencies = frequencies[abs(frequencies) * count > 1]
    amplitudes = 10 ** rng.uniform(-3, 0, len(frequencies)) * np.exp(7j * rng.random(len(frequencies)))
    found = sm.find_tones(backend.put(np.exp(2j * np.pi * np.outer(np.arange(count), frequencies)) @ amplitudes))
    assert found.backend == backend.name and found.residual < 1e-8
    np.testing.assert_allclose(found.to_host().frequencies[:, 0], frequencies, atol=1e-7 / count)
    np.testing.assert_allclose(found.to_host().amplitudes, amplitudes, rtol=1e-6)


@pytest.mark.parametrize(
    ("count", "wanted"),
    [
        (12, {3.13: 1}),
        (24, {4.13: 1, 8.4: 0.5}),
        (64, dict.fromkeys(3.2 + 3.6 * np.arange(8), 1)),
        (100, dict.fromkeys((5.3, 12.7, 21.1, 30.3, 41.7), 1)),
        (1000, {0.8: 1, 499.3: 1}),
        (2000, {200.2: 1, 201.2: 0.8}),
        (2000, {200: 1, 201.5: 0.8, 203: 0.6}),
        (48_000, {100.13 * k: 1 / k for k in range(1, 60)}),
    ],
    ids=["12 samples", "24", "crowded", "five in 100", "at both ends", "a bin apart", "three close", "harmonics"],
)
def test_exact_cosines(rng, count, wanted):
    for _ in range(5):
        assert_cosines(sm.find_tones(cosines(rng, count, wanted)), wanted, 1e-6)


@pytest.mark.parametrize("places", [[-56.3, 15.89], [-1.3, 0.9]])
def test_complex_tones_on_both_sides_of_zero(places):
    tones = sm.find_tones(np.exp(2j * np.pi * np.outer(np.arange(159) / 159, places)) @ [1j, 0.8])
    assert 159 * tones.frequencies[:, 0] == pytest.approx(places) and tones.amplitudes == pytest.approx([1j, 0.8])


def coloured(rng, count, exponent):
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=2 * count)) / np.r_[np.inf, 1 : count + 1] ** (exponent / 2))
    return noise[:count] / noise[:count].std()


@pytest.mark.parametrize(
    "background",
    [
        lambda rng: 512 + rng.normal(size=COUNT),
        lambda rng: coloured(rng, COUNT, 1),
        lambda rng: coloured(rng, COUNT, 2),
        lambda rng: scipy.signal.lfilter([1], [1, -1.2, 0.8], rng.normal(size=COUNT)),
        lambda rng: scipy.signal.lfilter(*scipy.signal.ellip(8, 1, 80, 0.3), rng.normal(size=COUNT)),
        lambda rng: 3 * (TIME - TIME.mean()),
    ],
    ids=["an offset", "pink", "red", "a resonance", "a low pass", "a trend"],
)
def test_a_background_adds_no_tones(rng, background):
    for _ in range(5):
        assert_cosines(sm.find_tones(cosines(rng, COUNT, {7000.3: 1}) + background(rng)), {7000.3: 1}, 0.05)


@pytest.mark.parametrize(
    "trend", [2 * TIME, 5 * TIME**2, 5 * np.exp(-5 * TIME)], ids=["straight", "curved", "settling"]
)
def test_an_offset_that_drifts_is_not_steady(rng, trend):
    with pytest.warns(sm.NotSparseWarning, match="1 of the 3 tones"):
        tones = sm.find_tones(cosines(rng, COUNT, {25.3: 1}) + trend + rng.normal(0, 0.01, COUNT))
    assert_cosines(tones, {25.3: 1}, 0.01)
    assert tones.amplitudes[1] == pytest.approx(trend.mean(), rel=0.01)


@pytest.mark.parametrize(
    "envelope",
    [np.exp(-10 * TIME), 1 + 30 * (TIME < 0.1), 1 + 30 * (abs(TIME - 0.5) < 0.05)],
    ids=["hit", "start", "middle"],
)
def test_a_burst_of_noise_adds_no_tones(rng, envelope):
    for _ in range(10):
        record = cosines(rng, COUNT, {7000.3: 20}) + envelope * rng.normal(size=COUNT)
        assert_cosines(sm.find_tones(record), {7000.3: 20}, 0.05)


def test_a_drum_has_no_steady_tones(rng):
    for _ in range(20):
        hit = scipy.signal.lfilter(*scipy.signal.butter(2, 0.05), rng.normal(size=2000)) * np.exp(-10 * TIME[::10])
        with pytest.warns(sm.NotSparseWarning):
            tones = sm.find_tones(hit)
        assert not tones.steady[tones.frequencies[:, 0] != 0].any()


@pytest.mark.parametrize("years", [3, 4, 10])
def test_a_few_years_of_daily_weather(rng, years):
    """Its noise falls steeply with the frequency, but is flat near 0."""
    for _ in range(5):
        weather = scipy.signal.lfilter([2], [1, -0.75], rng.normal(size=365 * years))
        assert_cosines(sm.find_tones(15 + cosines(rng, 365 * years, {years: 10}) + weather), {years: 10}, 0.15)


@pytest.mark.parametrize(
    ("count", "place", "rate", "sweep"),
    [(200, 4.3, 1, 0), (200, 4.3, 5, 0), (1000, 16.3, 10, 0), (10_000, 2000.3, 300, 0), (1000, 300.3, 0, 100)],
    ids=["a pendulum", "a damped one", "a ringing step", "a ping", "a wide sweep"],
)
def test_one_wide_peak_is_a_tone_and_no_noise(rng, count, place, rate, sweep):
    time = np.arange(count) / count
    for phase in rng.uniform(0, 7, 5):
        tone = np.exp(-rate * time) * np.cos(2 * np.pi * (place * time + sweep / 2 * (time - 0.5) ** 2) + phase)
        with pytest.warns(sm.NotSparseWarning, match="drift or decay"):
            tones = sm.find_tones(tone + rng.normal(0, 0.01, count))
        (own,) = np.flatnonzero(tones.frequencies[:, 0] > 0)
        half_width = rate / (2 * np.pi) + sweep / 2
        assert count * tones.frequencies[own, 0] == pytest.approx(place, abs=0.2 + half_width)
        assert not tones.steady[own] and tones.levels[own] == pytest.approx(np.sqrt(np.mean(tone**2) / 2), rel=0.2)


@pytest.mark.parametrize("decay", [False, True])
@pytest.mark.parametrize(("start", "end"), [(0.3, 0.6), (0.1, 0.5), (0.45, 1)])
def test_a_burst_is_not_a_few_steady_tones(rng, start, end, decay):
    time = np.arange(1000) / 1000
    for place in rng.uniform(20, 60, 10):
        burst = cosines(rng, 1000, {place: 1}) * (start < time) * (time < end)
        with pytest.warns(sm.NotSparseWarning, match="2 of the 2 tones"):
            tones = sm.find_tones(burst + rng.normal(0, 0.01, 1000), decay=decay)
        assert 2 * tones.levels == pytest.approx((end - start) ** 0.5, rel=0.1)


def test_a_weak_decay_takes_in_none_of_the_noise(rng):
    for place in rng.uniform(2000, 8000, 20):
        tone = np.exp(-10 * TIME) * cosines(rng, COUNT, {place: 1})
        with pytest.warns(sm.NotSparseWarning, match="2 of the 2 tones"):
            tones = sm.find_tones(tone + rng.normal(0, 0.8, COUNT))
        assert COUNT * tones.frequencies[1, 0] == pytest.approx(place, abs=1)
        assert tones.levels == pytest.approx(np.sqrt(np.mean(tone**2) / 2), rel=0.25)


def test_weak_steady_tones_stay_steady_when_decays_are_fitted(rng):
    wanted = {1228.4: 0.4, 549.1: 0.08, 125.8: 0.06}
    for _ in range(10):
        tones = sm.find_tones(cosines(rng, 4000, wanted) + rng.normal(0, 0.2, 4000), decay=True)
        assert_cosines(tones, wanted, 0.25)


@pytest.mark.parametrize("lines", [2, 3, 4])
def test_close_tones_of_any_size(backend, rng, lines):
    for _ in range(10):
        places = rng.uniform(30, 90) + rng.uniform(1, 3, lines).cumsum()
        wanted = dict(zip(places, 10 ** rng.uniform(-1, 0, lines), strict=True))
        assert_cosines(sm.find_tones(backend.put(cosines(rng, 300, wanted))), wanted, 1e-6)


@pytest.mark.parametrize("share", [0.25, 0.4])
@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_one_long_gap_anywhere(name, rng, share):
    for middle in np.linspace(0.25, 0.75, 7):
        wanted = {rng.uniform(100, 1000): 1, rng.uniform(1100, 2000): 0.3}
        record = np.ma.masked_where(abs(TIME[::4] - middle) < share / 2, cosines(rng, COUNT // 4, wanted))
        assert_cosines(sm.find_tones(record, backend=name), wanted, 1e-5)


def test_no_tones_that_only_cancel_each_other():
    record = np.array([1.0, -1, 1, -1, -1, 1, -1, 1, -1, 1, -1, 1, -1])
    with pytest.warns(sm.NotSparseWarning):
        assert sm.find_tones(record, decay=True).levels.max(initial=0) < 2


def test_a_hump_that_dwarfs_the_tones_gets_a_warning(rng):
    hump = scipy.signal.lfilter(*scipy.signal.butter(2, [0.1, 0.2], "band"), rng.normal(size=COUNT))
    with pytest.warns(sm.NotSparseWarning, match="peaks remain"):
        tones = sm.find_tones(hump + cosines(rng, COUNT, {9000.3: 0.005}) + rng.normal(0, 0.001, COUNT))
    assert_cosines(tones, {9000.3: 0.005}, 0.05)


def test_a_comb_that_leaves_no_floor_between_its_teeth(rng):
    wanted = dict.fromkeys(300 + 3.3 * np.arange(30), 1)
    assert_cosines(sm.find_tones(cosines(rng, 4000, wanted) + rng.normal(0, 0.01, 4000)), wanted, 0.01)


def test_the_errors_are_near_the_least_possible(rng):
    errors, places = [], np.array([123.4, 301.0])
    for phases in rng.uniform(0, 7, (60, 2)):
        record = np.cos(2 * np.pi * np.outer(np.arange(1000) / 1000, places) + phases).sum(1)
        tones = sm.find_tones(record + rng.normal(0, 0.5, 1000))
        misses = 1000 * tones.frequencies[2:, 0] - places, 2 * tones.levels[2:] - 1
        errors.append(np.divide(misses, bound(1000, places, phases, 0.5)))
    assert np.all(np.sqrt(np.mean(np.square(errors), axis=(0, 2))) < 1.5)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("envelope", "gap"),
    [
        (1 - 0.01 * TIME, 5),
        (1 - 0.5 * TIME, 5),
        (np.exp(-3 * TIME), 8),
        (np.exp(-30 * TIME), 100),
        (np.exp(3j * np.pi * (TIME - 0.5) ** 2), 20),
        (np.exp(300j * np.pi * (TIME - 0.5) ** 2), 2000),
        (TIME > 0.4, 200),
    ],
    ids=["slow fade", "fade", "decay", "fast decay", "drift", "sweep", "late start"],
)
def test_an_unsteady_tone_is_listed_once_and_harms_no_neighbour(rng, envelope, gap, noise):
    record = (envelope * np.exp(2j * np.pi * 2000.3 * TIME)).real + cosines(rng, COUNT, {2000.3 + gap: 0.5})
    with pytest.warns(sm.NotSparseWarning, match="2 of the 4 tones drift or decay"):
        tones = sm.find_tones(record + rng.normal(0, noise, COUNT))
    assert tones.steady.tolist() == [True, False, False, True] and "not steady" in repr(tones)
    assert tones.frequencies[2:, 0] * COUNT == pytest.approx([2000.3, 2000.3 + gap], abs=1)
    assert 2 * tones.levels[2:] == pytest.approx([np.sqrt(np.mean(abs(envelope) ** 2)), 0.5], rel=0.04)


@pytest.mark.parametrize(
    ("envelope", "size"),
    [(1 - 0.01 * TIME, 0.01), (1 - 0.5 * TIME, 0.01), (np.exp(10j * (TIME - 0.5) ** 2), 0.5)],
    ids=["slow fade", "fade", "drift"],
)
def test_a_neighbour_within_the_skirt_of_an_unsteady_tone(rng, envelope, size):
    record = (envelope * np.exp(2j * np.pi * 2000.3 * TIME)).real + cosines(rng, COUNT, {2005.4: size})
    with pytest.warns(sm.NotSparseWarning, match="2 of the 4 tones"):
        tones = sm.find_tones(record + rng.normal(0, 1e-3, COUNT))
    assert tones.steady[3] and 2 * tones.levels[3] == pytest.approx(size, rel=0.05)


def test_a_wandering_tone_and_weak_decays_far_apart(rng):
    record = np.cos(2 * np.pi * 3000 * TIME + rng.normal(0, 0.1, COUNT).cumsum())
    record += np.exp(-100 * TIME) * cosines(rng, COUNT, {6000: 2, 9000: 1})
    with pytest.warns(sm.NotSparseWarning, match="6 of the 6 tones"):
        tones = sm.find_tones(record + rng.normal(0, 0.01, COUNT))
    assert 2 * tones.levels[3:] == pytest.approx([1, 2 / 200**0.5, 1 / 200**0.5], rel=0.15)


@pytest.mark.parametrize("rates", [(3, 1), (30, 4), (300, 150), (800, 400), (-2, 20)])
def test_decay_rates(backend, rng, rates):
    poles, amplitudes = 2j * np.pi * np.array([2000.3, 5000.6, 8000]) - [*rates, 0], np.array([1j, 0.5, -0.1])
    record = 2 * (np.exp(np.outer(TIME, poles)) @ amplitudes).real + rng.normal(0, 1e-3, COUNT)
    tones = sm.find_tones(backend.put(record), spacing=1 / COUNT, decay=True).to_host()
    assert tones.decays[3:, 0] == pytest.approx([*rates, 0], rel=0.01)
    assert tones.amplitudes[3:] == pytest.approx(amplitudes, rel=0.01) and tones.steady[3:].tolist() == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    "gaps",
    [
        lambda rng: rng.random(COUNT) < 0.5,
        lambda rng: np.arange(COUNT) % 168 >= 120,
        lambda rng: abs(TIME - 0.4) < 0.2,
        lambda rng: (TIME < 0.1) | (TIME > 0.7),
    ],
    ids=["at random", "weekends", "one long", "at the ends"],
)
def test_masked_elements_are_gaps(rng, gaps):
    record = np.ma.masked_invalid(np.where(gaps(rng), np.nan, np.cos(2 * np.pi * 458.148 * TIME + 1)))
    tones = sm.find_tones(record)
    assert_cosines(tones, {458.148: 1}, 1e-5)
    assert tones.amplitudes[1] == pytest.approx(0.5 * np.exp(1j), rel=1e-4) and np.isnan(record.data).any()


def test_the_limit_on_tones_keeps_the_largest(rng):
    wanted = {14.13 * k: 1 / k for k in range(1, 601)}
    with pytest.warns(sm.NotSparseWarning, match="limit of 1024 tones; give min_amplitude"):
        tones = sm.find_tones(record := cosines(rng, COUNT, wanted))
    assert 1000 < len(tones) <= 1024 and tones.threshold > 0.5 / 513
    above = [place for place, size in wanted.items() if size / 2 > tones.threshold]
    assert len(above) > 300 and abs(COUNT * tones.frequencies - above).min(0).max() < 0.01
    assert 2 * 45 <= len(sm.find_tones(record, min_amplitude=0.011)) <= 4 * 45  # 45 cosines are above it


def test_a_steady_tone_among_many_decays(rng):
    time = np.arange(100_000) / 100_000
    decaying = np.exp(-60 * time) * cosines(rng, len(time), dict.fromkeys(300.3 * np.arange(1, 141), 0.05))
    tones = sm.find_tones(decaying + cosines(rng, len(time), {45_000.3: 1}), decay=True)
    assert len(tones) == 282 and tones.steady[-1] and tones.levels[-1] == pytest.approx(0.5, rel=1e-3)
    assert len(time) * tones.decays[141:-1] == pytest.approx(60)


@pytest.mark.parametrize(("second", "noise"), [(16.4, 0.007), (-111.4, 0.1), (-195, 0.007)])
def test_decays_that_overlap(backend, rng, second, noise):
    places, sizes = np.array([-229.4, second]), [0.38, 0.17]
    record = np.exp(np.outer(TIME, 2j * np.pi * places - 54)) @ sizes + rng.normal(0, noise, (COUNT, 2)) @ [0.7, 0.7j]
    tones = sm.find_tones(backend.put(record), spacing=1 / COUNT, decay=True).to_host()
    assert tones.frequencies[:, 0] == pytest.approx(places, abs=2.5)
    assert abs(tones.amplitudes) == pytest.approx(sizes, abs=0.05)


def test_tides_whose_lesser_constituents_cannot_be_parted(rng):
    main = {28.82: 0.05, 31.08: 0.1, 58.78: 0.19, 59.9: 0.67, 62.0: 0.11}
    for _ in range(10):
        record = cosines(rng, 744, main | {57.8: 0.02, 61.03: 0.04, 62.17: 0.03}) + rng.normal(0, 0.02, 744)
        assert abs(744 * sm.find_tones(record).frequencies - [*main]).min(0).max() < 0.35


def test_a_multisine_over_most_of_the_band(rng):
    wanted = dict.fromkeys(range(2, 672, 4), 0.003)
    assert_cosines(sm.find_tones(cosines(rng, 2048, wanted) + rng.normal(0, 1e-4, 2048)), wanted, 0.02)


def test_float32_in_noise_that_grows(rng):
    steps = np.arange(2**19)
    record = np.cos(0.001 * steps) + 1e-4 * (steps / len(steps)) ** 2 * rng.normal(size=len(steps))
    assert len(sm.find_tones(record.astype("f4"))) == 2


@pytest.mark.parametrize("scale", [1e-300, 1e300, 1e307])
def test_any_scale_and_axes_of_one(scale):
    tones = sm.find_tones(scale * np.cos(0.3 * np.arange(500))[None, :, None], spacing=(1, 2, 3))
    assert tones.frequencies[1] == pytest.approx([0, 0.3 / (4 * np.pi), 0]) and tones.levels / scale == pytest.approx(
        0.5
    )


def test_min_amplitude(rng):
    record = cosines(rng, COUNT, {100.2: 1, 500.3: 0.01}) + rng.normal(0, 0.01, COUNT)
    assert len(sm.find_tones(record)) == 4 and len(sm.find_tones(record, min_amplitude=0.1)) == 2
    with pytest.raises(sm.RecoveryError, match="raise min_amplitude"):
        sm.find_tones(record, min_amplitude=1e-5)


@pytest.mark.parametrize("record", [np.eye(1, 1000)[0], np.eye(1, 1000, 300)[0], np.exp(1j * np.arange(3))])
def test_where_no_tone_stands_out_there_is_a_warning(record):
    with pytest.warns(sm.NotSparseWarning, match="no tone stands out"):
        assert not len(sm.find_tones(record))


@pytest.mark.parametrize(
    ("source", "cure"),
    [
        (np.ones((1000, 2)), r"pick a channel, such as a\[:, 0\]"),
        (np.ones((2, 1000)), r"pick a channel, such as a\[0\]"),
        (np.array([1, np.nan, 2]), "masked_invalid"),
        (np.ma.masked_all(5), "every element"),
    ],
)
def test_what_is_refused_says_what_to_do(source, cure):
    with pytest.raises(ValueError, match=cure):
        sm.find_tones(source)


def test_the_plot_has_the_spectrum_behind_the_tones():
    ax = sm.find_tones(np.cos(0.3 * np.arange(500)), spacing=0.01).plot()
    (spectrum,) = (line for line in ax.lines if line.get_label() == "spectrum")
    assert abs(spectrum.get_xdata()[spectrum.get_ydata().argmax()]) == pytest.approx(30 / (2 * np.pi), abs=0.2)
