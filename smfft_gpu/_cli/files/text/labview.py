"""LabVIEW's measurement files, by NI's specification of .lvm: each segment has a header with its start and its step."""

from __future__ import annotations

import re
from argparse import Namespace

import numpy as np

from ..recording import SECONDS, pick_column
from .axis import Axis
from .cells import Dialect
from .headings import seconds_in
from .layout import Layout
from .stamps import seconds_of
from .table import Table, table_of

SIGNATURE = "LabVIEW Measurement"
_HEADER = re.compile(
    r"^(?:LabVIEW Measurement|[\t,]*\nChannels|Channels|\*\*\*Start_Special).*?^\*\*\*End_(?:of_Header|Special).*?\n",
    re.M | re.S,
)
HEADINGS = re.compile(r"^X_Value.*\n", re.M)
# A header's lines by their names, with a cell for each channel.
_Fields = dict[str, list[str]]


def _own(fields: _Fields, name: str, channel: int, default: str = "") -> str:
    return fields.get(name, [default])[: channel + 1][-1]


def _timing_of(fields: _Fields, channel: int) -> list[float]:
    """A segment's start, its step, and its date and time in seconds."""
    clock = seconds_of(np.array([" ".join(_own(fields, name, channel) for name in ("Date", "Time")).encode()]))
    numbers = [float(_own(fields, name, channel, "0").replace(",", ".")) for name in ("X0", "Delta_X")]
    return [*numbers, 0 if clock is None else np.nan_to_num(clock[0, 0])]


def _times(table: Table, segments: dict[int, _Fields], channel: int, stated: np.ndarray) -> np.ndarray:
    """A segment starts at its X0, or else at its time of day. One that would overlap the last follows on from it."""
    starts, steps, clocks = np.array([_timing_of(fields, channel) for fields in segments.values()]).T
    owners = np.maximum(np.searchsorted([*segments], table.line_numbers) - 1, 0)
    used, firsts, owners, counts = np.unique(owners, return_index=True, return_inverse=True, return_counts=True)
    starts, steps = (starts if np.ptp(starts) else clocks - clocks[0])[used], steps[used]
    if np.isfinite(stated).any() and np.all(np.diff(stated[firsts]) > 0):
        return stated
    lengths, distances = (counts * steps)[:-1], np.diff(starts)
    starts = np.append(0, np.where(distances > lengths + steps[:-1] / 2, distances, lengths).cumsum())
    return starts[owners] + steps[owners] * (np.arange(len(owners)) - firsts[owners])


def _without_headers(text: str, separator: str) -> tuple[str, dict[int, _Fields], _Fields]:
    """They become comments. Also each segment's fields, by its header's last line; and the first of all fields."""
    segments, about, kept, position, line = {}, _Fields(), [], 0, 0
    for header in _HEADER.finditer(text):
        kept += [text[position : header.start()], "#\n" * header[0].count("\n")]
        position, line = header.end(), line + kept[-2].count("\n") + header[0].count("\n")
        rows = ([cell.strip() for cell in row.split(separator)] for row in header[0].splitlines())
        if "Delta_X" in (fields := {name: list(filter(None, cells)) for name, *cells in rows if any(cells)}):
            segments[line] = fields
        about = fields | about
    return HEADINGS.sub(r"#\g<0>", "".join([*kept, text[position:]])), segments, about


def labview_table(text: str, arguments: Namespace) -> tuple[Table, Axis | None, list[int], int]:
    """Also the times of the chosen channel, the columns of all channels, and its number. It has only its own rows."""
    separator = "," if text[len(SIGNATURE) :].startswith(",") or "\nSeparator,Comma" in text[:1000] else "\t"
    body, segments, about = _without_headers(text, separator)
    mark = _own(about, "Decimal_Separator", 0, "," if "." not in body[-1000:] else ".") if separator == "\t" else "."
    names = next(HEADINGS.finditer(text))[0].rstrip().removesuffix("Comment").rstrip(separator).split(separator)
    table = table_of(body, Layout(Dialect(separator, mark), list(range(len(names))), [], [], [], len(names), False))
    columns = [column for column, name in enumerate(names) if name != "X_Value"]
    filled = int(np.isfinite(table.numbers[columns]).any(1).argmax())
    channel = pick_column([names[column] for column in columns], arguments, filled)
    timed = max(column for column in range(columns[channel]) if column not in columns)
    # A channel with fewer samples than another leaves the end of each segment empty.
    owners, ends = np.searchsorted([*segments], table.line_numbers), np.zeros(len(segments) + 1, int)
    np.maximum.at(ends, owners, table.line_numbers * np.isfinite(table.numbers[columns[channel]]))
    rows = table.line_numbers <= ends[owners]
    table = table._replace(line_numbers=table.line_numbers[rows], numbers=table.numbers[:, rows], headings=names)
    if not segments or rows.sum() < 2:
        return table, None, columns, channel
    unit, dimension = _own(about, "X_Unit_Label", channel), _own(about, "X_Dimension", channel, "Time")
    seconds = (seconds_in(unit) if unit and unit != "Time" else 1.0) if dimension == "Time" else None
    # A single column of times is that of the first channel that has any samples.
    steps = {_own(about, "Delta_X", each) for each in (filled, channel)}
    stated = table.numbers[timed] * (1 if timed or len(steps) == 1 else np.nan)
    times = _times(table, segments, channel, stated) * (seconds or 1)
    return table, Axis(times, SECONDS if seconds else unit or f"unit of {dimension}"), columns, channel
