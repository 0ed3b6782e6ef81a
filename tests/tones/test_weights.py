"""find_tones with gaps on any axes, and with an error for each sample, against closed forms."""

import warnings
from types import SimpleNamespace

import dask.array
import numpy as np
import pytest

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")
ROWS, COLUMNS = np.indices((60, 50))
KEPT = {
    "3% of a cube": lambda rng: rng.random((30, 31, 32)) < 0.03,
    "all but some pixels": lambda rng: rng.random((60, 50)) > 0.01,
    "a disc": lambda rng: np.hypot(ROWS - 33, COLUMNS - 25) < 24,
    "some columns of a cube": lambda rng: np.repeat(rng.random((16, 16, 1)) < 0.3, 32, 2),
    "a twentieth of one axis": lambda rng: rng.random(8000) < 0.05,
}


def tones_in(rng, shape, count):
    """Apart on the first axis, and in its order."""
    frequencies = rng.uniform(-0.45, 0.45, (count, len(shape)))
    frequencies[:, 0] = 0.05 + 0.4 * (np.arange(count) + rng.uniform(0, 0.3, count)) / count
    return frequencies, rng.uniform(0.3, 1, count) * np.exp(7j * rng.random(count))


def signal_of(shape, poles, amplitudes):
    return np.exp(2j * np.pi * np.tensordot(np.indices(shape), poles, (0, 1))) @ amplitudes


