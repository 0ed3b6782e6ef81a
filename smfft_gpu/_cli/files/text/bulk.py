"""Many lines at once through NumPy's parser, where none of them needs a closer look."""

from __future__ import annotations

import re
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .cells import COMMENTS, is_comment
from .layout import Layout
from .stamps import seconds_of

# A stamp that is longer is cut, and then none.
_STAMP = "S48"
_SMALL_NUMBER, _MOST_EXPONENTS, _LONGEST_CELL = re.compile(rb"-?\d(?:\.\d+)?e(-\d\d?)(?=[,\n])"), 256, 32
_MOST_DIGITS, _IN_AN_INTEGER = 15, b"0123456789-"
_POWERS_OF_TEN, _AS_ONE_LINE = 10.0 ** np.arange(_MOST_DIGITS + 1), bytes.maketrans(b"\n", b",")
_ALL_BUT_SEPARATORS = bytes(set(range(256)) - set(b",\n"))


class RowBlock(NamedTuple):
    """Rows of a table, along the last axis. `stamps` has the two readings of `seconds_of` for each column of them."""

    line_numbers: ndarray
    numbers: ndarray
    stamps: ndarray


def _fixed_point(lines: bytes, marks: bytes, width: int) -> ndarray:
    """For lines of digits and minus signs between the same `marks`. NumPy parses integers far sooner than floats.

    With up to 15 digits both the integer and the power of ten are exact, so their quotient is the nearest float.
    """
    letters = np.frombuffer(lines, np.uint8)
    places = np.flatnonzero((letters <= ord(".")) & (letters != ord("-"))).reshape(-1, len(marks)).T
    # Some versions of NumPy only stop at a flaw. With one more cell, that always shows in the count.
    integers = np.fromstring(lines.translate(_AS_ONE_LINE, b".") + b"0", np.int64, sep=",")[:-1]
    if integers.size != width * places.shape[1] or max(integers.max(), -int(integers.min())) >= 10**_MOST_DIGITS:
        raise ValueError("a cell has no number, or too long a one")
    numbers = integers.reshape(-1, width).T.astype(float, order="C")
    for column, end in enumerate(at for at, mark in enumerate(marks) if mark != ord(".")):
        is_whole = marks[end - 1] != ord(".")
        decimals = 0 * places[end] if is_whole else places[end] - places[end - 1] - 1
        if letters[places[end] - np.maximum(decimals, 1)].min() < ord("0") or decimals.max() > _MOST_DIGITS:
            raise ValueError("a cell has no digit where it needs one, or too many")
        numbers[column] /= _POWERS_OF_TEN[decimals]
    return numbers


def _floats(lines: bytes, layout: Layout) -> ndarray:
    separators = lines.translate(None, _ALL_BUT_SEPARATORS)
    if separators != (b"," * (layout.width - 1) + b"\n") * (len(separators) // layout.width):
        raise ValueError("the lines differ in their number of cells")
    cells = lines.translate(_AS_ONE_LINE).decode()
    if layout.dialect.separator != " " and (",," in cells or cells[0] == ","):
        cells = f",{cells}".replace(",,", ",nan,").replace(",,", ",nan,")[1:]
    return np.loadtxt([cells[:-1]], delimiter=",", comments=None, ndmin=1).reshape(-1, layout.width).T


def _without_rare_exponents(lines: bytes) -> bytes:
    """Python and pandas give one to any number under 1e-4, which a signal now and then passes."""
    parts = lines.split(b"e", _MOST_EXPONENTS)
    if len(parts) > _MOST_EXPONENTS:
        return lines
    written, before = [], parts[0]
    for after in parts[1:]:
        start = 1 + max(before.rfind(b",", -_LONGEST_CELL), before.rfind(b"\n", -_LONGEST_CELL))
        if not (number := _SMALL_NUMBER.match(before[start:] + b"e" + after[:_LONGEST_CELL])):
            return lines
        written += [before[:start], f"{Decimal(number[0].decode()):f}".encode()]
        before = after[len(number[1]) :]
    return b"".join([*written, before])


def _numbers_of(lines: bytes, layout: Layout) -> ndarray:
    others = (plain := _without_rare_exponents(lines)).translate(None, _IN_AN_INTEGER)
    marks = others[: others.index(b"\n") + 1]
    is_a_row = marks.replace(b".", b"") == b"," * (layout.width - 1) + b"\n" and b".." not in marks
    with suppress(ValueError):
        if is_a_row and others == marks * (len(others) // len(marks)):
            return _fixed_point(plain, marks, layout.width)
    return _floats(lines, layout)


def _plain(text: str, layout: Layout) -> ndarray:
    """The numbers of lines that hold nothing else. NumPy parses them sooner as one line than as many."""
    separator = layout.dialect.separator
    if layout.stamped or (separator != "," and "," in text):
        raise ValueError("they hold more")
    lines = (text.replace(separator, ",") if separator not in ("", ",") else text).encode("ascii")
    return _numbers_of(lines, layout)[layout.numeric]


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


def block_of(text: str, first: int, layout: Layout) -> tuple[RowBlock, int] | None:
    """For whole lines, from this number on. Also the number of lines, which may be more than that of the rows."""
    decimal = layout.dialect.decimal
    is_native = decimal == "." or not ("." in text or layout.dialect.separator == ",")
    native = text.replace(",", ".") if decimal == "," and is_native else text
    with suppress(ValueError):
        if is_native:
            count = (numbers := _plain(native, layout)).shape[1]
            return RowBlock(np.arange(first, first + count, dtype=np.int32), numbers, np.zeros((0, 2, count))), count
    for converts in (False, True)[not is_native :]:
        lines = (text if converts else native).split("\n")[:-1]
        kept = np.arange(count := len(lines), dtype=np.int32)
        if any(mark in text for mark in COMMENTS) or not all(lines):
            kept = kept[[not is_comment(line) and (layout.is_lone or bool(line.strip())) for line in lines]]
            lines = [lines[at] for at in kept.tolist()]
        with suppress(ValueError):
            if any(map(str.strip, lines)):
                return RowBlock(first + kept, *_by_columns(lines, layout, converts)), count
    return None
