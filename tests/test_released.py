"""What earlier releases wrote still opens. Each file in data/ came from the release with its format version."""

import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import smfft_gpu as sm

DATA = Path(__file__).parent / "data"
FIRST, SECOND, THIRD, FOURTH = (DATA / f"version-{number}" for number in (1, 2, 3, 4))
LEAN = {"nonnegative": False, "noise": 0, "preset": "lean"}


def test_version_1_files_still_open():
    spectrum, tones = sm.load(FIRST / "spectrum.npz"), sm.load(FIRST / "tones.npz")
    assert spectrum.indices.tolist() == [[-3, 0], [3, 0]] and spectrum.values == pytest.approx([16j, -16j])
    assert (spectrum.shape, spectrum.centered, spectrum.sign, spectrum.method) == ((8, 4), True, 1, "dense")
    assert spectrum.evaluate([[1 / 12, 0]]) == pytest.approx([1])
    assert tones.frequencies[:, 0] == pytest.approx([123.4]) and tones.amplitudes == pytest.approx([2j])
    assert (tones.shape, tones.spacing) == ((4000,), (0.001,))
    assert (tones.steady.tolist(), tones.decays.tolist()) == ([True], [[0]]) and tones.levels == pytest.approx([2])
    assert spectrum.verified == "full"


def test_version_2_files_still_open():
    spectrum, tones = sm.load(SECOND / "spectrum.npz"), sm.load(SECOND / "tones.npz")
    assert spectrum.indices.tolist() == [[0], [2**17]] and spectrum.values == pytest.approx([2, 1])
    assert (spectrum.method, spectrum.verified) == ("sparse", "full")
    assert tones.frequencies[:, 0] == pytest.approx([123.4, 300]) and tones.steady.tolist() == [True, False]
    assert tones.decays[:, 0] == pytest.approx([0, 0.5]) and tones.levels == pytest.approx([2, 0.4955], abs=1e-4)
    slices = sm.load(SECOND / "slices.npz")
    assert slices.frequencies().tolist() == [[0, -0.5], [1, 0]] and slices.evaluate([[0.5, 0.25]]) == pytest.approx([2])


def test_version_3_files_still_open():
    half = sm.load(THIRD / "half.npz")
    assert half.shape == (2, 5) and half.frequencies().tolist() == [[0, 0.5], [1, 0.25]]
    assert half.evaluate([[0, 1 / 8], [0.5, 0.25]]) == pytest.approx([-1, -2])
    fit = sm.load(THIRD / "surrogate.npz")  # of 3 + x y, and y
    assert fit([0.5, 3]) == pytest.approx([4.5, 3]) and fit.variance == pytest.approx([16 / 9, 4 / 3])
    assert fit.runs[0].shape == fit.runs[1].shape == (16, 2) and fit.error.shape == (2,)


def test_tones_from_before_version_4_say_how_they_were_checked():
    whole, sparse = sm.load(THIRD / "tones-whole.npz"), pickle.loads((THIRD / "tones-sparse.pickle").read_bytes())
    assert (whole.method, whole.verified, sparse.method, sparse.verified) == ("dense", "full", "sparse", "sampled")
    assert whole.frequencies[:, 0] == pytest.approx([0.1]) == sparse.frequencies[:, 0]


def test_version_4_files_still_open():
    frames, tones = sm.load(FOURTH / "frames.npz"), sm.load(FOURTH / "tones.npz")
    assert frames.counts.tolist() == [1, 2] and frames[1].frequencies[:, 0] == pytest.approx([-20, 0, 20])
    assert frames.amplitudes == pytest.approx(np.array([[0.5, 0], [3, 0.5]])) and frames.spacing == (0.01,)
    assert (tones.method, tones.verified) == ("sparse", "full") and tones.frequencies[:, 0] == pytest.approx([0.1])


def test_pickled_results_still_open():
    kept = pickle.loads((FIRST / "objects.pickle").read_bytes())
    assert kept["sparse"].values == pytest.approx([2, 1]) and "verified='sampled'" in repr(kept["sparse"])
    assert kept["dense"].todense().tolist() == [[10, -2], [-4, 0]] and kept["dense"].verified == "full"
    assert isinstance(kept["tones"], sm.Tones) and kept["tones"].frequencies[:, 0] == pytest.approx([0.1])
    assert kept["tones"].steady.all() and "1 tones" in repr(kept["tones"])
    assert kept["error"].partial.values == pytest.approx([1, -1])
    assert sm.recover(kept["array sampler"]).values == pytest.approx([2, 1])
    assert kept["host sampler"](np.ones((2, 1))).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("folder", "name", "shape", "options"),
    [
        (FIRST, "positive", (464,) * 3, {}),
        (FIRST, "noisy", (1000, 2000), {"nonnegative": False, "noise": 0.01, "min_amplitude": 0.5}),
        (FIRST, "on-grid", (2**20,), {"on_grid": True, "nonnegative": False}),
        (SECOND, "lean", (464,) * 3, LEAN),
        (SECOND, "lean-bits", (2,) * 14, {"on_grid": True, **LEAN}),
    ],
)
def test_samples_measured_for_a_released_plan(backend, folder, name, shape, options):
    kept = np.load(folder / f"plan-{name}.npz")
    for plan in pickle.loads((folder / f"plan-{name}.pickle").read_bytes()), sm.Plan(shape, 10, rng=7, **options):
        spectrum = plan.recover(kept["samples"]).to_host()
        np.testing.assert_array_equal(spectrum.indices, kept["indices"])
        np.testing.assert_allclose(spectrum.values, kept["values"], atol=3e-3 if options.get("noise") else 1e-10)


@pytest.mark.parametrize("name", ["cpu", "numpy"])
@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=lambda folder: folder.name)
def test_plans_keep_their_points_to_the_bit(folder, name):
    for line in (folder / "points.jsonl").read_text().splitlines():
        shape, options, count, digest = json.loads(line)
        points = sm.Plan(shape, backend=name, **options).points
        assert (len(points), hashlib.sha256(points.tobytes()).hexdigest()[:16]) == (count, digest), line
