"""The command line on long CSV files: its time to read them against `pandas.read_csv`, and its peak memory."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from timing import print_table, timed

from smfft_gpu._cli import _parser
from smfft_gpu._cli.files import open_recording

ROWS, RUNS = 2_000_000, 7
# A new process reads the file or runs the whole command, and prints its own peak, in KiB.
PROBE = """
import sys
from smfft_gpu._cli import _parser, main
from smfft_gpu._cli.files import open_recording
{}
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
READ, RUN = "open_recording(_parser().parse_args(sys.argv[1:])).__enter__()", "main(sys.argv[1:])"


def read(path: Path) -> None:
    with open_recording(_parser().parse_args(["tones", str(path)])) as recording:
        if len(recording.array) != ROWS:
            raise RuntimeError(f"{len(recording.array)} rows were read")


def peak(statement: str, path: Path) -> str:
    command = [sys.executable, "-c", PROBE.format(statement), "tones", str(path)]
    return f"{int(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1]) >> 10}"


def rows(path: Path) -> Iterator[list[str]]:
    counts = np.arange(ROWS)
    values = np.round(np.cos(0.3 * counts) + np.random.default_rng(0).normal(0, 0.1, ROWS), 5)
    stamps = (np.datetime64("2024-01-31T09:00") + counts.astype("m8[ms]")).astype(str)
    for name, times, dialect, options in [
        ("plain: seconds and a value", counts / 1e4, {}, {}),
        ("with semicolons and decimal commas", counts / 1e4, {"sep": ";", "decimal": ","}, {}),
        ("with ISO dates", stamps, {}, {"parse_dates": ["time (s)"]}),
    ]:
        pd.DataFrame({"time (s)": times, "x": values}).to_csv(path, index=False, **dialect)
        runs = [(timed(read, path)[0], timed(pd.read_csv, path, **dialect, **options)[0]) for _ in range(RUNS)]
        own, theirs = np.min(runs, 0)
        figures = f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.1f}x", peak(READ, path), peak(RUN, path)
        yield [name, f"{path.stat().st_size / 1e6:.0f}", *figures]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        headings = ["file", "MB", "reading, s", "pandas, s", "ratio", "reading, MiB", "whole command, MiB"]
        print_table(headings, rows(Path(folder, "long.csv")))
