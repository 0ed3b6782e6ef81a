"""Samplers that work in float32. Their points and phases are rounded, which gives each term many small neighbours.

Those are no terms, but only a measurement can show that. A sampler that takes any point is `rough` over short steps. On
a grid, the misfit grows between its `corners`. Where no more can be sampled, the digits of the values give a bound.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Backend
from .._core.arrays import to_host
from .._options import Options
from .._sources import Cells, ListedPoints, Rounding, SamplerSource, Source, refuse_nonfinite
from .corners import measure_growth
from .evidence import Doubt, Evidence, Verdict
from .precision import EPSILON, SINGLE_EPSILON, Precision, has_single_values, largest_rounding, rounding_of_values
from .proposals import Proposal
from .roughness import FEWEST_REPEATS, SAMPLES_PER_REPEAT, faintest_stairs, measure_roughness

_STREAM = 8
# Until terms explain all but a crowd of small peaks, a measurement waits for this many samples, so as to add few.
_PATIENCE = 1200
# A look that noise has clouded is followed by one with this many times the repeats.
_MORE_REPEATS = 4
# Rounding that turns the values is over the first share of the turns' RMS. Any that shows peaks is over the second.
_LEAST_WITH_A_TURN, _LEAST_WITH_PEAKS = 1.0, 1 / 8
# With more than this share of the signal, the rounding has scrambled the phases.
_SCRAMBLED = 0.22


def is_scrambled(source: Source) -> bool:
    """No search can then tell the indices apart."""
    return source.rounding is not None and source.rounding.share > _SCRAMBLED


def _spare_samples(source: Source, options: Options) -> float:
    """Those that a measurement may take. It leaves enough for the search to use what it shows."""
    return (options.max_samples or math.inf) - source.used - _PATIENCE if isinstance(source, SamplerSource) else 0


def _is_worth_another_look(source: Source, evidence: Evidence, verdict: Verdict, options: Options) -> bool:
    """Noise may have hidden a rounding that shows in the result. A look takes at most the samples of all before it."""
    assert source.rounding
    share, _, jitter, _, repeats = source.rounding
    if verdict.doubt is Doubt.NONE:
        may_show, least = verdict.turn > verdict.threshold, _LEAST_WITH_A_TURN
    else:
        may_show, least = not verdict.white and 2 * verdict.turn > evidence.check.tallest, _LEAST_WITH_PEAKS
    least *= KERNEL.SINGLE_TURN * evidence.sizes.slope
    is_affordable = (
        0 < _MORE_REPEATS * repeats * SAMPLES_PER_REPEAT <= min(source.used, _spare_samples(source, options))
    )
    return may_show and is_affordable and not share and faintest_stairs(jitter * evidence.signal, repeats) > least


def is_worth_a_look(source: Source, evidence: Evidence, verdict: Verdict, options: Options) -> bool:
    """Whether a measurement of the sampler could change this verdict, and is due now."""
    if source.rounding:
        return _is_worth_another_look(source, evidence, verdict, options)
    if verdict.doubt is Doubt.NONE:
        is_called_noise = verdict.rest == KERNEL.MORE and not (options.noise or options.min_amplitude)
        return verdict.turn > verdict.threshold or (is_called_noise and not options.on_grid)
    check, has_waited = evidence.check, source.used > _PATIENCE
    share = check.noise / (evidence.signal or math.inf)
    is_as_large = SINGLE_EPSILON / 8 < share < KERNEL.SINGLE_SLACK * largest_rounding(options)
    has_few_peaks = 2 * check.tallest > check.noise
    if verdict.explained and is_as_large:
        return has_waited or not has_few_peaks
    # Rounding may be all there is, or keep even a few terms from being read. After a whole grid, the jitter tells
    # whether to go on.
    is_stuck = source.used > options.size or (not verdict.explained and (is_as_large or has_few_peaks))
    return has_waited and is_stuck and not options.on_grid


def _in_coarse_steps(share: float) -> float:
    """So that like samplers share their recorded launches."""
    return share and 2 ** (math.ceil(4 * math.log2(share)) / 4)


def _read(source: Source, points: Cells, unit: float) -> ndarray:
    samples = points.backend.xp.empty((1, points.count), np.complex128)
    source.read(points, samples)
    parts = to_host(samples).view(np.float64)
    refuse_nonfinite(float(abs(parts).max()), source)
    return (parts / unit).view(np.complex128)


def _measure_stairs(source: Source, evidence: Evidence, options: Options, backend: Backend, seed: int) -> Rounding:
    def read(points: ndarray) -> ndarray:
        return _read(source, ListedPoints(points, options.shape, backend), evidence.signal or 1)

    repeats = _MORE_REPEATS * source.rounding.repeats if source.rounding else FEWEST_REPEATS
    epsilon = SINGLE_EPSILON if has_single_values(source) else EPSILON
    seen = measure_roughness(read, options.shape, repeats, epsilon, np.random.default_rng([seed, _STREAM, repeats]))
    # The rounding of the values themselves is allowed for by their dtype.
    share = seen.stairs * (seen.stairs > max(SINGLE_EPSILON / 8, source.epsilon / 2))
    finest = KERNEL.ROUNDING_SLACK * Precision.of(options, 0).fine
    is_exact = not share and seen.jitter < max(finest, epsilon) and seen.grain < max(finest, KERNEL.FINEST_SINGLE / 4)
    return Rounding(_in_coarse_steps(share), bool(share), _in_coarse_steps(seen.jitter), is_exact, repeats)


def find_rounding(source: Source, proposal: Proposal, options: Options, backend: Backend, seed: int) -> Rounding:
    if _spare_samples(source, options) <= 0:
        return rounding_of_values(source, options)
    if not options.on_grid:
        return _measure_stairs(source, proposal.evidence, options, backend, seed)
    rng = np.random.default_rng([seed, _STREAM])
    share = measure_growth(partial(_read, source), proposal, options, backend, rng)
    return Rounding(_in_coarse_steps(share), is_measured=True) if share else rounding_of_values(source, options)
