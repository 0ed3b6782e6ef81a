"""Dates and times of day, as seconds since 2000."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

DAY = 86400
YEAR = 365.2425 * DAY
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ORIGIN = np.datetime64("2000-01-01")
_NAME = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*"
_YEAR = r"(?P<year>\d{4}|\d\d)(?![:\d])"
# "Jan 24" is left out, since it may be a day or a year.
_DATES = (
    r"(?P<year>\d{3,4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<day>\d\d?)[-/.](?P<other>\d\d?)[-/.]{_YEAR}",
    rf"(?P<day>\d\d?)[-/. ]+{_NAME}[-/. ]+{_YEAR}",
    rf"{_NAME}[-/. ]+(?P<day>\d\d?)[-/, ]+{_YEAR}",
    rf"{_NAME}[-/. ]+(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ](?P<day>\d\d?)(?![:\d]))?",
    r"(?P<year>\d{4})[-/M](?P<month>\d\d?)$",
    r"(?P<month>\d\d?)[-/](?P<year>\d{4})$",
    r"(?P<year>\d{4})[- ]?Q(?P<quarter>\d)$",
    "",
)
_CLOCK = (
    r"(?P<hours>\d{1,3}):(?P<minutes>\d\d)(?::(?P<seconds>\d\d))?(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))? *"
    r"(?P<noon>[AP]M)? *(?P<zone>Z|UTC|GMT|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_PATTERNS = [re.compile(rf"{date}[ T]*(?:{_CLOCK})?", re.IGNORECASE) for date in _DATES]
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", 9 * b"0")


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None) if shape.strip(" Tt") else None


def is_stamp(cell: str) -> bool:
    return cell.isascii() and _match(re.sub(r"\d", "0", cell)) is not None


def has_zone(stamp: str) -> bool:
    return bool((match := _match(stamp)) and match["zone"])


def seconds_at(years: ArrayLike, months: ArrayLike, days: ArrayLike) -> ndarray:
    """NaN where there is no such date."""
    years, months, days = np.broadcast_arrays(years, months, days)
    first = ORIGIN.astype("M8[M]") + (12 * (years - 2000) + months - 1).astype(int).astype("m8[M]")
    dates = first.astype("M8[D]") + (days - 1).astype(int).astype("m8[D]")
    exists = (months >= 1) & (months <= 12) & (dates.astype("M8[M]") == first)
    return np.where(exists, DAY * (dates - ORIGIN).astype(float), np.nan)


def _seconds_of_one_shape(letters: ndarray, match: re.Match[str]) -> ndarray:
    """The rows of `letters` differ from the match only in their digits."""
    found = {name: text for name, text in match.groupdict().items() if text}

    def field(name: str, default: float = 0) -> ndarray | float:
        if name not in found:
            return default
        return (letters[:, slice(*match.span(name))] - 48) @ 10.0 ** np.arange(len(found[name]))[::-1]

    total = np.zeros((2, len(letters)))
    if "year" in found:
        year, day = field("year"), field("day", 1)
        year = year if len(found["year"]) > 2 else 1969 + (year - 69) % 100  # as in POSIX
        named = MONTHS.index(found["name"].lower()) + 1 if "name" in found else 3 * field("quarter") - 2
        month = field("month" if "month" in found else "other", named) if "quarter" not in found else named
        total += seconds_at(year, month, day)
        if "other" in found:
            total[1] = seconds_at(year, day, month)
    hours = field("hours") % 12 + 12 * (found["noon"].upper() == "PM") if "noon" in found else field("hours")
    zone = (60 * field("zone_hours") + field("zone_minutes")) * (-1 if found.get("sign") == "-" else 1)
    clock = 60 * (60 * hours + field("minutes") - zone) + field("seconds")
    is_stopwatch = "fraction" in found and "seconds" not in found  # as in 12:34.5
    return total + clock / (60 if is_stopwatch else 1) + field("fraction") / 10 ** len(found.get("fraction", ""))


def seconds_of(cells: ndarray) -> ndarray | None:
    """For an array of bytes: a row with the day before the month, and one with it after. None if one is no stamp.

    Empty cells are NaN. Cells that differ only in their digits are read together.
    """
    cells = np.strings.strip(cells)
    cells = cells.astype(f"S{np.strings.str_len(cells).max(initial=1)}")
    letters = cells.view(np.uint8).reshape(len(cells), -1)
    shapes, seconds = (
        np.frombuffer(cells.tobytes().translate(_DIGITS_AS_ZERO), cells.dtype),
        np.full((2, len(cells)), np.nan),
    )
    for shape in filter(None, np.unique(shapes[np.append(True, shapes[1:] != shapes[:-1])]).tolist()):
        if not (match := _match(shape.decode("latin-1"))):
            return None
        rows = shapes == shape
        seconds[:, rows] = _seconds_of_one_shape(letters[rows], match)
    return seconds
