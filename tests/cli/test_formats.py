"""Sound, radio and MATLAB files, whole and broken, and stretches of them."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
import xarray
from optional import h5py
from recordings import AUDIO, RADIO, RATE, TIME

from smfft_gpu._cli import analyze
from smfft_gpu._cli.files import audio


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
@pytest.mark.parametrize(
    ("whole", "data", "warning"),
    [
        (2**32 - 1, 2**32 - 1, ""),
        (2**31 - 4060, 2**31 - 4096, ""),
        (0, None, ""),
        (0, 0, "no length"),
        (36, 0, "no length"),
        (10**6, 10**6 - 36, "truncated"),
    ],
)
def test_wav_sizes_that_are_wrong(smfft, expect_tones, subtype, whole, data, warning):
    soundfile.write(path := Path("a.wav"), AUDIO, RATE, subtype)
    content = bytearray(path.read_bytes())
    content[4:8] = struct.pack("<I", whole)
    content[40:44] = content[40:44] if data is None else struct.pack("<I", data)
    path.write_bytes(content)
    assert expect_tones(path)["shape"] == [len(AUDIO)]
    assert warning in (printed := smfft("tones", path).err) and bool(printed) == bool(warning)
    assert path.read_bytes() == content


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_sound_file_that_was_cut_short_is_read_with_a_warning(smfft, expect_tones, name):
    soundfile.write(path := Path(name), AUDIO, RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    assert 40_000 < expect_tones(name)["shape"][0] < 60_000 and "truncated" in smfft("tones", name).err


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.wav", {"subtype": "ULAW"}),
        ("a.wav", {"subtype": "ALAW"}),
        ("a.flac", {}),
        ("a.aiff", {}),
        ("a.ogg", {}),
        ("misnamed.wav", {"format": "FLAC"}),
        ("no suffix", {"format": "VOC"}),
    ],
)
def test_whatever_libsndfile_reads(smfft, name, options):
    soundfile.write(name, AUDIO, RATE, **options)
    found = json.loads(smfft("tones", name, "--json", "--top", 2).out)
    assert found["frequencies"] == pytest.approx([440.03, 1234.5], abs=1e-2)
    assert found["levels"] == pytest.approx([0.5, 0.25], rel=0.05)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_i_and_q_in_two_channels(expect_tones, subtype):
    soundfile.write("a.wav", np.stack([RADIO.real, RADIO.imag], 1), RATE, subtype)
    expect_tones("a.wav", "--iq", second=-1234.5)


@pytest.mark.parametrize(
    ("suffix", "stored", "words"),
    [
        ("cfile", "<f4", "32-bit floats"),
        ("CF32", "<f4", "32-bit floats"),
        ("cs16", "<i2", "little-endian 16-bit signed"),
        ("cs8", "i1", "8-bit signed"),
        ("cu8", "u1", "8-bit unsigned"),
    ],
)
def test_raw_iq_by_its_name(smfft, expect_tones, suffix, stored, words):
    kind, parts = np.dtype(stored), RADIO.view(float)
    (parts if kind.kind == "f" else np.rint((parts + (kind.kind == "u")) * 2 ** (8 * kind.itemsize - 1))).astype(
        kind
    ).tofile(f"a.{suffix}")
    assert words in expect_tones(f"a.{suffix}", "--rate", RATE, second=-1234.5)["read_as"]
    assert words in smfft("tones", f"a.{suffix}").out.splitlines()[-1]


def test_npz(smfft, expect_tones):
    np.savez_compressed("a.npz", x=AUDIO, fs=RATE, notes=np.array([{}]), title="a")
    expect_tones("a.npz")
    np.savez("b.npz", t=TIME, x=AUDIO)
    assert "--dataset: t, x" in smfft("tones", "b.npz", status=1).err
    expect_tones("b.npz", "--dataset", "x", "--rate", RATE)


@pytest.mark.parametrize("oned_as", ["row", "column"])
def test_matlab(expect_tones, oned_as):
    scipy.io.savemat("a.mat", {"y": AUDIO, "Fs": float(RATE), "unit": "volts"}, oned_as=oned_as)
    assert expect_tones("a.mat")["shape"] == [len(AUDIO)]
    scipy.io.savemat("b.mat", {"run": {"z": RADIO, "fs": RATE}, "other": np.eye(3)}, oned_as=oned_as)
    expect_tones("b.mat", "--dataset", "run/z", second=-1234.5)


def test_matlab_7_3(expect_tones):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["z"], file["Fs"] = RADIO.view([("real", float), ("imag", float)])[None], [[float(RATE)]]
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    expect_tones("a.mat", second=-1234.5)


def test_an_hdf5_rate_may_be_an_array_of_one(smfft, expect_tones):
    with h5py.File("a.h5", "w") as file:
        for name, rate in ("good", [RATE]), ("bad", [1, 2]):
            file.create_dataset(name, data=AUDIO).attrs["sample_rate"] = rate
    expect_tones("a.h5", "--dataset", "good")
    assert "--rate" in smfft("tones", "a.h5", "--dataset", "bad", status=1).err


@pytest.mark.parametrize("loaded", [True, False])
@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.npy", "a.h5"])
def test_a_stretch(expect_tones, monkeypatch, name, loaded):
    if not loaded:
        monkeypatch.setattr(analyze, "LONGEST_LOADED", 0)
        monkeypatch.setattr(audio, "_MOST_DECODED", 0)
    samples = np.concatenate([np.full(2 * RATE, 0.9), AUDIO, np.full(RATE, -0.9)])
    np.save("a.npy", samples)
    with h5py.File("a.h5", "w") as file:
        file["a"] = samples
    for sound in "a.wav", "a.flac":
        soundfile.write(sound, samples, RATE)
    found = expect_tones(name, "--start", 2, "--duration", 12.5, "--rate", RATE)
    assert found["shape"] == [len(AUDIO)] and found["method"] == ("dense" if loaded else "sparse")


def test_a_stretch_without_a_rate_or_past_the_end_says_so(smfft):
    np.save("a.npy", AUDIO)
    printed = smfft("tones", "a.npy", "--start", 0, "--duration", 2e5, "--json")
    assert "count samples" in printed.err and "past the end" in printed.err
    assert json.loads(printed.out)["shape"] == [len(AUDIO)]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda raw: raw[: len(raw) // 2 + 1], "50.0% of the samples that its header claims are missing"),
        (lambda raw: raw[:20] + bytes(24) + raw[44:], "no length"),
        (lambda raw: raw[:20] + 24 * b"\xff" + raw[44:], ""),
        (lambda raw: b"BW64" + raw[4:], ""),
    ],
    ids=["cut", "never finished", "streamed", "BW64"],
)
def test_rf64_sizes_that_are_wrong(smfft, expect_tones, change, warning):
    soundfile.write(path := Path("a.wav"), AUDIO, RATE, "PCM_16", format="RF64")
    path.write_bytes(change(path.read_bytes()))
    assert expect_tones(path)["shape"] == [pytest.approx(len(AUDIO) / (1 + ("50" in warning)), abs=30)]
    assert warning in (printed := smfft("tones", path).err) and bool(printed) == bool(warning)


@pytest.mark.parametrize(
    ("stored", "missing", "attributes"),
    [
        ("i2", -32767, {"_FillValue": np.int16(-32767)}),
        ("i2", 7000, {"missing_value": [7000, 7001]}),
        ("i2", 7000, {"valid_range": [-2000, 2000]}),
        ("f4", 1e20, {"missing_value": 1e20}),
        ("i2", -1, {"_FillValue": np.int16(-1), "_Unsigned": "true", "add_offset": -33.0}),
    ],
)
def test_packed_values_in_hdf5(smfft, expect_tones, stored, missing, attributes):
    attributes = {"scale_factor": [0.001], "add_offset": 0.0, "sample_rate": RATE} | attributes
    packed = np.where(np.arange(len(AUDIO)) % 1000 == 7, missing, np.rint((AUDIO - attributes["add_offset"]) * 1000))
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("x", data=packed.astype(int if stored == "i2" else float).astype(stored)).attrs.update(
            attributes
        )
    expect_tones("a.nc", "--min-amplitude", 0.01)
    assert "100 samples are NaN or marked as missing" in smfft("tones", "a.nc").err


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", [{"dtype": "i2", "scale_factor": 1e-3, "add_offset": 20}, {"dtype": "f4"}])
def test_packed_values_in_zarr_as_xarray_writes_them(expect_tones, version, encoding):
    pytest.importorskip("zarr", str(version))
    dataset = xarray.Dataset({"x": ("n", np.where(np.arange(len(AUDIO)) % 1000 == 7, np.nan, AUDIO))})
    dataset.to_zarr("a.zarr", zarr_format=version, encoding={"x": encoding | {"_FillValue": 1234}})
    expect_tones("a.zarr", "--rate", RATE, "--min-amplitude", 0.01)


@pytest.mark.parametrize("offset", [0, 5000])
def test_sigmf_with_dropped_samples(smfft, expect_tones, offset):
    np.delete(RADIO, np.r_[30_000:30_011, 60_000:61_000]).astype("c8").tofile("r.sigmf-data")
    places = {0: 0, 30_000: 30_011, 59_989: 61_000}
    captures = [{"core:sample_start": offset + at, "core:global_index": 77 + index} for at, index in places.items()]
    about = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:offset": offset}
    Path("r.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    assert expect_tones("r.sigmf-meta", "--min-amplitude", 0.01, second=-1234.5)["shape"] == [len(RADIO)]
    assert "1,011 samples were dropped" in smfft("tones", "r.sigmf-meta", "--duration", 1).err
    dated = [{"core:sample_start": offset + at, "core:datetime": f"2024-01-31T09:{at // 6000:02}:00Z"} for at in places]
    Path("r.sigmf-meta").write_text(json.dumps({"global": about, "captures": dated}))
    assert "pauses" in smfft("tones", "r.sigmf-meta", "--duration", 1).err


@pytest.mark.parametrize("in_rows", [False, True])
def test_an_array_that_looks_like_channels(smfft, expect_tones, in_rows):
    channels = np.outer(AUDIO, [0.2, 0.5, 1])
    np.save("a.npy", channels.T if in_rows else channels)
    expect_tones("a.npy", "--channel", 2, "--rate", RATE)
    np.save("a.npy", channels[:400].T if in_rows else channels[:400])
    assert "like 3 channels" in (message := smfft("tones", "a.npy").err) and "--channel" in message


def test_nines_within_the_range_of_the_data_are_no_code(smfft):
    for samples in np.minimum(np.rint(600 + 600 * AUDIO[:2000]), 999), 999.0 * (AUDIO[:2000] > 0.5):
        np.save("a.npy", samples)
        assert "code" not in smfft("tones", "a.npy").err


def test_sigmf_with_a_date_in_another_form(expect_tones):
    RADIO.astype("c8").tofile("r.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": RATE}
    captures = [{"core:sample_start": 0, "core:datetime": "Wed Jan 31 09:00:00 2024"}]
    Path("r.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    expect_tones("r.sigmf-meta", second=-1234.5)
