"""New lines for a record whose times give each tone aliases: of a peak and its copies, only the tallest is tried."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy import ndarray

from ...._core.lines import signed
from ..record import Lines
from .aliases import PADDING, AliasedRemainder, Aliases, summits_of, tops_of
from .joint import Joint, JointFit
from .record import UnevenRecord

# A peak waits for a later pass if the copy of a taller one is this share of it.
_COPIED_SHARE = 0.3
# Of aliases that are equally tall, the lowest counts: the band's top is lowered by this share.
_TILT = 0.005
# Beside a stronger tone, a line may rise above the floor once that is gone. So it is tried with this share of the odds.
_TRIED_SHARE = 0.7
# In up to this many samples, a few tones are each other's floor. So this many of the tallest peaks are tried in turn.
_FEW_SAMPLES, _MOST_TRIES = 512, 8
# Only the very first is tried where the floor is this many times the usual one: more would eat up coloured noise.
_COLOURED = 4
_MOST_HOPS = 8
# A row of tangled lines takes in those with this share of their size at the place of its largest.
_LOOSELY, _TRIED_ALIASES = 0.1, 6
# What is under this many times a copy is taken for that copy. The top of its source may lie two bins aside.
_OVER_A_COPY, _NEARBY = 2, np.arange(-2 * PADDING, 2 * PADDING + 1)
_MOST_PEAKS = 512


def heights_of(record: UnevenRecord, left: ndarray) -> ndarray:
    """The sizes of the spectrum of these samples, at `PADDING` places a bin. A negative place is a negative index."""
    heights = abs(record.gridding.transform(left, PADDING)) / len(left)
    return np.concatenate([heights, heights[-2:0:-1]]) if record.real else heights


def are_copies(aliases: Aliases, heights: ndarray, places: ndarray, sizes: ndarray) -> ndarray:
    """Flags for the signed places whose sizes may have come from a taller part of the spectrum."""
    sources, shares = aliases.of(places)
    taller = heights.take(np.rint(PADDING * sources).astype(int)[..., None] + _NEARBY, mode="wrap").max(-1)
    return ((taller > sizes[:, None]) & (_OVER_A_COPY * shares**0.5 * taller > sizes[:, None])).any(1)


def _peaks(record: UnevenRecord, left: ndarray) -> tuple[ndarray, ndarray]:
    """The signed places and the heights of all peaks of these samples that are within the band."""
    heights = abs(record.gridding.transform(left, PADDING)) / len(left)
    heights = heights if record.real else scipy.fft.fftshift(heights)
    places, heights = tops_of(heights, summits_of(heights))
    places -= 0 if record.real else record.length / 2
    is_sought = abs(places) <= record.top + 0.5
    return places[is_sought], (heights * (1 - _TILT * abs(places) / record.top))[is_sought]


def clear_places(record: UnevenRecord, aliases: Aliases, floor: AliasedRemainder) -> ndarray:
    """The signed places of the peaks that stand out, and are no copies. The tallest come first."""
    places, heights = _peaks(record, floor.samples)
    tall = np.flatnonzero(heights**2 > _TRIED_SHARE * floor.odds * floor.quiet)
    tall = tall[heights[tall] ** 2 > _TRIED_SHARE * floor.odds * floor.noise_at(places[tall])]
    tall = tall[np.argsort(-heights[tall])[:_MOST_PEAKS]]
    places, heights = places[tall], heights[tall]
    is_copy = np.tril(aliases.copies(places) * heights > _COPIED_SHARE * heights[:, None], -1).any(1)
    return places[~is_copy & (heights**2 > _TRIED_SHARE * floor.odds * floor.with_copies_at(places))]


def with_the_tallest(fit: JointFit, joint: Joint, most: int) -> Joint:
    """With further lines, if all of them together explain more than chance would."""
    trial, debt = joint, 0.0
    for _ in range(_MOST_TRIES if len(joint.left) <= _FEW_SAMPLES else 1):
        if (count := len(trial.strengths) + 1) > most or fit.freedom(count) < 1:
            break
        places, heights = _peaks(fit.record, trial.left)
        if not len(places):
            break
        tallest = places[[heights.argmax()]]
        if count > 1 and fit.floor.with_copies_at(tallest)[0] > _COLOURED * fit.floor.typical:
            break
        energy, trial = trial.energy, fit.fit(trial.lines.joined(Lines(tallest + 0j, np.zeros(1))))
        debt += fit.odds - fit.freedom(count) * math.log(energy / trial.energy)
        if debt < 0:
            return trial
    return joint


def at_the_best_aliases(fit: JointFit, joint: Joint, aliases: Aliases) -> Joint:
    """Other tones, or the spacing of the places that were tried, may have made an alias the tallest."""
    if not (len(joint.strengths) and len(aliases.shifts)):
        return joint
    record, count = fit.record, len(joint.left)
    copies = record.gridding.products(np.full(count, 1 / count), aliases.shifts + 0j)
    for _ in range(_MOST_HOPS):
        poles, amplitudes = joint.lines
        places, shares = aliases.of(signed(poles.real, record.length))
        heights = np.zeros(places.shape, complex)
        heights[shares > 0] = record.gridding.products(joint.left / count, places[shares > 0] + 0j)
        heights = (heights + amplitudes[:, None] * copies) * (shares > 0)
        best = np.arange(len(poles)), abs(heights).argmax(1)
        is_better = abs(heights[best]) ** 2 > abs(amplitudes) ** 2 + joint.energy / count**2 + fit.least**2
        if not (hops := is_better & (abs(poles.imag) < 1)).any():
            break
        trial = fit.fit(
            Lines(np.where(hops, places[best] + 1j * poles.imag, poles), np.where(hops, heights[best], amplitudes))
        )
        if trial.energy >= joint.energy:
            break
        joint = trial
    return joint


def untangled(fit: JointFit, joint: Joint, aliases: Aliases) -> Joint:
    """Where the aliases of two tones add up, a row of lines comes to stand for them, each an alias of the others.

    The largest of those is tried with each of its tallest aliases, in the place of all the others.
    """
    places = signed(joint.lines.poles.real, fit.record.length)
    links = aliases.tangles(places)
    if not links.any():
        return joint
    largest = int(np.argmax(abs(joint.lines.amplitudes) * links.any(1)))
    others, shares = aliases.of(places[largest])
    kept = joint.lines.take(aliases.tangles(places, _LOOSELY)[largest] == 0)
    trials = [joint]
    for place in others[np.argsort(-shares)[: min(_TRIED_ALIASES, np.count_nonzero(shares))]]:
        trials.append(
            at_the_best_aliases(fit, fit.fit(kept.joined(Lines(np.array([place + 0j]), np.zeros(1)))), aliases)
        )
    return min(
        trials, key=lambda trial: fit.freedom(len(places)) * math.log(trial.energy) + fit.odds * len(trial.strengths)
    )
