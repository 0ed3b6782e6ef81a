"""The numpy backend: every kernel again in plain NumPy, under the same name.

A function names only the kernel arguments that it needs, since its arrays carry their own shapes. It may
also take a whole struct, by the name of that parameter.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..base import Grid
from ..host import HostBackend
from ..signatures import Signature
from ..steps import Assign, Launch
from . import (
    check,
    cut,
    dense,
    evaluate,
    evidence,
    fold,
    growth,
    lattices,
    peeling,
    phase,
    quantum,
    sample,
    scan,
    search,
    solve,
    tones,
    verdict,
)  # fmt: skip

_MODULES = (
    check, cut, dense, evaluate, evidence, fold, growth, lattices, peeling, phase, quantum, sample, scan,
    search, solve, tones, verdict,
)  # fmt: skip


@cache
def _reference(name: str) -> tuple[Any, tuple[str, ...]]:
    function = next(getattr(module, name) for module in _MODULES if hasattr(module, name))
    return function, tuple(inspect.signature(function).parameters)


class NumpyBackend(HostBackend):
    name = "numpy"

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Callable[..., None]:
        function, parameters = _reference(signature.name)

        def argument(name: str, given: dict[str, Any]) -> Any:
            if name in given:
                return given[name]
            return SimpleNamespace(**{field: given[field] for field in signature.parameters[name]})

        def launch(**late: Any) -> None:
            given = arguments | late
            function(*[argument(name, given) for name in parameters])

        return launch

    def _bind_assignments(self, assignments: list[Assign]) -> Launch:
        def assign() -> None:
            for target, source, scale in assignments:
                np.copyto(target, 0 if source is None else source if scale == 1 else source * scale)

        return Launch(assign)
