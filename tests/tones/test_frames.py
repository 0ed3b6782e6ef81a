"""find_tones on frames, and on several axes, against closed forms."""

import pickle
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from false_tones import frames_of_noise, frames_with_tones
from frames import Frames
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from optional import h5py
from problems import gaussian_noise, on_host

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")
STEPS = np.arange(1000)
FIELDS = "frequencies", "amplitudes", "levels", "steady", "decays", "counts", "threshold", "residual"


def assert_same(got, want, tolerance=1e-9):
    for name in FIELDS:
        np.testing.assert_allclose(on_host(getattr(got, name)), on_host(getattr(want, name)), tolerance, tolerance)


@pytest.mark.parametrize(
    ("shape", "decibels", "dtype"),
    [
        ((1024,), 30, "f4"),
        ((1009,), 10, "f8"),
        ((2**16,), -10, "c8"),
        ((2**17,), 0, "f4"),
        ((96, 75), 0, "f4"),
        ((64, 48, 8), -5, "c8"),
        ((12, 10, 9, 64), 10, "c16"),
    ],
    ids=str,
)
def test_each_frame_lists_its_tones_at_the_bound(backend, rng, shape, decibels, dtype):
    truth = Frames.draw(rng, 24 if np.prod(shape) < 10**4 else 6, shape, 3, decibels, dtype)
    tones = sm.find_tones(backend.put(truth.array), axes=range(1, truth.array.ndim))
    assert isinstance(tones.counts, backend.xp.ndarray) and tones.backend == backend.name
    tones = tones.to_host()
    assert (tones.counts == 3).all() and tones.steady.all() and (np.diff(tones.levels) <= 0).all()
    assert np.sqrt(np.mean(truth.errors_over_bound(tones.frequencies) ** 2)) < 1.5
    assert (abs(np.sort(tones.levels) - np.sort(abs(truth.amplitudes))).max(1) < tones.threshold).all()
    assert (tones.threshold < tones.levels[:, -1]).all()
    assert np.mean(tones.residual) == pytest.approx((1 + 10 ** (decibels / 10)) ** -0.5, rel=0.2)


@given(
    shape=st.lists(st.integers(9, 40), min_size=1, max_size=3),
    real=st.booleans(),
    seed=st.integers(0, 2**32),
    data=st.data(),
)
def test_an_exact_tone_on_any_axes_in_any_order(backend, shape, real, seed, data):
    rng, axes = np.random.default_rng(seed), data.draw(st.permutations(range(len(shape) + 1)))[:-1]
    frequencies, spacing = (
        rng.uniform(0.2, 0.3, len(shape)) * rng.choice([-1, 1], len(shape)),
        rng.uniform(1, 2, len(shape)),
    )
    frames = np.multiply.outer([1j, 2], np.exp(2j * np.pi * np.tensordot(frequencies, np.indices(shape), 1)))
    array = np.moveaxis(frames.real if real else frames, range(1, frames.ndim), axes)
    tones = sm.find_tones(backend.put(array), axes=axes, spacing=spacing).to_host()
    sign = np.sign(frequencies[-1]) if real else 1
    assert tones.shape == tuple(shape) and tones.frequencies[:, 0] == pytest.approx(
        np.tile(sign * frequencies / spacing, (2, 1))
    )
    assert tones.amplitudes[:, 0] == pytest.approx(np.array([1j * sign, 2]) / (1 + real))


def test_odd_frames_spoil_no_others_and_get_one_warning_of_each_kind(backend, rng):
    array = Frames.draw(rng, 12, (1000,), 3, 30, "f4").array
    array[1], array[2:4], array[4], array[5] = 0, rng.normal(size=(2, 1000)), array[4] * 1e-20, array[5] * 1e37
    array[6:9] = np.cos(0.7 * STEPS) * np.exp(-STEPS / 500)
    with pytest.warns(sm.NotSparseWarning) as caught:
        tones = sm.find_tones(backend.put(array.reshape(3, 4, -1)), axes=-1, top=4).to_host()
    assert [str(each.message)[:55] for each in caught] == [
        "in 3 of the 12 frames, first in frame (1, 2), some tone",
        "in 2 of the 12 frames, first in frame (0, 2), most of t",
    ]
    assert tones.frequencies.shape == (3, 4, 4, 1) and tones.counts.ravel().tolist() == [
        3,
        0,
        0,
        0,
        3,
        3,
        1,
        1,
        1,
        3,
        3,
        3,
    ]
    spare = np.arange(4) >= tones.counts[..., None]
    assert np.array_equal(np.isnan(tones.frequencies[..., 0]), spare) and not tones.amplitudes[spare].any()
    assert 1e36 < tones.levels[1, 1, 0] < 2e37 and tones.threshold[1, 1] > 1e33


