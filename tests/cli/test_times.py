"""What a text file says of its times: units, dates, stated rates, and what is uneven or ambiguous."""

import io
import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from smfft_gpu._cli import main
from smfft_gpu._cli.files.text import bulk, table
from smfft_gpu._cli.files.text.cells import Dialect
from smfft_gpu._cli.files.text.layout import layout_of

ROWS, DAY = np.arange(400), 86400
A_SECOND, A_MINUTE, AN_HOUR, A_DAY, A_MONTH = (np.timedelta64(1, unit) for unit in "smhDM")
YEAR = 365.2425 * DAY
WAVE, OTHER = np.cos(2 * np.pi * 0.05 * ROWS + 1), np.cos(2 * np.pi * 0.2 * ROWS)
JITTER = np.cumsum(np.random.default_rng(0).uniform(0.009, 0.011, 400))


def csv(head, *columns, separator=","):
    cells = [np.round(column, 7) if np.asarray(column).dtype.kind == "f" else column for column in columns]
    lines = (separator.join(map(str, row)) for row in zip(*cells, strict=True))
    return "\n".join([head] * bool(head) + [*lines, ""])


def parts(dates, *units):
    """Years, and then the months, days and so on of these dates."""
    floors = [dates.astype(f"M8[{unit}]") for unit in "Y" + "".join(units)]
    smaller = [(fine - coarse).astype(int) for coarse, fine in pairwise(floors)]
    return [floors[0].astype(int) + 1970, *(each + (unit in "MD") for each, unit in zip(smaller, units, strict=True))]


def labview(segments, mark=".", starts=None, times=False):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", f"Decimal_Separator\t{mark}", "***End_of_Header***\t"]
    for number, rows in enumerate(segments):
        header = ["Channels\t2\t\t", f"Samples\t{len(rows)}\t{len(rows)}\t", "Delta_X\t0.01\t0.01\t"]
        header += [f"{starts}\t{rows[0] / 100}\t{rows[0] / 100}\t"] * (starts == "X0")
        header += ["Date\t2024/01/31\t2024/01/31\t", f"Time\t09:00:{rows[0] / 100:05.2f}\t\t"] * (starts == "Time")
        header += ["***End_of_Header***\t\t\t", "X_Value\ta\tb\tComment"]
        body = (
            f"{f'{row / 100:.6f}' * times}\t{WAVE[row]:.6f}\t{OTHER[row]:.6f}" + "\tgo" * bool(row == number)
            for row in rows
        )
        lines += [line.replace(".", mark) for line in ["\t", *header, *body]]
    return "\r\n".join(lines) + "\r\n"


@pytest.fixture
def read(smfft):
    def run(text, *options):
        Path("a.csv").write_bytes(text.encode())
        printed = smfft("tones", "a.csv", "--json", "--top", 1, *options)
        found = json.loads(printed.out)
        assert (found["magnitudes"][0], found["phases"][0]) == pytest.approx((1, 1), abs=2e-3)
        return found | {"frequency": found["frequencies"][0], "said": printed.err}

    return run


