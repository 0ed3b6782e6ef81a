"""The kernels' parameter lists. A raw kernel checks nothing, so every launch is checked here."""

from __future__ import annotations

import operator
import re
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from .declarations import bare_source, declared, structs

_DTYPES = {"Complex": "c16", "Complex32": "c8", "double": "f8", "float": "f4", "i64": "i8", "u64": "u8", "u32": "u4"}


def _pointee_dtype(name: str) -> np.dtype[Any]:
    """A table of structs is float64 if they have any double, and otherwise like their first field."""
    if name in structs("RECORD"):
        return np.dtype(np.float64)
    if kinds := [kind for _, kind in structs("struct").get(name, [])]:
        return _pointee_dtype("double" if "double" in kinds else kinds[0])
    return np.dtype(bool if name == "u8" else _DTYPES[name])


@dataclass(frozen=True)
class Signature:
    """
    Attributes:
        types: The C type of each value that a launch supplies, with the fields of a struct in the struct's place.
        parameters: For each that the kernel itself takes: the name of a value, or the names of a struct's fields.
        kind: What stands before KERNEL in its declaration, if anything: ROW_, TEAM_, HOST_ or SCATTER_.
    """

    name: str
    types: dict[str, str]
    parameters: dict[str, str | tuple[str, ...]]
    kind: str

    @property
    def is_team(self) -> bool:
        return self.kind == "TEAM_"

    @property
    def is_host_only(self) -> bool:
        return self.kind == "HOST_"

    @cached_property
    def slots(self) -> dict[str, tuple[int, Any]]:
        """Each parameter's position, and what it takes: int, float, a dtype, or None for any strided array."""
        kinds: dict[str, Any] = {"i64": int, "double": float, "Strided*": None}
        return {
            name: (position, kinds[kind] if kind in kinds else _pointee_dtype(kind[:-1]))
            for position, (name, kind) in enumerate(self.types.items())
        }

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


@cache
def signatures() -> dict[str, Signature]:
    bundles, found = structs("ARGUMENTS"), {}
    for prefix, name, text in re.findall(r"\n(ROW_|TEAM_|HOST_|SCATTER_)?KERNEL\((\w+)\)\(([^)]*)\)", bare_source()):
        own = declared(text.split(","))
        values = [value for parameter in own for value in bundles.get(parameter[1], [parameter])]
        assert len(dict(values)) == len(values), f"two arguments of {name} share a name"
        parameters = {each: tuple(dict(bundles[kind])) if kind in bundles else each for each, kind in own}
        found[name] = Signature(name, dict(values), parameters, prefix)
    return found
