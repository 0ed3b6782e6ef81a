"""What the attributes of a netCDF, HDF5 or Zarr array say of its values and its times, by the CF conventions."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from .recording import LONGEST_LOADED, SECONDS, Choice, Recording
from .text.headings import seconds_in
from .text.placing import placed
from .views import View

# What netCDF leaves where nothing was written: its constants NC_FILL_*. Readers should assume none for bytes.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -(2**31) + 1, "u4": 2**32 - 1, "i8": -(2.0**63), "u8": 2.0**64}
_DEFAULT_FILLS |= dict.fromkeys(["f4", "f8"], 9.969209968386869e36)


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

    def __init__(self, array: Any, is_netcdf: bool) -> None:
        super().__init__(array, tuple(array.shape), self._unpack)
        is_unsigned = array.attrs.get("_Unsigned") in ("true", b"true") and array.dtype.kind == "i"
        self._stored = np.dtype(f"u{array.dtype.itemsize}") if is_unsigned else array.dtype
        self._scale = float(np.append(_numbers(array, "scale_factor"), 1)[0])
        self._offset = float(np.append(_numbers(array, "add_offset"), 0)[0])
        missing = np.append(_numbers(array, "_FillValue"), _numbers(array, "missing_value"))
        unwritten = _DEFAULT_FILLS.get(array.dtype.str[1:]) if is_netcdf and "_FillValue" not in array.attrs else None
        self._missing = self._as_stored(np.append(missing, unwritten or np.nan))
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

    def _unpack(self, key: Any) -> np.ndarray:
        stored = np.asarray(self.array[key]).astype(self._stored, copy=False)
        is_missing = np.isin(stored, self._missing) | (stored < self._least) | (stored > self._most)
        return np.where(is_missing, np.nan, stored.astype(self.dtype)) * self._scale + self._offset


def unpacked(array: Any, is_netcdf: bool) -> Any:
    return array if array.dtype.kind not in "iuf" or (view := Unpacked(array, is_netcdf)).changes_nothing else view


def text_in(array: Any, attribute: str) -> str:
    return text.decode(errors="replace") if isinstance(text := array.attrs.get(attribute, ""), bytes) else str(text)


def coordinates_of(array: Any) -> list[str]:
    if hasattr(array, "dims"):
        return [scales[0].name.lstrip("/") if len(scales) else "" for scales in array.dims]
    in_zarr_3 = getattr(getattr(array, "metadata", None), "dimension_names", None)
    return array.attrs.get("_ARRAY_DIMENSIONS") or in_zarr_3 or []


def on_its_clock(recording: Recording, clock: Any, takes_times: bool) -> Recording:
    """If the coordinate of its one long axis holds times."""
    shape, seconds = recording.array.shape, seconds_in(text_in(clock, "units").strip().partition(" ")[0])
    if not (seconds and 1 < math.prod(shape) == shape[0] <= min(clock.size, LONGEST_LOADED)):
        return recording
    # In netCDF-4 a variable ends where it was last written, so the coordinate may be longer.
    samples, times = np.ravel(recording.array[(slice(None),) * len(shape)]), unpacked(clock, False)[: shape[0]]
    errors, since = recording.errors, times - times[0] if times.dtype.kind == "i" else times
    recording = recording._replace(array=samples, errors=None if errors is None else errors.ravel())
    return placed(recording, since * np.float64(seconds), SECONDS, np.arange(1, len(times) + 1), takes_times)
