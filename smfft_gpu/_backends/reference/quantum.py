"""See quantum.h."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ..declarations import KERNEL as K


def _steps_of(gaps: ndarray, finest: ndarray) -> ndarray:
    step = least_gap = np.where(gaps > 0, gaps, np.inf).min(1, initial=np.inf)
    for longest in 16, 256, np.inf:
        counted = np.where(gaps < longest * step[:, None], gaps, 0)
        step = counted.sum(1) / np.rint(counted / step[:, None]).sum(1)
    divides = (abs(gaps / step[:, None] - np.rint(gaps / step[:, None])) < K.STEP_TOLERANCE).all(1)
    mantissas, exponents = np.frexp(gaps)
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    power_of_two = np.where(gaps > 0, np.ldexp(whole & -whole, exponents - 53), np.inf).min(1, initial=np.inf)
    return np.where(least_gap > finest, np.where(divides, step, power_of_two * (power_of_two > finest)), 0)


@np.errstate(all="ignore")
def find_steps(steps: ndarray, values: ndarray, epsilon: float, known: float, fewest_steps: float) -> None:
    gaps, largest = np.diff(values), abs(values).max(1)
    found = np.maximum(known, _steps_of(gaps, K.LEAST_STEP * epsilon * largest))
    is_measured = (1 + (gaps > 0).sum(1) >= K.FEWEST_VALUES) & (largest < 1e300)
    steps[...] = np.where(is_measured & (values[:, -1] - values[:, 0] >= fewest_steps * found), found, 0)
