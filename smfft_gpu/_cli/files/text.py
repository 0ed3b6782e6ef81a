"""Columns of numbers in CSV and other text files, as instruments and spreadsheets save them."""

from __future__ import annotations

import math
from argparse import Namespace
from collections import Counter
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .cells import Dialect, dialect_of, is_comment, is_gap, lines_of, sample_of
from .recording import Choice, Recording, pick_channel
from .times import Grid, compact_dates, even_grid, is_stamp, past_midnights, seconds_of, unit_of

_MOST_BYTES = 2**28
# Numbers above a line of words are part of the title, if they fill fewer rows than this.
_FEWEST_ROWS = 4
# The lines above the first row that may hold its headings: names, and units.
_HEADING_LINES = 2


class _Table(NamedTuple):
    """`numbers` has a column for each heading, and `stamps` the cells of each column of dates or times of day."""

    headings: list[str]
    numbers: ndarray
    stamps: list[tuple[str, ...]]
    line_numbers: list[int]


def _columns(lines: list[str], dialect: Dialect) -> tuple[list[int], list[int]]:
    """Those whose cells are mostly numbers, and mostly dates or times of day."""
    sample, numeric, stamped = sample_of(lines), [], []
    for column, cells in enumerate(zip_longest(*map(dialect.cells, sample), fillvalue="")):
        kinds = Counter(
            "number" if dialect.number(cell) is not None else is_stamp(cell) for cell in cells if not is_gap(cell)
        )
        if 2 * kinds["number"] > kinds.total() >= len(sample) // 10:
            numeric.append(column)
        elif 2 * kinds[True] > len(sample):
            stamped.append(column)
    if not numeric:
        raise Choice(
            f"it has no column of numbers, only lines such as {sample[0][:60]!r}: check --separator and --decimal"
        )
    return numeric, stamped


def _headings(above: list[str], dialect: Dialect, columns: list[int]) -> list[str]:
    rows = [dialect.cells(line.lstrip("#%/ ")) for line in above if line.strip()][-_HEADING_LINES:]
    if dialect.separator == " ":  # a unit in brackets belongs to the word before it
        rows = [" ".join(row).replace(" (", "(").replace(" [", "[").split() for row in rows]
    rows = [row for row in rows if len(row) > columns[-1]]
    return [" ".join(row[column] for row in rows).strip() for column in columns]


class _Row(NamedTuple):
    """`words` are the cells that should be numbers or dates, and are not. They count as gaps in the others."""

    line_number: int
    numbers: list[float]
    stamps: list[str]
    words: list[str]

    @classmethod
    def of(cls, line_number: int, cells: list[str], dialect: Dialect, numeric: list[int], stamped: list[int]) -> _Row:
        cells = cells + [""] * (1 + max(numeric + stamped) - len(cells))
        numbers = {column: dialect.number(cells[column]) for column in numeric}
        words = [cells[column] for column, number in numbers.items() if number is None]
        words += [cells[column] for column in stamped if cells[column] and not is_stamp(cells[column])]
        stamps = [cells[column] * is_stamp(cells[column]) for column in stamped]
        return cls(line_number, [math.nan if each is None else each for each in numbers.values()], stamps, words)

    @property
    def is_empty(self) -> bool:
        return all(map(math.isnan, self.numbers)) and not any(self.stamps)

    @property
    def is_spoilt(self) -> bool:
        """Rather than a line of a title, such as a name and its value."""
        return not self.is_empty and (any(self.stamps) or any(each.isdigit() for each in "".join(self.words)))

    def flaw(self) -> Choice:
        return Choice(
            f"line {self.line_number} has {self.words[0][:40]!r} where a number should be: mend it, or empty that cell"
        )


def _with_compact_dates(table: _Table) -> _Table:
    """They pass for numbers, one at a time."""
    for column in range(len(table.headings)) if len(table.headings) > 1 else ():
        if dates := compact_dates(table.numbers[:, column]):
            headings = table.headings[:column] + table.headings[column + 1 :]
            return _Table(headings, np.delete(table.numbers, column, 1), [dates, *table.stamps], table.line_numbers)
    return table


def _table(lines: list[str], dialect: Dialect) -> _Table:
    """Its rows run from the first line that is all numbers to the last."""
    numeric, stamped = _columns(lines, dialect)
    is_lone = len(numeric + stamped) == 1
    rows: list[_Row] = []
    worded = None
    for number, line in enumerate(lines, 1):
        if is_comment(line) or not (line.strip() or is_lone):
            continue
        row = _Row.of(number, cells := dialect.cells(line), dialect, numeric, stamped)
        if row.words and len(rows) < _FEWEST_ROWS and (row.is_empty or not rows):
            rows, worded = (
                [],
                row if row.is_spoilt and len(cells) == len(dialect.cells(lines[number % len(lines)])) else None,
            )
        elif row.words:
            worded = worded or row
        elif worded and not row.is_empty:
            raise worded.flaw()
        elif rows or not (row.is_empty or len(cells) <= max(numeric + stamped)):
            rows.append(row)
    while rows and rows[-1].is_empty:
        rows.pop()
    if not rows:
        raise Choice("no line of it is all numbers: check --separator and --decimal")
    if is_lone and all(row.is_empty for row in rows[1::2]):  # the lines are double-spaced
        rows = rows[::2]
    line_numbers, numbers, stamps, _ = map(list, zip(*rows, strict=True))
    headings = _headings(lines[: line_numbers[0] - 1], dialect, numeric)
    return _with_compact_dates(_Table(headings, np.array(numbers), list(zip(*stamps, strict=True)), line_numbers))


