"""Files in which a row, a rate or an error is easily lost."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray
from optional import h5py

ROWS = np.arange(400)
WAVE, OTHER = np.cos(2 * np.pi * 0.05 * ROWS + 1), np.cos(2 * np.pi * 0.2 * ROWS)
SECONDS = ROWS / 100


def table(head, *columns, separator=","):
    """A cell that is None is left out, with its separator."""
    rows = (separator.join(str(cell) for cell in row if cell is not None) for row in zip(*columns, strict=True))
    return "\n".join([head] * bool(head) + [*rows, ""])


def at(rows, cell, others):
    return [cell if row in rows else other for row, other in zip(ROWS, np.broadcast_to(others, 400), strict=True)]


@pytest.fixture
def read(smfft):
    def run(name, *options, hertz=5, count=400):
        printed = smfft("tones", name, "--json", *options)
        found = json.loads(printed.out)
        assert (found["frequencies"][0], found["phases"][0]) == pytest.approx((hertz, 1), rel=1e-3)
        assert found["shape"] == [count]
        return printed.err

    return run


WHOLE = {
    **{
        f"words in a spare column in rows {rows}": table("time (s),x,y", SECONDS, WAVE, at(rows, "missing", 0.15))
        for rows in (range(1), range(2, 3), range(53), range(200, 210), range(397, 400))
    },
    "the same without a heading": table("", SECONDS, WAVE, at(range(53), "missing", 0.15)),
    "a spare column that starts late": table("time (s),x,y", SECONDS, WAVE, at(range(7), None, 0.15)),
    "one more cell": table("time (s),x", SECONDS, WAVE, at(range(2), "start", None)),
    "a flag before the first row": table("flag,time (s),x", at([0], "0", ""), SECONDS, WAVE),
    "a word before the first row": table("flag,time (s),x", at([0], "start", ""), SECONDS, WAVE),
    "a line break in the first row": table("time (s),x,note", SECONDS, WAVE, at([0], '"new\nbattery"', "ok")),
    "line breaks in every row": table("time (s),note,x", SECONDS, at(ROWS, '"a ""b""\n\nc, d"', ""), WAVE),
    "a line break in the heading": table('"time\n(s)",x', SECONDS, WAVE),
    "inches": table("time (s),x,note", SECONDS, WAVE, at([3, 9], '5" pipe', "ok")),
}


@pytest.mark.parametrize("name", WHOLE)
def test_every_row_is_read(read, name):
    Path("a.csv").write_text(WHOLE[name])
    assert "title" not in read("a.csv")


@pytest.mark.parametrize(
    ("text", "message", "status"),
    [
        (table("time (s),x", SECONDS, at(range(3), "over", WAVE)), "line 4 has numbers, but", 0),
        (table("time (s),x", SECONDS, at([399], "over", WAVE)), "line 401 has numbers, but", 0),
        (table("mode,x", at(range(9), "idle", ROWS % 3), WAVE), "line 10 has numbers, but", 0),
        (table("time (s),x", at([2], "restart", SECONDS), at([2], None, WAVE)), "line 2 has numbers, but", 0),
        (table("time (s),x,note", SECONDS, WAVE, at([8, 9], '"', "ok")), "looks like another row", 0),
        (table("time (s),x,y", SECONDS, at([0], "over", WAVE), OTHER), "line 2 has 'over'", 1),
        (table("time (s),x,note", SECONDS, at([9], "over", WAVE), at([0], '"a\nb"', "ok")), "line 12 has 'over'", 1),
    ],
    ids=["first", "last", "in the first column", "above a remark", "ditto marks", "in the channel", "after a break"],
)
def test_a_row_that_is_not_read_is_named(smfft, text, message, status):
    Path("a.csv").write_text(text)
    assert message in smfft("tones", "a.csv", status=status).err


@pytest.mark.parametrize("name", ["a.log2", "a", "a.mat"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_under_any_name(read, name, encoding):
    Path(name).write_text(table("time (s),x", SECONDS, WAVE), encoding)
    assert not read(name)


@pytest.mark.parametrize("name", ["a.csv", "uneven.csv", "a.npz", "a.h5"])
def test_errors_weight_the_samples(smfft, rng, name):
    errors, times = np.where(rng.random(400) < 0.1, 30, 0.01), SECONDS + rng.uniform(0, 0.009, 400) * ("uneven" in name)
    values = np.cos(10 * np.pi * times) + errors * rng.normal(size=400)
    if name.endswith("csv"):
        Path(name).write_text(table("time (s),sigma (V),x", times[::-1], at([7], "", errors[::-1]), values[::-1]))
    np.savez("a.npz", x=values, sigma=errors, fs=100)
    with h5py.File("a.h5", "w") as file:
        file.update({"x": values, "sigma": errors, "fs": 100})
    for options in [], ["--start", 1], *[["--frame", 2]] * ("uneven" not in name):
        printed = smfft("tones", name, "--errors", "sigma", "--json", *options)
        found = json.loads(printed.out)
        assert found["frequencies"] == pytest.approx([5] * (1 + ("--frame" in options)), abs=0.005)
        assert ("1 samples have no error" in printed.err) == name.endswith("csv") and "channel" not in printed.err
    assert "--errors must" in smfft("tones", name, "--errors", "other", status=1).err


def test_two_rates_in_one_file_are_named(read):
    scipy.io.savemat("a.mat", {"run": {"rate": 25, "sr": 100, "x": WAVE}})
    assert "run/sr = 100 or run/rate = 25" in read("a.mat") and not read("a.mat", "--rate", 100)


def labview(fields, heading, *columns):
    head = f"LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t\nChannels\t2\n{fields}\n"
    return table(f"{head}***End_of_Header***\t\n{heading}\tComment", *columns, separator="\t")


NOTHING = [""] * 400


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (labview("Delta_X\t1\t\t1", "X_Value\ta\tX_Value\tb", ROWS / 10, OTHER, SECONDS, WAVE), 400),
        (labview("Delta_X\t0.1\t0.01", "X_Value\ta\tb", NOTHING, OTHER, WAVE), 400),
        (labview("Delta_X\t0.1\t0.01", "X_Value\ta\tb", NOTHING, OTHER, at(ROWS[60:], "", WAVE)), 60),
        (labview("Delta_X\t0.1\t0.01", "X_Value\ta\tb", ROWS / 10, OTHER, WAVE), 400),
        (labview("Delta_X\t1.0\t0.01", "X_Value\ta\tb", SECONDS, NOTHING, WAVE), 400),
    ],
    ids=["own times", "own step", "fewer samples", "beside the times of another", "after an empty one"],
)
def test_each_channel_of_labview_has_its_own_times(read, text, count):
    Path("a.lvm").write_text(text)
    assert not read("a.lvm", "--channel", 1, count=count)


def test_an_empty_channel_of_labview_is_passed_over_unless_it_is_asked_for(smfft, read):
    Path("a.lvm").write_text(labview("Delta_X\t1.0\t0.01", "X_Value\ta\tb", SECONDS, NOTHING, WAVE))
    assert "channel 1 of 2" in read("a.lvm")
    assert "channel 0 is empty" in smfft("tones", "a.lvm", "--channel", 0, status=1).err


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["classic.nc", "hdf5.nc", "a.zarr"])
@pytest.mark.parametrize("rows", [ROWS, np.delete(ROWS, ROWS[7::19])], ids=["whole", "with missing rows"])
def test_a_coordinate_gives_the_times(read, name, rows):
    units = {"units": "hours since 2020-01-01"}
    dataset = xarray.Dataset(
        {"level": (("time", "station"), WAVE[rows, None])}, {"time": ("time", 5 + 2 * rows, units)}
    )
    if name == "hdf5.nc":
        with h5py.File(name, "w") as file:
            file.update({"level": WAVE[rows], "time": np.append(5 + 2 * rows, 900)})
            file["time"].attrs.update(units)
            file["time"].make_scale()
            file["level"].dims[0].attach_scale(file["time"])
    else:
        dataset.to_zarr(name) if name == "a.zarr" else dataset.to_netcdf(name, engine="scipy")
    assert ("21 samples" in read(name, hertz=0.05 / 7200)) == (len(rows) < 400)


@pytest.mark.parametrize(("kind", "fill"), [("h", -32767), ("i", -2147483647), ("f", 9.969209968386869e36)])
def test_what_netcdf_never_wrote_is_a_gap(read, kind, fill):
    with scipy.io.netcdf_file("a.nc", "w") as file:
        file.createDimension("step", 400)
        level = file.createVariable("level", kind, ("step",))
        level[:], level.scale_factor = np.where(ROWS < 300, np.rint(3e4 * WAVE), fill), 1e-3
    assert "100 samples are NaN or marked as missing" in read("a.nc", hertz=0.05)


def wav(claimed, samples):
    described = b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 1, 100, 200, 2, 16) + b"data" + struct.pack("<I", claimed)
    return b"RIFF" + struct.pack("<I", 36 + claimed) + described + np.rint(16384 * samples).astype("<i2").tobytes()


@pytest.mark.parametrize("tail", [b"", bytes(300), b"ID3\x03" + b"\xaa" * 50, b"LIST\x04\0\0\0INFO"])
def test_a_wav_is_read_past_a_stale_header_but_not_into_its_tags(read, tail):
    Path("a.wav").write_bytes(wav(800, WAVE) + tail if tail else wav(80, WAVE))
    assert ("only 10.0% of its samples" in read("a.wav")) == (not tail)


def test_a_wav_whose_size_has_gone_round(read):
    with open("a.wav", "wb") as file:
        file.write(wav(800, 0 * WAVE))
        file.seek(44 + 2**32)  # a hole, which takes no room on the disk
        file.write(wav(800, WAVE)[44:])
    read("a.wav", "--start", 2**31 / 100)


def test_a_radio_has_its_centre_shown_and_its_zero_between_two_codes(smfft):
    np.array([127, 128, 128, 127] * 8, "u1").tofile("a.sigmf-data")
    about = {"core:datatype": "cu8", "core:sample_rate": 1e6}
    captures = [{"core:sample_start": 0, "core:frequency": 433.92e6}]
    Path("a.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures, "annotations": []}))
    found = json.loads(smfft("fft", "a.sigmf-meta", "--json", "--min-amplitude", 0.01).out)
    assert found["centre_frequency"] == 433.92e6 and "433,920,000 Hz" in smfft("tones", "a.sigmf-meta").out
    assert found["frequencies"] == [-5e5]