def test_a_frame_is_what_it_would_be_alone(backend, rng):
    array = Frames.draw(rng, 4, (1000,), 3, 30, "f8").array + 5 + (-1.0) ** STEPS
    tones = sm.find_tones(backend.put(array), axes=1, spacing=0.3)
    assert len(tones) == len(list(tones)) == 4 and tones[1:3].counts.shape == (2,) and tones[..., -1].shape == (1000,)
    own, alone = tones[2].to_host(), sm.find_tones(backend.put(array[2]), spacing=0.3).to_host()
    assert len(own) == 8 and (own.threshold, own.verified) == (pytest.approx(alone.threshold), "full")
    assert own.frequencies == pytest.approx(alone.frequencies) and own.amplitudes == pytest.approx(alone.amplitudes)


def test_top_leaves_the_others_to_the_threshold_and_they_bend_no_tone(rng):
    """Orbits of the Henon map have hundreds of harmonics."""
    z, turn = rng.uniform(0.02, 0.25, 40) + 0j, np.exp(2j * np.pi * 0.168)
    orbits = np.array([z := turn * (z - 1j * z.real**2) for _ in range(20_000)]).T
    steps = np.arange(1, 20_000) / 20_000
    tunes = np.average(np.angle(orbits[:, 1:] / orbits[:, :-1]), 1, np.exp(-1 / (steps * (1 - steps)))) / (2 * np.pi)
    tones = sm.find_tones(orbits[:, :1024], axes=-1, top=3)
    assert np.median(abs(tones.frequencies[:, 0, 0] - tunes)) < 1e-10 and (tones.counts == 3).all()
    assert (tones.threshold < tones.levels[:, 2]).all() and (
        tones.threshold > tones.residual * tones.levels[:, 0] / 2
    ).all()


def test_the_top_of_a_comb(rng):
    sizes = np.r_[np.ones(60), 2, np.ones(39)]
    comb = np.cos(2 * np.pi * np.outer(STEPS, 20.3 + 4 * np.arange(100)) / 1000 + rng.uniform(0, 7, 100)) @ sizes
    tones = sm.find_tones(comb + rng.normal(0, 0.01, (2, 1000)), axes=1, top=1)
    assert 1000 * tones.frequencies == pytest.approx(260.3, abs=0.01) and tones.threshold == pytest.approx(
        0.5, rel=0.01
    )


def test_decays_gaps_and_few_cycles_in_frames(backend, rng):
    waves = np.exp(-np.outer([0, 4, 0], STEPS) / 1000) * np.cos(0.7 * STEPS)
    waves[2] = abs(np.sin(2.4 * np.pi * STEPS / 1000)) + rng.normal(0, 0.01, 1000)
    tones = sm.find_tones(backend.put(waves), axes=1, spacing=1e-3, decay=True, top=3).to_host()
    assert tones.decays[:2, 0, 0] == pytest.approx([0, 4]) and tones.amplitudes[:2, 0] == pytest.approx(0.5)
    assert tones.frequencies[2, :, 0] == pytest.approx([0, 2.4, 4.8], abs=0.05)
    gaps = np.array([rng.random(1000) < 0.3, STEPS < 0, STEPS >= 0])
    tones = sm.find_tones(np.ma.masked_where(gaps, waves[[0, 0, 0]]), axes=1).to_host()
    assert tones.amplitudes[:, 0] == pytest.approx([0.5, 0.5, 0]) and tones.threshold[2] == np.inf


def test_max_frequency_and_min_amplitude(rng):
    array = np.cos(np.outer(STEPS, [0.3, 2, 1])) @ [1, 1, 0.01] + rng.normal(0, 0.01, (3, 1000))
    tones = sm.find_tones(array, axes=1, max_frequency=0.2, min_amplitude=0.1)
    assert 2 * np.pi * tones.frequencies == pytest.approx(0.3, abs=1e-4) and (tones.threshold < 0.1).all()
    with pytest.raises(sm.RecoveryError, match=r"in 3 of the 3 frames.*raise min_amplitude") as caught:
        sm.find_tones(array, axes=1, min_amplitude=1e-5)
    assert (caught.value.partial.counts == 3).all()


