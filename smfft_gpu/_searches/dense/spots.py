"""What a cut leaves out, seen at single elements: the spectrum alone does not tell noise from a burst."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..._arrays import to_host
from ..._fit.bins import MOMENTS
from ..._fit.samples import Samples
from ..._fit.terms import Terms
from ..._judge.evidence import Misfit
from ..._judge.readings import Comparison
from ..._sampling.points import Points
from ..._sampling.spots import SIDE, Spots
from ..._sources import StoredSource
from .coefficients import Coefficients, Tally

_BLOCKS, _HEIGHT = 4, 8


def _kept_terms(coefficients: Coefficients, tallies: Sequence[Tally], signals: list[int]) -> Terms:
    """In each array's unit. The other arrays of the batch get none."""
    options, backend, xp = coefficients.options, coefficients.backend, coefficients.backend.xp
    starts, values = [0, *accumulate(tally.terms for tally in tallies)], coefficients.keep(tallies)[1]
    counts = np.zeros(len(tallies), np.int64)
    counts[signals] = [tallies[signal].terms for signal in signals]
    owners = np.repeat(np.arange(len(counts)), counts)
    ranks = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    flat = xp.flatnonzero(tallies[0].kept_ones.flags[backend.table(signals)]) % options.size
    units = backend.table(options.scale * np.array(coefficients.units)[owners], np.float64)

    terms, places = (
        Terms(options.shape, backend, len(counts), int(counts.max())),
        (backend.table(owners), backend.table(ranks)),
    )
    terms.indices[places] = xp.stack(xp.unravel_index(flat, options.shape), axis=1) + backend.table(options.lows)
    terms.values[places] = values[backend.table(np.array(starts)[owners] + ranks)] / units
    terms.tally[...] = backend.table(counts)
    return terms


def misfits_at_spots(coefficients: Coefficients, tallies: Sequence[Tally], signals: list[int]) -> list[Misfit]:
    """Of the kept terms of these arrays."""
    options, backend, units = coefficients.options, coefficients.backend, coefficients.units
    cells = np.random.default_rng(0).integers(options.shape, size=(_BLOCKS, _HEIGHT + SIDE, len(options.shape)))
    points = Points([Spots(cells[:, :_HEIGHT], cells[:, _HEIGHT:], options.shape)], options, backend)
    stack = coefficients.arrays.reshape(len(units), *options.shape)
    samples = backend.xp.empty((len(units), points.count), np.complex128)
    sources = [StoredSource(stack[position], stack, position) for position in range(len(units))]
    sources[0].read_together(sources, points, samples)
    with np.errstate(all="ignore"):  # another array of the batch may hold NaN
        samples = Samples(samples / backend.table(units, np.float64)[:, None], backend.xp.ones(len(units)))
        moments = backend.xp.zeros((len(units), MOMENTS))
        comparison = Comparison(points, samples, _kept_terms(coefficients, tallies, signals), moments, spots=True)
        backend.record(comparison.steps)()
    rows = to_host(moments).tolist()
    return [comparison.misfit(rows[signal], units[signal]) for signal in signals]
