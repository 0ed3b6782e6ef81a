"""Samplers that work in float32. Their points and phases are rounded, which gives each term many small neighbours.

Those are no terms, but only a measurement can show that. A sampler that takes any point is rough over steps that are
too short for any term. On a grid, the misfit grows with the phases, from the origin to the far corner. Where no more
can be sampled, the digits of the values give a bound.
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
from .evidence import Evidence, Verdict
from .precision import SINGLE_EPSILON
from .proposals import Proposal
from .readings import Reading

_STREAM = 8
# Each place is sampled at five steps of about float32's spacing, and at two nudges that are far shorter.
_PLACES, _STEP, _NUDGES = 20, 2.0**-24, np.array([2.0**-28, 2.0**-37])
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
# A nudge that changes this share of the roughness is no random noise, but for a chance of a few in a million.
_STEADY = 1 / 8
# A corner is this share of each axis that is long enough, and is sampled in this many blocks of spots.
_CORNER, _CORNER_BLOCKS = 1 / 8, 4
# The far corner's misfit passes the origin's by the first factor, and the whole grid's by about the second.
_LEAST_GROWTH, _CORNER_OVER_GRID = 1.5, 1.5
# Until terms explain all but a crowd of small peaks, a measurement waits for this many samples, so as to add few.
_PATIENCE = 1200
# With more than this share of the signal, the rounding has scrambled the phases.
_SCRAMBLED = 0.22
# Rounding that is not measured is taken to be no more than this share of the signal.
_COARSEST_BOUND = 1e-3
# A swell or a late burst grows towards the far corner too, so no more than this share is put down to rounding that way.
_COARSEST_GROWTH = 0.03
_VALUES_SEEN = 256


def _rounding_up_to(index_sum: float) -> float:
    """Relative to the signal. A float32 point fixes the phase of index j only to about 2 pi j 2^-24."""
    return SINGLE_EPSILON * (8 + 2 * index_sum)


def largest_rounding(options: Options) -> float:
    return _rounding_up_to(sum(options.shape))


def _can_measure(source: Source, options: Options) -> bool:
    return isinstance(source, SamplerSource) and (options.max_samples or math.inf) - source.used > _PATIENCE


def may_be_rounded(source: Source, evidence: Evidence, verdict: Verdict, options: Options) -> bool:
    """Whether rounding could be what keeps this verdict from ending the search, and is worth a look now."""
    noise, largest = evidence.check.noise, KERNEL.SINGLE_SLACK * largest_rounding(options)
    is_as_large = SINGLE_EPSILON / 8 < noise / (evidence.signal or math.inf) < largest
    has_few_peaks, has_waited = 2 * evidence.check.tallest > noise, source.used > _PATIENCE
    if has_waited and source.used > options.size and not options.on_grid:
        return True  # whether the search should go on depends on the jitter
    if verdict.explained:
        return is_as_large and (has_waited or not has_few_peaks)
    # The rounding may be all there is, or may keep the search from reading even a few terms.
    return has_waited and not options.on_grid and (is_as_large or has_few_peaks)


def has_single_values(source: Source) -> bool:
    """Whether they fill the digits of float32, and no more. Whole numbers are exact, whatever their type."""
    if source.latest_values is None:
        return False
    parts = to_host(source.latest_values[..., :_VALUES_SEEN]).astype(np.complex128, order="C").view(np.float64)
    digits = np.ldexp(np.frexp(parts[np.isfinite(parts) & (parts != np.rint(parts))])[0], 24)
    return bool((digits == np.rint(digits)).all() and (digits % 16).any())


def bound_of_rounding(options: Options) -> float:
    return min(largest_rounding(options), _COARSEST_BOUND)


def rounding_of_values(source: Source, options: Options) -> Rounding:
    return Rounding(bound_of_rounding(options) * has_single_values(source))


def _measured(share: float) -> Rounding:
    """In coarse steps, so that like samplers share their recorded launches."""
    return Rounding(2 ** (math.ceil(4 * math.log2(share)) / 4), is_measured=True)


def _read(source: Source, points: Cells, unit: float) -> ndarray:
    samples = points.backend.xp.empty((1, points.count), np.complex128)
    source.read(points, samples)
    parts = to_host(samples).view(np.float64)
    refuse_nonfinite(float(abs(parts).max()), source)
    return (parts / unit).view(np.complex128)


def _measure_roughness(source: Source, proposal: Proposal, options: Options, backend: Backend, seed: int) -> Rounding:
    """A fourth difference over such short steps leaves nothing of a smooth function, and all of the rounding."""
    rng, axes = np.random.default_rng([seed, _STREAM]), len(options.shape)
    # Each place is a float32, to which its nudges round back.
    places = rng.uniform(1 / 8, 1 - 2**-10, (_PLACES, 1, axes)).astype(np.float32).astype(np.float64)
    steps = _STEP * rng.uniform(0.5, 1.5, places.shape) * np.arange(len(_FOURTH_DIFFERENCE))[:, None]
    points = np.concatenate([places + steps, places + _NUDGES[:, None]], axis=1).reshape(-1, axes)
    values = _read(source, ListedPoints(points, options.shape, backend), proposal.evidence.signal).reshape(_PLACES, -1)
    stepped, nudged = np.split(values, [len(_FOURTH_DIFFERENCE)], axis=1)
    roughness = math.sqrt(np.mean(abs(stepped @ _FOURTH_DIFFERENCE) ** 2))
    changes = np.maximum(np.median(abs(nudged - stepped[:, :1]), axis=0), source.epsilon / 16)
    # A nudge changes random noise as much as a step does, and terms of very high index in proportion.
    is_past_any_term = roughness > (3 * math.pi * _STEP * sum(options.shape)) ** 4
    is_rounding = (changes < roughness * (_STEADY if is_past_any_term else _NUDGES / _STEP / 2)).any()
    if is_past_any_term and not is_rounding and proposal.verdict.explained and has_single_values(source):
        # Noise hides the steps. Unless it is well above what the terms' phases leave, it does not hide their peaks.
        is_rounding = roughness < 2 * _rounding_up_to(int(abs(to_host(proposal.support)).sum(1).max(initial=0)))
    rounding = _measured(roughness) if is_rounding and roughness > SINGLE_EPSILON / 8 else Rounding()
    return rounding._replace(jitter=float(changes[-1]))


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
        return _measured(min(far / _CORNER_OVER_GRID, evidence.check.noise) / evidence.signal)
    return rounding_of_values(source, options)


def find_rounding(source: Source, proposal: Proposal, options: Options, backend: Backend, seed: int) -> Rounding:
    if not _can_measure(source, options):
        return rounding_of_values(source, options)
    if options.on_grid:
        return _measure_growth(source, proposal, options, backend, seed)
    return _measure_roughness(source, proposal, options, backend, seed)


def is_scrambled(source: Source) -> bool:
    """No search can then tell the indices apart."""
    return source.rounding is not None and source.rounding.share > _SCRAMBLED
