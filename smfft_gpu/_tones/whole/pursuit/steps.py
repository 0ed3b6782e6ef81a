"""Where to try new lines, and to move old ones: of a peak and its copies, only the tallest is tried."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ...._backends import KERNEL
from ...._core.lines import signed
from ..heights import Heights
from ..record import Lines, Record
from .aliases import AliasedRemainder, Aliases, gaps_between
from .joint import Joint, JointFit

# A peak waits for a later pass if the copy of a taller one is this share of it. No smaller copy passes for its tone.
_COPIED_SHARE = 0.3
# Of aliases that are equally tall, the lowest counts: the band's top is lowered by this share.
_TILT = 0.005
# Beside a stronger tone, a line may rise above the floor once that is gone. So it is tried with this share of the odds.
_TRIED_SHARE = 0.7
# In up to this many samples, a few tones are each other's floor. So this many of the tallest peaks are tried in turn.
_FEW_SAMPLES, _MOST_TRIES = 512, 8
# Where the floor is this many times the usual one, they must stand out from it once they are fitted. They get this many
# chances, since a neighbour may raise it: more would eat up coloured noise.
COLOURED, _MOST_REFUSALS = 4, 2
_MOST_HOPS = 8
# Lines that only mimic a changing one lie within this many bins of it.
_ROW_REACH = 24
# A row of tangled lines takes in those with this share of their size at the place of its largest.
_LOOSELY, _TRIED_ALIASES = 0.1, 6
# What is under this many times a copy is taken for that copy. The top of its source may lie two bins aside.
_OVER_A_COPY, _NEARBY = 2, np.linspace(-2, 2, 17)
_MOST_PEAKS, _MOST_SOURCES = 512, 32
# Peaks under this share of the tallest wait until that is taken out.
_DEPTH = 0.02


def _peaks(record: Record, heights: Heights, lowest: float) -> tuple[ndarray, ndarray]:
    """The signed places and the heights of those within the band, the tallest first."""
    places, sizes = heights.peaks(lowest)
    sizes *= (1 - _TILT * abs(places).mean(1) / record.top) * (abs(places).max(1) <= record.top + 0.5)
    tallest = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_PEAKS)]
    return places[tallest], sizes[tallest]


def are_copies(aliases: Aliases, heights: Heights, places: ndarray, sizes: ndarray) -> ndarray:
    """Flags for the signed places whose sizes may have come from a taller peak of the spectrum, some way off."""
    sources, taller = (each[:_MOST_SOURCES] for each in _peaks(aliases.record, heights, sizes.min(initial=np.inf)))
    are_others = (gaps_between(aliases.record, places, sources) > 2 * _NEARBY[-1]) & (taller > sizes[:, None])
    asides = np.kron(np.eye(places.shape[1]), _NEARBY[:, None])[:, None]
    copies = aliases.copies(places + asides, sources).max(0) * taller
    return (are_others & (_OVER_A_COPY * copies > sizes[:, None])).any(1)


def clear_places(aliases: Aliases, floor: AliasedRemainder) -> ndarray:
    """The signed places of the peaks that stand out, and are no copies. The tallest come first."""
    needed, heights = _TRIED_SHARE * floor.odds, floor.heights
    lowest = max(needed * floor.quiet, floor.least**2) ** 0.5 * aliases.worst_response
    places, sizes = _peaks(floor.record, heights, max(lowest, _DEPTH * heights.table.max()))
    if not len(places):
        return places
    # The skirts of a tall peak have summits too, but the window takes those away.
    are_shown = (floor.hann_at(places) > KERNEL.HIDDEN_SHARE * sizes**2) | (2 * sizes > sizes[0])
    places, sizes = places[are_shown], sizes[are_shown]
    are_own = ~np.tril(aliases.copies(places, places) * sizes > _COPIED_SHARE * sizes[:, None], -1).any(1)
    return places[are_own][sizes[are_own] ** 2 > needed * floor.with_copies_at(places[are_own])]


def _stand_out(joint: Joint, count: int, left: AliasedRemainder) -> bool:
    """Whether its last few lines are more than swings of coloured noise, by what they have `left`."""
    floors = left.with_copies_at(joint.lines.poles.real[-count:])
    return bool(np.all((floors < COLOURED * left.typical) | (joint.strengths[-count:] > left.odds * floors)))


def with_the_tallest(fit: JointFit, joint: Joint, most: int) -> Joint:
    """With further lines, if all of them together explain more than chance would.

    The aliases of the tones that are still missing pass for noise. So this goes on while each gains more than is usual.
    """
    record, trial, debt, refusals, heights = fit.record, joint, 0.0, 0, fit.floor.heights
    for tries in range(1, most - len(joint.strengths) + 1):
        places, sizes = _peaks(record, heights, heights.table.max() / 2)
        if fit.freedom(count := len(trial.strengths) + 1) < 1 or not len(places):
            break
        has_tries = record.count <= _FEW_SAMPLES and tries <= _MOST_TRIES
        if not has_tries and sizes[0] ** 2 * record.count**2 < fit.chance * trial.energy:
            break
        energy, trial = trial.energy, fit.fit(trial.lines.joined(Lines.at(places[:1])))
        gain = fit.freedom(count) * math.log(energy / trial.energy)
        if (debt := debt + fit.odds - gain) < 0:
            if count == 1 or _stand_out(trial, tries, fit.floor.without(trial.lines)):
                return trial
            if (refusals := refusals + 1) == _MOST_REFUSALS:
                break
        if not has_tries and gain < fit.chance:
            break
        heights = record.heights(trial.left)
    return joint


def at_the_best_aliases(fit: JointFit, joint: Joint, aliases: Aliases) -> Joint:
    """Other tones, or the spacing of the places that were tried, may have made an alias the tallest."""
    record, are_tall = fit.record, aliases.sizes > _COPIED_SHARE
    if not (len(joint.strengths) and are_tall.any()):
        return joint
    copies = record.products(np.ones(record.samples.shape), aliases.shifts[are_tall] + 0j)
    for _ in range(_MOST_HOPS):
        poles, amplitudes = joint.lines
        places, shares = (each[:, are_tall] for each in aliases.of(signed(poles.real, record.lengths)))
        heights = np.zeros(shares.shape, complex)
        heights[shares > 0] = record.products(joint.left, places[shares > 0] + 0j)
        heights = (heights + amplitudes[:, None] * copies) * (shares > 0)
        best = np.arange(len(poles)), abs(heights).argmax(1)
        margin = joint.energy / record.count**2 + fit.floor.least**2
        if not (hops := (abs(heights[best]) ** 2 > abs(amplitudes) ** 2 + margin) & (abs(poles.imag) < 1).all(1)).any():
            break
        moved = np.where(hops[:, None], places[best] + 1j * poles.imag, poles)
        if (trial := fit.fit(Lines(moved, np.where(hops, heights[best], amplitudes)))).energy >= joint.energy:
            break
        joint = trial
    return joint


def untangled(fit: JointFit, joint: Joint, aliases: Aliases) -> Joint:
    """Where the aliases of two tones add up, a row of lines comes to stand for them, each an alias of the others.

    The largest of those is tried with each of its tallest aliases, in the place of all the others.
    """
    places = signed(joint.lines.poles.real, fit.record.lengths)
    links = aliases.tangles(places)
    if not links.any():
        return joint
    largest = int(np.argmax(abs(joint.lines.amplitudes) * links.any(1)))
    (others,), (shares,) = aliases.of(places[[largest]])
    kept = joint.lines.take(aliases.tangles(places, _LOOSELY)[largest] == 0)
    trials = [joint]
    for place in others[np.argsort(-shares)[: min(_TRIED_ALIASES, np.count_nonzero(shares))]]:
        trials.append(at_the_best_aliases(fit, fit.fit(kept.joined(Lines.at(place[None]))), aliases))
    return min(
        trials, key=lambda trial: fit.freedom(len(places)) * math.log(trial.energy) + fit.odds * len(trial.strengths)
    )


def without_mimics(fit: JointFit, joint: Joint, aliases: Aliases) -> Joint:
    """Across a long gap, a row of steady lines can stand for one that changes.

    If a changing line with as many unknowns does as well, only the largest is kept, and the kernel sees its misfit.
    """
    record, kept = fit.record, np.ones(len(joint.strengths), bool)
    places, sizes = signed(joint.lines.poles.real, record.lengths), abs(joint.lines.amplitudes)
    near = gaps_between(record, places, places) < _ROW_REACH
    are_largest = sizes >= (near * sizes).max(1, initial=0)
    are_linked = np.sum(near & (aliases.copies(places, places) > _LOOSELY), 1) > 1
    for largest in np.flatnonzero(are_largest & are_linked).tolist():
        changing = fit.with_an_envelope(joint.lines, near[largest], largest)
        if fit.freedom(len(places)) * math.log(changing / joint.energy) < fit.odds:
            kept &= ~near[largest] | (np.arange(len(kept)) == largest)
    return joint if kept.all() else fit.fit(joint.lines.take(kept))
