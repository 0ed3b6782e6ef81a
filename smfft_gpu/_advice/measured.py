"""Why the values at a plan's points gave no result. No more can be sampled, so the message must tell what to change."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._backends import KERNEL
from .._core.arrays import to_host
from .._judge.evidence import Misfit
from .._judge.proposals import Proposal
from .._options import Options
from .messages import more

# A residual with the peaks of at most this many terms is no sign of an overfull plan.
_FEW_TERMS = 12
# Terms that leave under this share are small beside those that were found.
_FAINT = 1e-3
# With fewer peers than this, the worst sample has none.
_ALONE = 1.5
_LEAN = 'measure at the points of a plan with preset="lean"'


class Capacity(NamedTuple):
    """What the search knows: how many terms it has room for, and any noise that it saw and had not allowed for."""

    terms: int
    untold_noise: float = 0.0


def _has_outlier(misfit: Misfit, options: Options) -> bool:
    odds = math.log(max(misfit.samples, 1) / options.failure_probability)
    return misfit.worst > math.sqrt(KERNEL.OUTLIER_SLACK * odds) * misfit.rms


def _bad_sample(proposal: Proposal, misfit: Misfit, options: Options) -> str | None:
    _, points, place = proposal.witness
    if points is None or not _has_outlier(misfit, options):
        return None
    is_all = 2 * misfit.worst**2 > misfit.samples * misfit.rms**2 and misfit.peers < _ALONE
    # Missing nonnegative terms all add up at the origin.
    if not (is_all or to_host(points.unbound().coordinates(place, place + 1)).any()):
        return None
    others = ", and any others like it" * (not is_all)
    cure = f"measure it again at plan.points[{place}]{others}"
    return f"Sample {place} is off by about {misfit.worst:.2g}, far more than the rest: {cure}"


def _is_no_crowd(proposal: Proposal, misfit: Misfit, options: Options) -> bool:
    """A nonnegative plan's lines pass through the origin, where n missing terms add up to sqrt(n) times their RMS."""
    if not options.nonnegative or options.preset == "lean":
        return False
    if proposal.verdict.white:
        return not _has_outlier(misfit, options)
    return 2 * misfit.worst < math.sqrt(proposal.evidence.check.crowd) * misfit.rms


def _noise_cure(noise: float, options: Options) -> str:
    return f"make a plan with $noise={noise:.2g}" + " and $min_amplitude" * (not options.min_amplitude)


def _few_more_terms(proposal: Proposal, options: Options) -> tuple[str, str]:
    is_lean = options.preset == "lean"
    if is_lean and proposal.verdict.residual < _FAINT:
        return "plan too small", f"Some terms are too small for the plan's points: {more('dynamic_range', options)}"
    cure = "make a plan with another rng" if is_lean else _LEAN
    if options.on_grid:
        return "plan too small", f"The plan's points cannot part these terms: {cure}"
    outside = "A few more terms show, but not within the grid: check that shape, sign and centered cover them"
    return "outside", f"{outside}. If they do, the plan's points cannot part these terms: {cure}"


def _overfull(proposal: Proposal, options: Options) -> str:
    evidence, overfull = proposal.evidence, f"hold more terms than the plan was made for: {more('sparsity', options)}"
    if options.preset == "lean":
        text = f"The samples {overfull}. Or some are too small for its points: {more('dynamic_range', options)}"
    elif evidence.terms + evidence.check.crowd <= (options.sparsity or 0) and not proposal.verdict.white:
        text = f"The plan's points cannot part these terms: {_LEAN}. Or the samples {overfull}"
    else:
        text = f"The samples {overfull}. If they do not, {_LEAN}"
    if not proposal.verdict.white:
        return text
    return f"{text}. Or they hold more noise: {_noise_cure(evidence.check.noise, options)}"


def measured_cause(proposal: Proposal, capacity: Capacity, options: Options) -> tuple[str, str]:
    """For a proposal that has been compared with each of its samples."""
    evidence, verdict = proposal.evidence, proposal.verdict
    misfit, has_room = evidence.spots.pooled(evidence.others), evidence.terms <= capacity.terms
    if text := _bad_sample(proposal, misfit, options):
        return "outliers", text
    is_noise = (verdict.white and verdict.clear and has_room) or _is_no_crowd(proposal, misfit, options)
    if noise := capacity.untold_noise or evidence.check.noise * is_noise:
        seen = f"The samples hold more noise than the plan allows for, about {noise:.2g}, or a few are far off"
        return "noise", f"{seen}: {_noise_cure(noise, options)}"
    if has_room and not verdict.white and evidence.check.crowd <= _FEW_TERMS:
        return _few_more_terms(proposal, options)
    return "plan too small", _overfull(proposal, options)
