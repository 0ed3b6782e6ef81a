"""The attempt whose points are `plan.points`. People keep what they measured there, so the choice may not change."""

from __future__ import annotations

from .._loop.sampled import UNHINTED_CAPACITY, SampledAttempt
from .._loop.workspace import Workspace
from . import ladder, peeling
from .full_grid import FullGrid


def published_attempt(workspace: Workspace) -> SampledAttempt:
    if workspace.published is None:
        workspace.published = _choose(workspace)
    return workspace.published


def _choose(workspace: Workspace) -> SampledAttempt:
    options = workspace.options
    if options.preset != "lean":
        return ladder.first_attempt(workspace, measured=True)
    terms = min(UNHINTED_CAPACITY if options.sparsity is None else options.sparsity, options.size)
    attempt = peeling.lean_attempt(options, terms) or ladder.first_attempt(workspace, measured=True)
    if not (options.on_grid or options.noise) and options.size <= attempt.search_samples(options):
        return FullGrid(capacity=0)
    return attempt
