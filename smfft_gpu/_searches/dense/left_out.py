"""Whether what a cut leaves out is spread evenly over its array."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..._judge.evenness import are_even, even_spots
from ..._sources import StoredSource
from ..._terms.table import Terms
from .coefficients import Coefficients, Tally


def _kept_terms(coefficients: Coefficients, tallies: Sequence[Tally], signals: list[int]) -> Terms:
    """Of these arrays, in the units of their samples."""
    options, backend, xp = coefficients.options, coefficients.backend, coefficients.backend.xp
    starts = np.array([0, *accumulate(tally.terms for tally in tallies)])[signals]
    counts = np.array([tallies[signal].terms for signal in signals])
    owners = np.repeat(np.arange(len(signals)), counts)
    ranks = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    flags = tallies[0].kept_ones.flags
    flat = xp.flatnonzero(flags if len(signals) == len(flags) else flags[backend.table(signals)]) % options.size

    terms, places = (
        Terms(options.shape, backend, len(signals), int(counts.max())),
        (backend.table(owners), backend.table(ranks)),
    )
    terms.indices[places] = xp.stack(xp.unravel_index(flat, options.shape), axis=1) + backend.table(options.lows)
    terms.values[places] = coefficients.keep(tallies)[1][backend.table(starts[owners] + ranks)] / options.scale
    terms.tally[...] = backend.table(counts)
    return terms


def leaves_even_noise(coefficients: Coefficients, tallies: Sequence[Tally], signals: list[int]) -> list[bool]:
    """For each of these arrays."""
    options, backend, units = coefficients.options, coefficients.backend, coefficients.units
    points, stack = even_spots(options, backend), coefficients.arrays.reshape(len(units), *options.shape)
    samples = backend.xp.empty((len(units), points.count), np.complex128)
    sources = [StoredSource(stack[position], stack, position) for position in range(len(units))]
    sources[0].read_together(sources, points, samples)
    with np.errstate(all="ignore"):  # another array's values may overflow
        terms = _kept_terms(coefficients, tallies, signals)
    return are_even(samples[backend.table(signals)], terms, [units[at] * tallies[at].left for at in signals])
