import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
import zarr
from optional import h5py
from recordings import AUDIO, RADIO, RATE, TIME
from scipy.io import wavfile

import smfft_gpu as sm
from smfft_gpu._cli import analyze


def as_pairs(dtype):
    parts = RADIO.view(float)
    if np.dtype(dtype).kind == "f":
        return parts.astype(dtype)
    return np.rint((parts + (np.dtype(dtype).kind == "u")) * 2.0 ** (8 * np.dtype(dtype).itemsize - 1)).astype(dtype)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
def test_wav(expect_tones, subtype, container):
    samples = AUDIO + (subtype == "PCM_U8") / 256  # libsndfile rounds 8-bit samples down
    soundfile.write("prise n°1 é.WAV", np.stack([0 * AUDIO, samples], 1), RATE, subtype, format=container)
    expect_tones("prise n°1 é.WAV", "--channel", 1)


def test_the_default_channel_is_announced(smfft):
    soundfile.write("a.wav", np.stack([AUDIO, 0 * AUDIO], 1), RATE)
    printed = smfft("tones", "a.wav")
    assert "channel 0 of 2" in printed.err and "Hz" in printed.out
    assert float(printed.out.splitlines()[1].split()[0]) == pytest.approx(440.03)


@pytest.mark.parametrize(
    ("name", "stored"),
    [("complex64", "<f4"), ("cf64_be", ">f8"), ("int16", "<i2"), ("cs16", "<i2"), ("cu8", "u1"), ("ci8", "i1")],
)
def test_raw_iq(expect_tones, name, stored):
    as_pairs(stored).tofile("capture.IQ")
    expect_tones("capture.IQ", "--dtype", name, "--rate", "8e3", second=-1234.5)


@pytest.mark.parametrize("opened", ["r.sigmf-meta", "r.sigmf-data", "R É.SIGMF-META", "r.SIGMF"])
def test_sigmf(expect_tones, tmp_path, opened):
    as_pairs("<i2").tofile("r.sigmf-data")
    meta = sigmf.SigMFFile(data_file="r.sigmf-data", global_info={"core:datatype": "ci16_le", "core:sample_rate": RATE})
    meta.add_capture(0)
    meta.tofile("r.sigmf-meta")
    with tarfile.open("r.SIGMF", "w") as archive:
        for part in ("meta", "data"):
            archive.add(f"r.sigmf-{part}", f"r/r.sigmf-{part}")
            (tmp_path / f"R É.SIGMF-{part.upper()}").write_bytes((tmp_path / f"r.sigmf-{part}").read_bytes())
    expect_tones(opened, second=-1234.5)


@pytest.mark.parametrize(("name", "stored"), [("rf32_le", "<f4"), ("ri16_be", ">i2")])
def test_sigmf_with_i_and_q_in_two_channels(smfft, expect_tones, tmp_path, name, stored):
    as_pairs(stored).tofile("r.sigmf-data")
    meta = {"global": {"core:datatype": name, "core:sample_rate": RATE, "core:num_channels": 2}, "captures": []}
    (tmp_path / "r.sigmf-meta").write_text(json.dumps(meta))
    expect_tones("r.sigmf-meta", "--iq", second=-1234.5)
    meta["global"]["core:datatype"] = name.replace("r", "c")
    (tmp_path / "r.sigmf-meta").write_text(json.dumps(meta))
    assert "complex already" in smfft("tones", "r.sigmf-meta", "--iq", status=1).err


@pytest.mark.parametrize("words", ["a.wav --dataset x", "a.npy --decimal comma", "a.zarr --dataset x"])
def test_no_option_is_ignored_in_silence(smfft, words):
    soundfile.write("a.wav", AUDIO, RATE)
    np.save("a.npy", AUDIO)
    zarr.save_array("a.zarr", AUDIO)
    assert re.search(f"{words.split()[1]} .*ignored", smfft("tones", *words.split()).err)


def test_npy_and_hdf5(expect_tones, smfft):
    columns = np.stack([0 * AUDIO, AUDIO], 1)
    with open("a b.NPY", "wb") as file:
        np.save(file, columns)
    expect_tones("a b.NPY", "--channel", 1, "--rate", RATE)
    with h5py.File("é.H5", "w") as file:
        file.create_dataset("run/mono", data=AUDIO).attrs["sample_rate"] = RATE
        file.create_dataset("stereo", data=columns, chunks=(9000, 2))
    expect_tones("é.H5", "--dataset", "/run/mono")
    expect_tones("é.H5", "--dataset", "stereo", "--channel", 1, "--rate", RATE)
    assert "run/mono, stereo" in smfft("tones", "é.H5", status=1).err


def test_a_zarr_group(expect_tones):
    zarr.save_group("é a.ZARR", only=AUDIO)
    expect_tones("é a.ZARR", "--rate", RATE)