MONTHS, HOURS = np.datetime64("1990-01") + ROWS * A_MONTH, np.datetime64("2024-02-20T00") + ROWS * AN_HOUR
DATES = np.datetime64("2020-01-01") + ROWS * A_DAY
# Each with the seconds between two rows.
STEPS = {
    **{
        heading: (csv(f"{heading},x", 10 * ROWS, WAVE), 10 * seconds)
        for heading, seconds in {
            "timeMs": 1e-3,
            "TIME_US": 1e-6,
            "timestampNanos": 1e-9,
            "timems": 1e-3,
            "Time (mS)": 1e-3,
            "time (fs)": 1e-15,
            "Time (mins)": 60,
            "t/h": 3600,
            "Zeit in Stunden": 3600,
            "millis": 1e-3,
            "ms since boot": 1e-3,
            "time [days since 1970-01-01]": DAY,
            "Time (BJD - 2457000)": DAY,
            "MJD": DAY,
            "x (ns)": 1e-9,
            "Year": YEAR,
        }.items()
    },
    **{
        f"an epoch in 10^-{digits} s": (csv("timestamp,x", 17 * 10 ** (8 + digits) + 20 * ROWS * 10**digits, WAVE), 20)
        for digits in (0, 3, 6, 9)
    },
    "an epoch without a heading": (csv("", 17 * 10**11 + 10 * ROWS, WAVE), 0.01),
    "Julian dates": (csv("time,x", 2460000.5 + ROWS / 8, WAVE), DAY / 8),
    "years with fractions": (csv("date,x", 1958 + ROWS / 8, WAVE), YEAR / 8),
    "days of a spreadsheet": (csv("date,x", 45000 + ROWS / 8, WAVE), DAY / 8),
    "no heading": (csv("", ROWS / 100, WAVE), 0.01),
    "two clocks": (csv("time,seconds_elapsed,z", 5 * 10**13 + 10**7 * ROWS, ROWS / 100, WAVE), 0.01),
    "two columns of stamps": (csv("from,to,x", HOURS.astype("M8[m]"), (HOURS + AN_HOUR).astype("M8[m]"), WAVE), 3600),
    "coarse stamps beside fine times": (
        csv("when,ms,x", HOURS[0] + ROWS // 100 * A_SECOND, 10 * ROWS, WAVE),
        0.01,
    ),
    "minutes and seconds": (csv("Time (mm:ss),x", [f"{row // 60}:{row % 60:02}" for row in ROWS], WAVE), 1),
    "a colon before the milliseconds": (
        csv("time,x", [f"9:00:0{row // 100}:{row % 100:02}0" for row in ROWS], WAVE),
        0.01,
    ),
    "a name and its value above the headings": (csv("Sweep (ms),12\ntime,x", ROWS / 100, WAVE), 0.01),
    "a stopwatch": (csv("Time,x", [f"{row // 120:02}:{row % 120 / 2:04.1f}" for row in ROWS], WAVE), 0.5),
    "two lines of headings": (csv("x-axis,1\nsecond,Volt", ROWS / 100, WAVE), 0.01),
    "a unit beneath": (csv("Time,CH1\n(ms),(V)", 10 * ROWS, WAVE), 0.01),
    "the headings of pandas": (csv(",0,1", ROWS, ROWS / 100, WAVE), 0.01),
    "an increment": (csv("X,CH1,Start,Increment,\nSequence,Volt,-2.0e+00,1.0e-02", ROWS, WAVE, [""] * 400), 0.01),
    "a rate in the title": (csv("# Sample rate: 2.5 kHz\nvolts", WAVE), 4e-4),
    "an interval in the title": (csv("Sample Interval (ms),20\nPoints,400", [""] * 400, WAVE), 0.02),
    "a rate that the times overrule": (csv("Sample rate,5000\ntime (s),x", ROWS / 100, WAVE), 0.01),
    "newest first": (csv("date,x", DATES[::-1], WAVE[::-1]), DAY),
    "newest first, in seconds": (csv("t,x", ROWS[::-1] / 100, WAVE[::-1]), 0.01),
    "months": (csv("month,x", MONTHS, WAVE), YEAR / 12),
    "ends of months": (csv("date,x", (MONTHS + A_MONTH).astype("M8[D]") - A_DAY, WAVE), YEAR / 12),
    "months after their day": (csv("date,x", [f"{each.item():%d/%m/%Y}" for each in MONTHS], WAVE), YEAR / 12),
    "months before their day": (csv("date,x", [f"{each.item():%m/%d/%Y}" for each in MONTHS], WAVE), YEAR / 12),
    "months as numbers": (csv("date,x", [f"{each.item():%Y%m}" for each in MONTHS], WAVE), YEAR / 12),
    "hours as numbers": (csv("date,x", [f"{each.item():%Y%m%d%H}" for each in HOURS], WAVE), 3600),
    "quarters": (csv("date,x", [f"{1900 + row // 4}Q{1 + row % 4}" for row in ROWS], WAVE), YEAR / 4),
    "rounded to milliseconds": (csv("time (s),x", np.round(ROWS / 99.7, 3), WAVE), 1 / 99.7),
    "four digits": (csv("time (s),x", [f"{row / 99.7:.3e}" for row in ROWS], WAVE), 1 / 99.7),
    "in rows": (csv("", *np.array([ROWS / 100, WAVE]).T), 0.01),
    "in rows, with names": (csv("", ["time (s)", "x"], *np.array([ROWS / 100, WAVE]).T), 0.01),
}
GUESSED = {
    "years with fractions",
    "days of a spreadsheet",
    "no heading",
    "a name and its value above the headings",
    "the headings of pandas",
    "newest first, in seconds",
    "in rows",
}


@pytest.mark.parametrize("name", STEPS)
def test_the_step_is_read_with_a_warning_only_if_its_unit_is_a_guess(read, name):
    text, step = STEPS[name]
    found = read(text)
    assert found["frequency"] == pytest.approx(0.05 / step, rel=1e-4)
    assert (found["unit"], found["shape"]) == ("Hz", [400])
    assert "have no unit" in found["said"] if name in GUESSED else not found["said"]


AUTUMN = np.datetime64("2023-10-20T00:00") + AN_HOUR * (ROWS - (ROWS > 218))
SPRING = np.datetime64("2024-03-30T00:00") + 10 * A_MINUTE * ROWS + AN_HOUR * (ROWS >= 156)
WARNINGS = {
    "whole numbers": (csv("time,x", 10 * ROWS, WAVE), 10, "taken as seconds"),
    "from some origin": (csv("time,x", 1325 + ROWS / 100, WAVE), 0.01, "taken as seconds"),
    "since a device started": (csv("time,x", 13 * 10**11 + 10**8 * ROWS, WAVE), 1e5, "taken as milliseconds"),
    "autumn": (csv("time,x", AUTUMN, WAVE), 3600, "line 221, which is taken for a change of the clocks"),
    "autumn, newest first": (csv("time,x", AUTUMN[::-1], WAVE[::-1]), 3600, "change of the clocks"),
    "spring": (csv("time,x", SPRING, WAVE), 600, "line 158, which is taken for a change of the clocks"),
    "year and month": (csv("Year,Month,x", *parts(MONTHS, "M"), WAVE), YEAR / 12, "columns: year, month"),
    "those without headings": (csv("", *parts(MONTHS, "M"), 1990 + ROWS / 12, WAVE), YEAR / 12, "year, month"),
    "down to the hour": (csv("#YY MM DD hh x", *parts(HOURS, *"MDh"), WAVE, separator=" "), 3600, "day, hour"),
    "a date and an hour": (csv("date,hour,x", HOURS.astype("M8[D]"), ROWS % 24, WAVE), 3600, "date, hour"),
    "whole seconds": (csv("time,x", HOURS[0] + ROWS // 4 * A_SECOND, WAVE), 0.25, "share their times"),
    "in no order": (csv("time (s),x", ROWS * 7 % 400 / 100, WAVE[ROWS * 7 % 400]), 0.01, "go back at line 60"),
    "a heading twice": (
        csv("t,x", ROWS[:99] / 50, WAVE[:99]) + csv("t,x", ROWS[99:] / 50, WAVE[99:]),
        0.02,
        "line 101",
    ),
    "a code": (csv("t,x", ROWS / 100, np.where(ROWS % 97 == 50, -999, WAVE)), 0.01, "4 samples are -999"),
    "two codes": (csv("t,x", ROWS / 100, np.select([ROWS == 7, ROWS == 9], [-99.99, 9999], WAVE)), 0.01, "9999"),
    "a flagged column": (csv("t,a,b", ROWS / 100, [f"{each:.3f}M" for each in OTHER], WAVE), 0.01, "line 2 has"),
    "a temperature": (csv("time,T,p", ROWS / 100, WAVE, OTHER), 0.01, "(T, p)"),
    "one in French": (csv("time,Temps,p", ROWS / 100, WAVE, OTHER), 0.01, "(Temps, p)"),
    "a time that is data": (csv("time,response time (ms),p", ROWS / 100, WAVE, OTHER), 0.01, "response time"),
}


@pytest.mark.parametrize("name", WARNINGS)
def test_what_is_taken_one_way_says_so(read, name):
    text, step, words = WARNINGS[name]
    found = read(text)
    assert found["frequency"] == pytest.approx(0.05 / step, rel=2e-4) and words in found["said"]


@pytest.mark.parametrize("options", [[], ["--rate", 100]])
def test_a_missing_row_near_the_end_and_a_missing_time(read, options):
    rows = np.delete(ROWS[:40], 37)
    times = ["NA" if row == 9 else f"{row / 100:.2f}" for row in rows]
    assert "40 samples, 1 of them gaps" in read(csv("t,x", times, WAVE[rows]), *options)["read_as"]


def test_zeros_beside_an_empty_column_are_no_heading(smfft):
    Path("a.csv").write_text(csv("", [""] * 400, ROWS // 2 % 2))
    assert json.loads(smfft("tones", "a.csv", "--json").out)["shape"] == [400]


def test_a_rising_temperature_is_a_channel(smfft):
    Path("a.csv").write_text(csv("time,T,p", ROWS / 100, np.exp(ROWS / 200), WAVE))
    assert "(T, p)" in smfft("tones", "a.csv").err


def test_an_hour_that_may_be_a_gap_stays_one(read):
    kept = (ROWS % 50 != 7) & ((ROWS < 156) | (ROWS >= 162))
    times = np.datetime64("2024-03-30T00:00") + 10 * A_MINUTE * ROWS[kept]
    assert "clocks may have changed" in read(csv("time,x", times, WAVE[kept]))["said"]
    assert not read(csv("time,x", [f"{each}Z" for each in times], WAVE[kept]))["said"]


@pytest.mark.parametrize(
    ("heading", "times", "unit"),
    [
        ("time (ticks)", 4 * ROWS, "ticks"),
        ("time_frames", 4 * ROWS, "frames"),
        ("Time [10 ms]", 4 * ROWS, "10 ms"),
        ("time", 5 * 10**13 + 4 * ROWS, "unit of time"),
    ],
)
def test_a_unit_that_is_not_known_is_not_called_hertz(read, heading, times, unit):
    found = read(text := csv(f"{heading},x", times, WAVE))
    assert (found["frequency"], found["unit"]) == (pytest.approx(0.0125), f"cycles per {unit}")
    assert read(text, "--rate", 100)["unit"] == "Hz"


@pytest.mark.parametrize(
    "text",
    [
        labview([ROWS[:40]], ","),
        labview(np.split(ROWS, 4)),
        labview(np.split(ROWS, 4), times=True),
        labview([ROWS[:100], ROWS[130:]], starts="X0"),
        labview([ROWS[:100], ROWS[130:]], ",", starts="Time"),
    ],
    ids=["decimal commas", "segments", "with times", "a pause by X0", "a pause by the clock"],
)
def test_labview(read, text):
    found = read(text)
    assert found["frequency"] == pytest.approx(5) and "of 2 (a, b)" in found["said"]


@pytest.mark.parametrize("lines", [[0, 1], [200, 300], [398, 399]])
def test_flag_letters_name_their_first_line(smfft, lines):
    Path("a.csv").write_text(csv("t,x", ROWS / 100, [f"{WAVE[row]:.3f}" + "M" * (row in lines) for row in ROWS]))
    message = smfft("tones", "a.csv", status=1).err
    assert f"line {lines[0] + 2} has" in message and "flag letter" in message


def test_uneven_times(smfft, read):
    found = read(csv("time,x", JITTER, np.cos(2 * np.pi * 31.3 * (JITTER - JITTER[0]) + 1)))
    assert found["frequency"] == pytest.approx(31.3) and "uneven times" in found["read_as"]
    stretch = json.loads(smfft("tones", "a.csv", "--start", 1, "--duration", 2, "--json", "--plot", "a.png").out)
    assert stretch["frequencies"][0] == pytest.approx(31.3) and stretch["shape"] == [pytest.approx(200, abs=3)]
    assert "--max-frequency" in smfft("tones", "a.csv", "--max-frequency", 1e13, status=1).err
    assert "use smfft tones" in smfft("fft", "a.csv", status=1).err
    Path("a.csv").write_text(csv("time,x", ROWS / 100 + 0.001 * OTHER, WAVE))
    assert json.loads(smfft("fft", "a.csv", "--json").out)["rate"] == pytest.approx(100, rel=1e-4)


def test_visits_and_their_periods(smfft, rng):
    days = np.sort(rng.choice(300, 100, replace=False)) + rng.uniform(0, 0.3, 100)
    Path("a.csv").write_text(csv("mjd,mag", 59000 + days, 15 + 0.3 * np.cos(2 * np.pi * days / 0.6)))
    lines = smfft("tones", "a.csv", "--max-frequency", 5 / DAY).out.splitlines()
    assert "period" in lines[0] and lines[2].split()[1:3] == ["14.4", "h"]


def test_control_characters_do_not_reach_the_terminal(smfft):
    Path("a.csv").write_text(csv("time (\x1b[2Jticks),\x1b]0;a\x07,\x9b31mb", ROWS, WAVE, OTHER), "utf-8")
    printed = smfft("tones", "a.csv")
    assert (printed.out + printed.err).replace("\n", "").isprintable() and r"\x1b]0;a\x07" in printed.err


def test_a_heading_that_the_output_cannot_encode(monkeypatch, tmp_path):
    (path := tmp_path / "a.csv").write_text(csv("time (s),電圧", ROWS, WAVE), "utf-8")
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(piped := io.BytesIO(), "cp1252"))
    assert main(["tones", str(path)]) == 0 and rb"\u96fb\u5727" in piped.getvalue()


@pytest.mark.parametrize("separator", [",", ";", " "])
@pytest.mark.parametrize("stamped", [False, True])
def test_the_bulk_parser_agrees_with_the_reader_of_lines(smfft, monkeypatch, rng, separator, stamped):
    rows = np.arange(4000)
    cells = np.cos(0.3 * rows).round(5).astype(str)
    cells[rng.integers(10, 4000, 6)] = ["NA", "nan", "#N/A", "-", *(["", ""] if separator != " " else ["NA"] * 2)]
    lines = csv(
        "time,x".replace(",", separator),
        HOURS[0] + rows * A_SECOND if stamped else rows / 100,
        cells,
        separator=separator,
    )
    lines = (lines.replace(".", ",") if separator == ";" else lines).split("\n")
    for extra in "", "# a remark":
        lines.insert(rng.integers(10, 4000), extra)
    Path("a.csv").write_text("\n".join([*lines, "End of data"]))
    in_bulk = smfft("tones", "a.csv", "--json").out
    monkeypatch.setattr(table, "block_of", lambda *_: None)
    assert smfft("tones", "a.csv", "--json").out == in_bulk and "4,000 samples, 6 of them gaps" in in_bulk


@pytest.mark.parametrize(
    "odd",
    [
        "1",
        "-.5",
        "007",
        "1e3",
        "-2.5e-05",
        "1e-05e-05",
        "e",
        "5.",
        "-",
        "",
        ".",
        "1.2.3",
        "8.6-",
        "8-6",
        "--",
        ".-5",
        "9" * 20,
        "." + "0" * 20 + "1",
    ],
)
@pytest.mark.parametrize("is_pointed", [0, 1])
def test_each_number_of_the_bulk_is_pythons_own(rng, odd, is_pointed):
    cells = [f"{rng.normal() * 10.0 ** rng.integers(6):.{rng.integers(1, 10) * is_pointed}f}" for _ in range(199)] + [
        odd
    ]
    layout = layout_of(["1,2"], dialect := Dialect(",", "."))
    parsed = bulk.block_of(csv("", cells[::2], cells[1::2]), 1, layout)
    if (wanted := list(map(dialect.number, cells)))[-1] is None:
        assert parsed is None
    else:
        np.testing.assert_array_equal(parsed[0].numbers.T.ravel(), wanted)


def test_a_short_line_beside_a_long_one_shifts_no_cells(read):
    lines = csv("t,x", ROWS / 100, WAVE).split("\n")
    lines[200], lines[201] = lines[200].split(",")[0], f"{lines[201]},7"
    assert "1 of them gaps" in read("\n".join(lines))["read_as"]
