"""How large each term is expected to be, learnt from the terms that the runs have shown.

The logarithm of a term's variance is a sum: of a falling profile along each of its axes, a value for each pair of
its axes, one for their number, and one for its total degree. So a few terms speak for many that are not yet seen.
Every parameter has a standard normal prior.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._terms.chebyshev import MOST_DEGREE, counted_out, factors_of

# A term's own variance strays from the expected one as in Student's t with this many degrees of freedom.
# More suits smooth models a tenth better, but then a polynomial's few scattered terms are not found.
_FREEDOM = 1.0
# The most axes in a term; and the total degree past which only the profiles tell terms apart.
_MOST_AXES, _MOST_TOTAL = 12, 8
# A profile falls at one rate from each of these degrees to the next.
_KNOTS = np.array([2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 64, 128, 256, 512, 1024])
_STRETCH_OF_DEGREE = np.searchsorted(_KNOTS, np.arange(2, MOST_DEGREE + 1), "right") - 1
# The rates' logarithms take a random walk about these: one walk that all axes share, and one for each.
_USUAL_RATES = math.log(2.5) - 0.15 * np.arange(len(_KNOTS))
_SHARED_STEPS, _OWN_STEPS = (np.append(first, [rest] * (len(_KNOTS) - 1)) for first, rest in ((0.7, 0.3), (0.5, 0.25)))
# With fewer axes than this, the runs go into higher degrees, so a slower fall is expected.
_FEW_AXES = 8
_LEVEL_SPREAD, _AXIS_SPREAD = 5.0, 1.5
# The search for the parameters goes on in the next fit, so each one takes only this many steps.
_STEPS = 8
_LARGEST_PARAMETER, _LEAST_EXPONENT = 7.0, -200.0


class _Parameters(NamedTuple):
    """Those that go through sinh can switch an axis, its odd or even degrees, or a pair off at little cost."""

    level: ndarray
    totals: ndarray
    orders: ndarray
    shared_rates: ndarray
    own_rates: ndarray
    axes: ndarray
    shared_parity: ndarray
    own_parities: ndarray
    pairs: ndarray


class _Tables(NamedTuple):
    """The parts of the logarithms. Each counts its degree, total degree or number of axes from 1."""

    profiles: ndarray
    totals: ndarray
    orders: ndarray
    pairs: ndarray


class _Products(NamedTuple):
    """Terms by their factors, the mean first. `sums` has the profiles' and the pairs' parts of the logarithms."""

    axes: ndarray
    degrees: ndarray
    orders: ndarray
    totals: ndarray
    sums: ndarray
    logarithms: ndarray


def _joined(parts: tuple[ndarray, ...]) -> ndarray:
    return np.concatenate(parts, axis=None)


def _sums_from(values: ndarray) -> ndarray:
    """The adjoint of cumsum."""
    return values[..., ::-1].cumsum(-1)[..., ::-1]


def _stretched(parameters: ndarray) -> ndarray:
    return np.sinh(parameters.clip(-_LARGEST_PARAMETER, _LARGEST_PARAMETER))


def _stretch(parameters: ndarray) -> ndarray:
    return np.cosh(parameters.clip(-_LARGEST_PARAMETER, _LARGEST_PARAMETER))


class _Law:
    """The tables up to a degree, for one vector of parameters."""

    def __init__(self, vector: ndarray, ends: list[int], width: int, top: int) -> None:
        self._given = given = _Parameters(*map(vector.__getitem__, map(slice, [0, *ends], [*ends, None])))
        steps = _SHARED_STEPS * given.shared_rates + _OWN_STEPS * given.own_rates.reshape(width, -1)
        steps[:, 0] += math.log(min(width / _FEW_AXES, 1))
        self._rates = np.exp(np.minimum(_USUAL_RATES + steps.cumsum(1), _LARGEST_PARAMETER))
        self._stretches, self._is_even = _STRETCH_OF_DEGREE[: top - 1], np.arange(top) % 2
        parities = _stretched(given.own_parities) + _stretched(given.shared_parity)
        profiles = _AXIS_SPREAD * _stretched(given.axes)[:, None] + parities[:, None] * self._is_even
        profiles[:, 1:] -= self._rates[:, self._stretches].cumsum(1)
        # At first, the linear terms have a third of the variance, and each further axis in a term a smaller part.
        level, per_axis = _LEVEL_SPREAD * given.level - 1 - math.log(width), -2 - 0.7 * math.log(width)
        totals, orders = np.append(level, given.totals).cumsum(), np.append(0, given.orders + per_axis).cumsum()
        self.tables = _Tables(profiles, totals, orders, _stretched(given.pairs))

    def gradient(self, by_entry: ndarray) -> ndarray:
        """From one with respect to the joined tables."""
        given, shape = self._given, self.tables.profiles.shape
        profiles, rest = by_entry[: math.prod(shape)].reshape(shape), by_entry[math.prod(shape) :]
        totals, orders = _sums_from(rest[:_MOST_TOTAL]), _sums_from(rest[_MOST_TOTAL:][:_MOST_AXES])
        falls = _sums_from(profiles[:, 1:]) @ (self._stretches[:, None] == np.arange(len(_KNOTS)))
        steps, parities = -_sums_from(falls * self._rates), profiles @ self._is_even
        return _joined(
            _Parameters(
                level=_LEVEL_SPREAD * totals[:1],
                totals=totals[1:],
                orders=orders[1:],
                shared_rates=_SHARED_STEPS * steps.sum(0),
                own_rates=_OWN_STEPS * steps,
                axes=_AXIS_SPREAD * _stretch(given.axes) * profiles.sum(1),
                shared_parity=_stretch(given.shared_parity) * parities.sum(),
                own_parities=_stretch(given.own_parities) * parities,
                pairs=_stretch(given.pairs) * rest[_MOST_TOTAL + _MOST_AXES :],
            )
        )


class Prior:
    def __init__(self, width: int) -> None:
        knots = len(_KNOTS)
        sizes = [1, _MOST_TOTAL - 1, _MOST_AXES - 1, knots, width * knots, width, 1, width]
        self._width, self._ends = width, np.cumsum(sizes).tolist()
        self._vector = np.zeros(self._ends[-1] + width**2)

    def _law(self, vector: ndarray, top: int) -> _Law:
        return _Law(vector, self._ends, self._width, top)

    def _entries(self, degrees: ndarray) -> tuple[Any, ndarray]:
        """A sparse matrix from the joined tables to the terms' logarithms; and which parameters those tables need."""
        from scipy.sparse import csr_array

        width, top, each = self._width, degrees.max(), np.arange(len(degrees))
        terms, axes, places = factors_of(degrees)
        later, steps = counted_out(places)
        pairs, pair_columns = np.unique(axes[later] * width + axes[later - 1 - steps], return_inverse=True)
        rows = terms, each, each, terms[later]
        columns = (
            axes * top + degrees[terms, axes] - 1,
            width * top + np.minimum(degrees.sum(1), _MOST_TOTAL) - 1,
            width * top + _MOST_TOTAL + np.minimum(np.bincount(terms), _MOST_AXES) - 1,
            width * top + _MOST_TOTAL + _MOST_AXES + pair_columns,
        )
        matrix = csr_array(
            (np.ones(sum(map(len, rows))), (_joined(rows), _joined(columns))),
            shape=(len(degrees), width * top + _MOST_TOTAL + _MOST_AXES + len(pairs)),
        )
        return matrix, np.append(np.arange(self._ends[-1]), self._ends[-1] + pairs)

    def learn(self, degrees: ndarray, powers: ndarray, certainties: ndarray) -> ndarray:
        """Takes a step of MacKay's iteration towards the largest evidence, and returns each term's own variance.

        Args:
            powers: The squares of the fitted coefficients.
            certainties: The share of each term's variance that the runs have removed.
        """
        from scipy.optimize import minimize

        (entries, needed), top = self._entries(degrees), degrees.max()
        adjoint, start = entries.T, self._vector[needed]
        # The curvatures differ by orders of magnitude; this evens them out.
        units = (1 + abs(self._law(start, top).gradient(adjoint @ certainties / 4))) ** -0.5

        def logarithms(law: _Law) -> ndarray:
            return (entries @ _joined(law.tables)).clip(_LEAST_EXPONENT, -_LEAST_EXPONENT)

        def cost(scaled: ndarray) -> tuple[float, ndarray]:
            law = self._law(vector := units * scaled, top)
            excess = powers / _FREEDOM * np.exp(-(expected := logarithms(law)))
            slopes = (certainties - _FREEDOM * excess) / (1 + excess)
            value = (_FREEDOM + certainties) @ np.log1p(excess) + certainties @ expected + vector @ vector
            return value / 2, units * (law.gradient(adjoint @ slopes / 2) + vector)

        found = minimize(cost, start / units, jac=True, method="L-BFGS-B", options={"maxfun": _STEPS})
        self._vector[needed] = start = units * found.x
        expected = np.exp(np.minimum(logarithms(self._law(start, top)), 0))
        return (_FREEDOM * expected + powers) / (_FREEDOM + certainties)

    def likeliest(self, count: int, tops: ndarray) -> tuple[ndarray, ndarray]:
        """About this many terms, with degrees up to each axis's top, and their variances.

        Axis by axis, each term so far may take one more factor, and the likeliest stay.
        """
        width = self._width
        profiles, totals, orders, pairs = self._law(self._vector, tops.max()).tables
        pairs = np.pad(pairs.reshape(width, width), ((0, 0), (0, 1)))  # the axis `width` fills unused places
        orders, floor = np.append(orders, -np.inf), -np.inf
        places, none = np.zeros((1, _MOST_AXES), np.int16), np.zeros(1, np.int64)
        terms = _Products(places + width, places, none, none, np.zeros(1), np.array([np.inf]))
        for axis in range(width):
            profile = profiles[axis, : tops[axis]]
            sums = terms.sums + pairs[axis].take(terms.axes.T[: terms.orders.max()]).sum(0)
            starts = sums + orders[terms.orders]
            hopeful = np.flatnonzero(starts > floor - profile.max() - totals.max())
            offers = starts[hopeful, None] + profile
            offers += totals.take(terms.totals[hopeful, None] + np.arange(len(profile)), mode="clip")
            if len(both := np.append(terms.logarithms, offers[offers > floor])) > count:
                floor = np.partition(both, -count - 1)[-count - 1]
            kept, (rows, steps) = np.flatnonzero(terms.logarithms > floor), np.nonzero(offers > floor)
            sources = np.append(kept, hopeful[rows])
            terms, new = _Products(*(each.take(sources, 0) for each in terms)), np.arange(len(kept), len(sources))
            terms.axes[new, terms.orders[new]], terms.degrees[new, terms.orders[new]] = axis, steps + 1
            terms.sums[new], terms.logarithms[new] = sums[hopeful[rows]] + profile[steps], offers[rows, steps]
            terms.totals[new] += steps + 1
            terms.orders[new] += 1
        degrees = np.zeros((len(terms.axes), width + 1), np.int64)
        np.put_along_axis(degrees, terms.axes, terms.degrees, 1)
        return degrees[1:, :width], np.exp(terms.logarithms[1:].clip(_LEAST_EXPONENT, 0))
