"""The result of surrogate."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from .._core.box import Box
from .._terms.chebyshev import Basis, Series
from .base import Immutable
from .plot import plot_surrogate
from .saving import save


class Runs(NamedTuple):
    """A model's points and its values there, failed runs included."""

    x: ndarray
    y: ndarray

    @property
    def runs(self) -> Runs:
        """So that an exception's `partial` can be read as a finished fit is."""
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surrogate(Immutable):
    """f(x) = sum_k coefficients[k] prod_i T(degrees[k, i], t_i), with Chebyshev's T, and each x_i scaled to [-1, 1].

    Its statistics are those for independent inputs, uniform within the bounds. For m outputs, each is an (m,) array.

    Attributes:
        bounds: (d, 2).
        degrees: (R, d) int64, in lexicographic order. The first term is the constant.
        coefficients: (R,) or (R, m); real if the model is.
        error: The RMS error over the output's standard deviation, from runs that had no say in their predictions.
    """

    bounds: ndarray
    degrees: ndarray
    coefficients: ndarray
    error: Any
    _x: ndarray
    _y: ndarray
    _held_out: ndarray
    _predicted: ndarray

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.degrees)

    def __repr__(self) -> str:
        outputs = f", {self.coefficients.shape[1]} outputs" if self.coefficients.ndim > 1 else ""
        error = f"error{'<' * bool(outputs)}={np.max(self.error):.2g}"
        return f"Surrogate({len(self)} terms, {len(self.bounds)} inputs{outputs}, {len(self._x)} runs, {error})"

    @property
    def runs(self) -> Runs:
        """(x, y): the runs that were given, and then the new ones."""
        return Runs(self._x, self._y)

    @property
    def _series(self) -> Series:
        return Series(self.degrees, self.coefficients.reshape(len(self), -1))

    @cached_property
    def _box(self) -> Box:
        return Box(self.bounds)

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.degrees)

    def _by_output(self, values: ndarray) -> Any:
        """Without its last axis, if the model gave (n,) values."""
        return values.reshape(values.shape[:-1] + self.coefficients.shape[1:])[()]

    def __call__(self, x: ArrayLike) -> Any:
        """The values at (..., d) points within the bounds."""
        points = self._box.checked(x, "points", "a surrogate does not extrapolate, so fit one with wider bounds")
        angles = self._box.angles_of(points.reshape(-1, self._box.width))
        values = self._basis.sum(angles, self._series.coefficients)
        return self._by_output(values.reshape(*points.shape[:-1], values.shape[1]))

    @cached_property
    def _legendre(self) -> Series:
        return self._series.in_legendre_terms()

    @property
    def mean(self) -> Any:
        return self._by_output(self._legendre.coefficients[0].copy())

    @property
    def variance(self) -> Any:
        """That of the surrogate, which lacks the model's noise and all else that `error` stands for."""
        return self._by_output((abs(self._legendre.coefficients[1:]) ** 2).sum(0))

    def sobol(self) -> tuple[ndarray, ndarray]:
        """(first, total): each input's share of the variance alone, and with all its interactions. (d,) or (m, d)."""
        depends, sizes = self._legendre.degrees[1:] > 0, abs(self._legendre.coefficients[1:])
        norms = np.hypot.reduce(sizes, initial=0)
        shares = self._by_output((sizes / np.where(norms > 0, norms, 1)) ** 2).T
        return shares @ (depends & (depends.sum(1, keepdims=True) == 1)), shares @ depends

    def plot(self, axes: Any = None, *, output: int = 0, names: Any = None) -> Any:
        """Draws one output's sensitivities, and the predictions of held-out runs against their true values.

        Args:
            axes: Two Matplotlib axes; by default those of a new figure. They are returned.
            names: One for each input.
        """
        first, total = np.reshape(self.sobol(), (2, -1, len(self.bounds)))
        if not -len(first) <= output < len(first):
            raise ValueError(f"output must be from 0 to {len(first) - 1}, not {output}")
        labels = list(range(len(self.bounds)) if names is None else names)
        if len(labels) != len(self.bounds):
            raise ValueError(f"names must have one entry for each of the {len(self.bounds)} inputs, not {len(labels)}")
        true, predicted = (each.reshape(len(each), -1)[:, output] for each in (self._held_out, self._predicted))
        return plot_surrogate(first[output], total[output], labels, true, predicted, np.ravel(self.error)[output], axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file, with the runs, that `load` reads."""
        save(self, "surrogate", path)
