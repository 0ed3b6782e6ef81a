"""After an attempt: whether its result holds, and if not, what to try next."""

from __future__ import annotations

import math

from . import _heuristics as tuning
from ._heuristics import Effort
from ._options import Options
from ._stages.schedule import Schedule
from ._stages.verify import Verdict


def _within_given_noise(verdict: Verdict, options: Options) -> bool:
    return bool(options.noise and verdict.noise <= 1.3 * options.noise)


def acceptable(verdict: Verdict, effort: Effort, options: Options) -> bool:
    """The result keeps every promise, and may be returned if no more can be sampled."""
    if verdict.hidden or verdict.overfit:
        return False
    # The shortcut's terms have not been through the solve, so only a flawless check will do.
    if effort.method == "phase" and not (verdict.exact or (effort.noisy and verdict.white and verdict.clear)):
        return False
    if options.min_amplitude:
        return verdict.threshold <= options.min_amplitude
    return verdict.exact or _within_given_noise(verdict, options) or (verdict.white and verdict.explained)


def conclusive(verdict: Verdict, effort: Effort, options: Options) -> bool:
    """An acceptable result that more samples would not improve on.

    Many small terms look like noise until there are bins enough to part them, so a residual that the
    given noise does not account for gets a closer look.
    """
    as_given = _within_given_noise(verdict, options) and verdict.noise >= 0.7 * (options.noise or 0)
    # Many repeats make a survey too dear, and have had a close look already.
    surveyed = verdict.white and (effort.method == "survey" or effort.repeats > 4)
    if verdict.exact:
        return True
    if options.has_blind_spots and not effort.noisy:
        return False
    if options.min_amplitude:
        return verdict.explained or as_given or surveyed or (verdict.white and verdict.clear)
    if surveyed:
        return verdict.explained or as_given
    return verdict.white and as_given and verdict.explained and verdict.clear


def worth_keeping(verdict: Verdict, effort: Effort) -> bool:
    """Whether the next attempt should start from these terms."""
    trusted = verdict.terms > 0 and not (verdict.overfit or verdict.hidden)
    return trusted and (effort.method != "phase" or verdict.explained)


def promising(verdict: Verdict, effort: Effort, options: Options) -> bool:
    """Whether anything suggests a sparse spectrum."""
    if effort.method == "ladder" and verdict.explained and not verdict.clear and options.sparsity is None:
        return False  # terms of every size down to the threshold: a tail
    hinted = effort.method == "phase" and options.sparsity is not None
    return hinted or verdict.explained or not verdict.white or verdict.hidden


def _survey(verdict: Verdict, effort: Effort, base: Effort, options: Options) -> Effort:
    depth = max(tuning.LEAST_SURVEY_DEPTH, tuning.SURVEY_DEPTH_PER_TERM * base.capacity, 8 * effort.depth)
    if options.min_amplitude and verdict.explained:
        depth = min(depth, max(2 * effort.depth, _rounded_up(tuning.depth_for(verdict.noise, options.min_amplitude))))
    may_hold = verdict.explained or bool(options.min_amplitude or options.noise)
    return base._replace(method="survey", capacity=verdict.terms, depth=depth, noisy=may_hold)


def next_effort(verdict: Verdict, schedule: Schedule, searched: Effort, options: Options) -> Effort:
    """`searched` is the latest ladder effort, whether it ran or the shortcut stood in for it."""
    effort, capacity = schedule.effort, searched.capacity
    base = searched._replace(draw=effort.draw + 1, anchor=None, depth=max(effort.depth, searched.depth))
    needed = _rounded_up(verdict.terms + verdict.crowd)
    blind = verdict.hidden or verdict.overfit
    if effort.method == "phase":
        # Its check view is too small to show as many terms as the shortcut was sized for.
        sized = effort.draw > 0 or (options.sparsity or 0) > tuning.UNHINTED_CAPACITY
        if verdict.white and not (blind or verdict.explained or sized):
            return _survey(verdict._replace(terms=0), effort, base, options)
        return base._replace(capacity=needed if needed > 2 * capacity and not blind else capacity, draw=effort.draw)
    only_unchecked = options.min_amplitude and verdict.explained and acceptable(verdict, effort, options)
    if only_unchecked or (verdict.white and not blind):
        return _survey(verdict, effort, base, options)

    # Few terms that the search keeps missing, or cannot value, call for other lines, not longer ones.
    crowded = verdict.crowd >= capacity * (0.5 if verdict.terms else 2)
    stuck = blind or not (crowded or (effort.method == "survey" and verdict.terms))
    base = base._replace(noisy=effort.noisy)
    if stuck and options.on_grid and (following := _other_lines(verdict, schedule, base, options)):
        return following
    return base._replace(capacity=max(2 * capacity, needed), signed=base.signed or stuck)


def _other_lines(verdict: Verdict, schedule: Schedule, base: Effort, options: Options) -> Effort | None:
    """More copies of a stored array's search lines, or more views; None once there are enough of both."""
    repeats, copies, capacity = base.repeats, base.copies, base.capacity
    if options.has_blind_spots:
        # Terms that share a bin part only once the views have met every class of a subgroup.
        sharing = verdict.terms / max(verdict.crowd, 1) if verdict.overfit and not verdict.overflowed else 0
        repeats = min(max(4 * repeats, _rounded_up(2 * sharing)), tuning.MOST_REPEATS)
    if not verdict.overfit or not verdict.terms or verdict.overflowed or repeats == base.repeats:
        copies = min(4 * copies, tuning.MOST_COPIES)
        capacity = max(capacity * (4 if verdict.overflowed else 1), _rounded_up(verdict.terms + verdict.crowd))
    if (repeats, copies) == (base.repeats, base.copies):
        return None
    anchor = tuple(schedule.spots(options.shape)[verdict.worst_spot].tolist())
    return base._replace(
        capacity=capacity, repeats=repeats, copies=copies, signed=base.signed or copies > 1, anchor=anchor
    )


def _rounded_up(capacity: float) -> int:
    """To a power of the square root of 2, so that like signals ask for the same attempt."""
    return math.ceil(2 ** (math.ceil(2 * math.log2(max(capacity, 1))) / 2))
