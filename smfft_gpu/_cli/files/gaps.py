"""Loading a recording, with gaps for the samples that only say that one is missing."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._sources import Loaded
from .recording import warn
from .views import Scaled

# Nines, such as -999 and 99.99; the lowest integers; what instruments give for an overload; netCDF's fill value.
_CODE = re.compile(r"-99(\.9+)?|-?9{3,}(\.9+)?|99\.9+|-3276[78]|-2147483648|-?(9\.91?e\+37|9\.96921e\+36|1e\+[23]0)")
# A code lies beyond the other values by this share of their range. A record may have a few codes.
_APART, _MOST_CODES = 0.5, 3


def _code_in(values: np.ndarray) -> float | None:
    """For values that are not gaps. With fewer than three levels, they may be those of a square wave."""
    for extreme in (values.min(), values.max()) if len(values) else ():
        if _CODE.fullmatch(f"{extreme:.10g}" if 1e6 < abs(extreme) < 1e10 else f"{extreme:.6g}"):
            others = values[values != extreme].astype(float)
            if len(others) and 0 < _APART * np.ptp(others) < abs(others - extreme).min():
                return extreme
    return None


def _without_codes(samples: np.ndarray) -> np.ndarray:
    for _ in range(_MOST_CODES if samples.dtype.kind in "iuf" else 0):
        if (code := _code_in(np.ma.compressed(samples))) is None:
            break
        are_coded = np.ma.filled(samples == code, False)
        warn(f"{are_coded.sum():,} samples are {code:g}, far from the rest, and are taken for a code that marks gaps")
        samples = np.ma.masked_where(are_coded, samples)
    return samples


def in_memory(array: Any) -> Any:
    """NaN becomes a gap, and so does a code such as -999."""
    samples = array
    if not isinstance(array, np.ndarray) or isinstance(array, np.memmap):
        samples = np.array(array[(slice(None),) * len(array.shape)], copy=None if isinstance(array, Scaled) else True)
    if samples.dtype.kind in "fc" and (gaps := np.isnan(np.ma.filled(samples, 0))).any() and not gaps.all():
        warn(f"{gaps.sum():,} samples are NaN or marked as missing, and count as gaps")
        samples = np.ma.masked_array(samples, gaps)
    samples = _without_codes(samples)
    return Loaded(samples, array.quantum) if getattr(array, "quantum", 0) and not np.ma.is_masked(samples) else samples
