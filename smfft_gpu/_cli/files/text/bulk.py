"""Many lines at once through NumPy's parser, where none of them needs a closer look."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .cells import COMMENTS, is_comment
from .layout import Layout
from .stamps import seconds_of

# A stamp that is longer is cut, and then none.
_STAMP = "S48"
_ALL_BUT_SEPARATORS = bytes(set(range(256)) - set(b",\n"))


class Block(NamedTuple):
    """Rows of a table, along the last axis. `stamps` has the two readings of `seconds_of` for each column of them."""

    line_numbers: ndarray
    numbers: ndarray
    stamps: ndarray


def _plain(text: str, layout: Layout) -> ndarray:
    """The numbers of lines that hold nothing else. NumPy parses them sooner as one line than as many."""
    separator = layout.dialect.separator
    if layout.stamped or (separator != "," and "," in text):
        raise ValueError("they hold more")
    cells = text.replace(separator, ",") if separator not in ("", ",") else text
    marks = cells.encode("ascii").translate(None, _ALL_BUT_SEPARATORS)
    if marks != (b"," * (layout.width - 1) + b"\n") * (len(marks) // layout.width):
        raise ValueError("they differ in their number of cells")
    line = cells[:-1].replace("\n", ",")
    try:
        numbers = np.loadtxt([line or "nan"], delimiter=",", comments=None, ndmin=1)
    except ValueError:
        if separator == " ":
            raise
        filled = f",{line},".replace(",,", ",nan,").replace(",,", ",nan,")[1:-1]
        numbers = np.loadtxt([filled], delimiter=",", comments=None, ndmin=1)
    return numbers.reshape(-1, layout.width).T[layout.numeric]


def _by_columns(lines: list[str], layout: Layout, converts: bool) -> tuple[ndarray, ndarray]:
    """With `converts`, each number is read by the dialect's own rules."""

    def number(cell: str) -> float:
        if (value := layout.dialect.number(cell.strip())) is None:
            raise ValueError("it is no number")
        return value

    table = np.loadtxt(
        lines,
        [("numbers", float, (len(layout.numeric),)), ("stamps", _STAMP, (len(layout.stamped),))],
        comments=None,
        delimiter=layout.dialect.separator.strip(" ") or (None if layout.dialect.separator else "\0"),
        converters=dict.fromkeys(layout.numeric, number) if converts else None,
        usecols=layout.numeric + layout.stamped,
        ndmin=1,
        quotechar='"',
    )
    stamps = [seconds_of(cells) for cells in table["stamps"].T]
    if len(table) != len(lines) or any(each is None for each in stamps):
        raise ValueError("a line is empty, or has a word for a date")
    return table["numbers"].T.copy(), np.array(stamps).reshape(-1, 2, len(lines))


def block_of(text: str, first: int, layout: Layout) -> tuple[Block, int] | None:
    """For whole lines, from this number on. Also the number of lines, which may be more than that of the rows."""
    decimal = layout.dialect.decimal
    is_native = decimal == "." or not ("." in text or layout.dialect.separator == ",")
    native = text.replace(",", ".") if decimal == "," and is_native else text
    with suppress(ValueError):
        if is_native:
            count = (numbers := _plain(native, layout)).shape[1]
            return Block(np.arange(first, first + count, dtype=np.int32), numbers, np.zeros((0, 2, count))), count
    for converts in (False, True)[not is_native :]:
        lines = (text if converts else native).split("\n")[:-1]
        kept = np.arange(count := len(lines), dtype=np.int32)
        if any(mark in text for mark in COMMENTS) or not all(lines):
            kept = kept[[not is_comment(line) and (layout.is_lone or bool(line.strip())) for line in lines]]
            lines = [lines[at] for at in kept.tolist()]
        with suppress(ValueError):
            if any(map(str.strip, lines)):
                return Block(first + kept, *_by_columns(lines, layout, converts)), count
    return None
