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


class RowBlock(NamedTuple):
    """Rows of a table, along the last axis. `stamps` has the two readings of `seconds_of` for each column of them."""

    line_numbers: ndarray
    numbers: ndarray
    stamps: ndarray


def _by_columns(lines: list[str], layout: Layout, converts: bool) -> tuple[ndarray, ndarray]:
    """With `converts`, each number is read by the dialect's own rules."""
    table = np.loadtxt(
        lines,
        [("numbers", float, (len(layout.numeric),)), ("stamps", _STAMP, (len(layout.stamped),))],
        comments=None,
        delimiter=layout.dialect.separator.strip(" ") or (None if layout.dialect.separator else "\0"),
        converters=dict.fromkeys(layout.numeric, layout.dialect.parse) if converts else None,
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
    for converts in (False, True)[not is_native :]:
        lines = (text if converts or decimal == "." else text.replace(",", ".")).split("\n")[:-1]
        kept = np.arange(count := len(lines), dtype=np.int32)
        if any(mark in text for mark in COMMENTS) or not all(lines):
            kept = kept[[not is_comment(line) and (layout.is_lone or bool(line.strip())) for line in lines]]
            lines = [lines[at] for at in kept.tolist()]
        with suppress(ValueError):
            if any(map(str.strip, lines)):
                return RowBlock(first + kept, *_by_columns(lines, layout, converts)), count
    return None
