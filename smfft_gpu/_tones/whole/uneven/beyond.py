"""A look above the default band, since visits can show a tone that is far quicker than they are."""

from __future__ import annotations

import math

import numpy as np

from ..record import Lines
from .aliases import PADDING, summits_of, tops_of
from .gridding import Gridding
from .record import UnevenRecord

# It covers up to this many times the band, in up to this many bins. With room for under the third, there is no look.
_WIDEST, _MOST_BINS, _NARROWEST = 64, 2**16, 4
# Times near a grid give a tone aliases that are nearly as tall, so a peak needs this many times the power of any below.
_TALLER = 1.1


def taller_above(record: UnevenRecord, failure_probability: float) -> float:
    """The size of the frequency, in turns a step, of a peak above the band that is taller than all within it; or 0."""
    if (factor := min(_WIDEST, _MOST_BINS // record.length)) < _NARROWEST:
        return 0.0
    left, length = record.residual(Lines())[0], factor * record.length
    heights = abs(Gridding(record.turns, length, record.workers).transform(left, PADDING))
    places, heights = tops_of(heights, summits_of(heights))
    places, powers = np.minimum(places, length - places), heights**2
    is_above = places > record.top + 1
    chance = math.log(length / failure_probability) * np.vdot(left, left).real
    if powers[is_above].max(initial=0) <= max(_TALLER * powers[~is_above].max(initial=0), chance):
        return 0.0
    return float(places[powers.argmax()]) / record.length
