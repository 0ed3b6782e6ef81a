"""The kernels' source, and what it declares. Python reads records and constants from there, so each stands once."""

from __future__ import annotations

import re
import zlib
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np


def _kernel_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "_kernels" if (package / "_kernels").is_dir() else package.parent / "kernels"


def source_checksum() -> int:
    """As setup.py computes it for the host build."""
    paths = sorted(path for path in _kernel_folder().rglob("*") if path.suffix in (".cu", ".h"))
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


@cache
def kernel_source(file: str = "all.h", without: str = "") -> str:
    """Its kernels with their headers inlined, so that CuPy's cache sees every change to them."""
    folder, seen = _kernel_folder(), {without}

    def inline(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (folder / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(r'#include "(.+)"', lambda match: inline(match[1]), text)

    return inline(file)


@cache
def bare_source() -> str:
    """Without comments."""
    return re.sub(r"//.*", "", kernel_source())


def declared(declarations: list[str]) -> list[tuple[str, str]]:
    """The (name, type) pairs of C declarations such as `const i64* starts` and `i64 runs, steps`."""
    words = [re.findall(r"[\w*]+", text.replace("const ", "")) for text in declarations if text.strip()]
    return [(name, kind) for kind, *names in words for name in names]


@cache
def structs(keyword: str) -> dict[str, list[tuple[str, str]]]:
    """The fields of those that are declared with ARGUMENTS, RECORD or a plain `struct`."""
    found = re.findall(rf"\n{keyword}[ (](\w+)\)? \{{(.*?)(?:MEMBER|(?:SHORT_)?METHOD|\}})", bare_source(), re.S)
    return {name: declared(fields.split(";")) for name, fields in found}


@cache
def record_dtype(name: str) -> np.dtype[Any]:
    if name in ("i64", "double"):
        return np.dtype(np.int64 if name == "i64" else np.float64)
    return np.dtype([(field, record_dtype(kind)) for field, kind in structs("RECORD")[name]])


def record_words(name: str) -> int:
    """A kernel gets a table of records as float64, with a row of this many for each."""
    return record_dtype(name).itemsize // 8


def as_records(words: Any, name: str) -> np.ndarray:
    """A contiguous table, in place. `view` would take ten times as long, to make sure that it holds no objects."""
    return np.frombuffer(words, record_dtype(name))


def as_words(records: Any) -> np.ndarray:
    return np.ndarray((len(records), records.itemsize // 8), np.float64, records)


def _constants() -> SimpleNamespace:
    numbers = re.findall(r"\n#define (\w+) (\d[\d.]*(?:e-?\d+)?)(?=\s)", bare_source())
    found: dict[str, Any] = {name: int(text) if text.isdigit() else float(text) for name, text in numbers}
    for members in re.findall(r"\nenum \w+ \{(.*?)\}", bare_source(), re.S):
        found |= {name: value for value, name in enumerate(re.findall(r"\w+", members))}
    return SimpleNamespace(**found)


# The macros that are plain numbers, and the members of enums.
KERNEL = _constants()
