"""What spectra and tones have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

ROWS_SHOWN = 5


class Immutable:
    """Makes a frozen dataclass's host arrays read-only too, however it comes to be."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if type(value) is np.ndarray:
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def as_one_object(result: Any) -> np.ndarray:
    """What NumPy gets for dtype=object, so that an array can hold results."""
    holder = np.empty((), object)
    holder[()] = result
    return holder


def describe(
    result: Any,
    noun: str,
    positions: np.ndarray,
    values: np.ndarray,
    more: tuple[str, ...] = (),
    remarks: Sequence[str] = (),
) -> str:
    """A result's repr, given its largest terms and the names of `more` fields to show."""
    shape = result.shape if len(result.shape) <= 8 else f"{len(result.shape)} axes"
    fields = ", ".join(f"{name}={getattr(result, name)!r}" for name in ("samples_used", "method", *more, "backend"))
    rows = zip(positions, values, remarks or [""] * len(values), strict=True)
    lines = [
        f"{type(result).__name__}({len(result)} {noun} on {shape}, threshold={result.threshold:.2g}, "
        f"residual={result.residual:.2g}, {fields})",
        *(f"  {np.array2string(row, threshold=8)}  {value:.6g}{remark}" for row, value, remark in rows),
    ]
    return "\n".join(lines + [f"  ... and {len(result) - len(values)} smaller"] * (len(result) > len(values)))
