"""A look above the default band, since visits can show a tone that is far quicker than they are."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from .gridding import rough_sizes
from .record import UnevenRecord

# Times near a grid give a tone aliases that are nearly as tall, so a peak needs this many times the power of any below.
_TALLER = 1.1
# A rough look shows at least this share of a peak's size. This many of its tallest are then measured at these steps.
_ROUGHNESS, _MEASURED, _AROUND = 0.75, 8, np.linspace(-0.5, 0.5, 9)
# A peak shows in a stretch where its power is this many times that of the other bins.
_PLAIN_TO_SEE = 80


def _tallest(record: UnevenRecord, weighted: ndarray, sizes: ndarray, first: int, end: int) -> tuple[float, float]:
    """The power and the place of the tallest peak among some half bins."""
    some = first + np.argpartition(-sizes[first:end], min(_MEASURED, end - first - 1))[:_MEASURED]
    middles = some / 2 if record.real else np.append(some, -some) / 2
    at_middles, aside = (np.exp(-2j * np.pi * np.outer(places, record.turns[0])) for places in (middles, _AROUND))
    sums = abs((at_middles * weighted) @ aside.T)
    return sums.max() ** 2, abs(np.add.outer(middles, _AROUND).flat[sums.argmax()])


def _may_hold(record: UnevenRecord, samples: ndarray, highest: int, size: float) -> bool:
    """Whether there may be a peak of this size above the band. For a tall one, a short stretch tells."""
    count = int(_PLAIN_TO_SEE * record.energy(samples) / (record.count * size**2)) + 1
    if record.weights is not None or 2 * count > record.count or (span := record.turns[0][count]) * highest < count:
        return True
    sizes = rough_sizes(record.turns[0][:count] / span, samples[:count], int(highest * span) + 1, between=True)
    return bool(sizes[int(2 * record.top * span) + 3 :].max(initial=0) > _ROUGHNESS**2 * size * count)


def taller_above(
    record: UnevenRecord, samples: ndarray, highest: int, failure_probability: float, size: float = 0
) -> float:
    """The size of the place, up to this one, of a peak above the band that is taller than all within it; or 0.

    One of this `size` is known to lie within it.
    """
    if not _may_hold(record, samples, highest, max(size, 1e-6)):
        return 0.0
    weighted, band = record.weighted(samples), int(2 * record.top) + 3
    sizes = rough_sizes(record.turns[0], weighted, highest, between=True)
    chance = math.log(2 * highest / failure_probability) * record.energy(samples)
    if float(sizes[band:].max(initial=0)) ** 2 <= _ROUGHNESS**2 * max(float(sizes[:band].max()) ** 2, chance):
        return 0.0
    (below, _), (above, place) = (_tallest(record, weighted, sizes, *part) for part in ((0, band), (band, len(sizes))))
    return place if above > max(_TALLER * below, chance) else 0.0
