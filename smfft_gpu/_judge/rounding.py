"""Samplers that work in float32. Their points and phases are rounded, which gives each term many small neighbours.

Those are no terms, but only a measurement can show that. A sampler that takes any point is `rough` over short steps. On
a grid, the misfit grows with the phases, from the origin to the far corner. Where no more can be sampled, the digits of
the values give a bound.
"""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Backend
from .._core.arrays import to_host
from .._options import Options
from .._sampling.points import Points
from .._sampling.spots import SIDE, Spots
from .._sources import Cells, ListedPoints, Rounding, SamplerSource, Source, refuse_nonfinite
from .evidence import Doubt, Evidence, Verdict
from .precision import EPSILON, SINGLE_EPSILON, Precision
from .proposals import Proposal
from .readings import Reading
from .roughness import FEWEST_REPEATS, SAMPLES_PER_REPEAT, faintest_stairs, measure_roughness

_STREAM = 8
# A corner is this share of each axis that is long enough, and is sampled in this many blocks of spots.
_CORNER, _CORNER_BLOCKS = 1 / 8, 4
# The far corner's misfit passes the origin's by the first factor, and the whole grid's by about the second.
_LEAST_GROWTH, _CORNER_OVER_GRID = 1.5, 1.5
# Until terms explain all but a crowd of small peaks, a measurement waits for this many samples, so as to add few.
_PATIENCE = 1200
# A look that noise has clouded is followed by one with this many times the repeats.
_MORE_REPEATS = 4
# Rounding that turns the values is over the first share of the turns' RMS. Any that shows peaks is over the second.
_LEAST_WITH_A_TURN, _LEAST_WITH_PEAKS = 1.0, 1 / 8
# With more than this share of the signal, the rounding has scrambled the phases.
_SCRAMBLED = 0.22
# Rounding that is not measured is taken to be no more than this share of the signal.
_COARSEST_BOUND = 1e-3
# A swell or a late burst grows towards the far corner too, so no more than this share is put down to rounding that way.
_COARSEST_GROWTH = 0.03
_VALUES_SEEN = 256


def largest_rounding(options: Options) -> float:
    """Relative to the signal. A float32 point fixes the phase of index j only to about 2 pi j 2^-24."""
    return SINGLE_EPSILON * (8 + 2 * sum(options.shape))


def bound_of_rounding(options: Options) -> float:
    return min(largest_rounding(options), _COARSEST_BOUND)


def has_single_values(source: Source) -> bool:
    """Whether they fill the digits of float32, and no more. Whole numbers are exact, whatever their type."""
    if source.latest_values is None:
        return False
    parts = to_host(source.latest_values[..., :_VALUES_SEEN]).astype(np.complex128, order="C").view(np.float64)
    digits = np.ldexp(np.frexp(parts[np.isfinite(parts) & (parts != np.rint(parts))])[0], 24)
    return bool((digits == np.rint(digits)).all() and (digits % 16).any())


def rounding_of_values(source: Source, options: Options) -> Rounding:
    return Rounding(bound_of_rounding(options) * has_single_values(source))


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


def _measure_growth(source: Source, proposal: Proposal, options: Options, backend: Backend, seed: int) -> Rounding:
    """The corners are mirror images, so missing terms would show as much in one as in the other."""
    shape, evidence = np.array(options.shape), proposal.evidence
    sides = np.where(_CORNER * shape >= 1, _CORNER * shape, shape).astype(np.int64)
    near = 1 + np.random.default_rng([seed, _STREAM]).integers(sides, size=(_CORNER_BLOCKS, SIDE, len(shape)))

    def misfit_at(cells: ndarray) -> float:
        points = Points([Spots(0 * cells[:, :1], options.sign * cells % shape, options.shape)], options, backend)
        samples = backend.to_device(_read(source, points, evidence.peak))
        reading = Reading(points, samples, np.array([evidence.peak]))
        return reading.misfits(proposal.support, proposal.values / options.scale, evidence.sizes.norm)[0].rms

    may_be_rounding = (sides < shape).any() and evidence.check.noise < _COARSEST_GROWTH * evidence.signal
    if may_be_rounding and (far := misfit_at(-near)) > _LEAST_GROWTH * misfit_at(near):
        share = min(far / _CORNER_OVER_GRID, evidence.check.noise) / evidence.signal
        return Rounding(_in_coarse_steps(share), is_measured=True)
    return rounding_of_values(source, options)


def find_rounding(source: Source, proposal: Proposal, options: Options, backend: Backend, seed: int) -> Rounding:
    if _spare_samples(source, options) <= 0:
        return rounding_of_values(source, options)
    if options.on_grid:
        return _measure_growth(source, proposal, options, backend, seed)
    return _measure_stairs(source, proposal.evidence, options, backend, seed)