def noise_of(rng, shape):
    return rng.normal(size=(*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


@pytest.mark.parametrize("name", KEPT)
def test_exact_tones(backend, rng, name):
    kept = KEPT[name](rng)
    frequencies, amplitudes = tones_in(rng, kept.shape, 10)
    tones = sm.find_tones(np.ma.masked_where(~kept, signal_of(kept.shape, frequencies, amplitudes))).to_host()
    assert tones.frequencies == pytest.approx(frequencies) and tones.amplitudes == pytest.approx(amplitudes)
    assert tones.steady.all() and tones.threshold < 1e-8


@pytest.mark.parametrize("name", KEPT)
def test_cosines_on_an_offset_in_noise(rng, name):
    kept = KEPT[name](rng)
    frequencies, amplitudes = tones_in(rng, kept.shape, 5)
    values = 4 + 2 * signal_of(kept.shape, frequencies, amplitudes).real + rng.normal(0, 0.1, kept.shape)
    tones = sm.find_tones(np.ma.masked_where(~kept, values), min_amplitude=0.2)
    assert tones.frequencies[6:] * kept.shape == pytest.approx(frequencies * kept.shape, abs=0.05)
    assert tones.amplitudes[5:] == pytest.approx([4, *amplitudes], abs=0.08) and tones.residual < 0.03


@pytest.mark.parametrize("name", KEPT)
def test_the_threshold_covers_what_is_not_listed_and_all_that_is_listed_is_true(rng, name):
    kept = KEPT[name](rng)
    frequencies, sizes = tones_in(rng, kept.shape, 10)[0], np.linspace(2, 12, 10) / kept.sum() ** 0.5
    tones = sm.find_tones(
        np.ma.masked_where(~kept, signal_of(kept.shape, frequencies, sizes) + noise_of(rng, kept.shape))
    )
    are_same = (abs(tones.frequencies[:, None] - frequencies) * kept.shape < 1).all(2)
    assert are_same.any(1).all() and 0 < sizes[~are_same.any(0)].max() < tones.threshold < 1.5 * sizes[-1]


def test_tones_whose_aliases_outweigh_each_of_them(rng):
    kept = rng.random((40, 200)) < 0.08
    frequencies, amplitudes = tones_in(rng, kept.shape, 40)
    frequencies[:, 1] = rng.permutation(np.linspace(-0.45, 0.45, 40))
    amplitudes /= abs(amplitudes)
    tones = sm.find_tones(np.ma.masked_where(~kept, signal_of(kept.shape, frequencies, amplitudes)))
    assert tones.amplitudes == pytest.approx(amplitudes)


@pytest.mark.parametrize("name", ["3% of a cube", "a disc"])
def test_decays_are_fitted_or_warned_of(rng, name):
    kept = KEPT[name](rng)
    (frequencies, amplitudes), rates = tones_in(rng, kept.shape, 2), np.outer([1.5, 0], 1 / np.array(kept.shape))
    values = np.ma.masked_where(~kept, signal_of(kept.shape, frequencies + 0.5j * rates / np.pi, amplitudes))
    tones = sm.find_tones(values, decay=True)
    assert tones.decays == pytest.approx(rates) and tones.amplitudes == pytest.approx(amplitudes)
    with pytest.warns(sm.NotSparseWarning, match="drift or decay"):
        tones = sm.find_tones(values + 0.01 * noise_of(rng, kept.shape))
    assert tones.frequencies * kept.shape == pytest.approx(frequencies * kept.shape, abs=0.2) and not tones.steady[0]


@pytest.mark.parametrize("kept", [(ROWS + COLUMNS) % 2 == 0, ROWS == 7, np.arange(500) % 3 == 0])
def test_gaps_that_make_two_frequencies_the_same_get_a_warning(rng, kept):
    values = signal_of(kept.shape, np.full((1, kept.ndim), 0.113), [1]) + 0.01 * noise_of(rng, kept.shape)
    with pytest.warns(sm.NotSparseWarning, match="hardly better than one at"):
        assert abs(sm.find_tones(np.ma.masked_where(~kept, values)).amplitudes) == pytest.approx([1], abs=0.01)


def test_an_offset_stays_one_where_every_other_sample_is_missing():
    assert sm.find_tones(np.ma.masked_where(ROWS % 2, np.full(ROWS.shape, 3.0))).amplitudes == pytest.approx([3])


def test_a_row_of_lines_does_not_pass_for_one_that_fades_across_a_gap(rng):
    steps = np.arange(4000)
    values = np.exp(-steps / 2000) * np.cos(0.694 * steps) + rng.normal(0, 0.02, 4000)
    with pytest.warns(sm.NotSparseWarning, match="2 of the 2 tones drift"):
        sm.find_tones(np.ma.masked_where(abs(steps - 2000) < 1100, values))


def test_the_sparse_search_allows_for_what_gaps_hide(rng):
    frequencies, amplitudes = tones_in(rng, (48,) * 3, 20)
    values = signal_of((48,) * 3, frequencies, amplitudes) + 0.5 * noise_of(rng, (48,) * 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.NotSparseWarning)
        tones = sm.find_tones(np.ma.masked_where(rng.random(values.shape) > 0.02, values), max_samples=10**5, rng=rng)
    are_found = (48 * abs(tones.frequencies[:, None] - frequencies) < 1).all(2).any(0)
    assert tones.method == "sparse" and 0 < abs(amplitudes[~are_found]).max(initial=0) < tones.threshold


def test_frames_with_gaps_on_two_axes(backend, rng):
    frequencies, amplitudes = np.array([[0.21, -0.13], [0, 0.31]]), [1j, 0.5]
    frames = np.repeat(2 * signal_of(ROWS.shape, frequencies, amplitudes).real[:, None], 3, 1) + 0.2
    gaps = rng.random(frames.shape) < np.array([0.7, 0, 0.1])[:, None]
    tones = sm.find_tones(np.ma.masked_where(gaps, frames), axes=(0, 2)).to_host()
    assert tones.frequencies == pytest.approx(np.array([[[-0.21, 0.13], [0, 0.31], [0, 0]]] * 3), abs=1e-9)
    assert tones.amplitudes == pytest.approx(np.array([[-1j, 0.5, 0.2]] * 3))


@pytest.mark.parametrize("where", ["even", "uneven", "image", "frames"])
def test_errors_weight_the_samples(backend, rng, where):
    """A tenth of the samples are thirty times as noisy, and would hide the tone."""
    shape = {"image": (25, 24), "frames": (2, 600)}.get(where, (600,))
    places = np.sort(rng.uniform(0, 600, 600)) if where == "uneven" else np.indices(shape)[-1]
    options = {"uneven": {"times": places}, "frames": {"axes": 1}}.get(where, {})
    errors = np.where(rng.random(shape) < 0.1, 3, 0.1)
    values = 0.1 * np.cos(2 * np.pi * 0.213 * places) + errors * rng.normal(size=shape)
    tones = sm.find_tones(backend.put(values), noise=backend.put(errors), **options).to_host()
    assert abs(tones.frequencies[..., -1]) * shape[-1] == pytest.approx(0.213 * shape[-1], abs=0.15)
    assert tones.levels.size == 2 and tones.levels == pytest.approx(0.05, abs=0.012)


def test_one_sample_with_a_tiny_error_hides_no_tone(rng):
    errors = np.where(np.arange(300) == 100, 1e-9, 0.3)
    tones = sm.find_tones(np.cos(0.7 * np.arange(300)) + errors * rng.normal(size=300), noise=errors)
    assert tones.amplitudes == pytest.approx([0.5, 0.5], abs=0.1) and tones.threshold > 0.02


def test_three_pixels_hold_no_tone(rng):
    with pytest.warns(sm.NotSparseWarning, match="no tone stands out"):
        assert not sm.find_tones(
            np.ma.masked_where((ROWS != COLUMNS) | (ROWS > 2), rng.normal(size=ROWS.shape))
        ).frequencies.any()


def test_errors_that_are_all_alike_change_nothing_and_infinite_ones_are_gaps(rng):
    values = np.cos(0.7 * np.arange(300)) + rng.normal(0, 0.1, 300)
    assert np.array_equal(sm.find_tones(values, noise=[0.1] * 300).amplitudes, sm.find_tones(values).amplitudes)
    values[gaps := rng.random(300) < 0.2] = np.nan
    masked = sm.find_tones(np.ma.masked_invalid(values), noise=np.where(gaps, np.nan, 2))
    assert masked.amplitudes == pytest.approx([0.5, 0.5], abs=0.03)
    assert sm.find_tones(values, noise=np.where(gaps, np.inf, 2)).amplitudes == pytest.approx(masked.amplitudes)


@pytest.mark.parametrize(
    ("noise", "options", "error", "message"),
    [
        (np.ones(99), {}, ValueError, "one error for each sample"),
        (np.arange(100), {}, ValueError, "noise of sample 0 is 0"),
        (np.where(np.arange(100) == 7, np.nan, 1), {}, ValueError, "noise of sample 7 is nan"),
        (np.ones(100) * 1j, {}, TypeError, "real numbers"),
        (np.full(100, np.inf), {}, ValueError, "every element"),
        (np.arange(1, 101), {"max_samples": 50}, ValueError, "raise max_samples"),
    ],
)
def test_bad_errors_are_refused(noise, options, error, message):
    with pytest.raises(error, match=message):
        sm.find_tones(np.cos(np.arange(100)), noise=noise, **options)


def test_the_masks_of_other_libraries_are_never_ignored():
    gaps = np.arange(1000) % 50 < 5
    values = np.where(gaps, 3.0, np.cos(0.46 * np.arange(1000)))

    class WithAMask(np.ndarray):  # as Astropy's `Masked` is
        mask, unmasked = gaps, values

    for foreign in values.view(WithAMask), SimpleNamespace(data=values, mask=gaps):
        assert sm.find_tones(foreign).amplitudes == pytest.approx([0.5, 0.5])
        with pytest.raises(ValueError, match="masked elements"):
            sm.fft(foreign)
    for call in sm.fft, sm.find_tones:
        with pytest.raises(ValueError, match="once the whole array is loaded"):
            call(dask.array.ma.masked_array(dask.array.from_array(values), gaps))
