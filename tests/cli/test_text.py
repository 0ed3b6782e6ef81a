"""CSV and text columns as instruments and spreadsheets save them."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

COUNT, RATE, HERTZ = 600, 1000, 52.3
TIMES = np.arange(COUNT) / RATE
VOLTS = 2 * np.cos(2 * np.pi * HERTZ * TIMES + 1)


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*(columns or (TIMES, VOLTS)), strict=True))


def without_lines(text, numbers, instead=""):
    return "".join(
        instead.format(TIMES[at]) if at in numbers else line for at, line in enumerate(text.splitlines(True))
    )


PLAIN, COLUMN = rows("{:.3f},{:.6f}"), rows("{:.6f}", VOLTS)
GERMAN = rows("{:.3f};{:.6f}").replace(".", ",")
STAMPS = [datetime(2024, 1, 31, 23, 59, 59, 700_000) + timedelta(seconds=each) for each in TIMES]
WITH_TIMES = {
    "no header": PLAIN,
    "a title and units": "Model,DSO 2000\nRecord Length,600\n\nTime,CH1\ns,V\n" + PLAIN,
    "a count above the header": "600,1\nTime (s),CH1 (V)\n" + PLAIN,
    "milliseconds": "t [ms],U\n" + rows("{:.0f},{:.6f}", 1000 * TIMES, VOLTS),
    "microseconds": "time_us,U\n" + rows("{:.0f},{:.6f}", 1e6 * TIMES, VOLTS),
    "decimal commas": "Zeit;Spannung\n" + GERMAN,
    "quoted decimal commas": rows('"{:.3f}","{:.6f}"').replace(".", ","),
    "tabs": "time\tvolts\n" + PLAIN.replace(",", "\t"),
    "aligned, with comments": "# time volts\n" + rows("{:10.3f} {:14.6e}"),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "an index of rows": ",t,x\n" + rows("{},{:.3f},{:.6f}", range(COUNT), TIMES, VOLTS),
    "a trailing separator and a footer": PLAIN.replace("\n", ",\r\n") + "\r\nEnd of data\r\nMean,0.01\r\n",
    "notes beside the columns": "Points,600,,0.000,1.080605\n" + rows(",,,{:.3f},{:.6f}", TIMES[1:], VOLTS[1:]),
    "empty cells": without_lines(PLAIN, range(5, 590, 13), "{:.3f},\n"),
    "a time that is missing": "#DIV/0!" + PLAIN[5:],
    "missing rows": without_lines(PLAIN, range(100, 130)),
    "minus signs": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "ISO stamps": "when,x\n" + rows("{:%Y-%m-%dT%H:%M:%S.%f}Z,{:.6f}", STAMPS, VOLTS),
    "dates beside times": rows("{0:%d/%m/%Y};{0:%H:%M:%S.%f};{1:.6f}", STAMPS, VOLTS),
    "names of months": rows("{:%d-%b-%Y %H:%M:%S.%f},{:.6f}", STAMPS, VOLTS),
    "times past midnight": rows("{:%H:%M:%S.%f},{:.6f}", STAMPS, VOLTS),
}
WITHOUT_TIMES = {
    "one column": COLUMN,
    "a header": "volts\n" + COLUMN,
    "decimal commas": COLUMN.replace(".", ","),
    "empty lines": without_lines(COLUMN, range(5, 590, 13), "\n"),
    "NA": without_lines(COLUMN, range(5, 590, 13), "#N/A\n"),
    "double spacing": COLUMN.replace("\n", "\n\n"),
    "numbered rows": rows("{},{:.6f}", range(COUNT), VOLTS),
}


@pytest.fixture
def read(smfft):
    def run(text, *options, encoding="utf-8"):
        Path("a.csv").write_bytes(text.encode(encoding))
        found = json.loads(smfft("tones", "a.csv", "--json", "--top", 1, *options).out)
        return found["frequencies"][0], found["magnitudes"][0], found["phases"][0], found["shape"][0]

    return run


RIGHT = pytest.approx((HERTZ, 2, 1, COUNT), rel=1e-4)


@pytest.mark.parametrize("name", WITH_TIMES)
def test_a_column_of_times_gives_the_rate(read, name):
    assert read(WITH_TIMES[name]) == RIGHT


@pytest.mark.parametrize("name", WITHOUT_TIMES)
def test_a_column_of_values(read, name):
    assert read(WITHOUT_TIMES[name], "--rate", RATE) == RIGHT
    assert read(WITHOUT_TIMES[name])[0] == pytest.approx(HERTZ / RATE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("header", ["", "Zeit (µs);Größe\n"])
def test_encodings(read, encoding, header):
    times = TIMES * (1e6 if header else 1)
    assert read(header + rows("{:.3f};{:.6f}", times, VOLTS).replace(".", ","), encoding=encoding) == RIGHT


@pytest.mark.parametrize("pattern", ["%Y%m%d", "%d-%b-%y", '"%B %d, %Y"', "%d.%m.%Y", "%d/%m/%y"])
def test_weekly_dates(read, pattern):
    days = [(datetime(1995, 3, 29) + timedelta(weeks=week)).strftime(pattern) for week in range(COUNT)]
    assert read("date,co2\n" + rows("{},{:.6f}", days, VOLTS))[0] * 7 * 86400 == pytest.approx(HERTZ / RATE)


def test_a_month_and_two_digits_give_no_rate(read):
    assert read(rows("Jan {:02},{:.6f}", range(1, 32), np.cos(1.5 * np.arange(31))))[0] == pytest.approx(
        0.75 / np.pi, 1e-4
    )


def test_thousands(read):
    assert read(rows("{:.3f};{:,.2f}", TIMES, 1000 * VOLTS))[1] == pytest.approx(2000, rel=1e-5)


def test_several_columns(smfft, read):
    text = "t,I,Q\n" + rows("{:.3f},{:.6f},{:.6f}", TIMES, VOLTS, 2 * np.sin(2 * np.pi * HERTZ * TIMES + 1))
    assert read(text) == RIGHT and read(text, "--iq") == RIGHT
    assert read(text, "--channel", 1)[2] == pytest.approx(1 - np.pi / 2)
    assert read(text, "--dataset", "Q")[2] == pytest.approx(1 - np.pi / 2)
    assert "headings (I, Q)" in smfft("tones", "a.csv", "--dataset", "R", status=1).err
    printed = smfft("tones", "a.csv")
    assert "channel 0 of 2 (I, Q)" in printed.err and "'I', 600 samples, at 1000 Hz" in printed.out


@pytest.mark.parametrize(
    ("text", "message", "cure"),
    [
        (rows("{:.1f}", 4 + VOLTS).replace(".", ","), "--decimal", ["--decimal", "comma"]),
        (rows("{:,.0f};a", 1000 * VOLTS), "group thousands", ["--decimal", "point"]),
        ("time,x\n" + 2 * rows("{:.3f},{:.6f}", TIMES[:239], VOLTS[:239]), "start again at line 241", None),
        (without_lines(PLAIN, [1], "{:.3f},oops\n"), "line 2 has 'oops'", None),
        ("t,x\nca. " + PLAIN, "line 2 has 'ca. 0.000'", None),
        ("Time (s),x\n" + rows("{:.3f},"), "holds times", None),
        (without_lines(PLAIN, [300], "{:.3f},1.5 V\n"), "line 301 has '1.5 V'", None),
    ],
    ids=[
        "columns or decimals",
        "thousands or decimals",
        "two runs",
        "an early word",
        "the first row",
        "no values",
        "a later word",
    ],
)
def test_what_is_ambiguous_names_the_cause_and_the_option(smfft, text, message, cure):
    Path("a.csv").write_text(text)
    assert message in smfft("tones", "a.csv", status=1).err
    if cure:
        found = json.loads(smfft("tones", "a.csv", "--json", *cure).out)
        assert next(filter(None, found["frequencies"])) == pytest.approx(HERTZ / RATE, rel=1e-3)


def test_an_fft_takes_a_column_but_no_gaps(smfft):
    Path("a.txt").write_text("1\n2\n1\n2\n")
    assert json.loads(smfft("fft", "a.txt", "--json").out)["magnitudes"] == pytest.approx([6, 2])
    Path("a.txt").write_text("1\n2\nnan\n2\n3\n")
    assert "gaps" in smfft("fft", "a.txt", status=1).err
