"""Which lines are fitted together, and on which bins. The fit itself is in kernels/tones/cluster.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import ndarray

from .floor import Floor
from .record import Lines, Remainder

# The bins on each side of a steady line. They hold nine tenths of what the record says about its frequency.
MARGIN = 8
# Lines this many bins apart, and half widths, are fitted together, up to this many.
_LINK, MOST_LINES = MARGIN, 8
_MOST_MARGIN, _SPAN_STEP = 2**12, 4
# A cluster allows for this many unsteady peaks.
_MOST_UNSTEADY = 2


def _line_starts(poles: ndarray) -> ndarray:
    """Of each cluster among sorted poles, and their end. A long chain is cut at its widest gaps."""
    widths = np.maximum(poles.imag, 1)
    gaps = (poles.real[1:] - poles.real[:-1]) / np.maximum(widths[1:], widths[:-1])
    starts, shortest = [0], MOST_LINES // 2
    for last in *(np.flatnonzero(gaps > _LINK) + 1).tolist(), len(poles):
        while last - (first := starts[-1]) > MOST_LINES:
            starts.append(first + shortest + int(gaps[first + shortest - 1 : first + MOST_LINES].argmax()))
        starts.append(last)
    return np.array(starts, np.int64)


def has_cut_chains(poles: ndarray) -> bool:
    places = np.sort(poles.real)
    return bool(np.any(places[MOST_LINES:] - places[:-MOST_LINES] <= _LINK * MOST_LINES))


def _unrolled(lines: Lines, length: int) -> Lines:
    """A complex record's places lie on a circle. It is cut at the widest gap, so that no cluster is."""
    places = np.sort(lines.poles.real)
    last = places[np.diff(places, append=places[0] + length).argmax()]
    return lines._replace(poles=lines.poles - length * (lines.poles.real > last))


def gather(lines: Lines, unsteady: ndarray, left: Remainder, floor: Floor) -> dict[str, Any]:
    """The `Clusters` of kernels/tones/lines.h."""
    lines = lines if left.real else _unrolled(lines, left.length)
    poles, amplitudes = lines.take(lines.poles.real.argsort())
    line_starts = _line_starts(poles)
    starts = line_starts[:-1]
    lows, highs = poles.real[starts], poles.real[line_starts[1:] - 1]
    # Sizes are rounded up, so that NumPy can fit many clusters side by side.
    doublings = np.frexp(np.maximum.reduceat(poles.imag, starts).clip(0.5, _MOST_MARGIN))[1]
    margins = np.minimum(MARGIN << doublings, _MOST_MARGIN)
    widths = np.minimum(_SPAN_STEP * np.ceil((highs - lows) / _SPAN_STEP) + 2 * margins + 1, left.length).astype(
        np.int64
    )
    middles = np.rint((lows + highs) / 2)
    nearest = unsteady[left.gaps(middles, unsteady).argsort()[:, :_MOST_UNSTEADY]]
    return {
        "poles": poles,
        "amplitudes": amplitudes,
        "line_starts": line_starts,
        "firsts": middles.astype(np.int64) - widths // 2,
        "widths": widths,
        "noises": np.maximum.reduceat(floor.at(poles.real), starts),
        "quiet_noise": floor.quiet,
        "unsteady": nearest,
        "unsteady_count": nearest.shape[1],
        "odds": floor.odds,
    }