@pytest.mark.parametrize("options", [{}, {"min_amplitude": 0.05}])
@pytest.mark.parametrize("clutter", [0, 60])
def test_targets_in_a_radar_cube(rng, clutter, options):
    shape = 128, 64, 8
    targets = np.c_[rng.uniform(0.05, 0.45, 4), [-0.31, -0.05, 0.13, 0.4], rng.uniform(-0.4, 0.4, 4)]
    still = np.c_[rng.uniform(0, 0.5, clutter), np.full(clutter, 0.002), rng.uniform(-0.5, 0.5, clutter)]
    waves = [
        np.exp(2j * np.pi * np.outer(rates, np.arange(n)))
        for rates, n in zip(np.r_[targets, still].T, shape, strict=True)
    ]
    sizes = np.r_[1, 0.3, 0.1, 0.07, gaussian_noise(rng, clutter, 0.4)]
    cube = np.einsum("k,ka,kb,kc->abc", sizes, *waves, optimize=True) + gaussian_noise(rng, shape, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if clutter else "error", sm.NotSparseWarning)
        found = sm.find_tones(cube.astype("c8"), **({} if clutter else options)).frequencies
    moving = found[abs(found[:, 1]) > 2 / 64]
    assert moving[np.argsort(moving[:, 1])] * shape == pytest.approx(targets * shape, abs=0.2)


def test_no_chance_peak_keeps_a_cube_from_a_min_amplitude_that_its_noise_allows(rng):
    cubes = rng.standard_normal((64, 256, 128, 16), "f4").view("c8") * np.float32(0.5**0.5)
    cubes += np.exp(1j * np.tensordot([0.7, 0.3, 2], np.indices(cubes.shape[1:]), 1))
    tones = sm.find_tones(cubes, axes=(1, 2, 3), min_amplitude=0.025)
    assert np.all(tones.counts == 1) and tones.threshold.max() <= 0.025


def test_a_tone_that_decays_on_two_axes(backend, rng):
    rows, columns = np.ogrid[:100, :80]
    image = 2 * np.exp((0.8j - 0.1) * rows + (0.6j - 0.04) * columns) + np.exp(1.5j * rows - 2j * columns)
    tones = sm.find_tones(backend.put(image), decay=True).to_host()
    assert tones.decays == pytest.approx(np.array([[0.1, 0.04], [0, 0]])) and tones.amplitudes == pytest.approx([2, 1])
    with pytest.warns(sm.NotSparseWarning, match="1 of the 2 tones"):
        tones = sm.find_tones(backend.put(image + gaussian_noise(rng, image.shape, 0.01))).to_host()
    assert tones.levels == pytest.approx([np.sqrt(4 / 8000 / np.expm1(-0.2) / np.expm1(-0.08)), 1], rel=0.15)


@pytest.mark.parametrize("colour", ["white", "pink", "a resonance", "a low pass"])
def test_false_tones_are_no_commoner_than_failure_probability(rng, colour):
    with pytest.warns(sm.NotSparseWarning):
        assert frames_with_tones(frames_of_noise(rng, colour, 3000, (1024,), "f4"), 0.01) <= 30


def test_overlapping_views_maps_and_lazy_arrays(rng, tmp_path):
    record = np.rint(9000 * np.cos((0.6 + 2e-8 * np.arange(2**16)) * np.arange(2**16)) + rng.normal(0, 90, 2**16))
    view = sliding_window_view(record.astype(">i2"), 512)[::16]
    want = sm.find_tones(np.array(view, "i2"), axes=1, top=1)
    assert 2 * np.pi * want.frequencies[:, 0, 0] == pytest.approx(
        0.6 + 4e-8 * (255.5 + 16 * np.arange(len(view))), abs=1e-4
    )
    np.save(tmp_path / "frames.npy", view.T)
    assert_same(sm.find_tones(view, axes=1, top=1), want)
    assert_same(sm.find_tones(np.load(tmp_path / "frames.npy", mmap_mode="r"), axes=0, top=1), want, 1e-4)
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        assert_same(sm.find_tones(file.create_dataset("x", data=view), axes=1, top=1), want)


def test_memory_and_the_work_of_python_do_not_grow_with_overlapping_frames(rng):
    record, peaks, calls = np.cos(0.3 * np.arange(44_000)) + rng.normal(0, 0.01, 44_000), [], []
    for count in 4000, 40_000:
        view, entered = sliding_window_view(record, 2048)[:count], []
        sm.find_tones(view, axes=1, top=1, backend="cpu")
        tracemalloc.start()
        sys.setprofile(lambda frame, event, _, entered=entered: event == "call" and entered.append(1))
        sm.find_tones(view, axes=1, top=1, backend="cpu")
        sys.setprofile(None)
        peaks.append(tracemalloc.get_traced_memory()[1] / view.nbytes), calls.append(len(entered) / count)
        tracemalloc.stop()
    assert peaks[1] < 0.05 and max(calls) < 1


