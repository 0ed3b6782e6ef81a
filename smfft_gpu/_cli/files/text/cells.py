"""From the bytes of a text file to rows of cells, and from a cell to its number."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from itertools import islice, zip_longest
from typing import NamedTuple

from ..recording import Choice, looks_like_channels, warn
from .stamps import is_stamp

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS, _GIVE_THE_MARK = {"point": ".", "comma": ","}, "give --decimal point or comma"
_GAPS = {"", "-", "--", "nan", "-nan", "na", "n/a", "null", "none"}
COMMENTS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?])")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:([.,' ])\d{3})(?:\1\d{3})*")
_WITH_QUOTED_CELLS = re.compile(r'^(?![#%])(?:[^"\n]*(?<![^\n,;\t| ])"(?:[^"]|"")*"(?![^\n,;\t| ]))+[^"\n]*$', re.M)
_ALL_BUT_QUOTES_AND_ENDS = bytes(set(range(256)) - set(b'"\n'))
# The dialect is told from about this many lines, spread over the last three quarters of the file.
_SAMPLED_LINES = 400
# A text of more characters is not split into all its lines, unless these hold fewer than the second number.
_LONGEST_SPLIT, _FEWEST_IN_A_HEAD = 2**16, 16
# Binary numbers, read as text, have more than this share of control characters.
_CONTROL, _CONTROL_SHARE = re.compile(r"[\x00-\x08\x0e-\x19]"), 0.02


def text_of(content: bytes) -> str:
    """Every line ends in a line feed. A legacy code page can only garble a title, since numbers are ASCII in all."""
    head = content[:256]
    encoding = next((name for name, mark in _MARKS.items() if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 3 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    if len(_CONTROL.findall(start := text[:4096].rstrip("\0"))) > _CONTROL_SHARE * len(start):
        raise Choice("it is not text: if it holds raw samples, give their --dtype, such as rf32_le or ci16_le")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\0\x1a")
    return text if text.endswith("\n") else f"{text}\n"


def on_single_lines(text: str) -> str:
    """A row with line breaks in a quoted cell is joined. Comments after it keep the numbers of the other lines."""

    def joined(row: re.Match[str]) -> str:
        if re.search(r"\n[-+]?\d.*[,;\t|].*\d", row[0]):
            warn(f"a quoted cell holds what looks like another row, in {row[0][:60]!r}: check its quotation marks")
        return row[0].replace("\n", " ") + "\n#" * row[0].count("\n")

    has_an_odd_one = '"' in text and b'"' in text.encode().translate(None, _ALL_BUT_QUOTES_AND_ENDS).replace(b'""', b"")
    return _WITH_QUOTED_CELLS.sub(joined, text) if has_an_odd_one else text


def excerpt_of(text: str) -> list[str]:
    """The lines of a short text. Of a long one, the first few, and three times as many from all over it."""
    if len(text) <= _LONGEST_SPLIT or len(head := text[:_LONGEST_SPLIT].split("\n")[:-1]) < _FEWEST_IN_A_HEAD:
        return text.split("\n")
    starts = (text.index("\n", place) + 1 for place in range(_LONGEST_SPLIT, len(text), len(text) // _SAMPLED_LINES))
    spread = [text[start : text.find("\n", start)] for start in starts]
    return head[: len(spread) // 3] + spread if len(spread) > _SAMPLED_LINES // 2 else text.split("\n")


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENTS) and not _SPREADSHEET_ERROR.match(line.lstrip())


def sample_of(lines: list[str]) -> list[str]:
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    return filled[len(filled) // 4 :: 1 + len(filled) // _SAMPLED_LINES]


class Dialect(NamedTuple):
    """No separator means one column."""

    separator: str
    decimal: str

    def cells(self, line: str) -> list[str]:
        if '"' not in line:
            cells = line.split(self.separator.strip(" ") or None) if self.separator else [line]
        else:
            quoted = csv.reader([line.strip(" ")], delimiter=self.separator or "\0", skipinitialspace=True)
            cells = next(quoted)
        return [cell.strip() for cell in cells]

    def parse(self, cell: str) -> float:
        """NaN for a gap."""
        if "_" in cell:
            raise ValueError("only Python takes that for a number")
        try:
            return float(cell if self.decimal == "." else "")
        except ValueError:
            if is_gap(cell := cell.strip()):
                return math.nan
        whole, mark, fraction = cell.partition(self.decimal)
        whole = re.sub("[.,' ]", "", whole) if _THOUSANDS.fullmatch(whole) else whole.replace(".", "?")
        return float(f"{whole}.{fraction}" if mark else whole)

    def number(self, cell: str) -> float | None:
        with suppress(ValueError):
            return self.parse(cell)
        return None


def _splits(separator: str, sample: list[str]) -> bool:
    """Whether most lines fall into the same number of cells, two or more."""
    ((count, lines),) = Counter(len(Dialect(separator, ".").cells(line)) for line in sample).most_common(1)
    return count > 1 and 2 * lines > len(sample)


def _comma_separates(lines: list[str], sample: list[str]) -> bool:
    """In a line such as 12,5 it may as well be a decimal mark."""
    bodies = [line.strip() for line in sample if line.strip()[-1].isdigit()]
    if bodies and all(re.fullmatch(r"(?:[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)? +)+", f"{line} ") for line in bodies):
        if any(" " in line or "," not in line or re.search(r"^-0,|,0\d|[eE]", line) for line in bodies):
            return False
        header = [line for line in lines[: lines.index(sample[0]) + 1] if re.search(r"[^\W\d]", line)][-1:]
        if not header:
            raise Choice(f"the comma in {bodies[0]!r} may part two columns, or be a decimal mark: {_GIVE_THE_MARK}")
        return len(Dialect(",", ".").cells(header[0])) == 2
    return True


def _decimal_of(cells: list[str]) -> str:
    numeric = [re.split("[eE]", cell)[0] for cell in cells if _NUMERIC.fullmatch(cell)]
    marked = [cell for cell in numeric if "." in cell or "," in cell]
    if telling := [cell for cell in marked if not _THOUSANDS.fullmatch(cell)]:
        lasts = [last for cell in telling if cell.count(last := max(".,", key=cell.rfind)) == 1]
        return Counter(lasts or ".").most_common(1)[0][0]
    if marked and (len(marked) < len(numeric) or "," in marked[0]):
        raise Choice(f"the mark in {marked[0]!r} may be a decimal one, or group thousands: {_GIVE_THE_MARK}")
    return "."


def _separator_of(lines: list[str], sample: list[str], mark: str | None) -> str:
    """`mark` is the decimal one, if that was given."""
    for each in SEPARATORS.values():
        if not _splits(each, sample):
            continue
        if each != "," or ((mark == "." or '"' in sample[-1]) if mark else _comma_separates(lines, sample)):
            return each
    return ""


def dialect_of(lines: list[str], separator: str | None, decimal: str | None) -> Dialect:
    """`separator` and `decimal` are the options' words."""
    sample, mark = sample_of(lines), DECIMALS.get(decimal or "")
    if not sample:
        raise Choice("it holds no numbers")
    chosen = SEPARATORS[separator] if separator else _separator_of(lines, sample, mark)
    cells = [cell for line in sample for cell in Dialect(chosen, ".").cells(line)]
    is_bare = chosen == "," and '"' not in "".join(sample)
    return Dialect(chosen, mark or ("." if is_bare else _decimal_of(cells)))


def in_columns(text: str, dialect: Dialect) -> str:
    """A few long lines hold a signal each, so they are turned into columns."""
    filled = (line[0] for line in re.finditer(".+", text) if not is_comment(line[0]))
    if len(lines := list(islice(filled, _FEWEST_IN_A_HEAD + 1))) > _FEWEST_IN_A_HEAD:
        return text
    rows = [dialect.cells(line) for line in lines]
    width = max(map(len, rows), default=0)
    rows = [row for row in rows if 2 * len(row) > width]
    # Above a few rows of a wide table stand its headings.
    words = sum(dialect.number(cell) is None and not is_stamp(cell) for row in rows[:1] for cell in row)
    if 2 * words > width or not (len(rows) == 1 < width or looks_like_channels((len(rows), width))):
        return text
    turned = io.StringIO()
    csv.writer(turned, delimiter=dialect.separator, lineterminator="\n").writerows(zip_longest(*rows, fillvalue=""))
    return turned.getvalue()