def test_fft_table_json_and_files(smfft, tmp_path):
    rows, columns = np.ogrid[:400, :500]
    image = 2 + np.sin(2 * np.pi * (3 * rows / 400 + 50 * columns / 500))
    np.save("a.npy", image)
    found = json.loads(smfft("fft", "a.npy", "--json", "--norm", "forward", "--out", "s.npz", "--plot", "s.PNG").out)
    listed = sorted(zip(found["indices"], found["frequencies"], found["magnitudes"], found["phases"], strict=True))
    assert [row[:2] for row in listed] == [([0, 0], [0, 0]), ([3, 50], [0.0075, 0.1]), ([397, 450], [-0.0075, -0.1])]
    np.testing.assert_allclose([row[2:] for row in listed], [[2, 0], [0.5, -np.pi / 2], [0.5, np.pi / 2]], atol=1e-9)
    np.testing.assert_allclose(sm.load("s.npz").todense(), np.fft.fftn(image, norm="forward"), atol=1e-12)
    assert (tmp_path / "s.PNG").read_bytes().startswith(b"\x89PNG")
    table = smfft("fft", "a.npy", "--top", 1).out
    assert "400000" in table and "1 of 3 shown" in table


def test_offset_and_nyquist_are_listed_once(smfft):
    np.save("a.npy", -1 + 0.5 * (-1.0) ** np.arange(50_000))
    found = json.loads(smfft("tones", "a.npy", "--json", "--rate", 44100).out)
    assert found["frequencies"] == [0, 22050] and found["magnitudes"] == pytest.approx([1, 0.5])
    assert np.abs(found["phases"]) == pytest.approx([np.pi, 0])


def test_fft_of_a_recording_points_to_tones(smfft):
    soundfile.write("a.wav", AUDIO, RATE)
    printed = smfft("fft", "a.wav")
    assert "smfft tones" in printed.err and "440" in printed.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.npy", "no such file"),
        ("empty.wav", "empty"),
        ("notes.bin", "unknown"),
        ("notes.txt", "no column of numbers"),
        (".", "folder"),
        ("cut.npy", "truncated"),
        ("cut.h5", "truncated"),
        ("text.wav", "not a valid WAV"),
        ("notes.txt --dtype complex64", "truncated"),
        ("notes.txt --dtype banana", "banana"),
        ("objects.npy", "pickled"),
        ("objects.zarr", "pickled"),
        ("words.npy", "numbers"),
        ("nan.npy", "NaN"),
        ("alone.sigmf-data", "alone.sigmf-meta"),
        ("broken.sigmf-meta", "not a valid SigMF"),
        ("a.wav --channel 1", "channel"),
        ("a.wav --iq", "two real channels"),
        ("a.cs16 --iq", "complex already"),
        ("numbers.dat", "--dtype"),
        ("a.wav --start 13", "12.5 s"),
        ("a.wav --duration 1e-9", "shorter than one sample"),
        ("text.flac", "not a valid sound"),
        ("text.npz", "not a valid .npz"),
        ("text.mat", "not a valid MATLAB"),
        ("a.wav --dtype int16", "--dtype"),
        ("a.wav --out a.wav", "input"),
        ("a.wav --out nowhere/a.npz", "folder"),
    ],
)
def test_a_bad_file_gets_one_line(smfft, tmp_path, words, message):
    soundfile.write("a.wav", AUDIO, RATE, "PCM_24")
    for name, array in {"a": AUDIO, "objects": np.array([{}]), "words": np.array(["a"]), "nan": AUDIO * np.nan}.items():
        np.save(name, array)
    with h5py.File("a.h5", "w") as file:
        file["a"] = AUDIO
    (tmp_path / "objects.zarr").mkdir()
    contents = {f"cut.{kind}": (tmp_path / f"a.{kind}").read_bytes()[:50_000] for kind in ("npy", "h5")}
    contents |= dict.fromkeys(
        [
            "notes.txt",
            "notes.bin",
            "text.wav",
            "text.flac",
            "text.npz",
            "text.mat",
            "alone.sigmf-data",
            "broken.sigmf-meta",
        ],
        b"some words.",
    )
    contents |= dict.fromkeys(["numbers.dat", "a.cs16"], AUDIO.astype("f4").tobytes())
    contents |= {"empty.wav": b"", "objects.zarr/.zarray": b'{"filters": [{"id": "pickle"}]}'}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    for command in ("fft", "tones"):
        printed = smfft(command, *words.split(), status=1)
        assert message in printed.err and printed.err.count("\n") == 1 and not printed.out
        assert not re.search(r"Error|Errno|numpy|dtype [<|]|Path\(|<class|array\(", printed.err)


def test_a_bad_option_gets_one_line(smfft):
    assert smfft("tones", "a.wav", "--rate", "-5", status=2).err.count("\n") == 1


def test_info_and_demo(smfft):
    lines = smfft("info").out.splitlines()
    assert "cpu    works" in lines and "numpy  works" in lines
    assert lines[1] == "cuda   works" or "pip install" in lines[1]
    rows = [line[16:].split() for line in smfft("demo", "--side", 40, "--sparsity", 10).out.splitlines()[3:]]
    assert [float(row[0]) < 2e-3 for row in rows] == [True] * 3 and rows[2][1] == "64,000"
    assert all(0 < float(own) < float(whole) for _, _, own, whole, *_ in rows[:2])


