"""What the attributes of an HDF5 or Zarr array say of its values, by the CF conventions."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from .recording import Choice
from .views import View


def _numbers(array: Any, name: str) -> np.ndarray:
    value = array.attrs.get(name, [])
    if name == "_FillValue" and isinstance(value, str):  # xarray's form of a float in Zarr 3
        return np.frombuffer(base64.standard_b64decode(value), "<f8")
    if name == "_FillValue" and "_ARRAY_DIMENSIONS" in array.attrs and getattr(array, "fill_value", None) is not None:
        value = array.fill_value  # and its place for it in Zarr 2
    try:
        numbers = np.ravel(value)
        return numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
    except (TypeError, ValueError):
        raise Choice(f"its attribute {name}, {value!s:.40}, is not a number: mend it, or take it out") from None


class Unpacked(View):
    """value * scale_factor + add_offset, or NaN. Missing values and valid ranges are those of the stored values."""

    def __init__(self, array: Any) -> None:
        super().__init__(array, tuple(array.shape))
        is_unsigned = array.attrs.get("_Unsigned") in ("true", b"true") and array.dtype.kind == "i"
        self._stored = np.dtype(f"u{array.dtype.itemsize}") if is_unsigned else array.dtype
        self._scale, self._offset = (
            float(np.append(_numbers(array, name), default)[0])
            for name, default in (("scale_factor", 1), ("add_offset", 0))
        )
        self._missing = self._as_stored(np.append(_numbers(array, "_FillValue"), _numbers(array, "missing_value")))
        valid = self._as_stored(_numbers(array, "valid_range"))
        self._least = np.append(valid[:1], self._as_stored(_numbers(array, "valid_min"))).max(initial=-np.inf)
        self._most = np.append(valid[1:], self._as_stored(_numbers(array, "valid_max"))).min(initial=np.inf)
        self.dtype = np.result_type(array.dtype, float) if array.dtype.kind in "iu" else array.dtype
        self.quantum = abs(self._scale) * (array.dtype.kind in "iu")

    def _as_stored(self, numbers: np.ndarray) -> np.ndarray:
        """In float64, but rounded or wrapped as the stored values are."""
        numbers = numbers[~np.isnan(numbers)].astype(float)
        if self._stored.kind == "f":
            with np.errstate(over="ignore"):
                return numbers.astype(self._stored).astype(float)
        return numbers % 2.0 ** (8 * self._stored.itemsize) if self._stored != self.array.dtype else numbers

    @property
    def changes_nothing(self) -> bool:
        is_whole = not len(self._missing) and (self._least, self._most) == (-np.inf, np.inf)
        return is_whole and (self._scale, self._offset, self._stored) == (1, 0, self.array.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        stored = np.asarray(self.array[key]).astype(self._stored, copy=False)
        is_missing = np.isin(stored, self._missing) | (stored < self._least) | (stored > self._most)
        return np.where(is_missing, np.nan, stored.astype(self.dtype)) * self._scale + self._offset


def unpacked(array: Any) -> Any:
    if array.dtype.kind not in "iuf":
        return array
    return array if (view := Unpacked(array)).changes_nothing else view
