"""From a text to its table: the rows between any title and any footer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..recording import Choice, warn
from .bulk import RowBlock, block_of
from .cells import Dialect, excerpt_of, is_comment
from .layout import Layout, Row, flags_at, is_flagged, layout_of
from .stamps import seconds_of

# Numbers above a line of words are part of the title, if they fill fewer rows than this.
_FEWEST_ROWS = 4
# In characters: the pieces that NumPy parses, and those that are read by the line where it cannot.
_LARGEST_PIECE, _SMALLEST_PIECE = 2**19, 2**10


class Table(NamedTuple):
    """The first three are as in `RowBlock`. `title` has the lines above the rows, and `has_zones` is as in `Layout`."""

    line_numbers: ndarray
    numbers: ndarray
    stamps: ndarray
    headings: list[str]
    stamp_headings: list[str]
    title: list[str]
    has_zones: bool


class _Reader:
    """Its rows run from the first line that is all numbers to the last."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.blocks: list[RowBlock] = []
        self.lines_above: list[str] = []
        self._rows: list[Row] = []
        # The first line with words since the last row. If more rows follow, it is no footer but a flaw.
        self._worded: Row | None = None
        self._has_begun, self._has_warned = False, False

    def _end_block(self) -> None:
        if self._rows:
            line_numbers, numbers, stamps, *_ = zip(*self._rows, strict=True)
            readings = [seconds_of(cells) for cells in np.array(stamps, "S").T]
            readings_by_column = np.array(readings).reshape(-1, 2, len(numbers))
            self.blocks.append(RowBlock(np.array(line_numbers, np.int32), np.array(numbers).T, readings_by_column))
            self._rows = []

    def _is_a_heading_again(self, line: str, row: Row) -> bool:
        """Logs that were joined, or that a logger resumed, have them."""
        if not (self._has_begun and row.words and line in self.lines_above):
            return False
        if not self._has_warned:
            warn(f"its heading comes again at line {row.line_number}; the parts are read as one record")
        self._has_warned = True
        return True

    def _add_line(self, number: int, line: str) -> None:
        if not self._has_begun:
            self.lines_above.append(line)
        if is_comment(line) or not (line.strip() or self.layout.is_lone):
            return
        row, may_be_title = self.layout.row(number, line), not self._has_begun
        if self._is_a_heading_again(line, row) or (row.is_labelled and not self._rows and may_be_title):
            return
        is_like_a_row = row.width == self.layout.width
        if row.has_flags and is_like_a_row:
            self._worded = self._worded if self._worded and self._worded.has_flags else row
        elif row.words and may_be_title and (row.is_empty or not self._rows):
            self._rows, self._worded = [], row if row.is_spoilt and is_like_a_row else None
        elif row.words:
            self._worded = self._worded or row
        elif self._worded and not row.is_empty:
            raise self._worded.flaw()
        elif self._rows or self._has_begun or not (row.is_empty or row.width < self.layout.least_width):
            self._rows.append(row)
            self._has_begun |= len(self._rows) >= _FEWEST_ROWS

    def add(self, text: str, first: int, start: int, stop: int) -> int:
        """The whole lines of a stretch of the text, from this number on. Returns the next number."""
        size = stop - start
        may_parse = self._has_begun and not self._worded and size <= _LARGEST_PIECE
        if may_parse and (parsed := block_of(text[start:stop], first, self.layout)):
            self._end_block()
            self.blocks.append(parsed[0])
            return first + parsed[1]
        if size > _SMALLEST_PIECE and (middle := text.index("\n", start + size // 2) + 1) < stop:
            return self.add(text, self.add(text, first, start, middle), middle, stop)
        for number, line in enumerate(lines := text[start : stop - 1].split("\n"), first):
            self._add_line(number, line)
        return first + len(lines)

    def finish(self) -> RowBlock:
        if self._worded and self._worded.has_flags and self._worded.width == self.layout.width:
            raise self._worded.flaw()
        self._end_block()
        if not self.blocks:
            raise Choice("no line of it is all numbers: check --separator and --decimal")
        return RowBlock(*(np.concatenate(parts, -1) for parts in zip(*self.blocks, strict=True)))


def _are_column_numbers(block: RowBlock, line: str, layout: Layout) -> bool:
    """The heading that pandas gives to columns without names: after that of its index, or above a time of 0."""
    cells = layout.dialect.cells(line)
    has_index = cells[0] == ""
    are_counted = len(cells) > 1 and cells[has_index:] == list(map(str, range(len(cells) - has_index)))
    return are_counted and layout.numeric[0] == 0 and len(block.line_numbers) > 1 and block.numbers[0, 1] == 0


def _filled_rows(block: RowBlock, is_lone: bool) -> slice:
    is_empty = np.isnan(block.numbers).all(0) & np.isnan(block.stamps).all((0, 1))
    count = len(is_empty) - int(is_empty[::-1].argmin())
    return slice(0, count, 2 if is_lone and is_empty[1:count:2].all() else 1)  # the lines may be double-spaced


def _warn_of_flagged_columns(text: str, first: int, layout: Layout) -> None:
    lines = enumerate(text[:_LARGEST_PIECE].split("\n")[first - 1 :], first)
    for number, cells in ((number, layout.dialect.cells(line)) for number, line in lines):
        for column in layout.flagged:
            if column < len(cells) and is_flagged(cells[column]):
                return warn(f"column {column + 1} is passed over, since {flags_at(number, cells[column])}")


def table_of(text: str, dialect: Dialect) -> Table:
    """Every line of the text is ended."""
    reader = _Reader(layout := layout_of(excerpt_of(text), dialect))
    reader.add(text, 1, 0, len(text))
    block = reader.finish()
    if _are_column_numbers(block, reader.lines_above[block.line_numbers[0] - 1], layout):
        block, reader.lines_above = RowBlock(*(field[..., 1:] for field in block)), []
    rows, title = _filled_rows(block, layout.is_lone), reader.lines_above[: block.line_numbers[0] - 1]
    if layout.flagged:
        _warn_of_flagged_columns(text, int(block.line_numbers[0]), layout)
    headings = layout.headings(title, layout.numeric), layout.headings(title, layout.stamped)
    line_numbers, numbers, stamps = (field[..., rows] for field in block)
    return Table(line_numbers, numbers, stamps, *headings, title, layout.has_zones)