def _uneven(times: ndarray, table: _Table) -> Choice:
    steps = np.nan_to_num(np.diff(times), nan=np.inf)
    line = table.line_numbers[
        1 + int(abs(steps - np.median(steps[np.isfinite(steps)] if np.isfinite(steps).any() else 0)).argmax())
    ]
    return Choice(
        f"its times are not evenly spaced, as at line {line}: resample it, or give --rate to take its rows as even"
    )


def _grid_of_stamps(table: _Table, rate: float | None) -> Grid | None:
    """Day and month come in whichever order makes the steps even."""
    readings = [
        past_midnights(
            np.sum([[seconds_of(cell, day_first) for cell in column] for column in table.stamps[:2]], axis=0)
        )
        for day_first in (True, False)
    ]
    grids = [grid for grid in map(even_grid, readings) if grid]
    if not (grids or rate):
        raise _uneven(min(readings, key=lambda times: np.isnan(times).sum()), table)
    return min(grids, key=lambda grid: (grid.places[-1], grid.step), default=None)


def _axis(table: _Table, rate: float | None) -> tuple[Grid | None, float | None, list[int]]:
    """The rows' places and the rate, from any times; and the columns that hold neither times nor the rows' numbers."""
    columns, grid, found = list(range(len(table.headings))), None, None
    if table.stamps and len(table.numbers) > 1:
        grid = _grid_of_stamps(table, rate)
        found = grid and 1 / grid.step
    for column, heading in enumerate(table.headings):
        times, unit = table.numbers[:, column], unit_of(heading)
        if len(times) < 2 or not (unit or column == columns[0]):
            continue
        own = even_grid(times)
        if len(columns) < 2:
            if own and unit:
                raise Choice(f"its only column of numbers, {heading!r}, holds times: check --separator")
            continue
        counts_rows = own is not None and np.all(np.diff(times) == np.diff(own.places))
        if unit and not (own or found or rate):
            raise _uneven(times, table)
        if own and not found and (unit or not (heading or counts_rows)):
            grid, found = own, 1 / (own.step * (unit or 1))
        if own or unit:
            columns.remove(column)
            grid = grid or own
        elif not (heading or found or rate) and np.all(np.diff(times) >= 0):
            raise _uneven(times, table)
    return grid, found, columns


def _first_channel(headings: list[str], arguments: Namespace) -> int:
    """--dataset names it by its heading, which may go on with a unit."""
    if not arguments.dataset:
        return pick_channel(arguments, len(headings), False, headings)
    whole = [at for at, heading in enumerate(headings) if heading == arguments.dataset]
    named = whole or [at for at, heading in enumerate(headings) if heading.startswith(f"{arguments.dataset} ")]
    if len(named) != 1 or arguments.channel is not None:
        listed = f" ({', '.join(headings)})" * any(headings)
        raise Choice(f"pick a column either with --channel, or with --dataset and one of its headings{listed}")
    return pick_channel(Namespace(channel=named[0], iq=arguments.iq), len(headings), False)


def read_text(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    if path.stat().st_size > _MOST_BYTES:
        raise Choice(f"a text file may have at most {_MOST_BYTES >> 20} MiB: convert it to .npy")
    lines = lines_of(path.read_bytes())
    table = _table(lines, dialect_of(lines, arguments.separator, arguments.decimal))
    grid, rate, columns = _axis(table, arguments.rate)
    channel = _first_channel([table.headings[column] for column in columns], arguments)
    chosen = columns[channel : channel + 1 + arguments.iq]
    samples = table.numbers[:, chosen] @ ([1, 1j] if arguments.iq else [1])
    if grid:
        samples, rows = np.full(grid.places[-1] + 1, np.nan, samples.dtype), samples
        samples[grid.places] = rows
    gaps = np.isnan(samples)
    names = " and ".join(
        repr(table.headings[column]) if table.headings[column] else f"column {column + 1}" for column in chosen
    )
    how = f"{names}, {len(samples):,} samples" + f", {gaps.sum():,} of them gaps" * bool(gaps.any())
    if rate and not arguments.rate:
        how += f", at {rate:.8g} Hz by its times"
    return Recording(np.ma.masked_array(samples, gaps) if gaps.any() else samples, rate, (path,), how)
