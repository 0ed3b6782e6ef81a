"""Where in the remainder to try new lines."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._core.lines import RESOLUTION, responses
from .clusters import MARGIN
from .floor import CANDIDATE_SHARE, Floor
from .peaks import Seed, peaks_of, wide_seeds
from .record import Remainder, medians

# A peak closer than this to a line is that line's misfit.
APART = 2.5
# Lines close together leave no floor between them, so peaks with this share of the tallest one's power are tried in
# any case, if they stand out from the whole spectrum. In a short record, one for this many samples always is.
_ALWAYS_TRIED, _SAMPLES_PER_TRY = 0.01, 6
# Gaps give a line false peaks, so those under this many times their height wait for a later pass. The tallest never do.
_GAP_MARGIN, _TALLEST_SHARE = 2, 0.95
# A half width in bins, from which on a decaying line has gone before the window opens.
_FAST_DECAY = 8
# With gaps, the top of a peak is sought at these distances from its Hann summit.
_SCAN = np.arange(-2.5, 2.6, 0.25)


def _tallest_summits(left: Remainder, floor: Floor, most: int) -> ndarray:
    powers = left.hann_powers
    least = max(_ALWAYS_TRIED * powers.max(), floor.least**2, 0 if left.is_short else floor.odds * floor.typical)
    tall = floor.summits_among(np.flatnonzero(powers > least))
    return tall[: left.length // _SAMPLES_PER_TRY] if left.is_short or len(tall) <= most else tall[:0]


def _hann_tops(summits: ndarray, floor: Floor) -> ndarray:
    before, own, after = (np.sqrt(floor.hann_at(summits + step)) for step in (-1, 0, 1))
    return summits + 2 * (after - before) / (before + 2 * own + after)


def _plain_tops(summits: ndarray, left: Remainder) -> ndarray:
    """A gap under the window splits a Hann peak in two, but the plain spectrum between the bins has its top."""
    around = np.arange(-MARGIN, MARGIN + 1)[: left.length]
    heights = left.at(summits[:, None] + around) @ responses(_SCAN + 0j, around, left.length)[0].conj().T
    tops = summits + _SCAN[abs(heights).argmax(1)]
    return tops[left.are_first_within(tops, APART)]


def narrow_poles(
    left: Remainder, floor: Floor, known: ndarray, most: int, gap_leakage: float, first_pass: bool
) -> ndarray:
    """The tallest first, and none beside the `known` poles. There may be a few times `most`."""
    summits = floor.summits(CANDIDATE_SHARE)[: 4 * most]
    if first_pass or left.is_short:
        summits = np.union1d(summits, _tallest_summits(left, floor, most))
        summits = summits[np.argsort(-left.hann_powers[summits])]
    powers = left.hann_powers[summits]
    summits = summits[powers >= min(_GAP_MARGIN * gap_leakage, _TALLEST_SHARE) ** 2 * powers.max(initial=0)]
    places = _plain_tops(summits, left) if gap_leakage else _hann_tops(summits, floor)
    if left.real:  # on its own mirror image, a line could not move
        places = np.clip(places, RESOLUTION, left.length / 2 - RESOLUTION)
    return places[(left.distances(places, known.real) > APART) & left.are_sought(places)] + 0j


def with_wide_poles(narrow: ndarray, left: Remainder, floor: Floor, known: ndarray, most: int) -> ndarray:
    """The largest first. The window hides a fast decay, so the Hann summits on it are noise."""
    powers, wide, levels = left.plain_powers, [], []
    seeds = wide_seeds(left, floor, most, humps_too=True)
    # A short record may have too few bins beside its peak for that to find it.
    tallest, background = int(powers.argmax()), float(medians(powers))
    if tallest > APART and powers[tallest] > max(floor.least**2, floor.odds * background):
        seeds.append(Seed(tallest, 0, background))
    for peak in peaks_of(left, seeds):
        half_width = peak.level**2 / (math.pi * powers[peak.first : peak.last].max())
        rivals = known[known.imag > _FAST_DECAY / 2] if half_width > _FAST_DECAY else np.concatenate([narrow, known])
        if not np.any((peak.first <= rivals.real) & (rivals.real < peak.last)):
            wide.append(peak.place + 1j * half_width)
            levels.append(peak.level)
            narrow = narrow[abs(narrow.real - peak.place) > half_width]
    sizes = np.concatenate([levels, np.sqrt(floor.hann_at(narrow.real))])
    return np.concatenate([wide, narrow])[np.argsort(-sizes)]
