"""The entry point: what to run next, and when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from .._api.types import Executor, Seed
from .._core.box import Box
from .._core.executors import check_executor
from .._errors import warn_caller
from .._options import check_count, check_flag, check_real, draw_seed
from .._results.surrogate import Runs, Surrogate
from .fitting import Estimate, Fitting, growth_at
from .lattices import correction
from .ledger import Ledger, checked_runs, has_failed

# The default budget: without rtol, this many new runs or this many an input; with it, this many.
_USUAL_RUNS, _USUAL_RUNS_AN_INPUT, _USUAL_RUNS_FOR_RTOL = 200, 10, 100_000
# On the way to rtol: the first request, the least growth, and the margin over the root of the held-out runs' number.
_FIRST_RUNS, _LEAST_GROWTH, _MARGIN = 32, 1.25, 1.5
# With no budget: from this many on, runs have stopped helping if this many times as many leave this share of the error.
_LEAST_FOR_A_STALL, _PATIENCE, _NO_GAIN = 1000, 4, 0.8
# A large budget starts with this many. Lattices follow if it has this many times as many left, and spare that many.
_PILOT_RUNS, _LATTICES_FROM, _SPARED_RUNS = 5000, 8, 1500
# Lattices have nothing to add to a fit with this error.
_EXACT = 1e-10
# One with this error has missed a quarter of the variance.
_POOR = 0.5
# A model is not asked again once this many runs, past the least needed, have brought too few good ones.
_HOPELESS_RUNS = 200


def _latin_hypercube(rng: np.random.Generator, count: int, width: int) -> ndarray:
    """In angles. Half of the density is uniform, as the error's is; half is the arcsine's, which high degrees need."""
    shares = (rng.permuted(np.tile(np.arange(count), (width, 1)), axis=1).T + rng.random((count, width))) / count
    angles = np.linspace(0, np.pi, 513)
    return np.interp(shares, (angles / np.pi + np.sin(angles / 2) ** 2) / 2, angles)


def _columns(values: ndarray) -> ndarray:
    """Real ones: two for a complex output."""
    return np.ascontiguousarray(values).reshape(len(values), -1).view(float)


class _Study:
    def __init__(self, ledger: Ledger, box: Box, rtol: float | None, budget: int, may_stall: bool, seed: int) -> None:
        self._ledger, self._box, self._rtol, self._budget, self._may_stall = ledger, box, rtol, budget, may_stall
        # A call that resumes with the same seed must not ask for the same points.
        self._rng = np.random.default_rng([seed, len(ledger)])
        self._fitting: Fitting | None = None
        self._seen, self._has_tried_lattices = 0, False
        self._history: list[tuple[int, float]] = []

    def result(self) -> Surrogate:
        while True:
            if count := self._next_size() - len(self._ledger):
                self._ledger.run(self._box.points_at(_latin_hypercube(self._rng, count, self._box.width)))
            if fitting := self._fit_new_runs():
                fit = self._surrogate_of(fitting.estimate())
                self._history.append((len(self._ledger), np.max(fit.error)))
                if self._meets_rtol(fit) or len(self._ledger) >= self._budget or self._has_stalled():
                    self._warn_about(fit)
                    return fit
                self._try_lattices(fitting, fit)

    def _next_size(self) -> int:
        count = len(self._ledger)
        if self._rtol is None:
            has_a_pilot = self._fitting is None and self._budget > _LATTICES_FROM * max(count, _PILOT_RUNS)
            return max(count + bool(self._seen), _PILOT_RUNS) if has_a_pilot else self._budget
        wanted = math.ceil(count * max(_LEAST_GROWTH, growth_at(count))) if self._seen else count
        return min(max(wanted, _FIRST_RUNS, self._box.width + 2), self._budget)

    def _fit_new_runs(self) -> Fitting | None:
        """None while the good runs are too few."""
        (x, y), first = self._ledger.runs, self._seen
        self._seen, least = len(x), self._box.width + 2
        if self._fitting is None or self._outputs != _columns(y[:1]).shape[1]:  # a model may turn complex
            self._fitting, first = None, 0
        good = first + np.flatnonzero(~has_failed(y[first:]))
        if self._fitting is None:
            # A run that is there twice would predict itself.
            rows = np.hstack([x[good], _columns(y)[good]]) if len(good) else x[good]
            good = good[np.sort(np.unique(rows.view(f"V{8 * rows.shape[1]}"), return_index=True)[1])]
            if len(good) < least:
                if len(x) < min(self._budget, least + _HOPELESS_RUNS):
                    return None
                raise ValueError(_too_few(y, len(good), least))
            self._outputs = _columns(y[:1]).shape[1]
            self._fitting = Fitting(self._box.width, self._outputs)
        if len(good):
            self._fitting.add(self._box.angles_of(x[good]), _columns(y[good]))
        return self._fitting

    def _surrogate_of(self, estimate: Estimate) -> Surrogate:
        x, y = self._ledger.runs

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

    def _meets_rtol(self, fit: Surrogate) -> bool:
        """A model that has only given one value may have a feature that no run has met."""
        cautious = np.max(fit.error) * (1 + _MARGIN / math.sqrt(len(fit._held_out)))
        return self._rtol is not None and cautious <= self._rtol and np.any(fit.error)

    def _has_stalled(self) -> bool:
        count, error = self._history[-1]
        earlier = [before for runs, before in self._history if _PATIENCE * runs <= count]
        return self._may_stall and count >= _LEAST_FOR_A_STALL and bool(earlier) and error >= _NO_GAIN * earlier[-1]

    def _try_lattices(self, fitting: Fitting, fit: Surrogate) -> None:
        count = len(self._ledger)
        is_large = count >= _PILOT_RUNS and self._budget > _LATTICES_FROM * count
        if self._has_tried_lattices or not is_large or np.size(fit.error) > 1 or np.max(fit.error) < _EXACT:
            return
        self._has_tried_lattices = True
        budget, seed = self._budget - count - _SPARED_RUNS, draw_seed(self._rng)
        rtol = self._rtol and self._rtol / np.max(fit.error) / _LEAST_GROWTH
        if terms := correction(fitting.series, self._ledger, self._box, budget, rtol, seed):
            fitting.correct(terms)
            self._seen = len(self._ledger)  # those runs had a say in the terms, so they cannot test them

    def _warn_about(self, fit: Surrogate) -> None:
        count, error = len(self._ledger), np.max(fit.error)
        if failed := has_failed(fit.runs.y).sum():
            warn_caller(f"{failed:,} of {count:,} runs failed, with NaN or infinity, and were left out", RuntimeWarning)
        if not error:
            warn_caller(f"all {count - failed:,} good runs gave the same value, so the surrogate is a constant")
        elif self._rtol is None and error > _POOR:
            warn_caller(
                f"{count:,} runs leave an error of {error:.2g} of the standard deviation, so the surrogate and its "
                "sensitivities say little. The model is too rough or noisy for so few: give more, or narrower bounds."
            )
        elif self._rtol is not None and error > self._rtol:
            limit = (
                "More runs have stopped helping, as with a noisy model: raise rtol, or give max_samples to go on"
                if count < self._budget
                else "To go on, pass runs=fit.runs with the model and a larger max_samples"
            )
            warn_caller(f"{count:,} runs leave an error of {error:.2g}, which is above rtol={self._rtol:g}. {limit}.")


def _too_few(values: ndarray, good: int, least: int) -> str:
    failed = int(has_failed(values).sum())
    causes = {"failed with NaN or infinity": failed, "repeat others": len(values) - failed - good}
    lost = "".join(f"; {count:,} {cause}" for cause, count in causes.items() if count)
    return (
        f"too few good runs: {least - 2} inputs need at least {least}, and there are {good} of {len(values):,}{lost}. "
        f"Give more runs{', or bounds within which the model works' * bool(failed)}"
    )


def _budget(model: Any, given: int, width: int, rtol: float | None, max_samples: Any) -> int:
    most = check_count("max_samples", max_samples)
    if model is None:
        if not given:
            raise ValueError("there is no model and there are no runs: give one of them, or both")
        return given
    if not callable(model):
        raise TypeError(
            f"model must be a function of (n, d) points, or None with runs=(x, y), not {type(model).__name__}"
        )
    if most is None:
        return given + (_USUAL_RUNS_FOR_RTOL if rtol else max(_USUAL_RUNS, _USUAL_RUNS_AN_INPUT * width))
    if max(most, given) < width + 2:
        raise ValueError(f"too few runs: max_samples must be at least {width + 2} for {width} inputs, not {most}")
    return max(most, given)


def surrogate(
    model: Callable[[ndarray], ArrayLike] | None,
    bounds: ArrayLike,
    *,
    rtol: float | None = None,
    max_samples: int | None = None,
    runs: tuple[ArrayLike, ArrayLike] | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> Surrogate:
    """A cheap stand-in for a costly model, with its error and its sensitivities: a sparse Chebyshev series.

    An exception that ends the call, Ctrl-C included, has the runs so far as its attribute `partial`. Pass that as
    `runs` to go on.

    Args:
        model: Maps (n, d) NumPy points to (n,) or (n, m) values. NaN marks a failed run. None fits `runs` alone.
        bounds: (low, high) for each input.
        rtol: Stop once every output's RMS error is at most this share of its standard deviation.
        max_samples: The budget, of at least d + 2 runs, which is spent unless `rtol` is met. By default 200 new runs,
            or 10 an input; with `rtol`, 100,000, or fewer once they have stopped helping.
        runs: (x, y) that exist already, from anywhere within the bounds. They count towards `max_samples`.
        rng: A seed or a NumPy Generator, for the new points.
        executor: A `concurrent.futures` executor or Dask client to spread the model's calls over.
        batch_size: The most points in one call of the model.
        progress: Show a progress bar.
    """
    box, rtol, seed = Box(bounds), check_real("rtol", rtol, 0, 1), draw_seed(rng)
    given = Runs(np.zeros((0, box.width)), np.zeros(0)) if runs is None else checked_runs(runs, box)
    budget = _budget(model, len(given.x), box.width, rtol, max_samples)
    ledger = Ledger(model, given, check_executor(executor), check_count("batch_size", batch_size))
    if check_flag("progress", progress):
        from tqdm.auto import tqdm

        total = None if rtol and max_samples is None else budget
        ledger.progress = tqdm(desc="smfft", unit=" runs", initial=len(ledger), total=total)
    try:
        with nullcontext() if ledger.progress is None else ledger.progress:
            return _Study(ledger, box, rtol, budget, max_samples is None and rtol is not None, seed).result()
    except BaseException as error:
        vars(error)["partial"] = ledger.runs
        if len(ledger):  # as `add_note` does, from Python 3.11 on
            note = f"The {len(ledger):,} runs so far are this exception's attribute `partial`: pass them as runs=."
            vars(error).setdefault("__notes__", []).append(note)
        raise
