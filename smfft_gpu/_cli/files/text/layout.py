"""Which columns of a text hold numbers or dates, and what one line has in them."""

from __future__ import annotations

import math
import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from ..recording import Choice
from .cells import Dialect, is_gap, sample_of
from .headings import stated_rate
from .stamps import has_zone, is_stamp

_FLAGGED = re.compile(r"[-+]?[.,]?\d[\d.,]* ?(?:[A-Za-z]{1,2}|[*?]+)")
_CHANNEL = re.compile("[0-8]")
# The lines above the first row that may hold its headings: names, and units.
_HEADING_LINES = 2


def is_flagged(cell: str) -> bool:
    """A number with a letter or a star after it, as gauges mark doubtful readings."""
    return bool(_FLAGGED.fullmatch(cell))


def flags_at(line_number: int, cell: str) -> str:
    return f"line {line_number} has {cell[:40]!r}, with a flag letter or a unit after the number"


def flaw_at(line_number: int, word: str) -> Choice:
    if is_flagged(word):
        return Choice(f"{flags_at(line_number, word)}: take the letters out, or empty such cells")
    return Choice(f"line {line_number} has {word[:40]!r} where a number should be: mend it, or empty that cell")


class Row(NamedTuple):
    """`words` are by column the cells that should be numbers or dates, and are not. They count as gaps in the others.

    Attributes:
        values: How many numbers and dates it has.
        is_labelled: A word stands just before its numbers, where the other rows have nothing.
    """

    line_number: int
    numbers: list[float]
    stamps: list[str]
    words: dict[int, str]
    values: int
    width: int
    is_labelled: bool

    @property
    def is_empty(self) -> bool:
        return not self.values

    @property
    def has_flags(self) -> bool:
        return bool(self.words) and all(map(is_flagged, self.words.values()))


class Layout(NamedTuple):
    """The columns whose cells are mostly numbers, dates or times of day, flagged numbers, and empty.

    Attributes:
        width: The usual number of cells in a line.
        has_zones: The times of day give their zone.
    """

    dialect: Dialect
    numeric: list[int]
    stamped: list[int]
    flagged: list[int]
    empty: list[int]
    width: int
    has_zones: bool

    @property
    def is_lone(self) -> bool:
        return len(self.numeric + self.stamped) == 1

    @property
    def first(self) -> int:
        return min(self.numeric + self.stamped)

    @property
    def least_width(self) -> int:
        return 1 + max(self.numeric + self.stamped)

    def row(self, line_number: int, line: str) -> Row:
        cells = self.dialect.cells(line)
        width, cells = len(cells), cells + [""] * (self.least_width - len(cells))
        numbers = {column: self.dialect.number(cells[column]) for column in self.numeric}
        stamps = [cells[column] * is_stamp(cells[column]) for column in self.stamped]
        words = {column: cells[column] for column, number in numbers.items() if number is None}
        words |= {
            column: cells[column] for column, own in zip(self.stamped, stamps, strict=True) if cells[column] != own
        }
        is_labelled = (label := self.numeric[0] - 1) in self.empty and self.dialect.number(cells[label]) is None
        values = [math.nan if each is None else each for each in numbers.values()]
        count = sum(not math.isnan(each) for each in values) + sum(map(bool, stamps))
        return Row(line_number, values, stamps, words, count, width, is_labelled)

    def holds(self, row: Row) -> bool:
        """Whether it is a row, whatever words it has. A line of a title starts with a name, or has a single value."""
        if not row.words or (self.first not in row.words and row.values > max(len(row.words) - 1, 1)):
            return True
        is_spoilt = row.values and (any(row.stamps) or any(map(str.isdigit, "".join(row.words.values()))))
        return row.width == self.width and bool(row.has_flags or is_spoilt)

    def is_a_caption(self, row: Row, title: list[str]) -> bool:
        """Whether a line with numbers plainly is no row: it numbers the channels, or states the rate."""
        is_counted = self.first in row.words and all(each in range(9) or math.isnan(each) for each in row.numbers)
        return is_counted or bool(stated_rate(title[max(row.line_number - 2, 0) : row.line_number], self.dialect))

    def headings(self, title: list[str], columns: list[int]) -> list[str]:
        rows = [self.dialect.cells(line.lstrip("#%/ ")) for line in title if line.strip()]
        rows = [row for row in rows if not (row and row[0] and self.dialect.number(row[0]) is not None)][
            -_HEADING_LINES:
        ]
        if self.dialect.separator == " ":  # a unit in brackets belongs to the word before it
            rows = [" ".join(row).replace(" (", "(").replace(" [", "[").split() for row in rows]
        rows = [row for row in rows if len(row) > self.numeric[-1]]
        if (
            len(rows) > 1
            and len(rows[0]) > 1
            and (self.dialect.number(rows[0][1]) or 0) > 0
            and not _CHANNEL.fullmatch(rows[0][1])
        ):
            rows = rows[1:]  # a name and its value
        return [" ".join(row[column] for row in rows if column < len(row)).strip() for column in columns]


def _kind_of(cell: str, dialect: Dialect) -> str:
    if dialect.number(cell) is not None:
        return "number"
    return "stamp" if is_stamp(cell) else "flagged" if is_flagged(cell) else "word"


def layout_of(lines: list[str], dialect: Dialect) -> Layout:
    rows = list(map(dialect.cells, sample := sample_of(lines)))
    columns: dict[str, list[int]] = {"number": [], "stamp": [], "flagged": [], "empty": []}
    for column, cells in enumerate(zip_longest(*rows, fillvalue="")):
        kinds = Counter(_kind_of(cell, dialect) for cell in cells if not is_gap(cell))
        if 2 * kinds["number"] > kinds.total() >= len(rows) // 10:
            columns["number"].append(column)
        elif 2 * kinds["stamp"] > len(rows):
            columns["stamp"].append(column)
        elif 2 * (kinds["flagged"] + kinds["number"]) > len(rows):
            columns["flagged"].append(column)
        elif not kinds:
            columns["empty"].append(column)
    if not (columns["number"] or columns["flagged"]):
        raise Choice(
            f"it has no column of numbers, only lines such as {sample[0][:60]!r}: check --separator and --decimal"
        )
    has_zones = any(has_zone(cell) for row in rows[:: 1 + len(rows) // 4] for cell in row)
    width = Counter(map(len, rows)).most_common(1)[0][0]
    numeric, flagged = (columns["number"], columns["flagged"]) if columns["number"] else (columns["flagged"], [])
    return Layout(dialect, numeric, columns["stamp"], flagged, columns["empty"], width, has_zones)