def test_fft_says_which_check_ran(smfft):
    record = np.cos(2 * np.pi * np.arange(2**20) / 8)
    np.save("clean.npy", record)
    assert "verified: sampled" in smfft("fft", "clean.npy").out
    assert json.loads(smfft("fft", "clean.npy", "--verify", "full", "--json").out)["verified"] == "full"
    record[123_456] = np.nan
    np.save("spoilt.npy", record)
    assert "NaN" in smfft("fft", "spoilt.npy", "--verify", "full", status=1).err


def test_the_table_and_the_warning_count_each_unsteady_cosine_once(smfft, tmp_path):
    fading = np.cos(2 * np.pi * 2000.3 * TIME) * np.exp(-TIME / 2)
    np.save("a.npy", AUDIO + fading)
    printed = smfft("tones", "a.npy", "--rate", RATE, "--plot", "a.svg")
    rows = [line.split() for line in printed.out.splitlines()[1:4]]
    assert [(round(float(row[0])), row[-1]) for row in rows] == [(440, "yes"), (2000, "no"), (1234, "yes")]
    assert float(rows[1][-2]) == pytest.approx(np.sqrt(2 * np.mean(fading**2)), rel=0.03)
    assert "1 of the 3 tones" in printed.err and "--decay" in printed.err and "--start" in printed.err
    assert "spectrum" in (picture := (tmp_path / "a.svg").read_text()) and "not steady" in picture

    printed = smfft("tones", "a.npy", "--rate", RATE, "--decay", "--json")
    found = json.loads(printed.out)
    assert found["decays"] == pytest.approx([0, 0.5, 0]) and found["magnitudes"] == pytest.approx([0.5, 1, 0.25])
    assert not printed.err


def test_two_channels_of_an_array_need_a_choice(smfft, expect_tones):
    np.save("a.npy", np.stack([RADIO.real, RADIO.imag], 1))
    assert "--channel" in (message := smfft("tones", "a.npy", status=1).err) and "--iq" in message
    expect_tones("a.npy", "--iq", "--rate", RATE, second=-1234.5)
    np.save("rows.npy", np.stack([0 * AUDIO, AUDIO]))
    expect_tones("rows.npy", "--channel", 1, "--rate", RATE)


def test_nan_in_a_file_is_a_gap(smfft, expect_tones):
    np.save("a.npy", np.where(np.arange(len(AUDIO)) % 1000 == 7, np.nan, AUDIO))
    expect_tones("a.npy", "--rate", RATE)
    assert "100 samples are NaN" in smfft("tones", "a.npy").err


@pytest.mark.parametrize("longest_loaded", [2**24, 0], ids=["loaded", "read a piece at a time"])
def test_the_tones_of_each_frame(smfft, monkeypatch, longest_loaded):
    monkeypatch.setattr(analyze, "LONGEST_LOADED", longest_loaded)
    notes = [440.03, 523.25, 659.26]
    tune = np.cos(2 * np.pi * np.outer(notes, np.arange(4000) / 8000) + 1).ravel()
    wavfile.write("tune.wav", 8000, np.int16(np.rint(2**14 * np.r_[tune, 0, 0] + 1000)))
    printed = smfft("tones", "tune.wav", "--frame", 0.5, "--json", "--out", "tune.npz", "--plot", "tune.png")
    found = json.loads(printed.out)
    assert found["starts"] == [0, 0, 0.5, 0.5, 1, 1] and "the last 2 samples" in printed.err
    assert found["frequencies"] == pytest.approx([notes[0], 0, notes[1], 0, notes[2], 0], abs=1e-3)
    assert found["magnitudes"] == pytest.approx([0.5, 1000 / 2**15] * 3, abs=1e-4)
    assert found["phases"] == pytest.approx([1, 0] * 3, abs=1e-3) and len(found["threshold"]) == 3
    assert sm.load("tune.npz").counts.tolist() == [2, 2, 2] and Path("tune.png").stat().st_size > 1000
    table = smfft("tones", "tune.wav", "--frame", 0.5, "--top", 1).out.splitlines()
    assert table[0].startswith("frame at, s") and table[2].split()[0] == "0.5" and "3 tones" in table[5]


def test_frames_without_a_rate_with_gaps_and_of_bad_lengths(smfft):
    wave = np.where(np.arange(3000) % 700 == 5, np.nan, np.cos(0.2 * np.pi * np.arange(3000)))
    np.save("wave.npy", wave)
    found = json.loads(smfft("tones", "wave.npy", "--frame", 1000, "--json").out)
    assert found["starts"] == [0, 1000, 2000] and found["frequencies"] == pytest.approx([0.1] * 3)
    for length in 0.5, 3001, 1e300:
        assert "from 8 to 3000 samples" in smfft("tones", "wave.npy", "--frame", length, status=1).err
    np.save("image.npy", np.ones((100, 100)))
    assert "--channel" in smfft("tones", "image.npy", "--frame", 10, status=1).err
