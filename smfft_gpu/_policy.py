"""After an attempt: whether its result holds, and if not, what to try next."""

from __future__ import annotations

import math

from . import _heuristics as tuning
from ._heuristics import Effort
from ._options import Options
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
    surveyed = effort.method == "survey" and verdict.white
    if verdict.exact:
        return True
    if options.min_amplitude:
        return verdict.explained or as_given or surveyed
    if surveyed:
        return verdict.explained or as_given
    return verdict.white and as_given and verdict.explained and verdict.clear


def worth_keeping(verdict: Verdict, effort: Effort) -> bool:
    """Whether the next attempt should start from these terms."""
    trusted = verdict.count > 0 and not (verdict.overfit or verdict.hidden)
    return trusted and (effort.method != "phase" or verdict.explained)


def promising(verdict: Verdict, effort: Effort, options: Options) -> bool:
    """Whether anything suggests a sparse spectrum."""
    hinted = effort.method == "phase" and options.sparsity is not None
    return hinted or verdict.explained or not verdict.white or verdict.hidden is not None


def next_effort(verdict: Verdict, effort: Effort, searched: Effort, options: Options) -> Effort:
    """`searched` is the latest effort with a search, or the first ladder if none has run."""
    after = searched._replace(
        method="ladder", draw=effort.draw + 1, anchor=None, depth=max(effort.depth, searched.depth)
    )
    if effort.method != "phase" and (verdict.hidden or verdict.overfit):
        if options.on_grid and math.lcm(*options.shape) < options.size and searched.repeats < 256:
            # The terms may lie on a subgroup, on which one view has only a few distinct bins.
            anchor = verdict.hidden or searched.anchor
            return after._replace(repeats=4 * searched.repeats, anchor=anchor)
        return after._replace(capacity=2 * searched.capacity, anchor=verdict.hidden)

    if verdict.white and not verdict.hidden and not (effort.method == "phase" and _ladder_may_do(verdict, options)):
        depth = max(tuning.LEAST_SURVEY_DEPTH, tuning.SURVEY_DEPTH_PER_TERM * searched.capacity, 8 * effort.depth)
        if options.min_amplitude and verdict.threshold > options.min_amplitude:
            depth = min(depth, max(2 * effort.depth, math.ceil(tuning.depth_for(verdict.noise, options.min_amplitude))))
        return after._replace(method="survey", capacity=verdict.count, depth=depth)

    needed = _rounded_up(verdict.count + verdict.crowd)
    if effort.method == "phase":
        return after._replace(
            capacity=max(searched.capacity, needed if needed > 2 * searched.capacity else 0), draw=effort.draw
        )
    # A few terms that a real-valued search keeps missing may not be real.
    signed = searched.signed or (effort.method == "ladder" and verdict.crowd < searched.capacity / 4)
    repeats = searched.repeats * (2 if searched.repeats > 1 else 1)
    return after._replace(capacity=max(2 * searched.capacity, needed), signed=signed, repeats=repeats)


def _ladder_may_do(verdict: Verdict, options: Options) -> bool:
    """After the shortcut, whose check view is too small to show the terms that it was sized for."""
    return verdict.explained or (options.sparsity or 0) > tuning.UNHINTED_CAPACITY


def _rounded_up(capacity: float) -> int:
    """To a power of the square root of 2, so that like signals ask for the same attempt."""
    return math.ceil(2 ** (math.ceil(2 * math.log2(max(capacity, 1))) / 2))
