"""What spectra and tones have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from .._core.arrays import as_array, as_tensor, is_tensor, on_device_of, on_gpu, to_host
from .._core.gpus import follow, mark_work_on

ROWS_SHOWN = 5

_Result = TypeVar("_Result", bound="Result")
_Method = TypeVar("_Method", bound=Callable[..., Any])


class Immutable:
    """Makes a frozen dataclass's host arrays read-only too, however it comes to be."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if type(value) is np.ndarray:
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


class Result(Immutable, ABC):
    """Its arrays are NumPy's, CuPy's or PyTorch's. With CuPy's, it has an event that follows the work on them."""

    _written: Any = None

    @property
    @abstractmethod
    def _values(self) -> Any:
        """One of its arrays, with an entry for each term."""

    @abstractmethod
    def _converted(self: _Result, convert: Callable[[Any], Any]) -> _Result:
        """With that function applied to each of its arrays."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if on_gpu(self._values):
            vars(self)["_written"] = mark_work_on(self._values)

    def __getstate__(self) -> dict[str, Any]:
        if self._written:
            self._written.synchronize()
        return {name: value for name, value in vars(self).items() if name != "_written"}

    def __len__(self) -> int:
        return len(self._values)

    @contextmanager
    def _in_order(self) -> Iterator[None]:
        """On its own device, where the current stream follows the one that wrote its arrays."""
        with on_device_of(self._values):
            if self._written:
                follow(self._written)
            yield

    def _on_host(self: _Result) -> _Result:
        if isinstance(self._values, np.ndarray):
            return self
        with self._in_order():
            return self._converted(lambda array: to_host(as_array(array)))

    def _in_torch(self: _Result) -> _Result:
        if is_tensor(self._values):
            return self
        with self._in_order():
            return self._converted(as_tensor)


def on_own_arrays(method: _Method) -> _Method:
    """For a method that computes on NumPy's or CuPy's. What it makes of tensors becomes tensors again."""

    @wraps(method)
    def in_order(self: Result, *args: Any, **kwargs: Any) -> Any:
        if not is_tensor(self._values):
            with self._in_order():
                return method(self, *args, **kwargs)
        made = in_order(self._converted(as_array), *args, **kwargs)
        if isinstance(made, (Result, str)):
            return made if isinstance(made, str) else made._in_torch()
        with on_device_of(made):
            return as_tensor(made)

    return cast(_Method, in_order)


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
