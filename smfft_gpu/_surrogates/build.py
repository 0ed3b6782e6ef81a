"""The entry point, and the checks of its arguments."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from .._api.types import Executor, Seed
from .._core.box import Box
from .._core.executors import check_executor
from .._errors import attach_partial
from .._options import check_count, check_flag, check_real, draw_seed
from .._results.surrogate import Runs, Surrogate
from .ledger import Ledger, checked_runs
from .study import Goal, Study, least_runs

# The default budget: without rtol, this many new runs or this many an input; with it, this many.
_USUAL_RUNS, _USUAL_RUNS_AN_INPUT, _USUAL_RUNS_FOR_RTOL = 200, 10, 100_000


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
    if max(most, given) < (least := least_runs(width)):
        raise ValueError(f"too few runs: max_samples must be at least {least} for {width} inputs, not {most}")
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
    goal = Goal(rtol, budget, may_stall=rtol is not None and max_samples is None)
    ledger = Ledger(model, given, check_executor(executor), check_count("batch_size", batch_size))
    if check_flag("progress", progress):
        from tqdm.auto import tqdm

        ledger.progress = tqdm(
            desc="smfft", unit=" runs", initial=len(ledger), total=None if goal.may_stall else budget
        )
    try:
        with nullcontext() if ledger.progress is None else ledger.progress:
            return Study(ledger, box, goal, seed).result()
    except BaseException as error:
        note = f"The {len(ledger):,} runs so far are this exception's attribute `partial`: pass them as runs=."
        attach_partial(error, ledger.runs, note if len(ledger) else None)
        raise
