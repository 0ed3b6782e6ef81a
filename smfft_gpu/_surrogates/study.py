"""What to run next, when to stop, and what to warn of."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._core.box import Box
from .._errors import warn_caller
from .._options import draw_seed
from .._results.surrogate import Surrogate
from .design import blind_spot, latin_hypercube
from .fitting import growth_at
from .groups import Groups
from .lattices import series_of_the_misfit
from .ledger import Ledger, has_failed

# On the way to rtol: the first request, the least growth, and the margin over the root of the held-out runs' number.
_FIRST_RUNS, _LEAST_GROWTH, _MARGIN = 32, 1.25, 1.5
# From this many on, runs have stopped helping if this many times as many leave this share of the error.
_LEAST_FOR_A_STALL, _PATIENCE, _NO_GAIN = 1000, 4, 0.8
# Lattices follow this many runs, if the budget is this many times as large; fewer find nothing that the fit lacks.
_PILOT_RUNS, _LATTICES_FROM = 5000, 8
# They leave at least this many to test the result on.
_SPARED_RUNS = 1500
# They have nothing to add to a fit with the first error. One with the second has missed a quarter of the variance.
_EXACT, _POOR = 1e-10, 0.5
# The model is not asked again once this many runs, past the least needed, have brought too few good ones.
_HOPELESS_RUNS = 200


class Goal(NamedTuple):
    rtol: float | None
    budget: int
    may_stall: bool


def least_runs(width: int) -> int:
    return width + 2


def _columns(values: ndarray) -> ndarray:
    """Real ones: two for a complex output."""
    return np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:])).view(float)


def _distinct_good_runs(x: ndarray, y: ndarray) -> ndarray:
    """A run that is there twice would predict itself."""
    good = np.flatnonzero(~has_failed(y))
    rows = np.hstack([x[good], _columns(y[good])])
    return good[np.sort(np.unique(rows.view(f"V{rows.itemsize * rows.shape[1]}"), return_index=True)[1])]


def _too_few(y: ndarray, good: int, width: int) -> str:
    failed = int(has_failed(y).sum())
    causes = {"failed with NaN or infinity": failed, "repeat others": len(y) - failed - good}
    lost = "".join(f"; {count:,} {cause}" for cause, count in causes.items() if count)
    return (
        f"too few good runs: {width} inputs need at least {least_runs(width)}, and there are {good} of {len(y):,}"
        f"{lost}. Give more runs{', or bounds within which the model works' * bool(failed)}"
    )


class Study:
    def __init__(self, ledger: Ledger, box: Box, goal: Goal, seed: int) -> None:
        self._ledger, self._box, self._goal, self._given = ledger, box, goal, len(ledger)
        self._rng = np.random.default_rng([seed, self._given])  # a call that resumes must not repeat the points
        self._groups: Groups | None = None
        self._seen, self._on_lattices = 0, 0
        self._errors: dict[int, float] = {}

    def result(self) -> Surrogate:
        while True:
            if count := self._next_size() - len(self._ledger):
                self._ledger.run(self._box.points_at(latin_hypercube(self._rng, count, self._box.width)))
            if groups := self._fit_new_runs():
                fit = self._surrogate_of(groups)
                self._errors[len(self._ledger)] = error = np.max(fit.error)
                if len(self._ledger) >= self._goal.budget or self._meets_rtol(fit) or self._has_stalled(error):
                    self._warn_about(fit)
                    return fit
                if np.size(fit.error) == 1 and error > _EXACT:
                    self._try_lattices(groups, error)

    def _next_size(self) -> int:
        count, (rtol, budget, _) = len(self._ledger), self._goal
        if rtol is None:
            has_a_pilot = not self._seen and budget > _LATTICES_FROM * max(count, _PILOT_RUNS)
            return max(count, _PILOT_RUNS) if has_a_pilot else budget
        own = count - self._on_lattices
        wanted = self._on_lattices + math.ceil(own * max(_LEAST_GROWTH, growth_at(own))) if self._seen else count
        return min(max(wanted, _FIRST_RUNS, least_runs(self._box.width)), budget)

    def _fit_new_runs(self) -> Groups | None:
        """None while the good runs are too few."""
        (x, y), first, width = self._ledger.runs, self._seen, self._box.width
        self._seen = len(x)
        if self._groups and self._groups.outputs == _columns(y).shape[1]:  # or else the model has turned complex
            if len(good := first + _distinct_good_runs(x[first:], y[first:])):
                self._groups.add(self._box.angles_of(x[good]), _columns(y[good]))
        elif len(good := _distinct_good_runs(x, y)) >= least_runs(width):
            self._groups = Groups(self._box.angles_of(x[good]), _columns(y[good]))
        elif len(x) >= min(self._goal.budget, self._given + least_runs(width) + _HOPELESS_RUNS):
            raise ValueError(_too_few(y, len(good), width))
        return self._groups

    def _surrogate_of(self, groups: Groups) -> Surrogate:
        (x, y), estimate = self._ledger.runs, groups.estimate()

        def as_outputs(columns: ndarray) -> ndarray:
            return np.ascontiguousarray(columns).view(y.dtype).reshape(-1, *y.shape[1:])

        errors, deviations = abs(as_outputs(np.array([estimate.errors, estimate.deviations])))
        return Surrogate(
            bounds=self._box.bounds,
            degrees=estimate.series.degrees,
            coefficients=as_outputs(estimate.series.coefficients),
            error=errors / np.where(deviations > 0, deviations, 1),
            _x=x,
            _y=y,
            _held_out=as_outputs(estimate.held_out),
            _predicted=as_outputs(estimate.predicted),
        )

    def _blind_spot(self) -> str | None:
        """The study's own points have none, unless runs failed there."""
        x, y = self._ledger.runs
        is_own = not self._given and not has_failed(y).any()
        return None if is_own else blind_spot(x[_distinct_good_runs(x, y)], self._box)

    def _meets_rtol(self, fit: Surrogate) -> bool:
        """A model that has given only one value may have a feature that no run has met."""
        cautious = np.max(fit.error) * (1 + _MARGIN / math.sqrt(len(fit._held_out)))
        if not 0 < cautious <= (self._goal.rtol or 0):
            return False
        # More runs do not mend a blind spot that is still there once they are half of all.
        return len(self._ledger) >= 2 * self._given or not self._blind_spot()

    def _has_stalled(self, error: float) -> bool:
        count = len(self._ledger)
        earlier = [each for runs, each in self._errors.items() if _PATIENCE * runs <= count]
        return self._goal.may_stall and count >= _LEAST_FOR_A_STALL and error >= _NO_GAIN * min(earlier, default=2)

    def _try_lattices(self, groups: Groups, error: float) -> None:
        count, (rtol, budget, _) = len(self._ledger), self._goal
        if self._on_lattices or not _PILOT_RUNS <= count < budget / _LATTICES_FROM:
            return
        share = rtol and min(rtol / error, 1) / _LEAST_GROWTH
        allowed, seed = budget - count - _SPARED_RUNS, draw_seed(self._rng)
        if misfit := series_of_the_misfit(groups.series, self._ledger, self._box, allowed, share, seed):
            groups.correct(misfit)
            self._seen = len(self._ledger)  # those runs had a say in the terms, so they cannot test them
        self._on_lattices = len(self._ledger) - count

    def _warn_about(self, fit: Surrogate) -> None:
        count, error, rtol = len(self._ledger), np.max(fit.error), self._goal.rtol
        failed, remarks = has_failed(fit.runs.y).sum(), []
        if failed:
            remarks.append(f"{failed:,} of {count:,} runs failed, with NaN or infinity, and were left out.")
        if spot := self._blind_spot():
            remarks.append(
                f"The error may be far larger than estimated, since {spot}. Add runs elsewhere, or narrow the bounds."
            )
        state = f"{count:,} runs leave an error of {error:.2g}"
        if not error:
            remarks.append(f"All {count - failed:,} good runs gave the same value, so the surrogate is a constant.")
        elif rtol is None and error > _POOR:
            remarks.append(
                f"{state} of the standard deviation, so the surrogate and its sensitivities say little. "
                "The model is too rough or noisy for so few: add runs, or narrow the bounds."
            )
        elif rtol is not None and error > rtol:
            cure = "More runs have stopped helping, as in noise: raise rtol, or give max_samples to go on"
            if count >= self._goal.budget:
                cure = "To go on, pass runs=fit.runs with the model and a larger max_samples"
            remarks.append(f"{state}, which is above rtol={rtol:g}. {cure}.")
        if remarks:
            warn_caller(" ".join(remarks))
