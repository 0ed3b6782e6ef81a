"""The kernels' source and parameter lists. A raw kernel checks nothing, so every launch is checked here."""

from __future__ import annotations

import operator
import re
import zlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

_INTEGER_STRUCTS = (
    "Assignment",
    "DenseAxis",
    "Digit",
    "Extent",
    "FitView",
    "Fold",
    "Lattice",
    "Packing",
    "PhaseAxis",
    "Place",
    "Probe",
    "RootAxis",
    "Rung",
    "Shift",
    "ShortAxis",
    "Stride",
)
_DOUBLE_STRUCTS = (
    "Apart",
    "FittedLine",
    "Floor",
    "FoldMoments",
    "Moments",
    "Peak",
    "Seed",
    "Setting",
    "Summary",
    "Tally",
    "Unmatched",
)
_POINTER_DTYPES: dict[str, np.dtype[Any]] = {
    pointee + "*": np.dtype(dtype)
    for dtype, pointees in {
        "complex128": ["Complex"],
        "complex64": ["Complex32"],
        "float64": ["double", *_DOUBLE_STRUCTS],
        "float32": ["float"],
        "int64": ["i64", *_INTEGER_STRUCTS],
        "uint64": ["u64", "Turn"],
        "uint32": ["u32"],
        "bool": ["u8"],
    }.items()
    for pointee in pointees
}


@dataclass(frozen=True)
class Signature:
    """
    Attributes:
        types: The C type of each value that a launch supplies, with the fields of a struct in the struct's place.
        parameters: What the kernel itself takes: the name of a value, or the names of a struct's fields.
        owns_rows: On the host, one thread takes all of a row.
        is_team: On a GPU, one block does.
    """

    name: str
    types: dict[str, str]
    parameters: tuple[str | tuple[str, ...], ...]
    owns_rows: bool
    is_team: bool
    is_host_only: bool

    @cached_property
    def slots(self) -> dict[str, tuple[int, Any]]:
        """Each parameter's position, and what it takes: int, float, a dtype, or None for any strided array."""
        kinds: dict[str, Any] = {"i64": int, "double": float, "Strided*": None, **_POINTER_DTYPES}
        return {name: (position, kinds[kind]) for position, (name, kind) in enumerate(self.types.items())}

    def checked(self, parameter: str, value: Any, array_type: Any) -> Any:
        """Returns the value as the kernel needs it: an int, a float, or a contiguous array of its dtype."""
        kind = self.slots[parameter][1]
        if kind is int:
            return int(operator.index(value))
        if kind is float:
            return float(value)
        if not (isinstance(value, array_type) and (kind is None or (value.dtype == kind and value.flags.c_contiguous))):
            raise TypeError(f"{self.name}: {parameter} must be a contiguous {kind} array on the backend's device")
        return value

    def check_complete(self, names: Any) -> None:
        if missing := self.types.keys() - names:
            raise TypeError(f"{self.name}: missing {sorted(missing)}")


def _kernel_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "_kernels" if (package / "_kernels").is_dir() else package.parent / "kernels"


def source_checksum() -> int:
    """As setup.py computes it for the host build."""
    paths = sorted(path for path in _kernel_folder().rglob("*") if path.suffix in (".cu", ".h"))
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


@cache
def kernel_source() -> str:
    """All kernels with their headers inlined, so that CuPy's cache sees every change to them."""
    folder, seen = _kernel_folder(), set()

    def inline(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (folder / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(r'#include "(.+)"', lambda match: inline(match[1]), text)

    return inline("all.h")


def _declared(declarations: list[str]) -> list[tuple[str, str]]:
    """The (name, type) pairs of C declarations such as `const i64* starts` and `i64 runs, steps`."""
    words = [re.findall(r"[\w*]+", text.replace("const ", "")) for text in declarations if text.strip()]
    return [(name, kind) for kind, *names in words for name in names]


@cache
def signatures() -> dict[str, Signature]:
    source = re.sub(r"//.*", "", kernel_source())
    structs = {
        name: _declared(fields.split(";"))
        for name, fields in re.findall(r"^ARGUMENTS\((\w+)\) \{(.*?)(?:MEMBER|\})", source, re.M | re.S)
    }
    found = {}
    for prefix, name, text in re.findall(r"^(ROW_|TEAM_|HOST_)?KERNEL\((\w+)\)\(([^)]*)\)", source, re.M):
        declared = _declared(text.split(","))
        values = [value for parameter in declared for value in structs.get(parameter[1], [parameter])]
        assert len(dict(values)) == len(values), f"two arguments of {name} share a name"
        parameters = tuple(tuple(dict(structs[kind])) if kind in structs else own for own, kind in declared)
        found[name] = Signature(name, dict(values), parameters, bool(prefix), prefix == "TEAM_", prefix == "HOST_")
    return found
