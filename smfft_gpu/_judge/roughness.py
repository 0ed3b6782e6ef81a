"""What a sampler does over distances that are too short for its terms. That tells three kinds of sampler apart:

    exact       a nudge changes its value in proportion, and those slopes account for what it does over longer steps
    noisy       the least nudge changes its value
    in float32  it climbs in stairs, so it is rougher over steps of float32's spacing than its slopes and noise allow

A product is large at a few places and tiny at most. So each place is compared only with itself, and then they vote.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from .._backends import quickest_backend_for
from .precision import EPSILON
from .quantisation import steps_of

# A place has five points. With the shortest steps they just span a stair of float32; with the longest, many stairs.
_POINTS, _SHORTEST_STEP, _LONGEST_STEP = 5, 2.0**-25, 2.0**-22
# Each point is repeated this far away, which shows only noise, even if that is a function of the point.
_REPEAT = 2.0**-52
# It is also nudged. A short nudge seldom crosses a stair of any phase; a long one shows a slope through more noise.
_NUDGES = np.array([2.0**-37, 2.0**-32, 2.0**-28])
# The places that vote, and those that only help to measure a rounding that was found.
_VOTERS, _HELPERS = 8, 12
# Gaussian noise wins the vote with this chance. No place has odds of over e^8, so four must agree.
_FALSE_ALARM, _MOST_LOG_ODDS = 1e-6, 8
# A wave is never rougher than its slope, but the top of a peak is. Any factor from 8 to 64 serves.
_SLOPE_SLACK = 16
# Where terms are seen to lie outside the shape, the fastest may turn this many times as fast as the usual ones.
_OUTSIDE_SLACK = 12
# Values in whole steps change by one now and then, unless the true change is under about this share of a step.
_UNSEEN_CHANGE = 1 / 4
# Whole steps of up to this size are the rounding of the values. Larger ones are the function's own.
_COARSEST_QUANTUM = 1 / 64
FEWEST_REPEATS = 2
SAMPLES_PER_REPEAT = _POINTS * _VOTERS


class Roughness(NamedTuple):
    """In the units of the values.

    Attributes:
        stairs: The RMS error from stairs, or 0 if none show.
        jitter: The RMS of the random noise.
        grain: A bound on the step between two values, if they follow every nudge. Otherwise infinite.
    """

    stairs: float
    jitter: float
    grain: float


def _rms(values: ndarray, axis: int | None = None) -> ndarray:
    return np.sqrt(np.mean(abs(values) ** 2, axis))


def _step_for(shape: tuple[int, ...]) -> float:
    """The longest at which terms within the shape leak a twentieth of their rounding, which is 2^-26 of their slope."""
    return min(max((2.0**-26 / 20 / (2 * math.pi * sum(shape)) ** 3) ** 0.25, _SHORTEST_STEP), _LONGEST_STEP)


class _Places:
    """Short lines in random directions. Their steps are uneven, so that no regular stairs can cancel."""

    def __init__(self, rng: np.random.Generator, count: int, lowest: float, shape: tuple[int, ...]) -> None:
        self._step, axes = _step_for(shape), len(shape)
        steps = np.arange(_POINTS) + rng.uniform(-0.25, 0.25, (count, _POINTS))
        # With like speeds on two axes, the phase of a term on their diagonal could stand still.
        speeds = 4 ** rng.random((count, 1, axes))
        self._directions = speeds / speeds.max(2, keepdims=True) * rng.choice([-1, 1], speeds.shape)
        self._largest_turns = 2 * math.pi * self._step * abs(self._directions[:, 0]) @ np.array(shape, float)
        starts = rng.uniform(lowest + 2**-10, 1 - 2**-10, (count, 1, axes))
        self._points = starts + self._step * steps[..., None] * self._directions
        weights = 1 / np.prod(steps[:, :, None] - steps[:, None] + np.eye(_POINTS), axis=2)
        self._weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)

    def sample(self, read: Callable[[ndarray], ndarray], repeats: int, nudges: ndarray) -> tuple[ndarray, ndarray]:
        """The values at each place, point and repeat; and at each nudge, which keeps to the point's own stair."""
        inwards = np.where(self._points.astype(np.float32) < self._points, -1, 1) * abs(self._directions)
        offsets = np.r_[_REPEAT * np.arange(repeats), nudges]
        points = self._points[:, :, None] + offsets[:, None] * inwards[:, :, None]
        values = read(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
        return values[..., :repeats], values[..., repeats:]

    def roughness(self, values: ndarray) -> ndarray:
        """A fourth difference. It leaves nothing of a cubic, and the whole RMS of errors that differ at each point."""
        return abs((self._weights * values.mean(2)).sum(1))

    def leak_by_slopes(self, changes: ndarray, jitters: ndarray, resolution: float) -> ndarray:
        """The most roughness that exact terms can give each place, from the changes at its nudges."""
        seen = _rms(changes, 1)
        beyond_noise = seen - 3 * jitters[:, None]
        largest = np.maximum(np.maximum(seen, _SLOPE_SLACK * beyond_noise), _UNSEEN_CHANGE * resolution)
        return (largest * self._step / _NUDGES).min(1)

    def leak_by_indices(self, values: ndarray) -> ndarray:
        """The same from how far they can turn in a step. A wave that turns by u leaks u^3 / 8 of its change.

        Near a product's zeros that fails for the place's own change, so this takes the largest, and twice the turn.
        """
        in_a_step = _rms(np.diff(values), 1)
        seen = _rms(in_a_step) / max(_rms(values), 1e-300)
        turns = np.where(seen > self._largest_turns, _OUTSIDE_SLACK * seen, 2 * self._largest_turns)
        return turns**3 / 8 * in_a_step.max()


def _most_stand_out(excess: ndarray, errors: ndarray, freedom: int) -> bool:
    """Fisher's combination of a t-test at each place."""
    chances = 2 * scipy.special.stdtr(freedom, -np.maximum(excess, 0) / errors)
    log_odds = -np.log(np.maximum(chances, math.exp(-_MOST_LOG_ODDS)))
    return bool(scipy.special.gammaincc(len(excess), log_odds.sum()) < _FALSE_ALARM)


def faintest_stairs(jitter: float, repeats: int) -> float:
    """About the least that most votes find in this noise."""
    return 4 * jitter / math.sqrt(repeats)


def measure_roughness(
    read: Callable[[ndarray], ndarray], shape: tuple[int, ...], repeats: int, epsilon: float, rng: np.random.Generator
) -> Roughness:
    """`read` gives values of about size 1 at (n, axes) points, with digits down to `epsilon` of each."""
    places = _Places(rng, _VOTERS, 1 / 2, shape)  # where the stairs are tallest
    values, nudged = places.sample(read, repeats, _NUDGES)
    means, roughness = values.mean(2), places.roughness(values)
    jitters = np.sqrt(values.var(2, ddof=1).mean(1))
    every_value = np.concatenate([values, nudged], axis=2)
    quantum = steps_of(np.unique(every_value.view(float))[None], EPSILON, quickest_backend_for(None)).item()
    by_slopes = places.leak_by_slopes(nudged - means[..., None], jitters, max(epsilon * _rms(means), quantum))
    leak = np.minimum(by_slopes, places.leak_by_indices(means))
    errors = np.maximum(jitters / math.sqrt(repeats), EPSILON * np.maximum(_rms(means, 1), 1))
    stairs = quantum / math.sqrt(6) if quantum < _COARSEST_QUANTUM else 0.0
    if _most_stand_out(roughness - leak, errors, _POINTS * (repeats - 1)):
        helpers = _Places(rng, _HELPERS, 0, shape)
        more, _ = helpers.sample(read, math.ceil(repeats / 4), _NUDGES[:0])
        stairs = float(_rms(np.r_[roughness, helpers.roughness(more)]))
    changes = abs(every_value - values[..., :1])
    grain = float(changes[changes > 0].min()) if np.mean(changes[..., -1] > 0) > 0.75 else math.inf
    return Roughness(stairs, float(_rms(jitters)), grain)