def test_they_are_saved_pickled_shown_and_drawn(backend, rng, tmp_path):
    tones = sm.find_tones(backend.put(Frames.draw(rng, 6, (500,), 2, 30, "f4").array.reshape(2, 3, -1)), axes=2, top=3)
    tones.save(tmp_path / "frames.npz")
    for again in sm.load(tmp_path / "frames.npz"), pickle.loads(pickle.dumps(tones)):
        assert_same(again, tones, 0)
        assert len(again[1, 2]) == 4 and (again.shape, again.spacing, again.backend) == ((500,), (1.0,), backend.name)
    assert repr(tones).startswith("FrameTones((2, 3) frames of (500,), with 2 tones each")
    frames, frequencies = tones.plot().collections[0].get_offsets().T
    assert sorted(frames) == sorted([*range(6)] * 2)
    assert sorted(frequencies) == sorted(on_host(tones.frequencies)[..., :2, 0].ravel())


def with_nan(shape, place):
    array = np.ones(shape)
    array[place] = np.nan
    return array


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        (np.ones((9, 9)), {"axes": 2}, ValueError, "from -2 to 1"),
        (np.ones((9, 9)), {"axes": (1, -1)}, ValueError, "different"),
        (np.ones((9, 9)), {"axes": ()}, ValueError, "one or more"),
        (np.ones((9, 9)), {"axes": 1.0}, TypeError, "an axis must be an integer"),
        (np.ones((9, 9)), {"axes": 1, "top": 0}, ValueError, "top must be at least 1"),
        (np.ones((9, 9)), {"axes": 1, "top": 10**9}, ValueError, "at most 1024 tones, and top"),
        (np.ones((9, 9)), {"axes": 1, "spacing": (1, 2)}, ValueError, "each of the 1 axes"),
        (np.ones((9, 9)), {"axes": 1, "times": np.arange(9)}, ValueError, "leave it out"),
        (np.ones((9, 9)), {"axes": 1, "max_samples": 80}, ValueError, "leave out max_samples"),
        (np.ones((900, 2)), {"axes": 1}, ValueError, "too short"),
        (np.ones((2,) * 9), {"axes": range(8)}, ValueError, "up to 7 axes"),
        (np.cos, {"axes": 0, "shape": 100}, ValueError, "sampler"),
        (with_nan((9000, 500), (8765, 3)), {"axes": 1}, ValueError, "frame 8765 has NaN.*masked_invalid"),
        (with_nan((3, 50, 4), (2, 9, 1)), {"axes": 1}, ValueError, r"frame \(2, 1\) has NaN"),
    ],
)
def test_what_is_refused_names_the_cause(source, options, error, message):
    with pytest.raises(error, match=message):
        sm.find_tones(source, **options)


@pytest.mark.parametrize("frequency", [(0.5, 0.012), (0.49, 0), (0.005, 0.495)])
def test_a_peak_on_its_own_mirror_image_counts_once(backend, rng, frequency):
    rows, columns = grid = np.indices((50, 61))
    image = np.cos(2 * np.pi * np.tensordot(frequency, grid, 1) + 1) * np.exp(-columns / 30)
    image += 0.01 * rng.normal(size=rows.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.NotSparseWarning)
        tones = sm.find_tones(backend.put(image)).to_host()
    waves = np.exp(2j * np.pi * np.tensordot(tones.frequencies, grid, 1))
    left = np.linalg.norm(image - np.tensordot(tones.amplitudes, waves, 1)) / np.linalg.norm(image)
    assert not tones.steady.all() and left < 1 and tones.residual == pytest.approx(left, abs=0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_silence_with_gaps_or_at_uneven_times_has_no_tones(rng):
    assert len(sm.find_tones(np.ma.masked_where(STEPS % 50 < 3, 0.0 * STEPS))) == 0
    assert len(sm.find_tones(0.0 * STEPS, times=np.sort(rng.random(1000)))) == 0


def test_sidebands_that_are_left_out_make_no_tone_unsteady(backend):
    """Orbits of Hénon's map, beside a resonance: each harmonic has others under a bin away."""
    z, turn = np.linspace(0.17, 0.18, 40) + 0j, np.exp(2j * np.pi * 0.168)
    orbits = np.array([z := turn * (z - 1j * z.real**2) for _ in range(1024)]).T
    tones = sm.find_tones(backend.put(orbits), axes=1, top=3).to_host()
    assert tones.steady[tones.frequencies[..., 0] != 0].all() and (abs(tones.frequencies[:, 0] - 1 / 6) < 1e-3).all()


def test_a_faint_decay_beside_a_stronger_one(backend, rng):
    poles = np.array([-2j * np.pi * 229.4, -2j * np.pi * 111.4]) - 54
    clean = np.exp(np.outer(np.arange(2**14) / 2**14, poles)) @ [0.38, 0.17]
    tones = sm.find_tones(backend.put(clean + gaussian_noise(rng, (12, 2**14), 0.1)), axes=1, decay=True).to_host()
    assert (tones.counts == 2).all() and abs(2**14 * tones.frequencies[..., 0] - [-229.4, -111.4]).max() < 4
