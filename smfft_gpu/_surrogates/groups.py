"""Several outputs. Unlike ones are fitted apart, since shared terms would suit only the roughest."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .._terms.chebyshev import Series
from .fitting import Estimate, Fitting, standardised

# Among more outputs than there may be groups, neighbours with this correlation share one, as along a curve.
_MOST_GROUPS, _ALIKE = 8, 0.9


def _groups_of(values: ndarray) -> list[ndarray]:
    """The longest stretches of like outputs, and then all the rest."""
    outputs = np.arange(values.shape[1])
    if len(outputs) <= _MOST_GROUPS:
        return list(outputs[:, None])
    scaled, _, units = standardised(values)
    varying = np.flatnonzero(units)
    correlations = (scaled[:, varying[1:]] * scaled[:, varying[:-1]]).mean(0)
    stretches = sorted(np.split(outputs, varying[1:][abs(correlations) < _ALIKE]), key=len, reverse=True)
    rest = stretches[_MOST_GROUPS - 1 :]
    return stretches[: _MOST_GROUPS - 1] + ([np.concatenate(rest)] if rest else [])


class Groups:
    """A `Fitting` for each."""

    def __init__(self, angles: ndarray, values: ndarray) -> None:
        self.outputs, self._groups = values.shape[1], _groups_of(values)
        self._fittings = [Fitting(angles.shape[1], len(each)) for each in self._groups]
        self.add(angles, values)

    def add(self, angles: ndarray, values: ndarray) -> None:
        for group, fitting in zip(self._groups, self._fittings, strict=True):
            fitting.add(angles, values[:, group])

    def correct(self, misfit: Series) -> None:
        for group, fitting in zip(self._groups, self._fittings, strict=True):
            fitting.correct(Series(misfit.degrees, misfit.coefficients[:, group]))

    def _joined(self, parts: list[Series]) -> Series:
        from scipy.linalg import block_diag

        coefficients = self._in_order(block_diag(*(each.coefficients for each in parts)))
        return Series(np.concatenate([each.degrees for each in parts]), coefficients).merged()

    def _in_order(self, columns: ndarray) -> ndarray:
        return columns[..., np.argsort(np.concatenate(self._groups))]

    @property
    def series(self) -> Series:
        return self._joined([each.series for each in self._fittings])

    def estimate(self) -> Estimate:
        series, errors, deviations, held_out, predicted = zip(
            *(each.estimate() for each in self._fittings), strict=True
        )
        count = min(map(len, held_out))
        columns = errors, deviations, [each[-count:] for each in held_out], [each[-count:] for each in predicted]
        return Estimate(self._joined(list(series)), *(self._in_order(np.hstack(each)) for each in columns))
