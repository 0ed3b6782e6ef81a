"""From a text to its table: the rows between any title and any footer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..recording import Choice, warn
from .bulk import RowBlock, block_of
from .cells import is_comment
from .layout import Layout, Row, flags_at, flaw_at, is_flagged
from .stamps import seconds_of

# Numbers above a line of words are part of the title, if they fill fewer rows than this.
_FEWEST_ROWS = 4
# In characters: the pieces that NumPy parses, and those that are read by the line where it cannot.
_LARGEST_PIECE, _SMALLEST_PIECE = 2**19, 2**10


class Table(NamedTuple):
    """The first three are as in `RowBlock`. `title` has the lines above the rows, and `has_zones` is as in `Layout`.

    Attributes:
        flaws: For a column of `numbers`, the error to raise if it is used: it has words, which count as gaps.
    """

    line_numbers: ndarray
    numbers: ndarray
    stamps: ndarray
    headings: list[str]
    stamp_headings: list[str]
    title: list[str]
    has_zones: bool
    flaws: dict[int, Choice]


class _Reader:
    """
    Attributes:
        passed_over: Lines of the title or the footer that may have been meant as rows.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self._has_begun, self._has_warned = layout, False, False
        self.blocks: list[RowBlock] = []
        self.lines_above: list[str] = []
        self.flaws: dict[int, Choice] = {}
        self.passed_over: list[Row] = []
        self._rows: list[Row] = []
        # The lines with words since the last row, or since the last heading. If rows follow, they are no footer.
        self._worded: list[Row] = []
        self._headings = 0

    def _end_block(self) -> None:
        for row in self._rows:
            for column, word in row.words.items():
                if column in self.layout.stamped:
                    raise flaw_at(row.line_number, word)
                self.flaws.setdefault(self.layout.numeric.index(column), flaw_at(row.line_number, word))
        if self._rows:
            line_numbers, numbers, stamps, *_ = zip(*self._rows, strict=True)
            readings = np.array([seconds_of(cells) for cells in np.array(stamps, "S").T]).reshape(-1, 2, len(numbers))
            self.blocks.append(RowBlock(np.array(line_numbers, np.int32), np.array(numbers).T, readings))
            self._rows = []

    def _add_to_the_head(self, row: Row) -> None:
        """While it is open where the title ends."""
        if row.is_empty and row.words and not row.has_flags:
            self.passed_over += self._rows * bool(self._headings)
            self._rows, self._worded = [], []
            self._headings += row.width >= self.layout.least_width
            return
        is_short = row.width < self.layout.least_width and not (self._headings and row.values > 1)
        is_title = row.is_empty or is_short or (row.is_labelled and self._headings != 1) or not self.layout.holds(row)
        if self._rows or not is_title or (row.has_flags and row.width == self.layout.width):
            self._rows.append(row)
            self._has_begun = len(self._rows) >= _FEWEST_ROWS
        elif not row.is_empty:
            self._worded.append(row)

    def _add_line(self, number: int, line: str) -> None:
        if not self._has_begun:
            self.lines_above.append(line)
        if is_comment(line) or not (line.strip() or self.layout.is_lone):
            return
        row = self.layout.row(number, line)
        if not self._has_begun:
            self._add_to_the_head(row)
            if self._rows:
                self.passed_over += [each for each in self._worded if each.line_number == number - 1]
                self._worded = []
        elif row.words and row.is_empty and line in self.lines_above:  # logs that were joined or resumed
            if not self._has_warned:
                warn(f"its heading comes again at line {number}; the parts are read as one record")
            self._has_warned = True
        elif (row.is_empty and self._worded) or not self.layout.holds(row):
            self._worded += [row] * bool(row.words)
        else:
            if wordy := [each for each in self._worded if each.is_empty]:
                raise flaw_at(wordy[0].line_number, next(iter(wordy[0].words.values())))
            self._rows, self._worded = self._rows + self._worded if self._worded else self._rows, []
            self._rows.append(row)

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
        self.passed_over += [row for row in self._worded if self.layout.first not in row.words]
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
    for number, line in enumerate(text[:_LARGEST_PIECE].split("\n")[first - 1 :], first):
        for column, cell in enumerate(layout.dialect.cells(line)):
            if column in layout.flagged and is_flagged(cell):
                return warn(f"column {column + 1} is passed over, since {flags_at(number, cell)}")


def table_of(text: str, layout: Layout) -> Table:
    """Every line of the text is ended."""
    (reader := _Reader(layout)).add(text, 1, 0, len(text))
    block = reader.finish()
    if _are_column_numbers(block, reader.lines_above[block.line_numbers[0] - 1], layout):
        block, reader.lines_above = RowBlock(*(field[..., 1:] for field in block)), []
    rows, title = _filled_rows(block, layout.is_lone), reader.lines_above[: block.line_numbers[0] - 1]
    if layout.flagged:
        _warn_of_flagged_columns(text, int(block.line_numbers[0]), layout)
    if lost := [row.line_number for row in reader.passed_over if not layout.is_a_caption(row, title)]:
        warn(f"line {lost[0]} has numbers, but is taken for a title or a footer. If it is a row, mend its cells")
    headings = layout.headings(title, layout.numeric), layout.headings(title, layout.stamped)
    line_numbers, numbers, stamps = (field[..., rows] for field in block)
    return Table(line_numbers, numbers, stamps, *headings, title, layout.has_zones, reader.flaws)
