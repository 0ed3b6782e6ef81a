"""LabVIEW's measurement files, by NI's specification of .lvm: each segment has a header with its start and its step."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..recording import SECONDS, Choice
from .axis import Axis
from .cells import Dialect
from .headings import seconds_in
from .stamps import seconds_of
from .table import Table, table_of

SIGNATURE = "LabVIEW Measurement"
_HEADER = re.compile(
    r"^(?:LabVIEW Measurement|[\t,]*\nChannels|Channels|\*\*\*Start_Special).*?^\*\*\*End_(?:of_Header|Special).*?\n",
    re.M | re.S,
)
_HEADINGS = re.compile(r"^X_Value.*\n", re.M)


class _Segment(NamedTuple):
    """`line` is the number of its header's last line, and `clock` its date and time in seconds."""

    line: int
    start: float
    step: float
    clock: float


def _fields(header: str, separator: str) -> dict[str, list[str]]:
    rows = ([cell.strip() for cell in line.split(separator)] for line in header.splitlines())
    return {name: list(filter(None, cells)) for name, *cells in rows if any(cells)}


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _segment(line: int, fields: dict[str, list[str]]) -> _Segment:
    stamp = " ".join(fields[name][0] for name in ("Date", "Time") if name in fields)
    clock = seconds_of(np.array([stamp.encode()]))
    start = _number(fields.get("X0", ["0"])[0])
    return _Segment(line, start, _number(fields["Delta_X"][0]), 0 if clock is None else np.nan_to_num(clock[0, 0]))


def _times(table: Table, segments: list[_Segment], column: int | None) -> np.ndarray:
    """A segment starts at its X0, or else at its time of day. One that would overlap the last follows on from it."""
    lines, starts, steps, clocks = np.array(segments).T
    owners = np.maximum(np.searchsorted(lines, table.line_numbers) - 1, 0)
    used, firsts, owners, counts = np.unique(owners, return_index=True, return_inverse=True, return_counts=True)
    starts, steps = (starts if np.ptp(starts) else clocks - clocks[0])[used], steps[used]
    if column is not None and (len(used) == 1 or np.all(np.diff(table.numbers[column, firsts]) > 0)):
        return table.numbers[column]
    lengths, distances = (counts * steps)[:-1], np.diff(starts)
    starts = np.append(0, np.where(distances > lengths + steps[:-1] / 2, distances, lengths).cumsum())
    return starts[owners] + steps[owners] * (np.arange(len(owners)) - firsts[owners])


def labview_table(text: str, has_rate: bool) -> tuple[Table, Axis | None]:
    """Without its columns of times."""
    separator = "," if text[len(SIGNATURE) :].startswith(",") or "\nSeparator,Comma" in text[:1000] else "\t"
    segments: list[_Segment] = []
    about: dict[str, list[str]] = {}
    kept, position, line = [], 0, 0
    for header in _HEADER.finditer(text):
        kept += [text[position : header.start()], "#\n" * header[0].count("\n")]
        position, line = header.end(), line + kept[-2].count("\n") + header[0].count("\n")
        if "Delta_X" in (fields := _fields(header[0], separator)):
            segments.append(_segment(line, fields))
            if len(set(map(_number, fields["Delta_X"]))) > 1 and not has_rate:
                raise Choice(
                    f"its channels have different steps, {', '.join(fields['Delta_X'])}: give --rate for yours"
                )
        about = fields | about
    body = _HEADINGS.sub(r"#\g<0>", "".join([*kept, text[position:]]))
    mark = about.get("Decimal_Separator", ["," if separator == "\t" and "." not in body[-1000:] else "."])[0]
    table = table_of(body, Dialect(separator, mark if separator == "\t" else "."))
    timed = [column for column, heading in enumerate(table.headings) if heading == "X_Value"]
    channels = [column for column in range(len(table.headings)) if column not in timed]
    if not (segments and channels):
        return table, None
    times, unit = _times(table, segments, timed[0] if timed else None), about.get("X_Unit_Label", [""])[0]
    dimension = about.get("X_Dimension", ["Time"])[0]
    seconds = (seconds_in(unit) if unit and unit != "Time" else 1.0) if dimension == "Time" else None
    axis = Axis(times * (seconds or 1), SECONDS if seconds else unit or f"unit of {dimension}")
    return table._replace(numbers=table.numbers[channels], headings=[table.headings[at] for at in channels]), axis
