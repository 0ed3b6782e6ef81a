"""Terms past those that a written-out fit has room for. With t = cos(2 pi u), they are a spectrum for `approximate`."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .._api import approximate
from .._core.box import Box
from .._errors import GatheredWarnings
from .._sources import host_sampler
from .._terms.chebyshev import MOST_DEGREE, Series
from .ledger import Ledger

# Terms that leave this share of the misfit are not worth the runs that the fit must then do without.
_NO_GAIN = 0.9


def series_of_the_misfit(
    fit: Series, ledger: Ledger, box: Box, budget: int, rtol: float | None, seed: int
) -> Series | None:
    """A series for what the fit leaves of one output, or None if that looks like noise. `rtol` is relative to it.

    A complex output has two columns.
    """
    parts = np.array([1, 1j])[: fit.coefficients.shape[1]]

    def misfit(turns: ndarray) -> ndarray:
        count, _ = turns.shape  # after an error, the sampler is tried on a bare point, which must not cost a run
        ledger.run(box.points_at(angles := 2 * np.pi * turns))
        misfits = ledger.runs.y[-count:].ravel() - fit.at(angles) @ parts
        return np.where(np.isfinite(misfits), misfits, 0)  # an FFT has no way to leave out a failed run

    shape = (2 * MOST_DEGREE + 1,) * box.width
    with GatheredWarnings():
        found = approximate(host_sampler(misfit), shape, rtol=rtol, max_samples=budget, rng=seed).to_host()
    if not len(found) or found.residual > _NO_GAIN:
        return None
    # The misfit is even on every axis, so the indices that differ only in sign make up one term.
    return Series(abs(found.indices), (found.values[:, None] / parts).real).merged()
