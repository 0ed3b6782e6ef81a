"""What headings and titles say of time: which column has it, in what unit, and any rate."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from .cells import Dialect
from .stamps import DAY, YEAR

_SECOND = r"(?:s|se[ck]s?|se[ckg][ou]nd[eo]?[ns]?)"
_UNITS = {
    f"(?:f|femto){_SECOND}": 1e-15,
    f"(?:p|pico){_SECOND}": 1e-12,
    f"(?:n|nano){_SECOND}": 1e-9,
    f"(?:u|μ|micro|mikro){_SECOND}": 1e-6,
    f"(?:m|milli){_SECOND}": 1e-3,
    _SECOND: 1.0,
    "mins?|minut[eo][ns]?": 60.0,
    "h|hrs?|hours?|stunden?|heures?|horas?": 3600.0,
    "d|days?|tage?|jours?|[mhbr]?jd|b[tk]jd": DAY,
    "wks?|weeks?": 7 * DAY,
    "months?": YEAR / 12,
    "y|yrs?|years?|jahre?": YEAR,
}
_TIME = re.compile(r"\w*(?:time|zeit)\w*|tiempo|tijd|elapsed")
# Also a temperature, and a pace. The second kind has no usual unit.
_MAYBE_TIME, _DATE = re.compile(r"t|temps|tempo"), re.compile(r"date|datum|epoch|ts")
# What may follow the word for time, and is no unit.
_NO_UNIT = re.compile(
    r"time|stamps?|elapsed|in|of|since|from|start|boot|the|utc|gmt|[a-z][sd]t|cet|local|unix|posix|epoch|abs\w*|rel\w*|"
    r"offset|value|axis|data|base|x|ch|channel"
)
_STEP_NAME = r"increment|delta[ _]?[xt]|dt|[tx]incr?|(?:sampl\w+|horizontal|time)[ _]?(?:interval|period|step)"
_RATE_NAME = r"fs|sampl\w+[ _]?(?:rate|freq\w*)"
_STATEMENT = re.compile(
    rf"(?<![^\W_])(?:(?P<step>{_STEP_NAME})|{_RATE_NAME})[ _]*[(\[]?(?P<before>[^\W\d_][\w/]*)?[)\]]?[ \t:=,;\"]+"
    r"(?P<number>\+?\d[\d.,]*(?:e[-+]?\d+)?)(?![\d:])[ ,;\t\"]*(?P<after>[^\W\d_][\w/]*)?",
    re.IGNORECASE,
)
_RATE_UNIT = re.compile(r"([kKMG]?)(?i:hz|sps|sa?/s|samples/s(?:ec(?:ond)?)?)")
_PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


class Clock(NamedTuple):
    """What a heading says, if its column may hold times.

    Attributes:
        seconds: Its unit, if that is given and known.
        unit: The name of one that is not known.
        is_plain: It has a word that can only mean time.
        is_date: It has one that implies no unit, such as "date".
    """

    seconds: float | None = None
    unit: str = ""
    is_plain: bool = False
    is_date: bool = False


def seconds_in(unit: str) -> float | None:
    return next((seconds for names, seconds in _UNITS.items() if re.fullmatch(names, unit.lower())), None)


def _words_of(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=^t)(?=[A-Z])", " ", heading).lower()
    glued = re.fullmatch(r"(time(?:stamp)?)([a-z]{2,})", spaced)
    return list(glued.groups()) if glued and seconds_in(glued[2]) else re.findall(r"[^\W\d_]+", spaced)


def clock_of(heading: str) -> Clock | None:
    words, bracket = _words_of(heading), re.search(r"[(\[]([^)\]]+)", heading)
    inside = bracket[1].strip() if bracket else ""
    is_plain = any(map(_TIME.fullmatch, words))
    named = [at for at, word in enumerate(words) if _TIME.fullmatch(word) or _DATE.fullmatch(word)]
    if words and _MAYBE_TIME.fullmatch(words[0]):
        named.insert(0, 0)
    if not named:  # a letter alone is as often a name, and a unit after a stroke is that of a rate
        lone = [word for word in (words[:1] + words[-1:]) if len(word) > 1 or word == "s"]
        units = [inside] if seconds_in(inside) else lone * (not re.search(r"/|\bper\b|\bm s\b", heading))
        return next((Clock(seconds) for seconds in map(seconds_in, units) if seconds), None)
    if re.match(r"[x*] ?\d|\d[\d./e^-]* ?[^\W\d]", inside):  # a multiple of a unit
        return Clock(None, inside, is_plain)
    after = [word for word in words[named[0] + 1 :] if not _NO_UNIT.fullmatch(word)]
    for word in [inside, *after, *(word for word in words[: named[0]] if len(word) > 1)]:
        if seconds := seconds_in(word):
            return Clock(seconds, "", is_plain)
    if after:
        return Clock(None, inside if after[0] in inside.lower() else " ".join(after), is_plain)
    return Clock(None, "", is_plain, not is_plain and bool(_DATE.fullmatch(words[named[0]])))


def _rate_in(line: str, dialect: Dialect) -> float | None:
    if not (stated := _STATEMENT.search(line)):
        return None
    text = stated["number"].split(",")[0] if dialect.separator == "," else stated["number"].rstrip(",.")
    number, unit = dialect.number(text), stated["before"] or stated["after"] or ""
    if not number or (dialect.separator == "," and re.fullmatch(r"\d+(,\d{3})+,*", stated["number"])):
        return None
    if stated["step"]:
        seconds = seconds_in(unit) if unit else 1.0
        return seconds and 1 / (number * seconds)
    prefix = _RATE_UNIT.fullmatch(unit or "Hz")
    return number * _PREFIXES[prefix[1]] if prefix else None


def stated_rate(title: list[str], dialect: Dialect) -> float | None:
    """From a rate or a step beside its name, or beneath it. One in a unit that is not known does not count."""
    beneath = [
        f"{name}: {cell}"
        for upper, lower in pairwise(map(dialect.cells, title))
        for name, cell in zip(upper, lower, strict=False)
    ]
    return next(filter(None, (_rate_in(line, dialect) for line in title + beneath)), None)
